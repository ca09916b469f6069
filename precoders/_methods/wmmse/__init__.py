"""Robust weighted MMSE, written once for NumPy, TensorFlow and PyTorch.

``xp`` holds the tensor operations: ``_numpy`` here, or a framework's from ``_layer.backend``.
"""

from .iteration import Goal, Layout, smooth_phase, wmmse
from .moments import Moments
from .precoder import Wmmse, require_own_streams

__all__ = ["Goal", "Layout", "Moments", "Wmmse", "require_own_streams", "smooth_phase", "wmmse"]
