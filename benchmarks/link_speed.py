"""Bits per CPU second of the link, beside plain Sionna links, for an uncoded QPSK curve.

Run as ``python benchmarks/link_speed.py``. Bits are counted at the receivers. Compilation is left
out, each figure is the best of several interleaved rounds, and links in sim_ber get the best of
several batch sizes. Exits with 1 if the BERs differ, code is compiled again, or memory grows.
"""

import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import linksim
import precoders
from linksim import MulticastLink, measure
from linksim._sionna import FRAMEWORK, ops

# isort: split
from sionna import phy

USERS, ANTENNAS, SYMBOLS = 16, 8, 64
BLOCKS = 8192
BITS = BLOCKS * USERS * SYMBOLS * 2  # At each point.
EBNO_DB = np.array([0.0, 2, 4, 6])
SNR_DB = EBNO_DB + 10 * np.log10(2)
BATCH_SIZES = 2048, 8192, 32768  # Received blocks.
ROUNDS = 2
ON_TENSORFLOW = FRAMEWORK == "tensorflow"


def plain_link(h: np.ndarray | None = None, w: np.ndarray | None = None) -> Callable[..., Any]:
    """As in Sionna's tutorials: over AWGN alone or, given h and w, the same job as our link."""
    source, awgn = phy.mapping.BinarySource(), phy.channel.AWGN()
    mapper, demapper = phy.mapping.Mapper("qam", 2), phy.mapping.Demapper("app", "qam", 2)
    if h is not None:
        h, w = ops.as_complex(h, awgn), ops.as_complex(w, awgn)

    def link(batch_size: Any, ebno_db: Any) -> tuple[Any, Any]:
        no = phy.utils.ebnodb2no(ebno_db, 2, 1.0)
        bits = source([batch_size, 2 * SYMBOLS])
        if h is None:
            return bits, demapper(awgn(mapper(bits), no), no)
        theta = np.radians(6.75) * ops.normal([batch_size, USERS, ANTENNAS], awgn)
        actual = h * ops.from_parts(ops.cos(theta), ops.sin(theta))
        y = awgn(actual @ (w[:, None] * mapper(bits)[:, None]), no)
        gain = actual @ w[:, None]
        llrs = demapper(y / gain, no / abs(gain) ** 2)
        return ops.broadcast_to(bits[:, None], [batch_size, USERS, 2 * SYMBOLS]), llrs

    return link


def in_graph(link: Callable[..., Any]) -> Callable[..., Any]:
    """What sim_ber's graph mode does, but once, so that tracing is not timed."""
    if ON_TENSORFLOW:
        return sys.modules["tensorflow"].function(link)
    return sys.modules["torch"].compile(link, dynamic=False)


def through_sim_ber(link: Any, receivers: int, batch_size: int, soft: bool = True) -> np.ndarray:
    batches = BLOCKS * USERS // receivers // batch_size
    ber, _ = phy.utils.sim_ber(
        link, EBNO_DB, batch_size, batches, soft_estimates=soft, verbose=False
    )
    return np.asarray(ber)


def through_measure(link: MulticastLink, blocks: int = BLOCKS) -> np.ndarray:
    return measure(link, snr_db=SNR_DB, min_blocks=blocks, max_blocks=blocks).ber.mean.estimate


def compare_speeds(design: precoders.Design) -> bool:
    link = MulticastLink.from_design(design)
    runs = {"measure": [partial(through_measure, link)]}
    runs["link in sim_ber"] = [
        partial(through_sim_ber, link, USERS, size // USERS, soft=False) for size in BATCH_SIZES
    ]
    for mode, wrap in [("graph", in_graph)] + [("eager", lambda f: f)] * (not ON_TENSORFLOW):
        for name, plain, receivers in (
            ("plain multicast", plain_link(design.h, design.w), USERS),
            ("plain AWGN", plain_link(), 1),
        ):
            runs[f"{name}, {mode}"] = [
                partial(through_sim_ber, wrap(plain), receivers, size // receivers)
                for size in BATCH_SIZES
            ]

    bers = {name: [run() for run in variants][-1] for name, variants in runs.items()}
    seconds = dict.fromkeys(runs, np.inf)
    for _ in range(ROUNDS):
        for name, variants in runs.items():
            for run in variants:
                started = time.process_time()
                run()
                seconds[name] = min(seconds[name], time.process_time() - started)

    theory = linksim.semi_analytic_ber(design.h, design.w, gain_db=SNR_DB).mean(axis=1)
    awgn_theory = linksim.semi_analytic_ber([[1]], [1], gain_db=SNR_DB)[:, 0]
    print(f"{'':24}{'Mbit/s':>8}{'measure is':>12}{'last BER':>11}{'theory':>11}")
    agree = True
    for name, ber in bers.items():
        expected = awgn_theory if "AWGN" in name else theory
        # Five standard errors of independent bits, doubled for their clustering.
        agree &= bool(np.all(abs(ber - expected) < 10 * np.sqrt(expected / BITS)))
        print(
            f"{name:24}{BITS * len(ber) / seconds[name] / 1e6:8.1f}"
            f"{seconds[name] / seconds['measure']:11.1f}x{ber[-1]:11.3e}{expected[-1]:11.3e}"
        )
    return agree


def compilations(link: MulticastLink) -> int:
    if not ON_TENSORFLOW:
        return 0
    functions = [
        each for each in vars(link._modem).values() if hasattr(each, "get_concrete_function")
    ]
    return sum(function.experimental_get_tracing_count() for function in functions)


def check_compilations(link: MulticastLink) -> bool:
    before, slowest = compilations(link), 0.0
    for seed in range(5):
        h = linksim.gaussian_channel(USERS, ANTENNAS, seed=seed)
        for method in "non-robust", "tb":
            other = MulticastLink.from_design(precoders.design(h, method=method))
            started = time.process_time()
            measure(other, snr_db=[seed, seed + 0.5], max_blocks=1, seed=seed)
            slowest = max(slowest, time.process_time() - started)
    again = compilations(link) - before
    print(
        f"5 channels x 2 methods x 2 points: {again} compilations, at most {slowest:.3f} s a link"
    )
    return again == 0


def check_memory(link: MulticastLink) -> bool:
    peaks = []
    for blocks in 2 * BLOCKS, 20 * BLOCKS:
        through_measure(link, blocks)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peaks.append(peak / (2**20 if sys.platform == "darwin" else 2**10))
        print(f"peak memory after {blocks * BITS / BLOCKS:.1e} bits a point: {peaks[-1]:.0f} MiB")
    return peaks[1] < 1.05 * peaks[0]


def main() -> int:
    phy.config.seed = 0
    design = precoders.design(linksim.gaussian_channel(USERS, ANTENNAS), method="non-robust")
    link = MulticastLink.from_design(design)
    print(f"{FRAMEWORK}, {USERS} users, {ANTENNAS} antennas, Eb/N0 = {EBNO_DB} dB")
    # Memory first, before the plain links raise the peak.
    return int(not all([check_memory(link), check_compilations(link), compare_speeds(design)]))


if __name__ == "__main__":
    sys.exit(main())
