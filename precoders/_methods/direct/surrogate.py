"""Quick stand-ins for the users' SINR quantiles, and climbs on them.

Estimating a quantile takes thousands of draws, and a search needs thousands of evaluations. So the
search climbs a *surrogate*: a smooth function that is near the quantile, and takes microseconds.
It gives each user a level in nepers, ``log(SINR at the outage target / target) / 2``, as a mean
less ``Phi^-1(1 - outage)`` standard deviations. The formulas are in ``precoders/_kernels``:

    one_signal, several_signals   take the signals to be Gaussian, where that has a closed form
    drawn_signals                 looks at a few draws, for any channel and any receiver
    levels                        corrects either to agree with the true quantiles at one point
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from precoders._base.arrays import pieces
from precoders._base.inputs import Complexes, Reals
from precoders._base.threads import in_threads
from precoders._kernels.climber import Climb, Climber, PowerCells
from precoders._kernels.coordinates import FREE_RADIUS
from precoders._kernels.drawn_signals import pack_drawn_signals
from precoders._kernels.goal import POWER, PooledGoal
from precoders._kernels.one_signal import ONE_SIGNAL_PRECISION, pack_one_signal
from precoders._kernels.several_signals import pack_several_signals
from precoders._methods.problem import Problem
from precoders._model import cost
from precoders._model.draws import Purpose
from precoders._model.error_moments import gain_moments
from precoders._outage.quantiles import Quantiles

from .goal import Goal
from .preconditioner import nulls

# An amplitude is taken as at least this, so that it has a logarithm.
_LEAST_AMPLITUDE = 1e-15
# Without errors all draws are alike, and one antithetic pair is enough.
_DRAWS_WITHOUT_ERRORS = 2


@dataclass(frozen=True)
class Surrogate:
    """A surrogate of one problem.

    Attributes:
        nanoseconds: About what one evaluation takes.
        unit: The model of one signal works with amplitudes in this unit, in place of their
            logarithms. It is None for the other models.
    """

    problem: Problem
    climber: Climber
    nanoseconds: float
    unit: float | None = None
    _pooled_goals: dict[int, tuple[Goal, PooledGoal]] = field(init=False, default_factory=dict)

    @classmethod
    def gaussian(cls, problem: Problem, errors: bool = True) -> Self:
        """Near the truth if the errors are small, or many and independent.

        It needs ``problem.is_linear``: a flat channel, and no receiver that cancels interference.
        Without ``errors``, it gives the SINRs of the nominal channel.
        """
        mean, variance, pseudo_variance = _gain_moments(problem, errors)
        _, receivers, _ = mean.shape
        signals = receivers * problem.streams
        nanoseconds = cost.gaussian_surrogate_ns(problem, signals)
        if signals == 1:
            pack = partial(pack_one_signal, mean[:, 0], variance[:, 0], pseudo_variance[:, 0])
            # About the worst user's amplitude at a cost of 1. It falls slowly as users are added.
            cells = len(_power_cells(problem).edges) - 1
            unit = _radius(problem, 1.0) * math.sqrt(cells) / problem.users**0.25
            climber = _climber(problem, pack, ONE_SIGNAL_PRECISION, unit)
            return cls(problem, climber, nanoseconds, unit)
        is_own = problem.group[:, None] == np.arange(problem.streams)
        own = np.where(is_own, 1.0, 0.0)
        other = np.where(is_own, 0.0, problem.target[:, None])
        precision = problem.errors.precision
        moments = mean, variance, pseudo_variance
        pack_several = partial(pack_several_signals, *moments, own, other, precision)
        return cls(problem, _climber(problem, pack_several, precision), nanoseconds)

    @classmethod
    def drawn(cls, problem: Problem, draws: int | None = None, elements: int | None = None) -> Self:
        """For any channel: the true signals, on an even number of draws and at a few elements.

        The cost model chooses each number that is not given.
        """
        errors = problem.errors
        sample = problem.elements.thinned(elements or cost.surrogate_elements(problem))
        thinned = replace(problem, elements=sample.softened())
        if errors.exact.all():
            draws = _DRAWS_WITHOUT_ERRORS
        elif draws is None:
            draws = cost.surrogate_draws(problem)
        # Users with errors of one kind share one table.
        kinds = errors.kind if errors.kinds > 1 else errors.kind[:1]
        table = problem.draws.moment_matched(kinds, problem.estimates, draws)
        pack = partial(pack_drawn_signals, thinned.scorer, table)
        climber = _climber(thinned, pack, table.precision)
        return cls(problem, climber, cost.drawn_surrogate_ns(thinned, draws))

    def levels(self, w: Complexes) -> Reals:
        """``[users]``, in nepers."""
        return _in_nepers(self.climber.levels(w), self.unit)

    def climb(self, goal: Goal, starts: Complexes, temperatures: Reals, tolerance: float) -> Climb:
        """Climb from each of ``starts``, at one temperature of the soft minimum after another.

        Args:
            temperatures: ``[stages]``, or ``[starts, stages]`` in which 0 skips a stage.
            tolerance: Steps that gain less than this share of the temperature end a stage.
        """
        schedule = np.empty((len(starts), temperatures.shape[-1]))
        schedule[:] = temperatures
        pooled = self.pooled(goal)
        radius = self._radius_for(goal)

        def climb_from(some: slice) -> Climb:
            return self.climber.climb(pooled, radius, starts[some], schedule[some], tolerance)

        batches = pieces(len(starts), cost.climbs_per_call(len(starts), self.nanoseconds))
        return joined(in_threads(climb_from, batches))

    def step(
        self, goal: Goal, truth: Quantiles, temperatures: Reals, tolerance: float, pull: float
    ) -> tuple[Climb, Reals, Reals]:
        """Correct the surrogate to agree with ``truth``, and climb from its beamformer.

        Args:
            pull: What the goal is charged for moving every stream by its own norm.

        Returns:
            The climb, and at its end each user's corrected level and d goal / d level.
        """
        level = truth.sinr_nepers
        gradient = truth.gradient
        unit = None
        if self.unit:
            # In units of the worst amplitude, small changes are the same as in nepers.
            unit = float(np.exp(level.min()))
            level = np.exp(level) / unit
            gradient = gradient * level[:, None, None]
        climb, levels, shares = self.climber.match_and_climb(
            self.pooled(goal),
            self._radius_for(goal),
            truth.w,
            level,
            gradient,
            unit or 1.0,
            temperatures,
            tolerance,
            pull,
        )
        return climb, _in_nepers(levels, unit), shares

    def pooled(self, goal: Goal) -> PooledGoal:
        """``goal`` as the climber takes it."""
        # The goal is kept too, so that no other object can take over its id.
        if id(goal) not in self._pooled_goals:
            self._pooled_goals[id(goal)] = goal, _pooled(goal)
        _, pooled = self._pooled_goals[id(goal)]
        return pooled

    def _radius_for(self, goal: Goal) -> float:
        if goal.kind == POWER:
            return FREE_RADIUS
        return _radius(self.problem, self.problem.budget or 1.0)


def joined(climbs: list[Climb]) -> Climb:
    """The ends of all these climbs together."""
    if len(climbs) == 1:
        return climbs[0]
    return Climb(
        w=np.concatenate([climb.w for climb in climbs]),
        value=np.concatenate([climb.value for climb in climbs]),
        multiplier=np.concatenate([climb.multiplier for climb in climbs]),
        iterations=sum(climb.iterations for climb in climbs),
    )


def _gain_moments(problem: Problem, errors: bool) -> tuple[Complexes, Reals, Complexes]:
    """Each gain's mean, variance and pseudo-variance: ``[users, receive antennas, antennas]``."""
    if not errors:
        nominal = problem.gains.sum(axis=2)
        return nominal, np.zeros(nominal.shape), np.zeros_like(nominal)
    # The search must not see the measured samples that will verify it.
    seen = replace(problem.errors, samples=problem.draws.samples(Purpose.TUNING))
    return gain_moments(seen, problem.gains, problem.estimate_std[:, None] * problem.gain)


