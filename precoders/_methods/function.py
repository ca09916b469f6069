"""A caller's own method: a function from one channel to a beamformer of any scale.

The function gives each stream's direction. The powers are then found and verified just as for
``margin``, so that the two compare fairly with ``direct``.
"""

import numpy as np

from precoders._api.settings import Settings
from precoders._base.errors import ChannelValueError
from precoders._base.inputs import Complexes, as_numbers, require_finite

from . import FUNCTION_PREFIX
from .margin import with_directions
from .problem import Problem, Solution


def solve(problem: Problem) -> Solution:
    assert problem.directions is not None
    return with_directions(problem, problem.directions)


def call_function(settings: Settings, h: Complexes) -> Complexes:
    """The function's beams for the caller's ``h``: ``[sub-bands, antennas, groups]``, checked."""
    name = settings.method.removeprefix(FUNCTION_PREFIX)
    if settings.function is None:
        raise ValueError(
            f"these settings name the function {name}, which is not stored with them; to design "
            f"again, pass method={name}"
        )
    call = f"the function {name}, on a channel of shape {h.shape},"
    try:
        # The function gets a copy, so that nothing that it does can change the channel.
        returned = settings.function(h.copy())
    except Exception as error:
        raise ChannelValueError(f"{call} raised {type(error).__name__}: {error}") from error
    try:
        return _as_beams(returned, settings, h.shape)
    except ValueError as error:
        raise ChannelValueError(f"{call} returned no beamformer: {error}") from error


def _as_beams(returned: object, settings: Settings, h_shape: tuple[int, ...]) -> Complexes:
    w = as_numbers("w", returned)
    shape = settings.beam_shape(h_shape)
    # A column vector is how a textbook writes the beamformer of one group.
    if settings.groups is None and w.shape == (*shape, 1):
        w = w[..., 0]
    if w.shape != shape:
        axes = ["antennas"]
        if settings.subbands is not None:
            axes.insert(0, "sub-bands")
        if settings.groups is not None:
            axes.append("groups")
        raise ValueError(f"w must have shape {shape}, [{', '.join(axes)}], got shape {w.shape}")
    require_finite("w", w)
    if not w.any():
        raise ValueError("w is all zero")

    # Each stream is scaled to a largest entry of 1. Its sub-bands keep their relative powers.
    beams = settings.beams_with_all_axes(w.astype(complex))
    sizes = abs(beams).max(axis=(0, 1))
    silent = np.flatnonzero(sizes == 0)
    if len(silent) and not settings.for_rates:
        raise ValueError(f"w is all zero for group {silent[0]}")
    return beams / np.where(sizes > 0, sizes, 1)
