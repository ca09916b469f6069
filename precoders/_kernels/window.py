"""Step 4 of the model, made smooth: the mean amplitude of the draws around a quantile.

A *score* is a user's effective SINR over its target in one draw. A sample quantile is the score of
a single draw, and its gradient is as noisy as that draw. So the search takes the draws whose scores
lie in a *window* around the quantile, with their weights p:

    amplitude = sum(p sqrt(score)) / sum(p)
    d log(amplitude) = sum(p sqrt(score) d log(score)) / (2 sum(p sqrt(score)))

The kernels of the gradient work on *blocks* of sixteen draws, so those in the window are first
gathered into blocks of their own.
"""

import math
from typing import NamedTuple

from .compiler import inlined, kernel, part
from .lanes import WIDTH, minimum
from .scores import ScoreScratch, add_score_gradient
from .signals import PackedLink
from .views import View, as_numbers, get_lane, section, set_lane

_TINY = 1e-300


class WindowSample(NamedTuple):
    """The draws of some users, and each one's window.

    Attributes:
        table: The ``packed`` of a ``DrawTable``.
        scores: ``[users, draws]``.
        weights: The same, or empty if all draws weigh alike.
        low, high: ``[users]``: the least and the greatest score in the window.
    """

    table: View
    scores: View
    weights: View
    low: View
    high: View


class WindowScratch(NamedTuple):
    """Memory for the draws in one user's window.

    Attributes:
        chosen: ``[draws + 1]``: their indices.
        draws, scores, by_log_score: ``[blocks, ...]``: some of them, gathered into blocks.
    """

    chosen: View
    draws: View
    scores: View
    by_log_score: View


@kernel
def fill_window_means(
    link: PackedLink,
    users: View,
    w: View,
    sample: WindowSample,
    scratch: WindowScratch,
    score_scratch: ScoreScratch,
    amplitude: View,
    gradient: View,
) -> None:
    """Fill in each user's ``amplitude``, and add the gradient of its logarithm to ``gradient``."""
    at_once = len(scratch.draws) * WIDTH
    for row in range(len(users)):
        count = _choose(sample.scores[row], sample.low[row], sample.high[row], scratch.chosen)
        sum_of_weights = _TINY
        sum_of_roots = _TINY
        for i in range(count):
            draw = scratch.chosen[i]
            weight = _weight(sample.weights, row, draw)
            sum_of_weights += weight
            sum_of_roots += weight * math.sqrt(sample.scores[row, draw])
        amplitude[row] = sum_of_roots / sum_of_weights

        for first in range(0, count, at_once):
            chosen = section(scratch.chosen, first, minimum(at_once, count - first))
            draws = _gather(sample, row, chosen, sum_of_roots, scratch)
            add_score_gradient(
                link.codeword,
                link,
                users[row],
                w,
                draws,
                score_scratch,
                scratch.scores,
                scratch.by_log_score,
                gradient[row],
            )


@part
def _choose(scores: View, low: float, high: float, chosen: View) -> int:
    """List the draws within the window in ``chosen``, and return their number."""
    # Each index is written, and kept only if the count then moves on: a branch here would be
    # mispredicted at random.
    count = 0
    for draw in range(len(scores)):
        chosen[count] = draw
        is_inside = (scores[draw] >= low) & (scores[draw] <= high)
        count = count + 1 if is_inside else count
    return count


@inlined
def _weight(weights: View, row: int, draw: int) -> float:
    return weights[row, draw] if len(weights) else 1.0


@part
def _gather(
    sample: WindowSample, row: int, chosen: View, sum_of_roots: float, scratch: WindowScratch
) -> View:
    """Copy the ``chosen`` draws into the blocks of ``scratch``, and return those blocks."""
    table = sample.table[minimum(row, len(sample.table) - 1)]
    blocks = (len(chosen) + WIDTH - 1) // WIDTH
    for place in range(blocks * WIDTH):
        # The last block is filled up with the last draw, at no weight.
        draw = chosen[minimum(place, len(chosen) - 1)]
        weight = _weight(sample.weights, row, draw) if place < len(chosen) else 0.0
        source = table[draw // WIDTH]
        target = scratch.draws[place // WIDTH]
        source_lane = draw % WIDTH
        target_lane = place % WIDTH
        for k in range(len(source)):
            set_lane(target, k, target_lane, get_lane(source, k, source_lane))
        score = sample.scores[row, draw]
        as_numbers(scratch.scores)[place] = score
        as_numbers(scratch.by_log_score)[place] = weight * math.sqrt(score) / (2 * sum_of_roots)
    return section(scratch.draws, 0, blocks)
