"""A user's effective SINR over its target, which is called its *score*, and its gradient.

On a flat channel the effective SINR is that of the one element. ``codeword.py`` has the other case.

``draws`` and ``w`` are as in ``signals.py``. ``scores`` and ``weights`` are lanes ``[blocks]``: a
number for each draw, sixteen to a block.
"""

from functools import singledispatch
from typing import Any, NamedTuple

from .compiler import inlined
from .signals import PackedLink, add_signal_gradient, fill_signals
from .sinr import ReceiverState, fill_sinr, to_sinr_gradient
from .views import View, section


class ScoreScratch(NamedTuple):
    """Memory for as many blocks of draws as are worked on at once.

    Attributes:
        terms, signals: As in ``signals.py``.
        sinr, weights: Lanes ``[blocks]``, for one element.
        code_block_scores: Lanes ``[code blocks, blocks]``.
        per_code_block: ``[code blocks, draws]``, in double precision, since I differs little near
            its limit.
    """

    terms: View
    signals: View
    receiver: ReceiverState
    sinr: View
    weights: View
    code_block_scores: View
    per_code_block: View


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
    fill_element(link, user, 0, w, draws, scratch, scores)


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
    fill_element(link, user, 0, w, draws, scratch, scratch.sinr)
    add_element_gradient(link, user, 0, draws, scratch, weights, gradient)


@inlined
def fill_element(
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
    fill_sinr(scratch.signals, noise, scratch.receiver, section(sinr, 0, len(draws)))


@inlined
def add_element_gradient(
    link: PackedLink,
    user: int,
    element: int,
    draws: View,
    scratch: ScoreScratch,
    weights: View,
    gradient: View,
) -> None:
    """Back through steps 2 and 1, for ``sum(weights * log(scratch.sinr))``."""
    sinr = section(scratch.sinr, 0, len(draws))
    to_sinr_gradient(scratch.signals, scratch.receiver, sinr, weights)
    add_signal_gradient(link, user, element, draws, scratch.signals, gradient)
