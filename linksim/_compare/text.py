"""Rows of a table, as aligned text and as a CSV file."""

import csv
import math
import os
from typing import Any

import precoders

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")


def aligned(rows: list[dict[str, Any]]) -> str:
    """With a header. The first column is aligned to the left, and the others to the right."""
    header = list(rows[0])
    lines = [header, *([_readable(name, row[name]) for name in header] for row in rows)]
    first_width, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join(
        "  ".join([first.ljust(first_width), *map(str.rjust, others, widths)])
        for first, *others in lines
    )


def _readable(name: str, value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return "-"
    return f"{value:.2f}" if name.endswith("_db") else f"{value:.3g}"


def write_csv(path: str | os.PathLike[str], rows: list[dict[str, Any]]) -> None:
    """NaN is written as an empty cell."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    with (
        precoders.atomic_write(path) as unfinished,
        unfinished.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file,
    ):
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"  # The apostrophe marks it as text.
    return value
