"""Pointing errors of a satellite, which move its feeds' patterns over the users.

A user at the position p, in degrees from the middle beam, has the direction d(p). The antenna sees

    d' = R(attitude) R(angle) d

where R(v) rotates by the Gaussian vector v. All users share the attitude, and each has its own
angle error. The channel from feed k is then multiplied by

    e_k = sqrt(G_k(d') / G_k(d))

for that feed's gain G_k. These ratios are simulated, and given to the library as samples per user.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from linksim import SatelliteLink, feed_gain
from precoders import Impairments
from precoders._shared import MAX_PER_USER_VALUES, warn
from scenarios._parts.pointing_flags import PointingFlags

# A design gets samples for this many outages at the target, or as many as fit in memory.
_OUTAGES_IN_SAMPLES = 1000
# With fewer than this, verification would cost far more power than the errors do.
_FEWEST_OUTAGES = 100
# Bessel functions are slow, so the pattern is interpolated at this many points per half-power
# angle. Within the half-power contour that is exact to 1e-4 dB.
_POINTS_PER_HALF_POWER = 500
_MOST_POINTS = 10**6


@dataclass(frozen=True, kw_only=True)
class FeedPointingFlags(PointingFlags):
    """The satellite, and its pointing errors."""

    attitude_std_deg: float = 0.0
    """Standard deviation of the satellite's rotation about each of three axes. It moves all beams
    together. Beside a beam of 0.2 degrees, 0.02 is small and 0.1 is large."""
    angle_std_deg: float = 0.0
    """The same for each user's own direction. From a geostationary orbit, 0.01 is 6 km."""
    link: SatelliteLink = field(default_factory=SatelliteLink)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.has_pointing_errors and self.error_samples:
            raise ValueError("--error-samples cannot go with --attitude-std-deg or --angle-std-deg")

    def require_pointing_fits(self, users: int, outage: float) -> None:
        """Refuse more samples than memory holds, and warn of errors wider than a beam."""
        if not self.has_pointing_errors:
            return
        needed = math.ceil(_FEWEST_OUTAGES / outage)
        if self.most_samples(users) < needed:
            raise ValueError(
                f"pointing errors at --outage {outage:g} need {needed:,} samples, but for "
                f"{users:,} users and {self.link.feeds:,} feeds only "
                f"{self.most_samples(users):,} fit"
            )
        std_deg = math.hypot(self.attitude_std_deg, self.angle_std_deg)
        if std_deg > self.link.half_power_deg:
            warn(
                f"a pointing error of {std_deg:g} degrees is wider than a beam, whose gain halves "
                f"at {self.link.half_power_deg:g}; users will often be outside their beams"
            )

    def most_samples(self, users: int) -> int:
        """How many pointing errors of so many users fit in memory."""
        return MAX_PER_USER_VALUES // (users * self.link.feeds)

    def design_samples(self, outage: float) -> int:
        """How many pointing errors a design searches and is verified on."""
        return math.ceil(_OUTAGES_IN_SAMPLES / outage)

    def with_pointing(
        self, errors: Impairments, positions_deg: np.ndarray, draws: int, seed: int
    ) -> Impairments:
        """``errors``, and up to ``draws`` pointing errors for users at these positions."""
        if not self.has_pointing_errors:
            return errors
        draws = min(draws, self.most_samples(len(positions_deg)))
        rng = np.random.default_rng(seed)
        attitude = _rotations(self.attitude_std_deg, draws, rng)

        # [draws, users, 2]
        true_deg = np.empty((draws, *positions_deg.shape))
        for user, position_deg in enumerate(positions_deg):
            angle = _rotations(self.angle_std_deg, draws, rng)
            true_direction = attitude.apply(angle.apply(_direction(position_deg)))
            true_deg[:, user] = _position_deg(true_direction)
        return with_user_samples(errors, _amplitude_ratios(self.link, true_deg, positions_deg))


def with_user_samples(errors: Impairments, ratios: np.ndarray) -> Impairments:
    """``errors`` with the simulated multipliers ``[draws, users, feeds]``."""
    simulated = Impairments.from_samples(ratios, per_user=True, independent=True, remove_mean=False)
    return replace(errors, samples=simulated.samples, _inspected=simulated._inspected)


def _amplitude_ratios(
    link: SatelliteLink, true_deg: np.ndarray, nominal_deg: np.ndarray
) -> np.ndarray:
    """``[draws, users, feeds]``: each feed's amplitude at the true position, over the nominal."""

    def amplitude(angle_deg: np.ndarray) -> np.ndarray:
        return np.sqrt(feed_gain(angle_deg, half_power_deg=link.half_power_deg, peak_dbi=0))

    centers_deg = link.beam_centers_deg
    reach_deg = np.sqrt(2) * (np.abs(true_deg).max() + np.abs(centers_deg).max())
    points = math.ceil(_POINTS_PER_HALF_POWER * reach_deg / link.half_power_deg) + 1
    table_deg = np.linspace(0, reach_deg, min(points, _MOST_POINTS))
    table = amplitude(table_deg)

    draws, users, _ = true_deg.shape
    ratios = np.empty((draws, users, link.feeds), np.complex64)
    for feed, center_deg in enumerate(centers_deg):
        true = np.interp(np.linalg.norm(true_deg - center_deg, axis=-1), table_deg, table)
        nominal = amplitude(np.linalg.norm(nominal_deg - center_deg, axis=-1))
        ratios[:, :, feed] = true / nominal
    return ratios


def _rotations(std_deg: float, draws: int, rng: np.random.Generator) -> Rotation:
    return Rotation.from_rotvec(rng.normal(0, std_deg, (draws, 3)), degrees=True)


def _direction(position_deg: np.ndarray) -> np.ndarray:
    """The unit vector that lies ``|p|`` from the middle beam's axis, z, towards ``p``."""
    x, y = np.radians(position_deg)
    off_axis = math.hypot(x, y)
    sine_over_angle = np.sinc(off_axis / np.pi)
    return np.array([x * sine_over_angle, y * sine_over_angle, math.cos(off_axis)])


def _position_deg(directions: np.ndarray) -> np.ndarray:
    """The inverse, from ``[draws, 3]`` to ``[draws, 2]``."""
    x, y, z = directions.T
    off_axis = np.arctan2(np.hypot(x, y), z)
    bearing = np.arctan2(y, x)
    return np.degrees(off_axis)[:, None] * np.column_stack([np.cos(bearing), np.sin(bearing)])
