"""The tables and figures of `linksim multibeam`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from linksim import dvbs2_efficiency, plots
from scenarios import Results, mean_interval
from scenarios._parts.comparable import define, stored_labels

from .multibeam_model import (
    FOUR_COLOUR,
    LEAST_OUTAGES,
    MultibeamFlags,
    held_sinr_db,
    share_of_band,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The place in ``settings.points`` of the point that the table and the map show.
TABLE_POINT = 0
# The map has this many points along each side.
MAP_POINTS = 101
# Its colours span the bit/s/Hz that a beam usually carries.
MAP_RANGE = (0, 3)
# For a script that maps the SINR instead: a little more than DVB-S2's MODCODs span.
MAP_RANGE_DB = (-5, 17)


class MultibeamReport:
    """The means over the sets of frames, ``[points, schemes]``."""

    def __init__(self, settings: MultibeamFlags, results: Results) -> None:
        self.settings = settings
        self.results = results
        self.labels = stored_labels(settings, results, settings.schemes)
        self.four_colour = settings.schemes.index(FOUR_COLOUR)

        shares = np.array([share_of_band(scheme) for scheme in settings.schemes])
        symbol_rate = settings.link.bandwidth_hz * shares
        # [realisations, points, schemes, frames]
        frame_gbps = dvbs2_efficiency(results["held_db"]) * symbol_rate[:, None] / 1e9
        total_gbps = frame_gbps.sum(axis=-1)
        self.throughput = mean_rate(total_gbps)
        self.slowest = mean_rate(frame_gbps.min(axis=-1))
        self.lead = mean_rate(total_gbps - total_gbps[..., [self.four_colour]])
        self.dropped = np.sum(frame_gbps == 0, axis=(0, -1))
        self.failed = np.isnan(total_gbps).sum(axis=0)
        self.worst_db = mean_interval(results["held_db"].min(axis=-1))
        self.promised_db = mean_interval(results["promised_db"])

    def table(self) -> list[dict[str, Any]]:
        watts = mean_interval(np.sum(abs(self.results["w"]) ** 2, axis=(-2, -1)))
        half_width = self.throughput.upper - self.throughput.mean
        return [
            {
                "scheme": label,
                "Gbit/s": self.throughput.mean[TABLE_POINT, scheme],
                "95% within": half_width[TABLE_POINT, scheme],
                "worst frame, Gbit/s": self.slowest.mean[TABLE_POINT, scheme],
                "its SINR, dB": self.worst_db.mean[TABLE_POINT, scheme],
                "promised, dB": self.promised_db.mean[TABLE_POINT, scheme],
                "dropped": self.dropped[TABLE_POINT, scheme],
                "total, W": watts.mean[scheme],
                "failed": self.failed[TABLE_POINT, scheme],
            }
            for scheme, label in enumerate(self.labels)
        ]

    def rows(self) -> list[dict[str, Any]]:
        """Every plotted number."""
        return [
            {"scheme": label, **place._asdict(), "failed": self.failed[point, scheme]}
            | self.throughput.at(point, scheme).columns("throughput_gbps")
            | self.lead.at(point, scheme).columns("over_four_colour_gbps")
            | self.slowest.at(point, scheme).columns("worst_frame_gbps")
            | {"dropped_frames": self.dropped[point, scheme]}
            | self.worst_db.at(point, scheme).columns("worst_sinr_db")
            | self.promised_db.at(point, scheme).columns("promised_sinr_db")
            for scheme, label in enumerate(self.labels)
            for point, place in enumerate(self.settings.points)
        ]

    def definitions(self) -> dict[str, str]:
        return define(self.settings.schemes, self.labels)

    def notes(self) -> list[str]:
        link = self.settings.link
        return [
            link.describe(),
            "Each frame takes the best DVB-S2 MODCOD that its worst user decodes at the outage "
            f"target under the true errors, at {link.bandwidth_hz / 1e6:g} Mbaud (a quarter of it "
            "with four colours).",
            "Promised: the least SINR that a design's own method expects. Dropped: frames that "
            f"reach no MODCOD, of {len(self.results) * link.feeds}.",
            *describe_ceiling(self.results["held_db"][:, TABLE_POINT, self.four_colour]),
            *describe_losses(self.settings, self.lead.upper),
        ]

    def draw_throughput(self) -> tuple["Figure", str]:
        most_failed = self.failed.max(axis=0)
        figure = draw_sweeps(
            self.settings,
            self.throughput,
            self.slowest,
            most_failed,
            len(self.results),
            self.labels,
        )
        caption = (
            "Throughput of all beams and of the worst, under the true errors. Bands are 95% "
            "intervals."
        )
        return figure, caption

    def draw_first_frames(self) -> tuple["Figure", str]:
        positions_deg = self.results["positions_deg"][0]
        figure = draw_map(self.settings, positions_deg, self.results["w"][0], self.labels)
        caption = (
            "The rate that a user anywhere in the cells could be guaranteed, in realisation "
            f"{self.results.indices[0]}: log2(1 + SINR at the outage target), times the beam's "
            "share of the band. Dots are the users that the precoders were made for."
        )
        return figure, caption


def mean_rate(gbps: np.ndarray) -> Any:
    """MODCODs come in steps, so a few realisations can agree by chance. That gives no interval."""
    interval = mean_interval(gbps)
    has_spread = interval.upper - interval.lower > 1e-9
    return interval.where(has_spread)._replace(mean=interval.mean)


def describe_ceiling(four_colour_db: np.ndarray) -> list[str]:
    """More power than four colours can turn into bits would flatter the precoders."""
    if np.all(dvbs2_efficiency(four_colour_db) == dvbs2_efficiency(np.inf)):
        return ["Four-colour reuse is at the highest MODCOD throughout: it could use less power."]
    return []


def describe_losses(settings: MultibeamFlags, lead: np.ndarray) -> list[str]:
    """Where the upper limit of the lead over four colours, ``[points, schemes]``, is below 0."""
    losses = []
    for (users, std), of_point in zip(settings.points, lead, strict=True):
        behind = np.compress(of_point < 0, settings.schemes)
        if len(behind):
            losses.append(f"{', '.join(behind)} at {users} per frame and {std:g} degrees")
    return [f"Below four-colour reuse, by the 95% interval: {'; '.join(losses) or 'none'}."]


def draw_sweeps(
    settings: MultibeamFlags,
    throughput: Any,
    worst: Any,
    failed: Any,
    count: int,
    labels: Sequence[str] = (),
) -> "Figure":
    """The total and the worst frame's Gbit/s, against the phase error and the users per frame."""
    labels = labels or settings.labels(settings.schemes)
    users, stds = np.transpose(settings.points)
    figure, panels = plots.figure(2, 2, panel_size=(4.9, 3.0), sharex="col", sharey="row")
    total_by_std, total_by_users, worst_by_std, worst_by_users = panels

    def draw(total_panel: Any, worst_panel: Any, x: np.ndarray, on_sweep: np.ndarray) -> None:
        points = [point for point in np.argsort(x) if on_sweep[point]]
        for scheme, label in enumerate(labels):
            plots.curve(total_panel, label, x[points], *throughput.at(points, scheme))
            plots.curve(worst_panel, label, x[points], *worst.at(points, scheme))
        worst_panel.set_xticks(x[points])

    draw(total_by_std, worst_by_std, stds, users == settings.users_per_frame)
    draw(total_by_users, worst_by_users, users, stds == settings.phase_std_deg)
    total_by_std.set(title=f"{settings.users_per_frame} per frame", ylabel="Gbit/s", ylim=(0, None))
    total_by_users.set_title(plots.literal(settings.impairments_in_words), wrap=True)
    worst_by_std.set(ylabel="Worst frame, Gbit/s", ylim=(0, None))
    worst_by_std.set_xlabel("Standard deviation of phase, degrees")
    worst_by_users.set_xlabel("Users per frame")
    if settings.has_errors_from_file:
        worst_by_std.set(xlabel="The errors of the file", xticks=[])
    plots.legend(figure, dict(zip(labels, failed.tolist(), strict=True)), of=count)
    return figure


