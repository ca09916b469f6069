"""Robust weighted MMSE, as the layer and the Sionna blocks run it, here in NumPy."""

import numpy as np

from precoders._base import numpy_ops as _numpy
from precoders._methods.problem import Problem, Solution
from precoders._model.elements import subband_sizes

from . import Goal, Layout, Moments, require_own_streams, wmmse


def solve(problem: Problem) -> Solution:
    assert problem.budget is not None
    settings, streams = problem.settings, problem.streams
    users = problem.users if settings.groups is None else len(settings.groups)
    require_own_streams(users, streams, settings.combine)
    # A row for each stream. That of a user who was left out has no gain.
    user, gain = np.zeros(streams, int), np.zeros((streams, 1, problem.antennas))
    user[problem.group] = np.arange(problem.users)
    gain[problem.group, 0] = problem.gain * np.sqrt(problem.target[:, None] * problem.budget)
    h = problem.h[user, :, 0]
    mean_power = np.mean(abs(h) ** 2, axis=(1, 2, 3))[:, None, None] * gain**2
    moments = Moments.of(problem.errors[user])
    heard = moments.heard(_numpy, (h * gain[:, None])[None], mean_power[None])
    widths = subband_sizes(h.shape[1], settings.subbands)
    weights = 1.0 if settings.rate_weights is None else settings.rate_weights
    goal = Goal(tuple(problem.edges), settings.maximize != "sum", weights, settings.effort)
    beams = wmmse(_numpy, heard, Layout(1, streams, tuple(widths)), goal)[0, 0]
    w = problem.elements.columns(beams) * problem.budget**0.5
    return Solution(w=w, iterations=goal.rounds, stop_reason="a fixed number of rounds")
