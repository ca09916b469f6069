"""`direct` for LMMSE receivers: against the best known SINR, and a design for each antenna alone.

    python benchmarks/lmmse.py [--cases FILE] [--seeds 4]

The outage is the worst user's, by a plain simulation that shares no code with the packages. Times
are CPU time after a call that compiles the code, and only their ratio matters.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from oracles import plain

import precoders

CASES = Path(__file__).resolve().parents[1] / "tests" / "precoders" / "data" / "receivers.json"
DRAWS = 10_000


def timed_design(h: np.ndarray, case: dict, **keywords: object) -> tuple[precoders.Design, float]:
    started = time.process_time()
    design = precoders.design_for_budget(
        h,
        method="direct",
        total_power=case["power"],
        phase_std_deg=case["phase_std_deg"],
        outage=case["outage"],
        codeword="gaussian",
        subbands=case["subbands"],
        **keywords,
    )
    return design, time.process_time() - started


def worst_outage(h: np.ndarray, case: dict, design: precoders.Design) -> float:
    sizes = [len(run) for run in np.array_split(range(h.shape[1]), case["subbands"])]
    w = design.w.repeat(sizes, axis=0)
    errors = {"phase_std_deg": case["phase_std_deg"]}
    sinr = plain.sinr(h[:, :, :, None], w, errors, case["groups"], "gaussian", DRAWS)
    return np.mean(sinr < 10 ** (design.snr_db / 10), axis=1).max()


def show(case: dict, seeds: int) -> None:
    h = np.array(case["h"]["re"]) + 1j * np.array(case["h"]["im"])
    _, elements, receivers, antennas = h.shape
    antennas_as_users = h.swapaxes(1, 2).reshape(-1, elements, antennas)
    their_groups = np.repeat(case["groups"], receivers)
    designs = []
    seconds = []
    for seed in range(seeds + 1):
        design, for_lmmse = timed_design(h, case, groups=case["groups"], combine=True, seed=seed)
        _, for_each_antenna = timed_design(antennas_as_users, case, groups=their_groups, seed=seed)
        if seed < seeds:
            designs.append(design)
        if seed > 0:  # The first call compiles.
            seconds.append((for_lmmse, for_each_antenna))
    behind = [case["best_known_db"] - design.snr_db for design in designs]
    for_lmmse, for_each_antenna = np.mean(seconds, axis=0)
    print(
        f"{case['name']:24} {np.mean(behind):+.3f} dB behind (at worst {max(behind):+.3f}), "
        f"outage {worst_outage(h, case, designs[0]):.3f} of {case['outage']}, "
        f"{for_lmmse / for_each_antenna:.1f} times the time for each antenna alone",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=Path, default=CASES)
    parser.add_argument("--seeds", type=int, default=4)
    given = parser.parse_args()
    for case in json.loads(given.cases.read_text()):
        if case["name"].startswith("receivers"):
            show(case, given.seeds)


if __name__ == "__main__":
    main()
