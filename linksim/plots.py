"""Figures in which each method always looks the same.

The designs have Okabe and Ito's colours, which colour-blind readers can tell apart. Each method
also has its own marker and dashes, so a figure can be printed in grey. Curves are labelled, so
``axes.legend()`` works. Nothing here uses pyplot, opens a window or changes Matplotlib's settings.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._average import FLOOR
from ._looks import line_style, marker_style
from ._pattern import gain_pattern
from ._rates import Rate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from precoders import Impairments

__all__ = [
    "BOUNDS",
    "beam_pattern",
    "column",
    "curve",
    "dots",
    "figure",
    "grid",
    "legend",
    "literal",
    "name",
    "rate_curve",
    "reference",
    "style",
]

BOUNDS = "A hollow marker with an arrow is an upper bound: nothing was counted there."
"""For the caption of a :func:`rate_curve`."""

# One column of a two-column journal, in inches, and the size of its text in points.
_COLUMN_SIZE = (3.5, 2.8)
_COLUMN_FONT_SIZE = 8
_COLUMN_MARKER_SCALE = 0.7
# A figure of several panels is at least this wide, to hold a legend, which adds to its height.
_LEAST_WIDTH = 6.4
_LEGEND_HEIGHT = 0.6
# A figure wider than this has room for twice as many entries in a row of its legend.
_WIDE_FIGURE = 9
# A line of theory is shown down to this share of the lowest marker.
_THEORY_DEPTH = 1e-3
# The axis of a rate extends by this factor beyond what is drawn.
_RATE_MARGIN = 4
# A pattern shows at least this range, and up to twice as much if a user lies in a null.
_PATTERN_RANGE_DB = 35


def style(method: str, fig: "Figure | None" = None) -> dict[str, Any]:
    """A method's colour and marker, as keywords for ``Axes.plot``.

    Args:
        method: A labelled variant, ``"METHOD (label)"``, looks like its method with a half-filled
            marker.
        fig: Within one figure, each of your own methods gets a look of its own.

    Example:
        >>> style("tb")
        {'color': '#0072B2', 'marker': 'o', 'markersize': 5.5}
    """
    return marker_style(method, fig)


def literal(text: object) -> str:
    r"""Text to be drawn as it is: Matplotlib would read ``$...$`` in a file name as mathematics.

    Example:
        >>> print(literal("cost in $"))
        cost in \$
    """
    return str(text).encode(errors="backslashreplace").decode().replace("$", r"\$")


def column() -> tuple["Figure", "Axes"]:
    """A figure for one column of a paper, 3.5 inches wide with 8-point text, and its panel.

    ``fig.savefig("ber.pdf")`` embeds TrueType fonts, as journals ask.

    Example:
        >>> fig, panel = column()
        >>> curve(panel, "tb", [0, 3], [5, 8])
        >>> [text.get_text() for text in panel.legend().texts]
        ['tb']
    """
    from ._figure import ColumnAxes, PaperFigure

    fig = PaperFigure(figsize=_COLUMN_SIZE, dpi=200, layout="constrained")
    fig.marker_scale = _COLUMN_MARKER_SCALE
    panel = fig.add_subplot(axes_class=ColumnAxes)
    panel.tick_params(which="both", labelsize=_COLUMN_FONT_SIZE)
    panel.xaxis.label.set_fontsize(_COLUMN_FONT_SIZE)
    panel.yaxis.label.set_fontsize(_COLUMN_FONT_SIZE)
    _add_grid(panel)
    return fig, panel


def figure(
    rows: int = 1,
    columns: int = 1,
    *,
    panel_size: tuple[float, float] = (4.9, 3.9),
    **subplots: Any,
) -> tuple["Figure", list["Axes"]]:
    """A figure and its gridded panels, row by row. Other keywords go to ``Figure.subplots``.

    Example:
        >>> fig, (left, right) = figure(1, 2, sharey=True)
    """
    from ._figure import PaperFigure

    panel_width, panel_height = panel_size
    width = max(_LEAST_WIDTH, columns * panel_width)
    height = rows * panel_height + _LEGEND_HEIGHT
    fig = PaperFigure(figsize=(width, height), layout="constrained")
    panels = list(fig.subplots(rows, columns, squeeze=False, **subplots).flat)
    for panel in panels:
        _add_grid(panel)
    return fig, panels


def _add_grid(panel: "Axes") -> None:
    panel.grid(color="0.9")
    panel.set_axisbelow(True)


def grid(count: int, **subplots: Any) -> tuple["Figure", list["Axes"]]:
    """A figure of ``count`` small panels, in rows of up to three.

    Example:
        >>> fig, panels = grid(5)
        >>> len(panels)
        5
    """
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    fig, panels = figure(rows, columns, panel_size=(3.3, 2.3), **subplots)
    for unused in range(count, len(panels)):
        panels[unused].remove()
        above = panels[unused - columns]
        above.tick_params(labelbottom=True)
    return fig, panels[:count]


def curve(
    panel: "Axes",
    method: str,
    x: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    **line: Any,
) -> None:
    """Draw a method's curve, with a band from ``lower`` to ``upper``. NaN leaves a gap.

    Example:
        >>> fig, (panel,) = figure()
        >>> curve(panel, "tb", [0, 3], [5, 8], lower=[4, 7], upper=[6, 9])
    """
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    fig = panel.get_figure(root=True)
    look = style(method, fig) | line_style(method, fig)
    look["label"] = _label_once(panel, method)
    look |= normalize_kwargs(line, Line2D)
    panel.plot(x, y, **look)
    if lower is not None and upper is not None:
        panel.fill_between(x, lower, upper, color=look["color"], alpha=0.13, linewidth=0)


def _label_once(panel: "Axes", method: str) -> str | None:
    """A method's entry for ``panel.legend()``, unless one of its lines has it already."""
    label = literal(method)
    if any(line.get_label() == label for line in panel.lines):
        return None
    return label


