"""What a design method is given, and what it hands back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from precoders._api.settings import Settings
from precoders._base.inputs import Complexes, Reals
from precoders._kernels.compute import squared_norm
from precoders._model.draws import Draws
from precoders._model.signals import Downlink


@dataclass(frozen=True, kw_only=True)
class Problem(Downlink):
    """One channel, at a scale at which the weakest user needs a power of about 1.

    Attributes:
        outage: ``[users]``: how often each may miss its target.
        draws: The errors' samples, which the channels of a batch share.
        edges: The first antenna of each run whose power is limited, and then the end of the last.
            The limits are folded into ``gain``, so that all are alike.
        budget: If given, the cost is fixed at this, all targets are 1, and ``settings.maximize``
            is the goal.
        duty: ``[columns]``, if some columns of w are sent for longer than their size says.
    """

    outage: Reals
    draws: Draws
    settings: Settings
    edges: np.ndarray
    budget: float | None = None
    duty: Reals | None = None

    @property
    def proportional(self) -> bool:
        """Whether every SINR is proportional to the power, so that only directions matter."""
        return self.streams == 1 and self.flat

    @cached_property
    def weights(self) -> Reals:
        """``[users, streams]``: 1 for a user's own stream, and minus its target for the others.

        On a flat channel, a user is served if the powers that it hears add up to 1 with these.
        """
        return np.where(self.group[:, None] == np.arange(self.streams), 1, -self.target[:, None])

    def retargeted(self, factor: float) -> Self:
        """With every SINR target times ``factor``. The gains are not normalised again."""
        return replace(self, gain=self.gain / factor**0.5, target=self.target * factor)

    def cost(self, w: Complexes) -> Reals:
        """The power of the most loaded run of antennas, for ``[..., antennas, columns]``."""
        w = w if self.duty is None else w * np.sqrt(self.duty)
        if len(self.edges) == 2:
            return squared_norm(w, 2)
        return np.add.reduceat(squared_norm(w), self.edges[:-1], axis=-1).max(axis=-1)

    def least_of_group(self, values: Reals) -> Reals:
        """Of the users' values; infinite for a group that has none."""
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
    """A beamformer, and what its method promises each user, in one of two ways.

    Attributes:
        noise_rise: The factor by which the noise could rise before the user's constraint breaks.
            It is proportional to the power, so ``w`` may have any scale.
        sinr: The SINR over the target. ``w`` then has its final scale.
        states: ``[antennas, columns]``: those of the phase shifters.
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
        return self.sinr if self.noise_rise is None else self.noise_rise
