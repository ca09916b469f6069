"""Names for an array's axes: the caller's, the file's, or those that its shape suggests."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .axes import AXES, Axes
from .band import DELAYS
from .polar import seems_polar
from .variables import MAX_READ_ENTRIES, Variable, spell

LAYOUTS = ("users-antennas", "antennas-users")
LAST_AXES = ("paths", "subcarriers", "antennas", "real-imag")

Names = tuple[str, ...]

_MATRIX = ("user", "antenna")
_DEEPMIMO = ("user", "rx-antenna", "antenna")
_QUADRIGA_NAME = "coeff"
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
    3: [
        ("realization", *_MATRIX),
        (*_MATRIX, "realization"),
        ("antenna", "user", "realization"),
        ("realization", "antenna", "user"),
    ],
    4: [(*_DEEPMIMO, "subcarrier"), ("realization", *_DEEPMIMO)],
    5: [("realization", *_DEEPMIMO, "subcarrier"), (*_SIONNA, "subcarrier")],
    6: [_CFR[1:], _CIR[1:]],
    7: [_CFR, _CIR],
}


@dataclass(frozen=True)
class Naming:
    """The ways to name the axes of ``variable``.

    Attributes:
        band_axis: The axis of which the caller wants a band, if any.
    """

    variable: Variable
    band_axis: str

    def stated(self, names: Names, from_matlab: bool) -> Names:
        """The caller's names, one per axis: axes of length one may go without, and get ``""``."""
        variable, shape, given = self.variable, self.variable.shape, f"--axes {' '.join(names)}"
        long = [axis for axis, length in enumerate(shape) if length > 1]
        # MATLAB drops trailing axes of length one, so there may be more names than axes.
        dropped = from_matlab and names[len(shape) :] and {*names[len(shape) :]}.isdisjoint(_MATRIX)
        if len(names) == len(long):
            names = tuple(names[long.index(k)] if k in long else "" for k in range(len(shape)))
        elif len(names) != len(shape) and not dropped:
            raise ValueError(
                f"{given} names {len(names)} axes, but its array of {spell(shape)} has "
                f"{len(shape)}; give, for example, {self._advice()}"
            )
        if "part" in names and (variable.is_complex or (*shape, 1)[names.index("part")] != 2):
            raise ValueError(f"{given}: part needs a real array with 2 along it, not {variable}")
        return self._checked(names, given)

    def guessed(self, others: Sequence[Variable], layout: str | None, last: str | None) -> Names:
        """The names that the file, its shape and the shorthand flags give, or else a question."""
        variable, shape, rank = self.variable, self.variable.shape, len(self.variable.shape)
        if rank > 7:
            raise self._question("has more axes than any known layout")
        if variable.axes and not (layout and rank == 2) and last is None:
            own = (
                _MATRIX
                if variable.axes in (("user", ""), ("", "antenna")) and variable.headings
                else variable.axes
            )
            if "" not in own and "antenna" in own:
                return self._checked(own, "")
        if variable.axes and not variable.headings and "" in variable.axes:
            raise self._question(
                "comes from rows whose labels start again, and no heading says why"
            )
        if variable.axes and not (layout or last):
            raise self._question(
                f"has the axes {list(variable.headings or variable.axes)}, which leave a doubt"
            )
        if last == "real-imag" and (variable.is_complex or shape[-1] != 2):
            raise ValueError(
                f"--last-axis real-imag needs a real array that ends in 2, not {variable}"
            )
        if rank > 4 and shape[0] == 2 and not variable.is_complex:
            raise self._question(
                'looks like Sionna RT\'s (real, imaginary) pair, without out_type="numpy"'
            )
        _check_even(variable, _SHORTHAND.get(last or "", {}).get(rank, ()))
        if last is None and any(_holds_delays(other, shape) for other in others):
            last = "paths"
        if last is None:
            names = self._by_shape()
        elif rank in _SHORTHAND[last]:
            names = _SHORTHAND[last][rank]
        else:
            raise ValueError(f"--last-axis {last} does not fit its array of {spell(shape)}")
        if layout == "antennas-users" and "user" in names:
            if rank > 3:
                raise self._question(f"cannot take --layout {layout}, which is for 2 or 3 axes")
            names = tuple({"user": "antenna", "antenna": "user"}.get(name, name) for name in names)
        return self._checked(names, f"[{', '.join(names)}]") if variable.headings else names

    def assumption(self, names: Names, layout: str | None) -> str:
        """What to say after names that the caller did not state."""
        if names == self.variable.axes:
            return " (as its header says)"
        if len(names) > 5:
            return f" (assumed to be Sionna's, which is --axes {' '.join(names)})"
        if len(names) > 2:
            return f" (assumed; if that is wrong, give for example {self._advice(names)})"
        return " (assumed; see --layout)" * (len(names) == 2 and layout is None)

    def untold(self, stored: Mapping[str, int]) -> list[str]:
        """A warning where a wrong order would give the right counts of users and antennas."""
        return [
            f"the counts cannot tell {a} from {b}, which both have {stored[a]}, so check their "
            "order against how the file was written"
            for a, b in itertools.combinations(stored, 2)
            if stored[a] == stored[b] > 1
            and {a, b} & {*_MATRIX}
            and {a, b}.isdisjoint(self.variable.axes)
        ][:1]

    def _checked(self, names: Names, given: str) -> Names:
        own = self.variable.axes
        moved = any(a != b and b in names for a, b in zip(names, own, strict=False) if a and b)
        # One heading of two may mislead: a satellite's beams are its users.
        certain = len(own) > 2 or (self.variable.headings and "" not in own)
        if moved and {*names} >= {*own} - {""} and certain:
            raise ValueError(f"{given} goes against its header, which gives {self._advice()}")
        _check_even(self.variable, names)
        return names

    def _advice(self, taken: Names = ()) -> str:
        """``--axes`` lines to paste, other than that taken, each with what it would read."""
        lines, untold = [], []
        for names in [each for each in self._candidates() if each != taken][:4]:
            stored = dict(zip(names, self.variable.shape, strict=True))
            kept = [name for name in ("realization", *_MATRIX) if name in stored]
            combine = stored.get("rx-antenna", 1) > 1
            kept += ["rx-antenna"] * combine + ["subcarrier"] * bool(self.band_axis)
            picks = dict.fromkeys(Axes(stored, {}, tuple(kept)).unsettled, 0)
            axes = Axes(stored, picks, tuple(kept))
            flags = ["--axes", *names, *["--combine"] * combine, *["--pick"] * bool(picks)]
            flags += [f"{name}=0" for name in picks]
            flags += self._polar_flag(names)
            lines.append(f"{' '.join(flags)} ({', '.join([axes.counts(), *axes.treatment()])})")
            untold += self.untold(stored)
        untold.sort(key=lambda each: not all(name in each for name in _MATRIX))
        return "; ".join([" or ".join(lines) or "--axes and a name for each", *untold[: not taken]])

    def _polar_flag(self, names: Names) -> list[str]:
        if "part" not in names:
            return []
        polar = seems_polar(*np.moveaxis(self.variable.corner(), names.index("part"), 0))
        return [polar.flags[0].partition(" (")[0]] if polar else []

    def _candidates(self) -> list[Names]:
        usual = _candidates(self.variable)
        if not self.band_axis or self.variable.axes or len(self.variable.shape) < 3:
            return usual
        if _QUADRIGA_NAME in self.variable.name:
            return [each for each in usual if "path" in each] or usual
        if len(self.variable.shape) == 3:
            orders = (0, 1, 2), (0, 2, 1), (1, 0, 2), (2, 0, 1)
            usual = [tuple((*_MATRIX, self.band_axis)[k] for k in order) for order in orders]
        elif len(self.variable.shape) < 6:
            usual = [
                tuple(self.band_axis if n == "subcarrier" else n for n in each) for each in usual
            ]
        return [each for each in dict.fromkeys(usual) if self.band_axis in each] or usual

    def _by_shape(self) -> Names:
        """A matrix, or a known layout that leaves no choice: the doubtful axes have length one."""
        shape, rank = self.variable.shape, len(self.variable.shape)
        if rank <= 2:
            return _MATRIX[-rank:]
        if max(shape[-2 if rank > 5 else -1 :]) == 1:
            return _SHORTHAND["subcarriers"][rank]
        if rank == 3 and (self.variable.is_complex or shape[-1] > 2) and not self.band_axis:
            if shape[0] == 1:
                return "realization", *_MATRIX
            if shape[1] == 1:
                return _DEEPMIMO
        raise self._question("does not say what its axes mean")

    def _question(self, doubt: str) -> ValueError:
        subject = f"array {self.variable.name!r}" if self.variable.name else "array"
        large = "; it is too large to read whole, so also --pick a part"
        paths = "; paths make a band only with a bandwidth and their delays"
        return ValueError(
            f"its {subject} of {spell(self.variable.shape)} {doubt}; give {self._advice()}; or "
            f"name the axes in your own order, from: {', '.join(AXES)}"
            f"{paths * (self.band_axis == 'subcarrier')}"
            f"{large if self.variable.size > MAX_READ_ENTRIES else ''}"
        )


