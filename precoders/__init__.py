"""Robust multicast beamforming: the least power that keeps every user's outage below a target."""

import lazy_loader

from ._base.frameworks import spare_keras_a_missing_backend as _spare_keras

__version__ = "0.4.0"

# The public names are in __init__.pyi. Each loads on first use: Keras takes seconds, or is absent.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_spare_keras()
