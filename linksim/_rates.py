"""Error rates, with intervals that take the block, not the bit, as the independent trial."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from precoders._shared import Reals

from ._intervals import bootstrap_quantile


@dataclass(frozen=True, eq=False)
class Rate:
    """Counted errors and the two-sided interval of their rate, as arrays of one shape.

    Example:
        >>> rate = Rate(np.array([5, 0]), np.array(1000), lower=[0.0016, 0], upper=[0.012, 0.0037])
        >>> rate.value.tolist(), rate.is_bound.tolist()
        ([0.005, 0.0037], [False, True])
    """

    errors: np.ndarray
    trials: np.ndarray
    lower: Reals
    upper: Reals

    @property
    def estimate(self) -> Reals:
        """``errors / trials``, which may be 0: the figure to average over realisations."""
        return self.errors / self.trials

    @property
    def is_bound(self) -> np.ndarray:
        """Where no error was seen, so that only ``upper`` is known."""
        return self.errors == 0

    @property
    def value(self) -> Reals:
        """The figure to plot: the estimate, or the upper bound where no error was seen."""
        return np.where(self.is_bound, self.upper, self.estimate)[()]


@dataclass(frozen=True, eq=False)
class UserRates(Rate):
    """A rate per user, ``[..., users]``, with the ``worst`` user's and the ``mean``, ``[...]``."""

    worst: Rate
    mean: Rate


class Tally:
    """Running sums of each user's errors per block, in memory that does not grow."""

    def __init__(self, users: int, trials_per_block: int) -> None:
        self.blocks = 0
        # The last column pools the users, whose errors may be dependent, block by block.
        self._trials = trials_per_block * np.append(np.ones(users, np.int64), users)
        self._errors = np.zeros(users + 1, np.int64)
        self.blocks_hit = np.zeros(users, np.int64)
        self._squares, self._cubes = np.zeros((2, users + 1))

    def add(self, errors: np.ndarray) -> None:
        """Count ``errors``, ``[blocks, users]``."""
        counts = np.column_stack([errors, errors.sum(axis=1)]).astype(np.int64)
        self.blocks += len(counts)
        self._errors += counts.sum(axis=0)
        shares = counts / self._trials
        self._squares += np.sum(shares**2, axis=0)
        self._cubes += np.sum(shares**2 * shares, axis=0)
        self.blocks_hit += np.count_nonzero(errors, axis=0)

    def columns(self, tail: float) -> tuple[np.ndarray, np.ndarray, Reals, Reals]:
        """The fields of a :class:`Rate`, with probability ``tail`` beyond each bound.

        The block added for the upper bound is wholly wrong, however mild those that were seen:
        a rare fade can be far worse than all the others.
        """
        estimate = self._errors / (self.blocks * self._trials)
        lower, upper = self._bound(0, tail), self._bound(1, 1 - tail)
        bounds = np.clip(lower, 0, estimate), np.clip(upper, estimate, 1)
        return self._errors, self.blocks * self._trials, *bounds

    def _bound(self, added_share: int, level: float) -> Reals:
        count, sums = self.blocks + 1, (self._errors / self._trials, self._squares, self._cubes)
        mean, square, cube = ((total + added_share) / count for total in sums)
        third = cube - 3 * mean * square + 2 * mean**3
        return bootstrap_quantile(count, mean, square - mean**2, third, level)


def user_rates(tallies: list[Tally], shape: tuple[int, ...], confidence: float) -> UserRates:
    """The rates of one tally per point, with the points arranged in ``shape``."""

    def fields(tail: float) -> list[Any]:
        by_field = zip(*(tally.columns(tail) for tally in tallies), strict=True)
        return [np.reshape(field, (*shape, -1)) for field in by_field]

    tail = (1 - confidence) / 2
    columns = fields(tail)
    errors, trials, lower, upper = (column[..., :-1] for column in columns)
    # The highest of many lower bounds is too high unless they share the tail between them.
    _, _, joint_lower, _ = fields(tail / errors.shape[-1])
    worst = Rate(*(field.max(axis=-1) for field in (errors, trials, joint_lower[..., :-1], upper)))
    mean = Rate(*(column[..., -1][()] for column in columns))
    return UserRates(errors, trials, lower, upper, worst, mean)
