"""The flags that describe the hardware's errors, and the ``precoders.Impairments`` they make."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

import linksim
import precoders

from .._runner.arguments import flag
from .._runner.settings import Flags
from .comparable import stand_ins
from .measured import SamplesReading, read_samples

# The mathematics of these methods covers Gaussian phase errors alone.
GAUSSIAN_METHODS = ("ga", "tb", "ga-conservative")
# The flags that are fields of precoders.Impairments, and how a title names them.
_OTHER_ERRORS = {
    "phase_uniform_deg": "uniform phase error within {} degrees",
    "gain_std_db": "{} dB of gain error",
    "failure_probability": "antennas failing with probability {}",
    "estimate_error_db": "estimate error of {} dB",
}


class _DefaultFloat(float):
    """A default that can be told from the same number given by the user."""


@dataclass(frozen=True, kw_only=True)
class ImpairmentFlags(Flags):
    """Hardware errors: what differs between the nominal channel and the true one.

    Example:
        >>> ImpairmentFlags(phase_std_deg=5).impairments(antennas=8)
        Impairments(phase_std_deg=5.0)
    """

    phase_std_deg: float = 6.75
    """Standard deviation of the phase errors. Each antenna has its own."""
    subarrays: tuple[int, ...] = ()
    """Sizes of the sub-arrays that share an oscillator, in the order of the antennas."""
    subarray_std_deg: float = _DefaultFloat(5.0)
    """Standard deviation of each such oscillator, on top of the antennas' own errors."""
    phase_covariance: Path | None = None
    """A file with the covariance matrix of the phase errors, in degrees squared."""
    covariance_variable: str | None = None
    """The array to read from that file, if it holds several."""
    phase_uniform_deg: float | None = None
    """A further phase error, uniform within plus and minus this."""
    gain_std_db: float | None = None
    """Standard deviation of each antenna's gain."""
    failure_probability: float | None = None
    """Probability that an antenna sends nothing."""
    estimate_error_db: float | None = None
    """Power of the error in the channel estimate, relative to the user's mean channel gain."""
    error_samples: Path | None = None
    """A file of measured errors. It holds complex gains, draws by antennas, and replaces all the
    errors above."""
    samples_variable: str | None = None
    """The array to read from that file, if it holds several."""
    remove_mean: bool = False
    """The channel was sounded through the same array, and holds the samples' fixed offsets."""
    keep_mean: bool = False
    """The channel does not hold those offsets: apply them on top of it, without a warning."""
    samples_reading: SamplesReading = field(default_factory=SamplesReading)

    def __post_init__(self) -> None:
        super().__post_init__()
        gaussian = ["phase_std_deg"]
        if self.oscillators:
            gaussian.append("subarrays")
        self._refuse_together("phase_covariance", gaussian)
        self._refuse_together("error_samples", [*gaussian, "phase_covariance", *_OTHER_ERRORS])
        self._refuse_together("remove_mean", ["keep_mean"])
        self._require_beside("phase_covariance", ["covariance_variable"])
        self._require_beside("error_samples", ["samples_variable", "remove_mean", "keep_mean"])
        if not self.error_samples:
            self.require_default("samples_reading", "there is no --error-samples to read")

    def require_runnable(self) -> None:
        super().require_runnable()
        # The library checks the values, here before anything is read or written.
        precoders.Impairments(phase_std_deg=self._phase_std_deg, **self._other_errors)

    def with_sites(self, sizes: tuple[int, ...]) -> Self:
        """These flags, with a channel file's sites as the sub-arrays of --subarray-std-deg."""
        if sizes and not self.subarrays and self._has_subarray_std:
            return replace(self, subarrays=tuple(sizes))
        return self

    def impairments(self, antennas: int, paths: int = 1, **per_user: Any) -> precoders.Impairments:
        """The errors that these flags describe. It reads files, which a worker may not see.

        Args:
            antennas: Of the channel.
            paths: Of a channel whose paths have phase errors of their own.
            per_user: Values that stand in for those of the flags of the same names.
        """
        if self._has_subarray_std and not self.subarrays:
            raise ValueError("--subarray-std-deg needs --subarrays")
        if self.error_samples:
            return self._measured_errors(self.error_samples, antennas)
        errors = {"phase_std_deg": self._phase_std_deg, **self._other_errors}
        errors |= {name: value for name, value in per_user.items() if value is not None}
        if self.phase_covariance:
            del errors["phase_std_deg"]
            errors["phase_covariance_deg2"] = self._read_covariance(self.phase_covariance)
        elif self.oscillators:
            own_std_deg = errors.pop("phase_std_deg")
            errors["phase_covariance_deg2"] = self._subarray_covariance(
                antennas, paths, own_std_deg
            )
        return precoders.Impairments(**errors)

    @property
    def impairments_in_words(self) -> str:
        """For a title."""
        if self.error_samples:
            measured = f"measured errors from {Path(self.error_samples).name}"
            return f"{measured} less their mean" if self.remove_mean else measured
        if self.phase_covariance:
            phase = f"correlated phase errors from {Path(self.phase_covariance).name}"
        else:
            phase = f"{_span(self._phase_std_deg)} degrees of phase error"
            if self.oscillators:
                phase += f" and {_span(self.subarray_std_deg)} per sub-array"
        others = [_OTHER_ERRORS[name].format(_span(x)) for name, x in self._other_errors.items()]
        return ", ".join([phase, *others])

    @property
    def oscillators(self) -> tuple[int, ...]:
        """The sub-arrays that share a phase error. Without one, they only share a power limit."""
        return () if self.subarray_std_deg is None else self.subarrays

    @property
    def proviso(self) -> str:
        """What a guarantee rests on that the user has not confirmed, once the files are read."""
        for _, proviso in self._measured.values():
            return proviso
        return ""

    @property
    def gaussian_only(self) -> tuple[str, ...]:
        """The methods whose mathematics does not cover these errors, for ``design_each``."""
        # An error of size 0 is none, but an estimate error of 0 dB is as strong as the channel.
        has_others = any(self._other_errors.values()) or self.estimate_error_db is not None
        return GAUSSIAN_METHODS if self.error_samples or has_others else ()

    def labels(self, methods: Iterable[str], **keywords: Any) -> list[str]:
        """The methods' names, marked where ``design_each`` with these keywords falls back."""
        labels = []
        for method in methods:
            marks = stand_ins(method, keywords)
            if method in self.gaussian_only:
                marks = ["Gaussian fit", *marks]
            labels.append(f"{method} ({', '.join(marks)})" if marks else method)
        return labels

    @property
    def _phase_std_deg(self) -> Any:
        """`linksim design` has None for a default, to tell whether the flag was given."""
        return ImpairmentFlags.phase_std_deg if self.phase_std_deg is None else self.phase_std_deg

    @property
    def _other_errors(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in _OTHER_ERRORS}
        return {name: value for name, value in values.items() if value is not None}

    @property
    def _has_subarray_std(self) -> bool:
        """Whether --subarray-std-deg was given, even if as the number that is its default."""
        if isinstance(type(self).subarray_std_deg, _DefaultFloat):
            return not isinstance(self.subarray_std_deg, _DefaultFloat | None)
        return self._given("subarray_std_deg")

    def _given(self, name: str) -> bool:
        return not np.array_equal(getattr(self, name), getattr(type(self), name))

    def _refuse_together(self, name: str, others: list[str]) -> None:
        for other in others:
            if self._given(name) and self._given(other):
                raise ValueError(f"{flag(name)} cannot go with {flag(other)}")

    def _require_beside(self, needed: str, dependents: list[str]) -> None:
        for name in dependents:
            if self._given(name) and not self._given(needed):
                raise ValueError(f"{flag(name)} needs {flag(needed)}")

    @cached_property
    def _measured(self) -> dict[int, tuple[precoders.Impairments, str]]:
        """By the number of antennas: the samples that were read, and the proviso about them.

        They are read and described once, and go to the workers with the settings.
        """
        return {}

    def _measured_errors(self, path: Path, antennas: int) -> precoders.Impairments:
        if antennas not in self._measured:
            is_decided = self.remove_mean or self.keep_mean
            remove_mean = self.remove_mean if is_decided else None
            self._measured[antennas] = read_samples(
                path, antennas, self.samples_variable, self.samples_reading, remove_mean
            )
        errors, _ = self._measured[antennas]
        return errors

    def _subarray_covariance(self, antennas: int, paths: int, own_std_deg: Any) -> np.ndarray:
        if sum(self.subarrays) != antennas:
            sizes = " ".join(map(str, self.subarrays))
            raise ValueError(f"--subarrays must add up to the {antennas} antennas, got {sizes}")
        shared_std_deg = np.squeeze(self.subarray_std_deg)
        try:
            return precoders.subarray_covariance(
                self.subarrays, shared_std_deg, np.squeeze(own_std_deg), paths=paths
            )
        except ValueError as error:
            flags = {"sizes": "--subarrays", "shared_std_deg": "--subarray-std-deg"}
            keyword, _, complaint = str(error).partition(" ")
            raise ValueError(f"{flags.get(keyword, keyword)} {complaint}") from error

    def _read_covariance(self, path: Path) -> np.ndarray:
        try:
            matrix = linksim.load_channel(
                path, variable=self.covariance_variable, complex_columns="none"
            )
        except ValueError as error:  # The reader's advice names the channel's own flags.
            reason = str(error).replace("--variable", "--covariance-variable")
            raise ValueError(f"--phase-covariance: {reason}") from error
        if matrix.imag.any():
            raise ValueError(
                f"--phase-covariance must be real, but the array read from {path} is complex; "
                "--covariance-variable chooses another"
            )
        return matrix.real


def _span(values: Any) -> str:
    least = np.min(values)
    most = np.max(values)
    return f"{least:g}" if least == most else f"{least:g} to {most:g}"
