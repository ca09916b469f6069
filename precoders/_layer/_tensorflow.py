"""The tensor operations ``xp`` on TensorFlow. ``_base/numpy_ops.py`` documents them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

_COMPLEX = {"float32": tf.complex64, "float64": tf.complex128}

adjoint = tf.linalg.adjoint
angle = tf.math.angle
concat = tf.concat
conj = tf.math.conj
cumsum = tf.cumsum
detached = tf.stop_gradient
exp = tf.exp
expm1 = tf.math.expm1
floor = tf.floor
from_parts = tf.complex
imag = tf.math.imag
log = tf.math.log
log1p = tf.math.log1p
maximum = tf.maximum
permute = tf.transpose
real = tf.math.real
reshape = tf.reshape
sqrt = tf.sqrt
total = tf.reduce_sum
untraced = tf.autograph.experimental.do_not_convert
where = tf.where


def constant(values: Any, like: Any) -> Any:
    """Real or complex as ``values`` are, in the precision of ``like``."""
    dtype = like.dtype.real_dtype
    if np.iscomplexobj(values):
        dtype = _COMPLEX[dtype.name]
    return tf.constant(values, dtype)


def epsilon(x: Any) -> float:
    return float(np.finfo(x.dtype.real_dtype.name).eps)


def scaled(z: Any, factor: Any) -> Any:
    """A complex tensor times a real one."""
    return z * tf.complex(factor, tf.zeros((), factor.dtype))


def power(z: Any) -> Any:
    return tf.square(tf.math.real(z)) + tf.square(tf.math.imag(z))


def largest(x: Any, axis: int) -> Any:
    return tf.reduce_max(x, axis, keepdims=True)


def sorted_lowest(x: Any, count: int) -> Any:
    return -tf.math.top_k(-x, count).values


def gather(x: Any, positions: Any, axis: int) -> Any:
    indices = tf.clip_by_value(tf.cast(positions, tf.int32), 0, x.shape[axis] - 1)
    return tf.gather(x, indices, axis=axis)


def take(x: Any, indices: Any, axis: int) -> Any:
    return tf.gather(x, indices, axis=axis)


def solve(positive_definite: Any, right: Any) -> Any:
    if not _under_xla():
        return tf.linalg.cholesky_solve(tf.linalg.cholesky(positive_definite), right)
    # Gauss-Jordan elimination: XLA takes seconds to compile each Cholesky factorisation.
    # Each step eliminates the first column that is left, and drops it.
    system = tf.concat([positive_definite, right], -1)
    for k, is_pivot in enumerate(np.eye(right.shape[-2], dtype=bool)):
        column = system[..., :1]
        rest = system[..., 1:]
        pivot_row = scaled(rest[..., k : k + 1, :], 1 / real(column[..., k : k + 1, :]))
        system = tf.where(is_pivot[:, None], pivot_row, rest - column * pivot_row)
    return system


def loop(step: Callable[..., Any], state: Any, *schedules: Any) -> Any:
    count = schedules[0].shape[0]

    def advance(index: Any, before: Any) -> tuple[Any, Any]:
        after = step(before, *[tf.gather(schedule, index) for schedule in schedules])
        # Some operations forget a length that the loop must keep.
        return index + 1, tf.nest.map_structure(_with_shape_of, after, before)

    # XLA needs maximum_iterations for the gradient.
    _, state = tf.while_loop(
        lambda index, _: index < count, advance, (0, state), maximum_iterations=count
    )
    return state


def _with_shape_of(tensor: Any, other: Any) -> Any:
    return tf.ensure_shape(tensor, other.shape)


def _under_xla() -> bool:
    return tf.__internal__.get_enclosing_xla_context() is not None


def as_tensor(value: Any) -> Any:
    return tf.convert_to_tensor(value if tf.is_tensor(value) else np.asarray(value))


def as_complex(tensor: Any, real_dtype: str) -> Any:
    if not tensor.dtype.is_complex:
        # A cast would do, but its gradient warns of a discarded imaginary part.
        tensor = tf.complex(tf.cast(tensor, real_dtype), tf.zeros((), real_dtype))
    return tf.cast(tensor, _COMPLEX[real_dtype])


def value_of(variable: Any) -> Any:
    return tf.convert_to_tensor(variable)


def run_design(design: Callable[..., np.ndarray], inputs: list[Any], shape: tuple[Any, ...]) -> Any:
    """``design(*inputs)``, a complex128 tensor of ``shape``, from NumPy and without gradient."""
    if tf.executing_eagerly():
        return tf.constant(design(*inputs))
    if _under_xla():
        raise ValueError(
            "only methods 'gradient' and 'wmmse' design under XLA (jit_compile=True): use one of "
            "them, call adapt(h) beforehand and leave h out of the call, or compile without XLA"
        )

    def attempt(*arrays: np.ndarray) -> tuple[np.ndarray, bytes]:
        # TensorFlow would bury an exception's message between two tracebacks.
        try:
            return design(*arrays), b""
        except (ValueError, RuntimeError) as error:
            # An assertion would print a backslash before each quote.
            message = f"{type(error).__name__}: {error}".replace("'", "`")
            return np.zeros(0, complex), message.encode()

    inputs = [tf.stop_gradient(each) for each in inputs]
    w, failure = tf.numpy_function(attempt, inputs, [tf.complex128, tf.string])
    with tf.control_dependencies([tf.Assert(tf.equal(failure, ""), [failure])]):
        return tf.ensure_shape(tf.stop_gradient(w), shape)
