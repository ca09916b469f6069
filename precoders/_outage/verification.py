"""The SNR that each user is guaranteed, established on draws that the search has never seen."""

from bisect import bisect_right

import numpy as np
from scipy.special import betaincc, ndtri, stdtrit

from .._errors import VerificationError, name_users
from .._inputs import Reals
from .._problem import Problem, Safety
from .effort import draw_work, log_variance, splitting_depth
from .sampling import REPLICATES, Signals, Stream, by_value, count_below, split_below
from .tail import Tail

CONFIDENCE = 0.999

# Counting gives an exact bound, so it is preferred for as long as it is affordable.
_RARE = 1e-3
# The share of amplitude (0.03 dB) that the statistical margin may cost, work permitting.
_MARGIN = 0.0033
# Past this many draws in outage, part of the margin is accepted in return for time.
_AMPLE_HITS = 8000
_WORK, _LITTLE_WORK = 3e10, 1e8
_BINS = 2048


def verify(problem: Problem, tail: Tail) -> tuple[Reals, Safety]:
    """Per user, an SNR of ``tail.w`` that is missed no more often than the outage target allows.

    ``tail`` only sizes the samples and their histograms: if it is wrong, power is lost, not safety.
    """
    signals = Signals(problem.terms(tail.w), problem.errors)
    least = signals.least_amplitude()
    random = ~signals.is_constant() & (least < (1 - _MARGIN / 2) * tail.amplitude)
    risk = (1 - CONFIDENCE) / problem.users
    split = problem.outage < _RARE
    draws = np.where(random, _sample_sizes(problem, tail, split, risk), 0)
    cap = (tail.amplitude * (1 + np.minimum(tail.elasticity, 1))) ** 2
    edges = np.zeros(problem.users)
    depth = np.where(split, splitting_depth(problem.outage), 0)
    for users in by_value(depth, draws, among=random, most=64 if split.any() else 256):
        bound = _by_splitting if split[users[0]] else _by_counting
        edges[users] = bound(
            signals[users],
            cap[users],
            problem.outage[users],
            draws[users[0]],
            risk,
            problem.settings.seed,
        )
    snr = np.maximum(edges / _BINS * cap, least**2)
    if len(failed := np.flatnonzero(~(snr > 0))):
        raise VerificationError(
            f"the outage target could not be verified at any power for {name_users(failed)}, "
            "whose signal fades to nothing; allow more outage or less phase error",
            failed,
        )
    return snr, Safety(CONFIDENCE, problem.outage, draws)


def _sample_sizes(problem: Problem, tail: Tail, split: np.ndarray, risk: float) -> np.ndarray:
    """Enough draws, or particles, that a user's margin costs little beyond what it has to spare."""
    spare = _MARGIN + np.log(np.maximum(tail.amplitude / max(tail.worst, 1e-150), 1)) / 2
    hits = (ndtri(risk) * tail.elasticity / spare) ** 2
    wanted = np.minimum(hits, np.sqrt(_AMPLE_HITS * hits)) * log_variance(problem.outage, split)
    work = draw_work(problem, split)
    wanted = np.minimum(wanted, _WORK / work / 4)
    wanted *= min(1, _WORK / max(wanted @ work, 1))
    fewest = np.where(split, 256 * REPLICATES, 200 / np.minimum(problem.outage, 1 - problem.outage))
    wanted = np.maximum(wanted, np.maximum(fewest, min(_LITTLE_WORK / 4 / work.sum(), 2e4)))
    # A few common sizes, because users who share one share their draws.
    fourfolds = np.floor(np.log2(wanted.max() / wanted) / 2)
    sizes = wanted.max() / 4 ** (fourfolds * (wanted.max() * work.sum() > _LITTLE_WORK))
    return np.ceil(sizes / (2 * REPLICATES)).astype(int) * 2 * REPLICATES


def _by_counting(
    signals: Signals, cap: Reals, outage: Reals, draws: int, risk: float, seed: int
) -> Reals:
    """The last edge with so few draws below it that an exact binomial test rules out ``outage``."""
    below = count_below(signals, cap, _BINS, draws, seed, Stream.VERIFICATION)
    too_many = {
        target: bisect_right(range(draws), risk, key=lambda k: betaincc(k + 1, draws - k, target))
        for target in set(outage)
    }
    return np.sum(below < np.array([too_many[target] for target in outage])[:, None], axis=1)


def _by_splitting(
    signals: Signals, cap: Reals, outage: Reals, draws: int, risk: float, seed: int
) -> Reals:
    """The last edge that lies a Student-t margin, taken from the replicates, below ``outage``."""
    depth = splitting_depth(outage).max()
    runs = split_below(signals, cap, _BINS, draws // REPLICATES, depth, seed, Stream.VERIFICATION)
    mean = runs.mean(axis=0)
    crossing = np.minimum(np.sum(mean < outage[:, None], axis=1), _BINS - 1)
    there = runs[:, np.arange(len(signals)), crossing]
    error = there.std(axis=0, ddof=1) / np.sqrt(REPLICATES) / np.maximum(there.mean(axis=0), outage)
    allowed = outage * np.exp(stdtrit(REPLICATES - 1, risk) * error)
    return np.sum(mean <= allowed[:, None], axis=1)