def _check_even(variable: Variable, names: Names) -> None:
    """Only paths may be missing from an entry of a stack: they then add nothing."""
    if any(names[axis : axis + 1] != ("path",) for axis in variable.uneven):
        raise ValueError(
            f"the entries of {variable.name!r} differ in size, up to {spell(variable.shape)} in "
            "all. Put an index in place of the colon to read one, or join them with cell2mat; if "
            "only their numbers of paths differ, name that axis path in --axes"
        )


def _candidates(variable: Variable) -> list[Names]:
    shape = variable.shape
    if variable.axes and not (variable.headings and len(shape) == 2 and "" in variable.axes):
        own = variable.axes if {*variable.axes} & {"antenna", ""} else ("",) * len(shape)
        unused = [n for n in (*_MATRIX, "realization", "subcarrier", "time") if n not in own]
        blanks = own.count("")
        filled = (
            tuple(name or next(fillers) for name in own)
            for fillers in map(iter, itertools.permutations(unused[: blanks + 1], blanks))
        )
        return sorted(
            (each for each in filled if "antenna" in each), key=lambda each: "user" not in each
        )
    if len(shape) > 2 and not variable.is_complex and 2 in shape:
        axis = len(shape) - 1 if shape[-1] == 2 and len(shape) < 5 else shape.index(2)
        others = _candidates(Variable(variable.name, shape[:axis] + shape[axis + 1 :], True))
        return [(*names[:axis], "part", *names[axis:]) for names in others]
    special: list[Names] = []
    if _QUADRIGA_NAME in variable.name and len(shape) in (3, 4, 5):
        layouts = itertools.product([("path",), ("path", "realization")], [_MATRIX, _DEEPMIMO])
        special = [(*a, *b) for b, a in layouts if len(a + b) == len(shape)]
    elif len(shape) == 3 and shape[0] == 1:
        special = [("rx-antenna", "antenna", "user"), (*_MATRIX, "realization")]
    elif len(shape) == 3 and shape[2] == 1:
        special = [("realization", "antenna", "user"), ("antenna", "user", "subcarrier")]
    elif len(shape) == 3 and shape[1] == 1:
        special = [("realization", *_MATRIX), ("antenna", "rx-antenna", "user")]
    elif variable.axes[:1] == ("antenna",) or variable.axes[1:] == ("user",):
        special = [_MATRIX[::-1]]
    return list(dict.fromkeys([*special, *_USUAL.get(len(shape), [])]))


def _holds_delays(other: Variable, shape: tuple[int, ...]) -> bool:
    """Sionna's ``tau`` lacks the time axis, and for a synthetic array the antenna axes too."""
    if len(shape) not in (6, 7) or other.is_complex:
        return False
    synthetic = (*shape[:-5], shape[-4], shape[-2])
    return bool(DELAYS.search(other.name)) and other.shape in (shape[:-1], synthetic)
