"""The rank of a relaxation's matrices, as far as the solver's accuracy lets it be known."""

import numpy as np

from precoders._base.inputs import Complexes

# SCS leaves eigenvalues of about 1e-5 of the largest where the exact optimum has zeros.
_NEGLIGIBLE = 1e-4


def numerical_rank(matrices: Complexes) -> np.ndarray:
    """``[...]``: how many eigenvalues of each ``[..., n, n]`` exceed 1e-4 of its largest."""
    eigenvalues = np.linalg.eigvalsh(matrices)
    largest = eigenvalues.max(axis=-1, keepdims=True)
    return np.count_nonzero(eigenvalues > _NEGLIGIBLE * largest, axis=-1)
