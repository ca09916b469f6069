"""Telling a table's title, header and numbering from its entries."""

import itertools
import re
from collections.abc import Sequence

from .cells import Row, as_number, is_complex
from .columns import is_unit, stem
from .labels import ROW_LABEL, starts_again

# What a spoilt or missing entry looks like, unlike a name.
_SPOILT = re.compile(r"[(\[+\-.]*\d.*|#.*|n/?a|<na>|null|none|-*|\?+", re.IGNORECASE)
_SCALE_FACTOR = re.compile(r"[\d.]+e[+-]\d+ ?\*")
# Enough rows to tell what kind of entries a table has.
SAMPLE = 20


def find_header(rows: list[Row], numbered: bool | None) -> tuple[list[Row], Row | None, list[Row]]:
    """The rows above the table, the one of them that names its columns, and the rows in it."""
    above, body = _split_preamble(_join_units(_without_empty_columns(rows)))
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


def is_complex_entry(cell: str) -> bool:
    return _is_number(cell) and is_complex(cell)


def has_numbers(cells: Sequence[str]) -> bool:
    return any(map(_is_number, cells))


def is_word(cell: str) -> bool:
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
    for position, (names, units) in enumerate(itertools.pairwise(rows[:SAMPLE])):
        is_header = all(map(is_word, filter(None, names.cells))) and not names.is_comment
        if is_header and len(names.cells) >= len(units.cells) and all(map(is_unit, units.cells)):
            both = itertools.zip_longest(names.cells, units.cells, fillvalue="")
            cells = [f"{name} {unit}" if stem(unit) else name for name, unit in both]
            return [*rows[:position], names._replace(cells=cells), *rows[position + 2 :]]
    return rows


def _split_preamble(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows above the table, and those in it. A spoilt first row must stay in the table."""
    table = [row for row in rows if not row.is_comment]
    numeric = [row for row in table if has_numbers(row.cells)]
    if not numeric:
        example = f": line {rows[-1].line} starts with {rows[-1].cells[0][:40]!r}" if rows else ""
        raise ValueError(f"it holds no table of numbers{example}")
    typical = max(numeric[-3:], key=lambda row: len(row.cells)).cells
    labels = sum(map(is_word, typical))

    def is_data(position: int, row: Row) -> bool:
        cells, short = row.cells, len(row.cells) < len(typical)
        words = sum(map(is_word, cells))
        if _SCALE_FACTOR.fullmatch(" ".join(cells)):
            raise ValueError(f"line {row.line} is a scale factor; export with writematrix instead")
        if not has_numbers(cells):
            return not short and words <= labels
        # "Carrier, 28e9" is a note, and so is a title that happens to split into cells.
        headers_below = (
            not has_numbers(later.cells)
            and sum(map(is_word, later.cells)) > max(labels, len(typical) - 2)
            for later in table[position + 1 : position + SAMPLE]
            if later.line < numeric[-1].line
        )
        if is_word(cells[0]) and (short or words > labels) and any(headers_below):
            return False
        mostly_words = words - labels > len(cells) / 2 and not any(map(is_complex_entry, cells))
        remarked = sum(map(_is_number, cells)) >= sum(map(_is_number, typical)) > 1
        in_shape = (len(cells) == len(typical) or remarked) and not mostly_words
        return in_shape or words <= labels or not is_word(cells[0])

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
        if fits and not is_prose and not has_numbers(row.cells):
            return row
    return None


def _numbers_the_columns(body: list[Row], header: Row | None) -> bool:
    """Whether the first row that has numbers is a header, as pandas's 0, 1, 2 is."""
    first, below = body[0], body[1:SAMPLE]
    labels = next((i for i, cell in enumerate(first.cells) if _is_number(cell)), 0)
    cells = first.cells[labels:]
    others = [cell for row in below for cell in row.cells[labels:]]
    if not (below and cells and all(map(str.isdecimal, cells))):
        return False
    if header and len({*cells}) == 1:  # An entry beside an empty cell.
        return False
    if labels and ROW_LABEL.fullmatch(first.cells[0]) and first.cells[0] != below[0].cells[0]:
        return _counts_up(cells) or not any(map(str.isdecimal, others))
    half = cells[: len(cells) // 2]
    if header and header.cells[-1:] == header.cells[-2:-1] and cells == 2 * half:
        return _counts_up(half)  # The second level under re, re, im, im.
    return is_numbering(cells, others, f"line {first.line}", "--header")


def _whole_numbers(cells: Sequence[str]) -> list[int]:
    """The cells as whole numbers; empty unless all are."""
    values = [as_number(cell) for cell in cells if not is_complex(cell)]
    whole = [int(value.real) for value in values if value is not None and value.real.is_integer()]
    return whole if len(whole) == len(cells) else []


def _counts_up(cells: Sequence[str]) -> bool:
    count = len(cells)
    return _whole_numbers(cells) in (list(range(count)), list(range(1, count + 1)))


def is_numbering(cells: Sequence[str], others: list[str], what: str, flag: str) -> bool:
    """Whether a row or column of numbers only numbers the others. If in doubt, ask."""
    whole = _whole_numbers(cells)
    if len(whole) < 2 or min(whole) < 0:
        return False
    plain = all(map(str.isdecimal, cells))
    among_complex = sum(map(is_complex_entry, others)) > len(others) / 2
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
