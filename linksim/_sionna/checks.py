"""Checks of the tensors that a caller passes to a block."""

import math
from typing import Any

from . import ops


def as_power(name: str, value: Any, block: Any) -> Any:
    """Return a noise or transmit power as a real tensor. It may be zero."""
    rule = f"{name} must be finite and not negative"
    # A plain number can be checked even under XLA, which checks no tensor.
    if isinstance(value, int | float) and not 0 <= value < math.inf:
        raise ValueError(f"{rule}, got {value}")
    tensor = ops.as_real(value, block)
    ops.require((tensor >= 0) & (tensor < math.inf), rule)
    return tensor


def as_positive_power(name: str, value: Any, block: Any) -> Any:
    """Return a noise power that something is divided by, as a real tensor."""
    rule = f"{name} must be positive and finite"
    if isinstance(value, int | float) and not 0 < value < math.inf:
        raise ValueError(f"{rule}, got {value}")
    tensor = ops.as_real(value, block)
    ops.require((tensor > 0) & (tensor < math.inf), rule)
    return tensor


def broadcasts_to(shape: Any, target: Any) -> bool:
    """Tell whether ``shape`` broadcasts to ``target``. An unknown length, None, fits any other."""
    if len(shape) > len(target):
        return False
    trailing = tuple(target)[len(target) - len(shape) :]
    for length, wanted in zip(tuple(shape), trailing, strict=True):
        if wanted is not None and length not in (wanted, 1, None):
            return False
    return True
