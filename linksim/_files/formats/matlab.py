"""MATLAB's versions 5 to 7.

After a header, such a file is a list of *elements*: a tag with a type and a size, and that many
bytes. A variable is an element of the type "matrix", which version 7 wraps in a compressed one.
Inside a matrix follow further elements: its flags, shape and name, and then

- for numbers, the real parts and any imaginary parts, in column order;
- for a sparse matrix, the rows and the starts of the columns before those parts;
- for cells, a matrix for each;
- for structs, the length of a field's name, the names, and a matrix for each field of each.

SciPy, and the libraries built on it, can only unpack a whole variable, and some drop axes of
length one. Walking the elements here lets a struct be listed, sized and sliced before it is read.
"""

import io
import math
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..containers import MAX_CELLS, CellArray, Node
from ..refusals import Damaged
from ..variables import MAX_READ_BYTES, Index, Variable, as_complex, as_slice
from .sparse import from_compressed_columns
from .streams import ByteStream, Lockstep, Unpacker, read_exactly, read_slice

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_TAG_BYTES = 8
_UNPACK_TAG = {order: struct.Struct(f"{order}II").unpack_from for order in "<>"}
# A matrix starts with the tag of its flags, two words of flags, and the tag of its shape.
_BYTES_BEFORE_SHAPE = 24
_LONGEST_SHAPE_BYTES = 2**15

# The types of an element.
_MATRIX = 14
_COMPRESSED = 15
_DTYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
    16: "u1",  # Text in UTF-8.
}
# The classes of a matrix, which stand in the lowest byte of its flags.
_CLASS_MASK = 0xFF
_CELL = 1
_STRUCT = 2
_OBJECT = 3
_SPARSE = 5
_NUMERIC = range(6, 16)
_OPAQUE = 17
# Its other flags.
_LOGICAL = 0x200
_COMPLEX = 0x800

# Variables that are not read are still checked if they are packed this small, since damage to one
# may be the reason that another was chosen.
_ALWAYS_CHECKED_BYTES = 2**22
# With this many cells, and in no more than this many bytes, a cell array is unpacked into memory
# once, and its entries are opened on demand.
_MANY_CELLS = 256
_IN_MEMORY_BYTES = 2**28
# This many cells are read in lockstep. It bounds the waste where no two of one size are alike.
_CELLS_IN_LOCKSTEP = 2**11


class _MatElement(NamedTuple):
    """The ``size`` bytes at ``start`` that a tag announces. The next tag stands at ``end``."""

    stream: ByteStream
    order: str
    type_code: int
    start: int
    size: int
    end: int

    @property
    def dtype(self) -> np.dtype:
        if self.type_code not in _DTYPES:
            raise Damaged(f"an element has the unknown type {self.type_code}")
        return np.dtype(self.order + _DTYPES[self.type_code])

    def values(self) -> np.ndarray:
        if self.size > MAX_READ_BYTES or self.size % self.dtype.itemsize:
            raise Damaged(f"an element claims {self.size:,} bytes")
        return np.frombuffer(read_exactly(self.stream, self.start, self.size), self.dtype)


class _MatHeader(NamedTuple):
    """What a matrix says of itself, and where its content starts."""

    name: str
    flags: int
    shape: tuple[int, ...]
    content_start: int

    @property
    def matrix_class(self) -> int:
        return self.flags & _CLASS_MASK


@contextmanager
def mat5_variables(path: Path) -> Iterator[dict[str, Node]]:
    """The file's variables. On leaving, it compares the checksums of those that were read."""
    root: dict[str, Node] = {}
    unpackers = []
    file_end = path.stat().st_size
    with path.open("rb") as file:
        order = _BYTE_ORDERS.get(file.read(_HEADER_BYTES)[-2:])
        if order is None:
            raise Damaged("its header is incomplete")
        position = _HEADER_BYTES
        while position < file_end:
            element = _element_at(file, order, position)
            position = element.start + element.size
            if position > file_end:
                raise Damaged(f"{position - file_end:,} bytes of a variable are missing")
            if element.type_code == _COMPRESSED:
                unpacker = Unpacker(file, element.start, position)
                unpackers.append(unpacker)
                element = _element_at(unpacker, order, 0)
            name, node = _matrix(element)
            if name:  # The variable with no name holds the insides of strings and other objects.
                root[name] = node

        reads_of_headers = [unpacker.reads for unpacker in unpackers]
        yield root
        for unpacker, reads in zip(unpackers, reads_of_headers, strict=True):
            if unpacker.reads > reads or unpacker.packed_bytes <= _ALWAYS_CHECKED_BYTES:
                unpacker.verify()


