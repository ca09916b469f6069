"""Weighted MMSE on Sionna's channel tensor, for any number of transmitters.

As in ``RZFPrecoder``, a transmitter shares its streams out evenly among its receivers, in order.
A receiver separates its streams with an LMMSE equaliser. With ``combine=False``, each receive
antenna decodes one stream alone, and so counts as a receiver of its own.
"""

from typing import Any

import numpy as np

from precoders._shared import (
    CellLayout,
    Links,
    Settings,
    Wmmse,
    as_flag,
    require_own_streams,
    to_numpy,
)

from . import ops, xp
from .grid import Bands, mean_power
from .users import count_users


class GridWmmse:
    """Designs for channels on a resource grid.

    Args:
        management: Says which receivers each transmitter serves. If it is None, there is one
            transmitter, and the settings' ``groups`` hold the stream of each receiver or antenna.
        bands: The sub-bands, and the elements to design for.
        settings: All but the noise, which comes with each channel.
        coordinated: A transmitter knows its channels to the other cells' receivers.
        combine: Whether a receiver uses its antennas together. None means that it does, unless a
            setting has a value for each antenna.
    """

    def __init__(
        self,
        management: Any,
        bands: Bands,
        settings: Settings,
        coordinated: bool,
        combine: bool | None = None,
    ) -> None:
        self._management = management
        self._bands = bands
        self._settings = settings
        self._coordinated = as_flag("coordinated", coordinated)
        self._combine = None if combine is None else as_flag("combine", combine)
        self._widths = bands.shared_widths()
        self._wmmse = Wmmse(settings)

    @ops.untraced
    def beamformers(self, h: Any, noise: Any, each_symbol: bool, powers: Any = None) -> Any:
        """Return ``[batch, tx, sub-bands, ofdm_symbols or 1, tx_ant, streams]``.

        Args:
            h: With Sionna's axes.
            noise: With the axes that ``as_noise`` gives.
            each_symbol: Each OFDM symbol gets beams of its own. Each sub-band is then a subcarrier.
            powers: ``[batch, tx, streams, ofdm_symbols, fft_size]``, in place of the budget.
        """
        _, rx, rx_ant, tx, antennas, symbols, _ = h.shape
        receivers = self._count_receivers(rx, rx_ant)
        served = self._served(rx, receivers)
        links = self._links(h, noise, served, receivers)

        elements = links.h.shape[2]
        if each_symbol:
            widths = (1,) * elements
        else:
            symbols_per_subcarrier = elements // sum(self._widths)
            widths = tuple(symbols_per_subcarrier * width for width in self._widths)
        layout = CellLayout(
            cells=tx,
            streams=self._bands.streams,
            widths=widths,
            coordinated=self._coordinated and tx > 1,
            streams_per_receiver=self._bands.streams // served.shape[1],
            # Given powers may follow a scheduler from symbol to symbol, and the weights with them.
            slot=symbols if each_symbol and powers is None else 1,
        )
        if powers is not None:
            # ``select`` takes the axes of h, so the streams stand in for the transmit antennas.
            by_element = self._bands.select(powers[:, None, None])
            powers = ops.reshape(by_element, [-1, tx, elements, 1, layout.streams])

        w = self._wmmse.for_cells(xp, links, layout, powers)
        subbands = len(self._widths)
        return ops.reshape(
            w, [-1, tx, subbands, layout.bands // subbands, antennas, layout.streams]
        )

    def _count_receivers(self, rx: int, rx_ant: int) -> int:
        """Return ``rx`` if receivers combine their antennas, and otherwise ``rx * rx_ant``."""
        lengths = self._settings.impairments._per_user_lengths()
        if self._management is None and self._settings.groups is not None:
            lengths = {"groups": len(self._settings.groups), **lengths}
        has_value_per_antenna = rx * rx_ant in lengths.values()
        if self._combine is False or (self._combine is None and has_value_per_antenna):
            return rx * rx_ant
        count_users(lengths, {rx: "receiver"})
        return rx

    def _served(self, rx: int, receivers: int) -> np.ndarray:
        """Return ``[tx, receivers of each]``, in the order of the transmitter's streams."""
        streams = self._bands.streams
        if self._management is None:
            require_own_streams(receivers, streams)
            return np.argsort(self._settings.group_of_each(receivers))[None]

        # The association is read in each call, since it may be changed after the block is made.
        if self._management.num_rx != rx:
            raise ValueError(
                f"stream_management has {self._management.num_rx} receivers, but h has {rx}"
            )
        served = to_numpy(self._management.precoding_ind)
        parts = receivers // rx
        served = (served[:, :, None] * parts + np.arange(parts)).reshape(len(served), -1)
        if parts > 1 or streams % served.shape[1] != 0:
            require_own_streams(served.shape[1], streams)
        return served

    def _links(self, h: Any, noise: Any, served: np.ndarray, receivers: int) -> Links:
        """Cut out each transmitter's channels to the receivers that it knows of."""
        _, rx, rx_ant, tx, antennas, _, _ = h.shape
        own_antennas = rx * rx_ant // receivers
        streams_each = self._bands.streams // served.shape[1]
        if streams_each > own_antennas:
            raise ValueError(
                f"each receiver gets {streams_each} streams, but has only {own_antennas} antennas"
            )
        known = np.tile(served.ravel(), (tx, 1)) if self._coordinated else served
        receiver = known.ravel()
        transmitter = np.repeat(np.arange(tx), known.shape[1])
        sionna_rx = receiver * rx // receivers

        unit = ops.reshape(mean_power(h), [-1, rx * tx, 1, 1, 1])
        h = self._bands.select(h)
        elements = h.shape[4]
        h = ops.reshape(h, [-1, receivers, own_antennas, tx, elements, antennas])
        h = ops.permute(h, [0, 1, 3, 4, 2, 5])
        h = ops.reshape(h, [-1, receivers * tx, elements, own_antennas, 1, antennas])
        noise = ops.reshape(self._bands.select(noise), [-1, receivers, own_antennas, elements, 1])

        lengths = self._settings.impairments._per_user_lengths()
        users = count_users(lengths, {receivers: "receive antenna", rx: "receiver"})
        return Links(
            h=xp.take(h, receiver * tx + transmitter, 1),
            noise=ops.permute(xp.take(noise, receiver, 1), [0, 1, 3, 2, 4]),
            mean_power=xp.take(unit, sionna_rx * tx + transmitter, 1),
            user_of=tuple((receiver * users // receivers).tolist()),
            users=users,
        )
