"""Part of one of MATLAB's sparse matrices, as a dense one."""

from collections.abc import Sequence

import numpy as np

from ..refusals import Damaged
from ..variables import Index, as_complex, lengths


def from_triplets(
    rows: np.ndarray,
    columns: np.ndarray,
    parts: Sequence[np.ndarray],
    shape: tuple[int, ...],
    index: Index,
) -> np.ndarray:
    """``matrix[index]``, from the row and the column of each entry, both counted from 0.

    ``parts`` holds the real parts of the entries, and then their imaginary parts if they have any.
    """
    if len(shape) != 2 or any(len(part) != len(rows) for part in parts):
        raise Damaged("a sparse array's parts do not fit each other")
    values = as_complex(*parts) if len(parts) == 2 else parts[0].astype(float)
    rows = rows.astype(int)
    columns = columns.astype(int)
    for positions, length in zip((rows, columns), shape, strict=True):
        if ((positions < 0) | (positions >= length)).any():
            raise Damaged("a sparse array has entries outside it")

    wanted_rows, wanted_columns = index
    is_wanted = np.isin(rows, wanted_rows) & np.isin(columns, wanted_columns)
    out_rows = (rows[is_wanted] - wanted_rows.start) // wanted_rows.step
    out_columns = (columns[is_wanted] - wanted_columns.start) // wanted_columns.step
    out = np.zeros(lengths(index), values.dtype)
    out[out_rows, out_columns] = values[is_wanted]
    return out


def from_compressed_columns(
    rows: np.ndarray,
    column_starts: np.ndarray,
    parts: Sequence[np.ndarray],
    shape: tuple[int, ...],
    index: Index,
) -> np.ndarray:
    """The same, where column k has the entries from ``column_starts[k]`` up to the next start."""
    column_starts = column_starts.astype(int)
    counts = np.diff(column_starts)
    if (
        len(column_starts) != shape[-1] + 1
        or column_starts[0] != 0
        or (counts < 0).any()
        or column_starts[-1] > len(rows)
    ):
        raise Damaged("a sparse array's columns are out of order")
    columns = np.repeat(np.arange(shape[-1]), counts)
    used = len(columns)  # MATLAB may store room for more entries than there are.
    return from_triplets(rows[:used], columns, [part[:used] for part in parts], shape, index)
