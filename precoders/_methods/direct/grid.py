"""The search over the states of phase shifters."""

import numpy as np

from precoders._base.inputs import Complexes
from precoders._kernels.climb_kernels import walk_states
from precoders._kernels.compute import as_parts, in_threads
from precoders._kernels.goal_kernels import WORST
from precoders._outage.quantiles import Quantiles

from .goal import Goal
from .refine import Refinement

# Walks at an effort of 1, and the moves of each per shifter.
_WALKS, _MOVES_PER_SHIFTER = 48, 12
# All walks together stay below this many moves x nanoseconds of an evaluation, down to so few.
_MOST_NS, _FEWEST_WALKS = 2e8, 8
# Temperatures, per radian between neighbouring states; walks take them in turn.
_TEMPERATURES = (0.025, 0.05, 0.1)
# A shifter that has moved is held for up to this share of their count in moves.
_TENURE = 0.3
# The surrogate's best settings that are compared on draws, if within this of its best.
_FINALISTS, _NEAR = 24, 0.05


def search_states(
    search: Refinement, optima: Complexes, states: Complexes, rng: np.random.Generator
) -> tuple[Quantiles, np.ndarray]:
    """The best setting of ``states``, ``[antennas, states]``, and its codes, shaped like w.

    A common phase is free, so each walk rounds a continuous optimum after a random turn.
    """
    surrogate, problem = search.surrogate, search.surrogate.problem
    antennas, shifters, rows = (
        problem.antennas,
        optima[0].size,
        np.arange(problem.antennas)[:, None],
    )
    order = np.argsort(np.angle(states), axis=1, kind="stable")
    states = states[rows, order] * abs(optima[0]).mean() / abs(states).mean()
    moves = _MOVES_PER_SHIFTER * min(shifters, 64)
    walks = min(_WALKS, max(_MOST_NS / moves / surrogate.nanoseconds, _FEWEST_WALKS))
    walks = max(int(walks * problem.settings.effort), 1)

    codes, values = np.empty((walks, moves, shifters), np.int16), np.empty((walks, moves))
    turned = optima[np.arange(walks) % len(optima)] * np.exp(2j * np.pi * rng.random((walks, 1, 1)))
    nearest = (turned[..., None] * states[:, None].conj()).real.argmax(axis=3)
    codes[:, 0] = nearest.mT.reshape(walks, -1)
    tenures = rng.integers(1, max(int(_TENURE * shifters), 2) + 1, (walks, moves))
    temperatures = np.resize(_TEMPERATURES, walks) * min(2 * np.pi / states.shape[1], 1)
    dtype = surrogate.model.weight.dtype
    pools = Goal(problem, WORST, search.goal.served, search.goal.handicap).pools(dtype)
    parts = np.ascontiguousarray(as_parts(states).transpose(2, 0, 1), dtype)

    def walk(i: int) -> None:
        model, space = surrogate.own(surrogate.model), surrogate.space()
        walk_states(model, pools, temperatures[i], parts, tenures[i], codes[i], values[i], space)

    in_threads(walk, range(walks))
    search.iterations += walks * moves
    ranked = np.argsort(-values.ravel(), kind="stable")[: _FINALISTS * walks]
    spread = 3 * np.median(search.held.elasticity)
    ranked = ranked[values.ravel()[ranked] >= values.max() - _NEAR - spread]
    finalists: dict[bytes, np.ndarray] = {}
    for code in codes.reshape(-1, problem.columns, antennas)[ranked].mT:
        w = states[rows, code]
        # Settings that differ by a common phase are one.
        relative = w * np.exp(-1j * np.angle(w[0])) / abs(states).max()
        finalists.setdefault((relative.round(6) + (0.0 + 0.0j)).tobytes(), code)
        if len(finalists) == _FINALISTS:
            break
    judged = [(search.estimator(states[rows, code]), code) for code in finalists.values()]
    held, code = max(judged, key=lambda each: each[0].level.min())
    return held, order[rows, code]
