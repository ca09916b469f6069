"""A mean error rate, by importance sampling from a mixture of exponentially tilted Gaussian laws.

The aim is ``E[rate(x)]``. The standard normal vector x, of length ``rank``, sets the array's phase
and gain errors. The rate is a BER or a BLER, at each of several transmit powers (the *points*). It
falls as the *score* of x rises, which is the SINR or a number that ranks draws as the SINR does.

While the phase and gain errors are small, the received amplitude, which is the root of the score,
is close to a quadratic in x. Along the principal axes of that model,

    amplitude(x) ~ constant + sum_k (slope_k x_k + curvature_k x_k^2 / 2)

The normal density times ``exp(-beta * amplitude)`` is then Gaussian again, with

    variance_k = 1 / (1 + beta curvature_k),    mean_k = -beta variance_k slope_k

It is shifted down the slope, and widened in every direction in which the amplitude bends down.
Draws come equally from several such laws, from beta = 0 to a deep fade, and are weighted by the
normal density over the mixture's (the balance heuristic). Those weights are right for any laws, so
a wrong model only costs precision, which shows in the spread between independent replicates.

The weights are normalised to add up to 1. That leaves a bias of the order of 1 / draws, far below
the standard error, and makes a constant rate exact.
"""

import numpy as np
from scipy.special import ndtri

from precoders._shared import Reals

from .integrand import REPLICATES, Integrand, Round, score_of, weighted_round

# Each law is as far from the normal one, in relative entropy, as a shift by this many standard
# deviations. A pure shift by the last reaches a probability of 1e-12.
_DEPTHS = np.array([0, 1.4, 2.8, 4.2, 5.6, 7])
# In each replicate.
_DRAWS_PER_LAW = 48
# A narrower law would give a few draws huge weights where the model is wrong. So a law is
# widened to this after its beta has been chosen.
_LEAST_VARIANCE = 0.7
# Where beta * curvature passes -1 the tilted law does not exist, and this variance stands in.
_MOST_VARIANCE = 12**2
# The model is fitted over this many standard deviations, which is where rare draws lie.
_SPAN = 2.0
# The fit's cost grows as the cube of the rank.
_MOST_RANK = 128
# Bisection finds log(beta) within twice this first step of 0, to 0.2% after these many steps.
_FIRST_STEP = 8.0
_BISECTIONS = 14
# If this share of the draws, those of the lowest scores, carries much of the mean, then still lower
# scores may matter, and the round says that it did not look deep enough.
_LOW_SHARE = 0.01


def tilting_applies(integrand: Integrand) -> bool:
    """Failed antennas and measured rows make the score jump, which no quadratic can follow."""
    return not integrand.has_jumps and integrand.rank <= _MOST_RANK


def by_tilting(integrand: Integrand, negligible: Reals, seed: tuple[int, ...]) -> Round:
    """One estimate of the mean rate at each point, from each of the replicates.

    ``negligible``, ``[points]``, is what those lower scores may add without mattering.
    """
    slope, curvature, axes = _quadratic_model(integrand)
    means, variances = _tilted_laws(slope, curvature)

    rng = np.random.default_rng([*seed, 3])  # The last number is this method's own.
    standard = _normal_stratified_along(slope, rng)
    x = means[:, None] + np.sqrt(variances)[:, None] * standard
    x = x.reshape(-1, integrand.rank)

    # [laws, draws]: the logarithm of each law's density over the normal density.
    log_ratios = (1 - 1 / variances) / 2 @ x.T**2 + (means / variances) @ x.T
    log_ratios -= np.sum(means**2 / variances + np.log(variances), axis=1, keepdims=True) / 2
    with np.errstate(over="ignore"):  # Such a draw rightly gets a weight of 0.
        weights = 1 / np.exp(log_ratios).sum(axis=0).reshape(REPLICATES, -1)
    # One sum serves all replicates, since a sum for each would have a larger bias.
    weights *= REPLICATES / weights.sum()

    normal = (x @ axes.T).astype(np.float32)
    return weighted_round(integrand, normal, weights, negligible, _LOW_SHARE)


def _quadratic_model(integrand: Integrand) -> tuple[Reals, Reals, Reals]:
    """The amplitude's slope and curvature along the principal axes, and those axes as columns.

    They come from central differences of the amplitude f, with steps s_k along each axis:

        hessian_kl = (f(s_k + s_l) + f(-s_k - s_l) - f(s_k - s_l) - f(s_l - s_k)) / (2 |s|)^2
    """
    rank = integrand.rank
    steps = _SPAN / 2 * np.eye(rank, dtype=np.float32)
    sums = steps[:, None] + steps
    differences = steps[:, None] - steps
    probes = np.stack([sums, -sums, differences]).reshape(-1, rank)
    amplitudes = np.sqrt(score_of(integrand.observe(probes)))
    forward, backward, across = amplitudes.reshape(3, rank, rank)

    gradient = np.diag(forward - backward) / (2 * _SPAN)
    hessian = (forward + backward - across - across.T) / _SPAN**2
    curvature, axes = np.linalg.eigh(hessian)
    return gradient @ axes, curvature, axes


def _tilted_laws(slope: Reals, curvature: Reals) -> tuple[Reals, Reals]:
    """The means and variances ``[laws, rank]``, with each law's beta set by its depth."""
    # At unit size, one range of beta serves every channel.
    size = max(np.linalg.norm(slope), abs(curvature).max(), 1e-300)
    slope = slope / size
    curvature = curvature / size

    log_beta = np.zeros((len(_DEPTHS), 1))
    step = _FIRST_STEP
    for _ in range(_BISECTIONS):
        beta = np.exp(log_beta)
        variances = 1 / np.maximum(1 + beta * curvature, 1 / _MOST_VARIANCE)
        means = -beta * variances * slope
        # Twice the relative entropy from the normal law. For a pure shift it is the shift squared.
        squared_depth = np.sum(means**2 + variances - 1 - np.log(variances), axis=1)
        log_beta += np.where(squared_depth < _DEPTHS**2, step, -step)[:, None]
        step /= 2
    return means, np.maximum(variances, _LEAST_VARIANCE)


def _normal_stratified_along(slope: Reals, rng: np.random.Generator) -> np.ndarray:
    """Standard normal ``[REPLICATES, laws, draws, rank]``.

    Most of a rate's variance lies along the slope. So the component along it takes one value from
    each of ``draws`` equally likely intervals.
    """
    shape = (REPLICATES, len(_DEPTHS), _DRAWS_PER_LAW)
    normal = rng.standard_normal((*shape, len(slope)), np.float32)
    if slope.any():
        direction = (slope / np.linalg.norm(slope)).astype(np.float32)
        stratified = ndtri((np.arange(_DRAWS_PER_LAW) + rng.random(shape)) / _DRAWS_PER_LAW)
        change = stratified.astype(np.float32) - normal @ direction
        normal += change[..., None] * direction
    return normal
