"""Limits on the power of runs of antennas. The whole array and each antenna are the two ends."""

from typing import NamedTuple

import numpy as np

from precoders._api.settings import Settings
from precoders._base.inputs import Reals


class Limits(NamedTuple):
    """The antennas between two ``edges`` may together send ``power`` times ``shape`` squared.

    ``shape`` is ``[antennas]``. Without a budget, ``power`` is 1.
    """

    edges: np.ndarray
    shape: Reals
    power: float


def limits(settings: Settings, antennas: int) -> Limits:
    name, each, sizes = "total_power", "", [antennas]
    if settings.subarrays:
        name, each, sizes = "subarray_power", "sub-array", settings.subarrays
        if sum(sizes) != antennas:
            raise ValueError(f"subarrays must add up to the {antennas} antennas, got {sizes}")
    elif settings.minimize == "peak":
        name, each, sizes = "antenna_power", "antenna", [1] * antennas
    budget = np.asarray(1.0 if settings.budget is None else settings.budget)
    if budget.ndim and not (each and budget.shape == (len(sizes),)):
        several = f" or one value per {each} ({len(sizes)})" if each else ""
        raise ValueError(f"{name} must be a scalar{several}, got shape {budget.shape}")
    if settings.phase_only and settings.phase_states is None and budget.ndim:
        # Equal amplitudes can go no higher than the tightest limit allows.
        return Limits(np.arange(antennas + 1), np.ones(antennas), float(np.min(budget / sizes)))
    shape = np.repeat(np.sqrt(budget / budget.max()) * np.ones(len(sizes)), sizes)
    return Limits(np.cumsum([0, *sizes]), shape, float(budget.max()))
