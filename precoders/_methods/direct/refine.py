"""The local part of the search: from an optimum of a surrogate to one of the true problem."""

from dataclasses import dataclass, replace

import numpy as np

from precoders._base.arrays import squared_norm
from precoders._base.inputs import Complexes, Reals
from precoders._outage.quantiles import QuantileEstimator, Quantiles, typical

from .goal import Goal
from .power_control import balanced
from .surrogate import Climb, Surrogate

_TEMPERATURES = np.array([3e-3, 6e-4, 1e-4])
# Tight, because line-of-sight channels have long and nearly flat ridges. Noise loosens it.
_TOLERANCE = 1e-4
# Gains, in nepers: one not worth another round, and one that leaves little to follow.
_NEGLIGIBLE, _MODEST = 5e-4, 0.02
# A gain of under so many standard errors is not worth one either.
_NOISY = 1.5
# The matched surrogate errs by less than a step's square, so one this short needs no sampling.
_SHORT_STEP = 0.04
# Its curvature is wrong by about the errors' variance, which sets the first pull, up to this.
_FIRST_PULL = 0.05
# The usual trust-region rule: a step that delivers under a quarter of its promise tightens the
# region, at once to a pull that matters, and one that delivers over three quarters loosens it.
_POOR, _GOOD, _TIGHTEN, _FIRM = 0.25, 0.75, 4, 15


@dataclass
class Refinement:
    """A trust-region search: match the surrogate to the draws, climb it, keep the step if it won.

    Attributes:
        held: The truth at the best beamformer so far.
        multiplier: Of the goal's floors: what a neper of level is worth.
        caution: Scales the pull, and rises when the surrogate overpromises.
        trusted: Whether the surrogate is so close that a short step needs no sampling.
        converged: Whether another round would gain less than sampling can tell.
    """

    surrogate: Surrogate
    estimator: QuantileEstimator
    goal: Goal
    held: Quantiles
    multiplier: float
    caution: float = 1.0
    iterations: int = 0
    trusted: bool = False
    converged: bool = False

    @property
    def merit(self) -> float:
        return self.goal.merit(self.held.w, self.held.sinr_nepers, self.multiplier)

    @property
    def worth(self) -> float:
        """Of a neper of level, in the goal."""
        return max(self.multiplier, 1.0)

    @property
    def noise(self) -> float:
        """The standard error of the levels that decide the goal."""
        return typical(self.held.standard_error, self.goal.lead(self.held.sinr_nepers))

    def on(self, estimator: QuantileEstimator) -> "Refinement":
        """The same search, to go on with other draws."""
        held = estimator(self.held.w)
        return replace(self, estimator=estimator, held=held, caution=1.0, converged=False)

    def run(self, rounds: int, goal: Goal | None = None) -> None:
        if goal is not None:
            self.goal, self.converged = goal, False
        for _ in range(rounds):
            if not self.converged:
                self._round()

    def balance(self) -> None:
        """Set the groups' powers on the draws alone, which needs no surrogate to be right."""
        goal = self.goal
        if goal.problem.streams > 1 and not goal.rates and goal.served.all():
            both = self.held, balanced(self.estimator, self.held, goal.backoff)
            # At more than the multiplier, so that of two equals the feasible one wins.
            self.held = max(both, key=lambda x: goal.merit(x.w, x.sinr_nepers, self.multiplier + 1))

    def propose(self, goal: Goal, held: Quantiles) -> tuple[Climb, Reals, Reals]:
        """As ``Surrogate.step``."""
        spread = typical(held.outage_slope, goal.lead(held.sinr_nepers))
        pull = self.caution * min(spread / 2, _FIRST_PULL) * self.worth
        tolerance = max(_TOLERANCE, self.noise)
        step = self.surrogate.step(goal, held, _TEMPERATURES, tolerance, pull)
        self.iterations += step[0].iterations
        return step

    def _round(self) -> None:
        held, goal = self.held.extrapolated_from or self.held, self.goal
        climb, modelled, _ = self.propose(goal, held)
        w, multiplier, noise = climb.w[0], float(climb.multiplier[0]), self.noise
        if self.caution <= 1:  # A tight region makes the floors seem dearer than they are.
            self.multiplier = multiplier
        before = goal.merit(held.w, held.sinr_nepers, multiplier)
        promised = (goal.merit(w, modelled, multiplier) - before) / max(multiplier, 1)
        slight = promised < max(_NEGLIGIBLE / self.worth, _NOISY * noise)
        modest = promised < _MODEST / self.worth and self.caution <= 1
        short = (slight or modest) and _distance(w, held.w) < _SHORT_STEP
        if short and self.trusted:
            self.held, self.converged = (
                replace(held, w=w, sinr_nepers=modelled, extrapolated_from=held),
                True,
            )
            return
        if slight and not short and self.caution < _FIRM:
            self.caution = _FIRM  # So long a step for so little would only fit noise.
            return
        trial = self.estimator(w)
        gained = (goal.merit(w, trial.sinr_nepers, multiplier) - before) / max(multiplier, 1)
        # The least of several noisy levels is low by chance, which the next step mends for nothing.
        if (gained := gained + noise) > 0:
            self.held = trial
        if gained < _POOR * promised:
            self.caution, self.trusted = max(self.caution * _TIGHTEN, _FIRM), False
            self.balance()
        elif gained > _GOOD * promised:
            self.caution /= _TIGHTEN
        if slight or (short and gained > promised - _NEGLIGIBLE / self.worth):
            self.converged = goal.shortfall(self.held.sinr_nepers) < max(noise / 2, _NEGLIGIBLE)


def _distance(w: Complexes, other: Complexes) -> float:
    """The most that any column moved, for its size."""
    moved, size = squared_norm((w - other).T), squared_norm(other.T)
    return float(np.sqrt(np.max(moved / (size + 1e-300))))
