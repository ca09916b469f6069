"""What an evaluator judges, and under which settings.

A beamformer is judged as it was designed. Each setting comes from the first of these that has it:

1. a keyword that the caller stated,
2. the design, or the adapted layer,
3. the default, with a warning if it is an error or a target that the answer depends on.
"""

from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from precoders._base import unstated
from precoders._base.errors import AssumptionWarning, warn
from precoders._base.inputs import Reals, as_integer
from precoders._model.downlink_settings import DownlinkSettings
from precoders._model.impairments import DEFAULT_PHASE_STD_DEG, ERROR_KEYWORDS, Impairments
from precoders._model.transmission import Transmission

from .result import Design
from .settings import Settings

_DEFAULTS = {"snr_db": float(unstated.SNR_DB), "outage": float(unstated.OUTAGE), "seed": 0}


@dataclass(frozen=True)
class Judged:
    """A transmission, with the outage target (not yet checked) and the seed to judge it by."""

    transmission: Transmission
    outage: Any
    seed: int


def judged(h: Any, w: Any, *, needs: Collection[str] = (), **keywords: Any) -> Judged:
    """Resolve the arguments of an evaluator.

    Args:
        h, w: Arrays; or a design or an adapted layer, alone or as ``w`` on the channels ``h``.
        needs: Which of ``"snr_db"`` and ``"outage"`` the evaluator's answer depends on.
        **keywords: Those two, ``seed``, and those of :class:`DownlinkSettings`. None, and a default
            from ``unstated``, count as not given.
    """
    given = unstated.stated(keywords)
    is_alone = w is None
    if is_alone:
        w = _as_design(h)
        h = w.h
    elif isinstance(h, Design) or _is_layer(h):
        raise ValueError(
            "give a design alone, or as the second argument to judge it on other channels; to "
            "judge another beamformer under its settings, pass dataclasses.replace(design, w=w)"
        )

    source = None
    inherited: dict[str, Any] = {}
    if isinstance(w, Design) or _is_layer(w):
        source = w
        w = source.w
        inherited = _inherited_settings(source._settings)
    if given.keys() & ERROR_KEYWORDS:
        _warn_of_dropped_errors(inherited.pop("impairments", None), given)

    values: dict[str, Any] = _DEFAULTS | inherited | given
    snr_db = values.pop("snr_db")
    outage = values.pop("outage")
    seed = as_integer("seed", values.pop("seed"), 0)
    settings = DownlinkSettings(**values)
    if is_alone and source is not None:
        _require_same_axes(source._settings, settings)
    transmission = Transmission.of(h, w, settings, snr_db)
    if source is None:
        _warn_of_assumptions(transmission, given, needs)
    elif "snr_db" in needs and "snr_db" not in given:
        targets = targets_of(source, transmission.snr_db.shape)
        transmission = replace(transmission, snr_db=targets)
    return Judged(transmission, outage, seed)


def targets_of(source: Any, shape: tuple[int, ...]) -> Reals:
    """A design's or a layer's targets in dB, spread to ``shape``, which is ``[*batch, users]``."""
    if _is_layer(source) and source.get_config()["normalize"]:
        raise ValueError(
            "snr_db is needed with a normalised layer, which no longer meets its own target; "
            "in a link, snr_db=0 makes ebno_db the transmitted Eb/N0"
        )
    settings = source._settings
    targets = np.asarray(source.snr_db, float)
    if settings.budget is not None and not settings.for_rates:
        # All users of a channel share the SINR that the budget reached.
        targets = targets[..., None]
    elif targets.ndim and targets.shape[-1] != shape[-1]:
        raise ValueError(
            f"the design has targets for {targets.shape[-1]} users, and h has {shape[-1]}; "
            "give snr_db"
        )
    return np.broadcast_to(targets, shape)


def stated_impairments(
    impairments: Any = None, phase_std_deg: Any = None, phase_covariance_deg2: Any = None
) -> Impairments:
    """For a block that draws errors: what its keywords describe, with a warning if none does."""
    if impairments is None and phase_std_deg is None and phase_covariance_deg2 is None:
        warn(
            f"no errors were stated, so this block assumes phase_std_deg={DEFAULT_PHASE_STD_DEG} "
            "(degrees). Give phase_std_deg (0 for none), or impairments=design.impairments",
            AssumptionWarning,
        )
    return Impairments.resolve(impairments, phase_std_deg, phase_covariance_deg2)


def _is_layer(value: Any) -> bool:
    # The layer's class cannot be named here: importing it would load Keras.
    return hasattr(type(value), "adapt") and hasattr(type(value), "beamformer")


def _as_design(value: Any) -> Design:
    if _is_layer(value):
        return value.design
    if not isinstance(value, Design):
        raise ValueError(
            "w is missing: give the channel and the beamformer, or a precoders.Design or an "
            f"adapted layer in place of both; got a {type(value).__name__} alone"
        )
    return value


def _inherited_settings(settings: Settings) -> dict[str, Any]:
    """What a design or a layer says about its downlink, its outage target and its seed."""
    names = [each.name for each in fields(DownlinkSettings)] + ["outage", "seed"]
    return {name: getattr(settings, name) for name in names}


def _require_same_axes(designed: DownlinkSettings, stated: DownlinkSettings) -> None:
    if stated.axes != designed.axes:
        raise ValueError(
            f"the design's channel has the axes [{', '.join(designed.axes)}], and these keywords "
            f"describe [{', '.join(stated.axes)}]; pass such a channel, and the design after it"
        )


def _warn_of_dropped_errors(designed: Impairments | None, given: dict[str, Any]) -> None:
    """A shorthand for the phase errors replaces all impairments, which is easy to overlook."""
    if designed is None or "impairments" in given:
        return
    dropped = [name for name in designed._given() if name not in ERROR_KEYWORDS]
    if dropped:
        warn(
            f"the stated phase errors replace all of the design's impairments, so its "
            f"{', '.join(dropped)} no longer count. To keep them, pass "
            "impairments=dataclasses.replace(design.impairments, phase_std_deg=...)",
            AssumptionWarning,
        )


def _warn_of_assumptions(
    transmission: Transmission, given: dict[str, Any], needs: Collection[str]
) -> None:
    errors = transmission.errors
    # The phase of a lone term changes no SNR.
    is_random = not errors.exact.all() and not (errors.terms == 1 and errors.only_phases)
    assumed = []
    if is_random and not given.keys() & ERROR_KEYWORDS:
        assumed.append(f"phase_std_deg={DEFAULT_PHASE_STD_DEG} (degrees of phase error)")
    if "snr_db" in needs and "snr_db" not in given:
        assumed.append("snr_db=0 (a target of 0 dB)")
    if is_random and "outage" in needs and "outage" not in given:
        assumed.append(f"outage={unstated.OUTAGE}")
    if assumed:
        warn(
            f"bare arrays do not say what they were designed for, so this result assumes "
            f"{' and '.join(assumed)}. Pass the Design in place of h and w, or state each value",
            AssumptionWarning,
        )
