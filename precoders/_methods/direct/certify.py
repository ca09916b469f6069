"""From the end of a search to a guarantee."""

from collections.abc import Callable

import numpy as np

from precoders._base.errors import InfeasibleError, VerificationError, name_users
from precoders._base.inputs import Reals
from precoders._kernels.goal import POWER
from precoders._methods.problem import Problem, Solution
from precoders._model import cost
from precoders._outage.quantiles import Quantiles, typical
from precoders._outage.verification import ATTEMPTS, Verification

from .goal import Goal

# More power cannot mend a user who is limited by interference. So the search aims above what
# verification will lose, by this many standard errors; and by more if that was not enough.
_CAUTIONS = (2.0, 4.5, 12.0)
# Even without noise, a climb meets its floors only so closely.
_PRECISION = 3e-4
# Verification may ask for this much more power before the search aims higher.
_MUCH_MORE = 1.02
# A codeword's scale is sought this many times, until it is within this of the least.
_SCALINGS, _CLOSE = 6, 0.002

Aim = Callable[[Reals], tuple[Quantiles, Goal]]
"""Carries a search on with these backoffs. Gives its end, and the goal that it then had."""


def certify(
    goal: Goal, held: Quantiles, aim: Aim, last_resort: Callable[[], Quantiles] | None = None
) -> Solution:
    """The verified solution of a search that has come to ``held``."""
    problem = goal.problem
    tabled = bool(goal.rates and goal.rates.thresholds_db is not None)
    cautious = problem.streams > 1 and (goal.has_floors or tabled)
    attempts = ATTEMPTS if cautious and goal.has_floors else 1
    cautious &= bool(problem.budget or held.outage_slope.any() or held.sinr_nepers.min() < 0)
    # Where power buys little SINR, a loss of SINR is dear.
    lead, dear = goal.lead(held.sinr_nepers), problem.streams > 1 and goal.kind == POWER
    loss = cost.accepted_loss(
        typical(held.scale_slope, lead) if dear else 1, problem.settings.effort
    )
    solutions = []
    # One of several attempts is kept for the last resort, so that their risks never add up to more.
    for caution in _CAUTIONS[: max(attempts - 1, 1)]:
        if cautious:
            plan = Verification(problem, held, np.where(np.isinf(lead), lead, 0), loss, attempts)
            doubt = np.sqrt(plan.noise**2 + held.standard_error**2 + _PRECISION**2)
            # With measured samples, the levels have allowed for the confidence bound already.
            bound = plan.deviations * plan.noise * (problem.errors.samples is None)
            held, goal = aim(bound + caution * doubt)
            lead = goal.lead(held.sinr_nepers)
            if goal.kind == POWER and held.sinr_nepers.min() < -_CLOSE:
                break
        solutions.append(
            _verified(problem, held, Verification(problem, held, lead, loss, attempts))
        )
        if _is_enough(goal, solutions[-1]):
            break
    if problem.budget:
        return solutions[-1]
    if served := [each for each in solutions if _worst(each) > 0]:
        return max(served, key=lambda each: _worst(each) / problem.cost(each.w))
    if problem.streams == 1:
        raise faded(np.flatnonzero(~(solutions[0].promises > 0)))
    if last_resort:
        held = last_resort()
        lead = held.sinr_nepers - held.sinr_nepers.min()
        if held.sinr_nepers.min() + 3 * typical(held.standard_error, lead) > 0:
            solution = _verified(problem, held, Verification(problem, held, lead, loss, attempts))
            if _worst(solution) > 0:
                return solution
    users = np.flatnonzero(lead < 0.02)
    raise InfeasibleError(
        f"the search found no beamformer that serves all groups at any power: "
        f"{name_users(users)} conflict",
        users,
        highest=float(np.exp(2 * np.min(held.sinr_nepers - goal.backoff))),
    )


def faded(users: np.ndarray) -> VerificationError:
    return VerificationError(
        f"the outage target could not be verified at any power for {name_users(users)}, whose "
        "signal fades to nothing, or does so on too many of a codeword's elements; allow more "
        "outage, smaller errors or a lower target",
        users,
    )


def _verified(problem: Problem, held: Quantiles, verification: Verification) -> Solution:
    w = held.w
    if problem.budget:
        # Rounding may have left it a hair off.
        w = w * (problem.budget / problem.cost(w)) ** 0.5
        bounds, safety = verification.bounds(w, False)
        return Solution(w=w, sinr=np.maximum(bounds, 0), safety=safety)
    if problem.flat:
        bounds, safety = verification.bounds(w, True)
        return Solution(w=w, noise_rise=bounds, safety=safety)
    # Newton's method on the scale, from the bounds that are expected.
    lost, best = 1.3 * verification.deviations * verification.noise, Solution(w=w, sinr=np.zeros(1))
    step = np.max(2 * (lost - held.sinr_nepers) / held.scale_slope)
    for _ in range(_SCALINGS):
        w = w * np.exp((np.clip(step, -1, 1) + _CLOSE) / 2)
        bounds, safety = verification.bounds(w, False)
        step = np.max(-np.log(np.maximum(bounds, 0.5)) / held.scale_slope)
        if step <= 0 or not _worst(best) > 0:
            best = Solution(w=w, sinr=bounds * (bounds >= 1), safety=safety)
        if -3 * _CLOSE * verification.tolerance_factor < step <= 0:
            break
    return best


def _worst(solution: Solution) -> float:
    """The factor by which the power may fall; 0 or less if no power is enough."""
    worst = float(solution.promises.min())
    return min(worst, 1) if solution.noise_rise is None else worst


def _is_enough(goal: Goal, solution: Solution) -> bool:
    if not goal.problem.budget:
        return _worst(solution) * _MUCH_MORE > 1
    rates = goal.problem.settings.rates
    return not len(rates.short(goal.problem.least_of_group(solution.sinr)))
