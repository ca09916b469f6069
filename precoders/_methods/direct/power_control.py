"""The groups' powers on draws, once the directions are fixed."""

from dataclasses import replace

import numpy as np

from precoders._base.inputs import Complexes, Reals
from precoders._methods.least_powers import least_powers
from precoders._methods.problem import Problem
from precoders._outage.quantiles import QuantileEstimator, Quantiles

# A power this far above the weakest user's own need counts as unlimited.
_AMPLE_POWER = 1e6
# Rounds of power control, and the change in any power that ends them.
_ROUNDS, _SETTLED = 10, 0.02
# The highest common SINR is bracketed this many times, among this many values.
_BRACKETS, _VALUES = 4, 24


def balanced(estimator: QuantileEstimator, held: Quantiles, backoff: Reals) -> Quantiles:
    """The least powers that bring each level to its ``backoff``, or else the best in the budget.

    At its quantile, a user's signal and interference are nearly linear in the groups' powers.
    """
    problem = estimator.problem
    own, bands = problem.weights > 0, problem.elements.bands
    for _ in range(_ROUNDS):
        by_stream = held.column_slopes.reshape(problem.users, bands, -1).sum(axis=1)
        leaks = np.where(own, 0, by_stream.clip(None, 0)) / by_stream[own].clip(1e-12)[:, None]
        disturbance = 1 / np.maximum(1 + leaks.sum(axis=1, keepdims=True), 1e-12)
        slopes = (
            np.where(own, np.exp(2 * (held.sinr_nepers - backoff))[:, None], leaks) * disturbance
        )
        powers = _powers(problem, held.w, slopes)
        w = held.w * np.tile(np.sqrt(powers), bands)
        if abs(powers - 1).max() < _SETTLED:
            return replace(held, w=w, sinr_nepers=held.sinr_nepers + by_stream @ np.log(powers) / 2)
        held = estimator(w)
    return held


def _powers(problem: Problem, w: Complexes, slopes: Reals) -> Reals:
    """Factors on the groups' powers."""
    budget, own = problem.budget or _AMPLE_POWER, problem.weights > 0

    def cost(powers: Reals) -> Reals:
        return problem.cost(w * np.tile(np.sqrt(powers), problem.elements.bands)[..., None, :])

    def affordable(targets: Reals) -> tuple[Reals, np.ndarray]:
        powers = least_powers(np.where(own, slopes / targets[:, None, None], slopes), problem.group)
        return powers, cost(powers) <= budget

    if problem.budget is None:
        powers, fits = affordable(np.ones(1))
        if fits[0]:
            return powers[0]
    best, low, high = np.ones(problem.streams), 1e-15, 1e15
    for _ in range(_BRACKETS):
        targets = np.geomspace(low, high, _VALUES)
        powers, fits = affordable(targets)
        if not (count := int(np.argmin(np.append(fits, False)))):
            break
        best, low, high = powers[count - 1], targets[count - 1], targets[min(count, _VALUES - 1)]
    return best * budget / cost(best)
