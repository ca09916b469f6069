"""The paper's method: a second-order Taylor expansion, then a Bernstein-type inequality."""

import numpy as np
from scipy import sparse

from precoders._methods.problem import Problem, Solution

from . import (
    Constraint,
    check_size,
    diagonal,
    relax_and_round,
    row_sums,
    snr_matrices,
    total,
    upper_triangle,
)

MAX_COEFFICIENTS = 2**19
# Correlation fills the maps in, but SCS pays far less for a coefficient than for a cone's row.
MAX_CORRELATED_COEFFICIENTS = 2**25


def solve(problem: Problem) -> Solution:
    check_size(problem, problem.users * problem.errors.terms**2, MAX_COEFFICIENTS)
    if problem.errors.factor is not None:
        filled = problem.users * int(np.count_nonzero(problem.errors.factor)) ** 2
        check_size(problem, filled, MAX_CORRELATED_COEFFICIENTS)
    return relax_and_round(problem, constraint(problem))


def taylor_maps(terms: int) -> tuple[sparse.sparray, sparse.sparray]:
    """Lemma 1's L and f, acting on a flattened matrix."""
    return sparse.eye_array(terms**2) - diagonal(terms).T @ row_sums(terms), 2 * row_sums(terms)


def constraint(problem: Problem) -> Constraint:
    """Lemma 2's system S, with its slack variables y and z at their best values."""
    phase = problem.errors
    real, imag = snr_matrices(problem.gains)
    curvature, slope = taylor_maps(phase.terms)
    if phase.factor is not None:
        whiten = sparse.csr_array(phase.factor.T)
        curvature, slope = sparse.kron(whiten, whiten) @ curvature, whiten @ slope
    rank = slope.shape[0]
    q = real.map(curvature).times(phase.scale**2)
    b = imag.map(slope).times(phase.scale)
    tau = -np.log(problem.outage)
    frobenius = q.map(diagonal(rank)).above(q.map(np.sqrt(2) * upper_triangle(rank)))
    return Constraint(
        problem.weights,
        linear=real.map(total(phase.terms)) + q.map(diagonal(rank)).summed(),
        cone=frobenius.above(b.times(np.sqrt(0.5))).times(2 * np.sqrt(tau)),
        matrix=q.times(2 * tau),
    )
