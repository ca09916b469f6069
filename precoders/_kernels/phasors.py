"""Cosine and sine together."""

from .phasor_kernels import phasors

__all__ = ["phasors"]
