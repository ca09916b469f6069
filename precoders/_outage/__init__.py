"""The true outage: estimated for callers, differentiated for the search, verified for safety."""

from .estimate import OutageEstimate, outage_probability
from .sampling import Stream, generator
from .tail import Tail, Tuner
from .verification import verify

__all__ = [
    "OutageEstimate",
    "Stream",
    "Tail",
    "Tuner",
    "generator",
    "outage_probability",
    "verify",
]
