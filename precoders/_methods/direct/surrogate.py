"""Quick stand-ins for the users' levels, and climbs on them."""

import threading
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from precoders._base.inputs import Complexes, Reals
from precoders._kernels.climb_kernels import NUMBERS, VECTORS, anneal
from precoders._kernels.compute import as_parts, in_threads, pieces
from precoders._kernels.goal_kernels import POWER
from precoders._kernels.lanes import WIDTH, aligned, by_block, by_user, padded
from precoders._kernels.level_kernels import (
    DERIVATIVES,
    LEVEL,
    SHARE,
    DrawnSignals,
    OneSignal,
    SeveralSignals,
)
from precoders._kernels.objective_kernels import Limit, Model, Space
from precoders._methods.problem import Problem
from precoders._model import cost
from precoders._model.draws import Stream
from precoders._model.signals import as_lanes, from_lanes
from precoders._outage.quantiles import Quantiles

from .goal import Goal
from .preconditioner import nulls


class Climb(NamedTuple):
    """Where climbs ended, what each is worth, its floors' multiplier, and all their iterations."""

    w: Complexes
    value: Reals
    multiplier: Reals
    iterations: int


@dataclass(frozen=True)
class Surrogate:
    """A :class:`Model` of one problem.

    Attributes:
        nanoseconds: About what one evaluation costs.
        unit: The model of one signal gives amplitudes, in this unit, in place of their logs.
    """

    problem: Problem
    model: Model
    nanoseconds: float
    unit: float | None = None
    _spaces: dict[int, Space] = field(init=False, default_factory=dict)

    @classmethod
    def gaussian(cls, problem: Problem, errors: bool = True) -> Self:
        """For a flat channel. Close to the truth where the errors are small, or many and apart."""
        gains, tuning = problem.gains, problem.draws.samples(Stream.TUNING)
        mean, variance, pseudo = replace(problem.errors, samples=tuning).moments(
            gains, problem.estimate_std[:, None] * problem.gain
        )
        if not errors:
            mean, variance, pseudo = gains.sum(axis=2), 0 * variance, 0 * pseudo
        count = mean.shape[1] * problem.streams
        nanoseconds = cost.gaussian_surrogate_ns(problem, count)
        if count > 1:
            signals = _several(problem, mean, variance, pseudo)
            return cls(problem, _plain(problem, signals, 5 * count), nanoseconds)
        scatter = np.concatenate([as_parts(pseudo), variance[..., None]], axis=-1)
        one = OneSignal(*(by_block(each[:, 0], np.float32) for each in (as_parts(mean), scatter)))
        # About the worst user's amplitude, which falls slowly as users are added.
        limit = _limit(problem, 1.0)
        unit = limit.radius * (len(limit.edges) - 1) ** 0.5 / problem.users**0.25
        return cls(problem, _plain(problem, one, 5, unit), nanoseconds, unit)

    @classmethod
    def drawn(cls, problem: Problem) -> Self:
        """For any channel: the true signals, on a few draws and at a few elements."""
        errors, elements = problem.errors, problem.elements
        few = replace(problem, elements=elements.thinned(cost.surrogate_elements(problem)))
        count = WIDTH if errors.exact.all() else padded(cost.surrogate_draws(problem))
        scale = errors.scale[: None if errors.scales > 1 else 1]
        table = problem.draws.moment_matched(scale, problem.estimates, count)
        scores = aligned((2, problem.users, count), table.dtype)
        signals = DrawnSignals(few.packed, table, scores, few.scratch(table.dtype, count // WIDTH))
        return cls(problem, _plain(few, signals, 0), cost.drawn_surrogate_ns(few, count))

    def levels(self, w: Complexes) -> Reals:
        self._anneal(self.model, self._goal, w[None], np.zeros((1, 1)))
        return self._last_levels(self.unit)

    def climb(self, goal: Goal, starts: Complexes, temperatures: Reals, tolerance: float) -> Climb:
        """From each of ``starts``, at one temperature after another.

        Args:
            temperatures: ``[stages]``, or ``[starts, stages]`` in which 0 skips a stage.
            tolerance: Steps that gain less than this share of the temperature end a stage.
        """
        schedule = temperatures * np.ones((len(starts), 1))
        rows = pieces(len(starts), cost.climbs_per_call(len(starts), self.nanoseconds))
        found = in_threads(
            lambda some: self._anneal(self.model, goal, starts[some], schedule[some], tolerance),
            rows,
        )
        return found[0] if len(found) == 1 else joined(found)

    def step(
        self, goal: Goal, held: Quantiles, temperatures: Reals, tolerance: float, pull: float
    ) -> tuple[Climb, Reals, Reals]:
        """A climb on the model matched to ``held``; the users' levels there, and their shares."""
        level, slope, unit = held.sinr_nepers, held.gradient, None
        if self.unit:
            unit = float(np.exp(level.min()))
            level = np.exp(level) / unit
            slope = slope * level[:, None, None, None]
        truth = unit or 1.0, level, slope.astype(self.model.weight.dtype)
        schedule = temperatures[None]
        climb = self._anneal(self._matched, goal, held.w[None], schedule, tolerance, pull, truth)
        shares = by_user(self.space().work[:, SHARE], self.problem.users).astype(float)
        return climb, self._last_levels(unit), shares

    def space(self) -> Space:
        """This thread's."""
        if (space := self._spaces.get(threading.get_ident())) is None:
            problem, model, dtype = self.problem, self.model, self.model.weight.dtype
            shape, blocks = (problem.columns, padded(problem.antennas)), len(model.weight)
            scratch = 2 * problem.h.shape[2] * problem.antennas * (model.derivatives > 5)
            free = not (problem.budget or problem.proportional)
            arrays = [
                (5, *shape),
                (blocks, DERIVATIVES + 2 * model.derivatives + scratch, WIDTH),
                (2, 2, *shape),
                (3, problem.columns if problem.settings.phase_only else 1, shape[1]),
                (VECTORS, 2 * shape[0] * shape[1] + WIDTH * free),
            ]
            w, work, spare, cells, vectors = (aligned(each, dtype, zeros=True) for each in arrays)
            streams, totals = np.zeros((2, problem.columns)), np.zeros((4, problem.streams))
            active, numbers = np.empty(blocks, np.intp), np.zeros(NUMBERS)
            space = Space(w, work, active, spare, cells, streams, totals, vectors, numbers)
            self._spaces[threading.get_ident()] = space
        return space

    def own(self, model: Model) -> Model:
        """``model`` with scratch of its own, so that threads may use it side by side."""
        if not isinstance(drawn := model.signals, DrawnSignals):
            return model
        room = self.problem.scratch(drawn.table.dtype, drawn.table.shape[1])
        scores = aligned(drawn.scores.shape, drawn.table.dtype)
        return model._replace(signals=drawn._replace(scores=scores, room=room))

    @cached_property
    def _goal(self) -> Goal:
        return Goal.of(self.problem)

    @cached_property
    def _matched(self) -> Model:
        problem, weight = self.problem, self.model.weight
        deviations, weight, offset, origin = aligned((4, *weight.shape), weight.dtype, zeros=True)
        tilt = aligned((len(weight), problem.columns, problem.antennas, 2, WIDTH), weight.dtype)
        return self.model._replace(
            deviations=deviations, weight=weight, offset=offset, tilt=tilt, origin=origin
        )

    def _anneal(
        self,
        model: Model,
        goal: Goal,
        starts: Complexes,
        schedule: Reals,
        tolerance: float = 0.0,
        pull: float = 0.0,
        truth: Any = None,
    ) -> Climb:
        problem, dtype = self.problem, model.weight.dtype
        points, results = as_lanes(starts, dtype), np.zeros((len(starts), 2))
        power = 0.0 if goal.kind == POWER else problem.budget or 1.0
        task = self.own(model), goal.pools(dtype), _limit(problem, power)
        truth, schedule = truth or (1.0, results[0, :0], points), np.ascontiguousarray(schedule)
        iterations = anneal(*task, truth, schedule, tolerance, pull, points, results, self.space())
        return Climb(from_lanes(points, problem.antennas), results[:, 0], results[:, 1], iterations)

    def _last_levels(self, unit: float | None) -> Reals:
        level = by_user(self.space().work[:, LEVEL], self.problem.users).astype(float)
        return np.log(np.maximum(level * unit, 1e-15)) if unit else level


def joined(climbs: list[Climb]) -> Climb:
    w, value, multiplier, iterations = zip(*climbs, strict=True)
    return Climb(*map(np.concatenate, (w, value, multiplier)), sum(iterations))  # type: ignore[call-arg, arg-type]


def _limit(problem: Problem, power: float) -> Limit:
    if not problem.settings.phase_only:
        edges = problem.edges
        return Limit(edges, problem.columns, len(edges) == 2, problem.streams, power**0.5)
    amplitude = (power / problem.columns / np.diff(problem.edges).max()) ** 0.5
    return Limit(np.arange(problem.antennas + 1), 1, True, 1, float(amplitude))


def _plain(problem: Problem, signals: Any, derivatives: int, unit: float = 1.0) -> Model:
    dtype = signals.mean.dtype if isinstance(signals, OneSignal) else problem.errors.precision
    deviations = by_block(-ndtri(problem.outage), dtype)
    weight, offset = aligned((2, *deviations.shape), dtype, zeros=True)
    weight += 1 / unit
    tilt = np.empty((0, 0, 0, 2, WIDTH), dtype)
    return Model(
        signals, deviations, weight, offset, tilt, offset, derivatives, nulls(problem, dtype)
    )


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
    arrays = (by_block(each, problem.errors.precision) for each in (moments, eccentricity, roles))
    return SeveralSignals(*arrays, leak_variance)  # type: ignore[call-arg, arg-type]
