"""The three questions that a design answers, each as a function from a problem to an outcome.

1. :func:`for_targets`: the least power that meets every user's target.
2. :func:`for_worst_user`: the highest SINR that all users can share within a budget.
3. :func:`for_rates`: the best sum of the groups' rates, or of their logarithms, within a budget.
"""

from dataclasses import dataclass, replace

import numpy as np

from precoders._base.errors import InfeasibleError, name_users
from precoders._base.inputs import Reals
from precoders._methods.problem import Problem, Safety, Solution
from precoders._outage.verification import faded

from .normalise import Normalised
from .scaling import HEADROOM, at_targets, within_budget

# Users hold the others back if they are this many times weaker in power ...
_FAR_BEHIND = 100
# ... and need at least this share of the budget even without interference.
_LARGE_SHARE = 0.1
# Under "sum", a group with less than this share of the best group's rate has been given up.
_NEGLIGIBLE_RATE = 2e-3


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A solution, and what it gives each of the caller's users.

    Attributes:
        margin_db: ``[users]``, as in ``Design``.
        common_snr_db: The SINR that all users reach, if that was the goal.
        group_snr_db: ``[users]``: the SINR of each one's group, under a goal in rates.
        remark: What the caller should be warned of, if anything.
    """

    solution: Solution
    margin_db: Reals
    common_snr_db: float | None = None
    group_snr_db: Reals | None = None
    remark: str = ""


def for_targets(normalised: Normalised) -> Outcome:
    solution = at_targets(normalised.problem)
    return Outcome(solution=solution, margin_db=_db(solution.promises))


def for_worst_user(normalised: Normalised) -> Outcome:
    solution = within_budget(normalised.problem, normalised.budget)
    worst = solution.sinr.min()
    if not worst > 0:
        raise faded(np.flatnonzero(~(solution.sinr > 0)))
    snr_db = float(_db(worst / HEADROOM))
    return Outcome(
        solution=solution,
        margin_db=_db(solution.sinr) - snr_db,
        common_snr_db=snr_db,
        remark=_remark_on_table(normalised, worst) or _remark_on_weak_users(normalised, worst),
    )


def for_rates(normalised: Normalised) -> Outcome:
    problem = normalised.problem
    is_heard = normalised.is_heard
    group = problem.settings.group_of_each(len(is_heard))

    solution = within_budget(_without_hopeless_table(normalised), normalised.budget)
    group_sinr = _sinr_of_groups(problem, solution.sinr)
    short = problem.settings.rates.short(group_sinr)
    if len(short):
        raise InfeasibleError(
            f"the budget cannot guarantee min_rates to group {', '.join(map(str, short))}; "
            "lower the floors or allow more power",
            np.flatnonzero(np.isin(group, short)),
        )

    # From the problem's users to all of the caller's.
    promised = np.where(is_heard, group_sinr[group], 0)
    is_served = promised > 0
    margin_db = np.zeros(len(is_heard))
    margin_db[is_served] = _db(solution.sinr[is_served[is_heard]] / promised[is_served])
    if solution.safety is not None:
        solution = replace(solution, safety=_for_all_users(solution.safety, normalised))
    if not is_served.all():
        nothing = f"nothing for {name_users(np.flatnonzero(~is_served))}"
        solution = replace(solution, stop_reason=f"{solution.stop_reason}; {nothing}")
    return Outcome(
        solution=solution,
        margin_db=margin_db,
        group_snr_db=_db(promised),
        remark=_remark_on_table(normalised, group_sinr) or _remark_on_blocked_users(is_heard),
    )


def _sinr_of_groups(problem: Problem, sinr: Reals) -> Reals:
    """``[groups]``: the SINR of each one's worst user; 0 for a group that gets nothing."""
    group_sinr = problem.least_of_group(sinr) / HEADROOM
    group_sinr[np.isinf(group_sinr)] = 0
    if problem.settings.maximize == "sum":
        # An iteration that switches a group off only ever approaches zero power.
        rates = np.log1p(group_sinr)
        is_negligible = rates < _NEGLIGIBLE_RATE * rates.max()
        has_floor = problem.settings.rates.least > 0
        group_sinr[is_negligible & ~has_floor] = 0
    return group_sinr


def _for_all_users(safety: Safety, normalised: Normalised) -> Safety:
    """A user who is left out is promised nothing, which is verified without any draws."""
    is_heard = normalised.is_heard
    draws = np.zeros(len(is_heard), int)
    draws[is_heard] = safety.draws
    outage = normalised.problem.settings.outage * np.ones(len(is_heard))
    return Safety(safety.confidence, outage, draws)


def _best_snr_db(normalised: Normalised) -> float:
    """About the SNR of the strongest user, if it had all the power and there were no errors."""
    problem = normalised.problem
    total_power = normalised.budget * (len(problem.edges) - 1)
    return float(_db(problem.norms().max() ** 2 * total_power * problem.errors.paths))


def _without_hopeless_table(normalised: Normalised) -> Problem:
    """A search has nothing to climb if no user can reach the lowest step of the rate table."""
    problem = normalised.problem
    thresholds_db = problem.settings.rates.thresholds_db
    if thresholds_db is None or _best_snr_db(normalised) >= thresholds_db[0]:
        return problem
    return replace(problem, settings=replace(problem.settings, rate_table=None, min_rates=None))


def _remark_on_table(normalised: Normalised, group_sinr: Reals) -> str:
    rates = normalised.problem.settings.rates
    if rates.thresholds_db is not None and not rates.at(_db(group_sinr)).any():
        return (
            f"no group reaches the lowest step of rate_table, {rates.thresholds_db[0]:.1f} dB, so "
            "all rates are 0. The whole budget gives the strongest user an SNR of about "
            f"{_best_snr_db(normalised):.0f} dB; check noise_power and the units of h"
        )
    return ""


def _remark_on_blocked_users(is_heard: np.ndarray) -> str:
    if is_heard.all():
        return ""
    return f"no power reaches {name_users(np.flatnonzero(~is_heard))}, so it is left out"


def _remark_on_weak_users(normalised: Normalised, sinr: float) -> str:
    """Say if a few weak users take much of the budget, and so set the SINR of all groups."""
    problem = normalised.problem
    total_power = normalised.budget * (len(problem.edges) - 1)
    # In the problem's units, the weakest user needs a power equal to its SNR.
    if problem.streams == 1 or sinr < _LARGE_SHARE * total_power:
        return ""

    strengths = problem.norms() ** 2
    order = np.argsort(strengths)
    gaps = strengths[order[1:]] / strengths[order[:-1]]
    gaps_in_weaker_half = gaps[: max(problem.users // 2, 1)]
    if gaps_in_weaker_half.max() < _FAR_BEHIND:
        return ""
    weak_users = np.sort(order[: gaps_in_weaker_half.argmax() + 1])
    return (
        f"the SINR of all is held back by {name_users(weak_users)}, "
        f"{_db(gaps_in_weaker_half.max()):.0f} dB weaker than the others; maximize='fair' gives "
        "each group an SINR of its own"
    )


def _db(ratio: Reals) -> Reals:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)
