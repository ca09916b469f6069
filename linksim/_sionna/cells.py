"""Weighted MMSE on Sionna's channel tensor, for any number of transmitters."""

from collections.abc import Mapping
from typing import Any

from precoders._shared import Layout, Wmmse, as_flag, require_own_streams, to_numpy

from . import ops, xp
from .grid import Bands, mean_power
from .users import count_users, vector_lengths


class Cells:
    """As in ``RZFPrecoder``, a transmitter's streams go to its receivers' antennas in order."""

    def __init__(
        self, management: Any, bands: Bands, settings: Mapping[str, Any], coordinated: bool
    ) -> None:
        self._bands, self._coordinated = bands, as_flag("coordinated", coordinated)
        self._wmmse, self._widths = Wmmse(xp, settings), bands.shared_widths()
        self._lengths = vector_lengths({**settings, "groups": 0, "noise_power": 0})
        self._groups = settings.get("groups", [0]) if management is None else None
        if management is not None:
            self._served = to_numpy(management.precoding_ind).tolist()
            self._receivers = int(management.num_rx)

    def beamformers(self, h: Any, noise: Any, each_symbol: bool, powers: Any = None) -> Any:
        """``[batch, tx, sub-bands, ofdm_symbols or 1, tx_ant, streams]``.

        ``powers`` are ``[batch, tx, streams, ofdm_symbols, fft_size]``.
        """
        _, rx, rx_ant, tx, antennas, symbols, _ = h.shape
        wanted = self._wanted(rx, rx_ant)
        users = count_users(self._lengths, {rx: "receiver", rx * rx_ant: "receive antenna"})
        everyone = [row for rows in wanted for row in rows]
        heard = [
            (t, row) for t in range(tx) for row in (everyone if self._coordinated else wanted[t])
        ]

        unit, h = ops.reshape(mean_power(h), [-1, rx * tx, 1, 1]), self._bands.select(h)
        elements, streams = h.shape[4], len(wanted[0])
        h = ops.reshape(h, [-1, rx * rx_ant * tx, elements, 1, antennas])
        noise = ops.reshape(self._bands.select(noise), [-1, rx * rx_ant, elements, 1])
        held = 1 if each_symbol else elements // sum(self._widths)
        widths = (1,) * elements if each_symbol else tuple(held * n for n in self._widths)
        # Given powers may follow a scheduler from symbol to symbol, and the weights with them.
        layout = Layout(tx, streams, widths, symbols if each_symbol and powers is None else 1)
        if powers is not None:
            powers = self._bands.select(powers[:, None, None])[:, 0, 0, :, :, None]
        w = self._wmmse(
            ops.take(h, [row * tx + t for t, row in heard], 1),
            ops.take(noise, [row for _, row in heard], 1),
            ops.take(unit, [row // rx_ant * tx + t for t, row in heard], 1),
            (tuple(row * users // (rx * rx_ant) for _, row in heard), users),
            layout,
            powers,
        )
        beams = len(widths) // len(self._widths)
        return ops.reshape(w, [-1, tx, len(self._widths), beams, antennas, streams])

    def _wanted(self, rx: int, rx_ant: int) -> list[list[int]]:
        """For each transmitter and stream, its receive antenna, counted over all receivers."""
        if self._groups is not None:
            require_own_streams(rx * rx_ant, max(self._groups) + 1)
            count_users({"groups": len(self._groups)}, {rx * rx_ant: "receive antenna"})
            return [[self._groups.index(stream) for stream in range(rx * rx_ant)]]
        if self._receivers != rx:
            raise ValueError(f"stream_management has {self._receivers} receivers, but h has {rx}")
        require_own_streams(len(self._served[0]) * rx_ant, self._bands.streams)
        return [[r * rx_ant + a for r in served for a in range(rx_ant)] for served in self._served]
