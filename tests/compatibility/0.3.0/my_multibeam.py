"""`linksim multibeam`: frame-based precoding on a GEO satellite, against four-colour reuse."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import precoders
from linksim import SatelliteLink, dvbs2_efficiency, dvbs2_rate_table, plots
from scenarios import (
    DesignFlags,
    ImpairmentFlags,
    Results,
    RunSettings,
    Summary,
    main,
    mean_interval,
    run_campaign,
)

FOUR_COLOUR, EQUAL_POWER = "four-colour", "rzf-equal-power"
COLOURS = 4
IGNORE_ERRORS = ("rzf", "non-robust")
FITTED = ("direct:sum", "direct:fair")
MOST_FEEDS, MOST_WAITING, MOST_DRAWS = 61, 1000, 10**6
# A quantile that rests on fewer draws below it is too noisy to choose a MODCOD by.
LEAST_OUTAGES = 20
MAP_POINTS = 101
MAP_RANGE_DB = (-5, 17)  # A little more than DVB-S2's MODCODs span.


class Point(NamedTuple):
    """One place on the two sweeps."""

    users_per_frame: int
    phase_std_deg: float


@dataclass(frozen=True, kw_only=True)
class Settings(ImpairmentFlags, DesignFlags, RunSettings):
    """The Gbit/s of a satellite that sends each beam its own DVB-S2 frames in one shared band."""

    out: Path = Path("results/multibeam")
    """Folder for the results. Running the same command again resumes."""
    realizations: int = 32
    """Independent sets of frames to average. Raising it extends a stored run."""
    methods: tuple[str, ...] = ("rzf", "direct", "direct:sum")
    """Design methods to compare with four-colour reuse and equal-power zero-forcing. They raise
    the worst frame, except wmmse, direct:sum and direct:fair, which raise the rates."""
    feed_power_w: float = 20.0
    """The most that each feed can send."""
    users_per_frame: int = 2
    """Users who share a frame, in the table, the map and the sweep of the phase error."""
    phase_std_deg: float = 10.0
    """Deviation of each feed's phase error, in the table, the map and the sweep of the users."""
    frame_sweep: tuple[int, ...] = (1, 2, 3, 4, 5)
    """Users per frame to plot against."""
    phase_sweep_deg: tuple[float, ...] = (0.0, 5.0, 10.0, 20.0, 30.0)
    """Phase deviations to plot against. Not used with errors from a file."""
    outage: float = 0.05
    """Largest allowed probability that a user cannot decode its frame."""
    waiting_users: int = 20
    """Users in each beam, from whom a frame takes those with the most similar channels."""
    aligned: bool = True
    """All beams serve the same part of their cells at a time. Otherwise each picks at random."""
    draws: int = 10_000
    """Errors drawn to find the SINR that each user holds."""
    link: SatelliteLink = field(default_factory=SatelliteLink)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_among(methods=(*precoders.ALL_METHODS, *FITTED))
        self.require_at_least(users_per_frame=1, frame_sweep=1, phase_sweep_deg=0, waiting_users=1)
        if not self.feed_power_w > 0:
            raise ValueError(f"--feed-power-w must be positive, got {self.feed_power_w:g}")

    def require_runnable(self) -> None:
        super().require_runnable()
        waiting = self.waiting_users
        self.require_at_most(waiting_users=MOST_WAITING, draws=MOST_DRAWS, phase_sweep_deg=360)
        self.require_at_most(users_per_frame=waiting, frame_sweep=waiting)
        if "wmmse" in self.methods and any(users > 1 for users, _ in self.points):
            raise ValueError("wmmse needs a stream per user: --users-per-frame 1 --frame-sweep 1")
        if not 2 <= self.link.feeds <= MOST_FEEDS:
            raise ValueError(f"--feeds must be from 2 to {MOST_FEEDS}, got {self.link.feeds}")
        if self.draws * self.outage < LEAST_OUTAGES:
            raise ValueError(
                f"--outage {self.outage:g} needs at least {LEAST_OUTAGES / self.outage:,.0f} "
                f"--draws (the limit is {MOST_DRAWS:,}), got {self.draws}"
            )

    @property
    def schemes(self) -> tuple[str, ...]:
        return (FOUR_COLOUR, EQUAL_POWER, *self.methods)

    @property
    def points(self) -> list[Point]:
        """The point of the table, then the others of both sweeps."""
        users, std = self.users_per_frame, self.phase_std_deg
        stds = () if self.error_samples or self.phase_covariance else self.phase_sweep_deg
        sweeps = [Point(k, std) for k in self.frame_sweep] + [Point(users, s) for s in stds]
        return list(dict.fromkeys([Point(users, std), *sweeps]))


