"""NumPy's ``.npy`` and ``.npz``."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from .containers import Node
from .slicing import read_slice
from .variables import Index, Variable


def npy_variables(path: Path) -> dict[str, Node]:
    return {"": _describe(lambda: path.open("rb"), path.stat().st_size)}


def npz_variables(archive: zipfile.ZipFile) -> dict[str, Node]:
    members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
    if not members:
        raise ValueError(
            "it is a zip archive but neither .npz nor .xlsx; save a spreadsheet as CSV or .xlsx, "
            "and a tensor with numpy.save"
        )
    for each in archive.infolist():
        archive.open(each).close()  # This compares the two copies of its name.
    return {
        each.filename.removesuffix(".npy"): _describe(partial(archive.open, each), each.file_size)
        for each in members
    }


def _describe(opener: Callable[[], IO[bytes]], stored_bytes: int) -> Variable | None:
    """The array behind a header, unless it holds text, dates or the like."""
    with opener() as file:
        try:
            old = npy.read_magic(file) == (1, 0)
            read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            shape, fortran, dtype = read_header(file)
        except ValueError as error:
            raise EOFError(error) from error
        start, shape = file.tell(), shape or (1,)

    def load(index: Index) -> np.ndarray:
        if (missing := start + math.prod(shape) * dtype.itemsize - stored_bytes) > 0:
            raise EOFError(f"{missing:,} bytes of the array are missing")
        with opener() as file:
            array = read_slice(file, start, shape, dtype, index, fortran)
            while isinstance(file, zipfile.ZipExtFile) and file.read(2**20):
                pass  # An archive compares its checksum at the end.
        return array

    if dtype.hasobject:
        problem = "made of pickled Python objects, which are never loaded: save a plain array"
        return Variable(problem=problem)
    return Variable("", shape, dtype.kind == "c", load) if dtype.kind in "iufc" else None
