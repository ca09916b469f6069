"""Lists of complex values for each antenna: measured errors, or the states of phase shifters."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from precoders._inputs import Complexes, as_choice, as_integer

from .choice import choose, described
from .formats import TABLES, opened
from .parts import ask_about_pairs, in_units, join_columns, without_columns
from .table import TableOptions
from .variables import MAX_READ_ENTRIES, Variable, counted, printable, spell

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
            if kind not in TABLES and complex_columns in ("halves", "interleaved"):
                array = join_columns(array, len(array.shape) - 1, complex_columns, table.polar)
            array = in_units(array, table.polar)
            values, how = _by_antenna(array, antennas, shared, rows, complex_columns == "none")
            whole = np.isfinite(values).all(axis=1)
            if not (whole.any() if drop_incomplete else whole.all()):
                raise ValueError(
                    f"value {whole.argmin()} (counted from 0) of an antenna is missing or not "
                    "finite; --drop-incomplete leaves out what lacks an entry"
                )
    except ValueError as error:
        raise ValueError(_FLAG.sub(f"--{flag_prefix}", str(error))) from error
    whose = "all antennas" if values.shape[1] < antennas else f"each of {antennas} antennas"
    facts = [described(kind, array, others if variable is None else []), how]
    facts += [f"{np.sum(~whole)} incomplete and left out"] * (not whole.all())
    line = f"Read {path} as {counted(int(whole.sum()), 'value')} for {whose}: {'; '.join(facts)}."
    return MultiplierFile(
        values[whole].astype(complex), printable(_FLAG.sub(f"--{flag_prefix}", line))
    )


def _by_antenna(
    array: Variable, antennas: int, shared: bool, rows: str | None, real: bool
) -> tuple[np.ndarray, str]:
    """The matrix with a column per antenna, and which way round it was."""
    long = [k for k, length in enumerate(array.shape) if length > 1]
    named = [k for k in long if array.axes[k : k + 1] == ("antenna",)]
    stored = array.whole().squeeze()
    width = stored.shape[-1] if long else 1
    paired = width % 2 == 0 and (shared or antennas not in stored.shape[:2] or len(long) == 3)
    if (
        not (array.is_complex or real)
        and paired
        and (width in (2, 2 * antennas) or antennas in stored.shape)
        and long[1:]
    ):
        raise ValueError(ask_about_pairs(stored.reshape(-1, width)[:200]))
    if len(long) < 2 and (antennas == 1 or (shared and not named)):
        return stored.reshape(-1, 1), "one list"
    stored = np.atleast_2d(stored)
    fitting = [k for k in (1, 0) if stored.ndim == 2 and stored.shape[k] == antennas]
    if rows or (named and long[1:]):
        said = int(rows == "values") if rows else long.index(named[0])
        fitting = [k for k in fitting if k == said]
    if not fitting:
        extra = "; --skip-columns leaves out a time or the like, by its number from 1"
        raise ValueError(
            f"its array of {spell(array.shape)} needs one row or column for each of the "
            f"{antennas} antennas{extra * (antennas < width <= 2 * antennas + 4)}"
        )
    if fitting[1:] and shared:
        raise ValueError(
            f"its array of {spell(array.shape)} fits either way round; give --rows values (a "
            "column per antenna) or --rows antennas (a row per antenna)"
        )
    doubt = " (assumed: the counts cannot tell; see --rows)" * (len(fitting) > 1)
    return (
        (stored, f"a column per antenna{doubt}") if fitting[0] else (stored.T, "a row per antenna")
    )
