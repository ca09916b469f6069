"""From the columns of a table to complex entries, by what their names say."""

import re
import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..options import ArrayOptions
from ..parts import (
    ask_about_pairs,
    columns_note,
    names_a_part,
    part_columns,
    part_pairs,
    polar_pairs,
)
from ..polar import POLAR_WORDS, UNIT_WORDS, Polar, join_parts, named_units, polar_mark, words
from ..refusals import Unreadable
from ..wording import listing

# Names that a program made up, and that say nothing of what a column holds.
_MEANINGLESS = ("", "v", "x", "var", "col", "column", "field")


@dataclass(frozen=True)
class EntryColumns:
    """How a table's columns make the entries of a row.

    Attributes:
        columns: For each entry its column, or those of its two parts.
        note: That, in words.
        polar: The units, if those parts are gain and phase.
        doubt: Why else the columns may be there, if that is not known.
    """

    columns: Sequence[tuple[int, ...]]
    note: str
    is_complex: bool = True
    polar: Polar | None = None
    doubt: str = ""

    @property
    def used(self) -> list[int]:
        return sorted({column for parts in self.columns for column in parts})

    @property
    def first_columns(self) -> list[int]:
        return [parts[0] for parts in self.columns]

    def entries(self, values: np.ndarray) -> np.ndarray:
        """``[rows, entries]``, from the numbers in the cells as complex ``[rows, columns]``."""
        parts = [values[:, columns] for columns in zip(*self.columns, strict=True)]
        if len(parts) == 2:
            return join_parts(parts[0].real, parts[1].real, self.polar)
        return parts[0] if self.is_complex else parts[0].real


def find_entries(
    names: list[str],
    is_written_complex: list[bool],
    options: ArrayOptions,
    one_per_row: bool,
    sample: Callable[[], np.ndarray],
) -> EntryColumns:
    """The entries in some columns.

    Args:
        names: Their names; none if the table has no header.
        is_written_complex: For each, whether it has a cell with an imaginary part.
        one_per_row: Labels give each row's user and antenna. Then other columns may remain.
        sample: Gives the numbers in the first rows, to word a question.
    """
    width = len(is_written_complex)
    has_complex = any(is_written_complex)
    singles = [(column,) for column in range(width)]

    named_pairs = None
    if not has_complex and options.complex_columns != "none" and not options.second_file:
        named_pairs = _named_pairs(names, options)

    if named_pairs:
        found = named_pairs
    elif options.pairs_columns:
        return _stated_pairs(names, width, has_complex, options)
    elif has_complex and one_per_row:
        complex_ones = [singles[column] for column in np.flatnonzero(is_written_complex)]
        found = EntryColumns(complex_ones, "complex entries")
    elif has_complex:
        _refuse_strangers(names, is_written_complex)
        found = EntryColumns(singles, "complex entries")
    else:
        found = EntryColumns(singles, "real entries", is_complex=False)
        if options.complex_columns is None:
            _refuse_strangers(names, is_written_complex)
        if not _is_meant_to_be_real(options):
            _refuse_lone_polar(names)
            if width % 2 == 0 and not _are_named_alike(names):
                found = replace(found, doubt=ask_about_pairs(sample()))

    unused = [names[column] for column in sorted(set(range(width)) - set(found.used))]
    if unused:
        if not one_per_row or len(found.columns) != 1:
            raise Unreadable(
                "its header names pairs of columns, but these have no partner: "
                f"{listing(map(repr, unused))}; {skipping(unused)}"
            )
        found = replace(found, note=f"{found.note} (not {listing(map(repr, unused), 4)})")
    return _in_numbered_order(found, names)


def names_an_entry(name: str, neighbour: str) -> bool:
    """Whether a column is called like ``re0`` or ``mag_db``, or like the one beside it."""
    if names_a_part(name) or words(name) & POLAR_WORDS:
        return True
    return stem(name) == stem(neighbour) and stem(name) not in _MEANINGLESS


def is_unit(cell: str) -> bool:
    """Whether a cell is a unit of magnitude or phase, or a mere sign for none."""
    # An error value, a digit or a letter of another script would not show among its words.
    has_other_signs = re.search(r"[#?]|[^\W_a-zA-Z]", cell)
    return words(cell) <= UNIT_WORDS and not has_other_signs


