"""The flags of `linksim multibeam`, its precoding schemes, and the SINR that they deliver."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

import precoders
from linksim import SatelliteLink, dvbs2_rate_table
from scenarios import DesignFlags, RunSettings, load_method

from .feed_pointing import FeedPointingFlags, with_user_samples

FOUR_COLOUR = "four-colour"
EQUAL_POWER = "rzf-equal-power"
COLOURS = 4
# One design of these serves every standard deviation of the errors.
IGNORE_ERRORS = ("rzf", "non-robust")
# These maximise the rates of DVB-S2's MODCODs, and not the worst SINR.
FITTED = ("direct:sum", "direct:fair")
# Limits that keep a realisation's time and memory within reach.
MOST_FEEDS = 61
MOST_WAITING = 1000
MOST_DRAWS = 10**6
# A quantile that rests on fewer draws below it is too noisy to choose a MODCOD by.
LEAST_OUTAGES = 20


class Point(NamedTuple):
    """One place on the two sweeps."""

    users_per_frame: int
    phase_std_deg: float


@dataclass(frozen=True, kw_only=True)
class MultibeamFlags(FeedPointingFlags, DesignFlags, RunSettings):
    """The beams, their frames and the sweeps."""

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
    """Standard deviation of each feed's phase error. It is that of the table, the map and the
    sweep of the users."""
    frame_sweep: tuple[int, ...] = (1, 2, 3, 4, 5)
    """Users per frame to plot against."""
    phase_sweep_deg: tuple[float, ...] = (0.0, 5.0, 10.0, 20.0, 30.0)
    """Standard deviations to plot against. Not used with errors from a file."""
    outage: float = 0.05
    """Largest allowed probability that a user cannot decode its frame."""
    waiting_users: int = 20
    """Users in each beam, from whom a frame takes those with the most similar channels."""
    aligned: bool = True
    """All beams serve the same part of their cells at a time. Otherwise each picks at random."""
    draws: int = 10_000
    """Errors drawn to find each user's SINR at the outage target."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_methods((*precoders.ALL_METHODS, *FITTED))
        self.require_at_least(users_per_frame=1, frame_sweep=1, phase_sweep_deg=0, waiting_users=1)
        if not self.feed_power_w > 0:
            raise ValueError(f"--feed-power-w must be positive, got {self.feed_power_w:g}")

    def require_runnable(self) -> None:
        super().require_runnable()
        waiting = self.waiting_users
        self.require_at_most(waiting_users=MOST_WAITING, draws=MOST_DRAWS, phase_sweep_deg=360)
        self.require_at_most(users_per_frame=waiting, frame_sweep=waiting)
        if "wmmse" in self.methods and any(each.users_per_frame > 1 for each in self.points):
            raise ValueError("wmmse needs a stream per user: --users-per-frame 1 --frame-sweep 1")
        if not 2 <= self.link.feeds <= MOST_FEEDS:
            raise ValueError(f"--feeds must be from 2 to {MOST_FEEDS}, got {self.link.feeds}")
        if self.draws * self.outage < LEAST_OUTAGES:
            raise ValueError(
                f"--outage {self.outage:g} needs at least {LEAST_OUTAGES / self.outage:,.0f} "
                f"--draws (the limit is {MOST_DRAWS:,}), got {self.draws}"
            )
        most_users = self.link.feeds * max(each.users_per_frame for each in self.points)
        self.require_pointing_fits(most_users, self.outage)

    @property
    def schemes(self) -> tuple[str, ...]:
        """The two baselines, and then the methods."""
        return (FOUR_COLOUR, EQUAL_POWER, *self.methods)

    @property
    def points(self) -> list[Point]:
        """The point of the table, then the others of both sweeps."""
        points = [Point(self.users_per_frame, self.phase_std_deg)]
        points += [Point(users, self.phase_std_deg) for users in self.frame_sweep]
        if not self.has_errors_from_file:
            points += [Point(self.users_per_frame, std) for std in self.phase_sweep_deg]
        return list(dict.fromkeys(points))

    @property
    def has_errors_from_file(self) -> bool:
        """Such errors have no standard deviation to sweep."""
        return bool(self.error_samples or self.phase_covariance)


