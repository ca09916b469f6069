"""Designs for channels that may come again."""

import hashlib
import threading
from collections import OrderedDict
from dataclasses import replace
from typing import Any

import numpy as np

from precoders._api.batch import solve_each
from precoders._api.result import Design
from precoders._api.settings import Settings
from precoders._base.errors import DesignError, naming_channel, warn
from precoders._base.inputs import Complexes, Reals, as_flag, as_integer, as_numbers, require_finite
from precoders._model import cost

from .axes import LayerAxes
from .designs import BatchOfDesigns
from .elements import solve_codewords, solve_elements

_Key = tuple[Any, ...]


class DesignCache:
    """Designs under fixed settings, and keeps the ``size`` designs that were last used.

    A design depends only on its settings and on the exact values and shape of its channel, so an
    entry cannot go stale.
    """

    def __init__(self, settings: Settings, axes: LayerAxes, size: int, progress: bool) -> None:
        self.size = as_integer("cache_size", size, 0)
        self.progress = as_flag("progress", progress)
        self._settings = settings
        self._axes = axes
        # These are kept without their channels, which can be far larger than the beamformers.
        self._kept: OrderedDict[_Key, Design] = OrderedDict()
        # A TensorFlow graph may call from several threads.
        self._lock = threading.Lock()

    def beamformers(self, h: Any, mean_power: Any = None) -> Complexes:
        return self.designs(h, mean_power).w

    def designs(self, h: Any, mean_power: Any = None) -> BatchOfDesigns:
        """For a channel or a batch. ``mean_power`` is as in ``MulticastPrecoder.adapt``."""
        channels = self._checked(h)
        batch = self._axes.batch_of(channels.shape)
        channels = channels.reshape(-1, *channels.shape[len(batch) :])
        keys: list[_Key] = [(each.shape, hashlib.sha256(each).digest()) for each in channels]
        if mean_power is not None:
            mean_power = self._checked_mean_power(mean_power, batch, channels)
            keys = [(key, each.tobytes()) for key, each in zip(keys, mean_power, strict=True)]

        with self._lock:
            found = {key: self._kept[key] for key in keys if key in self._kept}
            first_index: dict[_Key, int] = {}
            for index, key in enumerate(keys):
                if key not in found:
                    first_index.setdefault(key, index)
            # The new channels are designed together, so that they share their draws and the cores.
            new = list(first_index.values())
            for index, result in zip(new, self._solve(channels, mean_power, new), strict=True):
                if isinstance(result, DesignError):
                    with naming_channel(tuple(map(int, np.unravel_index(index, batch)))):
                        raise result
                if result is not None:
                    found[keys[index]] = replace(result, h=None)
            self._remember(keys, found)
        designs = [replace(found[key], h=each) for key, each in zip(keys, channels, strict=True)]
        return BatchOfDesigns(designs, batch)

    def _checked(self, h: Any) -> Complexes:
        if not self._axes.per_element:
            return self._settings.as_channel(h, allow_blocked=self._settings.for_rates)
        # The limits on its size hold for the distinct elements, which are found later.
        channels = np.ascontiguousarray(as_numbers("h", h), np.complex128)
        require_finite("h", channels)
        return channels

    def _checked_mean_power(self, given: Any, batch: tuple[int, ...], channels: Complexes) -> Reals:
        """``[channels, users, elements]``."""
        count, users, elements, *_ = channels.shape
        mean_power = as_numbers("mean_power", given, "iuf").astype(float)
        return np.broadcast_to(mean_power, (*batch, users, elements)).reshape(
            count, users, elements
        )

    def _remember(self, keys: list[_Key], designs: dict[_Key, Design]) -> None:
        for key in keys:
            self._kept[key] = designs[key]
            self._kept.move_to_end(key)
        while len(self._kept) > self.size:
            self._kept.popitem(last=False)

    def _solve(self, channels: Complexes, mean_power: Any, chosen: list[int]) -> list[Any]:
        """As ``solve_each``, for the ``chosen`` channels."""
        if not chosen:
            return []
        # Indexing copies, and a channel may take hundreds of megabytes.
        if len(chosen) < len(channels):
            channels = channels[chosen]
            mean_power = None if mean_power is None else mean_power[chosen]
        self._warn_if_long(channels)

        settings = self._settings
        if self._axes.per_element:
            return solve_elements(channels, mean_power, settings, self.progress)
        if mean_power is not None and settings.impairments.estimate_error_db is not None:
            return solve_codewords(channels, mean_power, settings)
        return solve_each(channels, settings, self.progress, stop_at_failure=True)

    def _warn_if_long(self, channels: Complexes) -> None:
        settings = self._settings
        if settings.method != "direct":
            return
        elements = 1
        if self._axes.has_elements:
            first_user = channels[0, 0]
            elements = len({element.tobytes() for element in first_user})
        if cost.is_long_batch(len(channels), settings.streams, elements, settings.effort):
            warn(
                f"'direct' searches and verifies each of these {len(channels):,} channels, which "
                "will take minutes or more. Design once with adapt(h), or use method='gradient' "
                "or, with a stream for each user, 'wmmse': they are far faster, and verify nothing."
            )
