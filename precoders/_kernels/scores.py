"""Step 3 of the model: a user's effective SINR over its target, which is called its *score*.

On a flat channel the effective SINR is that of the one element. For a codeword it is

    effective = I^-1(sum over elements of weight * I(SINR))

where I is the mutual information per symbol, and the weights add up to 1. By the chain rule,

    d log(effective) = sum over elements of weight * I'(SINR) / I'(effective) * d log(SINR)

where I' is the slope of I against log(SINR). Once a constellation's I has saturated on every
element, its inverse says nothing. The effective SINR is then that of the weakest element.

``draws`` and ``w`` are as in ``signals.py``. ``scores`` and ``weights`` are lanes ``[blocks]``.
"""

from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from .compiler import inlined
from .information import information, information_slope, sinr_with
from .lanes import maximum, minimum
from .signals import PackedLink, add_signal_gradient, fill_signals
from .sinr import fill_sinr, to_sinr_gradient
from .views import View, as_numbers, section

# An element within this factor of the effective SINR is the weakest one, but for rounding.
_SAME_SINR = 1.00001


class PackedCodeword(NamedTuple):
    """The ``[elements]`` weights, and the table of I that ``information.py`` reads."""

    weight: View
    table: View


class ScoreScratch(NamedTuple):
    """Memory for as many blocks of draws as are worked on at once.

    Attributes:
        terms, signals: As in ``signals.py``.
        interference, sinr, weights: Lanes ``[blocks]``, for one element.
        per_draw: ``[draws]``, in double precision, since I differs little near its limit.
    """

    terms: View
    signals: View
    interference: View
    sinr: View
    weights: View
    per_draw: View


@inlined
@singledispatch
def fill_scores(
    codeword: Any,
    link: PackedLink,
    user: int,
    w: View,
    draws: View,
    scratch: ScoreScratch,
    scores: View,
) -> None:
    """Fill in one user's ``scores``. ``codeword`` is the link's, and None on a flat channel."""
    _fill_element(link, user, 0, w, draws, scratch, scores)


@inlined
@singledispatch
def add_score_gradient(
    codeword: Any,
    link: PackedLink,
    user: int,
    w: View,
    draws: View,
    scratch: ScoreScratch,
    scores: View,
    weights: View,
    gradient: View,
) -> None:
    """Add the gradient in w of ``sum(weights * log(scores))``, for one user's ``scores``."""
    _fill_element(link, user, 0, w, draws, scratch, scratch.sinr)
    _add_element_gradient(link, user, 0, draws, scratch, weights, gradient)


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
    target = link.target[user]
    mean_information = scratch.per_draw
    element_scores = as_numbers(scratch.sinr)
    # Until the end, ``scores`` holds those of the weakest element.
    weakest = as_numbers(section(scores, 0, len(draws)))
    for draw in range(len(weakest)):
        mean_information[draw] = 0
        weakest[draw] = np.inf
    for element in range(len(link.index)):
        _fill_element(link, user, element, w, draws, scratch, scratch.sinr)
        weight = codeword.weight[element]
        for block in range(len(draws)):
            scores[block] = minimum(scratch.sinr[block], scores[block])
        for draw in range(len(weakest)):
            sinr = target * element_scores[draw]
            mean_information[draw] += weight * information(codeword.table, sinr)
    for draw in range(len(weakest)):
        effective = sinr_with(codeword.table, mean_information[draw])
        weakest[draw] = maximum(effective / target, weakest[draw])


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
    effective = as_numbers(section(scores, 0, len(draws)))
    element_scores = as_numbers(scratch.sinr)
    by_log_sinr = as_numbers(scratch.weights)
    by_information = scratch.per_draw
    for draw in range(len(effective)):
        by_information[draw] = as_numbers(weights)[draw]
        slope = information_slope(codeword.table, target * effective[draw])
        if slope:
            by_information[draw] /= slope
    for element in range(len(link.index)):
        _fill_element(link, user, element, w, draws, scratch, scratch.sinr)
        weight = codeword.weight[element]
        for draw in range(len(effective)):
            slope = weight * information_slope(codeword.table, target * element_scores[draw])
            if slope == 0 and element_scores[draw] < _SAME_SINR * effective[draw]:
                slope = 1.0  # I has saturated, and this weakest element is the effective SINR.
            by_log_sinr[draw] = by_information[draw] * slope
        _add_element_gradient(link, user, element, draws, scratch, scratch.weights, gradient)


@inlined
def _fill_element(
    link: PackedLink,
    user: int,
    element: int,
    w: View,
    draws: View,
    scratch: ScoreScratch,
    sinr: View,
) -> None:
    """Steps 1 and 2. The signals stay in ``scratch``, for the gradient."""
    fill_signals(link, user, element, w, draws, scratch.terms, scratch.signals)
    noise = link.noise[link.band[element]]
    fill_sinr(scratch.signals, noise, scratch.interference, section(sinr, 0, len(draws)))


@inlined
def _add_element_gradient(
    link: PackedLink,
    user: int,
    element: int,
    draws: View,
    scratch: ScoreScratch,
    weights: View,
    gradient: View,
) -> None:
    """Back through steps 2 and 1, for ``sum(weights * log(scratch.sinr))``."""
    noise = link.noise[link.band[element]]
    sinr = section(scratch.sinr, 0, len(draws))
    to_sinr_gradient(scratch.signals, noise, scratch.interference, sinr, weights)
    add_signal_gradient(link, user, element, draws, scratch.signals, gradient)
