"""Tensor operations for Sionna 1, on TensorFlow. ``block`` lends its precision."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import config

# Sionna makes its generator on first use, which must not be inside a compiled function.
with tf.init_scope():
    _generator = config.tf_rng

# Large enough to hide the few milliseconds that a compiled call costs.
BATCH_VALUES = 2**22

broadcast_to = tf.broadcast_to
concat = tf.concat
conj = tf.math.conj
cos = tf.cos
erf = tf.math.erf
exp = tf.exp
from_parts = tf.complex
imag = tf.math.imag
permute = tf.transpose
real = tf.math.real
reshape = tf.reshape
sin = tf.sin
stack = tf.stack
mean = tf.reduce_mean
total = tf.reduce_sum
at_least = tf.maximum
ones_like = tf.ones_like
zeros_like = tf.zeros_like
where = tf.where


def take(tensor: Any, indices: list[int], axis: int) -> Any:
    return tf.gather(tensor, indices, axis=axis)


def rows(table: Any, position: Any) -> Any:
    """The rows of ``table`` at ``position``, which is rounded down and kept within it."""
    return tf.gather(table, tf.clip_by_value(tf.cast(position, tf.int32), 0, table.shape[0] - 1))


def rows_of_each(tables: Any, position: Any) -> Any:
    """From ``[batch, rows, ...]``, each example's rows at ``[batch, count]``, rounded down."""
    return tf.gather(tables, tf.cast(position, tf.int32), batch_dims=1)


def as_tensor(value: Any) -> Any:
    return tf.convert_to_tensor(value if tf.is_tensor(value) else np.asarray(value))


def as_real(value: Any, block: Any) -> Any:
    return tf.cast(as_tensor(value), block.rdtype)


def as_complex(value: Any, block: Any) -> Any:
    tensor = as_tensor(value)
    if tensor.dtype.is_complex:
        return tf.cast(tensor, block.cdtype)
    # A cast would do, but its gradient warns of a discarded imaginary part.
    return tf.complex(as_real(tensor, block), tf.zeros((), block.rdtype))


def size(tensor: Any, axis: int) -> Any:
    """The length of an axis; a tensor if it is not known until the graph runs."""
    return tf.shape(tensor)[axis] if tensor.shape[axis] is None else tensor.shape[axis]


def normal(shape: list[Any], block: Any) -> Any:
    return _generator.normal(shape, dtype=block.rdtype)


def placement(block: Any) -> dict[str, Any]:
    """The keywords that make another block compute where and how this one does."""
    return {"precision": block.precision}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """``function`` under XLA, compiled once for each set of shapes."""
    return tf.function(function, jit_compile=True)


def untraced(function: Callable[..., Any]) -> Callable[..., Any]:
    """``function``, which works in NumPy, left alone by the framework's compiler."""
    return tf.autograph.experimental.do_not_convert(function)


@contextmanager
def seeded(seed: np.random.SeedSequence, block: Any) -> Iterator[None]:
    """Run on Sionna's generator from ``seed``, then put the generator back as it was."""
    before = _generator.state.numpy()
    # The whole state: reset_from_seed(1) gives the stream of seed 0, shifted by a few numbers.
    _generator.reset(seed.generate_state(len(before), np.uint64).view(np.int64))
    try:
        yield
    finally:
        _generator.reset(before)
