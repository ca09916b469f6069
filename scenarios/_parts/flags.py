"""The groups of flags that several commands share. A settings class derives from those it wants."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

import linksim
import precoders

from .._runner.arguments import flag
from .._runner.settings import Flags, RunSettings
from .comparable import stand_ins
from .designs import MAX_DRAWS
from .measured import SamplesReading, read_samples

_MAX_TRIALS = 10**6
_MAX_STD_DEG = 360
_GAUSSIAN_METHODS = ("ga", "tb", "ga-conservative")
# The flags that are fields of precoders.Impairments, and how a title names them.
_OTHER_ERRORS = {
    "phase_uniform_deg": "uniform phase error within {} degrees",
    "gain_std_db": "{} dB of gain error",
    "failure_probability": "antennas failing with probability {}",
    "estimate_error_db": "estimate error of {} dB",
}


@dataclass(frozen=True, kw_only=True)
class DesignFlags(Flags):
    """What every design is asked for.

    Example:
        >>> DesignFlags(outage=0.01).design_keywords
        {'outage': 0.01, 'trials': 1000, 'effort': 1.0}
    """

    outage: float = 0.1
    """Largest allowed probability that a user misses the target."""
    trials: int = 1000
    """Candidates drawn to round a relaxation."""
    effort: float = 1.0
    """How long `direct` searches, from 0.1 to 100. More can save power."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_fraction("outage")
        self.require_at_least(trials=1)

    def require_runnable(self) -> None:
        super().require_runnable()
        self.require_at_most(trials=_MAX_TRIALS)

    @property
    def design_keywords(self) -> dict[str, Any]:
        """These flags, for ``precoders.design``."""
        return {"outage": self.outage, "trials": self.trials, "effort": self.effort}


@dataclass(frozen=True, kw_only=True)
class ComparisonSettings(DesignFlags, RunSettings):
    """Base of the settings of a scenario that compares design methods.

    Example:
        >>> ComparisonSettings(methods=("tb", "direct")).outage
        0.1
    """

    methods: tuple[str, ...] = ("non-robust", "ga", "tb", "ga-conservative", "margin", "direct")
    """Design methods to compare. There is also rzf, regularised zero-forcing."""

    def __post_init__(self) -> None:
        super().__post_init__()
        budgeted = hasattr(self, "maximize")
        if "wmmse" in self.methods and not budgeted:
            raise ValueError("wmmse spends a budget on rates: see linksim ber --maximize fair")
        self.require_among(methods=precoders.ALL_METHODS)

    def require_runnable(self) -> None:
        super().require_runnable()
        if hasattr(self, "draws"):
            self.require_at_most(draws=MAX_DRAWS)


