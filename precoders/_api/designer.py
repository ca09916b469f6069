"""Between the caller's units and a method's: normalise a channel, solve, and scale back."""

import time
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

import numpy as np

from precoders._base.errors import InfeasibleError, RoundingError, name_users
from precoders._base.inputs import Complexes, Reals, as_groups, per_user, with_elements
from precoders._methods import TABLE
from precoders._methods.direct.certify import faded
from precoders._methods.highest_target import highest_target, offer
from precoders._methods.problem import Problem, Safety, Solution
from precoders._model.draws import Draws
from precoders._model.limits import limits
from precoders._outage.held import held_scores

from .result import Design
from .settings import BUDGETS, Settings
from .smooth import with_smooth_phase

# Keep a binding constraint on the right side of rounding: factors on the power, on a target under
# interference, and on that of a codeword, whose information is interpolated.
_HEADROOM, _SINR_HEADROOM, _CODEWORD_HEADROOM = 1 + 1e-10, 1 + 1e-9, 1 + 7e-4
# With interference, the weakest user's SNR under a budget must lie within 120 dB of 1.
_BUDGET_RANGE = 1e12
# A user 160 dB above the weakest counts as no stronger, which keeps single precision in range.
_LARGEST_GAIN = 1e8
# Users hold the others back if they are this much weaker in power, and take a tenth of the budget.
_FAR_BEHIND = 100
# Draws for what a method holds that promises nothing.
_ESTIMATING_DRAWS = 10_000


