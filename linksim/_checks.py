"""Checks of the arguments that the link and its theory share."""

from typing import Any

import numpy as np

from precoders._inputs import (
    Complexes,
    Reals,
    as_channel,
    as_flag,
    as_numbers,
    as_positive,
    per_user,
    require_finite,
)
from precoders._inputs import as_scalar as as_scalar


def as_paths(h: Any, per_path: bool) -> Complexes:
    """One channel as ``[users, paths, antennas]``. A blocked user is allowed: it hears noise."""
    channel = as_channel(h, as_flag("per_path", per_path), allow_blocked=True)
    if channel.ndim != 2 + per_path:
        axes = "[users, paths, antennas]" if per_path else "[users, antennas]"
        hint = "" if per_path else ", and pass per_path=True for [users, paths, antennas]"
        raise ValueError(
            f"h must be one channel {axes}, got shape {channel.shape}; "
            f"take a batch one channel at a time{hint}"
        )
    return channel if per_path else channel[:, None]


def as_beamformer(w: Any, antennas: int) -> Complexes:
    beamformer = as_numbers("w", w).astype(np.complex128)
    if beamformer.shape != (antennas,):
        raise ValueError(
            f"w must have one entry per antenna, shape ({antennas},), got shape {beamformer.shape}"
        )
    require_finite("w", beamformer)
    return beamformer


def as_noise(noise_power: Any, users: int) -> Reals:
    return per_user("noise_power", as_positive("noise_power", noise_power), users)
