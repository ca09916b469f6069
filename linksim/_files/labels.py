"""The columns that say whose each row is, and the axes that they make of a long table."""

import math
import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from .cells import as_number
from .variables import spell

USER = r"(?:user|ue|rx|receiver|terminal)s?"
ANTENNA = r"(?:antenna|ant|feed|beam|element|port)s?"
_RX_ANTENNA = rf"(?:rx|receive)[ _-]?{ANTENNA}"
_NUMBER = r"(?:id|idx|index|no\.?|nr\.?|num|number|name|label|#)"
ROW_LABEL = re.compile(
    rf"|unnamed: ?\d+|(?:{USER}|{ANTENNA}|tx|row)(?:[ _-]?{_NUMBER})?|{_NUMBER}", re.IGNORECASE
)
# What a measurement notes beside its values, with any unit.
CONDITION = re.compile(
    r"(?:t|time|timestamp|date|datetime|temp|temperature|azimuth|elevation|state|code|voltage)"
    r"[\W_]*(?:m?s|sec|min|utc|(?:deg)?[ck]|deg|degrees|rad|m?v)?\W*",
    re.IGNORECASE,
)
REMARK = re.compile(r"(?:remark|comment|note|description)s?", re.IGNORECASE)
# What a header calls each axis. A name goes to the first axis that is still without a column.
_HEADINGS = [
    (axis, re.compile(rf"(?:{words})(?:[ _-]?{_NUMBER})?", re.IGNORECASE))
    for axis, words in [
        ("user", r"(?:user|ue|receiver|terminal)s?"),
        ("user", "rx"),
        ("user", _RX_ANTENNA),
        ("antenna", rf"(?:(?:tx|transmit|bs)[ _-]?)?{ANTENNA}"),
        ("antenna", "tx"),
        ("realization", r"(?:sample|reali[sz]ation|snap(?:shot)?|trial|drop|draw|run|batch)s?"),
        ("rx-antenna", rf"rx|(?:rx|receive|ue|user)[ _-]?{ANTENNA}"),
        ("subcarrier", r"sub[ _-]?carriers?|sc|tone|freq(?:uency)?(?:[ _(\[]*[kmg]?hz[)\]]?)?"),
        ("path", "(?:path|tap|ray)s?"),
        ("time", "time|slot|symbol"),
        ("transmitter", "transmitter|tx|bs"),
    ]
]


def key_columns(names: Sequence[str]) -> dict[str, int]:
    """For each axis that a header names, its column."""
    keys: dict[str, int] = {}
    for axis, heading in _HEADINGS:
        for column, name in enumerate(names):
            if heading.fullmatch(name) and column not in keys.values():
                keys.setdefault(axis, column)
    return keys


def named_axes(headings: Sequence[str]) -> tuple[str, ...]:
    """The axis that each of an array's own headings stands for; empty where it is not known."""
    names = [re.sub(r"^n(?:um)?_|_$", "", each) for each in headings]
    axes = {column: axis for axis, column in key_columns(names).items()}
    axes |= {k: "part" for k, name in enumerate(names) if name in ("part", "complex", "ri", "iq")}
    if len(axes) < len(names):  # The users may then lie along another axis than the rx antennas.
        axes |= {k: "rx-antenna" for k in axes if re.fullmatch(_RX_ANTENNA, names[k].lower())}
    return tuple(axes.get(k, "") for k in range(len(names)))


