"""The highest SINR that several groups can share, sought by designing for target after target."""

from collections.abc import Callable

import numpy as np

from precoders._base.errors import DesignError, InfeasibleError, RoundingError, SolverError
from precoders._base.inputs import Reals

from .problem import Problem, Solution

Solve = Callable[[Problem], Solution]

_FAILURES = (InfeasibleError, RoundingError, SolverError)
_MOST_SOLVES = 12
# Until a target has been met, each try is this much lower than the last.
_RETREATS_DB = (6.0, 12.0, 24.0)
# Solvers slow down near the limit, so it is approached in steps of at most this.
_LONGEST_STEP_DB = 10.0
# "At any power" is taken as this many times what the groups would need without interference.
_AMPLE = 1000.0
_ROUGH_DB = 0.5
# An offer that fails is lowered by each of these in turn.
_CONCESSIONS_DB = (0.0, 0.1, 0.2, 0.5, 1.0, 3.0, 6.0, 12.0)


def highest_target(
    solve: Solve,
    problem: Problem,
    budget: float,
    tolerance_db: float = 0.01,
    ceiling_db: float = np.inf,
) -> tuple[float, Solution]:
    """The largest factor on all targets that costs at most ``budget``, and its solution.

    Beams of unit cost give their worst user ``signal / factor - interference``, which is 1 / cost.
    That is nearly a straight line in 1 / factor, so the secant method needs few solves. Bisection
    stands in where it points outside what is known. ``ceiling_db`` is a factor known to fail.
    """
    met_db, best, last = -np.inf, None, None
    retreats = iter(_RETREATS_DB)
    # Start where interference is mild: at half the noise-limited SINR, and at most 0 dB.
    trial_db = min(min(_db(budget / problem.streams), ceiling_db) - 3, -_db(problem.target.max()))
    for _ in range(_MOST_SOLVES):
        x = 10 ** (-trial_db / 10)
        harder = problem.retargeted(1 / x)
        try:
            solution = solve(harder)
        except _FAILURES:
            retreat_db = next(retreats, None)
            if best is None and retreat_db is None:
                raise
            ceiling_db = trial_db
            limit_db = ceiling_db if best else ceiling_db - (retreat_db or 0)
        else:
            affordable = budget / float(problem.cost(solution.w))
            y = affordable * solution.noise_rise.min()
            if y >= 1:
                met_db, best = trial_db, solution
            else:
                ceiling_db = trial_db
            if last is None:
                slope = affordable * _least_signal(harder, solution) / x
            else:
                slope = (y - last[1]) / (x - last[0])
            root = x + (1 - y) / slope if slope > 0 else 0
            last, limit_db = (x, y), -_db(root) if root > 0 else np.inf
        if met_db <= min(limit_db, ceiling_db) < met_db + tolerance_db:
            break
        if best is None:
            trial_db = min(limit_db, ceiling_db) - tolerance_db / 2
        else:
            inside = met_db < limit_db < ceiling_db
            trial_db = limit_db - tolerance_db / 2 if inside else (met_db + ceiling_db) / 2
            trial_db = min(trial_db, met_db + _LONGEST_STEP_DB)
    if best is None:
        raise InfeasibleError("no SINR was found that the budget can guarantee; use 'direct'")
    return 10 ** (met_db / 10), best


def offer(
    error: DesignError, solve: Solve, problem: Problem, design_for: Callable[[Reals], object]
) -> str:
    """After a failure with several groups, targets in dB for which ``design_for`` has succeeded."""
    asked_db, nothing = problem.settings.snr_db, "Lower SINR targets did not help"
    try:
        factor = getattr(error, "_highest", 0)
        factor = factor or highest_target(solve, problem, _AMPLE * problem.streams, _ROUGH_DB, 0)[0]
    except _FAILURES:
        return nothing
    origin_db = 0 if np.ptp(asked_db) else asked_db.max()
    tenths = np.floor(10 * (origin_db + min(_db(factor), -0.01)))
    for concession_db in _CONCESSIONS_DB:
        offered_db = (tenths := tenths - round(10 * concession_db)) / 10
        try:
            design_for(asked_db - origin_db + offered_db)
        except _FAILURES:
            continue
        if np.ptp(asked_db):
            return (
                f"With enough power, this method reaches targets about {-offered_db:.1f} dB lower"
            )
        return f"With enough power, this method reaches an SINR of about {offered_db:.1f} dB"
    return nothing


def _least_signal(problem: Problem, solution: Solution) -> float:
    """The weakest of the users' own signals, without errors."""
    own = solution.w.T[problem.group]
    return float(np.sum(np.abs(np.einsum("urpa,ua->ur", problem.gains, own)) ** 2, axis=1).min())


def _db(ratio: float) -> float:
    return float(10 * np.log10(ratio))
