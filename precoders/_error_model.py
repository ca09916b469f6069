"""Impairments at one channel's size, as a function of standard normal deviates."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ._inputs import Reals
from ._phase import NEGLIGIBLE


@dataclass(frozen=True)
class ErrorModel:
    """User j's phase errors, in radians, are ``scale[j] * factor @ standard normal``.

    A term is one (path, antenna) pair, path-major. ``factor`` is ``[terms, rank]``, or None for
    the identity.
    """

    scale: Reals
    factor: Reals | None
    paths: int
    antennas: int

    @property
    def terms(self) -> int:
        return self.paths * self.antennas

    @property
    def relative_std(self) -> Reals:
        """Per user, the independent deviation that spreads the terms as far apart on average."""
        if self.factor is None:
            return self.scale
        centred = self.factor - self.factor.mean(axis=0)
        return self.scale * np.sqrt(np.sum(centred**2) / max(self.terms - 1, 1))

    def simplified(self) -> Self:
        """The independent model that gives the same SNRs, if there is one; otherwise this one.

        A phase common to all terms never changes an SNR, so it does not count as correlation.
        """
        if self.factor is None:
            return self
        centred = self.factor - self.factor.mean(axis=0)
        covariance = centred @ centred.T
        variance = np.trace(covariance) / max(self.terms - 1, 1)
        independent = variance * (np.eye(self.terms) - 1 / self.terms)
        tolerance = NEGLIGIBLE * np.sum(self.factor**2)
        if np.abs(covariance - independent).max() > tolerance:
            return self
        std = np.sqrt(variance) if variance > tolerance else 0.0
        return replace(self, scale=self.scale * std, factor=None)
