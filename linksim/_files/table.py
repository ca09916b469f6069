"""The array in a table: which columns are labels, and the entries in the others."""

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from precoders._shared import MAX_TERMS, as_choice, as_flag

from .cells import DELIMITERS, UNCALCULATED, Row, as_number, check_notation, is_complex
from .columns import find_entries, names_an_entry, skipping, stem
from .header import SAMPLE, find_header, has_numbers, is_complex_entry, is_numbering, is_word
from .labels import (
    ANTENNA,
    CONDITION,
    REMARK,
    ROW_LABEL,
    USER,
    arrange_rows,
    key_columns,
    positions_of,
    starts_again,
)
from .parts import COMPLEX_COLUMNS
from .polar import Polar, as_polar
from .variables import Index, Variable, counted, listing, slices

_SUMMARY = re.compile(r"(grand )?total|sum|mean|average", re.IGNORECASE)
_STATE = re.compile(r"^(?:state|code)", re.IGNORECASE)
_CHAIN = re.compile(r"^ch(?:annel|ain)?(?![a-z])", re.IGNORECASE)
# A number in a notation that is not read. To drop those, such as all the negative, would bias.
_MISSPELT = re.compile(r"(?!#).*\d")
_ENDS_COMPLEX = re.compile(r"[ijIJ][) ]*\n")
_DROP = "; --drop-incomplete leaves out what lacks an entry"


class TableOptions(NamedTuple):
    """``lists`` is for a list of values per antenna, such as draws or states, with no users."""

    complex_columns: str | None
    header: bool | None
    index_column: bool | None
    polar: Polar | None
    skipped: tuple[str, ...]
    drop_incomplete: bool
    antennas_across: bool = False
    lists: bool = False

    @classmethod
    def checked(
        cls, columns: Any, header: Any, index: Any, polar: Any, skipped: Any, drop: Any
    ) -> "TableOptions":
        skipped = [skipped] if isinstance(skipped, str | int) else skipped or ()
        return cls(
            None if columns is None else as_choice("complex_columns", columns, COMPLEX_COLUMNS),
            None if header is None else as_choice("header", header, (False, True)),
            None if index is None else as_choice("index_column", index, (False, True)),
            as_polar(polar),
            tuple(map(str, skipped)),
            as_flag("drop_incomplete", drop),
        )


def unless_too_wide(rows: Iterator[Row], options: TableOptions) -> list[Row]:
    """All the rows, unless the first few show that there are too many antennas."""
    top, antennas = list(itertools.islice(rows, SAMPLE)), 0
    if options.antennas_across and any(len(row.cells) > MAX_TERMS for row in top):
        with suppress(ValueError):  # Only the whole table can tell what else is wrong.
            start = table_variable(top, options)
            antennas = (
                start.shape[-1] // (2 if start.doubt else 1) * ("user" not in start.axes[-1:])
            )
    if antennas > MAX_TERMS:
        raise ValueError(
            f"it is too large, with {antennas:,} antennas: the limit is {MAX_TERMS:,}; "
            "if each column is a user, give --axes antenna user"
        )
    return [*top, *rows]


