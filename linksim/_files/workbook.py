"""Excel's ``.xlsx``: each sheet is a table, and a variable of that name."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import openpyxl

from .cells import UNCALCULATED, Row, as_number, check_cell_count, is_complex, plain
from .containers import Node
from .table import TableOptions, table_variable
from .variables import Variable

MAX_WORKBOOK_BYTES = 2**27


def workbook_variables(
    path: Path, archive: zipfile.ZipFile, options: TableOptions
) -> dict[str, Node]:
    if sum(each.file_size for each in archive.infolist()) > MAX_WORKBOOK_BYTES:
        raise ValueError(
            f"it is too large: a workbook may unpack to {MAX_WORKBOOK_BYTES:,} bytes; "
            "save it as .npy or .mat"
        )
    if damaged := archive.testzip():
        raise EOFError(f"{damaged} fails its checksum")
    sheets = _read(path, values=False)
    if any(UNCALCULATED in cells for sheet in sheets.values() for cells in sheet):
        # A program that cannot calculate writes 0, and asks the next one to do so.
        stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
        blank = ("", "0") if stale else ("",)
        for name, values in _read(path, values=True).items():
            sheets[name] = [
                [cell if value in blank else value for cell, value in zip(*both, strict=True)]
                for both in zip(sheets[name], values, strict=True)
            ]
    return {name: _variable(sheet, options) for name, sheet in sheets.items()}


def _read(path: Path, values: bool) -> dict[str, list[list[str]]]:
    """The cells of every sheet as text; formulas by their last values, if so asked."""
    count = 0

    def rows(sheet: Any) -> Iterator[list[str]]:
        nonlocal count
        sheet.reset_dimensions()  # Programs other than Excel often state them wrongly.
        for cells in sheet.rows:
            check_cell_count(count := count + max(len(cells), 1))
            yield [_as_text(cell) for cell in cells]

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # About styles.
            book = openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)
            with closing(book):
                return {sheet.title: list(rows(sheet)) for sheet in book.worksheets}
    except ParseError as error:
        raise EOFError(error) from error


def _as_text(cell: Any) -> str:
    if cell.data_type == "f":
        return UNCALCULATED
    return "" if cell.value is None else plain(str(cell.value)).strip()


def _variable(sheet: list[list[str]], options: TableOptions) -> Variable | None:
    rows = [Row(line, cells, False) for line, cells in enumerate(sheet, 1) if any(cells)]
    entries = (cell for row in rows for cell in row.cells if len(cell) > 1 or cell.isdigit())
    numbers = (cell for cell in entries if as_number(cell) is not None)
    if (first := next(numbers, None)) is None:
        return None
    try:
        return table_variable(rows, options)
    except ValueError as error:
        return Variable(
            is_complex=any(map(is_complex, (first, *numbers))), problem=f"unreadable: {error}"
        )
