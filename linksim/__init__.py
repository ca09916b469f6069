"""Channels, phase errors and a Sionna link on which to measure multicast beamformers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._block_format import BlockFormat
from ._channels import gaussian_channel, los_channel, reflected_channel
from ._rates import Rate
from ._theory import MODULATIONS, semi_analytic_ber

if TYPE_CHECKING:
    from ._files import ChannelFile, load_channel, read_channel, save_beamformer
    from ._measure import Measurement, measure
    from ._satellite import SatelliteLink, feed_gain
    from ._sionna.channel_models import LOSChannel, WithPhaseErrors
    from ._sionna.link import MulticastLink
    from ._sionna.ofdm import OFDMMulticastPrecoder
    from ._sionna.phase_errors import PhaseErrorChannel

__all__ = [
    "MODULATIONS",
    "BlockFormat",
    "ChannelFile",
    "LOSChannel",
    "Measurement",
    "MulticastLink",
    "OFDMMulticastPrecoder",
    "PhaseErrorChannel",
    "Rate",
    "SatelliteLink",
    "WithPhaseErrors",
    "feed_gain",
    "gaussian_channel",
    "load_channel",
    "los_channel",
    "measure",
    "read_channel",
    "reflected_channel",
    "save_beamformer",
    "semi_analytic_ber",
]

# Loaded on first use: Sionna takes seconds to import, and may be absent.
_LAZY = {
    "ChannelFile": "._files",
    "LOSChannel": "._sionna.channel_models",
    "Measurement": "._measure",
    "MulticastLink": "._sionna.link",
    "OFDMMulticastPrecoder": "._sionna.ofdm",
    "PhaseErrorChannel": "._sionna.phase_errors",
    "SatelliteLink": "._satellite",
    "WithPhaseErrors": "._sionna.channel_models",
    "feed_gain": "._satellite",
    "load_channel": "._files",
    "measure": "._measure",
    "read_channel": "._files",
    "save_beamformer": "._files",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name], __name__), name)
