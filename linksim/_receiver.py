"""One user of the model in ``precoders``, at any transmit power, and the strata of its errors."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from precoders._shared import Complexes, Downlink, ErrorModel, Reals, Signals

# Measured errors are split into strata, each about this many times the size of the one before.
_STRATUM_GROWTH = 8
# A higher SNR would overflow single precision, and no rate changes any more beyond it.
_MOST_SNR = 1e24


@dataclass(frozen=True)
class Receiver:
    """What one user receives.

    Attributes:
        signals: With the channel and the beamformer each scaled to about 1, as single precision
            could not take a link budget.
        unit: The SNR that a power of 1 in ``signals`` stands for.
    """

    signals: Signals
    unit: float

    @classmethod
    def of(cls, link: Downlink, w: Complexes) -> Self:
        """``link`` has one user, and ``w`` is ``[subbands, antennas, groups]``."""
        # A blocked user, or a beamformer of zeros, keeps its scale.
        channel_scale = link.norms().item() or 1.0
        beam_scale = abs(w).max() or 1.0
        scaled = replace(link, gain=link.gain / channel_scale)
        signals = Signals.of(scaled, link.elements.columns(w / beam_scale))

        errors = link.errors.alone()
        if not errors.scale.any():
            # Without phase errors, one idle entry of the normal vector does for all the antennas'.
            errors = replace(errors, factor=np.zeros((errors.terms, 1)))
        return cls(replace(signals, errors=errors), (channel_scale * beam_scale) ** 2)

    @property
    def antennas(self) -> int:
        """The receive antennas that it combines."""
        _, _, receive_antennas, _, _ = self.signals.link.h.shape
        return receive_antennas

    @property
    def interferers(self) -> int:
        """The streams of other groups."""
        return self.signals.link.streams - 1

    @property
    def is_proportional(self) -> bool:
        """Whether its SINR is proportional to the transmit power."""
        return self.signals.link.flat and not self.interferers

    def under(self, errors: ErrorModel) -> Self:
        """The same user, with other errors."""
        return replace(self, signals=replace(self.signals, errors=errors))

    def sinr(self, normal: np.ndarray, gain: float, measured: Complexes | None = None) -> Reals:
        """The effective SINR of each draw of ``normal``, at ``gain`` times the power.

        ``measured``, ``[draws, antennas]``, multiplies the errors that ``normal`` gives.
        """
        power = gain * self.unit
        if self.is_proportional:
            return power * _scores(self.signals, normal, measured)
        link = self.signals.link
        at_power = replace(link, gain=min(power, _MOST_SNR) ** 0.5 * link.gain)
        return _scores(replace(self.signals, link=at_power), normal, measured)

    def cases(self, rarest: float, gain: float) -> list[tuple[float, Self]]:
        """The strata of its errors, with their probabilities, down to those of ``rarest``.

        No small step of a sampler leads to a failure or an outlier. So each number of failed
        antennas is a stratum, and measured errors are ranked by the SINR that they leave at
        ``gain``, with the worst few in a stratum of their own.
        """
        return [
            (share * probability, self.under(errors))
            for share, measured in self._strata_of_samples(gain)
            for probability, errors in measured.strata(rarest)
        ]

    def _strata_of_samples(self, gain: float) -> list[tuple[float, ErrorModel]]:
        errors = self.signals.errors
        samples = errors.samples
        if samples is None:
            return [(1.0, errors)]
        nominal = self.under(replace(errors, samples=None, failure=0.0))
        no_other_error = np.zeros((len(samples), nominal.signals.rank))
        worst_first = samples[np.argsort(nominal.sinr(no_other_error, gain, samples))]

        # The strata end at rows 8, 64, 512, ..., and the last has at least half of all rows.
        exponents = np.arange(1, np.log(len(samples) / 2 + 1) / np.log(_STRATUM_GROWTH))
        strata = np.split(worst_first, (_STRATUM_GROWTH**exponents).astype(int))
        return [(len(rows) / len(samples), replace(errors, samples=rows)) for rows in strata]


def _scores(signals: Signals, normal: np.ndarray, measured: Complexes | None) -> Reals:
    """``[draws]``, for the one user of ``signals``."""
    (scores,) = signals.scores(signals.table_of(normal, measured))
    return scores.astype(float)
