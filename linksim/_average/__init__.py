"""The mean of a rate over standard normal deviates, even if rare draws carry all of it.

A draw has a score, such as its SNR, and the rate falls as the score rises. Two quick methods
serve where they can show that they are accurate, and cooling serves everywhere. A round of any of
them gives one estimate per island, and the islands' spread gives the error.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from precoders._shared import Reals

from .cooling import by_cooling
from .integrand import ISLANDS, Integrand
from .shortcuts import by_lattice, by_tilting

FLOOR = 1e-9
"""Means below this get no effort to make them accurate."""
WORST_ERROR = 0.03
"""The relative standard error beyond which a mean cannot be trusted to 10%."""

_AIMED_ERROR = 0.02
# A quick method is given up if the relative error of its first round is larger.
_PROMISING_ERROR = 0.08
# A part of the mean may be neglected if it is below this share of the whole.
_NEGLIGIBLE = 0.005
# Deviates that may be spent on refinement for each draw asked for: about a minute, by default.
_PATIENCE = 2**17
# What a draw costs beside its deviates, in deviates.
_WORK_PER_DRAW = 8


def average(strata: Sequence[tuple[float, Integrand]], draws: int, seed: int) -> Reals:
    """``[2, points]``: the mean over cases of these probabilities, and its standard error.

    Rounds of sampling go to the case that adds most error, until each mean is accurate.
    """
    runs: list[_Sampler] = []
    mean: Any = np.zeros(1)
    for chance, integrand in sorted(strata, key=lambda stratum: -stratum[0]):
        negligible = _NEGLIGIBLE * np.maximum(mean, FLOOR)
        if not runs or chance * integrand.highest > negligible.min():
            runs.append(_Sampler(chance, integrand, (seed, len(runs))))
            while runs[-1].draws < draws:
                runs[-1].extend(negligible)
            mean = mean + runs[-1].mean
    while True:
        mean, variances = sum(run.mean for run in runs), np.array([run.variance for run in runs])
        error = np.sqrt(variances.sum(axis=0))
        doubt = relative_error(mean, error)
        if doubt.max() <= _AIMED_ERROR or sum(run.work for run in runs) > _PATIENCE * draws:
            return np.array([mean, error])
        neediest = runs[variances[:, doubt.argmax()].argmax()]
        neediest.extend(_NEGLIGIBLE * np.maximum(mean, FLOOR))


def relative_error(mean: Reals, error: Reals) -> Reals:
    """Zero for a mean that is surely below the floor."""
    return np.where(mean + 4 * error < FLOOR, 0, error / np.maximum(mean, 1e-300))


class _Sampler:
    """Independent estimates of one case's part of the mean."""

    def __init__(self, chance: float, integrand: Integrand, seed: tuple[int, int]) -> None:
        self._chance, self._integrand, self._seed = chance, integrand, seed
        self._methods = [by_lattice, by_tilting, by_cooling]
        self._rounds: list[Reals] = []
        self.draws = 0

    @property
    def work(self) -> int:
        return self.draws * (self._integrand.rank + _WORK_PER_DRAW)

    @property
    def mean(self) -> Reals:
        return np.concatenate(self._rounds).mean(axis=0)

    @property
    def variance(self) -> Reals:
        estimates = np.concatenate(self._rounds)
        return estimates.var(axis=0, ddof=1) / len(estimates)

    def extend(self, negligible: Reals) -> None:
        """Add a round, by the first method that works."""
        negligible = np.broadcast_to(negligible / self._chance, self._integrand.points)
        while True:
            seed = (*self._seed, len(self._rounds))
            found, is_whole, draws = self._methods[0](self._integrand, negligible, seed)
            error = found.std(axis=0, ddof=1) / np.sqrt(ISLANDS)
            allowed = _PROMISING_ERROR * np.maximum(found.mean(axis=0), negligible)
            # Only a first round is judged: to drop later ones for their values would be a bias.
            if self._rounds or len(self._methods) == 1 or (is_whole and np.all(error <= allowed)):
                break
            self._methods.pop(0)
        self._rounds.append(self._chance * found)
        self.draws += draws
