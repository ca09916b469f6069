"""Regularised zero-forcing on each group's mean channel, with a power per group.

Like ``non-robust``, it ignores the impairments. The regulariser is the one that costs least.
"""

import numpy as np

from precoders._base.errors import InfeasibleError, name_users
from precoders._base.inputs import Complexes, Reals

from .least_powers import least_powers
from .problem import Problem, Solution

# The regularisers run from plain zero-forcing to the matched filter: from this share of the
# weakest group's gain to this multiple of the strongest's.
_LEAST, _MOST = 1e-8, 1e3
# Each pass looks between the neighbours of the last one's best.
_REGULARISERS, _PASSES = 40, 2


def solve(problem: Problem) -> Solution:
    nominal = problem.gains.sum(axis=2)
    means = _mean_channels(problem, nominal)
    left, singular, right = np.linalg.svd(means, full_matrices=False)

    def directions(regulariser: float) -> Complexes:
        return right.conj().T * (singular / (singular**2 + regulariser)) @ left.conj().T

    def slopes(w: Complexes) -> Reals:
        return problem.weights * np.sum(np.abs(nominal @ w) ** 2, axis=1)

    def powered(regulariser: float) -> Complexes:
        w = directions(regulariser)
        return w * np.sqrt(least_powers(slopes(w)[None], problem.group))

    gain = np.linalg.norm(means, axis=1) ** 2
    if not gain.all():
        raise _no_power_is_enough(np.flatnonzero(~nominal.any(axis=(1, 2))))
    regularisers = np.geomspace(_LEAST * gain.min(), _MOST * gain.max(), _REGULARISERS)
    for _ in range(_PASSES):
        costs = np.array([problem.cost(powered(each)) for each in regularisers])
        if np.isnan(costs).all():
            snr = slopes(directions(regularisers[0])).sum(axis=1)
            raise _no_power_is_enough(np.flatnonzero(snr <= max(snr.min(), 0)))
        best, step = regularisers[np.nanargmin(costs)], regularisers[1] / regularisers[0]
        regularisers = best * step ** np.linspace(-1, 1, _REGULARISERS + 1)
    w = powered(best)
    return Solution(
        w=w,
        noise_rise=slopes(w).sum(axis=1),
        iterations=_PASSES * _REGULARISERS,
        stop_reason="the cheapest regulariser",
    )


def _mean_channels(problem: Problem, nominal: Complexes) -> Complexes:
    """``[groups, antennas]``: the mean direction of each group, at its weakest user's gain.

    A user's own phase and strength say nothing about where it is, and would make the mean cancel
    or follow the nearest user. So the channels are scaled alike, and turned into phase.
    """
    _, singular, right = np.linalg.svd(nominal, full_matrices=False)
    strength, unit = singular[:, 0] * np.sqrt(problem.target), right[:, 0]
    means = []
    for g in range(problem.streams):
        members = unit[problem.group == g]
        along = np.linalg.svd(members, full_matrices=False).U[:, 0]
        mean = np.exp(-1j * np.angle(along)) @ members
        means.append(mean / np.linalg.norm(mean) * strength[problem.group == g].min())
    return np.array(means)


def _no_power_is_enough(users: np.ndarray) -> InfeasibleError:
    return InfeasibleError(
        f"zero-forcing on the groups' mean channels is infeasible: no power lets it serve "
        f"{name_users(users)}; use method 'direct'",
        users,
    )
