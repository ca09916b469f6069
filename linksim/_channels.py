"""Nominal channels, shaped ``[..., users, antennas]`` with y = h @ x.

In line of sight, antenna k at ``(0, y_k, z_k)``, in wavelengths, reaches a far user with the gain

    h_k = a exp(+j 2 pi (y_k cos(elevation) sin(azimuth) + z_k sin(elevation)))

where ``a`` is the complex amplitude of the path.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import speed_of_light

from precoders._shared import (
    MAX_ENTRIES,
    MAX_TERMS,
    MAX_USERS,
    Complexes,
    Reals,
    as_integer,
    as_numbers,
    as_scalar,
    as_values,
    is_too_large,
)

Antennas = int | tuple[int, int]
Seed = int | np.random.SeedSequence | np.random.Generator

# A batch of this many complex numbers takes 1 GB.
_MAX_BATCH_ENTRIES = 2**26


def los_channel(
    azimuth_deg: ArrayLike,
    antennas: Antennas,
    *,
    elevation_deg: ArrayLike = 0.0,
    spacing_wavelengths: float | tuple[float, float] = 0.5,
    attenuation_db: ArrayLike = 0.0,
    distance_m: ArrayLike | None = None,
    carrier_hz: float | None = None,
) -> Complexes:
    """Far-field line-of-sight channel of a linear or planar array.

    Antenna k, at r_k, reaches a user in direction d with the gain a exp(+j 2 pi d.r_k / lambda).
    The array is laid out as Sionna's are: centred in the y-z plane, facing +x, and numbered down
    each column in turn. Sionna's zenith angle is 90 degrees minus the elevation.

    Args:
        azimuth_deg: One angle per user, from broadside (+x) towards +y. ``[..., users]`` gives a
            batch of channels, and every value that is per user may then have that shape too.
        antennas: A count for a horizontal line, or ``(rows, columns)``.
        elevation_deg: Above the horizon; a scalar or one value per user.
        spacing_wavelengths: A scalar, or ``(vertical, horizontal)``.
        attenuation_db: Loss on top of free space; a scalar or one value per user.
        distance_m: If given, a includes the free-space term lambda / (4 pi d) exp(-j 2 pi d /
            lambda); a scalar or one value per user.
        carrier_hz: Sets lambda; needed with ``distance_m``.

    Returns:
        ``[..., users, antennas]``.

    Example:
        >>> h = los_channel([0, 30], antennas=4)
        >>> np.angle(h[1, 1:] / h[1, :-1], deg=True).round()
        array([90., 90., 90.])
        >>> los_channel(np.zeros((20, 3)), antennas=4).shape
        (20, 3, 4)
    """
    azimuth = np.radians(_as_azimuths(azimuth_deg))
    shape = azimuth.shape
    y, z = _positions(antennas, spacing_wavelengths)
    _require_size(shape, len(y))
    elevation = np.radians(
        _per_user("elevation_deg", elevation_deg, shape, "from -90 to 90", lambda x: abs(x) <= 90)
    )

    direction_y = np.cos(elevation) * np.sin(azimuth)
    direction_z = np.sin(elevation)
    path_difference = direction_y[..., None] * y + direction_z[..., None] * z

    amplitude = 10 ** (-_per_user("attenuation_db", attenuation_db, shape) / 20)
    amplitude = amplitude * _free_space(distance_m, carrier_hz, shape)
    return amplitude[..., None] * np.exp(2j * np.pi * path_difference)


def gaussian_channel(users: int, antennas: int, *, seed: Seed = 0) -> Complexes:
    """Independent CN(0, 1) entries, ``[users, antennas]``: the channel of the paper's figures.

    Args:
        users, antennas: The size of the channel.
        seed: Fixes the entries.

    Example:
        >>> round(float(np.mean(abs(gaussian_channel(1000, 8)) ** 2)), 1)
        1.0
    """
    users = as_integer("users", users, 1)
    antennas = as_integer("antennas", antennas, 1)
    _require_size((users,), antennas)
    return _complex_normal(_generator(seed), (users, antennas))


def reflected_channel(
    azimuth_deg: ArrayLike,
    antennas: Antennas,
    *,
    reflections: int = 2,
    k_factor_db: ArrayLike = 10.0,
    spread_deg: float = 30.0,
    seed: Seed = 0,
    **geometry: Any,
) -> Complexes:
    """A line-of-sight path and random reflections, for use with ``per_path=True``.

    Path 0 is :func:`los_channel`. Each reflection leaves the array at the user's elevation and at
    a Gaussian offset from its azimuth, with a complex Gaussian gain. The channel that a user sees
    is the sum over paths.

    Args:
        azimuth_deg: One angle per user, or a batch ``[..., users]``.
        antennas: A count for a horizontal line, or ``(rows, columns)``.
        reflections: Reflected paths per user.
        k_factor_db: Power of the direct path over the mean total power of the reflections; a
            scalar or one value per user.
        spread_deg: Standard deviation of the azimuth offsets.
        seed: Fixes the offsets and gains.
        **geometry: The keywords of :func:`los_channel`.

    Returns:
        ``[..., users, 1 + reflections, antennas]``.

    Example:
        >>> reflected_channel([-20, 30], antennas=8, reflections=2).shape
        (2, 3, 8)
    """
    azimuth_deg = _as_azimuths(azimuth_deg)
    shape = azimuth_deg.shape
    direct_path = los_channel(azimuth_deg, antennas, **geometry)
    reflections = as_integer("reflections", reflections, 0)
    _require_size(shape, (1 + reflections) * direct_path.shape[-1])
    spread_deg = as_scalar("spread_deg", spread_deg, "zero or more", lambda x: x >= 0)
    reflected_power = 10 ** (-_per_user("k_factor_db", k_factor_db, shape) / 10)
    rng = _generator(seed)

    paths = [direct_path]
    for _ in range(reflections):
        departure_deg = azimuth_deg + rng.normal(0, spread_deg, shape)
        amplitude = np.sqrt(reflected_power / reflections) * _complex_normal(rng, shape)
        paths.append(amplitude[..., None] * los_channel(departure_deg, antennas, **geometry))
    return np.stack(paths, axis=-2)


def _as_azimuths(azimuth_deg: Any) -> Reals:
    """``[..., users]``. A single number is one user."""
    given = np.atleast_1d(as_numbers("azimuth_deg", azimuth_deg, "iuf"))
    return as_values("azimuth_deg", given.ravel(), "finite", np.isfinite).reshape(given.shape)


def _per_user(
    name: str,
    value: Any,
    shape: tuple[int, ...],
    rule: str = "finite",
    is_valid: Callable[[Reals], Any] = np.isfinite,
) -> Reals:
    """A scalar, a value per user or a value per user of each channel, spread to ``shape``."""
    given = as_numbers(name, value, "iuf")
    if given.shape not in ((), shape[-1:], shape):
        batch = f", or have the shape of azimuth_deg, {shape}" if len(shape) > 1 else ""
        raise ValueError(
            f"{name} must be a scalar or one value per user ({shape[-1]}){batch}, "
            f"got shape {given.shape}"
        )
    values = as_values(name, given.ravel() if given.ndim else given, rule, is_valid)
    return np.broadcast_to(values.reshape(given.shape), shape)


def _positions(antennas: Any, spacing_wavelengths: Any) -> tuple[Reals, Reals]:
    """Each antenna's y and z, in wavelengths from the centre of the array."""
    grid = tuple(antennas) if np.ndim(antennas) else (1, antennas)
    if len(grid) != 2:
        raise ValueError(f"antennas must be a count or (rows, columns), got {antennas!r}")
    rows, columns = (as_integer("antennas", count, 1, MAX_TERMS) for count in grid)
    _require_size((1,), rows * columns)
    spacing = as_values("spacing_wavelengths", spacing_wavelengths, "positive", lambda x: x > 0)
    if spacing.shape not in ((), (2,)):
        raise ValueError(
            f"spacing_wavelengths must be a scalar or (vertical, horizontal), got {spacing}"
        )
    vertical, horizontal = np.broadcast_to(spacing, 2)
    column, row = np.divmod(np.arange(rows * columns), rows)
    y = (column - (columns - 1) / 2) * horizontal
    z = ((rows - 1) / 2 - row) * vertical
    return y, z


