"""Constraints as sparse linear maps of W = w w^H.

A Hermitian W is held as n^2 reals: the flattened matrix with Re W on and above the diagonal and
Im W below it. The solver and the rounding read the same maps, so they cannot disagree.

With several groups there is a W for each, and a user's maps act on their weighted sum: its own W,
less its SINR target times each of the others.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from precoders._base.inputs import Complexes, Reals


@dataclass(frozen=True)
class UserMaps:
    """One linear map of W for each user, all of one height, stacked user by user."""

    stack: sparse.csr_array
    users: int

    @property
    def height(self) -> int:
        return self.stack.shape[0] // self.users

    def map(self, operator: sparse.sparray) -> "UserMaps":
        """Apply ``operator`` to each user's output."""
        return self._left(sparse.kron(sparse.eye_array(self.users), operator, format="csr"))

    def summed(self) -> "UserMaps":
        return self.map(sparse.csr_array(np.ones((1, self.height))))

    def times(self, weight: Reals | float) -> "UserMaps":
        """Scale by a number, or by one for each user."""
        weights = np.repeat(np.broadcast_to(weight, self.users), self.height)
        return self._left(sparse.diags_array(weights, format="csr"))

    def above(self, *others: "UserMaps") -> "UserMaps":
        """Concatenate the outputs, user by user."""
        parts = (self, *others)
        owner = np.concatenate([np.repeat(np.arange(self.users), part.height) for part in parts])
        stack = sparse.vstack([part.stack for part in parts], format="csr")
        return UserMaps(stack[np.argsort(owner, kind="stable")], self.users)

    def __getitem__(self, users: np.ndarray) -> "UserMaps":
        rows = users[:, None] * self.height + np.arange(self.height)
        return UserMaps(self.stack[rows.ravel()], len(users))

    def __add__(self, other: "UserMaps") -> "UserMaps":
        return UserMaps(self.stack + other.stack, self.users)

    def at(self, packed: Reals) -> Reals:
        """Evaluate at ``[candidates, groups, n^2]``: ``[candidates, users, groups, height]``."""
        values = self.stack @ packed.reshape(-1, packed.shape[-1]).T
        return values.reshape(self.users, self.height, *packed.shape[:2]).transpose(2, 0, 3, 1)

    def _left(self, operator: sparse.csr_array) -> "UserMaps":
        return UserMaps(operator @ self.stack, self.users)


@dataclass(frozen=True)
class Constraint:
    """A user's SNR is taken as ``linear - ||cone|| - max(0, -least eigenvalue of matrix)``.

    Beamformers are ``[candidates, antennas, groups]``, and ``weights`` is ``[users, groups]``.
    """

    weights: Reals
    linear: UserMaps
    cone: UserMaps | None = None
    matrix: UserMaps | None = None

    def __getitem__(self, users: np.ndarray) -> "Constraint":
        cone, matrix = (maps and maps[users] for maps in (self.cone, self.matrix))
        return Constraint(self.weights[users], self.linear[users], cone, matrix)

    def relaxed_snr(self, matrices: Complexes) -> Reals:
        """``[users]``, for a W of any rank for each group."""
        return self._slopes(matrices[None])[0].sum(axis=-1)

    def snr(self, w: Complexes) -> Reals:
        """``[candidates, users]``."""
        return self.tangent(w).sum(axis=-1)

    def tangent(self, w: Complexes) -> Reals:
        """``[candidates, users, groups]``: the SNR's slope as each group's power is scaled.

        The SNR is concave and homogeneous in those powers. So the slopes add up to it, and bound
        it from above at any other powers.
        """
        return self._slopes(w.mT[..., :, None] * w.mT[..., None, :].conj())

    def _slopes(self, matrices: Complexes) -> Reals:
        below = np.tri(matrices.shape[-1], k=-1, dtype=bool)
        packed = np.where(below, matrices.imag, matrices.real).reshape(*matrices.shape[:2], -1)

        def parts(maps: UserMaps) -> Reals:
            return maps.at(packed) * self.weights[..., None]

        slopes = parts(self.linear)[..., 0]
        if self.cone is not None:
            vectors = parts(self.cone)
            vector = vectors.sum(axis=2)
            norm = np.linalg.norm(vector, axis=-1, keepdims=True)
            slopes -= np.einsum("cugk,cuk->cug", vectors, vector) / np.where(norm > 0, norm, 1)
        if self.matrix is not None:
            side = math.isqrt(self.matrix.height)
            slopes += _negative_curvature(parts(self.matrix).reshape(*slopes.shape, side, side))
        return slopes


