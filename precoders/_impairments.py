"""What goes wrong between the nominal channel and the true one."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from ._error_model import ErrorModel
from ._inputs import per_user
from ._phase import as_covariance, as_deviation, covariance_factor

DEFAULT_PHASE_STD_DEG = 6.75


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Impairments:
    """The errors that a design must withstand. Each is zero unless given.

    Attributes:
        phase_std_deg: Deviation of independent Gaussian phase errors, one for each antenna and
            path: a scalar or one value per user.
        phase_covariance_deg2: Correlated ones in their place: ``[antennas, antennas]``, from
            which each path draws on its own, or one row per (path, antenna) pair, path-major.

    Example:
        >>> Impairments(phase_std_deg=5)
        Impairments(phase_std_deg=5.0)
    """

    phase_std_deg: Any = 0.0
    phase_covariance_deg2: Any = None

    def __post_init__(self) -> None:
        std = 0 if self.phase_std_deg is None else self.phase_std_deg
        self._keep("phase_std_deg", as_deviation("phase_std_deg", std))
        if self.phase_covariance_deg2 is not None:
            if np.any(self.phase_std_deg):
                raise _both_phase_forms(std)
            self._keep("phase_covariance_deg2", as_covariance(self.phase_covariance_deg2))

    @classmethod
    def resolve(
        cls, impairments: Any = None, phase_std_deg: Any = None, phase_covariance_deg2: Any = None
    ) -> Self:
        """What a function's three keywords describe; with none of them, 6.75 degrees."""
        if phase_std_deg is not None and phase_covariance_deg2 is not None:
            raise _both_phase_forms(phase_std_deg)
        shorthand = phase_std_deg is not None or phase_covariance_deg2 is not None
        if impairments is None:
            std = phase_std_deg if shorthand else DEFAULT_PHASE_STD_DEG
            return cls(phase_std_deg=std, phase_covariance_deg2=phase_covariance_deg2)
        if shorthand:
            name = "phase_covariance_deg2" if phase_std_deg is None else "phase_std_deg"
            raise ValueError(f"give impairments or {name}, not both: put {name} in the Impairments")
        if isinstance(impairments, Mapping):
            return cls(**impairments)
        if not isinstance(impairments, cls):
            raise ValueError(f"impairments must be a precoders.Impairments, got {impairments!r}")
        return impairments

    def as_dict(self) -> dict[str, Any]:
        """The fields that are not zero, as plain Python values. :meth:`resolve` takes them back."""
        return {name: np.asarray(value).tolist() for name, value in self._given().items()}

    def as_keywords(self) -> dict[str, Any]:
        """The same, as keywords of :func:`design`."""
        values = self.as_dict()
        std = None if "phase_covariance_deg2" in values else 0.0
        return {"phase_std_deg": std, "phase_covariance_deg2": None} | values

    def model(self, users: int, paths: int, antennas: int) -> ErrorModel:
        """How to draw these errors for a channel of that size."""
        scale, factor = np.radians(per_user("phase_std_deg", self.phase_std_deg, users)), None
        if self.phase_covariance_deg2 is not None:
            factor = covariance_factor(self.phase_covariance_deg2, paths, antennas)
            scale = np.full(users, float(factor is not None))
        return ErrorModel(scale, factor, paths, antennas)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Impairments) and self.as_dict() == other.as_dict()

    def __hash__(self) -> int:
        return hash(json.dumps(self.as_dict()))

    def __repr__(self) -> str:
        given = ", ".join(
            f"{name}={np.asarray(value).tolist() if np.ndim(value) < 2 else [*value.shape]}"
            for name, value in self._given().items()
        )
        return f"Impairments({given})"

    def _given(self) -> dict[str, Any]:
        values = {field: getattr(self, field.name) for field in fields(self)}
        return {f.name: x for f, x in values.items() if np.ndim(x) or x != f.default}

    def _keep(self, name: str, value: np.ndarray) -> None:
        value.flags.writeable = False
        object.__setattr__(self, name, value if value.ndim else float(value))


def _both_phase_forms(std_deg: Any) -> ValueError:
    return ValueError(
        f"give phase_std_deg or phase_covariance_deg2, not both (phase_std_deg is {std_deg})"
    )
