"""What one user hears, as a function of standard normal deviates."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from precoders._inputs import Complexes, Reals

# Measured errors are split into sets, each this many times as large as the more harmful one before.
_GROWTH = 8


@dataclass(frozen=True)
class Receiver:
    """Its signals are one per receive antenna, or one per group with its own first.

    Attributes:
        terms: ``[paths * antennas, signals]``, which the errors multiply.
        blur: ``[paths * antennas, groups]``: the same for a unit error in the channel estimate.
        errors: The model of this user's errors, from ``Impairments.model``.
    """

    terms: Complexes
    blur: Complexes
    errors: Any

    @classmethod
    def build(cls, h: Complexes, w: Complexes, errors: Any) -> Self:
        """``h`` is ``[rx, paths, antennas]`` and ``w`` is ``[antennas, groups]``."""
        beams = np.tile(w, (h.shape[1], 1))
        deviation = np.sqrt(errors.estimate_error[0] * np.mean(abs(h) ** 2) / 2)
        if not errors.scale.any():  # Spare the deviates that would do nothing.
            errors = replace(errors, factor=np.zeros((len(beams), 1)))
        return cls(h.reshape(len(h), -1).T * beams, deviation * beams, errors)

    @property
    def interferers(self) -> int:
        return self.blur.shape[1] - 1

    @property
    def rank(self) -> int:
        """The deviates in one draw. One group's estimate errors add up to one Gaussian signal."""
        blurred = len(self.terms) if self.interferers else self.terms.shape[1]
        return self.errors.rank + 2 * blurred * bool(self.blur.any())

    def cases(self, rarest: float, gain: float) -> list[tuple[float, Self]]:
        """With their probabilities. No small step leads to a failure or an outlier, so each number
        of failures is a case, and so are the measured errors that leave the least SINR at ``gain``.
        """
        parts = [(1.0, self.errors)]
        if (samples := self.errors.samples) is not None:
            by_antenna = self.terms.reshape(-1, samples.shape[1], self.terms.shape[1]).sum(axis=0)
            signal, leak = self.powers(samples @ by_antenna)
            ends = _GROWTH ** np.arange(1, np.log(len(samples) / 2 + 1) / np.log(_GROWTH))
            sets = np.split(samples[np.argsort(signal / (1 + gain * leak))], ends.astype(int))
            parts = [
                (len(rows) / len(samples), replace(self.errors, samples=rows)) for rows in sets
            ]
        return [
            (share * chance, replace(self, errors=errors))
            for share, part in parts
            for chance, errors in part.strata(rarest)
        ]

    def powers(self, signals: Complexes) -> tuple[Reals, Reals]:
        """Of the user's own signal and of the interference, each ``[draws]``."""
        each, own = signals.real**2 + signals.imag**2, signals.shape[1] - self.interferers
        return each[:, :own].sum(axis=1), each[:, own:].sum(axis=1)

    def signals(self, normal: np.ndarray) -> Complexes:
        """From ``[draws, rank or more]`` to ``[draws, signals]``."""
        e = np.empty((len(normal), len(self.terms)), np.result_type(normal, 1j))
        real, imag = self.errors.multipliers(normal[:, None, : self.errors.rank])
        e.real, e.imag = real[:, 0], imag[:, 0]
        # Scaled, since a link budget's amplitudes need not fit into single precision.
        unit = max(abs(self.terms).max(), np.finfo(float).tiny)
        signals = e @ (self.terms / unit).astype(e.dtype)
        if self.blur.any():
            blur = (self.blur / unit).astype(e.dtype)
            d = np.ascontiguousarray(normal[:, self.errors.rank : self.rank]).view(e.dtype)
            if self.interferers:
                signals += (d * e) @ blur
            else:
                signals += d * np.sqrt(abs(e) ** 2 @ abs(blur) ** 2)
        return unit * signals.astype(complex)
