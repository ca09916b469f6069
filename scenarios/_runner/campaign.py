"""The one runner: resume what is stored, compute the rest, and report."""

import contextlib
import shlex
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from . import compiling
from .arguments import Default, defaults_as_json, repeat_command
from .claim import claim
from .errors import warn_of
from .handover import pack
from .local import LocalPool
from .progress import ProgressBar, tell
from .record import describe_run, describe_settings, differences, read_record
from .report import Summary, as_text, write_report
from .results import Results
from .settings import RunSettings
from .store import Store
from .workers import Inputs, Pool, Realize, compute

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

    Returns:
        What ``summarize`` made of the results.

    Example:
        >>> def realize(settings, rng):
        ...     return {"x": rng.normal()}
        >>> def summarize(settings, results):
        ...     return Summary(title="Noise", table=[{"draws": len(results["x"])}], rows=[])
        >>> settings = RunSettings(out=Path("noise"), realizations=3, jobs=1)
        >>> _ = run_campaign(settings, realize, summarize)  # doctest: +ELLIPSIS
        Noise...draws...3...report.html
    """
    if settings.report_only:
        return _redraw(settings, summarize)
    settings.require_runnable()
    warn_of(settings.doubts())
    folder = Path(settings.out)
    asked = describe_run(settings, realize, inputs)
    defaults = defaults_as_json(type(settings))
    with claim(folder, asked, defaults, settings.resume_anyway) as store, compiling.announced():
        try:
            _compute_missing(store, settings, realize, inputs)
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
    summary = summarize(settings, results)
    warnings = settings.doubts() + _warnings_of_store(store, len(results), settings.realizations)
    if results.failures:
        warnings.append(
            f"Failed designs: {len(results.failures)}, listed in failures.csv. {summary.averaging}"
        )
    write_report(store.folder, summary, store.record, results, warnings)
    print(as_text(summary, warnings))
    print(f"Report: {store.folder / 'report.html'}")
    return summary


def _redraw(settings: S, summarize: Callable[[S, Results], Summary]) -> Summary:
    """Report on a stored run, whatever has become of the code that computed it."""
    folder = Path(settings.out)
    stored = read_record(folder)
    if isinstance(settings.realizations, Default):
        settings = replace(settings, realizations=stored["settings"]["realizations"])
    asked = describe_settings(settings)
    unlike = differences(stored, asked, defaults_as_json(type(settings)))
    if unlike:
        raise ValueError(f"{folder} holds a run with other settings: {'; '.join(unlike)}")
    command = repeat_command(settings, stored.get("directory"))
    record = stored | {"settings": asked["settings"], "command": command}
    return report(Store(folder, record), settings, summarize)


def _warnings_of_store(store: Store, finished: int, asked: int) -> list[str]:
    warnings = [f"{path.name} is damaged and left out." for path in sorted(store.damaged)]
    if finished < asked:
        warnings.append(f"Partial run: {finished} of {asked} realisations.")
    unused = [index for index in store.indices() if index >= asked]
    if unused:
        warnings.append(f"{len(unused)} further realisations are stored, and not used here.")
    changes = store.record["resumed_across"]
    if changes:
        warnings.append(f"Resumed with other code, so results may be mixed: {'; '.join(changes)}.")
    elif len(store.record["versions"]) > 1:
        warnings.append("The run was resumed with other versions of its software.")
    return warnings


def _compute_missing(
    store: Store, settings: RunSettings, realize: Realize, inputs: Inputs | None
) -> None:
    total = settings.realizations
    done = {each.number for each in store.finished(total)}
    for path in sorted(store.damaged):
        tell(f"{path} is damaged; computing it again.")
    if done:
        tell(f"Resuming: {len(done)} of {total} realisations are stored in {store.folder}.")
    if len(done) == total:
        return
    missing = (index for index in range(total) if index not in done)
    with (
        contextlib.closing(_open_pool(settings, realize, total - len(done))) as pool,
        contextlib.closing(ProgressBar(store.record["scenario"], total, len(done))) as progress,
    ):
        for finished in compute(pool, realize, settings, missing, inputs):
            store.save(finished.number, finished.result)
            if finished.compiled:
                compiling.announce()  # The user does not see what a Dask worker prints.
            progress.count(finished, pool.size())


def _open_pool(settings: RunSettings, realize: Realize, tasks: int) -> Pool:
    if settings.scheduler is None:
        return LocalPool(settings.jobs, tasks, pack(settings, realize))
    from .cluster import DaskPool

    return DaskPool(settings.scheduler, tell, pack(settings, realize))
