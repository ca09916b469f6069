"""Measured multipliers, taken apart into each antenna's fixed offset and what varies about it.

The entry in row r and column k of the samples ``[rows, antennas]`` is written as

    exp(mean_log_gain[k] + gain[r, k]) * offset_phasor[k] * exp(1j * (common[r] + phase[r, k]))

with gains in nepers and phases in radians. The phase ``common[r]`` that all antennas share in a
row changes no SNR, so it counts neither as an offset nor as an error.
"""

import math
from functools import cached_property

import numpy as np

from precoders._base.inputs import Complexes, Reals

DB_PER_NEPER = 20 / math.log(10)

# An antenna below this share of its median amplitude has failed, and its phase means nothing.
_FAILED_BELOW = 0.25
# The offsets' eigenvector stands far above the others, so a few steps of power iteration find it.
_POWER_ITERATIONS = 4


class SampleParts:
    """The terms of the module's equation. The larger arrays are in single precision.

    Attributes:
        values, amplitude: ``[rows, antennas]``: the samples and their absolute values.
        works: ``[rows, antennas]``: False where an antenna has failed.
        phasor: ``[rows, antennas]``: the samples at unit amplitude, and 0 for a failure.
        mean_log_gain: ``[antennas]``, in nepers, over the rows in which each antenna works.
        gain: ``[rows, antennas]``: the gain errors in nepers, and 0 for a failure.
    """

    def __init__(self, values: Complexes) -> None:
        self.values = values
        self.rows, self.antennas = values.shape
        self.amplitude = abs(values)
        self.works = self.amplitude > _FAILED_BELOW * np.median(self.amplitude, axis=0)

        amplitude = np.where(self.works, self.amplitude, 1)
        self.phasor = np.where(self.works, values / amplitude, 0).astype(np.complex64)
        log_gain = np.log(amplitude)
        working_rows = np.maximum(self.works.sum(axis=0), 1)
        self.mean_log_gain = log_gain.sum(axis=0) / working_rows
        gain = np.where(self.works, log_gain - self.mean_log_gain, 0)
        self.gain: np.ndarray = gain.astype(np.float32)

    @cached_property
    def offset_phasor(self) -> Complexes:
        """``[antennas]``: each antenna's fixed phase, at unit amplitude.

        A common phase that wanders would cancel a plain mean over the rows. So the offsets and
        the common phases are estimated in turn, which is a power iteration for the dominant
        singular vectors of ``phasor``.
        """
        most_reliable = self.works.sum(axis=0).argmax()
        common = self.phasor[:, most_reliable]
        for _ in range(_POWER_ITERATIONS):
            offset = np.exp(1j * np.angle(common.conj() @ self.phasor))
            common = self.phasor @ offset.conj()
        # The offsets take the mean of the common phase with them.
        return np.exp(1j * np.angle(offset * common.sum()).astype(float))

    @property
    def offset(self) -> Complexes:
        """``[antennas]``: the fixed multiplier of each antenna.

        This is not the plain mean, which phase errors shrink: dividing by that would add gain.
        """
        return np.exp(self.mean_log_gain) * self.offset_phasor

    @property
    def offsets_deg(self) -> Reals:
        """The fixed phase of each antenna that ever works, against the array's mean phase."""
        phasor = self.offset_phasor[self.works.any(axis=0)]
        return np.angle(phasor * phasor.sum().conj(), deg=True)

    @cached_property
    def phase(self) -> Reals:
        """``[rows, antennas]``: the phase errors in radians, and 0 for a failure."""
        aligned = self.phasor * self.offset_phasor.conj().astype(np.complex64)
        common = aligned.sum(axis=1, keepdims=True)
        return np.where(self.works, np.angle(aligned * common.conj()), 0)

    @cached_property
    def phase_std_deg(self) -> float:
        """The standard deviation of independent phase errors that would vary as much."""
        # Removing a row's common phase took one antenna's share of the variance with it.
        variance = self._variance(self.phase) * self.antennas / max(self.antennas - 1, 1)
        return math.degrees(math.sqrt(variance))

    @cached_property
    def gain_std_db(self) -> float:
        """The standard deviation of the gain errors."""
        return DB_PER_NEPER * math.sqrt(self._variance(self.gain))

    @property
    def failures(self) -> int:
        """How many entries are failures."""
        return int(np.count_nonzero(~self.works))

    def _variance(self, errors: Reals) -> float:
        """The pooled variance. Each antenna's offset has cost one degree of freedom."""
        freedom = max(self.works.sum() - self.antennas, 1)
        return np.sum(errors**2, dtype=float) / freedom
