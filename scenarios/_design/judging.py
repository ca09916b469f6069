"""A design's outage and SINRs, on fresh draws of the errors that it was designed for."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import precoders

# High, because one interval per user is checked against the target.
CONFIDENCE = 0.999
# Draws for the table's outages, and for quantiles.
_OUTAGE_DRAWS = 100_000
_QUANTILE_DRAWS = 10_000
# These show that a method misses its target by much, and are quick in a batch or a wide band.
FEWEST_DRAWS = 2_000
# The entries of a band's channel times the draws: about a second's work.
_MOST_WORK = 2**32


class OutageCheck(NamedTuple):
    """The estimate, and which users it shows to miss a target that they were promised."""

    estimate: precoders.OutageEstimate
    misses: np.ndarray


def check_outage(design: precoders.Design) -> OutageCheck:
    return _check(design, _draws(design, _OUTAGE_DRAWS), CONFIDENCE, rare=True)


def count_unsafe(designs: Sequence[precoders.Design]) -> int:
    """How many designs a few draws show to be unsafe. ``CONFIDENCE`` holds for all together."""
    intervals = sum(design.margin_db.size for design in designs)
    confidence = 1 - (1 - CONFIDENCE) / intervals
    checks = (_check(design, FEWEST_DRAWS, confidence, rare=False) for design in designs)
    return sum(bool(check.misses.any()) for check in checks)


def sinr_quantile_db(design: precoders.Design, probability: Any) -> np.ndarray:
    """``[users]``: the SINR that each user falls below with this probability."""
    return precoders.held_snr_db(design, outage=probability, draws=quantile_draws(design))


def quantile_draws(design: precoders.Design) -> int:
    return _draws(design, _QUANTILE_DRAWS)


def typical_sinr_db(design: precoders.Design) -> tuple[str, np.ndarray]:
    """``"nominal"`` and the SINRs without errors; for measured errors, ``"median"`` and those.

    Samples may hold a fixed offset, without which the SINR means nothing.
    """
    samples = design.impairments.samples
    if samples is not None and len(samples) > 1:
        return "median", sinr_quantile_db(design, 0.5)
    no_errors = precoders.Impairments()
    nominal_db = precoders.held_snr_db(design, outage=0.5, impairments=no_errors)
    return "nominal", nominal_db


def has_own_rates(design: precoders.Design) -> bool:
    """Whether each group has a rate of its own, and so no SINR target in common."""
    return design.settings.get("maximize") in ("fair", "sum")


def _check(design: precoders.Design, draws: int, confidence: float, rare: bool) -> OutageCheck:
    estimate = precoders.outage_probability(design, draws=draws, confidence=confidence, rare=rare)
    # Rates that are not verified are only estimates, and an unserved user has no target.
    is_a_promise = design.safety is not None or not has_own_rates(design)
    is_promised = np.isfinite(design.snr_db) & is_a_promise
    return OutageCheck(estimate, is_promised & (estimate.lower > design.settings["outage"]))


def _draws(design: precoders.Design, most: int) -> int:
    if design.impairments.samples is not None:
        return len(design.impairments.samples)
    if "codeword" not in design.settings:
        return most
    return int(np.clip(_MOST_WORK // design.h.size, FEWEST_DRAWS, most))
