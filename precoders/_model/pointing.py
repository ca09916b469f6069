"""Pointing errors: an array that tilts, and users who are not quite where they are thought to be.

A user's nominal direction is the unit vector d. Its true direction, as the array sees it, is

    d' = R(attitude) R(angle) d

R(v) is the rotation about the axis v by the angle |v|. The three components of each v are
independent Gaussians. All users share the attitude, and each has its own angle error. The
line-of-sight gain of the antenna at r_k, in wavelengths, is then multiplied by

    e_k = (max(d'_x, 0) / d_x) ^ (element_exponent / 2) * exp(2j pi (d' - d) . r_k)

The first factor is the change in an element's amplitude pattern, since d_x is the cosine of the
angle from boresight. No small-angle approximation is made.
"""

import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from precoders._base.errors import name_users
from precoders._base.inputs import Complexes, Reals, as_scalar, as_values, per_user

from .geometry import antenna_positions, as_grid, as_spacing, unit_direction

# A rotation takes one deviate for each axis.
ROTATION_DEVIATES = 3

_MAX_STD_DEG = 90
_MAX_EXPONENT = 1000
# An element this close to its horizon has next to no gain for an error to be relative to.
_LEAST_COSINE = 1e-3
# This keeps a rotation by exactly 0 from dividing by zero.
_TINY = 1e-30
# A channel that shares less of its power with the nominal steering vector is not of this geometry.
_LEAST_OVERLAP = 0.5

# The x, y and z of a vector, each ``[..., users or 1, 1]``.
_Vector = tuple[Any, Any, Any]


