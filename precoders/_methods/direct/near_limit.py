"""The least power for targets near the interference limit.

As the power grows, the best common SINR levels off, since interference grows with it. Near that
limit, a search for the least power stalls against its constraints, and its optima differ by many
decibels. The inverse problem, the best SINR for a given power, has no such constraints. So two
steps alternate:

1. Find the directions that give the best SINR at the present power.
2. Find the least power at which those directions meet the targets. That is the next power.

At an optimum, a small change of the directions costs nothing to first order. So step 2 acts as a
Newton step on the power, and few are needed.
"""

from dataclasses import replace

import numpy as np

from precoders._kernels.goal import POWER

from .candidate import Candidate
from .goal import Goal
from .power_control import AMPLE_POWER, with_best_powers
from .propose import propose
from .refine import climb_to_optimum, refine, winner
from .verify import backoff

# The targets are near the limit if a decibel of SINR costs more than this many of power.
_STEEP = 2.5
# A search that misses its targets by more than this many nepers has stalled.
_STALLED = 0.002
# One that has stalled may have run to any power. It starts again from no more than this per
# stream, where the weakest user alone needs about 1.
_HIGH_POWER = 900
_MOST_POWERS = 5
# One power differs from the last by at most this factor (15 dB).
_LONGEST_STEP = 30
# Within this factor (1 dB) of the right power, the best directions hardly change.
_CLOSE = 1.25
# If unlimited power gains fewer nepers than this (0.02 dB), a higher power is not tried.
_SATURATED = 0.002


def is_near_limit(candidate: Candidate) -> bool:
    """Whether a refined candidate for the least power had better be sought the other way round."""
    if candidate.goal.kind != POWER or candidate.goal.problem.streams == 1:
        return False
    return candidate.multiplier > _STEEP or _has_stalled(candidate)


def search_over_power(candidate: Candidate, rng: np.random.Generator) -> Candidate:
    """A candidate for the same goal, whose directions are the best found and are now fixed."""
    problem = candidate.goal.problem
    power = min(float(problem.cost(candidate.w)), AMPLE_POWER)
    if _has_stalled(candidate):
        power = min(power, _HIGH_POWER * problem.streams)
    best = _at_least_power(candidate.with_goal(candidate.goal.with_backoff(backoff(candidate))))
    for _ in range(_MOST_POWERS):
        at_power = _best_sinr(best, power, rng)
        found = _at_least_power(at_power.with_goal(best.goal))
        best = min(best, found, key=_rank)
        best = replace(best, iterations=at_power.iterations, converged=at_power.converged)
        needed = float(problem.cost(best.w))
        if _has_stalled(best):
            gain_of_more_power = -found.shortfall - at_power.objective
            if gain_of_more_power < _SATURATED or power >= AMPLE_POWER / _CLOSE:
                break
        elif 1 / _CLOSE < needed / power < _CLOSE:
            break
        power = float(np.clip(needed, power / _LONGEST_STEP, power * _LONGEST_STEP))
    return best


def _best_sinr(incumbent: Candidate, power: float, rng: np.random.Generator) -> Candidate:
    """Step 1: a local search from the incumbent, or from a new global search's better result."""
    problem = replace(incumbent.goal.problem, budget=power)
    goal = Goal.of(problem).with_backoff(incumbent.goal.backoff)
    candidates, _ = propose(goal, rng)
    # The incumbent has more draws, since they allow for the steep price of SINR.
    fresh = refine(candidates).with_estimator(incumbent.estimator)
    carried = with_best_powers(goal, incumbent.estimator, incumbent.quantiles)
    best = climb_to_optimum(winner([fresh, replace(fresh, quantiles=carried, trusted=False)]))
    return replace(best, iterations=incumbent.iterations + best.iterations)


def _at_least_power(candidate: Candidate) -> Candidate:
    """Step 2. If no power meets the targets, the result has the best SINR at ``AMPLE_POWER``."""
    quantiles = with_best_powers(candidate.goal, candidate.estimator, candidate.quantiles)
    return replace(candidate, quantiles=quantiles, surrogate=None)


def _rank(candidate: Candidate) -> tuple[float, float]:
    """The lower the better: first to come near the targets, and then to need little power."""
    shortfall = candidate.shortfall if _has_stalled(candidate) else 0.0
    return shortfall, float(candidate.goal.problem.cost(candidate.w))


def _has_stalled(candidate: Candidate) -> bool:
    return candidate.shortfall > max(_STALLED, 2 * candidate.standard_error)
