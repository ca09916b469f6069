"""The global part of the search: multi-start on the surrogate, then perturbation of the best."""

import numpy as np

from .._inputs import Complexes, Reals
from .._problem import Problem
from .surrogate import Climb, Surrogate

# Temperatures of the soft minimum, as shares of a typical level; starts take the rows in turn. A
# hot start finds the broad basins, which win among many users, but merges narrow ones, which can
# win among few. The rows of a table end alike, because values compare only at one temperature.
_FRESH_MANY = np.array([[1.2, 0.35, 0.1], [0, 0.35, 0.1], [1.2, 0.6, 0.1], [0, 0, 0.1]])
_FRESH_FEW = np.array([[0, 0.1, 0.03], [0.35, 0.1, 0.03], [0, 0, 0.03]])
_FEW_USERS = 32
_PERTURBED = np.array([[0.6, 0.1], [0.3, 0.1], [0, 0.1]])
_COOL, _COLD = np.array([0.01]), np.array([0.002, 0.0005])
# Optima multiply with the users: starts per user, and for few users.
_STARTS_PER_USER, _USUAL_STARTS = 3, 72
# Each start gets dearer with the size, so starts x the root of the size stays below this.
_START_BUDGET, _FEWEST_STARTS = 6000, 8
# The share of the starts spent on each round of perturbation, and of any that is cooled further.
_PERTURBED_SHARE, _PROMISING_SHARE = 0.25, 0.25
# Gains below this share of the temperature end a climb. Under a limit on each antenna, the
# weights creep towards it, and a loose climb would stop short.
_TOLERANCE, _CREEPING_TOLERANCE = 4e-3, 1e-3
_KEPT = 4
# Beamformers that overlap by more than this are one optimum.
_SAME = 0.99


def explore(surrogate: Surrogate, rng: np.random.Generator) -> Climb:
    """A few different local optima of the surrogate, best first."""
    problem, iterations = surrogate.problem, 0
    starts, scale = _starts(problem), typical_level(surrogate)
    tolerance = _CREEPING_TOLERANCE if surrogate.model.form else _TOLERANCE

    def climb(w: Complexes, schedule: Reals, keep: int) -> tuple[Complexes, Reals]:
        nonlocal iterations
        found = surrogate.climb(w, schedule * scale, tolerance)
        iterations += found.iterations
        return _best_distinct(found.w, found.value, keep)

    def generation(w: Complexes, schedules: Reals) -> tuple[Complexes, Reals]:
        schedule = schedules[np.arange(len(w)) % len(schedules)]
        promising, _ = climb(w, schedule, max(_KEPT, int(len(w) * _PROMISING_SHARE)))
        return climb(promising, _COOL, _KEPT)

    def directions(count: int) -> Complexes:
        shape = count, problem.antennas, problem.streams, 2
        return _unit(rng.standard_normal(shape).view(complex)[..., 0])

    few, perturbed = problem.users <= _FEW_USERS, max(int(starts * _PERTURBED_SHARE), 1)
    w, value = generation(directions(starts - perturbed), _FRESH_FEW if few else _FRESH_MANY)
    for _ in range(1 if few else 2):
        parents = w[np.arange(perturbed) % len(w)]
        size = np.linalg.norm(parents, axis=1, keepdims=True)
        new_w, new_value = generation(parents + size * directions(perturbed), _PERTURBED)
        w, value = _best_distinct(np.vstack([w, new_w]), np.append(value, new_value), _KEPT)
    w, value = climb(w, _COLD, _KEPT)
    return Climb(w, value, np.ones(len(w)), iterations)


def typical_level(surrogate: Surrogate) -> float:
    """About the worst user's amplitude at unit cost, which falls slowly as users are added."""
    problem = surrogate.problem
    if surrogate.logarithmic:
        return 0.5
    return 0.5 * (problem.antennas**0.5 if surrogate.model.form else 1) / problem.users**0.25


def _starts(problem: Problem) -> int:
    affordable = _START_BUDGET / (problem.users * problem.antennas) ** 0.5 / problem.streams**1.5
    wanted = min(max(_STARTS_PER_USER * problem.users, _USUAL_STARTS) / problem.streams, affordable)
    return max(int(max(wanted, _FEWEST_STARTS) * problem.settings.effort), 2)


def _best_distinct(w: Complexes, value: Reals, most: int) -> tuple[Complexes, Reals]:
    """The ``most`` best beamformers that are not close to a better one, with their values."""
    order = np.argsort(-value)
    unit = _unit(w[order])
    # BLAS would leave threads spinning.
    overlap = abs(np.einsum("ikg,jkg->ijg", unit.conj(), unit)).min(axis=2)
    best = order[~np.triu(overlap > _SAME, 1).any(axis=0)][:most]
    return w[best], value[best]


def _unit(w: Complexes) -> Complexes:
    """Each stream's beamformer at unit norm."""
    return w / np.maximum(np.linalg.norm(w, axis=1, keepdims=True), 1e-300)
