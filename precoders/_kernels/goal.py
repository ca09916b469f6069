"""From the users' levels to the one number that the search raises.

A user's *level* is ``log(SINR at the outage target / SINR target) / 2``. The model of one signal
gives an amplitude of about 1 instead, which moves alike. A user's *back-off* is how far above its
target the search aims.

Users are joined in *pools*: all in one, or one pool for each group. At a temperature T, a pool has
the soft minimum of its members' levels, each less its back-off:

    m = -T log(sum of exp(-(level - backoff) / T))

The goal is a utility of these, less a penalty for each pool that is below its floor:

    goal = utility(m) - sum over pools of PENALTY T softplus((floor - m) / T - log(PENALTY))

    WORST       utility = m
    POWER       utility = 0. Only the floor counts here, and ``objective.py`` subtracts the power.
    SUM, FAIR   utility = log(exp(R) - 1) / 2, where R is the weighted arithmetic or geometric
                mean of the pools' rates ``log(1 + exp(2 (min(m, top) - gap)))``

So every goal is in nepers of amplitude, and one temperature and one tolerance serve them all.
Users are taken in *blocks* of sixteen, whose values are *lanes* (``lanes.py``).
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from precoders._base.inputs import Reals

from .compiler import inlined, part
from .lanes import Lanes, is_below, least, maximum, minimum, total
from .packing import aligned, pack_users
from .vectors import clear
from .views import View, filled

WORST = 0
POWER = 1
FAIR = 2
SUM = 3

# A floor is an exact penalty of this slope: a neper below it costs so many nepers of the goal.
PENALTY = 300.0
_LOG_PENALTY = math.log(PENALTY)
# This is added to the level of a user who is not in a pool.
_OUTSIDE = 1e30
# A user this many temperatures above the worst has no say.
_SLACK = 16
# The corner of ``min(m, top)`` is rounded over the inverse of this, in nepers.
_TOP_SHARPNESS = 8


class PackedGoal(NamedTuple):
    """A ``PooledGoal`` as the kernels take it.

    ``bias`` is lanes ``[pools, blocks]``: minus a member's back-off, and ``_OUTSIDE`` for others.
    """

    kind: int
    bias: View
    weights: View
    floors: View
    gap: float
    top: float


@dataclass(frozen=True, eq=False)
class PooledGoal:
    """A goal, in the terms of this module's equations.

    Attributes:
        kind: ``WORST``, ``POWER``, ``FAIR`` or ``SUM``.
        members: ``[users, pools]``: whether a user belongs to a pool. It belongs to at most one.
        backoff: ``[users]``.
        weights: ``[pools]``: they add up to 1, and a pool without members has none.
        floors: ``[pools]``: ``-inf`` where there is none.
    """

    kind: int
    members: np.ndarray
    backoff: Reals
    weights: Reals
    floors: Reals
    gap: float = 0.0
    top: float = 0.0
    _packed: dict[Any, PackedGoal] = field(init=False, default_factory=dict)

    def packed(self, precision: Any) -> PackedGoal:
        """For kernels."""
        if precision not in self._packed:
            bias = np.where(self.members, -self.backoff[:, None], _OUTSIDE)
            by_block = pack_users(bias, precision, fill=_OUTSIDE)
            by_pool = aligned(by_block.dtype, *by_block.T.shape)
            by_pool["real"] = by_block["real"].swapaxes(0, 1)
            self._packed[precision] = PackedGoal(
                kind=int(self.kind),
                bias=by_pool,
                weights=np.ascontiguousarray(self.weights, float),
                floors=np.ascontiguousarray(self.floors, float),
                gap=float(self.gap),
                top=float(self.top),
            )
        return self._packed[precision]


class PoolTotals(NamedTuple):
    """What :func:`goal_value` found, each ``[pools]``.

    Attributes:
        worst: The true minimum.
        mass: The sum of the exponentials, relative to that of the worst user.
        soft_minimum, by_soft_minimum: m, and d goal / d m.
    """

    worst: View
    mass: View
    soft_minimum: View
    by_soft_minimum: View


@part
def goal_value(
    goal: PackedGoal, temperature: float, level: View, totals: PoolTotals, share: View
) -> tuple[float, float]:
    """The goal, and the floors' Lagrange multiplier. Fills in ``share``: d goal / d level."""
    pools, blocks = goal.bias.shape
    sharpness = 1 / temperature
    clear(share)
    for pool in range(pools):
        bias = goal.bias[pool]
        lowest = filled(level, _OUTSIDE)
        for block in range(blocks):
            lowest = minimum(lowest, level[block] + bias[block])
        worst = least(lowest) if goal.weights[pool] else 0.0
        mass = filled(level, 0)
        for block in range(blocks):
            exponential = _decay((level[block] + bias[block] - worst) * sharpness)
            share[block] += exponential
            mass += exponential
        totals.worst[pool] = worst
        totals.mass[pool] = total(mass) + 1e-30
        totals.soft_minimum[pool] = worst - temperature * math.log(totals.mass[pool])

    value = 0.0
    if goal.kind == WORST:
        value = totals.soft_minimum[0]
        totals.by_soft_minimum[0] = 1
    elif goal.kind == POWER:
        totals.by_soft_minimum[0] = 0
    else:
        value = _rate_utility(goal, totals.soft_minimum, totals.by_soft_minimum)

    multiplier = 0.0
    for pool in range(pools):
        if goal.floors[pool] > -_OUTSIDE:
            short = (goal.floors[pool] - totals.soft_minimum[pool]) * sharpness - _LOG_PENALTY
            value -= PENALTY * temperature * _softplus(short)
            slope = PENALTY * _logistic(short)
            totals.by_soft_minimum[pool] += slope
            multiplier += slope

    # Within its pool, a user's share is in proportion to its exponential.
    for block in range(blocks):
        factor = filled(level, 0)
        for pool in range(pools):
            is_member = is_below(goal.bias[pool, block], 0.5 * _OUTSIDE)
            factor += is_member * (totals.by_soft_minimum[pool] / totals.mass[pool])
        share[block] *= factor
    return value, multiplier


