"""Robust weighted MMSE as a method of ``design_for_budget``, in NumPy."""

import numpy as np

from precoders._base import numpy_ops
from precoders._methods.problem import Problem, Solution
from precoders._model.elements import subband_sizes

from .iteration import wmmse
from .layout import CellLayout
from .moments import ErrorModes
from .precoder import objective_of, require_own_streams


def solve(problem: Problem) -> Solution:
    assert problem.budget is not None
    settings = problem.settings
    streams = problem.streams
    # The problem leaves blocked users out, but the settings still count them.
    users = problem.users if settings.groups is None else len(settings.groups)
    require_own_streams(users, streams)

    # The iteration wants a user for each stream. A user who was left out gets a gain of 0.
    user_of = np.zeros(streams, int)
    user_of[problem.group] = np.arange(problem.users)
    gain = np.zeros((streams, problem.antennas))
    gain[problem.group] = problem.gain * np.sqrt(problem.target[:, None] * problem.budget)
    gain = gain[:, None, None, :]

    h = problem.h[user_of]
    _, elements, receive_antennas, _, _ = h.shape
    mean_power = np.mean(abs(h) ** 2, axis=(1, 2, 3, 4))[:, None, None, None] * gain**2
    modes = ErrorModes.of(problem.errors[user_of])
    channel = modes.applied(numpy_ops, (h * gain[..., None, :])[None], mean_power[None])

    widths = subband_sizes(elements, settings.subbands)
    objective = objective_of(settings, problem.edges)
    beams = wmmse(numpy_ops, channel, CellLayout(1, streams, tuple(widths)), objective)[0, 0]
    return Solution(
        w=problem.elements.columns(beams) * np.sqrt(problem.budget),
        iterations=objective.rounds(receive_antennas),
        stop_reason="a fixed number of rounds",
    )
