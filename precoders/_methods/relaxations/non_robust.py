"""The classical multicast design, which ignores phase errors."""

from precoders._methods.problem import Problem, Solution

from . import Constraint, check_size, relax_and_round, snr_matrices, total

MAX_COEFFICIENTS = 2**22


def solve(problem: Problem) -> Solution:
    check_size(problem, problem.users * problem.antennas**2, MAX_COEFFICIENTS)
    return relax_and_round(problem, constraint(problem))


def constraint(problem: Problem) -> Constraint:
    """The nominal SNR."""
    real, _ = snr_matrices(problem.gains.sum(axis=2, keepdims=True))
    return Constraint(problem.weights, linear=real.map(total(problem.antennas)))
