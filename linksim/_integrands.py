"""One user's error rates for each draw of the errors, in the form that ``_average`` takes.

Uncoded BER
-----------
Square QAM with Gray labels is two independent PAMs, and BPSK is one. Along an axis the levels are
the odd multiples of a half distance d. With an amplitude a (the root of the SNR), the boundaries on
one side of a symbol lie ``(2 i + 1) a d`` away, for i = 0, 1, ... Interference that moves the
received point by ``shift * d`` towards them leaves

    BER = sum_i weight_i Q(((2 i + 1) a - shift) d / sigma)

Here sigma is the noise's standard deviation along the axis, so ``d / sigma`` is ``sqrt(2)`` for
BPSK and ``sqrt(3 / (M - 1))`` for M-QAM. The shift is symmetric about 0 and alike on both axes, so
the mean over one side of one axis is the mean over all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from precoders._shared import Complexes, Reals

from ._receiver import Receiver

# Draws on a band are taken in pieces of about this many numbers, to bound the memory.
_VALUES_AT_ONCE = 2**18


@dataclass(frozen=True)
class _AtGains:
    """A user's curve, at each point of which the transmit power is multiplied by a linear gain."""

    receiver: Receiver
    gains: Reals

    @property
    def points(self) -> int:
        return len(self.gains)

    @property
    def has_jumps(self) -> bool:
        errors = self.receiver.signals.errors
        return bool(errors.failure or errors.failed) or errors.samples is not None


@dataclass(frozen=True)
class BitErrors(_AtGains):
    """The uncoded BER, for a constellation of ``bits`` per symbol.

    The other groups' symbols are further entries of the normal vector, one for each of their axes.
    Their rare worst combinations are thus found as rare errors are, at a cost linear in the groups.

    A draw's score is the squared distance to the nearest decision boundary, on its worst element.
    On a flat channel its other features are the amplitude and the shift, from which the BER follows
    at any gain. Where that is not enough, they are the BERs at all the gains.
    """

    bits: int
    highest = 0.5
    is_gradual = True
    gains_share_draws = True

    @property
    def rank(self) -> int:
        axes_per_symbol = min(self.bits, 2)
        return self.receiver.signals.rank + axes_per_symbol * self.receiver.interferers

    def observe(self, normal: np.ndarray, measured: Complexes | None = None) -> Reals:
        """``measured``, ``[draws, antennas]``, multiplies the errors that ``normal`` gives."""
        signals = self.receiver.signals
        if not self._features_are_rates:
            return self._decisions(signals.heard(normal, measured), normal).squeeze(axis=1)

        values_per_draw = len(signals.link.elements) * signals.link.streams * self.points
        step = 1 + _VALUES_AT_ONCE // values_per_draw
        features = []
        for start in range(0, len(normal), step):
            rows = slice(start, start + step)
            heard = signals.heard(normal[rows], None if measured is None else measured[rows])
            features.append(self._score_and_rates(heard, normal[rows]))
        return np.concatenate(features)

    def rates(self, features: Reals, points: Any = ...) -> Reals:
        if self._features_are_rates:
            return features[:, 1:][:, points]
        return self._ber(features, self.gains[points])

    @property
    def _is_lmmse(self) -> bool:
        """Whether the receiver weighs noise against interference, which depends on the gain."""
        return self.receiver.interferers > 0 and self.receiver.antennas > 1

    @property
    def _features_are_rates(self) -> bool:
        return self._is_lmmse or not self.receiver.signals.link.flat

    def _score_and_rates(self, heard: Complexes, normal: np.ndarray) -> Reals:
        """``[draws, 1 + points]``: the score, then the mean BER of the elements at each gain."""
        if self._is_lmmse:
            powers = self.gains * self.receiver.unit
            per_gain = [self._decisions(_lmmse_combined(heard, each), normal) for each in powers]
            bers = np.concatenate(list(map(self._ber, per_gain, self.gains[:, None])), axis=-1)
            decisions = per_gain[self.gains.argmax()]
        else:
            decisions = self._decisions(heard, normal)
            bers = self._ber(decisions, self.gains)
        score = decisions[..., 0].min(axis=1)
        return np.column_stack([score, self.receiver.signals.link.elements.weight @ bers])

    def _decisions(self, heard: Complexes, normal: np.ndarray) -> Reals:
        """``[draws, elements, 3]``: the score, the amplitude and the shift.

        ``heard`` is ``[draws, elements, streams, receive antennas]``, with the own stream first.
        Without interference the score is the SNR after maximum-ratio combining, and stands alone.
        """
        if not self.receiver.interferers:
            return np.vecdot(heard, heard).real
        heard = heard.squeeze(axis=-1)
        own = heard[..., 0]
        interference = np.einsum("des,ds->de", heard[..., 1:], self._other_symbols(normal))
        amplitude = abs(own)
        # The receiver removes its own stream's phase, and decides along the real axis.
        shift = (interference * np.exp(-1j * np.angle(own))).real
        score = np.maximum(amplitude - shift, 0) ** 2
        return np.stack([score, amplitude, shift], axis=-1)

    def _other_symbols(self, normal: np.ndarray) -> np.ndarray:
        """``[draws, interferers]``, in half distances: each axis takes an odd whole number."""
        entries = normal[:, self.receiver.signals.rank :]
        levels = 2 ** _bits_per_axis(self.bits)
        # These edges cut a normal variate into equally likely intervals, one for each level.
        edges = ndtri(np.arange(1, levels) / levels).tolist()
        axes: Any = sum(np.sign(entries - edge) for edge in edges)
        if self.bits == 1:
            return axes
        return axes[:, 0::2] + 1j * axes[:, 1::2]

    def _ber(self, decisions: Reals, gains: Reals) -> Reals:
        """``[..., gains]``, from the result of ``_decisions``."""
        scale = np.sqrt(gains * self.receiver.unit)
        if not self.receiver.interferers:
            return _pam_ber(np.sqrt(decisions) * scale, 0.0, self.bits)
        _, amplitude, shift = np.split(decisions, 3, axis=-1)
        return _pam_ber(amplitude * scale, shift * scale, self.bits)


