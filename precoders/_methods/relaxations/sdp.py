"""The semidefinite program (SDP) that is left when the rank of W is dropped.

    minimise    Tr(W)
    subject to  |cone_j(W)| <= linear_j(W) - y_j - 1               for each user j,
                y_j I + matrix_j(W) is positive semidefinite, y_j >= 0,
                W is positive semidefinite.

With the maps of ``tb``, this is Problem (APR) of Yue, Wu and So. The first line is then lines 1
and 2 of their system S_{gamma, rho}, and the second is its lines 3 and 6, with their y multiplied
by ``-2 log(rho)``. The GAs have no matrix, and the non-robust design has no cone either.

Each line is one CVXPY constraint for all users, so compiling takes no longer for many users. The
solver sees the variables of ``scaling``.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from precoders._base.errors import InfeasibleError, SolverError, name_users
from precoders._base.inputs import Complexes
from precoders._methods.problem import Problem

from .constraint import Constraint
from .maps import UserMaps
from .matrices import real_embedding, unpacking
from .rank import numerical_rank
from .scaling import Scaling

# Either gives the optimum to about 0.001 dB.
_OPTIONS: dict[str, dict[str, Any]] = {
    "SCS": {"eps_abs": 1e-5, "eps_rel": 1e-5},
    "CLARABEL": {"tol_gap_abs": 1e-5, "tol_gap_rel": 1e-5, "tol_feas": 1e-6},
}
# A user whose Lagrange multiplier is below this share of the largest is not named in a refusal.
_NEGLIGIBLE_SHARE = 0.01


@dataclass(frozen=True)
class Relaxation:
    """The optimum of the program, in the units of the problem's w.

    Attributes:
        matrices: ``[groups, antennas, antennas]``: the paper's W*, for each group.
        cost: Their power, which no beamformer that meets the same constraints can undercut.
        iterations: The solver's.
    """

    matrices: Complexes
    cost: float
    iterations: int

    @property
    def rank(self) -> np.ndarray:
        """``[groups]``: the numerical rank of each matrix. At rank 1 the relaxation is tight."""
        return numerical_rank(self.matrices)


def relax(problem: Problem, constraint: Constraint, user_numbers: np.ndarray) -> Relaxation:
    """Solve the program. ``user_numbers`` are the users' rows in the caller's h, for a message."""
    import cvxpy as cp  # It takes a second to load, which the other methods should not pay.

    n = problem.antennas
    groups = problem.streams
    scaling = Scaling(problem, constraint)
    packed = cp.Variable(groups * n * n)

    # The objective: the total power, or that of the most loaded block of antennas.
    antenna_power = scaling.power_operator() @ packed
    blocks = np.add.reduceat(np.eye(n), problem.edges[:-1])
    cost = cp.max(blocks @ antenna_power) if len(blocks) > 1 else cp.sum(antenna_power)

    # The third line: W is positive semidefinite.
    embedded = sparse.kron(sparse.eye_array(groups), real_embedding(n), format="csr") @ packed
    semidefinite = [cp.PSD(cp.reshape(embedded, (groups, 2 * n, 2 * n), "C"))]

    # The second line. Like all of a user's constraint, y and the 1 are times its row_scale.
    surplus = scaling.constraint_operator(constraint.linear) @ packed - scaling.row_scale
    matrix = _unless_zero(constraint.matrix)
    if matrix is not None:
        side = math.isqrt(matrix.height)
        y = cp.Variable(problem.users, nonneg=True)
        identities = sparse.kron(sparse.eye_array(problem.users), np.eye(side).reshape(-1, 1))
        shifted = scaling.constraint_operator(matrix) @ packed + identities @ y
        semidefinite.append(cp.PSD(cp.reshape(shifted, (problem.users, side, side), "C")))
        surplus = surplus - y

    # The first line.
    served: Any = surplus >= 0
    cone = _unless_zero(constraint.cone)
    if cone is not None:
        vectors = scaling.constraint_operator(cone) @ packed
        served = cp.SOC(surplus, cp.reshape(vectors, (cone.height, problem.users), "F"))

    program = cp.Problem(cp.Minimize(cost), [served, *semidefinite])
    solution = _run(program, problem.settings.solver.upper())
    if solution.status == cp.INFEASIBLE:
        conflicting = _conflicting_users(solution.dual_vars.get(served.id), problem.users)
        raise _infeasible(problem, constraint, user_numbers[conflicting])
    if solution.status != cp.OPTIMAL:
        raise SolverError(
            f"{problem.settings.solver} stopped with status {solution.status!r}; "
            "try another solver (SCS and CLARABEL are installed) or method 'direct'"
        )

    program.unpack(solution)
    flattened = np.asarray(packed.value).reshape(groups, n * n) @ unpacking(n).T
    return Relaxation(
        matrices=scaling.restored(flattened.reshape(groups, n, n)),
        cost=scaling.unit * float(cost.value),
        iterations=int(solution.attr.get("num_iters") or 0),
    )


def _unless_zero(maps: UserMaps | None) -> UserMaps | None:
    """Without errors a method's cone and matrix are zero, and the solver is spared them."""
    if maps is None or not maps.stack.count_nonzero():
        return None
    return maps


def _run(program: Any, solver: str) -> Any:
    """Solve in CVXPY's three steps, because `Problem.solve` turns a bad status into a warning."""
    import cvxpy as cp

    options = _OPTIONS.get(solver, {})
    try:
        data, chain, inverse_data = program.get_problem_data(
            solver, canon_backend=cp.SCIPY_CANON_BACKEND, solver_opts=dict(options)
        )
    except cp.SolverError as error:
        raise ValueError(
            f"solver must be an installed solver of semidefinite programs, such as 'SCS' or "
            f"'CLARABEL', got {solver!r}: {error}"
        ) from error
    try:
        answer = chain.solve_via_data(program, data, solver_opts=dict(options))
        return chain.invert(answer, inverse_data)
    except (cp.SolverError, ValueError) as error:
        raise SolverError(f"{solver} failed ({error}); try another solver or 'direct'") from error


def _conflicting_users(certificate: Any, users: int) -> np.ndarray:
    """The users whose constraints add up to the solver's proof that no matrices meet them."""
    if certificate is None:  # Not every solver gives one.
        return np.arange(users)
    # The first entry of a cone's dual variable is the multiplier of its scalar side.
    multipliers = np.reshape(certificate, (users, -1))[:, 0]
    return np.flatnonzero(multipliers >= _NEGLIGIBLE_SHARE * multipliers.max())


def _infeasible(problem: Problem, constraint: Constraint, users: np.ndarray) -> InfeasibleError:
    is_robust = constraint.cone is not None
    remedies = []
    if problem.streams > 1:
        remedies.append("lower the target or regroup the users")
    if is_robust or not remedies:
        remedies.append("allow more outage or use method 'direct'")
    return InfeasibleError(
        f"the semidefinite relaxation is infeasible: no power meets this method's constraint "
        f"for {name_users(users)}; {', or '.join(remedies)}",
        users,
    )
