"""Random starting beamformers for the global search.

An optimal multicast beamformer has the form of regularised zero-forcing towards some mixture of its
group's channels. With the users' normalised channels as the rows of ``H = U S V^H``, a start is

    w[:, g] = V diag(s / (s^2 + regulariser)) U^H a[:, g]

where ``a[:, g]`` has a random complex entry for each user of group g, and 0 for the others. It lies
in the span of the channels, however many the antennas. Each sub-band uses one of its elements.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from precoders._base.arrays import squared_norm
from precoders._base.inputs import Complexes, Reals
from precoders._kernels.goal import SUM
from precoders._model import cost

from .goal import Goal

# The regularisers are log-uniform, from nearly plain zero-forcing to nearly the matched filter.
_LOG10_REGULARISERS = (-2.5, 0.0)
# The start that is not random takes this one, and finds its phases with the second.
_FIRST_REGULARISER = 0.1
_PHASING_REGULARISER = 0.5
# Orthogonal users count as coupled this much, so that they get the starts that cost no time.
_LEAST_COUPLING = 1e-3
# Paths can cancel, and then only the errors carry a signal. So no beam starts at exactly 0.
_NUDGE = 1e-9


@dataclass(frozen=True)
class Starts:
    """The source of starts for one goal. A row of ``H`` is one receive antenna of one user.

    Attributes:
        left, singular, right: ``U``, ``s`` and ``V^H``, each with a first axis of sub-bands.
        amplitudes: ``[rows, streams]``: the typical size of each entry of ``a``.
    """

    goal: Goal
    left: Complexes
    singular: Reals
    right: Complexes
    amplitudes: Reals

    @classmethod
    def of(cls, goal: Goal) -> Self:
        problem = goal.problem
        elements = problem.elements.middles()
        # [users, sub-bands, receive antennas, antennas]
        channels = problem.h[:, elements].sum(axis=3) * problem.gain[:, None, None]
        norms = np.sqrt(squared_norm(channels, 3) / len(elements)) + 1e-30
        normalised = channels / norms[:, None, None, None]
        rows = normalised.swapaxes(0, 1).reshape(len(elements), -1, problem.antennas)
        left, singular, right = np.linalg.svd(rows, full_matrices=False)
        # Equal powers suit interference, and 1 / norm makes up for path loss. This lies between.
        is_own = problem.group[:, None] == np.arange(problem.streams)
        amplitudes = np.where(is_own, norms[:, None] ** -0.5, 0)
        return cls(goal, left, singular, right, amplitudes.repeat(channels.shape[2], axis=0))

    @property
    def coupling(self) -> float:
        """The sum of a user's squared correlations with all others; 0 if one start is enough."""
        if self.goal.kind == SUM:
            # Each choice of the groups to serve is an optimum of its own.
            return cost.FULL_COUPLING
        if not self._has_free_phases:
            return 0.0
        receive_antennas = len(self.amplitudes) // self.goal.problem.users
        with_itself = np.sum(self.singular**4) / np.sum(self.singular**2)
        return max(with_itself - 1 / receive_antennas, _LEAST_COUPLING)

    def random(self, count: int, rng: np.random.Generator) -> Complexes:
        """``[count, antennas, columns]``, each of which uses the whole budget."""
        mixtures = rng.standard_normal((count, 1, len(self.amplitudes), 2)).view(complex)
        regularisers = 10 ** rng.uniform(*_LOG10_REGULARISERS, (count, 1, 1))
        if self.goal.problem.streams == 1:
            # With no nulls to keep, every direction in the span deserves the same chance.
            return self._beams(mixtures, np.ones((count, *self.singular.shape)))
        return self._beams(mixtures, self.singular / (self.singular**2 + regularisers))

    def cheapest(self) -> Complexes:
        """``[1, antennas, columns]``: the start whose phases make each group cheapest to reach.

        They are those of the principal eigenvector of its block of ``H H^H (H H^H + r)^-1``.
        """
        bands, rows, _ = self.left.shape
        mixtures = np.ones((1, bands, rows, 1), complex)
        if self._has_free_phases:
            shrinkage = self.singular / np.sqrt(self.singular**2 + _PHASING_REGULARISER)
            root = self.left * shrinkage[:, None]
            for members in self.amplitudes.T[self.goal.served] > 0:
                principal = np.linalg.svd(root[:, members], full_matrices=False).U[..., :1]
                mixtures[0][:, members] = np.exp(1j * np.angle(principal))
        inverse = self.singular / (self.singular**2 + _FIRST_REGULARISER)
        return self._beams(mixtures, inverse[None])

    @property
    def _has_free_phases(self) -> bool:
        """False with one row for each stream, since a beam's own phase does not matter."""
        return len(self.amplitudes) > self.goal.problem.streams

    def _beams(self, mixtures: Complexes, inverse: Reals) -> Complexes:
        """From ``[starts, sub-bands or 1, rows, 1]`` and ``[starts, sub-bands, rank]``."""
        problem = self.goal.problem
        in_basis = self.left.conj().mT @ (mixtures * self.amplitudes)
        beams = self.right.conj().mT @ (inverse[..., None] * in_basis) + _NUDGE * self.goal.served
        w = beams.swapaxes(1, 2).reshape(len(beams), problem.antennas, problem.columns)
        power = problem.budget or problem.streams
        return w * np.sqrt(power / problem.cost(w))[:, None, None]
