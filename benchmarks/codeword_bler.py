"""How far the BLER of Sionna's own OFDM blocks lies from that of the effective SINR, in dB.

Run as ``python benchmarks/codeword_bler.py``, on either framework. Each user's noise is set so that
the prediction is a BLER of 0.2. The error is the power that the prediction must lose to give the
BLER that was counted, so a positive one means that it is optimistic.
"""

import argparse
from functools import partial

import numpy as np

import linksim
import precoders
from linksim._sionna import FRAMEWORK, ops

# isort: split
from sionna import phy

USERS, ANTENNAS, SUBCARRIERS, SYMBOLS, SUBBANDS = 4, 8, 48, 6, 2
PHASE_STD_DEG, BLER, BATCH = 10, 0.2, 50
FORMATS = [(m, rate) for m in ("qpsk", "16qam", "64qam", "256qam") for rate in (0.35, 0.8)]


def sionnas_bler(h, w, noise, block, blocks):
    """For ``[users, subcarriers, antennas]``, and a beam ``[antennas]`` for each subcarrier."""
    (users, subcarriers, antennas), bits = h.shape, block.bits_per_symbol
    grid = phy.ofdm.ResourceGrid(block.symbols // subcarriers, subcarriers, 360e3)
    encoder = phy.fec.ldpc.LDPC5GEncoder(block.information_bits, block.channel_bits, bits)
    decoder = phy.fec.ldpc.LDPC5GDecoder(encoder)
    mapper, to_grid = phy.mapping.Mapper("qam", bits), phy.ofdm.ResourceGridMapper(grid)
    impaired = linksim.WithPhaseErrors(linksim.LOSChannel([0], 1), phase_std_deg=PHASE_STD_DEG)
    receiver = linksim.OFDMMulticastReceiver(grid, bits)  # Sionna's equaliser and demapper.
    decode, lost = ops.compiled(lambda llrs: decoder(llrs)), 0
    nominal = (h / np.sqrt(noise)[:, None, None]).swapaxes(1, 2)[None, :, None, None, :, None]
    shape = BATCH, users, 1, 1, antennas, grid.num_ofdm_symbols, subcarriers
    beams = ops.as_complex(w.T[:, None], receiver)
    for _ in range(blocks // BATCH):
        sent = phy.mapping.BinarySource()([BATCH, 1, 1, block.information_bits])
        true = impaired.perturb(np.broadcast_to(nominal, shape))
        x = to_grid(mapper(encoder(sent))) * beams
        y = phy.channel.ApplyOFDMChannel()(x, true, np.float32(1))
        llrs = receiver(y, 1.0, ops.total(true * beams, 4)[:, :, :, :, None])
        lost += (np.asarray(decode(llrs)) != np.asarray(sent)[:, 0]).any(axis=2).sum(axis=0)
    return lost / (blocks // BATCH * BATCH)


def errors_db(h, block, blocks):
    """Each user's error, and its standard error from the count."""
    band = {"codeword": block.keywords["modulation"], "subbands": SUBBANDS}
    band |= {"phase_std_deg": PHASE_STD_DEG}
    curve = linksim.awgn_curve(block, max_blocks=1000)
    snr_db = np.interp(-BLER, -curve.block_error_rates, curve.snr_db)
    w = precoders.design(h, method="direct", snr_db=snr_db, outage=BLER, **band).w
    predict = partial(linksim.average_over_impairments, curve.bler, h, w, **band)
    # Strong users get more noise, so that all lie on their waterfall.
    noise, gains_db = np.ones(len(h)), np.linspace(-1, 1, 9)
    for _ in range(3):
        held_db = precoders.held_snr_db(h, w, outage=BLER, noise_power=noise, **band)
        noise *= 10 ** ((held_db - snr_db) / 10)
    predicted = predict(noise_power=noise, gain_db=gains_db, return_error=True)[0].T
    each = np.repeat(w, [*map(len, np.array_split(h[0], SUBBANDS))], axis=0)
    counted = sionnas_bler(h, each, noise, block, blocks)
    spread = np.sqrt(counted * (1 - counted) / blocks)
    found = [
        np.interp([-rate, -rate - error], -line, -gains_db)
        for rate, error, line in zip(counted, spread, predicted, strict=True)
    ]
    return np.array(found)[:, 0], np.diff(found)[:, 0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=200)
    blocks, phy.config.seed = parser.parse_args().blocks, 0
    print(f"{FRAMEWORK}: UMi, {USERS} users, {SUBCARRIERS * SYMBOLS} symbols, {blocks} blocks")
    for seed, (modulation, rate) in enumerate(FORMATS):
        h = linksim.tr38901_channel("umi", USERS, ANTENNAS, elements=SUBCARRIERS, seed=seed)
        block = linksim.BlockFormat(modulation, rate, SUBCARRIERS * SYMBOLS)
        error, spread = errors_db(h, block, blocks)
        users = " ".join(f"{each:+.2f}" for each in error)
        print(f"{modulation:>7} {rate:4}: {users}  (+- {spread.mean():.2f})", flush=True)
