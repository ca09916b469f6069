"""How often whole 5G transport blocks are lost, against what their design promised.

Run as ``python benchmarks/transport_blocks.py``, on either framework. One stream of MCS 24 fills
273 resource blocks on 2 OFDM symbols, with a symbol of pilots between them. It goes through
Sionna's TBEncoder, grid, channel, equaliser and TBDecoder. Exits with 1 if the design for the code
blocks loses significantly more than it promised.
"""

import argparse
import sys

import numpy as np
from scipy.stats import binom

import linksim
from linksim._sionna import FRAMEWORK, ops
from precoders._shared import to_numpy

# isort: split
from sionna import phy

SUBCARRIERS = 273 * 12
GUARDS = 410
SPACING_HZ = 30e3
USERS = 3
ANTENNAS = 8
PHASE_STD_DEG = 5
OUTAGE = 0.01
BLER = 0.01
PROMISED = OUTAGE + (1 - OUTAGE) * BLER
BATCH = 5


class TransportLink:
    def __init__(self):
        self.grid = phy.ofdm.ResourceGrid(
            num_ofdm_symbols=3,
            fft_size=SUBCARRIERS + 2 * GUARDS,
            subcarrier_spacing=SPACING_HZ,
            num_guard_carriers=(GUARDS, GUARDS),
            pilot_pattern="kronecker",
            pilot_ofdm_symbol_indices=[1],
        )
        symbols = int(self.grid.num_data_symbols)
        table = linksim.nr_rate_table(bler=BLER, block_symbols=symbols)
        (self.step,) = (step for step in table.all_steps if step.name == "MCS 24")
        bits = linksim.BITS_PER_SYMBOL[self.step.modulation]
        size = int(symbols * self.step.efficiency)
        self.encoder = phy.nr.TBEncoder(size, symbols * bits, self.step.coderate, bits)
        decoder = phy.nr.TBDecoder(self.encoder)
        self.decode = ops.compiled(lambda llrs: decoder(llrs))
        self.mapper = phy.mapping.Mapper("qam", bits)
        self.to_grid = phy.ofdm.ResourceGridMapper(self.grid)
        self.receiver = linksim.OFDMMulticastReceiver(self.grid, bits)
        # Only its perturb is used, which takes any channel.
        los = linksim.LOSChannel([0], ANTENNAS)
        self.errors = linksim.WithPhaseErrors(los, phase_std_deg=PHASE_STD_DEG)

    def precoder(self, h, code_blocks):
        precoder = linksim.OFDMMulticastPrecoder(
            self.grid,
            method="direct",
            codeword=self.step.modulation,
            code_blocks=code_blocks,
            snr_db=self.step.threshold_db,
            outage=OUTAGE,
            phase_std_deg=PHASE_STD_DEG,
        )
        precoder.adapt(h, no=1.0)
        return precoder

    def lost(self, precoder, h):
        """Send ``BATCH`` transport blocks, and count those that each user loses."""
        bits = phy.mapping.BinarySource()([BATCH, 1, 1, self.encoder.k])
        x = precoder(self.to_grid(self.mapper(self.encoder(bits))))
        true_h = self.errors.perturb(h.repeat(BATCH, axis=0), ofdm=True)
        y = phy.channel.ApplyOFDMChannel()(x, true_h, np.float32(1))
        decided, _ = self.decode(self.receiver(y, 1.0, precoder.effective_channel(true_h)))
        wrong = to_numpy(decided) != to_numpy(self.receiver.expected(bits, decided))
        return wrong.any(axis=2).sum(axis=0)


def drop(seed):
    """A static UMi channel, with Sionna's axes."""
    band = {"elements": SUBCARRIERS, "bandwidth_hz": SUBCARRIERS * SPACING_HZ}
    h = linksim.tr38901_channel("umi", USERS, ANTENNAS, seed=seed, **band).swapaxes(1, 2)
    h = np.pad(h, [(0, 0), (0, 0), (GUARDS, GUARDS)])
    return h.reshape(1, USERS, 1, 1, ANTENNAS, 1, -1).repeat(3, axis=5)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=12)
    parser.add_argument("--batches", type=int, default=4, help=f"of {BATCH} blocks, for each drop")
    arguments = parser.parse_args()
    phy.config.seed = 0
    link = TransportLink()
    code_blocks = int(link.encoder.num_cbs)
    blocks = arguments.batches * BATCH
    print(f"{FRAMEWORK}: {code_blocks} code blocks, a target of {link.step.threshold_db:.2f} dB")

    lost = {1: [], code_blocks: []}
    power_db = {1: [], code_blocks: []}
    for seed in range(arguments.drops):
        h = drop(seed)
        for count in lost:
            precoder = link.precoder(h, count)
            power_db[count].append(20 * np.log10(np.linalg.norm(precoder.layer.w)))
            lost[count].append(sum(link.lost(precoder, h) for _ in range(arguments.batches)))
            print(f"drop {seed}, code_blocks={count}: {lost[count][-1]} of {blocks}", flush=True)

    sent = blocks * USERS * arguments.drops
    for count in lost:
        print(
            f"code_blocks={count}: {np.sum(lost[count])} of {sent} lost, where {PROMISED:.1%} were "
            f"promised; the worst user lost {np.max(lost[count])} of {blocks}; "
            f"mean power {np.mean(power_db[count]):.2f} dB"
        )
    return int(np.sum(lost[code_blocks]) > binom.ppf(0.999, sent, PROMISED))


if __name__ == "__main__":
    sys.exit(main())
