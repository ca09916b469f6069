"""The axes of a table in long form, whose columns of labels say where each row belongs.

A table of ``sample, user, antenna, re, im`` makes an array ``[realization, user, antenna]``.
"""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..refusals import Unreadable
from ..wording import spell
from .numbers import as_number

# The order of the array's axes. The one with no name counts the repeats of all other labels.
_AXIS_ORDER = (
    "realization",
    "",
    "site",
    "subcarrier",
    "time",
    "transmitter",
    "path",
    "user",
    "rx-antenna",
    "antenna",
)
_NUMBERED_LABEL = re.compile(r"(?P<before>\D*)(?P<number>\d{1,18})(?P<after>\D*)")

# For each axis, each row's position along it.
Positions = dict[str, list[int]]


class RowGrid(NamedTuple):
    """The length of each axis that the rows make, and the rows in the order of that array."""

    axes: dict[str, int]
    order: np.ndarray


def arrange_rows(
    labels: Mapping[str, Sequence[str]], other_columns: Sequence[Sequence[str]]
) -> RowGrid | None:
    """The grid that the labels make; None if each row is just a row.

    Args:
        labels: For each axis that the header names, that column.
        other_columns: The columns of unknown meaning. Where the labels repeat, the repeats make an
            axis. They are in the order of the rows, unless one of these numbers them.
    """
    if not labels:
        return None
    rows = max(map(len, labels.values()))
    axes = _axes_that_vary({axis: positions_of(column) for axis, column in labels.items()}, rows)
    only_names_the_rows = axes.keys() in ({"user"}, {"antenna"}) and _places(axes) == rows
    if not axes or only_names_the_rows:
        return None
    if _places(axes) < rows:
        name = "" if "user" in axes else "user"
        axes[name] = _number_the_repeats(axes, other_columns, rows)

    axes = {axis: axes[axis] for axis in _AXIS_ORDER if axis in axes}
    lengths = {axis: max(positions) + 1 for axis, positions in axes.items()}
    shape = list(lengths.values())
    if math.prod(shape) != rows:
        named = ", ".join(axis or "repeat" for axis in axes)
        raise Unreadable(
            f"it lists {rows} rows by [{named}], but not exactly one for each of the "
            f"{spell(shape)} that their labels make{_imbalance(list(axes), labels)}"
        )
    return RowGrid(lengths, np.argsort(np.ravel_multi_index(list(axes.values()), shape)))


def positions_of(labels: Sequence[str]) -> list[int]:
    """Each row's position along an axis: by number if the labels have one, else as first met."""
    filled = list(labels)
    for row in range(1, len(filled)):
        filled[row] = filled[row] or filled[row - 1]  # Below the first row of a merged cell.
    distinct = list(dict.fromkeys(filled))
    _, positions = np.unique(_sort_keys(distinct), return_inverse=True)
    position_of = dict(zip(distinct, positions.tolist(), strict=True))
    return [position_of[label] for label in filled]


def _sort_keys(labels: list[str]) -> Sequence[float]:
    values = [value.real for value in map(as_number, labels) if value is not None]
    if len(values) == len(labels):
        return values
    matches = [match for match in map(_NUMBERED_LABEL.fullmatch, labels) if match]
    forms = {match.group("before", "after") for match in matches}
    if len(matches) == len(labels) and len(forms) == 1:
        return [int(match["number"]) for match in matches]
    return range(len(labels))


def _axes_that_vary(named: Positions, rows: int) -> Positions:
    """Those of the named columns that make an axis."""
    axes = {axis: named[axis] for axis in named if axis in ("user", "antenna")}
    if "realization" in named:
        # Beside users or antennas, a "sample" that is new on every row merely counts the rows.
        count = len(set(named["realization"]))
        if count > 1 and (count < rows or not axes):
            axes["realization"] = named["realization"]
    for axis, positions in named.items():
        # A column that the others determine, such as each user's carrier, only describes the row.
        adds_places = _places(axes | {axis: positions}) > _places(axes)
        if adds_places and (axes or axis == "subcarrier"):
            axes[axis] = positions
    return axes


def _places(axes: Positions) -> int:
    """How many different combinations of positions the rows have."""
    return max(len(set(zip(*axes.values(), strict=True))), 1)


def _number_the_repeats(
    axes: Positions, other_columns: Sequence[Sequence[str]], rows: int
) -> list[int]:
    places = _places(axes)
    for column in other_columns:
        if len(set(column)) * places == rows:
            positions = positions_of(column)
            if _places(axes | {"": positions}) == rows:
                return positions
    seen: Counter[tuple[int, ...]] = Counter()
    repeats = []
    for place in zip(*axes.values(), strict=True):
        repeats.append(seen[place])
        seen[place] += 1
    return repeats


def _imbalance(axes: list[str], labels: Mapping[str, Sequence[str]]) -> str:
    """A clause on the first axis whose labels are not all on equally many rows."""
    for axis in filter(labels.__contains__, axes):
        counts = Counter(labels[axis]).most_common()
        usual, most = counts[0]
        odd, fewest = counts[-1]
        if fewest < most:
            return f": {axis} {usual!r} is on {most} rows, and {odd!r} on {fewest}"
    return ""
