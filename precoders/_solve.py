"""Between the caller's units and a method's: normalise each channel, solve, and scale back."""

import time
from collections.abc import Callable
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

import numpy as np
from tqdm import tqdm

from ._compiled.compute import in_threads, squared_norm
from ._errors import DesignError, InfeasibleError, RoundingError, name_users, naming_channel
from ._inputs import Complexes, as_channel, as_groups, channel_axes, per_user, with_all_axes
from ._methods import TABLE
from ._outage.signals import Draws, estimate_blur, require_size
from ._problem import Problem, Solution
from ._reach import add_reach, highest_target
from ._result import Design
from ._settings import BUDGETS, Settings

# Keeps a binding constraint on the right side of floating-point rounding.
_HEADROOM = 1 + 1e-10
# With interference, the weakest user's SNR under a budget must lie within 120 dB of 1.
_BUDGET_RANGE = 1e12
# A user 160 dB above the weakest counts as no stronger, which keeps single precision in range.
_LARGEST_GAIN = 1e8


def solve(h: Any, settings: Settings, progress: bool = False) -> Design:
    """One design for a channel or a batch, at a target or under a budget. A failure raises."""
    started = time.perf_counter()
    channel = as_channel(h, settings.per_path, settings.combine)
    batch = channel.shape[: -len(channel_axes(settings.per_path, settings.combine))]
    channels = channel.reshape(-1, *channel.shape[len(batch) :])
    designs: list[Any] = solve_each(channels, settings, progress, stop_at_failure=True)
    for index, result in zip(np.ndindex(*batch), designs, strict=True):
        if isinstance(result, DesignError):
            with naming_channel(index):
                raise result
    if not batch:
        return designs[0]
    return replace(Design.stack(designs, batch), seconds=time.perf_counter() - started)


def solve_each(
    channels: Complexes, settings: Settings, progress: bool = False, stop_at_failure: bool = False
) -> list[Any]:
    """A ``Design`` or a ``DesignError`` for each checked channel; None for one never begun."""
    design = _designer(with_all_axes(channels[0], settings.per_path, settings.combine), settings)
    first_failure = len(channels)

    def attempt(index: int) -> Design | DesignError | None:
        nonlocal first_failure
        if stop_at_failure and index > first_failure:
            return None
        try:
            return design(channels[index])
        except DesignError as error:
            first_failure = min(first_failure, index)
            return error
        finally:
            if bar is not None:
                bar.update()

    bar = tqdm(total=len(channels), unit="channel") if progress else None
    try:
        indices = range(len(channels))
        threaded = TABLE[settings.method].threaded
        return in_threads(attempt, indices) if threaded else [*map(attempt, indices)]
    finally:
        if bar is not None:
            bar.close()


def _designer(first: Complexes, settings: Settings) -> Callable[[Complexes], Design]:
    """Designs for channels shaped like ``first``. What they share is worked out once."""
    users, _, paths, antennas = first.shape
    require_size(first.shape, settings.streams)
    errors = settings.impairments.model(users, paths, antennas).simplified()
    budgeted, limit = settings.budget is not None, _limit(settings, antennas)
    target = 10 ** (per_user("snr_db", 0 if budgeted else settings.snr_db, users) / 10)
    required = per_user("noise_power", settings.noise_power, users) * target
    grouped = settings.groups is not None
    shared: dict[str, Any] = {
        "group": as_groups("groups", settings.groups, users) if grouped else np.zeros(users, int),
        "target": target,
        "outage": per_user("outage", settings.outage, users),
        "errors": errors,
        "draws": Draws(errors, settings.seed),
        "settings": settings,
    }
    stored = settings.as_dict()
    budget = {name: stored.pop(name) for name in BUDGETS if name in stored}

    def design(h: Complexes) -> Design:
        started = time.perf_counter()
        gains, unit = _normalise(with_all_axes(h, settings.per_path, settings.combine), required)
        # With a budget folded into the channel, the question is what fits in a power of 1.
        shape = np.sqrt(limit / limit.max())
        problem = Problem(gains=gains * shape, blur=estimate_blur(gains, errors) * shape, **shared)
        if budgeted:
            solution, reached = _within_budget(problem, limit.max() / unit**2)
            answer = {"snr_db": float(10 * np.log10(reached))}
        else:
            solution, answer = _at_target(problem), {}
        w = solution.w * unit * shape[:, None]
        relaxation = None if np.ndim(settings.budget) else solution.relaxation_cost
        return Design(
            w=w if grouped else w[:, 0],
            h=h,
            settings=stored | answer,
            budget=dict(budget),
            margin_db=10 * np.log10(solution.snr),
            relaxation_power=None if relaxation is None else np.float64(relaxation * unit**2),
            safety=solution.safety,
            iterations=solution.iterations,
            seconds=time.perf_counter() - started,
            stop_reason=solution.stop_reason,
        )

    return design


