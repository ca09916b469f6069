"""Checks of the arguments that the link and its theory share."""

from typing import Any, NamedTuple

import numpy as np

from precoders._inputs import (
    Complexes,
    Reals,
    as_channel,
    as_choice,
    as_flag,
    as_groups,
    as_integer,
    as_numbers,
    as_positive,
    per_user,
    require_finite,
    with_all_axes,
)

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
MODULATIONS = tuple(BITS_PER_SYMBOL)


class _Unstated(str):
    """A default that can be told from the same word given by a caller."""


USUAL_MODULATION = _Unstated("qpsk")


class Beamformed(NamedTuple):
    """Channels and their beamformers. A flat channel has one element.

    Attributes:
        h: ``[*batch, users, elements, rx, paths, antennas]``.
        w: ``[*batch, subbands, antennas, groups]``.
        group, band: Each user's group, and each element's sub-band.
    """

    h: Complexes
    w: Complexes
    group: np.ndarray
    band: np.ndarray
    codeword: str | None


def as_beamformed(
    h: Any, w: Any, per_path: Any, combine: Any, groups: Any, codeword: Any, subbands: Any
) -> Beamformed:
    """A blocked user is allowed: it hears noise."""
    axes = as_flag("per_path", per_path), as_flag("combine", combine)
    channels = with_all_axes(as_channel(h, *axes, allow_blocked=True), *axes)
    if codeword is None:
        channels = channels[..., None, :, :, :]
    else:
        as_choice("codeword", codeword, ("gaussian", *MODULATIONS))
    users, elements, _, _, antennas = channels.shape[-5:]
    if subbands is not None and codeword is None:
        raise ValueError(f"subbands needs codeword, got subbands={subbands!r} alone")
    bands = 1 if subbands is None else as_integer("subbands", subbands, 1, elements)
    group = np.zeros(users, int) if groups is None else as_groups("groups", groups, users)
    if combine and group.any():
        raise ValueError(f"combine is for one group, but groups holds {group.max() + 1}")
    beams, full = as_numbers("w", w).astype(np.complex128), (bands, antennas, int(group.max()) + 1)
    one = full[subbands is None : 2 + (groups is not None)]
    if beams.shape[-len(one) :] != one or not beams.size:
        hint = "; a column per group needs groups=" if groups is None and beams.ndim > 1 else ""
        raise ValueError(
            f"w must have one entry per {'sub-band and ' * (subbands is not None)}antenna"
            f"{' and group' * (groups is not None)}, shape [..., {', '.join(map(str, one))}], "
            f"got shape {beams.shape}{hint}"
        )
    require_finite("w", beams)
    beams = beams.reshape(beams.shape[: -len(one)] + full)
    try:
        batch = np.broadcast_shapes(channels.shape[:-5], beams.shape[:-3])
    except ValueError:
        raise ValueError(
            f"h is a batch of shape {channels.shape[:-5]} and w one of shape {beams.shape[:-3]}, "
            "which do not go together; over a band, give codeword= and subbands="
        ) from None
    channels = np.broadcast_to(channels, batch + channels.shape[-5:])
    band = np.repeat(np.arange(bands), [*map(len, np.array_split(range(elements), bands))])
    return Beamformed(channels, np.broadcast_to(beams, batch + full), group, band, codeword)


def as_modulation(modulation: Any, codeword: Any) -> str:
    """The one that was given; or else the codeword's, if it has one."""
    follows = modulation is USUAL_MODULATION and codeword in MODULATIONS
    return str(as_choice("modulation", codeword if follows else modulation, MODULATIONS))


def as_noise(noise_power: Any, users: int) -> Reals:
    return per_user("noise_power", as_positive("noise_power", noise_power), users)
