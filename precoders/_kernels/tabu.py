"""The search over the states of phase shifters: tabu search.

A *setting* gives each shifter the *code* of one of its states, which are in the order of their
phases. A *move* takes one shifter to the state before or after its own. The walk raises the
goal of ``objective.py``: a soft minimum of the users' modelled SINRs, or *levels*. Each step is:

1. Rank the moves by what the goal's gradient promises for them.
2. Evaluate the goal after each of the best few.
3. Make the best of those, even if it loses. That shifter is then frozen (tabu) for some steps, so
   that the walk leaves a local optimum and does not fall straight back.
"""

from typing import NamedTuple

import numpy as np

from .compiler import inlined, kernel, part
from .goal import goal_value
from .lanes import real_product
from .levels import fill_gradient, fill_levels
from .objective import Objective
from .views import View, flat

# So many moves are evaluated in each step.
_CANDIDATES = 12

_BACK = 0
_FORWARD = 1
DIRECTIONS = 2


class TabuMemory(NamedTuple):
    """Scratch for one walk.

    Attributes:
        promise: ``[columns, antennas, DIRECTIONS]``: each move's gain to first order.
        frozen_until: ``[columns, antennas]``: the first step at which each shifter may move again.
    """

    promise: View
    frozen_until: View


@kernel
def walk(
    objective: Objective,
    memory: TabuMemory,
    temperature: float,
    states: View,
    tenures: View,
    codes: View,
    worst_levels: View,
) -> None:
    """Walk from ``codes[0]``, and fill in each setting that is visited and its worst level.

    Args:
        states: Complex ``[antennas, states]``.
        tenures: ``[steps]``: for how many steps the shifter that each one moves is frozen.
        codes: ``[steps, columns, antennas]``.
    """
    steps, columns, antennas = codes.shape
    w = objective.w
    for column in range(columns):
        for k in range(antennas):
            w[column, k] = states[k, codes[0, column, k]]
    for step in range(steps):
        setting = codes[step]
        _goal_at_w(objective, temperature)
        worst_levels[step] = objective.totals.worst[0]
        if step + 1 == steps:
            break
        fill_gradient(objective.model, w, objective.by_w)
        _fill_promises(objective, memory, states, setting, step)
        column, k, code = _best_move(objective, memory.promise, temperature, states, setting)

        for i in range(columns * antennas):
            flat(codes[step + 1])[i] = flat(setting)[i]
        codes[step + 1, column, k] = code
        w[column, k] = states[k, code]
        memory.frozen_until[column, k] = step + 1 + tenures[step]


@part
def _goal_at_w(objective: Objective, temperature: float) -> float:
    model = objective.model
    fill_levels(model, objective.w)
    value, _ = goal_value(objective.goal, temperature, model.level, objective.totals, model.share)
    return value


@inlined
def _neighbour(code: int, direction: int, count: int) -> int:
    """The code before or after this one, among ``count`` around a circle."""
    if direction == _BACK:
        return code - 1 if code > 0 else count - 1
    return code + 1 if code + 1 < count else 0


@part
def _fill_promises(
    objective: Objective, memory: TabuMemory, states: View, setting: View, step: int
) -> None:
    """Step 1. A move that is not allowed promises ``-inf``."""
    columns, antennas = setting.shape
    _, count = states.shape
    for column in range(columns):
        for k in range(antennas):
            promise = memory.promise[column, k]
            for direction in range(DIRECTIONS):
                code = _neighbour(setting[column, k], direction, count)
                change = states[k, code] - objective.w[column, k]
                promise[direction] = real_product(objective.by_w[column, k], change)
                if memory.frozen_until[column, k] > step:
                    promise[direction] = -np.inf
            if count == 2:  # Both directions lead to the same state.
                promise[_FORWARD] = -np.inf


@part
def _best_move(
    objective: Objective, promise: View, temperature: float, states: View, setting: View
) -> tuple[int, int, int]:
    """Step 2. Returns the shifter's column and antenna, and its new code."""
    antennas, count = states.shape
    promises = flat(promise)
    best_value = -np.inf
    # If every shifter is frozen, the first stays as it is.
    best_column = 0
    best_antenna = 0
    best_code = setting[0, 0]
    for _ in range(_CANDIDATES):
        move = _place_of_highest(promises)
        if promises[move] == -np.inf:
            break
        promises[move] = -np.inf
        shifter = move // DIRECTIONS
        column = shifter // antennas
        k = shifter % antennas
        code = _neighbour(setting[column, k], move % DIRECTIONS, count)
        objective.w[column, k] = states[k, code]
        value = _goal_at_w(objective, temperature)
        objective.w[column, k] = states[k, setting[column, k]]
        if value > best_value:
            best_value = value
            best_column = column
            best_antenna = k
            best_code = code
    return best_column, best_antenna, best_code


@inlined
def _place_of_highest(values: View) -> int:
    place = 0
    highest = values[0]
    for i in range(1, len(values)):
        if values[i] > highest:
            place = i
            highest = values[i]
    return place
