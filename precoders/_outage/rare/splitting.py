"""Adaptive multilevel splitting, also called subset simulation.

A population of particles, each a standard normal vector x, works its way down to ever lower scores.
At level l it samples x given that the score is in its lowest ``2^-l``. To reach the next level:

1. The median of the scores becomes the threshold.
2. The particles above it are replaced by copies of those below.
3. Markov steps move the copies apart. The proposal ``sqrt(1 - s^2) x + s * fresh normal``
   (preconditioned Crank-Nicolson) leaves the normal law unchanged, so it is accepted whenever its
   score stays below the threshold.

A probability p thus takes about ``log2(1 / p)`` levels, where plain draws would take ``1 / p``.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from precoders._base.inputs import Reals
from precoders._kernels.splitting import accept, propose
from precoders._model.draws import multiply, standard_normal
from precoders._model.signals import Signals

# Markov steps per level.
MOVES = 4
# The step size s is tuned so that this share of the proposals is accepted.
_ACCEPTANCE = 0.4
# How strongly the logarithm of s follows a miss of that share.
_TUNING_GAIN = 2
# Each level adds this much to the squared relative error of an estimate, times its particles.
# Independent particles would add 1.
_VARIANCE_PER_LEVEL = 1.3
# Counting the outages at the last level adds this much.
_LAST_VARIANCE = 2


class SplittingLevel(NamedTuple):
    """The particles of one level.

    Attributes:
        normal: ``[rank, users, runs * particles]``: the vectors x.
        scores: ``[users, runs, particles]``.
        in_upper_half: The same shape: True for the particles that the next level leaves behind.
    """

    normal: Reals
    scores: Reals
    in_upper_half: np.ndarray


def splitting_depth(outage: float) -> int:
    """The level at which a quarter to a half of the particles are in an outage of this size."""
    return max(int(-math.log2(outage)) - 1, 0)


def splitting_variance(outage: float) -> float:
    """The squared relative error of an estimate of ``outage``, times its number of particles."""
    return _VARIANCE_PER_LEVEL * splitting_depth(outage) + _LAST_VARIANCE


def scores_per_particle(outage: float) -> int:
    """The scores that one particle costs on its way to that depth."""
    return 1 + MOVES * splitting_depth(outage)


def descend(
    signals: Signals, runs: int, particles: int, rng: np.random.Generator
) -> Iterator[SplittingLevel]:
    """Levels 0, 1, 2 and so on without end, for independent ``runs`` of each user.

    The users share their random numbers, which makes drawing cheap and biases none of them.
    """
    dtype = signals.link.errors.precision
    users = len(signals)
    half = particles // 2
    # Each run of each user is a row, with a threshold and a step size of its own.
    rows = users * runs
    row_start = particles * np.arange(rows)[:, None]
    # Discrete errors give equal scores, so `accept` breaks ties by one more entry of x.
    entries = signals.rank + 1

    def by_user(x: Reals) -> Reals:
        return x[: signals.rank].reshape(signals.rank, users, -1)

    def scores_of(x: Reals) -> Reals:
        return signals.scores(multiply(signals.errors, by_user(x))).reshape(rows, particles)

    # Level 0 is plain draws, which an infinite threshold accepts.
    proposal = np.tile(standard_normal(rng, dtype, entries, runs, particles), (1, users, 1))
    state = proposal.copy()  # [entries, rows, particles]
    scores = np.full((rows, particles), np.inf)
    accepted = np.zeros(rows, int)
    accept(proposal, scores_of(proposal), np.full(rows, np.inf), state, scores, accepted)

    step_size = np.ones(rows)
    while True:
        order = np.argpartition(scores, half) + row_start  # Indices into the flattened scores.
        in_upper_half = np.zeros((users, runs, particles), bool)
        in_upper_half.ravel()[order[:, half:]] = True
        yield SplittingLevel(by_user(state), scores.reshape(in_upper_half.shape), in_upper_half)

        # Steps 1 and 2.
        threshold = scores.take(order[:, half])
        survivors = np.tile(order[:, :half], 2)
        state = state.reshape(entries, -1).take(survivors, axis=1)
        scores = scores.take(survivors)

        # Step 3. Both kernels write into their last arguments.
        accepted = np.zeros(rows, int)
        for fresh in standard_normal(rng, dtype, MOVES, entries, runs, particles):
            propose(state, fresh, step_size, proposal)
            accept(proposal, scores_of(proposal), threshold, state, scores, accepted)
        acceptance = accepted / (particles * MOVES)
        step_size = np.minimum(step_size * np.exp(_TUNING_GAIN * (acceptance - _ACCEPTANCE)), 1)
