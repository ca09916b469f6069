"""A smooth objective of the users' SINR quantiles, from a few draws, and its derivative.

A quantile of a few draws is too noisy to climb. The fourth root x of an effective SINR is close to
Gaussian, so its quantile is taken as

    q = mean(x) - b s,    s^2 = 2 mean(min(x - mean(x), 0)^2),    b = -Phi^-1(outage)

s is the standard deviation of the lower half alone, which is the half that causes outage. A user's
log-SINR is then ``l = 4 log(q)``. A soft minimum at the temperature T joins the users of a group,

    l_group = -T log(sum over its users of exp(-l / T))

The goal "worst" treats all users as one group. The goals "fair" and "sum" take the logarithm of the
weighted geometric or arithmetic mean of the groups' rates.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from precoders._base.linear_algebra import TINY
from precoders._model.rates import Rates

from .task import AscentTask

# Below this share of the mean, log(q) is continued along its tangent, since q may turn negative.
_LEAST_QUANTILE = 0.2
# A log-SINR above any real one. It takes a user out of a minimum.
_ABSENT = 200.0
# Rates are computed for log-SINRs within this of 0, where single precision cannot overflow.
_LOG_RANGE = 60.0


def log_quantiles(xp: Any, sinr: Any, outage: np.ndarray) -> tuple[Any, Any]:
    """Each user's l, and its derivative in each SINR.

    ``sinr`` is ``[batch, candidates, users, draws]``, and l has a length of 1 on the last axis.
    """
    _, candidates, users, draws = sinr.shape
    b = xp.constant(np.tile(-ndtri(outage), candidates), sinr)
    # The draws go before the users, because XLA is very slow on a short last axis.
    sinr = xp.permute(xp.reshape(sinr, [-1, candidates * users, draws]), (0, 2, 1)) + TINY
    x = xp.sqrt(xp.sqrt(sinr))
    mean = xp.total(x, 1, True) / draws
    shortfall = xp.maximum(1 - x / mean, xp.constant(0.0, x))
    # Both are relative to the mean: spread = s / mean, and share = q / mean.
    spread = xp.sqrt(2 * xp.total(shortfall * shortfall, 1, True) / draws + TINY)
    share = 1 - b * spread
    clipped = xp.maximum(share, xp.constant(_LEAST_QUANTILE, x))
    log_sinr = 4 * (xp.log(mean * clipped) + (share - clipped) / clipped)

    # These are the derivatives in x, times ``draws * mean``. That of x in the SINR is x / (4 SINR).
    of_spread = 2 * (xp.total(shortfall, 1, True) / draws - shortfall) / spread - spread
    of_log_quantile = 1 - b * of_spread / clipped
    slope = xp.permute(of_log_quantile * x / (draws * mean * sinr), (0, 2, 1))
    return (
        xp.reshape(log_sinr, [-1, candidates, users, 1]),
        xp.reshape(slope, [-1, candidates, users, draws]),
    )


def joined(
    xp: Any, log_sinr: Any, is_heard: Any, task: AscentTask, temperature: Any
) -> tuple[Any, Any]:
    """The objective, ``[batch, candidates, 1, 1]``, and its derivative in each ``log_sinr``.

    Args:
        log_sinr: ``[batch, candidates, users, 1]``.
        is_heard: ``[batch, 1, users, 1]``: 0 for a blocked user, who is left out, and otherwise 1.
    """
    if task.maximize == "worst":
        return _soft_minimum(xp, log_sinr, is_heard, temperature)

    members = is_heard * xp.constant(task.wants.T, log_sinr)
    group_log_sinr, shares = _soft_minimum(xp, log_sinr, members, temperature)
    rates, rate_slopes = _rates(xp, group_log_sinr, task.rates)
    weights = xp.largest(members, -2) * xp.constant(task.rates.weights, rates)
    weights = weights / (xp.total(weights, -1, True) + TINY)
    if task.maximize == "fair":
        objective = xp.total(weights * xp.log(rates), -1, True)
        slopes = weights * rate_slopes / rates
    else:
        mean = xp.total(weights * rates, -1, True) + TINY
        objective = xp.log(mean)
        slopes = weights * rate_slopes / mean
    return objective, xp.total(shares * slopes, -1, True)


def _soft_minimum(xp: Any, log_sinr: Any, members: Any, temperature: Any) -> tuple[Any, Any]:
    """Over the users of each column of ``members``; and each user's share of its derivative."""
    values = members * log_sinr + (1 - members) * _ABSENT
    least = -xp.largest(-values, -2)
    terms = xp.exp((least - values) / temperature)
    total = xp.total(terms, -2, True)
    return least - temperature * xp.log(total), members * terms / total


def _rates(xp: Any, log_sinr: Any, rates: Rates) -> tuple[Any, Any]:
    """A smooth stand-in for the rates, in nats, and its derivative in ``log_sinr``.

    It is Shannon's rate, a gap below the SINR, and it levels off where a table or a constellation
    ends: ``log(1 + 1 / (gap / SINR + gap / top))``.
    """
    # These two are logarithms of amplitudes, and so half those of SINRs.
    gap, top = rates.smoothed()
    inverse_top = float(np.exp(2 * gap - min(2 * top, _LOG_RANGE)))
    inverse_sinr = xp.exp(2 * gap - xp.maximum(log_sinr, xp.constant(-_LOG_RANGE, log_sinr)))
    inverse = inverse_sinr + inverse_top
    return xp.log1p(1 / inverse) + TINY, inverse_sinr / inverse / (1 + inverse)
