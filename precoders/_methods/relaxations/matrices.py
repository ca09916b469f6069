"""Sparse operators on n x n matrices, which are flattened row by row.

A Hermitian matrix W has n^2 real degrees of freedom. Its *packed* form is the flattened real matrix
with Re W on and above the diagonal, and Im W below it. Every constraint of a relaxation is a real
linear map of that vector.
"""

import numpy as np
from scipy import sparse

from precoders._base.inputs import Complexes, Reals


def total(n: int) -> sparse.csr_array:
    """``[1, n^2]``: the sum of all entries."""
    return sparse.csr_array(np.ones((1, n * n)))


def row_sums(n: int) -> sparse.csr_array:
    """``[n, n^2]``: the sum of each row."""
    return sparse.kron(sparse.eye_array(n), np.ones((1, n)), format="csr")


def diagonal(n: int) -> sparse.csr_array:
    """``[n, n^2]``: the diagonal. Its transpose makes a diagonal matrix of a vector."""
    index = np.arange(n)
    return _entries(index, index, n)


def upper_triangle(n: int) -> sparse.csr_array:
    """``[n (n - 1) / 2, n^2]``: the entries strictly above the diagonal."""
    row, column = np.triu_indices(n, 1)
    return _entries(row, column, n)


def pack(matrices: Complexes) -> Reals:
    """Hermitian ``[..., n, n]`` in the packed form, ``[..., n^2]``."""
    n = matrices.shape[-1]
    packed = np.where(_below_diagonal(n), matrices.imag, matrices.real)
    return packed.reshape(*matrices.shape[:-2], n * n)


def unpacking(n: int) -> sparse.csr_array:
    """``[n^2, n^2]``: the complex map from the packed form to the flattened W."""
    row, column = np.divmod(np.arange(n * n), n)
    smaller = np.minimum(row, column)
    larger = np.maximum(row, column)
    real = _entries(smaller, larger, n)
    # Im W is skew-symmetric: it is negated above the diagonal, and 0 on it.
    sign = sparse.diags_array(np.sign(row - column), dtype=float)
    imag = sign @ _entries(larger, smaller, n)
    return sparse.csr_array(real + 1j * imag)


def real_embedding(n: int) -> sparse.csr_array:
    """``[4 n^2, n^2]``: from the packed form to the flattened ``[[Re W, -Im W], [Im W, Re W]]``.

    That real matrix is positive semidefinite exactly when W is.
    """
    unpack = unpacking(n)
    stacked = sparse.vstack([unpack.real, unpack.imag, -unpack.imag], format="csr")
    real, imag, minus_imag = np.arange(3 * n * n).reshape(3, n, n)
    return stacked[np.block([[real, minus_imag], [imag, real]]).ravel()]


def used_rows(operator: sparse.csr_array) -> np.ndarray:
    """The indices of the rows that are not all zero."""
    return np.flatnonzero(abs(operator).sum(axis=1))


def in_basis(operator: sparse.csr_array, basis: Complexes) -> sparse.csr_array:
    """An operator on the packed W as one on the packed Y, where ``W = basis @ Y @ basis^H``.

    Each row that is used becomes dense.
    """
    n = len(basis)
    used = used_rows(operator)
    # A row is Re(sum of C * W) for a complex matrix C, since Im W = Re(-i W).
    on_w = operator[used].toarray().reshape(-1, n, n) * np.where(_below_diagonal(n), -1j, 1)
    on_y = basis.T @ on_w @ basis.conj()
    values = (on_y.reshape(-1, n * n) @ unpacking(n)).real

    columns = np.tile(np.arange(n * n), len(used))
    used_before_row = np.searchsorted(used, np.arange(operator.shape[0] + 1))
    return sparse.csr_array((values.ravel(), columns, used_before_row * n * n), operator.shape)


def _below_diagonal(n: int) -> np.ndarray:
    return np.tri(n, k=-1, dtype=bool)


def _entries(row: np.ndarray, column: np.ndarray, n: int) -> sparse.csr_array:
    """The operator whose output i is the entry ``[row[i], column[i]]``."""
    count = len(row)
    row_starts = np.arange(count + 1)
    return sparse.csr_array((np.ones(count), row * n + column, row_starts), shape=(count, n * n))
