"""What the search over free weights maximises, as a function of its coordinates x.

    objective(x) = goal(levels(w)) - sum over columns of pull * |w - anchor|^2 - log(radius)

Here w is the beamformer at x. The second term keeps a climb near the anchor, at which its model
was matched, and so acts as a trust region. The last term is there only if the radius is free: it
is the logarithm of the root of the power, which is then what the search minimises.
"""

from typing import NamedTuple

from .compiler import part
from .coordinates import Coordinates, radius_index, to_beamformer, to_coordinate_gradient
from .goal import PackedGoal, PoolTotals, goal_value
from .lanes import total
from .levels import LevelModel, fill_gradient, fill_levels
from .views import View, as_lanes, as_numbers, filled


class Objective(NamedTuple):
    """The parts of the equation above, with their memory. Only one thread may use it.

    Attributes:
        pull: ``[columns]``.
        anchor, w, by_w: Complex ``[columns, padded antennas]``. The last two are of the last call.
    """

    model: LevelModel
    goal: PackedGoal
    totals: PoolTotals
    coordinates: Coordinates
    pull: View
    anchor: View
    w: View
    by_w: View


@part
def evaluate(objective: Objective, temperature: float, x: View, by_x: View) -> tuple[float, float]:
    """The objective at ``x``, and the floors' Lagrange multiplier. Fills in the gradient."""
    model, goal, totals, coordinates, pull, anchor, w, by_w = objective
    radius = to_beamformer(coordinates, x, w)
    fill_levels(model, w)
    value, multiplier = goal_value(goal, temperature, model.level, totals, model.share)
    fill_gradient(model, w, by_w)

    penalty = filled(w, 0)
    for column in range(len(w)):
        by_column = as_lanes(by_w[column])
        for block in range(len(by_column)):
            away = as_lanes(w)[column, block] - as_lanes(anchor)[column, block]
            penalty += pull[column] * away * away
            by_column[block] -= 2 * pull[column] * away
    value -= total(penalty)

    to_coordinate_gradient(coordinates, radius, x, w, by_w, by_x)
    if not coordinates.radius:
        value -= as_numbers(x)[radius_index(x)]
        as_numbers(by_x)[radius_index(x)] -= 1
    return value, multiplier
