"""The array in a table. Its shape follows from the labels; its numbers are parsed when loaded."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from precoders._shared import MAX_TERMS

from ..headings import ANTENNA, USER
from ..options import ArrayOptions
from ..refusals import Unreadable
from ..variables import Index, Variable, slices
from ..wording import counted, listing
from .entries import EntryColumns, find_entries, skipping, stem
from .header import SAMPLE_ROWS, find_header
from .labels import STATE, column_names, sort_columns
from .long_form import RowGrid, arrange_rows, positions_of
from .numbers import UNCALCULATED, as_number, check_notation, has_numbers
from .text import DELIMITER_NAMES, TableRow, read_text

# A number in a notation that is not read. To drop those, such as all the negative, would bias.
_MISSPELT = re.compile(r"(?!#).*\d")
# The end of a complex number, in a column whose cells are joined by line breaks.
_ENDS_COMPLEX = re.compile(r"[ijIJ][) ]*\n")
# This many rows show whether pairs of columns look like gains and phases.
ROWS_FOR_A_QUESTION = 200
DROP_ADVICE = "; --drop-incomplete leaves out what lacks an entry"


def text_variable(path: Path, options: ArrayOptions) -> Variable:
    """The array in a file of delimited text."""
    text = read_text(path)
    top = list(itertools.islice(text.rows, SAMPLE_ROWS))
    if options.antennas_across:
        _refuse_too_many_antennas(top, options)
    return table_variable([*top, *text.rows], options, text.delimiter, text.last_line_ended)


def table_variable(
    rows: list[TableRow], options: ArrayOptions, delimiter: str = "", last_line_ended: bool = True
) -> Variable:
    """The array in the rows of a text file, or with no delimiter in those of a sheet."""
    preamble, header, body = find_header(rows, options.header)
    columns = list(itertools.zip_longest(*(row.cells for row in body), fillvalue=""))
    names = column_names(header, len(columns), options.skipped)
    keys, kept = sort_columns(names, columns, body, options)
    labels = {axis: columns[column] for axis, column in keys.items()}

    # In long form, any column may number the rows; otherwise only one that holds no entries.
    explained = set(keys.values())
    if not {"user", "antenna"} <= keys.keys():
        explained.update(kept)
    grid = arrange_rows(labels, [each for k, each in enumerate(columns) if k not in explained])
    one_per_row = grid is not None and {"user", "antenna"} <= grid.axes.keys()

    # From here on, the entries count their columns among those that are kept.
    kept_names = [names[column] for column in kept] if names else []
    kept_texts = ["\n".join(columns[column]) + "\n" for column in kept]
    if not one_per_row:
        _refuse_empty_columns(kept, kept_texts, names)
    found = find_entries(
        kept_names,
        [bool(_ENDS_COMPLEX.search(text)) for text in kept_texts],
        options,
        one_per_row,
        sample=lambda: _parse(body[:ROWS_FOR_A_QUESTION], kept, allow_missing=True).real,
    )
    used = [kept[column] for column in found.used]
    width = len(found.columns)
    if not options.drop_incomplete:
        _refuse_short_rows(body, last_column=used[-1])
    if one_per_row and width > 1 and not found.doubt:
        raise Unreadable(f"it lists entries by user and antenna, but has {width} in each row")

    axes, order = grid or _plain_rows(len(body), labels, kept_names, found, options)
    if axes and not one_per_row and (width > 1 or "antenna" not in axes):
        across = "user" if "antenna" in axes else "antenna"
        axes[across] = width
    shape = tuple(axes.values()) or (len(body), width)

    def load(index: Index) -> np.ndarray:
        values = np.zeros((len(body), len(kept)), complex)
        values[:, found.used] = _parse(body, used, allow_missing=options.drop_incomplete)
        check_notation(_cells(body, used), delimiter, last_line_ended)
        return found.entries(values)[order].reshape(shape)[slices(index)]

    notes = []
    if delimiter:
        notes.append(f"separated by {DELIMITER_NAMES[delimiter]}")
    if any("," in text for text in kept_texts):
        notes.append("decimal commas")
    if preamble:
        notes.append(f"{counted(len(preamble), 'line')} of title or header")
    notes += _note_on_labels(names, len(columns), kept)
    notes.append(found.note)
    if options.lists and names:
        for column in keys.values():
            if STATE.match(names[column]):
                notes += _note_on_states(columns[column])
    return Variable(
        shape=shape,
        is_complex=found.is_complex,
        load=load,
        is_polar=found.polar is not None,
        doubt=found.doubt,
        notes=tuple(filter(None, notes)),
        axes=tuple(axes),
        row_labels=() if grid else labels.get("user", ()),
    )


def _plain_rows(
    count: int,
    labels: dict[str, tuple[str, ...]],
    names: list[str],
    found: EntryColumns,
    options: ArrayOptions,
) -> RowGrid:
    """The axis down a table whose labels make no grid, if its header says which that is."""
    entry_names = [names[column] for column in found.first_columns] if names else []
    users_across = bool(names) and all(re.match(USER, stem(name)) for name in entry_names)
    if "antenna" in labels and (users_across or options.lists):
        return RowGrid({"antenna": count}, np.argsort(positions_of(labels["antenna"])))
    if options.lists and names and re.match(ANTENNA, stem(names[0])):
        return RowGrid({"user": count}, np.arange(count))
    return RowGrid({}, np.arange(count))


def _note_on_labels(names: list[str], width: int, kept: list[int]) -> list[str]:
    if len(kept) == width:
        return []
    note = f"{counted(width - len(kept), 'column')} of labels"
    left_out = sorted(set(range(len(names))) - set(kept))
    named = [repr(names[column]) for column in left_out if names[column]]
    if named:
        note += f" ({listing(named, 4)})"
    return [note]


def _note_on_states(labels: Sequence[str]) -> list[str]:
    """A design gives each state's position, which need not be what the table calls it."""
    in_order = sorted(set(zip(positions_of(labels), labels, strict=True)))
    called = [label for _, label in in_order if label]
    if called == [str(position) for position in range(len(called))]:
        return []
    return [f"states 0, 1, ... are those that it calls {listing(called, 8)}"]


