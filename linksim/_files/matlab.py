"""MATLAB's formats before v7.3.

SciPy, and the libraries built on it, can only unpack a whole variable, and some drop axes of
length one. Walking the headers here lets a struct be listed, sized and sliced before it is read.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from scipy import io, sparse

from .containers import MAX_CELLS, Cells, Node
from .slicing import Stream, read_exactly, read_slice
from .variables import MAX_READ_BYTES, Index, Variable, as_complex, slices

_HEADER_BYTES = 128
_TAG_BYTES = 8
_CHUNK_BYTES = 2**15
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
            if each.reads > reads:
                each.verify()


def mat4_variables(path: Path) -> dict[str, Node]:
    """Version 4 has no compression, so a small file is a small array."""
    if path.stat().st_size > MAX_READ_BYTES:
        raise ValueError(f"it is too large: the limit is {MAX_READ_BYTES:,} bytes")
    try:
        with path.open("rb") as file:
            arrays = io.loadmat(file)
    except (ValueError, io.matlab.MatReadError) as error:
        raise EOFError(error) from error

    def describe(array: Any) -> Variable:
        return Variable("", array.shape, np.iscomplexobj(array), lambda at: _part_of(array, at))

    return {name: describe(each) for name, each in arrays.items() if each.dtype.kind in "iufc"}


class _Unpacker:
    """A compressed stretch of a file, as a stream. Going back starts it again."""

    def __init__(self, file: IO[bytes], start: int, end: int) -> None:
        self._file, self._start, self._end = file, start, end
        self._position = self.reads = 0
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
        (kind,) = struct.unpack(f"{order}I", read_exactly(stream, position, 4))
        if size := kind >> 16:  # Up to four bytes are kept inside their tag.
            return cls(stream, order, kind & 0xFFFF, position + 4, size, position + _TAG_BYTES)
        (size,) = struct.unpack(f"{order}I", read_exactly(stream, position + 4, 4))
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
    element = _Element.at(matrix.stream, matrix.order, matrix.start)
    flags = int(element.values()[0])
    if (kind := flags & 0xFF) == _OPAQUE:  # A string, table or datetime, which has no shape here.
        return "", None
    shape = tuple((element := element.next()).values().tolist())
    name = _text((element := element.next()).values().tobytes())
    if kind in (_CELL, _STRUCT, _OBJECT):
        if matrix.size > MAX_READ_BYTES or math.prod(shape) > MAX_CELLS:
            problem = (
                f"too large: it unpacks to over {MAX_READ_BYTES:,} bytes or {MAX_CELLS:,} cells"
            )
            return name, Variable(is_complex=math.prod(shape) > 1, problem=problem)
        return name, _container(element.next() if kind == _OBJECT else element, kind, shape)
    if flags & _LOGICAL or not (kind == _SPARSE or kind in _NUMERIC):
        return name, None
    is_complex = bool(flags & _COMPLEX)

    def load(index: Index) -> np.ndarray:
        if kind == _SPARSE:
            return _part_of(_sparse(element, shape, is_complex), index)
        real = _dense(data := element.next(), shape, index)
        return as_complex(real, _dense(data.next(), shape, index)) if is_complex else real

    return name, Variable("", shape, is_complex, load)


def _container(element: _Element, kind: int, shape: tuple[int, ...]) -> Node:
    """The cells or structs whose elements follow ``element``."""

    def child() -> Node:
        nonlocal element
        return _matrix(element := element.next())[1]

    count = math.prod(shape)
    if kind == _CELL:
        return Cells(shape, [child() for _ in range(count)].__getitem__)
    width = int((element := element.next()).values()[0]) or 1
    names = (element := element.next()).values().tobytes()
    fields = [_text(names[start : start + width]) for start in range(0, len(names), width)]
    structs = [{field: child() for field in fields} for _ in range(count)]
    return structs[0] if count == 1 else Cells(shape, structs.__getitem__, "()")


def _dense(data: _Element, shape: tuple[int, ...], index: Index) -> np.ndarray:
    if data.size != math.prod(shape) * data.dtype.itemsize:
        raise EOFError("an array's length does not fit its shape")
    return read_slice(data.stream, data.start, shape, data.dtype, index, fortran=True)


def _sparse(element: _Element, shape: tuple[int, ...], is_complex: bool) -> Any:
    rows, starts, *parts = [(element := element.next()).values() for _ in range(3 + is_complex)]
    entries = as_complex(*parts) if is_complex else parts[0].astype(float)
    matrix = sparse.csc_array((entries[: starts[-1]], rows[: starts[-1]], starts), shape)
    matrix.check_format()
    return matrix


def _part_of(array: Any, index: Index) -> np.ndarray:
    return (
        array.tocsc()[slices(index)].toarray() if sparse.issparse(array) else array[slices(index)]
    )


def _text(content: bytes) -> str:
    return content.partition(b"\0")[0].decode(errors="replace")
