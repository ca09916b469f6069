"""The points of the curves, and the request that each point's design is made for.

The points are a sweep of the SNR target, at which each method sends the power that it asks for,
and then a sweep of the power, which is equal for all methods.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from precoders import Design
from precoders._shared import Reals, as_decibels, as_positive

from .._checks import BITS_PER_SYMBOL
from .designs import BUDGETS
from .safety import lowest_target_db

# Unless powers are given, a budget is swept by these steps.
_BUDGET_STEPS_DB = (-4, -2, 0, 2, 4, 6)
# And otherwise the range reaches this far beyond the methods' own powers,
_BEYOND_OWN_DB = 2
# except for methods that need this much more than the best one. It has at most so many points.
_FAR_BEHIND_DB = 15
_MOST_POINTS = 10


@dataclass(frozen=True)
class Request:
    """What every method is asked for: the keywords of a design, at a target or under a budget.

    Its level is the lowest SNR target in dB, or under a budget the total power that it allows.
    """

    keywords: dict[str, Any]
    antennas: int

    @property
    def budget_name(self) -> str | None:
        return next((name for name in BUDGETS if self.keywords.get(name) is not None), None)

    @property
    def level_db(self) -> float:
        if self.budget_name is None:
            return float(self._snr_db.min())
        limits = {
            "total_power": 1,
            "antenna_power": self.antennas,
            "subarray_power": np.size(self.keywords.get("subarrays", 1)),
        }
        return float(10 * np.log10(self._budget.mean() * limits[self.budget_name]))

    def at(self, level_db: float) -> dict[str, Any]:
        """The keywords for another level. Users' targets and antennas' limits keep their ratios."""
        if math.isclose(level_db, self.level_db, abs_tol=1e-9):
            return self.keywords
        if self.budget_name is None:
            return self.keywords | {"snr_db": self._snr_db - self.level_db + level_db}
        factor = 10 ** ((level_db - self.level_db) / 10)
        return self.keywords | {self.budget_name: self._budget * factor}

    def design_levels_db(self, targets_db: Reals, powers_db: Reals) -> Reals:
        """The level that each point's design is made for.

        One stream over a flat channel is designed once and scaled. No other SINR is proportional
        to the power, so there each target has its own design, and so has each budget.
        """
        if self.budget_name is not None:
            return powers_db
        levels_db = np.full(len(targets_db) + len(powers_db), self.level_db)
        if np.any(self.keywords.get("groups")) or self.keywords.get("codeword"):
            levels_db[: len(targets_db)] = targets_db
        return levels_db

    def points_of(self, design: Design, targets_db: Reals, powers_db: Reals) -> tuple[Reals, Reals]:
        """Each point's lowest SINR target and transmit power, if this design is sent there."""
        own_target_db = lowest_target_db(design)
        at_powers_db = np.full(len(powers_db), own_target_db)
        if self.budget_name is not None:
            return at_powers_db, np.full(len(powers_db), design.power_db)
        asked_db = design.power_db + (targets_db - own_target_db)
        return np.append(targets_db, at_powers_db), np.append(asked_db, powers_db)

    def usual_powers_db(self, own_db: Reals, waterfall_db: Reals) -> Reals:
        """Whole decibels that show the methods' own powers and the fall of the error rate.

        Args:
            own_db: Each method's mean power; NaN for one that has no design.
            waterfall_db: SNRs over which the error rate falls.
        """
        if self.budget_name is not None:
            return self.level_db + np.array(_BUDGET_STEPS_DB, float)
        if np.isnan(own_db).all():
            return np.zeros(0)
        best_db = np.nanmin(own_db)
        worst_db = min(np.nanmax(own_db), best_db + _FAR_BEHIND_DB)
        # The best method reaches the target with its own power, so about these reach the waterfall.
        falling_db = best_db - self.level_db + waterfall_db
        first = math.floor(min(best_db - _BEYOND_OWN_DB, falling_db.min()))
        last = math.ceil(max(worst_db + _BEYOND_OWN_DB, falling_db.max()))
        step = math.ceil((last - first) / (_MOST_POINTS - 1))
        return np.arange(first, last + step, step, dtype=float)

    @property
    def _snr_db(self) -> Reals:
        return as_decibels("snr_db", self.keywords.get("snr_db", 0))

    @property
    def _budget(self) -> Reals:
        name = str(self.budget_name)
        return as_positive(name, self.keywords[name])


def waterfall_snr_db(modulation: str, coderate: float | None) -> Reals:
    """Whole decibels of SNR over which the error rate of a modulation and code falls on AWGN."""
    bits = BITS_PER_SYMBOL[modulation]
    axes = min(bits, 2)
    if coderate:
        # From the Shannon limit upwards: each axis carries log2(1 + 2 SNR / axes) / 2 bits.
        start = (4 ** (coderate * bits / axes) - 1) * axes / 2
        steps_db = np.arange(5.0)
    else:
        # From where neighbouring symbols are as far apart as QPSK's at 0 dB.
        start = (4 ** (bits / axes) - 1) * axes / 6
        steps_db = np.arange(0.0, 11, 2)
    return np.round(10 * np.log10(start)) + steps_db