def _refuse_too_many_antennas(top: list[TableRow], options: ArrayOptions) -> None:
    """Refuse a table by its first rows, before the time goes into splitting all the others."""
    if all(len(row.cells) <= MAX_TERMS for row in top):
        return
    try:
        start = table_variable(top, options)
    except Unreadable:  # Only the whole table can tell what else is wrong.
        return
    if start.axes[-1:] == ("user",):
        return
    antennas = start.shape[-1]
    if start.doubt:  # Its columns may be pairs.
        antennas //= 2
    if antennas > MAX_TERMS:
        raise Unreadable(
            f"it is too large, with {antennas:,} antennas: the limit is {MAX_TERMS:,}; "
            "if each column is a user, give --axes antenna user"
        )


def _refuse_empty_columns(kept: list[int], texts: list[str], names: list[str]) -> None:
    empty = []
    for column, text in zip(kept, texts, strict=True):
        if not text.strip():
            name = names[column] if names else ""
            empty.append(name or str(column + 1))
    if empty:
        raise Unreadable(f"column {empty[0]!r} is empty; {skipping(empty)}")


def _refuse_short_rows(body: list[TableRow], last_column: int) -> None:
    short = next((row for row in body if len(row.cells) <= last_column), None)
    if short is None:
        return
    widest = max(body, key=lambda row: len(row.cells))
    message = (
        f"line {short.line} has {counted(len(short.cells), 'cell')}, but line {widest.line} "
        f"has {len(widest.cells)}"
    )
    if short is body[-1]:
        message += "; the file may be truncated"
    raise Unreadable(message + DROP_ADVICE)


def _cells(body: list[TableRow], columns: list[int]) -> list[str]:
    """The cells of those columns, row by row. A short row ends in empty ones."""
    return [row.cells[k] if k < len(row.cells) else "" for row in body for k in columns]


def _parse(body: list[TableRow], columns: list[int], allow_missing: bool) -> np.ndarray:
    """The numbers in those columns, as complex ``[rows, columns]``, with NaN for a missing one."""
    cells = _cells(body, columns)
    numbers = list(map(as_number, cells))
    for position, number in enumerate(numbers):
        if number is not None:
            continue
        cell = cells[position]
        is_missing = cell != UNCALCULATED and not _MISSPELT.match(cell)
        if is_missing and allow_missing:
            numbers[position] = np.nan
            continue
        row, k = divmod(position, len(columns))
        fault = _fault(cell, whole_column=cells[k :: len(columns)], number=columns[k] + 1)
        raise Unreadable(f"line {body[row].line}, column {columns[k] + 1}: {fault}")
    return np.array(numbers, complex).reshape(len(body), len(columns))


def _fault(cell: str, whole_column: list[str], number: int) -> str:
    """What is wrong with a cell that holds no number, and the remedy."""
    if cell == UNCALCULATED:
        return "its formula was never calculated; recalculate it in a spreadsheet, and save"
    fault = f"{cell[:40]!r} is not a number" if cell else "the entry is missing"
    if _MISSPELT.match(cell):
        return f"{fault}; write numbers like -1.5e-3 or 1+2i"
    if len(whole_column) > 1 and not has_numbers(whole_column):
        return f"{fault}; {skipping([str(number)])}"
    return fault + DROP_ADVICE
