"""One user's error rates for each draw of the errors, in the form that ``_average`` takes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from precoders._inputs import Complexes, Reals

from ._receiver import Receiver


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
        errors = self.receiver.errors
        return bool(errors.failure or errors.failed) or errors.samples is not None


@dataclass(frozen=True)
class BitErrors(_AtGains):
    """Features: the squared margin to the nearest decision boundary, amplitude and interference.

    The other groups' symbols are further deviates, one for each axis. Their rare worst
    combinations are thus found as rare errors are, and the cost is linear in the groups.
    """

    bits: int
    highest = 0.5
    is_gradual = True

    @property
    def rank(self) -> int:
        return self.receiver.rank + min(self.bits, 2) * self.receiver.interferers

    def observe(self, normal: np.ndarray) -> Reals:
        return self.features(self.receiver.signals(normal), normal[:, self.receiver.rank :])

    def features(self, signals: Complexes, normal: np.ndarray) -> Reals:
        if not self.receiver.interferers:
            return self.receiver.powers(signals)[0][:, None]
        levels = 2 ** max(self.bits // 2, 1)
        edges = ndtri(np.arange(1, levels) / levels).tolist()
        symbols: Any = sum(np.sign(normal - edge) for edge in edges)
        symbols = symbols.view(np.result_type(symbols, 1j)) if self.bits > 1 else symbols
        own, leak = signals[:, 0], np.einsum("ij,ij->i", signals[:, 1:], symbols)
        # In units of half the distance between symbols, along one axis of the user's own.
        amplitude, push = abs(own), (leak * np.exp(-1j * np.angle(own))).real
        amplitude, push = amplitude.astype(float), push.astype(float)
        return np.column_stack([np.maximum(amplitude - push, 0) ** 2, amplitude, push])

    def rates(self, features: Reals, points: Any = ...) -> Reals:
        if not self.receiver.interferers:
            return awgn_ber(features * self.gains[points], self.bits)
        amplitude, push = (features[:, [i]] * np.sqrt(self.gains[points]) for i in (1, 2))
        return _ber(amplitude, push, self.bits)


@dataclass(frozen=True)
class CurveRates(_AtGains):
    """Features: the SINR at the highest gain, and the powers of signal and interference."""

    curve: Callable[[Reals], ArrayLike]
    highest: float
    is_gradual = False

    @property
    def rank(self) -> int:
        return self.receiver.rank

    def observe(self, normal: np.ndarray) -> Reals:
        return self.features(self.receiver.signals(normal), normal)

    def features(self, signals: Complexes, normal: np.ndarray) -> Reals:
        signal, leak = self.receiver.powers(signals)
        return np.column_stack([signal / (1 + self.gains.max() * leak), signal, leak])

    def rates(self, features: Reals, points: Any = ...) -> Reals:
        signal, leak = (features[:, [i]] * self.gains[points] for i in (1, 2))
        sinr = signal / (1 + leak)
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
