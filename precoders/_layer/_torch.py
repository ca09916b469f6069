"""Complex tensors on PyTorch."""

from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import torch

_COMPLEX = {"float32": torch.complex64, "float64": torch.complex128}

from_parts = torch.complex
total = torch.sum


def as_tensor(value: Any) -> Any:
    if isinstance(value, torch.Tensor):
        return value
    # The tensor goes to Keras's device, and keeps its precision.
    return torch.from_numpy(np.array(value, order="C")).to(keras.ops.zeros(()).device)


def as_complex(tensor: Any, real_dtype: str) -> Any:
    return tensor.to(_COMPLEX[real_dtype])


def value_of(variable: Any) -> Any:
    return variable.value


def unit_norm(w: Any, axes: list[int]) -> Any:
    return w * torch.rsqrt(torch.sum(w.real**2 + w.imag**2, axes, keepdim=True))


@torch.compiler.disable
def run_design(design: Callable[[Any], np.ndarray], h: Any, shape: tuple[Any, ...]) -> Any:
    """``design(h)``, a complex128 tensor of ``shape``, computed in NumPy and without gradient."""
    if h.is_meta:  # Keras infers shapes on tensors that hold no values.
        return h.new_empty(shape, dtype=torch.complex128)
    return torch.from_numpy(design(h)).to(h.device)
