"""The structs, cells and groups of a file, and MATLAB's way of naming what is inside them.

A file is a tree of nodes. :func:`survey` lists the arrays in it cheaply, by names such as
``s.H``, ``H{:}`` or ``ue*.H``, and :func:`select` opens the array of one such name.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Union

import numpy as np

from .refusals import Damaged, Unreadable
from .stacks import stack
from .variables import Variable, only_listed
from .wording import spell

MAX_CELLS = 2**20
# A survey opens only this many entries of a cell array to say what it holds.
_SURVEYED_CELLS = 16
_SUBSCRIPT = re.compile(r"(?P<first>\d+|end)(?::(?P<last>\d+|end))?")
_NUMBERED_NAME = re.compile(r"(?P<stem>\D*)(?P<number>\d{1,18})")

# A dict is a file, a group or one struct. None stands for text and all else that is no numbers.
Node = Union[Variable, "CellArray", dict[str, "Node"], None]


@dataclass(frozen=True)
class CellArray:
    """A cell array or a struct array, whose entries are opened on demand.

    Attributes:
        entry: Opens the entry at a position from 0, counted down the columns as MATLAB does.
        brackets: How MATLAB indexes it: ``{}`` for cells, and ``()`` for structs.
        in_groups: A faster way to open a range of entries. For each group of alike entries it
            gives their places in the range, and one node whose arrays load for the whole group.
    """

    shape: tuple[int, ...]
    entry: Callable[[int], Node]
    brackets: str = "{}"
    in_groups: Callable[[range], Iterator[tuple[np.ndarray, Node]]] | None = None


class OrderedGroup(dict[str, Node]):
    """A group that states the order of its numbered subgroups, which is not that of the numbers.

    Attributes:
        order: The keys of those subgroups.
        note: Where that order comes from, for the line that says how the file was read.
    """

    def __init__(self, members: dict[str, Node], order: list[str], note: str) -> None:
        super().__init__(members)
        self.order = order
        self.note = note


def survey(node: Node, name: str = "") -> Iterator[Variable]:
    """The arrays that a node offers, to be listed and chosen from. They may not be loadable."""
    if isinstance(node, Variable):
        if not node.is_coordinate:
            yield replace(node, name=name)
    elif isinstance(node, dict):
        yield from _survey_group(node, name)
    elif node is not None:
        yield from _survey_cells(node, name)


def _survey_group(group: dict[str, Node], name: str) -> Iterator[Variable]:
    prefix = f"{name}." if name else ""
    families = _families(group)
    numbered = {key for keys in families.values() for key in keys}
    for key, child in group.items():
        if key not in numbered:
            yield from survey(child, prefix + key)
    for stem, keys in families.items():
        entries = {prefix + key: group[key] for key in keys}
        yield from _survey_entries(entries, f"{prefix}{stem}*", len(keys), heading=stem)


def _survey_cells(cells: CellArray, name: str) -> Iterator[Variable]:
    count = math.prod(cells.shape)
    if not count:
        return
    opening, closing = tuple(cells.brackets)
    spread = np.linspace(0, count - 1, _SURVEYED_CELLS).round().astype(int)
    entries = {
        f"{name}{opening}{position + 1}{closing}": cells.entry(position)
        for position in np.unique(spread).tolist()
    }
    yield from _survey_entries(entries, f"{name}{opening}:{closing}", count)


def _survey_entries(
    entries: dict[str, Node], name: str, count: int, heading: str | None = None
) -> Iterator[Variable]:
    """A stack for each field that is alike in all entries, and else the entries' own arrays.

    Args:
        entries: Some of the entries, by their names.
        name: The name of all entries together.
        count: How many there are in all.
        heading: What the file calls the axis along which they lie.
    """
    by_field = defaultdict(list)
    for entry_name, entry in entries.items():
        for variable in survey(entry, entry_name):
            by_field[variable.name.removeprefix(entry_name)].append(variable)
    for field, variables in by_field.items():
        if len(variables) == len(entries) > 1 and _differ_only_in_paths(variables):
            some = stack(variables, heading)
            shape = (count, *some.shape[1:])
            yield replace(some, name=name + field, shape=shape, load=only_listed)
        else:
            yield from variables


def _differ_only_in_paths(variables: Sequence[Variable]) -> bool:
    """Users differ in their numbers of paths, which follow the first two axes unless named."""
    axes = variables[0].axes
    before_paths = axes.index("path") if "path" in axes else 2
    return len({variable.shape[:before_paths] for variable in variables}) == 1


def _families(group: dict[str, Node]) -> dict[str, list[str]]:
    """The keys of subgroups such as ``ue1`` and ``ue2``, in order, by the stem that they share."""
    keys = group.order if isinstance(group, OrderedGroup) else group.keys()
    numbers: dict[str, dict[str, int]] = defaultdict(dict)
    for key in keys:
        match = _NUMBERED_NAME.fullmatch(key)
        if match and isinstance(group[key], dict):
            numbers[match["stem"]][key] = int(match["number"])
    families = {}
    for stem, number_of in numbers.items():
        if len(number_of) > 1:
            families[stem] = list(number_of)
            if not isinstance(group, OrderedGroup):
                families[stem].sort(key=number_of.__getitem__)
    return families


def select(root: dict[str, Node], name: str) -> Variable | None:
    """The array called ``H``, ``s.H``, ``H{2}``, ``c(:).coeff`` or ``ue*.H``, if there is one."""
    try:
        found = _follow(root, f".{name}")
    except Damaged:  # The name is not to blame.
        raise
    except Unreadable as error:
        raise Unreadable(f"in {name!r}, {error}") from error
    if found is None:
        return None
    return replace(found, name=name)


def _follow(node: Node, rest: str) -> Variable | None:
    """The array to which the rest of a name, such as ``(3).coeff``, leads from a node."""
    if node is None:
        return None
    if isinstance(node, Variable):
        if node.problem or not rest:
            return node
        if rest.startswith("("):
            raise Unreadable(
                "only cells and structs take an index: name the axes of an array with --axes, "
                "and take a part of it with --pick"
            )
        return None
    if isinstance(node, CellArray):
        return _follow_subscripts(node, rest)
    if rest.startswith((".", "/")):
        return _follow_field(node, rest[1:].lstrip("/"))
    # To MATLAB one struct is an array of 1 x 1, so it takes an index too.
    return _follow_subscripts(CellArray((1, 1), lambda _: node, "()"), rest)


def _follow_field(group: dict[str, Node], path: str) -> Variable | None:
    # Names in HDF5, NumPy and workbooks may hold dots and brackets, so try the longest key first.
    for end in range(len(path), -1, -1):
        key = path[:end]
        rest = path[end:]
        if key in group and (not rest or rest[0] in "./{("):
            return _follow(group[key], rest)

    stem, _, rest = path.partition("*")
    entries = [_follow(group[key], rest) for key in _families(group).get(stem, ())]
    if not any(entries):
        return None
    stacked = stack(_require_numbers(entries, first_number=1), heading=stem)
    if isinstance(group, OrderedGroup):
        return stacked.noting(group.note)
    return stacked


def _follow_subscripts(cells: CellArray, rest: str) -> Variable | None:
    opening, closing = tuple(cells.brackets)
    if not rest.startswith(opening) or closing not in rest:
        return None
    inside, _, rest = rest.removeprefix(opening).partition(closing)
    return _gather(cells, inside.replace(" ", "").split(","), rest)


def _gather(
    cells: CellArray, subscripts: list[str], rest: str, depth: int = 0, offset: int = 0
) -> Variable | None:
    """Follow each entry that the subscripts name. Every ``:`` among them makes an axis.

    Args:
        depth: How many subscripts are settled already.
        offset: The position to which those lead.
    """
    # As in MATLAB, missing axes have length one, and the last subscript spans all remaining axes.
    shape = cells.shape + (1,) * len(subscripts)
    is_last = depth == len(subscripts) - 1
    length = math.prod(shape[depth:]) if is_last else shape[depth]
    stride = math.prod(shape[:depth])

    subscript = subscripts[depth]
    wanted = _positions(subscript, length, cells.shape)
    offsets = range(offset + wanted.start * stride, offset + wanted.stop * stride, stride)
    makes_an_axis = ":" in subscript

    if is_last and makes_an_axis:
        stacked = _stack_in_groups(cells, offsets, rest)
        if stacked:
            return stacked
    if is_last:
        entries = [_follow(cells.entry(position), rest) for position in offsets]
    else:
        entries = [_gather(cells, subscripts, rest, depth + 1, position) for position in offsets]
    if not makes_an_axis or not any(entries):
        return entries[0]
    return stack(_require_numbers(entries, first_number=wanted.start + 1))


def _positions(subscript: str, length: int, shape: tuple[int, ...]) -> range:
    """The positions from 0 that one of MATLAB's subscripts names: ``2``, ``2:end`` or ``:``."""
    match = _SUBSCRIPT.fullmatch("1:end" if subscript == ":" else subscript)
    if match:
        first = int(match["first"].replace("end", str(length)))
        last = int((match["last"] or match["first"]).replace("end", str(length)))
        if 1 <= first <= last <= length:
            return range(first - 1, last)
    raise Unreadable(
        f"{subscript!r} is no index of an array of {spell(shape)}: give a number from "
        f"1 to {length}, a range such as 1:{length}, or a colon for all"
    )


def _stack_in_groups(cells: CellArray, offsets: range, rest: str) -> Variable | None:
    """The fast way to stack many entries; None where they must be opened one by one."""
    if cells.in_groups is None or ":" in rest or "*" in rest:
        return None
    places = []
    groups = []
    for own_places, node in cells.in_groups(offsets):
        variable = _follow(node, rest)
        if variable is None or not variable.size:
            return None
        places.append(own_places)
        groups.append(variable)
    return stack(groups, places=places)


def _require_numbers(entries: Sequence[Variable | None], first_number: int) -> list[Variable]:
    variables = []
    for number, entry in enumerate(entries, first_number):
        if entry is None or not (entry.size or entry.problem):
            raise Unreadable(f"entry {number} holds no numbers; give a range that omits it")
        variables.append(entry)
    return variables
