"""Complex tensors on TensorFlow."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

_COMPLEX = {"float32": tf.complex64, "float64": tf.complex128}

from_parts = tf.complex
total = tf.reduce_sum


def as_tensor(value: Any) -> Any:
    return tf.convert_to_tensor(value if tf.is_tensor(value) else np.asarray(value))


def as_complex(tensor: Any, real_dtype: str) -> Any:
    if not tensor.dtype.is_complex:
        # A cast would do, but its gradient warns of a discarded imaginary part.
        tensor = tf.complex(tf.cast(tensor, real_dtype), tf.zeros((), real_dtype))
    return tf.cast(tensor, _COMPLEX[real_dtype])


def value_of(variable: Any) -> Any:
    return tf.convert_to_tensor(variable)


def unit_norm(w: Any, axes: list[int]) -> Any:
    power = tf.reduce_sum(tf.math.real(w) ** 2 + tf.math.imag(w) ** 2, axis=axes, keepdims=True)
    return w * as_complex(tf.math.rsqrt(power), power.dtype.name)


def run_design(design: Callable[[Any], np.ndarray], h: Any, shape: tuple[Any, ...]) -> Any:
    """``design(h)``, a complex128 tensor of ``shape``, computed in NumPy and without gradient."""
    if tf.executing_eagerly():
        return tf.constant(design(h))
    if tf.__internal__.get_enclosing_xla_context() is not None:
        raise ValueError(
            "a design cannot run under XLA (jit_compile=True): call adapt(h) beforehand and "
            "leave h out of the call, or compile without XLA"
        )

    def attempt(channel: np.ndarray) -> tuple[np.ndarray, bytes]:
        # TensorFlow would bury an exception's message between two tracebacks.
        try:
            return design(channel), b""
        except (ValueError, RuntimeError) as error:
            # An assertion would print a backslash before each quote.
            message = f"{type(error).__name__}: {error}".replace("'", "`")
            return np.zeros(0, complex), message.encode()

    w, failure = tf.numpy_function(attempt, [tf.stop_gradient(h)], [tf.complex128, tf.string])
    with tf.control_dependencies([tf.Assert(tf.equal(failure, ""), [failure])]):
        return tf.ensure_shape(tf.stop_gradient(w), shape)
