"""Each user's outage probability, with a confidence interval.

A user is in outage when its score, the SINR over the target, is below 1. There are three cases:

1. No error can move the score across 1. The outage is exactly 0 or 1.
2. Plain Monte Carlo counts k outages in n draws. The estimate is k / n, and the interval is
   Clopper and Pearson's exact binomial one.
3. The count is small. Rare-event sampling then gives several independent estimates. The interval
   is a Student-t one about their mean, on a logarithmic scale.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betaincinv, stdtrit

from precoders._base.inputs import Reals
from precoders._base.threads import in_threads
from precoders._model import cost
from precoders._model.draws import Draws, Purpose, generator
from precoders._model.signals import Signals, by_value
from precoders._model.transmission import Transmission

from .counting import count
from .rare import PILOT_PARTICLES, RUNS, Sampler, descend

# A user who is at the target exactly must not fall out by rounding.
_THRESHOLD = 1 - 1e-12
# A user with fewer counted outages is followed up by rare-event sampling.
_FEW_OUTAGES = 100
# The follow-up is as accurate as a count in which this share of the draws were outages.
_EQUIVALENT_SHARE = 0.01
# The least outage that is resolved.
_RAREST = 1e-9
# A pilot that gets this deep without an outage is six of its standard deviations below that.
_DEEPEST = 2.0**-36
# The pilot stops once this share of its particles is in outage.
_PILOT_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class OutageEstimate:
    """Each user's outage and the two ends of its confidence interval, all ``[..., users]``.

    A ``probability`` of 0 means that no outage was found: quote ``upper`` instead. That is itself
    0 only where no error can cause an outage.

    Example:
        >>> from precoders import outage_probability
        >>> estimate = outage_probability([[1, 1]], [1, 1], snr_db=0, phase_std_deg=2)
        >>> estimate.probability, estimate.upper
        (array([0.]), array([1.e-09]))
    """

    probability: Reals
    lower: Reals
    upper: Reals


def estimate_outage(
    transmission: Transmission, draws: int, seed: int, confidence: float = 0.95, rare: bool = True
) -> OutageEstimate:
    """For each user of each channel. Measured samples are each used once, in place of ``draws``."""
    samples = transmission.errors.samples
    if samples is not None:
        draws = len(samples)
        rare = False
    shared_draws = Draws(transmission.errors, seed)
    tail = (1 - confidence) / 2

    # The last axis holds the estimate, and the lower and the upper end of its interval.
    results = np.zeros((*transmission.batch, transmission.users, 3))
    for index in np.ndindex(*transmission.batch):
        snr_db = transmission.snr_db[index]
        is_served = snr_db > -np.inf
        if not is_served.any():
            continue
        target = 10 ** (np.where(is_served, snr_db, 0) / 10)
        signals = transmission.signals(index, target)[is_served]
        follow_up = rare and signals.link.flat
        results[index][is_served] = _for_one_channel(signals, shared_draws, draws, tail, follow_up)
    return OutageEstimate(*np.moveaxis(results, -1, 0).copy())


def _for_one_channel(
    signals: Signals, shared_draws: Draws, draws: int, tail: float, follow_up: bool
) -> Reals:
    """``[users, 3]``: the estimate and its interval, which leaves ``tail`` out at each end."""
    least_score, is_constant = signals.floor()
    can_miss = least_score < _THRESHOLD
    results = np.zeros((len(signals), 3))
    results[can_miss & is_constant] = 1

    uncertain = np.flatnonzero(can_miss & ~is_constant)
    outages = _count_outages(signals, uncertain, shared_draws, draws)
    results[uncertain] = _clopper_pearson(outages, draws, tail)

    rare_users = uncertain[outages < min(_FEW_OUTAGES, draws / 2)].tolist()
    if follow_up and rare_users:
        most_ns = cost.follow_up_ns(draws, len(rare_users))

        def sample(user: int) -> tuple[float, float, float]:
            return _by_rare_events(signals[[user]], draws, most_ns, tail, shared_draws.seed)

        results[rare_users] = in_threads(sample, rare_users)
    return results


def _count_outages(signals: Signals, users: np.ndarray, shared_draws: Draws, draws: int) -> Reals:
    outages = np.zeros(len(signals))
    for alike in by_value(signals.errors.kind, users=users):
        # A histogram with one bin, which ends at the threshold.
        ends = np.full(len(alike), _THRESHOLD)
        counts = np.full(len(alike), draws)
        histogram = count(signals[alike], ends, 1, counts, shared_draws, Purpose.ESTIMATE)
        outages[alike] = histogram[:, 0]
    return outages[users]


def _clopper_pearson(outages: Reals, draws: int, tail: float) -> Reals:
    """The ends are quantiles of Beta(k, n - k + 1) and of Beta(k + 1, n - k)."""
    lower = betaincinv(np.maximum(outages, 1), draws - outages + 1, tail)
    upper = betaincinv(outages + 1, np.maximum(draws - outages, 1), 1 - tail)
    lower[outages == 0] = 0
    upper[outages == draws] = 1
    return np.column_stack([outages / draws, lower, upper])


def _by_rare_events(
    signal: Signals, draws: int, most_ns: float, tail: float, seed: int
) -> tuple[float, float, float]:
    """One user's estimate and interval."""
    rough = _pilot_outage(signal, seed)
    if rough == 0:
        return 0, 0, _RAREST

    sampler = Sampler.of(signal, min(rough, 0.5), seed)
    (plan,) = sampler.plans(np.array([_EQUIVALENT_SHARE * draws]), np.array([most_ns]), seed)
    runs = sampler.below(np.array([_THRESHOLD]), 1, plan, seed, Purpose.RARE_ESTIMATE).ravel()
    mean = runs.mean()
    if mean == 0:
        return 0, 0, max(rough, _RAREST)

    relative_error = runs.std(ddof=1) / math.sqrt(RUNS) / mean
    # Discrete errors can make all runs agree, which proves no more than one draw resolves.
    relative_error = max(relative_error, 1 / (RUNS * plan.particles))
    factor = math.exp(stdtrit(RUNS - 1, 1 - tail) * relative_error)
    return mean, mean / factor, min(mean * factor + sampler.left_out, 1)


def _pilot_outage(signal: Signals, seed: int) -> float:
    """One user's rough outage, from a short run of splitting for each number of failed antennas."""
    rng = generator(seed, Purpose.PILOT)
    outage = 0.0
    for probability, errors in signal.errors.strata(_DEEPEST):
        # Below this, the stratum adds little to the outage so far, or has no outcome left.
        deepest = max(_DEEPEST, _PILOT_SHARE * outage, probability * errors.least_chance)
        for _, scores, _ in descend(replace(signal, errors=errors), 1, PILOT_PARTICLES, rng):
            share = np.mean(scores < _THRESHOLD)
            if share >= _PILOT_SHARE or probability <= deepest:
                outage += probability * share
                break
            # Each level of splitting keeps the lower half of the scores.
            probability /= 2
    return outage
