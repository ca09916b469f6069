"""Each user's SINR at its outage target, and its gradient, estimated on draws of the errors.

This is what the search raises. It promises nothing: ``verification.py`` does that, on other draws.

A *score* is a user's effective SINR over its target in one draw. Let q(p) be the p-quantile of the
score, and p the outage target. The estimate is in nepers of amplitude, so 0 is just enough:

    sinr_nepers = log(mean of sqrt(score) over the draws from q(0.85 p) to q(1.15 p))

That *window* holds many draws where a sample quantile holds one, so its gradient is far less noisy.
For a rare outage the draws are weighted ones, from ``rare``.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from precoders._base.inputs import Complexes, Reals
from precoders._base.threads import in_threads
from precoders._kernels.draw_table import DrawTable
from precoders._methods.problem import Problem
from precoders._model import cost
from precoders._model.draws import Purpose, generator
from precoders._model.signals import Signals, by_value

from .counting import RISK, most_misses
from .rare import Plan, Sampler, joined, splitting_variance, weighted_quantiles

# Below this outage, weighted draws reach a given accuracy sooner than plain ones do.
_RARE = 0.002
# The window reaches this share of the outage to either side of it.
WINDOW = 0.15
# On few draws, verification in effect takes the quantile at a rarer outage than the target, down to
# this share of it. Discrete errors may put a step between the two.
_TAIL = 0.4
# Users within this many nepers of the lowest decide the result.
_BINDING = 0.05
# Shifted draws have failed if they are worth less than this share of their number in plain misses.
_LEAST_EFFICIENCY = 0.02
# Splitting is then not worth its time for a user this many nepers above the lowest.
_FAR_ABOVE = 5 * _BINDING
# Beside shifted draws, splitting gets these shares of its usual particles: with failing antennas,
_PARTICLES_FOR_FAILURES = 1 / 4
# and in a thorough estimate, to look for lesser causes of outage.
_PARTICLES_FOR_LESSER_CAUSES = 1 / 16
# Particles come in round numbers, since each level halves them.
_ROUND_PARTICLES = 16
# Sorting and averaging hold about so many numbers for each score.
_VALUES_PER_SCORE = 8


@dataclass(frozen=True)
class Quantiles:
    """Each user's SINR at its outage target under the beamformer ``w``. Arrays are ``[users]``.

    Attributes:
        sinr_nepers: ``log(quantile of the SINR / target) / 2``, so 0 is just enough.
        gradient: ``[users, antennas, columns]``: a small change dw changes a user's
            ``sinr_nepers`` by ``Re(sum(conj(gradient) * dw))``.
        outage_slope: d sinr_nepers / d log(outage).
        tail_slope: The same, on average down to a far rarer outage.
        outage_error: The relative standard error of the outage at that SINR.
        extrapolated_from: If the SINRs were not estimated at ``w``, the estimate they came from.
    """

    w: Complexes
    sinr_nepers: Reals
    gradient: Complexes
    outage_slope: Reals
    tail_slope: Reals
    outage_error: Reals
    extrapolated_from: "Quantiles | None" = None

    @cached_property
    def standard_error(self) -> Reals:
        """The standard error of ``sinr_nepers``."""
        return self.outage_slope * self.outage_error

    @cached_property
    def column_slopes(self) -> Reals:
        """``[users, columns]``: d sinr_nepers / d log(the norm of that column of w)."""
        return np.einsum("ukc,kc->uc", self.gradient, self.w.conj()).real

    @property
    def scale_slope(self) -> Reals:
        """d sinr_nepers / d log(the norm of w): 1, or less as interference takes over."""
        return np.maximum(self.column_slopes.sum(axis=1), 1e-6)


def typical(values: Reals, lead: Reals) -> float:
    """The root mean square of ``values`` among users with next to no ``lead`` over the worst."""
    binding = values[lead <= _BINDING]
    return math.sqrt(binding @ binding / len(binding))


class _QuantileWindow(NamedTuple):
    """Three probabilities around an outage target, or each user's score at them."""

    low: Reals
    high: Reals
    tail: Reals


