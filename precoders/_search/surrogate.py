"""A closed-form stand-in for the amplitude that each user keeps at its outage target."""

import threading
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from .._compiled.compute import as_parts, in_threads, pieces, squared_norm, thread_count
from .._compiled.lanes import WIDTH, aligned, by_block, by_user, padded
from .._inputs import Complexes, Reals
from .._outage.signals import Stream
from .._outage.tail import Tail
from .._problem import Problem
from .climb_kernels import NUMBERS, VECTORS, anneal
from .level_kernels import DERIVATIVES, LEVEL, OneSignal, SeveralSignals
from .objective_kernels import DISCS, RIMS, SPHERE, Goal, Model, Space, describe

# With interference, a power this far above the weakest user's own need counts as unlimited.
AMPLE_POWER = 1e6

# Below this many starts x entries of the problem, a thread costs more than it saves.
_THREADED_SIZE = 2**14
# A piece of work is at most this large, so that Ctrl-C is heard soon.
_LARGEST_PIECE = 2**21
# Iterations per climb. Interference makes the valleys narrower.
_STEPS, _STEPS_WITH_INTERFERENCE = 200, 400
# A fitted kappa stays within these, beyond which the model's shape is of no help.
_KAPPA_RANGE = (-3, 6)
# The level of a lane that holds no user.
_NOBODY = 1e30


class Climb(NamedTuple):
    """Where climbs ended, what each is worth, and the iterations of all.

    ``gain`` is d log(worst amplitude) / d log(size of w), which interference brings below 1.
    """

    w: Complexes
    value: Reals
    gain: Reals
    iterations: int


