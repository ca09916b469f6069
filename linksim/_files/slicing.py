"""Reading part of an array from a stream of bytes, in little more memory than that part."""

import math
from typing import Protocol

import numpy as np

from .variables import Index, lengths, slices

_BLOCK_BYTES = 2**23
# A row shorter than this is cheaper to read whole than to seek about in.
_SHORT_ROW_BYTES = 2**15


class Stream(Protocol):
    def seek(self, position: int, /) -> object: ...
    def read(self, count: int, /) -> bytes: ...


def read_exactly(stream: Stream, start: int, count: int) -> bytes:
    stream.seek(start)
    content = stream.read(count)
    if len(content) < count:
        raise EOFError(f"{count - len(content):,} bytes of an array are missing")
    return content


def read_slice(
    stream: Stream, start: int, shape: tuple[int, ...], dtype: np.dtype, index: Index, fortran: bool
) -> np.ndarray:
    """``array[index]`` of the array at ``start``. It only seeks forward, as unpacking must."""

    if (size := math.prod(shape) * dtype.itemsize) <= _SHORT_ROW_BYTES:
        content = read_exactly(stream, start, size)
        return np.ndarray(shape, dtype, content, order="F" if fortran else "C")[
            slices(index)
        ].copy()

    def fill(out: np.ndarray, start: int, shape: tuple[int, ...], index: Index) -> None:
        row_bytes = math.prod(shape[1:]) * dtype.itemsize
        if row_bytes > _SHORT_ROW_BYTES:
            for row, position in zip(out, index[0], strict=True):
                fill(row, start + position * row_bytes, shape[1:], index[1:])
            return
        per_block = max(1, _BLOCK_BYTES // (row_bytes * index[0].step))
        for first in range(0, len(out), per_block):
            rows = index[0][first : first + per_block]
            span = rows[-1] + 1 - rows[0]
            content = read_exactly(stream, start + rows[0] * row_bytes, span * row_bytes)
            block = np.frombuffer(content, dtype).reshape(span, *shape[1:])
            out[first : first + per_block] = block[:: rows.step, *slices(index[1:])]

    if fortran:
        shape, index = shape[::-1], index[::-1]
    out = np.empty(lengths(index), dtype)
    fill(out, start, shape, index)
    return out.T if fortran else out
