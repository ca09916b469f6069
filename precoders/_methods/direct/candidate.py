"""The value that the stages of the search hand on: a beamformer, and what is known about it."""

from dataclasses import dataclass, replace
from typing import Self

from precoders._base.inputs import Complexes
from precoders._outage.quantiles import QuantileEstimator, Quantiles, typical

from .goal import Goal
from .surrogate import Surrogate

# A search that ends this many nepers short of its floors has stalled, unless that is only noise.
_STALLED = 1e-3


@dataclass(frozen=True)
class Candidate:
    """A beamformer, with all that is needed to improve it further.

    Attributes:
        estimator: The draws on which it is judged. Verification never uses them.
        quantiles: The beamformer, and each user's SINR on those draws.
        surrogate: The smooth model that proposes its next step. Without one, the directions of
            the beams are fixed, and only their powers can change.
        multiplier: The Lagrange multiplier of the goal's floors; 0 if none binds.
        damping: The inverse radius of the trust region, in units of its usual one.
        trusted: Whether the surrogate is so accurate that a short step needs no check on draws.
        converged: Whether another round would gain less than the draws can tell.
        iterations: All steps that the climbs on surrogates have taken so far.
    """

    goal: Goal
    estimator: QuantileEstimator
    quantiles: Quantiles
    surrogate: Surrogate | None = None
    multiplier: float = 0.0
    damping: float = 1.0
    trusted: bool = False
    converged: bool = False
    iterations: int = 0

    @property
    def w(self) -> Complexes:
        return self.quantiles.w

    @property
    def objective(self) -> float:
        return self.goal.objective(self.w, self.quantiles.sinr_nepers, self.multiplier)

    @property
    def shortfall(self) -> float:
        """The nepers by which it misses the goal's floors."""
        return self.goal.shortfall(self.quantiles.sinr_nepers)

    @property
    def has_stalled(self) -> bool:
        return self.shortfall > max(_STALLED, self.standard_error / 2)

    @property
    def sensitivity(self) -> float:
        """The nepers of objective that a neper of SINR is worth."""
        return max(self.multiplier, 1.0)

    @property
    def standard_error(self) -> float:
        """The typical standard error of the SINRs that decide the objective."""
        return typical(self.quantiles.standard_error, self.goal.lead(self.quantiles.sinr_nepers))

    def with_goal(self, goal: Goal) -> Self:
        return replace(self, goal=goal, converged=False)

    def with_beams(self, w: Complexes) -> Self:
        return replace(self, quantiles=self.estimator(w), converged=False)

    def with_estimator(self, estimator: QuantileEstimator) -> Self:
        """The same beamformer, judged on other draws."""
        return replace(self, estimator=estimator).with_beams(self.w)


def as_estimated(quantiles: Quantiles) -> Quantiles:
    """The estimate on draws that ``quantiles`` rest on. Only that has its true gradient."""
    return quantiles.extrapolated_from or quantiles
