"""What a design method is given, and what it hands back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from precoders._api.settings import Settings
from precoders._base.arrays import squared_norm
from precoders._base.inputs import Complexes, Reals
from precoders._model.downlink import Downlink
from precoders._model.draws import Draws


@dataclass(frozen=True, kw_only=True)
class Problem(Downlink):
    """A downlink, scaled so that its weakest user needs a power of about 1, and what is asked.

    Without a budget the method minimises ``cost(w)``, such that each user's SINR is below its
    target with a probability of at most ``outage``. With a budget it fixes ``cost(w)``, and
    maximises the goal ``settings.maximize``; all targets are then 1.

    Attributes:
        outage: ``[users]``: how often each may miss its target.
        draws: The draws of the errors, which the channels of a batch share.
        edges: The first antenna of each run whose power is limited, and then the end of the last.
            Unequal limits are folded into ``gain``, so that all are alike.
        budget: The limit on the power of each run, if there is one.
        duty: ``[columns]``: a factor on each column's power in the cost, if any is not 1.
        directions: ``[antennas, columns]``: the beams of a caller's own method.
    """

    outage: Reals
    draws: Draws
    settings: Settings
    edges: np.ndarray
    budget: float | None = None
    duty: Reals | None = None
    directions: Complexes | None = None

    @property
    def proportional(self) -> bool:
        """Whether every SINR is proportional to the power, so that only directions matter."""
        return self.streams == 1 and self.flat

    @cached_property
    def weights(self) -> Reals:
        """``[users, streams]``: 1 for a user's own stream, and minus its target for the others.

        A flat channel's constraint SINR >= target is linear in the received powers: the wanted
        power less target x interference must be at least the noise. These are its coefficients.
        """
        is_own = self.group[:, None] == np.arange(self.streams)
        return np.where(is_own, 1, -self.target[:, None])

    def retargeted(self, factor: float) -> Self:
        """With every SINR target times ``factor``. The gains are not normalised again."""
        return replace(self, gain=self.gain / factor**0.5, target=self.target * factor)

    def cost(self, w: Complexes) -> Reals:
        """The power of the most loaded run of antennas, for ``[..., antennas, columns]``."""
        if self.duty is not None:
            w = w * np.sqrt(self.duty)
        runs = len(self.edges) - 1
        if runs == 1:
            return squared_norm(w, 2)
        run_powers = np.add.reduceat(squared_norm(w), self.edges[:-1], axis=-1)
        return run_powers.max(axis=-1)

    def least_of_group(self, values: Reals) -> Reals:
        """``[streams]``: the least of its users' values; infinite for a group that has none."""
        least = np.full(self.streams, np.inf)
        np.minimum.at(least, self.group, values)
        return least

    def _per_user(self) -> tuple[str, ...]:
        return *super()._per_user(), "outage"


@dataclass(frozen=True, eq=False)
class Safety:
    """With probability ``confidence``, every user's outage is at most its ``outage_bound``.

    Attributes:
        confidence: Holds for all users of a channel at once.
        outage_bound: ``[..., users]``: the verified bounds, which are the targets.
        draws: ``[..., users]``: draws of the errors spent on each user, none of them seen by the
            search; 0 where the bound holds for every possible error.

    Example:
        >>> from precoders import design
        >>> design([[1, 1j]], method="direct", outage=0.05).safety.outage_bound
        array([0.05])
    """

    confidence: float
    outage_bound: Reals
    draws: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A beamformer, and what its method promises each user: ``noise_rise`` or else ``sinr``.

    Attributes:
        w: ``[antennas, columns]``, as ``Elements.columns`` gives them.
        noise_rise: ``[users]``: the factor by which the noise could rise before the user's
            constraint breaks. It is proportional to the power, so ``w`` may have any scale.
        sinr: ``[users]``: the SINR over the target. ``w`` then has its final scale.
        relaxation_cost: The optimum of the method's semidefinite relaxation, if it has one.
        relaxation_matrices: ``[streams, antennas, antennas]``: the W at that optimum.
        safety: The guarantee, if the method verifies one.
        states: ``[antennas, columns]``: the index of each phase shifter's state, if there are any.
    """

    w: Complexes
    noise_rise: Any = None
    sinr: Any = None
    iterations: int = 0
    stop_reason: str = ""
    relaxation_cost: float | None = None
    relaxation_matrices: Complexes | None = None
    safety: Safety | None = None
    states: np.ndarray | None = None

    @property
    def promises(self) -> Reals:
        """Whichever of the two the method gives. In both, 1 is just enough."""
        if self.noise_rise is None:
            return self.sinr
        return self.noise_rise
