"""The true outage of a given beamformer, with a confidence interval."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, stdtrit

from precoders._base.inputs import Reals, as_decibels, as_integer, as_numbers, as_scalar, per_user
from precoders._kernels.compute import in_threads
from precoders._model.draws import Draws, Stream, generator
from precoders._model.impairments import Impairments
from precoders._model.signals import Signals, by_value

from .counting import count
from .given import Given
from .rare import PILOT_PARTICLES, RUNS, Sampler, descend

MAX_DRAWS = 10**9

# A user who is at the target exactly must not fall out by rounding.
_TARGET = 1 - 1e-12
# A user with fewer outages than this is followed up, to the accuracy of this share of the draws.
_FEW_HITS, _HITS_PER_DRAW = 100, 0.01
# A pilot that gets to 2 ** -36 without an outage is six of its deviations below the floor.
_DEEPEST, _FLOOR = 2.0**-36, 1e-9
# The pilot stops once this share of its particles is in outage.
_IN_OUTAGE = 0.1
# Many rare users get wider intervals, not minutes of waiting: nanoseconds in all, per draw.
_NS_PER_DRAW = 1e4


@dataclass(frozen=True, eq=False)
class OutageEstimate:
    """Each user's outage and the two ends of its confidence interval, all ``[..., users]``.

    A ``probability`` of 0 means that no outage was found: quote ``upper`` instead. That is itself
    0 only where no error can cause an outage.

    Example:
        >>> estimate = outage_probability([[1, 1]], [1, 1], phase_std_deg=2)
        >>> estimate.probability, estimate.upper
        (array([0.]), array([1.e-09]))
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
    groups: ArrayLike | None = None,
    combine: bool = False,
    per_path: bool = False,
    codeword: str | None = None,
    subbands: ArrayLike | None = None,
    draws: int = 100_000,
    confidence: float = 0.95,
    rare: bool = True,
    seed: int = 0,
) -> OutageEstimate:
    """The probability that each user's SINR is below ``snr_db``, on the exact model of the errors.

    The channel and its model are given as for :func:`design`, and may include blocked users.

    Args:
        w: ``[..., antennas]``, with an axis before the antennas for ``subbands`` and one after
            them for ``groups``. Its batch axes broadcast against those of ``h``.
        snr_db: A scalar or one value per user. Nobody falls below ``-inf``.
        draws: Errors to draw; more narrow every interval. Measured samples are each used once in
            their place, so that the interval is about the distribution that they came from.
        confidence: Of each user's interval.
        rare: Follow up users with under 100 outages by rare-event sampling, which resolves
            probabilities down to 1e-9. Without it, and for codewords and measured samples, all
            intervals are exact binomial ones.
        seed: The same seed gives the same estimate, from draws that no design has seen.

    Example:
        >>> estimate = outage_probability([[1, 1]], [0.51, 0.51], phase_std_deg=10)
        >>> round(float(estimate.probability[0]), 2)
        0.11
    """
    given = Given(**locals())
    unserved = (snr_db := as_numbers("snr_db", snr_db, "iuf")) == -np.inf
    snr_db = per_user("snr_db", as_decibels("snr_db", np.where(unserved, 0, snr_db)), given.users)
    draws = as_integer("draws", draws, 1, MAX_DRAWS)
    level = as_scalar("confidence", confidence, "in (0, 1)", lambda x: (x > 0) & (x < 1))
    if given.errors.samples is not None:
        draws, rare = len(given.errors.samples), False
    result = np.zeros((3, *given.batch, given.users))
    served = np.flatnonzero(~unserved & np.ones(given.users, bool))
    for index, signals in given.signals(10 ** (snr_db / 10)):
        follow_up = rare and signals.link.flat
        found = _estimate(signals[served], given.draws, draws, (1 - level) / 2, follow_up)
        np.moveaxis(result, 0, -1)[index][served] = np.transpose(found)
    return OutageEstimate(*result)


def _estimate(signals: Signals, shared: Draws, draws: int, tail: float, rare: bool) -> Reals:
    """``[3, users]``: the estimate and its interval, which leaves ``tail`` out at each end."""
    floor, constant = signals.floor()
    result = np.tile(np.where(floor >= _TARGET, 0.0, 1.0), (3, 1))
    random = np.flatnonzero((floor < _TARGET) & ~constant)
    hits = np.zeros(len(signals))
    for users in by_value(signals.errors.scale, users=random):
        cap, counts = np.full(len(users), _TARGET), np.full(len(users), draws)
        hits[users] = count(signals[users], cap, 1, counts, shared, Stream.ESTIMATE)[:, 0]
    hits = hits[random]
    result[:, random] = (
        hits / draws,
        np.where(hits > 0, betaincinv(np.maximum(hits, 1), draws - hits + 1, tail), 0),
        np.where(hits < draws, betaincinv(hits + 1, np.maximum(draws - hits, 1), 1 - tail), 1),
    )
    few = random[hits < min(_FEW_HITS, draws / 2)].tolist()
    if rare and few:
        most_ns = _NS_PER_DRAW * draws / len(few)
        result[:, few] = np.transpose(
            in_threads(
                lambda j: _estimate_rare(signals[[j]], draws, most_ns, tail, shared.seed), few
            )
        )
    return result


def _estimate_rare(
    signal: Signals, draws: int, most_ns: float, tail: float, seed: int
) -> tuple[float, float, float]:
    if not (rough := _rough_outage(signal, seed)):
        return 0, 0, _FLOOR
    sampler = Sampler.of(signal, min(rough, 0.5), seed)
    (plan,) = sampler.plans(np.array([_HITS_PER_DRAW * draws]), np.array([most_ns]), seed)
    runs = sampler.below(np.array([_TARGET]), 1, plan, seed, Stream.RARE_ESTIMATE).ravel()
    if not (mean := runs.mean()):
        return 0, 0, max(rough, _FLOOR)
    # Discrete errors can make all runs agree, which proves no more than one draw resolves.
    error = max(runs.std(ddof=1) / math.sqrt(RUNS) / mean, 1 / RUNS / plan.particles)
    factor = math.exp(stdtrit(RUNS - 1, 1 - tail) * error)
    return mean, mean / factor, min(mean * factor + sampler.left_out, 1)


def _rough_outage(signal: Signals, seed: int) -> float:
    """One user's, from one short run of splitting for each number of failed antennas."""
    outage, rng = 0.0, generator(seed, Stream.PILOT)
    for chance, errors in signal.errors.strata(_DEEPEST):
        floor = max(_DEEPEST, _IN_OUTAGE * outage, chance * errors.least_chance)
        for _, scores, _ in descend(replace(signal, errors=errors), 1, PILOT_PARTICLES, rng):
            share = np.mean(scores < _TARGET)
            if share >= _IN_OUTAGE or chance <= floor:
                outage += chance * share
                break
            chance /= 2
    return outage