def realize(
    settings: Settings, rng: np.random.Generator, errors: dict[float, precoders.Impairments]
) -> dict[str, Any]:
    """``errors`` holds the impairments at each phase deviation."""
    link, points, schemes = settings.link, settings.points, settings.schemes
    frames = link.draw_frames(settings.waiting_users, aligned=settings.aligned, seed=rng)
    design_seed, check_seed = rng.integers(2**31, size=2).tolist()
    w = np.full((len(points), len(schemes), link.feeds, link.feeds), np.nan, complex)
    promised_db, held_db = np.full(w.shape[:2], np.nan), np.full(w.shape[:3], np.nan)
    designed, failures = {}, {}
    for p, (users, std) in enumerate(points):
        h = link.channel(frames[:, :users].reshape(-1, 2))
        groups = np.repeat(np.arange(link.feeds), users)
        for s, scheme in enumerate(schemes):
            key = scheme, users, None if scheme in IGNORE_ERRORS else std
            try:
                if key not in designed:
                    designed[key] = precode(settings, scheme, h, groups, errors[std], design_seed)
            except precoders.DesignError as error:
                failures[f"{scheme}, {users} per frame, {std:g} degrees"] = error
                continue
            w[p, s], promised_db[p, s] = designed[key]
            held = held_sinr_db(settings, scheme, h, groups, w[p, s], errors[std], check_seed)
            held_db[p, s] = held.reshape(link.feeds, users).min(axis=1)
    arrays = {"w": w[0], "promised_db": promised_db, "held_db": held_db}
    return arrays | {"positions_deg": frames[:, : settings.users_per_frame], "failures": failures}


def precode(
    settings: Settings,
    scheme: str,
    h: np.ndarray,
    groups: np.ndarray,
    errors: precoders.Impairments,
    seed: int,
) -> tuple[np.ndarray, float]:
    """Beamformers ``[feeds, beams]`` within the feeds' limit, and the least SINR promised, dB."""
    link, power = settings.link, settings.feed_power_w
    if scheme == FOUR_COLOUR:
        return np.sqrt(power) * np.eye(link.feeds), np.nan
    if scheme == EQUAL_POWER:
        mean = h.reshape(link.feeds, -1, link.feeds).mean(axis=1)
        gram = mean.conj().T @ mean + link.noise_power / power * np.eye(link.feeds)
        w = np.linalg.solve(gram, mean.conj().T)
        return np.sqrt(power) * w / np.linalg.norm(w, axis=1, keepdims=True), np.nan
    method, _, goal = scheme.partition(":")
    design = partial(
        precoders.design_for_budget,
        h,
        method=method,
        groups=groups,
        antenna_power=power,
        noise_power=link.noise_power,
        impairments=errors.gaussian_part() if scheme in settings.gaussian_only else errors,
        seed=seed,
        **settings.design_keywords,
    )
    if goal:
        table = dvbs2_rate_table()
        design = partial(design, maximize=goal, rate_table=table)
        with suppress(precoders.InfeasibleError):  # Drop a frame only if not all can be sent.
            found = design(min_rates=table.steps[0].efficiency)
            return found.w, float(np.min(found.snr_db))
    found = design()
    return found.w, float(np.min(found.snr_db))


def held_sinr_db(
    settings: Settings,
    scheme: str,
    h: np.ndarray,
    groups: np.ndarray,
    w: np.ndarray,
    errors: precoders.Impairments,
    seed: int,
) -> np.ndarray:
    """``precoders.held_snr_db`` of any users of the beams, each in the band of its own."""
    link, users = settings.link, np.arange(len(h))
    # A colour has a quarter of the band, so a quarter of the noise, and hears only its own beams.
    band = link.colors if scheme == FOUR_COLOUR else np.zeros(link.feeds, int)
    empty = np.setdiff1d(np.arange(link.feeds), groups)  # Each group must have a user.
    return precoders.held_snr_db(
        np.vstack([h, np.zeros((len(empty), link.feeds))]),
        w * (band == np.unique(band)[:, None, None]),
        groups=np.r_[groups, empty],
        noise_power=link.noise_power * share_of_band(scheme),
        impairments=errors,
        outage=settings.outage,
        draws=settings.draws,
        seed=seed,
    )[band[groups], users]


