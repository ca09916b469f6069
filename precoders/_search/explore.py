"""The global part of the search: multi-start on the surrogate, then perturbation of the best."""

from typing import NamedTuple

import numpy as np

from .._compiled.compute import squared_norm
from .._inputs import Complexes, Reals
from .._problem import Problem
from .climb_kernels import pick_unlike
from .surrogate import Climb, Surrogate


class Schedule(NamedTuple):
    """Temperatures of the soft minimum, as shares of a typical level; starts take rows in turn.

    A hot start finds the broad basins, which win among many users, but merges narrow ones, which
    can win among few. A table's rows end alike, because values compare only at one temperature.

    Attributes:
        users: The most per stream for which this schedule is used.
        cooling: What follows, each with the share of the starts that go on to it.
        rounds: Of perturbation.
        rough: Down to this temperature, the faster model is good enough.
    """

    users: float
    fresh: list[list[float]]
    perturbed: list[list[float]]
    cooling: list[tuple[float, float]]
    rounds: int
    rough: float = np.inf


_SCHEDULES = (
    Schedule(
        users=32,
        fresh=[[0, 0.1, 0.03], [1.2, 0.2, 0.03], [0.35, 0.1, 0.03], [0, 0, 0.03]],
        perturbed=[[0.6, 0.1, 0.03], [0.3, 0.1, 0.03], [0, 0.1, 0.03]],
        cooling=[],
        rounds=1,
    ),
    Schedule(
        users=160,
        fresh=[[2.5, 0.6, 0.1], [0, 0.35, 0.1], [1.2, 0.35, 0.1], [0, 0, 0.1]],
        perturbed=[[0, 0.6, 0.1], [0, 0.3, 0.1], [1.2, 0.35, 0.1], [0, 0, 0.1]],
        cooling=[(0.02, 0.25)],
        rounds=2,
    ),
    Schedule(
        users=np.inf,
        fresh=[[0, 2], [4, 2]],
        perturbed=[[1.2]],
        cooling=[(0.7, 0.5), (0.3, 0.3), (0.1, 0.15), (0.03, 0.08)],
        rounds=6,
        rough=0.3,
    ),
)
_COLD = np.array([0.01, 0.002, 0.0005])
# Optima multiply with the users, up to a point: starts per user, the fewest and the most.
_STARTS_PER_USER, _USUAL_STARTS, _MOST_STARTS = 3, 48, 360
# Each start gets dearer with the size, so starts x entries stays below this, down to so few.
_START_BUDGET, _FEWEST_STARTS = 1e7, 8
# A round of perturbation has this share of the starts, and moves one of the best by this much of
# its length.
_PERTURBED_SHARE, _PERTURBATION = 0.25, 0.8
# Gains below this share of the temperature end a climb. It is tighter where progress is slow: on
# the flat landscape of a high temperature, and as weights creep towards each antenna's limit.
_TOLERANCE, _SLOW_TOLERANCE, _HOT = 4e-3, 7e-4, 1.0
_KEPT = 4
# Beamformers that overlap by more than this are one optimum.
_SAME = 0.99

# Among more users than this, one stands for the stronger ones within these angles (in radians).
_CROWD, _ALIKE = 64, (0.2, 0.06)
# Those chosen are still close together, and so make fewer optima: their share of the starts.
_ALIKE_STARTS = 0.5
# Choosing must leave at most this share of the users and cost at most this share of the amplitude.
_WORTHWHILE, _HARMLESS = 1 / 3, 0.05
# The share is first estimated from this many users, because picking takes quadratic time.
_TRIAL_USERS = 24


def explore(surrogate: Surrogate, rng: np.random.Generator) -> Climb:
    """A few different local optima of the surrogate, best first.

    Neighbouring subcarriers, or users on one bearing, need not all take part until the end.
    """
    problem, iterations = surrogate.problem, 0
    for angle in _ALIKE if problem.users > _CROWD else ():
        if (chosen := _representatives(problem, angle)) is None:
            break
        some = surrogate.of_users(chosen)
        found = _multi_start(some, rng, _ALIKE_STARTS)
        whole = surrogate.climb(found.w, _COLD * typical_level(some), _TOLERANCE)
        iterations += found.iterations + whole.iterations
        loss = found.value[0] - whole.value.max()
        if loss < _HARMLESS * (1 if surrogate.logarithmic else found.value[0]):
            return _best_distinct(whole, _KEPT)._replace(iterations=iterations)
    found = _multi_start(surrogate, rng)
    return found._replace(iterations=iterations + found.iterations)


