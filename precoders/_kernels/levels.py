"""Each user's level as the search sees it: a quick model, corrected to agree with the draws.

A user's *level* stands for its SINR at the outage target. Three models give one quickly, each as
a mean less ``deviations`` standard deviations: ``one_signal``, ``several_signals`` and
``drawn_signals``. The search climbs

    level(w) = scale * model(w; deviations) + offset + t / (1 + max(t, 0) / MOST_TILT)
    t = Re(tilt^H w) - origin

At first there is no offset and no tilt. :func:`match` sets all five so that the level and its
gradient are the true ones at one beamformer. That is the first-order consistency which a
trust-region method needs of an approximate model.

A user's *share* is the derivative of the search's goal in its level. Users are taken in *blocks* of
sixteen, whose values are *lanes* (``lanes.py``). A block is *active* if any of its users has a
share: most are far above the worst and have none, so their gradients are skipped. A gradient in a
complex w is ``d/dRe(w) + j d/dIm(w)``.

Shapes:
    w, gradient: complex ``[columns, padded antennas]``
    a value for each user: lanes ``[blocks]``
"""

import math
from functools import singledispatch
from typing import Any, NamedTuple

from .compiler import inlined, part
from .lanes import WIDTH, maximum, minimum, real_product, times, total
from .vectors import clear, dot
from .views import View, as_lanes, as_numbers, filled, flat, section, set_lane

# A sampled gradient is noisy, and right only nearby. Unbounded, the tilt would promise any level
# far away.
_MOST_TILT = 0.1
# Beyond these numbers of standard deviations, the model's shape has nothing to do with the truth.
_FEWEST_DEVIATIONS = -3.0
_MOST_DEVIATIONS = 6.0


class LevelModel(NamedTuple):
    """A model of the signals, its correction, and what was last computed from them.

    Attributes:
        signals: A ``OneSignal``, ``SeveralSignals`` or ``DrawnSignals``.
        deviations, scale, offset, origin: As in the equation above.
        tilt: Complex lanes ``[blocks, columns, antennas]``, with no columns if there is no tilt.
        level: What :func:`fill_levels` found.
        by_tilt: d level / d t.
        share: d goal / d level, which the goal fills in.
        scaled_share, active: Scratch: ``share * scale``, and the blocks in which it is not all 0.
    """

    signals: Any
    deviations: View
    scale: View
    offset: View
    origin: View
    tilt: View
    level: View
    by_tilt: View
    share: View
    scaled_share: View
    active: View


class TrueLevels(NamedTuple):
    """What the draws say at one beamformer.

    Attributes:
        unit: One unit of ``level`` in those of the uncorrected model.
        level: Lanes ``[blocks]``.
        gradient: Complex ``[users, columns, padded antennas]``. With no users, nothing is matched.
    """

    unit: float
    level: View
    gradient: View


@part
@singledispatch
def fill_model_levels(signals: Any, deviations: View, w: View, level: View) -> None:
    """Fill in each user's uncorrected ``level``, and keep what its gradient needs."""
    raise NotImplementedError


@part
@singledispatch
def fill_model_gradient(signals: Any, w: View, shares: View, active: View, gradient: View) -> None:
    """The gradient of ``sum(shares * level)`` over the ``active`` blocks, for the last levels."""
    raise NotImplementedError


@part
def fill_levels(model: LevelModel, w: View) -> None:
    """Fill in ``model.level``, by the equation above."""
    tilt = model.tilt
    _, columns, antennas = tilt.shape
    fill_model_levels(model.signals, model.deviations, w, model.level)
    for block in range(len(model.level)):
        level = model.scale[block] * model.level[block] + model.offset[block]
        if columns:
            t = 0 - model.origin[block]
            for column in range(columns):
                for k in range(antennas):
                    t += real_product(tilt[block, column, k], w[column, k])
            damping = _MOST_TILT / (_MOST_TILT + maximum(t, 0))
            level += damping * t
            model.by_tilt[block] = damping * damping
        model.level[block] = level


@part
def fill_gradient(model: LevelModel, w: View, gradient: View) -> None:
    """The gradient of ``sum(model.share * model.level)``, for the last levels."""
    count = 0
    for block in range(len(model.share)):
        if total(model.share[block]) > 0:
            model.scaled_share[block] = model.share[block] * model.scale[block]
            model.active[count] = block
            count += 1
    active = section(model.active, 0, count)
    fill_model_gradient(model.signals, w, model.scaled_share, active, gradient)

    _, columns, antennas = model.tilt.shape
    for column in range(columns):
        for k in range(antennas):
            of_tilt = filled(w, 0j)
            for i in range(count):
                block = active[i]
                of_tilt += model.share[block] * model.by_tilt[block] * model.tilt[block, column, k]
            gradient[column, k] += total(of_tilt)


@part
def match(model: LevelModel, truth: TrueLevels, w: View, gradient: View) -> None:
    """Correct ``model`` to give each user's true level and gradient at ``w``.

    ``gradient`` is scratch.
    """
    _match_deviations(model, truth, w)
    clear(model.share)
    clear(as_lanes(flat(model.tilt)))
    _, columns, antennas = model.tilt.shape
    for user in range(len(truth.gradient)):
        as_numbers(model.share)[user] = 1
        fill_gradient(model, w, gradient)
        as_numbers(model.share)[user] = 0

        # In a deep fade the truth is far flatter than the model, and so is its curvature.
        true_gradient = truth.gradient[user]
        ratio = _squared_norm(true_gradient) / _squared_norm(gradient)
        scale = minimum(math.sqrt(ratio), 1 / truth.unit)
        origin = 0.0
        for column in range(columns):
            for k in range(antennas):
                tilt = true_gradient[column, k] - times(scale, gradient[column, k])
                set_lane(model.tilt, (user // WIDTH, column, k), user % WIDTH, tilt)
                origin += real_product(tilt, w[column, k])
        modelled = scale * as_numbers(model.level)[user]
        as_numbers(model.scale)[user] = scale
        as_numbers(model.offset)[user] = as_numbers(truth.level)[user] - modelled
        as_numbers(model.origin)[user] = origin


@inlined
def _match_deviations(model: LevelModel, truth: TrueLevels, w: View) -> None:
    """Choose the deviations that make the uncorrected levels true, and take the levels there."""
    # A level is linear in the deviations, so its values at 0 and at 1 give the right number.
    at_zero = model.offset
    clear(model.deviations)
    fill_model_levels(model.signals, model.deviations, w, at_zero)
    for block in range(len(at_zero)):
        model.deviations[block] = 1
        model.scale[block] = 1
    fill_model_levels(model.signals, model.deviations, w, model.level)
    for block in range(len(at_zero)):
        per_deviation = maximum(at_zero[block] - model.level[block], 1e-12)
        deviations = (at_zero[block] - truth.unit * truth.level[block]) / per_deviation
        model.deviations[block] = minimum(maximum(deviations, _FEWEST_DEVIATIONS), _MOST_DEVIATIONS)
    fill_model_levels(model.signals, model.deviations, w, model.level)


@inlined
def _squared_norm(gradient: View) -> float:
    """Never quite 0, so that it can divide."""
    vector = as_lanes(flat(gradient))
    return dot(vector, vector) + 1e-300
