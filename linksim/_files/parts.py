"""Complex numbers that are stored as two real parts, and the names that mark those."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .polar import SAMPLED_ENTRIES, Polar, join_parts, named_units, seems_polar, split_polar
from .refusals import Unreadable
from .variables import Index, Variable, as_slice
from .wording import spell_extent

COMPLEX_COLUMNS = ("interleaved", "halves", "none")

# The "re" of H_re, re0, Re(h1) or hReal, but not of "receiver".
_PART_WORD = re.compile(
    r"(?:(?i:real|imaginary|imag)|(?<![A-Za-z])(?i:re|im)|Re|Im|(?<=[Hh])(?:re|im))(?![a-z])"
)
# The "r" of Hr, h1_r or HR{:}.
_R_OR_I = re.compile(r"(?i)(?:(?<![a-z])|(?<=(?<![a-z])[a-z]))[ri](?=[^a-z]*$)")
# The "I" of I0 or h_I.
_I_OR_Q = re.compile(r"(?i)(?<![a-z])[iq](?=[^a-z]*$)")
# The ways to mark parts, the clearest first, with the initials of the real and the imaginary one.
_MARKINGS = ((_PART_WORD, "r", "i"), (_R_OR_I, "r", "i"), (_I_OR_Q, "i", "q"))


def names_a_part(name: str) -> bool:
    """Whether a word in the name, and not just a letter, marks a real or an imaginary part."""
    return bool(_PART_WORD.search(name))


def part_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The positions of the names of real parts, each with that of its imaginary part."""
    for pattern, real, imaginary in _MARKINGS:
        pairs = _pair_off([_split_part(name, pattern) for name in names], real, imaginary)
        if pairs:
            return pairs
    return []


