"""From the bytes of a text file to rows of cells, and from a cell to a number."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

MAX_TEXT_BYTES = 2**26
MAX_TEXT_CELLS = 2**21
# In order of preference: a comma beside a tab or a semicolon is a decimal comma.
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}

UNCALCULATED = "#FORMULA (never calculated)"

_LONGEST_NUMBER = 200
# How much of the text shows which delimiter it has.
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 20, 2000
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN_CHARACTERS = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{NO-BREAK SPACE}": " "}
    | dict.fromkeys("\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\x1a")
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # The full-width forms.
)
_REAL = r"(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?|nan|inf)"
_NUMBER = re.compile(
    rf"[+-]?{_REAL}|(?:[+-]?{_REAL}\s*[+-]\s*-?|[+-]?)(?:{_REAL}\s*\*?\s*)?[ij]", re.IGNORECASE
)
_SIMPLE = re.compile(r"-?\d+\.?\d*(?:e[+-]?\d+)?(?:[+-]\d+\.?\d*(?:e[+-]?\d+)?[ij])?")
_IMAGINARY = re.compile(rf"[+-]{_REAL}[ij]", re.IGNORECASE)
# A remark in quotes may run over several lines.
_QUOTED = re.compile(r'(?<![^,;\t\r\n])"(?:[^"]|""){0,1000}+"(?![^,;\t\r\n])')
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# A '#' also starts a spreadsheet's error value, which stands for a missing entry.
_COMMENT = re.compile(r"\s*(?:%|#(?!N/A|NV\b|[A-Z/0]+[!?]|##+(?:[,;\t]|$)))")
_TOUCHSTONE = re.compile(
    r"(?im)^[ \t]*#(?=.*\b(?:[kmg]?hz|r +\d))(?=.*\b(?:ri|ma|db)\b)"
    r"(?:[ \t]*(?:[kmg]?hz|[syzgh]|ri|ma|db|r[ \t]+[\d.]+)\b){3,}[ \t]*(?:!|\r|$)"
)


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool


def read_rows(path: Path) -> tuple[Iterator[Row], str, bool]:
    """The rows that are not blank, their delimiter, and whether the last line was ended."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise ValueError(
            f"it is too large: text is limited to {MAX_TEXT_BYTES:,} bytes; save it as .npy or .mat"
        )
    text = plain(_decode(path.read_bytes()))
    if text.startswith("# Created by Octave"):
        raise ValueError("it is in Octave's own text format; save it with -v7")
    if re.fullmatch(r"(?i)\.s\d+p", path.suffix) or _TOUCHSTONE.search(text, 0, 2**16):
        raise ValueError(
            "it is a Touchstone file, with one device's S-parameters by frequency; take the "
            "transmission (S21) at your frequency from each such file, and save those as a table"
        )
    check_cell_count(max(text.count("\n"), text.count("\r")))
    text = _QUOTED.sub(lambda cell: " ".join(cell[0].splitlines()), text) if '"' in text else text
    lines = list(io.StringIO(text, newline=None))
    if declared := re.fullmatch(r'"?sep=([\t;,| ])"?\s*', lines[0] if lines else ""):
        lines[0] = "\n"
    delimiter = declared[1] if declared else _find_delimiter(lines)
    counts = (
        len(line.split()) if delimiter == " " else line.count(delimiter) + 1 for line in lines
    )
    check_cell_count(sum(counts))
    return _rows(lines, delimiter), delimiter, text[-1:].isspace()


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        comment = _COMMENT.match(line)
        try:
            cells = _split(line[comment.end() :] if comment else line, delimiter)
        except csv.Error as error:
            raise ValueError(f"line {number} is not a row of a table: {error}") from error
        if any(cells):
            yield Row(number, cells, bool(comment))


def plain(text: str) -> str:
    """The text without typographic minus signs, full-width forms and invisible spaces."""
    return text if text.isascii() and "\x1a" not in text else text.translate(_PLAIN_CHARACTERS)


