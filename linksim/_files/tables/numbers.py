"""From a cell of a table to a number, in the notations of MATLAB, NumPy and spreadsheets."""

import itertools
import re
from collections.abc import Sequence

from ..refusals import Unreadable

# The cell that stands for a workbook's formula with no stored result.
UNCALCULATED = "#FORMULA (never calculated)"

# A longer cell is no number, and would only keep the patterns busy.
_LONGEST_NUMBER = 200
_REAL = r"(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|nan|inf)"
_NUMBER = re.compile(
    rf"[+-]?{_REAL}|(?:[+-]?{_REAL}\s*[+-]\s*-?|[+-]?)(?:{_REAL}\s*\*?\s*)?[ij]", re.IGNORECASE
)
# Most cells are of this form, which Python reads much faster.
_SIMPLE_NUMBER = re.compile(r"-?\d+\.?\d*(?:e[+-]?\d+)?(?:[+-]\d+\.?\d*(?:e[+-]?\d+)?[ij])?")
_SIGNED_IMAGINARY = re.compile(rf"[+-]{_REAL}[ij]", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# What a spoilt or missing entry looks like, unlike a name.
_SPOILT = re.compile(r"[(\[+\-.]*\d.*|#.*|n/?a|<na>|null|none|-*|\?+", re.IGNORECASE)

_END_OF_FILE_MARK = "\x1a"
# Each printable character of ASCII has a full-width form, this far up in Unicode.
_FULL_WIDTH_OFFSET = 0xFEE0
_PLAIN_CHARACTERS = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{NO-BREAK SPACE}": " ",
        "\N{ZERO WIDTH NO-BREAK SPACE}": "",
        "\N{ZERO WIDTH SPACE}": "",
        _END_OF_FILE_MARK: "",
    }
    | {chr(_FULL_WIDTH_OFFSET + code): chr(code) for code in range(ord("!"), ord("~") + 1)}
)


def plain(text: str) -> str:
    """The text without typographic minus signs, full-width forms and invisible spaces."""
    if text.isascii() and _END_OF_FILE_MARK not in text:
        return text
    return text.translate(_PLAIN_CHARACTERS)


def as_number(cell: str) -> complex | None:
    """The value of ``1.5``, ``1,5``, ``1+2i``, ``(1+2j)``, ``1 + 2i`` and the like; else None."""
    if len(cell) <= _LONGEST_NUMBER and _SIMPLE_NUMBER.fullmatch(cell):
        return complex(cell.replace("i", "j"))
    # Around a real number, brackets are a spreadsheet's minus sign, so they are not dropped.
    if cell.startswith("(") and cell.endswith(")") and is_complex(cell):
        cell = cell[1:-1].strip()
    if len(cell) > _LONGEST_NUMBER or not _NUMBER.fullmatch(cell):
        return None
    cell = "".join(cell.split())
    for written, in_python in ((",", "."), ("*", ""), ("+-", "-"), ("--", "+")):
        cell = cell.replace(written, in_python)
    if is_complex(cell):
        cell = cell[:-1] + "j"
    try:
        return complex(cell)
    except ValueError:  # Ignoring case, the pattern also takes letters such as a dotless i.
        return None


def is_complex(cell: str) -> bool:
    """Whether a number is written with an imaginary part, be it zero."""
    return cell.rstrip(") ").endswith(("i", "j", "I", "J"))


def is_entry(cell: str) -> bool:
    """Whether a cell holds a number. A lone ``i`` or ``j`` is a name."""
    return as_number(cell) is not None and cell not in ("i", "j", "I", "J")


def is_complex_entry(cell: str) -> bool:
    return is_entry(cell) and is_complex(cell)


def is_word(cell: str) -> bool:
    """Whether a cell is neither an entry nor looks like a spoilt or missing one."""
    return not (is_entry(cell) or _SPOILT.fullmatch(cell))


def has_numbers(cells: Sequence[str]) -> bool:
    return any(map(is_entry, cells))


def check_notation(cells: list[str], delimiter: str, last_line_ended: bool) -> None:
    """Refuse numbers that parse, yet may not mean what they seem to."""
    *earlier, last = cells
    may_be_cut = not last_line_ended and not is_complex(last)
    if may_be_cut and len(earlier) > 1 and all(map(is_complex, earlier)):
        raise Unreadable(f"it seems truncated: the last entry, {last!r}, is not complex")

    if delimiter == " ":
        for first, second in itertools.pairwise(cells):
            if not is_complex(first) and _SIGNED_IMAGINARY.fullmatch(second):
                raise Unreadable(
                    f"'{first} {second}' may be one entry or two; separate with commas"
                )

    with_commas = [cell for cell in cells if "," in cell]
    if not with_commas:
        return
    example = with_commas[0]
    for cell in cells:
        if "." in cell:
            raise Unreadable(f"it mixes decimal commas and points, as in {example!r} and {cell!r}")
    # Semicolons between the cells show that a comma marks decimals.
    if delimiter != ";" and all(map(_MAYBE_THOUSANDS.fullmatch, with_commas)):
        raise Unreadable(
            f"the comma in {example!r} may mark decimals or thousands; "
            "save it with decimal points and no grouping"
        )
