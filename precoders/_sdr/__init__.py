"""Semidefinite relaxation and Gaussian rounding, shared by the methods that use them."""

from .._problem import Problem, Solution
from .maps import Constraint, UserMaps, diagonal, row_sums, snr_matrices, total, upper_triangle
from .relaxation import check_size, relax
from .rounding import round_to_beamformer

__all__ = [
    "Constraint",
    "UserMaps",
    "check_size",
    "diagonal",
    "relax_and_round",
    "row_sums",
    "snr_matrices",
    "total",
    "upper_triangle",
]


def relax_and_round(problem: Problem, constraint: Constraint) -> Solution:
    relaxation = relax(problem, constraint)
    w, stop_reason = round_to_beamformer(problem, constraint, relaxation)
    return Solution(
        w=w,
        snr=constraint.snr(w[None])[0],
        iterations=relaxation.iterations,
        stop_reason=stop_reason,
        relaxation_cost=relaxation.cost,
    )
