"""NumPy's ``.npy`` and ``.npz``."""

import math
import tokenize
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ..containers import Node
from ..refusals import Damaged, Unreadable
from ..variables import Index, Variable
from .streams import read_slice

_SKIPPED_BYTES_AT_ONCE = 2**20


def npy_variables(path: Path) -> dict[str, Node]:
    return {"": _variable(lambda: path.open("rb"), path.stat().st_size)}


def npz_variables(archive: zipfile.ZipFile) -> dict[str, Node]:
    members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
    if not members:
        raise Unreadable(
            "it is a zip archive but neither .npz nor .xlsx; save a spreadsheet as CSV or .xlsx, "
            "and a tensor with numpy.save"
        )
    for each in archive.infolist():
        archive.open(each).close()  # Opening a member compares the two copies of its name.
    return {
        each.filename.removesuffix(".npy"): _variable(partial(archive.open, each), each.file_size)
        for each in members
    }


def _variable(open_stream: Callable[[], IO[bytes]], stored_bytes: int) -> Variable | None:
    """The array behind a header, unless it holds text, dates or the like."""
    with open_stream() as stream:
        shape, is_fortran, dtype = _read_header(stream)
        start = stream.tell()
    if dtype.hasobject:
        problem = "made of pickled Python objects, which are never loaded: save a plain array"
        return Variable(problem=problem)
    if dtype.kind not in "iufc":
        return None
    shape = shape or (1,)

    def load(index: Index) -> np.ndarray:
        missing = start + math.prod(shape) * dtype.itemsize - stored_bytes
        if missing > 0:
            raise Damaged(f"{missing:,} bytes of the array are missing")
        with open_stream() as stream:
            array = read_slice(stream, start, shape, dtype, index, is_fortran)
            # An archive compares its checksum only at the end of the member.
            while isinstance(stream, zipfile.ZipExtFile) and stream.read(_SKIPPED_BYTES_AT_ONCE):
                pass
        return array

    return Variable(shape=shape, is_complex=dtype.kind == "c", load=load)


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    # The header is a Python literal, so NumPy's errors include those of Python's parser.
    try:
        if npy.read_magic(stream) == (1, 0):
            header = npy.read_array_header_1_0(stream)
        else:
            header = npy.read_array_header_2_0(stream)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise Damaged(error) from error
    shape, _, _ = header
    if any(length < 0 for length in shape):
        raise Damaged(f"its header gives the shape {shape}")
    return header
