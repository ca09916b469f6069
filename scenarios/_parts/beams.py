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
    array = settings.array
    is_designed = np.isfinite(results["w"]).all(axis=(-2, -1))
    shown = int(np.argmax(is_designed.sum(axis=1)))  # The first in which most designs were found.
    azimuth_deg, elevation_deg = results["angles_deg"][shown]
    if len(array.antennas) == 2:
        antennas = array.antennas
        cut_deg = float(np.mean(elevation_deg))
    else:
        (antennas,) = array.antennas
        cut_deg = 0.0

    caption = (
        f"Beam patterns in realisation {results.indices[shown]}, at an elevation of {cut_deg:.1f} "
        "degrees. Each user is marked at the gain in its own direction. "
    )
    try:
        impairments = settings.impairments(int(np.prod(antennas)))
        caption += "The band is the 5% to 95% spread under the impairments."
    except (OSError, ValueError):  # A stored run is redrawn also where its files are gone.
        impairments = None
    if getattr(settings, "has_pointing_errors", False):
        caption += " It leaves out the pointing errors, which move a user along the pattern."
    if array.element_exponent:
        caption += " The gain is the array's, without the elements' own pattern."

    figure, panels = plots.grid(len(labels), sharex=True, sharey=True)
    for method, (label, panel) in enumerate(zip(labels, panels, strict=True)):
        if is_designed[shown, method]:
            plots.beam_pattern(
                panel,
                label,
                results["w"][shown, method],
                antennas,
                spacing_wavelengths=array.spacing_wavelengths,
                elevation_deg=cut_deg,
                impairments=impairments,
                users_deg=np.column_stack([azimuth_deg, elevation_deg]),
                groups=settings.group_of(array.users),
            )
            panel.set_title(plots.literal(label))
        else:
            panel.set_title(plots.literal(f"{label}: failed"))
        panel.label_outer()
    return figure, caption
