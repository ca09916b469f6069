"""The cost of coded error rates: the decoder beside Sionna's, and the command beside uncoded.

Run as ``python benchmarks/coded.py``. With ``--commands`` it also runs the default ``linksim ber``
with and without ``--coderate 0.5``, which takes minutes. Exits with 1 if the decoders disagree.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from linksim._ldpc import CompiledDecoder
from linksim._sionna import FRAMEWORK, ops

# isort: split
from sionna import phy

K, N, CODEWORDS = 256, 512, 256
SNR_DB = 0, 2, 4, 8


def timed(decode: Callable[[Any], Any], llrs: Any) -> tuple[np.ndarray, float]:
    """The decisions, and microseconds of CPU time per codeword."""
    started = time.process_time()
    bits = np.asarray(decode(llrs))
    return bits, (time.process_time() - started) / CODEWORDS * 1e6


def compare_decoders() -> bool:
    encoder = phy.fec.ldpc.LDPC5GEncoder(K, N, 2)
    decoder = phy.fec.ldpc.LDPC5GDecoder(encoder)
    theirs, ours = ops.compiled(lambda llrs: decoder(llrs)), CompiledDecoder(decoder)
    rng = np.random.default_rng(0)
    signs = 2 * np.asarray(encoder(ops.as_real(rng.integers(2, size=(CODEWORDS, K)), encoder))) - 1
    theirs(signs), ours(signs)
    print(f"{FRAMEWORK}, ({N}, {K}) code, QPSK; microseconds per codeword")
    print(f"{'SNR, dB':>8}{'Sionna':>9}{'compiled':>10}{'ratio':>8}{'differing':>11}")
    differing = 0
    for snr_db in SNR_DB:
        snr = 10 ** (snr_db / 10)
        llrs = (2 * snr * signs + 2 * np.sqrt(snr) * rng.normal(size=signs.shape)).astype("float32")
        (expected, slow), (bits, fast) = timed(theirs, llrs), timed(ours, llrs)
        differing += (count := int((bits != expected).any(axis=1).sum()))
        print(f"{snr_db:8}{slow:9.0f}{fast:10.0f}{slow / fast:8.1f}{count:11}")
    return differing < 0.01 * CODEWORDS * len(SNR_DB)


def time_command(*flags: str) -> float:
    """CPU seconds, with those of its one worker."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "scenarios.ber", "--out", folder, *flags]
        started = sum(os.times()[2:4])
        subprocess.run([*command, "--jobs", "1"], check=True, capture_output=True)
        return sum(os.times()[2:4]) - started


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commands", action="store_true")
    commands = parser.parse_args().commands
    agree = compare_decoders()
    if commands:
        uncoded, coded = time_command(), time_command("--coderate", "0.5")
        print(f"linksim ber: {uncoded:.0f} s, coded {coded:.0f} s, {coded / uncoded:.1f} times")
    return int(not agree)


if __name__ == "__main__":
    sys.exit(main())