@dataclass(frozen=True, kw_only=True)
class ImpairmentFlags(Flags):
    """What goes wrong between the nominal channel and the true one.

    Example:
        >>> ImpairmentFlags(phase_std_deg=5).impairments(antennas=8)
        Impairments(phase_std_deg=5.0)
    """

    phase_std_deg: float = 6.75
    """Deviation of each antenna's own phase error."""
    subarrays: tuple[int, ...] = ()
    """Sizes of the sub-arrays that share an oscillator, in the order of the antennas."""
    subarray_std_deg: float = 5.0
    """Deviation of each such oscillator, on top of the antennas' own errors."""
    phase_covariance: Path | None = None
    """A file with the covariance matrix of the phase errors, in degrees squared."""
    covariance_variable: str | None = None
    """The array to read from that file, if it holds several."""
    phase_uniform_deg: float | None = None
    """A further phase error, uniform within plus and minus this."""
    gain_std_db: float | None = None
    """Deviation of each antenna's gain."""
    failure_probability: float | None = None
    """Probability that an antenna sends nothing."""
    estimate_error_db: float | None = None
    """Power of the error in the channel estimate, relative to the user's mean channel gain."""
    error_samples: Path | None = None
    """A file of measured complex gains, draws by antennas, in place of all these errors."""
    samples_variable: str | None = None
    """The array to read from that file, if it holds several."""
    remove_mean: bool = False
    """The channel was sounded through the same array, and holds the samples' fixed offsets."""
    keep_mean: bool = False
    """It does not hold them: apply them on top of it, without a warning."""
    samples_reading: SamplesReading = field(default_factory=SamplesReading)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_at_least(phase_std_deg=0, subarrays=1, subarray_std_deg=0)
        self.require_at_least(phase_uniform_deg=0, gain_std_db=0, failure_probability=0)
        gaussian = "phase_std_deg", *["subarrays"] * bool(self.oscillators)
        for name, replaced in {
            "phase_covariance": gaussian,
            "error_samples": (*gaussian, "phase_covariance", *_OTHER_ERRORS),
            "remove_mean": ("keep_mean",),
        }.items():
            for other in filter(self._given, replaced if self._given(name) else ()):
                raise ValueError(f"{flag(name)} cannot go with {flag(other)}")
        for name, needed in {
            "covariance_variable": "phase_covariance",
            **dict.fromkeys(("samples_variable", "remove_mean", "keep_mean"), "error_samples"),
        }.items():
            if self._given(name) and not self._given(needed):
                raise ValueError(f"{flag(name)} needs {flag(needed)}")
        if not self.error_samples:
            self.require_default("samples_reading", "there is no --error-samples to read")

    def require_runnable(self) -> None:
        super().require_runnable()
        self.require_at_most(phase_std_deg=_MAX_STD_DEG, subarray_std_deg=_MAX_STD_DEG)
        if self._given("subarray_std_deg") and not self.subarrays:
            raise ValueError("--subarray-std-deg needs --subarrays")

    def impairments(self, antennas: int, paths: int = 1, **per_user: Any) -> precoders.Impairments:
        """The errors that these flags describe. It reads files, which a worker may not see.

        Args:
            per_user: Values that stand in for those of the flags of the same names.
        """
        if self.error_samples:
            if antennas not in self._measured:
                remove = self.remove_mean or (False if self.keep_mean else None)
                how = self.samples_variable, self.samples_reading, remove
                self._measured[antennas] = read_samples(self.error_samples, antennas, *how)
            return self._measured[antennas][0]
        given = {name: getattr(self, name) for name in _OTHER_ERRORS}
        given |= {"phase_std_deg": self._phase_std_deg}
        given |= {name: value for name, value in per_user.items() if value is not None}
        if self.phase_covariance:
            given |= {
                "phase_std_deg": None,
                "phase_covariance_deg2": self._read_covariance(self.phase_covariance),
            }
        elif self.oscillators:
            if sum(self.subarrays) != antennas:
                sizes = " ".join(map(str, self.subarrays))
                raise ValueError(f"--subarrays must add up to the {antennas} antennas, got {sizes}")
            shared, own = np.squeeze(self.subarray_std_deg), np.squeeze(given.pop("phase_std_deg"))
            given["phase_covariance_deg2"] = precoders.subarray_covariance(
                self.subarrays, shared, own, paths=paths
            )
        return precoders.Impairments(**{k: v for k, v in given.items() if v is not None})

    @property
    def impairments_in_words(self) -> str:
        """For a title."""
        if self.error_samples:
            less = " less their mean" * self.remove_mean
            return f"measured errors from {Path(self.error_samples).name}{less}"
        phase = f"{_span(self._phase_std_deg)} degrees of phase error"
        if self.phase_covariance:
            phase = f"correlated phase errors from {Path(self.phase_covariance).name}"
        elif self.oscillators:
            phase += f" and {_span(self.subarray_std_deg)} per sub-array"
        others = filter(self._given, _OTHER_ERRORS)
        return ", ".join(
            [phase, *(_OTHER_ERRORS[n].format(_span(getattr(self, n))) for n in others)]
        )

    @property
    def oscillators(self) -> tuple[int, ...]:
        """The sub-arrays that share an error. Without a deviation they only share a power limit."""
        return () if self.subarray_std_deg is None else self.subarrays

    @property
    def proviso(self) -> str:
        """What a guarantee rests on that the user has not confirmed, once the files are read."""
        return next((proviso for _, proviso in self._measured.values()), "")

    @property
    def gaussian_only(self) -> tuple[str, ...]:
        """The methods whose mathematics covers only a part of these errors, for ``design_each``."""
        others = (getattr(self, name) for name in ("error_samples", *_OTHER_ERRORS))
        return _GAUSSIAN_METHODS if any(others) or self.estimate_error_db == 0 else ()

    def labels(self, methods: Iterable[str], **keywords: Any) -> list[str]:
        """The methods' names, marked where ``design_each`` with these keywords falls back."""
        marks = {
            name: ["Gaussian part"] * (name in self.gaussian_only) + stand_ins(name, keywords)
            for name in methods
        }
        return [f"{name} ({', '.join(each)})" if each else name for name, each in marks.items()]

    @property
    def _phase_std_deg(self) -> Any:
        return ImpairmentFlags.phase_std_deg if self.phase_std_deg is None else self.phase_std_deg

    def _given(self, name: str) -> bool:
        return not np.array_equal(getattr(self, name), getattr(type(self), name))

    @cached_property
    def _measured(self) -> dict[int, tuple[precoders.Impairments, str]]:
        """The samples are read and described once, and go to the workers with the settings."""
        return {}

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


