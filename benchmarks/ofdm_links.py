"""Downlinks made of Sionna's own blocks, into which any precoder fits, on both generations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from linksim import WithPhaseErrors
from linksim._sionna import ops

# isort: split
from sionna import phy
from sionna import sys as system

CARRIER_HZ, SPACING_HZ = 3.5e9, 30e3
PILOTS = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, 11]}
NO_LOSS = {"enable_pathloss": False, "enable_shadow_fading": False}
tr38901 = phy.channel.tr38901


def panel(antennas: int, pattern: str = "omni") -> Any:
    return tr38901.PanelArray(1, antennas, "single", "V", pattern, CARRIER_HZ)


def umi(users: int, antennas: int, batch: int) -> Any:
    """One sector without path loss, with a drop of users for each batch example."""
    model = tr38901.UMi(CARRIER_HZ, "low", panel(1), panel(antennas), "downlink", **NO_LOSS)
    model.set_topology(*phy.channel.gen_single_sector_topology(batch, users, "umi"))
    return model


class Link:
    """A block of LDPC-coded QAM for each stream and slot, with pilots and an LMMSE equaliser."""

    def __init__(self, grid: Any, management: Any, bits: int, rate: float) -> None:
        self.grid, self.management, self._bits, self._rate = grid, management, bits, rate
        n = int(grid.num_data_symbols) * bits
        self._encoder = phy.fec.ldpc.LDPC5GEncoder(int(n * rate), n, bits)
        self.decoder = phy.fec.ldpc.LDPC5GDecoder(self._encoder)
        self._source, self._mapper = phy.mapping.BinarySource(), phy.mapping.Mapper("qam", bits)
        self._place, self._apply = phy.ofdm.ResourceGridMapper(grid), phy.channel.ApplyOFDMChannel()
        self._estimator = phy.ofdm.LSChannelEstimator(grid, "lin")
        self._equalizer = phy.ofdm.LMMSEEqualizer(grid, management)
        self._demapper = phy.mapping.Demapper("app", "qam", bits)

    def __call__(self, precode: Callable[..., Any], batch: Any, h: Any, no: Any) -> tuple[Any, Any]:
        """The bits sent and decided. If ``precode(x)`` adds an effective channel, that is known."""
        shape = [batch, self.grid.num_tx, self.grid.num_streams_per_tx, self._encoder.k]
        bits = self._source(shape)
        sent = precode(self._place(self._mapper(self._encoder(bits))))
        known = isinstance(sent, tuple)
        y = self._apply(sent[0] if known else sent, h, no)
        estimate = (sent[1], 0.0) if known else self._estimator(y, no)
        return bits, self.decoder(self._demapper(*self._equalizer(y, *estimate, no)))

    def model(self, channel: Any, precoder: Callable[..., Any], parts: int = 1) -> Any:
        """For ``sim_ber``: fresh channels and phase errors, and ``precoder(x, nominal h, no)``.

        Sionna needs less memory to draw a batch of channels in several ``parts``.
        """
        draw = phy.channel.GenerateOFDMChannel(channel, self.grid, normalize_channel=True)
        impaired = WithPhaseErrors(channel, phase_std_deg=10)

        def run(batch_size: Any, ebno_db: Any) -> tuple[Any, Any]:
            h = ops.concat([draw(batch_size // parts) for _ in range(parts)], 0)
            no = phy.utils.ebnodb2no(ebno_db, self._bits, self._rate, self.grid)
            return self(lambda x: precoder(x, h, no), batch_size, impaired.perturb(h), no)

        return run


def cdl_link() -> tuple[Link, Any]:
    """Four streams from 8 antennas to one moving receiver with four, on 14 x 76 elements."""
    guards = {"num_guard_carriers": (5, 6), "dc_null": True}
    grid = phy.ofdm.ResourceGrid(14, 76, 15e3, 1, 4, 6, **guards, **PILOTS)
    channel = tr38901.CDL("B", 300e-9, CARRIER_HZ, panel(4), panel(8), "downlink", min_speed=10.0)
    return Link(grid, phy.mimo.StreamManagement(np.ones((1, 1)), 4), 2, 0.5), channel


def multiuser_link(users: int = 4, subcarriers: int = 72, bits: int = 4) -> Link:
    grid = phy.ofdm.ResourceGrid(14, subcarriers, SPACING_HZ, 1, users, **PILOTS)
    return Link(grid, phy.mimo.StreamManagement(np.ones((users, 1)), users), bits, 0.5)


def hexagonal(users: int, antennas: int, grid: Any) -> tuple[Any, Any]:
    """21 sectors of UMi with path loss and ``users`` each: a drop's h, and the streams."""
    model = tr38901.UMi(CARRIER_HZ, "low", panel(1), panel(antennas, "38.901"), "downlink")
    model.set_topology(*system.gen_hexgrid_topology(1, 1, users, "umi"))
    gains, delays = model(1, 1.0)
    frequencies = phy.channel.subcarrier_frequencies(grid.fft_size, grid.subcarrier_spacing)
    # A sector's users at a time: all at once take gigabytes.
    parts = [slice(first, first + users) for first in range(0, 21 * users, users)]
    h = [phy.channel.cir_to_ofdm_channel(frequencies, gains[:, at], delays[:, at]) for at in parts]
    return ops.concat(h, 1), phy.mimo.StreamManagement(
        np.repeat(np.eye(21, dtype=int), users, 0), users
    )
