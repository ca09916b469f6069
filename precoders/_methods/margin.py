"""The simple baseline: the non-robust beamformer, turned up until its true outage is met."""

from dataclasses import replace

from .._outage.tail import Tuner
from .._outage.verification import require_samples
from .._problem import Problem, Solution
from .._reach import highest_target
from .._search.certify import certify
from . import non_robust

# Under a budget, only the directions are wanted of the non-robust design.
_ROUGH_DB = 0.1


def solve(problem: Problem) -> Solution:
    require_samples(problem)
    if problem.budget:
        free = replace(problem, budget=None)
        _, nominal = highest_target(non_robust.solve, free, problem.budget, _ROUGH_DB)
        w = nominal.w * (problem.budget / problem.cost(nominal.w)) ** 0.5
    else:
        nominal = non_robust.solve(problem)
        w = nominal.w / nominal.snr.min() ** 0.5 if problem.streams > 1 else nominal.w
    w, snr, safety = certify(problem, Tuner(problem, thorough=True).tail(w))
    return Solution(w, snr, nominal.iterations, nominal.stop_reason, safety=safety)