class Designer:
    """Designs for channels shaped like ``first``. What they share is worked out once."""

    def __init__(self, first: Complexes, settings: Settings) -> None:
        users, _, _, paths, antennas = with_elements(first, *settings.layout).shape
        self._settings, self._limits = settings, limits(settings, antennas)
        self._errors = settings.impairments.model(users, paths, antennas).simplified()
        self._draws = Draws.shared(self._errors, settings.seed)
        self._noise = per_user("noise_power", settings.noise_power, users)
        self._outage = per_user("outage", settings.outage, users)
        self._snr_db = per_user("snr_db", settings.snr_db, users) * (settings.budget is None)
        groups = np.zeros(users) if settings.groups is None else settings.groups
        self._group = as_groups("groups", groups, users)
        self._stored = settings.as_dict()
        self._budget = {name: self._stored.pop(name) for name in BUDGETS if name in self._stored}

    def __call__(self, h: Complexes) -> tuple[Design, str]:
        """The design, and what its user should be warned of."""
        started, settings = time.perf_counter(), self._settings
        problem, unit, heard = self._problem(h, self._snr_db)
        stored, held_db, remark = dict(self._stored), None, ""
        if settings.budget is None:
            solution = self._at_target(h, problem)
            margin_db = 10 * np.log10(solution.promises)
        elif settings.for_rates:
            solution = _within_budget(problem, self._limits.power / unit**2)
            solution, held_db, margin_db = self._by_group(problem, solution, heard)
            del stored["snr_db"]
            if not heard.all():
                remark = f"no power reaches {name_users(np.flatnonzero(~heard))}, so it is left out"
        else:
            solution = _within_budget(problem, budget := self._limits.power / unit**2)
            if not (reached := solution.sinr.min()) > 0:
                raise faded(np.flatnonzero(~(solution.sinr > 0)))
            stored["snr_db"] = float(10 * np.log10(reached / _HEADROOM))
            margin_db = 10 * np.log10(solution.sinr) - stored["snr_db"]
            remark = _holding_back(problem, reached / budget)
        beams, states = with_smooth_phase(problem, solution)
        relaxation = None if np.ndim(settings.budget) else solution.relaxation_cost
        return Design(
            w=self._in_callers_shape(beams * unit * self._limits.shape[:, None]),
            h=h,
            settings=stored,
            budget=dict(self._budget),
            margin_db=margin_db,
            relaxation_power=None if relaxation is None else np.float64(relaxation * unit**2),
            safety=solution.safety,
            iterations=solution.iterations,
            seconds=time.perf_counter() - started,
            stop_reason=solution.stop_reason,
            states=None if states is None else self._in_callers_shape(states),
            _held_db=held_db,
        ), remark

    def _problem(self, h: Complexes, snr_db: Reals) -> tuple[Problem, float, np.ndarray]:
        """For the users who are heard; the factor from its w to the caller's; and those users."""
        settings, (edges, shape, power) = self._settings, self._limits
        problem = Problem.of(
            with_elements(h, *settings.layout),
            *(self._noise, self._group, settings.streams, self._errors),
            *(settings.codeword, settings.subbands, 10 ** (snr_db / 10)),
            outage=self._outage,
            draws=self._draws,
            settings=settings,
            edges=edges,
        )
        with np.errstate(all="ignore"):
            norms = problem.norms()
        heard = np.asarray(problem.h.any(axis=(1, 2, 3, 4)))
        if settings.for_rates and norms.max() ** 2 * power * _BUDGET_RANGE > 1:
            heard = norms**2 * power * _BUDGET_RANGE > 1
        if not (heard.any() if settings.for_rates else heard.all()):
            blocked = np.flatnonzero(~heard)
            raise InfeasibleError(
                f"h is all zero for {name_users(blocked)}: no power arrives", blocked
            )
        if not heard.all():
            problem, norms = problem[heard], norms[heard]
        if not (norms.min() > 1e-100 and norms.max() < min(1e100, 1e30 * norms.min())):
            raise ValueError(
                "h, noise_power and snr_db are out of range: the users' |h| / sqrt(noise x target) "
                f"run from {norms.min():g} to {norms.max():g}; check their units"
            )
        unit = 1 / norms.min()
        if settings.for_rates and problem.streams > 1:
            _require_in_range(power * norms.min() ** 2)
            unit = power**0.5
        headroom = (
            _CODEWORD_HEADROOM if not problem.flat else _SINR_HEADROOM ** (problem.streams > 1)
        )
        gain = (
            problem.gain * np.minimum(unit, _LARGEST_GAIN / norms)[:, None] * shape / headroom**0.5
        )
        if settings.phase_only and (bands := problem.elements.bands) > 1:
            # Equal shares, so that the columns' amplitudes are equal where the beams' are.
            elements = replace(problem.elements, share=np.full(bands, 1 / bands))
            problem = replace(problem, elements=elements, duty=problem.elements.share * bands)
        return replace(problem, gain=gain, target=problem.target * headroom), unit, heard

    def _at_target(self, h: Complexes, problem: Problem) -> Solution:
        try:
            return _just_enough(problem, _run(problem))
        except (InfeasibleError, RoundingError) as error:
            if problem.streams > 1:
                advice = offer(error, _run, problem, lambda db: _run(self._again(h, db)))
                error.args = (f"{error}. {advice}",)
            raise

    def _again(self, h: Complexes, snr_db: Reals) -> Problem:
        return self._problem(h, snr_db * np.ones(len(h)))[0]

    def _by_group(
        self, problem: Problem, solution: Solution, heard: np.ndarray
    ) -> tuple[Solution, Reals, Reals]:
        """For all users, heard or not: what its group holds, and its own margin over that."""
        held, rates = problem.least_of_group(solution.sinr) / _HEADROOM, problem.settings.rates
        held[np.isinf(held)] = 0
        if len(short := rates.short(held)):
            raise InfeasibleError(
                f"the budget cannot guarantee min_rates to group {', '.join(map(str, short))}; "
                "lower the floors or allow more power",
                np.flatnonzero(np.isin(self._group, short)),
            )
        own, safety, reason = np.zeros(len(heard)), solution.safety, solution.stop_reason
        own[heard], held = solution.sinr, held[self._group] * heard
        if safety:
            draws = np.zeros(len(heard), int)
            draws[heard] = safety.draws
            safety = Safety(safety.confidence, self._outage, draws)
        if not held.all():
            reason += f"; nothing for {name_users(np.flatnonzero(held == 0))}"
        with np.errstate(all="ignore"):
            held_db, margin_db = 10 * np.log10([held, np.where(held > 0, own / held, 1)])
        return replace(solution, safety=safety, stop_reason=reason), held_db, margin_db

    def _in_callers_shape(self, beams: np.ndarray) -> np.ndarray:
        beams = beams[..., 0] if self._settings.groups is None else beams
        return beams[0] if self._settings.subbands is None else beams


