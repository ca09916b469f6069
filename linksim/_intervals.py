"""Confidence limits for the mean of rates, from the Bayesian bootstrap.

The bootstrap gives n values random weights, from the uniform Dirichlet distribution. A limit is a
quantile of their weighted mean. One value is added for what the sample may have missed: a bad one
for the upper limit, and a good one for the lower. Every value has a positive weight, so no limit
falls when a value rises. For values of 0 or 1, the limits are exactly Clopper and Pearson's.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaincinv, ndtri, stdtrit

from precoders._shared import Reals

# The probability beyond each limit of a 95% interval.
_TAIL = 0.025
# The allowance for skew grows from nothing to all between these numbers of channels.
_CHANNELS_FOR_SKEW = (4, 12)
# An equivalent number of trials is sought between these, by bisection of its logarithm.
_TRIALS_RANGE = (1e-3, 1e13)
_BISECTIONS = 32


def bootstrap_quantile(
    count: Any, mean: Reals, variance: Reals, third_moment: Reals, probability: float
) -> Any:
    """A quantile of the weighted mean of ``count`` values, which have these central moments.

    The values are replaced by the two-point distribution with the same three moments; two moments
    would miss one bad value among many mild ones. Its points lie ``below`` under the mean and
    ``above`` over it, where

        below * above = variance,    above - below = third_moment / variance

    The upper point has the share ``below / (below + above)`` of the values. Dirichlet weights add
    up to a beta variable, so that point's total weight has a beta distribution.
    """
    with np.errstate(all="ignore"):
        difference = third_moment / variance
        gap = np.sqrt(difference**2 + 4 * variance)  # below + above
        # The smaller distance is found by a division, as a subtraction would lose its digits.
        larger = (gap + abs(difference)) / 2
        below = np.where(third_moment > 0, variance / larger, larger)
        above = variance / below
        upper_weight = betaincinv(count * below / gap, count * above / gap, probability)
        quantile = mean - below + gap * upper_weight
    # Values that are all equal have no variance, and every quantile is their mean.
    return np.where(np.isfinite(quantile), quantile, mean)


def average_rates(
    rates: ArrayLike, lower: ArrayLike | None = None, upper: ArrayLike | None = None
) -> tuple[Reals, Reals, Reals]:
    """The mean of error rates over channels, with its 95% confidence limits.

    Each limit is the wider of two: that from the spread between the channels, and that from the
    noise of their counts. The channels weigh equally, and NaN is left out.

    Args:
        rates: ``[channels, ...]``, each from 0 to 1.
        lower, upper: Each rate's own 95% limits, if it was counted. Without them, the rates are
            taken to be exact.

    Returns:
        ``(mean, lower, upper)``, each ``[...]``. A limit is NaN if nothing supports one.

    Example:
        >>> np.round(average_rates([0.1, 0.1, 0.1], [0.05] * 3, [0.2] * 3), 2).tolist()
        [0.1, 0.06, 0.18]
    """
    rates = np.asarray(rates, float)
    if rates.ndim == 0 or np.any((rates < 0) | (rates > 1)):
        raise ValueError(f"rates must be an array of values from 0 to 1, got {rates}")
    missing = np.isnan(rates)
    channels = np.sum(~missing, axis=0)

    with np.errstate(all="ignore"):  # A point without any channel gives NaN throughout.
        mean = np.nansum(rates, axis=0) / channels
        low, high = _limits_from_spread(rates, mean, channels)
        # A single channel keeps its own limits. fmin and fmax pass over NaN.
        if lower is not None:
            lower = np.where(missing, np.nan, lower)
            # The lower limit of the errors is the upper limit of the successes.
            low = np.fmin(low, 1 - _upper_from_counts(1 - rates, 1 - lower))
            low = np.where(channels == 1, np.fmin.reduce(lower), low)
        if upper is not None:
            upper = np.where(missing, np.nan, upper)
            high = np.fmax(high, _upper_from_counts(rates, upper))
            high = np.where(channels == 1, np.fmax.reduce(upper), high)
    return mean, np.clip(low, 0, mean), np.clip(high, mean, 1)


def _limits_from_spread(rates: Reals, mean: Reals, channels: Any) -> tuple[Reals, Reals]:
    """The bootstrap's limits, with a channel added beyond the best or the worst one.

    Few channels say little about the next. So the added one lies further out, by the factor by
    which Student's interval exceeds the normal one. Many channels reveal a skew, so then it also
    lies twice as far from the mean as the extreme one. With few channels, that second step would
    let a limit fall as a rate rises.
    """
    student_factor = stdtrit(channels - 1, _TAIL) / ndtri(_TAIL)
    skew_allowance = np.interp(channels, _CHANNELS_FOR_SKEW, (0, 1))
    best = np.fmin.reduce(rates)
    worst = np.fmax.reduce(rates)
    good = np.maximum(best / student_factor - skew_allowance * (mean - best), 0)
    bad = np.minimum(worst * student_factor + skew_allowance * (worst - mean), 1)

    def limit(added: Reals, probability: float) -> Reals:
        count = channels + 1
        centre = (channels * mean + added) / count

        def central_moment(power: int) -> Reals:
            total = np.nansum((rates - centre) ** power, axis=0) + (added - centre) ** power
            return total / count

        quantile = bootstrap_quantile(
            count, centre, central_moment(2), central_moment(3), probability
        )
        # Rates that are all 0 say nothing about the size of the next.
        return np.where(worst > 0, quantile, np.nan)

    return limit(good, _TAIL), limit(bad, 1 - _TAIL)


def _upper_from_counts(rates: Reals, upper: Reals) -> Reals:
    """Clopper and Pearson's limit for all the runs together, if these channels were all there are.

    For k errors in n trials, that limit is a quantile of ``Beta(k + 1, n - k)``. Here the runs
    differ in length, and an error in a run of n trials adds ``1 / n`` to the sum of the rates. The
    sums are therefore counted in units of a typical such weight, which matches their variance. The
    error that is added might belong to any run, so it gets the largest weight.
    """
    trial_weight = np.where(upper > rates, 1 / _equivalent_trials(rates, upper), 0)
    added = trial_weight.max(axis=0)
    trial_variance = rates * (1 - rates)
    variance = np.nansum(trial_variance * trial_weight, axis=0) + added**2
    typical_weight = variance / (np.nansum(trial_variance, axis=0) + added)

    errors = np.nansum(rates, axis=0)
    successes = np.nansum(1 - rates, axis=0)
    limit = betaincinv((errors + added) / typical_weight, successes / typical_weight, 1 - _TAIL)
    is_exact = (added == 0) & (upper <= rates).any(axis=0)
    return np.where(is_exact, errors / (errors + successes), limit)


def _equivalent_trials(rates: Reals, upper: Reals) -> Reals:
    """The number of independent trials for which ``upper`` is Clopper and Pearson's limit."""
    least, most = np.log(_TRIALS_RANGE)
    log_trials = np.full(rates.shape, (least + most) / 2)
    step = (most - least) / 4
    for _ in range(_BISECTIONS):
        trials = np.exp(log_trials)
        too_many = betainc(rates * trials + 1, (1 - rates) * trials, upper) > 1 - _TAIL
        log_trials += np.where(too_many, -step, step)
        step /= 2
    return np.exp(log_trials)