def _element_at(stream: ByteStream, order: str, position: int) -> _MatElement:
    type_code, size = _UNPACK_TAG[order](read_exactly(stream, position, _TAG_BYTES))
    after_tag = position + _TAG_BYTES
    # Up to four bytes are kept inside their tag, whose first word then holds size and type.
    small_size, small_type = divmod(type_code, 2**16)
    if small_size:
        return _MatElement(stream, order, small_type, position + 4, small_size, after_tag)
    return _MatElement(stream, order, type_code, after_tag, size, after_tag + _padded(size))


def _elements(stream: ByteStream, order: str, position: int) -> Iterator[_MatElement]:
    """The elements from a position on. The caller must know how many there are."""
    while True:
        element = _element_at(stream, order, position)
        yield element
        position = element.end


def _padded(size: int) -> int:
    return size + -size % _TAG_BYTES


def _matrix(matrix: _MatElement) -> tuple[str, Node]:
    """The name and the content of a matrix, read no further than its headers."""
    if matrix.type_code != _MATRIX:
        raise Damaged("a variable does not start as one does")
    if not matrix.size:
        return "", Variable(shape=(0, 0))
    header = _header(matrix)
    if header.matrix_class in (_CELL, _STRUCT, _OBJECT):
        return header.name, _container(matrix, header)
    holds_numbers = header.matrix_class == _SPARSE or header.matrix_class in _NUMERIC
    if holds_numbers and not header.flags & _LOGICAL:
        return header.name, _numbers(matrix, header)
    return header.name, None


def _header(matrix: _MatElement) -> _MatHeader:
    start = read_exactly(matrix.stream, matrix.start, _BYTES_BEFORE_SHAPE)
    flags, shape_bytes = struct.unpack(f"{matrix.order}8xI8xI", start)
    if flags & _CLASS_MASK == _OPAQUE:  # A string, table or datetime, which has no shape here.
        return _MatHeader(name="", flags=flags, shape=(), content_start=0)

    rank, stray_bytes = divmod(shape_bytes, 4)
    if rank < 2 or stray_bytes or shape_bytes > min(matrix.size, _LONGEST_SHAPE_BYTES):
        raise Damaged("an array has no shape")
    shape_start = matrix.start + _BYTES_BEFORE_SHAPE
    stored_shape = read_exactly(matrix.stream, shape_start, shape_bytes)
    shape = struct.unpack(f"{matrix.order}{rank}I", stored_shape)

    name_element = _element_at(matrix.stream, matrix.order, shape_start + _padded(shape_bytes))
    name = _text(name_element.values().tobytes()) if name_element.size else ""
    return _MatHeader(name, flags, shape, name_element.end)


def _numbers(matrix: _MatElement, header: _MatHeader) -> Variable:
    is_complex = bool(header.flags & _COMPLEX)
    is_sparse = header.matrix_class == _SPARSE
    count = 2 if is_complex else 1
    if is_sparse:
        count += 2

    def content() -> Iterator[_MatElement]:
        elements = _elements(matrix.stream, matrix.order, header.content_start)
        return (next(elements) for _ in range(count))

    def load_sparse(index: Index) -> np.ndarray:
        rows, column_starts, *parts = (element.values() for element in content())
        return from_compressed_columns(rows, column_starts, parts, header.shape, index)

    def load_dense(index: Index) -> np.ndarray:
        parts = [_read_part(element, header.shape, index) for element in content()]
        return as_complex(*parts) if is_complex else parts[0]

    if isinstance(matrix.stream, Lockstep):
        # Cells that differ in what is not loaded for each must drop out now, before any load.
        for element in content():
            if is_sparse:
                element.values()
    load = load_sparse if is_sparse else load_dense
    return Variable(shape=header.shape, is_complex=is_complex, load=load)


def _read_part(part: _MatElement, shape: tuple[int, ...], index: Index) -> np.ndarray:
    dtype = part.dtype
    if part.size != math.prod(shape) * dtype.itemsize:
        raise Damaged("an array's length does not fit its shape")
    return read_slice(part.stream, part.start, shape, dtype, index, is_fortran=True)


