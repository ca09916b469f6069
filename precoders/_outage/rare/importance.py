"""Importance sampling by a shift of the mean, along the direction in which a score falls.

Draws come from ``N(radius * d, I)`` in place of ``N(0, I)``, for a unit vector d. The ratio of the
two densities gives a draw x the weight

    exp(-radius * d.x + radius^2 / 2)

If the score depended on d.x alone, an outage of probability p would begin at
``d.x = Phi^-1(1 - p)``. With that radius, about half of the draws are in outage.
"""

import math

import numpy as np

from precoders._base.arrays import pieces
from precoders._base.inputs import Reals
from precoders._model.draws import Purpose, generator, multiply, standard_normal
from precoders._model.signals import Signals

from .weighted import VALUES_AT_ONCE, WeightedDraws

# The search for the direction takes this many steps of steepest descent.
_STEPS = 7
# A step costs the square of the rank, so beyond this rank there are fewer steps.
_LARGE_RANK = 1024
# Each step keeps this much of the last direction, which damps a zigzag.
_MOMENTUM = 0.4
# The step of the finite differences, in standard deviations: well above single precision.
_DIFFERENCE = 0.05


def shifted_draws(
    signals: Signals,
    direction: Reals,
    radius: float,
    setback: float,
    runs: int,
    draws: int,
    rng: np.random.Generator,
) -> WeightedDraws:
    """Draws that cover the half-space ``d.x >= radius - setback``, and weigh 0 outside it.

    ``direction`` is d, ``[rank, users]``. The users share the draws before the shift.
    """
    plain = standard_normal(rng, signals.link.errors.precision, signals.rank, 1, runs * draws)
    normal = plain + (radius * direction[..., None]).astype(plain.dtype)
    scores = signals.scores(multiply(signals.errors, normal))

    beyond_mean = along(direction, normal) - radius
    density_ratio = np.exp(-radius * (beyond_mean + radius / 2))
    weights = np.where(beyond_mean >= -setback, density_ratio, 0).astype(float) / draws

    shape = (len(signals), runs, draws)
    return WeightedDraws(
        signals, normal, scores.reshape(shape).astype(float), weights.reshape(shape)
    )


def along(direction: Reals, normal: Reals) -> Reals:
    """``d.x`` as ``[users, draws]``, for d ``[rank, users]`` and x ``[rank, users, draws]``."""
    return np.einsum("ku,kud->ud", direction.astype(normal.dtype), normal)


def steepest_direction(signals: Signals, radius: float, seed: int) -> Reals:
    """``[rank, users]``: about the unit vector d at which ``score(radius * d)`` is lowest.

    There, d is opposite to the score's gradient, so the search repeats ``d = -gradient``. A user at
    the peak of a beam has no gradient at the origin. The search therefore starts in a random
    direction, and moves out to ``radius`` over its first two thirds.
    """
    start = generator(seed, Purpose.PILOT).standard_normal((signals.rank, 1))
    direction = np.repeat(_unit(start), len(signals), axis=1)
    steps = math.ceil(_STEPS * min(_LARGE_RANK / signals.rank, 1) ** 2)
    for distance in radius * np.minimum(np.linspace(0, 1.5, steps), 1):
        downhill = -_score_differences(signals, distance * direction)
        direction = _unit(_unit(downhill) + _MOMENTUM * direction)
    return direction


def _score_differences(signals: Signals, x: Reals) -> Reals:
    """``[rank, users]``: the change in each score for a small step from x along each axis."""
    rank = signals.rank
    dtype = signals.link.errors.precision
    # Probe k steps along axis k. Probe number `rank` has no axis left, and stays at x.
    probes = rank + 1
    scores = np.empty((len(signals), probes))
    for some in pieces(probes, VALUES_AT_ONCE // rank):
        axes: np.ndarray = np.eye(rank, some.stop - some.start, k=-some.start, dtype=dtype)
        normal = x[..., None].astype(dtype) + _DIFFERENCE * axes[:, None]
        scores[:, some] = signals.scores(multiply(signals.errors, normal))
    return scores[:, :rank].T - scores[:, rank]


def _unit(columns: Reals) -> Reals:
    """The columns at unit length. A column of zeros stays as it is."""
    return columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
