"""Two methods that are many times quicker than cooling, where they apply."""

import numpy as np
from scipy.special import ndtri

from precoders._shared import Reals

from .integrand import ISLANDS, Integrand, Round, by_island, is_among_lowest, is_open

# A Fibonacci lattice, over a square that holds all but 1e-32 of the probability.
_LATTICE, _REACH = np.outer(np.arange(987), [1, 610]) / 987, 12

# The laws of the mixture are as far from the normal one as shifts by these many deviations.
_DEPTHS = np.array([0, 1.4, 2.8, 4.2, 5.6, 7])
_DRAWS_PER_LAW = 48
# A narrower law would give a few draws huge weights where the model is wrong.
_LEAST_VARIANCE = 0.7
# The model is fitted over this many deviations, at a cost that grows as the cube of the rank.
_SPAN, _MOST_RANK = 2.0, 128
# The share of the draws that counts as the lowest scores.
_LOWEST, _LOWEST_NODES = 0.01, 0.002


def by_lattice(integrand: Integrand, negligible: Reals, seed: tuple[int, ...]) -> Round:
    """Quadrature on randomly shifted lattices, for one or two deviates."""
    if (rank := integrand.rank) > 2:
        return _declined(integrand)
    shifts = np.random.default_rng([*seed, 2]).random((ISLANDS, 1, rank))
    normal = _REACH * (2 * ((_LATTICE[:, :rank] + shifts) % 1) - 1)
    weights = np.exp(-np.sum(normal**2, axis=-1) / 2)
    weights /= weights.sum(axis=1, keepdims=True)
    return _weighted(integrand, normal, weights, negligible, _LOWEST_NODES)


def by_tilting(integrand: Integrand, negligible: Reals, seed: tuple[int, ...]) -> Round:
    """Importance sampling from a mixture of Gaussian laws, for small errors.

    Each is the normal law times exp(-beta * amplitude), with a quadratic model of the amplitude.
    It is thus shifted down the slope, and widened in every direction in which the amplitude bends
    down, however many there are. A wrong model costs precision, which shows, but adds no bias.
    """
    if integrand.has_jumps or integrand.rank > _MOST_RANK:
        return _declined(integrand)
    slope, curvature, axes = _quadratic_model(integrand)
    centres, variances = _tilted_laws(slope, curvature)
    rng, shape = np.random.default_rng([*seed, 3]), (ISLANDS, len(_DEPTHS), _DRAWS_PER_LAW)
    white = rng.standard_normal((*shape, integrand.rank), np.float32)
    if slope.any():  # Stratify along the slope, where most of the variance is.
        downhill = (slope / np.linalg.norm(slope)).astype(np.float32)
        strata = ndtri((np.arange(_DRAWS_PER_LAW) + rng.random(shape)) / _DRAWS_PER_LAW)
        white += (strata.astype(np.float32) - white @ downhill)[..., None] * downhill
    drawn = (centres[:, None] + np.sqrt(variances)[:, None] * white).reshape(-1, integrand.rank)
    exponents = (1 - 1 / variances) / 2 @ drawn.T**2 + (centres / variances) @ drawn.T
    exponents -= np.sum(centres**2 / variances + np.log(variances), axis=1, keepdims=True) / 2
    with np.errstate(over="ignore"):
        weights = 1 / np.exp(exponents).sum(axis=0).reshape(ISLANDS, -1)
    # One sum for all islands: it makes a constant rate exact, and adds next to no bias.
    weights *= ISLANDS / weights.sum()
    return _weighted(integrand, (drawn @ axes.T).astype(np.float32), weights, negligible, _LOWEST)


def _quadratic_model(integrand: Integrand) -> tuple[Reals, Reals, Reals]:
    """The amplitude's slope and curvature along the principal axes, and those axes as columns."""
    steps = _SPAN / 2 * np.eye(rank := integrand.rank, dtype=np.float32)
    sums, differences = steps[:, None] + steps, steps[:, None] - steps
    probes = np.stack([sums, -sums, differences]).reshape(-1, rank)
    up, down, across = np.sqrt(integrand.observe(probes)[:, 0]).reshape(3, rank, rank)
    curvature, axes = np.linalg.eigh((up + down - across - across.T) / _SPAN**2)
    return np.diag(up - down) / (2 * _SPAN) @ axes, curvature, axes


def _tilted_laws(slope: Reals, curvature: Reals) -> tuple[Reals, Reals]:
    """Centres and variances ``[laws, rank]``. Bisection sets each law's relative entropy."""
    size = max(np.linalg.norm(slope), abs(curvature).max(), 1e-300)
    slope, curvature = slope / size, curvature / size
    log_beta, step = np.zeros((len(_DEPTHS), 1)), 8.0
    for _ in range(14):
        beta = np.exp(log_beta)
        variances = 1 / np.maximum(1 + beta * curvature, 1 / _REACH**2)
        centres = -beta * variances * slope
        twice_entropy = np.sum(centres**2 + variances - 1 - np.log(variances), axis=1)
        log_beta += np.where(twice_entropy < _DEPTHS**2, step, -step)[:, None]
        step /= 2
    return centres, np.maximum(variances, _LEAST_VARIANCE)


def _weighted(
    integrand: Integrand, normal: np.ndarray, weights: Reals, negligible: Reals, lowest: float
) -> Round:
    features = integrand.observe(normal.reshape(weights.size, -1))
    rates, score = integrand.rates(features), features[:, 0].reshape(weights.shape)
    found, low = by_island(weights, rates), weights * is_among_lowest(score, lowest)
    mean = found.mean(axis=0)
    found += np.outer(1 - weights.sum(axis=1), mean)  # Noise that the scaling of weights cancels.
    deeper = is_open(integrand, low, rates, mean, negligible)
    return Round(found, not deeper.any(), weights.size)


def _declined(integrand: Integrand) -> Round:
    return Round(np.zeros((ISLANDS, integrand.points)), False, 0)
