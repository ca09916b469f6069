"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..refusals import Damaged, Unreadable
from .numbers import as_number, plain

MAX_TEXT_BYTES = 2**26
MAX_TEXT_CELLS = 2**21
DELIMITER_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
# In order of preference: a comma beside a tab or a semicolon is a decimal comma.
_VISIBLE_DELIMITERS = "\t;,|"

# This much of the end of the text shows which delimiter it has.
_SAMPLE_LINES = 20
_SAMPLE_CHARACTERS = 2000
# Touchstone's line of options stands within this many characters of the start.
_TOUCHSTONE_CHARACTERS = 2**16

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A whole cell in quotes. A remark of that kind may run over several lines.
_QUOTED_CELL = re.compile(r'(?<![^,;\t\r\n])"(?:[^"]|""){0,1000}+"(?![^,;\t\r\n])')
# Excel's way to declare the delimiter, on a first line.
_DECLARATION = re.compile(r'"?sep=(?P<delimiter>[\t;,| ])"?\s*')
# A '#' also starts a spreadsheet's error value, such as #N/A, which stands for a missing entry.
_COMMENT_MARK = re.compile(r"\s*(?:%|#(?!N/A|NV\b|[A-Z/0]+[!?]|##+(?:[,;\t]|$)))")
# Such as "# GHz S DB R 50".
_TOUCHSTONE_OPTIONS = re.compile(
    r"(?im)^[ \t]*#(?=.*\b(?:[kmg]?hz|r +\d))(?=.*\b(?:ri|ma|db)\b)"
    r"(?:[ \t]*(?:[kmg]?hz|[syzgh]|ri|ma|db|r[ \t]+[\d.]+)\b){3,}[ \t]*(?:!|\r|$)"
)


class TableRow(NamedTuple):
    """The cells of a line that is not blank. Lines count from 1."""

    line: int
    cells: list[str]
    is_comment: bool = False


class DelimitedText(NamedTuple):
    rows: Iterator[TableRow]
    delimiter: str
    last_line_ended: bool


def read_text(path: Path) -> DelimitedText:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise Unreadable(
            f"it is too large: text is limited to {MAX_TEXT_BYTES:,} bytes; save it as .npy or .mat"
        )
    text = plain(_decode(path.read_bytes()))
    _refuse_other_formats(text, path.suffix)
    check_cell_count(max(text.count("\n"), text.count("\r")))

    if '"' in text:
        text = _QUOTED_CELL.sub(lambda cell: " ".join(cell.group().splitlines()), text)
    lines = list(io.StringIO(text, newline=None))
    declaration = _DECLARATION.fullmatch(lines[0]) if lines else None
    if declaration:
        delimiter = declaration["delimiter"]
        lines[0] = "\n"  # The other lines keep their numbers.
    else:
        delimiter = _find_delimiter(lines)

    if delimiter == " ":
        check_cell_count(sum(len(line.split()) for line in lines))
    else:
        check_cell_count(text.count(delimiter) + len(lines))
    return DelimitedText(_rows(lines, delimiter), delimiter, last_line_ended=text[-1:].isspace())


def check_cell_count(count: int) -> None:
    if count > MAX_TEXT_CELLS:
        raise Unreadable(
            f"it is too large: a table is limited to {MAX_TEXT_CELLS:,} cells; save it as .npy"
        )


def _decode(content: bytes) -> str:
    marked = [name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)]
    if marked:
        encoding = marked[0]
    elif content.count(0) > len(content) / 3:
        # In UTF-16, every second byte of ASCII text is zero.
        zeros_come_second = content[1::2].count(0) > content[::2].count(0)
        encoding = "utf-16-le" if zeros_come_second else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if marked:
            raise Damaged(error) from error
        text = content.decode("cp1252", "replace")  # Code pages differ only in the labels.
    if re.search(r"[\0-\x08]", text):
        raise Unreadable("it is none of .npy, .npz, .mat, HDF5 and delimited text")
    return text


def _refuse_other_formats(text: str, suffix: str) -> None:
    """These hold rows of numbers too, and would be misread as a table."""
    if text.startswith("# Created by Octave"):
        raise Unreadable("it is in Octave's own text format; save it with -v7")
    has_touchstone_suffix = re.fullmatch(r"(?i)\.s\d+p", suffix)
    if has_touchstone_suffix or _TOUCHSTONE_OPTIONS.search(text, 0, _TOUCHSTONE_CHARACTERS):
        raise Unreadable(
            "it is a Touchstone file, with one device's S-parameters by frequency; take the "
            "transmission (S21) at your frequency from each such file, and save those as a table"
        )


def _rows(lines: list[str], delimiter: str) -> Iterator[TableRow]:
    for number, line in enumerate(lines, 1):
        comment_mark = _COMMENT_MARK.match(line)
        if comment_mark:
            line = line[comment_mark.end() :]
        try:
            cells = _split(line, delimiter)
        except csv.Error as error:
            raise Unreadable(f"line {number} is not a row of a table: {error}") from error
        if any(cells):
            yield TableRow(number, cells, is_comment=bool(comment_mark))


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that leaves the fewest characters of the last rows outside numbers."""
    with_digits = (line for line in reversed(lines) if re.search(r"\d", line))
    rows = (line for line in with_digits if not _COMMENT_MARK.match(line))
    sample = [line[:_SAMPLE_CHARACTERS] for line in itertools.islice(rows, _SAMPLE_LINES)]

    def unexplained(delimiter: str) -> int:
        cells = (cell for line in sample for cell in _split(line, delimiter))
        return sum(len(cell) for cell in cells if as_number(cell) is None)

    def separates(delimiter: str) -> bool:
        return any(delimiter in line.strip().strip(delimiter) for line in sample)

    present = [delimiter for delimiter in _VISIBLE_DELIMITERS if separates(delimiter)]
    if not present:  # There is one column, or spaces separate them.
        return min("\t", " ", key=unexplained)
    best = min(present, key=unexplained)
    last_row = sample[0]
    splits_off_numbers = any(as_number(cell) is not None for cell in _split(last_row, best))
    if not unexplained(best) or (splits_off_numbers and unexplained(" ")):
        return best
    # The best one may only stand in a title, or be a decimal comma between spaces.
    return min(best, " ", key=unexplained)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
        line = re.sub(r"(?<=[\d.]) ([+-]) ", r"\1", line)  # MATLAB's "1 + 2i" is one cell.
    reader = csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in next(reader, [])]
