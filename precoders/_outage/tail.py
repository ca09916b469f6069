"""The quantile of each user's amplitude at its outage target, as a function of the beamformer.

The amplitude is the root of the SINR over its target, so 1 is just enough.
"""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._compiled.compute import in_threads, squared_norm, thread_count
from .._compiled.lanes import WIDTH, aligned, padded
from .._inputs import Complexes, Reals
from .._problem import Problem
from .kernels import keep_lowest, window_means
from .rare import Plan, Sampler, joined, splitting_variance, weighted_quantiles
from .signals import Signals, Stream, Table, by_value, generator

# Below this outage, weighted draws reach a given accuracy sooner than plain ones do.
_RARE = 0.002
# The quantile is a mean over the ranks within this share of its own, which makes it smooth.
_WINDOW = 0.15
# Plain draws at an effort of 1: at least so many, and enough for so many outages.
_DRAWS, _HITS = 12_288, 500
# However large the problem, in place of those.
_FEWEST_DRAWS, _FEWEST_HITS = 1024, 32
# A run of plain draws holds an outage with about this chance, and there are at least so many lanes
# of runs.
_RUN_SHARE, _FEWEST_RUNS = 0.4, 8
# Weighted draws at an effort of 1, and the least share of them that must count for a full draw.
_SHIFTED, _PARTICLES, _REMAINDER_PARTICLES, _LEAST_EFFICIENCY = 4096, 2048, 128, 0.02
_PARTICLES_PER_STRATUM = 512
# Where shifted draws fail, splitting takes over, unless a user is this far above the worst.
_FAR_ABOVE = 1.3
# One evaluation at an effort of 1 may take this long, in nanoseconds.
_MOST_NS = 4e8
# Among more users than this, a first look with a share of the draws finds those who matter:
# all within a margin of the worst, and within some standard errors of that margin.
_CROWD, _FIRST_LOOK, _NEAR, _NEAR_ERRORS = 48, 1 / 16, 0.015, 3
# Users within this share of the worst amplitude decide the power.
_BINDING = 0.05
# Tables of draws, one per phase deviation, that are kept even if the shared store is full.
_TABLES_KEPT = 4
_SCORES_AT_ONCE, _MULTIPLIERS_AT_ONCE, _THREADED_NS = 2**19, 2**22, 2e6


@dataclass(frozen=True)
class Tail:
    """What each user of a beamformer receives at its outage target.

    Attributes:
        amplitude: ``[users]``.
        slope: ``[users, antennas, streams]``: a step ``dw`` adds ``Re(sum(slope * dw))`` to it.
        elasticity: ``[users]``: d log(amplitude) / d log(outage).
        error: ``[users]``: the relative standard error of the outage at that amplitude.
    """

    w: Complexes
    amplitude: Reals
    slope: Complexes
    elasticity: Reals
    error: Reals

    @cached_property
    def worst(self) -> float:
        return float(self.amplitude.min())

    @cached_property
    def binding(self) -> np.ndarray:
        return self.amplitude <= self.worst + _BINDING * abs(self.worst)

    @cached_property
    def noise(self) -> float:
        """The relative standard error of the amplitudes that decide the power."""
        return root_mean_square((self.elasticity * self.error)[self.binding])

    @property
    def by_stream(self) -> Reals:
        """``[users, streams]``: d log(amplitude) / d log(the size of a stream's beamformer)."""
        return (self.slope * self.w).real.sum(axis=1) / np.maximum(self.amplitude, 1e-150)[:, None]


