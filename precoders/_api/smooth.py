"""The phase of each sub-band's beam, which no SINR depends on and interpolated pilots do."""

import numpy as np

from precoders._base.inputs import Complexes
from precoders._methods.problem import Problem, Solution


def with_smooth_phase(problem: Problem, solution: Solution) -> tuple[Complexes, np.ndarray | None]:
    """The beams and the shifters' states, both ``[subbands, antennas, streams]``.

    Each beam is turned so that, where its sub-band begins, its users hear the least jump in phase.
    """
    elements, settings, states = problem.elements, problem.settings, solution.states
    beams = elements.beams(solution.w)
    if states is not None:
        states = states.T[..., None]
    # Measured states cannot be turned, and wmmse turns its own beams, alike in every framework.
    if elements.bands == 1 or settings.phase_states is not None or settings.method == "wmmse":
        return beams, states
    first = elements.index[np.searchsorted(elements.band, np.arange(1, elements.bands))]
    h = problem.h[:, first].sum(axis=3) * problem.gain[:, None, None]
    own = beams[..., problem.group]
    before, after = (np.einsum("ubrk,bku->ubr", h, each) for each in (own[:-1], own[1:]))
    jumps = np.zeros((problem.streams, elements.bands), complex)
    np.add.at(jumps[:, 1:], problem.group, np.sign(np.vecdot(after, before)))
    turns = np.angle(jumps).T[:, None]
    if states is None:
        return beams * np.exp(1j * turns.cumsum(axis=0)), None
    ideal = settings.states(problem.antennas)
    assert ideal is not None
    steps = np.rint(turns / (2 * np.pi) * ideal.shape[1]).astype(int).cumsum(axis=0)
    states = (states + steps) % ideal.shape[1]
    return abs(beams).max() * ideal[0, states], states
