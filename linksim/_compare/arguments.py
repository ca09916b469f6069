"""Check and normalise the arguments that are ``compare``'s own."""

from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import precoders
from precoders import Impairments
from precoders._shared import (
    DownlinkSettings,
    Reals,
    as_choice,
    as_decibels,
    as_numbers,
    require_finite,
)

from .designs import MethodOrFunction
from .points import Request


def as_channels(h: ArrayLike, keywords: dict[str, Any]) -> np.ndarray:
    """With an axis of realisations. The design checks the rest."""
    channels = as_numbers("h", h)
    names = {field.name for field in fields(DownlinkSettings)} & keywords.keys()
    axes = DownlinkSettings(**{name: keywords[name] for name in names}).axes
    if channels.ndim not in (len(axes), len(axes) + 1) or not channels.size:
        raise ValueError(
            f"h must have shape [realisations, {', '.join(axes)}], got shape {channels.shape}"
        )
    require_finite("h", channels)
    return channels if channels.ndim > len(axes) else channels[None]


def is_list(impairments: Any) -> bool:
    return isinstance(impairments, list | tuple)


def least_gaussian(impairments: Any) -> Any:
    """Of a list, errors that need a Gaussian fit if any do, since the labels must say so."""
    if not is_list(impairments):
        return impairments
    each = for_each_channel("impairments", impairments, len(impairments))
    return min(each, key=lambda errors: errors._is_gaussian, default=None)


def for_each_channel(name: str, impairments: Any, channels: int) -> list[Impairments]:
    each = list(impairments) if is_list(impairments) else [impairments] * channels
    if len(each) != channels:
        raise ValueError(
            f"{name} must hold one entry per realisation ({channels}), got {len(each)}"
        )
    for errors in each:
        if not isinstance(errors, Impairments):
            raise ValueError(f"{name} must be precoders.Impairments, got {errors!r}")
    return each


def require_sweep_in_place(request: Request, sweep_db: Reals, users: int) -> None:
    if request.budget_name and len(sweep_db):
        raise ValueError(f"snr_sweep_db cannot go with {request.budget_name}: sweep power_db")
    snr_db = as_decibels("snr_db", request.keywords.get("snr_db", 0))
    if snr_db.shape not in ((), (users,)):
        raise ValueError(
            f"snr_db must be a scalar or one value per user ({users}), got {len(snr_db)} "
            "values; for curves against the target, give snr_sweep_db"
        )


def by_name(methods: Any) -> dict[str, MethodOrFunction]:
    if isinstance(methods, str) or callable(methods):
        methods = [methods]
    if isinstance(methods, Mapping):
        pairs = [(str(name), method) for name, method in methods.items()]
    else:
        pairs = [(_name_of(method), method) for method in methods]
    for _, method in pairs:
        if not callable(method):
            as_choice("a method that is no function", method, precoders.ALL_METHODS)
    names = [name for name, _ in pairs]
    if not names or len(set(names)) < len(names):
        raise ValueError(
            f"methods must hold one or more, with distinct names, got {names}; a dictionary "
            "gives each a label"
        )
    return dict(pairs)


def _name_of(method: Any) -> str:
    if not callable(method):
        return str(method)
    function = method.func if isinstance(method, partial) else method
    return getattr(function, "__name__", type(function).__name__)


def as_points(name: str, values: Any) -> Reals:
    given = np.atleast_1d(as_numbers(name, values, "iuf"))
    return as_decibels(name, given) if given.size else np.zeros(0)


def as_mask(simulated: Any, points: int) -> np.ndarray:
    if simulated is None:
        return np.full(points, True)
    mask = np.asarray(simulated)
    if mask.dtype != bool or mask.shape != (points,):
        raise ValueError(
            f"simulated must hold True or False for each of the {points} points, got {simulated!r}"
        )
    return mask
