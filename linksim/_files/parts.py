"""Complex numbers that are stored as two real parts, and the names that mark those."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .variables import Index, Variable, as_complex, slices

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
        if pairs := match_names([split_part(name, marks) for name in names], first, second):
            return pairs
    return []


def match_names(split: Sequence[tuple[str, str]], first: str, second: str) -> list[tuple[int, int]]:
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


def pair(real: Variable, imag: Variable) -> Variable:
    """One complex variable of two real ones."""
    if real.is_complex or imag.is_complex or real.shape != imag.shape:
        raise ValueError(f"--imaginary needs two real arrays of one shape, got {real} and {imag}")
    return replace(
        real,
        name=f"{real.name}+{imag.name}",
        is_complex=True,
        load=lambda index: as_complex(real.load(index), imag.load(index)),
        doubt="",
        uneven=real.uneven | imag.uneven,
    )


def part_columns(stated: str, width: int, is_complex: bool) -> tuple[range, range]:
    """The columns of the real and of the imaginary parts, as ``--complex-columns`` says."""
    if is_complex:
        raise ValueError(f"--complex-columns {stated} is for real entries; these are complex")
    if width % 2:
        raise ValueError(f"--complex-columns {stated} needs an even count, not {width} columns")
    if stated == "halves":
        return range(width // 2), range(width // 2, width)
    return range(0, width, 2), range(1, width, 2)


def join_columns(variable: Variable, axis: int, stated: str) -> Variable:
    """The complex array whose parts lie side by side along an axis of a real one."""
    real, imag = part_columns(stated, variable.shape[axis], variable.is_complex)

    def load(index: Index) -> np.ndarray:
        both = variable.load((*index[:axis], range(2 * len(real)), *index[axis + 1 :]))
        wanted = slices(index)[axis]
        return as_complex(both.take(real[wanted], axis), both.take(imag[wanted], axis))

    return replace(
        variable,
        shape=(*variable.shape[:axis], len(real), *variable.shape[axis + 1 :]),
        is_complex=True,
        load=load,
        notes=(*variable.notes, f"real and imaginary columns ({stated})"),
    )
