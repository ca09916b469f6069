"""What a design method is given, and what it hands back."""

from dataclasses import dataclass

import numpy as np

from ._error_model import ErrorModel
from ._inputs import Complexes, Reals
from ._settings import Settings


@dataclass(frozen=True)
class Problem:
    """One channel, normalised so that user j is served when ``|sum(terms(w)[j] * errors)| >= 1``.

    Noise and SNR targets are folded into ``gains``, ``[users, paths, antennas]``, and the weakest
    user's gains have unit norm, so the powers that a method sees are near 1.
    """

    gains: Complexes
    outage: Reals
    errors: ErrorModel
    settings: Settings

    @property
    def peak(self) -> bool:
        return self.settings.minimize == "peak"

    @property
    def users(self) -> int:
        return self.gains.shape[0]

    @property
    def antennas(self) -> int:
        return self.gains.shape[2]

    def terms(self, w: Complexes) -> Complexes:
        """What each (path, antenna) pair adds to each user's signal: ``[users, terms]``."""
        return (self.gains * w).reshape(self.users, -1)

    def cost(self, w: Complexes) -> Reals:
        """The power being minimised, for beamformers ``[..., antennas]``."""
        power = np.abs(w) ** 2
        return power.max(axis=-1) if self.peak else power.sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Safety:
    """With probability ``confidence``, every user's outage is at most its ``outage_bound``.

    Attributes:
        confidence: Holds for all users of a channel at once.
        outage_bound: ``[..., users]``: the verified bounds, which are the targets.
        draws: ``[..., users]``: phase-error draws spent on each user, none of them seen by the
            search; 0 where the bound holds for every possible error.
    """

    confidence: float
    outage_bound: Reals
    draws: np.ndarray


@dataclass(frozen=True)
class Solution:
    """A beamformer of any scale, and the SNR that its method credits each user with."""

    w: Complexes
    snr: Reals
    iterations: int
    stop_reason: str
    relaxation_cost: float | None = None
    safety: Safety | None = None
