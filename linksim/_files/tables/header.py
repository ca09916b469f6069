"""Telling a table's title and header from its entries."""

import itertools
import re
from typing import NamedTuple

from ..refusals import Unreadable
from .entries import is_unit, stem
from .numbering import ROW_LABEL, counts_up, is_numbering
from .numbers import has_numbers, is_complex_entry, is_entry, is_word
from .text import TableRow

# This many rows are enough to tell what kind of entries a table has.
SAMPLE_ROWS = 20
# What MATLAB prints above a matrix, such as "1.0e-03 *".
_SCALE_FACTOR = re.compile(r"[\d.]+e[+-]\d+ ?\*")


class SplitTable(NamedTuple):
    """The rows above a table, the one of them that names its columns, and the rows in it."""

    preamble: list[TableRow]
    header: TableRow | None
    body: list[TableRow]


def find_header(rows: list[TableRow], is_numbered: bool | None) -> SplitTable:
    """Split the rows.

    Args:
        is_numbered: Whether the first row of numbers only numbers the columns; None to find out.
    """
    rows = _with_units_joined(_without_empty_columns(rows))
    preamble, body = _split_preamble(rows)
    header = _named_header(preamble, width=max(len(row.cells) for row in body))
    if is_numbered is None:
        is_numbered = _numbers_the_columns(body, header)
    if not is_numbered:
        return SplitTable(preamble, header, body)
    numbering, *body = body
    if not body:
        raise Unreadable("it has no row below its header")
    return SplitTable([*preamble, numbering], header or numbering, body)


def _without_empty_columns(rows: list[TableRow]) -> list[TableRow]:
    """Drop a spreadsheet's margins and spacers, and a delimiter that ends each line."""
    columns = itertools.zip_longest(*(row.cells for row in rows if not row.is_comment))
    used = {position for position, column in enumerate(columns) if any(column)}
    has_gaps = len(used) <= max(used, default=0)
    trimmed = []
    for row in rows:
        if has_gaps and not row.is_comment:
            row = row._replace(cells=[cell for k, cell in enumerate(row.cells) if k in used])
        while not row.cells[-1]:
            row.cells.pop()
        trimmed.append(row)
    return trimmed


def _with_units_joined(rows: list[TableRow]) -> list[TableRow]:
    """Add a row of units, such as ``-, dB, deg``, to the names above it."""
    for position, (names, units) in enumerate(itertools.pairwise(rows[:SAMPLE_ROWS])):
        are_names = not names.is_comment and all(is_word(cell) for cell in names.cells if cell)
        are_units = len(units.cells) <= len(names.cells) and all(map(is_unit, units.cells))
        if are_names and are_units:
            both = itertools.zip_longest(names.cells, units.cells, fillvalue="")
            cells = [f"{name} {unit}" if stem(unit) else name for name, unit in both]
            return [*rows[:position], names._replace(cells=cells), *rows[position + 2 :]]
    return rows


def _split_preamble(rows: list[TableRow]) -> tuple[list[TableRow], list[TableRow]]:
    """The rows above the table, and those in it. A spoilt first row must stay in the table."""
    table = [row for row in rows if not row.is_comment]
    numeric = [row for row in table if has_numbers(row.cells)]
    if not numeric:
        message = "it holds no table of numbers"
        if rows:
            message += f": line {rows[-1].line} starts with {rows[-1].cells[0][:40]!r}"
        raise Unreadable(message)

    # The last rows are surely data, though the very last may be cut short.
    typical = max(numeric[-3:], key=lambda row: len(row.cells)).cells
    first = numeric[0]
    for position, row in enumerate(table):
        below = table[position + 1 : position + SAMPLE_ROWS]
        below = [later for later in below if later.line < numeric[-1].line]
        if _is_data(row, typical, below):
            first = row
            break

    body = table[table.index(first) :]
    margin = 0  # A title may stand to the left of the table.
    while not any(row.cells[margin] for row in body):
        margin += 1
    if margin:
        body = [row._replace(cells=row.cells[margin:]) for row in body]
    return rows[: rows.index(first)], body


def _is_data(row: TableRow, typical: list[str], below: list[TableRow]) -> bool:
    """Whether a row is like the cells of a typical row of the table."""
    cells = row.cells
    if _SCALE_FACTOR.fullmatch(" ".join(cells)):
        raise Unreadable(f"line {row.line} is a scale factor; export with writematrix instead")
    is_short = len(cells) < len(typical)
    extra_words = _count_words(cells) - _count_words(typical)
    if not has_numbers(cells):
        return not is_short and extra_words <= 0
    if not is_word(cells[0]):
        return True

    # "Carrier, 28e9" is a note, and so is a title that happens to split into cells.
    if (is_short or extra_words > 0) and any(_is_header(later, typical) for later in below):
        return False
    if extra_words <= 0:
        return True
    if extra_words > len(cells) / 2 and not any(map(is_complex_entry, cells)):
        return False
    has_all_entries = sum(map(is_entry, cells)) >= sum(map(is_entry, typical)) > 1
    return len(cells) == len(typical) or has_all_entries


def _is_header(row: TableRow, typical: list[str]) -> bool:
    """Whether a row has no numbers, and a word for all columns of the table but perhaps one."""
    words = _count_words(row.cells)
    has_enough_words = words > _count_words(typical) and words >= len(typical) - 1
    return has_enough_words and not has_numbers(row.cells)


def _count_words(cells: list[str]) -> int:
    return sum(map(is_word, cells))


def _named_header(preamble: list[TableRow], width: int) -> TableRow | None:
    """The last row above the table that is wide enough to name its columns."""
    for row in reversed(preamble):
        count = len(row.cells)
        # R leaves the column of row names out of its header.
        fits = count == width if row.is_comment else count >= max(width - 1, 2)
        is_prose = count > width and any(" " in cell for cell in row.cells)
        if fits and not is_prose and not has_numbers(row.cells):
            return row
    return None


def _numbers_the_columns(body: list[TableRow], header: TableRow | None) -> bool:
    """Whether the first row that has numbers is a header, as pandas's 0, 1, 2 is."""
    first = body[0]
    below = body[1:SAMPLE_ROWS]
    label_columns = next((k for k, cell in enumerate(first.cells) if is_entry(cell)), 0)
    cells = first.cells[label_columns:]
    others = [cell for row in below for cell in row.cells[label_columns:]]
    if not (below and cells and all(map(str.isdecimal, cells))):
        return False
    if header and len(set(cells)) == 1:  # An entry beside an empty cell.
        return False

    corner = first.cells[0]
    if label_columns and ROW_LABEL.fullmatch(corner) and corner != below[0].cells[0]:
        return counts_up(cells) or not any(map(str.isdecimal, others))

    # A header of two levels has 0, 1, 0, 1 under re, re, im, im.
    half = cells[: len(cells) // 2]
    if header and header.cells[-1:] == header.cells[-2:-1] and cells == half + half:
        return counts_up(half)
    return is_numbering(cells, others, f"line {first.line}", "--header")
