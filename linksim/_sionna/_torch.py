"""Tensor operations for Sionna 2, on PyTorch. ``block`` lends its precision and device."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from sionna.phy import utils

# Small enough that the results of eager operations stay in the cache.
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
    """The rows of ``table`` at ``position``, which is rounded down and kept within it."""
    return table[position.long().clamp(0, len(table) - 1)]


def rows_of_each(tables: Any, position: Any) -> Any:
    """From ``[batch, rows, ...]``, each example's rows at ``[batch, count]``, rounded down."""
    return tables[torch.arange(len(tables), device=tables.device)[:, None], position.long()]


def as_tensor(value: Any) -> Any:
    # Not torch.is_tensor: under torch.compile it says yes to a NumPy array.
    return value if isinstance(value, torch.Tensor) else torch.from_numpy(np.array(value))


def as_real(value: Any, block: Any) -> Any:
    return as_tensor(value).to(block.device, block.dtype)


def as_complex(value: Any, block: Any) -> Any:
    return as_tensor(value).to(block.device, block.cdtype)


def size(tensor: Any, axis: int) -> Any:
    return tensor.shape[axis]


def normal(shape: list[Any], block: Any) -> Any:
    return utils.normal(shape, dtype=block.dtype, device=block.device, generator=block.torch_rng)


def placement(block: Any) -> dict[str, Any]:
    """The keywords that make another block compute where and how this one does."""
    return {"precision": block.precision, "device": block.device}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """``function`` as it is: torch.compile needs a C++ compiler, and long to pay for itself."""
    return function


def untraced(function: Callable[..., Any]) -> Callable[..., Any]:
    """``function``, which works in NumPy, left alone by the framework's compiler."""
    return torch.compiler.disable(function)


@contextmanager
def seeded(seed: np.random.SeedSequence, block: Any) -> Iterator[None]:
    """Run on Sionna's generator from ``seed``, then put the generator back as it was."""
    generator = block.torch_rng
    before = generator.get_state()
    generator.manual_seed(int(seed.generate_state(1, np.uint64)[0]))
    try:
        with torch.no_grad():
            yield
    finally:
        generator.set_state(before)
