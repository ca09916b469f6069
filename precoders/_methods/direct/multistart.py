"""The global search on a surrogate: climbs from many starts, then basin hopping from the best.

A climb maximises a soft minimum of the users' SINRs s, ``-T log(sum of exp(-s / T))``. A high
temperature T, in nepers, smooths small optima away, and the true minimum returns as T falls to 0.

A codeword's surrogate is slow, since it scores every user on many draws at many elements. Its
search is by successive halving instead: ever fewer beamformers climb ever finer surrogates.
"""

import math

import numpy as np

from precoders._base.arrays import squared_norm
from precoders._base.inputs import Complexes, Reals
from precoders._kernels.distinct import pick_distinct
from precoders._methods.problem import Problem
from precoders._model import cost

from .goal import Goal
from .starts import Starts
from .surrogate import Climb, Surrogate, joined

# A hot start finds the broad basins, which win among many users. It merges the narrow ones, which
# can win among few. So the starts begin at each of these temperatures in turn.
_HOT = np.array([0.05, 0.6, 0.17, 0.0])
# Climbs are first compared at this temperature for each user of a stream, within two bounds.
_COMPARING_PER_USER = 0.002
_COOLEST_COMPARING = 0.016
_HOTTEST_COMPARING = 1.0
# The last temperatures of every climb,
_COLD = np.array([0.005, 0.001])
# and those of a climb that starts near its optimum.
_POLISHING = np.array([0.015, *_COLD])
# Each stage of cooling divides the temperature by this.
_COOLING = 3
# A climb ends when its steps gain less than this share of the temperature,
_TOLERANCE = 4e-3
# or, before the first comparison, less than this many nepers.
_ROUGH_GAIN = 2.5e-4
# A codeword's first surrogate is inexact, so its climbs end hotter, and at a larger gain.
_SKETCH_TEMPERATURE = 0.05
_SKETCH_GAIN = 2e-3
# Its later climbs are slow, and refinement continues them, so their tolerance is looser too.
_CODEWORD_TOLERANCE = 0.01
# If the first optima differ by more than this many nepers, no start is spared.
_WIDE_SPREAD = 0.05
# A hop moves each column of a good beamformer by this share of its norm. Most problems gain nothing
# by hopping. It is for crowds, and for codewords whose users lie far apart in strength.
_HOP = 0.8
# The number of optima that are kept.
_KEPT = 4
# Beamformers whose columns all overlap by more than this are one optimum.
_SAME = 0.99
# Among more users than this, a weak one stands for the stronger ones within an angle of it. The
# angles, in radians, are tried in turn. It is worth doing if it leaves under a third of the users.
_CROWD = 64
_ANGLES = (0.2, 0.06)
_MOST_REPRESENTATIVES = 1 / 3
# That share is first estimated from about this many users, because picking takes quadratic time.
_SAMPLED_USERS = 24


def explore(surrogate: Surrogate, goal: Goal, rng: np.random.Generator) -> Climb:
    """A few different local optima of the surrogate, best first."""
    problem = surrogate.problem
    if not problem.flat:
        return _coarse_to_fine(surrogate, goal, rng)
    if problem.users > _CROWD and problem.proportional and problem.h.shape[2] == 1:
        found = _through_representatives(surrogate, goal, rng)
        if found is not None:
            return found
    return _multi_start(surrogate, goal, rng)


def polish(surrogate: Surrogate, goal: Goal, starts: Complexes) -> Climb:
    """The different optima that ``starts`` lie near, best first."""
    return _best(surrogate.climb(goal, starts, _POLISHING, _TOLERANCE))


