"""The method "gradient" beside the best known designs, and its CPU time beside that of `direct`.

    python benchmarks/gradient.py gaps FILE.json ... [--seeds 3] [--effort 1] [--compiled]
    python benchmarks/gradient.py speed

gaps: for each reference case, how far the worst user's SINR at the outage target lies below the
best known, at the same power. Plain draws judge it. Under a goal in rates the gap is in percent.
speed: per channel, for a compiled batch of 64, with the time that compiling takes.
"""

import argparse
import json
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import precoders
from precoders._base.inputs import to_numpy
from precoders._model.information import effective_sinr

BATCH = 64


class Case(NamedTuple):
    """``h`` is ``[users, elements, receive antennas, antennas]``, in unit noise."""

    name: str
    h: np.ndarray
    keywords: dict[str, Any]
    best: float


def cases_in(path: Path) -> Iterator[Case]:
    """Those that the method can take and that have a best known design."""
    for stored in json.loads(path.read_text("utf-8")):
        h = np.array(stored["h"]["re"]) + 1j * np.array(stored["h"]["im"])
        needs_more = stored.get("phase_only") or stored.get("phase_bits") or "exponent" in stored
        if needs_more or stored.get("best_known_power_db", 0) is None:
            continue
        keywords = {
            "groups": stored.get("groups") or [0] * len(h),
            "outage": stored["outage"],
            "impairments": impairments_of(stored),
        }
        if "best_known_power_db" in stored:
            budget = "antenna_power" if stored.get("minimize") == "peak" else "total_power"
            keywords[budget] = 10 ** (stored["best_known_power_db"] / 10)
            h = h.reshape(len(h), 1, -1, h.shape[-1])
            yield Case(stored["name"], h, keywords, stored["snr_db"])
            continue

        keywords["codeword"] = stored.get("modulation", "gaussian")
        keywords["subbands"] = stored["subbands"]
        blocks = stored.get("blocks", 1)
        if blocks == 1:
            keywords["total_power"] = stored["power"]
        else:
            keywords["subarrays"] = [h.shape[-1] // blocks] * blocks
            keywords["subarray_power"] = stored["power"]
        if "goals" not in stored:
            yield Case(stored["name"], h, keywords, stored["best_known_db"])
        for goal, known in stored.get("goals", {}).items():
            name = stored["name"] if goal == "worst" else f"{stored['name']}, {goal}"
            yield Case(name, h[:, :, None], keywords | {"maximize": goal}, known["best_known"])


def impairments_of(stored: dict[str, Any]) -> precoders.Impairments:
    if "errors" in stored:
        return precoders.Impairments(**stored["errors"])
    if stored.get("shared_std_deg"):
        sites = precoders.subarray_covariance(
            [4, 4, 4], stored["shared_std_deg"], stored["phase_std_deg"]
        )
        return precoders.Impairments(phase_covariance_deg2=sites)
    return precoders.Impairments(phase_std_deg=stored["phase_std_deg"])


def native(function: Callable[..., Any]) -> Callable[..., Any]:
    """Under XLA or torch.compile. The result is a NumPy array."""
    from precoders._layer.backend import FRAMEWORK, ops

    if FRAMEWORK == "tensorflow":
        import tensorflow as tf

        compiled = tf.function(function, jit_compile=True)
    else:
        import torch

        compiled = torch.compile(function)
    return lambda h: to_numpy(compiled(ops.as_tensor(h)))


def designed(case: Case, compiled: bool, **options: Any) -> np.ndarray:
    """``[sub-bands, antennas, groups]``."""
    keywords = case.keywords | options | {"method": "gradient", "combine": case.h.shape[2] > 1}
    h = case.h if keywords["combine"] else case.h[:, :, 0]
    h = h if "codeword" in keywords else h[:, 0]
    if compiled:
        layer = precoders.MulticastPrecoder(**keywords)
        w = native(lambda h: layer.beamformer(h))(h)
    else:
        w = precoders.design_for_budget(h, **keywords).w
    return w.reshape(-1, *w.shape[-2:])


def true_channels(case: Case, draws: int) -> Iterator[np.ndarray]:
    """For each user, ``[draws, elements, receive antennas, antennas]``."""
    errors, rng = case.keywords["impairments"], np.random.default_rng(0)
    antennas = case.h.shape[-1]
    shape = (draws, 1, 1, antennas)
    degrees = rng.normal(0, errors.phase_std_deg, shape)
    degrees += errors.phase_uniform_deg * rng.uniform(-1, 1, shape)
    if errors.phase_covariance_deg2 is not None:
        degrees += rng.multivariate_normal([0] * antennas, errors.phase_covariance_deg2, shape[:3])
    e = np.exp(1j * np.radians(degrees)) * 10 ** (rng.normal(0, errors.gain_std_db, shape) / 20)
    e *= rng.random(shape) >= errors.failure_probability
    for h in case.h:
        if errors.estimate_error_db is not None:
            variance = 10 ** (errors.estimate_error_db / 10) * np.mean(abs(h) ** 2)
            h = h + np.sqrt(variance / 2) * rng.normal(size=(*shape, 2)).view(complex)[..., 0]
        yield h * e


def gap(case: Case, w: np.ndarray) -> float:
    keywords, elements = case.keywords, case.h.shape[1]
    groups, outage = np.array(keywords["groups"]), keywords["outage"]
    w = w[np.arange(elements) * len(w) // elements]
    draws = 4000 if elements > 1 else int(max(20_000, 200 / outage))
    held = []
    for group, h in zip(groups, true_channels(case, draws), strict=True):
        z = np.einsum("derk,ekg->derg", h, w, optimize=True)
        wanted, others = z[..., group, None], np.delete(z, group, -1)
        covariance = np.eye(z.shape[2]) + others @ others.conj().mT
        # Dividing is far faster than solving many systems of size 1.
        combiner = wanted / covariance if z.shape[2] == 1 else np.linalg.solve(covariance, wanted)
        sinr = np.sum(wanted.conj() * combiner, axis=(2, 3)).real
        held.append(np.quantile(effective_sinr(sinr, keywords.get("codeword", "gaussian")), outage))

    goal = keywords.get("maximize", "worst")
    if goal == "worst":
        return case.best - 10 * np.log10(min(held))
    rates = [np.log2(1 + np.array(held)[groups == each].min()) for each in np.unique(groups)]
    reached = np.sum(rates) if goal == "sum" else np.exp(np.mean(np.log(rates)))
    return 100 * (1 - reached / case.best)


def is_usual(case: Case) -> bool:
    """Up to 16 antennas, an outage of 0.1, a total power, and the worst user's SINR."""
    keywords = case.keywords
    return (
        case.h.shape[-1] <= 16
        and keywords["outage"] == 0.1
        and "total_power" in keywords
        and keywords.get("maximize", "worst") == "worst"
    )


def gaps(files: list[Path], seeds: int, effort: float, compiled: bool, only: str) -> None:
    usual = defaultdict(list)
    for path in files:
        for case in cases_in(path):
            if only not in case.name:
                continue
            found = [
                gap(case, designed(case, compiled, seed=seed, effort=effort))
                for seed in range(seeds)
            ]
            print(f"{path.stem:10} {case.name:26}", *(f"{each:6.2f}" for each in found), flush=True)
            if is_usual(case):
                usual[path.stem].append(found)
    for name, found in usual.items():
        print(
            f"{name}: over {len(found)} usual cases the mean is {np.mean(found):.2f} dB, and the "
            f"worst {np.max(found, axis=0).round(2)} dB by seed"
        )


def gaussian(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]


def seconds(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> float:
    started = time.process_time()
    function(*arguments, **keywords)
    return time.process_time() - started


def speed() -> None:
    # Six taps of equal power, over 48 elements.
    taps = np.exp(2j * np.pi * np.outer(np.arange(48), np.arange(6)) / 48) / 6**0.5
    for name, h, keywords, verified in [
        ("8 antennas, 16 users", gaussian(BATCH, 16, 8), {}, BATCH),
        ("8 x 8, 48 elements", taps @ gaussian(BATCH, 8, 6, 8), {"codeword": "16qam"}, 4),
    ]:
        keywords |= {"total_power": 8, "phase_std_deg": 6.75}
        layer = precoders.MulticastPrecoder(method="gradient", **keywords)
        compiled = native(lambda h, layer=layer: layer.beamformer(h))
        first = seconds(compiled, h)
        precoders.design_for_budget(h[0], method="direct", **keywords)
        ours, theirs = [], []
        for _ in range(3):
            ours.append(seconds(compiled, h) / BATCH)
            direct = seconds(precoders.design_for_budget, h[:verified], method="direct", **keywords)
            theirs.append(direct / verified)
        in_numpy = seconds(precoders.design_for_budget, h[:4], method="gradient", **keywords) / 4
        print(
            f"{name:22} compiled {1e3 * min(ours):5.1f} ms, direct {1e3 * min(theirs):5.0f} ms: "
            f"{min(theirs) / min(ours):4.1f} x. First call {first:.0f} s; in NumPy "
            f"{1e3 * in_numpy:.0f} ms",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=["gaps", "speed"])
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--only", default="", help="the cases whose name holds this")
    parser.add_argument("--compiled", action="store_true", help="under XLA or torch.compile")
    given = parser.parse_args()
    if given.part == "speed":
        speed()
    else:
        gaps(given.files, given.seeds, given.effort, given.compiled, given.only)


if __name__ == "__main__":
    main()
