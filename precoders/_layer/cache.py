"""Beamformers for channels that may come again."""

import hashlib
import threading
from collections import OrderedDict
from typing import Any

import numpy as np

from .._errors import DesignError, naming_channel
from .._inputs import (
    Complexes,
    Reals,
    as_channel,
    as_flag,
    as_integer,
    as_numbers,
    channel_axes,
    require_finite,
)
from .._settings import Settings
from .._solve import solve_each
from .elements import solve_elements


class DesignCache:
    """Designs under fixed settings, keeping the ``size`` beamformers that were last used.

    A design depends only on its settings and on the exact values and shape of its channel, so an
    entry cannot go stale.
    """

    def __init__(self, settings: Settings, size: int, per_element: bool, progress: bool) -> None:
        self.settings, self.size = settings, as_integer("cache_size", size, 0)
        self.per_element = as_flag("per_element", per_element)
        users, *rest = channel_axes(settings.per_path, settings.combine)
        self.axes = users, *["elements"] * self.per_element, *rest
        self._progress = as_flag("progress", progress)
        self._kept: OrderedDict[tuple[Any, ...], tuple[Complexes, float]] = OrderedDict()
        # A TensorFlow graph may call from several threads.
        self._lock = threading.Lock()

    def batch_of(self, shape: Any) -> tuple[Any, ...]:
        """The batch axes of channels of this shape."""
        if len(shape) < len(self.axes) or 0 in tuple(shape):
            raise ValueError(
                f"h must have shape [..., {', '.join(self.axes)}], got shape {tuple(shape)}"
            )
        return tuple(shape)[: -len(self.axes)]

    def checked(self, h: Any) -> Complexes:
        if not self.per_element:
            return as_channel(h, self.settings.per_path, self.settings.combine)
        # The limits on its size hold for the distinct elements, which are found later.
        channels = np.asarray(as_numbers("h", h), np.complex128)
        require_finite("h", channels)
        return channels

    def beamformers(self, h: Any) -> Complexes:
        return self.designs(h)[0]

    def designs(self, h: Any) -> tuple[Complexes, Reals]:
        """For a batch of channels, their beamformers and the lowest target that each meets."""
        channels = self.checked(h)
        batch = self.batch_of(channels.shape)
        channels = channels.reshape(-1, *channels.shape[len(batch) :])
        keys = [(each.shape, hashlib.sha256(each.tobytes()).digest()) for each in channels]
        with self._lock:
            found = {key: self._kept[key] for key in keys if key in self._kept}
            new: dict[Any, int] = {}
            for index, key in enumerate(keys):
                if key not in found:
                    new.setdefault(key, index)
            # All at once, so that they share their draws and the cores.
            for key, result in zip(new, self._solve(channels[[*new.values()]]), strict=True):
                if isinstance(result, DesignError):
                    with naming_channel(tuple(map(int, np.unravel_index(new[key], batch)))):
                        raise result
                if result is not None:
                    found[key] = result.w, float(np.min(result.snr_db))
            for key in keys:
                self._kept[key] = found[key]
                self._kept.move_to_end(key)
            while len(self._kept) > self.size:
                self._kept.popitem(last=False)
        w, snr_db = (np.array(part) for part in zip(*map(found.get, keys), strict=True))
        return w.reshape(*batch, *w.shape[1:]), snr_db.reshape(batch)

    def _solve(self, channels: Complexes) -> list[Any]:
        if not len(channels):
            return []
        if self.per_element:
            return solve_elements(list(channels), self.settings, self._progress)
        return solve_each(channels, self.settings, self._progress, stop_at_failure=True)
