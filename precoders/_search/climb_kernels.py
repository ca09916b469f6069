"""Local search: L-BFGS over free weights, and tabu search over a grid of phases."""

import math
from typing import Any

import numpy as np

from .._compiled.compute import inlined, inner, kernel
from .._compiled.lanes import WIDTH, filled, load, store, total
from .._inputs import Complexes, Reals
from .level_kernels import LEVEL, SHARE
from .objective_kernels import (
    Goal,
    Model,
    Space,
    objective,
    place_all,
    slope_of_shares,
    soft_minimum,
)

# Pairs of steps and gradient changes that L-BFGS remembers.
_MEMORY = 8
# The rows of ``Space.vectors``, and the length of ``Space.numbers``.
# As NumPy integers, because Numba would compile a function anew for each plain constant.
_ROWS: Any = np.arange(2 * _MEMORY + 5)
_MOVES, _TURNS = _ROWS[0], _ROWS[_MEMORY]
_POINT, _DIRECTION, _TRIAL, _GRADIENT, _NEW_GRADIENT = _ROWS[2 * _MEMORY :]
VECTORS, NUMBERS = len(_ROWS), 2 * _MEMORY + 2

# A climb ends after this many small gains in a row.
_STALLS = 4
# Armijo's condition: the share of its first-order promise that a step must deliver.
_SUFFICIENT = 1e-4
# With interference the power is a variable too. At each temperature it is corrected at most this
# often, each time by at most this many nepers of radius.
_POWER_ROUNDS, _POWER_STEP = 5, 1.0
# Below this gain per neper of radius, more power is of no use.
_LEAST_RETURN = 0.01
# Of the neighbours on a grid, so many are judged exactly, after ranking them by the gradient.
_NEIGHBOURS = 12


@kernel
def anneal(
    model: Model,
    goal: Goal,
    temperatures: Reals,
    tolerance: float,
    steps: int,
    largest_radius: float,
    points: Reals,
    results: Reals,
    space: Space,
) -> int:
    """Climb from each row of ``points``, in place_all, at each positive temperature in its row.

    A climb ends when steps gain less than ``tolerance`` times the temperature, or after ``steps``.
    A row of ``results`` is the radius, given on entry, the value, and its gain per neper of radius.
    With a ``largest_radius``, Newton's method moves the radius to where the worst level is 0, and
    the value is minus its log. Returns the iterations taken.
    """
    iterations, vectors = 0, space.vectors
    for row in range(len(points)):
        _copy(vectors, _POINT, points, row)
        radius, value, gain = results[row, 0], 0.0, 1.0
        for temperature in temperatures[row]:
            for _ in range(_POWER_ROUNDS if temperature > 0 else 0):
                stage = Goal(temperature, radius, goal.pull, goal.anchor)
                value, taken = _climb(model, stage, tolerance * temperature, steps, space)
                iterations += taken
                if not largest_radius:
                    break
                level, gain = _mean_level(space), max(space.numbers[-2], _LEAST_RETURN)
                value = level / gain - math.log(radius)
                change = min(max(-level / gain, -_POWER_STEP), _POWER_STEP)
                radius = min(radius * math.exp(change), largest_radius)
                if abs(level) < temperature or radius == stage.radius:
                    break
        _copy(points, row, vectors, _POINT)
        results[row, 0], results[row, 1], results[row, 2] = radius, value, gain
    return iterations


@kernel
def walk_grid(
    model: Model,
    temperature: float,
    phasors: Reals,
    tenures: np.ndarray,
    codes: np.ndarray,
    values: Reals,
    space: Space,
) -> None:
    """Tabu search from ``codes[0]``, writing each point visited and its worst level.

    A move turns one antenna to the next of ``phasors`` ``[2, levels]``, for better or worse, and
    then holds it there for as many moves as ``tenures`` says.
    """
    antennas, levels = codes.shape[1], phasors.shape[1]
    parts, gradient = space.vectors[_POINT], space.vectors[_GRADIENT]
    # ``promise`` has a row for turning each antenna back, and one for turning it on.
    promise, held = space.vectors[_TRIAL, :, 0], space.vectors[_DIRECTION, 0, 0]

    def turn(k: int, code: int) -> None:
        parts[0, 0, k], parts[1, 0, k] = phasors[0, code], phasors[1, code]

    for k in range(antennas):
        turn(k, codes[0, k])
        held[k] = 0
    for move in range(len(codes)):
        now = codes[move]
        place_all(space.w, parts)
        values[move] = soft_minimum(model, temperature, space)[1]
        if move + 1 == len(codes):
            break
        slope_of_shares(model, space, gradient)
        for on in range(2):
            for k in range(antennas):
                code = (now[k] + 2 * on - 1) & (levels - 1)
                promise[on, k] = gradient[0, 0, k] * (phasors[0, code] - parts[0, 0, k])
                promise[on, k] += gradient[1, 0, k] * (phasors[1, code] - parts[1, 0, k])
                if held[k] > move or (levels == 2 and on):
                    promise[on, k] = -np.inf
        best, turned, new_code = -np.inf, 0, int(now[0])
        for _ in range(_NEIGHBOURS):
            most, k, on = -np.inf, -1, 0
            for other_on in range(2):
                for other in range(antennas):
                    if promise[other_on, other] > most:
                        most, k, on = promise[other_on, other], other, other_on
            if k < 0:
                break
            code, promise[on, k] = (now[k] + 2 * on - 1) & (levels - 1), -np.inf
            turn(k, code)
            place_all(space.w, parts)
            value = soft_minimum(model, temperature, space)[0]
            turn(k, now[k])
            if value > best:
                best, turned, new_code = value, k, code
        for k in range(antennas):
            codes[move + 1, k] = new_code if k == turned else now[k]
        turn(turned, new_code)
        held[turned] = move + 1 + tenures[move]


