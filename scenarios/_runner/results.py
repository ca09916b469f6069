"""The finished realisations of a run, as arrays with named axes."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from .._statistics import Interval, rate_interval

LIMITS = ("estimate", "lower", "upper")


class Failure(NamedTuple):
    """A design that could not be had in one realisation, and why."""

    realization: int
    design: str
    message: str


@dataclass(frozen=True)
class Results:
    """Finished realisations in index order. ``results[name]`` is ``[realisations, ...]``.

    Attributes:
        indices: The number of each realisation. A partial run may have gaps.
        arrays: What ``realize`` returned, stacked.
        failures: Each design that failed.
        axes: For some of the arrays, the names of the axes after the first. See :meth:`named`.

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
        """These results with names for the axes of one realisation's arrays.

        Args:
            axes: For each array, the names with spaces between, as in ``ber="method point limit"``.
                An axis named "limit" holds an estimate, and its lower and upper confidence limits.
        """
        return replace(self, axes={name: each.split() for name, each in axes.items()})

    def limit(self, name: str, which: str) -> np.ndarray:
        """Each realisation's "estimate" of a rate, or its "lower" or "upper" limit."""
        axes = ["realization", *self.axes[name]]
        return self[name].take(LIMITS.index(which), axis=axes.index("limit"))

    def rate(self, name: str) -> Interval:
        """The mean of a rate over the realisations, with its interval."""
        return rate_interval(*(self.limit(name, which) for which in LIMITS))

    def failed(self, name: str, *per: str) -> np.ndarray:
        """How many realisations have a NaN, for each entry of the axes ``per``."""
        positions = enumerate(self.axes[name], start=1)  # Axis 0 is that of the realisations.
        others = tuple(position for position, axis in positions if axis not in per)
        has_failed = np.isnan(self[name]).any(axis=others)
        return has_failed.sum(axis=0)
