"""How many shifted draws and particles an estimate gets.

With n shifted draws and m particles, the squared relative error of an outage estimate is

    v_shifted / n + v_rest / m

and its cost is ``n + c m`` scores. The least cost for an error of ``1 / hits``, which is that of
counting so many outages, follows as in stratified sampling (Neyman allocation):

    n = hits k sqrt(v_shifted),    m = hits k sqrt(v_rest / c),    cost = hits k^2
    where k = sqrt(v_shifted) + sqrt(v_rest c)

If the half-space misses most outages, splitting alone is cheaper.
"""

import math
from typing import NamedTuple

import numpy as np

from .splitting import scores_per_particle, splitting_variance

# An estimate is the mean of this many independent runs, whose spread gives its interval.
RUNS = 32
# The size of the one run that measures the variances.
PILOT_SHIFTED = 2048
PILOT_PARTICLES = 256

# Only some particles end outside the half-space. Their count adds this to v_rest, per unit share.
_SHARE_VARIANCE = 4
# A run needs at least this many of each kind, or its estimates would be far from Gaussian.
_FEWEST_SHIFTED = 256
_FEWEST_PARTICLES_ALONE = 128
_FEWEST_PARTICLES_BESIDE_SHIFTED = 32


class Plan(NamedTuple):
    """The shifted draws and the particles of one run. Either may be 0."""

    shifted: int
    particles: int


class Pilot(NamedTuple):
    """What a pilot run found for one user.

    Attributes:
        shifted_variance: v_shifted, the squared relative error of one shifted draw.
        outside_share: The share of the outage that lies outside the half-space.
    """

    shifted_variance: float
    outside_share: float


def cheapest_plan(pilot: Pilot, outage: float, hits: float, most_scores: float) -> Plan:
    """Runs that together are as exact as ``hits`` counted outages, if ``most_scores`` allow."""
    c = scores_per_particle(outage)
    v_alone = splitting_variance(outage)
    v_rest = pilot.outside_share * (pilot.outside_share * v_alone + _SHARE_VARIANCE)
    k = np.sqrt(pilot.shifted_variance) + np.sqrt(v_rest * c)

    if k**2 < v_alone * c:
        hits_per_run = min(hits, most_scores / k**2) / RUNS
        shifted = hits_per_run * k * np.sqrt(pilot.shifted_variance)
        particles = hits_per_run * k * np.sqrt(v_rest / c)
        return Plan(
            shifted=_power_of_two(max(shifted, _FEWEST_SHIFTED)),
            particles=_power_of_two(max(particles, _FEWEST_PARTICLES_BESIDE_SHIFTED)),
        )
    hits_per_run = min(hits, most_scores / (v_alone * c)) / RUNS
    particles = max(hits_per_run * v_alone, _FEWEST_PARTICLES_ALONE)
    return Plan(shifted=0, particles=_power_of_two(particles))


def _power_of_two(count: float) -> int:
    """The nearest one, because users who have the same plan share their draws."""
    return 2 ** round(math.log2(count))
