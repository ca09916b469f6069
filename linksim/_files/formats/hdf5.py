"""HDF5, and the formats built on it: netCDF-4, MATLAB v7.3, Octave's ``-hdf5`` and quadriga-lib's.

MATLAB and Octave keep arrays in column order, so their axes appear in reverse in HDF5.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..containers import MAX_CELLS, CellArray, Node, OrderedGroup
from ..headings import named_axes
from ..refusals import Damaged
from ..variables import MAX_READ_ENTRIES, Index, Variable, as_complex, slices
from ..wording import spell
from .netcdf import SCALING, NetcdfEncoding, is_bare_dimension

_ELSEWHERE = Variable(problem="a link to another file, which is never followed: name that file")
_SPARSE = Variable(problem="sparse: save full(...) of it, or use -v7")
_EMPTY = Variable(shape=(0, 0))
# The names that the two fields of a complex type may have.
_PART_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
_QUADRIGA_LIB_AXES = ("path", "antenna", "rx-antenna")


@contextmanager
def hdf5_variables(path: Path, from_matlab: bool) -> Iterator[dict[str, Node]]:
    with h5py.File(path, "r", locking=False) as file:
        yield _members(file, reverse=from_matlab, seen={file})


def _members(group: h5py.Group, reverse: bool, seen: set[Any]) -> dict[str, Node]:
    """The nodes in a group. Those in ``seen`` are left out, since links may go in a circle."""
    members: dict[str, Node] = {}
    for key in group:
        link = group.get(key, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            members[key] = _ELSEWHERE
        # A soft link's target is listed under its own name; "#refs#" is MATLAB's bookkeeping.
        if not isinstance(link, h5py.HardLink) or not isinstance(key, str) or key.startswith("#"):
            continue
        member = group[key]
        if member not in seen:
            seen.add(member)
            members[key] = _node(member, reverse, seen)
    if reverse:
        return members
    return _as_quadriga_lib_means_it(members)


def _node(item: Any, reverse: bool, seen: set[Any]) -> Node:
    matlab_class = _text(item.attrs.get("MATLAB_class", ""))
    is_object = "MATLAB_object_decode" in item.attrs
    if is_object or matlab_class in ("char", "logical", "function_handle"):
        return None
    if isinstance(item, h5py.Dataset):
        return _dataset(item, reverse or bool(matlab_class))
    if not isinstance(item, h5py.Group):
        return None
    if "MATLAB_sparse" in item.attrs:
        return _SPARSE
    if "OCTAVE_NEW_FORMAT" in item.attrs:
        return _octave(item, seen)
    members = _members(item, reverse, seen)
    # Each field of a struct array holds references, as a cell array does, but has no class.
    cells = [key for key, member in members.items() if isinstance(member, CellArray)]
    if matlab_class == "struct" and cells and "MATLAB_class" not in item[cells[0]].attrs:
        return _struct_array(members)
    return members


def _dataset(data: h5py.Dataset, reverse: bool) -> Node:
    if data.is_scale and is_bare_dimension(data):
        return None
    if data.is_virtual or data.external:
        return _ELSEWHERE
    if math.prod(data.chunks or ()) > MAX_READ_ENTRIES:
        return Variable(problem=f"too large: a chunk has over {MAX_READ_ENTRIES:,} entries")
    if data.shape is None or data.attrs.get("MATLAB_empty"):
        return _EMPTY  # MATLAB stores the shape in place of the entries.

    def in_our_order(per_axis: tuple[Any, ...]) -> tuple[Any, ...]:
        return per_axis[::-1] if reverse else per_axis

    shape = in_our_order(data.shape)
    if h5py.check_ref_dtype(data.dtype) is h5py.Reference:
        references = cache(lambda: np.ravel(data[()]))
        return _cells(shape, lambda k: _node(data.file[references()[k]], reverse, set()))
    fields = _complex_fields(data.dtype)
    if not fields and data.dtype.kind not in "iufc":
        return None

    # A file may hold thousands of datasets, so keep a reference to each, and none of them open.
    file = data.file
    reference = data.ref
    encoding = NetcdfEncoding.of(data)

    def load(index: Index) -> np.ndarray:
        stored = np.asarray(file[reference][slices(in_our_order(index))])
        if fields:
            real, imaginary = fields
            stored = as_complex(stored[real], stored[imaginary])
        values = encoding.decode(stored)
        return values.T if reverse else values

    headings = in_our_order(_headings(data))
    axes = named_axes(headings)
    variable = Variable(
        shape=shape,
        is_complex=bool(fields) or data.dtype.kind == "c",
        load=load,
        notes=tuple(f"{name} applied" for name in SCALING if name in encoding.attributes),
        headings=headings,
        axes=axes if any(axes) else (),
        unit=_text(data.attrs.get("units", "")),
        is_coordinate=data.is_scale,
    )
    return variable.reshaped(shape or (1,))


def _headings(data: h5py.Dataset) -> tuple[str, ...]:
    """Each axis's label, or else the name of its scale, which is netCDF's dimension."""
    if "DIMENSION_LIST" not in data.attrs and "DIMENSION_LABELS" not in data.attrs:
        return ()
    headings = []
    for axis in data.dims:
        scale_path = axis[0].name if len(axis) else None
        headings.append(axis.label or (scale_path or "").rpartition("/")[-1])
    return tuple(headings)


def _complex_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The fields with the real and the imaginary part, if the type is made of just those."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imaginary in _PART_FIELDS:
        if names.keys() == {real, imaginary}:
            fields = (names[real], names[imaginary])
            if all(dtype[field].kind in "iuf" for field in fields):
                return fields
    return None


def _cells(shape: tuple[int, ...], entry: Callable[[int], Node]) -> Node:
    if math.prod(shape) > MAX_CELLS:
        return Variable(is_complex=True, problem=f"too large: it has over {MAX_CELLS:,} cells")
    return CellArray(shape, entry)


def _struct_array(members: dict[str, Node]) -> Node:
    """The array of structs that is stored as a cell array for each field."""
    fields = {name: each for name, each in members.items() if isinstance(each, CellArray)}
    if not fields:
        return members
    shapes = {cells.shape for cells in fields.values()}
    if len(shapes) > 1:
        raise Damaged("the fields of a struct array differ in size")
    shape = shapes.pop()

    def entry(position: int) -> Node:
        return {name: cells.entry(position) for name, cells in fields.items()}

    if math.prod(shape) == 1:
        return entry(0)
    return CellArray(shape, entry, "()")


def _octave(group: h5py.Group, seen: set[Any]) -> Node:
    """Octave makes a group of each variable, with its ``type`` as a text and its ``value``."""
    if "OCTAVE_EMPTY_MATRIX" in group.attrs:
        return _EMPTY
    members = _members(group, reverse=True, seen=seen)
    value = members.get("value")
    type_is_a_text = "type" in members and members["type"] is None and not group["type"].shape
    if not type_is_a_text:
        return value
    kind = _text(group["type"][()])
    if "sparse" in kind:
        return _SPARSE
    if isinstance(value, dict) and kind == "struct":
        return _struct_array(value)
    if isinstance(value, dict) and kind == "cell":
        return _octave_cells(value)
    if kind.endswith(("matrix", "scalar", "struct")) and "bool" not in kind:
        return value
    return None


def _octave_cells(members: dict[str, Node]) -> Node:
    """Beside ``dims`` stand the entries, as ``_0``, ``_1`` and so on, perhaps with zeros before."""
    dims = members.get("dims")
    if not isinstance(dims, Variable):
        return None
    shape = tuple(dims.whole().tolist())[::-1]
    numbered = {key.removeprefix("_"): entry for key, entry in members.items()}
    entries = {int(key): entry for key, entry in numbered.items() if key.isdecimal()}
    return _cells(shape, entries.get)


def _as_quadriga_lib_means_it(members: dict[str, Node]) -> dict[str, Node]:
    """Add what quadriga-lib's files do not say: the axes of a channel, and the order of them all.

    The groups ``channel_1``, ``channel_2``, ... are numbered in the order of writing. The array
    ``Order`` has that number for each slot of the file's layout, or 0 if the slot is empty.
    """
    if "coeff_re" in members:
        for key in ("coeff_re", "coeff_im", "delay"):
            cube = members.get(key)
            if isinstance(cube, Variable) and len(cube.shape) == 3 and not cube.headings:
                members[key] = replace(cube, axes=_QUADRIGA_LIB_AXES, headings=_QUADRIGA_LIB_AXES)

    numbers = _small_vector(members.get("Order"))
    layout = _small_vector(members.get("ChannelDims"))
    if numbers is None or layout is None or math.prod(layout) != len(numbers):
        return members
    slots = np.flatnonzero(numbers)
    order = [f"channel_{numbers[slot]}" for slot in slots]
    if not all(isinstance(members.get(key), dict) for key in order):
        raise Damaged("its Order names a channel that it does not hold")
    # A channel in no slot is out of quadriga-lib's reach, and so is no user.
    for key in members.keys() - order:
        if key.startswith("channel_"):
            del members[key]

    note = "in the order of the filled slots of /Order"
    filled = [len(set(positions)) for positions in np.unravel_index(slots, layout, order="F")]
    if sum(count > 1 for count in filled) > 1:
        note += f" (they span {spell(filled)} of its layout, of which the first axis runs fastest)"
    return OrderedGroup(members, order, note)


def _small_vector(node: Node) -> list[int] | None:
    if isinstance(node, Variable) and len(node.shape) == 1 and 0 < node.size <= MAX_CELLS:
        values = node.whole()
        if values.dtype.kind in "iu":
            return values.tolist()
    return None


def _text(value: Any) -> str:
    """An attribute as a text; empty if it is something else."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else ""
