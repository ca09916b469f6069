"""The structs and cells of a file, and MATLAB's way of naming what is inside them."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Union

import numpy as np

from .labels import named_axes
from .variables import Index, Variable, lengths, slices, spell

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
        alike: Opens a range of them in groups. It gives each group's places in the range, and one
            node whose arrays load for the whole group.
    """

    shape: tuple[int, ...]
    entry: Callable[[int], Node]
    brackets: str = "{}"
    alike: Callable[[range], Iterator[tuple[np.ndarray, Node]]] | None = None


def survey(node: Node, name: str = "") -> Iterator[Variable]:
    """What a file offers, to be listed and chosen from; :func:`select` then opens the choice."""
    if isinstance(node, Variable):
        yield node._replace(name=name)
    elif isinstance(node, dict):
        prefix, families = f"{name}." * bool(name), _families(node)
        grouped = {key for keys in families.values() for key in keys}
        for key, child in node.items():
            if key not in grouped:
                yield from survey(child, prefix + key)
        for stem, keys in families.items():
            groups = {prefix + key: node[key] for key in keys}
            yield from _survey_entries(groups, f"{prefix}{stem}*", len(keys), stem)
    elif node is not None and (count := math.prod(node.shape)):
        opening, closing = node.brackets[0], node.brackets[1]
        some = np.unique(np.linspace(0, count - 1, _SAMPLED).round().astype(int)).tolist()
        sample = {f"{name}{opening}{k + 1}{closing}": node.entry(k) for k in some}
        yield from _survey_entries(sample, f"{name}{opening}:{closing}", count)


def _survey_entries(
    sample: dict[str, Node], name: str, count: int, heading: str | None = None
) -> Iterator[Variable]:
    """A stack for each field that is alike in all entries, and else the entries' own."""
    by_field = defaultdict(list)
    for label, entry in sample.items():
        for each in survey(entry, label):
            by_field[each.name.removeprefix(label)].append(each)
    for rest, found in by_field.items():
        # A channel's number of paths, on a later axis unless it is named, may differ by user.
        leading = 2 if "path" not in found[0].axes else found[0].axes.index("path")
        alike = len({each.shape[:leading] for each in found}) == 1
        if alike and len(found) == len(sample) > 1:
            stack = _stack(found, heading)
            yield stack._replace(name=name + rest, shape=(count, *stack.shape[1:]))
        else:
            yield from found


def _families(node: dict[str, Node]) -> dict[str, list[str]]:
    """Groups such as ``channel_1`` and ``channel_2`` by their stem, in the order of the numbers."""
    found = defaultdict(list)
    for key, child in node.items():
        if isinstance(child, dict) and (match := re.fullmatch(r"(\D*)(\d{1,18})", key)):
            found[match[1]].append((int(match[2]), key))
    return {stem: [key for _, key in sorted(keys)] for stem, keys in found.items() if keys[1:]}


def select(root: dict[str, Node], name: str) -> Variable | None:
    """The array called ``H``, ``s.H``, ``H{2}``, ``c(:).coeff`` or ``ue*.H``, if there is one."""
    try:
        found = _follow(root, f".{name}")
    except ValueError as error:
        raise ValueError(f"in {name!r}, {error}") from error
    return found and found._replace(name=name)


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
        for end in range(len(path), -1, -1):
            if path[end : end + 1] in "./{(" and path[:end] in node:
                return _follow(node[path[:end]], path[end:])
        stem, _, rest = path.partition("*")
        entries = [_follow(node[key], rest) for key in _families(node).get(stem, ())]
        return _stack(_filled(entries, 0), stem) if any(entries) else None
    if isinstance(node, dict):
        struct = node
        node = Cells((1, 1), lambda _: struct, "()")
    if node is None or not rest.startswith(node.brackets[0]) or node.brackets[1] not in rest:
        return None
    subscripts, _, rest = rest[1:].partition(node.brackets[1])
    return _gather(node, subscripts.replace(" ", "").split(","), rest)


