"""Counted error rates, with intervals that take the block as the independent trial.

The bits of a block share one draw of the impairments, so their errors come in bursts. A rate is
the mean over the blocks of each block's share of errors. Its limits are those of ``_intervals``,
which need only the first three moments of those shares.
"""

from dataclasses import dataclass

import numpy as np

from precoders._shared import Reals

from ._intervals import bootstrap_quantile


@dataclass(frozen=True, eq=False)
class Rate:
    """Counted errors and the two-sided confidence interval of their rate.

    Attributes:
        errors, trials: The counts, as arrays of one shape.
        lower, upper: The limits of the rate, in that shape too.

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
    """A rate for each user, ``[..., users]``.

    Attributes:
        worst: ``[...]``: the highest of the users' rates.
        mean: ``[...]``: the rate of all users together.
    """

    worst: Rate
    mean: Rate


class Tally:
    """Running sums of the errors in each block, in memory that does not grow.

    The sums have a column for each user, and a last one for all users together. The users' errors
    may depend on each other, so they are pooled block by block.

    Attributes:
        blocks: How many were counted.
        blocks_hit: ``[users]``: how many had an error.
    """

    def __init__(self, users: int, trials_per_block: int) -> None:
        self.blocks = 0
        self.blocks_hit = np.zeros(users, np.int64)
        self._trials_per_block = trials_per_block * np.append(np.ones(users, np.int64), users)
        self._errors = np.zeros(users + 1, np.int64)
        self._squared_shares = np.zeros(users + 1)
        self._cubed_shares = np.zeros(users + 1)

    def add(self, errors: np.ndarray) -> None:
        """Count ``errors``, ``[blocks, users]``."""
        counts = np.column_stack([errors, errors.sum(axis=1)]).astype(np.int64)
        shares = counts / self._trials_per_block
        squares = shares**2
        self.blocks += len(counts)
        self.blocks_hit += np.count_nonzero(errors, axis=0)
        self._errors += counts.sum(axis=0)
        self._squared_shares += squares.sum(axis=0)
        self._cubed_shares += np.sum(squares * shares, axis=0)

    def rate(self, tail: float) -> Rate:
        """The rate of each column, with the probability ``tail`` beyond each limit.

        The block that is added for the upper limit is wholly wrong, however mild the blocks that
        were seen: a rare fade can be far worse than all the others.
        """
        trials = self.blocks * self._trials_per_block
        estimate = self._errors / trials
        lower = self._limit(added_share=0, probability=tail)
        upper = self._limit(added_share=1, probability=1 - tail)
        return Rate(self._errors, trials, np.clip(lower, 0, estimate), np.clip(upper, estimate, 1))

    def _limit(self, added_share: int, probability: float) -> Reals:
        count = self.blocks + 1
        mean = (self._errors / self._trials_per_block + added_share) / count
        mean_square = (self._squared_shares + added_share**2) / count
        mean_cube = (self._cubed_shares + added_share**3) / count
        variance = mean_square - mean**2
        third_moment = mean_cube - 3 * mean * mean_square + 2 * mean**3
        return bootstrap_quantile(count, mean, variance, third_moment, probability)


def user_rates(tallies: list[Tally], shape: tuple[int, ...], confidence: float) -> UserRates:
    """The rates of one tally for each point, with the points arranged in ``shape``."""
    users = len(tallies[0].blocks_hit)
    each_user = slice(users)
    all_users = users  # The column after the users' own.

    def rate(columns: slice | int, tail: float) -> Rate:
        rates = [tally.rate(tail) for tally in tallies]

        def arranged(per_point: list[np.ndarray]) -> np.ndarray:
            return np.reshape(per_point, (*shape, -1))[..., columns][()]

        return Rate(
            errors=arranged([each.errors for each in rates]),
            trials=arranged([each.trials for each in rates]),
            lower=arranged([each.lower for each in rates]),
            upper=arranged([each.upper for each in rates]),
        )

    tail = (1 - confidence) / 2
    each = rate(each_user, tail)
    # The highest of many lower limits is too high, unless they share the tail (Bonferroni).
    joint = rate(each_user, tail / users)
    worst = Rate(
        errors=each.errors.max(axis=-1),
        trials=each.trials.max(axis=-1),
        lower=joint.lower.max(axis=-1),
        upper=each.upper.max(axis=-1),
    )
    return UserRates(each.errors, each.trials, each.lower, each.upper, worst, rate(all_users, tail))
