"""Designing with several methods at once, and judging the result fairly."""

from collections.abc import Container, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import precoders

from .comparable import comparable_design

MAX_DRAWS = 10**9
# Choosing the worst user needs less precision than reporting it, and costs more per draw.
_SHARE_FOR_CHOOSING = 0.1
_ENOUGH_OUTAGES = 20
_WIDENINGS = (1, 1.3, 1.7, 2.2, 3)


def design_each(
    h: np.ndarray, methods: Iterable[str], *, gaussian_only: Container[str] = (), **settings: Any
) -> tuple[dict[str, precoders.Design], dict[str, precoders.DesignError]]:
    """``precoders.design`` with each method: the designs that were found, and the failures.

    With ``total_power`` it is ``design_for_budget``. A method that cannot take a ``codeword`` is
    designed for every element, and one that cannot take a goal of rates for the worst user.

    Args:
        gaussian_only: Methods to design for the Gaussian part of ``impairments`` alone.

    Example:
        >>> designs, failures = design_each([[1, 1j]], ["non-robust"], snr_db=6)
        >>> round(designs["non-robust"].power_db, 1), failures
        (3.0, {})
    """
    designs, failures = {}, {}
    for method in methods:
        own = settings
        if method in gaussian_only:
            own = settings | {"impairments": settings["impairments"].gaussian_part()}
        try:
            designs[method] = comparable_design(h, method, **own)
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

    Example:
        >>> h, w = np.array([[1, 1], [2, 2]]), np.array([0.5, 0.5])  # The first has no margin.
        >>> float(worst_user_outage(h, w, draws=1000, seed=0, phase_std_deg=10)[0].round(1))
        1.0
    """
    if not 1 <= draws <= MAX_DRAWS:
        raise ValueError(f"draws must be from 1 to {MAX_DRAWS:,}, got {draws}")
    given = (model.pop(n, None) for n in ("impairments", "phase_std_deg", "phase_covariance_deg2"))
    impairments = precoders.Impairments.resolve(*given)
    count = partial(precoders.outage_probability, w=w, rare=False, **model)
    first, second = (int(word) for word in np.random.SeedSequence(seed).generate_state(2))
    few = int(np.ceil(_SHARE_FOR_CHOOSING * draws))
    # If outages are too rare to rank the users, wider errors show who is nearest to one.
    for factor in _WIDENINGS:
        rough = count(h=h, impairments=_widened(impairments, factor), draws=few, seed=first)
        if rough.probability.max() >= min(_ENOUGH_OUTAGES / few, 0.05):
            break
    worst = int(np.argmax(rough.upper))
    if model.get("groups") is None:  # Only then can the other users be left out.
        h, worst = h[[worst]], 0
    fine = count(h=h, impairments=impairments, draws=draws, confidence=0.999, seed=second)
    return np.array([fine.probability[worst], fine.lower[worst], fine.upper[worst]])


def _widened(impairments: precoders.Impairments, factor: float) -> precoders.Impairments:
    if (covariance := impairments.phase_covariance_deg2) is not None:
        return replace(impairments, phase_covariance_deg2=factor**2 * covariance)
    if std := impairments.phase_std_deg:
        return replace(impairments, phase_std_deg=min(factor * std, 360))
    return impairments
