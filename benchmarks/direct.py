"""Power and time against size: `direct`, `margin` and `tb` beside the textbook pipeline.

python benchmarks/direct.py
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import textbook

import linksim
import precoders

# Antennas, users, channels, and whether the relaxations finish in reasonable time.
SIZES = [
    (8, 16, 20, True),
    (16, 32, 3, True),
    (32, 64, 1, True),
    (64, 256, 3, False),
    (256, 1024, 1, False),
]
FRESH_PROCESS = """
import resource, sys, time
started = time.perf_counter()
import linksim, precoders
precoders.design(linksim.gaussian_channel({users}, {antennas}), method="direct")
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak /= 1e6 if sys.platform == "darwin" else 1e3
print(f"{{time.perf_counter() - started:.1f}} s with imports, {{peak:.0f}} MB at the peak")
"""


def run(method: str, h: np.ndarray) -> tuple[float, float]:
    """Power in dB (NaN if the design fails) and seconds."""
    started = time.perf_counter()
    try:
        w = textbook.design(h) if method == "textbook" else precoders.design(h, method=method).w
    except precoders.DesignError:
        w = None
    seconds = time.perf_counter() - started
    return np.nan if w is None else 20 * np.log10(np.linalg.norm(w)), seconds


def turned_up_db(h: np.ndarray, std_deg: float) -> float:
    """The power of the best error-free beamformer, once plain Monte Carlo finds it just safe."""
    w = precoders.design(h, method="direct", phase_std_deg=0).w
    errors = np.random.default_rng(0).normal(0, np.radians(std_deg), (100_000, len(w)))
    least = np.quantile(abs(np.exp(1j * errors) @ (h * w).T), 0.1, axis=0).min()
    return 20 * np.log10(np.linalg.norm(w) / least)


def fresh_process(antennas: int, users: int, **environment: str) -> str:
    program = FRESH_PROCESS.format(antennas=antennas, users=users)
    output = subprocess.check_output([sys.executable, "-c", program], env=os.environ | environment)
    return output.decode().strip()


def main() -> None:
    # First, because a child process inherits the peak memory of its parent.
    with tempfile.TemporaryDirectory() as cache:
        print("First call ever, 8 x 16:", fresh_process(8, 16, NUMBA_CACHE_DIR=cache))
        print("First call of a later process:", fresh_process(8, 16, NUMBA_CACHE_DIR=cache))
        print("The same at 256 x 1024:", fresh_process(256, 1024, NUMBA_CACHE_DIR=cache))
    methods = ["direct", "margin", "tb", "textbook"]
    for method in methods:
        run(method, linksim.gaussian_channel(4, 4))
    channels = [linksim.gaussian_channel(16, 8, seed=seed) for seed in range(20)]
    for std_deg in (6.75, 15, 25):
        robust = precoders.design(channels, method="direct", phase_std_deg=std_deg).power_db
        behind = np.mean([turned_up_db(h, std_deg) for h in channels] - robust)
        print(
            f"At {std_deg} degrees, the error-free beamformer turned up is {behind:.2f} dB behind"
        )
    print("\nMean power and median time; outage 0.1, 6.75 degrees, 0 dB target.")
    for antennas, users, count, relaxed in SIZES:
        channels = [linksim.gaussian_channel(users, antennas, seed=seed) for seed in range(count)]
        print(f"{antennas} antennas x {users} users, {count} channels")
        times = {}
        for method in methods if relaxed else methods[:1]:
            power, seconds = np.transpose([run(method, h) for h in channels])
            times[method] = np.median(seconds)
            print(
                f"  {method:9} {np.nanmean(power):6.2f} dB {times[method]:8.3f} s"
                f"  {times[method] / times['direct']:6.1f} x direct's time"
                f"  {np.isnan(power).sum()} failed",
                flush=True,
            )


if __name__ == "__main__":
    main()
