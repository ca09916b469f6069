"""The search over free weights: limited-memory BFGS with a preconditioner and backtracking.

A *climb* is one local maximisation of the function in ``objective.py``, which also defines the
temperature, the floors and their multiplier. SciPy's L-BFGS spends longer on one step than this
does on a whole climb. Each step is:

1. Turn the gradient g into a direction, by the two-loop recursion over the last few steps s and the
   falls y of the gradient along them. Its first guess at the inverse Hessian is ``stride * M``.
2. Shorten that direction until it gains enough (Armijo's condition).
3. Remember the new s and y, and set ``stride = s.y / y.My``.

The preconditioner is ``M = I - sum over b of b b^H`` for each column of w, where the vectors b
are called its *nulls*. M is linear, so it is applied once a step, and M y is kept beside y.
Vectors are real, in *blocks* of sixteen numbers, and ``vectors.py`` does their arithmetic.
"""

import math
from typing import NamedTuple

from .compiler import inlined, kernel, part
from .coordinates import from_beamformer, stream_power
from .lanes import maximum, minimum, pairs_times_j, total
from .levels import TrueLevels, fill_levels, match
from .objective import Objective, evaluate
from .vectors import assign, combine, dot
from .views import View, as_lanes, filled, flat, section

# The pairs (s, y) that are remembered.
MEMORY = 8

# A climb ends after this many small gains in a row,
_STALLS = 4
# or after this many steps.
_MOST_STEPS = 400
# Armijo's condition: the share of its first-order promise that a step must deliver.
_SUFFICIENT = 1e-4
# No step is longer than this share of each stream's norm.
_LONGEST_STEP = 0.5
# One backtrack keeps at least this share of a step.
_SHORTEST_BACKTRACK = 0.1
# A curvature s.y below this share of the step's promise is rounding.
_LEAST_CURVATURE = 1e-6


class LbfgsMemory(NamedTuple):
    """The vectors of one climb, each laid out like the coordinates. Only one thread may use it.

    Attributes:
        nulls: Complex ``[columns or 0, nulls, padded antennas]``.
        scaled_gradient, scaled_falls: M times ``gradient`` and ``falls``.
        steps, falls: ``[MEMORY, ...]``: s and y. Pair number i is in row ``i % MEMORY``.
        inverse_curvature, coefficient: ``[MEMORY]``: 1 / s.y, and scratch for the recursion.
    """

    nulls: View
    point: View
    gradient: View
    scaled_gradient: View
    direction: View
    trial: View
    trial_gradient: View
    steps: View
    falls: View
    scaled_falls: View
    inverse_curvature: View
    coefficient: View


@kernel
def anneal(
    objective: Objective,
    memory: LbfgsMemory,
    truth: TrueLevels,
    temperatures: View,
    tolerance: float,
    pull: float,
    beams: View,
    values: View,
    multipliers: View,
) -> int:
    """Climb from each of ``beams``, in place, at each positive temperature in its row.

    Returns the number of steps, and leaves the levels of the last beamformer in the model.

    Args:
        truth: If it has users, the model is first matched to it.
        tolerance: Steps that gain less than this share of the temperature end a climb.
        pull: The price of moving every stream by its own norm.
        values, multipliers: Get each climb's objective, and its floors' Lagrange multiplier.
    """
    w = objective.w
    weights = as_lanes(flat(w))
    streams = objective.coordinates.streams
    all_steps = 0
    for start in range(len(beams)):
        beam = as_lanes(flat(beams[start]))
        assign(weights, 1.0, beam)
        assign(as_lanes(flat(objective.anchor)), 1.0, beam)
        for column in range(len(w)):
            objective.pull[column] = pull / streams / (stream_power(w, column, streams) + 1e-29)
        if len(truth.gradient):
            match(objective.model, truth, w, objective.by_w)
        for stage in range(len(temperatures[start])):
            temperature = temperatures[start, stage]
            if temperature > 0:
                from_beamformer(objective.coordinates, w, memory.point)
                value, multiplier, steps = _climb(objective, memory, temperature, tolerance)
                values[start] = value
                multipliers[start] = multiplier
                all_steps += steps
        assign(beam, 1.0, weights)
    fill_levels(objective.model, w)
    return all_steps


