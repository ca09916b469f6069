"""Semidefinite relaxation and Gaussian rounding, shared by the methods that use them."""

import numpy as np

from precoders._base.inputs import Reals
from precoders._methods.problem import Problem, Solution

from .maps import Constraint, UserMaps, diagonal, row_sums, snr_matrices, total, upper_triangle
from .relaxation import MOST_AT_ONCE, check_size, relax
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

# Users taken into the active set at a time, and how far short they must fall (0.0004 dB).
_JOINING = 32
_SHORT = 1 - 1e-4


def relax_and_round(problem: Problem, constraint: Constraint) -> Solution:
    """In a crowd few users bind, so both steps work on an active set that grows until all hold."""
    active, iterations = np.arange(problem.users), 0
    if problem.users > MOST_AT_ONCE:
        weakest = np.argsort(np.linalg.norm(problem.gains.reshape(problem.users, -1), axis=1))
        one_per_group = np.unique(problem.group[weakest], return_index=True)[1]
        active = np.union1d(weakest[one_per_group], weakest[:_JOINING])
    while True:
        relaxation = relax(problem[active], constraint[active], active)
        iterations += relaxation.iterations
        if not len(short := _short(constraint.relaxed_snr(relaxation.matrices), active)):
            break
        active = np.union1d(active, short)
    while True:
        w, reason = round_to_beamformer(problem[active], constraint[active], relaxation, active)
        snr = constraint.snr(w[None])[0]
        if not len(short := _short(snr, active)):
            return Solution(
                w=w,
                noise_rise=snr,
                iterations=iterations,
                stop_reason=reason,
                relaxation_cost=relaxation.cost,
            )
        active = np.union1d(active, short)


def _short(snr: Reals, active: np.ndarray) -> np.ndarray:
    """Some others who fall short: the worst, and a spread of the rest, as neighbours are alike."""
    short = np.setdiff1d(np.flatnonzero(snr < _SHORT), active)
    if len(short) <= _JOINING:
        return short
    ranks = np.geomspace(1, len(short), _JOINING).round().astype(int) - 1
    return short[np.argsort(snr[short])][ranks]
