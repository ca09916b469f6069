"""The local part of the search: from an optimum of the surrogate to one of the true problem."""

from dataclasses import dataclass, replace

import numpy as np

from .._outage import Tail, Tuner
from .surrogate import Surrogate

_TEMPERATURES = np.array([3e-3, 6e-4, 1e-4])
# Tight, because line-of-sight channels have long and nearly flat ridges.
_TOLERANCE = 1e-6
# Gains, as shares of the amplitude: one not worth a round, and one that leaves little to follow.
_NEGLIGIBLE, _MODEST = 5e-4, 0.02
# The matched surrogate errs by less than a step's square, so one this short needs no sampling.
_SHORT_STEP = 0.04


@dataclass
class Refinement:
    """A trust-region search: match the surrogate to the truth, climb it, keep the step if it won.

    Attributes:
        tail: The truth at the best beamformer so far.
        pull: How strongly a step is held back; it rises when the surrogate overpromises.
        converged: Whether another round would gain less than sampling can tell.
    """

    surrogate: Surrogate
    tuner: Tuner
    tail: Tail
    pull: float = 1.0
    iterations: int = 0
    converged: bool = False

    def run(self, rounds: int) -> None:
        for _ in range(rounds):
            if not self.converged:
                self._step()

    def _step(self) -> None:
        tail, scale = self.tail, max(self.tail.worst, 1e-100)
        matched = self.surrogate.matched(tail)
        # The surrogate's curvature is wrong by about the variance of the phase errors.
        doubt = min(float(self.tuner.problem.errors.relative_std.max()) ** 2, 0.02)
        size = float(np.sum(abs(tail.w) ** 2))
        pull = self.pull * doubt * scale / size
        climb = matched.climb(tail.w[None], _TEMPERATURES * scale, _TOLERANCE, pull)
        self.iterations += climb.iterations
        w, modelled = climb.w[0], matched.amplitude(climb.w[0])
        promised = (modelled.min() - tail.worst) / scale
        if not promised > _NEGLIGIBLE / 50:
            self.converged = True
            return
        modest = self.pull <= 1 and promised < _MODEST
        if modest and np.sum(abs(w - tail.w) ** 2) < _SHORT_STEP**2 * size:
            self.tail, self.converged = replace(tail, w=w, amplitude=modelled), True
            return
        trial = self.tuner.tail(w)
        gained = (trial.worst - tail.worst) / scale
        if gained > 0:
            self.tail = trial
        noise = self.tuner.noise(tail)
        as_promised = abs(promised - gained) < _NEGLIGIBLE + noise
        self.converged = promised < max(_NEGLIGIBLE, noise / 2) or (modest and as_promised)
        if gained < promised / 4:
            self.pull = max(self.pull * 4, 15)
        elif gained > promised * 3 / 4:
            self.pull /= 3