@inlined
def _climb(
    objective: Objective, memory: LbfgsMemory, temperature: float, tolerance: float
) -> tuple[float, float, int]:
    """From ``memory.point``. Returns the objective, the multiplier and the number of steps."""
    gradient = memory.gradient
    direction = memory.direction
    value, multiplier = evaluate(objective, temperature, memory.point, gradient)
    _precondition(memory.nulls, gradient, memory.scaled_gradient)
    # The objective is smooth over about one temperature of level. Where floors bind, a neper of
    # level counts for their multiplier. The first step aims to gain about that much.
    smooth_gain = temperature * maximum(multiplier, 1.0)
    stride = smooth_gain / (dot(gradient, memory.scaled_gradient) + smooth_gain * smooth_gain)
    steps = 0
    pairs = 0
    stalls = 0
    while steps < _MOST_STEPS and stalls < _STALLS:
        small_gain = tolerance * temperature * maximum(multiplier, 1.0)
        _fill_direction(memory, pairs, stride)

        slope = dot(gradient, direction)
        relative_norm = math.sqrt(dot(direction, direction) / objective.coordinates.streams)
        length = minimum(_LONGEST_STEP / (relative_norm + 1e-150), 1.0)
        gain = 0.0
        while length * slope > _SUFFICIENT * small_gain:
            combine(memory.trial, memory.point, length, direction)
            tried, multiplier = evaluate(
                objective, temperature, memory.trial, memory.trial_gradient
            )
            gain = tried - value
            promise = length * slope
            if gain >= _SUFFICIENT * promise:
                break
            # Go back to the top of the parabola that fits the two ends and the first slope.
            length *= maximum(promise / (2 * (promise - gain)), _SHORTEST_BACKTRACK)
        if not gain > 0:
            # The objective still holds the beamformer of the failed trial.
            _, multiplier = evaluate(objective, temperature, memory.point, gradient)
            break

        pairs, stride = _move_to_trial(memory, pairs, length, slope)
        value += gain
        steps += 1
        stalls = stalls + 1 if gain < small_gain else 0
    return value, multiplier, steps


@part
def _fill_direction(memory: LbfgsMemory, pairs: int, stride: float) -> None:
    """Step 1: the two-loop recursion, over the last ``MEMORY`` of so many ``pairs``."""
    direction = memory.direction
    coefficient = memory.coefficient
    kept = minimum(pairs, MEMORY)
    assign(direction, 1.0, memory.gradient)
    for age in range(kept):
        i = (pairs - 1 - age) % MEMORY
        coefficient[i] = dot(memory.steps[i], direction) * memory.inverse_curvature[i]
        combine(direction, direction, -coefficient[i], memory.falls[i])
    # The same combination of M g and M y gives M times the result.
    assign(direction, stride, memory.scaled_gradient)
    for i in range(kept):
        combine(direction, direction, -stride * coefficient[i], memory.scaled_falls[i])
    for pair in range(pairs - kept, pairs):
        i = pair % MEMORY
        excess = dot(memory.falls[i], direction) * memory.inverse_curvature[i]
        combine(direction, direction, coefficient[i] - excess, memory.steps[i])


@part
def _move_to_trial(
    memory: LbfgsMemory, pairs: int, length: float, slope: float
) -> tuple[int, float]:
    """Step 3, after ``length`` times a direction of that ``slope``. Returns pairs and stride."""
    i = pairs % MEMORY
    promise = length * slope
    curvature = promise - length * dot(memory.trial_gradient, memory.direction)
    steepest_slope = dot(memory.gradient, memory.scaled_gradient)
    combine(memory.steps[i], memory.trial, -1.0, memory.point)
    combine(memory.falls[i], memory.gradient, -1.0, memory.trial_gradient)
    assign(memory.point, 1.0, memory.trial)
    assign(memory.gradient, 1.0, memory.trial_gradient)

    scaled_fall = memory.scaled_falls[i]
    assign(scaled_fall, 1.0, memory.scaled_gradient)
    _precondition(memory.nulls, memory.gradient, memory.scaled_gradient)
    combine(scaled_fall, scaled_fall, -1.0, memory.scaled_gradient)
    squared_fall = dot(memory.falls[i], scaled_fall)
    if curvature > _LEAST_CURVATURE * promise and squared_fall > 0:
        memory.inverse_curvature[i] = 1 / curvature
        return pairs + 1, curvature / squared_fall
    # The objective curves upwards here, so the remembered pairs only hold the climb back. Start
    # afresh, with a step that promises twice as much as the last.
    return 0, 2 * promise / steepest_slope


@part
def _precondition(nulls: View, vector: View, result: View) -> None:
    """``result = M vector``."""
    assign(result, 1.0, vector)
    columns, count, blocks = as_lanes(nulls).shape
    for column in range(columns):
        source = section(vector, column * blocks, blocks)
        target = section(result, column * blocks, blocks)
        for i in range(count):
            # As real vectors, b and j b are orthogonal, and b b^H is the sum of their projections.
            b = as_lanes(nulls)[column, i]
            real = filled(vector, 0)
            imag = filled(vector, 0)
            for block in range(blocks):
                real += b[block] * source[block]
                imag += pairs_times_j(b[block]) * source[block]
            along_b = total(real)
            along_j_b = total(imag)
            for block in range(blocks):
                target[block] -= along_b * b[block] + along_j_b * pairs_times_j(b[block])
