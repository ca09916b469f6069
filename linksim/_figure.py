"""Matplotlib's figure and axes, with a journal's needs as their defaults.

They are subclasses so that no global setting has to change. ``plots`` imports this file on first
use, because Matplotlib is slow to load.
"""

import io
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_TRUETYPE = 42


class PaperFigure(Figure):
    """Saves TrueType fonts, since journals reject the Type 3 fonts that are the default."""

    # A small figure has small markers.
    marker_scale = 1.0

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with matplotlib.rc_context({"pdf.fonttype": _TRUETYPE, "ps.fonttype": _TRUETYPE}):
            super().savefig(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        """A notebook shows the figure by calling this, also where pyplot was never imported."""
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


class ColumnAxes(Axes):
    """Its legend is small enough for one column, with lines long enough to show their dashes."""

    def legend(self, *arguments: Any, **keywords: Any) -> Any:
        defaults = {"fontsize": 7, "handlelength": 3.2, "labelspacing": 0.3, "edgecolor": "0.8"}
        return super().legend(*arguments, **defaults | keywords)
