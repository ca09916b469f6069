"""Designs by methods that cannot take all that is asked, so that they can still be compared."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

import precoders

_FOR_CODEWORDS, _FOR_RATES = ("direct", "margin", "wmmse"), ("direct", "wmmse")
_GOAL = ("maximize", "rate_weights", "min_rates")
_PER_ELEMENT, _WORST_USER = "per element", "for the worst user"


def stand_ins(method: str, settings: dict[str, Any]) -> list[str]:
    """For a label: how a method is designed where it cannot take these settings."""
    lacks_codeword = bool(settings.get("codeword")) and method not in _FOR_CODEWORDS
    lacks_goal = settings.get("maximize") in ("fair", "sum") and method not in _FOR_RATES
    return [_PER_ELEMENT] * lacks_codeword + [_WORST_USER] * lacks_goal


def comparable_design(h: np.ndarray, method: str, **settings: Any) -> precoders.Design:
    """For one channel, to a target or under a budget. It may be judged like any other design."""
    instead = stand_ins(method, settings)
    if _WORST_USER in instead:
        settings = {name: x for name, x in settings.items() if name not in _GOAL}
    if _PER_ELEMENT in instead:
        return _per_element(h, method, **settings)
    if "total_power" not in settings:
        return precoders.design(h, method=method, **settings)
    # In a batch, a blocked user is a failure of that design, not an error of the caller.
    with warnings.catch_warnings():  # That weak users hold the others back is the comparison.
        warnings.filterwarnings("ignore", ".*held back")
        (result,) = precoders.design_batch(np.asarray(h)[None], method=method, **settings)
    if isinstance(result, precoders.DesignError):
        raise result
    return result


def _per_element(
    h: np.ndarray, method: str, codeword: str, subbands: int | None = None, **settings: Any
) -> precoders.Design:
    """Each user at each element is a user of a flat design, one for each sub-band."""
    groups, designs = settings.pop("groups", None), []
    for part in np.array_split(h, subbands or 1, axis=1):
        rows = part.reshape(-1, *h.shape[2:])
        of_rows = None if groups is None else np.repeat(groups, part.shape[1])
        designs.append(comparable_design(rows, method, groups=of_rows, **settings))
    margins_db = [each.margin_db.reshape(len(h), -1).min(axis=1) for each in designs]
    whole = {"codeword": codeword, "snr_db": min(each.snr_db for each in designs)}
    whole |= {"subbands": subbands} if subbands else {}
    whole |= {} if groups is None else {"groups": np.asarray(groups).tolist()}
    return replace(
        designs[0],
        h=h,
        w=np.stack([each.w for each in designs]) if subbands else designs[0].w,
        settings=designs[0].settings | whole,
        margin_db=np.min(margins_db, axis=0),
        relaxation_power=None,
    )
