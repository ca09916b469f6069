"""The distribution of each user's received power: by counting, or by splitting where it is rare."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import islice

import numpy as np

from .._compute import in_threads, pieces, thread_count
from .._error_model import ErrorModel
from .._inputs import Complexes, Reals
from .kernels import fill_phasors, received_power, split_and_move, tally

REPLICATES = 32
MOVES = 4

_VALUES_AT_ONCE = 2**17
_PARTICLE_VALUES_AT_ONCE = 2**21


class Stream(IntEnum):
    """Independent streams of one seed, so that no check sees the draws of what it checks."""

    STARTS = 0
    TUNING = 1
    VERIFICATION = 2
    ESTIMATE = 3
    PILOT = 4
    RARE_ESTIMATE = 5


def generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def draw_errors(phase: ErrorModel, rng: np.random.Generator, *shape: int) -> Reals:
    """``[*shape, terms]``, before each user's scale.

    Drawing dominates small designs, and Box-Muller on vectors is twice as fast as NumPy's ziggurat.
    """
    rank = phase.terms if phase.factor is None else phase.factor.shape[1]
    count = math.prod(shape) * rank
    pairs = np.empty((2, -(-count // 2)))
    for piece in pieces(pairs.shape[1], 8192):
        radius, turns = rng.random((2, piece.stop - piece.start))
        fill_phasors(turns, 2 * np.pi, pairs[0, piece], pairs[1, piece])
        pairs[:, piece] *= np.sqrt(-2 * np.log(1 - radius))
    normal = pairs.ravel()[:count].reshape(*shape, rank)
    return normal if phase.factor is None else normal @ phase.factor.T


@dataclass(frozen=True)
class Signals:
    """User j receives ``sum(terms[j] * exp(1j * errors))``, with errors from ``phase``."""

    terms: Complexes
    phase: ErrorModel

    def __len__(self) -> int:
        return len(self.terms)

    def __getitem__(self, users: slice | np.ndarray) -> "Signals":
        phase = replace(self.phase, scale=self.phase.scale[users])
        return Signals(self.terms[users], phase)

    def power(self, errors: Reals) -> Reals:
        return received_power(self.terms, self.phase.scale, errors)

    def least_amplitude(self) -> Reals:
        """What each user receives whatever the errors are."""
        size = np.abs(self.terms)
        dominant = np.maximum(2 * size.max(axis=1) - size.sum(axis=1), 0)
        return np.where(self.phase.scale > 0, dominant, np.abs(self.terms.sum(axis=1)))

    def is_constant(self) -> np.ndarray:
        """Whether the errors leave a user's power as it is."""
        return (self.phase.scale == 0) | (np.count_nonzero(self.terms, axis=1) <= 1)


def count_below(
    signals: Signals, cap: Reals, bins: int, draws: int, seed: int, stream: Stream
) -> Reals:
    """``[users, bins]``: how many draws fall below each of ``cap * (1 ... bins) / bins``."""
    chunks = pieces(draws, min(8192, max(128, _VALUES_AT_ONCE // signals.phase.terms)))
    threads = min(thread_count(), len(chunks))

    def count(thread: int) -> Reals:
        histogram = np.zeros((len(signals), bins))
        for chunk in chunks[thread::threads]:
            # Seeded by chunk, so that the number of threads does not change the result.
            rng = generator(seed, stream, chunk.start)
            errors = draw_errors(signals.phase, rng, chunk.stop - chunk.start)
            for group in pieces(len(signals), 8 * _VALUES_AT_ONCE // len(errors)):
                tally(signals[group].power(errors), cap[group], 1.0, histogram[group])
        return histogram

    return np.cumsum(np.sum(in_threads(count, range(threads)), axis=0), axis=1)


def split_below(
    signals: Signals, cap: Reals, bins: int, particles: int, depth: int, seed: int, stream: Stream
) -> Reals:
    """``[REPLICATES, users, bins]``: independent estimates of the probability below each edge.

    They resolve probabilities down to about ``2 ** -depth``.
    """

    def replicate(index: int) -> Reals:
        histogram = np.zeros((len(signals), bins))
        for group in particle_groups(signals, particles):
            levels = descend(signals[group], particles, generator(seed, stream, index))
            for level, (_, power) in enumerate(islice(levels, depth + 1)):
                if level < depth:  # The lower half is accounted for by the levels that follow.
                    power = np.partition(power, particles // 2)[:, particles // 2 :].copy()
                tally(power, cap[group], 0.5**level / particles, histogram[group])
        return np.cumsum(histogram, axis=1)

    return np.array(in_threads(replicate, range(REPLICATES)))


def descend(
    signals: Signals, particles: int, rng: np.random.Generator
) -> Iterator[tuple[Reals, Reals]]:
    """Adaptive multilevel splitting: item l samples each user's weakest ``2 ** -l`` of signals.

    Yields errors ``[users, particles, terms]`` and their powers, both overwritten by the next item.
    """
    first = draw_errors(signals.phase, rng, particles)
    errors, power = np.tile(first, (len(signals), 1, 1)), signals.power(first)
    step = np.ones(len(signals))
    while True:
        yield errors, power
        order = np.argpartition(power, particles // 2)
        fresh = draw_errors(signals.phase, rng, MOVES, particles)
        split_and_move(signals.terms, signals.phase.scale, errors, power, order, step, fresh)


def particle_groups(signals: Signals, particles: int) -> list[slice]:
    """Groups of users whose particles fit in memory together."""
    return pieces(len(signals), _PARTICLE_VALUES_AT_ONCE // (particles * signals.phase.terms))


def by_value(*columns: np.ndarray, among: np.ndarray, most: int = 256) -> Iterator[np.ndarray]:
    """The users flagged in ``among``, in groups of at most ``most`` that agree in every column."""
    groups: dict[tuple[float, ...], list[int]] = {}
    for user in np.flatnonzero(among).tolist():
        groups.setdefault(tuple(column[user] for column in columns), []).append(user)
    for users in groups.values():
        yield from (np.array(users[piece]) for piece in pieces(len(users), most))
