"""Step 2 of the model: the SINR of one resource element, and the gradient of its logarithm.

With the wanted signal s and the interfering signals i, which are vectors over the receive antennas,

    SINR = s^H C^-1 s,    C = N I + sum of i i^H

That is the SINR of an LMMSE receiver, whose combiner is ``u = C^-1 s``.

C itself is never formed: beside interference that is 70 dB stronger, single precision would lose N
altogether. Instead, each antenna in turn is *decorrelated* from those before it, by subtracting the
multiples of them that leave the least noise and interference (modified Gram-Schmidt). That replaces
the signals z by ``T z``, where T is lower triangular and ``T C T^H`` is a diagonal matrix D. Then

    SINR = sum over the antennas r of |(T s)[r]|^2 / D[r]
    u    = T^H D^-1 T s

With one antenna, or one stream, there is nothing to subtract, and T is the identity. The sum is
then the usual ratio, or maximum-ratio combining.

The SINR is a maximum over all combiners, so its gradient is that for a fixed one: ``2 u`` in s, and
``-2 u (u^H i)`` in each i.

Draws are taken in *blocks* of sixteen, whose values are *lanes*: read those as one draw's numbers
(``lanes.py``). A gradient in a complex z is ``d/dRe(z) + j d/dIm(z)``.

Shapes:
    signals: complex lanes ``[receive antennas, ranks, blocks or more]``; rank 0 is s
    sinr, weights: lanes ``[blocks]``
"""

from functools import singledispatch
from typing import Any, NamedTuple

from .compiler import inlined, part
from .lanes import Lanes, abs2, conj, least
from .views import View, filled

_TINY = 1e-30
# A subtraction that leaves less than this share of an antenna's disturbance has magnified its own
# rounding errors. Doing it once more removes them.
_MUCH_CANCELLED = 1e-3


class Decorrelation(NamedTuple):
    """T, as complex lanes ``[blocks, receive antennas, receive antennas]``."""

    matrix: View


class ReceiverState(NamedTuple):
    """What :func:`fill_sinr` leaves for the gradient.

    Attributes:
        decorrelation: A ``Decorrelation``, or None where T is the identity.
        per_disturbance: Lanes ``[blocks, receive antennas]``: 1 / D.
        combiner: Scratch: complex lanes ``[receive antennas]``.
    """

    decorrelation: Any
    per_disturbance: View
    combiner: View


@part
def fill_sinr(signals: View, noise: float, receiver: ReceiverState, sinr: View) -> None:
    """Fill in ``sinr``. The ``signals`` become the decorrelated ones, ``T z``."""
    receivers, ranks, _ = signals.shape
    per_noise = filled(sinr, 1 / noise)
    for block in range(len(sinr)):
        summed = filled(sinr, 0)
        for r in range(receivers):
            per_disturbance = per_noise
            if ranks > 1:
                disturbance = noise + _interference(signals, r, block)
                per_disturbance = 1 / _decorrelate(
                    receiver.decorrelation, receiver, signals, r, block, noise, disturbance
                )
            receiver.per_disturbance[block, r] = per_disturbance
            summed += abs2(signals[r, 0, block]) * per_disturbance
        sinr[block] = summed


@part
def to_sinr_gradient(signals: View, receiver: ReceiverState, sinr: View, weights: View) -> None:
    """Replace the decorrelated ``signals`` by the gradient of ``weights * log(sinr)`` in each z."""
    receivers, ranks, _ = signals.shape
    combiner = receiver.combiner
    for block in range(len(sinr)):
        for r in range(receivers):
            combiner[r] = signals[r, 0, block] * receiver.per_disturbance[block, r]
        # u^H i is tiny where i is cancelled. Taken between decorrelated vectors, it keeps its
        # precision. It waits in the place of the first antenna's signal.
        for rank in range(1, ranks):
            leak = filled(sinr, 0j)
            for r in range(receivers):
                leak += conj(combiner[r]) * signals[r, rank, block]
            signals[0, rank, block] = leak
        _to_original_antennas(receiver.decorrelation, block, combiner)

        factor = 2 * weights[block] / (sinr[block] + _TINY)
        for r in range(receivers):
            signals[r, 0, block] = factor * combiner[r]
        for rank in range(1, ranks):
            minus_leak = -1 * signals[0, rank, block]
            for r in range(receivers):
                signals[r, rank, block] = signals[r, 0, block] * minus_leak


@inlined
def _interference(signals: View, r: int, block: int) -> Lanes:
    """The power of the interfering signals at antenna r."""
    _, ranks, _ = signals.shape
    power = filled(signals, 0)
    for rank in range(1, ranks):
        power += abs2(signals[r, rank, block])
    return power


@inlined
@singledispatch
def _decorrelate(
    decorrelation: Any,
    receiver: ReceiverState,
    signals: View,
    r: int,
    block: int,
    noise: float,
    disturbance: Lanes,
) -> Lanes:
    """Decorrelate antenna r from those before it. Return what is left of its ``disturbance``."""
    return disturbance


@_decorrelate.register(Decorrelation)
def _subtract_earlier_antennas(
    decorrelation: Decorrelation,
    receiver: ReceiverState,
    signals: View,
    r: int,
    block: int,
    noise: float,
    disturbance: Lanes,
) -> Lanes:
    _, ranks, _ = signals.shape
    matrix = decorrelation.matrix[block]
    for q in range(r):
        matrix[r, q] = 0
    matrix[r, r] = 1
    if r == 0:
        return disturbance
    left = disturbance
    for _ in range(2):
        for earlier in range(r):
            # The covariance of the two antennas' disturbances. Each row of T mixes the original
            # antennas' independent noises.
            covariance = filled(signals, 0j)
            for q in range(earlier + 1):
                covariance += matrix[r, q] * conj(matrix[earlier, q])
            covariance *= noise
            for rank in range(1, ranks):
                covariance += signals[r, rank, block] * conj(signals[earlier, rank, block])

            multiple = covariance * receiver.per_disturbance[block, earlier]
            for rank in range(ranks):
                signals[r, rank, block] -= multiple * signals[earlier, rank, block]
            for q in range(earlier + 1):
                matrix[r, q] -= multiple * matrix[earlier, q]
        noise_gain = filled(signals, 1)
        for q in range(r):
            noise_gain += abs2(matrix[r, q])
        left = noise * noise_gain + _interference(signals, r, block)
        if least(left - _MUCH_CANCELLED * disturbance) > 0:
            break
    return left


@inlined
@singledispatch
def _to_original_antennas(decorrelation: Any, block: int, combiner: View) -> None:
    """Multiply ``combiner`` by ``T^H``."""


@_to_original_antennas.register(Decorrelation)
def _multiply_by_adjoint(decorrelation: Decorrelation, block: int, combiner: View) -> None:
    for q in range(len(combiner)):
        for r in range(q + 1, len(combiner)):
            combiner[q] += conj(decorrelation.matrix[block, r, q]) * combiner[r]
