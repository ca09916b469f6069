"""Local search: L-BFGS over free weights, and tabu search over the states of phase shifters."""

import math
from typing import Any

import numba
import numpy as np

from precoders._base.inputs import Complexes, Reals

from .compute import inlined, inner, kernel
from .goal_kernels import Pools, appraise
from .lanes import WIDTH, filled, load, store, total
from .objective_kernels import (
    Limit,
    Model,
    Space,
    match,
    model_gradient,
    model_levels,
    objective,
    place_all,
    to_coordinates,
)

# Pairs of steps and gradient changes that L-BFGS remembers.
_MEMORY = 8
# The rows of ``Space.vectors``, and the length of ``Space.numbers``.
# As NumPy integers, because Numba would compile a function anew for each plain constant.
_ROWS: Any = np.arange(3 * _MEMORY + 6)
_MOVES, _TURNS, _EASED_TURNS = _ROWS[: 3 * _MEMORY : _MEMORY]
_POINT, _DIRECTION, _TRIAL, _GRADIENT, _NEW_GRADIENT, _EASED = _ROWS[3 * _MEMORY :]
VECTORS, NUMBERS = len(_ROWS), 2 * _MEMORY + 1

# A climb ends after this many small gains in a row, or this many steps.
_STALLS, _STEPS = 4, 400
# Armijo's condition: the share of its first-order promise that a step must deliver.
_SUFFICIENT = 1e-4
# Of a setting's neighbours, so many are judged exactly, after ranking them by the gradient.
_NEIGHBOURS = 12


@kernel
def anneal(
    model: Model,
    pools: Pools,
    limit: Limit,
    truth: tuple[float, Reals, Reals],
    temperatures: Reals,
    tolerance: float,
    pull: float,
    points: Reals,
    results: Reals,
    space: Space,
) -> int:
    """Climb from each beamformer of ``points``, in place, at each positive temperature in its row.

    If ``truth`` holds levels, the model is first matched to them. ``pull`` is the price of moving
    all streams by their own size. A climb ends when steps gain less than ``tolerance`` times the
    temperature. A row of ``results`` is its value and multiplier. Returns the iterations taken.
    """
    iterations, w, vectors = 0, space.w, space.vectors
    for row in range(len(points)):
        place_all(w, points[row])
        if len(truth[1]):
            match(model, truth[0], truth[1], truth[2], space)
        for c in range(w.shape[1]):
            power = filled(w, 1e-30)
            for other in range(c % limit.streams, w.shape[1], limit.streams):
                for k in range(0, w.shape[2], WIDTH):
                    power += load(w, (4, other, k))
            space.streams[1, c] = pull / limit.streams / total(power)
        _copy_flat(space.spare[1], w)
        for temperature in temperatures[row]:
            if temperature > 0:
                to_coordinates(limit, space, vectors[_POINT])
                results[row, 0], taken = _climb(model, pools, limit, temperature, tolerance, space)
                results[row, 1], iterations = space.numbers[-1], iterations + taken
        _copy_flat(points[row], w)
    model_levels(model, w, space.work)
    return iterations


