"""The true problem: surrogates propose, draws decide and refine, and fresh draws verify."""

from dataclasses import replace

import numpy as np

from precoders._base.errors import DesignError, InfeasibleError
from precoders._base.inputs import Reals
from precoders._kernels.goal import POWER, SUM
from precoders._methods.problem import Problem, Solution
from precoders._methods.relaxations import non_robust
from precoders._model import cost
from precoders._model.draws import Stream, generator
from precoders._model.limits import limits
from precoders._outage.quantiles import QuantileEstimator, Quantiles, typical
from precoders._outage.verification import require_verifiable

from .certify import certify
from .goal import Goal
from .grid import search_states
from .power_control import balanced
from .refine import Refinement
from .select import can_tell, lone_antenna, select
from .steps import onto_steps

# Rounds of refinement, at most.
_ROUNDS = 16
# Under "sum", a group with less than this share of the whole rate gets nothing.
_NOTHING = 1e-3
# Where a decibel of SINR costs this many of power, the question is asked from both ends. Before a
# target is refused, it is asked again at so many times the power.
_NEAR_THE_LIMIT, _FAR_MORE = 2.5, 30
# After a failure, a relaxation of up to this many coefficients is asked whether any design exists.
_LARGEST_DIAGNOSIS = 2**15


def solve(problem: Problem) -> Solution:
    require_verifiable(problem)
    rng = generator(problem.settings.seed, Stream.STARTS)
    search, optima = select(problem, Goal.of(problem), rng)
    if (states := problem.settings.states(problem.antennas)) is not None:
        states = states / limits(problem.settings, problem.antennas).shape[:, None]
        search, optima = search.on(QuantileEstimator(problem)), np.array([search.held.w, *optima])
        held, codes, moves = search_states(
            search.surrogate, search.estimator, search.goal, search.held, optima, states, rng
        )
        if not problem.proportional:
            held = balanced(search.estimator, held, search.goal.backoff)
        solution = certify(search.goal, held, lambda _: (held, search.goal))
        reason = "the best setting that the walks over the states visited"
        return replace(
            solution, states=codes, iterations=search.iterations + moves, stop_reason=reason
        )

    search = _refined(search)
    goal = search.goal

    def aim(backoff: Reals) -> tuple[Quantiles, Goal]:
        search.caution = min(search.caution, _first_caution(problem))
        search.run(_ROUNDS, replace(goal, backoff=backoff))
        if goal.rates and goal.rates.thresholds_db is not None:
            onto_steps(search)
        return search.held, search.goal

    def best_sinr(factor: float) -> Quantiles:
        """At so many times the present power. That goal has no floors, at which a search stalls."""
        power = min(factor * float(problem.cost(search.held.w)), _FAR_MORE**2 * problem.streams)
        other_end = replace(problem, budget=power)
        return _refined(select(other_end, Goal.of(other_end), rng)[0]).held

    if goal.kind == POWER and search.worth > _NEAR_THE_LIMIT and not search.trusted:
        rival = replace(search, held=search.estimator(best_sinr(1).w), caution=1.0)
        search = max(search, rival, key=lambda each: each.merit)
    try:
        solution = certify(goal, search.held, aim, lambda: best_sinr(_FAR_MORE))
    except InfeasibleError as error:
        raise _diagnosed(problem, error) from None
    reason = (
        "converged: another correction would gain less than sampling can tell"
        if search.converged
        else "the limit of correction rounds was reached"
    )
    return replace(solution, iterations=search.iterations, stop_reason=reason)


def _refined(search: Refinement) -> Refinement:
    problem, goal = search.goal.problem, search.goal
    # Rough draws have decided so far. Their noise tells how many are worth having.
    held = search.held
    noise = np.maximum(held.outage_slope, held.tail_slope) * held.outage_error
    noise = (
        typical(noise, goal.lead(held.sinr_nepers)) * search.estimator.effort**0.5 * search.worth
    )
    noise *= 2 if goal.has_floors and problem.streams > 1 else 1
    effort = cost.effort_needed(noise, problem.settings.effort)
    # Too few weighted draws would miss the lesser causes of a rare outage.
    if (effort := max(effort, search.estimator.is_rare)) >= 3 * search.estimator.effort:
        # A power of two, so that the channels of a batch share their draws.
        effort = 2 ** (np.log2(effort + 0.25) // 1)
        search = search.on(QuantileEstimator(problem, effort, thorough=True))
    search.caution = _first_caution(problem)
    _silence(search)
    search.run(_ROUNDS)
    if _silence(search):
        search.run(_ROUNDS)
    if problem.settings.phase_only:  # Single precision has left the amplitudes a hair apart.
        w = search.held.w
        search.held = replace(search.held, w=np.sign(w) * abs(w).mean())
    elif problem.proportional:
        w, bar = lone_antenna(problem), search.merit - 2 * search.noise
        if np.linalg.norm(problem.gains.sum(axis=2) @ w, axis=1).min() > np.exp(bar):
            alone = search.estimator(w)
            search.held = alone if alone.sinr_nepers.min() > bar else search.held
    return search


def _first_caution(problem: Problem) -> float:
    """A search must not stray far on samples that are too few to guide it."""
    return 1 if can_tell(problem) else 1e3


def _silence(search: Refinement) -> bool:
    """Switch off the groups whose power is dwindling away, and say whether there were any."""
    goal, held = search.goal, search.held
    if goal.kind != SUM or goal.rates is None:
        return False
    rates = goal.rates.weights * np.logaddexp(0, 2 * goal.held(held.sinr_nepers)) * goal.served
    served = (rates > _NOTHING * rates.sum()) | (goal.rates.least > 0) & goal.served
    if np.array_equal(served, goal.served):
        return False
    search.held = search.estimator(held.w * np.tile(served, goal.problem.elements.bands))
    search.run(0, replace(goal, served=served))
    return True


def _diagnosed(problem: Problem, error: InfeasibleError) -> InfeasibleError:
    """The search's failure proves nothing. Where the relaxation can, say so in its place."""
    if problem.flat and problem.users * problem.streams * problem.antennas**2 <= _LARGEST_DIAGNOSIS:
        try:
            non_robust.solve(problem)
        except InfeasibleError:
            error.args = (
                "the semidefinite relaxation is infeasible even without errors, so no power can "
                f"serve all groups:{str(error).partition(':')[2]}",
            )
        except DesignError:
            pass
    return error
