"""The design for one channel: normalise it, run the method, and return to the caller's units."""

import time
from dataclasses import replace

import numpy as np

from precoders._base.errors import InfeasibleError, RoundingError
from precoders._base.inputs import Complexes, Reals, per_user
from precoders._methods import FUNCTION_PREFIX
from precoders._methods.function import call_function
from precoders._methods.highest_target import offer
from precoders._methods.problem import Problem, Solution
from precoders._model.draws import Draws
from precoders._model.limits import limits

from .normalise import Normalised, normalise
from .outcomes import Outcome, for_rates, for_targets, for_worst_user
from .result import Design
from .scaling import run_method
from .settings import Settings
from .smooth import with_smooth_phase


class Designer:
    """Designs for channels shaped like ``first``. What they share is worked out once."""

    def __init__(self, first: Complexes, settings: Settings) -> None:
        shape = settings.with_all_axes(first).shape
        users = shape[0]
        settings.rates.require_carried(settings.rate_table)
        self._settings = settings
        self._limits = limits(settings, antennas=shape[-1])
        self._errors = settings.error_model(shape)
        self._draws = Draws.shared(self._errors, settings.seed)
        self._outage = per_user("outage", settings.outage, users)
        # Under a budget all targets are 0 dB, so that a score is the SINR itself.
        self._snr_db = np.zeros(users)
        if settings.budget is None:
            self._snr_db = per_user("snr_db", settings.snr_db, users)
        self._stored_settings, self._stored_budget = settings.for_design()

    def __call__(self, h: Complexes) -> tuple[Design, str]:
        """The design, and what its user should be warned of."""
        started = time.perf_counter()
        directions = None
        if self._settings.method.startswith(FUNCTION_PREFIX):
            directions = call_function(self._settings, h)
        normalised = self._normalised(h, self._snr_db, directions)

        if self._settings.for_rates:
            outcome = for_rates(normalised)
        elif self._settings.budget is not None:
            outcome = for_worst_user(normalised)
        else:
            outcome = self._for_targets(h, normalised, directions)
        return self._as_design(h, normalised, outcome, started), outcome.remark

    def _normalised(self, h: Complexes, snr_db: Reals, directions: Complexes | None) -> Normalised:
        problem = Problem.of(
            self._settings.with_all_axes(h),
            self._settings,
            self._errors,
            target=10 ** (snr_db / 10),
            outage=self._outage,
            draws=self._draws,
            edges=self._limits.edges,
        )
        if directions is not None:
            beams = directions / self._limits.shape[:, None]
            problem = replace(problem, directions=problem.elements.columns(beams))
        return normalise(problem, self._limits)

    def _for_targets(
        self, h: Complexes, normalised: Normalised, directions: Complexes | None
    ) -> Outcome:
        """Where interference puts the targets out of reach, the error offers lower ones."""
        try:
            return for_targets(normalised)
        except (InfeasibleError, RoundingError) as error:
            if normalised.problem.streams == 1:
                raise
            failure = error

        def design_for(snr_db: Reals) -> Solution:
            return run_method(self._normalised(h, snr_db * np.ones(len(h)), directions).problem)

        advice = offer(failure, run_method, normalised.problem, design_for)
        failure.args = (f"{failure}. {advice}",)
        raise failure

    def _as_design(
        self, h: Complexes, normalised: Normalised, outcome: Outcome, started: float
    ) -> Design:
        settings = self._settings
        solution = outcome.solution
        if normalised.problem.directions is not None:
            # A caller's own beams keep their phases.
            beams = normalised.problem.elements.beams(solution.w)
            states = None
        else:
            beams, states = with_smooth_phase(normalised.problem, solution)

        stored = dict(self._stored_settings)
        if outcome.common_snr_db is not None:
            stored["snr_db"] = outcome.common_snr_db
        return Design(
            w=settings.beams_for_caller(normalised.beams_for_caller(beams)),
            h=h,
            settings=stored,
            budget=dict(self._stored_budget),
            margin_db=outcome.margin_db,
            relaxation_power=self._relaxation_power(normalised, solution),
            relaxation_matrix=self._relaxation_matrix(normalised, solution),
            safety=solution.safety,
            iterations=solution.iterations,
            seconds=time.perf_counter() - started,
            stop_reason=solution.stop_reason,
            states=None if states is None else settings.beams_for_caller(states),
            _held_db=outcome.group_snr_db,
        )

    def _relaxation_power(self, normalised: Normalised, solution: Solution) -> np.float64 | None:
        # Under unequal limits, the relaxation's optimum is a load and not a power.
        if solution.relaxation_cost is None or np.ndim(self._settings.budget) > 0:
            return None
        return np.float64(solution.relaxation_cost * normalised.unit**2)

    def _relaxation_matrix(self, normalised: Normalised, solution: Solution) -> Complexes | None:
        if solution.relaxation_matrices is None:
            return None
        units = normalised.antenna_units
        matrices = solution.relaxation_matrices * np.outer(units, units)
        if self._settings.groups is None:
            return matrices[0]
        return matrices
