"""From a beamformer's directions to a guarantee: a power for each group, then verification."""

from dataclasses import replace

import numpy as np

from .._errors import InfeasibleError, VerificationError, name_users
from .._inputs import Complexes, Reals
from .._outage.tail import Tail, Tuner
from .._outage.verification import MARGIN, verify
from .._powers import least_powers
from .._problem import Problem, Safety
from .._reach import describe_reach
from .surrogate import AMPLE_POWER

# Under interference a small loss of SINR costs much power, so powers are set on more draws.
INTERFERENCE_EFFORT = 8.0

# More power cannot mend a user who is limited by interference. So the powers aim this many
# standard errors below the outage target, and further below if verification asks for much more.
_CAUTIONS, _MUCH_MORE = (3.3, 9.0), 1.03
# Verification's own margin, in those standard errors.
_VERIFICATION_ERRORS = 1.5
# Rounds of power control, and the change in any power that ends them.
_ROUNDS, _SETTLED = 10, 0.02
# The highest common SINR is bracketed this many times, among this many values.
_BRACKETS, _VALUES = 4, 24
# Users within this share of the worst amplitude are the ones in conflict.
_CONFLICT = 0.02


def certify(problem: Problem, tail: Tail) -> tuple[Complexes, Reals, Safety]:
    """The beamformer, and its verified ``Solution.snr``."""
    if problem.streams == 1:
        w, (snr, safety) = tail.w, verify(problem, tail)
    elif problem.budget:
        tail = balanced(Tuner(problem, INTERFERENCE_EFFORT, thorough=True), tail)
        w, (snr, safety) = tail.w, verify(problem, tail, MARGIN / 2)
    else:
        w, snr, safety = _least_power(problem, tail)
    if len(failed := np.flatnonzero(~(snr > 0))):
        cause = "signal fades to nothing; allow more outage or smaller errors"
        if problem.streams > 1 and not problem.budget:
            cause = "target is at the very limit that interference allows; lower it a little"
        raise VerificationError(
            f"the outage target could not be verified at any power for {name_users(failed)}, "
            f"whose {cause}",
            failed,
        )
    return w, snr, safety


def _least_power(problem: Problem, tail: Tail) -> tuple[Complexes, Reals, Safety]:
    plain = Tuner(problem, INTERFERENCE_EFFORT, thorough=True)
    attempts: list[tuple[Complexes, Reals, Safety]] = []
    error = plain.error(tail)
    for caution in _CAUTIONS:
        outage = problem.outage * np.exp(-caution * error * np.minimum(1, 1 - problem.outage))
        tail = balanced(plain.at(outage), tail)
        if tail.worst < 1 - _SETTLED:
            if attempts:
                break
            raise out_of_reach(problem, tail)
        margin = np.clip(_VERIFICATION_ERRORS * tail.noise, MARGIN / 16, MARGIN)
        attempts.append((tail.w, *verify(problem, tail, margin, 1 / len(_CAUTIONS))))
        if attempts[-1][1].min() * _MUCH_MORE > 1:
            break
    w, snr, safety = max(attempts, key=lambda each: each[1].min() / problem.cost(each[0]))
    if snr.min() <= 0 and tail.worst < 1:
        raise out_of_reach(problem, tail)
    return w, snr, safety


def out_of_reach(problem: Problem, tail: Tail) -> InfeasibleError:
    users = np.flatnonzero(tail.amplitude <= tail.worst * (1 + _CONFLICT))
    return InfeasibleError(
        f"the search found no beamformer that serves all groups at any power: {name_users(users)} "
        f"conflict. {describe_reach(problem, max(tail.worst, 1e-15) ** 2)}",
        users,
    )


def balanced(tuner: Tuner, tail: Tail) -> Tail:
    """The same directions, with the least powers that serve all, or else the best in the budget.

    At its quantile, a user's signal and interference are nearly linear in the groups' powers.
    """
    problem = tuner.problem
    own = problem.weights > 0
    tail = tuner.tail(tail.w)
    for _ in range(_ROUNDS):
        by_stream = tail.by_stream
        disturbance = 1 / np.maximum(by_stream.sum(axis=1, keepdims=True), 1e-12)
        slopes = np.where(own, tail.amplitude[:, None] ** 2, by_stream.clip(None, 0)) * disturbance
        powers = _powers(problem, tail.w, slopes)
        w = tail.w * np.sqrt(powers)
        if abs(powers - 1).max() < _SETTLED:
            signal, interference = (np.sum(slopes * powers * part, axis=1) for part in (own, ~own))
            amplitude = np.sqrt(signal / (1 - interference))
            return replace(tail, w=w, amplitude=amplitude, slope=tail.slope / np.sqrt(powers))
        tail = tuner.tail(w)
    return tail


def _powers(problem: Problem, w: Complexes, slopes: Reals) -> Reals:
    """Factors on the groups' powers."""
    budget, own = problem.budget or AMPLE_POWER, problem.weights > 0

    def affordable(targets: Reals) -> tuple[Reals, np.ndarray]:
        powers = least_powers(np.where(own, slopes / targets[:, None, None], slopes), problem.group)
        return powers, problem.cost(w * np.sqrt(powers)[:, None]) <= budget

    if problem.budget is None:
        powers, fits = affordable(np.ones(1))
        if fits[0]:
            return powers[0]
    best, low, high = np.ones(problem.streams), 1e-15, 1e15
    for _ in range(_BRACKETS):
        targets = np.geomspace(low, high, _VALUES)
        powers, fits = affordable(targets)
        if not (count := int(np.argmin(np.append(fits, False)))):
            break
        best, low, high = powers[count - 1], targets[count - 1], targets[min(count, _VALUES - 1)]
    return best * budget / problem.cost(w * np.sqrt(best))
