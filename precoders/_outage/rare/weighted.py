"""Draws with weights, which add up to the probability of any event among them."""

from typing import NamedTuple

import numpy as np

from precoders._base.inputs import Reals
from precoders._kernels.draw_table import DrawTable
from precoders._model.draws import multiply
from precoders._model.signals import Signals

# Users and runs are taken in pieces of about this many numbers, which stay in the CPU's cache.
VALUES_AT_ONCE = 2**17


class WeightedDraws(NamedTuple):
    """Independent runs of weighted draws, for each user of ``signals``.

    Attributes:
        normal: ``[rank, users, runs * draws]``: the vectors x.
        scores, weights: ``[users, runs, draws]``.
    """

    signals: Signals
    normal: Reals
    scores: Reals
    weights: Reals

    def table(self) -> DrawTable:
        """The errors of these draws, in the form that ``signals`` takes."""
        return multiply(self.signals.errors, self.normal)


def joined(samples: list[WeightedDraws]) -> tuple[Reals, Reals]:
    """The scores and the weights, ``[users, all draws]``, of samples that have one run each."""
    scores = np.hstack([sample.scores.squeeze(axis=1) for sample in samples])
    weights = np.hstack([sample.weights.squeeze(axis=1) for sample in samples])
    return scores, weights


def weighted_quantiles(scores: Reals, weights: Reals, probabilities: list[float]) -> Reals:
    """``[probabilities, users]``: the least scores up to which the weights reach each one."""
    users, draws = scores.shape
    order = np.argsort(scores, axis=1)
    cumulative = np.cumsum(np.take_along_axis(weights, order, axis=1), axis=1)
    places = [np.sum(cumulative < probability, axis=1) for probability in probabilities]
    each_user = np.arange(users)
    return scores[each_user, order[each_user, np.minimum(places, draws - 1)]]
