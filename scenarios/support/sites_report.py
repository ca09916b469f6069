"""The tables and figures of `linksim sites`."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from linksim import plots
from scenarios import Results, mean_interval
from scenarios._parts.comparable import define
from scenarios._statistics import Interval

from .sites_model import ALONE, SHADOWING_DB, SitesFlags

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The rate of the users at the cell's edge, and the bootstrap samples for its interval.
PERCENTILE = 5
RESAMPLES = 500
# Among fewer users, the lowest lies above the 5th percentile more than once in 40.
USERS_FOR_INTERVAL = 72
# The place of free-running oscillators in ``settings.deviations_deg``.
_FREE = -1


class SitesReport:
    """The users' rates over the drops, ``[standard deviations, schemes]``."""

    def __init__(self, settings: SitesFlags, results: Results) -> None:
        self.settings = settings
        self.results = results
        self.table_point = settings.deviations_deg.index(settings.oscillator_std_deg)
        rates = results["rates"]
        self.failed = np.isnan(rates).any(axis=-1).sum(axis=0)
        self.low = Interval(*low_percentile(rates))

        # Differences are taken drop by drop, which narrows their intervals.
        of_drop = rates.mean(axis=-1)
        self.mean = mean_interval(of_drop)
        self.alone = settings.schemes.index(ALONE)
        self.over_alone = mean_interval(of_drop - of_drop[:, :, self.alone, None])
        self.best_when_free = int(np.nanargmax(self.mean.mean[_FREE]))
        when_free = of_drop[:, _FREE, self.best_when_free]
        self.over_free = mean_interval(of_drop - when_free[:, None, None])

    def table(self) -> list[dict[str, Any]]:
        stds = self.settings.deviations_deg
        rows = []
        for index, scheme in enumerate(self.settings.schemes):
            mean = self.mean.at(self.table_point, index)
            row = {
                "scheme": scheme,
                "mean, bit/s/Hz": mean.mean,
                "95% within": mean.upper - mean.mean,
                "5th percentile": self.low.mean[self.table_point, index],
                "beats sites alone": None,
                "synchronising pays": None,
                "failed": self.failed[self.table_point, index],
            }
            if scheme != ALONE:
                row["beats sites alone"] = describe_lead(stds, self.over_alone.lower[:, index])
                row["synchronising pays"] = describe_lead(stds, self.over_free.lower[:, index])
            rows.append(row)
        return rows

    def rows(self) -> list[dict[str, Any]]:
        """Every plotted number."""
        return [
            {"scheme": scheme, "oscillator_std_deg": std, "failed": self.failed[point, index]}
            | self.mean.at(point, index).columns("mean_rate")
            | self.low.at(point, index).columns("percentile_5_rate")
            | self.over_alone.at(point, index).columns("over_sites_alone")
            | self.over_free.at(point, index).columns("over_best_unsynchronised")
            for index, scheme in enumerate(self.settings.schemes)
            for point, std in enumerate(self.settings.deviations_deg)
        ]

    def definitions(self) -> dict[str, str]:
        return define(self.settings.schemes, self.settings.schemes)

    def notes(self) -> list[str]:
        settings = self.settings
        return [
            f"Link budget: path loss {settings.path_loss_db(settings.radius_m):.1f} dB from a site "
            f"to the middle, {SHADOWING_DB} dB of shadowing, noise {settings.noise_dbm:.1f} dBm.",
            "A rate is log2(1 + SINR), with the SINR at the outage target under the true errors.",
            "Beats sites alone: the standard deviations at which the mean rate is above that of "
            f"{ALONE}, by the 95% interval of their difference over the same drops.",
            "Synchronising pays: the same against the best scheme with free-running oscillators, "
            f"{settings.schemes[self.best_when_free]} at "
            f"{self.mean.mean[_FREE, self.best_when_free]:.2f} bit/s/Hz.",
        ]

    def draw_rates(self) -> tuple["Figure", str]:
        figure = draw_sweep(self.settings, self.mean, self.low)
        failed = dict(zip(self.settings.schemes, self.failed.max(axis=0).tolist(), strict=True))
        plots.legend(figure, failed, of=len(self.results))
        return figure, "A user's rate at the outage target, over all drops, with 95% intervals."

    def draw_first_drop(self) -> tuple["Figure", str]:
        caption = (
            "Sites (squares) and users with their bit/s/Hz, in realisation "
            f"{self.results.indices[0]}. A line's width is the share of the user's own signal "
            "power that comes from that site."
        )
        return draw_map(self.settings, self.results, self.table_point), caption