def rate_curve(
    panel: "Axes",
    method: str,
    x: ArrayLike,
    rate: ArrayLike | Rate,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    theory: ArrayLike | None = None,
) -> None:
    """Draw simulated rates on a logarithmic axis, as markers with error bars.

    A rate of zero means that nothing was counted. Its upper limit is drawn instead, as a hollow
    marker with an arrow, and no line joins it to the curve.

    Args:
        rate: A ``linksim.Rate``, or the estimates. NaN leaves a point out.
        lower, upper: The limits of the estimates. A ``Rate`` brings its own.
        theory: A line to draw in place of the one that joins the markers. The axis follows it for
            up to three decades below the markers, and not below 1e-9, where ``semi_analytic_ber``
            stops being accurate.

    Example:
        >>> fig, (panel,) = figure()
        >>> rate_curve(panel, "tb", [0, 3], [0.01, 0], lower=[0.008, 0], upper=[0.012, 0.001])
    """
    if isinstance(rate, Rate):
        lower = rate.lower
        upper = rate.upper
        rate = rate.estimate
    elif lower is None or upper is None:
        raise ValueError("rate must be a linksim.Rate, or come with lower and upper")
    x, rate, lower, upper = (np.asarray(each, float) for each in (x, rate, lower, upper))
    counted = rate > 0
    bounded = (rate == 0) & (upper > 0)
    fig = panel.get_figure(root=True)
    color = style(method, fig)["color"]

    panel.set_yscale("log")
    if theory is None:
        # A point without errors between two that have some leaves a gap in the line.
        between = np.maximum.accumulate(counted) & np.maximum.accumulate(counted[::-1])[::-1]
        curve(panel, method, x[between], np.where(counted, rate, np.nan)[between])
    else:
        line = np.asarray(theory, float)
        curve(panel, method, [], [])  # The legend's entry, with both the marker and the dashes.
        curve(panel, method, x[counted], rate[counted], linestyle="none")
        panel.plot(x, np.where(line > 0, line, np.nan), color=color, **line_style(method, fig))
    panel.vlines(x[counted], lower[counted], upper[counted], color=color, linewidth=0.8, alpha=0.6)
    _draw_bounds(panel, method, x[bounded], upper[bounded])
    _fit_rate_axis(panel)


def _draw_bounds(panel: "Axes", method: str, x: np.ndarray, upper: np.ndarray) -> None:
    """Hollow markers, each with an arrow that points down from it."""
    from matplotlib.transforms import offset_copy

    fig = panel.get_figure(root=True)
    look = style(method, fig)
    panel.plot(x, upper, linestyle="none", markerfacecolor="none", markeredgewidth=0.7, **look)
    panel.plot(
        x,
        upper,
        linestyle="none",
        marker=r"$\downarrow$",
        markersize=7,
        markeredgewidth=0.2,
        color=look["color"],
        transform=offset_copy(panel.transData, fig, y=-7, units="points"),
    )


def _fit_rate_axis(panel: "Axes") -> None:
    """Set the limits for all that is drawn on a panel and on those that share its axis."""
    panels = panel.get_shared_y_axes().get_siblings(panel)
    lines = [line for each in panels for line in each.lines]
    heights = _positive_heights(lines)
    if not heights.size:
        return
    lowest = heights.min() / _RATE_MARGIN
    markers = _positive_heights([line for line in lines if line.get_marker() != "None"])
    if markers.size:
        deepest_theory = max(FLOOR, _THEORY_DEPTH * markers.min())
        bottom = min(markers.min() / _RATE_MARGIN, max(lowest, deepest_theory))
    else:
        bottom = max(lowest, FLOOR)
    top = _RATE_MARGIN * max(heights.max(), bottom)
    panel.set_ylim(bottom, min(top, 1.5))


def _positive_heights(lines: Sequence[Any]) -> np.ndarray:
    heights = np.concatenate([line.get_ydata() for line in lines])
    return heights[heights > 0]