class QuantileEstimator:
    """Estimates the quantiles of any number of beamformers on the same draws, to compare fairly.

    Args:
        effort: Scales the number of draws, as far as the size of the problem allows.
        thorough: For a rare outage, look for its lesser causes too.

    Attributes:
        problem: The given one, with fewer elements if it has many, and a soft minimum over its code
            blocks. With measured samples, its outage is the lower one that they can prove.
        effort: What the size of the problem did allow.
        is_rare: Whether any user needs weighted draws.
    """

    def __init__(self, problem: Problem, effort: float = 1.0, thorough: bool = False) -> None:
        self._thorough = thorough
        self._available = problem.draws.available(Purpose.TUNING)
        is_measured = self._available < math.inf
        if is_measured:
            problem = replace(problem, outage=_provable_outage(problem))
        can_weight = problem.flat and not is_measured
        self._rare = (problem.outage < _RARE) & ~problem.errors.exact & can_weight
        self.is_rare = bool(self._rare.any())
        self._plain_draws = cost.plain_draws(problem.outage, self._rare)
        elements = problem.elements.thinned(cost.estimator_elements(problem, effort))
        self.problem = replace(problem, elements=elements.softened())
        self.effort = cost.affordable_effort(self.problem, effort, self._plain_draws, self._rare)

    def __call__(self, w: Complexes) -> Quantiles:
        problem = self.problem
        signals = Signals.of(problem, w)
        quantiles = Quantiles(
            w=w,
            sinr_nepers=np.empty(problem.users),
            gradient=np.empty((problem.users, *w.shape), complex),
            outage_slope=np.empty(problem.users),
            tail_slope=np.empty(problem.users),
            outage_error=np.empty(problem.users),
        )
        users = signals.users
        is_crowd = problem.users > cost.MANY_USERS * problem.streams
        if is_crowd and self.effort > cost.LEAST_EFFORT:
            # A first look at everybody finds the few who may be the worst of their group.
            self._fill(quantiles, signals, users, cost.LEAST_EFFORT)
            doubt = np.minimum(3 * quantiles.outage_slope * quantiles.outage_error, 1)
            worst_at_most = problem.least_of_group(quantiles.sinr_nepers + doubt)[problem.group]
            users = users[quantiles.sinr_nepers - doubt <= worst_at_most + _BINDING / 3]
        self._fill(quantiles, signals, users, self.effort)
        return quantiles

    def _fill(self, whole: Quantiles, signals: Signals, users: np.ndarray, effort: float) -> None:
        """Estimate these ``users``, in batches that can share their draws."""
        outage = self.problem.outage
        is_exact = self.problem.errors.exact
        draws = effort * self._plain_draws[users].max()
        threads = cost.threads_for(len(users) * draws * cost.score_ns(self.problem, len(users)))
        if self.is_rare:
            # The users of a batch are compared with each other, so threads must not change it.
            batch_size = int(cost.VALUES_AT_ONCE / draws / signals.rank)
        else:
            fitting = int(cost.VALUES_AT_ONCE / _VALUES_PER_SCORE / draws)
            batch_size = min(math.ceil(len(users) / threads), fitting)

        def estimate(batch: np.ndarray) -> None:
            first = batch[0]
            some = signals[batch] if len(batch) < len(signals) else signals
            if self._rare[first]:
                part = self._by_weighting(some, outage[first], effort)
            elif is_exact[first]:
                part = self._by_counting(some, outage[first], draws=1)
            else:
                count = min(effort * self._plain_draws[first], self._available)
                part = self._by_counting(some, outage[first], int(count))
            _put(whole, batch, part)

        alike = by_value(outage, signals.errors.kind, is_exact, users=users, most=batch_size)
        if threads > 1:
            in_threads(estimate, list(alike))
        else:
            for batch in alike:
                estimate(batch)

    def _by_counting(self, signals: Signals, outage: float, draws: int) -> Quantiles:
        table = signals.table(self.problem.draws, Purpose.TUNING, slice(0, draws))
        scores = signals.scores(table)
        ranks = [min(int(each * draws), draws - 1) for each in _probabilities(outage)]
        highest = max(ranks)
        lowest_scores = np.sort(np.partition(scores, highest)[:, : highest + 1])
        window = _QuantileWindow(*lowest_scores[:, ranks].T.astype(float))
        binomial_error = np.full(len(signals), math.sqrt((1 - outage) / outage / draws))
        return _from_window(signals, table, scores, None, window, outage, binomial_error)

    def _by_weighting(self, signals: Signals, outage: float, effort: float) -> Quantiles:
        """By shifted draws, which are quick, and by splitting for the users whom those fail."""
        sampler = Sampler.of(signals, outage, self.problem.settings.seed)
        shifted, particles = cost.weighted_draws(effort)
        if signals.errors.failure:  # Each number of failures but 0 needs splitting anyway.
            plan = Plan(shifted, _round_up(particles * _PARTICLES_FOR_FAILURES))
            return self._by_plan(sampler, plan)
        beside = _round_up(particles * _PARTICLES_FOR_LESSER_CAUSES) if self._thorough else 0
        quantiles = self._by_plan(sampler, Plan(shifted, beside))

        has_failed = quantiles.outage_error**2 * shifted * _LEAST_EFFICIENCY > 1
        matters = quantiles.sinr_nepers < quantiles.sinr_nepers.min() + _FAR_ABOVE
        if self.problem.streams > 1:  # Each group has a worst user of its own.
            matters[:] = True
        again = np.flatnonzero(has_failed & matters)
        if len(again):
            _put(quantiles, again, self._by_plan(sampler[again], Plan(0, _round_up(particles))))
            quantiles.outage_error[again] = math.sqrt(splitting_variance(outage) / particles)
        return quantiles

    def _by_plan(self, sampler: Sampler, plan: Plan) -> Quantiles:
        outage = sampler.outage
        rng = generator(self.problem.settings.seed, Purpose.TUNING)
        samples = [sample for _, sample in sampler.samples(plan, 1, rng)]
        scores, weights = joined(samples)
        table = DrawTable.concatenate([sample.table() for sample in samples])
        window = _QuantileWindow(*weighted_quantiles(scores, weights, _probabilities(outage)))

        # The relative standard error of a sum of independent weights. With none, it is taken as 1.
        in_outage = np.where(scores <= window.high[:, None], weights, 0)
        error = np.linalg.norm(in_outage, axis=1) / np.maximum(in_outage.sum(axis=1), 1e-300)
        error[error == 0] = 1
        return _from_window(sampler.signals, table, scores, weights / outage, window, outage, error)


