"""Checks that turn what a caller passes into arrays that the inner code can trust.

Each ``as_...`` function takes the argument's name, for its error message, and the caller's value.
It returns the value in a standard form, or raises ``ValueError``.
"""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

MAX_USERS = 65_536
# Of one user at one resource element: receive antennas x paths x antennas.
MAX_TERMS = 4_096
# Of one channel at one resource element.
MAX_ENTRIES = 2**22
# Of one channel over all its resource elements.
MAX_BAND_ENTRIES = 2**26


def to_numpy(value: Any) -> np.ndarray:
    """A NumPy view of a sequence, an array, or a tensor of TensorFlow or PyTorch."""
    if hasattr(value, "resolve_conj"):
        value = value.detach().cpu().resolve_conj().resolve_neg()
    if np.ma.is_masked(value):
        raise ValueError("masked entries have no value")
    if hasattr(value, "numpy"):
        value = value.numpy()
    return np.asarray(value)


def as_numbers(name: str, value: Any, kinds: str = "iufc") -> np.ndarray:
    """An array whose dtype is of one of NumPy's ``kinds``; ``"iuf"`` leaves out complex numbers."""
    try:
        array = to_numpy(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from error
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        got = repr(value) if array.ndim == 0 else f"an array of {array.dtype}"
        raise ValueError(f"{name} must hold {wanted}, got {got}")
    return array


def require_finite(name: str, array: np.ndarray) -> None:
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0]
        raise ValueError(
            f"{name} must be finite (no NaN or infinity), "
            f"but {name}{where.tolist()} is {array[tuple(where)]}"
        )


def is_too_large(users: int, terms: int) -> bool:
    """Whether a channel at one resource element is past the limits above."""
    return users > MAX_USERS or terms > MAX_TERMS or users * terms > MAX_ENTRIES


def as_values(name: str, value: Any, rule: str, holds: Callable[[Reals], Any]) -> Reals:
    """A real scalar or vector, whose entries are finite and pass ``holds``, as ``rule`` says."""
    array = as_numbers(name, value, "iuf").astype(np.float64)
    if array.ndim > 1 or array.size == 0:
        raise ValueError(f"{name} must be a scalar or a vector, got shape {array.shape}")
    wrong = np.flatnonzero(~(np.isfinite(array) & holds(array)))
    if len(wrong):
        where = f" at index {wrong[0]}" if array.ndim else ""
        raise ValueError(f"{name} must be {rule}, got {array.flat[wrong[0]]:g}{where}")
    return array


def as_decibels(name: str, value: Any) -> Reals:
    return as_values(name, value, "between -300 and 300", lambda x: abs(x) <= 300)


def as_scalar(name: str, value: Any, rule: str, holds: Callable[[Reals], Any]) -> float:
    array = as_values(name, value, rule, holds)
    if array.ndim:
        raise ValueError(f"{name} must be a single number, got {value!r}")
    return float(array)


def as_flag(name: str, value: Any) -> bool:
    return bool(as_choice(name, value, (False, True)))


def as_positive(name: str, value: Any) -> Reals:
    return as_values(name, value, "positive and finite", lambda x: x > 0)


def as_groups(name: str, value: Any, users: int | None = None) -> np.ndarray:
    """A group for each user. The groups are numbered from 0, and none is empty."""
    if np.ndim(as_numbers(name, value, "iuf")) != 1:
        raise ValueError(f"{name} must hold a group per user, such as [0, 0, 1, 1], got {value!r}")
    groups = as_values(name, value, "whole numbers from 0", _is_index).astype(int)
    used = np.unique(groups)
    if used[-1] >= len(used):
        empty = np.flatnonzero(used != np.arange(len(used)))[0]
        raise ValueError(
            f"{name} must be numbered from 0 with none left out, but no user is in group {empty}"
        )
    if users is not None and len(groups) != users:
        raise ValueError(f"{name} must hold a group per user ({users}), got {len(groups)} values")
    return groups


def _is_index(values: Reals) -> Any:
    return (values >= 0) & (values < 2**31) & (values % 1 == 0)


def per_user(name: str, value: Any, users: int) -> Reals:
    """``value`` spread over the users; it is a scalar or has one entry for each."""
    array = as_numbers(name, value, "iuf").astype(np.float64)
    if array.shape not in ((), (users,)):
        raise ValueError(
            f"{name} must be a scalar or one value per user ({users}), got shape {array.shape}"
        )
    require_finite(name, array)
    return np.broadcast_to(array, users).copy()


def as_integer(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if isinstance(value, float):
        is_whole = value.is_integer()
    else:
        is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_whole or not least <= value <= most:
        span = f"from {least} to {most:,}" if math.isfinite(most) else f"of at least {least}"
        raise ValueError(f"{name} must be an integer {span}, got {value!r}")
    return int(value)


def as_choice(name: str, value: Any, choices: Any) -> Any:
    if not isinstance(value, str | int | np.bool_) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value
