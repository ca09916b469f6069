"""Step 3 of the model for a codeword: the least effective SINR of its code blocks.

A code block has

    effective = I^-1(sum over elements of weight * I(SINR))

where I is the mutual information per symbol, and the weights add up to 1. By the chain rule,

    d log(effective) = sum over elements of weight * I'(SINR) / I'(effective) * d log(SINR)

where I' is the slope of I against log(SINR). Once a constellation's I has saturated on every
element, its inverse says nothing. The effective SINR is then that of the weakest element.

A user needs all its code blocks, so the least of theirs counts. A search cannot climb along the
kinks of that minimum, and takes ``(sum of effective^-sharpness)^(-1 / sharpness)`` in its place.

A *score* is an SINR over the user's target. ``scores.py`` defines the arguments of the two
functions that are registered here. A plain *block* is sixteen draws (``lanes.py``), and no code
block. ``by_x`` is a derivative in x.
"""

import math
from typing import NamedTuple

import numpy as np

from .compiler import inlined, part
from .information import information, information_slope, sinr_with
from .lanes import WIDTH, maximum, minimum
from .scores import (
    ScoreScratch,
    add_element_gradient,
    add_score_gradient,
    fill_element,
    fill_scores,
)
from .signals import PackedLink
from .vectors import clear
from .views import View, as_numbers

# An element within this factor of the effective SINR is the weakest one, but for rounding.
_SAME_SINR = 1.00001


class PackedCodeword(NamedTuple):
    """The code blocks. An element has an *entry* for each code block that it is in.

    Attributes:
        first_entry: ``[elements + 1]``: where each element's entries begin, and the last ones end.
        code_block, weight: ``[entries]``.
        sharpness: Infinite for the true minimum.
        table: Of I, as ``information.py`` reads it.
    """

    first_entry: View
    code_block: View
    weight: View
    sharpness: float
    table: View


@fill_scores.register(PackedCodeword)
def _fill_codeword_scores(
    codeword: PackedCodeword,
    link: PackedLink,
    user: int,
    w: View,
    draws: View,
    scratch: ScoreScratch,
    scores: View,
) -> None:
    _fill_code_block_scores(codeword, link, user, w, draws, scratch)
    of_code_blocks = as_numbers(scratch.code_block_scores)
    for draw in range(len(draws) * WIDTH):
        as_numbers(scores)[draw] = _least(of_code_blocks, draw, codeword.sharpness)


@add_score_gradient.register(PackedCodeword)
def _add_codeword_gradient(
    codeword: PackedCodeword,
    link: PackedLink,
    user: int,
    w: View,
    draws: View,
    scratch: ScoreScratch,
    scores: View,
    weights: View,
    gradient: View,
) -> None:
    target = link.target[user]
    count = len(draws) * WIDTH
    if len(scratch.code_block_scores) > 1:
        _fill_code_block_scores(codeword, link, user, w, draws, scratch)
    else:
        for block in range(len(draws)):
            scratch.code_block_scores[0, block] = scores[block]
    effective = as_numbers(scratch.code_block_scores)
    by_information = scratch.per_code_block
    for draw in range(count):
        _fill_shares(effective, draw, codeword.sharpness, by_information)
        for code_block in range(len(effective)):
            by_information[code_block, draw] *= as_numbers(weights)[draw]
            slope = information_slope(codeword.table, target * effective[code_block, draw])
            if slope:
                by_information[code_block, draw] /= slope

    element_scores = as_numbers(scratch.sinr)
    by_log_sinr = as_numbers(scratch.weights)
    for element in range(len(link.index)):
        fill_element(link, user, element, w, draws, scratch, scratch.sinr)
        clear(scratch.weights)
        for entry in range(codeword.first_entry[element], codeword.first_entry[element + 1]):
            code_block = codeword.code_block[entry]
            weight = codeword.weight[entry]
            for draw in range(count):
                score = element_scores[draw]
                slope = weight * information_slope(codeword.table, target * score)
                if slope == 0 and score < _SAME_SINR * effective[code_block, draw]:
                    slope = 1.0  # I has saturated, and this weakest element is the effective SINR.
                by_log_sinr[draw] += by_information[code_block, draw] * slope
        add_element_gradient(link, user, element, draws, scratch, scratch.weights, gradient)


@part
def _fill_code_block_scores(
    codeword: PackedCodeword,
    link: PackedLink,
    user: int,
    w: View,
    draws: View,
    scratch: ScoreScratch,
) -> None:
    """Fill in ``scratch.code_block_scores``: each one's effective SINR over the target."""
    target = link.target[user]
    count = len(draws) * WIDTH
    mean_information = scratch.per_code_block
    element_scores = as_numbers(scratch.sinr)
    # Until the end, these are the scores of each code block's weakest element.
    weakest = scratch.code_block_scores
    scores = as_numbers(weakest)
    for code_block in range(len(scores)):
        for draw in range(count):
            mean_information[code_block, draw] = 0
            scores[code_block, draw] = np.inf
    for element in range(len(link.index)):
        fill_element(link, user, element, w, draws, scratch, scratch.sinr)
        for entry in range(codeword.first_entry[element], codeword.first_entry[element + 1]):
            code_block = codeword.code_block[entry]
            weight = codeword.weight[entry]
            for block in range(len(draws)):
                weakest[code_block, block] = minimum(
                    scratch.sinr[block], weakest[code_block, block]
                )
            for draw in range(count):
                sinr = target * element_scores[draw]
                mean_information[code_block, draw] += weight * information(codeword.table, sinr)
    for code_block in range(len(scores)):
        for draw in range(count):
            effective = sinr_with(codeword.table, mean_information[code_block, draw])
            scores[code_block, draw] = maximum(effective / target, scores[code_block, draw])


@inlined
def _least(scores: View, draw: int, sharpness: float) -> float:
    """The minimum, hard or soft, of one draw's ``scores``, ``[code blocks, draws]``."""
    lowest = _lowest(scores, draw)
    if len(scores) == 1 or sharpness == np.inf:
        return lowest
    summed = 0.0
    for code_block in range(len(scores)):
        summed += _closeness(scores[code_block, draw], lowest, sharpness)
    return lowest * math.pow(summed, -1 / sharpness)


@inlined
def _fill_shares(scores: View, draw: int, sharpness: float, shares: View) -> None:
    """Fill in d log(that minimum) / d log(score), for each code block."""
    lowest = _lowest(scores, draw)
    summed = 0.0
    for code_block in range(len(scores)):
        shares[code_block, draw] = _closeness(scores[code_block, draw], lowest, sharpness)
        summed += shares[code_block, draw]
    for code_block in range(len(scores)):
        shares[code_block, draw] /= summed


@inlined
def _lowest(scores: View, draw: int) -> float:
    lowest = np.inf
    for code_block in range(len(scores)):
        lowest = minimum(lowest, scores[code_block, draw])
    return lowest


@inlined
def _closeness(score: float, lowest: float, sharpness: float) -> float:
    """1 for the lowest score, and next to 0 for one that is well above it."""
    return math.pow(lowest / score, sharpness) if score > lowest else 1.0
