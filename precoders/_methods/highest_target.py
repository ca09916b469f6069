"""The highest SINR that several groups can share, sought by designing for target after target.

Multiply all targets by a factor f, and scale the beams to the budget. The noise of the worst user
could then rise by

    y = signal / f - interference

in units of the noise, and the budget is enough if y >= 1. The best beams change slowly with f, so y
is nearly a straight line in x = 1 / f, and the secant method finds its root in a few solves.
Bisection stands in where the secant points outside what is known.
"""

from collections.abc import Callable
from itertools import accumulate

import numpy as np

from precoders._base.errors import DesignError, InfeasibleError, RoundingError, SolverError
from precoders._base.inputs import Reals

from .problem import Problem, Solution

Solve = Callable[[Problem], Solution]

# These mean that the target was too high for the method.
_FAILURES = (InfeasibleError, RoundingError, SolverError)
_MOST_SOLVES = 12
# Until some target has been met, each failure lowers the next try by one of these in turn.
_RETREATS_DB = (6.0, 12.0, 24.0)
# Solvers slow down near the limit, so it is approached in steps of at most this.
_LONGEST_STEP_DB = 10.0
# For an offer, "any power" is this many times what the groups would need without interference,
_AMPLE_POWER = 1000.0
# and the SINR is sought to within this.
_ROUGH_DB = 0.5
# An offer that fails is lowered further by each of these tenths of a decibel in turn.
_CONCESSIONS = (0, 1, 2, 5, 10, 30, 60, 120)
_NO_OFFER = "Lower SINR targets did not help"


def highest_target(
    solve: Solve,
    problem: Problem,
    budget: float,
    tolerance_db: float = 0.01,
    failed_db: float = np.inf,
) -> tuple[float, Solution]:
    """The largest factor on all targets that costs at most ``budget``, and its solution.

    Args:
        solve: A method whose solutions promise a ``noise_rise``.
        failed_db: A factor that is known to fail.
    """
    best = None
    met_db = -np.inf
    last_point = None
    retreats = iter(_RETREATS_DB)
    trial_db = _first_trial_db(problem, budget, failed_db)
    for _ in range(_MOST_SOLVES):
        x = 10 ** (-trial_db / 10)
        retargeted = problem.retargeted(1 / x)
        try:
            solution = solve(retargeted)
        except _FAILURES:
            failed_db = trial_db
            retreat_db = next(retreats, None) if best is None else 0.0
            if retreat_db is None:
                raise
            root_db = failed_db - retreat_db
        else:
            to_budget = budget / float(problem.cost(solution.w))
            y = to_budget * solution.noise_rise.min()
            if y >= 1:
                best = solution
                met_db = trial_db
            else:
                failed_db = trial_db
            if last_point is None:
                slope = to_budget * _weakest_signal(retargeted, solution) / x
            else:
                last_x, last_y = last_point
                slope = (y - last_y) / (x - last_x)
            last_point = (x, y)
            root_db = _root_db(x, y, slope)
        if met_db <= min(root_db, failed_db) < met_db + tolerance_db:
            break
        trial_db = _next_trial_db(met_db, root_db, failed_db, tolerance_db)
    if best is None:
        raise InfeasibleError("no SINR was found that the budget can guarantee; use 'direct'")
    return 10 ** (met_db / 10), best


def offer(
    error: DesignError, solve: Solve, problem: Problem, design_for: Callable[[Reals], object]
) -> str:
    """A sentence that offers lower targets, after ``error`` has refused those of ``problem``.

    Args:
        design_for: Designs for each user's target in dB, as the caller would. Only targets for
            which it has succeeded are offered.
    """
    factor = getattr(error, "_highest", 0)
    if not factor:
        try:
            budget = _AMPLE_POWER * problem.streams
            factor, _ = highest_target(solve, problem, budget, _ROUGH_DB, failed_db=0)
        except _FAILURES:
            return _NO_OFFER

    # One common target is offered as a round SINR, and unequal ones as a round reduction.
    asked_db = problem.settings.snr_db
    is_common = np.ptp(asked_db) == 0
    origin_db = asked_db.max() if is_common else 0
    highest_tenths = np.floor(10 * (origin_db + min(_db(factor), -0.01)))
    for conceded in accumulate(_CONCESSIONS):
        offered_db = (highest_tenths - conceded) / 10
        try:
            design_for(asked_db - origin_db + offered_db)
        except _FAILURES:
            continue
        if is_common:
            return f"With enough power, this method reaches an SINR of about {offered_db:.1f} dB"
        return f"With enough power, this method reaches targets about {-offered_db:.1f} dB lower"
    return _NO_OFFER


def _first_trial_db(problem: Problem, budget: float, failed_db: float) -> float:
    """A factor at which interference is mild: half of what noise allows, and no SINR above 0 dB."""
    noise_limited_db = min(_db(budget / problem.streams), failed_db)
    return min(noise_limited_db - 3, -_db(problem.target.max()))


def _root_db(x: float, y: float, slope: float) -> float:
    """The factor at which the line through (x, y) reaches y = 1; infinite if it never does."""
    if slope <= 0:
        return np.inf
    root = x + (1 - y) / slope
    return -_db(root) if root > 0 else np.inf


def _next_trial_db(met_db: float, root_db: float, failed_db: float, tolerance_db: float) -> float:
    """A little below the estimated root, so that the trial succeeds and ends the search."""
    if met_db == -np.inf:
        return min(root_db, failed_db) - tolerance_db / 2
    if met_db < root_db < failed_db:
        trial_db = root_db - tolerance_db / 2
    else:
        trial_db = (met_db + failed_db) / 2
    return min(trial_db, met_db + _LONGEST_STEP_DB)


def _weakest_signal(problem: Problem, solution: Solution) -> float:
    """The least power at which any user hears its own stream, without errors."""
    own_beams = solution.w.T[problem.group]
    signals = np.einsum("urpa,ua->ur", problem.gains, own_beams)
    return float(np.sum(abs(signals) ** 2, axis=1).min())


def _db(ratio: float) -> float:
    return float(10 * np.log10(ratio))