def share_of_band(scheme: str) -> float:
    return 1 / COLOURS if scheme == FOUR_COLOUR else 1.0


def summarize(settings: Settings, results: Results) -> Summary:
    link, points, schemes = settings.link, settings.points, settings.schemes
    symbol_rate = link.bandwidth_hz * np.array([share_of_band(scheme) for scheme in schemes])
    frames = dvbs2_efficiency(results["held_db"]) * symbol_rate[:, None] / 1e9
    gbps, slowest = frames.sum(axis=-1), mean_rate(frames.min(axis=-1))
    throughput, lead, dropped = mean_rate(gbps), mean_rate(gbps - gbps[..., :1]), frames == 0
    worst, promised = map(mean_interval, (results["held_db"].min(axis=-1), results["promised_db"]))
    watts = mean_interval(np.sum(abs(results["w"]) ** 2, axis=(-2, -1)))
    failed = np.isnan(gbps).sum(axis=0)
    table = [
        {
            "scheme": scheme,
            "Gbit/s": throughput.mean[0, s],
            "95% within": (throughput.upper - throughput.mean)[0, s],
            "worst frame, Gbit/s": slowest.mean[0, s],
            "its SINR, dB": worst.mean[0, s],
            "promised, dB": promised.mean[0, s],
            "dropped": dropped[:, 0, s].sum(),
            "total, W": watts.mean[s],
            "failed": failed[0, s],
        }
        for s, scheme in enumerate(settings.labels(schemes))
    ]
    rows = [
        {"scheme": scheme, **point._asdict(), "failed": failed[p, s]}
        | throughput.at(p, s).columns("throughput_gbps")
        | lead.at(p, s).columns("over_four_colour_gbps")
        | slowest.at(p, s).columns("worst_frame_gbps")
        | {"dropped_frames": dropped[:, p, s].sum()}
        | worst.at(p, s).columns("worst_sinr_db")
        | promised.at(p, s).columns("promised_sinr_db")
        for s, scheme in enumerate(settings.labels(schemes))
        for p, point in enumerate(points)
    ]
    return Summary(
        title=f"{link.feeds} beams of {settings.feed_power_w:g} W, {settings.users_per_frame} "
        f"per frame, {settings.impairments_in_words}, outage target {settings.outage:g}",
        table=table,
        rows=rows,
        figures={
            "throughput": (
                draw_sweeps(settings, throughput, slowest, failed.max(axis=0), len(results)),
                "Throughput of all beams and of the worst, under the true errors. Bands are 95% "
                "intervals.",
            ),
            "sinr": (
                draw_map(settings, results["positions_deg"][0], results["w"][0]),
                f"The SINR held at the outage target across the cells, in realisation "
                f"{results.indices[0]}. Dots are the users that the precoders were made for.",
            ),
        },
        notes=[
            link.describe(),
            "Each frame takes the best DVB-S2 MODCOD that its worst user holds under the true "
            f"errors, at {link.bandwidth_hz / 1e6:g} Mbaud (a quarter of it with four colours).",
            "Promised: the least SINR that a design's own method expects. Dropped: frames that "
            f"hold no MODCOD, of {dropped[:, 0, 0].size}.",
            *describe_ceiling(results["held_db"][:, 0, 0]),
            *describe_losses(settings, lead.upper),
        ],
    )


def mean_rate(gbps: np.ndarray) -> Any:
    """MODCODs come in steps, so a few realisations can agree by chance. That gives no interval."""
    interval = mean_interval(gbps)
    return interval.where(interval.upper - interval.lower > 1e-9)._replace(mean=interval.mean)


def describe_ceiling(four_colour_db: np.ndarray) -> list[str]:
    """More power than four colours can turn into bits would flatter the precoders."""
    if np.all(dvbs2_efficiency(four_colour_db) == dvbs2_efficiency(np.inf)):
        return ["Four-colour reuse is at the highest MODCOD throughout: it could use less power."]
    return []


