"""NumPy arrays in the layouts that kernels take. Only the front doors of this folder use them.

Users, or draws, come in *blocks* of ``WIDTH``. An array of blocks has a structured dtype whose
elements a kernel sees as ``Lanes`` or ``ComplexLanes``, so it has the same shape on both sides.
"""

import ctypes
import math
from functools import cache
from typing import Any

import numpy as np

from precoders._base.inputs import Complexes, Reals

from .lanes import WIDTH

_CACHE_LINE_BYTES = 64


def blocks_for(count: int) -> int:
    """The number of blocks that hold ``count`` users or draws."""
    return math.ceil(count / WIDTH)


# Numba recognises a structured dtype by its identity, so each is made only once.
@cache
def real_lanes(precision: Any) -> np.dtype:
    """The dtype whose elements are ``Lanes``."""
    return np.dtype([("real", precision, WIDTH)])


@cache
def complex_lanes(precision: Any) -> np.dtype:
    """The dtype whose elements are ``ComplexLanes``."""
    return np.dtype([("real", precision, WIDTH), ("imag", precision, WIDTH)])


@cache
def complex_number(precision: Any) -> np.dtype:
    """The dtype of one complex number whose parts have that precision."""
    return np.promote_types(precision, np.complex64)


def aligned(dtype: np.dtype, *shape: int, zeros: bool = False) -> np.ndarray:
    """An array that starts on a cache line, because lanes that straddle two are slow."""
    allocate = np.zeros if zeros else np.empty
    raw = allocate(math.prod(shape) * dtype.itemsize + _CACHE_LINE_BYTES, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(raw.data))
    return np.ndarray(shape, dtype, raw, offset=-address % _CACHE_LINE_BYTES)


def pack_users(values: np.ndarray, precision: Any, fill: float | None = None) -> np.ndarray:
    """From real or complex ``[users, ...]`` to lanes ``[blocks, ...]``.

    The last block is filled up with ``fill``, or else with copies of the last user.
    """
    users, *shape = values.shape
    blocks = blocks_for(users)
    rows = np.empty((blocks * WIDTH, *shape), values.dtype)
    rows[:users] = values
    rows[users:] = values[-1] if fill is None else fill
    lanes_last = rows.reshape(blocks, WIDTH, -1).mT.reshape(blocks, *shape, WIDTH)
    if values.dtype.kind == "c":
        packed = aligned(complex_lanes(precision), blocks, *shape)
        packed["imag"] = lanes_last.imag
    else:
        packed = aligned(real_lanes(precision), blocks, *shape)
    packed["real"] = lanes_last.real
    return packed


def unpack_users(packed: np.ndarray, users: int) -> Reals:
    """From real lanes ``[blocks]`` to ``[users]``, in double precision."""
    return packed["real"].ravel()[:users].astype(float)


def padded_antennas(antennas: int) -> int:
    """The antennas, and as many more as make their real and imaginary parts fill whole lanes."""
    return blocks_for(2 * antennas) * WIDTH // 2


def pack_beams(w: Complexes, precision: Any) -> Complexes:
    """From ``[..., antennas, columns]`` to ``[..., columns, padded antennas]``, with zeros."""
    *batch, antennas, columns = w.shape
    packed = np.zeros((*batch, columns, padded_antennas(antennas)), complex_number(precision))
    packed[..., :antennas] = w.mT
    return packed


def unpack_beams(packed: Complexes, antennas: int) -> Complexes:
    """The inverse of :func:`pack_beams`, in double precision."""
    return packed[..., :antennas].mT.astype(complex, order="C")