@kernel
def walk_states(
    model: Model,
    pools: Pools,
    temperature: float,
    states: Reals,
    tenures: np.ndarray,
    codes: np.ndarray,
    values: Reals,
    space: Space,
) -> None:
    """Tabu search from ``codes[0]``, writing each setting visited and its worst level.

    ``states`` is ``[2, antennas, states]``, in the order of their phases. A move turns one shifter,
    counted by column and then antenna, to the next state, for better or worse. It is then held
    there for as many moves as ``tenures`` says.
    """
    shifters, (_, antennas, count) = codes.shape[1], states.shape
    gradient, parts = space.spare[0], space.spare[1]
    # ``promise`` has an entry for turning each shifter back, and one for turning it on.
    promise, held = space.vectors[_TRIAL], space.vectors[_DIRECTION]

    def turn(i: int, code: int) -> None:
        for part in range(2):
            parts[part, i // antennas, i % antennas] = states[part, i % antennas, code]

    def value() -> float:
        place_all(space.w, parts)
        model_levels(model, space.w, space.work)
        return appraise(pools, temperature, space.work, space.totals)[0]

    for i in range(shifters):
        turn(i, codes[0, i])
        held[i] = 0
    for move in range(len(codes)):
        now, _ = codes[move], value()
        values[move] = space.totals[3, 0]
        if move + 1 == len(codes):
            break
        model_gradient(model, space.w, space.work, space.active, gradient)
        for option in range(2 * shifters):
            i, on = option // 2, option % 2
            c, k, code = i // antennas, i % antennas, (now[i] + 2 * on - 1) % count
            promise[option] = -np.inf if held[i] > move or (count == 2 and on) else 0
            for part in range(2):
                promise[option] += gradient[part, c, k] * (
                    states[part, k, code] - parts[part, c, k]
                )
        best, turned, new_code = -np.inf, 0, int(now[0])
        for _ in range(_NEIGHBOURS):
            option = 0
            for other in range(2 * shifters):
                option = other if promise[other] > promise[option] else option
            if promise[option] == -np.inf:
                break
            i, promise[option] = option // 2, -np.inf
            code = (now[i] + 2 * (option % 2) - 1) % count
            turn(i, code)
            found = value()
            if found > best:
                best, turned, new_code = found, i, code
            turn(i, now[i])
        for i in range(shifters):
            codes[move + 1, i] = new_code if i == turned else now[i]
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


@numba.njit(inline="always")
def _climb(
    model: Model, pools: Pools, limit: Limit, temperature: float, tolerance: float, space: Space
) -> tuple[float, int]:
    """L-BFGS with backtracking. SciPy's spends longer on one step than this on a whole run.

    A vector is eased once the preconditioner has been applied to it.
    """
    v, numbers = space.vectors, space.numbers
    value = objective(model, pools, limit, temperature, v[_POINT], space, v[_GRADIENT])
    # Where floors bind, a neper of level is worth their multiplier.
    worth = temperature * max(numbers[-1], 1.0)
    _ease(model.nulls, v, _EASED, _GRADIENT)
    stride = worth / (_dot(v, _GRADIENT, _EASED) + worth**2)
    steps = stored = stalls = 0
    while steps < _STEPS and stalls < _STALLS:
        small = tolerance * temperature * max(numbers[-1], 1.0)
        # The two-loop recursion. ``numbers`` holds the inverse curvatures, then the coefficients.
        oldest = max(0, stored - _MEMORY)
        _scale(v, _DIRECTION, 1.0, _GRADIENT)
        for i in range(stored - 1, oldest - 1, -1):
            m = i % _MEMORY
            numbers[_MEMORY + m] = _dot(v, _MOVES + m, _DIRECTION) * numbers[m]
            _mix(v, _DIRECTION, _DIRECTION, -numbers[_MEMORY + m], _TURNS + m)
        _scale(v, _DIRECTION, stride, _EASED)
        for m in range(stored - oldest):
            _mix(v, _DIRECTION, _DIRECTION, -stride * numbers[_MEMORY + m], _EASED_TURNS + m)
        for i in range(oldest, stored):
            m = i % _MEMORY
            factor = numbers[_MEMORY + m] - _dot(v, _TURNS + m, _DIRECTION) * numbers[m]
            _mix(v, _DIRECTION, _DIRECTION, factor, _MOVES + m)

        rise, gain = _dot(v, _GRADIENT, _DIRECTION), 0.0
        relative = _dot(v, _DIRECTION, _DIRECTION) / limit.streams
        length = min(1.0, 0.5 / math.sqrt(relative + 1e-300))
        while length * rise > _SUFFICIENT * small:
            _mix(v, _TRIAL, _POINT, length, _DIRECTION)
            gain = objective(model, pools, limit, temperature, v[_TRIAL], space, v[_NEW_GRADIENT])
            gain -= value
            if gain >= _SUFFICIENT * length * rise:
                break
            length *= max(0.1, length * rise / (2 * (length * rise - gain)))
        if not gain > 0:  # The last point tried is still in ``space``.
            objective(model, pools, limit, temperature, v[_POINT], space, v[_GRADIENT])
            break

        curvature = length * (rise - _dot(v, _NEW_GRADIENT, _DIRECTION))
        m, slope = stored % _MEMORY, _dot(v, _GRADIENT, _EASED)
        _mix(v, _MOVES + m, _TRIAL, -1.0, _POINT)
        _mix(v, _TURNS + m, _GRADIENT, -1.0, _NEW_GRADIENT)
        _scale(v, _DIRECTION, 1.0, _EASED)
        _ease(model.nulls, v, _EASED, _NEW_GRADIENT)
        _mix(v, _EASED_TURNS + m, _DIRECTION, -1.0, _EASED)
        turn = _dot(v, _TURNS + m, _EASED_TURNS + m)
        if curvature > 1e-6 * length * rise and turn > 0:
            numbers[m], stride, stored = 1 / curvature, curvature / turn, stored + 1
        else:  # The goal curves upwards here, so the remembered curvature only holds it back.
            stored, stride = 0, 2 * length * rise / slope
        _scale(v, _POINT, 1.0, _TRIAL)
        _scale(v, _GRADIENT, 1.0, _NEW_GRADIENT)
        value, steps = value + gain, steps + 1
        stalls = stalls + 1 if gain < small else 0
    return value, steps


@inner
def _ease(nulls: Reals, vectors: Reals, target: int, a: int) -> None:
    columns, rows, _, size = nulls.shape
    _scale(vectors, target, 1.0, a)
    for c in range(columns):
        first, second = c * size, (columns + c) * size
        for row in range(rows):
            real = imag = filled(vectors, 0)
            for k in range(0, size, WIDTH):
                u, v = load(nulls, (c, row, 0, k)), load(nulls, (c, row, 1, k))
                x, y = load(vectors, (a, first + k)), load(vectors, (a, second + k))
                real, imag = real + (u * x - v * y), imag + (u * y + v * x)
            p, q = total(real), total(imag)
            for k in range(0, size, WIDTH):
                u, v = load(nulls, (c, row, 0, k)), load(nulls, (c, row, 1, k))
                here, there = (target, first + k), (target, second + k)
                store(vectors, here, load(vectors, here) - (u * p + v * q))
                store(vectors, there, load(vectors, there) - (u * q - v * p))


@inlined
def _copy_flat(target: Reals, source: Reals) -> None:
    """An index past the end of the last axis goes on in the next row."""
    for i in range(0, target.size, WIDTH):
        store(target, (0, 0, i), load(source, (0, 0, i)))


@inlined
def _scale(vectors: Reals, target: int, factor: float, a: int) -> None:
    for i in range(0, vectors.shape[1], WIDTH):
        store(vectors, (target, i), factor * load(vectors, (a, i)))


@inlined
def _dot(vectors: Reals, a: int, b: int) -> float:
    products = filled(vectors, 0)
    for i in range(0, vectors.shape[1], WIDTH):
        products += load(vectors, (a, i)) * load(vectors, (b, i))
    return np.float64(total(products))


@inlined
def _mix(vectors: Reals, target: int, a: int, factor: float, b: int) -> None:
    """Row ``target`` becomes row ``a`` plus ``factor`` times row ``b``."""
    for i in range(0, vectors.shape[1], WIDTH):
        store(vectors, (target, i), load(vectors, (a, i)) + factor * load(vectors, (b, i)))
