"""Power control: the least power for each group, once the directions are fixed."""

import numpy as np
from numpy.typing import NDArray

from precoders._base.inputs import Reals

# Each round moves some group to a needier user; a handful is usual.
_MOST_ROUNDS = 50


def least_powers(slopes: Reals, group: NDArray[np.intp]) -> Reals:
    """The least ``p`` with ``slopes @ p >= 1``, or NaN where no power is enough.

    ``slopes`` is ``[candidates, users, groups]``: positive for a user's own ``group``, and
    negative for the interference of the others. One ``p`` is then least in every entry, so it
    minimises the total and the peak power alike. Policy iteration finds it: serve exactly the
    neediest user of each group, then look for needier ones.
    """
    count, users, groups = slopes.shape
    own = slopes[:, np.arange(users), group]
    feasible: np.ndarray = np.asarray((own > 0).all(axis=1))
    own = np.where(own > 0, own, 1)
    member = group == np.arange(groups)[:, None]
    powers: np.ndarray = np.zeros((count, groups))
    neediest = np.full((count, groups), -1)
    for _ in range(_MOST_ROUNDS):
        shortfall = (1 - np.einsum("cug,cg->cu", slopes, powers)) / own
        previous, neediest = neediest, np.where(member, shortfall[:, None], -np.inf).argmax(axis=2)
        if np.array_equal(previous[feasible], neediest[feasible]):
            break
        rows = np.take_along_axis(slopes, neediest[..., None], axis=1)
        feasible &= np.linalg.slogdet(rows).sign > 0
        rows[~feasible] = np.eye(groups)
        powers = np.linalg.solve(rows, np.ones(groups))
        feasible &= (powers > 0).all(axis=1)
    return np.where(feasible[:, None], powers, np.nan)
