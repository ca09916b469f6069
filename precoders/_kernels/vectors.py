"""Linear algebra on real vectors, each of which is lanes ``[blocks]``."""

import numpy as np

from .compiler import inlined
from .lanes import total
from .views import View, filled


@inlined
def clear(target: View) -> None:
    for block in range(len(target)):
        target[block] = 0


@inlined
def assign(target: View, factor: float, x: View) -> None:
    """``target = factor * x``."""
    for block in range(len(target)):
        target[block] = factor * x[block]


@inlined
def combine(target: View, x: View, factor: float, y: View) -> None:
    """``target = x + factor * y``."""
    for block in range(len(target)):
        target[block] = x[block] + factor * y[block]


@inlined
def dot(x: View, y: View) -> float:
    products = filled(x, 0)
    for block in range(len(x)):
        products += x[block] * y[block]
    return np.float64(total(products))
