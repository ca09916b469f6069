"""Many arrays of a file, such as one for each user, as one array with a new first axis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .headings import named_axes
from .variables import Index, Variable, as_slice, lengths, slices


def stack(
    entries: list[Variable], heading: str | None = None, places: Sequence[Any] = ()
) -> Variable:
    """The entries along a new first axis. Those that are shorter are padded with zeros.

    Args:
        entries: The arrays.
        heading: What the file calls the new axis, if anything.
        places: The positions along the new axis that each entry fills. Give them if an entry stands
            for several arrays, and so loads with a first axis of its own.
    """
    for entry in entries:
        if entry.problem:
            return entry
    places = places or [[position] for position in range(len(entries))]
    count = sum(map(len, places))

    # MATLAB drops trailing axes of length one, so put them back.
    rank = max(len(entry.shape) for entry in entries)
    shapes = [entry.shape + (1,) * (rank - len(entry.shape)) for entry in entries]
    lengths_by_axis = list(zip(*shapes, strict=True))
    uneven = {axis for axis in range(rank) if len(set(lengths_by_axis[axis])) > 1}
    uneven = uneven.union(*(entry.uneven for entry in entries))
    is_complex = any(entry.is_complex for entry in entries)

    def load(index: Index) -> np.ndarray:
        wanted_places, *inner = slices(index)
        array = np.zeros(lengths(index), complex if is_complex else float)
        row_of_place = np.full(count, -1)
        row_of_place[wanted_places] = np.arange(len(array))
        for entry, shape, own_places in zip(entries, shapes, places, strict=True):
            rows = row_of_place[own_places]
            is_wanted = rows >= 0
            own_index = tuple(range(n)[part] for part, n in zip(inner, shape, strict=True))
            if not (is_wanted.any() and all(own_index)):
                continue
            values = entry.load(own_index[: len(entry.shape)])
            values = values.reshape(-1, *lengths(own_index))
            if len(values) > 1:
                values = values[is_wanted]
            unpadded = [as_slice(range(length)) for length in lengths(own_index)]
            array[rows[is_wanted], *unpadded] = values
        return array

    first = entries[0]
    headings: tuple[str, ...] = ()
    if heading is not None:
        headings = (heading, *(first.headings or [""] * rank))
    return Variable(
        shape=(count, *map(max, lengths_by_axis)),
        is_complex=is_complex,
        load=load,
        notes=first.notes,
        headings=headings,
        axes=named_axes(headings),
        unit=first.unit,
        uneven=frozenset(axis + 1 for axis in uneven),
    )
