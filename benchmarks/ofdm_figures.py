"""The figures of docs/ofdm.md: the worst user's BLER and the goodput, at equal power.

    python benchmarks/ofdm_figures.py multicast users cells [--drops N] [--out FOLDER]

multicast: one stream to 8 users. users: a stream for each of 4. cells: 21 sectors of 4 users.
The first two decode blocks. Goodput, and the BLER of the cells, come from Sionna's PHYAbstraction.
Each figure is a mean over drops of the users, with a band of one standard error.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from ofdm_links import SPACING_HZ, Link, hexagonal, phy, system, umi

from linksim import OFDMMulticastPrecoder, OFDMMulticastReceiver, plots
from linksim._ldpc import CompiledDecoder
from linksim._sionna import ops
from precoders._base.inputs import to_numpy

STD_DEG, DRAWS, USERS, ANTENNAS = 15, 50, 4, 8
RNG = np.random.default_rng(0)
# One drop's value of a curve at a point: (quantity, label, x, value).
Points = Iterator[tuple[str, str, float, float]]
BLER, GOODPUT = "worst user's BLER", "goodput per user, bit/symbol"
FAIR = "fair rate, bit/symbol"
STYLES = {
    "RZF, best regulariser": "rzf",
    "wmmse": "wmmse",
    "direct, worst": "direct",
    "direct, fair": "direct:fair",
    "dominant eigenbeam": "rzf",
    "eigenbeam, users weighted alike": "non-robust",
    "direct, per element": "tb",
    "direct, codeword": "direct",
    "direct, codeword, 6 sub-bands": "direct:fair",
    "wmmse, ignoring the errors": "non-robust",
    "wmmse, own cell only": "tb",
}


def perturbed(h: np.ndarray, std_deg: float) -> np.ndarray:
    """``DRAWS`` true channels, with a phase error for each receiver and transmit antenna."""
    degrees = RNG.normal(0, std_deg, (DRAWS, *h.shape[1:5], 1, 1))
    return h * np.exp(1j * np.radians(degrees)).astype(h.dtype)


def beams(precoder: Any, h: np.ndarray, streams: int, **noise: Any) -> np.ndarray:
    """``[transmitters, antennas, streams, subcarriers]``: each stream is sent alone in a symbol."""
    x = np.eye(streams)[:, :, None] * np.ones((len(h), h.shape[3], 1, 1, h.shape[-1]))
    sent = to_numpy(precoder(ops.as_tensor(x.astype(h.dtype)), ops.as_tensor(h), **noise))
    return sent.reshape(-1, *sent.shape[2:])


def sinr(true: np.ndarray, w: np.ndarray, no: float) -> np.ndarray:
    """``[draws, subcarriers, users]``, where user j wants stream j of all transmitters'."""
    heard = abs(np.einsum("dutkf,tkgf->dfutg", true[:, :, 0, :, :, 0], w, optimize=True)) ** 2
    heard = heard.reshape(*heard.shape[:3], -1)
    own = np.einsum("dfuu->dfu", heard)
    return own / (np.maximum(heard.sum(-1) - own, 0) + no)


def held_rates(sinr: np.ndarray) -> np.ndarray:
    """Each user's mean of ``log2(1 + SINR)`` over the band, at an outage of 0.1."""
    return np.quantile(np.log2(1 + sinr).mean(axis=1), 0.1, axis=0)


class Abstraction:
    """Sionna SYS's model of a 5G link, with each user's block over 12 symbols of the band."""

    def __init__(self) -> None:
        self._model, self._steps = system.PHYAbstraction(), np.arange(3, 29, 2, dtype=np.int32)
        parts = phy.nr.utils.decode_mcs_index(ops.as_tensor(self._steps), 1, False)
        self._rates = np.prod([to_numpy(part) for part in parts], axis=0)

    def bler(self, sinr: np.ndarray) -> np.ndarray:
        """``[steps, users]``, for every other MCS of table 1 from the lowest that Sionna has."""
        shape = len(self._steps), *sinr.shape[::2]
        index = ops.as_tensor(self._steps[:, None, None] * np.ones(shape, np.int32))
        each = ops.as_tensor(np.stack([sinr[:, None, :, :, None].astype("f4")] * len(self._steps)))
        elements = ops.as_tensor(np.full(shape, 12 * sinr.shape[1], np.int32))
        outputs = self._model(index, None, system.EESM()(each, index), elements, mcs_category=1)
        return to_numpy(outputs[3]).mean(axis=1)

    def rates(self, name: str, x: float, sinr: np.ndarray) -> Points:
        """The goodput has each user at the MCS that serves it best."""
        yield GOODPUT, name, x, np.max(self._rates[:, None] * (1 - self.bler(sinr)), axis=0).mean()
        yield FAIR, name, x, np.exp(np.log(held_rates(sinr)).mean())