def as_number(cell: str) -> complex | None:
    """The value of ``1.5``, ``1,5``, ``1+2i``, ``(1+2j)``, ``1 + 2i`` and the like; else None."""
    if len(cell) <= _LONGEST_NUMBER and _SIMPLE.fullmatch(cell):  # Most cells, and much faster.
        return complex(cell.replace("i", "j"))
    # Around a real number, brackets are a spreadsheet's minus sign, so they are not dropped.
    if cell.startswith("(") and cell.endswith(")") and is_complex(cell):
        cell = cell[1:-1].strip()
    if len(cell) > _LONGEST_NUMBER or not _NUMBER.fullmatch(cell):
        return None
    cell = "".join(cell.split()).replace(",", ".").replace("*", "").replace("+-", "-")
    cell = cell.replace("--", "+")
    return complex(cell[:-1] + "j" if is_complex(cell) else cell)


def is_complex(cell: str) -> bool:
    """Whether a number is written with an imaginary part, be it zero."""
    return cell.rstrip(") ").endswith(("i", "j", "I", "J"))


def check_notation(cells: list[str], delimiter: str, ended: bool) -> None:
    """Refuse numbers that parse, yet may not mean what they seem to."""
    if not (ended or is_complex(cells[-1])) and len(cells) > 2 and all(map(is_complex, cells[:-1])):
        raise ValueError(f"it seems truncated: the last entry, {cells[-1]!r}, is not complex")
    for real, imag in itertools.pairwise(cells if delimiter == " " else ()):
        if not is_complex(real) and _IMAGINARY.fullmatch(imag):
            raise ValueError(f"'{real} {imag}' may be one entry or two; separate with commas")
    if not (commas := [cell for cell in cells if "," in cell]):
        return
    if point := next((cell for cell in cells if "." in cell), None):
        raise ValueError(f"it mixes decimal commas and points, as in {commas[0]!r} and {point!r}")
    if delimiter != ";" and all(map(_THOUSANDS.fullmatch, commas)):
        raise ValueError(
            f"the comma in {commas[0]!r} may mark decimals or thousands; "
            "save it with decimal points and no grouping"
        )


def check_cell_count(count: int) -> None:
    if count > MAX_TEXT_CELLS:
        raise ValueError(
            f"it is too large: a table is limited to {MAX_TEXT_CELLS:,} cells; save it as .npy"
        )


def _decode(content: bytes) -> str:
    encoding = next((e for mark, e in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    if encoding is None and content.count(0) > len(content) / 3:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding in _BYTE_ORDER_MARKS.values():
            raise EOFError(error) from error
        text = content.decode("cp1252", "replace")  # Code pages differ only in the labels.
    if re.search(r"[\0-\x08]", text):
        raise ValueError("it is none of .npy, .npz, .mat, HDF5 and delimited text")
    return text


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that leaves the least of the last rows unexplained."""
    rows = (line for line in reversed(lines) if re.search(r"\d", line) and not _COMMENT.match(line))
    sample = [line[:_SAMPLE_CHARACTERS] for line in itertools.islice(rows, _SAMPLE_LINES)]

    def unexplained(delimiter: str) -> int:
        cells = (cell for line in sample for cell in _split(line, delimiter))
        return sum(len(cell) for cell in cells if as_number(cell) is None)

    def separates(delimiter: str) -> bool:
        return any(delimiter in line.strip().strip(delimiter) for line in sample)

    if present := [each for each in "\t;,|" if separates(each)]:
        best = min(present, key=unexplained)
        # Otherwise it stands in a title, or is a decimal comma between spaces.
        splits_numbers = any(as_number(cell) is not None for cell in _split(sample[0], best))
        if not unexplained(best) or (splits_numbers and unexplained(" ")):
            return best
        return min(best, " ", key=unexplained)
    return min("\t ", key=unexplained)  # One column, or spaces.


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = re.sub(r"(?<=[\d.]) ([+-]) ", r"\1", " ".join(line.split()))
    cells = next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True), [])
    return list(map(str.strip, cells))
