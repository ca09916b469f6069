"""Given directions at verified powers, and the baseline ``margin`` that is built on them.

``margin`` takes the beamformer that ignores the errors, and raises the power of each stream until
the true outage targets are met.
"""

from dataclasses import replace

import numpy as np

from precoders._base.arrays import squared_norm
from precoders._base.errors import InfeasibleError, name_users
from precoders._base.inputs import Complexes
from precoders._methods.relaxations import non_robust
from precoders._model.draws import Draws, Purpose, generator
from precoders._model.impairments import Impairments
from precoders._outage.quantiles import QuantileEstimator
from precoders._outage.verification import require_verifiable

from .direct.candidate import Candidate
from .direct.goal import Goal
from .direct.power_control import scale_streams
from .direct.propose import propose
from .direct.refine import climb_to_optimum, winner
from .direct.trust_region import improve
from .direct.verify import Conflict, attempts, verify
from .highest_target import highest_target
from .problem import Problem, Solution

# Under a budget only the directions of the non-robust design are wanted, so a rough SINR will do.
_ROUGH_DB = 0.1
# Under interference a small loss of SINR costs much power, so powers are set on more draws.
_EFFORT_WITH_INTERFERENCE = 8.0
# Without errors a surrogate is nearly exact, and needs few corrections.
_ERROR_FREE_ROUNDS = 6


def solve(problem: Problem) -> Solution:
    """The directions that are best without errors, at verified powers."""
    require_verifiable(problem)
    nominal = _error_free(problem)
    solution = with_directions(problem, nominal.w)
    return replace(solution, iterations=nominal.iterations, stop_reason=nominal.stop_reason)


def with_directions(problem: Problem, w: Complexes) -> Solution:
    """Keep each stream's direction, and give it the least verified power, or the best in a budget.

    Args:
        w: ``[antennas, columns]``. Each stream may have any scale. The ratios between the
            sub-bands of one stream belong to its direction, and are kept.

    Raises:
        InfeasibleError: If no powers serve all groups. Under a goal for the rates, a stream of
            zeros is no error, and its group gets nothing.
    """
    require_verifiable(problem)
    w = _unit_streams(problem, w)
    goal = _goal_for(problem, w)
    w = _at_first_powers(goal, w)
    effort = _EFFORT_WITH_INTERFERENCE if problem.streams > 1 else 1
    estimator = QuantileEstimator(problem, effort, thorough=True)
    candidate = Candidate(goal, estimator, estimator(w))
    if not problem.proportional:
        candidate = climb_to_optimum(candidate)
    outcome = verify(problem, attempts(candidate))
    if isinstance(outcome, Conflict):
        raise InfeasibleError(
            "no powers let beams in these directions serve all groups: "
            f"{name_users(outcome.users)} conflict",
            outcome.users,
            highest=outcome.highest,
        )
    return replace(outcome, stop_reason="the given directions, with a power for each stream")


def _unit_streams(problem: Problem, w: Complexes) -> Complexes:
    """``w`` with each stream at unit power, or at none."""
    streams = w.reshape(-1, problem.streams)
    # Dividing by the largest entry first keeps the squares within range at any scale.
    largest = abs(streams).max(axis=0)
    streams = streams / np.where(largest > 0, largest, 1)
    streams = streams / np.sqrt(np.maximum(squared_norm(streams.T), 1))
    return streams.reshape(w.shape)


def _goal_for(problem: Problem, w: Complexes) -> Goal:
    """The problem's goal, for the groups that ``w`` gives a beam."""
    goal = Goal.of(problem)
    served = goal.served & w.reshape(-1, problem.streams).any(axis=0)
    left_out = np.flatnonzero(~served[problem.group])
    if len(left_out) and not (goal.rates and served.any()):
        raise InfeasibleError(
            f"the beam for {name_users(left_out)} is all zero: no power arrives", left_out
        )
    return replace(goal, served=served)


def _at_first_powers(goal: Goal, w: Complexes) -> Complexes:
    """Streams of unit power, at the powers from which power control starts."""
    problem = goal.problem
    if goal.rates:
        powers = np.where(goal.served, 1.0, 0.0)
    else:
        # A matched filter to each group's weakest user would need this much. No beam needs less.
        powers = problem.least_of_group(problem.norms()) ** -2
    w = scale_streams(problem, w, powers)
    return w * np.sqrt(problem.budget / problem.cost(w)) if problem.budget else w


def _error_free(problem: Problem) -> Solution:
    """The best beamformer if there were no errors, at any scale."""
    if not problem.is_linear:
        return Solution(w=_by_search(problem), stop_reason="the best optimum without errors")
    if problem.budget:
        at_targets = replace(problem, budget=None)
        _, solution = highest_target(non_robust.solve, at_targets, problem.budget, _ROUGH_DB)
        return solution
    return non_robust.solve(problem)


def _by_search(problem: Problem) -> Complexes:
    """Codewords and LMMSE receivers have no relaxation, so ``direct``'s search stands in."""
    seed = problem.settings.seed
    paths, antennas = problem.h.shape[-2:]
    no_errors = Impairments().model(problem.users, paths, antennas)
    ideal = replace(
        problem,
        errors=no_errors,
        estimate_std=np.zeros(problem.users),
        draws=Draws(no_errors, seed),
    )
    candidates, _ = propose(Goal.of(ideal), generator(seed, Purpose.STARTS))
    return improve(winner(candidates), _ERROR_FREE_ROUNDS).w