@dataclass(frozen=True)
class CurveRates(_AtGains):
    """A caller's ``curve`` of the SINR, which never exceeds ``highest``.

    The only feature is the SINR at the first gain. So it may be observed with several gains only
    if ``gains_share_draws``.
    """

    curve: Callable[[Reals], ArrayLike]
    highest: float
    # The curve may be a step, whose values above it say nothing of those below.
    is_gradual = False

    @property
    def gains_share_draws(self) -> bool:
        return self.receiver.is_proportional

    @property
    def rank(self) -> int:
        return self.receiver.signals.rank

    def observe(self, normal: np.ndarray, measured: Complexes | None = None) -> Reals:
        return self.receiver.sinr(normal, self.gains[0], measured)[:, None]

    def rates(self, features: Reals, points: Any = ...) -> Reals:
        sinr = features * (self.gains[points] / self.gains[0])
        return np.asarray(self.curve(sinr.ravel()), float).reshape(sinr.shape)


def _lmmse_combined(heard: Complexes, power: float) -> Complexes:
    """LMMSE combining, from ``[..., streams, receive antennas]`` to ``[..., streams, 1]``.

    For the own stream s and the others i, the combiner is ``(I + power * sum of i i^H)^-1 s``. It
    is scaled to unit length, so that the noise keeps its power.
    """
    own = heard[..., 0, :]
    others = heard[..., 1:, :]
    # By the SVD of the interference. A direct solve would lose the identity at a high power.
    directions, strengths, _ = np.linalg.svd(others.mT)
    loading = np.ones(own.shape)
    loading[..., : strengths.shape[-1]] += power * strengths**2
    combiner = directions @ (directions.mT.conj() @ own[..., None] / loading[..., None])
    length = np.linalg.norm(combiner, axis=-2, keepdims=True)
    return heard @ combiner.conj() / np.where(length > 0, length, 1)


def _pam_ber(amplitude: Reals, shift: Any, bits: int) -> Any:
    """The module's formula, for a constellation of ``bits`` per symbol."""
    d_over_sigma = np.sqrt(2) if bits == 1 else np.sqrt(3 / (2**bits - 1))
    ber = 0.0
    for i, weight in enumerate(_boundary_weights(_bits_per_axis(bits))):
        if weight != 0:
            ber = ber + weight * ndtr(d_over_sigma * (shift - (2 * i + 1) * amplitude))
    return ber


def _bits_per_axis(bits_per_symbol: int) -> int:
    return max(bits_per_symbol // 2, 1)


@cache
def _boundary_weights(bits: int) -> Reals:
    """``weight_i``: the mean rise in an axis's share of wrong bits, as noise crosses boundary i."""
    levels = 2**bits
    gray_labels = [level ^ (level >> 1) for level in range(levels)]
    weights = np.zeros(levels - 1)
    for sent, label in enumerate(gray_labels):
        wrong_bits = [(label ^ decided).bit_count() for decided in gray_labels[sent:]]
        weights[: len(wrong_bits) - 1] += np.diff(wrong_bits)
    # Noise of the other sign does the same, by symmetry.
    return 2 * weights / (levels * bits)
