"""Two small operations on arrays that many modules need."""

import math

import numpy as np

# BLAS shares a longer product among its threads, and its rounding then depends on their number.
_LONGEST_UNTHREADED_DOT = 8192


def squared_norm(values: np.ndarray, axes: int = 1) -> np.ndarray:
    """The sum of ``|values|^2`` over the last ``axes`` axes.

    It takes one NumPy call, because on small arrays each call costs more than its arithmetic.
    """
    length = math.prod(values.shape[-axes:])
    rows = values.reshape(*values.shape[:-axes], length)
    if length > _LONGEST_UNTHREADED_DOT:
        return np.sum(abs(rows) ** 2, axis=-1)
    return np.vecdot(rows, rows).real


def pieces(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most ``size`` (at least 1) that cover ``range(count)``."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
