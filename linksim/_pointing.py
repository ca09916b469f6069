"""Pointing errors for a line-of-sight channel."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from precoders import Impairments


def pointing_errors(
    azimuth_deg: ArrayLike,
    antennas: int | tuple[int, int],
    *,
    elevation_deg: ArrayLike = 0.0,
    spacing_wavelengths: float | tuple[float, float] = 0.5,
    attitude_std_deg: float = 0.0,
    angle_std_deg: ArrayLike = 0.0,
    element_exponent: float = 0.0,
    **other_errors: Any,
) -> Impairments:
    """The errors of an array that tilts, and of users whose directions are known only roughly.

    They are for the channel :func:`los_channel` of the same geometry, times the elements' pattern
    ``cos(angle from boresight) ** (element_exponent / 2)`` and any gain per user. Each error is a
    rotation by a Gaussian angle about each of three axes, with no small-angle approximation. It
    lays a phase ramp across the array, and changes the elements' gain towards the user.

    Args:
        azimuth_deg, antennas, elevation_deg, spacing_wavelengths: As for :func:`los_channel`.
        attitude_std_deg: The standard deviation about each axis of the array's own rotation, which
            all users share.
        angle_std_deg: The same for the rotation of each user's direction: a scalar or one value
            per user.
        element_exponent: An element's power gain is the cosine of the angle from boresight to this
            power. At 0 it is isotropic. The channel must include this pattern.
        **other_errors: Other fields of ``precoders.Impairments``, such as ``phase_std_deg``. Each
            is zero unless given.

    Returns:
        Impairments for any ``impairments=``. They are drawn afresh, and saved as these parameters.

    Example:
        >>> import linksim, precoders
        >>> h = linksim.los_channel([-20, 30], antennas=16)
        >>> errors = pointing_errors([-20, 30], 16, attitude_std_deg=2, phase_std_deg=3)
        >>> unaware = precoders.design(h, method="direct", phase_std_deg=3)
        >>> bool(precoders.outage_probability(unaware, impairments=errors).probability.min() > 0.5)
        True
        >>> bool(precoders.design(h, method="direct", impairments=errors).outage.max() < 0.1)
        True
    """
    geometry = {
        "azimuth_deg": azimuth_deg,
        "antennas": antennas,
        "elevation_deg": elevation_deg,
        "spacing_wavelengths": spacing_wavelengths,
        "attitude_std_deg": attitude_std_deg,
        "angle_std_deg": angle_std_deg,
        "element_exponent": element_exponent,
    }
    return Impairments(pointing=geometry, **other_errors)
