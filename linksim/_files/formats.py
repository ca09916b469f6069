"""Telling a file's format by its content, and listing the arrays in it."""

import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .cells import read_rows
from .containers import Node
from .numpy_files import npy_variables, npz_variables
from .table import TableOptions, table_variable, unless_too_wide

TABLES = ("text", "workbook")

_HDF5 = b"\x89HDF\r\n\x1a\n"
# What the formats' libraries raise on a file that is cut short or corrupt.
_DAMAGE = (
    *(EOFError, OSError, KeyError, IndexError, TypeError, RuntimeError),
    *(struct.error, zipfile.BadZipFile, zlib.error, tokenize.TokenError, SyntaxError),
)
# What is told by its first bytes, only to be refused.
_FOREIGN = {
    (
        b"\x80\2",
        b"\x80\3",
        b"\x80\4",
        b"\x80\5",
    ): "a Python pickle, which is never loaded: save it with numpy.save",
    (b"\xd0\xcf\x11\xe0",): "an old or encrypted Excel workbook; save it as plain .xlsx",
    (b"CDF\1", b"CDF\2", b"CDF\5"): "classic netCDF; make netCDF-4 of it: nccopy -k nc4 OLD NEW",
    (b"Octave-1-",): "in Octave's own binary format; save it with -v7",
    (b"\x1f\x8b",): "packed with gzip; unpack it, or in Octave save it with -v7",
}


@contextmanager
def opened(path: Path, options: TableOptions) -> Iterator[tuple[str, dict[str, Node]]]:
    """The file's format and its content. Any refusal while it is open names the file."""
    head = _first_bytes(path)
    try:
        with ExitStack() as stack:
            kind, content = _open(path, head, options, stack)
            if kind not in TABLES and (options.header or options.index_column):
                raise ValueError(f"--header and --index-column are for text, not {kind}")
            yield kind, content
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from error
    except _DAMAGE as error:
        raise ValueError(f"cannot read {path}: it is truncated or damaged ({error})") from error


def _first_bytes(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise ValueError(f"cannot read {path}: it is a {'folder' if path.is_dir() else 'stream'}")
    try:
        with path.open("rb") as file:
            return file.read(512 + len(_HDF5))
    except OSError as error:
        raise type(error)(f"cannot read {path}: {error.strerror}") from error


def _open(
    path: Path, head: bytes, options: TableOptions, stack: ExitStack
) -> tuple[str, dict[str, Node]]:
    # The readers' libraries are slow to import, so only the one that is needed is loaded.
    suffix = path.suffix.lower()
    if not head:
        raise ValueError("it is empty")
    if head.startswith(b"\x93NUMPY"):
        return "NumPy .npy", npy_variables(path)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = stack.enter_context(zipfile.ZipFile(path))
        if any(b"PK\1\2" in each.extra + each.comment for each in archive.infolist()):
            raise EOFError("an entry of its directory runs into the next")
        if not {"[Content_Types].xml", "xl/workbook.xml"} <= {*archive.namelist()}:
            return "NumPy .npz", npz_variables(archive)
        from .workbook import workbook_variables

        return "workbook", workbook_variables(path, archive, options)
    if _HDF5 in (head[:8], head[512:]) or head.startswith(b"MATLAB 7.3 MAT-file"):
        from .hdf5 import hdf5_variables

        from_matlab = head.startswith(b"MATLAB") or suffix == ".mat"
        kind = "MATLAB v7.3" if from_matlab else "HDF5"
        return kind, stack.enter_context(hdf5_variables(path, from_matlab))
    if head[124:128] in (b"\0\1IM", b"\1\0MI") or (head.startswith(b"MATLAB") and suffix == ".mat"):
        from .matlab import mat5_variables

        return "MATLAB", stack.enter_context(mat5_variables(path))
    if suffix == ".mat" and b"\0\0" in head[:4]:
        from .matlab import mat4_variables

        return "MATLAB v4", mat4_variables(stack.enter_context(path.open("rb")))
    for starts, what in _FOREIGN.items():
        if head.startswith(starts):
            raise ValueError(f"it is {what}")
    if suffix in (".npy", ".npz", ".h5", ".hdf5"):
        raise EOFError(f"it does not start as a {suffix} file does")
    rows, delimiter, ended = read_rows(path)
    return "text", {"": table_variable(unless_too_wide(rows, options), options, delimiter, ended)}
