"""Channels from users' files, and beamformers to them.

Reading a channel takes four steps, which ``channel.read_channel`` joins:

1. List the file's arrays without reading them: ``formats/``, and ``tables/`` for text and sheets.
2. Choose one array, and join it with its second part if it has one: ``source``, ``choice``.
3. Name its axes, as the caller, the file or a known layout says: ``naming``, ``layouts``.
4. Read the wanted part, and arrange it as a channel: ``axes``, ``band``.

Where a file is ambiguous, the reader stops and offers the flags that would settle it.
"""

from .channel import load_channel, read_channel
from .channel_file import ChannelFile
from .multipliers import read_multipliers
from .save import save_beamformer

__all__ = ["ChannelFile", "load_channel", "read_channel", "read_multipliers", "save_beamformer"]
