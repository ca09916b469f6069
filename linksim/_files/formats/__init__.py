"""Telling a file's format by its content, and listing the arrays in it.

Each format has a reader in this folder that gives the file's tree of arrays, and reads none of
them yet. The readers' libraries are slow to import, so only the one that is needed is loaded.
"""

import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from ..containers import Node
from ..options import ArrayOptions
from ..refusals import Damaged, Unreadable, naming_the_file
from ..tables.table import text_variable
from .numpy_files import npy_variables, npz_variables

# MATLAB's header is the longest of the signatures. It ends in its version and its byte order.
_HEAD_BYTES = 128
_MAT5_ENDINGS = (b"\0\1IM", b"\1\0MI")
_NPY = b"\x93NUMPY"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_ZIP_DIRECTORY_ENTRY = b"PK\1\2"
_HDF5 = b"\x89HDF\r\n\x1a\n"
_SMALLEST_USER_BLOCK_BYTES = 512
# What is told by its first bytes, only to be refused.
_FOREIGN = {
    (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"): (
        "a Python pickle, which is never loaded: save it with numpy.save"
    ),
    (b"\xd0\xcf\x11\xe0",): "an old or encrypted Excel workbook; save it as plain .xlsx",
    (b"CDF\1", b"CDF\2", b"CDF\5"): "classic netCDF; make netCDF-4 of it: nccopy -k nc4 OLD NEW",
    (b"Octave-1-",): "in Octave's own binary format; save it with -v7",
    (b"\x1f\x8b",): "packed with gzip; unpack it, or in Octave save it with -v7",
}


class OpenFile(NamedTuple):
    """A file, the name of its format, and its arrays, which can be loaded while it is open."""

    path: Path
    kind: str
    content: dict[str, Node]

    @property
    def is_table(self) -> bool:
        return self.kind in ("text", "workbook")

    @property
    def is_from_matlab(self) -> bool:
        return self.kind.startswith("MATLAB")


@contextmanager
def opened(path: Path, options: ArrayOptions) -> Iterator[OpenFile]:
    """Open a file of any format. A refusal in opening or closing it names the file."""
    with ExitStack() as resources:
        with naming_the_file(path):
            file = OpenFile(path, *_open(path, options, resources))
            if not file.is_table and (options.header or options.index_column):
                raise Unreadable(f"--header and --index-column are for text, not {file.kind}")
        yield file
        with naming_the_file(path):
            resources.close()  # MATLAB's checksums are compared here.


def _open(path: Path, options: ArrayOptions, resources: ExitStack) -> tuple[str, dict[str, Node]]:
    """The name of the file's format, and its content."""
    head = _first_bytes(path)
    suffix = path.suffix.lower()
    if head.startswith(_NPY):
        return "NumPy .npy", npy_variables(path)
    if head.startswith(_ZIP):
        return _open_archive(path, options, resources)
    if head.startswith(b"MATLAB 7.3 MAT-file") or _is_hdf5(path):
        from .hdf5 import hdf5_variables

        from_matlab = head.startswith(b"MATLAB") or suffix == ".mat"
        kind = "MATLAB v7.3" if from_matlab else "HDF5"
        return kind, resources.enter_context(hdf5_variables(path, from_matlab))
    has_mat5_header = len(head) == _HEAD_BYTES and head.endswith(_MAT5_ENDINGS)
    if has_mat5_header or (head.startswith(b"MATLAB") and suffix == ".mat"):
        from .matlab import mat5_variables

        return "MATLAB", resources.enter_context(mat5_variables(path))
    # Version 4 has no signature. It starts with a small integer of four bytes.
    if suffix == ".mat" and b"\0\0" in head[:4]:
        from .matlab4 import mat4_variables

        return "MATLAB v4", mat4_variables(resources.enter_context(path.open("rb")))
    for signatures, what in _FOREIGN.items():
        if head.startswith(signatures):
            raise Unreadable(f"it is {what}")
    if suffix in (".npy", ".npz", ".h5", ".hdf5"):
        raise Damaged(f"it does not start as a {suffix} file does")
    return "text", {"": text_variable(path, options)}


def _first_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise Unreadable("it is a folder")
    if path.exists() and not path.is_file():
        raise Unreadable("it is a stream")
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise type(error)(f"cannot read {path}: {error.strerror}") from error
    if not head:
        raise Unreadable("it is empty")
    return head


def _is_hdf5(path: Path) -> bool:
    """HDF5 starts at byte 0, or after a user block of 512, 1024, 2048, ... bytes of any content."""
    size = path.stat().st_size
    start = 0
    with path.open("rb") as file:
        while start < size:
            file.seek(start)
            if file.read(len(_HDF5)) == _HDF5:
                return True
            start = max(2 * start, _SMALLEST_USER_BLOCK_BYTES)
    return False


def _open_archive(
    path: Path, options: ArrayOptions, resources: ExitStack
) -> tuple[str, dict[str, Node]]:
    archive = resources.enter_context(zipfile.ZipFile(path))
    # A damaged length in the directory would hide the next member, such as an imaginary part.
    if any(_ZIP_DIRECTORY_ENTRY in each.extra + each.comment for each in archive.infolist()):
        raise Damaged("an entry of its directory runs into the next")
    if {"[Content_Types].xml", "xl/workbook.xml"} <= set(archive.namelist()):
        from .workbook import workbook_variables

        return "workbook", workbook_variables(path, archive, options)
    return "NumPy .npz", npz_variables(archive)