def precode(
    settings: MultibeamFlags,
    scheme: str,
    h: np.ndarray,
    groups: np.ndarray,
    errors: precoders.Impairments,
    seed: int,
) -> tuple[np.ndarray, float]:
    """Beamformers ``[feeds, beams]`` within the feeds' limit, and the least SINR promised, dB."""
    link = settings.link
    if scheme == FOUR_COLOUR:
        return np.sqrt(settings.feed_power_w) * np.eye(link.feeds), np.nan
    if scheme == EQUAL_POWER:
        return _equal_power_mmse(h, link, settings.feed_power_w), np.nan

    design = partial(
        precoders.design_for_budget,
        h,
        groups=groups,
        antenna_power=settings.feed_power_w,
        noise_power=link.noise_power,
        impairments=errors.gaussian_fit() if scheme in settings.gaussian_only else errors,
        seed=seed,
        **settings.design_keywords,
    )
    if scheme in FITTED:
        method, goal = scheme.split(":")
        found = _for_modcods(partial(design, method=method, maximize=goal))
    else:
        found = design(method=load_method(scheme))
    return found.w, float(np.min(found.snr_db))


def _equal_power_mmse(h: np.ndarray, link: SatelliteLink, feed_power_w: float) -> np.ndarray:
    """W = (H^H H + (N / P) I)^-1 H^H on the frames' mean channels H, with every feed at P."""
    mean = h.reshape(link.feeds, -1, link.feeds).mean(axis=1)
    gram = mean.conj().T @ mean + link.noise_power / feed_power_w * np.eye(link.feeds)
    w = np.linalg.solve(gram, mean.conj().T)
    return np.sqrt(feed_power_w) * w / np.linalg.norm(w, axis=1, keepdims=True)


def _for_modcods(design: partial[precoders.Design]) -> precoders.Design:
    """A frame is dropped only if not all can be sent with the lowest MODCOD."""
    table = dvbs2_rate_table()
    with suppress(precoders.InfeasibleError):
        return design(rate_table=table, min_rates=table.steps[0].efficiency)
    return design(rate_table=table)


def held_sinr_db(
    settings: MultibeamFlags,
    scheme: str,
    h: np.ndarray,
    groups: np.ndarray,
    w: np.ndarray,
    errors: precoders.Impairments,
    seed: int,
) -> np.ndarray:
    """The SINR at the outage target of any users of the beams, each in its own beam's band."""
    link = settings.link
    # A colour has a quarter of the band, so a quarter of the noise, and hears only its own beams.
    band_of_beam = link.colors if scheme == FOUR_COLOUR else np.zeros(link.feeds, int)
    w_in_band = [np.where(band_of_beam == band, w, 0) for band in np.unique(band_of_beam)]
    # Each group must have a user, so an empty beam gets one who hears nothing.
    empty_beams = np.setdiff1d(np.arange(link.feeds), groups)
    if len(empty_beams) and np.ndim(errors.samples) == 3:
        padding = [(0, 0), (0, len(empty_beams)), (0, 0)]
        errors = with_user_samples(errors, np.pad(errors.samples, padding, constant_values=1))
    sinr_db = precoders.held_snr_db(
        np.vstack([h, np.zeros((len(empty_beams), link.feeds))]),
        np.array(w_in_band),
        groups=np.append(groups, empty_beams),
        noise_power=link.noise_power * share_of_band(scheme),
        impairments=errors,
        outage=settings.outage,
        draws=settings.draws,
        seed=seed,
    )
    return sinr_db[band_of_beam[groups], np.arange(len(h))]


def share_of_band(scheme: str) -> float:
    """That a beam of this scheme sends in."""
    return 1 / COLOURS if scheme == FOUR_COLOUR else 1.0
