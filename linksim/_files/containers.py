"""The structs and cells of a file, and MATLAB's way of naming what is inside them."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Union

import numpy as np

from .variables import Index, Variable, lengths, spell

MAX_CELLS = 2**20
# Entries of a cell array that are opened to say what it holds.
_SAMPLED = 16
_SPAN = re.compile(r"(\d+|end)(?::(\d+|end))?")

# A dict is a file, a group or one struct. None stands for text and all else that is no numbers.
Node = Union[Variable, "Cells", dict[str, "Node"], None]


@dataclass(frozen=True)
class Cells:
    """A cell array (``{}``) or a struct array (``()``), whose entries are opened on demand.

    Attributes:
        entry: Takes a position from 0, counted down the columns as MATLAB does.
    """

    shape: tuple[int, ...]
    entry: Callable[[int], Node]
    brackets: str = "{}"


def survey(node: Node, name: str = "") -> Iterator[Variable]:
    """What a file offers, to be listed and chosen from; :func:`select` then opens the choice."""
    if isinstance(node, Variable):
        yield replace(node, name=name)
    elif isinstance(node, dict):
        for key, child in node.items():
            yield from survey(child, f"{name}.{key}" if name else key)
    elif node is not None and (count := math.prod(node.shape)):
        opening, closing = node.brackets[0], node.brackets[1]
        sample = np.unique(np.linspace(0, count - 1, _SAMPLED).round().astype(int)).tolist()
        by_field = defaultdict(list)
        for position in sample:
            for each in survey(node.entry(position), "#"):
                by_field[each.name[1:]].append((position, each))
        for rest, found in by_field.items():
            # A channel's number of paths, on a later axis, may differ from user to user.
            alike = len({each.shape[:2] for _, each in found}) == 1
            if alike and len(found) == len(sample) > 1:
                stack = _stack([each for _, each in found])
                label = f"{name}{opening}:{closing}{rest}"
                yield replace(stack, name=label, shape=(count, *stack.shape[1:]))
            else:
                for position, each in found:
                    yield replace(each, name=f"{name}{opening}{position + 1}{closing}{rest}")


def select(root: dict[str, Node], name: str) -> Variable | None:
    """The array called ``H``, ``s.H``, ``H{2}`` or ``c(:).coeff``; None if there is none."""
    try:
        found = _follow(root, f".{name}")
    except ValueError as error:
        raise ValueError(f"in {name!r}, {error}") from error
    return found and replace(found, name=name)


def _follow(node: Node, rest: str) -> Variable | None:
    if isinstance(node, Variable):
        if rest.startswith("(") and not node.problem:
            raise ValueError(
                "only cells and structs take an index: name the axes of an array with --axes, "
                "and take a part of it with --pick"
            )
        return node if node.problem or not rest else None
    if isinstance(node, dict) and rest[:1] in (".", "/"):
        # Names in HDF5, NumPy and workbooks may themselves hold dots and brackets.
        path = rest[1:].lstrip("/")
        keys = [key for key in node if path.startswith(key) and path[len(key) :][:1] in "./{("]
        key = max(keys, key=len, default=None)
        return None if key is None else _follow(node[key], path[len(key) :])
    if isinstance(node, dict):
        struct = node
        node = Cells((1, 1), lambda _: struct, "()")
    if node is None or not rest.startswith(node.brackets[0]) or node.brackets[1] not in rest:
        return None
    subscripts, _, rest = rest[1:].partition(node.brackets[1])
    return _gather(node, subscripts.replace(" ", "").split(","), rest)


def _gather(
    cells: Cells, subscripts: list[str], rest: str, given: Sequence[int] = ()
) -> Variable | None:
    """Follow each entry that the subscripts name. Every ``:`` among them makes an axis."""
    shape = (*cells.shape, *[1] * len(subscripts))
    last = len(subscripts) - 1
    shape = (*shape[:last], math.prod(shape[last:]))
    if len(given) == len(shape):
        return _follow(cells.entry(int(np.ravel_multi_index(given, shape, order="F"))), rest)
    subscript, length = subscripts[len(given)], shape[len(given)]
    span = _SPAN.fullmatch("1:end" if subscript == ":" else subscript)
    ends = (
        [length if end == "end" else int(end) for end in span.groups(span[1])] if span else [0, 0]
    )
    if not 1 <= ends[0] <= ends[1] <= length:
        raise ValueError(
            f"{subscript!r} is no index of an array of {spell(cells.shape)}: give a number from "
            f"1 to {length}, a range such as 1:{length}, or a colon for all"
        )
    positions = range(ends[0] - 1, ends[1])
    entries = [_gather(cells, subscripts, rest, (*given, each)) for each in positions]
    if ":" not in subscript or not any(entries):
        return entries[0]
    for position, entry in zip(positions, entries, strict=True):
        if entry is None or not (entry.size or entry.problem):
            raise ValueError(f"entry {position + 1} holds no numbers; give a range that omits it")
    return _stack([entry for entry in entries if entry])


def _stack(entries: list[Variable]) -> Variable:
    """The entries along a new first axis. Short ones are filled up with zeros."""
    if spoilt := next((each for each in entries if each.problem), None):
        return spoilt
    # MATLAB drops trailing axes of length one.
    rank = max(len(each.shape) for each in entries)
    entries = [each.reshaped((*each.shape, *[1] * (rank - len(each.shape)))) for each in entries]
    sizes = list(zip(*(each.shape for each in entries), strict=True))
    uneven = {axis for axis in range(rank) if len(set(sizes[axis])) > 1}
    uneven = uneven.union(*(each.uneven for each in entries))
    is_complex = any(each.is_complex for each in entries)

    def load(index: Index) -> np.ndarray:
        array = np.zeros(lengths(index), complex if is_complex else float)
        for row, position in enumerate(index[0]):
            entry = entries[position]
            held = tuple(
                range(wanted.start, min(wanted.stop, length), wanted.step)
                for wanted, length in zip(index[1:], entry.shape, strict=True)
            )
            if all(held):
                array[row][tuple(map(slice, lengths(held)))] = entry.load(held)
        return array

    shape = (len(entries), *map(max, sizes))
    return Variable("", shape, is_complex, load, uneven=frozenset(axis + 1 for axis in uneven))
