"""Which columns of a table hold entries, and which only name, number or remark on the rows."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..headings import key_columns
from ..options import ArrayOptions
from ..refusals import Unreadable
from ..wording import listing
from .entries import names_an_entry, skipping
from .header import SAMPLE_ROWS
from .numbering import ROW_LABEL, is_numbering, numbers_repeating_rows, starts_again
from .numbers import as_number, has_numbers, is_complex, is_complex_entry, is_word
from .text import TableRow

STATE = re.compile(r"^(?:state|code)", re.IGNORECASE)
_CHAIN = re.compile(r"^ch(?:annel|ain)?(?![a-z])", re.IGNORECASE)
_REMARK = re.compile(r"(?:remark|comment|note|description)s?", re.IGNORECASE)
# What a measurement notes beside its values, with any unit.
_CONDITION = re.compile(
    r"(?:t|time|timestamp|date|datetime|temp|temperature|azimuth|elevation|state|code|voltage)"
    r"[\W_]*(?:m?s|sec|min|utc|(?:deg)?[ck]|deg|degrees|rad|m?v)?\W*",
    re.IGNORECASE,
)
_SUMMARY = re.compile(r"(grand )?total|sum|mean|average", re.IGNORECASE)
# A column that rises or falls over this many rows is suspect if its steps are even; over more
# rows it is suspect with any steps.
_ROWS_OF_AN_EVEN_SWEEP = 4
_ROWS_OF_ANY_SWEEP = 8


class ColumnRoles(NamedTuple):
    """The column that labels each axis, and the columns that may hold entries."""

    keys: dict[str, int]
    kept: list[int]


def column_names(header: TableRow | None, width: int, skipped: Sequence[str]) -> list[str]:
    """A name for each column, which may be empty; none at all without a header."""
    if header is None:
        return []
    names = header.cells
    if _REMARK.fullmatch(names[-1]):
        if len(names) > width:  # No row has a remark.
            names = names[:-1]
        elif key_columns(names[:1]):  # A remark may hold the delimiter, and so span columns.
            names = names + [names[-1]] * (width - len(names))
    while len(names) > width and not names[0]:
        names = names[1:]
    extra = [name for name in names[width:] if name not in skipped]
    if extra:
        raise Unreadable(
            f"line {header.line} names {len(names)} columns, but there are {width}; if the last "
            f"are empty, {skipping(extra)}"
        )
    return [""] * (width - len(names)) + names


def sort_columns(
    names: list[str], columns: list[tuple[str, ...]], body: list[TableRow], options: ArrayOptions
) -> ColumnRoles:
    """Decide for each column, from left to right, whether it is a label."""
    skipped = _skipped_columns(names, len(columns), options.skipped)
    keys = _key_columns(names, columns, skipped, options)
    is_long_form = {"user", "antenna"} <= keys.keys()

    # What --index-column says of the first column that no heading explains.
    stated = options.index_column
    kept: list[int] = []
    repeating = None
    for position, column in enumerate(columns):
        if position in skipped:
            continue
        name = names[position] if names else ""
        is_leading = not kept and position < len(columns) - 1
        is_remark = bool(_REMARK.fullmatch(name))
        is_condition = bool(_CONDITION.fullmatch(name))

        if position in keys.values() or is_remark or is_condition:
            is_label = True
            if position == 0:  # This is the column that --index-column meant.
                stated = None
        elif not has_numbers(column) and any(map(is_word, column)):
            is_label = is_leading or bool(name)
        elif is_leading and stated is not None:
            is_label = stated
            stated = False
        elif names and ROW_LABEL.fullmatch(name):
            is_label = bool(name) or (is_leading and not any(map(is_complex_entry, column)))
        elif is_leading and not is_long_form:
            is_named_entry = bool(name) and names_an_entry(name, names[position + 1])
            is_label = not is_named_entry and _numbers_the_rows(position, columns, body)
        else:
            is_label = False

        if not is_label:
            kept.append(position)
        elif is_leading and not is_remark and not (is_condition and position > 0):
            _check_labels(body, column)
            if ROW_LABEL.fullmatch(name) and starts_again(column):
                repeating = position

    if not kept:
        raise Unreadable("it holds labels, but no column of entries")
    if repeating is not None and keys.keys().isdisjoint({"user", "antenna"}):
        keys["user"] = repeating
    return ColumnRoles(keys, kept)


def _skipped_columns(names: list[str], width: int, asked: Sequence[str]) -> set[int]:
    """The columns that ``--skip-columns`` names, by heading or by number from 1."""
    numbers = [str(position + 1) for position in range(width)]
    for each in asked:
        if each not in names and each not in numbers:
            raise Unreadable(f"it has no column {each!r}, only {listing(names or numbers)}")
    by_number = {position for position, number in enumerate(numbers) if number in asked}
    by_heading = {position for position, name in enumerate(names) if name in asked}
    return by_number | by_heading


def _key_columns(
    names: list[str], columns: list[tuple[str, ...]], skipped: set[int], options: ArrayOptions
) -> dict[str, int]:
    headings = ["" if k in skipped else name for k, name in enumerate(names[: len(columns)])]
    if options.lists:
        # In a list of multipliers, states take the place of samples, and chains that of antennas.
        headings = [_CHAIN.sub("antenna", STATE.sub("sample", heading)) for heading in headings]
    keys = key_columns(headings)
    is_long_form = {"user", "antenna"} <= keys.keys()
    if options.index_column is False and not is_long_form and has_numbers(columns[0]):
        return {axis: column for axis, column in keys.items() if column > 0}
    return keys


def _numbers_the_rows(position: int, columns: list[tuple[str, ...]], body: list[TableRow]) -> bool:
    """Whether a leading column of numbers, with no telling name, is a label. If in doubt, ask."""
    column = columns[position]
    others = [cell for row in body[:SAMPLE_ROWS] for cell in row.cells[position + 1 :]]
    if numbers_repeating_rows(column, others):
        return True
    if is_numbering(column, others, f"column {position + 1}", "--index-column"):
        return True
    # A real column is the odd one out beside complex entries, or beside whole pairs of columns.
    following = len(columns) - position - 1
    is_odd_one_out = following % 2 == 0 or any(map(is_complex_entry, others))
    if _is_sweep(column, is_odd_one_out):
        raise Unreadable(
            f"column {position + 1} ({', '.join(column[:4])}, ...) may be a time or an angle; "
            "give --index-column True to leave it out, or --index-column False"
        )
    return False


def _is_sweep(column: Sequence[str], is_odd_one_out: bool) -> bool:
    """Whether a real column only rises or only falls, as a time or an angle does."""
    values = [as_number(cell) for cell in column if not is_complex(cell)]
    if len(values) < max(len(column), _ROWS_OF_AN_EVEN_SWEEP) or None in values:
        return False
    steps = np.diff(np.array(values).real)
    if not ((steps > 0).all() or (steps < 0).all()):
        return False
    if is_odd_one_out and len(values) >= _ROWS_OF_ANY_SWEEP:
        return True
    return np.allclose(steps, steps[0], atol=0)


def _check_labels(body: list[TableRow], labels: Sequence[str]) -> None:
    for row, label in zip(body, labels, strict=True):
        if _SUMMARY.fullmatch(label):
            raise Unreadable(
                f"line {row.line} is a {label!r} row, not part of a channel; delete it"
            )
    if not labels[0]:
        raise Unreadable(f"line {body[0].line} has no label; if it is a header, give --header True")