def skipping(columns: Sequence[str]) -> str:
    """The advice to leave these columns out."""
    them = "them" if len(columns) > 1 else "it"
    return f"--skip-columns {shlex.join(columns)} leaves {them} out"


def stem(name: str) -> str:
    """The letters of a name: ``ant`` for ``Ant_12``."""
    return re.sub(r"[\d\W_]+", "", name).lower()


def _is_meant_to_be_real(options: ArrayOptions) -> bool:
    """Whether the caller says that each column is a real channel, a gain, a phase or one part."""
    is_gains_or_phases = options.polar is not None and options.polar.lacks_a_unit
    return options.complex_columns == "none" or is_gains_or_phases or bool(options.second_file)


def _named_pairs(names: list[str], options: ArrayOptions) -> EntryColumns | None:
    """Names of gains and phases count even against ``--complex-columns``, which gives no units."""
    if not options.pairs_columns:
        pairs = part_pairs(names)
        if pairs or any(map(names_a_part, names)):
            return EntryColumns(pairs, "named real and imaginary columns")
    pairs = polar_pairs(names)
    units = {named_units(names[gain], names[phase], options.polar) for gain, phase in pairs}
    if not units:
        return None
    if len(units) > 1:
        raise Unreadable("its columns of magnitude and phase mix units; give all in the same")
    polar = units.pop()
    return EntryColumns(pairs, str(polar), polar=polar)


def _stated_pairs(
    names: list[str], width: int, has_complex: bool, options: ArrayOptions
) -> EntryColumns:
    arrangement = str(options.complex_columns)
    firsts, seconds = part_columns(arrangement, width, has_complex)
    polar = options.polar
    if any(words(name) & POLAR_WORDS for name in names):
        polar = named_units(names[firsts[0]], names[seconds[0]], polar)
    note = columns_note(arrangement, polar)
    if polar:
        note += f", {polar}"
    return EntryColumns(list(zip(firsts, seconds, strict=True)), note, polar=polar)


def _refuse_lone_polar(names: list[str]) -> None:
    """A column that is called a magnitude or a phase must not pass for a real entry."""
    name = next((name for name in names if words(name) & POLAR_WORDS), None)
    if name is None:
        return
    marks = set(map(polar_mark, names))
    units = named_units(name, name, None)
    if marks == {"phase"}:
        unit = units.phase or "deg or --polar rad"
        advice = f"--polar {unit} for phases alone"
    elif marks == {"gain"}:
        unit = units.gain or f"{units.likely_gain} or --polar db"
        advice = f"--polar {unit} for gains alone"
    elif len(names) % 2:
        advice = f"--skip-columns for those of {listing(map(repr, names))} that are neither"
    else:
        advice = "--complex-columns interleaved (gain, phase, gain, phase) or halves"
    raise Unreadable(
        f"column {name!r} seems to be a magnitude or phase, but has no partner; give {advice}"
    )


def _refuse_strangers(names: list[str], is_written_complex: list[bool]) -> None:
    """A real column named unlike the rest, such as a distance, must not pass for an antenna."""
    stems = [stem(name) for name in names]
    usual = {each for k, each in enumerate(stems) if is_written_complex[k]}
    if not usual:
        usual = {each for each, count in Counter(stems).items() if count > 1}
    odd = [name for name in names if stem(name) not in usual]
    if usual and odd:
        raise Unreadable(f"column {odd[0]!r} does not seem to be part of the data; {skipping(odd)}")


def _are_named_alike(names: list[str]) -> bool:
    """Whether they are like ``ant0``, ``ant1``: distinct, and with one telling stem."""
    stems = set(map(stem, names))
    return len(stems) == 1 and stems.isdisjoint(_MEANINGLESS) and len(set(names)) == len(names)


def _in_numbered_order(found: EntryColumns, names: list[str]) -> EntryColumns:
    """Columns sorted as text run h1, h10, h2, but w must follow the antennas' own numbers."""
    if not names:
        return found
    names = [names[column] for column in found.first_columns]
    matches = [re.fullmatch(r"\D*(?P<number>\d{1,9})\D*", name) for name in names]
    numbers = [int(match["number"]) for match in matches if match]
    if len(set(map(stem, names))) != 1 or len(numbers) < len(names) or numbers == sorted(numbers):
        return found
    return replace(
        found,
        columns=[found.columns[k] for k in np.argsort(numbers, kind="stable")],
        note=f"{found.note}, sorted by the numbers in their names",
    )
