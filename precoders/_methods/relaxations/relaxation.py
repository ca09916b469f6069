"""The semidefinite relaxation, stated with one CVXPY constraint for all users of each kind."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from precoders._base.errors import InfeasibleError, SolverError, TooLargeError, name_users
from precoders._base.inputs import Complexes
from precoders._methods.problem import Problem

from .maps import Constraint, UserMaps, diagonal, in_basis, real_form, unpacking

MAX_ANTENNAS = 128
# With more users than this, the solver sees an active set. The rest are only checked, for which
# this many coefficients take about 0.6 GB.
MOST_AT_ONCE, _MOST_CHECKED = 512, 2**22

# Either gives the optimum to about 0.001 dB.
_OPTIONS: dict[str, dict[str, Any]] = {
    "SCS": {"eps_abs": 1e-5, "eps_rel": 1e-5},
    "CLARABEL": {"tol_gap_abs": 1e-5, "tol_gap_rel": 1e-5, "tol_feas": 1e-6},
}
# Users who carry less than this share of the proof of infeasibility are not named.
_NEGLIGIBLE_SHARE = 0.01
# A change of basis fills the maps in; this many coefficients take about 0.5 GB.
_MOST_FILLED = 2**22
# It divides the iterations by about the spread that it removes, and makes each dearer by the fill.
_SPREAD_PER_FILL = 3


@dataclass(frozen=True)
class Relaxation:
    matrices: Complexes
    cost: float
    iterations: int


def check_size(problem: Problem, coefficients: int, limit: int) -> None:
    """Refuse a relaxation that would not finish, given its ``coefficients`` for one group."""
    coefficients *= problem.streams
    if problem.users > MOST_AT_ONCE:
        limit = max(limit, min(_MOST_CHECKED, limit * problem.users // MOST_AT_ONCE))
    most_antennas = math.isqrt(MAX_ANTENNAS**2 // problem.streams)
    if problem.antennas > most_antennas or coefficients > limit:
        groups = f" in {problem.streams} groups" if problem.streams > 1 else ""
        raise TooLargeError(
            f"the semidefinite relaxation for {problem.antennas} antennas and {problem.users} "
            f"users{groups} is too large to finish: it has {coefficients:,} coefficients, and the "
            f"limits are {limit:,} coefficients and {most_antennas} antennas; use method 'direct'"
        )


def relax(problem: Problem, constraint: Constraint, rows_of_h: np.ndarray) -> Relaxation:
    """``rows_of_h`` are the users' numbers, for a message."""
    import cvxpy as cp  # Takes a second, which `direct` should not pay.

    n, scaling = problem.antennas, _Scaling(problem, constraint)
    packed = cp.Variable(problem.streams * n * n)
    embedded = sparse.kron(sparse.eye_array(problem.streams), real_form(n), format="csr") @ packed
    cones: list[Any] = [cp.PSD(cp.reshape(embedded, (problem.streams, 2 * n, 2 * n), "C"))]
    antenna_power = scaling.joined([diagonal(n)] * problem.streams) @ packed
    runs = np.add.reduceat(np.eye(n), problem.edges[:-1])
    cost = cp.max(runs @ antenna_power) if len(runs) > 1 else cp.sum(antenna_power)

    def rows(maps: UserMaps) -> Any:
        factors = scaling.unit * scaling.rows * constraint.weights.T
        return scaling.joined([maps.times(each).stack for each in factors]) @ packed

    slack = rows(constraint.linear) - scaling.rows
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
        users = rows_of_h[_conflicting_users(solution.dual_vars.get(served.id), problem.users)]
        advice = "allow more outage or use method 'direct'"
        if problem.streams > 1:
            robust = "" if constraint.cone is None else f", or {advice}"
            advice = f"lower the target or regroup the users{robust}"
        raise InfeasibleError(
            f"the semidefinite relaxation is infeasible: no power meets this method's constraint "
            f"for {name_users(users)}; {advice}",
            users,
        )
    if solution.status != cp.OPTIMAL:
        raise SolverError(
            f"{problem.settings.solver} stopped with status {solution.status!r}; "
            "try another solver (SCS and CLARABEL are installed) or method 'direct'"
        )
    program.unpack(solution)
    return Relaxation(
        matrices=scaling.restored(
            (np.asarray(packed.value).reshape(-1, n * n) @ unpacking(n).T).reshape(-1, n, n)
        ),
        cost=scaling.unit * float(cost.value),
        iterations=int(solution.attr.get("num_iters") or 0),
    )


class _Scaling:
    """The solver's variables Y, with ``W = unit * size * basis @ Y @ basis^H`` for each group.

    Every row and every Y comes to about unit size, or near users would drown the far ones. The
    basis shrinks the directions in which a group disturbs the others, as zero-forcing would:
    without it SCS takes a thousand times the iterations at an SINR of 25 dB.
    """

    def __init__(self, problem: Problem, constraint: Constraint) -> None:
        need = np.linalg.norm(problem.gains.reshape(problem.users, -1), axis=1) ** -2
        self.unit = 2.0 ** round(math.log2(need.max()))  # A power of two scales without rounding.
        # A near group must also outshout what leaks from the far ones, hence the square root.
        neediest = np.array([need[problem.group == g].max() for g in range(problem.streams)])
        self.size = np.sqrt(neediest / need.max())
        self.rows = need / self.unit / self.size[problem.group]

        nominal = problem.gains.sum(axis=2)
        harm = np.maximum(-constraint.weights, 0) * need[:, None]
        leaks, axes = np.linalg.eigh(np.einsum("ug,urk,url->gkl", harm, nominal.conj(), nominal))
        spread = (1 + np.maximum(leaks, 0)) / (1 + np.maximum(leaks[:, :1], 0))
        maps = [m.stack for m in (constraint.linear, constraint.cone, constraint.matrix) if m]
        used = sum(np.count_nonzero(abs(stack).sum(axis=1)) for stack in maps)
        filled = used * problem.antennas**2
        pays = spread.max() > _SPREAD_PER_FILL * filled / max(
            1, sum(m.count_nonzero() for m in maps)
        )
        fits = problem.streams * filled <= _MOST_FILLED
        self.bases = axes / np.sqrt(spread)[:, None] @ axes.conj().mT if pays and fits else None

    def joined(self, maps: list[sparse.csr_array]) -> sparse.csr_array:
        """The sum of a map of each group's ``W / unit``, as one map of all Y."""
        if self.bases is not None:
            maps = [in_basis(*pair) for pair in zip(maps, self.bases, strict=True)]
        return sparse.hstack([m * s for m, s in zip(maps, self.size, strict=True)], format="csr")

    def restored(self, matrices: Complexes) -> Complexes:
        if self.bases is not None:
            matrices = self.bases @ matrices @ self.bases.conj().mT
        return self.unit * self.size[:, None, None] * matrices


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


def _conflicting_users(certificate: Any, users: int) -> np.ndarray:
    """The users whose constraints add up to the solver's proof that no matrices meet them."""
    if certificate is None:  # Not every solver gives one.
        return np.arange(users)
    multipliers = np.reshape(certificate, (users, -1))[:, 0]
    return np.flatnonzero(multipliers >= _NEGLIGIBLE_SHARE * multipliers.max())
