"""The search over the states of phase shifters.

A *setting* gives each shifter the *code* of one of its states, and is shaped like w.

1. Round the continuous optima to the nearest states. A common phase is free, so each is first
   rotated at random, which gives many different settings.
2. From each, walk over neighbouring settings by tabu search on the surrogate (``_kernels/tabu``).
3. Compare the best settings that any walk visited on draws of the errors.
"""

import numpy as np

from precoders._base.inputs import Complexes, Reals
from precoders._base.threads import in_threads
from precoders._kernels.goal import WORST
from precoders._model import cost
from precoders._outage.quantiles import QuantileEstimator, Quantiles

from .goal import Goal
from .surrogate import Surrogate

# Temperatures of the soft minimum, per radian between neighbouring states. Walks take them in turn.
_TEMPERATURES = (0.025, 0.05, 0.1)
# A shifter that has moved is frozen for a random number of moves, up to this share of the shifters.
_LONGEST_TENURE = 0.3
# At most so many settings are compared on draws.
_FINALISTS = 24
# The surrogate may misjudge a setting by this many nepers,
_SURROGATE_ERROR = 0.05
# and by this many times the slope of the quantile against log(outage), which grows with the errors.
_OUTAGE_SLOPES = 3


def search_states(
    surrogate: Surrogate,
    estimator: QuantileEstimator,
    goal: Goal,
    best: Quantiles,
    optima: Complexes,
    states: Complexes,
    rng: np.random.Generator,
) -> tuple[Quantiles, np.ndarray, int]:
    """Find the setting at which the worst user's SINR is highest.

    Args:
        best: The quantiles at the best of the ``optima``.
        optima: ``[optima, antennas, columns]``: beamformers with free phases.
        states: ``[antennas, states]``: the complex gain of each shifter in each state.

    Returns:
        The quantiles at that setting, its codes, and the number of moves of all walks.
    """
    # A walk steps between states of neighbouring phase, at the amplitude of the optima.
    each_antenna = np.arange(len(states))[:, None]
    by_phase = np.argsort(np.angle(states), axis=1, kind="stable")
    states = states[each_antenna, by_phase] * abs(optima[0]).mean() / abs(states).mean()

    settings, levels = _walks(surrogate, goal, optima, states, rng)
    doubt = _SURROGATE_ERROR + _OUTAGE_SLOPES * np.median(best.outage_slope)
    finalists = _finalists(settings, levels, states, doubt)
    quantiles = [estimator(states[each_antenna, codes]) for codes in finalists]
    winner = np.argmax([each.sinr_nepers.min() for each in quantiles])
    return quantiles[winner], by_phase[each_antenna, finalists[winner]], levels.size


def _walks(
    surrogate: Surrogate, goal: Goal, optima: Complexes, states: Complexes, rng: np.random.Generator
) -> tuple[list[np.ndarray], Reals]:
    """Steps 1 and 2: each walk's settings, and their worst levels, ``[walks, moves]``."""
    problem = surrogate.problem
    shifters = optima[0].size
    walks, moves = cost.state_walks(shifters, surrogate.nanoseconds, problem.settings.effort)

    rotations = np.exp(2j * np.pi * rng.random((walks, 1, 1)))
    rotated = optima[np.arange(walks) % len(optima)] * rotations
    starts = (rotated[..., None] * states[:, None].conj()).real.argmax(axis=-1)

    longest_tenure = max(int(_LONGEST_TENURE * shifters), 2)
    tenures = rng.integers(1, longest_tenure + 1, (walks, moves))
    radians_apart = min(2 * np.pi / states.shape[1], 1)
    temperatures = np.resize(_TEMPERATURES, walks) * radians_apart
    worst_user = surrogate.pooled(Goal(problem, WORST, goal.served, goal.backoff))

    def walk(i: int) -> tuple[np.ndarray, Reals]:
        return surrogate.climber.walk(worst_user, states, starts[i], temperatures[i], tenures[i])

    found = in_threads(walk, range(walks))
    return [settings for settings, _ in found], np.array([levels for _, levels in found])


def _finalists(
    settings: list[np.ndarray], levels: Reals, states: Complexes, doubt: float
) -> list[np.ndarray]:
    """The best settings that differ by more than a common phase, within ``doubt`` of the best."""
    walks, moves = levels.shape
    each_antenna = np.arange(len(states))[:, None]
    # Every walk may have come upon every finalist.
    ranked = np.argsort(-levels.ravel(), kind="stable")[: _FINALISTS * walks]
    near_best = ranked[levels.ravel()[ranked] >= levels.max() - doubt]
    finalists: dict[bytes, np.ndarray] = {}
    for place in near_best.tolist():
        walk, move = divmod(place, moves)
        codes = settings[walk][move]
        w = states[each_antenna, codes]
        relative = w * np.exp(-1j * np.angle(w[0])) / abs(states).max()
        # Adding 0 turns -0 into 0, whose bytes differ.
        finalists.setdefault((relative.round(6) + 0j).tobytes(), codes)
        if len(finalists) == _FINALISTS:
            break
    return list(finalists.values())
