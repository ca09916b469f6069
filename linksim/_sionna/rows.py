"""Sionna's channel tensor as the users and elements of a design, for one transmitter."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from precoders import DesignError, MulticastPrecoder, TooLargeError
from precoders._shared import smoothing_rotation, to_numpy

from . import ops, xp
from .grid import Bands, mean_power
from .users import count_users, impairments_of, vector_lengths


class Rows:
    """Lets ``layer`` design: all sub-bands together for a codeword, and otherwise each alone.

    ``receivers`` is their number, if a stream management fixes it, and ``combine`` is as the caller
    gave it. A ``gain`` has the axes of ``as_noise``, and multiplies the channel's power.
    """

    def __init__(
        self, layer: MulticastPrecoder, bands: Bands, receivers: int | None, combine: bool | None
    ) -> None:
        self._layer, self._bands, self._receivers = layer, bands, receivers
        self._settings, self._undecided, self._combine = layer.settings, combine is None, combine
        self._codeword, self._lengths = "codeword" in self._settings, vector_lengths(self._settings)
        self._has_estimate_error = impairments_of(self._settings).estimate_error_db is not None

    def beamformers(self, h: Any, gain: Any) -> Any:
        h, unit = self._for_layer(h, gain)
        with self._explained():
            return self._smooth(self._layer.beamformer(h, mean_power=unit), h)

    def adapt(self, h: Any, gain: Any) -> None:
        h, unit = self._for_layer(h, gain)
        with self._explained():
            self._layer.adapt(h, mean_power=unit)
        real, imag, *rest = self._layer.get_weights()
        w = to_numpy(self._smooth(xp.constant(real + 1j * imag, h), h))
        self._layer.set_weights([w.real, w.imag, *rest])

    def _for_layer(self, h: Any, gain: Any) -> tuple[Any, Any]:
        """``[batch, (subbands,) users, elements, (rx_ant,) tx_ant]``, and its ``mean_power``."""
        (_, rx, rx_ant, _, antennas, symbols, fft_size), unit = h.shape, None
        users = self._count_users(rx, rx_ant)
        if self._has_estimate_error:
            # Few axes at a time: TensorFlow broadcasts no more than five.
            unit = mean_power(h)[:, :, :, 0, 0] * xp.constant(
                np.ones((rx_ant, symbols, fft_size)), h
            )
            unit = unit if gain is None else unit * gain[:, :, :, 0, 0]
            unit = self._by_user(unit[:, :, :, None, None], users)[..., 0]
            unit = xp.largest(unit, -1)[..., 0] if self._combine else unit
        if gain is not None:
            size = ops.reshape(xp.sqrt(_finite(gain)), [-1, rx * rx_ant, 1, symbols * fft_size])
            rows = ops.reshape(h, [-1, rx * rx_ant, antennas, symbols * fft_size])
            h = ops.reshape(xp.scaled(rows, size), [-1, *h.shape[1:]])
        return self._by_user(h, users), unit

    def _by_user(self, h: Any, users: int) -> Any:
        chosen, bands = self._bands.chosen, []
        if self._codeword:
            h = self._bands.whole_slot(h)
        else:
            # A sub-band with fewer subcarriers repeats some, which adds no requirement.
            width, bands = max([len(band) for band in chosen]), [len(chosen)]
            chosen = [band + band[-1:] * (width - len(band)) for band in chosen]
        h = self._bands.select(h, chosen)
        _, rx, rx_ant, _, elements, antennas = h.shape
        count = len(chosen) if bands else 1
        h = ops.reshape(h, [-1, users, rx * rx_ant // users, count, elements // count, antennas])
        each = [h.shape[4], rx_ant] if self._combine else [h.shape[4] * h.shape[2]]
        return ops.reshape(ops.permute(h, [0, 3, 1, 4, 2, 5]), [-1, *bands, users, *each, antennas])

    def _smooth(self, w: Any, h: Any) -> Any:
        """Sub-bands that were designed apart, each turned to continue the one before it."""
        if self._codeword or w.shape[1] == 1 or "phase_states" in self._settings:
            return w
        beams, (_, bands, users, elements, *_) = w if len(w.shape) == 4 else w[..., None], h.shape
        streams = beams.shape[-1]
        own = np.eye(streams)[self._settings.get("groups", [0] * users)]
        # The same symbols and antennas, at the first and the last subcarrier of each sub-band.
        run = elements // max([len(band) for band in self._bands.chosen])
        own = np.repeat(own, run * (h.shape[4] if self._combine else 1), 0)
        edges = [h[:, :-1, :, -run:], h[:, 1:, :, :run]]
        before, after = [
            ops.reshape(edge, [-1, bands - 1, len(own), h.shape[-1]]) for edge in edges
        ]
        bits = self._settings.get("phase_bits")
        turn = smoothing_rotation(xp, beams, before, after, xp.constant(own, w), bits)
        return w * (turn if len(w.shape) == 4 else turn[..., 0])

    @ops.untraced
    def _count_users(self, rx: int, rx_ant: int) -> int:
        """The receivers or their antennas, whichever the settings have a value for."""
        if self._receivers not in (None, rx):
            raise ValueError(f"stream_management has {self._receivers} receivers, but h has {rx}")
        kinds = {rx: "receiver"} if self._combine else {rx * rx_ant: "receive antenna"}
        # Without a codeword, a receiver's antennas can count as further elements.
        kinds = kinds if self._codeword else {rx: "receiver"} | kinds
        streams = "the streams of stream_management" if self._receivers else "groups"
        lengths = {streams if name == "groups" else name: n for name, n in self._lengths.items()}
        users = count_users(lengths, kinds)
        if self._undecided and rx_ant > 1 and self._lengths.get("groups") != rx * rx_ant:
            self._undecided = False
            warnings.warn(
                f"each receiver has {rx_ant} antennas, and the design makes the weakest meet the "
                "target alone. Pass combine=True if receivers combine them (one stream only), "
                "which needs far less power, or combine=False to keep this without the warning.",
                stacklevel=2,
            )
        return users

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except DesignError as error:
            more = "fewer subbands" if self._codeword else "more subbands"
            advice = f"; use {more}, or fewer subcarriers or symbols"
            error.args = (
                f"{error}{advice * isinstance(error, TooLargeError)} (Here h is indexed [batch "
                f"example{'' if self._codeword else ', sub-band'}], and an element is a "
                "subcarrier at an OFDM symbol.)",
            )
            raise


@ops.untraced
def _finite(gain: Any) -> Any:
    with suppress(TypeError, NotImplementedError):  # While a graph is traced, there are no values.
        if not 0 < to_numpy(gain).min() <= to_numpy(gain).max() < np.inf:
            raise ValueError("no must be positive and finite")
    return gain