def low_percentile(rates: np.ndarray) -> tuple[np.ndarray, ...]:
    """Over the users of all drops, ``[drops, ..., users]``, with 95% limits.

    The users of one drop depend on each other, so the bootstrap resamples whole drops.
    """
    drops_and_users = (0, -1)
    resamples = np.random.default_rng(0).integers(len(rates), size=(RESAMPLES, len(rates)))
    # NumPy warns of a scheme whose designs all failed.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        estimate = np.nanpercentile(rates, PERCENTILE, axis=drops_and_users)
        again = [np.nanpercentile(rates[drops], PERCENTILE, drops_and_users) for drops in resamples]
        limits = np.nanpercentile(again, [2.5, 97.5], axis=0)
    has_enough = np.isfinite(rates).sum(axis=drops_and_users) >= USERS_FOR_INTERVAL
    lower, upper = np.where(has_enough, limits, np.nan)
    return estimate, lower, upper


def describe_lead(stds: list[float], lower: np.ndarray) -> str:
    """How far into the sweep the lower limit of a lead stays above zero."""
    words = "not shown"
    for std, limit in zip(stds, lower, strict=True):
        if not limit > 0:
            return words
        words = f"up to {std:g} degrees"
    return "even free-running"


def draw_sweep(settings: SitesFlags, mean: Any, low: Any) -> "Figure":
    """The mean rate and the 5th percentile, against the oscillators' standard deviation."""
    stds = settings.deviations_deg[:_FREE]
    x = [*stds, 1.25 * max([*stds, 10])]  # Free-running is set apart, at the right.
    ticks = [*(f"{std:g}" for std in stds), "free"]
    figure, panels = plots.figure(1, 2)
    for panel, values, name in zip(panels, (mean, low), ("Mean", "5th-percentile"), strict=True):
        for index, scheme in enumerate(settings.schemes):
            plots.curve(panel, scheme, x, *values.at(slice(None), index))
        panel.set_xticks(x, ticks)
        panel.set(xlabel="Standard deviation of each site's oscillator, degrees", ylim=(0, None))
        panel.set_ylabel(f"{name} guaranteed rate, bit/s/Hz")
    return figure


def draw_map(settings: SitesFlags, results: Results, at: int) -> "Figure":
    """Who serves whom in the first drop, at the point ``at`` of the sweep."""
    sites = settings.site_positions_m
    users = results["positions_m"][0]
    h = results["h"][0]
    text_places = _beside(users, sites, distance_m=0.14 * settings.radius_m)
    figure, panels = plots.grid(len(settings.schemes), sharex=True, sharey=True)
    figure.set_figheight(1.25 * figure.get_figheight())

    for index, (scheme, panel) in enumerate(zip(settings.schemes, panels, strict=True)):
        w = results["w"][0, index]
        rates = results["rates"][0, at, index]
        if np.isnan(rates).any():
            panel.set_title(plots.literal(f"{scheme}: failed"))
        else:
            panel.set_title(plots.literal(scheme))
            own_signal = (h * w.T).reshape(len(users), len(sites), -1).sum(axis=-1)
            color = plots.style(scheme, figure)["color"]
            _draw_links(panel, users, sites, abs(own_signal) ** 2, color)
            for place, rate in zip(text_places, rates, strict=True):
                panel.text(place.real, place.imag, f"{rate:.1f}", ha="center", va="center")
        panel.plot(sites.real, sites.imag, "ks")
        panel.plot(users.real, users.imag, "k.")
        panel.set_aspect("equal")
        panel.margins(0.15)
    figure.supxlabel("Metres")
    figure.supylabel("Metres")
    return figure


def _beside(users: np.ndarray, sites: np.ndarray, distance_m: float) -> np.ndarray:
    """A place for each user's label, on the side away from its nearest neighbour."""
    offsets = users[:, None] - np.append(users, sites)
    distances = abs(offsets)
    np.fill_diagonal(distances, np.inf)
    away = offsets[np.arange(len(users)), distances.argmin(axis=1)]
    return users + distance_m * away / abs(away)


def _draw_links(
    panel: "Axes", users: np.ndarray, sites: np.ndarray, power: np.ndarray, color: str
) -> None:
    """A line from each site to each user, as wide as its share of ``power``, ``[users, sites]``."""
    for user, site in np.argwhere(power > 0):
        share = power[user, site] / power[user].sum()
        ends = np.array([sites[site], users[user]])
        panel.plot(ends.real, ends.imag, color=color, linewidth=3 * share, alpha=0.5)
