"""What is averaged, and the steps that the methods of averaging share."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from precoders._shared import Reals

REPLICATES = 32
"""A round of any method gives this many independent estimates, whose spread gives the error."""
ROUNDING = 1e-5
"""Scores that differ by less than this share are equal but for single precision's rounding."""

# The draws reach deep enough once the lowest scores carry less than this share of the mean.
_MOST_CARRIED = 0.2


class Integrand(Protocol):
    """Rates at several points of a curve, as functions of a standard normal vector x.

    A draw is first reduced to a few features, which is the costly step. The rates at all points
    follow from those.
    """

    @property
    def rank(self) -> int:
        """The entries of x."""

    @property
    def points(self) -> int:
        """The points of the curve, such as transmit powers."""

    @property
    def highest(self) -> float:
        """No rate exceeds this."""

    @property
    def has_jumps(self) -> bool:
        """Whether a low score can be out of reach of any slope, as with a failed antenna."""

    @property
    def is_gradual(self) -> bool:
        """Whether the rates at the lowest scores seen foretell those at yet lower ones."""

    def observe(self, normal: np.ndarray) -> Reals:
        """From x, ``[draws, rank]``, to ``[draws, features]``. The first feature is the score."""

    def rates(self, features: Reals, points: Any = ...) -> Reals:
        """``[draws, points]``, at all points or at those that ``points`` indexes."""


class Round(NamedTuple):
    """The result of one round of a method.

    Attributes:
        estimates: ``[REPLICATES, points]``.
        is_deep_enough: False if scores below those drawn may hold a part of the mean.
        draws: How many were spent.
    """

    estimates: Reals
    is_deep_enough: bool
    draws: int


def score_of(features: Reals) -> Reals:
    """``[draws]``."""
    return features[:, 0]


def weighted_round(
    integrand: Integrand, normal: np.ndarray, weights: Reals, negligible: Reals, low_share: float
) -> Round:
    """The round that a fixed set of weighted draws gives.

    Args:
        normal: ``[..., rank]``: the draws, replicate by replicate.
        weights: ``[REPLICATES, draws]``, which add up to ``REPLICATES`` in all.
        low_share: The share of the draws by which their depth is judged.
    """
    features = integrand.observe(normal.reshape(weights.size, -1))
    rates = integrand.rates(features)
    estimates = weighted_sums(weights, rates)
    mean = estimates.mean(axis=0)
    # A replicate's weights add up to 1 only on average. That noise cancels in the mean of all, so
    # it is taken out of their spread too.
    estimates += np.outer(1 - weights.sum(axis=1), mean)

    scores = score_of(features).reshape(weights.shape)
    low_weights = np.where(is_among_lowest(scores, low_share), weights, 0)
    unfinished = needs_lower_scores(integrand, low_weights, rates, mean, negligible)
    return Round(estimates, not unfinished.any(), weights.size)


def needs_lower_scores(
    integrand: Integrand, low_weights: Reals, rates: Reals, mean: Reals, negligible: Reals
) -> np.ndarray:
    """``[points]``: whether scores below those drawn may hold a part of the mean that matters.

    They may if the lowest draws carry much of it. ``low_weights`` is ``[REPLICATES, draws]``, with
    the weights of those draws and 0 for the others.
    """
    at_most = low_weights.sum() / REPLICATES * integrand.highest
    carried = at_most
    if integrand.is_gradual:
        carried = low_weights.ravel() @ rates / REPLICATES
    return (carried >= _MOST_CARRIED * mean) & (at_most > negligible)


def is_among_lowest(scores: Reals, share: float) -> np.ndarray:
    """Which scores are strictly below that quantile, which many of them may equal."""
    place = int(share * scores.size)
    quantile = np.partition(scores, place, axis=None)[place]
    return scores < quantile * (1 - ROUNDING)


def weighted_sums(weights: Reals, rates: Reals) -> Reals:
    """``[REPLICATES, points]``, of weights ``[REPLICATES, draws]`` and ``[all draws, points]``."""
    by_replicate = rates.reshape(*weights.shape, -1)
    return (weights[:, None] @ by_replicate).squeeze(axis=1)
