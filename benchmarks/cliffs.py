"""`direct` on batches, rare outage, large errors, crowds and phase shifters.

    python benchmarks/cliffs.py CHECKOUT

CHECKOUT holds release 0.1.0. Each figure comes from a process of its own, on the same channels,
after a call on another that compiles the code.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import textbook
import tyro

import linksim

HERE = Path(__file__).parent.parent
PROGRAM = """
import resource, sys, time
import numpy as np, linksim, precoders
h = np.array([linksim.gaussian_channel({users}, {antennas}, seed=seed) for seed in range({count})])
precoders.design(linksim.gaussian_channel(3, 4), method="direct", **{settings})
started = time.perf_counter()
d = precoders.design(h, method="direct", **{settings})
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak /= 1e6 if sys.platform == "darwin" else 1e3
print((time.perf_counter() - started) / {count}, d.power_db.mean(), peak)
"""
# Antennas, users, channels and settings.
AGAINST_RELEASE = [
    (8, 16, 50, {}),
    (8, 16, 3, {"outage": 1e-6}),
    (8, 16, 3, {"outage": 0.01, "phase_std_deg": 20}),
    (16, 500, 2, {}),
    (16, 2000, 1, {}),
]


def run(checkout: Path, antennas: int, users: int, count: int, settings: dict) -> np.ndarray:
    """Seconds per channel, the mean power in dB, and the peak memory in MB."""
    program = PROGRAM.format(antennas=antennas, users=users, count=count, settings=settings)
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    output = subprocess.check_output([sys.executable, "-c", program], cwd=checkout, env=environment)
    return np.array(output.split(), float)


def show(figures: np.ndarray) -> str:
    return "{:.4f} s, {:.2f} dB, {:.0f} MB".format(*figures)


def main(checkout: Path, /) -> None:
    for row in AGAINST_RELEASE:
        now, before = run(HERE, *row), run(checkout, *row)
        print(
            f"{row}: {show(now)}; before {show(before)}; {before[0] / now[0]:.1f} times", flush=True
        )
    batches = {count: run(HERE, 8, 16, count, {}) for count in (100, 1000)}
    free, bits = (run(HERE, 64, 64, 4, each) for each in ({}, {"phase_bits": 3}))
    print(f"64 x 64: free {show(free)}; 3 bits {show(bits)}; {bits[0] / free[0]:.1f} times as long")

    # Last, because a child process inherits the peak memory of its parent.
    seconds = []
    for seed in range(6):
        started = time.perf_counter()
        textbook.design(linksim.gaussian_channel(16, 8, seed=seed))
        seconds.append(time.perf_counter() - started)
    print(f"The textbook pipeline at 8 x 16: {np.median(seconds):.2f} s")
    for count, figures in batches.items():
        print(f"A batch of {count}: {show(figures)}; {np.median(seconds) / figures[0]:.0f} times")


if __name__ == "__main__":
    tyro.cli(main)
