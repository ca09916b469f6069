"""How the time of `linksim design` grows with the realisations in a file.

python benchmarks/design_file.py
"""

import contextlib
import io
import tempfile
import time
from pathlib import Path

import numpy as np

import linksim
from scenarios import ChannelFlags, design


def seconds(folder: Path, realizations: int) -> tuple[float, float]:
    """CPU and wall time from reading the file to having written the beamformers."""
    reading = ChannelFlags(
        axes=("realization", "user", "antenna"), pick=(f"realization=0:{realizations}",)
    )
    settings = design.Settings(file=folder / "h.npy", out=folder / "w.npz", reading=reading)
    cpu, wall = time.process_time(), time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        design.run(settings)
    return time.process_time() - cpu, time.perf_counter() - wall


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "h.npy", [linksim.gaussian_channel(16, 8, seed=k) for k in range(1000)])
        seconds(folder, 2)
        few, many = seconds(folder, 100), seconds(folder, 1000)
        print(f"{np.load(folder / 'w.npz')['designed'].sum()} of 1000 designed and verified")
    for kind, short, long in zip(("CPU", "wall"), few, many, strict=True):
        print(f"{kind}: {short:.1f} s for 100, {long:.1f} s for 1000, {long / short:.1f} times")


if __name__ == "__main__":
    main()
