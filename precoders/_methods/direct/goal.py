"""What a search is after: the least power, the worst SINR, or the groups' rates."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from precoders._base.inputs import Complexes, Reals
from precoders._kernels.goal_kernels import FAIR, OUTSIDE, POWER, SUM, WORST, Pools, utility
from precoders._kernels.lanes import by_block
from precoders._methods.problem import Problem
from precoders._model.rates import Rates


@dataclass(frozen=True)
class Goal:
    """A pool of users holds the least of its members' levels, each less its ``backoff``.

    Attributes:
        served: ``[streams]``: False for a group that gets nothing.
        backoff: ``[users]``.
        rates: For ``FAIR`` and ``SUM``, which have a pool per group. The others have one.
    """

    problem: Problem
    kind: int
    served: np.ndarray
    backoff: Reals
    rates: Rates | None = None
    _packed: dict[Any, Pools] = field(init=False, default_factory=dict)

    @classmethod
    def of(cls, problem: Problem) -> Self:
        served = np.bincount(problem.group, minlength=problem.streams) > 0
        kind = WORST if problem.budget or problem.proportional else POWER
        goal = cls(problem, kind, served, np.zeros(problem.users))
        if problem.settings.maximize in (None, "worst") or problem.streams == 1:
            return goal
        kind = FAIR if problem.settings.maximize == "fair" else SUM
        return replace(goal, kind=kind, rates=problem.settings.rates)

    @property
    def has_floors(self) -> bool:
        """Whether a level that verification finds too low would cost much."""
        return self.kind == POWER or bool(self.rates and self.rates.least.any())

    def pools(self, dtype: Any) -> Pools:
        if dtype not in self._packed:
            group, weight, floor, gap, top = self.problem.group, np.ones(1), np.zeros(1), 0.0, 0.0
            member = self.served[group, None]
            if self.rates:
                member = member & (group[:, None] == np.arange(len(self.served)))
                weight, gap, top = self.rates.weights * self.served, *self.rates.smoothed()
                floor = np.where(self.served, self.rates.floor_levels(), -np.inf)
            elif self.kind == WORST:
                floor -= np.inf
            bias = by_block(np.where(member, -self.backoff[:, None], OUTSIDE), dtype, OUTSIDE)
            bias = np.ascontiguousarray(bias.swapaxes(0, 1))
            self._packed[dtype] = Pools(self.kind, bias, weight / weight.sum(), floor, gap, top)
        return self._packed[dtype]

    def held(self, level: Reals) -> Reals:
        """``[pools]``, from the users' levels."""
        net = level - self.backoff
        if self.rates:
            return np.where(self.served, self.problem.least_of_group(net), 0)
        return net.min(keepdims=True, initial=np.inf, where=self.served[self.problem.group])

    def lead(self, level: Reals) -> Reals:
        """Of each user over the worst of its pool; infinite for one who is not served."""
        group = self.problem.group
        lead = level - self.backoff - self.held(level)[group if self.rates else 0]
        return np.where(self.served[group], lead, np.inf)

    def shortfall(self, level: Reals) -> float:
        """How far the pool that is lowest against its floor lies below it."""
        return float(np.max(self.pools(float).floor - self.held(level)))

    def merit(self, w: Complexes, level: Reals, multiplier: float) -> float:
        """The goal's value once the floors are just met, to first order in their ``multiplier``."""
        held = self.held(level)
        if self.kind == WORST:
            return float(held[0])
        if self.kind == POWER:  # A level to spare is sure to save only as much power.
            return float(min(multiplier * held[0], held[0]) - np.log(self.problem.cost(w)) / 2)
        value = utility(self.pools(float), held, np.empty(len(held)))
        return value - multiplier * max(self.shortfall(level), 0)
