"""The semidefinite relaxation, stated with one CVXPY constraint for all users of each kind."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._errors import InfeasibleError, SolverError, TooLargeError, name_users
from .._inputs import Complexes
from .._problem import Problem
from .maps import Constraint, UserMaps, diagonal, unpacking

MAX_ANTENNAS = 128

# Either gives the optimum to about 0.001 dB.
_OPTIONS: dict[str, dict[str, Any]] = {
    "SCS": {"eps_abs": 1e-5, "eps_rel": 1e-5},
    "CLARABEL": {"tol_gap_abs": 1e-5, "tol_gap_rel": 1e-5, "tol_feas": 1e-6},
}


@dataclass(frozen=True)
class Relaxation:
    matrix: Complexes
    cost: float
    iterations: int


def check_size(problem: Problem, coefficients: int, limit: int) -> None:
    """Refuse a relaxation that would not finish, before anything is built."""
    if problem.antennas > MAX_ANTENNAS or coefficients > limit:
        raise TooLargeError(
            f"the semidefinite relaxation for {problem.antennas} antennas and {problem.users} "
            f"users is too large to finish: it has {coefficients:,} coefficients, and the limits "
            f"are {limit:,} coefficients and {MAX_ANTENNAS} antennas; use method 'direct'"
        )


def relax(problem: Problem, constraint: Constraint) -> Relaxation:
    import cvxpy as cp  # Takes a second, which `direct` should not pay.

    n = problem.antennas
    packed = cp.Variable(n * n)
    unpack = unpacking(n)
    real, imag = (cp.reshape(part @ packed, (n, n), "C") for part in (unpack.real, unpack.imag))
    antenna_power = diagonal(n) @ packed
    cost = cp.max(antenna_power) if problem.peak else cp.sum(antenna_power)

    # Each user's rows are brought to unit size, or near users would drown the far ones.
    weight = np.linalg.norm(problem.gains, axis=(1, 2)) ** -2

    def rows(maps: UserMaps) -> Any:
        return maps.times(weight).stack @ packed

    slack = rows(constraint.linear) - weight
    cones: list[Any] = [cp.bmat([[real, -imag], [imag, real]]) >> 0]
    if constraint.matrix is not None and constraint.matrix.stack.count_nonzero():
        side = math.isqrt(constraint.matrix.height)
        shift = cp.Variable(problem.users, nonneg=True)
        identities = sparse.kron(sparse.eye_array(problem.users), np.eye(side).reshape(-1, 1))
        shifted = rows(constraint.matrix) + identities @ shift
        cones.append(cp.PSD(cp.reshape(shifted, (problem.users, side, side), "C")))
        slack = slack - shift
    if constraint.cone is not None and constraint.cone.stack.count_nonzero():
        columns = cp.reshape(rows(constraint.cone), (constraint.cone.height, problem.users), "F")
        served = cp.SOC(slack, columns)
    else:
        served = slack >= 0

    program = cp.Problem(cp.Minimize(cost), [served, *cones])
    solution = _run(program, problem.settings.solver.upper())
    if solution.status == cp.INFEASIBLE:
        users = _conflicting_users(constraint)
        raise InfeasibleError(
            f"the semidefinite relaxation is infeasible: no power meets this method's constraint "
            f"for {name_users(users)}; allow more outage or use method 'direct'",
            users,
        )
    if solution.status != cp.OPTIMAL:
        raise SolverError(
            f"{problem.settings.solver} stopped with status {solution.status!r}; "
            "try another solver (SCS and CLARABEL are installed) or method 'direct'"
        )
    program.unpack(solution)
    return Relaxation(
        matrix=(unpack @ packed.value).reshape(n, n),
        cost=float(cost.value),
        iterations=int(solution.attr.get("num_iters") or 0),
    )


def _run(program: Any, solver: str) -> Any:
    """Solve in CVXPY's three steps, because `Problem.solve` turns a bad status into a warning."""
    import cvxpy as cp

    options = _OPTIONS.get(solver, {})
    try:
        data, chain, inverse = program.get_problem_data(
            solver, canon_backend=cp.SCIPY_CANON_BACKEND, solver_opts=dict(options)
        )
    except cp.SolverError as error:
        raise ValueError(
            f"solver must be an installed solver of semidefinite programs, such as 'SCS' or "
            f"'CLARABEL', got {solver!r}: {error}"
        ) from error
    try:
        return chain.invert(chain.solve_via_data(program, data, solver_opts=dict(options)), inverse)
    except (cp.SolverError, ValueError) as error:
        raise SolverError(f"{solver} failed ({error}); try another solver or 'direct'") from error


def _conflicting_users(constraint: Constraint) -> np.ndarray:
    """The users not sure to be served by W = I, so that every conflict involves one of them."""
    n = math.isqrt(constraint.linear.stack.shape[1])
    snr = constraint.snr(np.eye(n, dtype=complex)).sum(axis=0)
    return np.flatnonzero(snr <= max(snr.min(), 0))
