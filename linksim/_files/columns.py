"""From the columns of a table to complex entries, by what their names say."""

import re
import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .parts import ask_about_pairs, columns_note, part_columns, part_pairs, polar_pairs, split_part
from .polar import POLAR_WORDS, UNIT_WORDS, Polar, joiner, named_units, split_polar, words
from .variables import listing

# Names that a program made up, and that say nothing of what a column holds.
_MEANINGLESS = ("", "v", "x", "var", "col", "column", "field")


@dataclass(frozen=True)
class Entries:
    """How a table's columns make its entries.

    Attributes:
        columns: For each entry its column, or those of its two parts.
        polar: The units, if those parts are gain and phase.
        doubt: Why else the columns may be there, if that is not known.
    """

    columns: Sequence[tuple[int, ...]]
    note: str
    is_complex: bool = True
    polar: Polar | None = None
    doubt: str = ""

    def of(self, values: np.ndarray) -> np.ndarray:
        first, *second = (values[:, part] for part in zip(*self.columns, strict=True))
        if second:
            return joiner(self.polar)(first.real, second[0].real)
        return first if self.is_complex else first.real


def find_entries(
    names: list[str],
    written_complex: list[bool],
    stated: str | None,
    polar: Polar | None,
    one_per_row: bool,
    sample: Callable[[], np.ndarray],
) -> Entries:
    """The entries in columns with these names, if any. In a long table other columns may remain."""
    width, any_complex = len(written_complex), any(written_complex)
    each = [(column,) for column in range(width)]
    if stated != "none" and not any_complex and (paired := _named_pairs(names, stated, polar)):
        entries = paired
    elif stated not in (None, "none"):
        pairs = list(zip(*part_columns(stated, width, any_complex), strict=True))
        if any(words(name) & POLAR_WORDS for name in names):
            polar = named_units(names[pairs[0][0]], names[pairs[0][1]], polar)
        return Entries(pairs, columns_note(stated, polar) + f", {polar}" * bool(polar), polar=polar)
    elif any_complex and one_per_row:
        entries = Entries([each[k] for k in np.flatnonzero(written_complex)], "complex entries")
    elif any_complex:
        _refuse_strangers(names, written_complex)
        entries = Entries(each, "complex entries")
    else:
        entries = Entries(each, "real entries", is_complex=False)
        if stated is None:
            _refuse_strangers(names, written_complex)
        if stated is None and not (polar and polar.is_single):
            _refuse_lone_polar(names)
            if width % 2 == 0 and not _named_alike(names):
                entries = replace(entries, doubt=ask_about_pairs(sample()))
    if unused := [names[k] for k in sorted({*range(width)}.difference(*entries.columns))]:
        if not one_per_row or len(entries.columns) != 1:
            raise ValueError(
                "its header names pairs of columns, but these have no partner: "
                f"{listing(map(repr, unused))}; {skipping(unused)}"
            )
        entries = replace(entries, note=f"{entries.note} (not {listing(map(repr, unused), 4)})")
    return _in_named_order(entries, names)


def names_an_entry(name: str, neighbour: str) -> bool:
    """Whether a column is called like ``re0`` or ``mag_db``, or like the one beside it."""
    marked = split_part(name)[0] or words(name) & POLAR_WORDS
    return bool(marked) or stem(name) == stem(neighbour) not in _MEANINGLESS


def is_unit(cell: str) -> bool:
    """Whether a cell is a unit of magnitude or phase, or a mere sign for none."""
    return words(cell) <= UNIT_WORDS and not re.search(r"[#?]|[^\W_a-zA-Z]", cell)


def skipping(columns: Sequence[str]) -> str:
    return f"--skip-columns {shlex.join(columns)} leaves {'them' if columns[1:] else 'it'} out"


def stem(name: str) -> str:
    return re.sub(r"[\d\W_]+", "", name).lower()


def _named_pairs(names: list[str], stated: str | None, polar: Polar | None) -> Entries | None:
    """Names of gains and phases hold even against ``--complex-columns``, which gives no units."""
    if not stated and ((pairs := part_pairs(names)) or any(split_part(n)[0] for n in names)):
        return Entries(pairs, "named real and imaginary columns")
    units = {named_units(names[a], names[b], polar) for a, b in polar_pairs(names)}
    if len(units) > 1:
        raise ValueError("its columns of magnitude and phase mix units; give all in the same")
    return next((Entries(polar_pairs(names), str(each), polar=each) for each in units), None)


def _refuse_lone_polar(names: list[str]) -> None:
    if name := next((name for name in names if words(name) & POLAR_WORDS), None):
        marks = {split_polar(each)[0] for each in names}
        gain, phase, likely, _ = named_units(name, name, None)
        advice = "--complex-columns interleaved (gain, phase, gain, phase) or halves"
        if len(names) % 2:
            advice = f"--skip-columns for those of {listing(map(repr, names))} that are neither"
        if marks == {"phase"}:
            advice = f"--polar {phase or 'deg or --polar rad'} for phases alone"
        elif marks == {"gain"}:
            advice = f"--polar {gain or f'{likely} or --polar db'} for gains alone"
        raise ValueError(
            f"column {name!r} seems to be a magnitude or phase, but has no partner; give {advice}"
        )


def _named_alike(names: list[str]) -> bool:
    stems = {stem(name) for name in names}
    return len(stems) == 1 and stems.isdisjoint(_MEANINGLESS) and len({*names}) == len(names)


def _in_named_order(entries: Entries, names: list[str]) -> Entries:
    """Columns sorted as text run h1, h10, h2; w must follow the antennas' own numbers."""
    names = [names[columns[0]] for columns in entries.columns] if names else []
    numbers = [re.fullmatch(r"\D*(\d{1,9})\D*", name) for name in names]
    if len(set(map(stem, names))) == 1 and all(numbers):
        order = np.argsort([int(number[1]) for number in numbers if number], kind="stable")
        if np.any(np.diff(order) < 0):
            note = f"{entries.note}, sorted by the numbers in their names"
            return replace(entries, columns=[entries.columns[k] for k in order], note=note)
    return entries


def _refuse_strangers(names: list[str], written_complex: list[bool]) -> None:
    """A real column named unlike the rest, such as a distance, must not pass for an antenna."""
    stems = [stem(name) for name in names]
    usual = {each for each, flag in zip(stems, written_complex, strict=False) if flag}
    usual = usual or {each for each, count in Counter(stems).items() if count > 1}
    if usual and (odd := [name for name in names if stem(name) not in usual]):
        raise ValueError(f"column {odd[0]!r} does not seem to be part of the data; {skipping(odd)}")
