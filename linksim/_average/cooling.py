"""Sequential Monte Carlo with tempering, which needs no guess about what lowers the score.

At stage t a population of particles samples the density

    normal(x) * exp(-penalty_t(score(x))) / mass_t

The penalty starts at 0. Each stage adds to it for high scores, so the population "cools" towards
low ones, and spreads over every cause of a low score in proportion to its probability. A stage:

1. Weighs each particle by ``kept = exp(-added penalty)``, so ``mass_{t+1} = mass_t * mean(kept)``.
2. Resamples the particles by those weights.
3. Moves the copies apart by Metropolis-Hastings steps that leave the new density unchanged.

Each stage counts the part of the mean that the next one loses. The sum telescopes:

    E[rate] = sum_{t < T} mass_t E_t[(1 - kept) rate] + mass_T E_T[rate]

Each point of the curve has its own last stage T, where its lowest scores no longer matter. Each
replicate has its own particles and mass. They share only the penalty and the proposals.
"""

import itertools
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from precoders._shared import Reals

from .integrand import (
    REPLICATES,
    ROUNDING,
    Integrand,
    Round,
    is_among_lowest,
    needs_lower_scores,
    score_of,
    weighted_sums,
)

# Each replicate has this many particles,
_PARTICLES = 128
# or fewer if the whole population would hold more numbers than this,
_MOST_NUMBERS = 2**21
# but never fewer than this.
_FEWEST_PARTICLES = 16
# This share of the population counts as its lowest scores.
_LOW_SHARE = 0.02
# A stage adds no penalty to this share of the scores. To favour the very lowest would let a few
# particles take over.
_SPARED_SHARE = 0.05
# The mean of `kept` in a stage. A higher one means more stages, each with less noise.
_MEAN_KEPT = 0.25
# After this many stages the mass is about 1e-48.
_MOST_STAGES = 80
# The penalty is tabulated up to this multiple of the first stage's highest score.
_SCORE_RANGE = 1e6
# A cap on one stage's penalty keeps a replicate's weights from all being zero.
_MOST_PENALTY = 200

# Particles move until fresh noise makes up about this share of their variance,
_RENEWAL = 0.6
# but no more than this many times in a stage.
_MOST_MOVES = 4
# The step size is tuned so that this share of the proposals is accepted.
_ACCEPTANCE = 0.35
# The proposals have a full covariance up to this rank, and beyond it only one scale.
_MOST_FITTED_RANK = 64
# Where the particles are confined their tail is exponential, and a Gaussian of their own variance
# would never refill it. So a small variance is widened, by up to this factor.
_WIDENING = 6


def by_cooling(integrand: Integrand, negligible: Reals, seed: tuple[int, ...]) -> Round:
    """One round. ``negligible`` is what may be left out of the mean at each point."""
    affordable = _MOST_NUMBERS // (REPLICATES * integrand.rank)
    particles = int(np.clip(affordable, _FEWEST_PARTICLES, _PARTICLES))
    start = _latin_hypercubes(seed, particles, integrand.rank)
    population = _Population(integrand, start, np.random.default_rng([*seed, 1]))

    estimates = np.zeros((REPLICATES, integrand.points))
    points = np.arange(integrand.points)  # Those that have not reached their last stage.
    for stage in itertools.count(1):
        scores = population.scores
        rates = integrand.rates(population.features, points)
        weights = np.broadcast_to(population.mass[:, None] / particles, scores.shape)
        remaining = weighted_sums(weights, rates)  # The sum's last term, if this stage is the last.

        mean = np.mean(estimates[:, points] + remaining, axis=0)
        low_weights = np.where(is_among_lowest(scores, _LOW_SHARE), weights, 0)
        goes_on = needs_lower_scores(integrand, low_weights, rates, mean, negligible[points])
        if stage == _MOST_STAGES or not goes_on.any():
            estimates[:, points] += remaining
            # What is still unexplored goes to one replicate, so that it shows in their spread.
            estimates[0, points[goes_on]] += low_weights.sum()
            break

        kept = population.cool()
        lost = weighted_sums(weights * (1 - kept), rates)
        estimates[:, points] += np.where(goes_on, lost, remaining)
        points = points[goes_on]
    return Round(estimates, is_deep_enough=True, draws=population.draws)