def describe_losses(settings: Settings, lead: np.ndarray) -> list[str]:
    """Where the upper limit of the lead over four colours, ``[points, schemes]``, is below 0."""
    losses = [
        f"{', '.join(np.compress(lead[p] < 0, settings.schemes))} at {users} per frame and "
        f"{std:g} degrees"
        for p, (users, std) in enumerate(settings.points)
        if np.any(lead[p] < 0)
    ]
    return [f"Below four-colour reuse, by the 95% interval: {'; '.join(losses) or 'none'}."]


def draw_sweeps(settings: Settings, throughput: Any, worst: Any, failed: Any, count: int) -> Any:
    (users, stds), labels = np.transpose(settings.points), settings.labels(settings.schemes)
    sweeps = [
        ("Phase deviation, degrees", stds, users == settings.users_per_frame),
        ("Users per frame", users, stds == settings.phase_std_deg),
    ]
    figure, panels = plots.figure(2, 2, panel_size=(4.9, 3.0), sharex="col", sharey="row")
    for column, (label, x, on_sweep) in enumerate(sweeps):
        order = [p for p in np.argsort(x) if on_sweep[p]]
        for panel, values in zip(panels[column::2], (throughput, worst), strict=True):
            for s, scheme in enumerate(labels):
                plots.curve(panel, scheme, x[order], *values.at(order, s))
        panel.set(xlabel=label, xticks=x[order])
    if settings.error_samples or settings.phase_covariance:
        panels[2].set(xlabel="The errors of the file", xticks=[])
    panels[0].set(title=f"{settings.users_per_frame} per frame", ylabel="Gbit/s", ylim=(0, None))
    panels[1].set_title(settings.impairments_in_words, wrap=True)
    panels[2].set(ylabel="Worst frame, Gbit/s", ylim=(0, None))
    plots.legend(figure, dict(zip(labels, failed.tolist(), strict=True)), of=count)
    return figure


def draw_map(settings: Settings, positions: np.ndarray, beamformers: np.ndarray) -> Any:
    link, errors = settings.link, settings.impairments(settings.link.feeds)
    centers, radius = link.beam_centers_deg, link.half_power_deg
    axis = np.linspace(-1, 1, MAP_POINTS) * (np.abs(centers).max() + radius)
    places = np.stack(np.meshgrid(axis, axis), axis=-1)
    distance = np.linalg.norm(places[:, :, None] - centers, axis=-1)
    inside, cell = distance.min(axis=-1) <= radius, distance.argmin(axis=-1)
    h = link.channel(places[inside])
    rough = replace(settings, draws=int(np.ceil(LEAST_OUTAGES / settings.outage)))
    labels = settings.labels(settings.schemes)
    figure, panels = plots.grid(len(labels), sharex=True, sharey=True)
    figure.set_figheight(1.25 * figure.get_figheight())
    for scheme, panel, w in zip(labels, panels, beamformers, strict=True):
        failed, sinr_db = np.isnan(w).any(), np.full(inside.shape, np.nan)
        if not failed:
            held = held_sinr_db(rough, scheme, h, cell[inside], w, errors, seed=0)
            sinr_db[inside] = np.maximum(held, MAP_RANGE_DB[0] - 1)  # A silent beam has -inf.
        shading = panel.pcolormesh(axis, axis, sinr_db, clim=MAP_RANGE_DB, rasterized=True)
        panel.plot(*positions.reshape(-1, 2).T, "wo", markersize=3.5, mec="black", mew=0.6)
        panel.set(aspect="equal", title=f"{scheme}: failed" if failed else scheme)
        panel.grid(False)
    figure.colorbar(shading, ax=panels, label="SINR, dB", shrink=0.8, extend="both")
    figure.supxlabel("Angle from the middle beam, degrees")
    figure.supylabel("Angle, degrees")
    return figure


def run(settings: Settings) -> Summary:
    feeds = settings.link.feeds
    errors = {std: settings.impairments(feeds, phase_std_deg=std) for _, std in settings.points}
    return run_campaign(settings, partial(realize, errors=errors), summarize)


if __name__ == "__main__":
    main(Settings, run)
