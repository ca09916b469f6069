"""The flags of a line-of-sight array and its users, and a random channel drawn from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import linksim

# The angles are drawn before the library sees the size of the channel.
_MOST_USERS = 65_536


@dataclass(frozen=True, kw_only=True)
class ArrayFlags:
    """The array and its users, who are placed afresh in each realisation. Not for --channel.

    Example:
        >>> ArrayFlags(antennas=(2, 4), users=3).draw(np.random.default_rng(0)).shape
        (3, 8)
    """

    antennas: tuple[int, ...] = (8,)
    """A count, or ROWS COLUMNS of a planar array."""
    spacing_wavelengths: float = 0.5
    """Distance between neighbouring antennas."""
    users: int = 8
    """Receivers."""
    azimuth_deg: tuple[float, float] = (-60.0, 60.0)
    """Users' azimuths are uniform between these two angles from broadside."""
    elevation_deg: tuple[float, float] = (-15.0, 15.0)
    """Users' elevations are uniform between these two angles above the horizon."""
    distance_m: tuple[float, float] | None = None
    """Users' distances are uniform between these two, with free-space loss. None: no loss."""
    carrier_hz: float = 3.5e9
    """Sets the free-space loss."""
    reflections: int = 0
    """Reflected paths per user, each with phase errors of its own."""
    k_factor_db: float = 10.0
    """Power of the direct path over that of all the reflections."""
    element_exponent: float = 0.0
    """An element's power gain is the cosine of the angle from boresight to this power. 0: it is
    isotropic."""

    def __post_init__(self) -> None:
        if len(self.antennas) not in (1, 2):
            raise ValueError(f"--antennas takes a count or ROWS COLUMNS, got {self.antennas}")
        if not 1 <= self.users <= _MOST_USERS:
            raise ValueError(f"--users must be from 1 to {_MOST_USERS:,}, got {self.users}")
        if self.element_exponent < 0:
            raise ValueError(f"--element-exponent must be at least 0, got {self.element_exponent}")
        if self.element_exponent and self.reflections:
            raise ValueError("--element-exponent is for line of sight, without --reflections")
        if self.element_exponent and np.abs([self.azimuth_deg, self.elevation_deg]).max() >= 90:
            raise ValueError(
                "elements with an --element-exponent send nothing at 90 degrees from boresight: "
                "keep --azimuth-deg and --elevation-deg within that"
            )

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A channel ``[users, antennas]``, or ``[users, paths, antennas]`` with reflections."""
        h, _ = self.place(rng)
        return h

    def place(
        self, rng: np.random.Generator, in_order: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw the users' places.

        Args:
            in_order: Number the users by azimuth, so that neighbours can share a group.

        Returns:
            The channel, as from :meth:`draw`, and the users' azimuths and elevations in degrees,
            ``[2, users]``.
        """
        # The library checks the limits themselves here. A draw might stay within a wrong one.
        self._channel(self.azimuth_deg, self.elevation_deg, self.distance_m, seed=0)

        azimuth_deg = self._uniform(rng, self.azimuth_deg)
        if in_order:
            azimuth_deg = np.sort(azimuth_deg)
        elevation_deg = self._uniform(rng, self.elevation_deg)
        distance_m = self._uniform(rng, self.distance_m) if self.distance_m else None
        h = self._channel(azimuth_deg, elevation_deg, distance_m, seed=rng)
        if self.reflections == 0:
            h = h.squeeze(axis=1)
        if self.element_exponent:
            cosine = np.cos(np.radians(azimuth_deg)) * np.cos(np.radians(elevation_deg))
            h = h * cosine[:, None] ** (self.element_exponent / 2)
        return h, np.array([azimuth_deg, elevation_deg])

    @property
    def description(self) -> str:
        """For a title."""
        size = " x ".join(map(str, self.antennas))
        description = f"Line of sight; antennas: {size}; users: {self.users}"
        if self.reflections:
            description += f"; reflections: {self.reflections}"
        if self.element_exponent:
            description += f"; element pattern: cosine to the power {self.element_exponent:g}"
        return description

    def _uniform(self, rng: np.random.Generator, limits: tuple[float, float]) -> np.ndarray:
        return rng.uniform(min(limits), max(limits), self.users)

    def _channel(
        self, azimuth_deg: Any, elevation_deg: Any, distance_m: Any, seed: Any
    ) -> np.ndarray:
        """``[users, paths, antennas]`` for users at these places."""
        antennas: Any = self.antennas if len(self.antennas) == 2 else self.antennas[0]
        return linksim.reflected_channel(
            azimuth_deg,
            antennas,
            elevation_deg=elevation_deg,
            distance_m=distance_m,
            carrier_hz=self.carrier_hz,
            spacing_wavelengths=self.spacing_wavelengths,
            reflections=self.reflections,
            k_factor_db=self.k_factor_db,
            seed=seed,
        )