def _run(problem: Problem) -> Solution:
    return resolve_name(f"{__package__}._methods.{TABLE[problem.settings.method].solve}")(problem)


def _at_target(problem: Problem) -> Solution:
    try:
        return _scaled(problem, _run(problem))
    except (InfeasibleError, RoundingError) as error:
        if problem.streams > 1:
            add_reach(error, _run, problem)
        raise


def _scaled(problem: Problem, solution: Solution, power_scale: float | None = None) -> Solution:
    """By default, scaled until the worst user is just served."""
    power_scale = power_scale or _HEADROOM / solution.snr.min()
    relaxation = solution.relaxation_cost
    if relaxation is not None:
        # A feasible beamformer bounds the optimum from above, whatever the solver's tolerance.
        relaxation = min(relaxation, power_scale * float(problem.cost(solution.w)))
    w, snr = solution.w * np.sqrt(power_scale), solution.snr * power_scale
    return replace(solution, w=w, snr=snr, relaxation_cost=relaxation)


def _within_budget(problem: Problem, budget: float) -> tuple[Solution, float]:
    """A solution that uses the budget up, and the common target that it reaches."""
    budget /= _HEADROOM
    if problem.streams == 1:
        solution = _scaled(problem, _run(problem))
        reached = budget / float(problem.cost(solution.w))
        relaxation = solution.relaxation_cost and solution.relaxation_cost * reached
        return replace(solution, w=solution.w * reached**0.5, relaxation_cost=relaxation), reached
    if not 1 / _BUDGET_RANGE < budget < _BUDGET_RANGE:
        raise ValueError(
            f"the budget gives the weakest user an SNR of about {10 * np.log10(budget):.0f} dB; "
            "check the units of the budget, h and noise_power"
        )
    if not TABLE[problem.settings.method].budget:
        reached, solution = highest_target(_run, problem, budget)
        return _scaled(problem, solution, budget / float(problem.cost(solution.w))), reached
    solution = _run(replace(problem, budget=budget))
    reached = solution.snr.min() / _HEADROOM
    return replace(solution, snr=solution.snr / reached), reached


def _limit(settings: Settings, antennas: int) -> np.ndarray:
    """The budget as one value per antenna; ones without a budget."""
    budget = np.asarray(1.0 if settings.budget is None else settings.budget)
    peak = settings.total_power is None
    if budget.ndim and not (peak and budget.shape == (antennas,)):
        name = "antenna_power" if peak else "total_power"
        per_antenna = f" or one value per antenna ({antennas})" if peak else ""
        raise ValueError(f"{name} must be a scalar{per_antenna}, got shape {budget.shape}")
    # Equal amplitudes can go no higher than the lowest limit.
    return np.full(antennas, budget.min() if settings.phase_only else budget)


def _normalise(h: Complexes, required: np.ndarray) -> tuple[Complexes, float]:
    """The gains of a :class:`Problem`, and the factor from its w to the caller's unit."""
    if len(blocked := np.flatnonzero(~h.any(axis=(1, 2, 3)))):
        raise InfeasibleError(f"h is all zero for {name_users(blocked)}: no power arrives", blocked)
    with np.errstate(all="ignore"):
        gains = h / np.sqrt(required)[:, None, None, None]
        norms = np.sqrt(squared_norm(gains, 3))
    if not (norms.min() > 1e-100 and norms.max() < min(1e100, 1e30 * norms.min())):
        raise ValueError(
            "h, noise_power and snr_db are out of range: the users' |h| / sqrt(noise x target) "
            f"run from {norms.min():g} to {norms.max():g}; check their units"
        )
    excess = np.maximum(norms / norms.min() / _LARGEST_GAIN, 1)[:, None, None, None]
    return gains / norms.min() / excess, 1 / norms.min()
