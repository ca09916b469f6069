"""A mean over strata, such as the numbers of failed antennas, sampled until it is accurate.

    mean = sum_s probability[s] * E[rate | stratum s]

The strata are sampled independently, so their variances add. Each further round of sampling goes
to the stratum that adds the most variance at the least accurate point.
"""

from collections.abc import Sequence

import numpy as np

from precoders._shared import Reals

from .cooling import by_cooling
from .integrand import REPLICATES, Integrand, Round
from .lattice import by_lattice, lattice_applies
from .tilting import by_tilting, tilting_applies

FLOOR = 1e-9
"""Means below this get no effort to make them accurate."""
WORST_ERROR = 0.03
"""The relative standard error beyond which a mean cannot be trusted to 10%."""

# Sampling stops at this relative standard error.
_AIMED_ERROR = 0.02
# A quick method is given up if the relative standard error of its first round is larger.
_PROMISING_ERROR = 0.08
# A part of the mean may be neglected if it is below this share of the whole.
_NEGLIGIBLE_SHARE = 0.005
# A mean is surely below the floor if it is this many standard errors below it.
_SURE_STANDARD_ERRORS = 4
# Work is counted in normal variates. A draw costs its own, and this many more.
_OVERHEAD_PER_DRAW = 8
# The limit on work, for each draw that the caller asked for: about a minute, by default.
_MOST_WORK_PER_DRAW = 2**17


def average(
    strata: Sequence[tuple[float, Integrand]], draws: int, seed: int
) -> tuple[Reals, Reals]:
    """The mean and its standard error, each ``[points]``.

    Args:
        strata: The probability of each stratum, and the rates within it.
        draws: The fewest for each stratum that matters.
    """
    sampled: list[_Stratum] = []
    mean = np.zeros(1)
    for probability, integrand in sorted(strata, key=_probability, reverse=True):
        negligible = _negligible(mean)
        if sampled and probability * integrand.highest <= negligible.min():
            continue
        stratum = _Stratum(probability, integrand, seed=(seed, len(sampled)))
        while stratum.draws < draws:
            stratum.add_round(negligible)
        sampled.append(stratum)
        mean = mean + stratum.mean

    while True:
        mean = np.sum([stratum.mean for stratum in sampled], axis=0)
        variances = np.array([stratum.variance for stratum in sampled])  # [strata, points]
        error = np.sqrt(variances.sum(axis=0))
        relative = relative_error(mean, error)
        work = sum(stratum.work for stratum in sampled)
        if relative.max() <= _AIMED_ERROR or work > _MOST_WORK_PER_DRAW * draws:
            return mean, error
        worst_point = relative.argmax()
        sampled[variances[:, worst_point].argmax()].add_round(_negligible(mean))


def relative_error(mean: Reals, error: Reals) -> Reals:
    """``error / mean``, or 0 for a mean that is surely below the floor."""
    below_floor = mean + _SURE_STANDARD_ERRORS * error < FLOOR
    return np.where(below_floor, 0, error / np.maximum(mean, 1e-300))


def _probability(stratum: tuple[float, Integrand]) -> float:
    probability, _ = stratum
    return probability


def _negligible(mean: Reals) -> Reals:
    return _NEGLIGIBLE_SHARE * np.maximum(mean, FLOOR)


class _Stratum:
    """Independent estimates of one stratum's term in the mean."""

    def __init__(self, probability: float, integrand: Integrand, seed: tuple[int, int]) -> None:
        self._probability = probability
        self._integrand = integrand
        self._seed = seed
        self._method = by_cooling
        self._rounds: list[Reals] = []
        self.draws = 0

    @property
    def work(self) -> int:
        return self.draws * (self._integrand.rank + _OVERHEAD_PER_DRAW)

    @property
    def mean(self) -> Reals:
        return np.concatenate(self._rounds).mean(axis=0)

    @property
    def variance(self) -> Reals:
        """The variance of ``mean``."""
        estimates = np.concatenate(self._rounds)
        return estimates.var(axis=0, ddof=1) / len(estimates)

    def add_round(self, negligible: Reals) -> None:
        """``negligible`` is what may be left out of the whole mean, at each point."""
        negligible = np.broadcast_to(negligible / self._probability, self._integrand.points)
        seed = (*self._seed, len(self._rounds))
        # Only a first round is judged: to drop later ones for their values would be a bias.
        if self._rounds:
            found = self._method(self._integrand, negligible, seed)
        else:
            found = self._choose_method(negligible, seed)
        self._rounds.append(self._probability * found.estimates)
        self.draws += found.draws

    def _choose_method(self, negligible: Reals, seed: tuple[int, ...]) -> Round:
        """Keep the first quick method whose round is promising, or else cooling, and return it."""
        quick_methods = [(lattice_applies, by_lattice), (tilting_applies, by_tilting)]
        for applies, method in quick_methods:
            if not applies(self._integrand):
                continue
            found = method(self._integrand, negligible, seed)
            mean = found.estimates.mean(axis=0)
            error = found.estimates.std(axis=0, ddof=1) / np.sqrt(REPLICATES)
            is_precise = np.all(error <= _PROMISING_ERROR * np.maximum(mean, negligible))
            if found.is_deep_enough and is_precise:
                self._method = method
                return found
        return by_cooling(self._integrand, negligible, seed)