class _FittedGaussian(NamedTuple):
    """The law of ``standard normal @ root + mean``. ``root`` is a matrix, or a single scale."""

    mean: Reals
    root: Reals

    def from_standard(self, standard: np.ndarray) -> np.ndarray:
        if self.root.ndim:
            return standard @ self.root + self.mean
        return standard * self.root + self.mean

    def to_standard(self, x: np.ndarray) -> np.ndarray:
        if self.root.ndim:
            return (x - self.mean) @ np.linalg.inv(self.root)
        return (x - self.mean) * (1 / self.root)


class _Population:
    """The particles of all replicates, at the current stage.

    Attributes:
        features: ``[REPLICATES * particles, features]``.
        mass: ``[REPLICATES]``: each one's estimate of the density's normalising constant.
        draws: The evaluations of the integrand so far.
    """

    def __init__(self, integrand: Integrand, normal: np.ndarray, rng: np.random.Generator) -> None:
        self._integrand = integrand
        self._normal = normal
        self._rng = rng
        self._step_size = 1.0
        self.features = integrand.observe(normal)
        self.mass = np.ones(REPLICATES)
        self.draws = len(normal)
        # The penalty is piecewise linear in the score, with these corners.
        self._corner_scores = np.array([_SCORE_RANGE * self.scores.max()])
        self._corner_penalties = np.zeros(1)

    @property
    def scores(self) -> Reals:
        """``[REPLICATES, particles]``, as a copy that later moves do not change."""
        return score_of(self.features).reshape(REPLICATES, -1).copy()

    def cool(self) -> Reals:
        """Go on to the next stage. Returns ``kept`` for the particles as they were before."""
        kept = self._add_penalty()
        self._resample(kept)
        # A proposal that was fitted to the very particles that it moves would bias them. So each
        # half of the replicates is moved by a fit to the other half.
        middle = len(self._normal) // 2
        first = slice(middle)
        second = slice(middle, None)
        self._move(first, _fit(self._normal[second]))
        self._move(second, _fit(self._normal[first]))
        return kept

    def _add_penalty(self) -> Reals:
        """Step 1: add ``slope * max(score - edge, 0)``, where the edge is a low quantile."""
        scores = self.scores
        edge = scores[is_among_lowest(scores, _SPARED_SHARE)].max()
        excess = np.maximum(scores - edge, 0)
        slope = _penalty_slope(excess.ravel())

        corners = np.union1d(self._corner_scores, edge)
        self._corner_penalties = self._penalty(corners) + slope * np.maximum(corners - edge, 0)
        self._corner_scores = corners
        return np.exp(-np.minimum(slope * excess, _MOST_PENALTY))

    def _penalty(self, scores: Reals) -> Reals:
        return np.interp(scores, self._corner_scores, self._corner_penalties)

    def _resample(self, kept: Reals) -> None:
        """Step 2: systematic resampling, within each replicate."""
        particles = kept.shape[1]
        cumulative = np.cumsum(kept, axis=1)
        total = cumulative[:, -1]
        self.mass = self.mass * total / particles

        offset = self._rng.random((REPLICATES, 1))
        copies_so_far = np.floor(cumulative / total[:, None] * particles + offset)
        copies = np.diff(np.minimum(copies_so_far, particles).astype(int), axis=1, prepend=0)
        chosen = np.repeat(np.arange(kept.size), copies.ravel())
        self._normal = self._normal[chosen]
        self.features = self.features[chosen]

    def _move(self, which: slice, fit: _FittedGaussian) -> None:
        """Step 3, by Crank-Nicolson proposals, which would leave the law ``fit`` unchanged.

        In the fit's standard coordinates a proposal is ``sqrt(1 - s^2) z + s * fresh normal``. It
        is accepted with the probability ``exp(energy - new energy)``.
        """
        # These are views, so the population changes in place.
        x = self._normal[which]
        features = self.features[which]
        z = fit.to_standard(x)
        energy = self._energy(x, z, features)

        renewal = 0.0
        for _ in range(_MOST_MOVES):
            s = self._step_size
            new_z = self._rng.standard_normal(z.shape, np.float32)
            new_z *= s
            new_z += math.sqrt(1 - s**2) * z
            new_x = fit.from_standard(new_z)
            new_features = self._integrand.observe(new_x)
            new_energy = self._energy(new_x, new_z, new_features)
            self.draws += len(x)

            accepted = np.flatnonzero(new_energy - energy < self._rng.standard_exponential(len(x)))
            x[accepted] = new_x[accepted]
            z[accepted] = new_z[accepted]
            features[accepted] = new_features[accepted]
            energy[accepted] = new_energy[accepted]

            acceptance = len(accepted) / len(x)
            self._step_size = min(1.0, s * math.exp(acceptance - _ACCEPTANCE))
            renewal += acceptance * s**2
            if renewal >= _RENEWAL:
                break

    def _energy(self, x: np.ndarray, z: np.ndarray, features: Reals) -> Reals:
        """``-log(this stage's density / the fit's density)``, up to a constant."""
        return self._penalty(score_of(features)) + (_squared_norms(x) - _squared_norms(z)) / 2


