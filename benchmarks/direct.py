"""Power and time against size: `direct` and the relaxations beside the textbook pipeline.

    python benchmarks/direct.py [--most-antennas 256]

Times are CPU time, and only their ratios matter. `speed.py` has harder work, and memory.
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import tyro
from oracles import plain, textbook

import linksim
import precoders

COMPARED = ("direct", "margin", "tb", "textbook")
# Antennas, users, channels, and the methods that finish in reasonable time.
SIZES = [
    (8, 16, 20, (*COMPARED, "ga", "ga-conservative")),
    (16, 32, 3, COMPARED),
    (32, 64, 1, COMPARED),
    (64, 256, 3, ("direct",)),
    (256, 1024, 1, ("direct",)),
]
FRESH_PROCESS = """
import time
import linksim, precoders
h = linksim.gaussian_channel(16, 8)
precoders.design(h, method="direct")
first = time.process_time()
precoders.design(h[:4], method="direct", groups=[0, 0, 1, 1])
print(f"{first:.1f} s with imports, and {time.process_time() - first:.1f} s more with groups")
"""


def run(method: str, h: np.ndarray) -> tuple[float, float]:
    """Power in dB (NaN if the design fails) and seconds."""
    started = time.process_time()
    try:
        w = textbook.design(h) if method == "textbook" else precoders.design(h, method=method).w
    except precoders.DesignError:
        w = None
    seconds = time.process_time() - started
    return np.nan if w is None else 20 * np.log10(np.linalg.norm(w)), seconds


def turned_up_db(h: np.ndarray, std_deg: float) -> float:
    """The power of the best error-free beamformer, once plain Monte Carlo finds it just safe."""
    w, errors = precoders.design(h, method="direct", phase_std_deg=0).w, {"phase_std_deg": std_deg}
    snr = plain.sinr(h[:, None, None, None], w[None, :, None], errors, np.zeros(len(h), int))
    return 10 * np.log10(np.sum(abs(w) ** 2) / np.quantile(snr, 0.1, axis=1).min())


def main(most_antennas: int = 256) -> None:
    with tempfile.TemporaryDirectory() as cache:
        for label in ("The first design ever", "The first of a later process"):
            print(f"{label}: ", end="", flush=True)
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", FRESH_PROCESS], env=environment, check=True)
    for method in SIZES[0][3]:
        run(method, linksim.gaussian_channel(4, 4))
    channels = [linksim.gaussian_channel(16, 8, seed=seed) for seed in range(20)]
    for std_deg in (6.75, 15, 25):
        robust = precoders.design(channels, method="direct", phase_std_deg=std_deg).power_db
        behind = np.mean([turned_up_db(h, std_deg) for h in channels] - robust)
        print(
            f"At {std_deg} degrees, the error-free beamformer turned up is {behind:.2f} dB behind"
        )
    print("\nMean power and median time; outage 0.1, 6.75 degrees, 0 dB target.")
    for antennas, users, count, methods in (size for size in SIZES if size[0] <= most_antennas):
        channels = [linksim.gaussian_channel(users, antennas, seed=seed) for seed in range(count)]
        print(f"{antennas} antennas x {users} users, {count} channels")
        times = {}
        for method in methods:
            power, seconds = np.transpose([run(method, h) for h in channels])
            times[method] = np.median(seconds)
            print(
                f"  {method:15} {np.nanmean(power):6.2f} dB {times[method]:8.3f} s"
                f"  {times[method] / times['direct']:6.1f} x direct's time"
                f"  {np.isnan(power).sum()} failed",
                flush=True,
            )


if __name__ == "__main__":
    tyro.cli(main)
