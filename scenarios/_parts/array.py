"""The flags of a line-of-sight array and its users, and a random channel drawn from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import linksim


@dataclass(frozen=True, kw_only=True)
class ArrayFlags:
    """The array and its users, who are placed afresh in each realisation. Not for --channel.

    Example:
        >>> ArrayFlags(antennas=(2, 4), users=3).draw(np.random.default_rng(0)).shape
        (3, 8)
    """

    antennas: tuple[int, ...] = (8,)
    """A count for a linear array, or ROWS COLUMNS for a planar one."""
    spacing_wavelengths: float = 0.5
    """Between neighbouring antennas."""
    users: int = 8
    """Receivers."""
    azimuth_deg: tuple[float, float] = (-60.0, 60.0)
    """Users are spread evenly at random between these angles from broadside."""
    elevation_deg: tuple[float, float] = (-15.0, 15.0)
    """And between these angles above the horizon."""
    distance_m: tuple[float, float] | None = None
    """And between these distances, with free-space loss. None: no loss."""
    carrier_hz: float = 3.5e9
    """Sets the free-space loss."""
    reflections: int = 0
    """Reflected paths per user, each with phase errors of its own."""
    k_factor_db: float = 10.0
    """Power of the direct path over that of all the reflections."""

    def __post_init__(self) -> None:
        if len(self.antennas) not in (1, 2):
            raise ValueError(f"--antennas takes a count or ROWS COLUMNS, got {self.antennas}")
        if not 1 <= self.users <= 65_536:
            raise ValueError(f"--users must be from 1 to 65,536, got {self.users}")
        if max(map(abs, self.elevation_deg)) > 90:
            raise ValueError(f"--elevation-deg must be from -90 to 90, got {self.elevation_deg}")
        if self.distance_m and min(self.distance_m) <= 0:
            raise ValueError(f"--distance-m must be positive, got {self.distance_m}")

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """``[users, antennas]``, or ``[users, paths, antennas]`` if there are reflections."""
        return self.place(rng)[0]

    def place(
        self, rng: np.random.Generator, in_order: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """A channel, and its users' azimuths and elevations in degrees, ``[2, users]``.

        Args:
            in_order: Number the users by azimuth, so that neighbours can share a group.
        """

        def between(limits: tuple[float, float]) -> np.ndarray:
            return rng.uniform(min(limits), max(limits), self.users)

        antennas: Any = self.antennas if len(self.antennas) == 2 else self.antennas[0]
        azimuth, elevation = between(self.azimuth_deg), between(self.elevation_deg)
        azimuth = np.sort(azimuth) if in_order else azimuth
        paths = linksim.reflected_channel(
            azimuth,
            antennas,
            elevation_deg=elevation,
            distance_m=self.distance_m and between(self.distance_m),
            carrier_hz=self.carrier_hz,
            spacing_wavelengths=self.spacing_wavelengths,
            reflections=self.reflections,
            k_factor_db=self.k_factor_db,
            seed=rng,
        )
        return paths if self.reflections else paths[:, 0], np.array([azimuth, elevation])

    @property
    def description(self) -> str:
        reflections = f"; reflections: {self.reflections}" if self.reflections else ""
        size = " x ".join(map(str, self.antennas))
        return f"Line of sight; antennas: {size}; users: {self.users}{reflections}"
