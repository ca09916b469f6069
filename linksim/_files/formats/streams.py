"""Streams of bytes, and reading part of an array from one in little more memory than that part."""

import math
import zlib
from typing import IO, Protocol

import numpy as np

from ..refusals import Damaged
from ..variables import Index, lengths, slices

# Rows of an array are read in blocks of about this size.
_BLOCK_BYTES = 2**23
# A row shorter than this is cheaper to read whole than to seek about in.
_SHORT_ROW_BYTES = 2**15
# Compressed data is unpacked this much at a time, so that reading a header unpacks little more.
_CHUNK_BYTES = 2**15
# MATLAB pads a variable to a multiple of this.
_ALIGNMENT_BYTES = 8


class ByteStream(Protocol):
    def seek(self, position: int, /) -> object: ...
    def read(self, count: int, /) -> bytes: ...


class Unpacker:
    """A stretch of a file that zlib has compressed, as a stream. Going back starts it again.

    Attributes:
        packed_bytes: The length of that stretch.
        reads: How often the stream has been read.
    """

    def __init__(self, file: IO[bytes], start: int, end: int) -> None:
        self.packed_bytes = end - start
        self.reads = 0
        self._file = file
        self._start = start
        self._end = end
        self._position = 0
        self._rewind()

    def seek(self, position: int) -> None:
        self._position = position
        if position < self._chunk_start:
            self._rewind()

    def read(self, count: int) -> bytes:
        self.reads += 1
        end = self._position + count
        parts = []
        while self._position < end:
            offset = self._position - self._chunk_start
            if offset < len(self._chunk):
                part = self._chunk[offset : end - self._chunk_start]
                parts.append(part)
                self._position += len(part)
            elif not self._unpack_next_chunk():
                break
        return b"".join(parts)

    def verify(self) -> None:
        """Go on to the end, where zlib compares its checksum."""
        while self._unpack_next_chunk():
            pass
        if not self._zlib.eof:
            raise Damaged("a variable ends before its checksum")
        left_over = self._end - self._fed_to + len(self._zlib.unused_data)
        if left_over >= _ALIGNMENT_BYTES:
            raise Damaged("a variable runs into the next")

    def _rewind(self) -> None:
        self._zlib = zlib.decompressobj()
        self._fed_to = self._start
        self._chunk = b""
        self._chunk_start = 0

    def _unpack_next_chunk(self) -> bool:
        """Returns whether there may be more."""
        packed = self._zlib.unconsumed_tail
        if not packed:
            self._file.seek(self._fed_to)
            packed = self._file.read(min(_CHUNK_BYTES, self._end - self._fed_to))
            self._fed_to += len(packed)
        self._chunk_start += len(self._chunk)
        try:
            self._chunk = self._zlib.decompress(packed, _CHUNK_BYTES)
        except zlib.error as error:
            raise Damaged(error) from error
        return bool(self._chunk or (packed and not self._zlib.eof))


class Lockstep:
    """Many stretches of equal length, read as if they were one stream.

    A read gives the bytes of the first stretch, and drops each stretch whose bytes differ there.
    So parsing the headers once also finds all stretches that have the same headers.

    Attributes:
        stretches: ``[start, bytes]``: the stretch that begins at each position of a buffer.
        starts: Those of the stretches that have agreed so far.
    """

    def __init__(self, stretches: np.ndarray, starts: np.ndarray) -> None:
        self.stretches = stretches
        self.starts = starts
        self._position = 0

    def seek(self, position: int) -> None:
        self._position = position

    def read(self, count: int) -> bytes:
        rows = self.stretches[self.starts, self._position : self._position + count]
        agrees = (rows == rows[0]).all(axis=1)
        self.starts = self.starts[agrees]
        return rows[0].tobytes()


def read_exactly(stream: ByteStream, start: int, count: int) -> bytes:
    stream.seek(start)
    content = stream.read(count)
    if len(content) < count:
        raise Damaged(f"{count - len(content):,} bytes of an array are missing")
    return content


def read_slice(
    stream: ByteStream,
    start: int,
    shape: tuple[int, ...],
    dtype: np.dtype,
    index: Index,
    is_fortran: bool,
) -> np.ndarray:
    """``array[index]`` of the array at ``start``. It only seeks forward, as unpacking must.

    Of a :class:`Lockstep` it gives that of each stretch, along a new first axis.
    """
    if isinstance(stream, Lockstep):
        size = math.prod(shape) * dtype.itemsize
        content = stream.stretches[stream.starts, start : start + size]
        if content.shape[1] < size:
            raise Damaged("an array is longer than its cell")
        arrays = content.view(dtype).reshape(len(content), *shape, order="F" if is_fortran else "C")
        return arrays[:, *slices(index)]
    if is_fortran:
        return read_slice(stream, start, shape[::-1], dtype, index[::-1], is_fortran=False).T
    out = np.empty(lengths(index), dtype)
    _fill(out, stream, start, shape, index)
    return out


def _fill(
    out: np.ndarray, stream: ByteStream, start: int, shape: tuple[int, ...], index: Index
) -> None:
    """Put ``array[index]`` into ``out``, for the array in C order that begins at ``start``."""
    wanted_rows = index[0]
    row_shape = shape[1:]
    row_bytes = math.prod(row_shape) * out.itemsize
    if row_bytes > _SHORT_ROW_BYTES:
        for out_row, row in zip(out, wanted_rows, strict=True):
            _fill(out_row, stream, start + row * row_bytes, row_shape, index[1:])
        return
    rows_per_block = max(1, _BLOCK_BYTES // (row_bytes * wanted_rows.step))
    for first in range(0, len(out), rows_per_block):
        rows = wanted_rows[first : first + rows_per_block]
        spanned = rows[-1] + 1 - rows[0]
        content = read_exactly(stream, start + rows[0] * row_bytes, spanned * row_bytes)
        block = np.frombuffer(content, out.dtype).reshape(spanned, *row_shape)
        out[first : first + rows_per_block] = block[:: rows.step, *slices(index[1:])]
