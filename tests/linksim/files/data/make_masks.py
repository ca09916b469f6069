"""Write masks.nc, and in masks.json what the netCDF4 library reads from it. It needs netCDF4."""

import json
import warnings

import netCDF4
import numpy as np

VALUES = [-100, -5, 0, 3, 7, 100]
CASES = {f"default_{dtype}": (dtype, None, {}) for dtype in netCDF4.default_fillvals}
CASES = {name: case for name, case in CASES.items() if case[0][0] in "iuf"}
CASES |= {
    "no_filling_i1": ("i1", False, {}),
    "no_filling_i2": ("i2", False, {}),
    "no_filling_f4": ("f4", False, {}),
    "own_fill": ("i2", 3, {}),
    "nan_fill": ("f8", np.nan, {}),
    "missing_values": ("i2", None, {"missing_value": np.int16([3, 7])}),
    "range": ("f4", None, {"valid_range": np.float32([-5, 7])}),
    "range_before_limits": ("i4", None, {"valid_range": np.int32([0, 7]), "valid_max": 3}),
    "least": ("f8", None, {"valid_min": 0.0}),
    "most": ("i2", None, {"valid_max": np.int16(3)}),
    "packed_range": ("i2", None, {"valid_range": np.int16([-5, 7]), "scale_factor": 0.5}),
    "unpacked_range": ("i2", None, {"valid_range": [-2.5, 3.5], "scale_factor": 0.5}),
    "offset": ("i2", None, {"scale_factor": 0.25, "add_offset": 10.0}),
    "unsigned": ("i1", -5, {"_Unsigned": "true", "valid_max": np.int8(-100)}),
    "unsigned_default": ("i2", None, {"_Unsigned": "true"}),
}

with netCDF4.Dataset("masks.nc", "w") as file:
    file.createDimension("user", len(VALUES) + 1)
    file.createDimension("antenna", 1)
    for name, (dtype, fill, attributes) in CASES.items():
        variable = file.createVariable(name, dtype, ("user", "antenna"), fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attributes)
        entries = [*np.array(VALUES).astype(dtype), netCDF4.default_fillvals[dtype]]
        variable[:, 0] = np.array(entries, dtype)

with netCDF4.Dataset("masks.nc") as file, warnings.catch_warnings(action="ignore"):
    read = {name: file[name][:, 0].astype(float).tolist() for name in CASES}
with open("masks.json", "w") as file:
    lines = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in read.items())
    file.write("{\n" + ",\n".join(lines) + "\n}\n")
