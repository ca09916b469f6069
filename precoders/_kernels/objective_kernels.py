"""The search's objective: from free coordinates to a beamformer, to levels, to the goal, and back.

Coordinates are a flat copy of ``[2, columns, antennas in whole lanes]``, each stream at about unit
size. If the power is free, one more row of lanes holds the log of its root, the radius.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from precoders._base.inputs import Reals

from .compute import inlined, inner
from .goal_kernels import Pools, appraise
from .lanes import WIDTH, Lanes, filled, load, sqrt, store, total, upper
from .level_kernels import BY_TILT, DERIVATIVES, LEVEL, SHARE, WEIGHTED, fill_gradient, fill_levels

# A sampled slope is noisy, and right only nearby. Unbounded, it would promise any level far away.
_MOST_TILT = 0.1


class Model(NamedTuple):
    """A user's level is ``weight`` times that of ``signals``, plus ``offset``, plus a tilt.

    Attributes:
        deviations: How far below its mean the level of ``signals`` is taken.
        tilt, origin: The tilt is ``sum(tilt * w) - origin``, levelling off at ``_MOST_TILT``.
            The first is ``[blocks, columns or 0, antennas, 2, lanes]``.
        derivatives: How many rows of those there are in ``work``.
        nulls: ``[columns, rows, 2, antennas in whole lanes]``: B of the preconditioner I - B^H B.
    """

    signals: Any
    deviations: Reals
    weight: Reals
    offset: Reals
    tilt: Reals
    origin: Reals
    derivatives: int
    nulls: Reals


class Limit(NamedTuple):
    """Each cell, ``run`` columns by the antennas between two ``edges``, has at most radius^2.

    With ``full`` it has just that. A ``radius`` of 0 is free.
    """

    edges: np.ndarray
    run: int
    full: bool
    streams: int
    radius: float


class Space(NamedTuple):
    """One thread's memory."""

    w: Reals
    work: Reals
    active: np.ndarray
    """The blocks of users with a share of the goal."""
    spare: Reals
    """``[2, 2, columns, antennas]``: the gradient by w, and the w that a climb began at."""
    cells: Reals
    """``[3, runs, antennas]``: for each antenna, sums over its cell and factors that follow."""
    streams: Reals
    """``[2, columns]``: the size of each one's stream, and the pull on it."""
    totals: Reals
    vectors: Reals
    numbers: Reals


@inlined
def place(w: Reals, c: int, k: int, real: Lanes, imag: Lanes) -> None:
    """Set the lanes of column c from antenna k on."""
    store(w, (0, c, k), real)
    store(w, (1, c, k), imag)
    store(w, (2, c, k), real * real - imag * imag)
    store(w, (3, c, k), 2 * real * imag)
    store(w, (4, c, k), real * real + imag * imag)


@inner
def place_all(w: Reals, parts: Reals) -> None:
    for c in range(w.shape[1]):
        for k in range(0, w.shape[2], WIDTH):
            place(w, c, k, load(parts, (0, c, k)), load(parts, (1, c, k)))


@inner
def model_levels(model: Model, w: Reals, work: Reals) -> None:
    tilt = model.tilt
    fill_levels(model.signals, model.deviations, w, work)
    for b in range(len(work)):
        level = load(model.weight, (b,)) * load(work, (b, LEVEL)) + load(model.offset, (b,))
        if tilt.shape[1]:
            rise = -1 * load(model.origin, (b,))
            for c in range(tilt.shape[1]):
                for k in range(tilt.shape[2]):
                    rise += load(tilt, (b, c, k, 0)) * w[0, c, k]
                    rise += load(tilt, (b, c, k, 1)) * w[1, c, k]
            kept = _MOST_TILT / (_MOST_TILT + upper(rise, 0))
            level += kept * rise
            store(work, (b, BY_TILT), kept * kept)
        store(work, (b, LEVEL), level)