@kernel
def pick_unlike(
    unit: Complexes, kinds: Reals, order: np.ndarray, overlap: float, picked: np.ndarray
) -> int:
    """Go through ``order`` and pick each item that is unlike all picked so far; returns how many.

    An item of ``unit`` is some vectors of unit length. Two are alike if their rows of ``kinds``
    agree and all their vectors have more than ``overlap``. It stops when ``picked`` is full.
    """
    count = 0
    for item in order:
        alike = False
        for other in picked[:count][::-1]:
            alike = True
            for i in range(kinds.shape[1]):
                alike &= kinds[item, i] == kinds[other, i]
            for g in range(unit.shape[1]):
                product = 0j
                for k in range(unit.shape[2] * alike):
                    product += unit[item, g, k] * unit[other, g, k].conjugate()
                alike &= product.real**2 + product.imag**2 > overlap**2
            if alike:
                break
        if not alike:
            picked[count], count = item, count + 1
            if count == len(picked):
                break
    return count


@inner
def _climb(model: Model, goal: Goal, small: float, most: int, space: Space) -> tuple[float, int]:
    """L-BFGS with backtracking. SciPy's spends longer on one step than this on a whole run.

    ``space`` is left at the last point tried, which is at or very near the one reached.
    """
    v, numbers = space.vectors, space.numbers
    value = objective(model, goal, v[_POINT], space, v[_GRADIENT])
    stride = goal.temperature / (_dot(v, _GRADIENT, _GRADIENT) + goal.temperature**2)
    steps = stored = stalls = 0
    while steps < most and stalls < _STALLS:
        # The two-loop recursion. ``numbers`` holds the inverse curvatures, then the coefficients.
        oldest = max(0, stored - _MEMORY)
        _copy(v, _DIRECTION, v, _GRADIENT)
        for i in range(stored - 1, oldest - 1, -1):
            m = i % _MEMORY
            numbers[_MEMORY + m] = _dot(v, _MOVES + m, _DIRECTION) * numbers[m]
            _mix(v, _DIRECTION, _DIRECTION, -numbers[_MEMORY + m], _TURNS + m)
        for i in range(0, _length(v), WIDTH):
            store(v, (_DIRECTION, 0, 0, i), stride * load(v, (_DIRECTION, 0, 0, i)))
        for i in range(oldest, stored):
            m = i % _MEMORY
            factor = numbers[_MEMORY + m] - _dot(v, _TURNS + m, _DIRECTION) * numbers[m]
            _mix(v, _DIRECTION, _DIRECTION, factor, _MOVES + m)

        rise, gain = _dot(v, _GRADIENT, _DIRECTION), 0.0
        relative = _dot(v, _DIRECTION, _DIRECTION) / _dot(v, _POINT, _POINT)
        length = min(1.0, 0.5 / math.sqrt(relative + 1e-300))
        while length * rise > _SUFFICIENT * small:
            _mix(v, _TRIAL, _POINT, length, _DIRECTION)
            gain = objective(model, goal, v[_TRIAL], space, v[_NEW_GRADIENT]) - value
            if gain >= _SUFFICIENT * length * rise:
                break
            length *= max(0.1, length * rise / (2 * (length * rise - gain)))
        if not gain > 0:
            break

        curvature = length * (rise - _dot(v, _NEW_GRADIENT, _DIRECTION))
        if curvature > 1e-6 * length * rise:
            m = stored % _MEMORY
            _mix(v, _MOVES + m, _TRIAL, -1.0, _POINT)
            _mix(v, _TURNS + m, _GRADIENT, -1.0, _NEW_GRADIENT)
            numbers[m], stride = 1 / curvature, curvature / _dot(v, _TURNS + m, _TURNS + m)
            stored += 1
        else:  # The goal curves upwards here, so the remembered curvature only holds it back.
            stored, stride = 0, 2 * length * rise / _dot(v, _GRADIENT, _GRADIENT)
        _copy(v, _POINT, v, _TRIAL)
        _copy(v, _GRADIENT, v, _NEW_GRADIENT)
        value, steps = value + gain, steps + 1
        stalls = stalls + 1 if gain < small else 0
    return value, steps


@inlined
def _mean_level(space: Space) -> float:
    """Weighted by the shares. Unlike the soft minimum, it does not fall as more users bind."""
    weighted = filled(space.work, 0)
    for b in range(len(space.work)):
        weighted += load(space.work, (b, SHARE)) * load(space.work, (b, LEVEL))
    return total(weighted) / space.numbers[-1]


@inlined
def _length(vectors: Reals) -> int:
    """Of a row taken flat, which an index past the end of its last axis allows."""
    return vectors.shape[1] * vectors.shape[2] * vectors.shape[3]


@inlined
def _copy(target: Reals, a: int, source: Reals, b: int) -> None:
    for i in range(0, _length(source), WIDTH):
        store(target, (a, 0, 0, i), load(source, (b, 0, 0, i)))


@inlined
def _dot(vectors: Reals, a: int, b: int) -> float:
    products = filled(vectors, 0)
    for i in range(0, _length(vectors), WIDTH):
        products += load(vectors, (a, 0, 0, i)) * load(vectors, (b, 0, 0, i))
    return np.float64(total(products))


@inlined
def _mix(vectors: Reals, target: int, a: int, factor: float, b: int) -> None:
    """Row ``target`` becomes row ``a`` plus ``factor`` times row ``b``."""
    for i in range(0, _length(vectors), WIDTH):
        store(
            vectors,
            (target, 0, 0, i),
            load(vectors, (a, 0, 0, i)) + factor * load(vectors, (b, 0, 0, i)),
        )