def _provable_outage(problem: Problem) -> Reals:
    """``[users]``: the outage at which measured samples, being few, will just pass verification."""
    samples = int(problem.draws.available(Purpose.VERIFICATION))
    risk = RISK / problem.users
    misses = np.array([most_misses(samples, outage, risk) for outage in problem.outage])
    # The bound is the next sample after those misses. Aim at the middle of the gap above it.
    return (misses + 1.5) / samples


def _probabilities(outage: float) -> list[float]:
    """Those of a ``_QuantileWindow``."""
    half_width = WINDOW * min(outage, 1 - outage)
    return [outage - half_width, outage + half_width, _TAIL * outage]


def _round_up(particles: float) -> int:
    return _ROUND_PARTICLES * math.ceil(particles / _ROUND_PARTICLES)


def _from_window(
    signals: Signals,
    table: DrawTable,
    scores: Reals,
    weights: Reals | None,
    window: _QuantileWindow,
    outage: float,
    outage_error: Reals,
) -> Quantiles:
    """From the draws, and each user's score at the window's three probabilities."""
    amplitude, gradient = signals.window_means(table, scores, weights, window.low, window.high)
    nepers = _QuantileWindow(*np.log(np.array(window) + 1e-30) / 2)
    log_outage = _QuantileWindow(*np.log(_probabilities(outage)))
    return Quantiles(
        w=signals.w,
        sinr_nepers=np.log(amplitude + 1e-15),
        gradient=gradient,
        outage_slope=(nepers.high - nepers.low) / (log_outage.high - log_outage.low),
        tail_slope=(nepers.high - nepers.tail) / (log_outage.high - log_outage.tail),
        outage_error=outage_error,
    )


def _put(whole: Quantiles, users: np.ndarray, part: Quantiles) -> None:
    """Write the estimates of some ``users`` into those of all."""
    whole.sinr_nepers[users] = part.sinr_nepers
    whole.gradient[users] = part.gradient
    whole.outage_slope[users] = part.outage_slope
    whole.tail_slope[users] = part.tail_slope
    whole.outage_error[users] = part.outage_error
