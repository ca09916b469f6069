"""What a code block loses because Sionna's resource grid has no symbol interleaver.

Run as ``python benchmarks/interleaver.py``, on either framework. One LDPC block lies on one OFDM
symbol of 288 subcarriers. Each fading profile is scaled until its effective SINR is the SNR at
which the code loses 1% of its blocks over AWGN. The effective SINR ignores the order of the
symbols, but without an interleaver a fade hits neighbouring bits of the code. A run takes some 8
minutes.
"""

import argparse

import numpy as np
from scipy.optimize import brentq

import linksim
from linksim._ldpc import CompiledDecoder
from linksim._sionna import FRAMEWORK, ops
from precoders._shared import effective_sinr, to_numpy

# isort: split
from sionna import phy

SUBCARRIERS = 288
BLER = 0.01
FORMATS = [("qpsk", 0.5), ("16qam", 0.5), ("64qam", 0.75)]
MARGINS_DB = [0, 0.25, 0.5, 1]


class Code:
    """Sends the same blocks, with the same noise, over any profile of SNRs."""

    def __init__(self, block, blocks, rng):
        bits = block.bits_per_symbol
        encoder = phy.fec.ldpc.LDPC5GEncoder(block.information_bits, block.channel_bits, bits)
        self.sent = rng.integers(2, size=(blocks, block.information_bits)).astype("float32")
        self.symbols = to_numpy(phy.mapping.Mapper("qam", bits)(encoder(self.sent)))
        self.noise = rng.normal(0, 0.5**0.5, (blocks, 2 * SUBCARRIERS)).view(complex)
        self.demapper = phy.mapping.Demapper("app", "qam", bits)
        self.demap = ops.compiled(lambda y, no: self.demapper(y, no))
        self.decode = CompiledDecoder(phy.fec.ldpc.LDPC5GDecoder(encoder))

    def bler(self, snr):
        y = ops.as_complex(self.symbols + self.noise / np.sqrt(snr), self.demapper)
        llrs = to_numpy(self.demap(y, ops.as_real(1 / snr[None], self.demapper)))
        return np.mean((self.decode(llrs) != self.sent).any(axis=1))


def at_effective_snr(profile, snr_db, modulation):
    """Scale a profile of SNRs to that effective SINR."""

    def excess_db(gain_db):
        return 10 * np.log10(effective_sinr(profile * 10 ** (gain_db / 10), modulation)) - snr_db

    return profile * 10 ** (brentq(excess_db, -60, 100) / 10)


def report(name, blers):
    print(
        f"  {name:<22} mean {np.mean(blers):6.2%}  worst {np.max(blers):6.2%}  "
        f"above 3%: {np.sum(np.array(blers) > 3 * BLER)} of {len(blers)}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--profiles", type=int, default=64)
    parser.add_argument("--blocks", type=int, default=500)
    arguments = parser.parse_args()
    rng = np.random.default_rng(0)
    band = {"elements": SUBCARRIERS, "bandwidth_hz": SUBCARRIERS * 30e3}
    profiles = abs(linksim.tr38901_channel("umi", arguments.profiles, 1, **band)[..., 0]) ** 2
    print(f"{FRAMEWORK}: UMi, {arguments.profiles} profiles of {arguments.blocks} blocks")
    for modulation, rate in FORMATS:
        block = linksim.BlockFormat(modulation, rate, SUBCARRIERS)
        threshold_db = linksim.required_snr_db(block, BLER)
        code = Code(block, arguments.blocks, rng)
        print(f"{modulation} at rate {rate}, which needs {threshold_db:.2f} dB")
        scaled = [at_effective_snr(each, threshold_db, modulation) for each in profiles]
        report("interleaved", [code.bler(rng.permutation(snr)) for snr in scaled])
        for margin_db in MARGINS_DB:
            scaled = [at_effective_snr(x, threshold_db + margin_db, modulation) for x in profiles]
            report(f"in order, {margin_db} dB more", [code.bler(snr) for snr in scaled])
