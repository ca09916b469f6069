"""Excel's ``.xlsx``: each sheet is a table, and a variable of that name."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import openpyxl

from ..containers import Node
from ..options import ArrayOptions
from ..refusals import Damaged, Unreadable
from ..tables.numbers import UNCALCULATED, as_number, is_complex, plain
from ..tables.table import table_variable
from ..tables.text import TableRow, check_cell_count
from ..variables import Variable

MAX_WORKBOOK_BYTES = 2**27

Sheet = list[list[str]]


def workbook_variables(
    path: Path, archive: zipfile.ZipFile, options: ArrayOptions
) -> dict[str, Node]:
    if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK_BYTES:
        raise Unreadable(
            f"it is too large: a workbook may unpack to {MAX_WORKBOOK_BYTES:,} bytes; "
            "save it as .npy or .mat"
        )
    damaged_member = archive.testzip()
    if damaged_member:
        raise Damaged(f"{damaged_member} fails its checksum")
    sheets = _read_sheets(path, formula_results=False)
    if any(UNCALCULATED in cells for sheet in sheets.values() for cells in sheet):
        _fill_in_formulas(sheets, path, archive)
    return {name: _variable(sheet, options) for name, sheet in sheets.items()}


def _read_sheets(path: Path, formula_results: bool) -> dict[str, Sheet]:
    """The cells of every sheet as text. A formula gives its stored result, or ``UNCALCULATED``."""
    sheets: dict[str, Sheet] = {}
    cell_count = 0
    # openpyxl warns of styles, which do not matter here.
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(
            file, read_only=True, data_only=formula_results, keep_links=False
        )
        with closing(book):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # Programs other than Excel often state them wrongly.
                sheets[sheet.title] = []
                for cells in sheet.rows:
                    cell_count += max(len(cells), 1)
                    check_cell_count(cell_count)
                    sheets[sheet.title].append([_as_text(cell) for cell in cells])
    return sheets


def _fill_in_formulas(sheets: dict[str, Sheet], path: Path, archive: zipfile.ZipFile) -> None:
    """Replace each formula by its stored result, if it has one."""
    no_results = [""]
    # A program that cannot calculate writes 0, and asks the next one to do so.
    if re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")):
        no_results.append("0")
    for name, calculated in _read_sheets(path, formula_results=True).items():
        for cells, results in zip(sheets[name], calculated, strict=True):
            for column, result in enumerate(results):
                if result not in no_results:
                    cells[column] = result


def _as_text(cell: Any) -> str:
    if cell.data_type == "f":
        return UNCALCULATED
    if cell.value is None:
        return ""
    return plain(str(cell.value)).strip()


def _variable(sheet: Sheet, options: ArrayOptions) -> Variable | None:
    """The sheet's table; None if it has no numbers. Its faults matter only if it is chosen."""
    rows = [TableRow(line, cells) for line, cells in enumerate(sheet, 1) if any(cells)]

    def numbers() -> Iterator[str]:
        for row in rows:
            # A lone "i" or "j" is a name.
            cells = (cell for cell in row.cells if len(cell) > 1 or cell.isdigit())
            yield from (cell for cell in cells if as_number(cell) is not None)

    if not any(numbers()):
        return None
    try:
        return table_variable(rows, options)
    except Unreadable as error:
        return Variable(is_complex=any(map(is_complex, numbers())), problem=f"unreadable: {error}")
