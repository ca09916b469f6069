"""What goes wrong between the nominal channel and the true one."""

import base64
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

from .error_model import ErrorModel
from .phase import as_covariance, as_deviation, covariance_factor
from .samples import Samples, describe, inspect, phase_spread_deg

DEFAULT_PHASE_STD_DEG = 6.75
MAX_SAMPLE_VALUES = 2**24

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
        phase_uniform_deg: Each antenna's phase is off by up to this much either way.
        gain_std_db: Its amplitude is multiplied by ``10 ** (g / 20)``, for a Gaussian g.
        failure_probability: The probability that it sends nothing.
        estimate_error_db: The variance of the complex Gaussian ``d``, relative to the user's mean
            ``|h|^2``: a scalar or one value per user.
        samples: See :meth:`from_samples`.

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

    @classmethod
    def from_samples(
        cls, samples: ArrayLike, *, remove_mean: bool | None = None, independent: bool = False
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

        Example:
            >>> degrees = np.random.default_rng(0).normal([0, 90], 5, (10_000, 2))
            >>> measured = np.exp(1j * np.radians(degrees))
            >>> errors = Impairments.from_samples(measured, remove_mean=True)
            >>> errors.samples.mean(axis=0).real.round(2)
            array([1., 1.])
        """
        if remove_mean is not None:
            remove_mean = as_flag("remove_mean", remove_mean)
        inspected = inspect(_as_samples(samples), remove_mean, as_flag("independent", independent))
        return cls(samples=inspected.values, _inspected=inspected)

    def describe_samples(self) -> str:
        """A line on what the samples were taken to be: count, mean gain, offset and spread."""
        if self.samples is None or self._inspected is None:
            return "No samples."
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

        Uniform and measured phases add their variance to the Gaussian ones. Errors of amplitude,
        and the samples' fixed offsets, have no counterpart and are left out.

        Example:
            >>> Impairments(phase_std_deg=2, phase_uniform_deg=6, gain_std_db=1).gaussian_fit()
            Impairments(phase_std_deg=4.0)
        """
        added_deg2 = self.phase_uniform_deg**2 / 3
        if self.samples is not None:
            added_deg2 += phase_spread_deg(self.samples) ** 2
        covariance = self.phase_covariance_deg2
        if covariance is None:
            return type(self)(phase_std_deg=np.sqrt(np.square(self.phase_std_deg) + added_deg2))
        return type(self)(phase_covariance_deg2=covariance + added_deg2 * np.eye(len(covariance)))

    def model(self, users: int, paths: int, antennas: int) -> ErrorModel:
        """How to draw these errors for a channel of that size."""
        scale = np.radians(per_user("phase_std_deg", self.phase_std_deg, users))
        factor = None
        if self.phase_covariance_deg2 is not None:
            factor = covariance_factor(self.phase_covariance_deg2, paths, antennas)
        if factor is not None:
            scale = np.ones(users)
        if self.samples is not None and self.samples.shape[1] != antennas:
            raise ValueError(
                f"samples must have shape [draws, {antennas} antennas], got {self.samples.shape}"
            )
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
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Impairments) and self.as_dict() == other.as_dict()

    def __hash__(self) -> int:
        return hash(json.dumps(self.as_dict()))

    def __repr__(self) -> str:
        shown = []
        for name, value in self._given().items():
            # A matrix is shown by its shape.
            short = np.asarray(value).tolist() if np.ndim(value) < 2 else list(value.shape)
            shown.append(f"{name}={short}")
        return f"Impairments({', '.join(shown)})"

    @property
    def _is_gaussian(self) -> bool:
        return self._given().keys() <= set(_GAUSSIAN)

    def _per_user_lengths(self) -> dict[str, int]:
        """The number of users of each field that has a value for each."""
        values = {name: getattr(self, name) for name in _PER_USER}
        return {name: len(value) for name, value in values.items() if np.ndim(value)}

    def _repeated(self, times: int) -> Self:
        """For a channel in which each user stands ``times`` times in a row."""
        values: dict[str, Any] = {
            name: np.repeat(getattr(self, name), times) for name in self._per_user_lengths()
        }
        return replace(self, **values)

    def _inspected_samples(self) -> Samples:
        if self._inspected is not None and self._inspected.values is self.samples:
            return self._inspected
        if isinstance(self.samples, str):
            # What was stored has been inspected, and reopens as it is.
            return Samples(_as_samples(_decoded(self.samples)))
        return inspect(_as_samples(self.samples), remove_mean=None)

    @cached_property
    def _encoded_samples(self) -> str:
        """As ``antennas:base64``. Lists of a million numbers would slow every copy of settings."""
        values = base64.b64encode(self.samples.astype("<c16").tobytes()).decode()
        return f"{self.samples.shape[1]}:{values}"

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


def _decoded(text: str) -> Any:
    """The inverse of ``Impairments._encoded_samples``. Other text is returned, to be refused."""
    antennas, _, encoded = text.partition(":")
    if not antennas.isdecimal():
        return text
    return np.frombuffer(base64.b64decode(encoded), "<c16").reshape(-1, int(antennas))


def _up_to(name: str, value: Any, most: float) -> np.ndarray:
    return np.array(as_scalar(name, value, f"from 0 to {most:g}", lambda x: (x >= 0) & (x <= most)))


def _as_samples(value: Any) -> np.ndarray:
    samples = as_numbers("samples", value)
    if samples.ndim != 2 or not 0 < samples.size <= MAX_SAMPLE_VALUES:
        raise ValueError(
            f"samples must have shape [draws, antennas] and up to {MAX_SAMPLE_VALUES:,} values, "
            f"got shape {samples.shape}"
        )
    require_finite("samples", samples)
    return np.array(samples, np.complex128, order="C")


def _both_phase_forms(std_deg: Any) -> ValueError:
    return ValueError(
        f"give phase_std_deg or phase_covariance_deg2, not both (phase_std_deg is {std_deg})"
    )
