"""Lists of complex values for each antenna: measured errors, or the states of phase shifters."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from precoders._shared import Complexes, as_choice, as_flag, as_integer

from .options import ArrayOptions
from .parts import ask_about_pairs, in_units, join_columns, warn_if_polar
from .refusals import Unreadable
from .source import opened_array
from .tables.table import DROP_ADVICE, ROWS_FOR_A_QUESTION
from .variables import MAX_READ_ENTRIES, Variable, long_axes
from .wording import counted, listing, printable, spell

# The start of each flag that a command has once for every file that it reads.
_PREFIXED_FLAG = re.compile(
    r"--(?=variable|imaginary|phase|polar|complex|skip|drop|header|index|rows)"
)
# The axes of a stored matrix along which the antennas may lie.
_DOWN = 0
_ACROSS = 1
_ROWS_FLAG = {
    _DOWN: "--rows antennas (a row per antenna)",
    _ACROSS: "--rows values (a column per antenna)",
}
# A log may have this many columns of times, temperatures and the like beside its values.
_MOST_OTHER_COLUMNS = 4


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
    reference_antenna: int | None = None,
    flag_prefix: str = "",
    variable: str | None = None,
    imaginary: str | os.PathLike[str] | None = None,
    phase: str | os.PathLike[str] | None = None,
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
        reference_antenna: The values were measured against this antenna, counted from 0, which has
            no column. It gets the multiplier 1. A phase that all antennas share changes no SNR,
            but a gain that they share does, and such a file cannot show it.
        flag_prefix: What messages put before the name of each flag.

    Returns:
        An object with ``values``, as ``[draws or states, antennas]``, and a ``description`` of how
        they were read.

    Example:
        >>> _ = Path("states.csv").write_text("state,gain_db,phase_deg\\n0,0,0\\n1,-20,90\\n")
        >>> read_multipliers("states.csv", 8, shared=True).values.round(3).tolist()
        [[(1+0j)], [0.1j]]
    """
    antennas = as_integer("antennas", antennas, 1)
    if reference_antenna is not None:
        reference_antenna = as_integer("reference_antenna", reference_antenna, 0, antennas - 1)
        if shared or antennas == 1:
            raise ValueError("reference_antenna needs a list of its own for each other antenna")
    as_choice("rows", rows or "values", ("values", "antennas"))
    expected = _ExpectedLists(antennas, as_flag("shared", shared), rows, reference_antenna)
    options = ArrayOptions.checked(
        variable=variable,
        imaginary=imaginary,
        phase=phase,
        polar=polar,
        complex_columns=complex_columns,
        header=header,
        index_column=index_column,
        skip_columns=skip_columns,
        drop_incomplete=drop_incomplete,
    )

    def with_prefixes(text: str) -> str:
        return _PREFIXED_FLAG.sub(f"--{flag_prefix}", text)

    try:
        values, description = _read(Path(path), expected, replace(options, lists=True))
    except ValueError as error:
        raise ValueError(with_prefixes(str(error))) from error
    return MultiplierFile(values, printable(with_prefixes(description)))


@dataclass(frozen=True)
class _ExpectedLists:
    """The checked keywords of :func:`read_multipliers` that say what shape the array may have."""

    antennas: int
    shared: bool
    rows: str | None
    reference: int | None

    @property
    def count(self) -> int:
        """How many antennas have a list in the file."""
        return self.antennas if self.reference is None else self.antennas - 1


def _read(path: Path, expected: _ExpectedLists, options: ArrayOptions) -> tuple[Complexes, str]:
    with opened_array(path, options) as source:
        array = source.variable
        if array.uneven or array.size > MAX_READ_ENTRIES:
            raise Unreadable(f"{array} must be even, with at most {MAX_READ_ENTRIES:,} entries")
        if not array.is_complex and options.complex_columns != "none":
            array = _with_parts_joined(array, expected, options)
        array = in_units(array, options.polar)
        values, orientation = _with_a_column_per_antenna(array, expected)
        is_complete = _complete_rows(values, options.drop_incomplete)

    facts = [replace(source, variable=array).describe(options), orientation]
    if options.joins_parts and not array.is_polar:
        facts += warn_if_polar(values)
    if not is_complete.all():
        left_out = listing(np.flatnonzero(~is_complete).tolist(), 8)
        facts.append(f"incomplete and left out, so that later ones move up: {left_out}")
    values = values[is_complete].astype(complex)
    if expected.reference is not None:
        values = np.insert(values, expected.reference, 1, axis=1)
        facts.append(f"relative to antenna {expected.reference}, whose multiplier is always 1")

    is_one_list = values.shape[1] < expected.antennas
    whose = "all antennas" if is_one_list else f"each of {expected.antennas} antennas"
    count = counted(len(values), "value")
    return values, f"Read {path} as {count} for {whose}: {'; '.join(facts)}."


