"""How cells, users and resource elements are arranged in the iteration's tensors.

Every tensor of the iteration starts with the axes ``[batch, cells, sub-bands]``. Each of these
triples has one matrix of beams, ``[antennas, streams]``, and one matrix of channels, ``[rows,
antennas]``. A user is the destination of one stream, and a row is a user at a resource element.
"""

from typing import Any, NamedTuple

import numpy as np

CELLS = 1
BANDS = 2
ROWS = 3
COLUMNS = 4


class CellLayout(NamedTuple):
    """The sizes of a problem.

    Attributes:
        cells: The transmitters.
        streams: Of each transmitter.
        widths: How many resource elements each sub-band has.
        coordinated: Each cell knows its channels to the users of all cells, and not just its own.
        streams_per_receiver: How many users in a row are the streams of one receiver.
        slot: With sub-bands of one element, how many in a row differ so little that the middle
            one's weights and powers serve them all. Each still gets its own directions.
    """

    cells: int
    streams: int
    widths: tuple[int, ...]
    coordinated: bool = False
    streams_per_receiver: int = 1
    slot: int = 1

    @property
    def users(self) -> int:
        """Those that a cell knows of, in the order of their cells and streams."""
        return self.cells * self.streams if self.coordinated else self.streams

    @property
    def receivers(self) -> int:
        """Those that a cell knows of."""
        return self.users // self.streams_per_receiver

    @property
    def bands(self) -> int:
        return len(self.widths)

    @property
    def elements(self) -> int:
        """Of the widest sub-band. Channels of zero fill the others up."""
        return max(self.widths)

    def wants(self) -> np.ndarray:
        """``[cells or 1, 1, users, streams]``: 1 where the cell sends that stream to that user."""
        by_user = np.eye(self.users).reshape(self.users, -1, 1, self.streams)
        return np.moveaxis(by_user, 0, 2)

    def in_bands(self, xp: Any, x: Any) -> Any:
        """Group the elements of ``[batch, cells * receivers, elements, ...]`` by sub-band.

        The result is ``[batch, cells, sub-bands, self.elements * receivers, ...]``.
        """
        rest = list(x.shape[3:])
        if min(self.widths) < self.elements:
            widths = np.reshape(self.widths, (-1, 1))
            first = np.cumsum(widths, axis=0) - widths
            offset = np.arange(self.elements)
            zero = sum(self.widths)
            source = np.where(offset < widths, first + offset, zero)
            x = xp.take(xp.concat([x, 0 * x[:, :, :1]], 2), source.ravel(), 2)
        x = xp.reshape(x, [-1, self.receivers, self.bands * self.elements, *rest])
        x = xp.permute(x, (0, 2, 1, *range(3, len(x.shape))))
        return xp.reshape(x, [-1, self.cells, self.bands, self.elements * self.receivers, *rest])
