"""The front door to the local searches. It packs their input, and owns their memory.

Beamformers are ``[antennas, columns]``. ``levels.py`` says what a user's level is.
"""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from precoders._base.inputs import Complexes, Reals

from .coordinates import Coordinates
from .goal import WORST, PooledGoal, PoolTotals
from .lanes import WIDTH
from .lbfgs import MEMORY, LbfgsMemory, anneal
from .levels import LevelModel, TrueLevels
from .objective import Objective
from .packing import (
    aligned,
    blocks_for,
    complex_lanes,
    complex_number,
    pack_beams,
    pack_users,
    padded_antennas,
    real_lanes,
    unpack_beams,
    unpack_users,
)
from .tabu import DIRECTIONS, TabuMemory, walk


class Climb(NamedTuple):
    """Where some climbs ended.

    Attributes:
        w: ``[climbs, antennas, columns]``.
        value, multiplier: ``[climbs]``: the objective, and the Lagrange multiplier of its floors.
        iterations: The steps of all climbs together.
    """

    w: Complexes
    value: Reals
    multiplier: Reals
    iterations: int


class PowerCells(NamedTuple):
    """The parts of a beamformer whose powers are limited alike, as in ``coordinates.py``.

    Attributes:
        edges: The first antenna of each cell, and then the end of the last.
        columns, streams: Column c of w belongs to stream ``c % streams``.
        per_column: Whether each column has cells of its own.
        is_full: Whether each cell must have just the limit.
    """

    edges: np.ndarray
    columns: int
    streams: int
    per_column: bool
    is_full: bool


class Climber:
    """Local searches on one model of the users' levels. Threads may use it side by side.

    Args:
        pack_signals: Returns what ``pack_one_signal``, ``pack_several_signals`` or
            ``pack_drawn_signals`` does. Each thread calls it once, since the result holds scratch.
        precision: That of those signals.
        deviations: ``[users]``: how many standard deviations below its mean each level is taken.
        unit: The levels are the model's own divided by this.
        nulls: ``[columns or 0, antennas, nulls]``: B of each column's preconditioner ``I - B B^H``.
    """

    def __init__(
        self,
        pack_signals: Callable[[], Any],
        precision: Any,
        deviations: Reals,
        unit: float,
        cells: PowerCells,
        nulls: Complexes,
    ) -> None:
        self._pack_signals = pack_signals
        self._precision = precision
        self._users = len(deviations)
        self._deviations = pack_users(deviations, precision)
        self._unit = unit
        self._cells = cells
        self._antennas = int(cells.edges[-1])
        self._shape = cells.columns, padded_antennas(self._antennas)
        self._nulls = pack_beams(nulls, precision)
        no_gradients = np.empty((0, *self._shape), complex_number(precision))
        self._no_truth = TrueLevels(1.0, self._deviations, no_gradients)
        self._workspaces: dict[int, _Workspace] = {}

    def levels(self, w: Complexes) -> Reals:
        """``[users]``."""
        self.climb(self._any_goal, 1.0, w[None], np.empty((1, 0)), 0.0)
        return unpack_users(self._workspace().model.level, self._users)

    def climb(
        self,
        goal: PooledGoal,
        radius: float,
        starts: Complexes,
        temperatures: Reals,
        tolerance: float,
    ) -> Climb:
        """Climb from each of ``starts``, at one temperature after another.

        Args:
            radius: The root of each cell's power, or ``FREE_RADIUS`` to minimise that.
            temperatures: ``[starts, stages]``, in which 0 skips a stage.
            tolerance: Steps that gain less than this share of the temperature end a stage.
        """
        objective = self.objective(goal, radius)
        return self._anneal(objective, self._no_truth, starts, temperatures, tolerance, 0.0)

    def match_and_climb(
        self,
        goal: PooledGoal,
        radius: float,
        w: Complexes,
        level: Reals,
        gradient: Complexes,
        unit: float,
        temperatures: Reals,
        tolerance: float,
        pull: float,
    ) -> tuple[Climb, Reals, Reals]:
        """Correct the model to be true at ``w``, and climb from there.

        Args:
            level, gradient: The truth: ``[users]`` and ``[users, antennas, columns]``.
            unit: These are the model's own divided by this.
            temperatures: ``[stages]``.
            pull: The price of moving every stream by its own norm.

        Returns:
            The climb, and at its end the corrected levels and d goal / d level, each ``[users]``.
        """
        precision = self._precision
        truth = TrueLevels(unit, pack_users(level, precision), pack_beams(gradient, precision))
        objective = self.objective(goal, radius, matched=True)
        climb = self._anneal(objective, truth, w[None], temperatures[None], tolerance, pull)
        levels = unpack_users(objective.model.level, self._users)
        return climb, levels, unpack_users(objective.model.share, self._users)

    def walk(
        self,
        goal: PooledGoal,
        states: Complexes,
        start: np.ndarray,
        temperature: float,
        tenures: np.ndarray,
    ) -> tuple[np.ndarray, Reals]:
        """Tabu search over the states of phase shifters, for a goal of one pool.

        Args:
            states: ``[antennas, states]``, in the order of their phases.
            start: ``[antennas, columns]``: each shifter's code, which is an index into its states.
            tenures: ``[steps]``: for how many steps the shifter that each one moves is frozen.

        Returns:
            The codes ``[steps, antennas, columns]`` that were visited, and their worst levels.
        """
        shape = start.T.shape
        codes = np.empty((len(tenures), *shape), np.int16)
        codes[0] = start.T
        worst_levels = np.empty(len(tenures))
        memory = TabuMemory(np.empty((*shape, DIRECTIONS)), np.zeros(shape, np.intp))
        states = np.ascontiguousarray(states, complex_number(self._precision))
        objective = self.objective(goal, 1.0)
        walk(objective, memory, float(temperature), states, tenures, codes, worst_levels)
        return codes.mT, worst_levels

    def objective(self, goal: PooledGoal, radius: float, matched: bool = False) -> Objective:
        """For kernels: the objective in this thread's memory, on its plain or its matched model."""
        workspace = self._workspace()
        return Objective(
            model=workspace.matched_model if matched else workspace.model,
            goal=goal.packed(self._precision),
            totals=PoolTotals(*np.empty((len(PoolTotals._fields), len(goal.weights)))),
            coordinates=workspace.coordinates._replace(radius=float(radius)),
            pull=workspace.pull,
            anchor=workspace.anchor,
            w=workspace.w,
            by_w=workspace.by_w,
        )

    def _anneal(
        self,
        objective: Objective,
        truth: TrueLevels,
        starts: Complexes,
        temperatures: Reals,
        tolerance: float,
        pull: float,
    ) -> Climb:
        beams = pack_beams(starts, self._precision)
        values, multipliers = np.zeros((2, len(starts)))
        iterations = anneal(
            objective,
            self._workspace().memory,
            truth,
            np.ascontiguousarray(temperatures, float),
            float(tolerance),
            float(pull),
            beams,
            values,
            multipliers,
        )
        return Climb(unpack_beams(beams, self._antennas), values, multipliers, iterations)

    @cached_property
    def _any_goal(self) -> PooledGoal:
        everybody = np.ones((self._users, 1), bool)
        return PooledGoal(WORST, everybody, np.zeros(self._users), np.ones(1), np.zeros(1))

    def _workspace(self) -> "_Workspace":
        thread = threading.get_ident()
        if thread not in self._workspaces:
            self._workspaces[thread] = _Workspace(
                self._pack_signals(), self._deviations, self._unit, self._cells, self._nulls
            )
        return self._workspaces[thread]


