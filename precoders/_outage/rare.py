"""Weighted draws that reach a rare outage.

With small errors, most outages lie in one direction of the standard normal deviates. Importance
sampling covers the half-space out there, with draws whose mean is shifted into it. Multilevel
splitting, which assumes nothing but costs more, covers all the rest. The sum is unbiased whatever
the direction, and a pilot run shares out the work. Failed antennas are taken by their number.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from precoders._base.inputs import Reals
from precoders._kernels.compute import in_threads, pieces
from precoders._kernels.lanes import padded
from precoders._kernels.outage_kernels import accept, propose, weigh_into
from precoders._model.draws import Stream, generator, multiply, standard_normal
from precoders._model.signals import Signals

RUNS = 32
PILOT_PARTICLES = 256

# Markov steps per level, and the share of them that the step size is tuned to have accepted.
_MOVES, _ACCEPTANCE = 4, 0.4
# What splitting adds to the squared relative error of one particle: per level, and at the last.
_VARIANCE_PER_LEVEL, _LAST_VARIANCE = 1.3, 2
# The same for the share that falls outside the half-space, per unit of that share.
_SHARE_VARIANCE = 4
# The half-space begins this far short of the shift. Further back, a few draws would weigh too much.
_SETBACK = 0.8
# Steepest descent to the direction: its steps, its inertia, and the step of its differences.
_DESCENTS, _INERTIA, _DIFFERENCE = 7, 0.4, 0.05
# A step costs the square of the deviates, so beyond this many there are fewer steps.
_MANY_DEVIATES = 1024
# Numbers of failures whose chance is below this share of the outage count as outages outright.
_NEGLIGIBLE_STRATUM = 1e-3
_PILOT_SHIFTED = 2048
# Per run: splitting alone needs more particles than it does for a remainder.
_FEWEST_ALONE, _FEWEST_BESIDE, _FEWEST_SHIFTED = 128, 32, 256
_VALUES_AT_ONCE = 2**17


class Plan(NamedTuple):
    """The shifted draws and the particles of one run. Either may be 0."""

    shifted: int
    particles: int


class Sample(NamedTuple):
    """Deviates ``[rank, users, runs * draws]``; scores and weights ``[users, runs, draws]``."""

    signals: Signals
    normal: Reals
    scores: Reals
    weights: Reals

    def table(self) -> Reals:
        return multiply(self.signals.errors, self.normal)


def splitting_depth(outage: float) -> int:
    """Levels after which the target holds a quarter to a half of the particles."""
    return max(int(-math.log2(outage)) - 1, 0)


def splitting_variance(outage: float) -> float:
    """The squared relative error of an outage estimate, times its particles."""
    return _VARIANCE_PER_LEVEL * splitting_depth(outage) + _LAST_VARIANCE


def particle_cost(outage: float) -> int:
    """In scores."""
    return 1 + _MOVES * splitting_depth(outage)


@dataclass(frozen=True)
class Sampler:
    """Resolves each user's scores down to a probability of about ``outage``.

    ``direction`` is ``[rank, users]``, of unit length, for the draws in which no antenna fails.
    """

    signals: Signals
    outage: float
    direction: Reals

    @classmethod
    def of(cls, signals: Signals, outage: float, seed: int) -> Self:
        whole = replace(signals, errors=replace(signals.errors, failure=0.0))
        size = _VALUES_AT_ONCE // whole.rank**2
        radius = -ndtri(min(outage, 0.1))
        found = [_steepest(whole[users], radius, seed) for users in pieces(len(whole), size)]
        return cls(signals, outage, np.hstack(found))

    def __getitem__(self, users: Any) -> Self:
        return type(self)(self.signals[users], self.outage, self.direction[:, users])

    @property
    def left_out(self) -> float:
        """The chance of the numbers of failures that are not sampled."""
        return max(1 - math.fsum(chance for chance, _ in self._strata()), 0)

    def samples(
        self, plan: Plan, runs: int, rng: np.random.Generator, *, whole: bool = False
    ) -> Iterator[tuple[bool, Sample]]:
        """Samples whose weights add up to probabilities, each with whether it was shifted.

        Unless ``whole``, they leave out scores far above the target's. With no particles the
        shifted draws stand for the whole space, which can miss a second cause of outage.
        """
        for chance, signals in self._strata():
            outage, outside = min(max(self.outage / chance, signals.errors.least_chance), 0.5), None
            if plan.shifted and not (signals.errors.failure or signals.errors.failed):
                radius = -float(ndtri(outage))
                setback = _SETBACK if plan.particles else np.inf
                yield True, self._shifted(signals, chance, radius, setback, runs, plan.shifted, rng)
                if not plan.particles:
                    continue
                outside = radius - setback
            depth, particles = splitting_depth(outage), plan.particles or plan.shifted // _MOVES
            levels = islice(descend(signals, runs, padded(particles), rng), depth + 1)
            for level, (normal, scores, settled) in enumerate(levels):
                if whole or level == depth:
                    # Those that go on are accounted for by the levels that follow.
                    counted = settled if level < depth else np.ones_like(settled)
                    if outside is not None:
                        counted = counted & (self._along(normal) < outside).reshape(scores.shape)
                    weights = counted * (chance * 0.5**level / scores.shape[2])
                    yield False, Sample(signals, normal, scores, weights)

    def plans(self, hits: Reals, most_ns: Reals, seed: int) -> list[Plan]:
        """For each user, the cheapest runs that are as exact as ``hits`` counted outages."""
        size = _VALUES_AT_ONCE // (PILOT_PARTICLES * self.signals.rank)
        pilots = in_threads(lambda users: self[users]._pilot(seed), pieces(len(hits), size))
        shifted_variance, outside = np.hstack(pilots)
        variance, cost = splitting_variance(self.outage), particle_cost(self.outage)
        beside = outside * (outside * variance + _SHARE_VARIANCE)
        # The split of the work that gives the least variance, as in stratified sampling.
        both = np.sqrt(shifted_variance) + np.sqrt(beside * cost)
        together = both**2 < variance * cost
        most = most_ns / self.signals.link.nanoseconds(1) / len(self._strata())
        hits = np.minimum(hits, most / np.where(together, both**2, variance * cost)) / RUNS
        shifted = np.maximum(hits * both * np.sqrt(shifted_variance), _FEWEST_SHIFTED)
        particles = np.where(
            together,
            np.maximum(hits * both * np.sqrt(beside / cost), _FEWEST_BESIDE),
            np.maximum(hits * variance, _FEWEST_ALONE),
        )
        return [
            Plan(_common_size(a) * bool(use), _common_size(b))
            for a, b, use in zip(shifted, particles, together, strict=True)
        ]

    def below(self, cap: Reals, bins: int, plan: Plan, seed: int, stream: Stream) -> Reals:
        """``[users, RUNS, bins]``: independent estimates of the chance below each edge."""
        room = _VALUES_AT_ONCE // (self.signals.rank * max(plan.particles, plan.shifted // _MOVES))
        histogram = np.empty((len(cap), RUNS, bins))

        def estimate(part: tuple[slice, slice]) -> None:
            users, runs = part
            some, rng = np.zeros_like(histogram[part]), generator(seed, stream, runs.start)
            for _, sample in self[users].samples(plan, some.shape[1], rng, whole=True):
                weigh_into(sample.scores, sample.weights, cap[users], some)
            np.cumsum(some, axis=2, out=histogram[part])

        in_threads(estimate, [*product(pieces(len(cap), room), pieces(RUNS, room // len(cap)))])
        return histogram

    def _strata(self) -> list[tuple[float, Signals]]:
        strata = self.signals.errors.strata(_NEGLIGIBLE_STRATUM * self.outage)
        return [(chance, replace(self.signals, errors=errors)) for chance, errors in strata]

    def _along(self, normal: Reals) -> Reals:
        """How far out in each user's direction its draws lie."""
        return np.einsum("kj,kji->ji", self.direction.astype(normal.dtype), normal)

    def _shifted(
        self,
        signals: Signals,
        chance: float,
        radius: float,
        setback: float,
        runs: int,
        draws: int,
        rng: np.random.Generator,
    ) -> Sample:
        plain = standard_normal(rng, signals.link.errors.precision, signals.rank, 1, runs * draws)
        normal = plain + (radius * self.direction[..., None]).astype(plain.dtype)
        beyond = self._along(normal) - radius
        weights = np.exp(-radius * (beyond + radius / 2)) * (beyond >= -setback)
        scores, shape = signals.scores(multiply(signals.errors, normal)), (-1, runs, draws)
        weights = weights.reshape(shape) * np.float64(chance / draws)
        return Sample(signals, normal, scores.reshape(shape).astype(float), weights)

    def _pilot(self, seed: int) -> Reals:
        """Per user, one shifted draw's squared relative error, and the share that those miss."""
        rng = generator(seed, Stream.PILOT)
        found = [*self.samples(Plan(_PILOT_SHIFTED, PILOT_PARTICLES), 1, rng)]
        scores, weights = joined([each for _, each in found])
        shifted = np.concatenate([np.full(each.scores.shape[2], flag) for flag, each in found])
        shares = weights * (scores <= weighted_quantiles(scores, weights, [self.outage]).T)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
        # A share too small for the pilot to see is still allowed for.
        outside = np.minimum(shares[:, ~shifted].sum(axis=1) + 2 / PILOT_PARTICLES, 1)
        return np.array([_PILOT_SHIFTED * np.sum(shares[:, shifted] ** 2, axis=1) + 1, outside])


