"""Figures in which each method always looks the same.

The six designs have Okabe and Ito's colours, which colour-blind readers can tell apart, and each
method has its own marker for print. Nothing here uses pyplot, opens a window or changes
Matplotlib's settings.
"""

import zlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._average import FLOOR
from ._pattern import gain_pattern

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from precoders import Impairments

__all__ = [
    "BOUNDS",
    "beam_pattern",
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

_STYLES = {
    "non-robust": ("#000000", "X"),
    "ga": ("#E69F00", "s"),
    "tb": ("#0072B2", "o"),
    "ga-conservative": ("#CC79A7", "D"),
    "margin": ("#009E73", "^"),
    "direct": ("#D55E00", "*"),
    "rzf": ("#332288", "v"),
    "rzf-equal-power": ("#882255", "<"),
    "four-colour": ("#777777", "h"),
    "wmmse": ("#44AA99", "d"),
    "direct:sum": ("#56B4E9", "P"),
    "direct:fair": ("#999933", "p"),
    "joint-rzf": ("#332288", "v"),
    "each-site-alone": ("#777777", "h"),
}
_UNKNOWN_STYLE = ("#AA4499", ">")
# ga and margin often coincide, so the triangle must fit inside the square.
_SIZES = {"*": 8.5, "s": 7.0}
_HALVES = ("left", "right", "top", "bottom")
# How far below its markers a line of theory is shown.
_THEORY_DEPTH = 1e-3
_PATTERN_RANGE_DB = 35


def style(method: str) -> dict[str, Any]:
    """A method's colour and marker, as keywords for ``Axes.plot``.

    A labelled variant, ``"METHOD (label)"``, looks like its method with a half-filled marker.

    Example:
        >>> style("tb")
        {'color': '#0072B2', 'marker': 'o', 'markersize': 5.5}
    """
    plain, _, label = method.partition(" (")
    color, marker = _STYLES.get(plain, _UNKNOWN_STYLE)
    look = {"color": color, "marker": marker, "markersize": _SIZES.get(marker, 5.5)}
    half = _HALVES[zlib.crc32(literal(label).encode()) % len(_HALVES)]
    return look | {"fillstyle": half} if label else look


def literal(text: object) -> str:
    r"""Text to be drawn as it is: Matplotlib would read ``$...$`` in a file name as mathematics.

    Example:
        >>> print(literal("cost in $"))
        cost in \$
    """
    return str(text).encode(errors="backslashreplace").decode().replace("$", r"\$")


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
    from matplotlib.figure import Figure

    size = max(6.4, columns * panel_size[0]), rows * panel_size[1] + 0.6
    fig = Figure(figsize=size, layout="constrained")
    panels = list(fig.subplots(rows, columns, squeeze=False, **subplots).flat)
    for panel in panels:
        panel.grid(color="0.9")
        panel.set_axisbelow(True)
    return fig, panels


def grid(count: int, **subplots: Any) -> tuple["Figure", list["Axes"]]:
    """A figure of ``count`` small panels, in rows of up to three.

    Example:
        >>> fig, panels = grid(5)
        >>> len(panels)
        5
    """
    columns = 2 if count == 4 else min(count, 3)
    fig, panels = figure(-(-count // columns), columns, panel_size=(3.3, 2.3), **subplots)
    for index in range(count, len(panels)):
        panels[index].remove()
        panels[index - columns].tick_params(labelbottom=True)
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
    look: dict[str, Any] = style(method) | {"linewidth": 1.3} | line
    panel.plot(x, y, **look)
    if lower is not None and upper is not None:
        panel.fill_between(x, lower, upper, color=look["color"], alpha=0.13, linewidth=0)


def rate_curve(
    panel: "Axes",
    method: str,
    x: ArrayLike,
    rate: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    theory: ArrayLike | None = None,
) -> None:
    """Draw simulated rates on a logarithmic axis, as markers with error bars.

    A rate of zero means that nothing was counted, so its upper limit is drawn instead, as a
    hollow marker with an arrow. The line is ``theory`` if that is given, and otherwise joins
    the markers. NaN leaves a point out. The axis follows ``theory`` for up to three decades below
    the markers, and not below 1e-9, where ``semi_analytic_ber`` stops being accurate.

    Example:
        >>> fig, (panel,) = figure()
        >>> rate_curve(panel, "tb", [0, 3], [0.01, 0], lower=[0.008, 0], upper=[0.012, 0.001])
    """
    from matplotlib.transforms import offset_copy

    x, rate, lower, upper = (np.asarray(each, float) for each in (x, rate, lower, upper))
    look, seen, unseen = style(method), rate > 0, (rate == 0) & (upper > 0)
    panel.set_yscale("log")
    panel.plot(x[seen], rate[seen], linestyle="none", **look)
    panel.vlines(x[seen], lower[seen], upper[seen], color=look["color"], linewidth=0.8, alpha=0.6)
    panel.plot(x[unseen], upper[unseen], linestyle="none", markerfacecolor="none", **look)
    below = offset_copy(panel.transData, panel.get_figure(root=True), y=-7, units="points")
    panel.plot(
        x[unseen],
        upper[unseen],
        linestyle="none",
        marker=r"$\downarrow$",
        markersize=7,
        markeredgewidth=0.2,
        color=look["color"],
        transform=below,
    )
    line = rate if theory is None else np.asarray(theory, float)
    panel.plot(x, np.where(line > 0, line, np.nan), color=look["color"], linewidth=1.2)
    _fit_rates(panel)


def _fit_rates(panel: "Axes") -> None:
    """Set the limits for all that is drawn on a panel and on those that share its axis."""
    lines = [
        each for other in panel.get_shared_y_axes().get_siblings(panel) for each in other.lines
    ]
    markers = np.concatenate([each.get_ydata() for each in lines if each.get_ls() == "None"])
    heights = np.concatenate([each.get_ydata() for each in lines])
    if (heights := heights[heights > 0]).size:
        lowest = markers.min(initial=np.inf)
        deepest = max(FLOOR, _THEORY_DEPTH * lowest if markers.size else 0)
        bottom = min(lowest / 4, max(heights.min() / 4, deepest))
        panel.set_ylim(bottom, min(1.5, 4 * max(heights.max(), bottom)))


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
        look, azimuth = style(method), pattern.azimuth_deg
        if beams > 1:
            look["color"] = colormaps["tab10"](group % 10)
        panel.plot(azimuth, pattern.gain_db[:, group], color=look["color"], linewidth=1.2)
        if pattern.band_db is not None:
            band = pattern.band_db[..., group]
            panel.fill_between(azimuth, *band, color=look["color"], alpha=0.2, linewidth=0)
        own = pattern.groups == group
        marks = pattern.users_deg[own], pattern.users_db[own]
        panel.plot(*marks, linestyle="none", markeredgecolor="0.15", zorder=3, **look)
        for user_deg in marks[0]:
            panel.axvline(user_deg, color=look["color"], linestyle=":", linewidth=0.7)
    # The most that any beam of this array can have, so that panels compare at a glance.
    top = 10 * np.log10(np.shape(w)[0])
    bottom = max(pattern.users_db.min(initial=top) - 5, top - 2 * _PATTERN_RANGE_DB)
    panel.set(xlim=(-90, 90), ylim=(min(bottom, top - _PATTERN_RANGE_DB), top + 2))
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
        panel.plot([low, high], [row, row], color=style(method)["color"], linewidth=1.3)
        panel.plot(value, row, **style(method))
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
    total = "" if of is None else f" of {of}"
    return literal(f"{method} ({failed}{total} failed)" if failed else method)


def legend(fig: "Figure", failed: Mapping[str, int], *, of: int | None = None) -> None:
    """Name the methods below the panels, each with how many of its designs failed, if any did.

    Example:
        >>> fig, panels = figure()
        >>> legend(fig, {"tb": 2, "direct": 0}, of=20)
    """
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], linewidth=1.3, **style(method)) for method in failed]
    labels = [name(method, count, of) for method, count in failed.items()]
    one_row = fig.get_figwidth() > 9 and not any(failed.values())
    columns = 6 if one_row else 3 if fig.get_figwidth() > 9 or not any(failed.values()) else 2
    fig.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
