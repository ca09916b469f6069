"""The orders of axes in which known tools and common habits store a channel."""

import itertools

from .variables import Variable

Names = tuple[str, ...]

LAYOUTS = ("users-antennas", "antennas-users")
LAST_AXES = ("paths", "subcarriers", "antennas", "real-imag")

MATRIX = ("user", "antenna")
DEEPMIMO = ("user", "rx-antenna", "antenna")
_SIONNA = ("user", "rx-antenna", "transmitter", "antenna")
# Sionna RT's responses. Those of Sionna PHY have the realisations before them.
_CIR = (*_SIONNA, "path", "time")
_CFR = (*_SIONNA, "time", "subcarrier")
SIONNA_RANKS = (len(_CIR), len(_CIR) + 1)

# What --last-axis stands for, by the array's number of axes.
SHORTHAND: dict[str, dict[int, Names]] = {
    "antennas": {1: ("antenna",), 2: MATRIX, 3: ("user", "path", "antenna"), 4: _SIONNA},
    "real-imag": {2: ("antenna", "part"), 3: (*MATRIX, "part")},
    "paths": {
        3: (*MATRIX, "path"),
        4: (*DEEPMIMO, "path"),
        5: (*_SIONNA, "path"),
        6: _CIR,
        7: ("realization", *_CIR),
    },
    "subcarriers": {
        3: (*MATRIX, "subcarrier"),
        4: (*DEEPMIMO, "subcarrier"),
        5: (*_SIONNA, "subcarrier"),
        6: _CFR,
        7: ("realization", *_CFR),
    },
}
# The layouts to offer when asking, by the number of axes, and the commonest first.
_USUAL: dict[int, list[Names]] = {
    1: [("antenna",)],
    2: [MATRIX, ("antenna", "user")],
    3: [
        ("realization", "user", "antenna"),
        ("user", "antenna", "realization"),
        ("antenna", "user", "realization"),
        ("realization", "antenna", "user"),
    ],
    4: [(*DEEPMIMO, "subcarrier"), ("realization", *DEEPMIMO)],
    5: [("realization", *DEEPMIMO, "subcarrier"), (*_SIONNA, "subcarrier")],
    6: [_CFR, _CIR],
    7: [("realization", *_CFR), ("realization", *_CIR)],
}
_BANDS_OF_THREE_AXES: list[Names] = [
    ("user", "antenna", "subcarrier"),
    ("user", "subcarrier", "antenna"),
    ("antenna", "user", "subcarrier"),
    ("subcarrier", "user", "antenna"),
]
# QuaDRiGa's name for the gains of paths, and its layouts by the number of axes.
_QUADRIGA_NAME = "coeff"
_QUADRIGA: dict[int, list[Names]] = {
    3: [(*MATRIX, "path")],
    4: [(*DEEPMIMO, "path"), (*MATRIX, "path", "realization")],
    5: [(*DEEPMIMO, "path", "realization")],
}


def candidates(variable: Variable, wanted_axis: str) -> list[Names]:
    """The layouts to offer for an array, the likeliest first.

    Args:
        wanted_axis: ``subcarrier``, ``path`` or ``tap``, if the caller's flags need such an axis.
    """
    usual = _by_header_or_shape(variable)
    rank = len(variable.shape)
    if not wanted_axis or variable.axes or rank < 3:
        return usual
    if _QUADRIGA_NAME in variable.name:
        return [names for names in usual if "path" in names] or usual

    bands = _BANDS_OF_THREE_AXES if rank == 3 else usual
    if wanted_axis == "path" and rank in SIONNA_RANKS:  # Sionna's paths have a layout of their own.
        offered = usual
    else:
        offered = [_renamed(names, "subcarrier", wanted_axis) for names in bands]
    offered = [names for names in offered if wanted_axis in names]
    if wanted_axis == "subcarrier":
        # Taps lie where subcarriers would, and no shape tells the two apart.
        offered += [_renamed(names, "subcarrier", "tap") for names in offered]
    return list(dict.fromkeys(offered)) or usual


def _renamed(names: Names, old: str, new: str) -> Names:
    return tuple(new if name == old else name for name in names)


def _by_header_or_shape(variable: Variable) -> list[Names]:
    shape = variable.shape
    # One known heading of two may mislead: a satellite's beams are its users.
    is_half_named_matrix = variable.headings and len(shape) == 2 and "" in variable.axes
    if variable.axes and not is_half_named_matrix:
        return _with_blanks_filled(variable.axes)
    if len(shape) > 2 and not variable.is_complex and 2 in shape:
        return _with_an_axis_of_parts(variable)
    return list(dict.fromkeys([*_special(variable), *_USUAL.get(len(shape), [])]))


def _with_blanks_filled(own: Names) -> list[Names]:
    """The file's own names, with likely ones for the axes that it leaves open."""
    if "antenna" not in own and "" not in own:  # One of its names must mean something else.
        own = ("",) * len(own)
    blanks = [axis for axis, name in enumerate(own) if not name]
    unused = [name for name in (*MATRIX, "realization", "subcarrier", "time") if name not in own]
    filled = []
    for fillers in itertools.permutations(unused[: len(blanks) + 1], len(blanks)):
        filler_of = dict(zip(blanks, fillers, strict=True))
        names = tuple(name or filler_of[axis] for axis, name in enumerate(own))
        if "antenna" in names:
            filled.append(names)
    return sorted(filled, key=lambda names: "user" not in names)


def _with_an_axis_of_parts(variable: Variable) -> list[Names]:
    """A real array may have its two parts last, or as Sionna RT has them, first."""
    shape = variable.shape
    axis = len(shape) - 1 if shape[-1] == 2 and len(shape) < 5 else shape.index(2)
    joined = Variable(variable.name, shape[:axis] + shape[axis + 1 :], is_complex=True)
    return [(*names[:axis], "part", *names[axis:]) for names in _by_header_or_shape(joined)]


def _special(variable: Variable) -> list[Names]:
    """The layouts that the array's name, an axis of length one or one heading makes likelier."""
    if _QUADRIGA_NAME in variable.name and len(variable.shape) in _QUADRIGA:
        return _QUADRIGA[len(variable.shape)]
    match variable.shape:
        case (1, _, _):
            return [("rx-antenna", "antenna", "user"), ("user", "antenna", "realization")]
        case (_, _, 1):
            return [("realization", "antenna", "user"), ("antenna", "user", "subcarrier")]
        case (_, 1, _):
            return [("realization", "user", "antenna"), ("antenna", "rx-antenna", "user")]
    if variable.axes in (("antenna", ""), ("", "user")):
        return [("antenna", "user")]
    return []
