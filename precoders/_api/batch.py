"""A design for each channel of a batch, in threads where the method allows."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from precoders._base.errors import DesignError, SolverError, naming_channel, warn
from precoders._base.inputs import Complexes, as_flag
from precoders._base.threads import in_threads

from .designer import Designer
from .result import Design
from .settings import Settings


def solve(h: Any, settings: Settings, progress: bool = False) -> Design:
    """One design for a channel or a batch, at a target or under a budget. A failure raises."""
    started = time.perf_counter()
    checked = settings.as_channel(h, allow_blocked=settings.for_rates)
    batch = checked.shape[: -len(settings.axes)]
    channels = checked.reshape(-1, *checked.shape[len(batch) :])

    results = solve_each(channels, settings, progress, stop_at_failure=True)
    for index, result in zip(np.ndindex(*batch), results, strict=True):
        if isinstance(result, DesignError):
            with naming_channel(index):
                raise result
    if not batch:
        return results[0]
    return replace(Design.stack(results, batch), seconds=time.perf_counter() - started)


def solve_each(
    channels: Complexes, settings: Settings, progress: bool = False, stop_at_failure: bool = False
) -> list[Any]:
    """A ``Design`` or a ``DesignError`` for each checked channel.

    With ``stop_at_failure``, a channel that comes after a failed one may get None instead.
    """
    designer = Designer(channels[0], settings)
    settings.warn_of_wrong_geometry(settings.with_all_axes(channels))
    first_failure = len(channels)
    remarks: dict[int, str] = {}
    bar = None
    if as_flag("progress", progress):
        bar = tqdm(total=len(channels), unit="channel")

    def attempt(index: int) -> Design | DesignError | None:
        nonlocal first_failure
        if stop_at_failure and index > first_failure:
            return None
        result, remark = _design_or_error(designer, channels[index])
        if isinstance(result, DesignError):
            first_failure = min(first_failure, index)
        if remark:
            remarks[index] = remark
        if bar is not None:
            bar.update()
        return result

    try:
        if settings.abilities.threaded:
            results = in_threads(attempt, range(len(channels)))
        else:
            results = [attempt(index) for index in range(len(channels))]
    finally:
        if bar is not None:
            bar.close()
    _warn_once(remarks, len(channels))
    return results


def _design_or_error(designer: Designer, h: Complexes) -> tuple[Design | DesignError, str]:
    """One channel's trouble is that channel's result. Wrong settings still raise for all."""
    try:
        return designer(h)
    except DesignError as error:
        return error, ""
    except np.linalg.LinAlgError as error:
        failure = SolverError(f"linear algebra failed on this channel ({error}); check its values")
        failure.__cause__ = error
        return failure, ""


def _warn_once(remarks: dict[int, str], channels: int) -> None:
    if not remarks:
        return
    first = min(remarks)
    if channels == 1:
        warn(remarks[first])
    else:
        warn(f"in {len(remarks)} of {channels} channels, such as number {first}: {remarks[first]}")