def tuned_rzf(grid: Any, streams: Any, h: np.ndarray, true: np.ndarray, no: float) -> list[Any]:
    """Its best beams for each cell's worst user, and for the fair rate, on the true draws."""
    rzf, power = phy.ofdm.RZFPrecoder(grid, streams), np.mean(abs(h) ** 2)
    alphas = np.geomspace(no / 2, 100 * (power + no), 12, dtype="f4")
    each = [beams(rzf, h, USERS, alpha=ops.as_tensor(alpha)) for alpha in alphas]
    held = np.log([held_rates(sinr(true, w, no)) for w in each])
    worst = held.reshape(len(each), -1, USERS).min(axis=2)
    return [each[np.nanargmax(score.mean(axis=1))] for score in (worst, held)]


def multicast(drops: int) -> Points:
    """16-QAM at rate 1/2 over 17 MHz, to receivers that know their channel."""
    grid = phy.ofdm.ResourceGrid(1, 144, 120e3)
    encoder, mapper = phy.fec.ldpc.LDPC5GEncoder(288, 576, 4), phy.mapping.Mapper("qam", 4)
    decoder = CompiledDecoder(phy.fec.ldpc.LDPC5GDecoder(encoder))
    receiver, channel = OFDMMulticastReceiver(grid, 4), phy.channel.ApplyOFDMChannel()
    settings = {"method": "direct", "phase_std_deg": STD_DEG, "snr_db": 7, "normalize": True}
    precoders = {
        "direct, per element": OFDMMulticastPrecoder(grid, **settings),
        "direct, codeword": OFDMMulticastPrecoder(grid, codeword="16qam", **settings),
        "direct, codeword, 6 sub-bands": OFDMMulticastPrecoder(
            grid, codeword="16qam", subbands=6, **settings
        ),
    }
    for h in to_numpy(phy.channel.GenerateOFDMChannel(umi(8, ANTENNAS, drops), grid)(drops)):
        covariances = h[:, 0, 0, :, 0].conj() @ h[:, 0, 0, :, 0].mT
        alike = covariances / np.trace(covariances, axis1=1, axis2=2)[:, None, None]
        sums = {"dominant eigenbeam": covariances, "eigenbeam, users weighted alike": alike}
        true, bits = perturbed(h[None], STD_DEG), phy.mapping.BinarySource()([DRAWS, 1, 1, 288])
        x = to_numpy(mapper(encoder(bits)))[:, :, :, None]
        each = {name: np.linalg.eigh(c.sum(axis=0))[1][:, -1:] for name, c in sums.items()}
        each |= {name: beams(block, h[None], 1)[0, :, 0] for name, block in precoders.items()}
        for name, w in each.items():
            h_eff = np.sum(true * w[:, None], axis=4, keepdims=True)
            for snr_db in range(4, 21, 2):
                no = np.float32(10 ** (-snr_db / 10))
                decided = decoder(to_numpy(receiver(channel(x, h_eff, no), no, h_eff)))
                lost = (decided != to_numpy(bits)[:, 0]).any(axis=-1)
                yield BLER, name, snr_db, lost.mean(axis=0).max()


def users(drops: int) -> Points:
    """16-QAM at rate 1/2 for each user, who estimates its channel from pilots."""
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [1]}
    grid = phy.ofdm.ResourceGrid(4, 48, SPACING_HZ, 1, USERS, **pilots)
    one = phy.ofdm.ResourceGrid(1, 48, SPACING_HZ, 1, USERS)
    streams, abstraction = phy.mimo.StreamManagement(np.ones((USERS, 1)), USERS), Abstraction()
    link = Link(grid, streams, 4, 0.5)
    decoder = CompiledDecoder(link.decoder)
    link.decoder = lambda llrs: decoder(to_numpy(llrs))
    direct = {"method": "direct", "total_power": USERS, "subbands": 12}
    options: dict[str, dict[str, Any]] = {
        "wmmse": {"method": "wmmse"},
        "direct, worst": direct | {"codeword": "16qam"},
        "direct, fair": direct | {"codeword": "gaussian", "maximize": "fair"},
    }
    for h in to_numpy(phy.channel.GenerateOFDMChannel(umi(USERS, ANTENNAS, drops), one)(drops)):
        h, true = h[None], perturbed(h[None], STD_DEG)
        for snr_db in range(6, 23, 4):
            no = np.float32(10 ** (-snr_db / 10))
            each = {"RZF, best regulariser": tuned_rzf(one, streams, h, true, no)}
            for name, settings in options.items():
                precoder = OFDMMulticastPrecoder(one, streams, phase_std_deg=STD_DEG, **settings)
                each[name] = [beams(precoder, h, USERS, no=no)] * 2
            for name, (w, for_rate) in each.items():

                def precode(x: Any, w: np.ndarray = w) -> np.ndarray:
                    return np.einsum("tkgf,btgsf->btksf", w, to_numpy(x))

                bits, decided = link(precode, DRAWS, true, no)
                lost = (to_numpy(bits) != decided).any(axis=-1)
                yield BLER, name, snr_db, lost.mean(axis=0).max()
                yield from abstraction.rates(name, snr_db, sinr(true, for_rate, no))


