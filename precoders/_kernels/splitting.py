"""The Markov step of multilevel splitting, which moves particles while their scores stay low.

A particle is a vector x of standard normal deviates. With fresh deviates n, the trial

    x' = sqrt(1 - step^2) x + step n

is standard normal again (the preconditioned Crank-Nicolson proposal). It is accepted if its score
is below the level of the particle's run. Deviates are ``[rank, runs, particles]``.
"""

import numpy as np

from precoders._base.inputs import Reals

from .compiler import kernel, vectorised
from .lanes import is_below
from .views import View

# The last deviate changes a score by this share of it. That breaks the ties which discrete errors
# cause, and is far below the rounding of the score.
_TIE_BREAK = 1e-13
_TINY = 1e-30


def propose(state: Reals, fresh: Reals, step: Reals, trial: Reals) -> None:
    """Fill ``trial`` with each particle's proposal.

    ``step`` is ``[runs]``. ``fresh`` may have fewer runs than ``state``, and is then repeated.
    """
    kept = np.sqrt(1 - step**2)
    _propose(kept.astype(state.dtype), state, step.astype(state.dtype), fresh, trial)


def accept(
    trial: Reals, tried: Reals, level: Reals, state: Reals, scores: Reals, moved: np.ndarray
) -> None:
    """Move each particle of ``state`` to its ``trial`` if its score there is below ``level``.

    Args:
        tried: ``[runs, particles]``: the scores of the trials. It may be overwritten.
        level: ``[runs]``.
        scores: ``[runs, particles]``: those of ``state``, which are kept up to date.
        moved: ``[runs]``: gains the number of particles that moved.
    """
    _accept(trial, np.ascontiguousarray(tried), level, state, scores, moved)


@kernel
def _propose(kept: View, state: View, step: View, fresh: View, trial: View) -> None:
    rank, runs, _ = state.shape
    _, fresh_runs, _ = fresh.shape
    for run in range(runs):
        fresh_run = run % fresh_runs
        for k in range(rank):
            _mix(trial[k, run], kept[run], state[k, run], step[run], fresh[k, fresh_run])


@vectorised
def _mix(result: View, a: float, x: View, b: float, y: View) -> None:
    for i in range(len(result)):
        result[i] = a * x[i] + b * y[i]


@kernel
def _accept(trial: View, tried: View, level: View, state: View, scores: View, moved: View) -> None:
    rank, runs, _ = state.shape
    for run in range(runs):
        moved[run] += _decide(tried[run], trial[rank - 1, run], level[run], scores[run])
        for k in range(rank):
            _copy_where(tried[run], trial[k, run], state[k, run])


@vectorised
def _decide(tried: View, tie_breakers: View, level: float, scores: View) -> int:
    """Replace each score of ``tried`` by 1 if it is accepted, and else by 0. Return the count."""
    count = 0
    for i in range(len(tried)):
        score = np.float64(tried[i])
        score += (abs(score) + _TINY) * _TIE_BREAK * tie_breakers[i]
        previous = scores[i]
        scores[i] = score if score < level else previous
        tried[i] = is_below(score, level)
        count = count + 1 if score < level else count
    return count


@vectorised
def _copy_where(accepted: View, source: View, target: View) -> None:
    for i in range(len(target)):
        # Both are read whatever the choice, so that the loop needs no branch.
        new = source[i]
        old = target[i]
        target[i] = new if accepted[i] else old
