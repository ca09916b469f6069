"""The local part of the search: from an optimum of the surrogate to one of the true problem."""

from dataclasses import dataclass, replace

import numpy as np

from .._compiled.compute import squared_norm
from .._inputs import Complexes
from .._outage.tail import Tail, Tuner
from .surrogate import Surrogate

_TEMPERATURES = np.array([3e-3, 6e-4, 1e-4])
# Tight, because line-of-sight channels have long and nearly flat ridges.
_TOLERANCE = 1e-6
# Gains, as shares of the amplitude: one that is none, one not worth another round, and one that
# leaves little to follow.
_NIL, _NEGLIGIBLE, _MODEST = 1e-5, 5e-4, 0.02
# Sampling a rare outage is dear, so a step must promise this much (0.02 dB) to be tried at all.
_NIL_IF_RARE = 0.0023
# The matched surrogate errs by less than a step's square, so one this short needs no sampling.
_SHORT_STEP = 0.04
# Its curvature is wrong by about the errors' variance, which sets the pull, up to this.
_MOST_DOUBT = 0.02
# The usual trust-region rule: a step that delivers under a quarter of its promise tightens the
# region, at once to a pull that matters, and one that delivers over three quarters loosens it.
_POOR, _TIGHTEN, _FIRM_PULL = 0.25, 4, 15
_GOOD, _LOOSEN = 0.75, 3


@dataclass
class Refinement:
    """A trust-region search: match the surrogate to the truth, climb it, keep the step if it won.

    Attributes:
        tail: The truth at the best beamformer so far.
        pull: How strongly a step is held back; it rises when the surrogate overpromises.
        gain: As in ``Climb``: the exchange rate between the worst amplitude and the power.
        converged: Whether another round would gain less than sampling can tell.
    """

    surrogate: Surrogate
    tuner: Tuner
    tail: Tail
    pull: float = 1.0
    iterations: int = 0
    gain: float = 1.0
    converged: bool = False

    @property
    def merit(self) -> float:
        """Compares searches of one problem; higher is better."""
        worst = np.log(max(self.tail.worst, 1e-100))
        return float(worst / self.gain - np.log(self.tuner.problem.cost(self.tail.w)) / 2)

    def run(self, rounds: int) -> None:
        for _ in range(rounds):
            if not self.converged:
                self._step()

    def _step(self) -> None:
        tail, matched = self.tail, self.surrogate.matched(self.tail)
        scale = 1.0 if matched.logarithmic else max(tail.worst, 1e-100)
        size = float(squared_norm(tail.w, 2))
        pull = self.pull * min(matched.spread, _MOST_DOUBT) * scale / size
        climb = matched.climb(tail.w[None], _TEMPERATURES * scale, _TOLERANCE, pull)
        self.iterations, self.gain = self.iterations + climb.iterations, float(climb.gain[0])
        w, modelled = climb.w[0], matched.amplitude(climb.w[0])
        promised = self._improvement(w, modelled.min())
        if not promised > (_NIL_IF_RARE * self.gain if self.tuner.is_rare else _NIL):
            self.converged = True
            return
        modest = self.pull <= 1 and promised < _MODEST * self.gain
        short = squared_norm(w - tail.w, 2) < _SHORT_STEP**2 * size
        if modest and short and matched.problem.streams == 1:
            self.tail, self.converged = replace(tail, w=w, amplitude=modelled), True
            return
        trial = self.tuner.tail(w)
        gained, negligible = self._improvement(w, trial.worst), _NEGLIGIBLE * self.gain
        if gained > 0:
            self.tail = trial
        as_promised = abs(promised - gained) < negligible + tail.noise
        self.converged = promised < max(negligible, tail.noise / 2) or (modest and as_promised)
        if gained < _POOR * promised:
            self.pull = max(self.pull * _TIGHTEN, _FIRM_PULL)
        elif gained > _GOOD * promised:
            self.pull /= _LOOSEN

    def _improvement(self, w: Complexes, worst: float) -> float:
        """The relative rise of the worst amplitude, less what any added power explains."""
        cost = self.tuner.problem.cost
        saved = (cost(self.tail.w) / cost(w)) ** (self.gain / 2)
        return float(worst * saved / max(self.tail.worst, 1e-100) - 1)
