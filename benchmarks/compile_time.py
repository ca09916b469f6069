"""How long the first design ever waits for the compiler, beside any other checkout.

    python benchmarks/compile_time.py [--before PATH_OR_REVISION ...] [--repeats 3] [--detail]

Each run is a new process with an empty cache of compiled kernels. It makes a first design, and then
designs of other kinds, each of which compiles only what it adds. The checkouts take turns, and the
figure is the median CPU time. Only the ratios matter.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from speed import ONE_THREAD, ROOT, checkout

USERS = 8
ANTENNAS = 8
# The keywords of each design, and the axes that its channel has between users and antennas.
DESIGNS = {
    "first design": ({}, ()),
    "then groups": ({"groups": np.arange(USERS) % 2}, ()),
    "then a codeword": ({"codeword": "qpsk"}, (4,)),
}


def measure() -> dict[str, float]:
    """The seconds of each design, and within them of each function that Numba was asked for."""
    from numba.core import event

    from precoders import design

    seconds: Counter[str] = Counter()

    class Stopwatch(event.Listener):
        """Times only the outermost compilation, which includes those of its parts."""

        def __init__(self) -> None:
            self.starts: list[float] = []

        def on_start(self, _: event.Event) -> None:
            self.starts.append(time.process_time())

        def on_end(self, ended: event.Event) -> None:
            elapsed = time.process_time() - self.starts.pop()
            if not self.starts:
                seconds[f"{name}: {ended.data['dispatcher'].__name__}"] += elapsed

    rng = np.random.default_rng(0)
    with event.install_listener("numba:compile", Stopwatch()):
        for name, (keywords, axes) in DESIGNS.items():
            h = rng.standard_normal((USERS, *axes, ANTENNAS, 2)) @ [1, 1j]
            started = time.process_time()
            design(h, method="direct", **keywords)
            seconds[name] = time.process_time() - started
    return seconds


def in_new_process(folder: Path) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as empty:
        environment = (
            os.environ | ONE_THREAD | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": empty}
        )
        environment.pop("NUMBA_CACHE_LOCATOR_CLASSES", None)  # Another might find a full cache.
        output = subprocess.check_output([sys.executable, __file__, "--child"], env=environment)
    return json.loads(output.splitlines()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--before", nargs="+", type=checkout, default=[], help="to compare with")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--detail", action="store_true", help="show each kernel's time")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.child:
        print(json.dumps(measure()))
        return

    runs: dict[Path, list[dict[str, float]]] = {folder: [] for folder in [ROOT, *given.before]}
    for _ in range(given.repeats):
        for folder, found in runs.items():
            found.append(in_new_process(folder))

    def median(folder: Path, name: str) -> float:
        return float(np.median([run[name] for run in runs[folder]]))

    for name in DESIGNS:
        ours = median(ROOT, name)
        print(f"{name:16} {ours:5.1f} s")
        for folder in given.before:
            theirs = median(folder, name)
            print(f"  {folder.name:14} {theirs:5.1f} s   ours takes {ours / theirs:.2f} of it")
        if given.detail:
            for key in runs[ROOT][0]:
                if key.startswith(f"{name}: "):
                    print(f"    {median(ROOT, key):5.2f} s {key.removeprefix(f'{name}: ')}")


if __name__ == "__main__":
    main()
