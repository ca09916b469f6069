"""Channels from users' files, and beamformers to them."""

from .channel import ChannelFile, load_channel, read_channel
from .multipliers import read_multipliers
from .save import save_beamformer

__all__ = ["ChannelFile", "load_channel", "read_channel", "read_multipliers", "save_beamformer"]
