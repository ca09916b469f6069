"""`direct`'s time, power and memory, beside its peers, the textbook and any other checkout.

    python benchmarks/speed.py [ROW ...] [--before PATH_OR_REVISION ...]

Each figure comes from a process of its own, on one thread and on the same channels, after a call
on another channel that compiles the code. Times are CPU time, and only their ratios matter.
"""

import argparse
import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from oracles import plain

ROOT = Path(__file__).resolve().parents[1]
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
TEXTBOOK_CHANNELS, SUBCARRIERS, SUBBANDS, CODEWORD = 5, 72, 6, "16qam"


@dataclass(frozen=True)
class Row:
    """``symbols`` makes it a slot, whose users move if there are several."""

    antennas: int
    users: int
    channels: int
    settings: dict = field(default_factory=dict)
    rival: str | None = None
    batch: bool = False
    symbols: int = 0


def grouped(antennas: int, groups: int, each: int, channels: int, **settings: float) -> Row:
    settings = {"groups": np.arange(groups * each) // each, "snr_db": 10} | settings
    return Row(antennas, groups * each, channels, settings, "peer")


def broadcast(antennas: int, groups: int, each: int, channels: int, **settings: float) -> Row:
    """A slot whose groups of users each share a codeword."""
    settings = {"groups": np.arange(groups * each) // each, "phase_std_deg": 10} | settings
    return Row(antennas, groups * each, channels, settings, symbols=1)


SLOT = {"phase_std_deg": 15, "total_power": 40}
ROWS = {
    "unicast-8x4": grouped(8, 4, 1, 20, snr_db=5),
    "unicast-64x16": grouped(64, 16, 1, 5, snr_db=5),
    "unicast-8x4-quick": grouped(8, 4, 1, 20, snr_db=5, effort=0.1),
    "unicast-64x16-quick": grouped(64, 16, 1, 5, snr_db=5, effort=0.1),
    "massive-exact": grouped(100, 3, 10, 10, phase_std_deg=0),
    "massive": grouped(100, 3, 10, 5),
    "slot": Row(8, 4, 2, SLOT, symbols=1),
    "slot-moving": Row(8, 4, 1, SLOT, symbols=14),
    "codeword": broadcast(8, 1, 16, 3, total_power=4, subbands=1),
    "codeword-groups": broadcast(8, 2, 3, 3, total_power=15),
    "codeword-80-antennas": broadcast(80, 1, 8, 2, total_power=1, subbands=1),
    "codeword-40-users": broadcast(16, 1, 40, 2, total_power=4, subbands=1),
    "batch": Row(8, 16, 200, rival="textbook", batch=True),
    "large-errors": Row(8, 16, 10, {"phase_std_deg": 20, "outage": 0.01}),
    "rare-outage": Row(8, 16, 3, {"outage": 1e-6}),
    "crowd-500": Row(16, 500, 2),
    "crowd-2000": Row(16, 2000, 1),
    "free-weights": Row(64, 64, 3),
    "shifters": Row(64, 64, 3, {"phase_bits": 3}),
}


def channel(row: Row, seed: int) -> np.ndarray:
    """Gaussian. A slot, ``[users, subcarriers, symbols, antennas]``, sums 20 such paths.

    Its delays spread over 100 ns and its Doppler shifts up to 120 Hz, at a spacing of 30 kHz.
    """
    rng = np.random.default_rng(seed)
    if not row.symbols:
        return plain.gaussian(rng, row.users, row.antennas)
    paths = plain.gaussian(rng, row.users, 20, row.antennas) / np.sqrt(20)
    delay = rng.exponential(100e-9, (row.users, 1, 1, 20))
    doppler = 120 * np.cos(rng.uniform(0, np.pi, delay.shape))
    hertz, seconds = 30e3 * np.arange(SUBCARRIERS), np.arange(row.symbols) / 28e3
    turns = doppler * seconds[:, None] - delay * hertz[:, None, None]
    return np.exp(2j * np.pi * turns) @ paths[:, None]


def groups_of(row: Row) -> np.ndarray:
    """In a slot, each user has a stream of its own unless the row says otherwise."""
    return row.settings.get("groups", np.arange(row.users))


def designer(row: Row, who: str) -> Callable[[np.ndarray], np.ndarray | None]:
    """From a channel to its beamformer."""
    if who == "textbook":
        from oracles import textbook

        return textbook.design
    if who == "peer":
        from oracles import peers

        settings = {name: value for name, value in row.settings.items() if name != "effort"}
        return lambda h: peers.design(h, **settings)
    import precoders

    settings = {"method": "direct"} | row.settings
    if not row.symbols:
        return lambda h: precoders.design(h, **settings).w
    if hasattr(precoders, "held_snr_db"):
        settings = {"groups": groups_of(row), "codeword": CODEWORD, "subbands": SUBBANDS} | settings
        shape = row.users, -1, row.antennas
        return lambda h: precoders.design_for_budget(h.reshape(shape), **settings).w
    # A checkout without codewords designs each subcarrier, with a row for each user and symbol.
    settings["groups"] = groups_of(row).repeat(row.symbols)
    settings.pop("subbands", None)
    shape = SUBCARRIERS, -1, row.antennas
    return lambda h: precoders.design_for_budget(h.swapaxes(0, 1).reshape(shape), **settings).w


def figure_db(row: Row, h: np.ndarray, w: np.ndarray | None) -> float:
    """The power; for a slot, the effective SINR that its worst user holds."""
    if w is None or not row.symbols:
        return np.nan if w is None else 20 * np.log10(np.linalg.norm(w))
    h = h.reshape(row.users, -1, 1, 1, row.antennas)
    w = w.repeat(h.shape[1] // len(w), axis=0)
    errors = {"phase_std_deg": row.settings["phase_std_deg"]}
    sinr = plain.sinr(h, w, errors, groups_of(row), CODEWORD, draws=2000)
    return 10 * np.log10(np.quantile(sinr, 0.1, axis=1).min())


def measure(row: Row, who: str, count: int) -> dict:
    design, channels = designer(row, who), [channel(row, seed) for seed in range(count)]
    other = channel(row, count)
    design(np.repeat(other[:, :, :1], row.symbols, axis=2) if row.symbols else other[:64])
    started = time.process_time()
    together = row.batch and who == "direct"
    beams = design(np.array(channels)) if together else [design(h) for h in channels]
    seconds = (time.process_time() - started) / count
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "seconds": seconds,
        "megabytes": peak / (1e6 if sys.platform == "darwin" else 1e3),
        "db": [float(figure_db(row, h, w)) for h, w in zip(channels, beams, strict=True)],
    }


def in_process(checkout: Path, name: str, who: str, count: int) -> dict:
    command = [sys.executable, __file__, name, "--channels", str(count), "--child", who]
    paths = filter(None, [str(checkout), os.environ.get("PYTHONPATH")])
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(paths)}
    return json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])