def joined(samples: list[Sample]) -> tuple[Reals, Reals]:
    """The scores and weights of single runs, ``[users, draws]``."""
    scores = np.hstack([each.scores[:, 0] for each in samples])
    return scores, np.hstack([each.weights[:, 0] for each in samples])


def weighted_quantiles(scores: Reals, weights: Reals, levels: list[float]) -> Reals:
    """``[levels, users]``: the least scores at which the weights from below reach each level."""
    order = np.argsort(scores, axis=1)
    mass, users = np.cumsum(np.take_along_axis(weights, order, 1), axis=1), np.arange(len(scores))
    ranks = [np.minimum(np.sum(mass < level, axis=1), scores.shape[1] - 1) for level in levels]
    return scores[users, order[users, ranks]]


def descend(
    signals: Signals, runs: int, particles: int, rng: np.random.Generator
) -> Iterator[tuple[Reals, Reals, np.ndarray]]:
    """Adaptive multilevel splitting: item l samples each user's lowest ``2 ** -l`` of scores.

    At each level the upper half of the particles is replaced by copies of the lower. All then
    take steps that mix in a fresh draw, which keeps the Gaussian law, and undo any that passes the
    dividing score. Yields deviates, scores, and which particles are in the upper half.
    """
    dtype, shape = signals.link.errors.precision, (len(signals), runs, particles)
    rank, half, rows = signals.rank + 1, particles // 2, len(signals) * runs

    def by_user(normal: Reals) -> Reals:
        return normal[:-1].reshape(rank - 1, len(signals), -1)

    def move_to(trial: Reals, level: Reals) -> None:
        tried = signals.scores(multiply(signals.errors, by_user(trial)))
        accept(trial, tried.reshape(rows, particles), level, state, scores, moved)

    # Each user's runs are rows of their own.
    trial = np.tile(standard_normal(rng, dtype, rank, runs, particles), (1, len(signals), 1))
    state, scores = trial.copy(), np.full((rows, particles), np.inf)
    step, moved, first = np.ones(rows), np.zeros(rows, int), particles * np.arange(rows)[:, None]
    move_to(trial, np.full(rows, np.inf))
    while True:
        order = np.argpartition(scores, half) + first
        settled = np.zeros(shape, bool)
        settled.ravel()[order[:, half:]] = True
        yield by_user(state), scores.reshape(shape), settled
        level, survivors = scores.take(order[:, half]), np.tile(order[:, :half], 2)
        state, scores = state.reshape(rank, -1).take(survivors, axis=1), scores.take(survivors)
        moved[:] = 0
        for fresh in standard_normal(rng, dtype, _MOVES, rank, runs, particles):
            propose(state, fresh, step, trial)
            move_to(trial, level)
        step = np.minimum(step * np.exp(2 * (moved / (particles * _MOVES) - _ACCEPTANCE)), 1)


