"""What a search is after: the least power, the worst SINR, or the groups' rates."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from precoders._base.inputs import Complexes, Reals
from precoders._kernels.goal import FAIR, POWER, SUM, WORST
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

    @property
    def floors(self) -> Reals:
        """``[pools]``: the least level that each must have."""
        if self.rates:
            return np.where(self.served, self.rates.floor_levels(), -np.inf)
        return np.array([0.0 if self.kind == POWER else -np.inf])

    def _utility(self, levels: Reals) -> float:
        assert self.rates
        gap, top = self.rates.smoothed()
        capped = levels - np.logaddexp(0, 8 * (levels - top)) / 8
        rates = np.logaddexp(0, 2 * (capped - gap)) + 1e-300
        weights = self.rates.weights * self.served
        mean = np.average(rates, weights=weights)
        if self.kind == FAIR:
            mean = np.exp(np.average(np.log(rates), weights=weights))
        return float(np.log(np.expm1(mean)) / 2)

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
        return float(np.max(self.floors - self.held(level)))

    def merit(self, w: Complexes, level: Reals, multiplier: float) -> float:
        """The goal's value once the floors are just met, to first order in their ``multiplier``."""
        held = self.held(level)
        if self.kind == WORST:
            return float(held[0])
        if self.kind == POWER:  # A level to spare is sure to save only as much power.
            return float(min(multiplier * held[0], held[0]) - np.log(self.problem.cost(w)) / 2)
        value = self._utility(held)
        return value - multiplier * max(self.shortfall(level), 0)