def _negative_curvature(matrices: Reals) -> Reals:
    """Each group's share in the least eigenvalue of their sum, where that is negative."""
    if matrices.shape[2] == 1:  # Twice as fast without the eigenvector.
        return np.minimum(np.linalg.eigvalsh(matrices)[..., 0], 0)
    values, vectors = np.linalg.eigh(matrices.sum(axis=2))
    least = vectors[..., 0] * (values[..., :1] < 0)
    return np.einsum("cugk,cuk->cug", np.einsum("cugkl,cul->cugk", matrices, least), least)


def unpacking(n: int) -> sparse.csr_array:
    """The complex map from the n^2 reals to the flattened W."""
    row, column = np.divmod(np.arange(n * n), n)
    low, high = np.minimum(row, column), np.maximum(row, column)
    real = _selection(low * n + high, n)
    imag = sparse.diags_array(np.sign(row - column), dtype=float) @ _selection(high * n + low, n)
    return sparse.csr_array(real + 1j * imag)


def real_form(n: int) -> sparse.csr_array:
    """The map from the n^2 reals to the flattened ``[[Re W, -Im W], [Im W, Re W]]``."""
    unpack, entries = unpacking(n), np.arange(n * n).reshape(n, n)
    parts = sparse.vstack([unpack.real, unpack.imag, -unpack.imag], format="csr")
    return parts[np.block([[entries, entries + 2 * n * n], [entries + n * n, entries]]).ravel()]


def in_basis(rows: sparse.csr_array, basis: Complexes) -> sparse.csr_array:
    """Maps of W as maps of Y, where ``W = basis @ Y @ basis^H``. They fill in."""
    n = len(basis)
    used = np.flatnonzero(abs(rows).sum(axis=1))
    on_w = rows[used].toarray().reshape(-1, n, n) * np.where(np.tri(n, k=-1, dtype=bool), -1j, 1)
    on_y = basis.T @ on_w @ basis.conj()
    filled = (on_y.reshape(-1, n * n) @ unpacking(n)).real
    starts = np.searchsorted(used, np.arange(rows.shape[0] + 1)) * n * n
    return sparse.csr_array((filled.ravel(), np.tile(range(n * n), len(used)), starts), rows.shape)


def snr_matrices(gains: Complexes) -> tuple[UserMaps, UserMaps]:
    """Maps to the real and imaginary parts of each user's flattened M(W) = u u^H.

    ``gains`` is ``[users, receive antennas, paths, antennas]``; M is summed over the second axis.
    """
    users, receive, paths, antennas = gains.shape
    flat, antenna = gains.reshape(users, receive, -1), np.tile(np.arange(antennas), paths)
    entry_of_w = np.tile((antenna[:, None] * antennas + antenna).ravel(), users)
    outer = (flat[..., :, None] * flat[..., None, :].conj()).sum(axis=1).ravel()
    stack = sparse.diags_array(outer, format="csr") @ unpacking(antennas)[entry_of_w]
    return UserMaps(stack.real.copy(), users), UserMaps(stack.imag.copy(), users)


# Operators on a flattened n x n matrix.


def total(n: int) -> sparse.csr_array:
    return sparse.csr_array(np.ones((1, n * n)))


def row_sums(n: int) -> sparse.csr_array:
    return sparse.kron(sparse.eye_array(n), np.ones((1, n)), format="csr")


def diagonal(n: int) -> sparse.csr_array:
    return _selection(np.arange(n) * (n + 1), n)


def upper_triangle(n: int) -> sparse.csr_array:
    """The entries strictly above the diagonal."""
    row, column = np.triu_indices(n, 1)
    return _selection(row * n + column, n)


def _selection(entries: np.ndarray, n: int) -> sparse.csr_array:
    count = len(entries)
    return sparse.csr_array((np.ones(count), entries, np.arange(count + 1)), shape=(count, n * n))
