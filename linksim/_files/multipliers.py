"""Lists of complex values for each antenna: measured errors, or the states of phase shifters."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from precoders._shared import Complexes, as_choice, as_integer

from .choice import choose, described
from .formats import TABLES, opened
from .parts import ask_about_pairs, cartesian_doubt, in_units, join_columns, without_columns
from .table import TableOptions
from .variables import MAX_READ_ENTRIES, Variable, counted, listing, printable, spell

_FLAG = re.compile(r"--(?=variable|imaginary|phase|polar|complex|skip|drop|header|index|rows)")


@dataclass(frozen=True, eq=False)
class MultiplierFile:
    """``values`` as ``[draws or states, antennas]``, and one line on how they were read."""

    values: Complexes = field(repr=False)
    description: str


def read_multipliers(
    path: str | os.PathLike[str],
    antennas: int,
    *,
    shared: bool = False,
    rows: str | None = None,
    flag_prefix: str = "",
    variable: str | None = None,
    imaginary: str | None = None,
    phase: str | None = None,
    polar: str | None = None,
    complex_columns: str | None = None,
    skip_columns: Sequence[str | int] = (),
    drop_incomplete: bool = False,
    header: bool | None = None,
    index_column: bool | None = None,
) -> MultiplierFile:
    """Read samples of the errors, or the states of phase shifters, stored either way round.

    The formats, and the keywords from ``variable`` on, are those of :func:`read_channel`.

    Args:
        path: The file.
        antennas: How many there are.
        shared: Also take one list for all antennas, which gives ``[states, 1]``.
        rows: What the rows are, ``"values"`` or ``"antennas"``, where the shape cannot tell.
        flag_prefix: What messages put before the name of each flag.

    Example:
        >>> _ = Path("states.csv").write_text("state,gain_db,phase_deg\\n0,0,0\\n1,-20,90\\n")
        >>> read_multipliers("states.csv", 8, shared=True).values.round(3).tolist()
        [[(1+0j)], [0.1j]]
    """
    antennas, path = as_integer("antennas", antennas, 1), Path(path)
    as_choice("rows", rows or "values", ("values", "antennas"))
    table = TableOptions.checked(
        complex_columns, header, index_column, polar, skip_columns, drop_incomplete
    )
    try:
        with opened(path, table._replace(lists=True)) as (kind, content):
            array, others = choose(content, variable, imaginary, phase, table.polar)
            if array.uneven or array.size > MAX_READ_ENTRIES:
                raise ValueError(f"{array} must be even, with at most {MAX_READ_ENTRIES:,} entries")
            if kind not in TABLES and table.skipped:
                array = without_columns(array, table.skipped)
            if not array.is_complex and complex_columns != "none":
                array = _joined(array, antennas, shared, table)
            array = in_units(array, table.polar)
            values, how = _by_antenna(array, antennas, shared, rows)
            whole = np.isfinite(values).all(axis=1)
            if not (whole.any() if drop_incomplete else whole.all()):
                raise ValueError(
                    f"value {whole.argmin()} (counted from 0) of an antenna is missing or not "
                    "finite"
                    + "; --drop-incomplete leaves out what lacks an entry"
                    * bool(whole.any())
                )
    except ValueError as error:
        raise ValueError(_FLAG.sub(f"--{flag_prefix}", str(error))) from error
    whose = "all antennas" if values.shape[1] < antennas else f"each of {antennas} antennas"
    facts = [described(kind, array, others if variable is None else []), how]
    joined = imaginary or complex_columns in ("halves", "interleaved")
    facts += cartesian_doubt(values, bool(joined) and not array.is_polar)
    if not whole.all():
        left_out = listing(np.flatnonzero(~whole).tolist(), 8)
        facts.append(f"incomplete and left out, so that later ones move up: {left_out}")
    line = f"Read {path} as {counted(int(whole.sum()), 'value')} for {whose}: {'; '.join(facts)}."
    return MultiplierFile(
        values[whole].astype(complex), printable(_FLAG.sub(f"--{flag_prefix}", line))
    )


def _joined(array: Variable, antennas: int, shared: bool, options: TableOptions) -> Variable:
    """A real array with its two parts joined as the caller says. If it may have two, ask."""
    shape = array.shape
    long = [k for k, length in enumerate(shape) if length > 1][::-1]
    sizes = (2,) if long[2:] else (2 * antennas, *[2] * shared)
    fitting = [
        k for k in long if shape[k] in sizes and (k == long[0] or antennas not in shape or long[2:])
    ]
    axis = next(iter(fitting + long), 0)
    if options.complex_columns:
        return join_columns(array, axis, options.complex_columns, options.polar)
    # Real samples with one column or row per antenna are what they seem.
    doubt = shared or long[2:] or antennas not in shape
    paired = fitting or (antennas in shape and shape[axis] % 2 == 0)
    if long[1:] and doubt and paired and not (options.polar and options.polar.is_single):
        some = np.moveaxis(array.whole(), axis, -1).reshape(-1, shape[axis])[:200]
        raise ValueError(ask_about_pairs(some, "columns" if axis == long[0] else "rows"))
    return array


def _by_antenna(
    array: Variable, antennas: int, shared: bool, rows: str | None
) -> tuple[np.ndarray, str]:
    """The matrix with a column per antenna, and which way round it was."""
    names = [name for name, n in zip(array.axes, array.shape, strict=False) if n > 1]
    stored = array.whole().squeeze()
    if "subcarrier" in names and (shared or len(names) > 1 + ("antenna" in names)):
        raise ValueError("it holds several frequencies; keep only the rows of yours")
    if stored.ndim < 2 and (antennas == 1 or (shared and "antenna" not in names)):
        return stored.reshape(-1, 1), "one list"
    stored = np.atleast_2d(stored)
    fitting = [k for k in (1, 0) if stored.ndim == 2 and stored.shape[k] == antennas]
    if rows or ("antenna" in names and names[1:]):
        said = int(rows == "values") if rows else names.index("antenna")
        fitting = [k for k in fitting if k == said]
    if not fitting:
        first = ", ".join(f"{each:.4g}" for each in stored[0].ravel()[:4])
        extra = (
            f"; its first row starts {first}, and --skip-columns "
            "leaves out a time or the like, by its number from 1 in the file"
        )
        raise ValueError(
            f"its array of {spell(array.shape)} needs one row or column for each of the {antennas} "
            f"antennas{extra * (antennas < stored.shape[-1] <= 2 * antennas + 4)}"
        )
    if shared and not rows and (fitting[1:] or (names and "antenna" not in names)):
        ways = "--rows antennas (a row per antenna)", "--rows values (a column per antenna)"
        raise ValueError(
            f"its array of {spell(array.shape)} does not say which are the antennas; give "
            + " or ".join(ways[k] for k in fitting)
        )
    doubt = " (assumed: the counts cannot tell; see --rows)" * (len(fitting) > 1)
    return (
        (stored, f"a column per antenna{doubt}") if fitting[0] else (stored.T, "a row per antenna")
    )
