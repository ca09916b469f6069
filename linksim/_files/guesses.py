"""Names for an array's axes: the caller's, the file's, or those that its shape suggests."""

from collections.abc import Sequence

from .axes import AXES, Axes
from .variables import MAX_READ_ENTRIES, Variable, spell

LAYOUTS = ("users-antennas", "antennas-users")
LAST_AXES = ("paths", "subcarriers", "antennas", "real-imag")

Names = tuple[str, ...]

_MATRIX = ("user", "antenna")
_DEEPMIMO = ("user", "rx-antenna", "antenna")
_SIONNA = ("user", "rx-antenna", "transmitter", "antenna")
_CIR = ("realization", *_SIONNA, "path", "time")
_CFR = ("realization", *_SIONNA, "time", "subcarrier")
# What --last-axis stands for, by the array's number of axes.
_SHORTHAND: dict[str, dict[int, Names]] = {
    "antennas": {1: ("antenna",), 2: _MATRIX, 3: ("user", "path", "antenna"), 4: _SIONNA},
    "real-imag": {2: ("antenna", "part"), 3: (*_MATRIX, "part")},
} | {
    f"{last}s": {3: (*_MATRIX, last), 4: (*_DEEPMIMO, last), 5: (*_SIONNA, last)}
    | {6: sionna[1:], 7: sionna}
    for last, sionna in (("path", _CIR), ("subcarrier", _CFR))
}
# The layouts to offer when asking, commonest first.
_USUAL: dict[int, list[Names]] = {
    1: [("antenna",)],
    2: [_MATRIX, _MATRIX[::-1]],
    3: [("realization", *_MATRIX), (*_MATRIX, "realization")],
    4: [(*_DEEPMIMO, "subcarrier"), ("realization", *_DEEPMIMO)],
    5: [("realization", *_DEEPMIMO, "subcarrier"), (*_SIONNA, "subcarrier")],
    6: [_CFR[1:], _CIR[1:]],
    7: [_CFR, _CIR],
}


def stated_names(variable: Variable, names: Names, from_matlab: bool) -> Names:
    """The caller's names, one per axis: axes of length one may go without, and get ``""``."""
    shape, given = variable.shape, f"--axes {' '.join(names)}"
    long = [axis for axis, length in enumerate(shape) if length > 1]
    # MATLAB drops trailing axes of length one, so there may be more names than axes.
    dropped = from_matlab and len(names) > len(shape) and {*names[len(shape) :]}.isdisjoint(_MATRIX)
    if len(names) == len(long):
        names = tuple(names[long.index(k)] if k in long else "" for k in range(len(shape)))
    elif len(names) != len(shape) and not dropped:
        raise ValueError(
            f"{given} names {len(names)} axes, but its array of {spell(shape)} has {len(shape)}; "
            f"give, for example, {_advice(variable)}"
        )
    if "part" in names and (variable.is_complex or (*shape, 1)[names.index("part")] != 2):
        raise ValueError(f"{given}: part needs a real array with 2 along it, but it is {variable}")
    moved = any(
        a != b and b in names for a, b in zip(names, variable.axes, strict=False) if a and b
    )
    if moved and {*names} >= {*variable.axes} - {""} and len(shape) > 2:
        raise ValueError(f"{given} goes against its header, which gives {_advice(variable)}")
    _check_even(variable, names)
    return names


def guessed_names(
    variable: Variable, others: Sequence[Variable], layout: str | None, last_axis: str | None
) -> Names:
    """The names that the file, its shape and the shorthand flags give, or else a question."""
    shape, rank = variable.shape, len(variable.shape)
    _check_even(variable, _SHORTHAND.get(last_axis or "", {}).get(rank, ()))
    if rank > 7:
        raise _question(variable, "has more axes than any known layout")
    if "" in variable.axes:
        raise _question(
            variable, "comes from rows whose labels start again, and no heading says why"
        )
    if variable.axes and not (layout and rank == 2) and last_axis is None:
        return variable.axes
    if last_axis == "real-imag" and (variable.is_complex or shape[-1] != 2):
        raise ValueError(f"--last-axis real-imag needs a real array that ends in 2, not {variable}")
    if rank > 4 and shape[0] == 2 and not variable.is_complex:
        raise _question(
            variable, 'looks like Sionna RT\'s (real, imaginary) pair, without out_type="numpy"'
        )
    if last_axis is None and any(_holds_delays(other, shape) for other in others):
        last_axis = "paths"
    if last_axis is None:
        names = _by_shape(variable)
    elif rank in _SHORTHAND[last_axis]:
        names = _SHORTHAND[last_axis][rank]
    else:
        raise ValueError(f"--last-axis {last_axis} does not fit its array of {spell(shape)}")
    if layout == "antennas-users" and "user" in names:
        if rank > 3:
            raise _question(variable, f"cannot take --layout {layout}, which is for 2 or 3 axes")
        names = tuple({"user": "antenna", "antenna": "user"}.get(name, name) for name in names)
    return names


