"""From the users' levels to the one number that the search raises.

Users are joined in pools by a soft minimum: all in one, or one pool per group. Every goal is in
nepers of amplitude, so one temperature and one tolerance serve them all.
"""

import math
from typing import NamedTuple

from precoders._base.inputs import Reals

from .compute import inlined, inner, kernel
from .lanes import Lanes, filled, is_below, least, load, lower, store, total
from .level_kernels import LEVEL, SHARE

WORST, POWER, FAIR, SUM = range(4)
OUTSIDE = 1e30
# A floor is an exact penalty of this slope: one neper of level is worth so many of the goal.
PENALTY = 300.0

# A user this many temperatures above the worst has no say.
_SLACK = 16


class Pools(NamedTuple):
    """A goal, as the kernels take it. Under ``POWER`` only the floors count here.

    Attributes:
        bias: ``[pools, blocks, lanes]``: added to a member's level; ``OUTSIDE`` for other users.
        weight, floor: ``[pools]``. The weights add up to 1.
        gap, top: A rate is Shannon's at the level less ``gap``, and stops rising at ``top``.
    """

    kind: int
    bias: Reals
    weight: Reals
    floor: Reals
    gap: float
    top: float


@kernel
def utility(pools: Pools, levels: Reals, slopes: Reals) -> float:
    """Of the pools' ``levels``, and its derivatives. Rates count as the level of their mean."""
    if pools.kind < FAIR:
        slopes[0] = pools.kind == WORST
        return levels[0] * slopes[0]
    mean = 0.0
    for g in range(len(levels)):
        beyond = 8 * (levels[g] - pools.top)
        log_sinr = 2 * (levels[g] - _softplus(beyond) / 8 - pools.gap)
        rate = _softplus(log_sinr) + 1e-300
        slopes[g] = 2 * pools.weight[g] * _logistic(log_sinr) * _logistic(-beyond)
        slopes[g] /= rate if pools.kind == FAIR else 1
        mean += pools.weight[g] * (math.log(rate) if pools.kind == FAIR else rate)
    mean = math.exp(mean) if pools.kind == FAIR else mean
    for g in range(len(levels)):
        slopes[g] *= (mean if pools.kind == FAIR else 1) / (-2 * math.expm1(-mean))
    return math.log(math.expm1(mean)) / 2


@inner
def appraise(pools: Pools, temperature: float, work: Reals, totals: Reals) -> tuple[float, float]:
    """The goal, and the floors' Lagrange multiplier. Leaves d goal / d level as each user's share.

    ``totals`` is ``[4, pools]``: their soft minima, masses, derivatives and true minima.
    """
    bias, sharpness = pools.bias, 1 / temperature
    for g in range(len(bias)):
        lowest, mass = filled(work, OUTSIDE), filled(work, 0)
        for b in range(len(work)):
            lowest = lower(lowest, load(work, (b, LEVEL)) + load(bias, (g, b)))
        worst = least(lowest) if pools.weight[g] else 0
        for b in range(len(work)):
            above = load(work, (b, LEVEL)) + load(bias, (g, b)) - worst
            share = _decay(lower(above * sharpness, _SLACK))
            store(work, (b, SHARE), share + load(work, (b, SHARE)) if g else share)
            mass += share
        totals[1, g], totals[3, g] = total(mass) + 1e-30, worst
        totals[0, g] = worst - temperature * math.log(totals[1, g])
    value, multiplier = utility(pools, totals[0], totals[2]), 0.0
    for g in range(len(bias)):
        if pools.floor[g] > -OUTSIDE:
            short = (pools.floor[g] - totals[0, g]) * sharpness - math.log(PENALTY)
            value -= PENALTY * temperature * _softplus(short)
            totals[2, g] += PENALTY * _logistic(short)
            multiplier += PENALTY * _logistic(short)
    for b in range(len(work)):
        factor = filled(work, 0)
        for g in range(len(bias)):
            factor += is_below(load(bias, (g, b)), OUTSIDE / 2) * (totals[2, g] / totals[1, g])
        store(work, (b, SHARE), factor * load(work, (b, SHARE)))
    return value, multiplier


@inner
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@inlined
def _logistic(x: float) -> float:
    return 1 / (1 + math.exp(-x))


@inlined
def _decay(x: Lanes) -> Lanes:
    """exp(-x) below ``_SLACK``, else 0: a Taylor series of its 16th root, squared four times."""
    y = x * (-1 / 16)
    root = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
    for _ in range(4):
        root *= root
    return root * is_below(x, _SLACK)
