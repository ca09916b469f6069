"""Picking, from a ranked list of beamformers or channels, those that differ from each other."""

import numpy as np

from precoders._base.inputs import Complexes, Reals

from .compiler import inlined, kernel
from .lanes import abs2, conj, times
from .views import View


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
    vectors, kinds, order = (np.ascontiguousarray(each) for each in (vectors, kinds, order))
    count = _pick(vectors, kinds, order, float(overlap), picked)
    return picked[:count]


@kernel
def _pick(vectors: View, kinds: View, order: View, overlap: float, picked: View) -> int:
    count = 0
    for rank in range(len(order)):
        if count == len(picked):
            break
        item = order[rank]
        # The latest picks are nearest in rank, and so the likeliest to be alike.
        other = count - 1
        while other >= 0 and not _are_alike(vectors, kinds, item, picked[other], overlap):
            other -= 1
        if other < 0:
            picked[count] = item
            count += 1
    return count


@inlined
def _are_alike(vectors: View, kinds: View, a: int, b: int, overlap: float) -> bool:
    for i in range(len(kinds[a])):
        if kinds[a, i] != kinds[b, i]:
            return False
    _, count, length = vectors.shape
    for i in range(count):
        product = 0j
        for k in range(length):
            product += times(conj(vectors[a, i, k]), vectors[b, i, k])
        if not abs2(product) > overlap * overlap:
            return False
    return True