def _free_space(distance_m: Any, carrier_hz: Any, shape: tuple[int, ...]) -> Any:
    """Friis's amplitude and the carrier's phase over each distance; 1 without distances."""
    if carrier_hz is not None:
        carrier_hz = as_scalar("carrier_hz", carrier_hz, "positive", lambda x: x > 0)
    if distance_m is None:
        return 1.0
    if carrier_hz is None:
        raise ValueError("distance_m needs carrier_hz, which sets the wavelength; got None")
    distance = _per_user("distance_m", distance_m, shape, "positive", lambda x: x > 0)
    wavelengths = distance * carrier_hz / speed_of_light
    # Dropping the whole wavelengths first keeps the phase accurate over long paths.
    return np.exp(-2j * np.pi * (wavelengths % 1)) / (4 * np.pi * wavelengths)


def _require_size(shape: tuple[int, ...], terms: int) -> None:
    """Refuse ``[..., users]`` times ``terms`` entries before they are allocated."""
    users = shape[-1]
    if is_too_large(users, terms):
        raise ValueError(
            f"{users:,} users by {terms:,} antennas (times paths) is too large: the limits are "
            f"{MAX_USERS:,}, {MAX_TERMS:,} and {MAX_ENTRIES:,} entries in all"
        )
    entries = math.prod(shape) * terms
    if entries > _MAX_BATCH_ENTRIES:
        raise ValueError(
            f"a batch of {entries:,} entries is too large: the limit is {_MAX_BATCH_ENTRIES:,}"
        )


def _generator(seed: Any) -> np.random.Generator:
    if not isinstance(seed, np.random.SeedSequence | np.random.Generator):
        seed = as_integer("seed", seed, 0)
    return np.random.default_rng(seed)


def _complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
