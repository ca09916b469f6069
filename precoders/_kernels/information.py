"""The mutual information per symbol I(SINR), from a table, with its slope and its inverse.

The table holds I at ``TABULATED_SINRS``, 128 points to the octave, and is interpolated linearly.
The points are chosen so that no search and no logarithm is needed to find an SINR's place: the
exponent and the first 7 bits of the mantissa of a floating-point number give the *cell* between
two points, and its other 45 bits give the fraction of the way through that cell.
"""

import numpy as np

from precoders._base.inputs import Reals

from .compiler import inlined, kernel
from .lanes import maximum, minimum
from .views import View

# This is added to every SINR, so that an SINR of 0 has a place too.
_LOWEST = 2.0**-30
_HIGHEST = 2.0**60
_FRACTION_BITS = 45
_FRACTIONS = 2**_FRACTION_BITS
_FIRST_CELL = int(np.float64(_LOWEST).view(np.int64)) >> _FRACTION_BITS
_LAST_CELL = int(np.float64(_HIGHEST).view(np.int64)) >> _FRACTION_BITS
_POINTS = np.arange(_FIRST_CELL, _LAST_CELL + 2) << _FRACTION_BITS
TABULATED_SINRS = _POINTS.view(np.float64) - _LOWEST

# Rounding leaves no information at all up to this fraction of the first cell above an SINR of 0.
_ROUNDING = 1e-3


def effective_sinr_of_rows(table: Reals, sinr: Reals) -> Reals:
    """``I^-1(mean(I(sinr)))`` over each row of ``[rows, elements]``."""
    effective = np.empty(len(sinr))
    _fill_effective(table, np.ascontiguousarray(sinr, float), effective)
    return effective


@kernel
def _fill_effective(table: View, sinr: View, effective: View) -> None:
    rows, elements = sinr.shape
    for row in range(rows):
        summed = 0.0
        weakest = np.inf
        for element in range(elements):
            summed += information(table, sinr[row, element])
            weakest = minimum(sinr[row, element], weakest)
        # Where the table has saturated, its inverse says too little: the weakest element counts.
        effective[row] = maximum(sinr_with(table, summed / elements), weakest)


@inlined
def information(table: View, sinr: float) -> float:
    """I(sinr)."""
    cell, fraction = _locate(sinr)
    return table[cell] + (table[cell + 1] - table[cell]) * fraction


@inlined
def information_slope(table: View, sinr: float) -> float:
    """d I / d log(sinr)."""
    cell, _ = _locate(sinr)
    return sinr * (table[cell + 1] - table[cell]) / (_start_of(cell + 1) - _start_of(cell))


@inlined
def sinr_with(table: View, wanted: float) -> float:
    """The least SINR whose information is ``wanted``, or else the highest in the table."""
    cells = len(table) - 1
    wanted = minimum(wanted, table[cells])
    # Bisection, in a form that needs no branch. The answer is among ``cells`` from ``cell`` on.
    cell = 0
    while cells > 1:
        half = cells >> 1
        cell = cell + half if table[cell + half] < wanted else cell
        cells -= half
    fraction = (wanted - table[cell]) / (table[cell + 1] - table[cell] + 1e-300)
    if cell == 0 and fraction <= _ROUNDING:
        return 0.0
    width = _start_of(cell + 1) - _start_of(cell)
    return _start_of(cell) - _LOWEST + width * minimum(maximum(fraction, 0.0), 1.0)


@inlined
def _locate(sinr: float) -> tuple[int, float]:
    """The cell that holds an SINR, and the fraction of the way through it."""
    bits = np.float64(minimum(sinr + _LOWEST, _HIGHEST)).view(np.int64)
    cell = (bits >> _FRACTION_BITS) - _FIRST_CELL
    fraction = (bits & (_FRACTIONS - 1)) * (1 / _FRACTIONS)
    return cell, fraction  # type: ignore[return-value]


@inlined
def _start_of(cell: int) -> float:
    """The point at which a cell starts, before ``_LOWEST`` is taken off."""
    return np.int64((cell + _FIRST_CELL) << _FRACTION_BITS).view(np.float64)
