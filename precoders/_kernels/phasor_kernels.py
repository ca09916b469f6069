"""Cosine and sine together. NumPy's would take a quarter of the time of a rare-outage design."""

import math

import numpy as np

from precoders._base.inputs import Reals

from .compute import kernel
from .lanes import WIDTH, filled, load, nearest, store

# Taylor coefficients in x^2, highest first, which reach single precision up to a right angle.
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(7)))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(7)))


def phasors(angle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if angle.dtype != np.float32 or angle.size % WIDTH:
        return (np.cos(angle), np.sin(angle)) if angle.any() else (angle + 1, angle)
    real, imag = np.empty_like(angle), np.empty_like(angle)
    _fill(angle.ravel("K"), real.ravel("K"), imag.ravel("K"))
    return real, imag


@kernel
def _fill(angle: Reals, real: Reals, imag: Reals) -> None:
    """Half of the angle, less whole turns, is within a right angle. Its phasor is then squared."""
    for i in range(0, len(angle), WIDTH):
        half = 0.5 * load(angle, (i,))
        half -= np.pi * nearest(half * (1 / np.pi))
        square, cos, sin = half * half, filled(angle, _COS[0]), filled(angle, _SIN[0])
        for k in range(1, len(_COS)):
            cos, sin = cos * square + _COS[k], sin * square + _SIN[k]
        sin *= half
        store(real, (i,), 1 - 2 * sin * sin)
        store(imag, (i,), 2 * sin * cos)
