"""What a design method is given, and what it hands back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ._compiled.compute import squared_norm
from ._inputs import Complexes, Reals
from ._model.error_model import ErrorModel
from ._outage.signals import Draws, Signals
from ._settings import Settings


@dataclass(frozen=True, kw_only=True)
class Problem:
    """One channel. Beamformers are ``[antennas, streams]``, and user j hears the signals

        z[r, g] = sum over paths p and antennas k of gains[j, r, p, k] * errors[p, k] * w[k, g]

    It is served when ``sum(weights[j] * |z|^2) >= 1``: noise and targets are folded into the
    gains. The weakest user's gains have unit norm, so the powers that a method sees are near 1.

    Attributes:
        gains: ``[users, receive antennas, paths, antennas]``.
        blur: ``[users, antennas]``: the deviation of the estimate's error, summed over paths.
        group, target, outage: ``[users]``: the stream that each wants, its linear SINR target,
            and how often it may miss that.
        draws: The errors' samples, which the channels of a batch share.
        budget: If given, the cost is fixed at this, and the worst SINR is to be maximised.
    """

    gains: Complexes
    blur: Reals
    group: np.ndarray
    target: Reals
    outage: Reals
    errors: ErrorModel
    draws: Draws
    settings: Settings
    budget: float | None = None

    def __getitem__(self, users: Any) -> Self:
        names = "gains", "blur", "group", "target", "outage", "errors"
        return replace(self, **{name: getattr(self, name)[users] for name in names})

    @property
    def users(self) -> int:
        return self.gains.shape[0]

    @property
    def antennas(self) -> int:
        return self.gains.shape[-1]

    @cached_property
    def streams(self) -> int:
        return self.settings.streams

    @property
    def peak(self) -> bool:
        return self.settings.minimize == "peak"

    @property
    def weights(self) -> Reals:
        """``[users, streams]``: 1 for a user's own stream, and minus its target for the others."""
        return np.where(self.group[:, None] == np.arange(self.streams), 1, -self.target[:, None])

    def retargeted(self, factor: Any) -> Self:
        """With every SINR target times ``factor``. The gains are not normalised again."""
        root = np.sqrt(factor)
        return replace(
            self, gains=self.gains / root, blur=self.blur / root, target=self.target * factor
        )

    def signals(self, w: Complexes) -> Signals:
        return Signals.of(self.gains, self.blur, w, self.group, self.target, self.errors)

    def cost(self, w: Complexes) -> Reals:
        """The power being minimised, for beamformers ``[..., antennas, streams]``."""
        return squared_norm(w).max(axis=-1) if self.peak else squared_norm(w, 2)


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


@dataclass(frozen=True)
class Solution:
    """A beamformer of any scale, and what its method promises each user at that scale.

    ``snr`` is the left side of the user's constraint: without interference, its SNR over its
    target. Under a budget it is the SINR over the target, and ``w`` uses the budget up.
    """

    w: Complexes
    snr: Reals
    iterations: int
    stop_reason: str
    relaxation_cost: float | None = None
    safety: Safety | None = None