def _run(problem: Problem) -> Solution:
    return resolve_name(f"precoders._methods.{TABLE[problem.settings.method].solve}")(problem)


def _just_enough(problem: Problem, solution: Solution) -> Solution:
    if solution.noise_rise is None:
        return solution
    return _scaled(problem, solution, _HEADROOM / solution.noise_rise.min())


def _scaled(problem: Problem, solution: Solution, factor: float) -> Solution:
    """With the power times ``factor``."""
    if (relaxation := solution.relaxation_cost) is not None:
        # A feasible beamformer bounds the optimum from above, whatever the solver's tolerance.
        relaxation = min(relaxation, factor * float(problem.cost(solution.w)))
    w, noise_rise = solution.w * np.sqrt(factor), solution.noise_rise * factor
    return replace(solution, w=w, noise_rise=noise_rise, relaxation_cost=relaxation)


def _within_budget(problem: Problem, budget: float) -> Solution:
    """A solution that uses the budget up, with each user's ``sinr``."""
    budget, method = budget / _HEADROOM, TABLE[problem.settings.method]
    if problem.proportional and "worst" in method.goals:
        solution = _just_enough(problem, _run(problem))
        reached = budget / float(problem.cost(solution.w))
        relaxation = solution.relaxation_cost and solution.relaxation_cost * reached
        w, sinr = solution.w * reached**0.5, solution.noise_rise * reached
        return replace(solution, w=w, sinr=sinr, relaxation_cost=relaxation)
    _require_in_range(budget)
    if not method.budget:
        reached, solution = highest_target(_run, problem, budget)
        solution = _scaled(problem, solution, budget / float(problem.cost(solution.w)))
        return replace(solution, sinr=solution.noise_rise / solution.noise_rise.min() * reached)
    solution = _run(replace(problem, budget=budget))
    if solution.sinr is None:
        w = solution.w * (budget / problem.cost(solution.w)) ** 0.5
        draws: Any = np.clip(4 / problem.nanoseconds() * 1e8 / problem.users, 1, _ESTIMATING_DRAWS)
        draws = int(max(draws, 20 / max(problem.outage.min(), 1e-3)))
        sinr = held_scores(problem.signals(w), problem.outage, problem.draws, draws)
        return replace(solution, w=w, sinr=sinr)
    return solution


def _require_in_range(snr: float) -> None:
    if not 1 / _BUDGET_RANGE < snr < _BUDGET_RANGE:
        raise ValueError(
            f"the budget gives the weakest user an SNR of about {10 * np.log10(snr):.0f} dB; "
            "check the units of the budget, h and noise_power"
        )


def _holding_back(problem: Problem, sinr_per_cost: float) -> str:
    if problem.streams == 1 or 10 * sinr_per_cost < len(problem.edges) - 1:
        return ""
    order = np.argsort(norms := problem.norms())
    gaps = (norms[order][1:] / norms[order][:-1])[: max(problem.users // 2, 1)] ** 2
    if gaps.max() < _FAR_BEHIND:
        return ""
    return (
        f"the SINR of all is held back by {name_users(np.sort(order[: gaps.argmax() + 1]))}, "
        f"{10 * np.log10(gaps.max()):.0f} dB weaker than the others; maximize='fair' gives each "
        "group an SINR of its own"
    )
