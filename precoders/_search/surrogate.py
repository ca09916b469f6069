"""A closed-form stand-in for the amplitude that each user keeps at its outage target."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from .._compute import in_threads, pieces, thread_count
from .._inputs import Complexes, Reals
from .._outage import Tail
from .._problem import Problem
from . import kernels

# Below this many starts x antennas x users, a thread costs more than it saves.
_THREADED_SIZE = 1024


class Climb(NamedTuple):
    """Beamformers of unit cost, the soft minimum that each reached, and the iterations taken."""

    w: Complexes
    value: Reals
    iterations: int


@dataclass(frozen=True)
class Surrogate:
    """The model of :class:`kernels.Model`, for one problem and in complex terms."""

    problem: Problem
    model: kernels.Model

    @classmethod
    def gaussian(cls, problem: Problem) -> Self:
        """Takes the amplitude to be Gaussian, which is close unless errors are large and few."""
        gains = problem.gains
        first, second, power = ((part.sum(axis=1)).T for part in (gains, gains**2, abs(gains) ** 2))
        model = kernels.Model(
            sums=np.array([first.real, first.imag, second.real, second.imag, power], order="C"),
            coherence=np.exp(-(problem.errors.relative_std**2)),
            kappa=-ndtri(problem.outage),
            weight=np.ones(problem.users),
            tilt=np.empty((2, 0, problem.users)),
            peak=problem.peak,
        )
        return cls(problem, model)

    def with_kappa(self, kappa: Reals) -> Self:
        return replace(self, model=self.model._replace(kappa=kappa))

    def matched(self, tail: Tail) -> Self:
        """Bent so that, at ``tail.w``, each user's value and gradient are the true ones."""
        none, one = np.zeros(self.problem.users), np.ones(self.problem.users)
        centre = self.with_kappa(none).amplitude(tail.w)
        deviation = centre - self.with_kappa(one).amplitude(tail.w)
        kappa = np.clip((centre - tail.amplitude) / np.maximum(deviation, 1e-12), -3, 6)
        slope = self.with_kappa(kappa).slope(tail.w)
        # In a deep fade the truth is far flatter than the model, and so is its curvature.
        true_size, size = (np.linalg.norm(each, axis=1) for each in (tail.slope, slope))
        weight = np.minimum(true_size / np.maximum(size, 1e-150), 1)
        tilt = (tail.slope - weight[:, None] * slope).T
        tilts = np.array([tilt.real, tilt.imag], order="C")
        return replace(self, model=self.model._replace(kappa=kappa, weight=weight, tilt=tilts))

    def amplitude(self, w: Complexes) -> Reals:
        return self._evaluate(w)[5]

    def slope(self, w: Complexes) -> Complexes:
        """Like ``Tail.slope``, for a surrogate that has not been matched."""
        work, sums = self._evaluate(w)[..., None], self.model.sums.transpose(0, 2, 1)
        return (
            (work[0] + 1j * work[1]) * (sums[0] + 1j * sums[1])
            + 2 * (work[2] + 1j * work[3]) * (sums[2] + 1j * sums[3]) * w
            + 2 * work[4] * sums[4] * w.conj()
        )

    def climb(
        self, starts: Complexes, temperatures: Reals, tolerance: float, pull: float = 0.0
    ) -> Climb:
        """Maximise the soft minimum from each of ``starts``, at one temperature after another.

        Args:
            starts: ``[starts, antennas]``, of any scale.
            temperatures: ``[stages]``, or ``[starts, stages]`` in which 0 skips a stage.
            tolerance: Steps that gain less than this share of the temperature end a stage.
            pull: The price of straying from the first start, per squared distance.
        """
        starts = self._at_unit_cost(starts)
        anchor = _as_reals(starts[0]) if pull else np.empty(0)
        if self.problem.peak:
            # Kept just off the rim of the disc, where the gradient cannot point inwards.
            starts = starts / (1 + np.sqrt(np.maximum(1 - abs(starts) ** 2, 1e-4)))
        points, values = _as_reals(starts), np.empty(len(starts))
        schedule = temperatures * np.ones((len(starts), 1))

        def anneal(rows: slice) -> int:
            return kernels.anneal(
                self.model,
                schedule[rows],
                tolerance,
                float(pull),
                anchor,
                points[rows],
                values[rows],
            )

        threads = thread_count() if starts.size * self.problem.users >= _THREADED_SIZE else 1
        iterations = sum(in_threads(anneal, pieces(len(starts), -(-len(starts) // threads))))
        real, imag = np.split(points, 2, axis=1)
        w = real + 1j * imag
        if self.problem.peak:
            w /= 1 + abs(w) ** 2
        return Climb(self._at_unit_cost(w), values, iterations)

    def _evaluate(self, w: Complexes) -> Reals:
        work = np.empty((6, self.problem.users))
        kernels.evaluate(self.model, _as_reals(w), work)
        return work

    def _at_unit_cost(self, w: Complexes) -> Complexes:
        return w / np.sqrt(self.problem.cost(w))[:, None]


def _as_reals(w: Complexes) -> Reals:
    return np.concatenate([w.real, w.imag], axis=-1)
