"""An array's gain against angle, and the band that the impairments spread it over."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from precoders import Impairments
from precoders._shared import Complexes, Reals, as_groups, as_numbers, require_finite

from ._channels import los_channel

_BAND, _DRAWS = (0.05, 0.95), 1000
# Enough angles to show each lobe of a wide array.
_ANGLES, _ANGLES_PER_WAVELENGTH, _MOST_ANGLES = 361, 24, 1001
_NULL = 1e-12


class Pattern(NamedTuple):
    """``gain_db`` is ``[angles, groups]`` and ``band_db`` is ``[2, angles, groups]``."""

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
    """The numbers behind ``plots.beam_pattern``."""
    beams = as_numbers("w", w)
    require_finite("w", beams)
    antennas = (beams.shape or (1,))[0] if antennas is None else antennas

    def towards(azimuth: Any, elevation: Any) -> Complexes:
        return los_channel(
            azimuth, antennas, elevation_deg=elevation, spacing_wavelengths=spacing_wavelengths
        )

    count = towards(0, elevation_deg).shape[1]
    if beams.ndim not in (1, 2) or len(beams) != count or not beams.any():
        raise ValueError(
            f"w must have shape [{count}] or [{count}, groups] and some power, got "
            f"{beams.shape}; of several sub-bands, pass one"
        )
    beams = beams.reshape(count, -1) / np.linalg.norm(beams)
    width = np.ravel(antennas)[-1] * np.ravel(spacing_wavelengths)[-1]
    angles = int(np.clip(_ANGLES_PER_WAVELENGTH * width, _ANGLES, _MOST_ANGLES))
    azimuth = np.linspace(-90, 90, angles | 1)
    cut, band = towards(azimuth, elevation_deg), None
    if impairments is not None:
        errors = _multipliers(Impairments.resolve(impairments), count)
        by_group = [np.quantile(_decibels(errors * b @ cut.T), _BAND, axis=0) for b in beams.T]
        band = np.stack(by_group, axis=-1)

    users = np.atleast_1d(as_numbers("users_deg", users_deg, "iuf")).astype(float)
    if users.shape[1:] not in ((), (2,)):
        raise ValueError(f"users_deg must have shape [users] or [users, 2], got {users.shape}")
    across, up = users.T if users.ndim == 2 else (users, elevation_deg)
    group = np.zeros(len(users), int) if groups is None else as_groups("groups", groups, len(users))
    gains = np.zeros(0)
    if len(users):
        if group.max() + 1 != beams.shape[1]:
            raise ValueError(f"groups must give each user one of w's {beams.shape[1]} columns")
        gains = _decibels(np.sum(towards(across, up) * beams.T[group], axis=1))
    # The azimuth on the cut at which a row of antennas sees the same phases as from the user.
    sine = np.sin(np.radians(across)) * np.cos(np.radians(up)) / np.cos(np.radians(elevation_deg))
    on_cut = np.degrees(np.arcsin(np.clip(sine, -1, 1)))
    return Pattern(azimuth, _decibels(cut @ beams), band, on_cut, gains, group)


def _multipliers(impairments: Impairments, antennas: int) -> Complexes:
    """``[draws, antennas]``, on the direct path."""
    covariance = impairments.phase_covariance_deg2
    if covariance is not None and len(covariance) % antennas == 0:
        covariance = covariance[:antennas, :antennas]
    model = replace(
        impairments,
        phase_std_deg=np.max(impairments.phase_std_deg),
        phase_covariance_deg2=covariance,
        estimate_error_db=None,
    ).model(1, 1, antennas)
    real, imag = model.multipliers(np.random.default_rng(0).normal(size=(_DRAWS, 1, model.rank)))
    return (real + 1j * imag)[:, 0]


def _decibels(amplitude: Complexes) -> Reals:
    return 10 * np.log10(abs(amplitude) ** 2 + _NULL)