def _penalty_slope(excess: Reals) -> float:
    """The slope at which ``exp(-slope * excess)`` has a mean of about ``_MEAN_KEPT``.

    Its logarithm is found by bisection, to 6%. A skewed excess needs far more than the slope
    ``1 / mean(excess)``, so the search starts one step above that.
    """
    step = 4.0
    log_slope = step - np.log(excess.mean())
    for _ in range(7):
        if np.exp(-np.exp(log_slope) * excess).mean() > _MEAN_KEPT:
            log_slope += step
        else:
            log_slope -= step
        step /= 2
    return float(np.exp(log_slope))


def _fit(x: np.ndarray) -> _FittedGaussian:
    """A Gaussian law with about the mean and the covariance of ``x``, ``[particles, rank]``."""
    particles, rank = x.shape
    mean = np.ones(particles, np.float32) @ x / particles  # Faster than a mean over this axis.
    centred = x - mean
    mean_variance = _squared_norms(centred).mean() / rank + ROUNDING
    if rank > _MOST_FITTED_RANK:
        return _FittedGaussian(mean, np.asarray(np.sqrt(mean_variance), np.float32))

    # The noise of a sample covariance grows with its entries per particle, so it is shrunk
    # towards a multiple of the identity by as much.
    trust = 1 / (1 + rank**2 / particles)
    covariance = trust * (centred.T @ centred) / particles
    covariance = covariance + (1 - trust) * mean_variance * np.eye(rank)
    variances, axes = np.linalg.eigh(covariance)
    widened = _WIDENING * variances / (1 + (_WIDENING - 1) * variances)  # A variance of 1 stays.
    root = (axes * np.sqrt(np.maximum(variances, widened))).T
    return _FittedGaussian(mean, root.astype(np.float32))


def _squared_norms(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)


@lru_cache(maxsize=2)  # One user after another starts from the same draws.
def _latin_hypercubes(seed: tuple[int, ...], particles: int, rank: int) -> np.ndarray:
    """Standard normal ``[REPLICATES * particles, rank]``, stratified per replicate and column."""
    rng = np.random.default_rng([*seed, 0])
    shape = (REPLICATES, rank, particles)
    interval = rng.permuted(np.broadcast_to(np.arange(particles), shape), axis=-1)
    normal = ndtri((interval + rng.random(shape)) / particles).astype(np.float32)
    return normal.transpose(0, 2, 1).reshape(-1, rank)
