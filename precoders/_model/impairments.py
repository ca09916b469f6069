"""What goes wrong between the nominal channel and the true one."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from precoders._base.inputs import (
    as_decibels,
    as_flag,
    as_numbers,
    as_scalar,
    per_user,
    require_finite,
)

from . import stored_samples
from .error_model import ErrorModel
from .phase import as_covariance, as_deviation, covariance_factor
from .pointing import Pointing
from .samples import Samples, describe, inspect, phase_spread_deg
from .user_samples import describe_per_user, inspect_per_user, phase_covariance_deg2

DEFAULT_PHASE_STD_DEG = 6.75
# Either many take 256 MB, since those for each user are kept in single precision.
MAX_SAMPLE_VALUES = 2**24
MAX_PER_USER_VALUES = 2**25

# The keywords by which a function takes its errors. The last two are shorthand.
ERROR_KEYWORDS = ("impairments", "phase_std_deg", "phase_covariance_deg2")

_GAUSSIAN = ("phase_std_deg", "phase_covariance_deg2")
_PER_USER = ("phase_std_deg", "estimate_error_db")
# The largest value of each field that is one number for the whole array.
_MOST = {"phase_uniform_deg": 180, "gain_std_db": 20, "failure_probability": 0.5}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Impairments:
    """The errors that a design must withstand. Each is zero unless given, and any may combine.

    The true channel is ``(h + d) * e``: ``d`` is the error of the estimate, and ``e`` multiplies
    what each antenna sends. An antenna's paths share its errors, except the Gaussian phase ones.

    Attributes:
        phase_std_deg: The standard deviation of independent Gaussian phase errors, one for each
            antenna and path: a scalar or one value per user.
        phase_covariance_deg2: Correlated ones in their place: ``[antennas, antennas]``, from
            which each path draws on its own, or one row per (path, antenna) pair, path-major.
            With a leading axis for the users, each has its own.
        phase_uniform_deg: Each antenna's phase is off by up to this much either way.
        gain_std_db: Its amplitude is multiplied by ``10 ** (g / 20)``, for a Gaussian g.
        failure_probability: The probability that it sends nothing.
        estimate_error_db: The variance of the complex Gaussian ``d``, relative to the user's mean
            ``|h|^2``: a scalar or one value per user.
        samples: See :meth:`from_samples`.
        pointing: The geometry that ``linksim.pointing_errors`` states.

    Example:
        >>> Impairments(phase_std_deg=5, gain_std_db=1)
        Impairments(phase_std_deg=5.0, gain_std_db=1.0)
    """

    phase_std_deg: Any = 0.0
    phase_covariance_deg2: Any = None
    phase_uniform_deg: float = 0.0
    gain_std_db: float = 0.0
    failure_probability: float = 0.0
    estimate_error_db: Any = None
    samples: Any = None
    pointing: Any = None
    # With this, dataclasses.replace does not inspect the same samples again.
    _inspected: Samples | None = None

    def __post_init__(self) -> None:
        std_deg = 0 if self.phase_std_deg is None else self.phase_std_deg
        self._keep("phase_std_deg", as_deviation("phase_std_deg", std_deg))
        if self.phase_covariance_deg2 is not None:
            if np.any(self.phase_std_deg):
                raise _both_phase_forms(std_deg)
            self._keep("phase_covariance_deg2", as_covariance(self.phase_covariance_deg2))
        for name, most in _MOST.items():
            self._keep(name, _up_to(name, getattr(self, name), most))
        if self.estimate_error_db is not None:
            self._keep("estimate_error_db", _as_estimate_error(self.estimate_error_db))
        if self.samples is not None:
            inspected = self._inspected_samples()
            object.__setattr__(self, "_inspected", inspected)
            self._keep("samples", inspected.values)
        if self.pointing is not None:
            object.__setattr__(self, "pointing", _as_pointing(self.pointing))

    @classmethod
    def from_samples(
        cls,
        samples: ArrayLike,
        *,
        remove_mean: bool | None = None,
        independent: bool = False,
        per_user: bool = False,
    ) -> Self:
        """Measured errors: complex multipliers ``[draws, antennas]``, 1 where nothing is wrong.

        A design searches on some rows and is verified on the others, so its guarantee is about
        the distribution that they came from. That needs independent rows: of those that repeat
        or drift only as many are kept as are independent in effect, with a warning.

        Args:
            remove_mean: True if the channel already holds each antenna's fixed gain and phase, as
                one sounded through the same array does. False applies them on top of the channel,
                and so does None, which warns if they are large.
            independent: Keep every row, for a distribution that has only a few outcomes.
            per_user: ``samples`` is ``[draws, users, antennas]``. That covers any error that can be
                simulated or measured as the true channel over the nominal one.

        Example:
            >>> degrees = np.random.default_rng(0).normal([0, 90], 5, (10_000, 2))
            >>> measured = np.exp(1j * np.radians(degrees))
            >>> errors = Impairments.from_samples(measured, remove_mean=True)
            >>> errors.samples.mean(axis=0).real.round(2)
            array([1., 1.])
        """
        if remove_mean is not None:
            remove_mean = as_flag("remove_mean", remove_mean)
        independent = as_flag("independent", independent)
        if as_flag("per_user", per_user):
            inspected = inspect_per_user(_as_user_samples(samples), remove_mean, independent)
        else:
            inspected = inspect(_as_samples(samples), remove_mean, independent)
        return cls(samples=inspected.values, _inspected=inspected)

    def describe_samples(self) -> str:
        """A line on what the samples were taken to be: count, mean gain, offset and spread."""
        if self.samples is None or self._inspected is None:
            return "No samples."
        if self._has_user_samples:
            return describe_per_user(self.samples)
        return self._inspected.description or describe(self.samples)

    @classmethod
    def resolve(
        cls, impairments: Any = None, phase_std_deg: Any = None, phase_covariance_deg2: Any = None
    ) -> Self:
        """What a function's three keywords describe; with none of them, 6.75 degrees."""
        if phase_std_deg is not None and phase_covariance_deg2 is not None:
            raise _both_phase_forms(phase_std_deg)
        has_shorthand = phase_std_deg is not None or phase_covariance_deg2 is not None
        if impairments is None and not has_shorthand:
            return cls(phase_std_deg=DEFAULT_PHASE_STD_DEG)
        if impairments is None:
            return cls(phase_std_deg=phase_std_deg, phase_covariance_deg2=phase_covariance_deg2)
        if has_shorthand:
            name = "phase_covariance_deg2" if phase_std_deg is None else "phase_std_deg"
            raise ValueError(f"give impairments or {name}, not both: put {name} in the Impairments")
        if isinstance(impairments, Mapping):
            return cls(**impairments)
        if not isinstance(impairments, cls):
            raise ValueError(f"impairments must be a precoders.Impairments, got {impairments!r}")
        return impairments

    def as_dict(self) -> dict[str, Any]:
        """The fields that are not zero, as plain Python values. :meth:`resolve` takes them back."""
        values = {}
        for name, value in self._given().items():
            if name == "samples":
                values[name] = self._encoded_samples
            elif name == "pointing":
                values[name] = value.as_dict()
            else:
                values[name] = np.asarray(value).tolist()
        return values

    def as_keywords(self) -> dict[str, Any]:
        """The same, as keywords of :func:`design`."""
        keywords: dict[str, Any] = dict.fromkeys(_GAUSSIAN)
        if not self._is_gaussian:
            return keywords | {"impairments": self.as_dict()}
        if self.phase_covariance_deg2 is None:
            # None would stand for the default, and not for no error.
            keywords["phase_std_deg"] = 0.0
        return keywords | self.as_dict()

    def gaussian_part(self) -> Self:
        """Only the Gaussian phase errors, which are all that ``tb`` and the GAs can model."""
        return type(self)(**{name: getattr(self, name) for name in _GAUSSIAN})

    def gaussian_fit(self) -> Self:
        """Gaussian phase errors with the variance of all phase errors here, for ``tb`` and the GAs.

        Uniform and measured phases add their variance to the Gaussian ones. Pointing errors and
        samples for each user add a covariance for each user. Errors of amplitude, and the samples'
        fixed offsets, have no counterpart and are left out.

        Example:
            >>> Impairments(phase_std_deg=2, phase_uniform_deg=6, gain_std_db=1).gaussian_fit()
            Impairments(phase_std_deg=4.0)
        """
        added_deg2 = self.phase_uniform_deg**2 / 3
        if self.samples is not None and not self._has_user_samples:
            added_deg2 += phase_spread_deg(self.samples) ** 2
        independent_deg2 = np.square(self.phase_std_deg) + added_deg2

        covariances = []
        if self.phase_covariance_deg2 is not None:
            covariances.append(self.phase_covariance_deg2)
        if self.pointing is not None:
            covariances.append(self.pointing.phase_covariance_deg2())
        if self._has_user_samples:
            covariances.append(phase_covariance_deg2(self.samples))
        if not covariances:
            return type(self)(phase_std_deg=np.sqrt(independent_deg2))
        correlated: Any = sum(covariances)
        identity = np.eye(correlated.shape[-1])
        independent = np.multiply.outer(independent_deg2, identity)
        return type(self)(phase_covariance_deg2=correlated + independent)

    def model(self, users: int, paths: int, antennas: int) -> ErrorModel:
        """How to draw these errors for a channel of that size."""
        self._require_fits(users, paths, antennas)
        scale = np.radians(per_user("phase_std_deg", self.phase_std_deg, users))
        factor = None
        if self.phase_covariance_deg2 is not None:
            factor = covariance_factor(self.phase_covariance_deg2, paths, antennas)
        if factor is not None:
            scale = np.ones(users)
        estimate_error = np.zeros(users)
        if self.estimate_error_db is not None:
            error_db = per_user("estimate_error_db", self.estimate_error_db, users)
            estimate_error = 10 ** (error_db / 10)
        return ErrorModel(
            scale=scale,
            factor=factor,
            paths=paths,
            antennas=antennas,
            estimate_error=estimate_error,
            uniform=math.radians(self.phase_uniform_deg),
            gain=self.gain_std_db * math.log(10) / 20,
            failure=self.failure_probability,
            samples=self.samples,
            pointing=self.pointing,
            user=np.arange(users) if self._tables_per_user() else None,
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Impairments) and self.as_dict() == other.as_dict()

    def __hash__(self) -> int:
        return hash(json.dumps(self.as_dict()))

    def __repr__(self) -> str:
        shown = []
        for name, value in self._given().items():
            # A matrix is shown by its shape.
            short = list(value.shape) if np.ndim(value) > 1 else np.asarray(value).tolist()
            shown.append(f"{name}={short}")
        return f"Impairments({', '.join(shown)})"

    @property
    def _is_gaussian(self) -> bool:
        return self._given().keys() <= set(_GAUSSIAN)

    @property
    def _has_user_samples(self) -> bool:
        return np.ndim(self.samples) == 3

    def _tables_per_user(self) -> dict[str, int]:
        """The number of users of each field that gives every user errors of another shape."""
        lengths = {}
        if np.ndim(self.phase_covariance_deg2) == 3:
            lengths["phase_covariance_deg2"] = len(self.phase_covariance_deg2)
        if self._has_user_samples:
            lengths["samples"] = self.samples.shape[1]
        if self.pointing is not None:
            lengths["pointing"] = self.pointing.users
        return lengths

    def _per_user_lengths(self) -> dict[str, int]:
        """The number of users of each field that has a value for each."""
        values = {name: getattr(self, name) for name in _PER_USER}
        lengths = {name: len(value) for name, value in values.items() if np.ndim(value)}
        return lengths | self._tables_per_user()

    def _require_fits(self, users: int, paths: int, antennas: int) -> None:
        if self.pointing is not None:
            self.pointing.require_fits(users, paths, antennas)
        for name, length in self._tables_per_user().items():
            if length != users:
                raise ValueError(f"{name} is for {length} users, but h has {users} users")
        if self.samples is not None and self.samples.shape[-1] != antennas:
            axes = "draws, users" if self._has_user_samples else "draws"
            raise ValueError(
                f"samples must have shape [{axes}, {antennas} antennas], got {self.samples.shape}"
            )

    def _repeated(self, times: int) -> Self:
        """For a channel in which each user stands ``times`` times in a row."""
        values: dict[str, Any] = {}
        for name in self._per_user_lengths():
            if name == "pointing":
                values[name] = self.pointing.repeated(times)
            elif name == "samples":
                _require_few_values(
                    times * self.samples.size, f"{times} times {self.samples.shape}"
                )
                values[name] = np.repeat(self.samples, times, axis=1)
                values["_inspected"] = Samples(values[name])
            else:
                values[name] = np.repeat(getattr(self, name), times, axis=0)
        return replace(self, **values)

    def _inspected_samples(self) -> Samples:
        if self._inspected is not None and self._inspected.values is self.samples:
            return self._inspected
        if isinstance(self.samples, str):
            # What was stored has been inspected, and reopens as it is.
            stored = stored_samples.decode(self.samples)
            require_finite("samples", stored)
            return Samples(stored)
        return inspect(_as_samples(self.samples), remove_mean=None)

    @cached_property
    def _encoded_samples(self) -> str:
        return stored_samples.encode(self.samples)

    def _given(self) -> dict[str, Any]:
        """The public fields that differ from their defaults."""
        given = {}
        for field in fields(self):
            if field.name.startswith("_"):
                continue
            value = getattr(self, field.name)
            if np.ndim(value) or value != field.default:
                given[field.name] = value
        return given

    def _keep(self, name: str, value: np.ndarray) -> None:
        """Set a field of this frozen object to a number, or to an array that cannot change."""
        value.flags.writeable = False
        object.__setattr__(self, name, value if value.ndim else float(value))


