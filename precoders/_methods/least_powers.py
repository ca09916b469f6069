"""Power control: the least power for each group, once the beams' directions are fixed.

    minimise p  subject to  sum_g slopes[j, g] p[g] >= 1  for each user j

``slopes[j, g]`` is positive for user j's own group, and negative for a group that interferes.
Raising one group's power thus harms all other groups. If the constraints can be met at all, one p
is least in every entry, so it minimises the total power and the peak power alike.

Policy iteration finds that p, for many candidates at once:

1. In each group, choose the user who needs the largest rise in its own group's power.
2. Solve the square linear system that serves exactly those users.
3. Repeat until the choice stays the same. The powers only rise from round to round.
"""

import numpy as np
from numpy.typing import NDArray

from precoders._base.inputs import Reals

# A handful of rounds is usual. The limit ends a cycle between users who tie within rounding.
_MOST_ROUNDS = 50


def least_powers(slopes: Reals, group: NDArray[np.intp]) -> Reals:
    """The least powers ``[candidates, groups]``, or NaN for a candidate that no powers can serve.

    Args:
        slopes: ``[candidates, users, groups]``.
        group: ``[users]``: the group of each user.
    """
    candidates, users, groups = slopes.shape
    is_member = group == np.arange(groups)[:, None]  # [groups, users]
    own_slope = slopes[:, np.arange(users), group]
    feasible: np.ndarray = np.asarray(np.all(own_slope > 0, axis=1))
    # Infeasible candidates stay in the arrays, with harmless numbers in place of their own.
    own_slope = np.where(own_slope > 0, own_slope, 1)

    powers: np.ndarray = np.zeros((candidates, groups))
    chosen = np.full((candidates, groups), -1)
    for _ in range(_MOST_ROUNDS):
        needed_rise = (1 - np.einsum("cug,cg->cu", slopes, powers)) / own_slope
        neediest = np.where(is_member, needed_rise[:, None], -np.inf).argmax(axis=2)
        if np.array_equal(neediest[feasible], chosen[feasible]):
            break
        chosen = neediest

        # With these signs, a system that has a positive solution has a positive determinant.
        system = np.take_along_axis(slopes, chosen[..., None], axis=1)
        feasible &= np.linalg.slogdet(system).sign > 0
        system[~feasible] = np.eye(groups)
        powers = np.linalg.solve(system, np.ones(groups))
        feasible &= np.all(powers > 0, axis=1)
    return np.where(feasible[:, None], powers, np.nan)
