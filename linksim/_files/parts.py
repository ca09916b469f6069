"""Complex numbers that are stored as two real parts, and the names that mark those."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from .polar import Polar, joiner, named_units, seems_polar, span, split_polar
from .variables import Index, Variable, slices

COMPLEX_COLUMNS = ("interleaved", "halves", "none")

# "re" in H_re, re0, Re(h1) or hReal, but not in "receiver".
_PART = re.compile(
    r"(?:(?i:real|imaginary|imag)|(?<![A-Za-z])(?i:re|im)|Re|Im|(?<=[Hh])(?:re|im))(?![a-z])"
)
# The "r" of Hr, h1_r or HR{:}.
_LETTER = re.compile(r"(?i)(?:(?<![a-z])|(?<=(?<![a-z])[a-z]))[ri](?=[^a-z]*$)")
_I_OR_Q = re.compile(r"(?i)(?<![a-z])[iq](?=[^a-z]*$)")


def split_part(name: str, marks: re.Pattern[str] = _PART) -> tuple[str, str]:
    """``("r", "h#")`` for ``H_real``: the initial of the part that a name marks, and the rest."""
    if not (mark := marks.search(name)):
        return "", name
    return mark[0][0].lower(), f"{name[: mark.start()]}#{name[mark.end() :]}".lower()


def part_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The positions of the names of real parts, each with that of its imaginary part."""
    for marks, first, second in ((_PART, "r", "i"), (_LETTER, "r", "i"), (_I_OR_Q, "i", "q")):
        if pairs := _match([split_part(name, marks) for name in names], first, second):
            return pairs
    return []


def polar_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The positions of the names of gains, each with that of its phase."""
    return _match([split_polar(name) for name in names], "gain", "phase")


def _match(split: Sequence[tuple[str, str]], first: str, second: str) -> list[tuple[int, int]]:
    """Pair off the ``(mark, rest)`` that differ only in bearing the first or the second mark."""
    positions = defaultdict(list)
    for position, name in enumerate(split):
        positions[name].append(position)
    return sorted(
        both
        for (mark, rest), found in positions.items()
        if mark == first
        for both in zip(found, positions.get((second, rest), ()), strict=False)
    )


def pair(first: Variable, second: Variable, polar: Polar | None = None) -> Variable:
    """One complex variable of real and imaginary parts, or with ``polar`` of gains and phases."""
    if first.is_complex or second.is_complex or first.shape != second.shape:
        flag = "--phase" if polar else "--imaginary"
        raise ValueError(f"{flag} needs two real arrays of one shape, got {first} and {second}")
    if first.headings and second.headings and first.headings != second.headings:
        raise ValueError(f"{first} and {second} name their axes differently; save them alike")
    polar = polar and named_units(first.name, second.name, polar)
    return first._replace(
        name=f"{first.name}+{second.name}",
        is_complex=True,
        is_polar=bool(polar),
        load=lambda index: joiner(polar)(first.load(index), second.load(index)),
        doubt="",
        notes=(*first.notes, *[str(polar)] * bool(polar)),
        uneven=first.uneven | second.uneven,
    )


def in_units(variable: Variable, polar: Polar | None) -> Variable:
    """A real array of gains alone or of phases alone, if that is all that ``polar`` can mean."""
    if polar is None or variable.is_polar:
        return variable
    if variable.is_complex:
        raise ValueError("--polar is for gains and phases, but its entries are complex already")
    if not polar.is_single:
        raise ValueError(
            "--polar gives two units, but it is one real array; say where the phases are with "
            f"--phase or --complex-columns, or give --polar {polar.gain} or --polar {polar.phase}"
        )
    return variable._replace(
        is_complex=True,
        load=lambda index: polar.alone(variable.load(index)),
        notes=(*variable.notes, f"{polar} alone"),
    )


def ask_about_pairs(rows: np.ndarray, what: str = "columns") -> str:
    """What to say of an even number of real columns, of which these are some rows."""
    width, doubt = rows.shape[1], f"its {rows.shape[1]} real {what} may be"
    for stated in COMPLEX_COLUMNS[:2]:
        if polar := seems_polar(*(rows[:, part] for part in part_columns(stated, width, False))):
            advice = " or ".join(f"--complex-columns {stated} {each}" for each in polar.flags)
            return f"{doubt} {polar.shown}; give {advice}"
    return (
        f"{doubt} the two parts of each entry (the first runs {span(rows[:, 0])}, the second "
        f"{span(rows[:, 1])}). For real and imaginary parts, give --complex-columns interleaved "
        "(re, im, re, im), halves (re, re, im, im) or none (real entries). For gain and phase, "
        "add their units, as in --polar db-deg or --polar linear-rad"
    )


def cartesian_doubt(values: np.ndarray, joined: bool) -> list[str]:
    """A warning if the parts that the caller had joined as real and imaginary do not look it."""
    some = values.flat[: 2**14]
    if not (polar := joined and seems_polar(some.real, some.imag)):
        return []
    return [f"WARNING: its real and imaginary parts look like {polar.shown}; see {polar.flags[0]}"]


def part_columns(stated: str, width: int, is_complex: bool) -> tuple[range, range]:
    """The columns of the real and of the imaginary parts, as ``--complex-columns`` says."""
    if is_complex:
        raise ValueError(f"--complex-columns {stated} is for real entries; these are complex")
    if width % 2:
        raise ValueError(
            f"--complex-columns {stated} needs an even count, not {width} columns; "
            "--skip-columns leaves one out, by its heading or its number from 1"
        )
    if stated == "halves":
        return range(width // 2), range(width // 2, width)
    return range(0, width, 2), range(1, width, 2)


def join_columns(variable: Variable, axis: int, stated: str, polar: Polar | None) -> Variable:
    """The complex array whose parts lie side by side along an axis of a real one."""
    first, second = part_columns(stated, variable.shape[axis], variable.is_complex)
    joined = pair(_columns(variable, axis, first), _columns(variable, axis, second), polar)
    return joined._replace(name=variable.name, notes=(*joined.notes, columns_note(stated, polar)))


def columns_note(stated: str, polar: Polar | None) -> str:
    return f"{'gain and phase' if polar else 'real and imaginary'} columns ({stated})"


def without_columns(variable: Variable, skipped: Sequence[str]) -> Variable:
    """A matrix less the columns with those numbers, from 1."""
    numbers = [str(k + 1) for k in range(variable.shape[-1])]
    if len(variable.shape) != 2 or not {*skipped} < {*numbers}:
        raise ValueError(f"--skip-columns takes some columns of a matrix, from 1; it is {variable}")
    kept = _columns(variable, 1, [int(each) - 1 for each in numbers if each not in skipped])
    return kept._replace(notes=(*variable.notes, f"without column {', '.join(skipped)}"))


def _columns(variable: Variable, axis: int, kept: Sequence[int]) -> Variable:
    def load(index: Index) -> np.ndarray:
        every = variable.load((*index[:axis], range(variable.shape[axis]), *index[axis + 1 :]))
        return every.take(kept[slices(index)[axis]], axis)

    shape = (*variable.shape[:axis], len(kept), *variable.shape[axis + 1 :])
    return variable._replace(shape=shape, load=load)