def starts_again(labels: Sequence[str]) -> bool:
    """Whether labels come round again, as a, b, a, b do, or count up and repeat, as 1, 1, 2, 2."""
    distinct = list(dict.fromkeys(labels))
    if len(distinct) < 2 or len(labels) < 4 or labels.count(labels[1]) == 1:
        return False
    numbers = [int(match[1]) for each in distinct if (match := re.fullmatch(r"\D*(\d{1,9})", each))]
    counts_up = numbers in ([*range(len(distinct))], [*range(1, len(distinct) + 1)])
    return counts_up or [*labels] == distinct * (len(labels) // len(distinct))


def arrange_rows(
    keys: Mapping[str, Sequence[str]], others: Sequence[Sequence[str]]
) -> tuple[dict[str, int], np.ndarray] | None:
    """The axes that the labels make, and the rows in their order; None if each row is just a row.

    Where labels repeat, the repeats make an axis with no name. They are in the order of the rows,
    unless one of the ``others``, the columns of unknown meaning, numbers them.
    """
    places = {axis: positions_of(labels) for axis, labels in keys.items()}
    axes = {axis: each for axis, each in places.items() if axis in ("user", "antenna")}
    rows = len(next(iter(keys.values()), ()))
    if "realization" in places and 1 < _distinct([places["realization"]]) < rows + (not axes):
        axes["realization"] = places["realization"]
    for axis, positions in places.items():
        # A column that the others determine, such as each user's carrier, only describes the row.
        matters = _distinct([*axes.values(), positions]) > _distinct([*axes.values()])
        if axis not in axes and matters and (axes or axis == "subcarrier"):
            axes[axis] = positions
    if not axes or (axes.keys() in ({"user"}, {"antenna"}) and _distinct([*axes.values()]) == rows):
        return None
    if (known := _distinct([*axes.values()])) < rows:
        numberings = (positions_of(each) for each in others if len({*each}) * known == rows)
        fitting = (each for each in numberings if _distinct([*axes.values(), each]) == rows)
        repeats = next(fitting, None) or _repeats(list(zip(*axes.values(), strict=True)))
        axes["" if "user" in axes else "user"] = repeats
    order = ("realization", "", "subcarrier", "time", "transmitter", "path", "user", "rx-antenna")
    axes = {axis: axes[axis] for axis in (*order, "antenna") if axis in axes}
    shape = {axis: max(positions) + 1 for axis, positions in axes.items()}
    if math.prod(shape.values()) != rows:
        named = ", ".join(axis or "repeat" for axis in axes)
        odd = (_imbalance(axis, keys[axis]) for axis in axes if axis in keys)
        raise ValueError(
            f"it lists {rows} rows by [{named}], but not exactly one for each of the "
            f"{spell([*shape.values()])} that their labels make{next(filter(None, odd), '')}"
        )
    return shape, np.argsort(np.ravel_multi_index([*axes.values()], [*shape.values()]))


def _imbalance(axis: str, labels: Sequence[str]) -> str:
    counts = Counter(labels).most_common()
    (usual, most), (odd, fewest) = counts[0], counts[-1]
    return f": {axis} {usual!r} is on {most} rows, and {odd!r} on {fewest}" * (fewest < most)


def positions_of(labels: Sequence[str]) -> list[int]:
    """Each row's place along an axis: by number if the labels have one, else as first met."""
    filled = list(labels)
    for row in range(1, len(filled)):
        filled[row] = filled[row] or filled[row - 1]  # Below the first row of a merged cell.
    distinct = list(dict.fromkeys(filled))
    values = [as_number(label) for label in distinct]
    numbered = [re.fullmatch(r"(\D*)(\d{1,18})(\D*)", label) for label in distinct]
    ranks: Sequence[float] = range(len(distinct))
    if None not in values:
        ranks = [value.real for value in values if value is not None]
    elif all(numbered) and len({each.group(1, 3) for each in numbered if each}) == 1:
        ranks = [int(each[2]) for each in numbered if each]
    place = dict(zip(distinct, np.unique(ranks, return_inverse=True)[1].tolist(), strict=True))
    return [place[label] for label in filled]


def _distinct(columns: Sequence[Sequence[int]]) -> int:
    return len(set(zip(*columns, strict=True))) or 1


def _repeats(labels: Sequence[Hashable]) -> list[int]:
    """How often each label has come before."""
    seen: Counter[Hashable] = Counter()
    before = []
    for label in labels:
        before.append(seen[label])
        seen[label] += 1
    return before