def _gather(
    cells: Cells, subscripts: list[str], rest: str, depth: int = 0, offset: int = 0
) -> Variable | None:
    """Follow each entry that the subscripts name. Every ``:`` among them makes an axis."""
    shape = (*cells.shape, *[1] * len(subscripts))
    last = len(subscripts) - 1
    shape = (*shape[:last], math.prod(shape[last:]))
    subscript, length, stride = subscripts[depth], shape[depth], math.prod(shape[:depth])
    span = _SPAN.fullmatch("1:end" if subscript == ":" else subscript)
    ends = (
        [length if end == "end" else int(end) for end in span.groups(span[1])] if span else [0, 0]
    )
    if not 1 <= ends[0] <= ends[1] <= length:
        raise ValueError(
            f"{subscript!r} is no index of an array of {spell(cells.shape)}: give a number from "
            f"1 to {length}, a range such as 1:{length}, or a colon for all"
        )
    offsets = range(offset + (ends[0] - 1) * stride, offset + ends[1] * stride, stride)
    if cells.alike and depth == last and ":" in subscript and not {*rest} & {*":*"}:
        places, nodes = zip(*cells.alike(offsets), strict=True)
        groups = [each for node in nodes if (each := _follow(node, rest)) and each.size]
        if len(groups) == len(nodes):
            return _stack(groups, places=places)
    entries = [
        _follow(cells.entry(k), rest)
        if depth == last
        else _gather(cells, subscripts, rest, depth + 1, k)
        for k in offsets
    ]
    if ":" not in subscript or not any(entries):
        return entries[0]
    return _stack(_filled(entries, ends[0] - 1))


def _filled(entries: Sequence[Variable | None], skipped: int) -> list[Variable]:
    for position, entry in enumerate(entries, skipped + 1):
        if entry is None or not (entry.size or entry.problem):
            raise ValueError(f"entry {position} holds no numbers; give a range that omits it")
    return [entry for entry in entries if entry]


def _stack(
    entries: list[Variable], heading: str | None = None, places: Sequence[Any] = ()
) -> Variable:
    """The entries along a new first axis, or groups at ``places``. Short ones are padded with 0."""
    if spoilt := next((each for each in entries if each.problem), None):
        return spoilt
    places = places or np.arange(len(entries))[:, None].tolist()
    count, rank = sum(map(len, places)), max(len(each.shape) for each in entries)
    # MATLAB drops trailing axes of length one.
    shapes = [(*each.shape, *[1] * rank)[:rank] for each in entries]
    sizes = list(zip(*shapes, strict=True))
    uneven = {axis for axis in range(rank) if len(set(sizes[axis])) > 1}
    uneven = uneven.union(*(each.uneven for each in entries))
    is_complex = any(each.is_complex for each in entries)

    def load(index: Index) -> np.ndarray:
        array = np.zeros(lengths(index), complex if is_complex else float)
        rows = np.full(count, -1)
        rows[slices(index)[0]] = np.arange(len(array))
        for entry, shape, place in zip(entries, shapes, places, strict=True):
            held = tuple(range(n)[part] for part, n in zip(slices(index[1:]), shape, strict=True))
            if all(held) and (wanted := rows[place] >= 0).any():
                part = entry.load(held[: len(entry.shape)]).reshape(-1, *lengths(held))
                part = part[wanted] if len(part) > 1 else part
                array[rows[place][wanted], *map(slice, lengths(held))] = part
        return array

    headings = () if heading is None else (heading, *(entries[0].headings or [""] * rank))
    return Variable(
        shape=(count, *map(max, sizes)),
        is_complex=is_complex,
        load=load,
        notes=entries[0].notes,
        axes=named_axes(headings) if headings else (),
        headings=headings,
        uneven=frozenset(axis + 1 for axis in uneven),
    )
