"""Picking, from a ranked list of beamformers or channels, those that differ from each other."""

import numpy as np

from precoders._base.inputs import Complexes, Reals

from .climb_kernels import pick_unlike


def pick_distinct(
    vectors: Complexes, order: np.ndarray, overlap: float, most: int, kinds: Reals | None = None
) -> np.ndarray:
    """Go through ``order``, and return up to ``most`` items that are unlike all picked before.

    Args:
        vectors: ``[items, vectors, length]``, each of unit norm.
        overlap: Two items are alike if ``|a^H b|`` exceeds this for each pair of their vectors.
        kinds: ``[items, properties]``. Items that differ in any property are never alike.
    """
    if kinds is None:
        kinds = np.empty((len(vectors), 0))
    picked = np.empty(most, np.intp)
    vectors = np.ascontiguousarray(vectors)
    return picked[: pick_unlike(vectors, np.ascontiguousarray(kinds), order, overlap, picked)]
