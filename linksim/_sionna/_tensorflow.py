"""Tensor operations for Sionna 1, on TensorFlow. ``_torch.py`` has the same names.

An argument ``block`` is the Sionna block whose precision the result takes.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import config

# Sionna makes its generator on first use, which must not be inside a compiled function.
with tf.init_scope():
    _generator = config.tf_rng

# The numbers in one batch of an uncoded link: enough to hide the few milliseconds that each
# compiled call costs.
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
    """Return ``table[position]``. Each position is rounded down and clipped to the table."""
    index = tf.clip_by_value(tf.cast(position, tf.int32), 0, table.shape[0] - 1)
    return tf.gather(table, index)


def rows_of_each(tables: Any, position: Any) -> Any:
    """Return ``tables[b, position[b]]`` for each example b. Positions are rounded down."""
    return tf.gather(tables, tf.cast(position, tf.int32), batch_dims=1)


def principal_axes(columns: Any) -> Any:
    """Return the eigenvectors of ``columns @ columns^H``, as the rows of ``U^H``."""
    # The product squares the columns' range of sizes, so it is taken in double precision.
    double = tf.cast(columns, tf.complex128)
    _, eigenvectors = tf.linalg.eigh(tf.matmul(double, double, adjoint_b=True))
    return tf.cast(tf.linalg.adjoint(eigenvectors), columns.dtype)


def as_tensor(value: Any) -> Any:
    if not tf.is_tensor(value):
        # TensorFlow would round a Python float to single precision, and NumPy does not.
        value = np.asarray(value)
    return tf.convert_to_tensor(value)


def as_real(value: Any, block: Any) -> Any:
    return tf.cast(as_tensor(value), block.rdtype)


def as_complex(value: Any, block: Any) -> Any:
    tensor = as_tensor(value)
    if tensor.dtype.is_complex:
        return tf.cast(tensor, block.cdtype)
    # A cast would do, but its gradient warns of a discarded imaginary part.
    return tf.complex(as_real(tensor, block), tf.zeros((), block.rdtype))


def size(tensor: Any, axis: int) -> Any:
    """Return the length of an axis. It is a tensor if it is unknown until the graph runs."""
    if tensor.shape[axis] is None:
        return tf.shape(tensor)[axis]
    return tensor.shape[axis]


def require(condition: Any, message: str) -> None:
    """Raise a ValueError unless every entry of the Boolean tensor ``condition`` is true.

    A graph asserts the condition when it runs. XLA has no assertions, so it checks nothing.
    """
    if tf.executing_eagerly():
        if not condition.numpy().all():
            raise ValueError(message)
    elif tf.__internal__.get_enclosing_xla_context() is None:
        tf.Assert(tf.reduce_all(condition), [message])


def normal(shape: list[Any], block: Any) -> Any:
    return _generator.normal(shape, dtype=block.rdtype)


def placement(block: Any) -> dict[str, Any]:
    """Return the keywords that give another block the precision and device of this one."""
    return {"precision": block.precision}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return ``function`` under XLA, which compiles it once for each set of shapes."""
    return tf.function(function, jit_compile=True)


def untraced(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keep the framework's compiler out of ``function``, which works in NumPy."""
    return tf.autograph.experimental.do_not_convert(function)


@contextmanager
def seeded(seed: np.random.SeedSequence, block: Any) -> Iterator[None]:
    """Seed Sionna's generator for the duration of a ``with`` block, then restore its state."""
    before = _generator.state.numpy()
    # The whole state is set: reset_from_seed(1) gives the stream of seed 0, a few numbers later.
    state = seed.generate_state(len(before), np.uint64)
    _generator.reset(state.view(np.int64))
    try:
        yield
    finally:
        _generator.reset(before)
