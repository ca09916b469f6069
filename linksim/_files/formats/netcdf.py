"""netCDF's conventions for missing entries and packed values, which plain HDF5 may follow too.

As in the netCDF4 library, a stored entry is missing if it

- equals ``missing_value`` or ``_FillValue``;
- equals the default fill value of its type, in a netCDF file that gives no ``_FillValue``; or
- lies outside ``valid_range``, or else below ``valid_min`` or above ``valid_max``.

Any other entry stands for ``entry * scale_factor + add_offset``.
"""

from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from ..refusals import Unreadable

# What netCDF leaves in an entry that was never written. Bytes have too few values to spare one, so
# theirs is never taken as missing.
_DEFAULT_FILL = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
SCALING = ("scale_factor", "add_offset")
_MASKING = ("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")
_ATTRIBUTES = (*SCALING, *_MASKING, "_Unsigned")
# The attributes that tell netCDF from plain HDF5.
_SIGN_ON_A_FILE = "_NCProperties"
_SIGNS_ON_A_VARIABLE = ("_Netcdf4Coordinates", "_Netcdf4Dimid")


@dataclass(frozen=True)
class NetcdfEncoding:
    """How the stored entries of a dataset stand for its values.

    Attributes:
        attributes: Those of the dataset's attributes that say so.
        default_fill: What marks an unwritten entry if ``_FillValue`` does not, or None.
    """

    attributes: dict[str, Any]
    default_fill: float | None

    @classmethod
    def of(cls, data: h5py.Dataset) -> "NetcdfEncoding":
        names = set(data.attrs)  # One listing is much faster than a query for each name.
        attributes = {name: data.attrs[name] for name in _ATTRIBUTES if name in names}
        is_netcdf = not names.isdisjoint(_SIGNS_ON_A_VARIABLE) or _SIGN_ON_A_FILE in data.file.attrs
        return cls(attributes, _default_fill(data, is_netcdf))

    def decode(self, stored: np.ndarray) -> np.ndarray:
        """The values, with NaN for those that are missing."""
        if not self.attributes and self.default_fill is None:
            return stored
        missing = np.isin(stored, self._marks(stored.dtype))
        entries = self._as_unsigned_if_marked(stored)
        if stored.dtype.kind != "c":
            least, most = self._valid_range(stored.dtype)
            missing |= (entries < least) | (entries > most)
        values = entries * self._number("scale_factor", 1) + self._number("add_offset", 0)
        return np.where(missing, np.nan, values)

    def _marks(self, dtype: np.dtype) -> np.ndarray:
        """The stored entries that mean "missing"."""
        marks = [*self._entries("missing_value", dtype), *self._entries("_FillValue", dtype)]
        if self.default_fill is not None and not len(self._entries("_FillValue", dtype)):
            marks.append(self.default_fill)
        return np.array(marks, dtype)

    def _valid_range(self, dtype: np.dtype) -> tuple[Any, Any]:
        def limits(name: str) -> np.ndarray:
            return self._as_unsigned_if_marked(self._entries(name, dtype))

        if len(limits("valid_range")) == 2:
            least, most = limits("valid_range")
            return least, most
        return max(limits("valid_min"), default=-np.inf), min(limits("valid_max"), default=np.inf)

    def _entries(self, name: str, dtype: np.dtype) -> np.ndarray:
        """An attribute in the dataset's own type; empty if it is absent or that type lacks it.

        So limits that are stated for the scaled values of packed integers have no effect. A float
        is rounded to the dataset's precision, where the netCDF4 library would pass it over: a mark
        of 1e20 must not become a channel gain.
        """
        stated = np.ravel(self.attributes.get(name, ()))
        if stated.dtype.kind not in "iufc" or (stated.dtype.kind == "c" and dtype.kind != "c"):
            return np.empty(0, dtype)
        with np.errstate(all="ignore"):
            entries = stated.astype(dtype)
        if dtype.kind in "iu" and (entries != stated).any():
            return np.empty(0, dtype)
        return entries

    def _as_unsigned_if_marked(self, stored: np.ndarray) -> np.ndarray:
        """Classic netCDF had only signed integers, and marks those that are not meant so."""
        mark = np.ravel(self.attributes.get("_Unsigned", "")).astype(str).tolist()
        if stored.dtype.kind == "i" and mark in (["true"], ["True"]):
            return stored.view(stored.dtype.str.replace("i", "u"))
        return stored

    def _number(self, name: str, usual: float) -> np.float64:
        stated = self.attributes.get(name, usual)
        try:
            return np.float64(np.asarray(stated).item())
        except (TypeError, ValueError) as error:
            raise Unreadable(f"its {name} must be one number, but is {stated}") from error


def is_bare_dimension(data: h5py.Dataset) -> bool:
    """Whether netCDF made this dataset only to stand for a dimension, so that it has no values."""
    name = data.attrs.get("NAME")
    return isinstance(name, bytes) and name.startswith(b"This is a netCDF dimension but not")


def _default_fill(data: h5py.Dataset, is_netcdf: bool) -> float | None:
    fill = _DEFAULT_FILL.get(f"{data.dtype.kind}{data.dtype.itemsize}")
    if fill is None:
        return None
    # A netCDF file may lack the signs, and still have told HDF5 to fill with this value.
    if is_netcdf or data.fillvalue == data.dtype.type(fill):
        return fill
    return None
