"""The search over the states of phase shifters."""

import numpy as np

from precoders._base.inputs import Complexes
from precoders._kernels.climb_kernels import walk_states
from precoders._kernels.compute import as_parts, in_threads
from precoders._kernels.goal_kernels import WORST
from precoders._model import cost
from precoders._outage.quantiles import QuantileEstimator, Quantiles

from .goal import Goal
from .surrogate import Surrogate

# Temperatures, per radian between neighbouring states; walks take them in turn.
_TEMPERATURES = (0.025, 0.05, 0.1)
# A shifter that has moved is held for up to this share of their count in moves.
_TENURE = 0.3
# The surrogate's best settings that are compared on draws, if within this of its best.
_FINALISTS, _NEAR = 24, 0.05


def search_states(
    surrogate: Surrogate,
    estimator: QuantileEstimator,
    goal: Goal,
    best: Quantiles,
    optima: Complexes,
    states: Complexes,
    rng: np.random.Generator,
) -> tuple[Quantiles, np.ndarray, int]:
    """The best setting of ``states``, ``[antennas, states]``; its codes, shaped like w; the moves.

    A common phase is free, so each walk rounds one of the continuous ``optima`` after a random
    rotation. ``best`` holds the quantiles at the best of those.
    """
    problem = surrogate.problem
    antennas, shifters, rows = (
        problem.antennas,
        optima[0].size,
        np.arange(problem.antennas)[:, None],
    )
    order = np.argsort(np.angle(states), axis=1, kind="stable")
    states = states[rows, order] * abs(optima[0]).mean() / abs(states).mean()
    walks, moves = cost.state_walks(shifters, surrogate.nanoseconds, problem.settings.effort)

    codes, values = np.empty((walks, moves, shifters), np.int16), np.empty((walks, moves))
    turned = optima[np.arange(walks) % len(optima)] * np.exp(2j * np.pi * rng.random((walks, 1, 1)))
    nearest = (turned[..., None] * states[:, None].conj()).real.argmax(axis=3)
    codes[:, 0] = nearest.mT.reshape(walks, -1)
    tenures = rng.integers(1, max(int(_TENURE * shifters), 2) + 1, (walks, moves))
    temperatures = np.resize(_TEMPERATURES, walks) * min(2 * np.pi / states.shape[1], 1)
    dtype = surrogate.model.weight.dtype
    pools = Goal(problem, WORST, goal.served, goal.backoff).pools(dtype)
    parts = np.ascontiguousarray(as_parts(states).transpose(2, 0, 1), dtype)

    def walk(i: int) -> None:
        model, space = surrogate.own(surrogate.model), surrogate.space()
        walk_states(model, pools, temperatures[i], parts, tenures[i], codes[i], values[i], space)

    in_threads(walk, range(walks))
    ranked = np.argsort(-values.ravel(), kind="stable")[: _FINALISTS * walks]
    spread = 3 * np.median(best.outage_slope)
    ranked = ranked[values.ravel()[ranked] >= values.max() - _NEAR - spread]
    finalists: dict[bytes, np.ndarray] = {}
    for code in codes.reshape(-1, problem.columns, antennas)[ranked].mT:
        w = states[rows, code]
        # Settings that differ by a common phase are one.
        relative = w * np.exp(-1j * np.angle(w[0])) / abs(states).max()
        finalists.setdefault((relative.round(6) + (0.0 + 0.0j)).tobytes(), code)
        if len(finalists) == _FINALISTS:
            break
    judged = [(estimator(states[rows, code]), code) for code in finalists.values()]
    held, code = max(judged, key=lambda each: each[0].sinr_nepers.min())
    return held, order[rows, code], walks * moves
