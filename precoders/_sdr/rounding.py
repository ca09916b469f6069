"""The paper's Algorithm 1: from the relaxation's matrix to a beamformer."""

import numpy as np

from .._errors import RoundingError, name_users
from .._inputs import Complexes
from .._problem import Problem
from .maps import Constraint

_RANK_ONE = 1e-5
_BOUNDED_AT_ONCE = 2**22
_EVALUATED_AT_ONCE = 2**15


def round_to_beamformer(
    problem: Problem, constraint: Constraint, matrix: Complexes
) -> tuple[Complexes, str]:
    """The feasible candidate of least power, not yet scaled, and how it was found."""
    powers, directions = np.linalg.eigh(matrix)
    powers = np.maximum(powers, 0)
    principal = directions[:, -1]
    if powers[:-1].sum() <= _RANK_ONE * powers[-1] and constraint.snr(principal[None]).min() > 0:
        return principal, "the relaxation has rank one"

    rng = np.random.default_rng(problem.settings.seed)
    normal = rng.standard_normal((problem.settings.trials, problem.antennas, 2)).view(complex)[
        ..., 0
    ]
    candidates = normal @ (directions * np.sqrt(powers)).T
    # At unit cost, the best candidate is the one whose worst user has the highest SNR.
    candidates /= np.sqrt(problem.cost(candidates))[:, None]
    best = _best_candidate(problem, constraint, candidates)
    return best, f"best of {problem.settings.trials} rounding trials"


def _best_candidate(problem: Problem, constraint: Constraint, candidates: Complexes) -> Complexes:
    """Go through the candidates by falling upper bound, until none left can win."""
    size = max(1, _BOUNDED_AT_ONCE // (problem.antennas**2 + problem.users))
    bounds = np.concatenate(
        [
            constraint.snr_bound(candidates[start : start + size]).min(axis=1)
            for start in range(0, len(candidates), size)
        ]
    )
    order = np.argsort(-bounds)
    size = max(1, _EVALUATED_AT_ONCE // (problem.users * problem.errors.terms**2))
    best, best_snr = candidates[0], np.array([-np.inf])
    for start in range(0, len(order), size):
        if bounds[order[start]] <= best_snr.min():
            break
        group = candidates[order[start : start + size]]
        snr = constraint.snr(group)
        winner = snr.min(axis=1).argmax()
        if snr[winner].min() > best_snr.min():
            best, best_snr = group[winner], snr[winner]
    if best_snr.min() <= 0:
        users = np.flatnonzero(best_snr <= 0)
        raise RoundingError(
            f"rounding failed: none of {problem.settings.trials} candidates is feasible at any power (the "
            f"best one fails {name_users(users)}); use method 'direct', or more trials",
            users,
        )
    return best
