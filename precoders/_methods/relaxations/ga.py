"""The two Gaussian approximations (GA), which treat the SNR as a Gaussian variable.

Section II of Yue, Wu and So names this approach, and Section IV compares with it, but the paper
gives no formula for it. The package's docstring has the symbols.

If the SNR were Gaussian, with its true mean mu and standard deviation sd, a user would reach gamma
with probability 1 - rho when

    mu - b sd >= gamma,    b = Phi^-1(1 - rho)

That is ``ga``. It is convex for rho <= 1/2. ``ga-conservative`` is a stricter form of it.

The moments
-----------
The SNR is ``e^H M e = Tr(A) + sum_{k != l} M_kl conj(e_k) e_l``, with ``M = A + iB``. Write each
phasor ``exp(i theta_k)`` as its mean and two residuals:

    e_k = sqrt(g) + c_k + i s_k,    g = exp(-sigma^2)

The residuals have zero means and are uncorrelated, as the cosine is even and the sine odd. From
``E cos(2 theta) = g^2``, their variances are

    v_c = (1 + g^2) / 2 - g = (1 - g)^2 / 2,    v_s = (1 - g^2) / 2

Let A0 be A without its diagonal, and 1 a vector of ones. A is symmetric and B skew-symmetric, so

    SNR = Tr(A) + g sum_kl A0_kl
          + 2 sqrt(g) sum_k [(A0 1)_k c_k + (B 1)_k s_k]
          + 2 sum_{k < l} [A_kl (c_k c_l + s_k s_l) - B_kl (c_k s_l - s_k c_l)]

The first line is mu. The errors of different antennas are independent, so all the residuals and
products in the other lines are uncorrelated, and their variances add:

    sd^2 / 4 = g v_c |A0 1|^2 + g v_s |B 1|^2
               + sum_{k < l} [(v_c^2 + v_s^2) A_kl^2 + 2 v_c v_s B_kl^2]

So mu is linear in W, and sd is the norm of a vector that is linear in W.

Correlated errors
-----------------
The same is true for any covariance. With the phase differences ``d_kl = theta_k - theta_l``,

    SNR = Tr(A) + 2 sum_{k < l} [A_kl cos(d_kl) - B_kl sin(d_kl)]

Let K be the covariance of the differences, which has a row for each pair p = (k, l). For Gaussians,

    E cos(d_p) = m_p = exp(-K_pp / 2)
    Cov(cos(d_p), cos(d_q)) = m_p m_q (cosh(K_pq) - 1)
    Cov(sin(d_p), sin(d_q)) = m_p m_q sinh(K_pq)

and no cosine is correlated with a sine. Roots of those two matrices give the vector for sd. They
are dense, which is why independent errors keep the sparse form above.
"""

import numpy as np
from scipy.special import ndtri

from precoders._base.inputs import Reals
from precoders._methods.problem import Problem, Solution

from .constraint import Constraint
from .maps import UserMaps, concatenate, snr_matrices
from .matrices import diagonal, row_sums, upper_triangle
from .pipeline import relax_and_round
from .size import MAX_CORRELATED_COEFFICIENTS, require_size

# Each user has a cone with a row for each entry of M, and more than this would not finish.
MAX_COEFFICIENTS = 2**19
# A direction with less than this share of the largest variance is left out of a root.
_NEGLIGIBLE_VARIANCE = 1e-12


def solve(problem: Problem) -> Solution:
    return relax_and_round(problem, constraint(problem))


def solve_conservative(problem: Problem) -> Solution:
    return relax_and_round(problem, conservative_constraint(problem))


def constraint(problem: Problem) -> Constraint:
    """Credit each user with ``mu - b sd``."""
    mu, sd_vector = moments(problem)
    b = -ndtri(problem.outage)
    return Constraint(problem.weights, linear=mu, cone=sd_vector.times(b))