def assumption(variable: Variable, names: Names, layout: str | None) -> str:
    """What to say after names that the caller did not state."""
    if names == variable.axes:
        return " (as its header says)"
    if len(names) > 5:
        return f" (assumed to be Sionna's, which is --axes {' '.join(names)})"
    if len(names) > 2:
        return f" (assumed; if that is wrong, give for example {_advice(variable, names)})"
    return " (assumed; see --layout)" * (len(names) == 2 and layout is None)


def _check_even(variable: Variable, names: Names) -> None:
    """Only paths may be missing from an entry of a stack: they then add nothing."""
    if any(names[axis : axis + 1] != ("path",) for axis in variable.uneven):
        raise ValueError(
            f"the entries of {variable.name!r} differ in size, up to {spell(variable.shape)} in "
            "all. Put an index in place of the colon to read one, or join them with cell2mat; if "
            "only their numbers of paths differ, name that axis path in --axes"
        )


def _advice(variable: Variable, taken: Names = ()) -> str:
    """One or two ``--axes`` lines to paste, other than that taken, each with what it would read."""
    lines = []
    for names in [each for each in _candidates(variable) if each != taken][:2]:
        stored = dict(zip(names, variable.shape, strict=True))
        kept = [name for name in ("realization", *_MATRIX) if name in stored]
        combine = stored.get("rx-antenna", 1) > 1
        kept += ["rx-antenna"] * combine
        picks = dict.fromkeys(Axes(stored, {}, tuple(kept)).unsettled, 0)
        axes = Axes(stored, picks, tuple(kept))
        flags = ["--axes", *names, *["--combine"] * combine, *["--pick"] * bool(picks)]
        flags += [f"{name}=0" for name in picks]
        lines.append(f"{' '.join(flags)} ({', '.join([axes.counts(), *axes.treatment()])})")
    return " or ".join(lines) or "--axes and a name for each"


def _candidates(variable: Variable) -> list[Names]:
    shape = variable.shape
    if variable.axes:
        unused = [
            name for name in ("realization", "subcarrier", "time") if name not in variable.axes
        ]
        fillers = unused if "" in variable.axes else [""]
        return [tuple(name or filler for name in variable.axes) for filler in fillers]
    if len(shape) > 2 and not variable.is_complex and 2 in shape:
        axis = len(shape) - 1 if shape[-1] == 2 and len(shape) < 5 else shape.index(2)
        others = _candidates(Variable(variable.name, shape[:axis] + shape[axis + 1 :], True))
        return [(*names[:axis], "part", *names[axis:]) for names in others]
    special: list[Names] = []
    if "coeff" in variable.name and len(shape) in (3, 4):  # QuaDRiGa's name.
        special = [(*(_MATRIX if len(shape) == 3 else _DEEPMIMO), "path")]
    elif len(shape) == 3 and shape[0] == 1:
        special = [("rx-antenna", "antenna", "user"), (*_MATRIX, "realization")]
    elif len(shape) == 3 and shape[2] == 1:
        special = [("realization", "antenna", "user"), ("antenna", "user", "subcarrier")]
    elif len(shape) == 3 and shape[1] == 1:
        special = [("realization", *_MATRIX), ("antenna", "rx-antenna", "user")]
    return list(dict.fromkeys([*special, *_USUAL.get(len(shape), [])]))


def _by_shape(variable: Variable) -> Names:
    """A matrix, or a known layout in which no choice is left: the doubtful axes have length one."""
    shape, rank = variable.shape, len(variable.shape)
    if rank <= 2:
        return _MATRIX[-rank:]
    if max(shape[-2 if rank > 5 else -1 :]) == 1:
        return _SHORTHAND["subcarriers"][rank]
    if rank == 3 and (variable.is_complex or shape[-1] > 2):
        if shape[0] == 1:
            return "realization", *_MATRIX
        if shape[1] == 1:
            return _DEEPMIMO
    raise _question(variable, "does not say what its axes mean")


def _holds_delays(other: Variable, shape: tuple[int, ...]) -> bool:
    """Sionna's ``tau`` lacks the time axis, and for a synthetic array the antenna axes too."""
    if len(shape) not in (6, 7) or other.is_complex:
        return False
    synthetic = (*shape[:-5], shape[-4], shape[-2])
    named = any(word in other.name.lower() for word in ("tau", "delay", "arr_1"))
    return named and other.shape in (shape[:-1], synthetic)


def _question(variable: Variable, doubt: str) -> ValueError:
    subject = f"array {variable.name!r}" if variable.name else "array"
    large = "; it is too large to read whole, so also --pick a part"
    return ValueError(
        f"its {subject} of {spell(variable.shape)} {doubt}; give {_advice(variable)}, or name the "
        f"axes in your own order, from: {', '.join(AXES)}"
        f"{large if variable.size > MAX_READ_ENTRIES else ''}"
    )
