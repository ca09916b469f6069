"""The one model of what users hear: the errors, the signals, and a codeword's effective SINR."""

from .downlink import Downlink
from .elements import Elements, subband_sizes
from .error_model import ErrorModel
from .information import CODEWORDS, effective_sinr
from .signals import Signals

__all__ = [
    "CODEWORDS",
    "Downlink",
    "Elements",
    "ErrorModel",
    "Signals",
    "effective_sinr",
    "subband_sizes",
]
