"""What each user is guaranteed, established on draws that the search has never seen."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from .._inputs import Reals
from .._problem import Problem, Safety
from .counting import chunk_ends, count, most_misses
from .kernels import bins_within
from .rare import RUNS, Sampler
from .signals import TUNING_SHARE, Signals, Stream, by_value
from .tail import Tail

CONFIDENCE = 0.999

# Counting gives an exact bound, so it is preferred for as long as it is affordable.
_RARE = 1e-3
# The share of amplitude (0.03 dB) that the statistical margin may cost, work permitting.
MARGIN = 0.0033
# Past this many draws in outage, part of the margin is accepted in return for time.
_AMPLE_HITS = 8000
# Even a user with amplitude to spare gets this many, so that its bound says something.
_FEWEST_HITS = 50
# In nanoseconds: the most work for all users, and for one; and work too little to economise on.
_MOST_NS, _MOST_NS_EACH, _LITTLE_NS = 4e9, 1e9, 3e5
_BINS = 2048
# Users whose histograms of all runs are held together.
_AT_ONCE = 32
# The share of a bin given up to rounding: discrete errors put much of the mass on one value.
_ROUNDING = 0.1


class _Check(NamedTuple):
    """Per user: the top of its histogram, the accuracy as counted outages, and the time allowed."""

    problem: Problem
    signals: Signals
    cap: Reals
    hits: Reals
    most_ns: Reals
    risk: float


# Some users, the last bin edge that each is verified at, and the draws that took.
_Found = Iterator[tuple[np.ndarray, Reals, Any]]


def verify(
    problem: Problem, tail: Tail, margin: float = MARGIN, share: float = 1.0
) -> tuple[Reals, Safety]:
    """Per user, a value of ``Solution.snr`` that is missed no more often than the target allows.

    ``tail`` only sizes the samples and their histograms: if it is wrong, power is lost, not safety.
    A caller that may verify several beamformers gives each a ``share`` of the risk.
    """
    signals = replace(problem.signals(tail.w), surplus=problem.budget is None)
    expected, cap = tail.amplitude**2, (tail.amplitude * (1 + np.minimum(tail.elasticity, 1))) ** 2
    if problem.streams > 1 and signals.surplus:
        disturbance = 1 / np.clip(tail.by_stream.sum(axis=1), 1e-6, 1)
        expected, cap = (1 + disturbance * (x - 1) for x in (expected, np.maximum(cap, 1)))
        # Only a surplus near the worst one needs fine bins.
        cap = np.minimum(cap, 16 * cap.min())
    floor, constant = signals.floor()
    random = ~constant & (floor < (1 - margin) * abs(expected)) & (cap > 0)
    risk = share * (1 - CONFIDENCE) / problem.users
    rare = (problem.outage < _RARE) & (problem.errors.samples is None)

    # A user far above the worst can afford a margin of half its lead, and needs few draws.
    spare = margin + np.log(np.maximum(tail.amplitude / max(tail.worst, 1e-150), 1)) / 2
    hits = (ndtri(risk) * tail.elasticity / spare) ** 2
    ample = _AMPLE_HITS * (MARGIN / margin) ** 2
    hits = np.maximum(np.minimum(hits, np.sqrt(ample * hits)), _FEWEST_HITS) * random
    most_ns = np.minimum(_MOST_NS * hits / max(hits.sum(), 1), _MOST_NS_EACH)

    edges, draws = np.zeros(problem.users), np.zeros(problem.users, int)
    check = _Check(problem, signals, cap, hits, most_ns, risk)
    for bound, flagged in ((_by_counting, random & ~rare), (_by_weighting, random & rare)):
        if flagged.any():
            for users, found, spent in bound(check, np.flatnonzero(flagged)):
                edges[users], draws[users] = found, spent
    snr = np.maximum(np.where(edges > 0, (edges - _ROUNDING) / _BINS * cap, -np.inf), floor)
    return snr, Safety(CONFIDENCE, problem.outage, draws)


def require_samples(problem: Problem) -> None:
    """Refuse measured samples too few to verify the target even if none of them is an outage."""
    samples, outage = problem.errors.samples, problem.outage.min()
    # Half of the risk, because a design with interference may be verified more than once.
    risk = (1 - CONFIDENCE) / problem.users / (2 if problem.streams > 1 else 1)
    needed = math.ceil(math.ceil(math.log(risk) / math.log1p(-outage)) / (1 - TUNING_SHARE))
    if samples is not None and len(samples) < max(needed, 3):
        raise ValueError(
            f"{len(samples):,} samples are too few to verify an outage of {outage:g} for "
            f"{problem.users} users: at least {max(needed, 3):,} are needed, and with about "
            f"{math.ceil(1000 / outage):,} the statistical margin costs little power"
        )


def _by_counting(check: _Check, users: np.ndarray) -> _Found:
    """The last edge with so few draws below it that an exact binomial test rules out the target."""
    problem, signals, cap, hits, most_ns, risk = check
    outage, scale = problem.outage[users], signals.errors.scale
    each_ns = signals.nanoseconds(len(users) / min(signals.errors.scales, len(users)))
    wanted = np.minimum(hits[users] * (1 - outage) / outage, most_ns[users] / each_ns)
    fewest = _FEWEST_HITS / np.minimum(outage, 1 - outage)
    wanted = np.maximum(wanted, np.maximum(fewest, _LITTLE_NS / each_ns / len(users)))
    ends = chunk_ends(signals, wanted.max())
    available = problem.draws.available(Stream.VERIFICATION)
    draws = np.zeros(problem.users, int)
    draws[users] = np.minimum(ends[np.searchsorted(ends, wanted)], available)
    for group in by_value(scale, users=users[np.argsort(-draws[users], kind="stable")]):
        histogram = count(
            signals[group], cap[group], _BINS, draws[group], problem.draws, Stream.VERIFICATION
        )
        tests = zip(draws[group].tolist(), problem.outage[group].tolist(), strict=True)
        found = np.empty(len(group))
        bins_within(histogram, np.array([most_misses(*test, risk) for test in tests]), found)
        yield group, found, draws[group]


def _by_weighting(check: _Check, users: np.ndarray) -> _Found:
    """The last edge that lies a Student-t margin, taken from the runs, below the target."""
    problem, signals, cap, hits, most_ns, risk = check
    seed = problem.settings.seed
    for group in by_value(problem.outage, users=users):
        outage = float(problem.outage[group[0]])
        sampler = Sampler.of(signals[group], outage, seed)
        plans = sampler.plans(hits[group], most_ns[group], seed)

        for rows in by_value(*np.transpose(plans), users=np.arange(len(group)), most=_AT_ONCE):
            some, plan = group[rows], plans[rows[0]]
            runs = sampler[rows].below(cap[some], _BINS, plan, seed, Stream.VERIFICATION)
            mean = runs.mean(axis=1) + sampler.left_out
            there = runs[np.arange(len(rows)), :, np.sum(mean < outage, axis=1).clip(0, _BINS - 1)]
            error = there.std(axis=1, ddof=1) / math.sqrt(RUNS) / there.mean(axis=1).clip(outage)
            allowed = outage * np.exp(stdtrit(RUNS - 1, risk) * error)
            yield some, np.sum(mean <= allowed[:, None], axis=1), RUNS * sum(plan)
