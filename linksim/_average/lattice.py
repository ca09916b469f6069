"""Quadrature on a randomly shifted lattice, for a normal vector x of one or two entries.

The nodes cover a square evenly, and each is weighted by the normal density. So the far tails get as
many nodes as the centre. Each replicate shifts the lattice at random, modulo the square.
"""

import numpy as np

from precoders._shared import Reals

from .integrand import REPLICATES, Integrand, Round, weighted_round

# A Fibonacci lattice in the unit square, from the consecutive Fibonacci numbers 610 and 987.
_NODES = np.outer(np.arange(987), [1, 610]) / 987
# The square reaches this many standard deviations, and holds all but 1e-32 of the probability.
_REACH = 12
# This share of the nodes counts as the lowest scores.
_LOW_SHARE = 0.002


def lattice_applies(integrand: Integrand) -> bool:
    return integrand.rank <= _NODES.shape[1]


def by_lattice(integrand: Integrand, negligible: Reals, seed: tuple[int, ...]) -> Round:
    """One round. ``negligible`` is what may be left out of the mean at each point."""
    rng = np.random.default_rng([*seed, 2])  # The last number is this method's own.
    shifts = rng.random((REPLICATES, 1, integrand.rank))
    in_unit_square = (_NODES[:, : integrand.rank] + shifts) % 1
    normal = _REACH * (2 * in_unit_square - 1)
    weights = np.exp(-np.sum(normal**2, axis=-1) / 2)
    weights /= weights.sum(axis=1, keepdims=True)
    return weighted_round(integrand, normal, weights, negligible, _LOW_SHARE)
