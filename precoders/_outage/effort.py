"""What sampling costs and buys. These rules size the samples; no guarantee rests on them."""

import numpy as np

from .._inputs import Reals
from .._problem import Problem
from .sampling import MOVES

# Measured costs, in units of one term added to one user's signal (about 0.1 ns).
_PHASOR, _MOVE, _NORMAL = 12, 20, 60


def splitting_depth(outage: Reals) -> np.ndarray:
    """Levels after which the target holds a quarter to a half of the particles."""
    return np.maximum(np.floor(-np.log2(outage)).astype(int) - 1, 0)


def log_variance(outage: Reals, split: np.ndarray) -> Reals:
    """The squared relative error of an outage estimate, times its draws or particles."""
    return np.where(split, 1.3 * splitting_depth(outage) + 2, (1 - outage) / outage)


def draw_work(problem: Problem, split: np.ndarray) -> Reals:
    """Per user, the cost of one draw or particle. Users share the normal deviates."""
    normal = _NORMAL / problem.users
    counted = 1 + normal + (_PHASOR if np.ptp(problem.errors.scale) else 0)
    moved = MOVES * splitting_depth(problem.outage) * (_MOVE + normal)
    return (problem.errors.terms + 8) * np.where(split, moved, counted)
