"""MATLAB's version 4: a list of matrices, each a header, a name, and its parts in column order."""

import io
import struct
from functools import partial
from typing import IO

import numpy as np

from ..containers import Node
from ..refusals import Damaged
from ..variables import Index, Variable, as_complex
from .sparse import from_triplets
from .streams import read_exactly, read_slice

# Five integers: a type code, the rows, the columns, whether it is complex, and the name's length.
_HEADER_BYTES = 20
# The decimal digits of the type code give the byte order, a zero, the precision and the class.
_ORDER_DIGITS = {"<": 0, ">": 10}
_PRECISIONS = ("f8", "f4", "i4", "i2", "u2", "u1")
_TEXT = 1
_SPARSE = 2


def mat4_variables(file: IO[bytes]) -> dict[str, Node]:
    root: dict[str, Node] = {}
    end = file.seek(0, io.SEEK_END)
    position = 0
    while position < end:
        name, node, position = _matrix(file, position, end)
        root[name] = node
    return root


def _matrix(file: IO[bytes], position: int, end: int) -> tuple[str, Node, int]:
    """The name and the content of the matrix at a position, and where the next one starts."""
    header = read_exactly(file, position, _HEADER_BYTES)
    order = "<" if int.from_bytes(header[:4], "little") < 1000 else ">"
    code, rows, columns, is_complex, name_bytes = struct.unpack(f"{order}5I", header)
    order_digits, rest = divmod(code, 100)
    precision, matrix_class = divmod(rest, 10)
    if (
        order_digits != _ORDER_DIGITS[order]
        or precision >= len(_PRECISIONS)
        or matrix_class > _SPARSE
        or is_complex > 1
    ):
        raise Damaged("a variable does not start as one does")

    dtype = np.dtype(order + _PRECISIONS[precision])
    shape = (rows, columns)
    part_bytes = rows * columns * dtype.itemsize
    name_start = position + _HEADER_BYTES
    real_start = name_start + name_bytes
    imaginary_start = real_start + part_bytes
    following = imaginary_start + part_bytes if is_complex else imaginary_start
    if following > end:
        raise Damaged(f"{following - end:,} bytes of a variable are missing")

    def load(index: Index) -> np.ndarray:
        real = read_slice(file, real_start, shape, dtype, index, is_fortran=True)
        if not is_complex:
            return real
        imaginary = read_slice(file, imaginary_start, shape, dtype, index, is_fortran=True)
        return as_complex(real, imaginary)

    stored_name = read_exactly(file, name_start, name_bytes)
    name = stored_name.partition(b"\0")[0].decode(errors="replace")
    matrix = Variable(shape=shape, is_complex=bool(is_complex), load=load)
    if matrix_class == _TEXT:
        return name, None, following
    if matrix_class == _SPARSE:
        return name, _sparse(matrix), following
    return name, matrix, following


def _sparse(stored: Variable) -> Variable:
    """Each stored row holds an entry's row and column, from 1, and its one or two parts.

    The last stored row holds the shape.
    """
    count, width = stored.shape
    if stored.is_complex or not count or width not in (3, 4):
        raise Damaged("a sparse array's parts do not fit each other")
    rows, columns, *parts = stored.whole().T
    places = np.stack([rows, columns])
    if not ((places >= 0) & (places < 2**31)).all():
        raise Damaged("a sparse array has entries outside it")
    shape = (int(rows[-1]), int(columns[-1]))
    parts = [part[:-1] for part in parts]
    load = partial(from_triplets, rows[:-1] - 1, columns[:-1] - 1, parts, shape)
    return Variable(shape=shape, is_complex=len(parts) == 2, load=load)
