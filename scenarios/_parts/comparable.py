"""The methods' labels, which say how each was designed, and their definitions for a report."""

from collections.abc import Sequence
from typing import Any

import precoders
from linksim import _shared

from .._runner.results import Results

_DEFINITIONS = {
    "non-robust": "Ignores the errors. It meets the target on the nominal channel, by "
    "semidefinite relaxation and rounding.",
    "ga": "Gaussian approximation. It takes each user's SNR for Gaussian, and keeps its mean "
    "enough standard deviations above the target. Relaxed and rounded; not verified.",
    "tb": "Taylor expansion and Bernstein inequality, the method of Yue, Wu and So. It bounds the "
    "outage of the SNR's second-order expansion. Relaxed and rounded; not verified.",
    "ga-conservative": "A stricter cone form of the Gaussian approximation. Relaxed and rounded; "
    "not verified.",
    "margin": "The non-robust beam, scaled until its outage is verified on drawn errors.",
    "direct": "Optimises the beam for the true outage, with no relaxation, and verifies the "
    "outage on fresh draws of the errors.",
    "gradient": "Gradient ascent on drawn errors, in tensor operations; not verified.",
    "rzf": "Regularised zero-forcing on each group's mean channel. It ignores the errors.",
    "wmmse": "Weighted MMSE, which raises the rates from the errors' first two moments; not "
    "verified.",
    "direct:sum": "The method direct, for the sum of the frames' DVB-S2 rates.",
    "direct:fair": "The method direct, for the sum of the logarithms of the frames' DVB-S2 rates.",
    "four-colour": "No precoding. Each beam has a quarter of the band.",
    "rzf-equal-power": "The MMSE precoder on each frame's mean channel, with every feed at its "
    "limit.",
    "each-site-alone": "Each site serves the users who hear it best by regularised zero-forcing, "
    "with the best regulariser.",
    "joint-rzf": "Regularised zero-forcing with all sites as one array, with the best regulariser.",
}
_OWN_FUNCTION = "Your function's beam, scaled until its outage is verified on drawn errors."
_STAND_INS = {
    "Gaussian fit": "It is designed for Gaussian phase errors fitted to the true errors, and "
    "judged under the true ones.",
    "Gaussian part": "It is designed for the Gaussian phase errors alone, and judged under all.",
    "per element": "It is designed to meet the target on every resource element.",
    "per receive antenna": "It is designed to meet the target at each receive antenna alone, and "
    "judged with LMMSE receivers.",
    "for the worst user": "It raises the worst user's SINR, since it cannot aim at rates.",
}


def stand_ins(method: str, settings: dict[str, Any]) -> list[str]:
    """For a label: how a method is designed where it cannot take these settings."""
    if method not in precoders.ALL_METHODS:  # A baseline, or a function, which takes them all.
        return []
    return _shared.stand_ins(method, settings)


def stored_labels(settings: Any, results: Results, methods: Sequence[str]) -> list[str]:
    """The labels under which a run designed its methods."""
    if "labels" in results.arrays:
        return results["labels"][0].tolist()
    if not hasattr(settings, "labels"):  # A script whose errors every method can model.
        return list(methods)
    # A run that stores no labels dropped the errors that a method cannot model, and fitted none.
    goal = {name: getattr(settings, name, None) for name in ("codeword", "maximize")}
    labels = settings.labels(methods, **goal)
    return [label.replace(_shared.GAUSSIAN_FIT, "Gaussian part") for label in labels]


def define(methods: Sequence[str], labels: Sequence[str]) -> dict[str, str]:
    """What each method is, by its label."""
    definitions = {}
    for method, label in zip(methods, labels, strict=True):
        marks = label.removeprefix(method)
        sentences = [text for mark, text in _STAND_INS.items() if mark in marks]
        definitions[label] = " ".join([_DEFINITIONS.get(method, _OWN_FUNCTION), *sentences])
    return definitions
