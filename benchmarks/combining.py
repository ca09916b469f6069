"""The worst user's BLER with and without the design for LMMSE receivers, and the cost of pilots.

Run as ``python benchmarks/combining.py [--drops N] [--out FOLDER]``, on either framework. Three
streams of 16-QAM at rate 1/2 go to six UMi receivers of two antennas, at equal power. Every curve
has Sionna's LMMSE equaliser at the receivers.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np

import linksim
from linksim import plots
from linksim._ldpc import CompiledDecoder
from linksim._sionna import FRAMEWORK
from precoders._shared import to_numpy

# isort: split
from sionna import phy

GROUPS = [0, 0, 1, 1, 2, 2]
STREAMS = 3
ANTENNAS = 8
RECEIVE_ANTENNAS = 2
PHASE_STD_DEG = 15
BLOCKS = 30
SNR_DB = [0, 3, 6, 9, 12, 15]
# The curves are compared where they cross this BLER.
REFERENCE_BLER = 0.2
# Each curve's label, and its design's combine, its interpolation of pilots, and its style.
CURVES = {
    "for each antenna alone, known channel": (False, None, "tb"),
    "for combining, known channel": (True, None, "direct"),
    "for combining, pilots (nearest)": (True, "nn", "direct:fair"),
    "for combining, pilots (linear)": (True, "lin", "direct:sum"),
}


def umi_drops(grid, drops):
    arrays = [
        phy.channel.tr38901.PanelArray(1, count, "single", "V", "omni", 3.5e9)
        for count in (RECEIVE_ANTENNAS, ANTENNAS)
    ]
    effects = {"enable_pathloss": False, "enable_shadow_fading": False}
    model = phy.channel.tr38901.UMi(3.5e9, "low", *arrays, "downlink", **effects)
    model.set_topology(*phy.channel.gen_single_sector_topology(drops, len(GROUPS), "umi"))
    return model, to_numpy(phy.channel.GenerateOFDMChannel(model, grid)(drops))


def worst_blers(drops):
    """For each curve, ``[drops, SNRs]``."""
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [1]}
    grid = phy.ofdm.ResourceGrid(4, 48, 30e3, 1, STREAMS, **pilots)
    encoder = phy.fec.ldpc.LDPC5GEncoder(288, 576, 4)
    decode = CompiledDecoder(phy.fec.ldpc.LDPC5GDecoder(encoder))
    receivers = {
        kind: linksim.OFDMMulticastReceiver(grid, 4, groups=GROUPS, interpolation_type=kind or "nn")
        for _, kind, _ in CURVES.values()
    }
    settings = {"method": "direct", "codeword": "16qam", "groups": GROUPS, "total_power": STREAMS}
    precoders = {
        combine: linksim.OFDMMulticastPrecoder(
            grid, combine=combine, phase_std_deg=PHASE_STD_DEG, **settings
        )
        for combine in (False, True)
    }
    model, channels = umi_drops(grid, drops)
    errors = linksim.WithPhaseErrors(model, phase_std_deg=PHASE_STD_DEG)

    blers = defaultdict(list)
    for h in channels:
        true_h = errors.perturb(h[None].repeat(BLOCKS, axis=0), ofdm=True)
        bits = phy.mapping.BinarySource()([BLOCKS, 1, STREAMS, encoder.k])
        x = phy.ofdm.ResourceGridMapper(grid)(phy.mapping.Mapper("qam", 4)(encoder(bits)))
        for snr_db in SNR_DB:
            no = np.float32(10 ** (-snr_db / 10))
            for precoder in precoders.values():
                precoder.adapt(h[None], no=no)
            for label, (combine, interpolation, _) in CURVES.items():
                h_eff = precoders[combine].effective_channel(true_h)
                y = phy.channel.ApplyOFDMChannel()(x, h_eff, no)
                llrs = receivers[interpolation](y, no, None if interpolation else h_eff)
                wrong = decode(to_numpy(llrs)) != to_numpy(bits)[:, 0, GROUPS]
                blers[label].append(wrong.any(axis=2).mean(axis=0).max())
    return {label: np.reshape(values, (drops, -1)) for label, values in blers.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=8)
    parser.add_argument("--out", type=Path, default=Path(), help="where the figure goes")
    arguments = parser.parse_args()
    phy.config.seed = 1
    print(f"{FRAMEWORK}: mean over {arguments.drops} drops, at {SNR_DB} dB")

    figure, (panel,) = plots.figure(panel_size=(5.6, 3.8))
    for label, blers in worst_blers(arguments.drops).items():
        mean = blers.mean(axis=0)
        error = blers.std(axis=0, ddof=1) / np.sqrt(len(blers))
        crossing_db = np.interp(-REFERENCE_BLER, -mean, SNR_DB, np.nan, np.nan)
        print(f"{label:40}{mean.round(3)}; {REFERENCE_BLER} at {crossing_db:.1f} dB")
        *_, style = CURVES[label]
        # A logarithmic axis has no place for a point at which no block was lost.
        mean[mean == 0] = np.nan
        plots.curve(panel, style, SNR_DB, mean, mean - error, mean + error, label=label)
    panel.set(xlabel="SNR per stream without beams, dB", ylabel="worst user's BLER")
    panel.set(yscale="log", ylim=(0.002, 1.2))
    panel.set_title("3 groups of 2 two-antenna users, 8 antennas, 15° errors: UMi")
    panel.legend(title="design")
    arguments.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.out / "ofdm-combining.png", dpi=100)


if __name__ == "__main__":
    main()
