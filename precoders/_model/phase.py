"""Gaussian phase errors: their checks, and covariances."""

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

# Relative to the largest eigenvalue: what rounding, down to single precision, can explain.
_ROUNDING = 1e-6
NEGLIGIBLE = 1e-12


def covariance_factor(covariance: Reals, paths: int, antennas: int) -> Reals | None:
    """A root of the covariance of all terms, in radians; None if it is zero."""
    terms = paths * antennas
    if len(covariance) not in (antennas, terms):
        per_term = f" or per path and antenna ({terms})" if paths > 1 else ""
        raise ValueError(
            f"phase_covariance_deg2 needs one row per antenna ({antennas}){per_term}, "
            f"got shape {covariance.shape}"
        )
    variances, directions = np.linalg.eigh(covariance)
    kept = variances > NEGLIGIBLE * variances[-1]
    factor = np.radians(directions[:, kept] * np.sqrt(variances[kept]))
    return np.kron(np.eye(terms // len(factor)), factor) if kept.any() else None


def as_covariance(covariance_deg2: Any) -> Reals:
    name = "phase_covariance_deg2"
    covariance = as_numbers(name, covariance_deg2, "iuf").astype(np.float64)
    rows = len(covariance) if covariance.ndim else 0
    if covariance.shape != (rows, rows) or not 0 < rows <= MAX_TERMS:
        raise ValueError(
            f"{name} must be a square matrix of 1 to {MAX_TERMS:,} rows, "
            f"got shape {covariance.shape}"
        )
    require_finite(name, covariance)
    asymmetry = np.abs(covariance - covariance.T).max()
    if asymmetry > _ROUNDING * np.abs(covariance).max():
        raise ValueError(
            f"{name} must be symmetric, but differs from its transpose by {asymmetry:g}"
        )
    covariance = (covariance + covariance.T) / 2
    variances = np.linalg.eigvalsh(covariance)
    if variances[0] < -_ROUNDING * variances[-1]:
        raise ValueError(
            f"{name} must be positive semidefinite, but has the eigenvalue {variances[0]:g}"
        )
    return covariance


def subarray_covariance(
    sizes: ArrayLike, shared_std_deg: ArrayLike, own_std_deg: ArrayLike = 0.0, *, paths: int = 1
) -> Reals:
    """Covariance of the phase errors of sub-arrays that each share an oscillator, in deg^2.

    Args:
        sizes: Antennas in each sub-array, in the order of the columns of ``h``.
        shared_std_deg: Deviation of each oscillator: a scalar or one value per sub-array.
        own_std_deg: Deviation of each antenna's own, independent error: a scalar or one value
            per antenna.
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
    shared = _spread("shared_std_deg", shared_std_deg, len(counts), "sub-array")
    own = _spread("own_std_deg", own_std_deg, len(subarray), "antenna")
    paths = as_integer("paths", paths, 1, MAX_TERMS // len(subarray))
    subarray, own = np.tile(subarray, paths), np.tile(own, paths)
    return (subarray[:, None] == subarray) * shared[subarray] ** 2 + np.diag(own**2)


def as_deviation(name: str, value: Any) -> Reals:
    rule = f"a deviation from 0 (not negative) to {MAX_STD_DEG:g} degrees"
    return as_values(name, value, rule, lambda x: (x >= 0) & (x <= MAX_STD_DEG))


def _spread(name: str, value: Any, count: int, what: str) -> Reals:
    std = as_deviation(name, value)
    if std.shape not in ((), (count,)):
        raise ValueError(f"{name} must be a scalar or one value per {what} ({count}), got {value}")
    return np.broadcast_to(std, count)
