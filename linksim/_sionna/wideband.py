"""Wideband channels to design for, drawn from Sionna's 3GPP models."""

from typing import Any

import numpy as np
from sionna.phy.channel import gen_single_sector_topology, tr38901

from precoders._shared import Complexes, as_choice, as_flag, as_integer, as_scalar, to_numpy

from . import ops
from .errors import GENERATOR_LOCK

_MODELS = {"umi": "UMi", "uma": "UMa", "rma": "RMa"}
# Sionna holds every ray of every pair of a user and an antenna at once.
_MOST_PAIRS = 2**15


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
    """One drop of users in a sector of 3GPP TR 38.901, as ``[users, elements, antennas]``.

    All antennas are isotropic and vertically polarised, and the array's are half a wavelength
    apart. The two generations of Sionna draw different channels for one seed.

    Args:
        model: ``"umi"``, ``"uma"`` or ``"rma"``, with Sionna's usual distances and indoor users.
        antennas: A count for a linear array, or ``(rows, columns)``.
        elements: Frequencies, evenly spread over the band. By default, one for each of 48
            resource blocks at a spacing of 30 kHz.
        path_loss: Include it, and shadowing. Without, the mean of ``|h|^2`` is still some 4 dB
            below 1, since the users' antennas are tilted at random.
        seed: Fixes the drop. Sionna's generator is left as it was.

    Example:
        >>> tr38901_channel("umi", users=3, antennas=4, elements=12).shape
        (3, 12, 4)
    """
    as_choice("model", model, _MODELS)
    shape: Any = (1, antennas) if np.ndim(antennas) == 0 else antennas
    if len(shape) != 2:
        raise ValueError(f"antennas must be a count or (rows, columns), got {antennas!r}")
    rows, columns = (as_integer("antennas", count, 1, _MOST_PAIRS) for count in shape)
    users = as_integer("users", users, 1, _MOST_PAIRS // (rows * columns))
    elements = as_integer("elements", elements, 1, 2**16)
    band = _within("bandwidth_hz", bandwidth_hz, 1e3, 2e9)
    carrier = _within("carrier_hz", carrier_hz, 5e8, 1e11)
    path_loss, seed = as_flag("path_loss", path_loss), as_integer("seed", seed, 0)

    sector = getattr(tr38901, _MODELS[model])(
        carrier_frequency=carrier,
        ut_array=tr38901.PanelArray(1, 1, "single", "V", "omni", carrier),
        bs_array=tr38901.PanelArray(rows, columns, "single", "V", "omni", carrier),
        direction="downlink",
        enable_pathloss=path_loss,
        enable_shadow_fading=path_loss,
        **{} if model == "rma" else {"o2i_model": "low"},
    )
    with GENERATOR_LOCK, ops.seeded(np.random.SeedSequence(seed), sector):
        sector.set_topology(*gen_single_sector_topology(1, users, model))
        gains, delays = map(to_numpy, sector(1, 1.0))
    frequencies = band * ((np.arange(elements) + 0.5) / elements - 0.5)
    turns = np.exp(-2j * np.pi * frequencies[:, None] * delays[0, :, :1])
    return turns @ gains[0, :, 0, 0, :, :, 0].swapaxes(1, 2)


def _within(name: str, value: Any, least: float, most: float) -> float:
    return as_scalar(name, value, f"from {least:g} to {most:g}", lambda x: x == x.clip(least, most))
