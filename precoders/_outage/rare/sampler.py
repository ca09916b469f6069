"""Importance sampling and splitting together, for each number of failed antennas.

All errors are a function of a standard normal vector x with ``rank`` entries. A user's *score* is
its linear SINR over its target, so it is in outage when the score is below 1. Most outages lie in
one direction d of x, at a distance of about ``radius = Phi^-1(1 - outage)``. The space is divided:

- The half-space ``d.x >= radius - setback`` gets importance sampling: draws of x + radius d, whose
  weights undo the shift and are 0 outside the half-space.
- The rest gets multilevel splitting. Its *particles* are values of x, of which each level keeps the
  half with the lowest scores, and moves them by ``MOVES`` Markov steps. Those that end inside the
  half-space get a weight of 0.

So every x is counted once, and the sum is unbiased whatever d is.

Neither method would come upon a rare failure by its small steps. So the probability is first
divided into strata, ``sum_k Pr(k antennas fail) Pr(outage | k fail)``, and each is sampled alone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from precoders._base.arrays import pieces
from precoders._base.inputs import Reals
from precoders._base.threads import in_threads
from precoders._kernels.histograms import add_weights
from precoders._model import cost
from precoders._model.draws import Purpose, generator
from precoders._model.signals import Signals

from .importance import along, shifted_draws, steepest_direction
from .plan import PILOT_PARTICLES, PILOT_SHIFTED, RUNS, Pilot, Plan, cheapest_plan
from .splitting import MOVES, descend, splitting_depth
from .weighted import VALUES_AT_ONCE, WeightedDraws, joined, weighted_quantiles

# The half-space begins this many standard deviations short of the shifted mean. Further back, a
# few draws would weigh too much.
_SETBACK = 0.8
# A stratum whose probability is below this share of the outage is not sampled: see `left_out`.
_NEGLIGIBLE_STRATUM = 1e-3
# A user at the peak of its beam has no slope at x = 0. So the direction is sought at least as far
# out as this outage lies.
_MOST_OUTAGE_FOR_DIRECTION = 0.1
# The pilot may have missed a share of the outage as large as this many of its particles.
_UNSEEN_PARTICLES = 2


@dataclass(frozen=True)
class Sampler:
    """Resolves the distribution of each user's score, down to a probability of about ``outage``.

    Attributes:
        direction: ``[rank, users]``: each user's unit vector d, for when no antenna fails.
    """

    signals: Signals
    outage: float
    direction: Reals

    @classmethod
    def of(cls, signals: Signals, outage: float, seed: int) -> Self:
        """Find each user's direction."""
        intact = replace(signals, errors=replace(signals.errors, failure=0.0))
        radius = -ndtri(min(outage, _MOST_OUTAGE_FOR_DIRECTION))
        batches = pieces(len(intact), VALUES_AT_ONCE // intact.rank**2)
        directions = [steepest_direction(intact[users], radius, seed) for users in batches]
        return cls(signals, outage, np.hstack(directions))

    def __getitem__(self, users: Any) -> Self:
        return type(self)(self.signals[users], self.outage, self.direction[:, users])

    @property
    def left_out(self) -> float:
        """The probability of the strata that are not sampled, which an upper bound must add."""
        return max(1 - math.fsum(probability for probability, _ in self._strata()), 0)

    def samples(
        self, plan: Plan, runs: int, rng: np.random.Generator, *, whole: bool = False
    ) -> Iterator[tuple[bool, WeightedDraws]]:
        """Weighted draws of all strata, each with whether it comes from importance sampling.

        If the plan has no particles, the shifted draws stand for the whole space. That is quick,
        but can miss a second cause of outage. Strata with failed antennas are always split.

        Args:
            whole: Also give the upper levels of splitting, whose scores are far above the target.
        """
        for probability, signals in self._strata():
            for is_shifted, draws in self._sample_stratum(
                signals, self.outage / probability, plan, runs, rng, whole
            ):
                yield is_shifted, draws._replace(weights=probability * draws.weights)

    def plans(self, hits: Reals, most_ns: Reals, seed: int) -> list[Plan]:
        """For each user, the cheapest runs whose estimate has a relative variance of ``1 / hits``.

        A plain count of ``hits`` outages is as exact. ``most_ns`` limits each user's time, in
        nanoseconds by the cost model.
        """
        batches = pieces(len(hits), VALUES_AT_ONCE // (PILOT_PARTICLES * self.signals.rank))
        by_batch = in_threads(lambda users: self[users]._pilots(seed), batches)
        pilots = [pilot for batch in by_batch for pilot in batch]
        most_scores = cost.affordable_scores(self.signals.link, most_ns) / len(self._strata())
        return [
            cheapest_plan(pilot, self.outage, hits[user], most_scores[user])
            for user, pilot in enumerate(pilots)
        ]

    def below(self, cap: Reals, bins: int, plan: Plan, seed: int, purpose: Purpose) -> Reals:
        """``[users, RUNS, bins]``: independent estimates of the scores' distribution function.

        It is taken at the upper edges of equal bins from 0 to each user's ``cap``, a score. The
        runs are independent of each other. Different users may share their random numbers.
        """
        users = len(cap)
        distribution = np.empty((users, RUNS, bins))

        def estimate(part: tuple[slice, slice]) -> None:
            some_users, some_runs = part
            histogram = np.zeros_like(distribution[part])
            rng = generator(seed, purpose, some_runs.start)
            runs = histogram.shape[1]
            for _, draws in self[some_users].samples(plan, runs, rng, whole=True):
                add_weights(histogram, draws.scores, draws.weights, cap[some_users])
            np.cumsum(histogram, axis=2, out=distribution[part])

        values_per_run = self.signals.rank * max(plan.particles, plan.shifted // MOVES)
        runs_at_once = VALUES_AT_ONCE // values_per_run
        parts = product(pieces(users, runs_at_once), pieces(RUNS, runs_at_once // users))
        in_threads(estimate, list(parts))
        return distribution

    def _strata(self) -> list[tuple[float, Signals]]:
        """The probability of each number of failed antennas, and the signals under it."""
        strata = self.signals.errors.strata(_NEGLIGIBLE_STRATUM * self.outage)
        return [(chance, replace(self.signals, errors=errors)) for chance, errors in strata]

    def _sample_stratum(
        self,
        signals: Signals,
        outage: float,
        plan: Plan,
        runs: int,
        rng: np.random.Generator,
        whole: bool,
    ) -> Iterator[tuple[bool, WeightedDraws]]:
        """As ``samples``, with ``outage`` and the weights conditional on the stratum."""
        errors = signals.errors
        # If only the choice of failed antennas is random, no event is rarer than one such choice.
        # An event above a half needs no special draws.
        outage = min(max(outage, errors.least_chance), 0.5)
        # `failed` is a stratum's count. `failure` is a probability, left where failures are common.
        has_failures = errors.failure or errors.failed

        half_space_begins = None
        if plan.shifted and not has_failures:
            radius = -float(ndtri(outage))
            setback = _SETBACK if plan.particles else np.inf
            draws = shifted_draws(signals, self.direction, radius, setback, runs, plan.shifted, rng)
            yield True, draws
            if not plan.particles:
                return
            half_space_begins = radius - setback

        depth = splitting_depth(outage)
        # Each level keeps half of the particles, so their number must be even.
        particles = 2 * math.ceil((plan.particles or plan.shifted // MOVES) / 2)
        for number, level in enumerate(islice(descend(signals, runs, particles, rng), depth + 1)):
            if number == depth:
                counted = np.ones_like(level.in_upper_half)
            elif whole:
                counted = level.in_upper_half  # The levels that follow stand for the lower half.
            else:
                continue
            if half_space_begins is not None:
                is_outside = along(self.direction, level.normal) < half_space_begins
                counted = counted & is_outside.reshape(counted.shape)
            weights = np.where(counted, 0.5**number / particles, 0.0)
            yield False, WeightedDraws(signals, level.normal, level.scores, weights)

    def _pilots(self, seed: int) -> list[Pilot]:
        """One short run for each user, on draws that the estimate will not use."""
        plan = Plan(PILOT_SHIFTED, PILOT_PARTICLES)
        samples = list(self.samples(plan, 1, generator(seed, Purpose.PILOT)))
        scores, weights = joined([draws for _, draws in samples])
        is_shifted = np.concatenate(
            [np.full(draws.scores.shape[-1], shifted) for shifted, draws in samples]
        )

        # Each draw's share of the probability that lies below the quantile at `outage`.
        (quantile,) = weighted_quantiles(scores, weights, [self.outage])
        shares = np.where(scores <= quantile[:, None], weights, 0)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), np.finfo(float).tiny)

        # One shifted draw estimates the outage by weight x (1 if in outage). This bounds the
        # relative variance of that from above, which errs towards more draws and is never 0.
        shifted_variance = PILOT_SHIFTED * np.sum(shares[:, is_shifted] ** 2, axis=1) + 1
        outside = shares[:, ~is_shifted].sum(axis=1) + _UNSEEN_PARTICLES / PILOT_PARTICLES
        return list(map(Pilot, shifted_variance, np.minimum(outside, 1)))