def table_variable(
    rows: list[Row], options: TableOptions, delimiter: str = "", ended: bool = True
) -> Variable:
    """The array in a table. Its shape follows from the labels; numbers are parsed when loaded."""
    above, header, body = find_header(rows, options.header)
    columns = list(itertools.zip_longest(*(row.cells for row in body), fillvalue=""))
    names = _column_names(header, len(columns), options.skipped)
    keys, kept = _sort_columns(names, columns, body, options)
    labels = [repr(name) for k, name in enumerate(names) if name and k not in kept]
    # In a long table, any column may be a label; in a wide one, only those that are not kept.
    entries_only = [] if keys.keys() >= {"user", "antenna"} else kept
    others = [columns[k] for k in sorted({*range(len(columns))} - {*entries_only, *keys.values()})]
    grid = arrange_rows({axis: columns[column] for axis, column in keys.items()}, others)
    axes, order = grid or ({}, np.arange(len(body)))
    one_per_row = axes.keys() >= {"user", "antenna"}
    renumbered = [
        _renumbered(columns[k]) for k in keys.values() if _STATE.match(names[k] if names else "")
    ]
    names = [names[column] for column in kept] if names else []
    texts = ["\n".join(columns[column]) + "\n" for column in kept]
    written_complex = [bool(_ENDS_COMPLEX.search(text)) for text in texts]
    if empty := [k for k, text in enumerate(texts) if not (text.strip() or one_per_row)]:
        blank = [(names and names[k]) or str(kept[k] + 1) for k in empty]
        raise ValueError(f"column {blank[0]!r} is empty; {skipping(blank)}")

    def sample() -> np.ndarray:
        return _parse(body[: 10 * SAMPLE], kept, lenient=True)[0].real

    stated = options.complex_columns, options.polar
    entries = find_entries(names, written_complex, *stated, one_per_row, sample)
    used = sorted({column for each in entries.columns for column in each})
    if not options.drop_incomplete:
        _check_lengths(body, kept[used[-1]])
    width = len(entries.columns)
    by_user = bool(names) and all(re.match(USER, stem(names[k[0]])) for k in entries.columns)
    if one_per_row and width > 1 and not entries.doubt:
        raise ValueError(f"it lists entries by user and antenna, but has {width} in each row")
    if not grid and "antenna" in keys and (by_user or options.lists):
        axes, order = {"antenna": len(body)}, np.argsort(positions_of(columns[keys["antenna"]]))
    elif not grid and options.lists and names and re.match(ANTENNA, stem(names[0])):
        axes = {"user": len(body)}
    if axes and not one_per_row and (width > 1 or "antenna" not in axes):
        axes["user" if "antenna" in axes else "antenna"] = width
    shape = tuple(axes.values()) or (len(body), width)

    def load(index: Index) -> np.ndarray:
        values = np.zeros((len(body), len(kept)), complex)
        values[:, used], cells = _parse(body, [kept[k] for k in used], options.drop_incomplete)
        check_notation(cells, delimiter, ended)
        return entries.of(values)[order].reshape(shape)[slices(index)]

    notes = [
        delimiter and f"separated by {DELIMITERS[delimiter]}",
        any("," in text for text in texts) and "decimal commas",
        above and f"{counted(len(above), 'line')} of title or header",
        len(columns) > len(kept)
        and f"{counted(len(columns) - len(kept), 'column')} of labels"
        + f" ({listing(labels, 4)})" * bool(labels),
        entries.note,
        *renumbered * options.lists,
    ]
    return Variable(
        shape=shape,
        is_complex=entries.is_complex,
        load=load,
        is_polar=bool(entries.polar),
        doubt=entries.doubt,
        notes=tuple(str(note) for note in notes if note),
        axes=tuple(axes),
    )


def _column_names(header: Row | None, width: int, skipped: Sequence[str]) -> list[str]:
    if header is None:
        return []
    names = header.cells
    if REMARK.fullmatch(names[-1]) and len(names) > width:  # No row has one.
        names = names[:-1]
    elif REMARK.fullmatch(names[-1]) and key_columns(names[:1]):  # One may hold the delimiter.
        names = names + names[-1:] * (width - len(names))
    while len(names) > width and not names[0]:
        names = names[1:]
    if extra := [name for name in names[width:] if name not in skipped]:
        raise ValueError(
            f"line {header.line} names {len(names)} columns, but there are {width}; if the last "
            f"are empty, {skipping(extra)}"
        )
    return [""] * (width - len(names)) + names


