"""Step 1 of the model: what a user hears of each stream, and the gradient of a function of that.

At one resource element, receive antenna r hears of a stream with the weights w the signal

    z[r] = sum over paths p and antennas k of  gain[k] h[r, p, k] w[k] e[p, k]
         + sum over antennas k of              gain[k] estimate_std w[k] d[r, k]

The multipliers e and d are random: e holds the array's errors, and d the error of the channel
estimate, which each receive antenna has of its own. What they multiply is the same in every draw,
and is called the signal's *terms*. A draw lists e first and then d.

A user's streams are *ranked* from its own, which has rank 0. Its ``gain`` is divided by
``sqrt(noise power * SINR target)``, and the interfering streams are multiplied by the root of that
target again. So in unit noise, the SINR of these signals is the true SINR over the target.

Draws are taken in *blocks* of sixteen, whose values are *lanes*: read those as one draw's numbers
(``lanes.py``). ``by_x`` is a derivative in x, and for a complex x it is ``d/dRe(x) + j d/dIm(x)``.

Shapes:
    w, gradient: complex ``[sub-bands * streams, antennas or more]``
    draws:       complex lanes ``[blocks, multipliers]``
    terms:       complex ``[receive antennas, ranks, terms]``
    signals:     complex lanes ``[receive antennas, ranks, blocks or more]``
"""

import math
from typing import Any, NamedTuple

from .compiler import inlined, part, vectorised
from .lanes import ComplexLanes, as_complex, conj, times, total
from .views import View, filled, section


class PackedLink(NamedTuple):
    """A downlink as the kernels take it.

    Attributes:
        h: ``[users, all elements, receive antennas, paths, antennas]``.
        gain: ``[users, antennas]``.
        estimate_std: ``[users]``, or empty if no user's estimate has an error.
        group, target: ``[users]``: the stream that each wants, and its linear SINR target.
        streams: In each sub-band.
        index, band: ``[elements]``: the place in ``h`` of each that is used, and its sub-band.
        noise: ``[sub-bands]``. A column of w is scaled by the root of its sub-band's share of the
            elements, so the noise is that share in place of 1.
        codeword: A ``PackedCodeword``, or None if there is only one element.
    """

    h: View
    gain: View
    estimate_std: View
    group: View
    target: View
    streams: int
    index: View  # type: ignore[assignment]
    band: View
    noise: View
    codeword: Any


@part
def fill_signals(
    link: PackedLink, user: int, element: int, w: View, draws: View, terms: View, signals: View
) -> None:
    """Fill in one user's ``signals`` at one element. ``terms`` is scratch."""
    _, _, receivers, paths, antennas = link.h.shape
    own_terms = paths * antennas
    estimate_terms = len(terms[0, 0]) - own_terms
    _fill_terms(link, user, element, w, terms)
    for r in range(receivers):
        for rank in range(link.streams):
            on_paths = section(terms[r, rank], 0, own_terms)
            on_estimate = section(terms[r, rank], own_terms, estimate_terms)
            for block in range(len(draws)):
                signal = _sum_of_products(on_paths, draws[block], 0)
                if estimate_terms:
                    signal += _sum_of_products(on_estimate, draws[block], own_terms + r * antennas)
                signals[r, rank, block] = signal


@part
def add_signal_gradient(
    link: PackedLink, user: int, element: int, draws: View, by_signals: View, gradient: View
) -> None:
    """Add the gradient in w of a sum over the draws, given its gradient in each of the signals."""
    _, _, receivers, paths, antennas = link.h.shape
    h = link.h[user, link.index[element]]
    gain = link.gain[user]
    # The estimate's error is taken as one more path.
    all_paths = paths + 1 if len(link.estimate_std) else paths
    for rank in range(link.streams):
        column, strength = _stream(link, user, element, rank)
        for r in range(receivers):
            by_signal = by_signals[r, rank]
            for path in range(all_paths):
                first = path * antennas if path < paths else (paths + r) * antennas
                for k in range(antennas):
                    by_term = filled(draws, 0j)
                    for block in range(len(draws)):
                        by_term += by_signal[block] * conj(draws[block, first + k])
                    channel = h[r, path, k] if path < paths else link.estimate_std[user]
                    by_weight = times(total(by_term), conj(channel))
                    gradient[column, k] += times(strength * gain[k], by_weight)


@inlined
def _stream(link: PackedLink, user: int, element: int, rank: int) -> tuple[int, float]:
    """The column of w that carries a user's stream of this rank, and the factor on its signal."""
    stream = link.group[user] + rank
    if stream >= link.streams:
        stream -= link.streams
    column = link.band[element] * link.streams + stream
    if rank == 0:
        return column, 1.0
    return column, math.sqrt(link.target[user])


@vectorised
def _fill_terms(link: PackedLink, user: int, element: int, w: View, terms: View) -> None:
    _, _, receivers, paths, antennas = link.h.shape
    h = link.h[user, link.index[element]]
    gain = link.gain[user]
    for rank in range(link.streams):
        column, strength = _stream(link, user, element, rank)
        for r in range(receivers):
            row = terms[r, rank]
            for path in range(paths):
                for k in range(antennas):
                    product = times(h[r, path, k], w[column, k])
                    row[path * antennas + k] = times(strength * gain[k], product)
            if len(link.estimate_std):
                factor = strength * link.estimate_std[user]
                for k in range(antennas):
                    row[paths * antennas + k] = times(factor * gain[k], w[column, k])


@inlined
def _sum_of_products(terms: View, multipliers: View, first: int) -> ComplexLanes:
    """The sum over k of ``terms[k] * multipliers[first + k]``."""
    # The real and the imaginary parts of the terms have a sum each, so that no product has to
    # wait for the one before it.
    of_real = filled(terms, 0j)
    of_imag = filled(terms, 0j)
    for k in range(len(terms)):
        multiplier = multipliers[first + k]
        of_real += terms[k].real * multiplier
        of_imag += terms[k].imag * multiplier
    return as_complex(of_real.real - of_imag.imag, of_real.imag + of_imag.real)
