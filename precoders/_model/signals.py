"""What each user hears of a beamformer under the errors."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from precoders._base.arrays import pieces, squared_norm
from precoders._base.inputs import Complexes, Reals
from precoders._kernels.draw_table import DrawTable

from .downlink import Downlink
from .draws import Draws, Purpose, multiply
from .error_model import ErrorModel


@dataclass(frozen=True)
class Signals:
    """What some users of a downlink hear of the beamformer ``w``, under any draws of the errors.

    A user's *score* is its effective SINR over its target: steps 1 to 3 of ``definitions.py``. It
    is served in a draw if its score is at least 1.

    Attributes:
        users: Their rows in ``link``.
        errors: The link's, for these users alone. Rare-event sampling may replace them.
        surplus: If ``link.is_linear``, make the score the wanted power over the target, less the
            interference, in unit noise. That too must reach 1, and is proportional to the power.
    """

    link: Downlink
    w: Complexes
    users: np.ndarray
    errors: ErrorModel
    surplus: bool = False

    @classmethod
    def of(cls, link: Downlink, w: Complexes, surplus: bool = False) -> Self:
        """For all users of ``link``."""
        return cls(link, w, np.arange(link.users), link.errors, surplus)

    def __len__(self) -> int:
        return len(self.users)

    def __getitem__(self, users: Any) -> Self:
        return type(self)(self.link, self.w, self.users[users], self.errors[users], self.surplus)

    @property
    def rank(self) -> int:
        """The number of standard normal deviates in one draw."""
        return self.errors.rank + 2 * self.link.estimates

    def table(self, draws: Draws, purpose: Purpose, which: slice) -> DrawTable:
        """Some plain draws. The users' errors must be of one kind."""
        assert self.errors.kinds == 1
        return draws.table(float(self.errors.kind[0]), self.link.estimates, purpose, which)

    def table_of(self, normal: Reals, measured: Complexes | None = None) -> DrawTable:
        """The first user's draws with the deviates ``normal``, ``[draws, rank or more]``.

        ``measured``, ``[draws, antennas]``, multiplies the errors.
        """
        precision = self.link.errors.precision
        deviates: Reals = np.ascontiguousarray(normal.T[: self.rank, None], precision)
        if measured is not None:
            measured = measured[:, None]
        return multiply(self.errors[:1], deviates, measured)

    def heard(self, normal: Reals, measured: Complexes | None = None) -> Complexes:
        """The first user's signals in unit noise, under the draws of :meth:`table_of`.

        Returns:
            ``[draws, elements, streams, receive antennas]``, with the user's own stream first. That
            one is divided by the root of the user's target.
        """
        return self.link.scorer.signals(self.w, self.users[0], self.table_of(normal, measured))

    def scores(self, table: DrawTable) -> Reals:
        """``[users, draws]``."""
        return self.link.scorer.scores(self.w, self.users, table, self.surplus)

    def count(self, table: DrawTable, cap: Reals, histogram: np.ndarray) -> None:
        """Count the scores of the first ``len(histogram)`` users into equal bins up to ``cap``."""
        users = self.users[: len(histogram)]
        self.link.scorer.count(self.w, users, table, self.surplus, cap, histogram)

    def window_means(
        self, table: DrawTable, scores: Reals, weights: Reals | None, low: Reals, high: Reals
    ) -> tuple[Reals, Complexes]:
        """Each user's mean of ``sqrt(scores)`` from ``low`` to ``high``, and its log's gradient."""
        return self.link.scorer.window_means(self.w, self.users, table, scores, weights, low, high)

    def floor(self) -> tuple[Reals, np.ndarray]:
        """``[users]``: a score that no draw falls below, and whether all draws give just that."""
        is_exact = self.errors.exact
        floor = np.full(len(self), -np.inf if self.surplus else 0.0)
        is_constant = is_exact
        if self.link.flat and self.errors.only_phases:
            floor, has_no_sums = self._floor_under_any_phases()
            is_constant = is_exact | has_no_sums
        if is_exact.any():
            exact = self[is_exact]
            no_errors = exact.table_of(np.zeros((1, self.rank)))
            floor[is_exact] = exact.scores(no_errors)[:, 0]
        return floor, is_constant

    def _floor_under_any_phases(self) -> tuple[Reals, np.ndarray]:
        """The floor by the triangle inequality, and whether each signal has only one term.

        Phases cannot bring a sum below its largest term less the others, nor above all together.
        """
        link = self.link
        own_first = (link.group[self.users, None] + np.arange(link.streams)) % link.streams
        beams = abs(self.w.T[own_first])
        # [users, streams, receive antennas, paths, antennas]
        terms = abs(link.gains[self.users, None]) * beams[:, :, None, None]
        most = terms.sum(axis=(-2, -1))
        largest = terms.max(axis=(-2, -1))
        least = np.maximum(2 * largest - most, 0)
        wanted = squared_norm(least[:, 0])
        interference = link.target[self.users] * squared_norm(most[:, 1:], axes=2)
        has_no_sums = (most == largest).all(axis=(1, 2))
        if link.cancels_interference:
            # Maximum-ratio combining achieves the ratio below, so it is a floor. But an LMMSE
            # receiver achieves more, even if each signal has only one term.
            has_no_sums[:] = False
        if self.surplus:
            return wanted - interference, has_no_sums
        return wanted / (1 + interference), has_no_sums


def by_value(*columns: np.ndarray, users: np.ndarray, most: int = 256) -> Iterator[np.ndarray]:
    """``users``, in order, in groups of at most ``most`` that agree in each of the ``columns``."""
    values = np.array(columns)[:, users]
    while len(users):
        like_first = (values == values[:, :1]).all(axis=0)
        group = users[like_first]
        for piece in pieces(len(group), most):
            yield group[piece]
        users = users[~like_first]
        values = values[:, ~like_first]
