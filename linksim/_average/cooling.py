"""Sequential Monte Carlo, which needs no guess about what lowers the score.

A population of draws is cooled in stages: penalised for high scores, resampled, and moved by
Metropolis steps. It spreads over every cause of a low score in proportion to its probability.
"""

import itertools
import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from precoders._shared import Reals

from .integrand import (
    ISLANDS,
    ROUNDING,
    Integrand,
    Round,
    by_island,
    is_among_lowest,
    is_open,
    squares,
)

_PARTICLES, _FEWEST_PARTICLES, _DEVIATES_AT_ONCE = 128, 16, 2**21
# The share of the population that counts as its lowest scores.
_LOWEST = 0.02
# No later score is this many times the highest of the first stage.
_FAR = 1e6
# Keeps an island's weights from all being zero.
_MOST_PENALTY = 200
# A stage spares this share of the scores. To favour the lowest would let a few draws take over.
_SPARED = 0.05
# And it keeps this mean weight. More means more stages, each with less noise.
_KEPT = 0.25
_MOST_STAGES = 80
# Particles move until they have forgotten about this much of where they were, if they can.
_RENEWAL, _MOST_MOVES, _ACCEPTANCE = 0.6, 4, 0.35
# A population fits a full covariance for up to this many deviates; beyond, only one scale.
_MOST_FITTED = 64
# Where the draws are confined their tail is exponential, and a Gaussian law of their own variance
# would never refill it. Such a variance is widened by up to this factor.
_WIDENING = 6


def by_cooling(integrand: Integrand, negligible: Reals, seed: tuple[int, ...]) -> Round:
    """Each stage counts the weight that the next takes away, so that all add up to the mean."""
    fitting = _DEVIATES_AT_ONCE // (ISLANDS * integrand.rank)
    particles = int(np.clip(fitting, _FEWEST_PARTICLES, _PARTICLES))
    start = _latin_hypercubes(seed, particles, integrand.rank)
    population = _Population(integrand, start, np.random.default_rng([*seed, 1]))
    found, points = np.zeros((ISLANDS, integrand.points)), np.arange(integrand.points)
    for stage in itertools.count(1):
        score, rates = population.score, integrand.rates(population.features, points)
        weights = np.broadcast_to(population.mass[:, None] / particles, score.shape)
        remaining, low = by_island(weights, rates), weights * is_among_lowest(score, _LOWEST)
        mean = np.mean(found[:, points] + remaining, axis=0)
        deeper = is_open(integrand, low, rates, mean, negligible[points])
        if stage == _MOST_STAGES or not deeper.any():
            found[:, points] += remaining
            found[0, points] += low.sum() * deeper  # What is unexplored shows as an error.
            break
        removed = by_island(weights * (1 - population.cool()), rates)
        found[:, points] += np.where(deeper, removed, remaining)
        points = points[deeper]
    return Round(found, True, population.draws)


