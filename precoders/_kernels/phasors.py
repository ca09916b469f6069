"""Cosine and sine together. NumPy's would take a quarter of the time of a rare-outage design.

Half of the angle, less a whole number of half turns, lies within a right angle of zero, where short
Taylor series give its sine s and cosine c. Then ``cos = 1 - 2 s^2`` and ``sin = 2 s c``.
"""

import math

import numpy as np

from precoders._base.inputs import Reals

from .compiler import kernel
from .lanes import WIDTH, rint
from .views import View, as_lanes


def phasors(angle: Reals) -> tuple[Reals, Reals]:
    """The real and the imaginary part of ``exp(j angle)``, in the precision of ``angle``."""
    if angle.dtype != np.float32:
        if not angle.any():  # A design without errors.
            return np.ones_like(angle), angle
        return np.cos(angle), np.sin(angle)
    real = np.empty_like(angle)
    imag = np.empty_like(angle)
    # The three arrays have their axes in one order in memory, whichever that is.
    angles, cosines, sines = (each.ravel("K") for each in (angle, real, imag))
    _fill_phasors(angles, cosines, sines)
    left_over = angle.size % WIDTH
    if left_over:
        cosines[-left_over:] = np.cos(angles[-left_over:])
        sines[-left_over:] = np.sin(angles[-left_over:])
    return real, imag


@kernel
def _fill_phasors(angle: View, real: View, imag: View) -> None:
    angles = as_lanes(angle)
    for block in range(len(angles)):
        half = 0.5 * angles[block]
        half -= math.pi * rint(half * (1 / math.pi))
        # The Taylor series in Horner's form. So many terms reach single precision.
        x = half * half
        cos = 1 / 40_320 - x * (1 / 3_628_800 - x * (1 / 479_001_600))
        cos = 1 - x * (1 / 2 - x * (1 / 24 - x * (1 / 720 - x * cos)))
        sin = 1 / 362_880 - x * (1 / 39_916_800 - x * (1 / 6_227_020_800))
        sin = half * (1 - x * (1 / 6 - x * (1 / 120 - x * (1 / 5040 - x * sin))))
        as_lanes(real)[block] = 1 - 2 * sin * sin
        as_lanes(imag)[block] = 2 * sin * cos
