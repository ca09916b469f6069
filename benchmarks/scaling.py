"""How `linksim paper` scales with workers and with realisations.

    python benchmarks/scaling.py [--realizations 100]

Times the whole command, start-up and report included, so give it two idle cores. Exits with 1
if a target is missed.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil
import tyro

# Looking at the memory more often would take time from the workers.
SAMPLE_SECONDS = 1
LEAST_SPEEDUP = 1.7
# For ten times the realisations.
MOST_TIME_RATIO = 11
MOST_MEMORY_RATIO = 1.1


class Cost(NamedTuple):
    """What one run took, and the ``results.csv`` that it wrote."""

    seconds: float
    megabytes: float
    table: bytes


def run(realizations: int, jobs: int) -> Cost:
    """Wall-clock time, and the peak resident memory of the command and its workers together."""
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryFile("w+") as log:
        flags = f"--realizations={realizations}", f"--jobs={jobs}", f"--out={out}"
        peak = 0
        started = time.perf_counter()
        command = subprocess.Popen(
            [sys.executable, "-m", "scenarios.paper", *flags], stdout=log, stderr=log
        )
        while command.poll() is None:
            peak = max(peak, resident_bytes(command.pid))
            with contextlib.suppress(subprocess.TimeoutExpired):
                command.wait(timeout=SAMPLE_SECONDS)
        seconds = time.perf_counter() - started
        if command.returncode:
            log.seek(0)
            sys.exit(log.read())
        return Cost(seconds, peak / 1e6, (Path(out) / "results.csv").read_bytes())


def run_and_print(realizations: int, jobs: int) -> Cost:
    cost = run(realizations, jobs)
    print(f"{realizations:12}  {jobs:4}  {cost.seconds:7.1f}  {cost.megabytes:7.0f}", flush=True)
    return cost


def resident_bytes(pid: int) -> int:
    try:
        parent = psutil.Process(pid)
        return sum(each.memory_info().rss for each in (parent, *parent.children(recursive=True)))
    except psutil.NoSuchProcess:
        return 0


def main(realizations: int = 100) -> None:
    """Run on one worker, on two, and on two with ten times the realisations."""
    run(1, 1)  # Fills the caches of Numba and Matplotlib.
    print("realisations  jobs  seconds  peak MB")
    one = run_and_print(realizations, jobs=1)
    two = run_and_print(realizations, jobs=2)
    tenfold = run_and_print(10 * realizations, jobs=2)
    speedup = one.seconds / two.seconds
    longer = tenfold.seconds / two.seconds
    larger = tenfold.megabytes / two.megabytes
    checks = {
        f"two workers are {speedup:.2f} times as fast as one (target: {LEAST_SPEEDUP})": (
            speedup >= LEAST_SPEEDUP
        ),
        f"ten times the realisations take {longer:.1f} times as long (at most {MOST_TIME_RATIO})": (
            longer <= MOST_TIME_RATIO
        ),
        f"and {larger:.2f} times the memory (at most {MOST_MEMORY_RATIO})": (
            larger <= MOST_MEMORY_RATIO
        ),
        "one worker and two write the same CSV": one.table == two.table,
    }
    for claim, is_met in checks.items():
        print("ok    " if is_met else "MISSED", claim)
    if not all(checks.values()):
        sys.exit(1)


if __name__ == "__main__":
    tyro.cli(main)
