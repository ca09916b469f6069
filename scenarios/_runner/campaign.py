"""The one runner: resume what is stored, compute the rest, and report."""

import contextlib
import shlex
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from .arguments import Default, defaults_as_json
from .claim import claim
from .record import Record, describe, differences, read_record
from .report import Summary, as_text, write_report
from .results import Results
from .settings import RunSettings
from .store import Store
from .workers import Inputs, LocalPool, Realize, compute

S = TypeVar("S", bound=RunSettings)


def run_campaign(
    settings: S,
    realize: Callable[[S, np.random.Generator], Mapping[str, Any]],
    summarize: Callable[[S, Results], Summary],
    inputs: Inputs | None = None,
) -> Summary:
    """Compute the realisations that ``settings.out`` lacks, then write and print the report.

    Args:
        settings: A ``Path`` among them stands for its content: a file or a folder that has
            changed is a changed setting.
        realize: Computes one realisation in a worker, drawing only from the generator it is
            given. Returns arrays by name, of the same shapes every time (NaN where a design
            failed), and under ``"failures"`` a dict from each failed design's name to its error.
            Bind other inputs with ``functools.partial``: a worker may not see your files.
        summarize: Turns the results into tables and figures. It may get only part of a run.
        inputs: Given a realisation's index, further keywords for ``realize``. It is called here,
            so that each worker is sent only its own part of a data set.

    Example:
        >>> def realize(settings, rng):
        ...     return {"x": rng.normal()}
        >>> def summarize(settings, results):
        ...     return Summary(title="Noise", table=[{"draws": len(results["x"])}], rows=[])
        >>> settings = RunSettings(out=Path("noise"), realizations=3, jobs=1)
        >>> _ = run_campaign(settings, realize, summarize)  # doctest: +ELLIPSIS
        Noise...draws...3...report.html
    """
    folder = Path(settings.out)
    if not settings.report_only:
        settings.require_runnable()
    elif isinstance(settings.realizations, Default):
        settings = replace(settings, realizations=read_record(folder)["settings"]["realizations"])
    asked, defaults = describe(settings, realize, inputs), defaults_as_json(type(settings))
    if settings.report_only:
        stored = read_record(folder)
        if found := differences(stored, asked, defaults):
            raise ValueError(f"{folder} holds a run with other settings: {'; '.join(found)}")
        shown = {name: asked[name] for name in ("command", "settings")}
        return report(Store(folder, stored | shown), settings, summarize)
    with claim(folder, asked, defaults, settings.resume_anyway) as store:
        try:
            _complete(store, settings, realize, inputs)
            return report(store, settings, summarize)
        except (KeyboardInterrupt, OSError) as stop:
            stop.add_note(
                f"Finished realisations are kept in {shlex.quote(str(folder))}; "
                "run the same command again to resume."
            )
            raise


def report(store: Store, settings: S, summarize: Callable[[S, Results], Summary]) -> Summary:
    """Write and print the report of whatever is stored."""
    store.damaged.clear()
    results = store.results(settings.realizations)
    if not results:
        raise ValueError(f"{store.folder} holds no finished realisation yet")
    warnings = [f"{path.name} is damaged and left out." for path in sorted(store.damaged)]
    if len(results) < settings.realizations:
        warnings.append(f"Partial run: {len(results)} of {settings.realizations} realisations.")
    if extra := sum(index >= settings.realizations for index in store.indices()):
        warnings.append(f"{extra} further realisations are stored, and not used here.")
    if changed := store.record["resumed_across"]:
        warnings.append(f"Resumed with other code, so results may be mixed: {'; '.join(changed)}.")
    elif len(store.record["versions"]) > 1:
        warnings.append("The run was resumed with other versions of its software.")
    if results.failures:
        warnings.append(
            f"Failed designs: {len(results.failures)}, listed in failures.csv. An average covers "
            "only the realisations in which its design succeeded, so averages with different "
            "failures are not over the same channels."
        )
    summary = summarize(settings, results)
    write_report(store.folder, summary, store.record, results, warnings)
    print(as_text(summary, warnings))
    print(f"Report: {store.folder / 'report.html'}")
    return summary


def _complete(store: Store, settings: RunSettings, realize: Realize, inputs: Inputs | None) -> None:
    total = settings.realizations
    done = {index for index, *_ in store.finished(total)}
    for path in sorted(store.damaged):
        _tell(f"{path} is damaged; computing it again.")
    if done:
        _tell(f"Resuming: {len(done)} of {total} realisations are stored in {store.folder}.")
    if len(done) == total:
        return
    missing = (index for index in range(total) if index not in done)
    terminal = sys.stderr.isatty()
    with (
        contextlib.closing(_open_pool(settings, total - len(done), store.record)) as pool,
        tqdm(
            desc=store.record["scenario"],
            total=total,
            initial=len(done),
            unit=" realisation",
            smoothing=0,
            mininterval=0,
            delay=0 if terminal else 1e-3,  # A log gets no empty bar above an early error.
        ) as bar,
    ):
        for index, result in compute(pool, realize, settings, missing, inputs):
            store.save(index, result)
            bar.update()
            bar.mininterval = 0.1 if terminal else 10  # Keep a batch job's log short.


def _open_pool(settings: RunSettings, tasks: int, record: Record) -> Any:
    if settings.scheduler is None:
        return LocalPool(settings.jobs, tasks)
    from .cluster import DaskPool

    return DaskPool(settings.scheduler, _tell, record["code_sha256"])


def _tell(message: str) -> None:
    tqdm.write(message, file=sys.stderr)
