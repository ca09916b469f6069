"""What the search over free weights maximises, as a function of its coordinates x.

    objective(x) = goal(levels(w)) - sum over columns of pull * |w - anchor|^2 - log(radius)

All terms are in nepers of amplitude.

- w is the beamformer at x, at its true size (``coordinates.py``). It has a *column* for each stream
  in each sub-band. The *radius* is the root of its power limit.
- A user's *level* models ``log(SINR at the outage target / SINR target) / 2`` (``levels.py``).
- The *goal* is a soft minimum of the levels, or the groups' mean rate, less a steep penalty on any
  level that is below its *floor* (``goal.py``). The *temperature* says how soft that minimum is.
- The second term keeps a local ascent near its start, the *anchor*. The levels were corrected to be
  true there and are less so further away, so this term acts as a trust region.
- The last term is there only if the power is to be minimised. The radius is then *free*, and its
  logarithm is one of the coordinates. The goal is only the penalty, with the floors at the targets,
  so the radius shrinks until the worst levels reach those.
"""

from typing import NamedTuple

from .compiler import part
from .coordinates import (
    FREE_RADIUS,
    Coordinates,
    log_radius_index,
    to_beamformer,
    to_coordinate_gradient,
)
from .goal import PackedGoal, PoolTotals, goal_value
from .lanes import total
from .levels import LevelModel, fill_gradient, fill_levels
from .views import View, as_lanes, as_numbers, filled


class Objective(NamedTuple):
    """The parts of the equation above, with their memory. Only one thread may use it.

    Attributes:
        totals: Scratch for the goal.
        pull: ``[columns]``.
        anchor, w, by_w: Complex ``[columns, antennas]``, padded with zeros to whole lanes. The last
            call leaves its beamformer in ``w``, and the gradient in that in ``by_w``.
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
    """The objective at ``x``, and its multiplier. Fills in its gradient ``by_x``.

    The multiplier is the sum of the floors' Lagrange multipliers: what the objective would lose if
    all floors rose by a neper. ``coordinates.py`` gives the layout of ``x``.
    """
    model, goal, totals, coordinates, pull, anchor, w, by_w = objective
    radius = to_beamformer(coordinates, x, w)
    fill_levels(model, w)
    # The goal leaves its derivative in each level in ``model.share``, for the gradient in w.
    value, multiplier = goal_value(goal, temperature, model.level, totals, model.share)
    fill_gradient(model, w, by_w)

    # Each of these values holds sixteen real or imaginary parts, which ``total`` adds up.
    penalty = filled(w, 0)
    for column in range(len(w)):
        by_column = as_lanes(by_w[column])
        for block in range(len(by_column)):
            away = as_lanes(w)[column, block] - as_lanes(anchor)[column, block]
            penalty += pull[column] * away * away
            by_column[block] -= 2 * pull[column] * away
    value -= total(penalty)

    to_coordinate_gradient(coordinates, radius, x, w, by_w, by_x)
    if coordinates.radius == FREE_RADIUS:
        value -= as_numbers(x)[log_radius_index(x)]
        as_numbers(by_x)[log_radius_index(x)] -= 1
    return value, multiplier
