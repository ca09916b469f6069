"""What a search maximises: the saving in power, the worst SINR, or the groups' rates.

All goals are functions of the users' SINRs at their outage targets, in nepers:

    s[u] = log(quantile of user u's SINR / its target) / 2

Users are joined in *pools*, and a pool has the least ``s[u] - backoff[u]`` of its members. Every
objective is in nepers too, so that one tolerance serves them all.

    kind    pools          objective                                 constraints
    POWER   one            -log(power) / 2                           the pool reaches 0
    WORST   one            the pool's SINR                           the budget
    FAIR    one per group  the SINR of the rates' geometric mean     the budget, ``min_rates``
    SUM     one per group  the SINR of the rates' arithmetic mean    the budget, ``min_rates``
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from precoders._base.inputs import Complexes, Reals
from precoders._kernels.goal import FAIR, POWER, SUM, WORST
from precoders._methods.problem import Problem
from precoders._model.rates import Rates

# A rate stops rising at the top of its table. The corner is rounded over 1 / this many nepers.
_CORNER_SHARPNESS = 8


@dataclass(frozen=True)
class Goal:
    """The objective and the constraints of one search.

    Attributes:
        served: ``[streams]``: False for a group that gets nothing.
        backoff: ``[users]``: the nepers that are subtracted from each user's SINR.
        rates: The weights, floors and table of ``FAIR`` and ``SUM``; None for the other kinds.
    """

    problem: Problem
    kind: int
    served: np.ndarray
    backoff: Reals
    rates: Rates | None = None

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """The goal that the problem's settings ask for."""
        served = np.bincount(problem.group, minlength=problem.streams) > 0
        backoff = np.zeros(problem.users)
        maximize = problem.settings.maximize
        if problem.streams > 1 and maximize in ("fair", "sum"):
            kind = FAIR if maximize == "fair" else SUM
            return cls(problem, kind, served, backoff, problem.settings.rates)
        # Where the SINRs are proportional to the power, the best SINR also needs the least power.
        if problem.budget or problem.proportional:
            return cls(problem, WORST, served, backoff)
        return cls(problem, POWER, served, backoff)

    @cached_property
    def floors(self) -> Reals:
        """``[pools]``: the least SINR that each pool must have, or ``-inf``."""
        if self.rates:
            return np.where(self.served, self.rates.floor_levels(), -np.inf)
        return np.array([0.0 if self.kind == POWER else -np.inf])

    @cached_property
    def weights(self) -> Reals:
        """``[pools]``: the weight of each pool in the objective. They add up to 1."""
        if not self.rates:
            return np.ones(1)
        weights = self.rates.weights * self.served
        return weights / weights.sum()

    @property
    def has_floors(self) -> bool:
        return self.kind == POWER or bool(self.rates and self.rates.least.any())

    @property
    def has_table(self) -> bool:
        return self.rates is not None and self.rates.thresholds_db is not None

    def with_backoff(self, backoff: Reals) -> Self:
        return replace(self, backoff=backoff)

    def pooled(self, sinr_nepers: Reals) -> Reals:
        """``[pools]``: the SINR of each pool, from those of the users."""
        net = sinr_nepers - self.backoff
        if self.rates:
            return np.where(self.served, self.problem.least_of_group(net), 0)
        return net.min(keepdims=True, initial=np.inf, where=self.served[self.problem.group])

    def lead(self, sinr_nepers: Reals) -> Reals:
        """``[users]``: how far each lies above the worst of its pool; infinite if not served."""
        group = self.problem.group
        pooled = self.pooled(sinr_nepers)
        worst = pooled[group] if self.rates else pooled
        return np.where(self.served[group], sinr_nepers - self.backoff - worst, np.inf)

    def shortfall(self, sinr_nepers: Reals) -> float:
        """The most by which a pool lies below its floor. It is negative if all are above."""
        return float(np.max(self.floors - self.pooled(sinr_nepers)))

    def objective(self, w: Complexes, sinr_nepers: Reals, multiplier: float) -> float:
        """The objective once the floors are just met, to first order.

        Args:
            multiplier: The floors' Lagrange multiplier, which is the objective that a neper of
                SINR costs.
        """
        pooled = self.pooled(sinr_nepers)
        if self.kind == WORST:
            return float(pooled[0])
        if self.kind == POWER:
            # A neper to spare is only sure to save a neper of power, whatever the multiplier.
            saving = min(multiplier * pooled[0], pooled[0])
            return float(saving - np.log(self.problem.cost(w)) / 2)
        return self.mean_rate_sinr(pooled) - multiplier * max(self.shortfall(sinr_nepers), 0)

    def mean_rate_sinr(self, pooled: Reals) -> float:
        """The SINR at which Shannon's rate is the weighted mean of the groups' rates.

        The smooth stand-in for a table or a constellation is Shannon's curve, moved by their mean
        gap to it and cut off at their top.
        """
        assert self.rates is not None
        gap, top = self.rates.smoothed()
        beyond_top = np.logaddexp(0, _CORNER_SHARPNESS * (pooled - top)) / _CORNER_SHARPNESS
        nats = np.logaddexp(0, 2 * (pooled - beyond_top - gap)) + 1e-300
        mean = np.exp(self.weights @ np.log(nats)) if self.kind == FAIR else self.weights @ nats
        return float(np.log(np.expm1(mean)) / 2)
