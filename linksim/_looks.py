"""Each method's colour, marker and dashes. The marker or the dashes alone identify it in grey."""

import zlib
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary


class Look(NamedTuple):
    """Matplotlib's colour, marker and line style."""

    color: str
    marker: str
    dashes: Any = "-"


# A purely dotted line is kept for targets and other aids.
_DASHED = (0, (4, 1.5))
_LONG_DASHED = (0, (8, 2))
_SHORT_DASHED = (0, (2, 1))
_DASH_DOT = (0, (5, 1.5, 1, 1.5))
_DASH_DOT_DOT = (0, (5, 1.2, 1, 1.2, 1, 1.2))

_LOOKS = {
    "non-robust": Look("#000000", "X", _SHORT_DASHED),
    "ga": Look("#E69F00", "s", _DASH_DOT),
    "tb": Look("#0072B2", "o", _DASHED),
    "ga-conservative": Look("#CC79A7", "D", _DASH_DOT_DOT),
    "margin": Look("#009E73", "^", _LONG_DASHED),
    "direct": Look("#D55E00", "*"),
    "gradient": Look("#661100", "H", _LONG_DASHED),
    "rzf": Look("#332288", "v", _DASHED),
    "rzf-equal-power": Look("#882255", "<", _DASH_DOT),
    "four-colour": Look("#777777", "h", _SHORT_DASHED),
    "wmmse": Look("#44AA99", "d", _DASH_DOT_DOT),
    "direct:sum": Look("#56B4E9", "P", _LONG_DASHED),
    "direct:fair": Look("#999933", "p", _DASH_DOT_DOT),
    "joint-rzf": Look("#332288", "v", _DASHED),
    "each-site-alone": Look("#777777", "h", _SHORT_DASHED),
}
# Users' own methods take these, in the order in which a figure meets them.
_SPARE_LOOKS = (
    Look("#AA4499", ">", _LONG_DASHED),
    Look("#117733", "p", _DASH_DOT_DOT),
    Look("#6699CC", "d", _DASHED),
    Look("#997700", "<", _DASH_DOT),
    Look("#555555", "P", _SHORT_DASHED),
    Look("#EE3377", "v"),
    Look("#225555", "h", _LONG_DASHED),
    Look("#663333", "^", _DASHED),
)
_MARKER_SIZE = 5.5
# A star needs more room. ga and margin often coincide, so the triangle must fit in the square.
_LARGER_MARKERS = {"*": 8.5, "s": 7.0}
_HALVES = ("left", "right", "top", "bottom")

_own_methods: WeakKeyDictionary[Any, list[str]] = WeakKeyDictionary()


def marker_style(method: str, figure: Any = None) -> dict[str, Any]:
    """Keywords of ``Axes.plot`` for the colour and the marker."""
    look = _look(method, figure)
    size = _LARGER_MARKERS.get(look.marker, _MARKER_SIZE) * getattr(figure, "marker_scale", 1)
    keywords = {"color": look.color, "marker": look.marker, "markersize": size}
    _, _, variant = method.partition(" (")
    if variant:
        checksum = zlib.crc32(variant.encode(errors="backslashreplace"))
        keywords["fillstyle"] = _HALVES[checksum % len(_HALVES)]
    return keywords


def line_style(method: str, figure: Any = None) -> dict[str, Any]:
    """Keywords of ``Axes.plot`` for the line."""
    return {"linestyle": _look(method, figure).dashes, "linewidth": 1.2}


def _look(method: str, figure: Any) -> Look:
    plain_name, _, _ = method.partition(" (")
    if plain_name.lower() in _LOOKS:
        return _LOOKS[plain_name.lower()]
    seen = [] if figure is None else _own_methods.setdefault(figure, [])
    if method not in seen:
        seen.append(method)
    return _SPARE_LOOKS[seen.index(method) % len(_SPARE_LOOKS)]
