"""Regularised zero-forcing (RZF) on each group's mean channel, with a power for each group.

With the groups' mean channels as the rows of H, ``[groups, antennas]``, the beams' directions are

    H^H (H H^H + alpha I)^-1 = V diag(s / (s^2 + alpha)) U^H,    where H = U diag(s) V^H

A regulariser alpha near 0 gives zero-forcing, and a large one the matched filter. For each alpha,
every group gets the least power that meets all users' targets, and the cheapest alpha is kept.
Like ``non-robust``, the method ignores the impairments.
"""

import numpy as np

from precoders._base.errors import InfeasibleError, name_users
from precoders._base.inputs import Complexes, Reals

from .least_powers import least_powers
from .problem import Problem, Solution

# The search for alpha begins at this share of the weakest group's gain, which is zero-forcing,
_LEAST_ALPHA = 1e-8
# and ends at this multiple of the strongest group's, which is the matched filter.
_MOST_ALPHA = 1e3
# The points of a geometric grid between the two.
_GRID_POINTS = 40
# Each further pass puts a finer grid between the neighbours of the best point.
_PASSES = 2


def solve(problem: Problem) -> Solution:
    nominal = problem.gains.sum(axis=2)  # [users, receive antennas, antennas]
    H = _mean_channels(problem, nominal)
    group_gain = np.linalg.norm(H, axis=1) ** 2
    if not group_gain.all():
        blocked = np.flatnonzero(~nominal.any(axis=(1, 2)))
        raise _no_power_is_enough(blocked)
    U, s, V_adjoint = np.linalg.svd(H, full_matrices=False)

    def directions(alpha: float) -> Complexes:
        return V_adjoint.conj().T * (s / (s**2 + alpha)) @ U.conj().T

    def slopes(w: Complexes) -> Reals:
        """``[users, groups]``. A user is served if its row adds up to 1."""
        received_power = np.sum(np.abs(nominal @ w) ** 2, axis=1)
        return problem.weights * received_power

    def beamformer(alpha: float) -> Complexes:
        w = directions(alpha)
        return w * np.sqrt(least_powers(slopes(w)[None], problem.group))

    grid = np.geomspace(
        _LEAST_ALPHA * group_gain.min(), _MOST_ALPHA * group_gain.max(), _GRID_POINTS
    )
    for _ in range(_PASSES):
        costs = np.array([problem.cost(beamformer(alpha)) for alpha in grid])
        if np.isnan(costs).all():
            surplus = slopes(directions(grid.min())).sum(axis=1)
            raise _no_power_is_enough(np.flatnonzero(surplus <= max(surplus.min(), 0)))
        best_alpha = grid[np.nanargmin(costs)]
        spacing = grid[1] / grid[0]
        # An odd number of points keeps the best one in the grid.
        grid = best_alpha * spacing ** np.linspace(-1, 1, _GRID_POINTS + 1)

    w = beamformer(best_alpha)
    return Solution(
        w=w,
        noise_rise=slopes(w).sum(axis=1),
        iterations=_PASSES * _GRID_POINTS,
        stop_reason="the cheapest regulariser",
    )


def _mean_channels(problem: Problem, nominal: Complexes) -> Complexes:
    """``[groups, antennas]``: the mean direction of each group, at its weakest user's gain.

    A user's own phase and strength say nothing about where it is. They would make a plain mean
    cancel, or follow the nearest user. So the channels are normalised and aligned in phase first.
    """
    # A user with several antennas is represented by its strongest singular mode.
    modes = np.linalg.svd(nominal, full_matrices=False)
    user_direction = modes.Vh[:, 0]
    # The gains were divided by the root of the targets, which is undone here.
    user_amplitude = modes.S[:, 0] * np.sqrt(problem.target)

    means = []
    for g in range(problem.streams):
        in_group = problem.group == g
        members = user_direction[in_group]
        # Each member's phase is that of its component along the group's principal direction.
        components = np.linalg.svd(members, full_matrices=False).U[:, 0]
        mean = np.exp(-1j * np.angle(components)) @ members
        means.append(mean / np.linalg.norm(mean) * user_amplitude[in_group].min())
    return np.array(means)


def _no_power_is_enough(users: np.ndarray) -> InfeasibleError:
    return InfeasibleError(
        f"zero-forcing on the groups' mean channels is infeasible: no power lets it serve "
        f"{name_users(users)}; use method 'direct'",
        users,
    )
