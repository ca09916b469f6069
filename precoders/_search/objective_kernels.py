"""What the search maximises: a soft minimum of the users' levels, over beamformers of one cost.

A point, like a gradient, is ``[2, streams, antennas in whole lanes]``: real and imaginary parts.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled.compute import inlined, inner, kernel
from .._compiled.lanes import WIDTH, Lanes, filled, is_below, least, load, lower, sqrt, store, total
from .._inputs import Reals
from .level_kernels import DERIVATIVES, LEVEL, SHARE, fill_gradient, fill_levels

# Where a beamformer of unit cost lies: on the sphere, or each antenna in its disc or on its rim.
SPHERE, DISCS, RIMS = range(3)

# A user this many temperatures above the worst has no say.
_SLACK = 16


class Model(NamedTuple):
    """A user's level is ``weight`` times that of ``signals``, plus ``offset + Re(tilt @ w)``.

    ``tilt`` is ``[blocks, streams or 0, antennas, 2, lanes]``, and ``derivatives`` counts the
    rows of those in ``work``.
    """

    signals: Any
    kappa: Reals
    weight: Reals
    offset: Reals
    tilt: Reals
    derivatives: int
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


@inlined
def place(w: Reals, g: int, k: int, real: Lanes, imag: Lanes) -> None:
    """Set the lanes of stream g from antenna k on."""
    store(w, (0, g, k), real)
    store(w, (1, g, k), imag)
    store(w, (2, g, k), real * real - imag * imag)
    store(w, (3, g, k), 2 * real * imag)
    store(w, (4, g, k), real * real + imag * imag)


@inner
def place_all(w: Reals, parts: Reals) -> None:
    for g in range(w.shape[1]):
        for k in range(0, w.shape[2], WIDTH):
            place(w, g, k, load(parts, (0, g, k)), load(parts, (1, g, k)))


@inner
def soft_minimum(model: Model, temperature: float, space: Space) -> tuple[float, float]:
    """The soft and the true minimum at ``space.w``. Leaves the levels and their shares in work."""
    w, work, tilt = space.w, space.work, model.tilt
    fill_levels(model.signals, model.kappa, w, work)
    lowest = filled(w, np.inf)
    for b in range(len(work)):
        level = load(model.weight, (b,)) * load(work, (b, LEVEL)) + load(model.offset, (b,))
        for g in range(tilt.shape[1]):
            for k in range(tilt.shape[2]):
                level += (
                    load(tilt, (b, g, k, 0)) * w[0, g, k] - load(tilt, (b, g, k, 1)) * w[1, g, k]
                )
        store(work, (b, LEVEL), level)
        lowest = lower(lowest, level)
    worst, mass, sharpness = least(lowest), filled(w, 0), 1 / temperature
    for b in range(len(work)):
        share = _decay(lower((load(work, (b, LEVEL)) - worst) * sharpness, _SLACK))
        store(work, (b, SHARE), share)
        mass += share
    space.numbers[-1] = total(mass)
    return worst - temperature * math.log(space.numbers[-1]), worst


@inner
def slope_of_shares(model: Model, space: Space, gradient: Reals) -> None:
    """The gradient by w of the soft minimum that was last taken."""
    work, tilt, count = space.work, model.tilt, 0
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
    for g in range(tilt.shape[1]):
        for k in range(tilt.shape[2]):
            real = imag = filled(work, 0)
            for b in active:
                real += load(work, (b, SHARE)) * load(tilt, (b, g, k, 0))
                imag += load(work, (b, SHARE)) * load(tilt, (b, g, k, 1))
            gradient[0, g, k] += scale * total(real)
            gradient[1, g, k] -= scale * total(imag)


@kernel
def describe(model: Model, parts: Reals, space: Space, slopes: Reals) -> None:
    """Leave the levels at w = ``parts`` in work, and each user's gradient in ``slopes``."""
    place_all(space.w, parts)
    soft_minimum(model, 1.0, space)
    space.numbers[-1] = 1
    for b in range(len(space.work)):
        store(space.work, (b, SHARE), 0)
    for j in range(len(slopes)):
        space.work[j // WIDTH, SHARE, j % WIDTH] = 1
        slope_of_shares(model, space, slopes[j])
        space.work[j // WIDTH, SHARE, j % WIDTH] = 0


@inner
def objective(model: Model, goal: Goal, x: Reals, space: Space, gradient: Reals) -> float:
    """The goal's value at ``x``. Fills in its ``gradient``, and the beamformer ``space.w``.

    Leaves in ``space.numbers[-2]`` what the soft minimum gains per neper of radius.
    """
    w, (_, streams, size) = space.w, x.shape
    whole = filled(w, 0)
    for k in range(0, size, WIDTH):
        whole += _by_antenna(x, x, k)
    square = total(whole)
    for k in range(0, size, WIDTH):
        factor = goal.radius * _onto_unit_cost(x, k, square, model.form)[0]
        for g in range(streams):
            place(w, g, k, factor * load(x, (0, g, k)), factor * load(x, (1, g, k)))
    value, _ = soft_minimum(model, goal.temperature, space)
    slope_of_shares(model, space, gradient)

    growth = strayed = whole = filled(w, 0)
    for k in range(0, size, WIDTH):
        growth += _by_antenna(gradient, w, k)
        for part in range(2 if goal.pull else 0):
            for g in range(streams):
                away = load(w, (part, g, k)) - load(goal.anchor, (part, g, k))
                strayed += away * away
                store(gradient, (part, g, k), load(gradient, (part, g, k)) - 2 * goal.pull * away)
        whole += _by_antenna(gradient, x, k)
    space.numbers[-2] = total(growth)
    for k in range(0, size, WIDTH):
        factor, shrinking = _onto_unit_cost(x, k, square, model.form)
        shrinking *= (
            filled(w, total(whole)) if model.form == SPHERE else _by_antenna(gradient, x, k)
        )
        for part in range(2):
            for g in range(streams):
                along = load(gradient, (part, g, k)) - shrinking * load(x, (part, g, k))
                store(gradient, (part, g, k), goal.radius * factor * along)
    return value - goal.pull * total(strayed)


@inlined
def _by_antenna(a: Reals, b: Reals, k: int) -> Lanes:
    """Each antenna's part of the inner product, from antenna k on."""
    products = filled(a, 0)
    for g in range(a.shape[1]):
        products += load(a, (0, g, k)) * load(b, (0, g, k)) + load(a, (1, g, k)) * load(
            b, (1, g, k)
        )
    return products


@inlined
def _onto_unit_cost(x: Reals, k: int, whole: float, form: int) -> tuple[Lanes, Lanes]:
    """The factor f from x to w, and ``-2 d log(f) / d |x|^2``. ``whole`` is all of |x|^2.

    A disc's rim is met at |x| = 1, smoothly, so that no bound needs handling.
    """
    square = filled(x, whole) if form == SPHERE else _by_antenna(x, x, k) + 1e-30
    if form == DISCS:
        return 2 / (1 + square), 2 / (1 + square)
    return sqrt(1 / square), 1 / square


@inlined
def _decay(x: Lanes) -> Lanes:
    """exp(-x) below ``_SLACK``, else 0: a Taylor series of its 16th root, squared four times."""
    y = x * (-1 / 16)
    root = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720))))))
    for _ in range(4):
        root *= root
    return root * is_below(x, _SLACK)
