"""The amplitude at each user's outage target, as a smooth function of the beamformer."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, repeat

import numpy as np

from .._compute import in_threads, thread_count
from .._inputs import Complexes, Reals
from .._problem import Problem
from .effort import draw_work, log_variance, splitting_depth
from .kernels import mean_rotation
from .sampling import Signals, Stream, by_value, descend, draw_errors, generator, particle_groups

# Below this outage, splitting reaches a given accuracy sooner than counting does.
_RARE = 0.02
# The quantile is a mean over the ranks within this share of its own.
_WINDOW = 0.15
_DRAWS, _FEWEST_DRAWS, _DRAWS_PER_PARTICLE = 16_384, 2048, 4
_WORK = 4e9
_POWERS_AT_ONCE, _ERRORS_AT_ONCE = 2**20, 2**22


@dataclass(frozen=True)
class Tail:
    """What each user of a beamformer receives at its outage target.

    Attributes:
        w: The beamformer.
        amplitude: ``[users]``: the quantile of the received amplitude.
        slope: ``[users, antennas]``: a step ``dw`` adds ``Re(slope @ dw)`` to it.
        elasticity: ``[users]``: d log(amplitude) / d log(outage).
    """

    w: Complexes
    amplitude: Reals
    slope: Complexes
    elasticity: Reals

    @property
    def worst(self) -> float:
        return float(self.amplitude.min())

    @property
    def binding(self) -> np.ndarray:
        """Which users are at or near the worst amplitude."""
        return self.amplitude <= self.worst + 0.05 * abs(self.worst)


class Tuner:
    """Evaluates any number of beamformers on the same draws, so that they compare fairly.

    ``effort`` scales the number of draws, as far as the size of the problem allows.
    """

    def __init__(self, problem: Problem, effort: float = 1.0) -> None:
        self.problem = problem
        self._split = problem.outage < _RARE
        self._per_draw = np.where(self._split, 1 / _DRAWS_PER_PARTICLE, 1)
        work = float(draw_work(problem, self._split) @ self._per_draw)
        most = min(_WORK * min(effort, 1) / work, _ERRORS_AT_ONCE / problem.errors.terms)
        self.draws = 128 * int(max(_FEWEST_DRAWS, min(_DRAWS * effort, most)) / 128)
        self._particles = self.draws // _DRAWS_PER_PARTICLE
        self._depth = np.where(self._split, splitting_depth(problem.outage), 0)
        self._share = problem.outage * 2.0**self._depth

    def tail(self, w: Complexes) -> Tail:
        problem = self.problem
        signals = Signals(problem.terms(w), problem.errors)
        # Where errors do not matter, the nominal signal says it all.
        nominal = np.exp(-1j * np.angle(signals.terms.sum(axis=1, keepdims=True)))
        rotation = np.tile(nominal, problem.errors.terms)
        elasticity = np.zeros(problem.users)

        def evaluate(users: np.ndarray) -> None:
            samples = self._sample(signals[users], self._depth[users[0]])
            for j, (errors, power) in zip(users, samples, strict=True):
                chosen, elasticity[j] = _window(power, self._share[j])
                rotation[j] = mean_rotation(
                    signals.terms[j], signals.phase.scale[j], errors, chosen
                )

        in_threads(evaluate, self._groups(signals))
        slope = (rotation.reshape(problem.gains.shape) * problem.gains).sum(axis=1)
        return Tail(w, (slope * w).sum(axis=1).real, slope, elasticity)

    def noise(self, tail: Tail) -> float:
        """The relative standard error of the amplitudes that decide the power."""
        variance = log_variance(self.problem.outage, self._split) / (self.draws * self._per_draw)
        return float(np.sqrt(np.mean((tail.elasticity**2 * variance)[tail.binding])))

    @cached_property
    def _errors(self) -> Reals:
        return draw_errors(self.problem.errors, self._generator(), self.draws)

    def _generator(self) -> np.random.Generator:
        return generator(self.problem.settings.seed, Stream.TUNING)

    def _groups(self, signals: Signals) -> list[np.ndarray]:
        random = self.problem.errors.scale > 0
        most = min(-(-len(signals) // thread_count()), _POWERS_AT_ONCE // self.draws)
        if (random & self._split).any():
            most = min(most, particle_groups(signals, self._particles)[0].stop)
        return list(by_value(self._depth, among=random, most=most))

    def _sample(self, signals: Signals, depth: int) -> Iterator[tuple[Reals, Reals]]:
        """For each user, errors and the powers that they leave."""
        if not depth:
            return zip(repeat(self._errors), signals.power(self._errors))
        levels = descend(signals, self._particles, self._generator())
        errors, power = next(islice(levels, depth, None))
        return zip(errors, power, strict=True)


def _window(power: Reals, share: float) -> tuple[np.ndarray, float]:
    """The draws that rank near the lowest ``share`` of the powers, and the elasticity there."""
    reach = _WINDOW * min(share, 1 - share)
    first, last = int((share - reach) * len(power)), int((share + reach) * len(power))
    lowest = np.partition(power, last)[: last + 1]
    low, high = np.partition(lowest, first)[first], lowest[last]
    elasticity = (
        math.log((high + 1e-300) / (low + 1e-300)) / 2 / math.log1p(2 * reach / (share - reach))
    )
    return np.flatnonzero((power >= low) & (power <= high)), elasticity
