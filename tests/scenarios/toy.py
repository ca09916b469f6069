"""A quick scenario for the runner's tests, which can stall on request.

TOY_STALL names the first realisation to do so. It changes no result.
"""

import os
import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from scenarios import RunSettings, Summary, main, run_campaign

SPREAD = 1.0


@dataclass(frozen=True, kw_only=True)
class Settings(RunSettings):
    realizations: int = 8
    offset: float = 0.0
    label: str = "toy"
    source: Path | None = None

    @property
    def mean(self):
        return self.offset


def realize(settings, rng):
    (index,) = rng.bit_generator.seed_seq.spawn_key
    if settings.offset >= 1000:
        raise ValueError("offset must be below 1000")
    if index >= float(os.environ.get("TOY_STALL", "inf")):
        (settings.out / f"stalled-{os.getpid()}").touch()
        time.sleep(120)
    return {
        "value": rng.normal(settings.mean, SPREAD),
        "threads": max(pool["num_threads"] for pool in threadpool_info()),
        "deaf": signal.SIGINT in signal.pthread_sigmask(signal.SIG_BLOCK, []),
        "frameworks": len({"tensorflow", "torch", "keras"} & set(sys.modules)),
        "failures": {settings.label: RuntimeError(settings.label)} if index == 2 else {},
    }


def summarize(settings, results):
    rows = [
        {"index": index} | {name: results[name][i] for name in ("value", "threads", "frameworks")}
        for i, index in enumerate(results.indices)
    ]
    table = [{"label": settings.label, "mean": np.mean(results["value"])}]
    return Summary(title=settings.label, table=table, rows=rows)


def run(settings):
    return run_campaign(settings, realize, summarize)


if __name__ == "__main__":
    main(Settings, run)