@dataclass(frozen=True)
class Surrogate:
    """A :class:`Model` of one problem, in complex terms.

    Attributes:
        spread: The errors' variance, relative to the power of the channel that they disturb.
    """

    problem: Problem
    model: Model
    spread: float
    spaces: dict[int, Space] = field(default_factory=dict)

    @classmethod
    def gaussian(cls, problem: Problem) -> Self:
        """Close to the truth unless the errors are large and few."""
        errors = replace(problem.errors, samples=problem.draws.samples(Stream.TUNING))
        mean, variance, pseudo = errors.moments(problem.gains, problem.blur)
        count = mean.shape[1] * problem.streams
        if count == 1:
            scatter = np.concatenate([as_parts(pseudo), variance[..., None]], axis=-1)
            dtype: Any = np.float32
            columns = as_parts(mean)[:, 0], scatter[:, 0], np.zeros(problem.users)
            signals: Any = OneSignal(*(by_block(column, dtype) for column in columns))
        else:
            # Nulls need double precision.
            signals, dtype = _several(problem, mean, variance, pseudo), np.float64
        model = Model(
            signals=signals,
            kappa=by_block(-ndtri(problem.outage), dtype),
            weight=by_block(np.ones(problem.users), dtype),
            offset=by_block(np.zeros(problem.users), dtype, _NOBODY),
            tilt=np.empty((0, 0, 0, 2, WIDTH), dtype),
            derivatives=5 * count,
            form=RIMS if problem.settings.phase_only else DISCS if problem.peak else SPHERE,
        )
        spread = variance.sum(axis=(1, 2))
        return cls(
            problem, model, float((spread / (squared_norm(mean, 2) + spread + 1e-300)).max())
        )

    @property
    def logarithmic(self) -> bool:
        """Whether the levels, and so the temperatures, are in nepers and not amplitudes."""
        return isinstance(self.model.signals, SeveralSignals)

    @property
    def free_power(self) -> bool:
        """Whether the best directions depend on the power, which must then be searched for too."""
        return self.problem.streams > 1 and self.problem.budget is None

    def with_kappa(self, kappa: Reals) -> Self:
        return replace(self, model=self.model._replace(kappa=kappa))

    def matched(self, tail: Tail) -> Self:
        """Corrected so that, at ``tail.w``, each user's value and gradient are the true ones."""
        level, true_slope = tail.amplitude, tail.slope
        if self.logarithmic:
            amplitude = np.maximum(tail.amplitude, 1e-15)
            level, true_slope = np.log(amplitude), true_slope / amplitude[:, None, None]
        # The model is linear in kappa, so two evaluations give it at every kappa.
        centre, centre_slope = self.with_kappa(0 * self.model.weight).levels(tail.w, True)
        lower, lower_slope = self.with_kappa(self.model.weight).levels(tail.w, True)
        kappa = ((centre - level) / np.maximum(centre - lower, 1e-12)).clip(*_KAPPA_RANGE)
        slope = centre_slope + kappa[:, None, None] * (lower_slope - centre_slope)
        # In a deep fade the truth is far flatter than the model, and so is its curvature.
        true_size, size = (np.sqrt(squared_norm(each, 2)) for each in (true_slope, slope))
        weight = np.minimum(true_size / np.maximum(size, 1e-150), 1)
        tilt = true_slope - weight[:, None, None] * slope
        offset = level - weight * (centre + kappa * (lower - centre))
        offset -= (tilt * tail.w).real.sum(axis=(1, 2))
        dtype = self.model.kappa.dtype
        model = self.model._replace(
            kappa=by_block(kappa, dtype),
            weight=by_block(weight, dtype),
            offset=by_block(offset, dtype, _NOBODY),
            tilt=by_block(as_parts(tilt).swapaxes(1, 2), dtype),
        )
        return replace(self, model=model)

    def amplitude(self, w: Complexes) -> Reals:
        level, _ = self.levels(w)
        return np.exp(level) if self.logarithmic else level

    def levels(self, w: Complexes, slopes: bool = False) -> tuple[Reals, Complexes]:
        """Each user's level and, if asked, its slope as in ``Tail``."""
        space, point = self.space(), self._points(w[None])[0]
        gradients = np.empty((self.problem.users * slopes, *point.shape), point.dtype)
        describe(self.model, point, space, gradients)
        slope = self._complex(gradients).conj() if slopes else gradients
        return by_user(space.work[:, LEVEL], self.problem.users).astype(float), slope

    def climb(
        self, starts: Complexes, temperatures: Reals, tolerance: float, pull: float = 0.0
    ) -> Climb:
        """Maximise the soft minimum from each of ``starts``, at one temperature after another.

        Args:
            starts: ``[starts, antennas, streams]``. Their cost matters only with ``free_power``.
            temperatures: ``[stages]``, or ``[starts, stages]`` in which 0 skips a stage.
            tolerance: Steps that gain less than this share of the temperature end a stage.
            pull: The price of straying from the first start, per squared distance.
        """
        problem, results = self.problem, np.empty((len(starts), 3))
        size = np.sqrt(problem.cost(starts))
        results[:, 0] = size if self.free_power else (problem.budget or 1) ** 0.5
        unit = starts / size[:, None, None]
        points, schedule = self._points(unit), temperatures * np.ones((len(starts), 1))
        goal = Goal(0.0, 0.0, float(pull), points[0] * float(results[0, 0]))
        if self.model.form == DISCS:
            # Kept just off the rim of the disc, where the gradient cannot point inwards.
            points = self._points(unit / (1 + np.sqrt(np.maximum(1 - _row_power(unit), 1e-4))))
        steps = _STEPS if problem.streams == 1 else _STEPS_WITH_INTERFERENCE
        limits = tolerance, steps, AMPLE_POWER**0.5 * self.free_power

        def climb_some(rows: slice) -> int:
            some = points[rows], results[rows]
            return anneal(self.model, goal, schedule[rows], *limits, *some, self.space())

        each = problem.gains.size * problem.streams
        threads = thread_count() if len(starts) * each >= _THREADED_SIZE else 1
        at_once = min(-(-len(starts) // threads), _LARGEST_PIECE // each)
        iterations = sum(in_threads(climb_some, pieces(len(starts), at_once)))
        w = self._complex(points)
        if self.model.form != SPHERE:
            w /= 1 + _row_power(w) if self.model.form == DISCS else np.sqrt(_row_power(w))
        w *= (results[:, 0] / np.sqrt(problem.cost(w)))[:, None, None]
        return Climb(w, results[:, 1], results[:, 2], iterations)

    def of_users(self, users: np.ndarray) -> Self:
        some = self.gaussian(self.problem[users])
        kappa = by_user(self.model.kappa, self.problem.users)[users]
        return some.with_kappa(by_block(kappa, kappa.dtype))

    def faster(self) -> Self:
        """For one signal, a rougher model: each user's errors scatter as for a typical w."""
        signals, antennas = self.model.signals, self.problem.antennas
        power = 1 if self.model.form else 1 / antennas
        variance = signals.scatter[:, :, 2].sum(axis=1) * power
        signals = OneSignal(signals.mean, np.empty((0, 0, 3, WIDTH), variance.dtype), variance)
        return replace(self, model=self.model._replace(signals=signals))

    def space(self) -> Space:
        """This thread's, made once and shared with the surrogates derived from this one."""
        if (space := self.spaces.get(threading.get_ident())) is None:
            problem, model = self.problem, self.model
            shape, dtype = (problem.streams, padded(problem.antennas)), model.kappa.dtype
            scratch = 2 * problem.gains.shape[1] * problem.antennas * self.logarithmic
            rows = DERIVATIVES + 2 * model.derivatives + scratch
            w, vectors = aligned((5, *shape), dtype), aligned((VECTORS, 2, *shape), dtype)
            work, active = aligned((len(model.kappa), rows, WIDTH), dtype), len(model.kappa)
            space = Space(w, work, np.empty(active, np.intp), vectors, np.empty(NUMBERS))
            self.spaces[threading.get_ident()] = space
        space.vectors[...] = 0
        return space

    def _points(self, w: Complexes) -> Reals:
        count, antennas, streams = w.shape
        points = np.zeros((count, 2, streams, padded(antennas)), self.model.kappa.dtype)
        points[..., :antennas] = as_parts(w).swapaxes(1, 3)
        return points

    def _complex(self, points: Reals) -> Complexes:
        parts = points[..., : self.problem.antennas].swapaxes(1, 3).astype(float, "C")
        return parts.view(complex)[..., 0]


def _several(
    problem: Problem, mean: Complexes, variance: Reals, pseudo: Complexes
) -> SeveralSignals:
    # A user's receive antennas share their errors, so their spreads keep their relative phases.
    turn = np.exp(1j * np.angle(mean))
    relative = np.sum(pseudo / turn**2, axis=1)
    spread = np.sqrt(variance) * turn * np.exp(0.5j * np.angle(relative))[:, None]
    eccentricity = np.minimum(abs(relative) / np.maximum(variance.sum(axis=1), 1e-300), 1)
    moments = np.stack([mean.real, mean.imag, spread.real, spread.imag, variance], axis=-1)
    roles = np.stack([problem.weights.clip(0), -problem.weights.clip(None, 0)], axis=-1)
    # The leak is a sum of about as many exponentials as there are other streams or antennas.
    leak_variance = 1 / max(problem.streams - 1, 1) + 1 / problem.antennas
    return SeveralSignals(
        by_block(moments, float),
        by_block(eccentricity, float),
        by_block(roles, float),
        leak_variance,
    )


def _row_power(w: Complexes) -> Reals:
    return squared_norm(w)[..., None]
