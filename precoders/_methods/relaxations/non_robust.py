"""The classical multicast design, which ignores the errors.

    minimise Tr(W)  subject to  sum_kl A_j(W)[k, l] >= gamma  for each user j

The sum is ``|h[j] @ w|^2``, the SNR with every phase error at 0. This is the non-robust design of
Section IV of Yue, Wu and So. The package's docstring has the symbols.
"""

from precoders._methods.problem import Problem, Solution

from .constraint import Constraint
from .maps import snr_matrices
from .matrices import total
from .pipeline import relax_and_round
from .size import require_size

# Linear constraints are cheap for the solver, so this is more than the robust methods take.
MAX_COEFFICIENTS = 2**22


def solve(problem: Problem) -> Solution:
    require_size(problem, problem.users * problem.antennas**2, MAX_COEFFICIENTS)
    return relax_and_round(problem, constraint(problem))


def constraint(problem: Problem) -> Constraint:
    """Credit each user with its nominal SNR."""
    # Without errors, the paths add up to one channel.
    nominal = problem.gains.sum(axis=2, keepdims=True)
    A, _ = snr_matrices(nominal)
    return Constraint(problem.weights, linear=A.then(total(problem.antennas)))
