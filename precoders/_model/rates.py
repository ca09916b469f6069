"""What a group carries at the SINR that it holds, and what is asked of it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from precoders._base.inputs import Reals, as_decibels, as_numbers, as_positive

_NEPERS_PER_DB = np.log(10) / 20


@dataclass(frozen=True)
class Rates:
    """In bits per symbol: Shannon's, or those of a table whose two columns both rise.

    Attributes:
        weights, least: ``[groups]``: each one's weight in the goal, and its floor.
    """

    weights: Reals
    least: Reals
    thresholds_db: Any = None
    efficiencies: Any = None

    @classmethod
    def of(cls, groups: int, weights: Any, least: Any, table: Any) -> Self:
        """From checked settings."""
        given = {"rate_weights": 1.0 if weights is None else weights}
        given["min_rates"] = 0.0 if least is None else least
        for name, value in given.items():
            if np.shape(value) not in ((), (groups,)):
                raise ValueError(
                    f"{name} must be a scalar or one value per group ({groups}), got {value}"
                )
        weights, least = (value * np.ones(groups) for value in given.values())
        if table is None:
            return cls(weights, least)
        # A step is of use only if it carries more than every one that needs no more.
        steps = table[:, np.lexsort((-table[1], table[0]))]
        useful = steps[1] > np.maximum.accumulate(np.append(0, steps[1, :-1]))
        if least.max() > table[1].max():
            raise ValueError(
                f"min_rates asks for {least.max():g}, but rate_table ends at {table[1].max():g}"
            )
        return cls(weights, least, *steps[:, useful])

    def at(self, snr_db: Reals) -> Reals:
        if self.thresholds_db is None:
            return np.log1p(10 ** (snr_db / 10)) / np.log(2)
        steps = np.searchsorted(self.thresholds_db, snr_db, "right")
        return np.append(0, self.efficiencies)[steps]

    def short(self, sinr: Reals) -> np.ndarray:
        """The groups that are below their floors at these linear SINRs."""
        with np.errstate(divide="ignore"):
            return np.flatnonzero(self.at(10 * np.log10(sinr)) < self.least)

    def step_levels(self) -> Reals:
        """Like all that follows, for the search, whose levels are nepers of amplitude."""
        return self.thresholds_db * _NEPERS_PER_DB

    def lowest_steps(self) -> np.ndarray:
        """That meet the floors, counted from 1; 0 for a group that has none."""
        return np.searchsorted(np.append(0, self.efficiencies), self.least)

    def floor_levels(self) -> Reals:
        if self.thresholds_db is not None:
            return np.append(-np.inf, self.step_levels())[self.lowest_steps()]
        with np.errstate(divide="ignore"):
            return np.log(np.expm1(self.least * np.log(2))) / 2

    def smoothed(self) -> tuple[float, float]:
        """The table's mean gap to Shannon's curve, and the level at which it ends."""
        if self.thresholds_db is None:
            return 0.0, 1e3
        shannon = np.log(np.expm1(self.efficiencies * np.log(2))) / 2
        return float(np.mean(self.step_levels() - shannon)), float(self.step_levels()[-1])


def as_rate_table(name: str, value: Any) -> Reals:
    table = as_numbers(name, value, "iuf")
    if table.ndim != 2 or len(table) != 2 or not table.size:
        raise ValueError(
            f"{name} must be a pair of equally long lists, (thresholds in dB, bits per symbol), "
            f"got shape {table.shape}"
        )
    thresholds = as_decibels(f"the thresholds of {name}", table[0])
    efficiencies = as_positive(f"the efficiencies of {name}", table[1])
    if np.any(beyond := efficiencies > np.log2(1 + 10 ** ((thresholds + 3) / 10))):
        raise ValueError(
            f"{name} must be (thresholds in dB, bits per symbol), but {efficiencies[beyond][0]:g} "
            f"bits at {thresholds[beyond][0]:g} dB are far beyond Shannon's limit"
        )
    return np.array([thresholds, efficiencies])
