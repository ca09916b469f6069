"""HDF5, and with it MATLAB v7.3 and Octave's ``-hdf5``, which both store axes in reverse."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .containers import MAX_CELLS, Cells, Node
from .labels import named_axes
from .variables import MAX_READ_ENTRIES, Index, Variable, as_complex, slices

_ELSEWHERE = Variable(problem="a link to another file, which is never followed: name that file")
_SPARSE = Variable(problem="sparse: save full(...) of it, or use -v7")
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_QUADRIGA_LIB = ("path", "antenna", "rx-antenna")
_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))


@contextmanager
def hdf5_variables(path: Path, from_matlab: bool) -> Iterator[dict[str, Node]]:
    with h5py.File(path, "r", locking=False) as file:
        yield _members(file, from_matlab, {file})


def _members(group: h5py.Group, reverse: bool, seen: set[Any]) -> dict[str, Node]:
    members: dict[str, Node] = {}
    for key in group:
        link = group.get(key, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            members[key] = _ELSEWHERE
        # A soft link's target is listed under its own name; "#refs#" is MATLAB's bookkeeping.
        if not isinstance(link, h5py.HardLink) or key.startswith("#"):
            continue
        if (member := group[key]) not in seen:
            seen.add(member)
            members[key] = _node(member, reverse, seen)
    # quadriga-lib stores its cubes in reverse, and does not say so.
    for key in ("coeff_re", "coeff_im", "delay") if "coeff_re" in members and not reverse else ():
        cube = members.get(key)
        if isinstance(cube, Variable) and len(cube.shape) == 3 and not cube.headings:
            members[key] = cube._replace(axes=_QUADRIGA_LIB, headings=_QUADRIGA_LIB)
    return members


def _node(item: Any, reverse: bool, seen: set[Any]) -> Node:
    matlab_class = _text(item.attrs.get("MATLAB_class", ""))
    if matlab_class in ("char", "logical", "function_handle"):
        return None
    if "MATLAB_object_decode" in item.attrs:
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
    key = next((key for key, member in members.items() if isinstance(member, Cells)), None)
    if matlab_class == "struct" and key and "MATLAB_class" not in item[key].attrs:
        return _struct_array(members)
    return members


def _dataset(data: h5py.Dataset, reverse: bool) -> Node:
    if data.is_scale:  # The numbering of another dataset's axis.
        return None
    if data.is_virtual or data.external:
        return _ELSEWHERE
    if math.prod(data.chunks or ()) > MAX_READ_ENTRIES:
        return Variable(problem=f"too large: a chunk has over {MAX_READ_ENTRIES:,} entries")
    if data.shape is None or data.attrs.get("MATLAB_empty"):
        return Variable(shape=(0, 0))  # MATLAB stores the shape in place of the entries.
    shape = data.shape[::-1] if reverse else data.shape
    if h5py.check_ref_dtype(data.dtype) is h5py.Reference:
        references = cache(lambda: np.ravel(data[()]))
        return _cells(shape, lambda k: _node(data.file[references()[k]], reverse, set()))
    parts = _complex_fields(data.dtype)
    if not (parts or data.dtype.kind in "iufc"):
        return None
    packing = {name: data.attrs[name] for name in _PACKING if name in data.attrs}
    load = partial(_load, data.file, data.ref, reverse, packing)
    headings = _headings(data)[:: -1 if reverse else 1]
    axes = named_axes(headings) if headings else ()
    return Variable(
        shape=shape,
        is_complex=bool(parts) or data.dtype.kind == "c",
        load=load,
        notes=tuple(f"{name} applied" for name in packing if name in _PACKING[:2]),
        axes=axes * any(axes),
        headings=headings,
    ).reshaped(shape or (1,))


def _headings(data: h5py.Dataset) -> tuple[str, ...]:
    """Each axis's label, or else the name of its scale, which is netCDF's dimension."""
    if not ("DIMENSION_LIST" in data.attrs or "DIMENSION_LABELS" in data.attrs):
        return ()
    return tuple(
        axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "") for axis in data.dims
    )


def _octave(group: h5py.Group, seen: set[Any]) -> Node:
    """Octave makes a group of each variable, with its ``type`` and its ``value``."""
    if "OCTAVE_EMPTY_MATRIX" in group.attrs:
        return Variable(shape=(0, 0))
    members = _members(group, True, seen)
    value = members.get("value")
    if members.get("type", _ELSEWHERE) is not None or group["type"].shape:
        return value
    kind = _text(group["type"][()])
    if "sparse" in kind:
        return _SPARSE
    if isinstance(value, dict) and kind == "struct":
        return _struct_array(value)
    if isinstance(value, dict) and kind == "cell" and isinstance(dims := value["dims"], Variable):
        shape = tuple(dims.whole().tolist())[::-1]
        entries = {int(key[1:]): entry for key, entry in value.items() if key != "dims"}
        return _cells(shape, entries.__getitem__)
    return value if kind.endswith(("matrix", "scalar", "struct")) and "bool" not in kind else None


def _cells(shape: tuple[int, ...], entry: Callable[[int], Node]) -> Node:
    if math.prod(shape) > MAX_CELLS:
        return Variable(is_complex=True, problem=f"too large: it has over {MAX_CELLS:,} cells")
    return Cells(shape, entry)


def _struct_array(members: dict[str, Node]) -> Node:
    """The array of structs that is stored as a cell array for each field."""
    fields = {name: each for name, each in members.items() if isinstance(each, Cells)}
    if not fields:
        return members

    def entry(position: int) -> Node:
        return {name: cells.entry(position) for name, cells in fields.items()}

    shape = next(iter(fields.values())).shape
    return entry(0) if math.prod(shape) == 1 else Cells(shape, entry, "()")


def _complex_fields(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imag in _PARTS:
        if names.keys() == {real, imag} and all(dtype[i].kind in "iuf" for i in (0, 1)):
            return names[real], names[imag]
    return None


def _load(
    file: h5py.File, reference: h5py.Reference, reverse: bool, packing: dict[str, Any], index: Index
) -> np.ndarray:
    array = np.asarray(file[reference][slices(index[::-1] if reverse else index)])
    if parts := _complex_fields(array.dtype):
        array = as_complex(array[parts[0]], array[parts[1]])
    if packing:  # By netCDF's conventions.
        marks = [np.ravel(packing[name]) for name in _PACKING[2:4] if name in packing]
        missing = np.isin(array, np.concatenate([[], *(m for m in marks if not m.dtype.names)]))
        if array.dtype.kind == "i" and _text(packing.get("_Unsigned", "")) == "true":
            array = array.view(array.dtype.str.replace("i", "u"))
        scale, offset = (
            np.float64(np.asarray(packing.get(name, usual)).item())
            for name, usual in zip(_PACKING, (1, 0), strict=False)
        )
        array = np.where(missing, np.nan, array * scale + offset)
    return array.T if reverse else array


def _text(value: Any) -> str:
    return np.asarray(value).astype(str).item()
