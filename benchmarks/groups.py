"""Several groups: `direct` beside the textbook TB pipeline, and on large problems.

python benchmarks/groups.py

The textbook pipeline shares no code with ``precoders``. Its noise is 1. Times are CPU time.
"""

import contextlib
import subprocess
import sys
import time
import warnings

import cvxpy as cp
import numpy as np
from oracles import textbook

import linksim
import precoders

# Each textbook candidate is a convex program of its own, so a few stand for the usual hundreds.
CHANNELS, CANDIDATES = 3, 5
SINR_DB, OUTAGE, PHASE_STD_DEG = 5, 0.1, 6.75
LARGE = {
    "64 antennas, 16 groups, 64 users, at 5 dB": (
        "precoders.design(linksim.gaussian_channel(64, 64), method='direct', snr_db=5,"
        " groups=np.arange(64) // 4)"
    ),
    "19 beams of 20 W, 5 users per frame, 10 degrees": (
        "precoders.design_for_budget(link.channel(link.draw_frames(20)[:, :5].reshape(-1, 2)),"
        " method='direct', groups=np.arange(95) // 5, antenna_power=20, phase_std_deg=10,"
        " noise_power=link.noise_power)"
    ),
}
FRESH_PROCESS = """
import resource, sys, time
import numpy as np
import linksim, precoders
link = linksim.SatelliteLink(feeds=19)
precoders.design(np.eye(2) + 0.1, method="direct", groups=[0, 1])
started = time.process_time()
{design}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak /= 1e6 if sys.platform == "darwin" else 1e3
print(f"{{time.process_time() - started:.1f}} s, {{peak:.0f}} MB at the peak")
"""


def system_s(h: np.ndarray, groups: np.ndarray, matrices: list) -> list:
    """The paper's constraints, user by user, on own power over the target less interference."""
    constraints = []
    for row, own in zip(h, groups, strict=True):
        others = sum(matrix for g, matrix in enumerate(matrices) if g != own)
        surplus = matrices[own] / 10 ** (SINR_DB / 10) - others
        constraints += textbook.system_s(row, surplus, OUTAGE, PHASE_STD_DEG)
    return constraints


def relax(h: np.ndarray, groups: np.ndarray) -> list:
    """The optimal matrix of each group; each is None if the relaxation is infeasible."""
    matrices = [cp.Variable((h.shape[1],) * 2, hermitian=True) for _ in set(groups)]
    constraints = [matrix >> 0 for matrix in matrices] + system_s(h, groups, matrices)
    cp.Problem(cp.Minimize(cp.real(cp.trace(sum(matrices)))), constraints).solve(cp.SCS)
    return [matrix.value for matrix in matrices]


def least_power(h: np.ndarray, groups: np.ndarray, w: np.ndarray) -> float:
    """The total power that the directions ``[antennas, groups]`` need; infinite if none does."""
    powers = cp.Variable(w.shape[1], nonneg=True)
    matrices = [powers[g] * np.outer(v, v.conj()) for g, v in enumerate(w.T)]
    cost = powers @ np.sum(abs(w) ** 2, axis=0)
    return cp.Problem(cp.Minimize(cost), system_s(h, groups, matrices)).solve(cp.SCS)


def round_matrices(h: np.ndarray, groups: np.ndarray, matrices: list) -> float:
    """The least power among Gaussian candidates."""
    powers, directions = np.linalg.eigh(matrices)
    roots = directions * np.sqrt(np.maximum(powers, 0))[:, None]
    normal = np.random.default_rng(0).standard_normal((CANDIDATES, *powers.shape, 2)) @ [1, 1j]
    return min(least_power(h, groups, np.einsum("gab,gb->ag", roots, each)) for each in normal)


def compare(h: np.ndarray, groups: np.ndarray) -> dict[str, tuple[float, float]]:
    """Seconds and power of each way to a design. The power is infinite if it finds none."""
    started = time.process_time()
    matrices = relax(h, groups)
    feasible = matrices[0] is not None
    bound = np.trace(sum(matrices)).real if feasible else np.inf
    results = {"textbook relaxation alone": (time.process_time() - started, bound)}
    power = round_matrices(h, groups, matrices) if feasible else np.inf
    results[f"textbook, {CANDIDATES} candidates"] = time.process_time() - started, power
    for method in ("tb", "direct"):
        started, power = time.process_time(), np.inf
        with contextlib.suppress(precoders.DesignError):
            power = precoders.design(h, method=method, groups=groups, snr_db=SINR_DB).power
        results[method] = time.process_time() - started, power
    return results


def main() -> None:
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    # First, because a child process inherits the peak memory of its parent.
    for name, design in LARGE.items():
        output = subprocess.check_output(
            [sys.executable, "-c", FRESH_PROCESS.format(design=design)]
        )
        print(f"direct, {name}: {output.decode().strip()}")
    groups = np.arange(12) // 4
    for method in ("tb", "direct"):
        precoders.design(np.eye(2) + 0.1, method=method, groups=[0, 1])
    runs = [compare(linksim.gaussian_channel(12, 8, seed=seed), groups) for seed in range(CHANNELS)]
    print(f"8 antennas, 3 groups, 12 users, at {SINR_DB} dB; median of {CHANNELS} channels")
    medians = {name: np.median([run[name] for run in runs], axis=0) for name in runs[0]}
    for name, (seconds, power) in medians.items():
        ratio = seconds / medians["direct"][0]
        print(f"  {name:26} {seconds:6.2f} s {ratio:6.1f} x direct {10 * np.log10(power):6.2f} dB")


if __name__ == "__main__":
    main()
