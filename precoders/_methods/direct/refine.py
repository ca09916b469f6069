"""Stage 2: choose among the candidates, and move the winner to an optimum of the true problem."""

from dataclasses import replace

import numpy as np

from precoders._base.arrays import squared_norm
from precoders._kernels.goal import POWER, SUM
from precoders._model import cost
from precoders._outage.quantiles import QuantileEstimator, typical

from .candidate import Candidate
from .power_control import scale_streams, with_best_powers
from .trust_region import improve, restarted

# Under "sum", a group with less than this share of the whole rate is switched off.
_NEGLIGIBLE_RATE = 1e-3
# Of several candidates, so many get so many rounds of refinement before one is chosen.
_FINALISTS = 4
_TRIAL_ROUNDS = 2


def refine(candidates: list[Candidate]) -> Candidate:
    """The best of the candidates, at a local optimum on as many draws as it deserves."""
    candidate = climb_to_optimum(on_enough_draws(winner(_finalists(candidates))))
    problem = candidate.goal.problem
    if problem.settings.phase_only:
        # Single precision has left the amplitudes a hair apart.
        w = np.sign(candidate.w) * abs(candidate.w).mean()
        return replace(candidate, quantiles=replace(candidate.quantiles, w=w))
    if problem.proportional:
        return _or_one_antenna(candidate)
    return candidate


def _finalists(candidates: list[Candidate]) -> list[Candidate]:
    """The best few, each a little refined.

    Where a surrogate misleads, the candidate that starts best need not end best. At 20 degrees and
    an outage of 0.01, that costs tenths of a decibel on some channels. A codeword's surrogate is
    made of the true signals, so its ranking needs no such check.
    """
    if len(candidates) == 1 or not candidates[0].goal.problem.flat:
        return candidates
    ranked = sorted(candidates, key=lambda each: each.objective, reverse=True)
    return [improve(each, _TRIAL_ROUNDS) for each in ranked[:_FINALISTS]]


def winner(candidates: list[Candidate]) -> Candidate:
    """The candidate that is best on the few draws that have judged them so far."""
    return max(candidates, key=lambda each: each.objective)


def on_enough_draws(candidate: Candidate) -> Candidate:
    """The candidate on as many draws as the sampling noise of its objective calls for."""
    goal = candidate.goal
    quantiles = candidate.quantiles
    estimator = candidate.estimator
    # Where the SINR falls in a step just below the quantile, the tail's slope shows the danger.
    errors = np.maximum(quantiles.outage_slope, quantiles.tail_slope) * quantiles.outage_error
    error = typical(errors, goal.lead(quantiles.sinr_nepers)) * candidate.sensitivity
    if goal.has_floors and goal.problem.streams > 1:
        # The search will back off from its floors by two standard errors.
        error *= 2
    effort = cost.refining_effort(
        error, estimator.effort, goal.problem.settings.effort, estimator.is_rare
    )
    if effort is None:
        return candidate
    return candidate.with_estimator(QuantileEstimator(goal.problem, effort, thorough=True))


def climb_to_optimum(candidate: Candidate) -> Candidate:
    """The candidate at a local optimum on its draws, without the groups that get nothing there."""
    candidate = improve(restarted(_without_starved_groups(candidate)))
    return improve(_without_starved_groups(candidate)) if _starved(candidate).any() else candidate


def reach_floors(candidate: Candidate) -> Candidate:
    """The candidate, improved after its goal has changed.

    If the search for the least power stalls short of its targets, power control takes over. That
    needs no surrogate to be right.
    """
    improved = improve(restarted(candidate))
    if candidate.goal.kind != POWER or not improved.has_stalled:
        return improved
    return cheapest([at_best_powers(improved), at_best_powers(candidate)])


def at_best_powers(candidate: Candidate) -> Candidate:
    """The candidate after power control alone."""
    quantiles = with_best_powers(candidate.goal, candidate.estimator, candidate.quantiles)
    return replace(candidate, quantiles=quantiles)


def cheapest(candidates: list[Candidate]) -> Candidate:
    """The one that meets the targets with the least power, or else the one that comes nearest."""
    meeting = [each for each in candidates if not each.has_stalled]
    if meeting:
        return winner(meeting)
    return min(candidates, key=lambda each: each.shortfall)


def _starved(candidate: Candidate) -> np.ndarray:
    """``[streams]``: the groups that are served, but whose power is dwindling away under "sum"."""
    goal = candidate.goal
    if goal.kind != SUM or goal.rates is None:
        return np.zeros_like(goal.served)
    nats = np.logaddexp(0, 2 * goal.pooled(candidate.quantiles.sinr_nepers))
    rates = goal.weights * nats
    return goal.served & (rates <= _NEGLIGIBLE_RATE * rates.sum()) & (goal.rates.least == 0)


def _without_starved_groups(candidate: Candidate) -> Candidate:
    """A climb only ever approaches a power of 0, so such groups are switched off outright."""
    starved = _starved(candidate)
    if not starved.any():
        return candidate
    goal = replace(candidate.goal, served=candidate.goal.served & ~starved)
    w = scale_streams(goal.problem, candidate.w, np.where(goal.served, 1.0, 0.0))
    return candidate.with_goal(goal).with_beams(w)


def _or_one_antenna(candidate: Candidate) -> Candidate:
    """The best single antenna in place of the candidate, unless that is clearly worse.

    One antenna has no relative phase to lose, so it can win under large errors. It lies at a kink
    of the quantile, which no smooth step reaches.
    """
    problem = candidate.goal.problem
    nominal = problem.gains.sum(axis=2)
    weakest_snr = squared_norm(nominal.mT).min(axis=0)
    bar = candidate.objective - 2 * candidate.standard_error
    if weakest_snr.max() <= np.exp(2 * bar):
        return candidate
    w = np.zeros((problem.antennas, 1), complex)
    w[weakest_snr.argmax()] = 1
    alone = candidate.estimator(w)
    return replace(candidate, quantiles=alone) if alone.sinr_nepers.min() > bar else candidate
