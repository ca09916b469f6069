"""Gaussian phase errors: their standard deviations and their covariance matrices.

Errors with the covariance C are drawn as ``F @ standard normal``, for a factor with F F^T = C.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from precoders._base.inputs import (
    MAX_TERMS,
    Reals,
    as_integer,
    as_numbers,
    as_values,
    require_finite,
)

MAX_STD_DEG = 360.0

# Rounding to single precision can explain this share of the largest eigenvalue.
_ROUNDING = 1e-6
# An eigenvalue below this share of the largest counts as zero.
NEGLIGIBLE = 1e-12


def covariance_factor(covariance: Reals, paths: int, antennas: int) -> Reals | None:
    """F in radians, ``[(users,) paths x antennas, rank]``; None if the covariance is zero.

    The columns of F are orthogonal. A user whose covariance has a lower rank gets columns of zeros.
    """
    terms = paths * antennas
    rows = covariance.shape[-1]
    if rows not in (antennas, terms):
        per_term = f" or per path and antenna ({terms})" if paths > 1 else ""
        raise ValueError(
            f"phase_covariance_deg2 needs one row per antenna ({antennas}){per_term}, "
            f"got shape {covariance.shape}"
        )
    variances, directions = np.linalg.eigh(covariance)
    matters = variances > NEGLIGIBLE * variances.max(axis=-1, keepdims=True)
    kept = matters.reshape(-1, rows).any(axis=0)
    if not kept.any():
        return None
    deviations = np.sqrt(np.where(matters, variances, 0))
    factor = np.radians(directions * deviations[..., None, :])[..., kept]
    if rows == terms:
        return factor
    # Each path draws from the antennas' covariance on its own.
    return np.kron(np.eye(paths), factor)


def as_covariance(covariance_deg2: Any) -> Reals:
    """A checked matrix, or one for each user."""
    name = "phase_covariance_deg2"
    covariance = as_numbers(name, covariance_deg2, "iuf").astype(np.float64)
    is_square = covariance.ndim in (2, 3) and covariance.shape[-1] == covariance.shape[-2]
    if not is_square or not 0 < covariance.size <= MAX_TERMS**2:
        raise ValueError(
            f"{name} must be a square matrix of 1 to {MAX_TERMS:,} rows, or one for each user with "
            f"as many entries in all, got shape {covariance.shape}"
        )
    require_finite(name, covariance)
    asymmetry = np.abs(covariance - covariance.mT).max()
    if asymmetry > _ROUNDING * np.abs(covariance).max():
        raise ValueError(
            f"{name} must be symmetric, but differs from its transpose by {asymmetry:g}"
        )
    covariance = (covariance + covariance.mT) / 2
    variances = np.linalg.eigvalsh(covariance)
    if np.any(variances.min(axis=-1) < -_ROUNDING * variances.max(axis=-1)):
        raise ValueError(
            f"{name} must be positive semidefinite, but has the eigenvalue {variances.min():g}"
        )
    return covariance


def subarray_covariance(
    sizes: ArrayLike, shared_std_deg: ArrayLike, own_std_deg: ArrayLike = 0.0, *, paths: int = 1
) -> Reals:
    """Covariance of the phase errors of sub-arrays that each share an oscillator, in deg^2.

    Args:
        sizes: Antennas in each sub-array, in the order of the columns of ``h``.
        shared_std_deg: Each oscillator's standard deviation: a scalar or one value per sub-array.
        own_std_deg: That of each antenna's own, independent error: a scalar or one value per
            antenna.
        paths: Of a channel given per path. An oscillator's error is the same on all of them,
            while each path has its own independent errors.

    Returns:
        A matrix with ``paths * antennas`` rows, to pass as ``phase_covariance_deg2``.

    Example:
        >>> subarray_covariance([2, 1], shared_std_deg=3, own_std_deg=1).tolist()
        [[10.0, 9.0, 0.0], [9.0, 10.0, 0.0], [0.0, 0.0, 10.0]]
    """
    counts = as_values("sizes", sizes, "positive integers", lambda x: (x > 0) & (x % 1 == 0))
    if counts.ndim != 1 or counts.sum() > MAX_TERMS:
        raise ValueError(f"sizes must be a list with a sum up to {MAX_TERMS:,}, got {counts}")
    subarray = np.repeat(np.arange(len(counts)), counts.astype(int))
    shared = _one_for_each("shared_std_deg", shared_std_deg, len(counts), "sub-array")
    own = _one_for_each("own_std_deg", own_std_deg, len(subarray), "antenna")
    paths = as_integer("paths", paths, 1, MAX_TERMS // len(subarray))

    subarray_of_term = np.tile(subarray, paths)
    share_oscillator = subarray_of_term[:, None] == subarray_of_term
    oscillators = np.where(share_oscillator, shared[subarray_of_term] ** 2, 0)
    return oscillators + np.diag(np.tile(own, paths) ** 2)


def as_deviation(name: str, value: Any) -> Reals:
    rule = f"a standard deviation from 0 (not negative) to {MAX_STD_DEG:g} degrees"
    return as_values(name, value, rule, lambda x: (x >= 0) & (x <= MAX_STD_DEG))


def _one_for_each(name: str, value: Any, count: int, what: str) -> Reals:
    std = as_deviation(name, value)
    if std.shape not in ((), (count,)):
        raise ValueError(f"{name} must be a scalar or one value per {what} ({count}), got {value}")
    return np.broadcast_to(std, count)
