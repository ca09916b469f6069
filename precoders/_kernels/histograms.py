"""Histograms of the users' scores, in equal bins from 0 to a cap for each user."""

import numpy as np

from precoders._base.inputs import Reals

from . import outage_kernels


def add_weights(histogram: Reals, scores: Reals, weights: Reals, cap: Reals) -> None:
    """Add the ``weights`` of ``scores``, ``[users, runs, draws]``, to ``[users, runs, bins]``."""
    outage_kernels.weigh_into(scores, weights, cap, histogram)


def bins_within(histogram: np.ndarray, allowed: np.ndarray) -> Reals:
    """For each user, how many of the lowest bins together count no more than ``allowed``."""
    bins = np.empty(len(histogram))
    outage_kernels.bins_within(histogram, allowed, bins)
    return bins
