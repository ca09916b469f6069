"""The axes of symbols, channels and beamformers, and the products between them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from precoders._base.inputs import channel_axes
from precoders._model.elements import subband_sizes

from .backend import ops


class Axes:
    """For a design's keywords. A beamformer is ``[*batch, (subbands,) antennas (, groups)]``."""

    def __init__(self, settings: Mapping[str, Any], per_element: bool) -> None:
        self.per_path, self.combine = settings["per_path"], settings.get("combine", False)
        self.subbands, self.grouped = settings.get("subbands"), "groups" in settings
        self.banded, self.streams = self.subbands is not None, max(settings.get("groups", [0])) + 1
        self.has_elements = per_element or "codeword" in settings
        self.of_h = channel_axes(self.per_path, self.combine, self.has_elements)
        self.of_w = tuple(range(-1 - self.banded - self.grouped, 0))
        self._groups = (self.streams,) * self.grouped

    def batch_of(self, shape: Any) -> tuple[Any, ...]:
        """The batch axes of channels of this shape."""
        if len(shape) < len(self.of_h) or 0 in tuple(shape):
            raise ValueError(
                f"h must have shape [..., {', '.join(self.of_h)}], got shape {tuple(shape)}"
            )
        return tuple(shape)[: -len(self.of_h)]

    def widths(self, h_shape: Any) -> np.ndarray:
        """How many of a channel's elements each sub-band has."""
        return subband_sizes(h_shape[1 - len(self.of_h)] if self.has_elements else 1, self.subbands)

    def beamformer_shape(self, h_shape: Any) -> tuple[Any, ...]:
        batch = self.batch_of(h_shape)
        bands = [len(self.widths(h_shape))] if self.banded else []
        return *batch, *bands, h_shape[-1], *self._groups

    def sent_shape(self, s_shape: Any, w_shape: Any) -> tuple[Any, ...]:
        symbols, batch = self._symbol_axes(s_shape), tuple(w_shape)[: self.of_w[0]]
        _own_axes("s", symbols, batch)
        leading = [b if a == 1 else a for a, b in zip(symbols, batch, strict=False)]
        return *leading, *symbols[len(batch) :], w_shape[-1 - self.grouped]

    def effective_shape(self, h_shape: Any) -> tuple[Any, ...]:
        return *tuple(h_shape)[: -1 - self.per_path], *self._groups

    def send(self, s: Any, w: Any) -> Any:
        symbols = self._symbol_axes(s.shape)
        leading = symbols[:-1] if self.banded else symbols
        axes = _own_axes("s", leading, tuple(w.shape)[: self.of_w[0]])
        w = self._spread(w, axes, symbols[-1] if self.banded else 1)
        return ops.total(s[..., None, :] * w, -1) if self.grouped else s[..., None] * w

    def through(self, h: Any, w: Any) -> Any:
        """The effective channel. The batch axes of ``w`` go with the leading ones of ``h``."""
        batch, antennas = tuple(w.shape)[: self.of_w[0]], w.shape[-1 - self.grouped]
        axes = _own_axes("h", self.batch_of(h.shape), batch)
        if h.shape[-1] not in (antennas, None):
            raise ValueError(f"h must have {antennas} antennas last, got shape {tuple(h.shape)}")
        h = ops.total(h, -2) if self.per_path else h
        if self.banded:
            w = self._spread(w, axes + 1, h.shape[-2 - self.combine])
            w = w[(..., *[None] * self.combine, *[slice(None)] * (1 + self.grouped))]
        else:
            w = self._spread(w, len(h.shape) - 1 - len(batch), 1)
        return ops.total(h[..., None] * w, -2) if self.grouped else ops.total(h * w, -1)

    def normalized(self, w: Any, share: Any) -> Any:
        """With a mean power of 1 per stream; ``share`` is each sub-band's, of the elements."""
        power = ops.total(ops.power(w), self.of_w[self.banded :], True)
        if self.banded:
            share = share[(..., *[None] * (1 + self.grouped))]
            power = ops.total(power * share, self.of_w[0], True)
        return ops.scaled(w, ops.sqrt(self.streams / power))

    def _symbol_axes(self, shape: Any) -> tuple[Any, ...]:
        """The shape of ``s`` without its axis of groups."""
        shape, last = tuple(shape), ["elements"] * self.banded
        last += [f"{self.streams} groups"] * self.grouped
        if len(shape) < len(last) or (self.grouped and shape[-1] not in (self.streams, None)):
            raise ValueError(f"s must have shape [..., {', '.join(last)}], got shape {shape}")
        return shape[:-1] if self.grouped else shape

    def _spread(self, w: Any, axes: int, elements: int) -> Any:
        """``w`` with new axes after its batch, and with its sub-bands repeated for each element."""
        if self.banded:
            widths = subband_sizes(elements, self.subbands)
            w = ops.take(w, np.repeat(np.arange(len(widths)), widths), len(w.shape) + self.of_w[0])
        return w[(..., *[None] * axes, *[slice(None)] * len(self.of_w))]


def _own_axes(name: str, shape: tuple[Any, ...], batch: tuple[Any, ...]) -> int:
    """How many axes ``shape`` has after those that it shares with a batch of beamformers."""
    clash = any(
        a is not None and b is not None and a != b and a != 1 and b != 1
        for a, b in zip(shape, batch, strict=False)
    )
    if clash or len(shape) < len(batch):
        raise ValueError(
            f"the leading axes of {name} must match the design's batch axes {batch} of h, "
            f"got shape {shape}"
        )
    return len(shape) - len(batch)
