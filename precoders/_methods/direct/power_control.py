"""Power control: the best power for each stream, when the directions of the beams are fixed.

Multiply the power of each stream g by ``p[g]``. Near its quantile, the SINR of a user u who wants
stream k then follows the textbook form

    sinr[u](p) = sinr[u](1) * p[k] / (noise[u] + sum over g of leak[u, g] * p[g])

``noise`` and ``leak`` are the shares of the user's noise plus interference, and add up to 1. They
are read off the gradient of the sampled quantile, so nothing here depends on how an SINR is
computed. The powers are optimised on this form, and the form is fitted again until they settle.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from precoders._base.inputs import Complexes, Reals
from precoders._methods.least_powers import least_powers
from precoders._methods.problem import Problem
from precoders._outage.quantiles import QuantileEstimator, Quantiles

from .candidate import as_estimated
from .goal import Goal

# A power this far above what the weakest user needs alone counts as unlimited.
AMPLE_POWER = 1e6
_MOST_FITS = 10
# The powers have settled when none changes by more than this share.
_SETTLED = 0.02
# The highest common SINR lies within this factor of the present one. Each pass tries so many
# values, and the next pass looks between the two around the highest.
_SINR_RANGE = 1e15
_SINRS_PER_PASS = 24
_PASSES = 4
# For the rates, one fit may move a stream's amplitude by this many nepers (60 dB).
_LONGEST_MOVE = 7.0
# Keeps a share that rounding has wiped out from dividing by zero.
_LEAST_SHARE = 1e-12


def with_best_powers(goal: Goal, estimator: QuantileEstimator, quantiles: Quantiles) -> Quantiles:
    """The same directions, with the powers that are best for ``goal``.

    If no powers reach the targets, these give the highest common SINR at ``AMPLE_POWER``.
    """
    quantiles = as_estimated(quantiles)
    for _ in range(_MOST_FITS):
        model = PowerModel.fitted(goal, quantiles)
        powers = _for_rates(model) if goal.rates else _for_common_sinr(model)
        w = scale_streams(goal.problem, quantiles.w, powers)
        if abs(powers - 1).max() < _SETTLED:
            sinr_nepers = model.sinr_nepers(powers)
            return replace(quantiles, w=w, sinr_nepers=sinr_nepers, extrapolated_from=quantiles)
        quantiles = estimator(w)
    return quantiles


def scale_streams(problem: Problem, w: Complexes, powers: Reals) -> Complexes:
    """``w`` with the power of each stream multiplied by ``powers``, ``[..., streams]``."""
    return w * np.tile(np.sqrt(powers), problem.elements.bands)[..., None, :]


def power_factor(sinr: Reals, scale_slope: Reals) -> Reals:
    """The factor on all powers that brings each ``sinr`` to 1; infinite where none does.

    With a common factor p, the form above is ``sinr * p / (noise + (1 - noise) * p)``. The noise's
    share is ``scale_slope``, the derivative of the SINR's logarithm in that of p.
    """
    room = sinr - 1 + scale_slope
    return np.divide(scale_slope, room, out=np.full(np.shape(room), np.inf), where=room > 0)


@dataclass(frozen=True)
class PowerModel:
    """The form above, fitted at ``quantiles``. ``leak`` is ``[users, streams]``."""

    goal: Goal
    quantiles: Quantiles
    noise: Reals
    leak: Reals

    @classmethod
    def fitted(cls, goal: Goal, quantiles: Quantiles) -> Self:
        problem = goal.problem
        is_own = _is_own_stream(problem)
        slopes = quantiles.column_slopes.reshape(problem.users, -1, problem.streams).sum(axis=1)
        own_slope = np.maximum(slopes[is_own], _LEAST_SHARE)
        leak = np.where(is_own, 0, np.maximum(-slopes, 0)) / own_slope[:, None]
        return cls(goal, quantiles, np.maximum(1 - leak.sum(axis=1), _LEAST_SHARE), leak)

    def sinr_nepers(self, powers: Reals) -> Reals:
        gain = powers[self.goal.problem.group] / (self.noise + self.leak @ powers)
        return self.quantiles.sinr_nepers + np.log(gain) / 2

    def jacobian(self, powers: Reals) -> Reals:
        """``[users, streams]``: d sinr_nepers / d log(the amplitude of that stream)."""
        leak_shares = self.leak * powers / (self.noise + self.leak @ powers)[:, None]
        return _is_own_stream(self.goal.problem) - leak_shares

    def cost(self, powers: Reals) -> Reals:
        problem = self.goal.problem
        return problem.cost(scale_streams(problem, self.quantiles.w, powers))

    def loads(self) -> Reals:
        """``[limits, streams]``: the power of each stream on each run of antennas with a limit."""
        problem = self.goal.problem
        power = abs(self.quantiles.w) ** 2
        by_stream = power.reshape(problem.antennas, -1, problem.streams).sum(axis=1)
        return np.add.reduceat(by_stream, problem.edges[:-1])


def group_prices(goal: Goal, quantiles: Quantiles) -> Reals:
    """``[streams]``: the common SINR that is lost when one group asks for a neper more.

    These are the Lagrange multipliers of the groups' worst users, at balanced powers. They add up
    to 1, and solve ``prices @ jacobian = constant * d cost / d log(amplitudes)``.
    """
    model = PowerModel.fitted(goal, as_estimated(quantiles))
    served = np.flatnonzero(goal.served)
    net = quantiles.sinr_nepers - goal.backoff
    users = np.where(_is_own_stream(goal.problem), net[:, None], np.inf).argmin(axis=0)[served]
    jacobian = model.jacobian(np.ones(len(goal.served)))[np.ix_(users, served)]
    loads = model.loads()
    tightest = loads[loads.sum(axis=1).argmax()]
    prices = np.zeros(len(goal.served))
    prices[served] = abs(np.linalg.lstsq(jacobian.T, tightest[served], rcond=0)[0])
    return prices / prices.sum()


def _for_common_sinr(model: PowerModel) -> Reals:
    """The least powers that reach the targets, or else the highest common SINR in the budget."""
    problem = model.goal.problem
    if problem.budget is None:
        (powers,) = _least_powers_for(model, np.ones(1))
        if model.cost(powers) <= AMPLE_POWER:
            return powers
    budget = problem.budget or AMPLE_POWER
    best = np.ones(problem.streams)
    reached = 1 / _SINR_RANGE
    missed = _SINR_RANGE
    for _ in range(_PASSES):
        sinrs = np.geomspace(reached, missed, _SINRS_PER_PASS)
        powers = _least_powers_for(model, sinrs)
        affordable = np.logical_and.accumulate(model.cost(powers) <= budget).sum()
        if affordable == 0:
            break
        best = powers[affordable - 1]
        reached = sinrs[affordable - 1]
        missed = sinrs[min(affordable, _SINRS_PER_PASS - 1)]
    return np.where(model.goal.served, best * budget / model.cost(best), 1)


def _least_powers_for(model: PowerModel, sinrs: Reals) -> Reals:
    """``[sinrs, streams]``: the least powers that give every user that SINR; NaN if none do.

    User u reaches ``sinr`` if ``(sinr[u](1) / sinr * p[k] - leak[u] @ p) / noise[u] >= 1``.
    """
    goal = model.goal
    problem = goal.problem
    present = np.exp(2 * (model.quantiles.sinr_nepers - goal.backoff))
    own = present[:, None] / sinrs[:, None, None]
    slopes = np.where(_is_own_stream(problem), own, -model.leak) / model.noise[:, None]

    users = goal.served[problem.group]
    place_among_served = np.cumsum(goal.served) - 1
    powers = np.ones((len(sinrs), problem.streams))
    powers[:, goal.served] = least_powers(
        slopes[:, users][..., goal.served], place_among_served[problem.group[users]]
    )
    return powers


def _for_rates(model: PowerModel) -> Reals:
    """A local optimum of the rates, by sequential quadratic programming.

    The variables are each stream's log amplitude x and each group's SINR t, in nepers. The program
    maximises the goal's mean rate at t, where t is at least the floors and at most the SINR that x
    gives each member, and x keeps within every limit on the power.
    """
    from scipy.optimize import Bounds, minimize  # It is slow to import, and seldom needed.

    goal = model.goal
    problem = goal.problem
    streams = problem.streams
    users = goal.served[problem.group]
    budget = problem.budget
    assert budget is not None
    loads = model.loads() / budget

    def objective(variables: Reals) -> float:
        return -goal.mean_rate_sinr(variables[streams:])

    def slack(variables: Reals) -> Reals:
        powers = np.exp(2 * variables[:streams])
        above_group = model.sinr_nepers(powers) - goal.backoff - variables[streams:][problem.group]
        return np.concatenate([above_group[users], 1 - loads @ powers])

    def slack_jacobian(variables: Reals) -> Reals:
        powers = np.exp(2 * variables[:streams])
        of_users = np.hstack([model.jacobian(powers), np.where(_is_own_stream(problem), -1, 0)])
        of_limits = np.hstack([-2 * loads * powers, np.zeros_like(loads)])
        return np.vstack([of_users[users], of_limits])

    present = goal.pooled(model.quantiles.sinr_nepers)
    longest = np.where(goal.served, _LONGEST_MOVE, 0)
    lowest = np.maximum(goal.floors, present - 2 * longest)
    highest = np.maximum(goal.floors, present + 2 * longest)
    found = minimize(
        objective,
        np.concatenate([np.zeros(streams), np.maximum(present, lowest)]),
        method="SLSQP",
        bounds=Bounds(np.concatenate([-longest, lowest]), np.concatenate([longest, highest])),
        constraints={"type": "ineq", "fun": slack, "jac": slack_jacobian},
    )
    # Floors that cannot be met leave the powers anywhere, and verification then refuses them.
    powers = np.exp(2 * found.x[:streams])
    return np.where(goal.served, powers * budget / model.cost(powers), 1)


def _is_own_stream(problem: Problem) -> np.ndarray:
    """``[users, streams]``: whether the user wants that stream."""
    return problem.group[:, None] == np.arange(problem.streams)
