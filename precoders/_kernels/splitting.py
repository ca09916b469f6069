"""The Markov step of multilevel splitting."""

from .outage_kernels import accept, propose

__all__ = ["accept", "propose"]
