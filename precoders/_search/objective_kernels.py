"""What the search maximises: a soft minimum of the users' levels, over beamformers of one cost.

A point ``x`` holds real parts, then imaginary ones, then zeros up to whole lanes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compute import kernel
from .._inputs import Reals
from .._lanes import WIDTH, Lanes, filled, is_below, least, load, lower, store, total
from .level_kernels import DERIVATIVES, LEVEL, SHARE, fill_gradient, fill_levels

# Where a beamformer of unit cost lies: on the sphere, or each antenna in its disc or on its rim.
SPHERE, DISCS, RIMS = range(3)

# A user this many temperatures above the worst has no say.
_SLACK = 16


class Model(NamedTuple):
    """A user's level is ``weight`` times that of ``signals``, plus ``offset + Re(tilt @ w)``.

    ``tilt`` is ``[blocks, antennas * streams or 0, 2, lanes]``, and ``derivatives`` counts the
    rows of those in ``work``.
    """

    signals: Any
    kappa: Reals
    weight: Reals
    offset: Reals
    tilt: Reals
    derivatives: int
    streams: int
    form: int


class Space(NamedTuple):
    """One thread's memory. ``active`` lists the blocks with a share of the soft minimum."""

    w: Reals
    work: Reals
    active: np.ndarray
    vectors: Reals
    numbers: Reals


class Goal(NamedTuple):
    """At a cost of ``radius ** 2``, the soft minimum less ``pull * ||w - anchor||^2``."""

    temperature: float
    radius: float
    pull: float
    anchor: Reals


@kernel
def place(w: Reals, i: int, real: float, imag: float) -> None:
    w[0, i], w[1, i] = real, imag
    w[2, i], w[3, i], w[4, i] = (
        real * real - imag * imag,
        2 * real * imag,
        real * real + imag * imag,
    )


@kernel
def soft_minimum(model: Model, temperature: float, space: Space) -> tuple[float, float]:
    """The soft and the true minimum at ``space.w``. Leaves the levels and their shares in work."""
    w, work, tilt = space.w, space.work, model.tilt
    fill_levels(model.signals, model.kappa, w, work)
    lowest = filled(w, np.inf)
    for b in range(len(work)):
        level = load(model.weight, (b,)) * load(work, (b, LEVEL)) + load(model.offset, (b,))
        for i in range(tilt.shape[1]):
            level += load(tilt, (b, i, 0)) * w[0, i] - load(tilt, (b, i, 1)) * w[1, i]
        store(work, (b, LEVEL), level)
        lowest = lower(lowest, level)
    worst, mass, sharpness = least(lowest), filled(w, 0), 1 / temperature
    for b in range(len(work)):
        share = _decay(lower((load(work, (b, LEVEL)) - worst) * sharpness, _SLACK))
        store(work, (b, SHARE), share)
        mass += share
    space.numbers[-1] = total(mass)
    return worst - temperature * math.log(space.numbers[-1]), worst


@kernel
def slope_of_shares(model: Model, space: Space, gradient: Reals) -> None:
    """The gradient by w of the soft minimum that was last taken."""
    work, tilt, count, size = space.work, model.tilt, 0, space.w.shape[1]
    scale = 1 / space.numbers[-1]
    for b in range(len(work)):
        share = load(work, (b, SHARE))
        if total(share) > 0:
            space.active[count], count = b, count + 1
            share *= scale * load(model.weight, (b,))
            for row in range(DERIVATIVES, DERIVATIVES + model.derivatives):
                store(work, (b, row + model.derivatives), share * load(work, (b, row)))
    active = space.active[:count]
    fill_gradient(model.signals, space.w, work, active, gradient)
    for i in range(tilt.shape[1]):
        real = imag = filled(work, 0)
        for b in active:
            real += load(work, (b, SHARE)) * load(tilt, (b, i, 0))
            imag += load(work, (b, SHARE)) * load(tilt, (b, i, 1))
        gradient[i] += scale * total(real)
        gradient[size + i] -= scale * total(imag)


@kernel
def describe(model: Model, parts: Reals, space: Space, slopes: Reals) -> None:
    """Leave the levels at w = ``parts`` in work, and each user's gradient in its row of ``slopes``."""
    size = space.w.shape[1]
    for i in range(size):
        place(space.w, i, parts[i], parts[size + i])
    soft_minimum(model, 1.0, space)
    space.numbers[-1] = 1
    for b in range(len(space.work)):
        store(space.work, (b, SHARE), 0)
    for j in range(len(slopes)):
        space.work[j // WIDTH, SHARE, j % WIDTH] = 1
        slope_of_shares(model, space, slopes[j])
        space.work[j // WIDTH, SHARE, j % WIDTH] = 0


@kernel
def objective(model: Model, goal: Goal, x: Reals, space: Space, gradient: Reals) -> float:
    """The goal's value at ``x``. Fills in its ``gradient``, and the beamformer ``space.w``.

    Leaves in ``space.numbers[-2]`` what the soft minimum gains per neper of radius.
    """
    w, size = space.w, space.w.shape[1]
    width = size if model.form == SPHERE else model.streams
    for start in range(0, size, width):
        factor, _ = _onto_unit_cost(x, start, width, size, model.form)
        for i in range(start, start + width):
            place(w, i, goal.radius * factor * x[i], goal.radius * factor * x[size + i])
    value, _ = soft_minimum(model, goal.temperature, space)
    slope_of_shares(model, space, gradient)
    space.numbers[-2] = 0
    for start in range(0, size, width):
        outward = 0.0
        for i in range(start, start + width):
            space.numbers[-2] += gradient[i] * w[0, i] + gradient[size + i] * w[1, i]
            if goal.pull:
                real, imag = w[0, i] - goal.anchor[i], w[1, i] - goal.anchor[size + i]
                value -= goal.pull * (real * real + imag * imag)
                gradient[i] -= 2 * goal.pull * real
                gradient[size + i] -= 2 * goal.pull * imag
            outward += gradient[i] * x[i] + gradient[size + i] * x[size + i]
        factor, shrinking = _onto_unit_cost(x, start, width, size, model.form)
        for i in range(start, start + width):
            for at in (i, size + i):
                gradient[at] = goal.radius * factor * (gradient[at] - shrinking * outward * x[at])
    return value


@kernel
def _onto_unit_cost(x: Reals, start: int, width: int, size: int, form: int) -> tuple[float, float]:
    """The factor f from a stretch of x to w, and ``-2 d log(f) / d |x|^2``.

    A disc's rim is met at |x| = 1, smoothly, so that no bound needs handling.
    """
    square = 1e-30
    for i in range(start, start + width):
        square += x[i] * x[i] + x[size + i] * x[size + i]
    if form == DISCS:
        return 2 / (1 + square), 2 / (1 + square)
    return 1 / math.sqrt(square), 1 / square


@kernel
def _decay(x: Lanes) -> Lanes:
    """exp(-x) below ``_SLACK``, and 0 there: a Taylor series of its 16th root, squared four times."""
    y = x * (-1 / 16)
    root = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
    for _ in range(4):
        root *= root
    return root * is_below(x, _SLACK)
