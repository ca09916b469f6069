"""Streams of bytes, and reading part of an array from one in little more memory than that part."""

import math
import zlib
from typing import IO, Protocol

import numpy as np

from .variables import Index, lengths, slices

_BLOCK_BYTES, _CHUNK_BYTES = 2**23, 2**15
# A row shorter than this is cheaper to read whole than to seek about in.
_SHORT_ROW_BYTES = 2**15


class Stream(Protocol):
    def seek(self, position: int, /) -> object: ...
    def read(self, count: int, /) -> bytes: ...


class Unpacker:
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
        if self._end - self._fed + len(self._zlib.unused_data) >= 8:  # More than padding.
            raise EOFError("a variable runs into the next")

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


class Lockstep:
    """Stretches of equal length as one stream. Those that differ in what is read drop out."""

    def __init__(self, stretches: np.ndarray, starts: np.ndarray) -> None:
        self.stretches, self.starts, self._position = stretches, starts, 0

    def seek(self, position: int) -> None:
        self._position = position

    def read(self, count: int) -> bytes:
        rows = self.stretches[self.starts, self._position : self._position + count]
        self.starts = self.starts[(rows == rows[0]).all(axis=1)]
        return rows[0].tobytes()


def read_exactly(stream: Stream, start: int, count: int) -> bytes:
    stream.seek(start)
    content = stream.read(count)
    if len(content) < count:
        raise EOFError(f"{count - len(content):,} bytes of an array are missing")
    return content


def read_slice(
    stream: Stream, start: int, shape: tuple[int, ...], dtype: np.dtype, index: Index, fortran: bool
) -> np.ndarray:
    """``array[index]`` of the array at ``start``. It only seeks forward, as unpacking must.

    Of a :class:`Lockstep` it gives that of each stretch, along a new first axis.
    """
    if isinstance(stream, Lockstep):
        content = stream.stretches[stream.starts, start : start + math.prod(shape) * dtype.itemsize]
        arrays = content.view(dtype).reshape(len(content), *shape, order="F" if fortran else "C")
        return arrays[:, *slices(index)]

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
