"""The finished realisations of a run, as arrays with named axes."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from .._statistics import Interval, rate_interval

LIMITS = ("estimate", "lower", "upper")


class Failure(NamedTuple):
    realization: int
    design: str
    message: str


@dataclass(frozen=True)
class Results:
    """Finished realisations in index order. ``results[name]`` is ``[realisations, ...]``.

    Example:
        >>> power_db = np.array([[1.0, 2.0], [3.0, np.nan]])
        >>> results = Results([0, 1], {"power_db": power_db}, []).named(power_db="method")
        >>> results.failed("power_db", "method").tolist()
        [0, 1]
    """

    indices: list[int]
    arrays: dict[str, np.ndarray]
    failures: list[Failure]
    axes: dict[str, list[str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.arrays[name]

    def named(self, **axes: str) -> Self:
        """Name the axes of one realisation's arrays. "limit" is (estimate, lower, upper)."""
        return replace(self, axes={name: each.split() for name, each in axes.items()})

    def limit(self, name: str, which: str) -> np.ndarray:
        """Each realisation's "estimate" of a rate, or its "lower" or "upper" limit."""
        return self[name].take(LIMITS.index(which), axis=1 + self.axes[name].index("limit"))

    def rate(self, name: str) -> Interval:
        """The mean of a rate over the realisations, with its interval."""
        return rate_interval(*(self.limit(name, which) for which in LIMITS))

    def failed(self, name: str, *per: str) -> np.ndarray:
        """How many realisations have a NaN, for each entry of the axes ``per``."""
        others = tuple(i for i, axis in enumerate(self.axes[name], 1) if axis not in per)
        return np.isnan(self[name]).any(axis=others).sum(axis=0)
