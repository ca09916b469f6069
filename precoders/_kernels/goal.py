"""From the users' levels to the one number that the search raises."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from precoders._base.inputs import Reals

from .goal_kernels import FAIR, OUTSIDE, POWER, SUM, WORST, Pools, utility
from .lanes import by_block

__all__ = ["FAIR", "POWER", "SUM", "WORST", "PooledGoal"]


@dataclass(frozen=True)
class PooledGoal:
    """A goal as a function of the least level in each pool of users.

    Attributes:
        kind: ``WORST``, ``POWER``, ``FAIR`` or ``SUM``.
        members: ``[users, pools]``: whether a user belongs to a pool.
        back_off: ``[users]``: subtracted from each user's level.
        weights: ``[pools]``: of the rates, adding up to 1.
        floors: ``[pools]``: the least level that each pool must have, or ``-inf``.
        gap, top: A rate is Shannon's at the level less ``gap``, and stops rising at ``top``.
    """

    kind: int
    members: np.ndarray
    back_off: Reals
    weights: Reals
    floors: Reals
    gap: float = 0.0
    top: float = 0.0
    _packed: dict[Any, Pools] = field(init=False, default_factory=dict)

    def utility(self, levels: Reals) -> float:
        """The goal's value at the pools' ``levels``, without the floors."""
        return utility(self.packed(float), levels, np.empty(len(levels)))

    def packed(self, dtype: Any) -> Pools:
        """The goal as the kernels take it."""
        if dtype not in self._packed:
            bias = np.where(self.members, -self.back_off[:, None], OUTSIDE)
            bias = np.ascontiguousarray(by_block(bias, dtype, OUTSIDE).swapaxes(0, 1))
            rest = self.weights, self.floors, self.gap, self.top
            self._packed[dtype] = Pools(self.kind, bias, *rest)
        return self._packed[dtype]