def beam_pattern(
    panel: "Axes",
    method: str,
    w: ArrayLike,
    antennas: int | tuple[int, int] | None = None,
    *,
    spacing_wavelengths: float | tuple[float, float] = 0.5,
    elevation_deg: float = 0.0,
    impairments: "Impairments | None" = None,
    users_deg: ArrayLike = (),
    groups: ArrayLike | None = None,
) -> None:
    """Draw an array's gain against azimuth, over one antenna that sends the same total power.

    Args:
        w: ``[antennas]``, or ``[antennas, groups]`` for a line and a colour per group.
        antennas, spacing_wavelengths: As in ``los_channel``; a linear array unless given.
        elevation_deg: Of the cut that is drawn.
        impairments: Adds the band that holds 90% of the gains. It is for the user with the widest
            phase errors, and leaves out an error in the channel estimate, which bends no beam.
        users_deg: An azimuth per user, or ``[users, 2]`` with the elevation. Each is marked at its
            own gain, which for a planar array need not lie on the cut.
        groups: Each user's group, if there are several.

    Example:
        >>> fig, (panel,) = figure()
        >>> beam_pattern(panel, "direct", np.ones(8), users_deg=[-3, 5])
    """
    from matplotlib import colormaps

    pattern = gain_pattern(
        w, antennas, spacing_wavelengths, elevation_deg, impairments, users_deg, groups
    )
    beams = pattern.gain_db.shape[1]
    for group in range(beams):
        look = style(method, panel.get_figure(root=True))
        label = method
        if beams > 1:
            look["color"] = colormaps["tab10"](group % 10)
            label = f"{method}, group {group}"
        color = look["color"]
        gain_db = pattern.gain_db[:, group]
        panel.plot(pattern.azimuth_deg, gain_db, color=color, linewidth=1.2, label=literal(label))
        if pattern.band_db is not None:
            low_db, high_db = pattern.band_db[..., group]
            panel.fill_between(pattern.azimuth_deg, low_db, high_db, color=color, alpha=0.2, lw=0)

        members = pattern.groups == group
        member_deg = pattern.users_deg[members]
        member_db = pattern.users_db[members]
        panel.plot(member_deg, member_db, ls="none", markeredgecolor="0.15", zorder=3, **look)
        for azimuth_deg in member_deg:
            panel.axvline(azimuth_deg, color=color, linestyle=":", linewidth=0.7)

    # The axis ends at the most that any beam of this array can have, so that panels compare.
    top_db = 10 * np.log10(np.shape(w)[0])
    below_users_db = pattern.users_db.min(initial=top_db) - 5
    bottom_db = np.clip(below_users_db, top_db - 2 * _PATTERN_RANGE_DB, top_db - _PATTERN_RANGE_DB)
    panel.set(xlim=(-90, 90), ylim=(bottom_db, top_db + 2))
    panel.set(xticks=range(-90, 91, 30), xlabel="Azimuth, degrees", ylabel="Gain, dB")


def dots(
    panel: "Axes", methods: Sequence[str], x: ArrayLike, lower: ArrayLike, upper: ArrayLike
) -> None:
    """Draw one value per method with its interval, each in a row of its own.

    Example:
        >>> fig, (panel,) = figure()
        >>> dots(panel, ["tb", "direct"], [5, 2], lower=[4, 1], upper=[6, 3])
    """
    for row, (method, value, low, high) in enumerate(np.broadcast(methods, x, lower, upper)):
        look = style(method, panel.get_figure(root=True))
        panel.plot([low, high], [row, row], color=look["color"], linewidth=1.3)
        panel.plot(value, row, **look)
    panel.set_yticks(range(len(methods)), map(literal, methods))
    panel.set_ylim(len(methods) - 0.5, -0.5)


def reference(panel: "Axes", *, x: float | None = None, y: float | None = None) -> None:
    """Mark a target with a dotted line.

    Example:
        >>> fig, (panel,) = figure()
        >>> reference(panel, y=0.1)
    """
    if x is not None:
        panel.axvline(x, color="0.35", linestyle=":", linewidth=1.1)
    if y is not None:
        panel.axhline(y, color="0.35", linestyle=":", linewidth=1.1)


def name(method: str, failed: int = 0, of: int | None = None) -> str:
    """A method's name for a legend or a title, with how many of its designs failed, if any did.

    Example:
        >>> name("tb", failed=2, of=20)
        'tb (2 of 20 failed)'
    """
    if not failed:
        return literal(method)
    if of is None:
        return literal(f"{method} ({failed} failed)")
    return literal(f"{method} ({failed} of {of} failed)")


def legend(fig: "Figure", failed: Mapping[str, int], *, of: int | None = None) -> None:
    """Name the methods below the panels, each with how many of its designs failed, if any did.

    Example:
        >>> fig, panels = figure()
        >>> legend(fig, {"tb": 2, "direct": 0}, of=20)
    """
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], **style(method, fig), **line_style(method, fig)) for method in failed]
    labels = [name(method, count, of) for method, count in failed.items()]
    columns = 6 if fig.get_figwidth() > _WIDE_FIGURE else 3
    if any(failed.values()):  # Such an entry is about twice as long.
        columns = math.ceil(columns / 2)
    fig.legend(
        handles, labels, loc="outside lower center", ncols=columns, frameon=False, handlelength=3
    )