def _sort_columns(
    names: list[str], columns: list[tuple[str, ...]], body: list[Row], options: TableOptions
) -> tuple[dict[str, int], list[int]]:
    """The column of each axis, and the columns that do not name, number or remark on the rows."""
    indexed, numbers = options.index_column, [str(k + 1) for k in range(len(columns))]
    if unknown := [each for each in options.skipped if each not in (*names, *numbers)]:
        raise ValueError(f"it has no column {unknown[0]!r}, only {listing(names or numbers)}")
    skipped = {k for k, n in enumerate(numbers) if {n, *names[k : k + 1]} & {*options.skipped}}
    headings = ["" if k in skipped else name for k, name in enumerate(names[: len(columns)])]
    if options.lists:
        headings = [_CHAIN.sub("antenna", _STATE.sub("sample", each)) for each in headings]
    keys = key_columns(headings)
    if indexed is False and not keys.keys() >= {"user", "antenna"}:
        keys = {axis: k for axis, k in keys.items() if k or not has_numbers(columns[k])}
    kept: list[int] = []
    repeating = None
    for index, column in enumerate(columns):
        name = names[index] if names else None
        leading = not kept and index < len(columns) - 1
        if index in skipped:
            continue
        if (
            index in keys.values()
            or REMARK.fullmatch(name or "")
            or CONDITION.fullmatch(name or "")
        ):
            is_label, indexed = True, indexed if index else None
        elif not has_numbers(column) and any(map(is_word, column)):
            is_label = leading or bool(name)
        elif leading and indexed is not None:
            is_label, indexed = indexed, False
        elif name is not None and ROW_LABEL.fullmatch(name):
            is_label = bool(name) or (leading and not any(map(is_complex_entry, column)))
        elif keys.keys() >= {"user", "antenna"}:
            is_label = False
        elif leading and not (name and names_an_entry(name, names[index + 1])):
            others = [cell for row in body[:SAMPLE] for cell in row.cells[index + 1 :]]
            is_label = is_numbering(column, others, f"column {index + 1}", "--index-column")
            if not is_label:
                odd = (len(columns) - index) % 2 == 1 or any(map(is_complex_entry, others))
                _refuse_sweep(column, index, odd)
        else:
            is_label = False
        if not is_label:
            kept.append(index)
        elif leading and not (
            REMARK.fullmatch(name or "") or (index and CONDITION.fullmatch(name or ""))
        ):
            _check_labels(body, column)
            if ROW_LABEL.fullmatch(name or "") and starts_again(column):
                repeating = index
    if not kept:
        raise ValueError("it holds labels, but no column of entries")
    if repeating is not None and not keys.keys() & {"user", "antenna"}:
        keys["user"] = repeating
    return keys, kept


def _check_labels(body: list[Row], labels: Sequence[str]) -> None:
    for row, label in zip(body, labels, strict=True):
        if _SUMMARY.fullmatch(label):
            raise ValueError(
                f"line {row.line} is a {label!r} row, not part of a channel; delete it"
            )
    if not labels[0]:
        raise ValueError(f"line {body[0].line} has no label; if it is a header, give --header True")


def _refuse_sweep(column: Sequence[str], index: int, odd: bool) -> None:
    """A real column in even steps may be a time or an angle, as may an odd one that never turns."""
    values = [None if is_complex(cell) else as_number(cell) for cell in column]
    if len(values) > 3 and None not in values:
        steps = np.diff(np.array(values).real)
        if abs(np.sign(steps).sum()) == len(steps) and (
            (odd and len(steps) > 6) or np.allclose(steps, steps[0], atol=0)
        ):
            raise ValueError(
                f"column {index + 1} ({', '.join(column[:4])}, ...) may be a time or an angle; "
                "give --index-column True to leave it out, or --index-column False"
            )


def _renumbered(labels: Sequence[str]) -> str:
    """A design gives each state's position, which need not be what the table calls it."""
    called = [
        label for _, label in sorted({*zip(positions_of(labels), labels, strict=True)}) if label
    ]
    if called == [str(k) for k in range(len(called))]:
        return ""
    return f"states 0, 1, ... are those that it calls {listing(called, 8)}"


def _check_lengths(body: list[Row], last_column: int) -> None:
    if short := next((row for row in body if len(row.cells) <= last_column), None):
        widest = max(body, key=lambda row: len(row.cells))
        raise ValueError(
            f"line {short.line} has {counted(len(short.cells), 'cell')}, but line {widest.line} "
            f"has {len(widest.cells)}{'; the file may be truncated' * (short is body[-1])}{_DROP}"
        )


def _parse(body: list[Row], columns: list[int], lenient: bool) -> tuple[np.ndarray, list[str]]:
    """The values in those columns, and their cells row by row. ``lenient`` puts NaN for faults."""
    cells = [row.cells[k] if k < len(row.cells) else "" for row in body for k in columns]
    numbers = list(map(as_number, cells))
    for position in (k for k, number in enumerate(numbers) if number is None):
        cell, (row, column) = cells[position], divmod(position, len(columns))
        fault = f"{cell[:40]!r} is not a number" if cell else "the entry is missing"
        if cell == UNCALCULATED:
            fault = "its formula was never calculated; recalculate it in a spreadsheet, and save"
        elif _MISSPELT.match(cell):
            fault += "; write numbers like -1.5e-3 or 1+2i"
        elif lenient:
            continue
        elif len(body) > 1 and not has_numbers(cells[column :: len(columns)]):
            fault += f"; {skipping([str(columns[column] + 1)])}"
        else:
            fault += _DROP
        raise ValueError(f"line {body[row].line}, column {columns[column] + 1}: {fault}")
    values = np.array([np.nan if each is None else each for each in numbers], complex)
    return values.reshape(len(body), len(columns)), cells
