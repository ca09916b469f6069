"""The rate that a group carries at an SINR, in bits per symbol, and what is asked of it.

Without a table, the rate is the mutual information I(SINR): ``log2(1 + SINR)``, or that of BICM
for a codeword's constellation. With a table, it is the highest step whose threshold is met.

The search measures an SINR as a *level*, ``log(SINR) / 2``: its amplitude in nepers.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from precoders._base.errors import warn
from precoders._base.inputs import Reals

from .information import bits_per_symbol, information_bits, sinr_for_bits

_NEPERS_PER_DB = np.log(10) / 20
# A level that no design reaches.
_UNREACHED = 1e3


@dataclass(frozen=True)
class Rates:
    """The rates of one design's groups.

    Attributes:
        weights: ``[groups]``: each one's weight in the goal.
        least: ``[groups]``: each one's floor, in bits per symbol.
        codeword: The constellation, which limits the rate; ``"gaussian"`` sets no limit.
        thresholds_db, efficiencies: A table's steps, both rising; None without a table.
    """

    weights: Reals
    least: Reals
    codeword: str = "gaussian"
    thresholds_db: Any = None
    efficiencies: Any = None

    @classmethod
    def of(cls, groups: int, weights: Any, least: Any, table: Any, codeword: str | None) -> Self:
        """From checked settings, each of which may be None."""
        weights = _per_group("rate_weights", weights, 1.0, groups)
        least = _per_group("min_rates", least, 0.0, groups)
        codeword = codeword or "gaussian"
        if table is None:
            return cls(weights, least, codeword)

        thresholds_db, efficiencies = table
        if least.max() > efficiencies.max():
            raise ValueError(
                f"min_rates asks for {least.max():g}, but rate_table ends at {efficiencies.max():g}"
            )
        # A step is of use if the constellation carries it, and no easier step carries as much.
        useful = []
        highest = 0.0
        for step in np.lexsort((-efficiencies, thresholds_db)):
            if highest < efficiencies[step] <= bits_per_symbol(codeword):
                useful.append(step)
                highest = efficiencies[step]
        return cls(weights, least, codeword, thresholds_db[useful], efficiencies[useful])

    def require_carried(self, table: Any) -> None:
        """Refuse floors that the constellation cannot carry, and warn of such steps of ``table``.

        This is asked only before a design, so that a stored one always opens.
        """
        limit = bits_per_symbol(self.codeword)
        carries = f"a {self.codeword} codeword carries at most {limit:g} bits per symbol"
        if table is None:
            # The mutual information only approaches its limit.
            if self.least.max() >= limit:
                raise ValueError(f"min_rates asks for {self.least.max():g}, but {carries}")
            return
        if not len(self.efficiencies):
            raise ValueError(f"{carries}, and every step of rate_table has more")
        if self.least.max() > self.efficiencies[-1]:
            raise ValueError(
                f"min_rates asks for {self.least.max():g}, but {carries}, so rate_table ends at "
                f"{self.efficiencies[-1]:g}"
            )
        _, efficiencies = table
        if efficiencies.max() > limit:
            warn(f"{carries}, so the steps of rate_table above that are left out")

    def at(self, snr_db: Reals) -> Reals:
        """The rates at these SINRs."""
        if self.thresholds_db is None:
            return information_bits(10 ** (snr_db / 10), self.codeword)
        steps_met = np.searchsorted(self.thresholds_db, snr_db, "right")
        return np.append(0, self.efficiencies)[steps_met]

    def short(self, sinr: Reals) -> np.ndarray:
        """The groups that are below their floors at these linear SINRs."""
        with np.errstate(divide="ignore"):
            snr_db = 10 * np.log10(sinr)
        return np.flatnonzero(self.at(snr_db) < self.least)

    def step_levels(self) -> Reals:
        """The thresholds of the table, as levels."""
        return self.thresholds_db * _NEPERS_PER_DB

    def lowest_steps(self) -> np.ndarray:
        """The lowest step that meets each group's floor, counted from 1; 0 if it has no floor."""
        return np.searchsorted(np.append(0, self.efficiencies), self.least)

    def floor_levels(self) -> Reals:
        """The level that each group's floor needs; ``-inf`` if it has no floor."""
        if self.thresholds_db is None:
            return _level_for(self.least, self.codeword)
        return np.append(-np.inf, self.step_levels())[self.lowest_steps()]

    def smoothed(self) -> tuple[float, float]:
        """The ``gap`` and ``top`` of a smooth curve for the search to climb.

        That curve is Shannon's rate at the level ``min(level, top) - gap``.
        """
        if self.thresholds_db is not None:
            gaps = self.step_levels() - _level_for(self.efficiencies, "gaussian")
            return float(gaps.mean()), float(self.step_levels()[-1])
        if self.codeword == "gaussian":
            return 0.0, _UNREACHED
        limit = bits_per_symbol(self.codeword)
        rates = limit * np.linspace(0.1, 0.9, 9)
        gap = np.mean(_level_for(rates, self.codeword) - _level_for(rates, "gaussian"))
        return float(gap), float(_level_for(np.array(limit), "gaussian") + gap)


def _level_for(rates: Reals, codeword: str) -> Reals:
    with np.errstate(divide="ignore"):
        return np.log(sinr_for_bits(rates, codeword)) / 2


def _per_group(name: str, value: Any, default: float, groups: int) -> Reals:
    if value is None:
        return np.full(groups, default)
    if np.shape(value) not in ((), (groups,)):
        raise ValueError(f"{name} must be a scalar or one value per group ({groups}), got {value}")
    return value * np.ones(groups)
