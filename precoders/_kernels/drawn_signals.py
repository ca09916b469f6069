"""The model that looks at a user's true scores on a few fixed draws. It suits any channel.

It estimates the user's *level*: its SINR at the outage target, over the SINR target, in nepers of
amplitude, which is ``log(SINR / target) / 2``. A *score* is that ratio of SINRs in one draw. The
level is taken ``deviations = Phi^-1(1 - outage)`` standard deviations below a mean.

For each draw it takes the root ``x = score^(1/8)``, the fourth root of the amplitude. That is as
good as a logarithm here, but a single deep fade cannot outweigh the other draws. With the mean m of
x, and its lower semi-deviation relative to that mean,

    spread = sqrt(2 mean(max(m - x, 0)^2)) / m
    level  = 4 (log(m) - deviations * spread)

For a symmetric distribution, the factor 2 makes the spread the usual standard deviation.

Draws are taken sixteen at a time: read *lanes* as one draw's numbers (``lanes.py``). ``levels.py``
defines the arguments of the two functions that are registered here, in which the lanes are users.
``by_x`` is the level's derivative in x.
"""

import math
from typing import NamedTuple

import numpy as np

from .draw_table import DrawTable
from .lanes import WIDTH, maximum, minimum, sqrt, total
from .levels import fill_model_gradient, fill_model_levels
from .packing import aligned, pack_users, real_lanes
from .scorer import Scorer
from .scores import ScoreScratch, add_score_gradient, fill_scores
from .signals import PackedLink
from .vectors import assign, clear
from .views import View, as_lanes, as_numbers, filled, flat

_TINY = 1e-30
# Single precision cannot resolve a smaller spread.
_LEAST_SPREAD = 1e-6


class DrawnSignals(NamedTuple):
    """A downlink, its draws, and the derivatives of the last levels.

    Attributes:
        table: The ``packed`` of a ``DrawTable``.
        chance: Lanes ``[blocks of draws]``: each one's weight in a mean; 0 past the last draw.
        scores, by_log_score: Lanes ``[users, blocks of draws]``.
        weights: Scratch, like ``chance``.
    """

    link: PackedLink
    table: View
    chance: View
    scores: View
    by_log_score: View
    weights: View
    scratch: ScoreScratch


def pack_drawn_signals(scorer: Scorer, table: DrawTable) -> DrawnSignals:
    precision = table.precision
    chance = pack_users(np.full(table.count, 1 / table.count), precision, fill=0)
    blocks = len(chance)
    scores, by_log_score = aligned(real_lanes(precision), 2, len(scorer.link.h), blocks)
    weights = aligned(real_lanes(precision), blocks)
    scratch = scorer.scratch(precision, blocks)
    return DrawnSignals(scorer.link, table.packed, chance, scores, by_log_score, weights, scratch)


@fill_model_levels.register(DrawnSignals)
def _fill_levels(signals: DrawnSignals, deviations: View, w: View, level: View) -> None:
    link = signals.link
    chance = signals.chance
    roots = signals.weights
    for user in range(len(signals.scores)):
        draws = signals.table[minimum(user, len(signals.table) - 1)]
        scores = signals.scores[user]
        fill_scores(link.codeword, link, user, w, draws, signals.scratch, scores)

        sum_of_roots = filled(w, 0)
        for block in range(len(chance)):
            roots[block] = sqrt(sqrt(sqrt(scores[block] + _TINY)))
            sum_of_roots += chance[block] * roots[block]
        mean = total(sum_of_roots)
        shortfalls = filled(w, 0)
        squares = filled(w, 0)
        for block in range(len(chance)):
            shortfall = maximum(mean - roots[block], 0)
            shortfalls += chance[block] * shortfall
            squares += chance[block] * shortfall * shortfall
        spread = math.sqrt(2.0 * total(squares) / mean / mean + _LEAST_SPREAD * _LEAST_SPREAD)
        drop = as_numbers(deviations)[user] * spread
        as_numbers(level)[user] = 4 * (math.log(mean) - drop)

        # A root moves a quarter of the level through the mean, and through its own shortfall.
        per_shortfall = 2 * drop / (spread * mean * spread * mean)
        through_mean = (1 + drop) / mean - per_shortfall * total(shortfalls)
        for block in range(len(chance)):
            shortfall = maximum(mean - roots[block], 0)
            by_root = 4 * chance[block] * (through_mean + per_shortfall * shortfall)
            signals.by_log_score[user, block] = by_root * roots[block] * (1 / 8)
    # The lanes past the last user belong to no pool, and only need to be finite.
    for unused in range(len(signals.scores), WIDTH * len(level)):
        as_numbers(level)[unused] = 0


@fill_model_gradient.register(DrawnSignals)
def _fill_gradient(
    signals: DrawnSignals, w: View, shares: View, active: View, gradient: View
) -> None:
    link = signals.link
    weights = signals.weights
    clear(as_lanes(flat(gradient)))
    for i in range(len(active)):
        first = active[i] * WIDTH
        for user in range(first, minimum(first + WIDTH, len(signals.scores))):
            share = np.float64(as_numbers(shares)[user])
            if share > 0:
                draws = signals.table[minimum(user, len(signals.table) - 1)]
                scores = signals.scores[user]
                assign(weights, share, signals.by_log_score[user])
                add_score_gradient(
                    link.codeword, link, user, w, draws, signals.scratch, scores, weights, gradient
                )
