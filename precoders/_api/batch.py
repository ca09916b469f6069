"""A design for each channel of a batch, in threads."""

import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import tqdm

from precoders._base.errors import DesignError, naming_channel
from precoders._base.inputs import Complexes, as_channel
from precoders._kernels.compute import in_threads
from precoders._methods import TABLE

from .designer import Designer
from .result import Design
from .settings import Settings


def solve(h: Any, settings: Settings, progress: bool = False) -> Design:
    """One design for a channel or a batch, at a target or under a budget. A failure raises."""
    started = time.perf_counter()
    channel = as_channel(h, *settings.layout, allow_blocked=settings.for_rates)
    batch = channel.shape[: -len(settings.axes)]
    channels = channel.reshape(-1, *channel.shape[len(batch) :])
    designs: list[Any] = solve_each(channels, settings, progress, stop_at_failure=True)
    for index, result in zip(np.ndindex(*batch), designs, strict=True):
        if isinstance(result, DesignError):
            with naming_channel(index):
                raise result
    if not batch:
        return designs[0]
    return replace(Design.stack(designs, batch), seconds=time.perf_counter() - started)


def solve_each(
    channels: Complexes, settings: Settings, progress: bool = False, stop_at_failure: bool = False
) -> list[Any]:
    """A ``Design`` or a ``DesignError`` for each checked channel; None for one never begun."""
    designer, first_failure = Designer(channels[0], settings), len(channels)
    remarks: dict[int, str] = {}

    def attempt(index: int) -> Design | DesignError | None:
        nonlocal first_failure
        if stop_at_failure and index > first_failure:
            return None
        try:
            design, remark = designer(channels[index])
        except DesignError as error:
            first_failure = min(first_failure, index)
            return error
        finally:
            if bar is not None:
                bar.update()
        if remark:
            remarks[index] = remark
        return design

    bar = tqdm(total=len(channels), unit="channel") if progress else None
    try:
        indices = range(len(channels))
        threaded = TABLE[settings.method].threaded
        results = in_threads(attempt, indices) if threaded else [*map(attempt, indices)]
    finally:
        if bar is not None:
            bar.close()
    if remarks:
        where = f"in {len(remarks)} of {len(channels)} channels, such as number {min(remarks)}: "
        warnings.warn(where * (len(channels) > 1) + remarks[min(remarks)], stacklevel=4)
    return results
