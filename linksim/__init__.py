"""Channels, impairments and a Sionna link on which to measure multicast beamformers."""

import lazy_loader

from precoders import __version__ as __version__

# The public names are in __init__.pyi. Each loads on first use: Sionna takes seconds, or is absent.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
