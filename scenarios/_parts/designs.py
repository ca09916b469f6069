"""Designing with several methods at once, and judging the result fairly."""

from collections.abc import Iterable
from typing import Any

import numpy as np

import precoders

# Choosing the worst user needs less precision than reporting it, and costs more per draw.
_SHARE_FOR_CHOOSING = 0.1
_ENOUGH_OUTAGES = 20
_WIDENINGS = (1, 1.3, 1.7, 2.2, 3)


def design_each(
    h: np.ndarray, methods: Iterable[str], **settings: Any
) -> tuple[dict[str, precoders.Design], dict[str, precoders.DesignError]]:
    """``precoders.design`` with each method: the designs that were found, and the failures."""
    designs, failures = {}, {}
    for method in methods:
        try:
            designs[method] = precoders.design(h, method=method, **settings)
        except precoders.DesignError as error:
            failures[method] = error
    return designs, failures


def worst_user_outage(
    h: np.ndarray, w: np.ndarray, *, draws: int, seed: int, **model: Any
) -> np.ndarray:
    """The true outage of the worst user, with its 99.9% limits: ``[estimate, lower, upper]``.

    The largest of several noisy estimates is too large, enough to make a safe design look unsafe.
    So one set of draws chooses the user and a fresh one measures it.

    Args:
        model: Keywords of ``precoders.outage_probability`` that hold for all users alike.
    """
    first, second = (int(word) for word in np.random.SeedSequence(seed).generate_state(2))
    few = int(np.ceil(_SHARE_FOR_CHOOSING * draws))
    # If outages are too rare to rank the users, wider errors show who is nearest to one.
    for factor in _WIDENINGS:
        wider = _widened(model, factor)
        rough = precoders.outage_probability(h, w, draws=few, rare=False, seed=first, **wider)
        if rough.probability.max() >= min(_ENOUGH_OUTAGES / few, 0.05):
            break
    worst = np.argmax(rough.upper)
    fine = precoders.outage_probability(
        h[[worst]], w, draws=draws, rare=False, confidence=0.999, seed=second, **model
    )
    return np.concatenate([fine.probability, fine.lower, fine.upper])


def _widened(model: dict[str, Any], factor: float) -> dict[str, Any]:
    if (covariance := model.get("phase_covariance_deg2")) is not None:
        return model | {"phase_covariance_deg2": factor**2 * np.asarray(covariance)}
    if (std := model.get("phase_std_deg")) is not None:
        return model | {"phase_std_deg": min(factor * std, max(std, 360))}
    raise ValueError("give phase_std_deg or phase_covariance_deg2")
