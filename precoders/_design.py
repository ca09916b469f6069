"""From a channel and a requirement to a beamformer."""

import time
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._error_model import ErrorModel
from ._errors import naming_channel
from ._impairments import Impairments
from ._inputs import Complexes, Reals, as_channel, as_positive, per_user
from ._methods import TABLE
from ._problem import Problem, Safety, Solution
from ._result import Design
from ._settings import Settings

# Keeps a binding constraint on the right side of floating-point rounding.
_HEADROOM = 1 + 1e-10


def design(
    h: ArrayLike,
    *,
    method: str,
    snr_db: ArrayLike = 0.0,
    outage: ArrayLike = 0.1,
    phase_std_deg: ArrayLike | None = None,
    noise_power: ArrayLike = 1.0,
    phase_covariance_deg2: ArrayLike | None = None,
    impairments: Impairments | None = None,
    per_path: bool = False,
    minimize: str = "total",
    trials: int = 1000,
    solver: str = "SCS",
    seed: int = 0,
) -> Design:
    """The beamformer of least power that keeps every user's outage below its target.

    User j receives ``sum(h[j] * exp(1j * theta[j]) * w) * s + noise``, with no conjugate and
    Gaussian phase errors ``theta``. It is in outage when its SNR is below ``snr_db``.

    Args:
        h: ``[..., users, antennas]``, from NumPy, TensorFlow or PyTorch. Each channel of a batch
            gets the design that it would get alone.
        method: One of :data:`METHODS`. ``"direct"`` needs the least power and is verified.
        snr_db: The SNR target. Like the next two, a scalar or one value per user.
        outage: The largest allowed probability of missing the target.
        noise_power: In the unit of the returned power.
        impairments: The errors to withstand. Unless given, phase errors of 6.75 degrees.
        phase_std_deg, phase_covariance_deg2: Shorthand for :class:`Impairments` of that one field.
        per_path: ``h`` is ``[..., users, paths, antennas]`` and each path has its own errors.
        minimize: ``"total"`` power, or the ``"peak"`` power on any one antenna.
        trials: Candidates drawn to round a semidefinite relaxation.
        solver: The CVXPY solver of that relaxation.
        seed: The same seed gives the same beamformer.

    Raises:
        ValueError: An argument is wrong.
        DesignError: The method finds no beamformer; its subclasses tell the causes apart.

    Example:
        >>> d = design([[1, 1j]], method="non-robust", snr_db=10)
        >>> round(d.power, 3)
        5.0
    """
    return solve(h, Settings.pick(locals()))


def solve(h: Any, settings: Settings) -> Design:
    started, per_path = time.perf_counter(), settings.per_path
    channel = as_channel(h, per_path)
    by_path = channel if per_path else channel[..., None, :]
    *batch, users, paths, antennas = by_path.shape
    errors = settings.impairments.model(users, paths, antennas).simplified()

    solutions = []
    for index in np.ndindex(*batch):
        with naming_channel(index):
            solutions.append(_solve(by_path[index], errors, settings))

    def stacked(values: list[Any]) -> Any:
        return np.reshape(values, (*batch, *np.shape(values[0])))[()]

    safeties = [solution.safety for solution in solutions if solution.safety]
    relaxations = [s.relaxation_cost for s in solutions if s.relaxation_cost is not None]
    return Design(
        w=stacked([solution.w for solution in solutions]),
        h=channel,
        settings=settings.as_dict(),
        margin_db=stacked([10 * np.log10(solution.snr) for solution in solutions]),
        relaxation_power=stacked(relaxations) if relaxations else None,
        safety=Safety(
            confidence=safeties[0].confidence,
            outage_bound=stacked([safety.outage_bound for safety in safeties]),
            draws=stacked([safety.draws for safety in safeties]),
        )
        if safeties
        else None,
        iterations=sum(solution.iterations for solution in solutions),
        seconds=time.perf_counter() - started,
        stop_reason="; ".join(dict.fromkeys(solution.stop_reason for solution in solutions)),
    )