def _as_estimate_error(value: Any) -> np.ndarray:
    error_db = as_decibels("estimate_error_db", value)
    if np.any(error_db > 0):
        raise ValueError(
            "estimate_error_db is relative to the channel, so it must be at most 0 (-20 is 1% of "
            f"its power), got {error_db}"
        )
    return error_db


def _as_pointing(value: Any) -> Pointing | None:
    """None if neither the array nor any user moves."""
    if isinstance(value, Mapping):
        value = Pointing(**value)
    if not isinstance(value, Pointing):
        raise ValueError(f"pointing must come from linksim.pointing_errors, got {value!r}")
    return value if value.is_random else None


def _up_to(name: str, value: Any, most: float) -> np.ndarray:
    return np.array(as_scalar(name, value, f"from 0 to {most:g}", lambda x: (x >= 0) & (x <= most)))


def _as_samples(value: Any) -> np.ndarray:
    samples = as_numbers("samples", value)
    if samples.ndim != 2 or not 0 < samples.size <= MAX_SAMPLE_VALUES:
        raise ValueError(
            f"samples must have shape [draws, antennas] and up to {MAX_SAMPLE_VALUES:,} values, "
            f"got shape {samples.shape}; for [draws, users, antennas], use from_samples with "
            "per_user=True"
        )
    require_finite("samples", samples)
    return np.array(samples, np.complex128, order="C")


def _as_user_samples(value: Any) -> np.ndarray:
    samples = as_numbers("samples", value)
    if samples.ndim != 3 or not samples.size:
        raise ValueError(
            "with per_user, samples must have shape [draws, users, antennas], got shape "
            f"{samples.shape}"
        )
    _require_few_values(samples.size, f"shape {samples.shape}")
    require_finite("samples", samples)
    return np.array(samples, np.complex64, order="C")


def _require_few_values(count: int, got: str) -> None:
    if count > MAX_PER_USER_VALUES:
        raise ValueError(
            f"samples for each user may hold up to {MAX_PER_USER_VALUES:,} values, got {got}"
        )


def _both_phase_forms(std_deg: Any) -> ValueError:
    return ValueError(
        f"give phase_std_deg or phase_covariance_deg2, not both (phase_std_deg is {std_deg})"
    )
