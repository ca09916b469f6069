"""Gives the sub-bands of a solution a continuous phase, as interpolated pilots need."""

import numpy as np

from precoders._base import numpy_ops
from precoders._base.inputs import Complexes
from precoders._methods.problem import Problem, Solution
from precoders._model.smoothing import smoothing_rotation

# These rotate their own beams, so that NumPy and the frameworks give the same result.
_ALREADY_SMOOTH = ("wmmse", "gradient")


def with_smooth_phase(problem: Problem, solution: Solution) -> tuple[Complexes, np.ndarray | None]:
    """The beams and the phase shifters' states, both ``[subbands, antennas, streams]``."""
    settings = problem.settings
    beams = problem.elements.beams(solution.w)
    states = solution.states
    if states is not None:
        states = states.T[..., None]

    # Measured states are unevenly spaced, so no rotation maps them onto each other.
    can_rotate = settings.phase_states is None
    if problem.elements.bands == 1 or not can_rotate or settings.method in _ALREADY_SMOOTH:
        return beams, states

    h, wants = _at_boundaries(problem)
    rotation = smoothing_rotation(numpy_ops, beams, h, h, wants, settings.phase_bits)
    if states is None:
        return beams * rotation, None

    # Rebuilding the beams from the rotated states keeps them exactly on the shifters' grid.
    gains = settings.states(problem.antennas)
    assert gains is not None
    count = gains.shape[1]
    steps = np.rint(np.angle(rotation) / (2 * np.pi) * count).astype(int)
    states = (states + steps) % count
    return abs(beams).max() * gains[0, states], states


def _at_boundaries(problem: Problem) -> tuple[Complexes, np.ndarray]:
    """The channel where each sub-band but the first begins, and the stream that each row wants.

    Their shapes are ``[subbands - 1, rows, antennas]`` and ``[rows, streams]``. A row is a receive
    antenna of a user.
    """
    elements = problem.elements
    first = elements.index[np.searchsorted(elements.band, np.arange(1, elements.bands))]
    h = problem.h[:, first].sum(axis=3) * problem.gain[:, None, None]
    _, boundaries, receive_antennas, antennas = h.shape
    rows = h.swapaxes(0, 1).reshape(boundaries, -1, antennas)
    wants = np.eye(problem.streams)[problem.group]
    return rows, np.repeat(wants, receive_antennas, axis=0)