def _container(matrix: _MatElement, header: _MatHeader) -> Node:
    """A cell array, an array of structs, or one struct."""
    count = math.prod(header.shape)
    if matrix.size > MAX_READ_BYTES or count > MAX_CELLS:
        problem = f"too large: it unpacks to over {MAX_READ_BYTES:,} bytes or {MAX_CELLS:,} cells"
        return Variable(is_complex=count > 1, problem=problem)

    is_cell = header.matrix_class == _CELL
    brackets = "{}" if is_cell else "()"
    if is_cell:
        fields, first_entry = [""], header.content_start
    else:
        fields, first_entry = _field_names(matrix, header)

    def next_entry(matrices: Iterator[_MatElement]) -> Node:
        nodes = {}
        for field in fields:
            _, nodes[field] = _matrix(next(matrices))
        return nodes[""] if is_cell else nodes

    if count < _MANY_CELLS or matrix.size > _IN_MEMORY_BYTES or not fields:
        # Open all entries now, since a packed stream can only be read forwards.
        matrices = _elements(matrix.stream, matrix.order, first_entry)
        entries = [next_entry(matrices) for _ in range(count)]
        if count == 1 and not is_cell:
            return entries[0]
        return CellArray(header.shape, entries.__getitem__, brackets)

    def entry_at(stream: ByteStream, start: int) -> Node:
        return next_entry(_elements(stream, matrix.order, start))

    content_bytes = max(matrix.start + matrix.size - first_entry, 0)
    content = read_exactly(matrix.stream, first_entry, content_bytes)
    bounds = _element_bounds(content, matrix.order, count * len(fields))[:: len(fields)]
    in_memory = io.BytesIO(content)
    return CellArray(
        header.shape,
        entry=lambda position: entry_at(in_memory, bounds[position]),
        brackets=brackets,
        in_groups=partial(_in_groups, np.frombuffer(content, np.uint8), np.array(bounds), entry_at),
    )


def _field_names(matrix: _MatElement, header: _MatHeader) -> tuple[list[str], int]:
    """The fields of a struct, and where its first entry starts."""
    elements = _elements(matrix.stream, matrix.order, header.content_start)
    if header.matrix_class == _OBJECT:
        next(elements)  # The name of its class.
    stored_width = next(elements).values()
    if len(stored_width) != 1 or stored_width.dtype.kind == "f" or stored_width[0] < 0:
        raise Damaged("a struct does not give the length of its fields' names")
    width = max(int(stored_width[0]), 1)
    names_element = next(elements)
    names = names_element.values().tobytes()
    fields = [_text(names[start : start + width]) for start in range(0, len(names), width)]
    return fields, names_element.end


def _element_bounds(content: bytes, order: str, count: int) -> list[int]:
    """Where each of ``count`` consecutive elements starts, and where the last one ends."""
    bounds = [0]
    for _ in range(count):
        if bounds[-1] + _TAG_BYTES > len(content):
            raise Damaged("a cell is longer than its array")
        _, size = _UNPACK_TAG[order](content, bounds[-1])
        bounds.append(bounds[-1] + _TAG_BYTES + _padded(size))
    return bounds


def _in_groups(
    content: np.ndarray,
    bounds: np.ndarray,
    entry_at: Callable[[ByteStream, int], Node],
    wanted: range,
) -> Iterator[tuple[np.ndarray, Node]]:
    """Open entries that have the same headers as one, since a file may hold 100,000 users."""
    if bounds[-1] > len(content):
        raise Damaged("a cell is longer than its array")
    starts = bounds[as_slice(wanted)]
    sizes = np.diff(bounds)[as_slice(wanted)]
    for size in np.unique(sizes):
        stretches = np.lib.stride_tricks.sliding_window_view(content, size)
        same_size = np.flatnonzero(sizes == size)
        for first in range(0, len(same_size), _CELLS_IN_LOCKSTEP):
            places = same_size[first : first + _CELLS_IN_LOCKSTEP]
            while len(places):
                stream = Lockstep(stretches, starts[places])
                node = entry_at(stream, 0)
                agreed = np.isin(starts[places], stream.starts)
                yield places[agreed], node
                places = places[~agreed]


def _text(content: bytes) -> str:
    return content.partition(b"\0")[0].decode(errors="replace")
