"""Histograms of the users' scores, in equal bins from 0 to a cap for each user.

A *score* is a user's SINR over its target in one draw, or the surplus that stands for it.
A score below 0 counts in the first bin. A score at or above the cap is not counted.
"""

import numpy as np

from precoders._base.inputs import Reals

from .compiler import inlined, kernel
from .lanes import WIDTH, least, maximum, minimum
from .views import View, as_numbers


def add_weights(histogram: Reals, scores: Reals, weights: Reals, cap: Reals) -> None:
    """Add the ``weights`` of ``scores``, ``[users, runs, draws]``, to ``[users, runs, bins]``."""
    _add_weights(histogram, *(np.ascontiguousarray(each) for each in (scores, weights, cap)))


def bins_within(histogram: np.ndarray, allowed: np.ndarray) -> Reals:
    """For each user, how many of the lowest bins together count no more than ``allowed``."""
    bins = np.empty(len(histogram))
    _fill_bins_within(histogram, allowed, bins)
    return bins


@kernel
def add_counts(histogram: View, scores: View, draws: int, cap: View) -> None:
    """Count the first ``draws`` of ``scores``, lanes ``[users, blocks]``, which it overwrites."""
    _, bins = histogram.shape
    for user in range(len(scores)):
        limit = cap[user]
        row = as_numbers(scores[user])
        # First move the scores below the cap to the front. Each is copied, and kept only if the
        # count then moves on: a branch here would be mispredicted at random.
        count = 0
        for block in range(len(scores[user])):
            if least(scores[user, block]) < limit:
                for draw in range(block * WIDTH, minimum((block + 1) * WIDTH, draws)):
                    score = row[draw]
                    row[count] = score
                    count = count + 1 if score < limit else count
        bins_per_score = bins / limit
        for i in range(count):
            histogram[user, _bin(row[i] * bins_per_score, bins)] += 1


@kernel
def _add_weights(histogram: View, scores: View, weights: View, cap: View) -> None:
    users, runs, bins = histogram.shape
    for user in range(users):
        for run in range(runs):
            for draw in range(len(scores[user, run])):
                score = scores[user, run, draw]
                if score < cap[user]:
                    position = score * bins / cap[user]
                    histogram[user, run, _bin(position, bins)] += weights[user, run, draw]


@inlined
def _bin(position: float, bins: int) -> np.intp:
    return np.intp(minimum(maximum(position, 0.0), bins - 1))


@kernel
def _fill_bins_within(histogram: View, allowed: View, bins: View) -> None:
    for user in range(len(histogram)):
        counted = 0
        within = 0
        while within < len(histogram[user]):
            counted += histogram[user, within]
            if counted > allowed[user]:
                break
            within += 1
        bins[user] = within