def design_for_budget(
    h: ArrayLike,
    *,
    method: str,
    total_power: float | None = None,
    antenna_power: ArrayLike | None = None,
    **settings: Any,
) -> Design:
    """The beamformer that guarantees all users the highest SNR that a power budget allows.

    Args:
        h: One channel, as for :func:`design`.
        method: As for :func:`design`.
        total_power: A limit on the sum over the antennas. Give this or the next.
        antenna_power: A limit on each antenna: a scalar or one value per antenna.
        **settings: Those of :func:`design`, except ``snr_db`` and ``minimize``.

    Returns:
        A design that uses the budget up. Its ``snr_db`` is the answer.
    """
    if (total_power is None) == (antenna_power is None):
        raise ValueError("give exactly one of total_power and antenna_power")
    for name in settings.keys() & {"snr_db", "minimize"}:
        raise ValueError(f"{name} follows from the budget, got {name}={settings[name]!r}")
    peak = total_power is None
    name, value = ("antenna_power", antenna_power) if peak else ("total_power", total_power)
    budget = as_positive(name, value)
    per_path = settings.get("per_path", False)
    channel = as_channel(h, per_path)
    if channel.ndim > (3 if per_path else 2):
        raise ValueError(f"h must be one channel, not a batch, got shape {channel.shape}")
    if budget.ndim and not (peak and budget.shape == channel.shape[-1:]):
        per_antenna = f" or one value per antenna ({channel.shape[-1]})" if peak else ""
        raise ValueError(f"{name} must be a scalar{per_antenna}, got shape {budget.shape}")

    # With the budget folded into the channel, the question is what fits in a power of 1.
    unit = design(
        channel * np.sqrt(budget), method=method, minimize="peak" if peak else "total", **settings
    )
    gain = 1 / (unit.peak_power if peak else unit.power) / _HEADROOM
    relaxation = None if budget.ndim else unit.relaxation_power
    return replace(
        unit,
        w=unit.w * np.sqrt(gain * budget),
        h=channel,
        settings=unit.settings | {"snr_db": float(10 * np.log10(gain))},
        relaxation_power=None if relaxation is None else relaxation * gain * float(budget),
    )


def _solve(h: Complexes, errors: ErrorModel, settings: Settings) -> Solution:
    """Normalise one channel, run the method, and scale its answer until every user is served."""
    users = len(h)
    required = per_user("noise_power", settings.noise_power, users) * 10 ** (
        per_user("snr_db", settings.snr_db, users) / 10
    )
    gains, unit = _normalise(h, required)
    problem = Problem(
        gains=gains,
        outage=per_user("outage", settings.outage, users),
        errors=errors,
        settings=settings,
    )
    solution = resolve_name(f"{__package__}._methods.{TABLE[settings.method].solve}")(problem)
    power_scale = _HEADROOM / solution.snr.min()
    relaxation = solution.relaxation_cost
    if relaxation is not None:
        # A feasible beamformer bounds the optimum from above, whatever the solver's tolerance.
        relaxation = min(relaxation, power_scale * float(problem.cost(solution.w))) * unit**2
    return replace(
        solution,
        w=solution.w * np.sqrt(power_scale) * unit,
        snr=solution.snr * power_scale,
        relaxation_cost=relaxation,
    )


def _normalise(h: Complexes, required: Reals) -> tuple[Complexes, float]:
    """The gains of a :class:`Problem`, and the factor from its w to the caller's unit."""
    with np.errstate(all="ignore"):
        gains = h / np.sqrt(required)[:, None, None]
        norms = np.linalg.norm(gains, axis=(1, 2))
    if not (norms.min() > 1e-100 and norms.max() < min(1e100, 1e30 * norms.min())):
        raise ValueError(
            "h, noise_power and snr_db are out of range: the users' |h| / sqrt(noise x target) "
            f"run from {norms.min():g} to {norms.max():g}; check their units"
        )
    return gains / norms.min(), 1 / norms.min()
