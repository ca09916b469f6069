"""MATLAB's formats before v7.3.

SciPy, and the libraries built on it, can only unpack a whole variable, and some drop axes of
length one. Walking the headers here lets a struct be listed, sized and sliced before it is read.
"""

import io
import math
import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from .containers import MAX_CELLS, Cells, Node
from .slicing import Lockstep, Stream, Unpacker, read_exactly, read_slice
from .variables import MAX_READ_BYTES, Index, Variable, as_complex, lengths, slices

_HEADER_BYTES = 128
_TAG_BYTES = 8
_LONGEST_SHAPE_BYTES = 2**15
# Variables that are not read are still checked if they are packed this small, since damage to one
# may be the reason that another was chosen.
_CHECKED_BYTES = 2**22
# A cell array this long and no larger than this is unpacked once, and its entries opened on demand.
_MANY_CELLS, _HELD_BYTES = 256, 2**28
# Entries that are read in lockstep; it bounds the waste where no two of one size are alike.
_TOGETHER = 2**11
_TAGS = {order: struct.Struct(f"{order}II").unpack_from for order in "<>"}
# The types of a data element; text and its length are stored as such elements too.
_MATRIX, _COMPRESSED = 14, 15
_DTYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_DTYPES |= {12: "i8", 13: "u8", 16: "u1"}
# The classes of a matrix, and its flags.
_CELL, _STRUCT, _OBJECT, _SPARSE, _NUMERIC, _OPAQUE = 1, 2, 3, 5, range(6, 16), 17
_COMPLEX, _LOGICAL = 0x800, 0x200


@contextmanager
def mat5_variables(path: Path) -> Iterator[dict[str, Node]]:
    root, packed, start, end = {}, [], _HEADER_BYTES, path.stat().st_size
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[-2:])
        if order is None:
            raise EOFError("its header is incomplete")
        while start < end:
            element = _Element.at(file, order, start)
            start = element.start + element.size
            if start > end:
                raise EOFError(f"{start - end:,} bytes of a variable are missing")
            if element.kind == _COMPRESSED:
                packed.append(Unpacker(file, element.start, start))
                element = _Element.at(packed[-1], order, 0)
            name, node = _matrix(element)
            if name:  # The variable with no name holds the insides of strings and other objects.
                root[name] = node
        surveyed = [each.reads for each in packed]
        yield root
        for each, reads in zip(packed, surveyed, strict=True):
            if each.reads > reads or each.size <= _CHECKED_BYTES:
                each.verify()


def mat4_variables(file: IO[bytes]) -> dict[str, Node]:
    root: dict[str, Node] = {}
    start, end = 0, file.seek(0, io.SEEK_END)
    while start < end:
        header = read_exactly(file, start, 20)
        order = "<" if int.from_bytes(header[:4], "little") < 1000 else ">"
        code, rows, columns, imaginary, letters = struct.unpack(f"{order}5I", header)
        if code // 100 != 10 * (order == ">") or code % 10 > 2 or imaginary > 1:
            raise EOFError("a variable does not start as one does")
        kind, first = (9, 7, 5, 3, 4, 2)[code // 10 % 10], start + 20 + letters
        size = rows * columns * np.dtype(_DTYPES[kind]).itemsize
        if (following := first + size * (1 + imaginary)) > end:
            raise EOFError(f"{following - end:,} bytes of a variable are missing")
        parts = [_Element(file, order, kind, at, size, 0) for at in (first, first + size)]
        load = partial(_dense, parts[: 1 + imaginary], (rows, columns))
        array = Variable("", (rows, columns), bool(imaginary), load)
        if code % 10 == 2:
            array = _sparse_v4(array.whole())
        name, start = _text(read_exactly(file, start + 20, letters)), following
        root[name] = None if code % 10 == 1 else array
    return root


def _sparse_v4(triplets: np.ndarray) -> Variable:
    """A row, a column and a value for each entry, from 1, and last the shape."""
    if triplets.dtype.kind == "c" or not (abs(triplets[:, :2]) < 2**31).all():
        raise EOFError("a sparse array has entries outside it")
    (rows, columns, *values), shape = triplets[:-1].T, tuple(map(int, triplets[-1, :2]))
    load = partial(_scatter, rows - 1, columns - 1, values, shape)
    return Variable("", shape, len(values) > 1, load)


class _Element(NamedTuple):
    """The ``size`` bytes at ``start`` that a tag announces, and where the next tag is."""

    stream: Stream
    order: str
    kind: int
    start: int
    size: int
    following: int

    @classmethod
    def at(cls, stream: Stream, order: str, position: int) -> "_Element":
        kind, size = _TAGS[order](read_exactly(stream, position, _TAG_BYTES))
        if small := kind >> 16:  # Up to four bytes are kept inside their tag.
            return cls(stream, order, kind & 0xFFFF, position + 4, small, position + _TAG_BYTES)
        start = position + _TAG_BYTES
        return cls(stream, order, kind, start, size, start + size + -size % _TAG_BYTES)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.order + _DTYPES[self.kind])

    def next(self) -> "_Element":
        return _Element.at(self.stream, self.order, self.following)

    def values(self) -> np.ndarray:
        if self.size > MAX_READ_BYTES or self.size % self.dtype.itemsize:
            raise EOFError(f"an element claims {self.size:,} bytes")
        return np.frombuffer(read_exactly(self.stream, self.start, self.size), self.dtype)