def conservative_constraint(problem: Problem) -> Constraint:
    """Credit each user with ``c^2 mu - b c sqrt(mu^2 + sd^2)``, where ``c^2 = 1 + b^2``.

    The root is that of the SNR's second moment. By the Cauchy-Schwarz inequality,
    ``c sqrt(mu^2 + sd^2) >= b mu + sd``, so this never exceeds ``mu - b sd``. It falls short of mu
    even without any error: by 2.5 dB at an outage of 0.1.
    """
    mu, sd_vector = moments(problem)
    b = -ndtri(problem.outage)
    c = np.sqrt(1 + b**2)
    rms_vector = concatenate(mu, sd_vector)
    return Constraint(problem.weights, linear=mu.times(c**2), cone=rms_vector.times(b * c))


def moments(problem: Problem) -> tuple[UserMaps, UserMaps]:
    """The maps from W to each user's mu, and to a vector whose norm is its sd."""
    if problem.errors.factor is not None:
        return _correlated_moments(problem)
    n = problem.errors.terms
    require_size(problem, problem.users * n**2, MAX_COEFFICIENTS)

    sigma = problem.errors.scale
    g = np.exp(-(sigma**2))
    # expm1 keeps the digits of 1 - g when the errors are small.
    v_c = np.expm1(-(sigma**2)) ** 2 / 2
    v_s = -np.expm1(-2 * sigma**2) / 2

    A, B = snr_matrices(problem.gains)
    off_diagonal_sums = row_sums(n) - diagonal(n)
    A0_1 = A.then(off_diagonal_sums)
    B_1 = B.then(off_diagonal_sums)
    pairs = upper_triangle(n)

    mu = (A.then(diagonal(n)) + A0_1.times(g)).sum()
    half_sd_vector = concatenate(
        A0_1.times(np.sqrt(g * v_c)),
        B_1.times(np.sqrt(g * v_s)),
        A.then(pairs).times(np.hypot(v_c, v_s)),
        B.then(pairs).times(np.sqrt(2 * v_c * v_s)),
    )
    return mu, half_sd_vector.times(2.0)


def _correlated_moments(problem: Problem) -> tuple[UserMaps, UserMaps]:
    n = problem.errors.terms
    first, second = np.triu_indices(n, 1)
    require_size(problem, problem.users * n**2, MAX_COEFFICIENTS)
    require_size(problem, 2 * problem.users * len(first) ** 2, MAX_CORRELATED_COEFFICIENTS)

    # Each of these is [users or 1, pairs, ...].
    F = problem.errors.own_factor
    differences = F[:, first] - F[:, second]
    K = differences @ differences.mT
    m = np.exp(-np.diagonal(K, axis1=1, axis2=2) / 2)
    m_m = m[:, :, None] * m[:, None, :]
    # cosh(K) - 1 = 2 sinh(K / 2)^2, which keeps its digits when the errors are small.
    cosine_root = _root(m_m * 2 * np.sinh(K / 2) ** 2)
    sine_root = _root(m_m * np.sinh(K))

    A, B = snr_matrices(problem.gains)
    A_pairs = A.then(upper_triangle(n))
    B_pairs = B.then(upper_triangle(n))
    mu = A.then(diagonal(n)).sum() + A_pairs.then_each(list(2 * m[:, None, :]))
    half_sd_vector = concatenate(
        A_pairs.then_each(list(cosine_root)), B_pairs.then_each(list(sine_root))
    )
    return mu, half_sd_vector.times(2.0)


def _root(covariances: Reals) -> Reals:
    """``[users or 1, rank, pairs]``: R with ``R^T R`` equal to each covariance."""
    variances, directions = np.linalg.eigh(covariances)
    is_kept = np.any(variances >= _NEGLIGIBLE_VARIANCE * variances[:, -1:], axis=0)
    deviations = np.sqrt(np.maximum(variances[:, is_kept], 0))
    return deviations[:, :, None] * directions[:, :, is_kept].mT
