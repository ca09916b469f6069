"""Where an array's antennas are, and in which directions its users lie.

The array is laid out as Sionna's are: centred in the y-z plane, facing +x, and numbered down each
column in turn. Antenna k, at r_k in wavelengths, reaches a far user in the unit direction d with
the phase ``+2 pi d . r_k``.
"""

from typing import Any

import numpy as np

from precoders._base.inputs import MAX_TERMS, Reals, as_integer, as_values


def as_grid(antennas: Any) -> tuple[int, int]:
    """``(rows, columns)``, from that pair or from the count of a horizontal line."""
    grid = tuple(antennas) if np.ndim(antennas) else (1, antennas)
    if len(grid) != 2:
        raise ValueError(f"antennas must be a count or (rows, columns), got {antennas!r}")
    rows, columns = (as_integer("antennas", count, 1, MAX_TERMS) for count in grid)
    if rows * columns > MAX_TERMS:
        raise ValueError(
            f"an array of {rows} x {columns} is too large: the limit is {MAX_TERMS:,} antennas"
        )
    return rows, columns


def as_spacing(spacing_wavelengths: Any) -> tuple[float, float]:
    """``(vertical, horizontal)``, from that pair or from one value for both."""
    spacing = as_values("spacing_wavelengths", spacing_wavelengths, "positive", lambda x: x > 0)
    if spacing.shape not in ((), (2,)):
        raise ValueError(
            f"spacing_wavelengths must be a scalar or (vertical, horizontal), got {spacing}"
        )
    vertical, horizontal = np.broadcast_to(spacing, 2).tolist()
    return vertical, horizontal


def antenna_positions(antennas: Any, spacing_wavelengths: Any) -> tuple[Reals, Reals]:
    """Each antenna's y and z, in wavelengths from the centre of the array."""
    rows, columns = as_grid(antennas)
    vertical, horizontal = as_spacing(spacing_wavelengths)
    column, row = np.divmod(np.arange(rows * columns), rows)
    y = (column - (columns - 1) / 2) * horizontal
    z = ((rows - 1) / 2 - row) * vertical
    return y, z


def unit_direction(azimuth_deg: Reals, elevation_deg: Reals) -> tuple[Reals, Reals, Reals]:
    """The x, y and z of a direction. Azimuth turns from +x towards +y, and elevation towards +z."""
    azimuth = np.radians(azimuth_deg)
    elevation = np.radians(elevation_deg)
    horizontal = np.cos(elevation)
    return horizontal * np.cos(azimuth), horizontal * np.sin(azimuth), np.sin(elevation)
