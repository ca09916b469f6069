"""The SINR that each user holds at its outage target, estimated on draws: what the search raises.

A level is the log of the root of that SINR over the user's target, so 0 is just enough.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from precoders._base.inputs import Complexes, Reals
from precoders._kernels.compute import in_threads
from precoders._kernels.lanes import WIDTH, aligned, padded
from precoders._kernels.outage_kernels import window_means
from precoders._methods.problem import Problem
from precoders._model import cost
from precoders._model.draws import Stream, generator
from precoders._model.signals import Signals, as_lanes, by_value

from .counting import RISK, most_misses
from .rare import Plan, Sampler, joined, splitting_variance, weighted_quantiles

# Below this outage, weighted draws reach a given accuracy sooner than plain ones do.
_RARE = 0.002
# The quantile is a mean over the ranks within this share of its own, which makes it smooth.
WINDOW = 0.15
# Few draws verify a rarer outage than the target, down to this share. A step may lie between.
_DEEP = 0.4
# Shifted draws fail where less than this share of them counts for a full draw.
_LEAST_EFFICIENCY = 0.02
# Users within this of the lowest level decide the result.
_BINDING = 0.05
_BLOCKS_AT_ONCE = 16


@dataclass(frozen=True)
class Quantiles:
    """Each user's SINR at its outage target under the beamformer ``w``. Arrays are ``[users]``.

    Attributes:
        sinr_nepers: ``log(quantile of the SINR / target) / 2``, so 0 is just enough.
        gradient: ``[users, 2, columns, antennas in whole lanes]``: of ``sinr_nepers`` in ``w``.
        outage_slope: d sinr_nepers / d log(outage).
        tail_slope: The same, on average down to a far rarer outage.
        outage_error: The relative standard error of the outage at that SINR.
        extrapolated_from: If the SINRs were not estimated at ``w``, the estimate they came from.
    """

    w: Complexes
    sinr_nepers: Reals
    gradient: Reals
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
        return np.einsum("upck,pck->uc", self.gradient, as_lanes(self.w, float))

    @property
    def scale_slope(self) -> Reals:
        """d sinr_nepers / d log(the norm of w): 1, or less as interference takes over."""
        return np.maximum(self.column_slopes.sum(axis=1), 1e-6)


def typical(values: Reals, lead: Reals) -> float:
    """The root mean square over the users whose ``lead`` over the worst is next to none."""
    binding = values[lead <= _BINDING]
    return math.sqrt(binding @ binding / len(binding))


class QuantileEstimator:
    """Evaluates any number of beamformers on the same draws, so that they compare fairly.

    Args:
        effort: Scales the number of draws, as far as the size of the problem allows.
        thorough: For a rare outage, look for its lesser causes too.
    """

    def __init__(self, problem: Problem, effort: float = 1.0, thorough: bool = False) -> None:
        self._thorough, self._available = thorough, problem.draws.available(Stream.TUNING)
        if self._available < math.inf:
            problem = replace(problem, outage=_provable(problem))
        self._rare = (problem.outage < _RARE) & (self._available == math.inf) & problem.flat
        self._rare &= ~problem.errors.exact
        self.is_rare = bool(self._rare.any())
        self._counted = cost.plain_draws(problem.outage, self._rare)
        elements = problem.elements.thinned(cost.estimator_elements(problem, effort))
        problem = replace(problem, elements=elements)
        self.effort = cost.affordable_effort(problem, effort, self._counted, self._rare)
        self.problem = problem

    def __call__(self, w: Complexes) -> Quantiles:
        problem, signals = self.problem, self.problem.signals(w)
        users, (level, elasticity, deep, error) = signals.users, np.empty((4, problem.users))
        slope = np.empty((len(users), *signals.parts.shape))
        held = Quantiles(w, level, slope, elasticity, deep, error)
        if len(users) > cost.MANY_USERS * problem.streams and self.effort > cost.LEAST_EFFORT:
            self._fill(held, signals, users, cost.LEAST_EFFORT)
            doubt = np.minimum(3 * elasticity * error, 1)
            bar = problem.least_of_group(level + doubt)[problem.group] + _BINDING / 3
            users = users[level - doubt <= bar]
        self._fill(held, signals, users, self.effort)
        return held

    def _fill(self, held: Quantiles, signals: Signals, users: np.ndarray, effort: float) -> None:
        outage, exact = self.problem.outage, self.problem.errors.exact
        draws = effort * self._counted[users].max()
        threads = cost.threads_for(len(users) * draws * cost.score_ns(self.problem, len(users)))
        most = min(-(-len(users) // threads), int(cost.VALUES_AT_ONCE / 8 / draws))
        # Users who are evaluated together are then compared, so threads must not matter.
        if self.is_rare:
            most = int(cost.VALUES_AT_ONCE / draws / signals.rank)

        def evaluate(group: np.ndarray) -> None:
            first, some = group[0], signals[group] if len(group) < len(signals) else signals
            if self._rare[first]:
                found = self._by_weighting(some, outage[first], effort)
            else:
                count = min(padded(int(effort * self._counted[first])), self._available)
                found = self._by_counting(
                    some, outage[first], WIDTH if exact[first] else int(count)
                )
            wholes = (
                held.sinr_nepers,
                held.gradient,
                held.outage_slope,
                held.tail_slope,
                held.outage_error,
            )
            for whole, part in zip(wholes, found, strict=True):
                whole[group] = part

        groups = [*by_value(outage, signals.errors.scale, exact, users=users, most=most)]
        in_threads(evaluate, groups) if threads > 1 else [*map(evaluate, groups)]

    def _by_counting(self, signals: Signals, outage: float, count: int) -> list[Any]:
        table = signals.table(self.problem.draws, Stream.TUNING, slice(0, count))
        scores = np.ascontiguousarray(signals.scores(table)[:, :count])
        ranks = [min(int(level * count), count - 1) for level in _window(outage)]
        lowest = np.partition(scores, ranks[1])[:, : ranks[1] + 1]
        window = np.ascontiguousarray(np.sort(lowest)[:, ranks].T, float)
        found = _means(signals, table, scores, np.empty((0, 0)), window, outage)
        return [*found, math.sqrt((1 - outage) / outage / count)]

    def _by_weighting(self, signals: Signals, outage: float, effort: float) -> list[Any]:
        sampler = Sampler.of(signals, outage, self.problem.settings.seed)

        def by(plan: Plan, sampler: Sampler) -> list[Reals]:
            rng = generator(self.problem.settings.seed, Stream.TUNING)
            samples = [sample for _, sample in sampler.samples(plan, 1, rng)]
            scores, weights = joined(samples)
            table = np.hstack([each.table() for each in samples])
            window = weighted_quantiles(scores, weights, _window(outage))
            shares = weights * (scores <= window[1, :, None])
            error = np.linalg.norm(shares, axis=1) / np.maximum(shares.sum(axis=1), 1e-300)
            scores, window = scores.astype(table.dtype), window.astype(table.dtype).astype(float)
            found = _means(sampler.signals, table, scores, weights / outage, window, outage)
            return [*found, np.where(error > 0, error, 1)]

        shifted, particles = cost.weighted_draws(effort)
        if signals.errors.failure:  # Each number of failures but 0 needs splitting anyway.
            return by(Plan(shifted, padded(particles // 4)), sampler)
        found = by(Plan(shifted, padded(particles // 16) * self._thorough), sampler)
        # Where shifted draws fail, splitting takes over, unless a user is far above the worst.
        doubtful = found[-1] ** 2 * shifted * _LEAST_EFFICIENCY > 1
        near = (found[0] < found[0].min() + 5 * _BINDING) | (self.problem.streams > 1)
        if len(poor := np.flatnonzero(doubtful & near)):
            for whole, part in zip(found, by(Plan(0, particles), sampler[poor]), strict=True):
                whole[poor] = part
            found[-1][poor] = math.sqrt(splitting_variance(outage) / particles)
        return found


def _provable(problem: Problem) -> Reals:
    """The outage at which measured samples, being few, will just pass verification."""
    count, risk = int(problem.draws.available(Stream.VERIFICATION)), RISK / problem.users
    return np.array([most_misses(count, each, risk) + 1.5 for each in problem.outage]) / count


def _window(outage: float) -> list[float]:
    half = WINDOW * min(outage, 1 - outage)
    return [outage - half, outage + half, _DEEP * outage]


def _means(
    signals: Signals, table: Reals, scores: Reals, weights: Reals, window: Reals, outage: float
) -> list[Reals]:
    """The levels, slopes and both elasticities."""
    link, w = signals.link, signals.parts
    amplitude, slope = np.empty(len(signals)), np.zeros((len(signals), *w.shape), w.dtype)
    draws = aligned((_BLOCKS_AT_ONCE, *table.shape[2:]), w.dtype)
    scratch = np.empty(scores.shape[1] + 1, np.int32), draws, np.empty(len(draws) * WIDTH, w.dtype)
    sample, room = (table, scores, weights, window), link.scratch(w.dtype, len(draws))
    window_means(link.packed, signals.users, w, *sample, amplitude, slope, *scratch, room)
    levels, outages = np.log(window + 1e-30) / 2, np.log(_window(outage))[:, None]
    elasticities = (levels[1] - levels[::2]) / (outages[1] - outages[::2])
    return [np.log(amplitude + 1e-15), slope, *elasticities]
