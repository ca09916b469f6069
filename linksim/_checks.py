"""Checks of the arguments that the link and its theory share."""

from typing import Any

import numpy as np

from precoders._inputs import (
    Complexes,
    Reals,
    as_channel,
    as_flag,
    as_groups,
    as_numbers,
    as_positive,
    per_user,
    require_finite,
    with_all_axes,
)


def as_beamformed(
    h: Any, w: Any, *, per_path: bool = False, combine: bool = False, groups: Any = None
) -> tuple[Complexes, Complexes, np.ndarray]:
    """Channels, beamformers and each user's group. A blocked user is allowed: it hears noise.

    Returns:
        ``[*batch, users, rx, paths, antennas]``, ``[*batch, antennas, groups]`` and ``[users]``.
    """
    axes = as_flag("per_path", per_path), as_flag("combine", combine)
    channels = with_all_axes(as_channel(h, *axes, allow_blocked=True), *axes)
    users, antennas = channels.shape[-4], channels.shape[-1]
    group = np.zeros(users, int) if groups is None else as_groups("groups", groups, users)
    if combine and group.any():
        raise ValueError(f"combine is for one group, but groups holds {group.max() + 1}")
    beams = as_numbers("w", w).astype(np.complex128)
    one = (antennas,) if groups is None else (antennas, int(group.max()) + 1)
    if beams.shape[-len(one) :] != one or not beams.size:
        hint = "; a column per group needs groups=" if groups is None and beams.ndim > 1 else ""
        raise ValueError(
            f"w must have one entry per antenna{' and group' * (groups is not None)}, shape "
            f"[..., {', '.join(map(str, one))}], got shape {beams.shape}{hint}"
        )
    require_finite("w", beams)
    beams = beams[..., None] if groups is None else beams
    try:
        batch = np.broadcast_shapes(channels.shape[:-4], beams.shape[:-2])
    except ValueError:
        raise ValueError(
            f"h is a batch of shape {channels.shape[:-4]} and w one of shape {beams.shape[:-2]}, "
            "which do not go together"
        ) from None
    channels = np.broadcast_to(channels, batch + channels.shape[-4:])
    return channels, np.broadcast_to(beams, batch + beams.shape[-2:]), group


def as_noise(noise_power: Any, users: int) -> Reals:
    return per_user("noise_power", as_positive("noise_power", noise_power), users)