def polar_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The positions of the names of gains, each with that of its phase."""
    return _pair_off([split_polar(name) for name in names], "gain", "phase")


def _split_part(name: str, pattern: re.Pattern[str]) -> tuple[str, str]:
    """``("r", "h_#")`` for ``H_real``: the initial of its mark, and the rest of the name."""
    mark = pattern.search(name)
    if not mark:
        return "", name
    initial = name[mark.start()]
    rest = f"{name[: mark.start()]}#{name[mark.end() :]}"
    return initial.lower(), rest.lower()


def _pair_off(names: Sequence[tuple[str, str]], first: str, second: str) -> list[tuple[int, int]]:
    """Pair the ``(mark, rest)`` that differ only in bearing the first or the second mark."""
    positions = defaultdict(list)
    for position, name in enumerate(names):
        positions[name].append(position)
    pairs: list[tuple[int, int]] = []
    for (mark, rest), found in positions.items():
        if mark == first:
            partners = positions.get((second, rest), [])
            pairs += zip(found, partners, strict=False)
    return sorted(pairs)


def pair(first: Variable, second: Variable, polar: Polar | None = None) -> Variable:
    """One complex variable of real and imaginary parts, or with ``polar`` of gains and phases."""
    if first.is_complex or second.is_complex or first.shape != second.shape:
        flag = "--phase" if polar else "--imaginary"
        raise Unreadable(f"{flag} needs two real arrays of one shape, got {first} and {second}")
    if _conflict(first.headings, second.headings) or _conflict(first.axes, second.axes):
        raise Unreadable(f"{first} and {second} name their axes differently; save them alike")
    if _conflict(first.row_labels, second.row_labels):
        raise Unreadable(f"{first} and {second} label their rows differently; save them alike")

    if polar:
        polar = named_units(first.name, second.name, polar)
        first = first.noting(str(polar))
    return replace(
        first,
        name=f"{first.name}+{second.name}",
        is_complex=True,
        is_polar=polar is not None,
        load=lambda index: join_parts(first.load(index), second.load(index), polar),
        doubt="",
        uneven=first.uneven | second.uneven,
    )


def _conflict(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    """Whether both parts give names, and these differ."""
    return bool(first and second) and first != second


def in_units(variable: Variable, polar: Polar | None) -> Variable:
    """A real array of gains alone or of phases alone, if that is all that ``polar`` can mean."""
    if polar is None or variable.is_polar:
        return variable
    if variable.is_complex:
        raise Unreadable("--polar is for gains and phases, but its entries are complex already")
    if not polar.lacks_a_unit:
        raise Unreadable(
            "--polar gives two units, but it is one real array; say where the phases are with "
            f"--phase or --complex-columns, or give --polar {polar.gain} or --polar {polar.phase}"
        )

    def load(index: Index) -> np.ndarray:
        return polar.alone(variable.load(index))

    return replace(variable, is_complex=True, load=load).noting(f"{polar} alone")


def ask_about_pairs(rows: np.ndarray, what: str = "columns") -> str:
    """The question about an even number of real columns, of which these are some rows."""
    width = rows.shape[1]
    doubt = f"its {width} real {what} may be"
    for arrangement in ("interleaved", "halves"):
        first, second = part_columns(arrangement, width, is_complex=False)
        suspicion = seems_polar(rows[:, first], rows[:, second])
        if suspicion:
            offers = [f"--complex-columns {arrangement} {each.offer}" for each in suspicion.units]
            return f"{doubt} {suspicion.description}; give {' or '.join(offers)}"
    return (
        f"{doubt} the two parts of each entry (the first runs {spell_extent(rows[:, 0])}, the "
        f"second {spell_extent(rows[:, 1])}). For real and imaginary parts, give --complex-columns "
        "interleaved (re, im, re, im), halves (re, re, im, im) or none (real entries). For gain "
        "and phase, add their units, as in --polar db-deg or --polar linear-rad"
    )


def warn_if_polar(values: np.ndarray) -> list[str]:
    """A warning if parts that the caller had joined as real and imaginary do not look it."""
    some = values.flat[:SAMPLED_ENTRIES]
    suspicion = seems_polar(some.real, some.imag)
    if not suspicion:
        return []
    return [
        f"WARNING: its real and imaginary parts look like {suspicion.description}; "
        f"see {suspicion.likeliest.offer}"
    ]


def part_columns(arrangement: str, width: int, is_complex: bool) -> tuple[range, range]:
    """The columns of the first and of the second parts, as ``--complex-columns`` says."""
    flag = f"--complex-columns {arrangement}"
    if is_complex:
        raise Unreadable(f"{flag} is for real entries; these are complex")
    if width % 2:
        raise Unreadable(
            f"{flag} needs an even count, not {width} columns; "
            "--skip-columns leaves one out, by its heading or its number from 1"
        )
    if arrangement == "halves":
        return range(width // 2), range(width // 2, width)
    return range(0, width, 2), range(1, width, 2)


def join_columns(variable: Variable, axis: int, arrangement: str, polar: Polar | None) -> Variable:
    """The complex array whose parts lie side by side along an axis of a real one."""
    first, second = part_columns(arrangement, variable.shape[axis], variable.is_complex)
    joined = pair(_columns(variable, axis, first), _columns(variable, axis, second), polar)
    return replace(joined, name=variable.name).noting(columns_note(arrangement, polar))


def columns_note(arrangement: str, polar: Polar | None) -> str:
    parts = "gain and phase" if polar else "real and imaginary"
    return f"{parts} columns ({arrangement})"


def without_columns(variable: Variable, skipped: Sequence[str]) -> Variable:
    """A matrix less the columns with those numbers, which count from 1."""
    width = variable.shape[-1]
    kept = [column for column in range(width) if str(column + 1) not in skipped]
    all_exist = len(kept) + len(set(skipped)) == width
    if len(variable.shape) != 2 or not kept or not all_exist:
        raise Unreadable(f"--skip-columns takes some columns of a matrix, from 1; it is {variable}")
    return _columns(variable, 1, kept).noting(f"without column {', '.join(skipped)}")


def _columns(variable: Variable, axis: int, kept: Sequence[int]) -> Variable:
    """The array with only these positions along an axis."""

    def load(index: Index) -> np.ndarray:
        whole_rows = list(index)
        whole_rows[axis] = range(variable.shape[axis])
        wanted = kept[as_slice(index[axis])]
        return variable.load(tuple(whole_rows)).take(wanted, axis)

    shape = list(variable.shape)
    shape[axis] = len(kept)
    return replace(variable, shape=tuple(shape), load=load)
