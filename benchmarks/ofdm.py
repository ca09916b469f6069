"""Per-call OFDM design beside an earlier checkout and Sionna's RZFPrecoder.

Run as ``python benchmarks/ofdm.py CHECKOUT``, where CHECKOUT holds release 0.1.0. One call designs
for 64 CDL-C channels of 4 x 8 antennas, 60 subcarriers and one symbol. Each checkout runs in a
process of its own, on the same channels, after a call on others that compiles its code.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from linksim import OFDMMulticastPrecoder

# isort: split
from sionna import phy

BATCH, SUBCARRIERS, RX_ANTENNAS, TX_ANTENNAS = 64, 60, 4, 8
WARM_UP = 2


def grid(streams: int) -> Any:
    return phy.ofdm.ResourceGrid(1, SUBCARRIERS, 15e3, num_streams_per_tx=streams)


def channels() -> np.ndarray:
    phy.config.seed = 0
    arrays = (
        phy.channel.tr38901.PanelArray(1, count, "single", "V", "omni", 3.5e9)
        for count in (RX_ANTENNAS, TX_ANTENNAS)
    )
    cdl = phy.channel.tr38901.CDL("C", 300e-9, 3.5e9, *arrays, "downlink")
    return np.asarray(phy.channel.GenerateOFDMChannel(cdl, grid(1))(WARM_UP + BATCH))


def timed(precoder: Any, h: np.ndarray, streams: int) -> dict[str, float]:
    x = np.ones((len(h), 1, streams, 1, SUBCARRIERS), "complex64")
    precoder(x[:WARM_UP], h[:WARM_UP])
    started = time.perf_counter()
    sent = np.asarray(precoder(x[WARM_UP:], h[WARM_UP:]))
    seconds = time.perf_counter() - started
    power_db = 10 * np.log10(np.sum(abs(sent) ** 2, axis=2))
    return {"seconds": seconds, "power_db": float(power_db.mean())}


def ours(h: np.ndarray) -> dict[str, float]:
    # Each receive antenna is a user, as in the release, which has no `combine` to say so.
    warnings.filterwarnings("ignore", "each receiver has")
    return timed(OFDMMulticastPrecoder(grid(1), method="direct"), h, 1)


def in_checkout(checkout: Path, h: np.ndarray) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder) / "h.npy", h)
        command = [sys.executable, Path(__file__).resolve(), checkout, "--channels", file]
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        output = subprocess.check_output(command, env=environment, cwd=checkout, text=True)
    return json.loads(output.splitlines()[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=lambda path: Path(path).resolve())
    parser.add_argument("--channels", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if not (arguments.checkout / "linksim").is_dir():
        parser.error(f"{arguments.checkout} is no checkout of this project")
    if arguments.channels:
        print(json.dumps(ours(np.load(arguments.channels))))
        return
    h = channels()
    management = phy.mimo.StreamManagement(np.ones((1, 1)), RX_ANTENNAS)
    rzf = timed(phy.ofdm.RZFPrecoder(grid(RX_ANTENNAS), management), h, RX_ANTENNAS)
    now, then = ours(h), in_checkout(arguments.checkout, h)
    print(f"{'':14}{'seconds':>9}{'x RZF':>9}{'mean power':>14}")
    for name, row in ("this checkout", now), ("the other", then):
        seconds = row["seconds"]
        print(f"{name:14}{seconds:9.2f}{seconds / rzf['seconds']:9.0f}{row['power_db']:11.3f} dB")
    print(f"this checkout is {then['seconds'] / now['seconds']:.1f} times as fast")


if __name__ == "__main__":
    main()
