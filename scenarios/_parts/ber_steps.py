"""Single steps of `linksim ber`, for programs that call them. ``linksim.compare`` does them all."""

from typing import Any

import numpy as np

import linksim
import precoders
from linksim._shared import OUTAGE_BLOCKS as OUTAGE_BLOCKS
from linksim._shared import LinkSimulation, blank_curves

from .designs import design_each


def design_all(requests: list[dict[str, Any]], **shared: Any) -> list[Any]:
    """``design_each`` for each request."""
    return [design_each(**request, **shared) for request in requests]


def simulate(
    settings: Any,
    design: precoders.Design,
    world: dict[str, Any],
    snr_db: np.ndarray,
    power_db: np.ndarray,
    link_seed: int,
    choice_seed: int,
    simulated: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """One design's curves in a ``world``, as the arrays of ``LinkCurves.blank``."""
    link = LinkSimulation(
        world=world,
        block=linksim.BlockFormat(**settings.link_keywords),
        options={},
        stopping=settings.stopping_keywords(settings.only_confirms),
    )
    if simulated is None:
        simulated = np.full(len(snr_db), True)
    seeds = {"link": link_seed, "theory": choice_seed}
    curves = link.curves(design, snr_db, power_db, simulated, seeds)
    return {name: curves[name] for name in blank_curves()}
