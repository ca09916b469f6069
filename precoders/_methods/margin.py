"""The simple baseline: the non-robust beamformer, turned up until its true outage is met."""

from dataclasses import replace

import numpy as np

from precoders._base.inputs import Complexes
from precoders._methods.relaxations import non_robust
from precoders._model.draws import Draws, Stream, generator
from precoders._model.impairments import Impairments
from precoders._outage.quantiles import QuantileEstimator
from precoders._outage.verification import require_verifiable

from .direct.certify import certify
from .direct.goal import Goal
from .direct.power_control import balanced
from .direct.select import select
from .highest_target import highest_target
from .problem import Problem, Solution

# Under a budget, only the directions are wanted of the non-robust design.
_ROUGH_DB = 0.1
# Under interference a small loss of SINR costs much power, so powers are set on more draws.
_EFFORT = 8.0


def solve(problem: Problem) -> Solution:
    require_verifiable(problem)
    nominal = _error_free(problem)
    solution = with_directions(problem, nominal.w)
    return replace(solution, iterations=nominal.iterations, stop_reason=nominal.stop_reason)


def with_directions(problem: Problem, w: Complexes) -> Solution:
    """Keep the direction of each stream of ``w``, and give it the least power that is verified."""
    require_verifiable(problem)
    goal = Goal.of(problem)
    estimator = QuantileEstimator(problem, _EFFORT if problem.streams > 1 else 1, thorough=True)
    power = np.sum(abs(w) ** 2, axis=0).reshape(-1, problem.streams).sum(axis=0)
    scale = 1 / (np.sqrt(power) * problem.least_of_group(problem.norms()))
    w = w * np.tile(scale, problem.elements.bands)
    if problem.budget:
        w = w * np.sqrt(problem.budget / problem.cost(w))
    held = estimator(w)
    if not problem.proportional:
        held = balanced(estimator, held, goal.backoff)
    solution = certify(
        goal, held, lambda by: (balanced(estimator, held, by), replace(goal, backoff=by))
    )
    return replace(solution, stop_reason="the given directions, with a power for each stream")


def _error_free(problem: Problem) -> Solution:
    """At the scale that it would have without errors."""
    if not problem.flat:
        return Solution(w=_for_codeword(problem), stop_reason="the best optimum without errors")
    if problem.budget:
        free = replace(problem, budget=None)
        _, nominal = highest_target(non_robust.solve, free, problem.budget, _ROUGH_DB)
        return replace(nominal, w=nominal.w * (problem.budget / problem.cost(nominal.w)) ** 0.5)
    nominal = non_robust.solve(problem)
    scale = nominal.noise_rise.min() ** -0.5 if problem.streams > 1 else 1
    return replace(nominal, w=nominal.w * scale)


def _for_codeword(problem: Problem) -> Complexes:
    """A codeword has no relaxation, so the search of ``direct`` stands in."""
    none, seed = Impairments().model(problem.users, *problem.h.shape[3:]), problem.settings.seed
    ideal = replace(
        problem, errors=none, estimate_std=np.zeros(problem.users), draws=Draws(none, seed)
    )
    search, _ = select(ideal, Goal.of(ideal), generator(seed, Stream.STARTS))
    search.run(6)
    return search.held.w
