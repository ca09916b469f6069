"""Local search on the true problem: a trust-region method with first-order model management.

The true problem is to maximise the goal's objective (``goal.py``) over the beamformer, where each
user's SINR is its quantile on fixed draws of the errors, in nepers: ``log(SINR / target) / 2``.
Those quantiles are too slow and too rough to climb directly. So each round

1. corrects the surrogate, so that its values and gradients at the present beamformer are the
   sampled ones;
2. climbs the corrected surrogate, less a penalty ``pull * |step|^2`` that stands for the region;
3. keeps the step if the sampled objective has risen, and resizes the region by how much of the
   predicted gain came true.

A surrogate is *trusted* if it agreed with the draws even before any correction, and no step has
disappointed since. A short step of such a one meets the floors as predicted, and ends the search
without step 3. Safety does not rest on that, but on the verification that follows.
"""

from dataclasses import replace

import numpy as np

from precoders._base.arrays import squared_norm
from precoders._base.inputs import Complexes, Reals
from precoders._outage.quantiles import typical

from .candidate import Candidate, as_estimated
from .power_control import with_best_powers
from .surrogate import Climb

MOST_ROUNDS = 16

# The temperatures of the soft minimum over the users, in nepers, which one climb takes in turn.
_TEMPERATURES = np.array([3e-3, 6e-4, 1e-4])
# A climb's tolerance is tight, because line-of-sight channels have long and nearly flat ridges.
_TOLERANCE = 1e-4
# A codeword's surrogate is slow, so its climbs stop once their gains are far below the noise of the
# draws: at a tolerance of this share of the outage's relative standard error.
_CODEWORD_TOLERANCE = 0.4
# A gain in nepers (0.004 dB) that does not repay another round,
_NEGLIGIBLE_GAIN = 5e-4
# and one (0.17 dB) that leaves little for the next round.
_MODEST_GAIN = 0.02
# A gain of fewer standard errors than this is slight too. A slight step is the last.
_SIGNIFICANT = 1.5
# A short step moves no column by more than this share of its norm. The corrected surrogate errs by
# about the square of that, which is 0.01 dB.
_SHORT_STEP = 0.04
# Its curvature is the more wrong, the more the SINRs spread under the errors. So the usual pull
# grows with that spread, up to this. The factor between them is tuned.
_MOST_USUAL_PULL = 0.05
# The textbook rule: a step that delivers under a quarter of its predicted gain shrinks the region
# fourfold, and one that delivers over three quarters widens it as much.
_POOR = 0.25
_GOOD = 0.75
_RESIZE = 4
# The usual region hardly restrains a step, so it shrinks at once to a damping that does.
_FIRM_DAMPING = 15
# With more damping than this the region has collapsed, and further rounds would only cost time.
_MOST_DAMPING = 1e4


def improve(candidate: Candidate, rounds: int = MOST_ROUNDS) -> Candidate:
    """The candidate after up to so many ``rounds``; with fixed directions, at its best powers."""
    if candidate.surrogate is None:
        quantiles = with_best_powers(candidate.goal, candidate.estimator, candidate.quantiles)
        return replace(candidate, quantiles=quantiles, converged=True)
    for _ in range(rounds):
        if candidate.converged or candidate.damping > _MOST_DAMPING:
            break
        candidate = _one_round(candidate)
    return candidate


def restarted(candidate: Candidate) -> Candidate:
    """The candidate with the trust region that a search begins with."""
    return replace(candidate, damping=1.0)


def surrogate_step(candidate: Candidate) -> tuple[Climb, Reals, Reals]:
    """Steps 1 and 2: the one climb, each user's predicted SINR, and d objective / d that SINR."""
    assert candidate.surrogate is not None
    goal = candidate.goal
    start = as_estimated(candidate.quantiles)
    spread = typical(start.outage_slope, goal.lead(start.sinr_nepers))
    pull = candidate.damping * min(spread / 2, _MOST_USUAL_PULL) * candidate.sensitivity
    temperatures, tolerance = _climb_schedule(candidate)
    return candidate.surrogate.step(goal, start, temperatures, tolerance, pull)


def _climb_schedule(candidate: Candidate) -> tuple[Reals, float]:
    """The temperatures of one climb, and its tolerance as a share of each."""
    goal = candidate.goal
    if goal.problem.flat or candidate.standard_error == 0:
        return _TEMPERATURES, max(_TOLERANCE, candidate.standard_error)
    quantiles = candidate.quantiles
    outage_error = typical(quantiles.outage_error, goal.lead(quantiles.sinr_nepers))
    # Where SINR costs much power, smaller gains count. The last temperature never repays its time.
    return _TEMPERATURES[:-1], _CODEWORD_TOLERANCE * outage_error / candidate.sensitivity


def _one_round(candidate: Candidate) -> Candidate:
    goal = candidate.goal
    start = as_estimated(candidate.quantiles)
    standard_error = candidate.standard_error
    climb, predicted_sinrs, _ = surrogate_step(candidate)
    w = climb.w[0]
    multiplier = float(climb.multiplier[0])
    candidate = replace(candidate, iterations=candidate.iterations + climb.iterations)
    is_restrained = candidate.damping > 1
    if not is_restrained:
        # A tight region makes the floors seem more expensive than they are.
        candidate = replace(candidate, multiplier=multiplier)

    # A neper of SINR is worth the floors' Lagrange multiplier in the objective, or 1 if that is
    # more. Gains are divided by that, so that they compare with the SINRs' standard error.
    before = goal.objective(start.w, start.sinr_nepers, multiplier)
    predicted_gain = (goal.objective(w, predicted_sinrs, multiplier) - before) / max(multiplier, 1)
    negligible = _NEGLIGIBLE_GAIN / candidate.sensitivity
    is_slight = predicted_gain < max(negligible, _SIGNIFICANT * standard_error)
    is_modest = predicted_gain < _MODEST_GAIN / candidate.sensitivity and not is_restrained
    is_short = (is_slight or is_modest) and _distance(w, start.w) < _SHORT_STEP

    if is_short and candidate.trusted:
        # Most easy designs end here, and so save an estimate on draws.
        predicted = replace(start, w=w, sinr_nepers=predicted_sinrs, extrapolated_from=start)
        return replace(candidate, quantiles=predicted, converged=True)
    if is_slight and not is_short and candidate.damping < _FIRM_DAMPING:
        # So long a step for so little gain would only fit the noise of the draws. Near the
        # interference limit, that makes verification fail and costs tenths of a decibel.
        return replace(candidate, damping=_FIRM_DAMPING)

    trial = candidate.estimator(w)
    gain = (goal.objective(w, trial.sinr_nepers, multiplier) - before) / max(multiplier, 1)
    if gain > 0:
        candidate = replace(candidate, quantiles=trial)
    if gain < _POOR * predicted_gain:
        damping = max(candidate.damping * _RESIZE, _FIRM_DAMPING)
        candidate = replace(candidate, damping=damping, trusted=False)
    elif gain > _GOOD * predicted_gain:
        candidate = replace(candidate, damping=candidate.damping / _RESIZE)

    meets_floors = candidate.shortfall < max(standard_error / 2, _NEGLIGIBLE_GAIN)
    return replace(candidate, converged=meets_floors and is_slight)


def _distance(w: Complexes, start: Complexes) -> float:
    """The most that any column has moved, relative to its norm."""
    moved = squared_norm((w - start).T)
    size = squared_norm(start.T) + 1e-300
    return float(np.sqrt(np.max(moved / size)))
