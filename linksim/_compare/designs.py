"""A design by any method for any request, so that all methods can be compared.

A method that cannot take a part of the request is designed for the nearest thing that it can take,
and its label says so:

    the request has                        the method is designed
    errors other than Gaussian phase       for ``Impairments.gaussian_fit()``
    a codeword                             for the SINR target on every resource element
    groups whose users combine antennas    for the SINR target at every receive antenna
    a goal of rates ("fair" or "sum")      for the worst user's SINR
"""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import precoders
from precoders import Design, Impairments
from precoders._shared import Settings, method_named, name_users

MethodOrFunction = str | Callable[..., Any]

GAUSSIAN_FIT = "Gaussian fit"
PER_ELEMENT = "per element"
PER_RECEIVE_ANTENNA = "per receive antenna"
WORST_USER = "for the worst user"

BUDGETS = ("total_power", "antenna_power", "subarray_power")
_GOAL_KEYWORDS = ("maximize", "rate_weights", "min_rates")
_BAND_KEYWORDS = ("codeword", "subbands", "code_blocks")
_ERROR_KEYWORDS = ("impairments", "phase_std_deg", "phase_covariance_deg2")


def with_impairments(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords with the errors as ``impairments``, whichever way they were given."""
    impairments = Impairments.resolve(*(keywords.get(name) for name in _ERROR_KEYWORDS))
    return _without(keywords, _ERROR_KEYWORDS) | {"impairments": impairments}


def stand_ins(method: MethodOrFunction, keywords: Mapping[str, Any]) -> list[str]:
    """The rows of the table above that apply, in the words of a label."""
    able = method_named(method)
    impairments = keywords.get("impairments")
    goal = keywords.get("maximize")
    found = []
    if able.only_gaussian and impairments and not impairments._is_gaussian:
        found.append(GAUSSIAN_FIT)
    if keywords.get("codeword") and not able.budget:
        found.append(PER_ELEMENT)
    if keywords.get("combine") and np.any(keywords.get("groups")) and not able.lmmse:
        found.append(PER_RECEIVE_ANTENNA)
    if goal in ("fair", "sum") and goal not in able.goals:
        found.append(WORST_USER)
    return found


def label(name: str, method: MethodOrFunction, keywords: Mapping[str, Any]) -> str:
    marks = stand_ins(method, keywords)
    return f"{name} ({', '.join(marks)})" if marks else name


def comparable_design(h: np.ndarray, method: MethodOrFunction, **keywords: Any) -> Design:
    """The design of one channel, for a target or under a budget.

    Raises:
        DesignError: The method finds no beamformer, or a user is blocked.
    """
    keywords = with_impairments(keywords)
    if GAUSSIAN_FIT in stand_ins(method, keywords):
        keywords["impairments"] = keywords["impairments"].gaussian_fit()
    return design_as_asked(h, method, keywords)


def design_as_asked(h: np.ndarray, method: MethodOrFunction, keywords: dict[str, Any]) -> Design:
    """The same for the errors as they are given, which a method may refuse."""
    keywords = with_impairments(keywords)
    needed = stand_ins(method, keywords)
    if WORST_USER in needed:
        keywords = _without(keywords, _GOAL_KEYWORDS)
    if PER_ELEMENT in needed or PER_RECEIVE_ANTENNA in needed:
        return _design_flat(h, method, keywords, keeps_combining=PER_RECEIVE_ANTENNA not in needed)
    return _design(h, method, keywords)


def _design(h: np.ndarray, method: MethodOrFunction, keywords: dict[str, Any]) -> Design:
    # Among many channels, a blocked user is a failure of that design and no error of the caller.
    blocked = np.flatnonzero(~h.reshape(len(h), -1).any(axis=1))
    goal = keywords.get("maximize") or method_named(method).goals[0]
    if blocked.size and goal == "worst":
        raise precoders.InfeasibleError(
            f"h is all zero for {name_users(blocked)}: no power arrives", blocked
        )
    if all(keywords.get(name) is None for name in BUDGETS):
        return precoders.design(h, method=method, **keywords)
    with warnings.catch_warnings():
        # That weak users hold the others back is what a comparison of goals sets out to show.
        warnings.filterwarnings("ignore", ".*held back")
        return precoders.design_for_budget(h, method=method, **keywords)


def _design_flat(
    h: np.ndarray, method: MethodOrFunction, keywords: dict[str, Any], keeps_combining: bool
) -> Design:
    """A flat design for each sub-band, in which each user at each element counts as a user.

    Unless the method ``keeps_combining``, so does each receive antenna. An LMMSE receiver does at
    least as well as any one of its antennas.
    """
    users = len(h)
    # The result is judged under the whole request. Only a function's name can stand for a method
    # that is not in the table of methods.
    whole = Settings(method=f"function:{label(str(method), method, keywords)}", **keywords)
    flat_keywords = _without(keywords, _BAND_KEYWORDS)
    if not keeps_combining:
        flat_keywords["combine"] = False
    with_elements = h if whole.codeword else h[:, None]
    _, elements, *shape_of_row = with_elements.shape
    if not keeps_combining:
        _, *shape_of_row = shape_of_row
    subband_of_element = whole.subband_of_each(elements)

    designs = []
    for subband in np.unique(subband_of_element):
        rows = with_elements[:, subband_of_element == subband].reshape(-1, *shape_of_row)
        repeated = whole.repeated(len(rows) // users)
        per_user = {*whole.per_user_lengths(), "impairments"} & keywords.keys()
        for_rows = {name: getattr(repeated, name) for name in per_user}
        designs.append(_design(rows, method, flat_keywords | for_rows))

    settings, budget = whole.for_design()
    if budget:
        settings["snr_db"] = min(design.snr_db for design in designs)
    margins_db = [design.margin_db.reshape(users, -1).min(axis=1) for design in designs]
    return Design(
        h=h,
        w=designs[0].w if whole.subbands is None else np.stack([each.w for each in designs]),
        settings=settings,
        budget=budget,
        margin_db=np.min(margins_db, axis=0),
        relaxation_power=None,
        safety=None,
        iterations=sum(design.iterations for design in designs),
        seconds=sum(design.seconds for design in designs),
        stop_reason=designs[0].stop_reason,
    )


def _without(keywords: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if name not in names}
