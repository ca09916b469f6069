"""One user of the model in ``precoders``, at any transmit power, and the cases of its errors."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from precoders._shared import Complexes, Downlink, ErrorModel, Reals, Signals

# Measured errors are split into sets, each this many times as large as the more harmful one before.
_GROWTH = 8
# Keeps the powers within single precision. Beyond it, no rate changes any more.
_MOST_SNR = 1e24


@dataclass(frozen=True)
class Receiver:
    """``signals`` are scaled to about 1, and ``unit`` is the power that this stands for."""

    signals: Signals
    unit: float

    @classmethod
    def of(cls, link: Downlink, w: Complexes) -> Self:
        """``link`` has one user, and ``w`` is ``[subbands, antennas, groups]``."""
        norm, size, errors = link.norms()[0] or 1.0, abs(w).max() or 1.0, link.errors
        signals = replace(link, gain=link.gain / norm).signals(link.elements.columns(w / size))
        if not errors.scale.any():  # Spare the deviates that would do nothing.
            errors = replace(errors, factor=np.zeros((errors.terms, 1)))
        return cls(replace(signals, errors=errors), (norm * size) ** 2)

    @property
    def interferers(self) -> int:
        return self.signals.link.streams - 1

    @property
    def is_proportional(self) -> bool:
        """Whether its SINR follows the transmit power."""
        return self.signals.link.flat and not self.interferers

    def under(self, errors: ErrorModel) -> Self:
        return replace(self, signals=replace(self.signals, errors=errors))

    def sinr(self, normal: np.ndarray, gain: float, measured: Complexes | None = None) -> Reals:
        """The effective SINR of each draw, at ``gain`` times the power."""
        signals, power = self.signals, gain * self.unit
        if not self.is_proportional:
            amplitude, power = min(power, _MOST_SNR) ** 0.5, 1.0
            link = replace(signals.link, gain=amplitude * signals.link.gain)
            signals = replace(signals, link=link)
        scores = signals.scores(signals.table_of(normal, measured))
        return power * scores[0, : len(normal)].astype(float)

    def cases(self, rarest: float, gain: float) -> list[tuple[float, Self]]:
        """With their probabilities. No small step leads to a failure or an outlier, so each number
        of failures is a case, and so are the measured errors that leave the least SINR at ``gain``.
        """
        errors = self.signals.errors
        parts = [(1.0, errors)]
        if (samples := errors.samples) is not None:
            plain = self.under(replace(errors, samples=None, failure=0.0))
            sinr = plain.sinr(np.zeros((len(samples), plain.signals.rank)), gain, samples)
            ends = _GROWTH ** np.arange(1, np.log(len(samples) / 2 + 1) / np.log(_GROWTH))
            sets = np.split(samples[np.argsort(sinr)], ends.astype(int))
            parts = [(len(rows) / len(samples), replace(errors, samples=rows)) for rows in sets]
        return [
            (share * chance, self.under(case))
            for share, part in parts
            for chance, case in part.strata(rarest)
        ]