class _Workspace:
    """All that the kernels write to, for one thread."""

    def __init__(
        self, signals: Any, deviations: np.ndarray, unit: float, cells: PowerCells, nulls: Complexes
    ) -> None:
        precision: Any = nulls.real.dtype.type
        self._precision = precision
        self._cells = cells
        antennas = padded_antennas(cells.edges[-1])
        self._blocks_per_column = 2 * antennas // WIDTH
        beams = aligned(complex_number(self._precision), 3, cells.columns, antennas, zeros=True)
        self.anchor, self.w, self.by_w = beams
        self.pull = np.zeros(cells.columns)
        self.model = self._plain_model(signals, deviations, unit)
        self.coordinates = self._coordinates()
        self.memory = self._memory(nulls)

    @cached_property
    def matched_model(self) -> LevelModel:
        """The same signals, with room for a correction."""
        blocks = len(self.model.level)
        deviations, scale, offset, origin = self._zeros(4, blocks)
        shape = blocks, self._cells.columns, self._cells.edges[-1]
        tilt = aligned(complex_lanes(self._precision), *shape)
        return self.model._replace(
            deviations=deviations, scale=scale, offset=offset, origin=origin, tilt=tilt
        )

    def _plain_model(self, signals: Any, deviations: np.ndarray, unit: float) -> LevelModel:
        blocks = len(deviations)
        scale, zeros, level, by_tilt, share, scaled_share = self._zeros(6, blocks)
        scale["real"] = 1 / unit
        return LevelModel(
            signals=signals,
            deviations=deviations,
            scale=scale,
            offset=zeros,
            origin=zeros,
            tilt=np.empty((blocks, 0, 0), complex_lanes(self._precision)),
            level=level,
            by_tilt=by_tilt,
            share=share,
            scaled_share=scaled_share,
            active=np.empty(blocks, np.intp),
        )

    def _coordinates(self) -> Coordinates:
        cells = self._cells
        cell_row: np.ndarray = np.zeros(cells.columns, np.intp)
        if cells.per_column:
            cell_row = np.arange(cells.columns)
        cell_sum, factor, decline = self._zeros(3, cell_row[-1] + 1, self._blocks_per_column)
        return Coordinates(
            edges=np.ascontiguousarray(cells.edges, np.intp),
            cell_row=cell_row,
            is_full=bool(cells.is_full),
            radius=1.0,
            streams=int(cells.streams),
            size=np.ones(cells.columns),
            cell_sum=cell_sum,
            factor=factor,
            decline=decline,
        )

    def _memory(self, nulls: Complexes) -> LbfgsMemory:
        # The last block holds the log radius.
        blocks = self._cells.columns * self._blocks_per_column + blocks_for(1)
        point, gradient, scaled_gradient, direction, trial, trial_gradient = self._zeros(6, blocks)
        steps, falls, scaled_falls = self._zeros(3, MEMORY, blocks)
        return LbfgsMemory(
            nulls=nulls,
            point=point,
            gradient=gradient,
            scaled_gradient=scaled_gradient,
            direction=direction,
            trial=trial,
            trial_gradient=trial_gradient,
            steps=steps,
            falls=falls,
            scaled_falls=scaled_falls,
            inverse_curvature=np.zeros(MEMORY),
            coefficient=np.zeros(MEMORY),
        )

    def _zeros(self, *shape: int) -> np.ndarray:
        return aligned(real_lanes(self._precision), *shape, zeros=True)
