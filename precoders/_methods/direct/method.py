"""The method ``direct``: optimise under each user's true outage constraint.

    minimise the power of w    subject to    P(SINR of user u < target[u]) <= outage[u]

Within a budget it maximises the SINRs that meet those constraints, or their rates (``goal.py``).
"""

from dataclasses import replace

import numpy as np

from precoders._base.errors import DesignError, InfeasibleError, name_users
from precoders._base.inputs import Complexes
from precoders._methods.problem import Problem, Solution
from precoders._methods.relaxations import non_robust
from precoders._model.draws import Purpose, generator
from precoders._model.limits import limits
from precoders._outage.quantiles import QuantileEstimator
from precoders._outage.verification import require_verifiable

from .candidate import Candidate
from .goal import Goal
from .grid import search_states
from .near_limit import is_near_limit, search_over_power
from .propose import propose
from .refine import refine, winner
from .trust_region import improve
from .verify import Conflict, attempts, verify

# After a failure, a relaxation of up to this many coefficients is asked whether any design exists.
_LARGEST_DIAGNOSIS = 2**15


def solve(problem: Problem) -> Solution:
    """Search in three stages, of which only the last is needed for the guarantee.

    1. Propose: from many starts, climb a smooth approximation of the users' SINR quantiles.
    2. Refine: correct that approximation on drawn errors, within a trust region.
    3. Verify: bound each user's outage on fresh draws, and scale to meet the bound.
    """
    require_verifiable(problem)
    rng = generator(problem.settings.seed, Purpose.STARTS)
    candidates, optima = propose(Goal.of(problem), rng)

    states = problem.settings.states(problem.antennas)
    if states is None:
        codes = None
        candidate = refine(candidates)
        if is_near_limit(candidate):
            candidate = search_over_power(candidate, rng)
        stop_reason = _stop_reason(candidate)
    else:
        candidate, codes = _on_states(winner(candidates), optima, states, rng)
        stop_reason = "the best setting that the walks over the states visited"

    outcome = verify(problem, attempts(candidate))
    if isinstance(outcome, Conflict):
        raise _refusal(problem, outcome)
    return replace(outcome, states=codes, stop_reason=stop_reason)


def _on_states(
    candidate: Candidate, optima: Complexes, states: Complexes, rng: np.random.Generator
) -> tuple[Candidate, np.ndarray]:
    """Stage 2 for phase shifters: the best setting of ``states`` near the optima, and its codes."""
    assert candidate.surrogate is not None
    goal = candidate.goal
    problem = goal.problem
    estimator = QuantileEstimator(problem)
    quantiles, codes, moves = search_states(
        candidate.surrogate,
        estimator,
        goal,
        estimator(candidate.w),
        np.array([candidate.w, *optima]),
        states / limits(problem.settings, problem.antennas).shape[:, None],
        rng,
    )
    fixed = Candidate(goal, estimator, quantiles, iterations=candidate.iterations + moves)
    return (fixed if problem.proportional else improve(fixed)), codes


def _stop_reason(candidate: Candidate) -> str:
    if candidate.converged:
        return "converged: another correction would gain less than sampling can tell"
    return "stopped: the rounds of correction ran out, or no step that was tried gained"


def _refusal(problem: Problem, conflict: Conflict) -> InfeasibleError:
    """A failed search proves nothing. Where the relaxation can, the message gives its proof."""
    cause = "the search found no beamformer that serves all groups at any power"
    if _is_infeasible_without_errors(problem):
        cause = (
            "the semidefinite relaxation is infeasible even without errors, so no power can serve "
            "all groups"
        )
    message = f"{cause}: {name_users(conflict.users)} conflict"
    return InfeasibleError(message, conflict.users, highest=conflict.highest)


def _is_infeasible_without_errors(problem: Problem) -> bool:
    coefficients = problem.users * problem.streams * problem.antennas**2
    if not problem.is_linear or coefficients > _LARGEST_DIAGNOSIS:
        return False
    try:
        non_robust.solve(problem)
    except InfeasibleError:
        return True
    except (DesignError, ValueError):
        # The solver failed, or is not installed. It was only asked for the wording of an error.
        return False
    return False
