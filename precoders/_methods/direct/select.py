"""Surrogates propose beamformers, and the draws decide among them."""

from dataclasses import replace

import numpy as np

from precoders._base.arrays import squared_norm
from precoders._base.inputs import Complexes
from precoders._methods.problem import Problem
from precoders._model import cost
from precoders._model.draws import Stream
from precoders._outage.quantiles import QuantileEstimator, Quantiles, typical

from .goal import Goal
from .multistart import explore, polish
from .refine import Refinement
from .surrogate import Surrogate, joined

# A surrogate whose levels are this far off may lack the true optimum, or rank its own wrongly.
_DISAGREEMENT = 0.04
# Successive halving: the candidates that go on, and the rounds of refinement that each is given.
_HALVINGS = ((12, 2), (5, 2), (2, 3))
# One that trails by this many nepers drops out at once; the gap halves each time.
_HOPELESS = 0.3
# The share of the usual draws on which they are compared.
_EFFORT = 0.25
# With fewer measured samples in outage than this, they cannot tell beamformers apart.
_FEWEST_MISSES = 30


def select(problem: Problem, goal: Goal, rng: np.random.Generator) -> tuple[Refinement, Complexes]:
    """The most promising search, and the optima that the first surrogate proposed."""
    first = Surrogate.gaussian(problem) if problem.flat else Surrogate.drawn(problem)
    optima, rough = explore(first, goal, rng), QuantileEstimator(problem, _EFFORT)
    held, multiplier = rough(optima.w[0]), float(optima.multiplier[0])
    misfit, largest = _misfit(first, goal, held)
    if not can_tell(problem) or not misfit > _DISAGREEMENT / 2:
        trusted = largest < _DISAGREEMENT / 2
        search = Refinement(first, rough, goal, held, multiplier, trusted=trusted)
        return replace(search, iterations=optima.iterations), optima.w

    surrogates, proposals = [first], [optima]
    if problem.flat and misfit > _DISAGREEMENT:
        # Errors that are rare, or shared, do less harm than their variance says.
        surrogates.append(Surrogate.gaussian(problem, errors=False))
        # Optima also differ more under such errors, so the first is searched again.
        proposals += [explore(each, goal, rng) for each in surrogates]
        if cost.is_affordable_surrogate((drawn := Surrogate.drawn(problem)).nanoseconds):
            starts = np.concatenate([each.w for each in proposals])
            surrogates.append(drawn)
            proposals.append(polish(drawn, goal, starts))
    field = []
    for found in proposals:
        for w, multiplier in zip(found.w, found.multiplier.tolist(), strict=True):
            held = rough(w)
            closest = min(surrogates, key=lambda each: _misfit(each, goal, held))
            field.append(Refinement(closest, rough, goal, held, multiplier))
            field[-1].balance()
    winner = _successive_halving(field)
    iterations = sum(each.iterations for each in field) + joined(proposals).iterations
    return replace(winner, iterations=iterations), optima.w


def can_tell(problem: Problem) -> bool:
    return problem.draws.available(Stream.TUNING) * problem.outage.min() >= _FEWEST_MISSES


def lone_antenna(problem: Problem) -> Complexes:
    """The best. It has no phase to lose, at a kink of the quantile that no smooth step reaches."""
    weakest = squared_norm(problem.gains.sum(axis=2).mT).min(axis=0)
    return (np.arange(problem.antennas) == weakest.argmax())[:, None] + 0j


def _successive_halving(field: list[Refinement]) -> Refinement:
    for heat, (places, rounds) in enumerate(_HALVINGS):
        field = sorted(field, key=lambda each: -each.merit)[:places]
        bar = field[0].merit - _HOPELESS * field[0].worth / 2**heat
        field = [each for each in field if each.merit >= bar]
        for each in field if len(field) > 1 else ():
            each.run(rounds)
    return max(field, key=lambda each: each.merit)


def _misfit(surrogate: Surrogate, goal: Goal, held: Quantiles) -> tuple[float, float]:
    """Its typical and largest error on the users who decide the goal, beyond sampling noise."""
    modelled = surrogate.levels(held.w)
    lead, error = (
        np.minimum(goal.lead(modelled), goal.lead(held.sinr_nepers)),
        modelled - held.sinr_nepers,
    )
    largest = np.max(abs(error) - 3 * held.standard_error - lead / 2)
    return typical(error, lead) - 2 * typical(held.standard_error, lead), float(largest)
