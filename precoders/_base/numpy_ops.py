"""The tensor operations ``xp`` in NumPy.

Code that must run in every framework takes a module ``xp`` with these names. This file documents
them, and ``_layer/_tensorflow.py`` and ``_layer/_torch.py`` repeat them. Beyond them such code uses
only arithmetic, comparisons, ``@``, slices and ``.shape``. Two rules come from TensorFlow:

- Real and complex tensors do not mix. Multiply them with ``scaled``.
- The size of the batch may be unknown while a graph is traced, so it is reshaped as -1.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

angle = np.angle
concat = np.concatenate
conj = np.conj
cumsum = np.cumsum
exp = np.exp
expm1 = np.expm1
floor = np.floor
imag = np.imag
log = np.log
log1p = np.log1p
maximum = np.maximum
permute = np.transpose
real = np.real
reshape = np.reshape
sqrt = np.sqrt
take = np.take
where = np.where


def constant(values: Any, like: Any) -> Any:
    """A tensor that is real or complex as ``values`` are, in the precision of ``like``."""
    return np.asarray(values)


def detached(x: Any) -> Any:
    """The same values, through which no gradient passes."""
    return x


def epsilon(x: Any) -> float:
    """The relative rounding error of the precision of ``x``."""
    return float(np.finfo(x.dtype).eps)


def from_parts(real_part: Any, imaginary_part: Any) -> Any:
    return real_part + 1j * imaginary_part


def scaled(z: Any, factor: Any) -> Any:
    """A complex tensor times a real one."""
    return z * factor


def power(z: Any) -> Any:
    """``|z|^2``, as a real tensor."""
    return z.real**2 + z.imag**2


def total(x: Any, axes: Any, keepdims: bool = False) -> Any:
    return np.sum(x, axes, keepdims=keepdims)


def largest(x: Any, axis: int) -> Any:
    """The maximum along an axis, which is kept with a length of 1."""
    return np.max(x, axis, keepdims=True)


def sorted_lowest(x: Any, count: int) -> Any:
    """The ``count`` least values of the last axis, in rising order."""
    return np.sort(x)[..., :count]


def gather(x: Any, positions: Any, axis: int) -> Any:
    """As ``take``, for whole numbers in a real tensor. They are kept within the axis."""
    return np.take(x, positions.astype(int), axis, mode="clip")


def adjoint(x: Any) -> Any:
    """The conjugate transpose of the last two axes."""
    return x.conj().swapaxes(-1, -2)


def solve(positive_definite: Any, right: Any) -> Any:
    return np.linalg.solve(positive_definite, right)


def loop(step: Callable[..., Any], state: Any, *schedules: Any) -> Any:
    """Repeat ``state = step(state, *rows)``, for each row of the equally long ``schedules``.

    ``state`` is a tuple of tensors that keep their shapes. A compiler sees ``step`` only once.
    """
    for rows in zip(*schedules, strict=True):
        state = step(state, *rows)
    return state


def untraced(function: Callable[..., Any]) -> Callable[..., Any]:
    """``function`` as plain Python, which the framework's compiler does not rewrite."""
    return function
