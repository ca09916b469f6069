"""The axes of the layer's symbols, channels and beamformers, and the products between them.

    s: [*batch, ..., (elements,) (groups)]
    h: [*batch, users, (elements,) (receive antennas,) (paths,) antennas]
    w: [*batch, (sub-bands,) antennas (, groups)]

An axis in brackets is there only if the settings ask for it. The batch axes of w go with the
leading axes of s and h. A length may be None while TensorFlow traces a graph.
"""

from typing import Any

import numpy as np

from precoders._api.settings import Settings
from precoders._base.inputs import as_flag
from precoders._model.elements import subband_sizes

from .backend import ops

Shape = tuple[Any, ...]


class LayerAxes:
    """The axes that a layer's settings give its tensors.

    Attributes:
        of_h: The names of the axes of one channel.
        w_rank: How many axes one beamformer has.
    """

    def __init__(self, settings: Settings, per_element: bool) -> None:
        self._settings = settings
        self.per_element = as_flag("per_element", per_element)
        if self.per_element and (settings.codeword or settings.method == "wmmse"):
            raise ValueError(
                "per_element holds the target at each element. A codeword, which 'wmmse' needs for "
                "a band, has its own axis of elements: give codeword and leave per_element out"
            )
        self.has_groups = settings.groups is not None
        self.has_subbands = settings.subbands is not None
        self.of_h = settings.axes
        if self.per_element:
            self.of_h = ("users", "elements", *settings.axes[1:])
        self.has_elements = "elements" in self.of_h
        self.w_rank = len(self._beam_shape(bands=1, antennas=1))

    def batch_of(self, h_shape: Any) -> Shape:
        """The batch axes of channels of this shape."""
        shape = tuple(h_shape)
        if len(shape) < len(self.of_h) or 0 in shape:
            raise ValueError(f"h must have shape [..., {', '.join(self.of_h)}], got shape {shape}")
        return shape[: -len(self.of_h)]

    def full_channel_shape(self, h_shape: Any) -> Shape:
        """``(users, elements, receive antennas, paths, antennas)``, with 1 for an absent axis."""
        lengths = dict(zip(self.of_h, tuple(h_shape)[-len(self.of_h) :], strict=True))
        names = ("users", "elements", "receive antennas", "paths", "antennas")
        return tuple(lengths.get(name, 1) for name in names)

    def widths(self, h_shape: Any) -> np.ndarray:
        """How many of a channel's elements each sub-band has."""
        _, elements, *_ = self.full_channel_shape(h_shape)
        return subband_sizes(elements, self._settings.subbands)

    def shares(self, h_shape: Any) -> np.ndarray:
        """Each sub-band's share of the elements, and so its weight in the mean power."""
        widths = self.widths(h_shape)
        return widths / widths.sum()

    def beamformer_shape(self, h_shape: Any) -> Shape:
        batch = self.batch_of(h_shape)
        bands = len(self.widths(h_shape)) if self.has_subbands else 1
        return *batch, *self._beam_shape(bands, antennas=h_shape[-1])

    def sent_shape(self, s_shape: Any, w_shape: Any) -> Shape:
        symbols = self._without_groups(s_shape)
        batch = tuple(w_shape)[: -self.w_rank]
        _count_own_axes("s", symbols, batch)
        leading = [theirs if own == 1 else own for own, theirs in zip(symbols, batch, strict=False)]
        antennas = w_shape[-2] if self.has_groups else w_shape[-1]
        return *leading, *symbols[len(batch) :], antennas

    def effective_shape(self, h_shape: Any) -> Shape:
        summed_axes = 2 if self._settings.per_path else 1
        shape = tuple(h_shape)[:-summed_axes]
        return (*shape, self._settings.streams) if self.has_groups else shape

    def send(self, s: Any, w: Any) -> Any:
        """``x = w @ s``, with the antennas last."""
        symbols = self._without_groups(s.shape)
        batch = tuple(w.shape)[: -self.w_rank]
        if self.has_subbands:
            *leading, elements = symbols
            w = self._for_each_element(w, elements)
        else:
            leading = list(symbols)
        w = _with_new_axes(w, len(batch), _count_own_axes("s", tuple(leading), batch))
        if self.has_groups:
            return ops.total(s[..., None, :] * w, -1)
        return s[..., None] * w

    def through(self, h: Any, w: Any) -> Any:
        """The effective channel ``h @ w``, summed over the paths."""
        settings = self._settings
        batch = tuple(w.shape)[: -self.w_rank]
        own_axes = _count_own_axes("h", self.batch_of(h.shape), batch)
        _, elements, *_ = self.full_channel_shape(h.shape)
        if self.has_subbands:
            w = self._for_each_element(w, elements)
        if not self.has_groups:
            w = w[..., None]
        antennas = w.shape[-2]
        if h.shape[-1] not in (antennas, None):
            raise ValueError(f"h must have {antennas} antennas last, got shape {tuple(h.shape)}")
        if settings.per_path:
            h = ops.total(h, -2)

        if not self.has_subbands:
            gains = h @ _with_new_axes(w, len(batch), len(h.shape) - len(w.shape))
        elif settings.combine:
            gains = h @ _with_new_axes(w, len(batch), own_axes + 1)
        else:
            # The elements must stay a batch axis of the product, so each gets a row of its own.
            gains = (h[..., None, :] @ _with_new_axes(w, len(batch), own_axes + 1))[..., 0, :]
        return gains if self.has_groups else gains[..., 0]

    def normalized(self, w: Any, shares: Any) -> Any:
        """``w`` with a mean power of 1 per stream. ``shares`` are those of the sub-bands."""
        settings = self._settings
        beams = settings.beams_with_all_axes(w)
        power = ops.total(ops.power(beams), (-2, -1), True)
        if self.has_subbands:
            power = ops.total(power * shares[:, None, None], -3, True)
        # A channel of zeros has a beamformer of zeros, which stays so.
        power = ops.where(power > 0, power, power + 1)
        return settings.beams_for_caller(ops.scaled(beams, ops.sqrt(settings.streams / power)))

    def _beam_shape(self, bands: int, antennas: int) -> Shape:
        shape = [antennas]
        if self.has_subbands:
            shape.insert(0, bands)
        if self.has_groups:
            shape.append(self._settings.streams)
        return tuple(shape)

    def _without_groups(self, s_shape: Any) -> Shape:
        """The shape of ``s`` without its axis of groups."""
        shape = tuple(s_shape)
        streams = self._settings.streams
        last_axes = []
        if self.has_subbands:
            last_axes.append("elements")
        if self.has_groups:
            last_axes.append(f"{streams} groups")
        if len(shape) < len(last_axes) or (self.has_groups and shape[-1] not in (streams, None)):
            raise ValueError(f"s must have shape [..., {', '.join(last_axes)}], got shape {shape}")
        return shape[:-1] if self.has_groups else shape

    def _for_each_element(self, w: Any, elements: int) -> Any:
        """``w`` with each sub-band repeated for its elements."""
        return ops.take(w, self._settings.subband_of_each(elements), len(w.shape) - self.w_rank)


def _with_new_axes(x: Any, position: int, count: int) -> Any:
    """``x`` with ``count`` axes of length 1 inserted at ``position``."""
    return x[(*[slice(None)] * position, *[None] * count, ...)]


def _count_own_axes(name: str, shape: Shape, batch: Shape) -> int:
    """How many axes ``shape`` has after those that it shares with a batch of beamformers."""
    broadcasts = all(
        own == theirs or own in (1, None) or theirs in (1, None)
        for own, theirs in zip(shape, batch, strict=False)
    )
    if len(shape) < len(batch) or not broadcasts:
        raise ValueError(
            f"the leading axes of {name} must match the design's batch axes {batch} of h, "
            f"got shape {shape}"
        )
    return len(shape) - len(batch)
