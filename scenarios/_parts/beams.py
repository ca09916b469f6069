"""The beam patterns of one placement of users before a line-of-sight array."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from linksim import plots

from .._runner.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_beams(settings: Any, results: Results, labels: Sequence[str]) -> tuple["Figure", str]:
    """A panel per method for `linksim ber`, and the caption."""
    array, found = settings.array, np.isfinite(results["w"]).all(axis=(-2, -1))
    shown = int(np.argmax(found.sum(axis=1)))  # The first in which most designs were found.
    users_deg, planar = results["angles_deg"][shown].T, len(array.antennas) == 2
    antennas = array.antennas if planar else array.antennas[0]
    cut_deg = float(np.mean(users_deg[:, 1])) if planar else 0.0
    caption = (
        f"Beam patterns in realisation {results.indices[shown]}, at an elevation of {cut_deg:.1f} "
        "degrees. Each user is marked at the gain in its own direction. "
    )
    try:
        impairments = settings.impairments(int(np.prod(antennas)))
        caption += "The band is the 5% to 95% spread under the impairments."
    except (OSError, ValueError):  # A stored run is redrawn also where its files are gone.
        impairments = None

    figure, panels = plots.grid(len(labels), sharex=True, sharey=True)
    for m, (label, panel) in enumerate(zip(labels, panels, strict=True)):
        if found[shown, m]:
            plots.beam_pattern(
                panel,
                label,
                results["w"][shown, m],
                antennas,
                spacing_wavelengths=array.spacing_wavelengths,
                elevation_deg=cut_deg,
                impairments=impairments,
                users_deg=users_deg,
                groups=settings.group_of(array.users),
            )
        panel.set(title=label if found[shown, m] else f"{label}: failed")
        panel.label_outer()
    return figure, caption
