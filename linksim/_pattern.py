"""An array's gain against angle, and the band over which the impairments spread it.

The gain towards a direction is ``|a @ w|^2 / |w|^2``, where the row a is the line-of-sight channel
of that direction. It is relative to one antenna that sends the same total power.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from precoders import Impairments
from precoders._shared import Complexes, Reals, as_groups, as_numbers, require_finite

from ._channels import los_channel

# The band runs between these quantiles of the gain,
_BAND_QUANTILES = (0.05, 0.95)
# which are estimated from this many draws of the impairments.
_DRAWS = 1000
# An array has about two lobes per wavelength of its width, and this shows each of them.
_ANGLES_PER_WAVELENGTH = 24
# A small array is drawn at every half degree.
_FEWEST_ANGLES = 361
# A plot cannot show more.
_MOST_ANGLES = 1001
# A perfect null is drawn at this gain, -120 dB.
_NULL_GAIN = 1e-12


class Pattern(NamedTuple):
    """A cut through the pattern, at one elevation.

    Attributes:
        azimuth_deg: ``[angles]``.
        gain_db: ``[angles, groups]``, without errors.
        band_db: ``[2, angles, groups]``: the band's lower and upper edges, if there are errors.
        users_deg, users_db, groups: ``[users]``: each one's place on the cut, gain and group.
    """

    azimuth_deg: Reals
    gain_db: Reals
    band_db: Reals | None
    users_deg: Reals
    users_db: Reals
    groups: np.ndarray


def gain_pattern(
    w: Any,
    antennas: Any,
    spacing_wavelengths: Any,
    elevation_deg: float,
    impairments: Any,
    users_deg: Any,
    groups: Any,
) -> Pattern:
    """The numbers behind ``plots.beam_pattern``, which describes the arguments."""
    w = as_numbers("w", w)
    require_finite("w", w)
    if antennas is None:
        antennas = len(np.atleast_1d(w))

    def towards(azimuth: Any, elevation: Any) -> Complexes:
        return los_channel(
            azimuth, antennas, elevation_deg=elevation, spacing_wavelengths=spacing_wavelengths
        )

    beams = _unit_beams(w, antennas=towards(0, elevation_deg).shape[1])
    azimuth_deg = _azimuths(antennas, spacing_wavelengths)
    cut = towards(azimuth_deg, elevation_deg)
    band_db = None
    if impairments is not None:
        band_db = _band_db(cut, beams, Impairments.resolve(impairments))

    user_azimuth, user_elevation = _user_directions(users_deg, elevation_deg)
    group = np.zeros(len(user_azimuth), int)
    if groups is not None:
        group = as_groups("groups", groups, len(user_azimuth))
    return Pattern(
        azimuth_deg=azimuth_deg,
        gain_db=_decibels(cut @ beams),
        band_db=band_db,
        users_deg=_azimuth_on_cut(user_azimuth, user_elevation, elevation_deg),
        users_db=_user_gains_db(towards, user_azimuth, user_elevation, beams, group),
        groups=group,
    )


def _unit_beams(w: np.ndarray, antennas: int) -> Complexes:
    """``[antennas, groups]``, at a total power of 1."""
    if w.ndim not in (1, 2) or len(w) != antennas or not w.any():
        raise ValueError(
            f"w must have shape [{antennas}] or [{antennas}, groups] and some power, got "
            f"{w.shape}; of several sub-bands, pass one"
        )
    return w.reshape(antennas, -1) / np.linalg.norm(w)


def _azimuths(antennas: Any, spacing_wavelengths: Any) -> Reals:
    """From -90 to 90 degrees. Of a pair (rows, columns), the columns span the azimuth."""
    width_wavelengths = np.ravel(antennas)[-1] * np.ravel(spacing_wavelengths)[-1]
    count = int(np.clip(_ANGLES_PER_WAVELENGTH * width_wavelengths, _FEWEST_ANGLES, _MOST_ANGLES))
    odd_count = count // 2 * 2 + 1  # So that broadside is among them.
    return np.linspace(-90, 90, odd_count)


def _user_directions(users_deg: Any, elevation_deg: float) -> tuple[Reals, Any]:
    """Each user's azimuth and elevation. A user without an elevation lies on the cut."""
    users = np.atleast_1d(as_numbers("users_deg", users_deg, "iuf")).astype(float)
    if users.ndim == 1:
        return users, elevation_deg
    if users.shape[1:] != (2,):
        raise ValueError(f"users_deg must have shape [users] or [users, 2], got {users.shape}")
    azimuth, elevation = users.T
    return azimuth, elevation


def _user_gains_db(
    towards: Callable[[Any, Any], Complexes],
    azimuth: Reals,
    elevation: Any,
    beams: Complexes,
    group: np.ndarray,
) -> Reals:
    """The gain of each user's own beam in its direction."""
    if len(group) == 0:
        return np.zeros(0)
    if group.max() + 1 != beams.shape[1]:
        raise ValueError(f"groups must give each user one of w's {beams.shape[1]} columns")
    return _decibels(np.sum(towards(azimuth, elevation) * beams.T[group], axis=1))


def _azimuth_on_cut(azimuth_deg: Reals, elevation_deg: Any, cut_elevation_deg: float) -> Reals:
    """The azimuth on the cut at which a row of antennas sees the same phases as from a user."""
    along_row = np.sin(np.radians(azimuth_deg)) * np.cos(np.radians(elevation_deg))
    sine = along_row / np.cos(np.radians(cut_elevation_deg))
    return np.degrees(np.arcsin(np.clip(sine, -1, 1)))


def _band_db(cut: Complexes, beams: Complexes, impairments: Impairments) -> Reals:
    """``[2, angles, groups]``, for the channels ``[angles, antennas]`` of the cut."""
    errors = _multipliers(impairments, len(beams))
    bands = []
    for beam in beams.T:
        gains_db = _decibels((errors * beam) @ cut.T)  # [draws, angles]
        bands.append(np.quantile(gains_db, _BAND_QUANTILES, axis=0))
    return np.stack(bands, axis=-1)


def _multipliers(impairments: Impairments, antennas: int) -> Complexes:
    """``[draws, antennas]``, on the direct path of the user with the widest phase errors."""
    if impairments._tables_per_user():
        raise ValueError(
            "these impairments differ between users, so no one band belongs to the pattern; leave "
            "impairments out, and see each user's SINR with precoders.held_snr_db"
        )
    covariance = impairments.phase_covariance_deg2
    if covariance is not None and len(covariance) % antennas == 0:
        covariance = covariance[:antennas, :antennas]
    of_one_user = replace(
        impairments,
        phase_std_deg=np.max(impairments.phase_std_deg),
        phase_covariance_deg2=covariance,
        estimate_error_db=None,  # An error in the channel's estimate bends no beam.
    )
    model = of_one_user.model(users=1, paths=1, antennas=antennas)
    real, imag = model.multipliers(np.random.default_rng(0).normal(size=(_DRAWS, 1, model.rank)))
    return (real + 1j * imag).squeeze(axis=1)


def _decibels(amplitude: Complexes) -> Reals:
    return 10 * np.log10(abs(amplitude) ** 2 + _NULL_GAIN)