def cells(drops: int) -> Points:
    """QPSK at rate 0.25 for the BLER. 44 dBm over 20 MHz, and a noise figure of 9 dB."""
    grid, abstraction = phy.ofdm.ResourceGrid(1, 12, SPACING_HZ, 21, USERS), Abstraction()
    one, no, each_cell = phy.ofdm.ResourceGrid(1, 12, SPACING_HZ, 1, USERS), 1e-13, np.arange(21)
    for _ in range(drops):
        h, streams = hexagonal(USERS, 2 * ANTENNAS, grid)
        by_cell = (h := to_numpy(h)).reshape(21, USERS, *h.shape[2:])
        own = by_cell[each_cell, :, :, each_cell, None]
        # A cell that designs alone counts the others' mean interference as noise.
        power = np.mean(abs(by_cell) ** 2, axis=(2, 4, 5, 6))
        alone = no + USERS * (power.sum(axis=2) - power[each_cell, :, each_cell])
        for std_deg in range(0, 31, 10):
            true = perturbed(h, std_deg)
            each = {"RZF, best regulariser": tuned_rzf(grid, streams, h, true, no)}
            for name, std, noise in [
                ("wmmse, own cell only", std_deg, alone.reshape(1, -1)),
                ("wmmse, ignoring the errors", 0, no),
                ("wmmse", std_deg, no),
            ]:
                settings = {"method": "wmmse", "phase_std_deg": std, "coordinated": noise is no}
                precoder = OFDMMulticastPrecoder(grid, streams, **settings)
                each[name] = [beams(precoder, h, USERS, no=noise)] * 2
            fair = {"method": "direct", "codeword": "gaussian", "maximize": "fair"}
            precoder = OFDMMulticastPrecoder(
                one, groups=range(USERS), phase_std_deg=std_deg, total_power=USERS, **fair
            )
            each["direct, fair"] = [beams(precoder, own, USERS, no=alone)] * 2
            for name, (w, for_rate) in each.items():
                lost = abstraction.bler(sinr(true, w, no))[0].reshape(21, USERS)
                yield BLER, name, std_deg, lost.max(axis=1).mean()
                yield from abstraction.rates(name, std_deg, sinr(true, for_rate, no))


PARTS = {
    "multicast": (multicast, 12, "ofdm.png", "One stream from 8 antennas to 8 users, 15° errors"),
    "users": (users, 16, "ofdm-users.png", "4 users with a stream each, 8 antennas, 15° errors"),
    "cells": (cells, 2, "ofdm-cells.png", "21 sectors of 4 users and 16 antennas"),
}


def show(part: str, points: Points, folder: Path) -> None:
    values: Any = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for quantity, name, x, value in points:
        values[quantity][name][x].append(value)
    figure, panels = plots.figure(1, len(values), panel_size=(4, 3.6))
    for panel, (quantity, curves) in zip(panels, values.items(), strict=True):
        for name, curve in curves.items():
            x, y = [*curve], np.array([*curve.values()], float)
            mean, error = y.mean(axis=1), y.std(axis=1, ddof=1) / y.shape[1] ** 0.5
            print(f"{quantity:30} {name:30}", dict(zip(x, mean.round(3).tolist(), strict=True)))
            if quantity == BLER:
                # A logarithmic axis has no place for a point at which no block was lost.
                mean[mean == 0] = np.nan
            plots.curve(panel, STYLES[name], x, mean, mean - error, mean + error, label=name)
        label = "phase errors, degrees" if part == "cells" else "SNR per stream without beams, dB"
        panel.set(xlabel=label, ylabel=quantity)
        if quantity == BLER:
            panel.set(yscale="log", ylim=(0.002, 1.2))
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=2 * len(panels), frameon=False)
    figure.suptitle(f"{PARTS[part][3]}: UMi, equal power")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / PARTS[part][2], dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=PARTS)
    parser.add_argument("--drops", type=int, help="2 or more; by default, those of the manual")
    parser.add_argument("--out", type=Path, default=Path(), help="where the figures go")
    arguments = parser.parse_args()
    for name in arguments.parts:
        phy.config.seed, (points, drops, *_) = 1, PARTS[name]
        RNG.bit_generator.state = np.random.default_rng(0).bit_generator.state
        show(name, points(arguments.drops or drops), arguments.out)


if __name__ == "__main__":
    main()