def draw_map(
    settings: MultibeamFlags,
    positions: np.ndarray,
    beamformers: np.ndarray,
    labels: Sequence[str] = (),
) -> "Figure":
    """For each scheme, the rate at the outage target of a user anywhere in the cells.

    The SINR alone would flatter four colours, whose beams have a quarter of the band.
    """
    link = settings.link
    labels = labels or settings.labels(settings.schemes)
    reach_deg = np.abs(link.beam_centers_deg).max() + link.half_power_deg
    axis_deg = np.linspace(-reach_deg, reach_deg, MAP_POINTS)
    places_deg = np.stack(np.meshgrid(axis_deg, axis_deg), axis=-1)
    to_centers_deg = np.linalg.norm(places_deg[:, :, None] - link.beam_centers_deg, axis=-1)
    inside = to_centers_deg.min(axis=-1) <= link.half_power_deg
    cell = to_centers_deg.argmin(axis=-1)[inside]
    inside_db = _rough_sinr_db(settings, places_deg[inside], cell, beamformers)
    shares = np.array([share_of_band(scheme) for scheme in settings.schemes])
    inside_rates = shares[:, None] * np.log2(1 + 10 ** (inside_db / 10))

    figure, panels = plots.grid(len(labels), sharex=True, sharey=True)
    figure.set_figheight(1.25 * figure.get_figheight())
    for label, panel, w, its_rates in zip(labels, panels, beamformers, inside_rates, strict=True):
        if np.isnan(w).any():
            label = f"{label}: failed"
        rates = np.full(inside.shape, np.nan)
        rates[inside] = its_rates
        shading = panel.pcolormesh(axis_deg, axis_deg, rates, clim=MAP_RANGE, rasterized=True)
        panel.plot(*positions.reshape(-1, 2).T, "wo", markersize=3.5, mec="black", mew=0.6)
        panel.set(aspect="equal", title=plots.literal(label))
        panel.grid(False)
    figure.colorbar(shading, ax=panels, label="Rate, bit/s/Hz", shrink=0.8, extend="max")
    figure.supxlabel("Angle from the middle beam, degrees")
    figure.supylabel("Angle, degrees")
    return figure


def _rough_sinr_db(
    settings: MultibeamFlags, places_deg: np.ndarray, cell: np.ndarray, beamformers: np.ndarray
) -> np.ndarray:
    """``[schemes, places]``, on few draws; NaN for a scheme whose design failed."""
    draws = math.ceil(LEAST_OUTAGES / settings.outage)
    few_draws = replace(settings, draws=draws)
    other_errors = settings.impairments(settings.link.feeds)
    # Each place has pointing errors of its own, so they may fit in memory only part by part.
    parts = 1
    if settings.has_pointing_errors:
        parts = math.ceil(2 * draws / max(settings.most_samples(len(places_deg)), 1))

    sinr_db = np.full((len(beamformers), len(places_deg)), np.nan)
    for part in np.array_split(np.arange(len(places_deg)), parts):
        h = settings.link.channel(places_deg[part])
        errors = settings.with_pointing(other_errors, places_deg[part], draws, seed=0)
        for index, (scheme, w) in enumerate(zip(settings.schemes, beamformers, strict=True)):
            if not np.isnan(w).any():
                sinr_db[index, part] = held_sinr_db(few_draws, scheme, h, cell[part], w, errors, 0)
    return sinr_db
