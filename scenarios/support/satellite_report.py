"""The tables and figures of `linksim satellite`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

import precoders
from linksim import SatelliteLink, plots
from scenarios import Results, mean_interval
from scenarios._parts.comparable import define, stored_labels

from .satellite_model import SatelliteFlags

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The map has this many points along each side, and this many draws at each.
MAP_POINTS = 81
MAP_DRAWS = 400
# Its colours reach this far to either side of the SNR target.
MAP_RANGE_DB = 8


class SatelliteReport:
    """The means over the drops of users. Powers are averaged in watts."""

    def __init__(self, settings: SatelliteFlags, results: Results) -> None:
        results = results.named(outage="method limit")
        self.settings = settings
        self.results = results
        self.labels = stored_labels(settings, results, settings.methods)
        watts = np.abs(results["w"]) ** 2
        self.feed_w = mean_interval(watts)
        self.total_w = mean_interval(watts.sum(axis=-1))
        self.peak_w = mean_interval(watts.max(axis=-1))
        self.outage = results.rate("outage")
        self.unsafe = np.sum(results.limit("outage", "lower") > settings.outage, axis=0)
        self.covered = mean_interval(results["covered"])
        counts = results.failed("outage", "method").tolist()
        self.failed = dict(zip(self.labels, counts, strict=True))

    def table(self) -> list[dict[str, Any]]:
        return [
            {
                "method": label,
                "total, W": self.total_w.mean[index],
                "total, dBm": 10 * np.log10(self.total_w.mean[index]) + 30,
                "per feed, W": self.total_w.mean[index] / self.settings.link.feeds,
                "busiest feed, W": self.peak_w.mean[index],
                "worst user's outage": self.outage.at(index).as_rate(),
                "area covered": self.covered.mean[index],
                "unsafe": self.unsafe[index],
                "failed": self.failed[label],
            }
            for index, label in enumerate(self.labels)
        ]

    def rows(self) -> list[dict[str, Any]]:
        """Every plotted number."""
        return [
            {"method": label, "feed": feed, "failed": self.failed[label]}
            | self.feed_w.at(index, feed).columns("feed_power_w")
            | self.total_w.at(index).columns("total_power_w")
            | self.peak_w.at(index).columns("peak_power_w")
            | self.outage.at(index).rate_columns("worst_outage")
            for index, label in enumerate(self.labels)
            for feed in range(self.settings.link.feeds)
        ]

    def definitions(self) -> dict[str, str]:
        return define(self.settings.methods, self.labels)

    def notes(self) -> list[str]:
        return [
            describe_budget(self.settings.link),
            *_describe_overlap(self.settings.link, self.results["w"][0]),
            "Means over realisations. Area covered: the share of further users, placed like the "
            "others but not designed for, who meet the outage target.",
            "Unsafe: realisations whose worst user misses the outage target, at 99.9% confidence.",
        ]

    def draw_power(self) -> tuple["Figure", str]:
        figure, (panel,) = plots.figure()
        for index, label in enumerate(self.labels):
            # Side by side, since several methods need nearly the same power.
            offset = 0.7 * ((index + 0.5) / len(self.labels) - 0.5)
            x = np.arange(self.settings.link.feeds) + offset
            mean, lower, upper = self.feed_w.at(index)
            plots.curve(panel, label, x, mean, linestyle="none")
            panel.vlines(x, lower, upper, color=plots.style(label, figure)["color"], linewidth=1)
        panel.set(xlabel="Feed (0 is the middle beam)", ylabel="Power, W", ylim=(0, None))
        panel.locator_params(axis="x", integer=True, min_n_ticks=1)
        plots.legend(figure, self.failed, of=len(self.results))
        return figure, "Mean power of each feed, with 95% intervals."

    def draw_first_drop(self) -> tuple["Figure", str]:
        positions_deg = self.results["positions_deg"][0]
        figure = draw_coverage(self.settings, positions_deg, self.results["w"][0], self.labels)
        caption = (
            f"Coverage in realisation {self.results.indices[0]}. The colour is the SNR without "
            "errors, and the outage target is met within the black line. Circles are half-power "
            "contours, dots are users, and a cross is a user who misses the outage target."
        )
        return figure, caption


def describe_budget(link: SatelliteLink) -> str:
    """The link budget in words."""
    return link.describe()


def _describe_overlap(link: SatelliteLink, beamformers: np.ndarray) -> list[str]:
    """The model adds the feeds' fields, which can put more power in the beams than went in.

    The radiated share of the power is the antenna's gain integrated over the solid angle, over
    4 pi. For a passive antenna it is at most 1.
    """
    w = beamformers[~np.isnan(beamformers).any(axis=1)].T
    if link.feeds == 1 or not w.size:
        return []
    reach_deg = np.abs(link.beam_centers_deg).max() + 3 * link.half_power_deg
    axis_deg, step_deg = np.linspace(-reach_deg, reach_deg, MAP_POINTS, retstep=True)
    received = sum(np.sum(abs(link.channel(row) @ w) ** 2, axis=0) for row in _map_rows(axis_deg))
    summed_gain = received * 10 ** ((link.path_loss_db - link.receiver_gain_dbi) / 10)
    radiated = summed_gain * np.radians(step_deg) ** 2 / (4 * np.pi)
    least_share = np.min(radiated / np.sum(abs(w) ** 2, axis=0))
    if least_share <= 1:
        return []
    return [
        "The feeds are taken as uncoupled. Behind one passive reflector, beams that overlap like "
        f"these would need at least {10 * np.log10(least_share):.1f} dB more than the table says."
    ]


def _map_rows(axis_deg: np.ndarray) -> list[np.ndarray]:
    """The positions of each row of a square map. The whole map may be too large for one channel."""
    return [np.column_stack([axis_deg, np.full_like(axis_deg, y)]) for y in axis_deg]


def draw_coverage(
    settings: SatelliteFlags,
    positions: np.ndarray,
    beamformers: np.ndarray,
    labels: Sequence[str] = (),
) -> "Figure":
    """A map of each method's SNR and of where it is safe, with the users at ``positions``."""
    link = settings.link
    labels = labels or settings.labels(settings.methods)
    reach_deg = np.abs(link.beam_centers_deg).max() + 1.4 * link.half_power_deg
    axis_deg = np.linspace(-reach_deg, reach_deg, MAP_POINTS)
    designed = [index for index, w in enumerate(beamformers) if not np.isnan(w).any()]
    outage = np.full((len(labels), MAP_POINTS, MAP_POINTS), np.nan)
    for row, row_deg in enumerate(_map_rows(axis_deg) if designed else ()):
        outage[designed, row] = precoders.outage_probability(
            link.channel(row_deg),
            beamformers[designed],
            draws=MAP_DRAWS,
            rare=False,
            **settings.model_at(row_deg, MAP_DRAWS, seed=0),
        ).probability
    users_model = settings.model_at(positions, settings.design_samples(settings.outage), seed=0)
    figure, panels = plots.grid(len(labels), sharex=True, sharey=True)
    figure.set_figheight(1.25 * figure.get_figheight())

    shading = None
    for label, panel, w, its_outage in zip(labels, panels, beamformers, outage, strict=True):
        panel.set(aspect="equal", xlim=(-reach_deg, reach_deg), ylim=(-reach_deg, reach_deg))
        panel.grid(False)
        if np.isnan(w).any():
            panel.set_title(plots.literal(f"{label}: failed"))
            continue
        panel.set_title(plots.literal(f"{label}: {np.sum(np.abs(w) ** 2):.4g} W"))
        signals = np.array([link.channel(row_deg) @ w for row_deg in _map_rows(axis_deg)])
        over_target_db = 10 * np.log10(abs(signals) ** 2 / link.noise_power) - settings.snr_db
        limits = (-MAP_RANGE_DB, MAP_RANGE_DB)
        shading = panel.pcolormesh(
            axis_deg, axis_deg, over_target_db, cmap="RdBu", clim=limits, rasterized=True
        )
        if its_outage.min() < settings.outage < its_outage.max():
            panel.contour(
                axis_deg, axis_deg, its_outage, [settings.outage], colors="k", linewidths=1
            )
        _draw_contours(panel, link)
        of_users = precoders.outage_probability(
            link.channel(positions), w, confidence=0.999, rare=False, **users_model
        )
        missed = of_users.lower > settings.outage
        panel.plot(*positions[~missed].T, "ko", markersize=3.5, markeredgecolor="white", mew=0.5)
        panel.plot(*positions[missed].T, "X", color="#E69F00", markeredgecolor="black")
    if shading is not None:
        scale = "Nominal SNR over the target, dB"
        figure.colorbar(shading, ax=panels, label=scale, shrink=0.8, extend="both")
    figure.supxlabel("Angle from the middle beam, degrees")
    figure.supylabel("Angle, degrees")
    return figure


def _draw_contours(panel: "Axes", link: SatelliteLink) -> None:
    """Each beam's half-power circle."""
    circle = link.half_power_deg * np.exp(2j * np.pi * np.linspace(0, 1, 61))[:, None]
    x, y = link.beam_centers_deg.T
    panel.plot(x + circle.real, y + circle.imag, color="0.6", linewidth=0.7)
