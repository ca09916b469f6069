"""Averages over realisations, with 95% intervals. Realisations weigh equally; NaN is left out."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

import linksim

# The probability beyond each limit of a 95% interval.
TAIL = 0.025


class Interval(NamedTuple):
    """Estimates and their limits; NaN where there are too few realisations for one."""

    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def at(self, *index: Any) -> "Interval":
        return Interval(*(part[index] for part in self))

    def shifted(self, offset: ArrayLike) -> "Interval":
        return Interval(*(part + offset for part in self))

    def where(self, keep: ArrayLike) -> "Interval":
        return Interval(*(np.where(keep, part, np.nan) for part in self))

    def columns(self, name: str) -> dict[str, Any]:
        """One estimate as cells of a row: ``name``, ``name_lower`` and ``name_upper``."""
        return dict(zip((name, f"{name}_lower", f"{name}_upper"), self, strict=True))

    def rate_columns(self, name: str) -> dict[str, Any]:
        """As :meth:`columns`, but if nothing was counted only the limits are known."""
        if self._is_bound:
            return self.columns(name) | {name: np.nan}
        return self.columns(name)

    def as_rate(self) -> float | str:
        """One rate as a table shows it: its upper limit if nothing was counted."""
        return f"< {self.upper:.2g}" if self._is_bound else float(self.mean)

    @property
    def _is_bound(self) -> bool:
        return bool(self.mean == 0 and self.upper > 0)


def mean_interval(values: ArrayLike) -> Interval:
    """Mean over the first axis, with Student's t interval. It suits values such as dB of power.

    Example:
        >>> np.round(mean_interval([4.0, 5.0, 6.0]), 1).tolist()
        [5.0, 2.5, 7.5]
    """
    values = np.asarray(values, float)
    count = np.sum(~np.isnan(values), axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.nansum(values, axis=0) / count
        variance_of_mean = np.nansum((values - mean) ** 2, axis=0) / (count * (count - 1))
        half_width = special.stdtrit(count - 1, 1 - TAIL) * np.sqrt(variance_of_mean)
        return Interval(mean, mean - half_width, mean + half_width)


def rate_interval(
    rates: ArrayLike, lower: ArrayLike | None = None, upper: ArrayLike | None = None
) -> Interval:
    """Mean over the first axis of rates in [0, 1], with the limits of ``linksim.average_rates``.

    Args:
        rates: ``[realisations, ...]``.
        lower, upper: Each realisation's own limits, if it was simulated.

    Example:
        >>> rate_interval([0] * 10, [0] * 10, [0.0362] * 10).as_rate()
        '< 0.0037'
    """
    return Interval(*linksim.average_rates(rates, lower, upper))
