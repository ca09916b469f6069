"""Limits on the power of runs of neighbouring antennas.

A total power is one run of all antennas, and a limit per antenna is a run for each. Sub-arrays,
such as the sites of a cell-free array, lie between the two.
"""

from typing import NamedTuple

import numpy as np

from precoders._api.settings import Settings
from precoders._base.inputs import Reals


class Limits(NamedTuple):
    """The antennas between two neighbouring ``edges`` may together send ``power * shape**2``.

    Attributes:
        edges: The first antenna of each run, and then the number of antennas.
        shape: ``[antennas]``: the root of each one's limit over the largest limit.
        power: The largest limit. It is 1 in a design for a target.
    """

    edges: np.ndarray
    shape: Reals
    power: float


def limits(settings: Settings, antennas: int) -> Limits:
    sizes = _run_sizes(settings, antennas)
    if settings.budget is None:
        return Limits(np.cumsum([0, *sizes]), np.ones(antennas), 1.0)

    _require_one_per_run(settings, len(sizes))
    powers = settings.budget * np.ones(len(sizes))
    has_equal_amplitudes = settings.phase_only and settings.phase_states is None
    if has_equal_amplitudes and np.ndim(settings.budget):
        # Equal amplitudes can go no higher than the tightest limit allows.
        return Limits(np.arange(antennas + 1), np.ones(antennas), float(np.min(powers / sizes)))
    shape = np.repeat(np.sqrt(powers / powers.max()), sizes)
    return Limits(np.cumsum([0, *sizes]), shape, float(powers.max()))


def _run_sizes(settings: Settings, antennas: int) -> list[int]:
    if settings.subarrays is not None:
        if sum(settings.subarrays) != antennas:
            raise ValueError(
                f"subarrays must add up to the {antennas} antennas, got {settings.subarrays}"
            )
        return settings.subarrays
    if settings.minimize == "peak":
        return [1] * antennas
    return [antennas]


def _require_one_per_run(settings: Settings, runs: int) -> None:
    shape = np.shape(settings.budget)
    if settings.total_power is not None:
        if shape != ():
            raise ValueError(f"total_power must be a scalar, got shape {shape}")
    elif shape not in ((), (runs,)):
        name = "antenna_power" if settings.subarrays is None else "subarray_power"
        run = "antenna" if settings.subarrays is None else "sub-array"
        raise ValueError(
            f"{name} must be a scalar or one value per {run} ({runs}), got shape {shape}"
        )
