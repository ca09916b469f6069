"""The tensor operations ``xp`` on PyTorch. ``_base/numpy_ops.py`` documents them."""

from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import torch

_COMPLEX = {"float32": torch.complex64, "float64": torch.complex128}

angle = torch.angle
concat = torch.cat
conj = torch.conj
cumsum = torch.cumsum
detached = torch.detach
exp = torch.exp
expm1 = torch.expm1
floor = torch.floor
from_parts = torch.complex
imag = torch.imag
log = torch.log
log1p = torch.log1p
maximum = torch.maximum
permute = torch.permute
real = torch.real
reshape = torch.reshape
scaled = torch.mul
sqrt = torch.sqrt
total = torch.sum
untraced = torch.compiler.disable
where = torch.where


def constant(values: Any, like: Any) -> Any:
    """Real or complex as ``values`` are, in the precision of ``like`` and on its device."""
    tensor = torch.as_tensor(np.array(values))
    dtype = like.real.dtype
    if tensor.is_complex():
        dtype = torch.promote_types(dtype, torch.complex64)
    return tensor.to(like.device, dtype)


def epsilon(x: Any) -> float:
    return torch.finfo(x.real.dtype).eps


def adjoint(x: Any) -> Any:
    return x.mH.resolve_conj().contiguous()


def power(z: Any) -> Any:
    return z.real**2 + z.imag**2


def largest(x: Any, axis: int) -> Any:
    return torch.amax(x, axis, keepdim=True)


def sorted_lowest(x: Any, count: int) -> Any:
    return torch.topk(x, count, largest=False).values


def gather(x: Any, positions: Any, axis: int) -> Any:
    indices = positions.long().clamp(0, x.shape[axis] - 1)
    return x[(*[slice(None)] * axis, indices)]


def take(x: Any, indices: Any, axis: int) -> Any:
    return torch.index_select(x, axis, torch.as_tensor(np.array(indices), device=x.device))


def solve(positive_definite: Any, right: Any) -> Any:
    return torch.linalg.solve_ex(positive_definite, right).result


def loop(step: Callable[..., Any], state: Any, *schedules: Any) -> Any:
    for rows in zip(*schedules, strict=True):
        state = step(state, *rows)
    return state


def as_tensor(value: Any) -> Any:
    if isinstance(value, torch.Tensor):
        return value
    # The tensor goes to Keras's device, and keeps its precision.
    return torch.from_numpy(np.array(value, order="C")).to(keras.ops.zeros(()).device)


def as_complex(tensor: Any, real_dtype: str) -> Any:
    return tensor.to(_COMPLEX[real_dtype])


def value_of(variable: Any) -> Any:
    return variable.value


@torch.compiler.disable
def run_design(design: Callable[..., np.ndarray], inputs: list[Any], shape: tuple[Any, ...]) -> Any:
    """``design(*inputs)``, a complex128 tensor of ``shape``, from NumPy and without gradient."""
    h = inputs[0]
    if h.is_meta:  # Keras infers shapes on tensors that hold no values.
        return h.new_empty(shape, dtype=torch.complex128)
    return torch.from_numpy(design(*inputs)).to(h.device)
