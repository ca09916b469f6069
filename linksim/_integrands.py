"""One user's error rates for each draw of the errors, in the form that ``_average`` takes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from precoders._shared import Complexes, Reals

from ._receiver import Receiver

_VALUES_AT_ONCE = 2**18


@dataclass(frozen=True)
class _AtGains:
    """Each point multiplies the transmit power by its gain."""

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
    """Features: the squared margin to the nearest decision boundary, amplitude and interference.

    The other groups' symbols are further deviates, one for each axis. Their rare worst
    combinations are thus found as rare errors are, and the cost is linear in the groups.
    On a band, the features are the least margin of any element, and then the rates themselves.
    """

    bits: int
    highest = 0.5
    is_gradual = True

    @property
    def rank(self) -> int:
        return self.receiver.signals.rank + min(self.bits, 2) * self.receiver.interferers

    def observe(self, normal: np.ndarray, measured: Complexes | None = None) -> Reals:
        if (link := self.receiver.signals.link).flat:
            return self._by_element(normal, measured)[:, 0]
        found, step = [], -(-_VALUES_AT_ONCE // (len(link.elements) * link.streams * self.points))
        for rows in (slice(start, start + step) for start in range(0, len(normal), step)):
            each = self._by_element(normal[rows], None if measured is None else measured[rows])
            rates = link.elements.weight @ self._rates(each, self.gains)
            found.append(np.column_stack([each[..., 0].min(axis=1), rates]))
        return np.concatenate(found)

    def rates(self, features: Reals, points: Any = ...) -> Reals:
        if self.receiver.signals.link.flat:
            return self._rates(features, self.gains[points])
        return features[:, 1:][:, points]

    def _by_element(self, normal: np.ndarray, measured: Complexes | None) -> Reals:
        heard = self.receiver.signals.heard(normal, measured)
        if not self.receiver.interferers:
            return np.vecdot(heard, heard).real
        levels = 2 ** max(self.bits // 2, 1)
        edges = ndtri(np.arange(1, levels) / levels).tolist()
        symbols: Any = sum(np.sign(normal[:, self.receiver.signals.rank :] - x) for x in edges)
        symbols = symbols.view(np.result_type(symbols, 1j)) if self.bits > 1 else symbols
        own, leak = heard[..., 0, 0], np.einsum("iej,ij->ie", heard[..., 1:, 0], symbols)
        # In units of half the distance between symbols, along one axis of the user's own.
        amplitude, push = abs(own), (leak * np.exp(-1j * np.angle(own))).real
        return np.stack([np.maximum(amplitude - push, 0) ** 2, amplitude, push], axis=-1)

    def _rates(self, features: Reals, gains: Reals) -> Reals:
        scale = np.sqrt(gains * self.receiver.unit)
        if not self.receiver.interferers:
            return _ber(np.sqrt(features) * scale, 0.0, self.bits)
        return _ber(features[..., [1]] * scale, features[..., [2]] * scale, self.bits)


@dataclass(frozen=True)
class CurveRates(_AtGains):
    """The feature is the SINR at the first gain. Others need an SINR that follows the power."""

    curve: Callable[[Reals], ArrayLike]
    highest: float
    is_gradual = False

    @property
    def rank(self) -> int:
        return self.receiver.signals.rank

    def observe(self, normal: np.ndarray, measured: Complexes | None = None) -> Reals:
        return self.receiver.sinr(normal, self.gains[0], measured)[:, None]

    def rates(self, features: Reals, points: Any = ...) -> Reals:
        sinr = features * (self.gains[points] / self.gains[0])
        return np.asarray(self.curve(sinr.ravel()), float).reshape(sinr.shape)


def awgn_ber(snr: Reals, bits_per_symbol: int) -> Reals:
    """Exact BER of Gray-labelled BPSK or square QAM at a linear SNR per symbol."""
    return _ber(np.sqrt(snr), 0.0, bits_per_symbol)


def _ber(amplitude: Reals, push: Any, bits: int) -> Any:
    """With ``push`` of interference towards the boundaries, in half distances between symbols."""
    half_gap = np.sqrt(2 if bits == 1 else 3 / (2**bits - 1))
    weights = enumerate(_boundary_weights(max(bits // 2, 1)))
    return sum(c * ndtr(half_gap * (push - (2 * i + 1) * amplitude)) for i, c in weights if c)


@cache
def _boundary_weights(bits: int) -> Reals:
    """Mean share of one axis's bits that turn wrong when noise crosses its (i+1)-th boundary."""
    levels = 2**bits
    labels = [level ^ (level >> 1) for level in range(levels)]
    weights = np.zeros(levels - 1)
    for sent, label in enumerate(labels):
        wrong = [(label ^ other).bit_count() for other in labels[sent:]]
        weights[: len(wrong) - 1] += np.diff(wrong)
    # Noise of the other sign does the same, by symmetry.
    return 2 * weights / (levels * bits)
