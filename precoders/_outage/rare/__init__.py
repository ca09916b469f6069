"""Weighted draws that resolve an outage too rare for plain Monte Carlo.

All errors are a function of a standard normal vector x with ``rank`` entries. A user's *score* is
its SINR over its target, so the outage is ``Pr(score(x) < 1)``.

With small errors, most outages lie in one direction d of x. The space is cut across d:

    Pr(outage) = Pr(outage and d.x >= t) + Pr(outage and d.x < t)

- ``importance`` estimates the first term by importance sampling, with x shifted along d.
- ``splitting`` estimates the second by multilevel splitting, which assumes nothing but costs more.
- ``plan`` shares the work between the two, from a pilot run.
- ``sampler`` joins them, and treats each number of failed antennas as a stratum of its own.

The sum is unbiased whatever d is. A poor direction only moves work to the splitting.
"""

from .plan import PILOT_PARTICLES, RUNS, Plan
from .sampler import Sampler
from .splitting import descend, splitting_variance
from .weighted import joined, weighted_quantiles

__all__ = [
    "PILOT_PARTICLES",
    "RUNS",
    "Plan",
    "Sampler",
    "descend",
    "joined",
    "splitting_variance",
    "weighted_quantiles",
]
