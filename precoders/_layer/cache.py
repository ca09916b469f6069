"""Beamformers for channels that may come again."""

import hashlib
import threading
import warnings
from collections import OrderedDict
from typing import Any

import numpy as np

from precoders._api.batch import solve_each
from precoders._api.settings import Settings
from precoders._base.errors import DesignError, naming_channel
from precoders._base.inputs import (
    Complexes,
    Reals,
    as_channel,
    as_flag,
    as_integer,
    as_numbers,
    require_finite,
)

from .axes import Axes
from .elements import solve_codewords, solve_elements

# About what ``direct`` takes for each stream of a flat design, and when that is worth a warning.
_STREAM_SECONDS, _LONG_SECONDS = 0.007, 60


class DesignCache:
    """Designs under fixed settings, keeping the ``size`` beamformers that were last used.

    A design depends only on its settings and on the exact values and shape of its channel, so an
    entry cannot go stale.
    """

    def __init__(self, settings: Settings, size: int, per_element: bool, progress: bool) -> None:
        self.settings, self.size = settings, as_integer("cache_size", size, 0)
        self.per_element = as_flag("per_element", per_element)
        if self.per_element and (settings.codeword or settings.method == "wmmse"):
            raise ValueError(
                "per_element holds the target at each element. A codeword, which 'wmmse' needs for "
                "a band, has its own axis of elements: give codeword and leave per_element out"
            )
        self.axes = Axes(settings.as_dict(), self.per_element)
        self._progress = as_flag("progress", progress)
        self._kept: OrderedDict[tuple[Any, ...], tuple[Complexes, Any]] = OrderedDict()
        # A TensorFlow graph may call from several threads.
        self._lock = threading.Lock()

    def _checked(self, h: Any) -> Complexes:
        if not self.per_element:
            return as_channel(h, *self.settings.layout, allow_blocked=self.settings.for_rates)
        # The limits on its size hold for the distinct elements, which are found later.
        channels = np.ascontiguousarray(as_numbers("h", h), np.complex128)
        require_finite("h", channels)
        return channels

    def beamformers(self, h: Any, mean_power: Any = None) -> Complexes:
        return self.designs(h, mean_power)[0]

    def designs(self, h: Any, mean_power: Any = None) -> tuple[Complexes, Reals]:
        """For a batch of channels, their beamformers and the targets that they meet."""
        channels = self._checked(h)
        batch = self.axes.batch_of(channels.shape)
        channels = channels.reshape(-1, *channels.shape[len(batch) :])
        keys = [(each.shape, hashlib.sha256(each).digest()) for each in channels]
        if mean_power is not None:
            if not self.axes.has_elements:
                raise ValueError("mean_power needs per_element or codeword")
            mean_power = as_numbers("mean_power", mean_power, "iuf").astype(float)
            mean_power = np.broadcast_to(mean_power, (*batch, *channels.shape[1:3]))
            mean_power = mean_power.reshape(channels.shape[:3])
            keys = [(key, each.tobytes()) for key, each in zip(keys, mean_power, strict=True)]
        with self._lock:
            found = {key: self._kept[key] for key in keys if key in self._kept}
            new: dict[Any, int] = {}
            for index, key in enumerate(keys):
                if key not in found:
                    new.setdefault(key, index)
            # All at once, so that they share their draws and the cores.
            for key, result in zip(new, self._solve(channels, mean_power, new), strict=True):
                if isinstance(result, DesignError):
                    with naming_channel(tuple(map(int, np.unravel_index(new[key], batch)))):
                        raise result
                if result is not None:
                    # With per_element, a user has a row for each element.
                    users = channels.shape[1 : 1 + self.settings.for_rates]
                    found[key] = result.w, np.reshape(result.snr_db, (*users, -1)).min(axis=-1)
            for key in keys:
                self._kept[key] = found[key]
                self._kept.move_to_end(key)
            while len(self._kept) > self.size:
                self._kept.popitem(last=False)
        w, snr_db = (np.array(part) for part in zip(*map(found.get, keys), strict=True))
        return w.reshape(*batch, *w.shape[1:]), snr_db.reshape((*batch, *snr_db.shape[1:]))

    def _solve(self, channels: Complexes, mean_power: Any, new: dict[Any, int]) -> list[Any]:
        if not new:
            return []
        if len(new) < len(channels):
            channels = channels[[*new.values()]]
            mean_power = None if mean_power is None else mean_power[[*new.values()]]
        self._warn_if_long(channels)
        if self.per_element:
            return solve_elements(channels, mean_power, self.settings, self._progress)
        if mean_power is not None and self.settings.impairments.estimate_error_db is not None:
            return solve_codewords(channels, mean_power, self.settings)
        return solve_each(channels, self.settings, self._progress, stop_at_failure=True)

    def _warn_if_long(self, channels: Complexes) -> None:
        settings, user = self.settings, channels[0, 0]
        elements = len({each.tobytes() for each in user}) if self.axes.has_elements else 1
        work = len(channels) * settings.streams * elements**0.5 * settings.effort
        if settings.method == "direct" and work * _STREAM_SECONDS > _LONG_SECONDS:
            warnings.warn(
                f"'direct' searches and verifies each of these {len(channels):,} channels, which "
                "will take minutes or more. Design once with adapt(h) or, with a stream for each "
                "user, use method='wmmse': it is some 100 times as fast, and verifies nothing.",
                stacklevel=2,
            )