class Tuner:
    """Evaluates any number of beamformers on the same draws, so that they compare fairly.

    Args:
        effort: Scales the number of draws, as far as the size of the problem allows.
        thorough: For a rare outage, look for its lesser causes too.
    """

    def __init__(self, problem: Problem, effort: float = 1.0, thorough: bool = False) -> None:
        self.problem, self._thorough = problem, thorough
        signals = problem.signals(np.ones((problem.antennas, problem.streams), complex))
        self._sized_for = problem.outage
        self._tables: dict[tuple[int, float], tuple[Table, Reals]] = {}
        self._available = problem.draws.available(Stream.TUNING)
        self._rare = (problem.outage < _RARE) & (self._available == math.inf)
        self._exact = problem.errors.only_gaussian & (problem.errors.scale == 0)
        counted = np.maximum(_DRAWS, _HITS / problem.outage)
        shared = signals.nanoseconds(problem.users / problem.errors.scales)
        work = np.where(self._rare, _SHIFTED * signals.nanoseconds(1), counted * shared)
        most = _MULTIPLIERS_AT_ONCE / signals.rank / np.where(self._rare, _DRAWS, counted).max()
        self.effort = min(effort, _MOST_NS * effort**0.5 / work.sum(), most)

    @cached_property
    def is_rare(self) -> bool:
        return bool(self._rare.any())

    def at(self, outage: Reals) -> Self:
        """On the same draws, for other outage targets."""
        other = copy(self)
        other.problem = replace(self.problem, outage=outage)
        return other

    def error(self, tail: Tail) -> Reals:
        """``Tail.error`` on these draws, for a tail that may have come from others."""
        outage = self.problem.outage
        draws = np.array([self._draws(self.effort, each) for each in outage.tolist()])
        rare = np.full(len(outage), tail.error[tail.binding].max())
        return np.where(self._rare, rare, _counting_error(outage, draws)) * ~self._exact

    def tail(self, w: Complexes) -> Tail:
        signals, users = self.problem.signals(w), np.arange(self.problem.users)
        amplitude, elasticity, error = np.empty((3, len(users)))
        tail = Tail(w, amplitude, np.empty((len(users), *w.shape), complex), elasticity, error)
        if len(users) > _CROWD and not self._exact.all():
            self._fill(tail, signals, users, self.effort * _FIRST_LOOK)
            doubt = np.exp(np.minimum(_NEAR_ERRORS * tail.elasticity * tail.error, 1))
            users = users[tail.amplitude / doubt <= (1 + _NEAR) * np.min(tail.amplitude * doubt)]
        self._fill(tail, signals, users, self.effort)
        return tail

    def _fill(self, tail: Tail, signals: Signals, users: np.ndarray, effort: float) -> None:
        outage, draws = self.problem.outage, self._draws(effort, self._sized_for[users].min())
        work = len(users) * draws * signals.nanoseconds(len(users))
        threads = thread_count() if work > _THREADED_NS else 1
        most = min(-(-len(users) // threads), _SCORES_AT_ONCE // draws)
        # Users who are evaluated together are then compared, so threads must not matter.
        if self.is_rare:
            most = int(_MULTIPLIERS_AT_ONCE / _DRAWS / signals.rank / effort)

        parts = tail.amplitude, tail.slope, tail.elasticity, tail.error

        def evaluate(group: np.ndarray) -> None:
            first, some = group[0], signals[group] if len(group) < len(signals) else signals
            rare = self._rare[first] and not self._exact[first]
            if rare:
                found = self._weighted(some, outage[first], effort)
            else:
                count = WIDTH if self._exact[first] else self._draws(effort, self._sized_for[first])
                found = self._counted(some, outage[first], count)
            for whole, part in zip(parts, found, strict=True):
                whole[group] = part

        groups = [*by_value(outage, self._sized_for, signals.errors.scale, users=users, most=most)]
        in_threads(evaluate, groups) if threads > 1 else [*map(evaluate, groups)]

    def _draws(self, effort: float, outage: float) -> int:
        outage = min(max(outage, _RARE * (self._available == math.inf)), 1 - outage)
        wanted = max(effort * max(_DRAWS, _HITS / outage), _FEWEST_DRAWS, _FEWEST_HITS / outage)
        return int(min(padded(int(wanted)), self._available))

    def _counted(self, signals: Signals, outage: float, count: int) -> tuple[Any, ...]:
        draws, key = self.problem.draws, (count, signals.errors.scale[0])
        if (kept := self._tables.get(key)) is None:
            table = draws.table(signals, Stream.TUNING, slice(0, count))
            kept = table, draws.keep(key, table.by_draw)
            if len(self._tables) < _TABLES_KEPT:
                self._tables[key] = kept
        table, multipliers = kept
        scores, chosen = signals.scores(table), np.empty((0, 0), draws.dtype)
        # Ranking is the dear part, and the lowest of each few draws tell nearly as much as all.
        run = max(int(_RUN_SHARE / outage), 1) if count >= _FEWEST_DRAWS else 1
        run = min(run, count // (_FEWEST_RUNS * WIDTH)) or 1
        if run > 1:
            every, runs = scores, count // run // WIDTH * WIDTH
            scores, chosen = aligned((2, len(every), runs), draws.dtype)
            keep_lowest(every, run, scores, chosen)
        else:
            scores = np.ascontiguousarray(scores[:, :count])
        ranks = (int((1 - (1 - level) ** run) * scores.shape[1]) for level in _levels(outage))
        first, last = (min(rank, scores.shape[1] - 1) for rank in ranks)
        lowest = np.partition(scores, last)[:, : last + 1]
        window = np.array([np.partition(lowest, first)[:, first], lowest[:, last]], float)
        amplitude, slope = _means(signals, multipliers, scores, chosen, np.empty((0, 0)), window)
        return amplitude, slope, _elasticity(window, outage), _counting_error(outage, count)

    def _weighted(self, signals: Signals, outage: float, effort: float) -> tuple[Any, ...]:
        sampler = Sampler.of(signals, outage, self.problem.settings.seed)

        def size(count: int) -> int:
            return padded(int(max(count * effort, count / 8)))

        def by(plan: Plan, sampler: Sampler) -> list[Reals]:
            rng = generator(self.problem.settings.seed, Stream.TUNING)
            samples = [sample for _, sample in sampler.samples(plan, 1, rng)]
            scores, weights = joined(samples)
            multipliers = np.hstack([each.table().by_draw() for each in samples])
            window = weighted_quantiles(scores, weights, _levels(outage))
            shares = weights * (scores <= window[1, :, None])
            error = np.linalg.norm(shares, axis=1) / np.maximum(shares.sum(axis=1), 1e-300)
            found = _means(
                sampler.signals, multipliers, scores, np.empty((0, 0)), weights / outage, window
            )
            return [*found, _elasticity(window, outage), np.where(error > 0, error, 1)]

        shifted, particles = size(_SHIFTED), size(_PARTICLES)
        if signals.errors.failure:  # Each number of failures but 0 needs splitting anyway.
            return tuple(by(Plan(shifted, size(_PARTICLES_PER_STRATUM)), sampler))
        found = by(Plan(shifted, size(_REMAINDER_PARTICLES) * self._thorough), sampler)
        doubtful = found[3] ** 2 * shifted * _LEAST_EFFICIENCY > 1
        if len(poor := np.flatnonzero(doubtful & (found[0] < _FAR_ABOVE * found[0].min()))):
            for whole, part in zip(found, by(Plan(0, particles), sampler[poor]), strict=True):
                whole[poor] = part
            found[3][poor] = math.sqrt(splitting_variance(outage) / particles)
        return tuple(found)


def root_mean_square(values: Reals) -> float:
    return math.sqrt(squared_norm(values) / len(values))


def _counting_error(outage: Any, draws: Any) -> Any:
    return np.sqrt((1 + _RUN_SHARE / 2) * (1 - outage) / outage / draws)


def _levels(outage: float) -> list[float]:
    reach = _WINDOW * min(outage, 1 - outage)
    return [outage - reach, outage + reach]


def _elasticity(window: Reals, outage: float) -> Reals:
    low, high = _levels(outage)
    return np.log((window[1] + 1e-30) / (window[0] + 1e-30)).clip(0) / 2 / math.log(high / low)


def _means(
    signals: Signals, multipliers: Reals, scores: Reals, draws: Reals, weights: Reals, window: Reals
) -> tuple[Reals, Complexes]:
    terms = signals.parts(multipliers.dtype)
    amplitude, slope = np.empty(len(terms)), np.empty_like(terms)
    scratch = aligned((1 + terms.shape[1], terms.shape[3] + 1, 2, WIDTH), terms.dtype)
    space = np.empty(scores.shape[1] + 1, np.int32), scratch[:1], scratch[1:]
    window = window.astype(scores.dtype)
    sample = multipliers, scores, draws, weights
    window_means(terms, signals.own, *sample, window, amplitude, slope, *space)
    return amplitude, signals.slope(slope)
