"""Telling the numbers of a table from the title, header and labels around them."""

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from precoders._inputs import MAX_TERMS, as_choice, as_flag

from .cells import DELIMITERS, UNCALCULATED, Row, as_number, check_notation, is_complex
from .columns import find_entries, is_unit, names_an_entry, skipping, stem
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

# What a spoilt or missing entry looks like, unlike a name.
_SPOILT = re.compile(r"[(\[+\-.]*\d.*|#.*|n/?a|<na>|null|none|-*|\?+", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?total|sum|mean|average", re.IGNORECASE)
_STATE = re.compile(r"^(?:state|code)", re.IGNORECASE)
_SCALE_FACTOR = re.compile(r"[\d.]+e[+-]\d+ ?\*")
_ENDS_COMPLEX = re.compile(r"[ijIJ][) ]*\n")
_DROP = "; --drop-incomplete leaves out what lacks an entry"
# Enough rows to tell what kind of entries a table has.
_SAMPLE = 20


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
    top, antennas = list(itertools.islice(rows, _SAMPLE)), 0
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
    above, header, body = _find_header(_without_empty_columns(rows), options.header)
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
    names = [names[column] for column in kept] if names else []
    texts = ["\n".join(columns[column]) + "\n" for column in kept]
    written_complex = [bool(_ENDS_COMPLEX.search(text)) for text in texts]
    if empty := [k for k, text in enumerate(texts) if not (text.strip() or one_per_row)]:
        blank = [(names and names[k]) or str(kept[k] + 1) for k in empty]
        raise ValueError(f"column {blank[0]!r} is empty; {skipping(blank)}")

    def sample() -> np.ndarray:
        return _parse(body[: 10 * _SAMPLE], kept, lenient=True)[0].real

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


def _find_header(rows: list[Row], numbered: bool | None) -> tuple[list[Row], Row | None, list[Row]]:
    """The rows above the table, the one of them that names its columns, and the rows in it."""
    above, body = _split_preamble(_join_units(rows))
    header = _named_header(above, max(len(row.cells) for row in body))
    if numbered is None:
        numbered = _numbers_the_columns(body, header)
    if not numbered:
        return above, header, body
    if len(body) == 1:
        raise ValueError("it has no row below its header")
    return [*above, body[0]], header or body[0], body[1:]


def _is_number(cell: str) -> bool:
    return as_number(cell) is not None and cell not in "ijIJ"  # Alone, those are names.


def _is_complex_entry(cell: str) -> bool:
    return _is_number(cell) and is_complex(cell)


def _has_numbers(cells: Sequence[str]) -> bool:
    return any(map(_is_number, cells))


def _is_word(cell: str) -> bool:
    return not (_is_number(cell) or _SPOILT.fullmatch(cell))


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    """Drop a spreadsheet's margins and spacers, and a delimiter that ends each line."""
    table = (row.cells for row in rows if not row.is_comment)
    used = {i for i, column in enumerate(itertools.zip_longest(*table)) if any(column)}
    all_used = len(used) > max(used, default=0)
    trimmed = []
    for row in rows:
        cells = row.cells
        if not (all_used or row.is_comment):
            cells = [cell for i, cell in enumerate(cells) if i in used]
        while not cells[-1]:
            cells.pop()
        trimmed.append(row if cells is row.cells else row._replace(cells=cells))
    return trimmed


def _join_units(rows: list[Row]) -> list[Row]:
    """Add a row of units, such as ``-, dB, deg``, to the names above it."""
    for position, (names, units) in enumerate(itertools.pairwise(rows[:_SAMPLE])):
        is_header = all(map(_is_word, filter(None, names.cells))) and not names.is_comment
        if is_header and len(names.cells) >= len(units.cells) and all(map(is_unit, units.cells)):
            both = itertools.zip_longest(names.cells, units.cells, fillvalue="")
            cells = [f"{name} {unit}" if stem(unit) else name for name, unit in both]
            return [*rows[:position], names._replace(cells=cells), *rows[position + 2 :]]
    return rows


def _split_preamble(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows above the table, and those in it. A spoilt first row must stay in the table."""
    table = [row for row in rows if not row.is_comment]
    numeric = [row for row in table if _has_numbers(row.cells)]
    if not numeric:
        example = f": line {rows[-1].line} starts with {rows[-1].cells[0][:40]!r}" if rows else ""
        raise ValueError(f"it holds no table of numbers{example}")
    typical = max(numeric[-3:], key=lambda row: len(row.cells)).cells
    labels = sum(map(_is_word, typical))

    def is_data(position: int, row: Row) -> bool:
        cells, short = row.cells, len(row.cells) < len(typical)
        words = sum(map(_is_word, cells))
        if _SCALE_FACTOR.fullmatch(" ".join(cells)):
            raise ValueError(f"line {row.line} is a scale factor; export with writematrix instead")
        if not _has_numbers(cells):
            return not short and words <= labels
        # "Carrier, 28e9" is a note, and so is a title that happens to split into cells.
        headers_below = (
            not _has_numbers(later.cells)
            and sum(map(_is_word, later.cells)) > max(labels, len(typical) - 2)
            for later in table[position + 1 : position + _SAMPLE]
            if later.line < numeric[-1].line
        )
        if _is_word(cells[0]) and (short or words > labels) and any(headers_below):
            return False
        mostly_words = words - labels > len(cells) / 2 and not any(map(_is_complex_entry, cells))
        remarked = sum(map(_is_number, cells)) >= sum(map(_is_number, typical)) > 1
        in_shape = (len(cells) == len(typical) or remarked) and not mostly_words
        return in_shape or words <= labels or not _is_word(cells[0])

    first = next((row for i, row in enumerate(table) if is_data(i, row)), numeric[0])
    body = table[table.index(first) :]
    margin = next(i for i in itertools.count() if any(row.cells[i] for row in body))
    body = [row._replace(cells=row.cells[margin:]) for row in body] if margin else body
    return rows[: rows.index(first)], body


def _named_header(above: list[Row], width: int) -> Row | None:
    """The last row above the table that is wide enough to name its columns."""
    for row in reversed(above):
        count = len(row.cells)
        # R leaves the column of row names out of its header.
        fits = count == width if row.is_comment else count >= max(width - 1, 2)
        is_prose = count > width and any(" " in cell for cell in row.cells)
        if fits and not is_prose and not _has_numbers(row.cells):
            return row
    return None


def _numbers_the_columns(body: list[Row], header: Row | None) -> bool:
    """Whether the first row that has numbers is a header, as pandas's 0, 1, 2 is."""
    first, below = body[0], body[1:_SAMPLE]
    labels = next((i for i, cell in enumerate(first.cells) if _is_number(cell)), 0)
    cells = first.cells[labels:]
    others = [cell for row in below for cell in row.cells[labels:]]
    if not (below and cells and all(map(str.isdecimal, cells))):
        return False
    if labels and ROW_LABEL.fullmatch(first.cells[0]) and first.cells[0] != below[0].cells[0]:
        return _counts_up(cells) or not any(map(str.isdecimal, others))
    half = cells[: len(cells) // 2]
    if header and header.cells[-1:] == header.cells[-2:-1] and cells == 2 * half:
        return _counts_up(half)  # The second level under re, re, im, im.
    return _is_numbering(cells, others, f"line {first.line}", "--header")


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
    keys = key_columns([_STATE.sub("sample", each) if options.lists else each for each in headings])
    if indexed is False and not keys.keys() >= {"user", "antenna"}:
        keys = {axis: k for axis, k in keys.items() if k or not _has_numbers(columns[k])}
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
        elif not _has_numbers(column) and any(map(_is_word, column)):
            is_label = leading or bool(name)
        elif leading and indexed is not None:
            is_label, indexed = indexed, False
        elif name is not None and ROW_LABEL.fullmatch(name):
            is_label = bool(name) or (leading and not any(map(_is_complex_entry, column)))
        elif keys.keys() >= {"user", "antenna"}:
            is_label = False
        elif leading and not (name and names_an_entry(name, names[index + 1])):
            others = [cell for row in body[:_SAMPLE] for cell in row.cells[index + 1 :]]
            is_label = _is_numbering(column, others, f"column {index + 1}", "--index-column")
            if not is_label and (len(columns) - index) % 2 + any(map(_is_complex_entry, others)):
                _refuse_sweep(column, index)
        else:
            is_label = False
        if not is_label:
            kept.append(index)
        elif leading and not REMARK.fullmatch(name or ""):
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


def _whole_numbers(cells: Sequence[str]) -> list[int]:
    """The cells as whole numbers; empty unless all are."""
    values = [as_number(cell) for cell in cells if not is_complex(cell)]
    whole = [int(value.real) for value in values if value is not None and value.real.is_integer()]
    return whole if len(whole) == len(cells) else []


def _counts_up(cells: Sequence[str]) -> bool:
    count = len(cells)
    return _whole_numbers(cells) in (list(range(count)), list(range(1, count + 1)))


def _is_numbering(cells: Sequence[str], others: list[str], what: str, flag: str) -> bool:
    """Whether a row or column of numbers only numbers the others. If in doubt, ask."""
    whole = _whole_numbers(cells)
    if len(whole) < 2 or min(whole) < 0:
        return False
    plain = all(map(str.isdecimal, cells))
    among_complex = sum(map(_is_complex_entry, others)) > len(others) / 2
    among_fractions = not any(cell.lstrip("+-").isdecimal() for cell in others)
    if len(set(whole)) < len(whole):
        # Beside a second such column, as when samples and users are both numbered, too.
        others_differ = sum(not cell.isdecimal() for cell in others) > len(others) / 2
        return plain and flag == "--index-column" and others_differ and starts_again(cells)
    if _counts_up(cells):
        # Short runs such as 1, 2 turn up by chance, the more so among real numbers.
        shortest = whole[0] + (2 if among_complex else 3)
        if plain and (among_complex or among_fractions) and len(whole) >= shortest:
            return True
        in_doubt = (plain or len(whole) > 2) and not (whole[0] and _whole_numbers(others))
    else:
        in_doubt = plain and (among_complex or (among_fractions and len(whole) > 2))
    if in_doubt:
        raise ValueError(
            f"{what} ({', '.join(cells[:4])}{', ...' * (len(cells) > 4)}) may be numbering or "
            f"part of the channel; give {flag} True or {flag} False"
        )
    return False


def _refuse_sweep(column: Sequence[str], index: int) -> None:
    """A real column that only rises or only falls is a time or an angle, more likely than not."""
    values = [None if is_complex(cell) else as_number(cell) for cell in column]
    if len(values) > 3 and None not in values:
        steps = np.diff(np.array(values).real)
        if abs(np.sign(steps).sum()) == len(steps) and (
            len(steps) > 6 or np.allclose(steps, steps[0], atol=0)
        ):
            raise ValueError(
                f"column {index + 1} ({', '.join(column[:4])}, ...) may be a time or an angle; "
                "give --index-column True to leave it out, or --index-column False"
            )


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
    if UNCALCULATED in cells or (None in numbers and not lenient):
        position = cells.index(UNCALCULATED) if UNCALCULATED in cells else numbers.index(None)
        cell, (row, column) = cells[position], divmod(position, len(columns))
        fault = (f"{cell[:40]!r} is not a number" if cell else "the entry is missing") + _DROP
        if cell == UNCALCULATED:
            fault = "its formula was never calculated; recalculate it in a spreadsheet, and save"
        raise ValueError(f"line {body[row].line}, column {columns[column] + 1}: {fault}")
    values = np.array([np.nan if each is None else each for each in numbers], complex)
    return values.reshape(len(body), len(columns)), cells
