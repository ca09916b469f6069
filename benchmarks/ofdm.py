"""The OFDM precoder's CPU time beside that of Sionna's own, on the same channels.

    python benchmarks/ofdm.py precoder link system slot [--compiled]

precoder: one call for a batch of 64 slots of 14 x 72 elements, at two sizes.
link: the same batch from bits to bits, and 256 slots of a CDL downlink.
system: the effective channel of 21 sectors with 10 users and 12 antennas each, on 128 subcarriers.
slot: ``direct`` for a codeword over 273 resource blocks, 32 antennas and 16 moving users.
"""

import argparse
import resource
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from ofdm_links import SPACING_HZ, cdl_link, hexagonal, multiuser_link, umi

from linksim import OFDMMulticastPrecoder, WMMSEPrecodedChannel
from linksim._sionna import FRAMEWORK, ops

# isort: split
from sionna import phy

BATCH, NO, WMMSE = 64, 0.05, {"method": "wmmse", "phase_std_deg": 10}


def compare(name: str, theirs: Any, ours: Any, inputs: list[Any], compiled: bool) -> None:
    """Each one's second call: the first traces and compiles."""
    first, later = [], []
    for function in theirs, ours:
        function, times = native(function) if compiled else function, []
        for _ in range(2):
            started = time.process_time()
            function(*inputs)
            times.append(time.process_time() - started)
        first.append(times[0])
        later.append(times[1])
    print(
        f"{name:28} RZF {later[0]:6.3f} s   wmmse {later[1]:6.3f} s   {later[1] / later[0]:4.1f} x"
        f"   (first calls {first[0]:.1f} and {first[1]:.1f} s)",
        flush=True,
    )


def native(function: Callable[..., Any]) -> Callable[..., Any]:
    if FRAMEWORK == "tensorflow":
        return ops.compiled(function)
    import torch

    return torch.compile(function)


def gaussian(*shape: int) -> np.ndarray:
    parts = np.random.default_rng(0).standard_normal((*shape, 2), np.float32)
    return parts.view(np.complex64)[..., 0] * np.float32(0.5**0.5)


def both(link: Any, *options: Any) -> tuple[Any, Any]:
    rzf = phy.ofdm.RZFPrecoder(link.grid, link.management, *options)
    ours = OFDMMulticastPrecoder(link.grid, link.management, *options, **WMMSE)
    return rzf, ours  # The third argument of RZF is its regulariser, and ours the noise.


def precoder(compiled: bool) -> None:
    # Neither time depends on the values.
    for users, antennas in (4, 8), (8, 32):
        x, h = gaussian(BATCH, 1, users, 14, 72), gaussian(BATCH, users, 1, 1, antennas, 14, 72)
        inputs = [ops.as_tensor(each) for each in (x, h, np.float32(NO))]
        compare(
            f"{users} users, {antennas} antennas", *both(multiuser_link(users)), inputs, compiled
        )


def link(compiled: bool) -> None:
    for name, (chain, channel), batch in [
        ("link, 4 users on UMi", (multiuser_link(), umi(4, 8, BATCH)), BATCH),
        ("link, CDL with 4 streams", cdl_link(), 256),
    ]:
        models = [chain.model(channel, each, batch // BATCH) for each in both(chain)]
        compare(name, *models, [batch, ops.as_tensor(np.float32(10))], compiled)


def system(compiled: bool) -> None:
    grid = phy.ofdm.ResourceGrid(1, 128, SPACING_HZ)
    h, streams = hexagonal(10, 12, grid)
    rzf = phy.ofdm.RZFPrecodedChannel(grid, streams)
    for coordinated in True, False:
        ours = WMMSEPrecodedChannel(grid, streams, phase_std_deg=10, coordinated=coordinated)
        calls = [lambda h, block=each: block(h, 0.01, alpha=1e-15) for each in (rzf, ours)]
        compare(f"21 sectors, {coordinated=}", *calls, [h], compiled)


def slot(_: bool) -> None:
    for blocks in 1, 68, 273:  # The first one compiles.
        grid, rng = phy.ofdm.ResourceGrid(14, 12 * blocks, SPACING_HZ), np.random.default_rng(0)
        # 12 paths a user, within 1 us and 300 Hz. Sionna's models would set the peak of memory.
        delay, doppler = rng.uniform(0, [[[[1e-6]]], [[[600]]]], (2, 16, 12, 1))
        turns = (doppler - 300)[..., None] * np.arange(14)[:, None] / SPACING_HZ
        turns = turns - delay[..., None] * np.arange(12 * blocks) * SPACING_HZ
        h = np.empty((1, 16, 1, 1, 32, 14, 12 * blocks), np.complex64)
        for user, gains in enumerate(gaussian(16, 32, 12) / 12**0.5):
            h[0, user, 0, 0] = np.tensordot(gains, np.exp(2j * np.pi * turns[user]), 1)
        del turns
        block = OFDMMulticastPrecoder(grid, method="direct", codeword="16qam", total_power=1)
        before, started = peak_mb(), time.process_time()
        block.adapt(h, no=NO)
        print(
            f"{blocks:3} resource blocks: {time.process_time() - started:5.1f} s, "
            f"{peak_mb() - before:4.0f} MB beyond a channel of {h.nbytes / 1e6:.0f} MB, "
            f"{block.snr_db[0]:.2f} dB"
        )


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def main() -> None:
    parts = {each.__name__: each for each in (precoder, link, system, slot)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--compiled", action="store_true", help="under XLA or torch.compile")
    arguments = parser.parse_args()
    phy.config.seed = 1
    for name in arguments.parts:
        parts[name](arguments.compiled)


if __name__ == "__main__":
    main()