def typical_level(surrogate: Surrogate) -> float:
    """About the worst user's amplitude at unit cost, which falls slowly as users are added."""
    problem = surrogate.problem
    if surrogate.logarithmic:
        return 0.5
    return 0.5 * (problem.antennas**0.5 if surrogate.model.form else 1) / problem.users**0.25


def _multi_start(surrogate: Surrogate, rng: np.random.Generator, share: float = 1.0) -> Climb:
    problem, iterations = surrogate.problem, 0
    starts, scale = _starts(problem, share), typical_level(surrogate)
    schedule = next(each for each in _SCHEDULES if problem.users <= each.users * problem.streams)
    rough = surrogate if surrogate.logarithmic or schedule.rough == np.inf else surrogate.faster()

    def climb(w: Complexes, temperatures: Reals) -> Climb:
        nonlocal iterations
        last = temperatures.flat[-1]
        tolerance = _SLOW_TOLERANCE if last > _HOT or surrogate.model.form else _TOLERANCE
        model = rough if last >= schedule.rough else surrogate
        found = model.climb(w, temperatures * scale, tolerance)
        iterations += found.iterations
        return found

    def generation(w: Complexes, table: list[list[float]]) -> Climb:
        found = climb(w, np.array(table, float)[np.arange(len(w)) % len(table)])
        for temperature, share in schedule.cooling:
            promising = _best_distinct(found, max(int(share * len(w)), _KEPT))
            found = climb(promising.w, np.array([temperature]))
        return found

    def directions(count: int) -> Complexes:
        shape = count, problem.antennas, problem.streams, 2
        return _unit(rng.standard_normal(shape).view(complex)[..., 0])

    perturbed = max(int(starts * _PERTURBED_SHARE), 1)
    best = generation(directions(starts - perturbed), schedule.fresh)
    for _ in range(schedule.rounds):
        best = _best_distinct(best, max(_KEPT, schedule.rounds))
        parents = best.w[np.arange(perturbed) % len(best.w)]
        moves = _PERTURBATION * _sizes(parents) * directions(perturbed)
        new = generation(parents + moves, schedule.perturbed)
        w, value = np.concatenate([best.w, new.w]), np.append(best.value, new.value)
        best = Climb(w, value, np.append(best.gain, new.gain), 0)
    found = climb(_best_distinct(best, _KEPT + schedule.rounds).w, _COLD)
    return _best_distinct(found, _KEPT)._replace(iterations=iterations)


def _starts(problem: Problem, share: float) -> int:
    wanted = share * _STARTS_PER_USER * problem.users / problem.streams
    wanted = min(max(wanted, _USUAL_STARTS), _MOST_STARTS)
    # Each stream is a further signal for every user, and slows the climb as well.
    affordable = _START_BUDGET / problem.gains.size / problem.streams**3
    return max(int(max(min(wanted, affordable), _FEWEST_STARTS) * problem.settings.effort), 2)


def _representatives(problem: Problem, angle: float) -> np.ndarray | None:
    """Weak users such that every other is a stronger copy of one; None if they would be many."""
    rows = problem.gains.reshape(problem.users, -1)
    norms = np.sqrt(squared_norm(rows))
    unit, overlap = rows / norms[:, None], np.cos(angle)
    trial = unit[:: problem.users // _TRIAL_USERS + 1].conj()
    copies = (abs(np.einsum("ik,jk->ij", trial, unit)) > overlap).sum(axis=1)
    if np.mean(1 / copies) > _WORTHWHILE:
        return None
    needs = np.array([problem.group, problem.outage, problem.errors.scale]).T.copy()
    chosen = np.empty(int(_WORTHWHILE * problem.users), np.intp)
    count = pick_unlike(
        np.ascontiguousarray(unit[:, None]), needs, norms.argsort(), overlap, chosen
    )
    return chosen[:count] if count < len(chosen) else None


def _best_distinct(found: Climb, most: int) -> Climb:
    """The ``most`` best beamformers that are not close to a better one."""
    best, order = np.empty(most, np.intp), (-found.value).argsort()
    unit, needs = np.ascontiguousarray(_unit(found.w).mT), np.empty((len(order), 0))
    best = best[: pick_unlike(unit, needs, order, _SAME, best)]
    return Climb(found.w[best], found.value[best], found.gain[best], found.iterations)


def _unit(w: Complexes) -> Complexes:
    """Each stream's beamformer at unit norm."""
    return w / (_sizes(w) + 1e-300)


def _sizes(w: Complexes) -> Reals:
    return np.sqrt(squared_norm(w.mT))[:, None]
