"""Confidence limits for the mean of rates, from the Bayesian bootstrap.

The bootstrap weighs the values at random, with uniform Dirichlet weights, and a limit is a
quantile of their weighted mean. One value is added for what the sample has missed: a bad one for
the upper limit and a good one for the lower. Every value has a positive weight, so no limit falls
when a value rises. For values of 0 or 1 the limits are Clopper and Pearson's.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincinv, ndtri, stdtrit

from precoders._shared import Reals

_TAIL = 0.025
# The allowance for skew grows from nothing to all between these numbers of channels.
_CHANNELS_FOR_SKEW = 4, 12
# A count of trials is sought between these, by halving the range of its logarithm.
_TRIALS, _HALVINGS = (1e-3, 1e13), 32


def bootstrap_quantile(count: Any, mean: Reals, variance: Reals, third: Reals, level: float) -> Any:
    """Of the weighted mean of ``count`` values with these central moments.

    The values are replaced by the two-point law with the same three moments, for which the
    weighted mean has a beta law. Two moments would miss one bad value among many mild ones.
    """
    with np.errstate(all="ignore"):
        gap = np.sqrt((third / variance) ** 2 + 4 * variance)
        far = (gap + abs(third / variance)) / 2
        below = np.where(third > 0, variance / far, far)
        share = betaincinv(count * below / gap, count * (variance / below) / gap, level)
        quantile = mean - below + gap * share
    return np.where(np.isfinite(quantile), quantile, mean)


def average_rates(
    rates: ArrayLike, lower: ArrayLike | None = None, upper: ArrayLike | None = None
) -> tuple[Reals, Reals, Reals]:
    """The mean of rates over channels, and its 95% limits: ``(mean, lower, upper)``.

    Each limit is the wider of two: that from the spread between the channels, and that from the
    noise of their counts. Channels weigh equally, and NaN is left out. A limit is NaN if nothing
    supports one.

    Args:
        rates: ``[channels, ...]``, each from 0 to 1.
        lower, upper: Each rate's own 95% limits, if it was counted.

    Example:
        >>> np.round(average_rates([0.1, 0.1, 0.1], [0.05] * 3, [0.2] * 3), 2).tolist()
        [0.1, 0.06, 0.18]
    """
    rates = np.asarray(rates, float)
    if rates.ndim == 0 or np.any((rates < 0) | (rates > 1)):
        raise ValueError(f"rates must be an array of values from 0 to 1, got {rates}")
    count = np.sum(~np.isnan(rates), axis=0)
    with np.errstate(all="ignore"):
        mean = np.nansum(rates, axis=0) / count
        low, high = _limits_from_spread(rates, mean, count)
        if lower is not None and upper is not None:
            lower, upper = (np.where(np.isnan(rates), np.nan, each) for each in (lower, upper))
            low = np.fmin(low, 1 - _upper_from_counts(1 - rates, 1 - lower))
            high = np.fmax(high, _upper_from_counts(rates, upper))
            low = np.where(count == 1, np.fmin.reduce(lower), low)
            high = np.where(count == 1, np.fmax.reduce(upper), high)
    return mean, np.clip(low, 0, mean), np.clip(high, mean, 1)


def _limits_from_spread(rates: Reals, mean: Reals, count: Any) -> tuple[Reals, Reals]:
    """The bootstrap, with a channel added beyond the best or the worst one.

    Few channels say little about the next, so it lies further out by the factor by which Student's
    interval exceeds the normal one. Many reveal a skew, so it also lies twice as far from the
    mean as the extreme. With few, that second step would let a limit fall as a rate rises.
    """
    caution = stdtrit(count - 1, _TAIL) / ndtri(_TAIL)
    stretch = np.interp(count, _CHANNELS_FOR_SKEW, (0, 1))
    best, worst = np.fmin.reduce(rates), np.fmax.reduce(rates)
    good = np.maximum(best / caution - stretch * (mean - best), 0)
    bad = np.minimum(worst * caution + stretch * (worst - mean), 1)

    def limit(added: Reals, level: float) -> Reals:
        centre = (count * mean + added) / (count + 1)
        variance, third = (
            (np.nansum((rates - centre) ** power, axis=0) + (added - centre) ** power) / (count + 1)
            for power in (2, 3)
        )
        quantile = bootstrap_quantile(count + 1, centre, variance, third, level)
        return np.where(worst > 0, quantile, np.nan)

    return limit(good, _TAIL), limit(bad, 1 - _TAIL)


def _upper_from_counts(rates: Reals, upper: Reals) -> Reals:
    """Clopper and Pearson's limit for all the runs together, if the channels were all there is.

    Runs differ in length, so a trial weighs more in some. As the bad trial that was missed might
    belong to any run, it gets the largest weight.
    """
    weights = np.where(upper > rates, 1 / _equivalent_trials(rates, upper), 0)
    missed, spread = weights.max(axis=0), rates * (1 - rates)
    typical = (np.nansum(spread * weights, 0) + missed**2) / (np.nansum(spread, 0) + missed)
    bad, good = np.nansum(rates, axis=0), np.nansum(1 - rates, axis=0)
    limit = betaincinv((bad + missed) / typical, good / typical, 1 - _TAIL)
    is_exact = (missed == 0) & (upper <= rates).any(axis=0)
    return np.where(is_exact, bad / (bad + good), limit)


def _equivalent_trials(rates: Reals, upper: Reals) -> Reals:
    """The number of independent trials for which ``upper`` is Clopper and Pearson's limit."""
    least, most = np.log(_TRIALS)
    log_trials, step = np.full(rates.shape, (least + most) / 2), (most - least) / 2
    for _ in range(_HALVINGS):
        trials, step = np.exp(log_trials), step / 2
        too_many = betainc(rates * trials + 1, (1 - rates) * trials, upper) > 1 - _TAIL
        log_trials += np.where(too_many, -step, step)
    return np.exp(log_trials)
