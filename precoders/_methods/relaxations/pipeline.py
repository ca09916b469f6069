"""From a method's constraint to its beamformer: relax, then round.

Among many users, few constraints are tight at the optimum. So with many users both steps work on
an active set: they solve for some users, add those whom the answer fails, and solve again. An
answer that serves all users is then as good as one that was solved for all.
"""

import numpy as np

from precoders._base.inputs import Reals
from precoders._methods.problem import Problem, Solution

from .constraint import Constraint
from .rounding import round_to_beamformer
from .sdp import relax
from .size import MOST_USERS_AT_ONCE

# At most this many users join the active set at a time.
_MOST_JOINING = 32
# A user counts as served from this share of its target (0.0004 dB below it). The final scaling of
# the beamformer makes up the rest.
_SERVED = 1 - 1e-4


def relax_and_round(problem: Problem, constraint: Constraint) -> Solution:
    """The rounded beamformer, with the relaxation that it came from."""
    active = _first_active_set(problem)
    iterations = 0
    while True:
        relaxation = relax(problem[active], constraint[active], active)
        iterations += relaxation.iterations
        joining = _joining_users(constraint.relaxed_snr(relaxation.matrices), active)
        if len(joining) == 0:
            break
        active = np.union1d(active, joining)

    while True:
        w, reason = round_to_beamformer(problem[active], constraint[active], relaxation, active)
        (snr,) = constraint.snr(w[None])
        joining = _joining_users(snr, active)
        if len(joining) == 0:
            break
        active = np.union1d(active, joining)

    return Solution(
        w=w,
        noise_rise=snr,
        iterations=iterations,
        stop_reason=reason,
        relaxation_cost=relaxation.cost,
        relaxation_matrices=relaxation.matrices,
    )


def _first_active_set(problem: Problem) -> np.ndarray:
    """All users if they are few. Otherwise the weakest ones, and the weakest of each group."""
    if problem.users <= MOST_USERS_AT_ONCE:
        return np.arange(problem.users)
    strength = np.linalg.norm(problem.gains.reshape(problem.users, -1), axis=1)
    weakest_first = np.argsort(strength)
    _, first_of_each_group = np.unique(problem.group[weakest_first], return_index=True)
    return np.union1d(weakest_first[first_of_each_group], weakest_first[:_MOST_JOINING])


def _joining_users(snr: Reals, active: np.ndarray) -> np.ndarray:
    """Users outside the active set who are not served.

    If they are many, the worst tend to be neighbours with almost the same constraint. So the
    choice is spread geometrically over their ranking, from the worst to the best.
    """
    unserved = np.setdiff1d(np.flatnonzero(snr < _SERVED), active)
    if len(unserved) <= _MOST_JOINING:
        return unserved
    worst_first = unserved[np.argsort(snr[unserved])]
    places = np.geomspace(1, len(unserved), _MOST_JOINING).round().astype(int) - 1
    return worst_first[places]