@dataclass(frozen=True, kw_only=True)
class BeamformerFlags(Flags):
    """What the transmitter sends, and what its weights may be.

    Example:
        >>> BeamformerFlags(groups=(2,)).group_of(users=5).tolist()
        [0, 0, 0, 1, 1]
    """

    minimize: Literal["total", "peak"] = "total"
    """The total power, or that of the most loaded antenna."""
    groups: tuple[int, ...] = ()
    """Send each group of users its own stream; targets are then SINRs. A number of groups, to
    split the users in their order, or each user's group, from 0."""
    phase_only: bool = False
    """Give all antennas the same amplitude. For `direct` with one group."""
    phase_bits: int | None = None
    """And set their phases with shifters of this many bits, 1 to 8."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_at_least(groups=1 if len(self.groups) == 1 else 0, phase_bits=1)
        self.require_at_most(phase_bits=8)

    def group_of(self, users: int) -> np.ndarray | None:
        """Each user's group, or None without --groups."""
        if len(self.groups) == 1 and self.groups[0] <= users:
            return np.arange(users) * self.groups[0] // users
        if self.groups and (len(self.groups) != users or users == 1):
            raise ValueError(
                f"--groups takes a number of groups up to the {users} users, or a group for each "
                f"of them; got {' '.join(map(str, self.groups))}"
            )
        return np.array(self.groups) if self.groups else None

    def groups_in(self, file: "linksim.ChannelFile") -> np.ndarray:
        """The group of each user in ``file.h``. A count of groups splits the picked users."""
        picked = sorted({*file.users, *file.blocked})
        users = picked if len(self.groups) == 1 else list(range(file.users_in_file))
        groups = np.asarray(self.group_of(len(users)))[np.searchsorted(users, file.users)]
        return np.unique(groups, return_inverse=True)[1]  # A whole group may have been left out.

    @property
    def weight_keywords(self) -> dict[str, Any]:
        """The flags other than --groups, for ``precoders.design``."""
        if self.phase_only or self.phase_bits:
            return {"minimize": self.minimize, "phase_only": True, "phase_bits": self.phase_bits}
        return {"minimize": self.minimize}

    def beamformer_keywords(self, users: int) -> dict[str, Any]:
        """All these flags, for ``precoders.design``."""
        keywords = self.weight_keywords | {"groups": self.group_of(users)}
        return {name: value for name, value in keywords.items() if value is not None}

    @property
    def weights_in_words(self) -> list[str]:
        """For a title: whatever is not the default."""
        streams = self.groups[0] if len(self.groups) == 1 else len(set(self.groups))
        weights = (
            f"{self.phase_bits}-bit phase shifters" if self.phase_bits else "phase-only weights"
        )
        return [
            *[f"{streams} group{'s' * (streams > 1)}"] * bool(self.groups),
            *[weights] * bool(self.phase_only or self.phase_bits),
            *["least peak power"] * (self.minimize == "peak"),
        ]


def _span(values: Any) -> str:
    least, most = np.min(values), np.max(values)
    return f"{least:g}" if least == most else f"{least:g} to {most:g}"
