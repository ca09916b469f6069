"""The search over the settings of phase shifters with a few bits."""

import numpy as np

from .._compiled.compute import in_threads
from .._inputs import Complexes
from .._outage.tail import Tail, Tuner
from .climb_kernels import walk_grid
from .explore import typical_level
from .surrogate import Surrogate

# Walks at an effort of 1, and the moves of each per antenna.
_WALKS, _MOVES_PER_ANTENNA = 48, 12
# All walks together stay below this many moves x users x antennas, down to so few walks.
_MOVE_BUDGET, _FEWEST_WALKS = 2e8, 8
# Temperatures, as shares of a typical level per radian of the grid's step; walks take them in turn.
_TEMPERATURES = (0.05, 0.1, 0.2)
# An antenna that has moved is held for up to this share of the antennas' count in moves.
_TENURE = 0.3
# The surrogate's best settings that are compared on sampled quantiles, if within this of the best.
_FINALISTS, _NEAR = 24, 0.03


def search_grid(
    surrogate: Surrogate, optima: Complexes, tuner: Tuner, rng: np.random.Generator
) -> tuple[Tail, int]:
    """The best setting near or far from the continuous ``optima``, and the moves made.

    A common phase is free, so each walk rounds an optimum after turning it by a random angle.
    """
    problem = surrogate.problem
    levels, antennas = 2 ** (problem.settings.phase_bits or 0), problem.antennas
    step = 2 * np.pi / levels
    grid = np.exp(1j * step * np.arange(levels))
    grid = np.round(grid.real, 15) + 1j * np.round(grid.imag, 15)  # Exactly 1, 1j, -1 and -1j.
    phasors = np.array([grid.real, grid.imag], surrogate.model.kappa.dtype)
    moves = _MOVES_PER_ANTENNA * min(antennas, 64)
    walks = min(_WALKS, max(_MOVE_BUDGET / moves / problem.gains.size, _FEWEST_WALKS))
    walks = max(int(walks * problem.settings.effort), 1)

    codes, values = np.empty((walks, moves, antennas), np.int16), np.empty((walks, moves))
    phases = np.angle(optima[np.arange(walks) % len(optima), :, 0]) + step * rng.random((walks, 1))
    codes[:, 0] = np.round(phases / step) % levels
    tenures = rng.integers(1, max(int(_TENURE * antennas), 2) + 1, (walks, moves))
    temperatures = np.resize(_TEMPERATURES, walks) * typical_level(surrogate) * min(step, 1)

    def walk(i: int) -> None:
        model, space = surrogate.model, surrogate.space()
        walk_grid(model, temperatures[i], phasors, tenures[i], codes[i], values[i], space)

    in_threads(walk, range(walks))
    worst = np.exp(values.ravel()) if surrogate.logarithmic else values.ravel()
    order = np.argsort(-worst, kind="stable")[: _FINALISTS * walks]
    order = order[worst[order] >= worst.max() - (_NEAR + surrogate.spread) * abs(worst.max())]
    visited = codes.reshape(-1, antennas)[order]
    distinct = dict.fromkeys(map(tuple, ((visited - visited[:, :1]) % levels).tolist()))
    tails = [tuner.tail(grid[list(each)][:, None]) for each in [*distinct][:_FINALISTS]]
    return max(tails, key=lambda tail: tail.worst), walks * moves