class _Population:
    """Draws from the normal law times exp(-penalty), and each island's mean of that factor."""

    def __init__(self, integrand: Integrand, normal: np.ndarray, rng: np.random.Generator) -> None:
        self._integrand, self._normal, self._rng = integrand, normal, rng
        self._step, self.draws = 1.0, len(normal)
        self.features = integrand.observe(normal)
        # The penalty is piecewise linear in the score, with these corners.
        self._scores, self._penalties = np.array([_FAR * self.score.max()]), np.zeros(1)
        self.mass = np.ones(ISLANDS)

    @property
    def score(self) -> Reals:
        return self.features[:, 0].reshape(ISLANDS, -1).copy()

    def cool(self) -> Reals:
        """Add a penalty, resample, and move the copies apart. Returns the old draws' weights."""
        score = self.score
        edge = score[is_among_lowest(score, _SPARED)].max()
        excess = np.maximum(score - edge, 0)
        slope = _slope(excess.ravel())
        corners = np.union1d(self._scores, edge)
        self._penalties = np.interp(corners, self._scores, self._penalties)
        self._penalties += slope * np.maximum(corners - edge, 0)
        self._scores = corners

        weights = np.exp(-np.minimum(slope * excess, _MOST_PENALTY))
        totals, particles = np.cumsum(weights, axis=1), score.shape[1]
        self.mass = self.mass * totals[:, -1] / particles
        ends = np.floor(totals / totals[:, -1:] * particles + self._rng.random((ISLANDS, 1)))
        copies = np.diff(np.minimum(ends, particles).astype(int), axis=1, prepend=0)
        chosen = np.repeat(np.arange(score.size), copies.ravel())
        self._normal, self.features = self._normal[chosen], self.features[chosen]
        halves = slice(score.size // 2), slice(score.size // 2, None)
        # A law that was fitted to the very draws that it moves would bias them.
        for half, other in (halves, halves[::-1]):
            self._move(self._normal[half], self.features[half], *_fit(self._normal[other]))
        return weights

    def _move(self, normal: np.ndarray, features: Reals, centre: Reals, root: Reals) -> None:
        """In place, by Crank-Nicolson proposals that keep a fitted Gaussian law as it is."""
        times = np.matmul if root.ndim else np.multiply
        white = times(normal - centre, np.linalg.inv(root) if root.ndim else 1 / root)
        energy = self._energy(normal, white, features)
        renewal = 0.0
        for _ in range(_MOST_MOVES):
            new_white = self._rng.standard_normal(white.shape, np.float32)
            new_white *= self._step
            new_white += (1 - self._step**2) ** 0.5 * white
            new = times(new_white, root) + centre
            seen = self._integrand.observe(new)
            new_energy = self._energy(new, new_white, seen)
            taken = np.flatnonzero(new_energy - energy < self._rng.standard_exponential(len(new)))
            normal[taken], white[taken] = new[taken], new_white[taken]
            features[taken], energy[taken] = seen[taken], new_energy[taken]
            accepted, self.draws = len(taken) / len(new), self.draws + len(new)
            renewal += accepted * self._step**2
            self._step = min(1.0, self._step * math.exp(accepted - _ACCEPTANCE))
            if renewal >= _RENEWAL:
                break

    def _energy(self, normal: np.ndarray, white: np.ndarray, features: Reals) -> Reals:
        penalty = np.interp(features[:, 0], self._scores, self._penalties)
        return penalty + (squares(normal) - squares(white)) / 2


def _slope(excess: Reals) -> float:
    """The one for which exp(-slope * excess) has a mean of about ``_KEPT``, by bisection."""
    log_slope, step = -np.log(excess.mean()) + 4, 4.0
    for _ in range(7):
        log_slope += step if np.exp(-np.exp(log_slope) * excess).mean() > _KEPT else -step
        step /= 2
    return float(np.exp(log_slope))


def _fit(normal: np.ndarray) -> tuple[Reals, Reals]:
    """The mean of the draws, and a matrix or scalar that gives white rows their covariance."""
    draws, rank = normal.shape
    centre = np.ones(draws, np.float32) @ normal / draws
    centred = normal - centre
    scale = squares(centred).mean() / rank + ROUNDING
    if rank > _MOST_FITTED:
        return centre, np.asarray(np.sqrt(scale), np.float32)
    # The noise of a sample covariance grows with its entries per draw; shrink it by as much.
    trust = 1 / (1 + rank**2 / draws)
    covariance = trust * (centred.T @ centred) / draws + (1 - trust) * scale * np.eye(rank)
    variances, axes = np.linalg.eigh(covariance)
    variances = np.maximum(variances, _WIDENING * variances / (1 + (_WIDENING - 1) * variances))
    return centre, (axes * np.sqrt(variances)).T.astype(np.float32)


@lru_cache(maxsize=2)
def _latin_hypercubes(seed: tuple[int, ...], particles: int, rank: int) -> np.ndarray:
    """Standard normal ``[islands * particles, rank]``, stratified in each island and column."""
    rng, shape = np.random.default_rng([*seed, 0]), (ISLANDS, rank, particles)
    strata = rng.permuted(np.broadcast_to(np.arange(particles), shape), axis=-1)
    normal = ndtri((strata + rng.random(shape)) / particles).astype(np.float32)
    return normal.transpose(0, 2, 1).reshape(-1, rank)
