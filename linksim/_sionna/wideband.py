"""Wideband channels to design for, drawn from Sionna's 3GPP models."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sionna.phy.channel import gen_single_sector_topology, tr38901

from precoders._shared import Complexes, as_choice, as_flag, as_integer, as_scalar, to_numpy

from . import ops
from .errors import GENERATOR_LOCK

# The urban models need a loss for users indoors. Their buildings are of the low-loss kind.
_MODELS: dict[str, Callable[..., Any]] = {
    "umi": partial(tr38901.UMi, o2i_model="low"),
    "uma": partial(tr38901.UMa, o2i_model="low"),
    "rma": tr38901.RMa,
}
# The most users times antennas. Sionna keeps every ray of every such pair in memory at once.
_MOST_PAIRS = 2**15
_MOST_ELEMENTS = 2**16


def tr38901_channel(
    model: str,
    users: int,
    antennas: int | tuple[int, int],
    *,
    elements: int = 48,
    bandwidth_hz: float = 17.28e6,
    carrier_hz: float = 3.5e9,
    path_loss: bool = False,
    seed: int = 0,
) -> Complexes:
    """Draw one drop of single-antenna users in a sector of 3GPP TR 38.901.

    All antennas are isotropic and vertically polarised, and the array's are half a wavelength
    apart. The two generations of Sionna draw different channels for one seed.

    Args:
        model: ``"umi"``, ``"uma"`` or ``"rma"``, with Sionna's usual distances and indoor users.
        users: How many to drop.
        antennas: A count for a linear array, or ``(rows, columns)``.
        elements: Frequencies, evenly spread over the band. By default, one for each of 48
            resource blocks at a spacing of 30 kHz.
        bandwidth_hz, carrier_hz: The width and the centre of the band.
        path_loss: Include it, and shadowing. Without, the mean of ``|h|^2`` is still some 4 dB
            below 1, since the users' antennas are tilted at random.
        seed: Fixes the drop. Sionna's generator is left as it was.

    Returns:
        The frequency response, ``[users, elements, antennas]``.

    Example:
        >>> tr38901_channel("umi", users=3, antennas=4, elements=12).shape
        (3, 12, 4)
    """
    as_choice("model", model, _MODELS)
    rows, columns = _array_shape(antennas)
    users = as_integer("users", users, 1, _MOST_PAIRS // (rows * columns))
    elements = as_integer("elements", elements, 1, _MOST_ELEMENTS)
    bandwidth_hz = _as_within("bandwidth_hz", bandwidth_hz, 1e3, 2e9)
    carrier_hz = _as_within("carrier_hz", carrier_hz, 5e8, 1e11)
    path_loss = as_flag("path_loss", path_loss)
    seed = as_integer("seed", seed, 0)

    sector = _MODELS[model](
        carrier_frequency=carrier_hz,
        ut_array=tr38901.PanelArray(1, 1, "single", "V", "omni", carrier_hz),
        bs_array=tr38901.PanelArray(rows, columns, "single", "V", "omni", carrier_hz),
        direction="downlink",
        enable_pathloss=path_loss,
        enable_shadow_fading=path_loss,
    )
    with GENERATOR_LOCK, ops.seeded(np.random.SeedSequence(seed), sector):
        sector.set_topology(*gen_single_sector_topology(1, users, model))
        gains, delays = sector(num_time_samples=1, sampling_frequency=1.0)
    gains = to_numpy(gains).reshape(users, rows * columns, -1)  # [users, antennas, paths]
    delays = to_numpy(delays).reshape(users, 1, -1)  # [users, 1, paths]

    # H(f) = sum over the paths of gain * exp(-2j pi f delay), at the centre of each element.
    frequencies = bandwidth_hz * ((np.arange(elements) + 0.5) / elements - 0.5)
    phasors = np.exp(-2j * np.pi * frequencies[:, None] * delays)
    return phasors @ gains.swapaxes(1, 2)


def _array_shape(antennas: Any) -> tuple[int, int]:
    """Return the rows and the columns of the array."""
    if np.ndim(antennas) == 0:
        antennas = (1, antennas)
    if len(antennas) != 2:
        raise ValueError(f"antennas must be a count or (rows, columns), got {antennas!r}")
    rows, columns = (as_integer("antennas", count, 1, _MOST_PAIRS) for count in antennas)
    return rows, columns


def _as_within(name: str, value: Any, least: float, most: float) -> float:
    rule = f"from {least:g} to {most:g}"
    return as_scalar(name, value, rule, lambda x: (x >= least) & (x <= most))