def _matrix(matrix: _Element) -> tuple[str, Node]:
    """The name and the content of a matrix element, read no further than its headers."""
    if matrix.kind != _MATRIX:
        raise EOFError("a variable does not start as one does")
    if not matrix.size:
        return "", Variable(shape=(0, 0))
    flags, shape, name, following = _header(matrix)
    kind = flags & 0xFF
    element = _Element(matrix.stream, matrix.order, 0, 0, 0, following)
    if kind in (_CELL, _STRUCT, _OBJECT):
        if matrix.size > MAX_READ_BYTES or math.prod(shape) > MAX_CELLS:
            problem = (
                f"too large: it unpacks to over {MAX_READ_BYTES:,} bytes or {MAX_CELLS:,} cells"
            )
            return name, Variable(is_complex=math.prod(shape) > 1, problem=problem)
        held = math.prod(shape) >= _MANY_CELLS and matrix.size <= _HELD_BYTES
        element = element.next() if kind == _OBJECT else element
        return name, _container(element, kind, shape, held * (matrix.start + matrix.size))
    if flags & _LOGICAL or not (kind == _SPARSE or kind in _NUMERIC):
        return name, None
    is_complex = bool(flags & _COMPLEX)
    count = 1 + is_complex + 2 * (kind == _SPARSE)
    if isinstance(matrix.stream, Lockstep):  # Those that differ must drop out before loading.
        for each in _following(element, count):
            if kind == _SPARSE:
                each.values()
    read = _sparse if kind == _SPARSE else _dense
    return name, Variable(
        "", shape, is_complex, lambda index: read(_following(element, count), shape, index)
    )


def _header(matrix: _Element) -> tuple[int, tuple[int, ...], str, int]:
    """A matrix's flags, shape and name, and where its content starts."""
    stream, order = matrix.stream, matrix.order
    flags, _, _, size = struct.unpack(f"{order}8x4I", read_exactly(stream, matrix.start, 24))
    if flags & 0xFF == _OPAQUE:  # A string, table or datetime, which has no shape here.
        return flags, (), "", 0
    if not 8 <= size <= min(matrix.size, _LONGEST_SHAPE_BYTES):
        raise EOFError("an array has no shape")
    shape = struct.unpack(f"{order}{size // 4}I", read_exactly(stream, matrix.start + 24, size))
    name = _Element.at(stream, order, matrix.start + 24 + size + -size % _TAG_BYTES)
    return flags, shape, _text(name.values().tobytes()) if name.size else "", name.following


def _following(element: _Element, count: int) -> Iterator[_Element]:
    for _ in range(count):
        yield (element := element.next())