def _with_parts_joined(
    array: Variable, expected: _ExpectedLists, options: ArrayOptions
) -> Variable:
    """A real array with its two parts joined as the caller says. If it may have two, ask."""
    shape = array.shape
    axes = long_axes(shape)[::-1]  # The columns come first, as they are the likelier.
    fitting = _axes_that_may_hold_parts(shape, axes, expected)
    axis = next(iter(fitting + axes), 0)
    if options.complex_columns:
        return join_columns(array, axis, options.complex_columns, options.polar)

    is_gains_or_phases = options.polar is not None and options.polar.lacks_a_unit
    # A real matrix of samples with a column or a row for each antenna is what it seems.
    is_plain_samples = len(axes) == 2 and expected.count in shape and not expected.shared
    if len(axes) < 2 or is_gains_or_phases or is_plain_samples:
        return array
    if fitting or (expected.count in shape and shape[axis] % 2 == 0):
        rows = np.moveaxis(array.whole(), axis, -1).reshape(-1, shape[axis])
        what = "columns" if axis == axes[0] else "rows"
        raise Unreadable(ask_about_pairs(rows[:ROWS_FOR_A_QUESTION], what))
    return array


def _axes_that_may_hold_parts(
    shape: tuple[int, ...], axes: list[int], expected: _ExpectedLists
) -> list[int]:
    if len(axes) > 2:
        return [axis for axis in axes if shape[axis] == 2]
    lengths = [2 * expected.count]
    if expected.shared:
        lengths.append(2)
    if expected.count in shape:  # Then the rows are antennas or values, and no pairs.
        axes = axes[:1]
    return [axis for axis in axes if shape[axis] in lengths]


def _with_a_column_per_antenna(array: Variable, expected: _ExpectedLists) -> tuple[np.ndarray, str]:
    """The values as ``[draws or states, antennas]``, and which way round they were stored."""
    names = [array.axes[axis] for axis in long_axes(array.shape) if axis < len(array.axes)]
    besides_antennas = [name for name in names if name != "antenna"]
    # A sweep over frequency alone may serve as samples, but not as states.
    if "subcarrier" in names and (expected.shared or len(besides_antennas) > 1):
        raise Unreadable("it holds several frequencies; keep only the rows of yours")

    stored = array.whole().squeeze()
    may_be_one_list = expected.count == 1 or (expected.shared and "antenna" not in names)
    if stored.ndim < 2 and may_be_one_list:
        return stored.reshape(-1, 1), "one list"
    stored = np.atleast_2d(stored)

    if expected.rows:
        allowed = [_ACROSS if expected.rows == "values" else _DOWN]
    elif "antenna" in names and len(names) > 1:
        allowed = [names.index("antenna")]
    else:
        allowed = [_ACROSS, _DOWN]
    fitting = [
        axis for axis in allowed if stored.ndim == 2 and stored.shape[axis] == expected.count
    ]
    if not fitting:
        raise _wrong_count(array, stored, expected)

    names_no_antennas = bool(names) and "antenna" not in names
    if expected.shared and not expected.rows and (len(fitting) > 1 or names_no_antennas):
        raise Unreadable(
            f"its array of {spell(array.shape)} does not say which are the antennas; give "
            + " or ".join(_ROWS_FLAG[axis] for axis in fitting)
        )
    if fitting == [_DOWN]:
        return stored.T, "a row per antenna"
    if len(fitting) > 1:
        return stored, "a column per antenna (assumed: the counts cannot tell; see --rows)"
    return stored, "a column per antenna"


def _wrong_count(array: Variable, stored: np.ndarray, expected: _ExpectedLists) -> Unreadable:
    count = expected.count
    message = (
        f"its array of {spell(array.shape)} needs one row or column for each of the {count} "
        "antennas"
    )
    if expected.reference is not None:
        message += " other than the reference"
        if expected.antennas in stored.shape:
            return Unreadable(f"{message}; if that has a column too, leave out --reference-antenna")
    elif not expected.shared:
        lacks_one = count - 1 in array.shape
        lacks_a_pair = not array.is_complex and stored.shape[-1] == 2 * (count - 1)
        if lacks_one or lacks_a_pair:
            message += (
                "; if they were measured against an antenna that has none, give its number from 0 "
                "with --reference-antenna"
            )
    if count < stored.shape[-1] <= 2 * count + _MOST_OTHER_COLUMNS:
        first = ", ".join(f"{each:.4g}" for each in stored[0].ravel()[:4])
        message += (
            f"; its first row starts {first}, and --skip-columns leaves out a time or the like, "
            "by its number from 1 in the file"
        )
    return Unreadable(message)


def _complete_rows(values: np.ndarray, drop: bool) -> np.ndarray:
    """Which rows are finite. Any other is refused, unless it may be dropped."""
    is_complete = np.isfinite(values).all(axis=1)
    if is_complete.all() or (drop and is_complete.any()):
        return is_complete
    row = is_complete.argmin()
    message = f"value {row} (counted from 0) of an antenna is missing or not finite"
    if is_complete.any():
        message += DROP_ADVICE
    raise Unreadable(message)
