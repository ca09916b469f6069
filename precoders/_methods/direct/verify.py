"""Stage 3: bound each user's SINR on fresh draws, and scale the beamformer to meet the bound.

A bound lies a little below the true SINR. For one stream, a little more power makes up for that.
More power cannot help a user who is limited by interference, so with several streams the search
first *backs off*: it aims above the targets by what the bound is expected to lose, and by some
standard errors. If verification fails all the same, the next attempt aims higher.

**The risk.** A design is unsafe only if some bound on some attempt is wrong. ``attempts`` is given
no result of verification, so every attempt is a fixed beamformer as far as the fresh draws are
concerned. ``Verification`` gives each user of each attempt an equal part of the risk, and by the
union bound the parts add up to no more than the whole, whichever attempt is kept in the end.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from precoders._base.inputs import Reals
from precoders._kernels.goal import POWER
from precoders._methods.problem import Problem, Solution
from precoders._model import cost
from precoders._outage.quantiles import WINDOW, Quantiles, typical
from precoders._outage.verification import MOST_ATTEMPTS, Verification, faded

from .candidate import Candidate, as_estimated
from .goal import Goal
from .power_control import power_factor
from .refine import at_best_powers, reach_floors
from .steps import onto_steps

# How far each attempt aims above the expected bound: so many standard errors, or if it is more, a
# share of the SINRs that the search averages to estimate a quantile. Discrete errors, such as
# failures, can put a step among those, and the true quantile may then lie anywhere in their span.
_BACKOFFS = ((2.0, 0.0), (4.5, 0.1), (8.0, 0.35), (12.0, 1.0))
# Even without sampling noise, a climb meets its floors only to within this many nepers.
_CLIMB_PRECISION = 3e-4
# An attempt is final if verification asks for no more than this factor on its power.
_TOLERATED_POWER = 1.02
# An attempt that lies this many standard errors below its targets is not worth verifying.
_HOPELESS = 3
# The users within this many nepers of the worst are named as those in conflict.
_IN_CONFLICT = 0.02
# An offer of lower targets is confirmed by a design, so it backs off by no more nepers than this.
_MOST_OFFER_BACKOFF = 0.05
# A codeword's least power is sought in this many tries, to within this much in its logarithm.
_MOST_SCALINGS = 6
_SCALE_TOLERANCE = 0.006
# The first try allows for this many times the expected loss of the bounds, so that it passes.
_FIRST_ALLOWANCE = 1.3


@dataclass(frozen=True)
class Conflict:
    """No attempt served all groups at any power.

    Attributes:
        users: Those whose SINRs could not all be raised.
        highest: The factor on all targets that the search thinks it can reach.
    """

    users: np.ndarray
    highest: float


def attempts(candidate: Candidate) -> Iterator[Candidate]:
    """The candidate as it is to be verified, with ever more back-off. Each is made on demand."""
    if not _needs_backoff(candidate):
        yield candidate
        return
    for attempt in range(len(_BACKOFFS)):
        goal = candidate.goal.with_backoff(backoff(candidate, attempt))
        candidate = reach_floors(candidate.with_goal(goal))
        if goal.kind == POWER and candidate.has_stalled:
            # No power reaches this back-off. The last chance is the highest common SINR, which is
            # what power control gives for a back-off that is the same for all and out of reach.
            common = np.full_like(goal.backoff, goal.backoff.max())
            yield at_best_powers(candidate.with_goal(goal.with_backoff(common)))
            return
        yield onto_steps(candidate) if goal.has_table else candidate


def backoff(candidate: Candidate, attempt: int = 0) -> Reals:
    """``[users]``: the nepers above its target at which each is likely to pass verification."""
    goal = candidate.goal
    problem = goal.problem
    # Any user may be among the worst once the candidate has been improved.
    lead = np.where(goal.served[problem.group], 0, np.inf)
    verification = _verification(problem, candidate, lead)
    variance = verification.standard_error**2 + candidate.quantiles.standard_error**2
    standard_error = np.sqrt(variance + _CLIMB_PRECISION**2)
    span = 2 * WINDOW * candidate.quantiles.outage_slope
    standard_errors, share_of_span = _BACKOFFS[attempt]
    allowance = np.maximum(standard_errors * standard_error, share_of_span * span)
    if problem.errors.samples is not None:
        # On measured samples, the estimator has allowed for the bound's loss already.
        return allowance
    return verification.expected_loss + allowance


def verify(problem: Problem, candidates: Iterable[Candidate]) -> Solution | Conflict:
    """The best solution among the attempts that ``candidates`` yields, with its guarantee.

    Raises:
        VerificationError: If there is one stream, and no power is enough for some user.
    """
    # The risk is divided among this many attempts, so no more may be looked at.
    candidates = islice(candidates, _attempts_allowed(problem))
    if problem.budget:
        return _within_budget(problem, candidates)
    return _at_targets(problem, candidates)


def _within_budget(problem: Problem, candidates: Iterable[Candidate]) -> Solution:
    """The first attempt whose bounds meet the floors on the rates, or else the last."""
    assert problem.budget is not None
    for candidate in candidates:
        # Rounding may have left the power a hair off the budget.
        w = candidate.w * np.sqrt(problem.budget / problem.cost(candidate.w))
        lead = candidate.goal.lead(candidate.quantiles.sinr_nepers)
        sinr, safety = _verification(problem, candidate, lead).sinr_bounds(w)
        sinr = np.maximum(sinr, 0)
        if not len(problem.settings.rates.short(problem.least_of_group(sinr))):
            break
    return Solution(w=w, sinr=sinr, safety=safety, iterations=candidate.iterations)


def _at_targets(problem: Problem, candidates: Iterable[Candidate]) -> Solution | Conflict:
    """The attempt that needs the least power to pass."""
    best = None
    least_power = np.inf
    for candidate in candidates:
        quantiles = candidate.quantiles
        lead = candidate.goal.lead(quantiles.sinr_nepers)
        hope = quantiles.sinr_nepers.min() + _HOPELESS * candidate.standard_error
        if problem.streams > 1 and hope < -_CLIMB_PRECISION:
            break
        solution = _solution(problem, quantiles, _verification(problem, candidate, lead))
        if problem.streams == 1 and not solution.promises.min() > 0:
            raise faded(np.flatnonzero(~(solution.promises > 0)))
        power = _power_needed(problem, solution)
        if power < least_power:
            best = solution
            least_power = power
        if power < _TOLERATED_POWER * problem.cost(candidate.w):
            break
    if best is not None:
        return replace(best, iterations=candidate.iterations)
    allowance = np.minimum(backoff(candidate), _MOST_OFFER_BACKOFF)
    highest = np.exp(2 * np.min(quantiles.sinr_nepers - allowance))
    return Conflict(np.flatnonzero(lead < _IN_CONFLICT), float(highest))


def _solution(problem: Problem, quantiles: Quantiles, verification: Verification) -> Solution:
    """A solution for the targets. A user whom no power can serve is promised 0 or less."""
    if not problem.is_linear:
        return _least_verified_scale(problem, quantiles, verification)
    # The tolerable noise is proportional to the power, so one set of bounds serves every scale.
    noise_rise, safety = verification.noise_rise_bounds(quantiles.w)
    return Solution(w=quantiles.w, noise_rise=noise_rise, safety=safety)


def _least_verified_scale(
    problem: Problem, quantiles: Quantiles, verification: Verification
) -> Solution:
    """The least multiple of ``w`` whose bounds reach the targets, by a safeguarded Newton method.

    For a codeword, or a receiver that cancels interference, the tolerable noise cannot be read off
    one draw's powers. So each scale needs its own bounds. ``Verification.sinr_bounds`` explains why
    that adds no risk.
    """
    slope = as_estimated(quantiles).scale_slope
    tolerance = _SCALE_TOLERANCE * verification.tolerance_factor
    expected = quantiles.sinr_nepers - _FIRST_ALLOWANCE * verification.expected_loss
    step = _log_power_step(np.exp(2 * expected), slope)
    best = None
    log_power = 0.0
    failed = -np.inf
    passed = np.inf
    for _ in range(_MOST_SCALINGS):
        # Aiming a little past the root lands on the side that passes.
        log_power += step + _SCALE_TOLERANCE / 3
        if not failed < log_power < passed:
            log_power = (failed + passed) / 2
        w = quantiles.w * np.exp(log_power / 2)
        sinr, safety = verification.sinr_bounds(w)
        solution = Solution(w=w, sinr=np.where(sinr >= 1, sinr, 0), safety=safety)
        step = _log_power_step(sinr, slope)
        if sinr.min() < 1:
            if problem.streams > 1 and np.isinf(power_factor(sinr, slope)).any():
                break  # Interference keeps some user below its target at any power.
            failed = log_power
            continue
        best = solution
        passed = log_power
        if min(-step, passed - failed) < tolerance:
            break
    return best or solution


def _log_power_step(sinr: Reals, scale_slope: Reals) -> float:
    """The change in log(power) that brings the neediest user to its target, within +-1."""
    return float(np.clip(np.log(power_factor(sinr, scale_slope).max()), -1, 1))


def _power_needed(problem: Problem, solution: Solution) -> float:
    """The power at which ``solution`` serves every user; infinite if none does."""
    if not solution.promises.min() > 0:
        return np.inf
    power = float(problem.cost(solution.w))
    return power if solution.noise_rise is None else power / solution.noise_rise.min()


def _needs_backoff(candidate: Candidate) -> bool:
    """Whether an SINR that verification finds a little too low would cost much."""
    goal = candidate.goal
    if goal.problem.streams == 1:
        return False
    if goal.kind == POWER:
        # Without errors a bound is exact, so a candidate that meets the targets passes.
        return bool(candidate.quantiles.outage_slope.any() or candidate.shortfall > 0)
    return goal.has_floors or goal.has_table


def _attempts_allowed(problem: Problem) -> int:
    """Only an attempt with several streams and with floors can fail in a way that another mends."""
    return MOST_ATTEMPTS if problem.streams > 1 and Goal.of(problem).has_floors else 1


def _verification(problem: Problem, candidate: Candidate, lead: Reals) -> Verification:
    quantiles = candidate.quantiles
    scale_slope = 1.0
    if problem.streams > 1 and not problem.budget:
        slopes = as_estimated(quantiles).scale_slope
        scale_slope = typical(slopes, candidate.goal.lead(quantiles.sinr_nepers))
    loss = cost.accepted_loss(scale_slope, problem.settings.effort)
    return Verification(problem, quantiles, lead, loss, _attempts_allowed(problem))
