"""Stage 1: find local optima of smooth surrogates, and judge them on a few draws of the errors.

A surrogate takes a user's SINR at its outage target to be its mean, less a multiple of its standard
deviation. That is close to the truth where the errors are small, or many and independent, and its
best optimum is then the only candidate. Where the draws disagree with it, it may rank its optima
wrongly or lack the true one, so more candidates are proposed.
"""

import numpy as np

from precoders._base.inputs import Complexes
from precoders._model import cost
from precoders._outage.quantiles import QuantileEstimator, Quantiles, typical

from .candidate import Candidate
from .goal import Goal
from .multistart import explore, polish
from .surrogate import Climb, Surrogate, joined

# A surrogate that errs by less than this many nepers (0.17 dB) ranks its own optima rightly.
_ACCURATE = 0.02
# One that errs by more than this may lack the true optimum altogether.
_MISLEADING = 0.04
# The share of the usual draws on which candidates are compared.
_EFFORT = 0.25


def propose(goal: Goal, rng: np.random.Generator) -> tuple[list[Candidate], Complexes]:
    """The candidates, and the optima of the first surrogate, ``[optima, antennas, columns]``."""
    problem = goal.problem
    surrogate = Surrogate.gaussian(problem) if problem.is_linear else Surrogate.drawn(problem)
    optima = explore(surrogate, goal, rng)
    estimator = QuantileEstimator(problem, _EFFORT)
    best = estimator(optima.w[0])
    typical_error, largest_error = _errors(surrogate, goal, best)
    if not typical_error > _ACCURATE:
        only = Candidate(
            goal,
            estimator,
            best,
            surrogate,
            multiplier=float(optima.multiplier[0]),
            trusted=largest_error < _ACCURATE,
            iterations=optima.iterations,
        )
        return [only], optima.w

    surrogates = [surrogate]
    found = optima
    if problem.is_linear and typical_error > _MISLEADING:
        surrogates, found = _second_opinions(surrogate, optima, goal, rng)
    candidates = []
    for w, multiplier in zip(found.w, found.multiplier.tolist(), strict=True):
        quantiles = estimator(w)
        closest = _closest(surrogates, goal, quantiles)
        candidates.append(
            Candidate(goal, estimator, quantiles, closest, multiplier, iterations=found.iterations)
        )
    return candidates, optima.w


def _second_opinions(
    gaussian: Surrogate, optima: Climb, goal: Goal, rng: np.random.Generator
) -> tuple[list[Surrogate], Climb]:
    """All surrogates of a flat channel, and their optima, for when the Gaussian one misleads."""
    problem = goal.problem
    # Errors that are rare, or shared by the antennas, do less harm than their variance says.
    error_free = Surrogate.gaussian(problem, errors=False)
    found = joined([optima, explore(error_free, goal, rng)])
    # The drawn surrogate follows the true signals, but is too slow for a global search.
    drawn = Surrogate.drawn(problem)
    if not cost.is_affordable_surrogate(drawn.nanoseconds):
        return [gaussian, error_free], found
    return [gaussian, error_free, drawn], joined([found, polish(drawn, goal, found.w)])


def _closest(surrogates: list[Surrogate], goal: Goal, quantiles: Quantiles) -> Surrogate:
    return min(surrogates, key=lambda each: _errors(each, goal, quantiles))


def _errors(surrogate: Surrogate, goal: Goal, quantiles: Quantiles) -> tuple[float, float]:
    """The surrogate's typical and largest error in nepers, beyond what sampling can explain.

    Only the users who decide the goal count fully: those near the worst, by either account.
    """
    modelled = surrogate.levels(quantiles.w)
    error = modelled - quantiles.sinr_nepers
    lead = np.minimum(goal.lead(modelled), goal.lead(quantiles.sinr_nepers))
    typical_error = typical(error, lead) - 2 * typical(quantiles.standard_error, lead)
    largest_error = np.max(abs(error) - 3 * quantiles.standard_error - lead / 2)
    return typical_error, float(largest_error)