@part
def _rate_utility(goal: PackedGoal, m: View, by_m: View) -> float:
    """The utility of ``SUM`` or ``FAIR``. Fills in its derivatives."""
    mean = 0.0
    for pool in range(len(m)):
        weight = goal.weights[pool]
        beyond_top = _TOP_SHARPNESS * (m[pool] - goal.top)
        log_sinr = 2 * (m[pool] - _softplus(beyond_top) / _TOP_SHARPNESS - goal.gap)
        rate = _softplus(log_sinr) + 1e-300
        rate_by_m = 2 * _logistic(log_sinr) * _logistic(-beyond_top)
        if goal.kind == FAIR:
            mean += weight * math.log(rate)
            by_m[pool] = weight * rate_by_m / rate
        else:
            mean += weight * rate
            by_m[pool] = weight * rate_by_m
    by_sum = 1.0
    if goal.kind == FAIR:
        mean = math.exp(mean)
        by_sum = mean
    by_sum /= -2 * math.expm1(-mean)
    for pool in range(len(m)):
        by_m[pool] *= by_sum
    return math.log(math.expm1(mean)) / 2


@inlined
def _softplus(x: float) -> float:
    """log(1 + exp(x))."""
    return maximum(x, 0.0) + math.log1p(math.exp(-abs(x)))


@inlined
def _logistic(x: float) -> float:
    return 1 / (1 + math.exp(-x))


@inlined
def _decay(x: Lanes) -> Lanes:
    """exp(-x) below ``_SLACK``, and else 0: the Taylor series of its 16th root, squared 4 times."""
    y = minimum(x, _SLACK) * (-1 / 16)
    root = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
    for _ in range(4):
        root *= root
    return root * is_below(x, _SLACK)
