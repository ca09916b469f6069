"""The two Gaussian approximations, both built on the exact mean and deviation of the SNR."""

import numpy as np
from scipy.special import ndtri

from precoders._methods.problem import Problem, Solution

from . import (
    Constraint,
    UserMaps,
    check_size,
    diagonal,
    relax_and_round,
    row_sums,
    snr_matrices,
    upper_triangle,
)

MAX_COEFFICIENTS = 2**19


def solve(problem: Problem) -> Solution:
    return relax_and_round(problem, constraint(problem))


def solve_conservative(problem: Problem) -> Solution:
    return relax_and_round(problem, conservative_constraint(problem))


def constraint(problem: Problem) -> Constraint:
    """Moment matching: ``mean - b * deviation``."""
    mean, deviation = moments(problem)
    return Constraint(problem.weights, linear=mean, cone=deviation.times(-ndtri(problem.outage)))


def conservative_constraint(problem: Problem) -> Constraint:
    """The cone form: ``c^2 mean - b c sqrt(mean^2 + deviation^2)``, with ``c^2 = 1 + b^2``."""
    mean, deviation = moments(problem)
    b = -ndtri(problem.outage)
    c = np.sqrt(1 + b**2)
    return Constraint(
        problem.weights, linear=mean.times(c**2), cone=mean.above(deviation).times(b * c)
    )


def moments(problem: Problem) -> tuple[UserMaps, UserMaps]:
    """Maps to the SNR's mean, and to a vector whose norm is its deviation.

    Write each phasor as its mean plus a residual. The SNR's parts that are linear and quadratic
    in the residuals are uncorrelated, as are the pairs within the quadratic part.
    """
    if problem.errors.factor is not None:
        raise ValueError(
            "the methods 'ga' and 'ga-conservative' take independent phase errors only, and "
            "phase_covariance_deg2 is not of that kind; use 'direct', 'margin' or 'tb'"
        )
    terms = problem.errors.terms
    check_size(problem, problem.users * terms**2, MAX_COEFFICIENTS)
    real, imag = snr_matrices(problem.gains)
    variance = problem.errors.scale**2
    coherence = np.exp(-variance)
    cos_variance, sin_variance = np.expm1(-variance) ** 2 / 2, -np.expm1(-2 * variance) / 2
    others, pairs = row_sums(terms) - diagonal(terms), upper_triangle(terms)
    mean = (real.map(diagonal(terms)) + real.map(others).times(coherence)).summed()
    deviation = (
        real.map(others)
        .times(np.sqrt(coherence * cos_variance))
        .above(
            imag.map(others).times(np.sqrt(coherence * sin_variance)),
            real.map(pairs).times(np.hypot(cos_variance, sin_variance)),
            imag.map(pairs).times(np.sqrt(2 * cos_variance * sin_variance)),
        )
    )
    return mean, deviation.times(2.0)
