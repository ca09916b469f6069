"""The true outage of a given beamformer, with a confidence interval."""

from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, stdtrit

from .._compute import in_threads
from .._impairments import Impairments
from .._inputs import (
    Reals,
    as_channel,
    as_decibels,
    as_integer,
    as_numbers,
    as_positive,
    as_scalar,
    per_user,
    require_finite,
)
from .sampling import (
    REPLICATES,
    Signals,
    Stream,
    by_value,
    count_below,
    descend,
    generator,
    particle_groups,
    split_below,
)

MAX_DRAWS = 10**9

_FEW_HITS = 100
_PILOT_PARTICLES = 256
# A pilot that gets to 2 ** -36 without an outage is six of its deviations below the floor.
_DEEPEST, _FLOOR = 36, 1e-9


@dataclass(frozen=True, eq=False)
class OutageEstimate:
    """Each user's outage and the two ends of its confidence interval, all ``[..., users]``.

    A ``probability`` of 0 means that no outage was found: quote ``upper`` instead. That is itself
    0 only where no phase error can cause an outage.
    """

    probability: Reals
    lower: Reals
    upper: Reals


def outage_probability(
    h: ArrayLike,
    w: ArrayLike,
    *,
    snr_db: ArrayLike = 0.0,
    phase_std_deg: ArrayLike | None = None,
    noise_power: ArrayLike = 1.0,
    phase_covariance_deg2: ArrayLike | None = None,
    impairments: Impairments | None = None,
    per_path: bool = False,
    draws: int = 100_000,
    confidence: float = 0.95,
    rare: bool = True,
    seed: int = 0,
) -> OutageEstimate:
    """The probability that each user's SNR is below ``snr_db``, on the exact model of the errors.

    The channel and its model are given as for :func:`design`, and may include blocked users.

    Args:
        w: ``[..., antennas]``. Its batch axes broadcast against those of ``h``.
        draws: Phase errors to draw. More of them narrow every interval.
        confidence: Of each user's interval.
        rare: Follow up users with under 100 outages by multilevel splitting, which resolves
            probabilities down to 1e-9. Without it, all intervals are exact binomial ones.
        seed: The same seed gives the same estimate, from draws that no design has seen.

    Example:
        >>> estimate = outage_probability([[1, 1]], [0.51, 0.51], phase_std_deg=10)
        >>> round(float(estimate.probability[0]), 2)
        0.11
    """
    channel = as_channel(h, per_path, allow_blocked=True)
    by_path = channel if per_path else channel[..., None, :]
    users, paths, antennas = by_path.shape[-3:]
    beam = as_numbers("w", w)
    require_finite("w", beam)
    if beam.shape[-1:] != (antennas,):
        raise ValueError(f"w must have shape [..., {antennas}] to fit h, got shape {beam.shape}")
    try:
        batch = np.broadcast_shapes(by_path.shape[:-3], beam.shape[:-1])
    except ValueError:
        raise ValueError(
            f"the batch axes of w, of shape {beam.shape}, do not fit h of shape {channel.shape}"
        ) from None
    noise = per_user("noise_power", as_positive("noise_power", noise_power), users)
    amplitude = np.sqrt(noise) * 10 ** (
        per_user("snr_db", as_decibels("snr_db", snr_db), users) / 20
    )
    impairments = Impairments.resolve(impairments, phase_std_deg, phase_covariance_deg2)
    phase = impairments.model(users, paths, antennas).simplified()
    draws, seed = as_integer("draws", draws, 1, MAX_DRAWS), as_integer("seed", seed, 0)
    level = as_scalar("confidence", confidence, "in (0, 1)", lambda x: (x > 0) & (x < 1))

    gains = np.broadcast_to(by_path / amplitude[:, None, None], (*batch, users, paths, antennas))
    beam = np.broadcast_to(beam, (*batch, antennas))
    result = np.empty((3, *batch, users))
    for index in np.ndindex(*batch):
        signals = Signals((gains[index] * beam[index]).reshape(users, -1), phase)
        result[:, *index] = _estimate(signals, draws, (1 - level) / 2, rare, seed)
    return OutageEstimate(*result)


def _estimate(signals: Signals, draws: int, tail: float, rare: bool, seed: int) -> Reals:
    """``[3, users]``: the estimate and its interval, which leaves ``tail`` out at each end."""
    # A user who is at the target exactly must not fall out by rounding.
    served = signals.least_amplitude() >= 1 - 1e-12
    result = np.tile(np.where(served, 0.0, 1.0), (3, 1))
    random = np.flatnonzero(~served & ~signals.is_constant())
    if not len(random):
        return result
    hits = count_below(signals[random], np.ones(len(random)), 1, draws, seed, Stream.ESTIMATE)[:, 0]
    result[:, random] = (
        hits / draws,
        np.where(hits > 0, betaincinv(np.maximum(hits, 1), draws - hits + 1, tail), 0),
        np.where(hits < draws, betaincinv(hits + 1, np.maximum(draws - hits, 1), 1 - tail), 1),
    )
    few = random[hits < min(_FEW_HITS, draws / 2)]
    if rare and len(few):
        result[:, few] = _estimate_rare(signals[few], draws, tail, seed)
    return result


def _estimate_rare(signals: Signals, draws: int, tail: float, seed: int) -> Reals:
    groups = particle_groups(signals, _PILOT_PARTICLES)
    depth = np.concatenate(in_threads(lambda group: _depth_needed(signals[group], seed), groups))
    reached = depth <= _DEEPEST
    # Large problems get fewer particles, and wider intervals, rather than minutes of waiting.
    crowding = max(1.0, reached.sum() * signals.phase.terms / 256)
    particles = 2 * int(np.clip(draws / 400 / crowding, 64, 2**21 // signals.phase.terms))
    result = np.zeros((3, len(signals)))
    result[2] = _FLOOR
    for users in by_value(depth // 4, among=reached):
        cap, deepest = np.ones(len(users)), depth[users].max()
        runs = split_below(signals[users], cap, 1, particles, deepest, seed, Stream.RARE_ESTIMATE)
        mean = runs[..., 0].mean(axis=0)
        error = runs[..., 0].std(axis=0, ddof=1) / np.sqrt(REPLICATES) / np.maximum(mean, 1e-300)
        factor = np.exp(stdtrit(REPLICATES - 1, 1 - tail) * error)
        upper = np.where(mean > 0, np.minimum(mean * factor, 1), 0.5**deepest)
        result[:, users] = mean, mean / factor, upper
    return result


def _depth_needed(signals: Signals, seed: int) -> np.ndarray:
    """Levels of splitting after which a tenth of a user's particles are in outage."""
    depth = np.zeros(len(signals), int)
    levels = descend(signals, _PILOT_PARTICLES, generator(seed, Stream.PILOT))
    for _, power in islice(levels, _DEEPEST + 1):
        if not (short := np.mean(power < 1, axis=1) < 0.1).any():
            break
        depth += short
    return depth
