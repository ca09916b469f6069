"""The least power for targets near the interference limit.

As the power grows, the best common SINR levels off, since interference grows with it. Near that
limit, a search for the least power stalls against its constraints, and its optima differ by many
decibels. The inverse problem, the best SINR for a given power, has no such constraints. So two
steps alternate:

1. Find the directions that give the best SINR at the present power.
2. From those directions, descend to the least power that meets the targets. That is the next power.
"""

from dataclasses import replace

import numpy as np

from precoders._kernels.goal import POWER

from .candidate import Candidate
from .goal import Goal
from .power_control import AMPLE_POWER, with_best_powers
from .propose import propose
from .refine import at_best_powers, cheapest, climb_to_optimum, reach_floors, refine, winner
from .verify import backoff

# The targets are near the limit if a decibel of SINR costs more than this many of power.
_STEEP = 2.5
# A search that has stalled may have run to any power. It starts again from no more than this per
# stream, where the weakest user alone needs about 1.
_HIGH_POWER = 900
_MOST_POWERS = 5
# One power differs from the last by at most this factor (15 dB).
_LONGEST_STEP = 30
# Within this factor (1 dB) of the right power, the best directions hardly change.
_CLOSE = 1.25
# If unlimited power gains fewer nepers than this (0.02 dB), a higher power is not tried.
_SATURATED = 0.002
# Local optima can differ by this many nepers (2 dB). A smaller miss is no reason to refuse yet.
_NEAR_MISS = 0.25


def is_near_limit(candidate: Candidate) -> bool:
    """Whether a refined candidate for the least power had better be sought the other way round."""
    if candidate.goal.kind != POWER or candidate.goal.problem.streams == 1:
        return False
    return candidate.multiplier > _STEEP or candidate.has_stalled


def search_over_power(candidate: Candidate, rng: np.random.Generator) -> Candidate:
    """The candidate that needs the least power for the same targets, after its back-off."""
    problem = candidate.goal.problem
    best = _backed_off(candidate, candidate.goal)
    best = at_best_powers(best) if candidate.has_stalled else reach_floors(best)
    power = float(problem.cost(best.w))
    if best.has_stalled:
        power = min(float(problem.cost(candidate.w)), _HIGH_POWER * problem.streams)

    for _ in range(_MOST_POWERS):
        at_power = _best_sinr(best, power, rng)
        start = replace(_backed_off(at_power, candidate.goal), multiplier=best.multiplier)
        found = _least_power(start)
        best = replace(cheapest([best, found]), iterations=found.iterations)
        needed = float(problem.cost(best.w))
        if best.has_stalled and _is_saturated(at_power):
            if at_power.objective < -_NEAR_MISS:
                break
            continue  # Another search at the same power may find a better optimum.
        if not best.has_stalled and 1 / _CLOSE < needed / power < _CLOSE:
            break
        power = float(np.clip(needed, power / _LONGEST_STEP, power * _LONGEST_STEP))
    return best


def _backed_off(candidate: Candidate, goal: Goal) -> Candidate:
    """The candidate for ``goal``, with the back-off that its own sampling noise calls for.

    That can be decibels for one whose SINR lies at a step of its distribution.
    """
    return candidate.with_goal(goal.with_backoff(backoff(candidate.with_goal(goal))))


def _best_sinr(incumbent: Candidate, power: float, rng: np.random.Generator) -> Candidate:
    """Step 1: a local search from the incumbent, or from a new global search's better result."""
    problem = replace(incumbent.goal.problem, budget=power)
    goal = Goal.of(problem)
    candidates, _ = propose(goal, rng)
    # The incumbent has more draws, since they allow for the steep price of SINR.
    fresh = refine(candidates).with_estimator(incumbent.estimator)
    carried = with_best_powers(goal, incumbent.estimator, incumbent.quantiles)
    best = climb_to_optimum(winner([fresh, replace(fresh, quantiles=carried, trusted=False)]))
    return replace(best, iterations=incumbent.iterations + best.iterations)


def _is_saturated(at_power: Candidate) -> bool:
    """Whether even ample power would hardly raise the common SINR of these directions."""
    ample = Goal.of(replace(at_power.goal.problem, budget=AMPLE_POWER))
    return at_best_powers(at_power.with_goal(ample)).objective < at_power.objective + _SATURATED


def _least_power(candidate: Candidate) -> Candidate:
    """Step 2. If no power lets these directions meet the targets, they are given ample power."""
    balanced = at_best_powers(candidate)
    if balanced.has_stalled:
        return balanced
    return cheapest([reach_floors(candidate), balanced])
