"""The paper's Algorithm 1, with a power per group: from matrices to beamformers."""

import numpy as np

from precoders._base.errors import RoundingError, name_users
from precoders._base.inputs import Complexes, Reals
from precoders._methods.least_powers import least_powers
from precoders._methods.problem import Problem

from .maps import Constraint
from .relaxation import Relaxation

_RANK_ONE = 1e-5
# Within 0.002 dB of the relaxation's bound, no trial can do noticeably better.
_TIGHT = 1.0005
_BOUNDED_AT_ONCE = 2**22
_EVALUATED_AT_ONCE = 2**15
# Newton's method on the powers stops when no more than this is left to gain: in about three steps.
_SETTLED = 1 - 1e-6
_MOST_STEPS = 12


def round_to_beamformer(
    problem: Problem, constraint: Constraint, relaxation: Relaxation, rows_of_h: np.ndarray
) -> tuple[Complexes, str]:
    """The feasible candidate of least power, and how it was found."""
    powers, directions = np.linalg.eigh(relaxation.matrices)
    powers = np.maximum(powers, 0)
    roots = directions * np.sqrt(powers)[:, None]
    principal = roots[None, :, :, -1].mT
    rank_one = np.all(powers[:, :-1].sum(axis=1) <= _RANK_ONE * powers[:, -1])
    # Random draws are seldom good for all groups at once, so the principal directions compete too.
    several = problem.streams > 1
    best = _cheapest(problem, constraint, principal) if rank_one or several else None
    if best is not None and (not several or problem.cost(best) <= _TIGHT * relaxation.cost):
        return best, "the relaxation has rank one"

    rng = np.random.default_rng(problem.settings.seed)
    trials, shape = problem.settings.trials, (problem.streams, problem.antennas)
    size = max(1, _BOUNDED_AT_ONCE // (problem.streams * (problem.antennas**2 + problem.users)))
    for start in range(0, trials, size):
        normal = rng.standard_normal((min(size, trials - start), *shape, 2)).view(complex)[..., 0]
        candidates = (normal.transpose(1, 0, 2) @ roots.mT).transpose(1, 2, 0)
        best = _cheapest(problem, constraint, candidates, best)
    if best is None:
        snr = constraint.snr(principal)[0]
        users = rows_of_h[snr <= max(snr.min(), 0)]
        raise RoundingError(
            f"rounding failed: none of {trials} candidates is feasible at any power (the "
            f"principal direction fails {name_users(users)}); use method 'direct', or more trials",
            users,
        )
    return best, f"best of {trials} rounding trials"


def _cheapest(
    problem: Problem, constraint: Constraint, candidates: Complexes, best: Complexes | None = None
) -> Complexes | None:
    """The candidate that serves every user at the least cost, unless ``best`` is cheaper.

    A tangent of the constraint gives each group's power, and a lower bound on the cost. So the
    candidates go by rising bound, and each takes new tangents until it is served or cannot win.
    """
    least = np.inf if best is None else float(problem.cost(best))
    linear = Constraint(constraint.weights, constraint.linear)
    candidates = _powered(problem, candidates, linear.tangent(candidates))
    candidates = candidates[np.argsort(problem.cost(candidates))]
    size = max(1, _EVALUATED_AT_ONCE // (problem.users * problem.errors.terms**2))
    for start in range(0, len(candidates), size):
        w = candidates[start : start + size]
        if not problem.cost(w[0]) < least:
            break
        for _ in range(_MOST_STEPS):
            if not len(w := w[problem.cost(w) < least * _SETTLED]):
                break
            slopes = constraint.tangent(w)
            worst = slopes.sum(axis=2).min(axis=1)
            cost = np.divide(problem.cost(w), worst, out=np.full(len(w), np.inf), where=worst > 0)
            if cost[winner := cost.argmin()] < least:
                best, least = w[winner] / np.sqrt(worst[winner]), cost[winner]
            w = _powered(problem, w, slopes)
    return best


def _powered(problem: Problem, w: Complexes, slopes: Reals) -> Complexes:
    """``w`` at the least powers that its ``slopes`` allow; NaN where none do."""
    return w * np.sqrt(least_powers(slopes, problem.group))[:, None]
