"""Linear functions of W, one for each user, as a single sparse matrix.

A method writes its formula once with these, as it would for one user. The solver and the rounding
then read the same matrix, so they cannot disagree.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from precoders._base.inputs import Complexes, Reals

from .matrices import unpacking


@dataclass(frozen=True)
class UserMaps:
    """For each user, a linear map from the packed W to a vector of ``height`` real outputs.

    Attributes:
        stack: ``[users * height, antennas^2]``: the users' matrices, one below the other.
    """

    stack: sparse.csr_array
    users: int

    @property
    def height(self) -> int:
        return self.stack.shape[0] // self.users

    def then(self, operator: sparse.sparray) -> "UserMaps":
        """Apply the linear ``operator`` to each user's output."""
        for_all = sparse.kron(sparse.eye_array(self.users), operator, format="csr")
        return UserMaps(for_all @ self.stack, self.users)

    def then_each(self, operators: Sequence[Any]) -> "UserMaps":
        """Apply an operator of its own to each user's output; or a single one to all."""
        if len(operators) == 1:
            return self.then(sparse.csr_array(operators[0]))
        for_all = sparse.block_diag([sparse.csr_array(each) for each in operators], format="csr")
        return UserMaps(for_all @ self.stack, self.users)

    def sum(self) -> "UserMaps":
        """Add up each user's outputs."""
        return self.then(sparse.csr_array(np.ones((1, self.height))))

    def times(self, factor: Reals | float) -> "UserMaps":
        """Multiply by a number, or by one number for each user."""
        per_row = np.repeat(np.broadcast_to(factor, self.users), self.height)
        return UserMaps(sparse.diags_array(per_row, format="csr") @ self.stack, self.users)

    def __add__(self, other: "UserMaps") -> "UserMaps":
        return UserMaps(self.stack + other.stack, self.users)

    def __getitem__(self, users: np.ndarray) -> "UserMaps":
        rows = users[:, None] * self.height + np.arange(self.height)
        return UserMaps(self.stack[rows.ravel()], len(users))

    def at(self, packed: Reals) -> Reals:
        """From ``[candidates, groups, antennas^2]`` to ``[candidates, users, groups, height]``."""
        candidates, groups, entries = packed.shape
        values = self.stack @ packed.reshape(-1, entries).T
        values = values.reshape(self.users, self.height, candidates, groups)
        return values.transpose(2, 0, 3, 1)


def concatenate(*parts: UserMaps) -> UserMaps:
    """For each user, the outputs of all ``parts`` in one vector."""
    users = parts[0].users
    user_of_row = np.concatenate([np.repeat(np.arange(users), part.height) for part in parts])
    stack = sparse.vstack([part.stack for part in parts], format="csr")
    return UserMaps(stack[np.argsort(user_of_row, kind="stable")], users)


def snr_matrices(gains: Complexes) -> tuple[UserMaps, UserMaps]:
    """The paper's A_j(W) and B_j(W), flattened: the real and imaginary parts of its equation (4),

        M_j(W)[k, l] = h[j, k] conj(h[j, l]) W[antenna of term k, antenna of term l]

    ``gains`` is h, ``[users, receive antennas, paths, antennas]``. A term is a (path, antenna)
    pair, and M_j is summed over the receive antennas.
    """
    users, receive_antennas, paths, antennas = gains.shape
    h = gains.reshape(users, receive_antennas, paths * antennas)
    outer = np.sum(h[..., :, None] * h[..., None, :].conj(), axis=1)

    antenna_of_term = np.tile(np.arange(antennas), paths)
    entry_of_w = antenna_of_term[:, None] * antennas + antenna_of_term
    w_for_each_user = unpacking(antennas)[np.tile(entry_of_w.ravel(), users)]

    m = sparse.diags_array(outer.ravel(), format="csr") @ w_for_each_user
    return UserMaps(m.real.copy(), users), UserMaps(m.imag.copy(), users)