def checkout(name: str) -> Path:
    """A revision is unpacked below build/, where its compiled code is kept for the next run."""
    if (Path(name) / "precoders").is_dir():
        return Path(name).resolve()
    archive = subprocess.run(["git", "archive", name, "precoders"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise argparse.ArgumentTypeError(f"{name} is neither a checkout nor a revision")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        folder = ROOT / "build" / files.pax_headers["comment"][:7]
        if not folder.exists():
            files.extractall(folder, filter="data")
    return folder


def show(label: str, found: dict, ours: dict) -> None:
    line = f"  {label:10} {1e3 * found['seconds']:9.1f} ms {found['megabytes']:5.0f} MB"
    line += f" {np.nanmean(found['db']):8.3f} dB"
    if found is not ours:
        above = np.subtract(ours["db"][: len(found["db"])], found["db"])
        line += f"   direct is {found['seconds'] / ours['seconds']:.2f} times as fast, at"
        line += f" {np.nanmean(above):+.3f} dB ({np.nanmin(above):+.2f} to {np.nanmax(above):+.2f})"
    failed = np.isnan(found["db"]).sum()
    print(line + f"; {failed} failed" * bool(failed), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"all, or of {', '.join(ROWS)}")
    parser.add_argument("--before", nargs="+", type=checkout, default=[], help="to compare with")
    parser.add_argument("--checkout", type=checkout, default=ROOT, help="in place of this one")
    parser.add_argument("--channels", type=int, help="in place of each row's own number")
    parser.add_argument("--alone", action="store_true", help="without the peers and the textbook")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if unknown := set(given.rows) - ROWS.keys():
        parser.error(f"no row is called {unknown.pop()}; there are {', '.join(ROWS)}")
    for name in given.rows or ROWS:
        row = ROWS[name]
        count = given.channels or row.channels
        if given.child:
            print(json.dumps(measure(row, given.child, count)))
            return
        figure = "the worst user's held SINR" if row.symbols else "power"
        print(f"{name}: time per channel, peak memory and {figure}, over {count} channels")
        ours = in_process(given.checkout, name, "direct", count)
        show("direct", ours, ours)
        for other in given.before:
            show(other.name, in_process(other, name, "direct", count), ours)
        if row.rival and not given.alone:
            count = min(count, TEXTBOOK_CHANNELS) if row.rival == "textbook" else count
            show(row.rival, in_process(ROOT, name, row.rival, count), ours)


if __name__ == "__main__":
    main()
