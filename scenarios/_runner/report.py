"""A run's outputs: the printed table, CSV files, figures and one self-contained page."""

import base64
import csv
import io
import math
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .arguments import flag
from .record import Record, show
from .results import Failure, Results
from .store import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = Sequence[Mapping[str, Any]]
MOST_FAILURES_ON_PAGE = 200


@dataclass(frozen=True, kw_only=True)
class Summary:
    """What a scenario makes of its results. A NaN in a row is written as an empty cell.

    Attributes:
        title: One line that says what was run.
        table: A few rows, which are printed and go to the page and to ``summary.csv``.
        rows: Every plotted number, for ``results.csv``.
        figures: By name, a figure and its caption. Written as ``figure-NAME.png`` and ``.pdf``.
        notes: How to read the table.

    Example:
        >>> rows = [{"method": "direct", "power, dB": -0.32}]
        >>> Summary(title="Least power", table=rows, rows=rows).figures
        {}
    """

    title: str
    table: Rows
    rows: Rows
    figures: Mapping[str, tuple["Figure", str]] = field(default_factory=dict)
    notes: Sequence[str] = ()


def write_report(
    folder: Path, summary: Summary, record: Record, results: Results, warnings: Sequence[str]
) -> None:
    import jinja2

    failures = [failure._asdict() for failure in results.failures]
    write_atomically(folder / "results.csv", as_csv(summary.rows))
    write_atomically(folder / "summary.csv", as_csv(summary.table))
    write_atomically(folder / "failures.csv", as_csv(failures, Failure._fields))
    images = []
    for name, (figure, caption) in summary.figures.items():
        png = _render(figure, "png")
        write_atomically(folder / f"figure-{name}.png", png)
        figure.set_layout_engine(None)  # Laid out by now, and doing so is half of the cost.
        write_atomically(folder / f"figure-{name}.pdf", _render(figure, "pdf"))
        images.append((name, base64.b64encode(png).decode(), caption))
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        summary=summary,
        realizations=len(results),
        warnings=warnings,
        table=_cells(summary.table),
        images=images,
        failures=results.failures[:MOST_FAILURES_ON_PAGE],
        failure_count=len(failures),
        settings={flag(name): show(value) for name, value in record["settings"].items()},
        record=record,
    )
    write_atomically(folder / "report.html", page.encode(errors="backslashreplace"))


def as_text(summary: Summary, warnings: Sequence[str]) -> str:
    cells = _cells(summary.table)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in cells
        if row
    ]
    text = "\n".join([summary.title, "", *lines, "", *summary.notes, *warnings])
    return text.encode(errors="backslashreplace").decode()


def as_csv(rows: Rows, columns: Sequence[str] = ()) -> bytes:
    columns = columns or _columns(rows)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_csv_cell, columns))
    writer.writerows([_csv_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def _columns(rows: Rows) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def _cells(rows: Rows) -> list[list[str]]:
    """The header and the rows, as a person reads them."""
    columns = _columns(rows)
    return [columns, *([_readable(row.get(name), name) for name in columns] for row in rows)]


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, numbers.Real) and math.isnan(value))


def _readable(value: Any, column: str) -> str:
    if _is_missing(value):
        return "-"
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        in_decibels = re.search(r"[,_] ?db[a-z]?(_|$)", column, re.IGNORECASE)
        return format(float(value), ".2f" if in_decibels else "#.3g" if value else "g").rstrip(".")
    return str(value)


def _csv_cell(value: Any) -> str:
    if _is_missing(value):
        return ""
    text = str(value)
    # A spreadsheet would run such text as a formula; the apostrophe marks it as text.
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula and not isinstance(value, numbers.Number) else text


def _render(figure: "Figure", kind: str) -> bytes:
    import matplotlib

    content = io.BytesIO()
    # Journals reject the default Type 3 fonts; without a date, the same run gives the same file.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        metadata = {"CreationDate": None} if kind == "pdf" else None
        figure.savefig(content, format=kind, dpi=130, metadata=metadata)
    return content.getvalue()
