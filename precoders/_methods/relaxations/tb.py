"""The method of Yue, Wu and So: a Taylor expansion, then a Bernstein-type inequality (TB).

A user's SNR is ``e^H M e``, where ``M = A + iB`` is linear in W, ``e = exp(i theta)`` and
``theta = sigma xi`` for a standard normal xi. The package's docstring has the other symbols.

Lemma 1 expands the SNR to second order in theta, which gives the paper's equation (9):

    SNR ~ sum_kl A_kl + xi^T Q xi + b^T xi,    Q = sigma^2 L(A),    b = sigma f(B)

Lemma 2 says that this reaches gamma with a probability of at least 1 - rho, if some y and z solve
the system S_{gamma, rho}:

    sum_kl A_kl + Tr(Q) - 2 z sqrt(log(1 / rho)) + 2 y log(rho) >= gamma        (line 1)
    sqrt(|Q|_F^2 + |b|^2 / 2) <= z                                              (line 2)
    y I + Q is positive semidefinite,  y >= 0                                   (lines 3 and 6)

The bound is for the expansion. The paper finds it safe for the true SNR, but does not prove that.

Correlated errors are not in the paper. They are ``theta = sigma F xi``, so the same lemmas hold
with ``Q = sigma^2 F^T L(A) F`` and ``b = sigma F^T f(B)``. Each user may have its own F.
"""

import numpy as np
from scipy import sparse

from precoders._methods.problem import Problem, Solution

from .constraint import Constraint
from .maps import concatenate, snr_matrices
from .matrices import diagonal, row_sums, total, upper_triangle
from .pipeline import relax_and_round
from .size import MAX_CORRELATED_COEFFICIENTS, require_size

# Each user has a semidefinite constraint of its own, and more than this would not finish.
MAX_COEFFICIENTS = 2**19


def solve(problem: Problem) -> Solution:
    """Solve the paper's Problem (APR), and round it by Algorithm 1."""
    errors = problem.errors
    require_size(problem, problem.users * errors.terms**2, MAX_COEFFICIENTS)
    if errors.factor is not None:
        entries = np.count_nonzero(errors.own_factor, axis=(1, 2))
        filled = problem.users * int(entries.max()) ** 2
        require_size(problem, filled, MAX_CORRELATED_COEFFICIENTS)
    return relax_and_round(problem, constraint(problem))


def taylor_maps(n: int) -> tuple[sparse.sparray, sparse.sparray]:
    """The maps L and f that Section III defines for Lemma 1, on a flattened n x n matrix.

    ``L(A)`` is A with the sum of each row taken off its diagonal entry. ``f(B)`` is twice the sum
    of each row.
    """
    L = sparse.eye_array(n**2) - diagonal(n).T @ row_sums(n)
    f = 2 * row_sums(n)
    return L, f


def constraint(problem: Problem) -> Constraint:
    """Lemma 2's system, with y and z at their least values, as at the end of its proof.

    With ``tau = -log(rho)``, the SNR that is credited to a user is

        sum_kl A_kl + Tr(Q) - 2 sqrt(tau) sqrt(|Q|_F^2 + |b|^2 / 2) - 2 tau max(-lambda_min(Q), 0)
    """
    errors = problem.errors
    sigma = errors.scale
    tau = -np.log(problem.outage)
    A, B = snr_matrices(problem.gains)

    L, f = taylor_maps(errors.terms)
    Q = A.then(L).times(sigma**2)  # Line 4 of the system.
    b = B.then(f).times(sigma)  # Line 5.
    if errors.factor is not None:
        F_transposed = [sparse.csr_array(F.T) for F in errors.own_factor]
        Q = Q.then_each([sparse.kron(each, each) for each in F_transposed])  # Flattened F^T Q F.
        b = b.then_each(F_transposed)

    # The norm of this vector is line 2's least z. Q is symmetric, so each pair stands once.
    side = b.height
    Q_diagonal = Q.then(diagonal(side))
    Q_pairs = Q.then(np.sqrt(2) * upper_triangle(side))
    z_vector = concatenate(Q_diagonal, Q_pairs, b.times(np.sqrt(0.5)))

    # Line 1, term by term. The least y of lines 3 and 6 is max(-lambda_min(Q), 0).
    return Constraint(
        problem.weights,
        linear=A.then(total(errors.terms)) + Q_diagonal.sum(),
        cone=z_vector.times(2 * np.sqrt(tau)),
        matrix=Q.times(2 * tau),
    )
