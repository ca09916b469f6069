"""Tensor operations for Sionna 2, on PyTorch. ``_tensorflow.py`` has the same names.

An argument ``block`` is the Sionna block whose precision and device the result takes.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from sionna.phy import utils

# The numbers in one batch of an uncoded link: so few that the results of eager operations stay in
# the processor's cache.
BATCH_VALUES = 2**20

broadcast_to = torch.broadcast_to
concat = torch.cat
conj = torch.conj
cos = torch.cos
erf = torch.erf
exp = torch.exp
from_parts = torch.complex
imag = torch.imag
permute = torch.permute
real = torch.real
reshape = torch.reshape
sin = torch.sin
stack = torch.stack
mean = torch.mean
total = torch.sum
at_least = torch.clamp_min
ones_like = torch.ones_like
zeros_like = torch.zeros_like
where = torch.where


def take(tensor: Any, indices: list[int], axis: int) -> Any:
    return torch.index_select(tensor, axis, torch.tensor(indices, device=tensor.device))


def rows(table: Any, position: Any) -> Any:
    """Return ``table[position]``. Each position is rounded down and clipped to the table."""
    index = position.long().clamp(0, len(table) - 1)
    return table[index]


def rows_of_each(tables: Any, position: Any) -> Any:
    """Return ``tables[b, position[b]]`` for each example b. Positions are rounded down."""
    example = torch.arange(len(tables), device=tables.device)
    return tables[example[:, None], position.long()]


def principal_axes(columns: Any) -> Any:
    """Return the eigenvectors of ``columns @ columns^H``, as the rows of ``U^H``."""
    # The product squares the columns' range of sizes, so it is taken in double precision.
    double = columns.to(torch.complex128)
    _, eigenvectors = torch.linalg.eigh(double @ double.mH)
    return eigenvectors.mH.resolve_conj().to(columns.dtype)


def as_tensor(value: Any) -> Any:
    # torch.is_tensor will not do: under torch.compile it is true of a NumPy array.
    if isinstance(value, torch.Tensor):
        return value
    return torch.from_numpy(np.array(value))


def as_real(value: Any, block: Any) -> Any:
    return as_tensor(value).to(block.device, block.dtype)


def as_complex(value: Any, block: Any) -> Any:
    return as_tensor(value).to(block.device, block.cdtype)


def size(tensor: Any, axis: int) -> Any:
    return tensor.shape[axis]


def require(condition: Any, message: str) -> None:
    """Raise a ValueError unless every entry of the Boolean tensor ``condition`` is true.

    Compiled code asserts the condition when it runs, which does not break its graph.
    """
    if torch.compiler.is_compiling():
        torch._assert_async(condition.all(), message)
    elif condition.is_meta:
        return  # Keras infers shapes on tensors that have no values.
    elif not condition.all():
        raise ValueError(message)


def normal(shape: list[Any], block: Any) -> Any:
    return utils.normal(shape, dtype=block.dtype, device=block.device, generator=block.torch_rng)


def placement(block: Any) -> dict[str, Any]:
    """Return the keywords that give another block the precision and device of this one."""
    return {"precision": block.precision, "device": block.device}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return ``function`` as it is. torch.compile needs a C++ compiler, and is slow to pay off."""
    return function


def untraced(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keep the framework's compiler out of ``function``, which works in NumPy."""
    return torch.compiler.disable(function)


@contextmanager
def seeded(seed: np.random.SeedSequence, block: Any) -> Iterator[None]:
    """Seed Sionna's generator for the duration of a ``with`` block, then restore its state."""
    generator = block.torch_rng
    before = generator.get_state()
    (state,) = seed.generate_state(1, np.uint64)
    generator.manual_seed(int(state))
    try:
        with torch.no_grad():
            yield
    finally:
        generator.set_state(before)
