"""Designing with several methods at once, and judging the result fairly."""

from collections.abc import Container, Iterable
from functools import partial
from typing import Any

import numpy as np

import precoders
from linksim._shared import MAX_DRAWS, design_as_asked, worst_outage
from precoders._shared import stated_impairments

from .._runner.methods import load_method

_ERROR_KEYWORDS = ("impairments", "phase_std_deg", "phase_covariance_deg2")


def design_each(
    h: np.ndarray, methods: Iterable[str], *, gaussian_only: Container[str] = (), **settings: Any
) -> tuple[dict[str, precoders.Design], dict[str, precoders.DesignError]]:
    """``precoders.design`` with each method, or ``design_for_budget`` if there is a budget.

    As in ``linksim.compare``, a method that cannot take a ``codeword`` is designed for every
    element, and one that cannot take a goal of rates for the worst user.

    Args:
        methods: Their names, or functions as ``"FILE.py:NAME"``.
        gaussian_only: Methods to design for ``impairments.gaussian_fit()``. Without being named
            here, ``tb`` and the GAs refuse errors that they cannot model.

    Returns:
        The designs that were found, and the failures, both by method.

    Example:
        >>> designs, failures = design_each([[1, 1j]], ["non-robust"], snr_db=6)
        >>> round(designs["non-robust"].power_db, 1), failures
        (3.0, {})
    """
    designs = {}
    failures = {}
    for method in methods:
        keywords = dict(settings)
        if method in gaussian_only:
            keywords["impairments"] = settings["impairments"].gaussian_fit()
        try:
            designs[method] = design_as_asked(np.asarray(h), load_method(method), keywords)
        except precoders.DesignError as error:
            failures[method] = error
    return designs, failures


def worst_user_outage(
    h: np.ndarray | precoders.Design,
    w: np.ndarray | None = None,
    *,
    draws: int,
    seed: int,
    **model: Any,
) -> np.ndarray:
    """The true outage of the worst user, with its 99.9% limits: ``[estimate, lower, upper]``.

    The largest of several noisy estimates is too large, enough to make a safe design look unsafe.
    So one set of draws chooses the user and a fresh one measures it.

    Args:
        h, w: A design, which is judged as it was designed; or a channel and a beamformer.
        model: Keywords of ``precoders.outage_probability``. For a channel and a beamformer,
            ``snr_db`` is 0 unless given.

    Example:
        >>> design = precoders.design([[1, 1], [2, 2]], method="non-robust", phase_std_deg=10)
        >>> float(worst_user_outage(design, draws=1000, seed=0)[0].round(1))
        1.0
    """
    if not 1 <= draws <= MAX_DRAWS:
        raise ValueError(f"draws must be from 1 to {MAX_DRAWS:,}, got {draws}")
    errors = [model.pop(name, None) for name in _ERROR_KEYWORDS]
    if isinstance(h, precoders.Design) and all(each is None for each in errors):
        impairments = h.impairments
    else:
        impairments = stated_impairments(*errors)
    if not isinstance(h, precoders.Design):
        model.setdefault("snr_db", 0)
    count = partial(precoders.outage_probability, h, w, **model)
    return worst_outage(count, impairments, draws, seed)
