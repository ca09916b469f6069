"""What is averaged, and what all methods share."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from precoders._shared import Reals

ISLANDS = 32
ROUNDING = 1e-5
"""Scores that differ by less are equal but for the rounding of single precision."""

# The draws reach deep enough once the lowest scores carry less than this share of a mean.
_CARRIED = 0.2


class Integrand(Protocol):
    """Rates at several points, as functions of ``rank`` deviates."""

    @property
    def rank(self) -> int: ...

    @property
    def points(self) -> int: ...

    @property
    def highest(self) -> float:
        """No rate exceeds it."""

    @property
    def has_jumps(self) -> bool:
        """Whether a low score can be out of reach of any slope, as with a failure."""

    @property
    def is_gradual(self) -> bool:
        """Whether the rates at the lowest scores seen foretell those at yet lower ones."""

    def observe(self, normal: np.ndarray) -> Reals:
        """From ``[draws, rank]`` to ``[draws, features]``. The first feature is the score."""

    def rates(self, features: Reals, points: Any = ...) -> Reals:
        """``[draws, points]``, at all points or at those of an index."""


class Round(NamedTuple):
    """Estimates ``[islands, points]``, whether they miss nothing, and the draws spent."""

    found: Reals
    is_whole: bool
    draws: int


def is_open(integrand: Integrand, low: Reals, rates: Reals, mean: Reals, negligible: Reals) -> Any:
    """At which points yet lower scores may matter. ``low`` weighs the lowest draws, the rest 0."""
    at_most = low.sum() / ISLANDS * integrand.highest
    carried = low.ravel() @ rates / ISLANDS if integrand.is_gradual else at_most
    return (carried >= _CARRIED * mean) & (at_most > negligible)


def is_among_lowest(score: Reals, share: float) -> np.ndarray:
    """Strictly below that quantile, which may be a value that many draws have."""
    rank = int(share * score.size)
    return score < np.partition(score, rank, axis=None)[rank] * (1 - ROUNDING)


def by_island(weights: Reals, rates: Reals) -> Reals:
    return (weights[:, None] @ rates.reshape(*weights.shape, -1))[:, 0]


def squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)