@inner
def model_gradient(
    model: Model, w: Reals, work: Reals, active: np.ndarray, gradient: Reals
) -> None:
    """Of the levels that were last taken, each times its share."""
    tilt, count = model.tilt, 0
    for b in range(len(work)):
        if total(load(work, (b, SHARE))) > 0:
            active[count], count = b, count + 1
            share = load(work, (b, SHARE)) * load(model.weight, (b,))
            store(work, (b, WEIGHTED), share)
            for row in range(DERIVATIVES, DERIVATIVES + model.derivatives):
                store(work, (b, row + model.derivatives), share * load(work, (b, row)))
    fill_gradient(model.signals, w, work, active[:count], gradient)
    for c in range(tilt.shape[1]):
        for k in range(tilt.shape[2]):
            real = imag = filled(work, 0)
            for b in active[:count]:
                share = load(work, (b, SHARE)) * load(work, (b, BY_TILT))
                real += share * load(tilt, (b, c, k, 0))
                imag += share * load(tilt, (b, c, k, 1))
            gradient[0, c, k] += total(real)
            gradient[1, c, k] += total(imag)


@inner
def match(model: Model, unit: float, level: Reals, slope: Reals, space: Space) -> None:
    """Correct ``model`` to give each user's true ``level`` and ``slope`` at ``space.w``.

    This is Alexandrov's first-order consistency. The signals' own level is in ``unit``s.
    """
    w, work, gradient = space.w, space.work, space.spare[0]
    deviations, weight, offset, tilt = model.deviations, model.weight, model.offset, model.tilt
    # A level is linear in the deviations, so two trials give the number that makes it true.
    for trial in range(3):
        for j in range(len(work) * WIDTH):
            at, now = (j // WIDTH, j % WIDTH), work[j // WIDTH, LEVEL, j % WIDTH]
            fitted = (offset[at] - unit * level[min(j, len(level) - 1)]) / max(
                offset[at] - now, 1e-12
            )
            deviations[at] = min(max(fitted, -3.0), 6.0) if trial == 2 else trial
            weight[at], offset[at] = 1, now
            work[j // WIDTH, SHARE, j % WIDTH] = 0
        fill_levels(model.signals, deviations, w, work)
    for b in range(len(tilt)):
        for c in range(tilt.shape[1]):
            for k in range(2 * tilt.shape[2]):
                store(tilt, (b, c, 0, k), 0)
    for j in range(len(level)):
        b, lane = j // WIDTH, j % WIDTH
        work[b, SHARE, lane] = 1
        model_gradient(model, w, work, space.active, gradient)
        work[b, SHARE, lane] = 0
        true = modelled = 1e-300
        for i in range(0, gradient.size, WIDTH):
            modelled += total(load(gradient, (0, 0, i)) * load(gradient, (0, 0, i)))
            true += total(load(slope, (j, 0, 0, i)) * load(slope, (j, 0, 0, i)))
        # In a deep fade the truth is far flatter than the model, and so is its curvature.
        factor = weight[b, lane] = min(math.sqrt(true / modelled), 1 / unit)
        offset[b, lane], origin = level[j] - factor * work[b, LEVEL, lane], 0.0
        for part in range(2):
            for c in range(tilt.shape[1]):
                for k in range(tilt.shape[2]):
                    tilt[b, c, k, part, lane] = slope[j, part, c, k] - factor * gradient[part, c, k]
                    origin += tilt[b, c, k, part, lane] * w[part, c, k]
        model.origin[b, lane] = origin


@inner
def to_coordinates(limit: Limit, space: Space, x: Reals) -> None:
    """Those of ``space.w``, with the streams' present sizes as their units."""
    w, cells, (_, columns, size) = space.w, space.cells, space.w.shape
    for c in range(columns):
        for k in range(0, size, WIDTH):
            _gather(cells, limit, c, k, load(w, (4, c, k)))
    fullest = _sum_cells(limit, cells)
    radius = limit.radius or math.sqrt(fullest)
    for stream in range(limit.streams):
        power = filled(w, 0)
        for c in range(stream, columns, limit.streams):
            for k in range(0, size, WIDTH):
                power += load(w, (4, c, k))
        for c in range(stream, columns, limit.streams):
            space.streams[0, c] = math.sqrt(total(power) / fullest)
            for k in range(limit.edges[-1]):
                # Kept just off the rim, where the gradient cannot point inwards.
                room = (
                    0
                    if limit.full
                    else math.sqrt(max(1 - cells[0, c // limit.run, k] / fullest, 1e-4))
                )
                factor = 1 / (math.sqrt(total(power)) * (1 + room) + 1e-300)
                x[c * size + k] = factor * w[0, c, k]
                x[(columns + c) * size + k] = factor * w[1, c, k]
    if not limit.radius:
        x[-WIDTH] = math.log(radius)


@inner
def objective(
    model: Model,
    pools: Pools,
    limit: Limit,
    temperature: float,
    x: Reals,
    space: Space,
    by_x: Reals,
) -> float:
    """The goal at ``x``, less the pull back to where the climb began. Fills in the gradient.

    Leaves the beamformer in ``space.w``, and the floors' multiplier in ``space.numbers[-1]``.
    """
    w, cells, sizes, pull = space.w, space.cells, space.streams[0], space.streams[1]
    gradient, anchor, (_, columns, size) = space.spare[0], space.spare[1], w.shape
    radius = limit.radius or math.exp(x[-WIDTH])
    for c in range(columns):
        for k in range(0, size, WIDTH):
            real, imag = _scaled(x, sizes, c, k, size)
            _gather(cells, limit, c, k, real * real + imag * imag)
    _sum_cells(limit, cells)
    _set_factors(limit, cells)
    for c in range(columns):
        for k in range(0, size, WIDTH):
            real, imag = _scaled(x, sizes, c, k, size)
            factor = radius * load(cells, (1, c // limit.run, k))
            place(w, c, k, factor * real, factor * imag)

    model_levels(model, w, space.work)
    value, space.numbers[-1] = appraise(pools, temperature, space.work, space.totals)
    model_gradient(model, w, space.work, space.active, gradient)

    strayed = growth = filled(w, 0)
    for c in range(columns):
        for k in range(0, size, WIDTH):
            along = filled(w, 0)
            for part in range(2):
                away = load(w, (part, c, k)) - load(anchor, (part, c, k))
                strayed += pull[c] * away * away
                store(gradient, (part, c, k), load(gradient, (part, c, k)) - 2 * pull[c] * away)
                along += load(gradient, (part, c, k)) * load(w, (part, c, k))
            _gather(cells, limit, c, k, along)
            growth += along
    _sum_cells(limit, cells)
    for c in range(columns):
        for k in range(0, size, WIDTH):
            real, imag = _scaled(x, sizes, c, k, size)
            factor = radius * sizes[c] * load(cells, (1, c // limit.run, k))
            back = (
                sizes[c] * load(cells, (2, c // limit.run, k)) * load(cells, (0, c // limit.run, k))
            )
            store(by_x, (c * size + k,), factor * load(gradient, (0, c, k)) - back * real)
            store(
                by_x, ((columns + c) * size + k,), factor * load(gradient, (1, c, k)) - back * imag
            )
    if limit.radius:
        return value - total(strayed)
    by_x[-WIDTH] = total(growth) - 1
    return value - total(strayed) - x[-WIDTH]


@inlined
def _scaled(x: Reals, sizes: Reals, c: int, k: int, size: int) -> tuple[Lanes, Lanes]:
    return sizes[c] * load(x, (c * size + k,)), sizes[c] * load(x, ((len(sizes) + c) * size + k,))


@inlined
def _gather(cells: Reals, limit: Limit, c: int, k: int, values: Lanes) -> None:
    """Sum over a run of columns, which come in order."""
    at = 0, c // limit.run, k
    store(cells, at, values + load(cells, at) if c % limit.run else values)


@inner
def _sum_cells(limit: Limit, cells: Reals) -> float:
    """Give each antenna the sum over its cell. Returns the largest."""
    edges, largest = limit.edges, 0.0
    for row in cells[0]:
        for cell in range(len(edges) - 1):
            whole = 0.0
            for k in range(np.uintp(edges[cell]), np.uintp(edges[cell + 1])):
                whole += row[k]
            for k in range(np.uintp(edges[cell]), np.uintp(edges[cell + 1])):
                row[k] = whole
            largest = max(largest, whole)
    return largest


@inlined
def _set_factors(limit: Limit, cells: Reals) -> None:
    """From each cell's |y|^2, the factor f that makes y a beamformer, and -2 d log(f) / d |y|^2.

    A cell that need not be full meets its limit at |y| = 1, smoothly, so no bound needs handling.
    """
    for run in range(cells.shape[1]):
        for k in range(0, cells.shape[2], WIDTH):
            square = load(cells, (0, run, k)) + 1e-30
            shrinking = 1 / square if limit.full else 2 / (1 + square)
            store(cells, (1, run, k), sqrt(shrinking) if limit.full else shrinking)
            store(cells, (2, run, k), shrinking)