def _climber(
    problem: Problem, pack_signals: Callable[[], Any], precision: Any, unit: float = 1.0
) -> Climber:
    deviations = -ndtri(problem.outage)
    cells = _power_cells(problem)
    return Climber(pack_signals, precision, deviations, unit, cells, nulls(problem, precision))


def _power_cells(problem: Problem) -> PowerCells:
    if problem.settings.phase_only:
        # Each weight is a cell of its own, and full, so all have one amplitude.
        each_antenna = np.arange(problem.antennas + 1)
        return PowerCells(each_antenna, problem.columns, streams=1, per_column=True, is_full=True)
    # A limit on the total power is always met. Of several limits, some may be left slack.
    is_full = len(problem.edges) == 2
    return PowerCells(
        problem.edges, problem.columns, problem.streams, per_column=False, is_full=is_full
    )


def _radius(problem: Problem, budget: float) -> float:
    """The root of the most power that one of the cells may have, at that cost of the whole."""
    if not problem.settings.phase_only:
        return math.sqrt(budget)
    weights_in_longest_run = problem.columns * np.diff(problem.edges).max()
    return math.sqrt(budget / weights_in_longest_run)


def _pooled(goal: Goal) -> PooledGoal:
    group = goal.problem.group
    is_served = goal.served[group, None]
    if goal.rates is None:
        floor = 0.0 if goal.kind == POWER else -np.inf
        return PooledGoal(goal.kind, is_served, goal.backoff, np.ones(1), np.array([floor]))
    members = is_served & (group[:, None] == np.arange(len(goal.served)))
    weights = np.where(goal.served, goal.rates.weights, 0)
    floors = np.where(goal.served, goal.rates.floor_levels(), -np.inf)
    gap, top = goal.rates.smoothed()
    return PooledGoal(goal.kind, members, goal.backoff, weights / weights.sum(), floors, gap, top)


def _in_nepers(levels: Reals, unit: float | None) -> Reals:
    if unit is None:
        return levels
    return np.log(np.maximum(levels * unit, _LEAST_AMPLITUDE))
