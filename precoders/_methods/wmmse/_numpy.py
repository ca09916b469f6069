"""Complex tensors in NumPy, in double precision."""

from typing import Any

import numpy as np

angle, concat, conj, cumsum, exp = np.angle, np.concatenate, np.conj, np.cumsum, np.exp
log1p, maximum, permute, reshape = np.log1p, np.maximum, np.transpose, np.reshape
scaled, solve, sqrt, take, where = np.multiply, np.linalg.solve, np.sqrt, np.take, np.where


def constant(values: Any, like: Any) -> Any:
    return np.asarray(values)


def power(z: Any) -> Any:
    return z.real**2 + z.imag**2


def total(x: Any, axes: Any, keepdims: bool = False) -> Any:
    return np.sum(x, axes, keepdims=keepdims)


def largest(x: Any, axis: int) -> Any:
    return np.max(x, axis, keepdims=True)


def adjoint(x: Any) -> Any:
    return x.conj().swapaxes(-1, -2)


def epsilon(x: Any) -> float:
    return float(np.finfo(x.dtype).eps)


def untraced(function: Any) -> Any:
    return function