@dataclass(frozen=True, kw_only=True)
class Pointing:
    """The geometry and the sizes of the errors. ``linksim.pointing_errors`` explains each field.

    After its checks it holds plain Python values, with a value for each user where that can be.
    """

    azimuth_deg: Any
    antennas: Any
    elevation_deg: Any = 0.0
    spacing_wavelengths: Any = 0.5
    attitude_std_deg: float = 0.0
    angle_std_deg: Any = 0.0
    element_exponent: float = 0.0

    def __post_init__(self) -> None:
        if np.ndim(self.azimuth_deg) > 1:
            raise ValueError(
                f"azimuth_deg must hold one angle per user, got shape {np.shape(self.azimuth_deg)}"
                "; each channel of a batch needs pointing errors of its own"
            )
        azimuth = np.atleast_1d(as_values("azimuth_deg", self.azimuth_deg, "finite", np.isfinite))
        elevation = as_values(
            "elevation_deg", self.elevation_deg, "from -90 to 90", lambda x: abs(x) <= 90
        )
        std_rule = f"from 0 to {_MAX_STD_DEG} degrees"
        angle_std = as_values("angle_std_deg", self.angle_std_deg, std_rule, _is_std)
        checked = {
            "azimuth_deg": azimuth.tolist(),
            "antennas": list(as_grid(self.antennas)),
            "elevation_deg": per_user("elevation_deg", elevation, len(azimuth)).tolist(),
            "spacing_wavelengths": list(as_spacing(self.spacing_wavelengths)),
            "attitude_std_deg": as_scalar(
                "attitude_std_deg", self.attitude_std_deg, std_rule, _is_std
            ),
            "angle_std_deg": per_user("angle_std_deg", angle_std, len(azimuth)).tolist(),
            "element_exponent": as_scalar(
                "element_exponent",
                self.element_exponent,
                f"from 0 to {_MAX_EXPONENT}",
                lambda x: (x >= 0) & (x <= _MAX_EXPONENT),
            ),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._require_in_front()

    def __repr__(self) -> str:
        rows, columns = self.antennas
        return (
            f"<{self.users} users of a {rows} x {columns} array, attitude "
            f"{self.attitude_std_deg:g} and angles up to {max(self.angle_std_deg):g} degrees>"
        )

    @property
    def users(self) -> int:
        return len(self.azimuth_deg)

    @property
    def is_random(self) -> bool:
        return self.attitude_std_deg > 0 or any(self.angle_std_deg)

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def repeated(self, times: int) -> Self:
        """For a channel in which each user stands ``times`` times in a row."""
        return replace(
            self,
            azimuth_deg=np.repeat(self.azimuth_deg, times),
            elevation_deg=np.repeat(self.elevation_deg, times),
            angle_std_deg=np.repeat(self.angle_std_deg, times),
        )

    def require_fits(self, users: int, paths: int, antennas: int) -> None:
        """Refuse a channel of another size."""
        if self.users != users:
            raise ValueError(
                f"the pointing errors' azimuth_deg has {self.users} users, but h has {users}"
            )
        rows, columns = self.antennas
        if rows * columns != antennas:
            raise ValueError(
                f"the pointing errors are for {rows} x {columns} = {rows * columns} antennas, but "
                f"h has {antennas} antennas"
            )
        if paths > 1:
            raise ValueError(
                f"pointing errors know one direction per user, but h has {paths} paths; pass the "
                "sum of the paths without per_path, if the line of sight dominates"
            )

    def strangers(self, h: Complexes) -> np.ndarray:
        """The users whose channel, in any of a batch, does not come from their stated direction.

        ``h`` is ``[..., users, elements, receive antennas, 1 path, antennas]``.
        """
        steering = np.exp(2j * np.pi * self._directions[:, 1:] @ self._positions)
        along = np.einsum("...uerpk,uk->...uerp", h, steering.conj())
        power_along = np.sum(abs(along) ** 2, axis=(-3, -2, -1)) / h.shape[-1]
        power = np.einsum("...uerpk,...uerpk->...u", h, h.conj()).real
        is_stranger = power_along < _LEAST_OVERLAP * power
        return np.flatnonzero(is_stranger.reshape(-1, self.users).any(axis=0))

    def phase_covariance_deg2(self) -> Reals:
        """``[users, antennas, antennas]``: of the phases of e, to first order in the errors.

        To that order d' - d is Gaussian, with the covariance ``variance * (I - d d^T)``.
        """
        variance_deg2 = self.attitude_std_deg**2 + np.square(self.angle_std_deg)
        in_plane = self._directions[:, 1:]
        across = np.eye(2) - in_plane[:, :, None] * in_plane[:, None, :]
        radians = 2 * np.pi * self._positions
        return variance_deg2[:, None, None] * (radians.T @ across @ radians)

    def effect(self, attitude: Any, angle: Any, users: np.ndarray, xp: Any) -> tuple[Any, Any]:
        """The phases of e in radians, ``[..., users, antennas]``, and its size ``[..., users, 1]``.

        Args:
            attitude, angle: Standard normal deviates ``[..., users or 1, 3]``.
            users: Whose errors are wanted.
            xp: The operations of ``ErrorModel.multipliers``.
        """
        nominal = _components(xp.constant(self._directions[users]))
        angle_std = xp.constant(np.radians(self.angle_std_deg)[users, None])
        attitude_std = math.radians(self.attitude_std_deg)

        # Only the change in d is carried along, which keeps a small one exact in single precision.
        by_angle = _change_by_rotation(nominal, angle * angle_std, xp)
        by_attitude = _change_by_rotation(_sum(nominal, by_angle), attitude * attitude_std, xp)
        change_x, change_y, change_z = _sum(by_angle, by_attitude)

        y, z = self._positions
        phase = change_y * xp.constant(2 * np.pi * y) + change_z * xp.constant(2 * np.pi * z)
        if not self.element_exponent:
            return phase, None
        nominal_x, _, _ = nominal
        cosine_ratio = 1 + change_x / nominal_x
        in_front = cosine_ratio * xp.step(cosine_ratio)
        return phase, in_front ** (self.element_exponent / 2)

    @cached_property
    def _directions(self) -> Reals:
        """``[users, 3]``."""
        return np.column_stack(unit_direction(self.azimuth_deg, self.elevation_deg))

    @cached_property
    def _positions(self) -> Reals:
        """``[2, antennas]``: y and z."""
        return np.array(antenna_positions(self.antennas, self.spacing_wavelengths))

    def _require_in_front(self) -> None:
        behind = np.flatnonzero(self._directions[:, 0] < _LEAST_COSINE)
        if self.element_exponent and len(behind):
            raise ValueError(
                f"azimuth_deg and elevation_deg put {name_users(behind)} at 90 degrees or more "
                "from boresight, where elements with an element_exponent send nothing"
            )


def _is_std(values: Reals) -> Any:
    return (values >= 0) & (values <= _MAX_STD_DEG)


def _components(vectors: Any) -> _Vector:
    return vectors[..., 0:1], vectors[..., 1:2], vectors[..., 2:3]


def _sum(a: _Vector, b: _Vector) -> _Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


def _cross(a: _Vector, b: _Vector) -> _Vector:
    ax, ay, az = a
    bx, by, bz = b
    return ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx


def _change_by_rotation(d: _Vector, rotation: Any, xp: Any) -> _Vector:
    """``R(v) d - d`` by Rodrigues' formula, for the rotation vectors v ``[..., 3]``.

    With c = cos(|v| / 2) and q = sin(|v| / 2) v / |v|, it is ``2 c (q x d) + 2 q x (q x d)``.
    """
    vx, vy, vz = _components(rotation)
    size = (vx * vx + vy * vy + vz * vz + _TINY) ** 0.5
    cosine, sine = xp.phasors(size / 2)
    q = _components(rotation * (sine / size))
    once = _cross(q, d)
    twice = _cross(q, once)
    x, y, z = (2 * (cosine * a + b) for a, b in zip(once, twice, strict=True))
    return x, y, z