def _multi_start(surrogate: Surrogate, goal: Goal, rng: np.random.Generator) -> Climb:
    problem = surrogate.problem
    starts = Starts.of(goal)
    effort = problem.settings.effort
    count, most = cost.start_counts(problem, surrogate.nanoseconds, starts.coupling, effort)

    # A quarter of the starts are left to hopping.
    first = np.concatenate([starts.cheapest(), starts.random(count - count // 4, rng)[1:]])
    found = _generation(surrogate, goal, first)
    if most > count and np.ptp(found.value) > _WIDE_SPREAD:
        found = joined([found, _generation(surrogate, goal, starts.random(most - count, rng))])
        count = most

    found = _best(found)
    hops = count // 4
    for _ in range(cost.hop_generations(problem) if hops else 0):
        parents = found.w[np.arange(hops) % len(found.w)]
        hopped = parents + _HOP * _column_norms(parents) * _unit_columns(starts.random(hops, rng))
        found = _best(joined([found, _generation(surrogate, goal, hopped)]))
    return _best(_climb_on(surrogate, goal, found, _COLD))


def _coarse_to_fine(surrogate: Surrogate, goal: Goal, rng: np.random.Generator) -> Climb:
    """A codeword's optima. Only the first of them has climbed ``surrogate`` itself."""
    problem = surrogate.problem
    effort = problem.settings.effort

    # 1. All starts climb on a few draws at a few elements, which is enough to find the basins.
    sketch = Surrogate.drawn(problem, cost.COARSE_DRAWS, cost.sketch_elements(problem))
    starts = Starts.of(goal)
    count = cost.codeword_starts(starts.coupling, effort)
    first = np.concatenate([starts.cheapest(), starts.random(count - 1, rng)])
    hot = max(_comparing_temperature(problem), _SKETCH_TEMPERATURE)
    found = sketch.climb(goal, first, _first_schedule(count, hot), _SKETCH_GAIN / hot)

    # 2. So few elements rank the basins only roughly. A shortlist cools down at more of them.
    coarse = Surrogate.drawn(problem, cost.COARSE_DRAWS)
    shortlist = _best(found, cost.shortlist_length(effort))
    warm, cold, _ = _POLISHING
    stages = round(math.log(hot / warm, _COOLING))
    cooling = np.geomspace(hot, warm, stages + 1)[1:]
    found = _best(_climb_on(coarse, goal, shortlist, cooling, _CODEWORD_TOLERANCE))

    # 3. The best of those climbs on more draws too.
    best = _climb_on(surrogate, goal, _best(found, 1), np.array([warm, cold]), _CODEWORD_TOLERANCE)
    runners_up = Climb(found.w[1:], found.value[1:], found.multiplier[1:], iterations=0)
    return joined([best, runners_up])


def _generation(surrogate: Surrogate, goal: Goal, starts: Complexes) -> Climb:
    """Climb from all ``starts``, and in a crowd cool the better half again and again."""
    problem = surrogate.problem
    temperature = _comparing_temperature(problem)
    schedule = _first_schedule(len(starts), temperature)
    found = surrogate.climb(goal, starts, schedule, _ROUGH_GAIN / temperature)
    while temperature / _COOLING > 2 * _COLD[0]:
        temperature /= _COOLING
        better_half = _best(found, max(len(found.w) // 2, _KEPT))
        found = _climb_on(surrogate, goal, better_half, np.array([temperature]))
    return found


def _comparing_temperature(problem: Problem) -> float:
    """The more users, the more small optima a cold climb would stop at."""
    users = problem.users / problem.streams
    temperature = _COMPARING_PER_USER * users - _COOLEST_COMPARING
    return min(max(temperature, _COOLEST_COMPARING), _HOTTEST_COMPARING)


def _first_schedule(starts: int, last: float) -> Reals:
    """``[starts, 3]``: temperatures from hot down to ``last``, in which 0 skips a stage."""
    # In a crowd ``last`` is itself hot, and every other start begins well above it.
    first = np.resize(_HOT, starts) + np.resize([2 * last, 0], starts)
    # A long way down is taken in two stages.
    middle = np.where(first > 2 * _COOLING * last, np.sqrt(first * last), 0)
    return np.stack([first, middle, np.full(starts, last)], axis=1)


def _climb_on(
    surrogate: Surrogate,
    goal: Goal,
    found: Climb,
    temperatures: Reals,
    tolerance: float = _TOLERANCE,
) -> Climb:
    """Continue the climbs that ended at ``found``."""
    further = surrogate.climb(goal, found.w, temperatures, tolerance)
    return further._replace(iterations=found.iterations + further.iterations)


def _through_representatives(
    surrogate: Surrogate, goal: Goal, rng: np.random.Generator
) -> Climb | None:
    """Optima that were found for a few of the users, and then climbed for all; None if that fails.

    Neighbouring subcarriers, or users on one bearing, are near copies. Leaving them out saves time.
    """
    problem = surrogate.problem
    for angle in _ANGLES:
        chosen = _representatives(problem, angle)
        if chosen is None:
            return None
        for_some = Surrogate.gaussian(problem[chosen])
        found = _multi_start(for_some, Goal.of(for_some.problem), rng)
        for_all = _climb_on(surrogate, goal, found, _COLD)
        lost = for_some.levels(found.w[0]).min() - surrogate.levels(for_all.w[0]).min()
        if lost < angle / 4:
            return _best(for_all)
    return None


def _representatives(problem: Problem, angle: float) -> np.ndarray | None:
    """Weak users such that every other is a stronger copy of one; None if they would be many."""
    channels = problem.gains.reshape(problem.users, -1)
    norms = np.sqrt(squared_norm(channels))
    directions = channels / norms[:, None]
    overlap = np.cos(angle)

    sampled = directions[:: problem.users // _SAMPLED_USERS + 1]
    copies = np.sum(abs(np.einsum("ik,jk->ij", sampled.conj(), directions)) > overlap, axis=1)
    if np.mean(1 / copies) > _MOST_REPRESENTATIVES:
        return None
    # A user cannot stand for one with another outage target or other errors.
    kinds = np.column_stack([problem.outage, problem.errors.kind])
    most = int(_MOST_REPRESENTATIVES * problem.users)
    chosen = pick_distinct(directions[:, None], norms.argsort(), overlap, most, kinds)
    return chosen if len(chosen) < most else None


def _best(found: Climb, most: int = _KEPT) -> Climb:
    """Up to ``most`` of the best beamformers that are not close to a better one, best first."""
    best = pick_distinct(_unit_columns(found.w).mT, np.argsort(-found.value), _SAME, most)
    return Climb(found.w[best], found.value[best], found.multiplier[best], found.iterations)


def _unit_columns(w: Complexes) -> Complexes:
    return w / (_column_norms(w) + 1e-300)


def _column_norms(w: Complexes) -> Reals:
    """``[beamformers, 1, columns]``."""
    return np.sqrt(squared_norm(w.mT))[:, None]
