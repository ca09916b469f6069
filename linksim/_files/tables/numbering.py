"""Rows and columns that only name or number the others, as pandas's 0, 1, 2 do."""

import re
from collections.abc import Sequence

from ..headings import ANTENNA, NUMBER, USER
from ..refusals import Unreadable
from .numbers import as_number, is_complex, is_complex_entry

# The heading of a column that labels the rows. It may be empty.
ROW_LABEL = re.compile(
    rf"|unnamed: ?\d+|(?:{USER}|{ANTENNA}|tx|row)(?:[ _-]?{NUMBER})?|{NUMBER}", re.IGNORECASE
)
_SHOWN_CELLS = 4


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells run 0, 1, 2, ... or 1, 2, 3, ..."""
    return _is_a_count(_whole_numbers(cells), len(cells))


def starts_again(labels: Sequence[str]) -> bool:
    """Whether labels come round again, as a, b, a, b do, or count up and repeat, as 1, 1, 2, 2."""
    distinct = list(dict.fromkeys(labels))
    if len(distinct) < 2 or len(labels) < 4 or labels.count(labels[1]) == 1:
        return False
    matches = [re.fullmatch(r"\D*(?P<number>\d{1,9})", label) for label in distinct]
    numbers = [int(match["number"]) for match in matches if match]
    rounds = len(labels) // len(distinct)
    return _is_a_count(numbers, len(distinct)) or list(labels) == distinct * rounds


def numbers_repeating_rows(column: Sequence[str], others: Sequence[str]) -> bool:
    """Whether a column numbers the rows with repeats, as the users do in several samples.

    Args:
        others: Some cells to the right of it. A second such column may be among them.
    """
    if not all(map(str.isdecimal, column)):
        return False
    has_repeats = len(set(_whole_numbers(column))) < len(column)
    others_differ = sum(not cell.isdecimal() for cell in others) > len(others) / 2
    return has_repeats and others_differ and starts_again(column)


def is_numbering(cells: Sequence[str], others: Sequence[str], place: str, flag: str) -> bool:
    """Whether a row or a column of distinct numbers only numbers the others. If in doubt, ask.

    Args:
        others: Some of the cells that it would number.
        place: Where it stands, such as ``"line 1"``.
        flag: The flag that settles the doubt.
    """
    numbers = _whole_numbers(cells)
    if len(numbers) < 2 or min(numbers) < 0 or len(set(numbers)) < len(numbers):
        return False
    are_plain = all(map(str.isdecimal, cells))  # Unlike 1.0 or 1e0.
    among_complex = sum(map(is_complex_entry, others)) > len(others) / 2
    among_fractions = not any(cell.lstrip("+-").isdecimal() for cell in others)

    if counts_up(cells):
        # Short runs such as 1, 2 turn up by chance, the more so among real numbers.
        shortest = 2 if among_complex else 3
        if numbers[0] == 1:
            shortest += 1
        if are_plain and (among_complex or among_fractions) and len(numbers) >= shortest:
            return True
        could_be_entries = numbers[0] == 1 and bool(_whole_numbers(others))
        is_in_doubt = (are_plain or len(numbers) > 2) and not could_be_entries
    else:
        is_in_doubt = are_plain and (among_complex or (among_fractions and len(numbers) > 2))

    if is_in_doubt:
        shown = ", ".join(cells[:_SHOWN_CELLS])
        if len(cells) > _SHOWN_CELLS:
            shown += ", ..."
        raise Unreadable(
            f"{place} ({shown}) may be numbering or part of the channel; "
            f"give {flag} True or {flag} False"
        )
    return False


def _is_a_count(numbers: list[int], count: int) -> bool:
    return numbers in (list(range(count)), list(range(1, count + 1)))


def _whole_numbers(cells: Sequence[str]) -> list[int]:
    """The cells as whole numbers; empty unless all are."""
    numbers = []
    for cell in cells:
        value = as_number(cell)
        if value is None or is_complex(cell) or not value.real.is_integer():
            return []
        numbers.append(int(value.real))
    return numbers
