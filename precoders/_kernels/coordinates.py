"""From unconstrained coordinates x to a beamformer w that keeps its power limits, and back.

The weights are divided into *cells*, each of which may have at most the power ``radius^2``. A cell
is a run of antennas: over all columns of w, or for equal amplitudes one weight alone. (A
column is the beam of one stream in one sub-band.) Then

    y = size * x               each column times its stream's size, so x has about unit norm
    w = radius * f(s) * y      where s is |y|^2 summed over the weight's cell

    f(s) = 1 / sqrt(s)         if every cell is *full*, and has just that power
    f(s) = 2 / (1 + s)         otherwise

The second reaches the limit at s = 1, smoothly, and falls beyond it, so the search has no bound to
handle. If the power is to be minimised, the radius is free, and its logarithm is a coordinate too.

Long vectors are worked on in *blocks* of sixteen real numbers, called *lanes* (``lanes.py``). Zeros
pad each column to whole blocks. ``by_x`` is a gradient in x.

Shapes:
    w, its gradient: complex ``[columns, padded antennas]``
    x, its gradient: real lanes: the parts of w in their order, then a block for the log radius
"""

import math
from typing import NamedTuple

from .compiler import inlined, part
from .lanes import WIDTH, maximum, sqrt, total
from .vectors import clear, dot
from .views import View, as_lanes, as_numbers, filled, flat

# In place of a radius, this says that it is a coordinate.
FREE_RADIUS = 0.0
# A search starts with at least this share of a cell's power unused, because at the limit itself the
# gradient cannot point inwards.
_LEAST_UNUSED = 1e-4


class Coordinates(NamedTuple):
    """The limits, and what was last computed from them.

    Attributes:
        edges: The first antenna of each cell, and then the end of the last.
        cell_row: ``[columns]``: columns with the same number here share their cells.
        radius: A fixed one, or ``FREE_RADIUS``.
        streams: Column c belongs to stream ``c % streams``.
        size: ``[columns]``.
        cell_sum, factor, decline: Lanes ``[cell rows, blocks]``, with an entry for each real
            number of a column: a sum over its cell, f(s), and -2 d log(f) / d s.
    """

    edges: View
    cell_row: View
    is_full: bool
    radius: float
    streams: int
    size: View
    cell_sum: View
    factor: View
    decline: View


@part
def to_beamformer(coordinates: Coordinates, x: View, w: View) -> float:
    """Fill in ``w``, and return the radius."""
    weights = as_lanes(w)
    columns, blocks = weights.shape
    for column in range(columns):
        for block in range(blocks):
            weights[column, block] = coordinates.size[column] * x[column * blocks + block]
    _sum_over_cells(coordinates, weights, weights)
    for row in range(len(coordinates.cell_sum)):
        for block in range(blocks):
            s = coordinates.cell_sum[row, block] + 1e-30
            if coordinates.is_full:
                coordinates.decline[row, block] = 1 / s
                coordinates.factor[row, block] = sqrt(1 / s)
            else:
                coordinates.decline[row, block] = 2 / (1 + s)
                coordinates.factor[row, block] = 2 / (1 + s)
    radius = coordinates.radius
    if radius == FREE_RADIUS:
        radius = math.exp(as_numbers(x)[log_radius_index(x)])
    for column in range(columns):
        factor = coordinates.factor[coordinates.cell_row[column]]
        for block in range(blocks):
            weights[column, block] *= radius * factor[block]
    return radius


@part
def to_coordinate_gradient(
    coordinates: Coordinates, radius: float, x: View, w: View, by_w: View, by_x: View
) -> None:
    """The chain rule back through the last :func:`to_beamformer`.

    With ``g = by_w``, ``by_x = size * (radius * f * g - decline * (Re(g^H w) over the cell) * y)``.
    """
    by_weights = as_lanes(by_w)
    columns, blocks = by_weights.shape
    _sum_over_cells(coordinates, by_weights, as_lanes(w))
    for column in range(columns):
        size = coordinates.size[column]
        row = coordinates.cell_row[column]
        for block in range(blocks):
            place = column * blocks + block
            direct = radius * coordinates.factor[row, block] * by_weights[column, block]
            per_y = coordinates.decline[row, block] * coordinates.cell_sum[row, block]
            by_x[place] = size * (direct - per_y * size * x[place])
    by_x[len(by_x) - 1] = 0
    if coordinates.radius == FREE_RADIUS:
        as_numbers(by_x)[log_radius_index(x)] = dot(flat(by_weights), as_lanes(flat(w)))


@part
def from_beamformer(coordinates: Coordinates, w: View, x: View) -> None:
    """Fill in the coordinates of ``w``, and take its streams' present sizes as their units.

    The fullest cell is put at its limit.
    """
    weights = as_lanes(w)
    columns, blocks = weights.shape
    _sum_over_cells(coordinates, weights, weights)
    cell_power = as_numbers(flat(coordinates.cell_sum))
    fullest = 0.0
    for i in range(len(cell_power)):
        fullest = maximum(cell_power[i], fullest)
    for column in range(columns):
        power = stream_power(w, column, coordinates.streams)
        coordinates.size[column] = math.sqrt(power / fullest)
        per_norm = 1 / math.sqrt(power) if power else 0.0
        for block in range(blocks):
            unit = per_norm * weights[column, block]
            if not coordinates.is_full:
                # For a share p of the power, the root of 2 |y| / (1 + |y|^2) = sqrt(p) below 1 is
                # |y| = sqrt(p) / (1 + sqrt(1 - p)).
                used = coordinates.cell_sum[coordinates.cell_row[column], block] / fullest
                unit = unit / (1 + sqrt(maximum(1 - used, _LEAST_UNUSED)))
            x[column * blocks + block] = unit
    x[len(x) - 1] = 0
    if coordinates.radius == FREE_RADIUS:
        as_numbers(x)[log_radius_index(x)] = 0.5 * math.log(fullest)


@inlined
def log_radius_index(x: View) -> int:
    """The place of the log radius among the numbers of ``x``."""
    return (len(x) - 1) * WIDTH


@inlined
def stream_power(w: View, column: int, streams: int) -> float:
    """The power of that column's stream, over all its sub-bands."""
    weights = as_lanes(w)
    power = 0.0
    for other in range(column % streams, len(w), streams):
        power += dot(weights[other], weights[other])
    return power


@part
def _sum_over_cells(coordinates: Coordinates, a: View, b: View) -> None:
    """Give each entry of ``cell_sum`` the sum of ``a * b`` over its cell."""
    cell_sum = coordinates.cell_sum
    edges = coordinates.edges
    columns, blocks = a.shape
    clear(flat(cell_sum))
    for column in range(columns):
        row = coordinates.cell_row[column]
        for block in range(blocks):
            cell_sum[row, block] += a[column, block] * b[column, block]
    for row in range(len(cell_sum)):
        if len(edges) == 2:  # One cell of all antennas is the usual case, and can stay in lanes.
            in_lanes = filled(a, 0)
            for block in range(blocks):
                in_lanes += cell_sum[row, block]
            for block in range(blocks):
                cell_sum[row, block] = total(in_lanes)
            continue
        numbers = as_numbers(cell_sum[row])
        for cell in range(len(edges) - 1):
            # Each antenna has two numbers: for the real and the imaginary part.
            start = 2 * edges[cell]
            stop = 2 * edges[cell + 1]
            summed = 0.0
            for i in range(start, stop):
                summed += numbers[i]
            for i in range(start, stop):
                numbers[i] = summed
