"""Gradient ascent as a method of ``design`` and ``design_for_budget``, in NumPy."""

import numpy as np

from precoders._base import numpy_ops
from precoders._methods.problem import Problem, Solution
from precoders._outage.verification import faded

from .ascent import count_steps
from .precoder import best_beams, snr_quantiles
from .task import AscentTask, UnitChannels

_STOP_REASON = "a fixed number of steps; nothing was verified"


def solve(problem: Problem) -> Solution:
    task, channels = as_ascent(problem)
    beams = best_beams(numpy_ops, task, channels)
    w = problem.elements.columns(beams[0])
    steps = count_steps(task)
    if problem.budget is not None:
        return Solution(w=w * np.sqrt(problem.budget), iterations=steps, stop_reason=_STOP_REASON)

    snr = snr_quantiles(numpy_ops, task, channels, beams)[0]
    if not snr.all():
        raise faded(np.flatnonzero(snr == 0))
    return Solution(w=w, noise_rise=snr, iterations=steps, stop_reason=_STOP_REASON)


def as_ascent(problem: Problem) -> tuple[AscentTask, UnitChannels]:
    """The arguments of ``ascend``, for a batch of this one channel.

    Under a budget, its beams are those of the problem over ``sqrt(budget)``. Without one, each
    user's SINR counts relative to its target, which is right for one flat group only.
    """
    # A codeword whose elements are all alike is a flat channel.
    h = problem.h[:, :1] if problem.flat else problem.h
    gain = problem.gain
    if problem.budget is not None:
        gain = gain * np.sqrt(problem.target[:, None] * problem.budget)

    errors = problem.errors
    mean_power = np.mean(abs(problem.h) ** 2, axis=(1, 2, 3, 4))
    channels = UnitChannels(
        h=np.moveaxis(h, 0, -1)[None] * gain.T,
        estimate_std=(np.sqrt(errors.estimate_error * mean_power) * gain.T)[None],
    )
    task = AscentTask.of(
        problem.settings, problem.group, problem.outage, errors, problem.edges, elements=h.shape[1]
    )
    return task, channels
