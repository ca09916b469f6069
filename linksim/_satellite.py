"""A multibeam geostationary satellite with one feed per beam, in watts.

The channel from a feed to a user is the root of the link budget,

    |h|^2 = feed_gain(angle from the beam's centre) * receiver gain * (wavelength / 4 pi distance)^2

and the noise power is k T B. Positions on the ground are small angles, as the satellite sees them.
Inside this module a position (x, y) is often the complex number x + iy.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.constants import Boltzmann, speed_of_light
from scipy.special import j1, jv

from precoders._shared import (
    MAX_TERMS,
    Complexes,
    Reals,
    as_integer,
    as_numbers,
    as_scalar,
    require_finite,
    warn,
)

from ._channels import Seed, _generator, _require_size

# Where the pattern of `feed_gain` has fallen to one half: a root, found numerically.
_HALF_POWER_U = 2.07123
# The pattern is 1 - O(u^2), so below this it equals 1 to double precision.
_SMALLEST_U = 1e-8
# Sidelobes beyond this many half-power angles hold under 0.02% of a beam's power.
_BEAM_REACH = 100
# The integral over those angles takes 40 points for each, which resolves the sidelobes.
_POINTS_ACROSS_BEAM = 4000


def feed_gain(angle_deg: ArrayLike, *, half_power_deg: float = 0.2, peak_dbi: float = 52) -> Reals:
    """A feed's power gain at an angle off its beam's centre.

    This is the far field of a circular aperture that is lit as ``1 + 9 (1 - r^2)^2``, so that its
    edge is 20 dB down:

        G = G_max (J1(u) / (2 u) + 36 J3(u) / u^3)^2,    u = 2.07123 sin(angle) / sin(half power)

    Args:
        angle_deg: An array of any shape.
        half_power_deg: The angle at which the gain is G_max / 2, which is half of the beam's width.
        peak_dbi: G_max.

    Returns:
        The linear gain, not in dB, in the shape of ``angle_deg``.

    Example:
        >>> feed_gain([0, 0.2], peak_dbi=0).round(3).tolist()
        [1.0, 0.5]
    """
    angle_deg = as_numbers("angle_deg", angle_deg, "iuf").astype(np.float64)
    require_finite("angle_deg", angle_deg)
    half_power = np.radians(_as_half_power(half_power_deg))
    peak = 10 ** (_as_gain_dbi("peak_dbi", peak_dbi) / 10)

    u = _HALF_POWER_U * abs(np.sin(np.radians(angle_deg))) / np.sin(half_power)
    u = np.maximum(u, _SMALLEST_U)
    return peak * (j1(u) / (2 * u) + 36 * jv(3, u) / u**3) ** 2


@dataclass(frozen=True, kw_only=True)
class SatelliteLink:
    """The clear-sky downlink of a satellite whose beams lie on a hexagonal grid.

    A position is a pair of angles in degrees, as seen from the satellite, from the centre of the
    first beam. Neighbouring beams are sqrt(3) half-power angles apart, so three meet at their
    half-power contours. A feed that would radiate more than goes in gives a warning.

    Example:
        >>> link = SatelliteLink(feeds=7)
        >>> link.channel(link.draw_users(21)).shape, round(link.path_loss_db, 1)
        ((21, 7), 209.5)
    """

    feeds: int = 7
    """Feeds, one per beam; 7, 19 and 37 fill whole rings."""
    carrier_hz: float = 20e9
    """Carrier frequency."""
    bandwidth_hz: float = 500e6
    """Noise bandwidth."""
    distance_km: float = 35_786.0
    """From the satellite to every user."""
    feed_gain_dbi: float = 52.0
    """A feed's gain at the centre of its beam."""
    half_power_deg: float = 0.2
    """Angle from a beam's centre at which its gain has halved."""
    receiver_gain_dbi: float = 41.7
    """Gain of a user's antenna. The default is a 75 cm dish of 60% efficiency at 20 GHz."""
    noise_temperature_k: float = 517.0
    """System noise temperature of a receiver. The default is an assumption: G/T = 14.6 dB/K."""

    def __post_init__(self) -> None:
        as_integer("feeds", self.feeds, 1, MAX_TERMS)
        for name in ("carrier_hz", "bandwidth_hz", "distance_km", "noise_temperature_k"):
            as_scalar(name, getattr(self, name), "positive", lambda x: x > 0)
        for name in ("feed_gain_dbi", "receiver_gain_dbi"):
            _as_gain_dbi(name, getattr(self, name))
        _as_half_power(self.half_power_deg)
        # A wider beam with the default gain is an easy way to a link budget that is too good.
        if self.radiated_share > 1:
            warn(self._impossible_feed())

    @property
    def noise_power(self) -> float:
        """k T B, in watts."""
        return Boltzmann * self.noise_temperature_k * self.bandwidth_hz

    @property
    def path_loss_db(self) -> float:
        """The free-space loss, ``(4 pi distance / wavelength)^2``."""
        wavelengths = 1e3 * self.distance_km * self.carrier_hz / speed_of_light
        return float(20 * np.log10(4 * np.pi * wavelengths))

    @property
    def radiated_share(self) -> float:
        """The power in one feed's beam, per watt that goes in. No real antenna exceeds 1.

        It is the gain's mean over the sphere, ``integral of G(angle) sin(angle) / 2``.
        """
        reach_deg = min(90, _BEAM_REACH * self.half_power_deg)
        angle_deg = np.linspace(0, reach_deg, _POINTS_ACROSS_BEAM)
        angle = np.radians(angle_deg)
        return float(np.trapezoid(self._feed_gain(angle_deg) * np.sin(angle), angle) / 2)

    def describe(self) -> str:
        """The link budget in words, and a warning if no antenna could have the feed's beam."""
        noise_dbw = 10 * np.log10(self.noise_power)
        snr_db = self.feed_gain_dbi - self.path_loss_db + self.receiver_gain_dbi - noise_dbw
        text = (
            f"Link budget: feed {self.feed_gain_dbi:g} dBi, path loss {self.path_loss_db:.2f} dB, "
            f"receiver {self.receiver_gain_dbi:g} dBi, noise {noise_dbw:.2f} dBW. "
            f"One watt in one feed gives an SNR of {snr_db:.2f} dB at its beam's centre."
        )
        if self.radiated_share > 1:
            text += f"\nWarning: {self._impossible_feed()}."
        return text

    @property
    def beam_centers_deg(self) -> Reals:
        """``[feeds, 2]``, from the middle outwards and anticlockwise."""
        a, b = self._grid()
        return np.sqrt(3) * self.half_power_deg * np.stack([a + b / 2, np.sqrt(3) / 2 * b], axis=-1)

    @property
    def colors(self) -> NDArray[np.intp]:
        """``[feeds]``: each beam's band, 0 to 3, under four-colour reuse. Neighbours differ."""
        a, b = self._grid()
        return a % 2 + 2 * (b % 2)

    def draw_users(self, users: int, *, seed: Seed = 0) -> Reals:
        """Positions ``[users, 2]``, in degrees.

        Users are dealt to the beams in turn, and are uniform within each half-power contour.
        """
        users = as_integer("users", users, 1)
        _require_size((users,), self.feeds)
        share_of_area, share_of_turn = _generator(seed).random((2, users))
        radius = self.half_power_deg * np.sqrt(share_of_area)
        offsets = radius * np.exp(2j * np.pi * share_of_turn)
        beam = np.arange(users) % int(self.feeds)
        return self.beam_centers_deg[beam] + _as_pairs(offsets)

    def draw_frames(self, waiting: int, *, aligned: bool = True, seed: Seed = 0) -> Reals:
        """Each beam's users, in the order in which a frame takes them.

        Users are uniform over their beam's cell, the hexagon within its half-power contour.
        A frame starts from one of them, and adds those whose channels are nearest to that one's.

        Args:
            waiting: Users in each beam.
            aligned: Every beam's frame starts at the same random offset from its centre, which
                keeps the frames apart. Otherwise two may face each other across a border.
            seed: Fixes the positions.

        Returns:
            Positions ``[feeds, waiting, 2]``, in degrees.
        """
        waiting = as_integer("waiting", waiting, 1)
        feeds = int(self.feeds)
        _require_size((waiting * feeds,), feeds)
        offsets = self.half_power_deg * _uniform_in_hexagon((feeds, waiting), _generator(seed))
        if aligned:
            offsets[:, 0] = offsets[0, 0]
        positions = self.beam_centers_deg[:, None] + _as_pairs(offsets)

        h = self.channel(positions.reshape(-1, 2)).reshape(feeds, waiting, feeds)
        distance_from_first = np.linalg.norm(h - h[:, :1], axis=-1)
        order = np.argsort(distance_from_first, axis=1, kind="stable")
        return np.take_along_axis(positions, order[..., None], axis=1)

    def channel(self, positions_deg: ArrayLike) -> Complexes:
        """The channel of users at these positions. Design with ``noise_power=link.noise_power``.

        An entry is the square root of the gain. The feeds share a reflector, so their nominal
        phases at a user are taken to be equal, and a user's common phase changes no SNR.

        Args:
            positions_deg: ``[users, 2]``.

        Returns:
            ``[users, feeds]``, such that ``|h @ w|^2`` is the received power in watts.
        """
        positions = as_numbers("positions_deg", positions_deg, "iuf")
        if positions.ndim != 2 or positions.shape[1] != 2:
            raise ValueError(f"positions_deg must have shape [users, 2], got {positions.shape}")
        require_finite("positions_deg", positions)
        _require_size((len(positions),), self.feeds)
        angle_deg = np.linalg.norm(positions[:, None] - self.beam_centers_deg, axis=-1)
        path_and_receiver = 10 ** ((self.receiver_gain_dbi - self.path_loss_db) / 10)
        return np.sqrt(self._feed_gain(angle_deg) * path_and_receiver).astype(complex)

    def _impossible_feed(self) -> str:
        share = self.radiated_share
        excess_db = 10 * np.log10(share)
        return (
            f"this feed is physically impossible. With {self.feed_gain_dbi:g} dBi and half power "
            f"{self.half_power_deg:g} degrees off axis, it radiates {share:.2f} times the power "
            f"that goes in. A beam that wide has at most {self.feed_gain_dbi - excess_db:.1f} dBi, "
            f"so the link budget is at least {excess_db:.1f} dB too good"
        )

    def _feed_gain(self, angle_deg: Reals) -> Reals:
        return feed_gain(angle_deg, half_power_deg=self.half_power_deg, peak_dbi=self.feed_gain_dbi)

    def _grid(self) -> NDArray[np.intp]:
        """``[2, feeds]``: steps a and b from the middle beam, along two axes 60 degrees apart."""
        reach = int(np.sqrt(self.feeds)) + 1
        steps = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
        a, b = steps
        squared_distance = a * a + a * b + b * b
        angle = np.arctan2(np.sqrt(3) / 2 * b, a + b / 2) % (2 * np.pi)
        nearest_first = np.lexsort((angle, squared_distance))
        return steps[:, nearest_first[: int(self.feeds)]]


def _uniform_in_hexagon(shape: tuple[int, ...], rng: np.random.Generator) -> Complexes:
    """Points of the hexagon whose corners lie on the unit circle, at 30, 90, ... degrees.

    The hexagon is three rhombi, each spanned by two of its alternate corners.
    """
    corners = np.exp(1j * np.radians([30, 150, 270, 30]))
    rhombus = rng.integers(3, size=shape)
    along_first, along_second = rng.random((2, *shape))
    return along_first * corners[rhombus] + along_second * corners[rhombus + 1]


def _as_pairs(points: Complexes) -> Reals:
    return np.stack([points.real, points.imag], axis=-1)


def _as_half_power(value: float) -> float:
    return as_scalar("half_power_deg", value, "above 0 and below 90", lambda x: (x > 0) & (x < 90))


def _as_gain_dbi(name: str, value: float) -> float:
    return as_scalar(name, value, "between -300 and 300", lambda x: abs(x) <= 300)