def _container(element: _Element, kind: int, shape: tuple[int, ...], held_to: int) -> Node:
    """The cells or structs whose elements follow ``element``. Up to ``held_to`` is read at once."""
    count, fields, brackets = math.prod(shape), [""], "{}" if kind == _CELL else "()"
    if kind != _CELL:
        width = int((element := element.next()).values()[0]) or 1
        names = (element := element.next()).values().tobytes()
        fields = [_text(names[start : start + width]) for start in range(0, len(names), width)]

    def entry(matrices: Iterator[_Element]) -> Node:
        nodes = {name: _matrix(next(matrices))[1] for name in fields}
        return nodes[""] if kind == _CELL else nodes

    if not (held_to and fields):  # A packed stream can only be read forwards.
        matrices = _following(element, count * len(fields))
        entries = [entry(matrices) for _ in range(count)]
        return (
            entries[0]
            if kind != _CELL and count == 1
            else Cells(shape, entries.__getitem__, brackets)
        )

    def entry_at(stream: Stream, start: int) -> Node:
        return entry(_following(element._replace(stream=stream, following=start), len(fields)))

    content = read_exactly(element.stream, element.following, held_to - element.following)
    starts, tag, stream = [0], _TAGS[element.order], io.BytesIO(content)
    for _ in range(count * len(fields)):
        size = tag(content, starts[-1])[1]
        starts.append(starts[-1] + _TAG_BYTES + size + -size % _TAG_BYTES)
    starts = starts[:: len(fields)]
    alike = partial(_alike, np.frombuffer(content, np.uint8), np.array(starts), entry_at)
    return Cells(shape, lambda position: entry_at(stream, starts[position]), brackets, alike)


def _alike(
    content: np.ndarray, bounds: np.ndarray, entry_at: Callable[[Stream, int], Node], wanted: range
) -> Iterator[tuple[np.ndarray, Node]]:
    """Entries with the same headers are opened as one, since a file may hold 100,000 users."""
    if bounds[-1] > len(content):
        raise EOFError("a cell is longer than its array")
    starts, sizes = bounds[slices((wanted,))], np.diff(bounds)[slices((wanted,))]
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        for some in np.split(rows, range(_TOGETHER, len(rows), _TOGETHER)):
            stretches = np.lib.stride_tricks.sliding_window_view(content, size)
            while len(some):
                stream = Lockstep(stretches, starts[some])
                node = entry_at(stream, 0)
                together = np.isin(starts[some], stream.starts)
                yield some[together], node
                some = some[~together]


def _sparse(elements: Iterable[_Element], shape: tuple[int, ...], index: Index) -> np.ndarray:
    rows, starts, *parts = (each.values() for each in elements)
    counts = np.diff(starts.astype(int))
    if len(counts) != shape[-1] or starts[0] or (counts < 0).any() or starts[-1] > len(rows):
        raise EOFError("a sparse array's columns are out of order")
    columns, used = np.repeat(np.arange(shape[-1]), counts), slice(starts[-1])
    return _scatter(rows[used], columns, [each[used] for each in parts], shape, index)


def _dense(parts: Iterable[_Element], shape: tuple[int, ...], index: Index) -> np.ndarray:
    arrays = []
    for part in parts:
        if part.size != math.prod(shape) * (dtype := part.dtype).itemsize:
            raise EOFError("an array's length does not fit its shape")
        arrays.append(read_slice(part.stream, part.start, shape, dtype, index, fortran=True))
    return as_complex(*arrays) if arrays[1:] else arrays[0]


def _scatter(
    rows: np.ndarray,
    columns: np.ndarray,
    parts: list[np.ndarray],
    shape: tuple[int, ...],
    index: Index,
) -> np.ndarray:
    """Part of a sparse matrix, as a dense one."""
    values = as_complex(*parts) if parts[1:] else parts[0].astype(float)
    places = rows.astype(int), columns.astype(int)
    if any(((at < 0) | (at >= length)).any() for at, length in zip(places, shape, strict=True)):
        raise EOFError("a sparse array has entries outside it")
    wanted = np.isin(places[0], index[0]) & np.isin(places[1], index[1])
    array = np.zeros(lengths(index), values.dtype)
    array[*((at[wanted] - r.start) // r.step for at, r in zip(places, index, strict=True))] = (
        values[wanted]
    )
    return array


def _text(content: bytes) -> str:
    return content.partition(b"\0")[0].decode(errors="replace")