def _common_size(count: float) -> int:
    """The nearest power of two, because users who share a plan share their draws."""
    return 2 ** round(math.log2(count))


def _steepest(signals: Signals, radius: float, seed: int) -> Reals:
    """``[rank, users]``: about the direction in which each score is lowest at ``radius``.

    The descent moves outwards, because a user at the peak of the beam has no slope at the origin.
    """
    rank, dtype = signals.rank, signals.link.errors.precision
    direction = _unit(generator(seed, Stream.PILOT).standard_normal((rank, 1)))
    direction = direction * np.ones(len(signals))
    descents = math.ceil(_DESCENTS * min(_MANY_DEVIATES / rank, 1) ** 2)
    scores = np.empty((len(signals), padded(rank + 1)))
    for length in np.minimum(np.linspace(0, 1.5, descents), 1) * radius:
        for some in pieces(scores.shape[1], padded(1 + _VALUES_AT_ONCE // rank)):
            steps = _DIFFERENCE * np.eye(rank, some.stop - some.start, -some.start, dtype)
            normal = (length * direction[..., None]).astype(dtype) + steps[:, None]
            scores[:, some] = signals.scores(multiply(signals.errors, normal))
        direction = _unit(_unit(scores[:, rank] - scores[:, :rank].T) + _INERTIA * direction)
    return direction


def _unit(columns: Reals) -> Reals:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
