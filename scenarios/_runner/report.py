"""A run's outputs: the printed table, CSV files, figures and one self-contained page."""

import base64
import csv
import io
import math
import numbers
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import quote

from .arguments import as_typed, flag
from .record import Record
from .results import Failure, Results
from .store import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = Sequence[Mapping[str, Any]]
# failures.csv has them all.
MOST_FAILURES_ON_PAGE = 200
# A figure one column wide is then sharp on a screen.
_PNG_DOTS_PER_INCH = 200
# The page shows a figure this much larger than it would be printed.
_PAGE_PIXELS_PER_INCH = 140
_TEXT_WIDTH = 100
# A column heading such as "power, dB" or "power_dbm_lower".
_IN_DECIBELS = re.compile(r"[,_] ?db[a-z]?(_|$)", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Summary:
    """What a scenario makes of its results. A NaN in a row is written as an empty cell.

    Attributes:
        title: One line that says what was run.
        table: A few rows, which are printed and go to the page and to ``summary.csv``.
        rows: Every plotted number, for ``results.csv``.
        figures: By name, a figure and its caption. Written as ``figure-NAME.png`` and ``.pdf``.
        notes: How to read the table.
        findings: A few sentences, computed from the results, with which the report opens.
        definitions: What each method or curve is, by its label. They go to the page.
        averaging: How the averages treat failed designs. It is shown if there are any.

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
    findings: Sequence[str] = ()
    definitions: Mapping[str, str] = field(default_factory=dict)
    averaging: str = (
        "An average covers only the realisations in which its design succeeded, so averages with "
        "different failures are not over the same channels."
    )


class _PageFigure(NamedTuple):
    """A figure on the page: its PNG in base 64, its width in pixels, and the link to its PDF."""

    png: str
    width: int
    caption: str
    pdf: str


def write_report(
    folder: Path, summary: Summary, record: Record, results: Results, warnings: Sequence[str]
) -> None:
    """Write the CSV files, the figures and ``report.html``."""
    import jinja2

    failures = [failure._asdict() for failure in results.failures]
    write_atomically(folder / "results.csv", as_csv(summary.rows))
    write_atomically(folder / "summary.csv", as_csv(summary.table))
    write_atomically(folder / "failures.csv", as_csv(failures, Failure._fields))
    figures = [
        _write_figure(folder, name, figure, caption)
        for name, (figure, caption) in summary.figures.items()
    ]
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    page = jinja2.Template(template, autoescape=True, trim_blocks=True).render(
        summary=summary,
        realizations=len(results),
        warnings=warnings,
        headings=_columns(summary.table),
        table=_readable_rows(summary.table),
        figures=figures,
        failures=results.failures[:MOST_FAILURES_ON_PAGE],
        failure_count=len(failures),
        settings={flag(name): as_typed(value) for name, value in record["settings"].items()},
        record=record,
    )
    write_atomically(folder / "report.html", page.encode(errors="backslashreplace"))


def _write_figure(folder: Path, name: str, figure: "Figure", caption: str) -> _PageFigure:
    png = _render(figure, "png")
    write_atomically(folder / f"figure-{name}.png", png)
    figure.set_layout_engine(None)  # The figure is laid out by now, which is half of the cost.
    write_atomically(folder / f"figure-{name}.pdf", _render(figure, "pdf"))
    return _PageFigure(
        png=base64.b64encode(png).decode(),
        width=round(figure.get_figwidth() * _PAGE_PIXELS_PER_INCH),
        caption=caption,
        pdf=quote(f"figure-{name}.pdf"),
    )


def as_text(summary: Summary, warnings: Sequence[str]) -> str:
    """The report for a terminal."""
    lines = [summary.title, ""]
    if summary.findings:
        opening = " ".join(summary.findings)
        lines += [*textwrap.wrap(opening, _TEXT_WIDTH, break_on_hyphens=False), ""]
    lines += [*_aligned(summary.table), "", *summary.notes, *warnings]
    # A file name may hold bytes that are no text.
    return "\n".join(lines).encode(errors="backslashreplace").decode()


def _aligned(rows: Rows) -> list[str]:
    """The lines of a table. The first column is set to the left, and the others to the right."""
    headings = _columns(rows)
    if not headings:
        return []
    cells = [headings, *_readable_rows(rows)]
    label_width, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = []
    for label, *values in cells:
        padded = [value.rjust(width) for value, width in zip(values, widths, strict=True)]
        lines.append("  ".join([label.ljust(label_width), *padded]))
    return lines


def as_csv(rows: Rows, columns: Sequence[str] = ()) -> bytes:
    columns = columns or _columns(rows)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_csv_cell, columns))
    writer.writerows([_csv_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def _columns(rows: Rows) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def _readable_rows(rows: Rows) -> list[list[str]]:
    columns = _columns(rows)
    return [[_readable(row.get(column), column) for column in columns] for row in rows]


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, numbers.Real) and math.isnan(value))


def _readable(value: Any, column: str) -> str:
    """Decibels get two decimals, and other fractional numbers three digits."""
    if _is_missing(value):
        return "-"
    if not isinstance(value, numbers.Real) or isinstance(value, numbers.Integral):
        return str(value)
    if _IN_DECIBELS.search(column):
        return f"{float(value):.2f}"
    if value == 0:
        return "0"
    return f"{float(value):#.3g}".rstrip(".")


def _csv_cell(value: Any) -> str:
    if _is_missing(value):
        return ""
    text = str(value)
    if isinstance(value, numbers.Number):
        return text
    # A spreadsheet would run such text as a formula. The apostrophe marks it as text.
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula else text


def _render(figure: "Figure", kind: str) -> bytes:
    import matplotlib

    content = io.BytesIO()
    # Journals reject the default Type 3 fonts; without a date, the same run gives the same file.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        metadata = {"CreationDate": None} if kind == "pdf" else None
        figure.savefig(content, format=kind, dpi=_PNG_DOTS_PER_INCH, metadata=metadata)
    return content.getvalue()
