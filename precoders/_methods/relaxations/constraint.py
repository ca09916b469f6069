"""The form that every method's constraint takes, and its value for given beamformers.

A method credits each user with the SNR

    linear(V) - |cone(V)| - max(-lambda_min(matrix(V)), 0)

and requires it to reach 1, the target. The three maps are linear, and give a number, a vector and a
symmetric matrix. So the credited SNR is concave in V, and doubles when V does.

With one group, V is W. With several, each group g has its own W_g. A user's SINR reaches its target
when ``signal - target * interference >= target * noise``, so its maps act on
``V = sum_g weights[user, g] W_g``, with a weight of 1 for its own group and minus its target for
the others.
"""

import math
from dataclasses import dataclass

import numpy as np

from precoders._base.inputs import Complexes, Reals

from .maps import UserMaps
from .matrices import pack


@dataclass(frozen=True)
class Constraint:
    """The maps of the module's formula, and ``weights`` as ``[users, groups]``."""

    weights: Reals
    linear: UserMaps
    cone: UserMaps | None = None
    matrix: UserMaps | None = None

    def __getitem__(self, users: np.ndarray) -> "Constraint":
        def select(maps: UserMaps | None) -> UserMaps | None:
            return None if maps is None else maps[users]

        return Constraint(
            self.weights[users], self.linear[users], select(self.cone), select(self.matrix)
        )

    def snr(self, w: Complexes) -> Reals:
        """The credited SNR ``[candidates, users]`` of ``w``, ``[candidates, antennas, groups]``."""
        return self.slopes(w).sum(axis=-1)

    def relaxed_snr(self, matrices: Complexes) -> Reals:
        """The credited SNR ``[users]`` of matrices ``[groups, antennas, antennas]`` of any rank."""
        (slopes,) = self._slopes(matrices[None])
        return slopes.sum(axis=-1)

    def slopes(self, w: Complexes) -> Reals:
        """``[candidates, users, groups]``: the SNR's derivatives in p at 1, as W_g becomes p_g W_g.

        The SNR is homogeneous in p, so the slopes add up to it (Euler's theorem). It is concave,
        so at any other p it is at most ``slopes @ p``.
        """
        columns = w.mT
        return self._slopes(columns[..., :, None] * columns[..., None, :].conj())

    def _slopes(self, matrices: Complexes) -> Reals:
        """The same, for matrices ``[candidates, groups, antennas, antennas]``."""
        packed = pack(matrices)

        def per_group(maps: UserMaps) -> Reals:
            """``[candidates, users, groups, height]``, whose sum over the groups is maps(V)."""
            return maps.at(packed) * self.weights[..., None]

        slopes = per_group(self.linear).squeeze(axis=-1)
        if self.cone is not None:
            slopes -= _slopes_of_norm(per_group(self.cone))
        if self.matrix is not None:
            side = math.isqrt(self.matrix.height)
            terms = per_group(self.matrix).reshape(*slopes.shape, side, side)
            slopes += _slopes_of_negative_eigenvalue(terms)
        return slopes


def _slopes_of_norm(terms: Reals) -> Reals:
    """For ``v = sum_g p_g v_g``, the slope of ``|v|`` in p_g is ``v_g . v / |v|``."""
    vector = terms.sum(axis=2)
    norm = np.linalg.norm(vector, axis=-1, keepdims=True)
    return np.einsum("cugk,cuk->cug", terms, vector) / np.where(norm > 0, norm, 1)


def _slopes_of_negative_eigenvalue(terms: Reals) -> Reals:
    """For ``Q = sum_g p_g Q_g``, the slope of ``min(lambda_min(Q), 0)`` in p_g.

    That is ``x^T Q_g x`` for the eigenvector x of the least eigenvalue, or 0 if it is not negative.
    """
    groups = terms.shape[2]
    if groups == 1:  # The slope is the eigenvalue itself, which is twice as fast to find alone.
        return np.minimum(np.linalg.eigvalsh(terms).min(axis=-1), 0)
    values, vectors = np.linalg.eigh(terms.sum(axis=2))  # The eigenvalues are in rising order.
    x = np.where(values[..., :1] < 0, vectors[..., 0], 0)
    q_times_x = np.einsum("cugkl,cul->cugk", terms, x)
    return np.einsum("cugk,cuk->cug", q_times_x, x)
