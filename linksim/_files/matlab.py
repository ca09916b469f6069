"""MATLAB's formats before v7.3.

SciPy, and the libraries built on it, can only unpack a whole variable, and some drop axes of
length one. Walking the headers here lets a struct be listed, sized and sliced before it is read.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from .containers import MAX_CELLS, Cells, Node
from .slicing import Stream, read_exactly, read_slice
from .variables import MAX_READ_BYTES, Index, Variable, as_complex, lengths

_HEADER_BYTES = 128
_TAG_BYTES = 8
_CHUNK_BYTES = 2**15
# Variables that are not read are still checked if they are packed this small, since damage to one
# may be the reason that another was chosen.
_CHECKED_BYTES = 2**22
# A cell array this long and no larger than this is unpacked once, and its entries opened on demand.
_MANY_CELLS, _HELD_BYTES = 256, 2**28
_TAGS = {order: struct.Struct(f"{order}II").unpack for order in "<>"}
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
                packed.append(_Unpacker(file, element.start, start))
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
        array = Variable(
            "",
            (rows, columns),
            bool(imaginary),
            partial(_dense, parts[: 1 + imaginary], (rows, columns)),
        )
        if code % 10 == 2:  # Sparse: a row, a column and a value each, from 1, and last the shape.
            row, column, *values = array.whole().T
            shape, entries = (
                (int(row[-1]), int(column[-1])),
                (row[:-1] - 1, column[:-1] - 1, [each[:-1] for each in values]),
            )
            array = Variable("", shape, len(values) > 1, partial(_scatter, *entries, shape))
        name, start = _text(read_exactly(file, start + 20, letters)), following
        root[name] = None if code % 10 == 1 else array
    return root


class _Unpacker:
    """A compressed stretch of a file, as a stream. Going back starts it again."""

    def __init__(self, file: IO[bytes], start: int, end: int) -> None:
        self._file, self._start, self._end = file, start, end
        self.size, self._position, self.reads = end - start, 0, 0
        self._rewind()

    def seek(self, position: int) -> None:
        self._position = position
        if position < self._chunk_start:
            self._rewind()

    def read(self, count: int) -> bytes:
        self.reads += 1
        parts, end = [], self._position + count
        while self._position < end:
            if self._position - self._chunk_start < len(self._chunk):
                parts.append(
                    self._chunk[self._position - self._chunk_start : end - self._chunk_start]
                )
                self._position += len(parts[-1])
            elif not self._advance():
                break
        return b"".join(parts)

    def verify(self) -> None:
        """Go on to the end, where zlib compares its checksum."""
        while self._advance():
            pass
        if not self._zlib.eof:
            raise EOFError("a variable ends before its checksum")

    def _rewind(self) -> None:
        self._zlib, self._fed = zlib.decompressobj(), self._start
        self._chunk, self._chunk_start = b"", 0

    def _advance(self) -> bool:
        """Unpack the next chunk, and say whether there may be more."""
        if not (packed := self._zlib.unconsumed_tail):
            self._file.seek(self._fed)
            packed = self._file.read(min(_CHUNK_BYTES, self._end - self._fed))
            self._fed += len(packed)
        self._chunk_start += len(self._chunk)
        self._chunk = self._zlib.decompress(packed, _CHUNK_BYTES)
        return bool(self._chunk or (packed and not self._zlib.eof))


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
        if math.prod(shape) >= _MANY_CELLS and matrix.size <= _HELD_BYTES:
            content = read_exactly(matrix.stream, following, matrix.start + matrix.size - following)
            element = element._replace(stream=io.BytesIO(content), following=0)
        return name, _container(element.next() if kind == _OBJECT else element, kind, shape)
    if flags & _LOGICAL or not (kind == _SPARSE or kind in _NUMERIC):
        return name, None
    is_complex = bool(flags & _COMPLEX)

    def load(index: Index) -> np.ndarray:
        if kind == _SPARSE:
            rows, starts, *parts = (each.values() for each in _following(element, 3 + is_complex))
            counts = np.diff(starts.astype(int))
            if (
                len(counts) != shape[-1]
                or starts[0]
                or (counts < 0).any()
                or starts[-1] > len(rows)
            ):
                raise EOFError("a sparse array's columns are out of order")
            columns, used = np.repeat(np.arange(shape[-1]), counts), slice(starts[-1])
            return _scatter(rows[used], columns, [each[used] for each in parts], shape, index)
        return _dense(_following(element, 1 + is_complex), shape, index)

    return name, Variable("", shape, is_complex, load)


def _header(matrix: _Element) -> tuple[int, tuple[int, ...], str, int]:
    """A matrix's flags, shape and name, and where its content starts."""
    stream, order = matrix.stream, matrix.order
    flags, _, _, size = struct.unpack(f"{order}8x4I", read_exactly(stream, matrix.start, 24))
    if flags & 0xFF == _OPAQUE:  # A string, table or datetime, which has no shape here.
        return flags, (), "", 0
    if not 8 <= size <= min(matrix.size, _CHUNK_BYTES):
        raise EOFError("an array has no shape")
    shape = struct.unpack(f"{order}{size // 4}I", read_exactly(stream, matrix.start + 24, size))
    name = _Element.at(stream, order, matrix.start + 24 + size + -size % _TAG_BYTES)
    return flags, shape, _text(name.values().tobytes()) if name.size else "", name.following


def _following(element: _Element, count: int) -> Iterator[_Element]:
    for _ in range(count):
        yield (element := element.next())


def _container(element: _Element, kind: int, shape: tuple[int, ...]) -> Node:
    """The cells or structs whose elements follow ``element``."""
    count, fields = math.prod(shape), [""]
    if kind != _CELL:
        width = int((element := element.next()).values()[0]) or 1
        names = (element := element.next()).values().tobytes()
        fields = [_text(names[start : start + width]) for start in range(0, len(names), width)]
    children = _following(element, count * len(fields))
    if isinstance(element.stream, io.BytesIO):
        child = partial(_opened, list(children))
    else:  # A packed stream can only be read forwards.
        child = [_matrix(each)[1] for each in children].__getitem__
    if kind == _CELL:
        return Cells(shape, child)

    def struct_at(position: int) -> Node:
        return {name: child(position * len(fields) + k) for k, name in enumerate(fields)}

    return struct_at(0) if count == 1 else Cells(shape, struct_at, "()")


def _opened(matrices: list[_Element], position: int) -> Node:
    return _matrix(matrices[position])[1]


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
