"""Small pieces of linear algebra on the tensor operations ``xp``, safe for channels of zero."""

from collections.abc import Sequence
from typing import Any

import numpy as np

# Keeps idle users and zero channels from dividing by zero, in the gradient too. Its square is
# still a normal number in single precision.
TINY = 1e-18

# The diagonal of a Gram matrix is raised by this many rounding errors, to keep it invertible.
_LOADING = 16


def column_norms(xp: Any, x: Any) -> Any:
    """``[..., 1, columns]``, and never quite 0."""
    return xp.sqrt(xp.total(xp.power(x), -2, True) + TINY)


def unit_columns(xp: Any, x: Any) -> Any:
    return xp.scaled(x, 1 / column_norms(xp, x))


def subarray_membership(edges: Sequence[int] | np.ndarray) -> np.ndarray:
    """``[sub-arrays, antennas]``: 1 for a sub-array's own antennas, and 0 for the others.

    Args:
        edges: The first antenna of each sub-array, and then the end of the last.
    """
    sizes = np.diff(edges)
    return np.repeat(np.eye(len(sizes)), sizes, axis=1)


def solve_loaded(xp: Any, gram: Any, diagonal: Any, right: Any) -> Any:
    """``(gram + diag(diagonal))^-1 right``, for a positive ``diagonal``, ``[..., n, 1]``."""
    eye = xp.constant(np.eye(gram.shape[-1]) + 0j, gram)
    loaded = gram * (1 + _LOADING * xp.epsilon(gram) * eye)
    return xp.solve(loaded + xp.scaled(eye, diagonal), right)
