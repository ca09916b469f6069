"""Designs on Sionna's channel tensor through the Keras layer, for one transmitter.

The layer takes channels ``[*batch, users, elements, (rx_ant,) tx_ant]``. They are cut from Sionna's
tensor in one of two ways:

- With a codeword, one design covers the data elements of all sub-bands, since it spans them.
- Without one, the target applies at every resource element. Each sub-band is then a design of its
  own, and the sub-bands are a second batch axis.

With ``combine``, a user is a receiver with all its antennas. A receiver that takes several streams
counts as one such user for each. Without ``combine``, each antenna must meet the target alone. It
then counts as a user or, if there is no codeword, as further elements of its receiver.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from precoders import DesignError, MulticastPrecoder, TooLargeError
from precoders._shared import smoothing_rotation, to_numpy, warn

from . import ops, xp
from .grid import Bands, mean_power
from .users import count_users


class GridLayer:
    """Lets a ``MulticastPrecoder`` design for channels on a resource grid.

    Args:
        layer: It has the settings, and keeps what :meth:`adapt` designs.
        bands: The sub-bands, and the elements to design for.
        management: The ``StreamManagement`` that the layer's groups came from, if any.
        combine: As the caller gave it. None warns once if a receiver has several antennas.
        data_elements: With a codeword, which of the chosen elements are no pilots. None for all.
    """

    def __init__(
        self,
        layer: MulticastPrecoder,
        bands: Bands,
        management: Any,
        combine: bool | None,
        data_elements: list[int] | None = None,
    ) -> None:
        self._layer = layer
        self._settings = layer._settings
        self._bands = bands
        self._management = management
        self._data_elements = data_elements
        self._should_ask_about_combining = combine is None
        # A codeword's design smooths its own sub-bands, and measured states allow no rotation.
        self._needs_smoothing = (
            len(bands.chosen) > 1
            and self._settings.codeword is None
            and self._settings.phase_states is None
        )
        self._layers_by_antenna: dict[int, MulticastPrecoder] = {}

    def beamformers(self, h: Any, gain: Any) -> Any:
        """Design for ``h``, and return ``[batch, subbands, tx_ant (, streams)]``.

        ``gain`` multiplies ``|h|^2``, unless it is None. It has the axes that ``as_noise`` gives.
        """
        layer, channel, unit = self._prepare(h, gain)
        with self._explained_errors():
            w = layer.beamformer(channel, mean_power=unit)
        return self._smoothed(w, channel)

    def adapt(self, h: Any, gain: Any) -> None:
        """Design as :meth:`beamformers` does, and keep the result in the layer's weights."""
        layer, channel, unit = self._prepare(h, gain)
        with self._explained_errors():
            layer.adapt(channel, mean_power=unit)
        if layer is self._layer and not self._needs_smoothing:
            return  # Setting the weights again would cost the layer its ``design``.

        real, imag, *others = layer.get_weights()
        w = to_numpy(self._smoothed(xp.constant(real + 1j * imag, channel), channel))
        if layer is not self._layer and self._settings.for_rates:
            # Each antenna was promised an SINR. A receiver is promised the least of its antennas'.
            antenna_db, *others = others
            batch, rx, *_ = h.shape
            others = [antenna_db.reshape(batch, rx, -1).min(axis=-1), *others]
        self._layer.set_weights([w.real, w.imag, *others])

    def _prepare(self, h: Any, gain: Any) -> tuple[MulticastPrecoder, Any, Any]:
        """Return the layer that designs for ``h``, its channel, and its ``mean_power`` or None."""
        _, rx, rx_ant, *_ = h.shape
        layer, users = self._layer_and_users(rx, rx_ant)

        unit = None
        if self._settings.impairments.estimate_error_db is not None:
            unit = self._unit_of_estimate_error(h, gain, users)
        if gain is not None:
            h = _scaled(h, gain)
        return layer, self._by_user(h, users), unit

    @ops.untraced
    def _layer_and_users(self, rx: int, rx_ant: int) -> tuple[MulticastPrecoder, int]:
        """Return a layer whose per-user settings fit these receivers, and its number of users."""
        lengths = self._settings.per_user_lengths()
        has_stream_per_antenna = lengths.get("groups") == rx * rx_ant
        if self._management is not None:
            # The association may have been changed since the block was made.
            if self._management.num_rx != rx:
                raise ValueError(
                    f"stream_management has {self._management.num_rx} receivers, but h has {rx}"
                )
            lengths = {"the streams of stream_management": lengths.pop("groups"), **lengths}

        kinds = {rx: "receiver"}
        if not self._settings.combine:
            kinds[rx * rx_ant] = "receive antenna"
        elif self._management is not None and self._settings.streams > rx:
            kinds = {self._settings.streams: "stream"}
            if "noise_power" in lengths:
                raise ValueError(
                    "noise_power must be a scalar if a receiver combines for several streams; "
                    "give that of each receiver as no=no"
                )
        users = count_users(lengths, kinds)

        if self._should_ask_about_combining and rx_ant > 1 and not has_stream_per_antenna:
            self._should_ask_about_combining = False
            warn(
                f"each receiver has {rx_ant} antennas, and the design makes the weakest meet the "
                "target alone. Pass combine=True if receivers combine them, as Sionna's do, "
                "which needs far less power, or combine=False to keep this without the warning."
            )

        # A codeword is decoded from one antenna, so the antennas cannot count as its elements.
        antennas_are_users = self._settings.codeword is not None and not self._settings.combine
        if antennas_are_users and users < rx * rx_ant:
            return self._layer_by_antenna(rx_ant), rx * rx_ant
        return self._layer, users

    def _layer_by_antenna(self, rx_ant: int) -> MulticastPrecoder:
        """Return a layer like ours, in which each antenna has the settings of its receiver."""
        if rx_ant not in self._layers_by_antenna:
            repeated = self._settings.repeated(rx_ant).as_dict()
            config = self._layer.get_config()
            config.update({name: repeated[name] for name in self._layer.settings})
            config["method"] = self._settings.function or self._settings.method
            self._layers_by_antenna[rx_ant] = MulticastPrecoder.from_config(config)
        return self._layers_by_antenna[rx_ant]

    def _unit_of_estimate_error(self, h: Any, gain: Any, users: int) -> Any:
        """Find the power that ``estimate_error_db`` is relative to, ``[*batch, users, elements]``.

        It is the receiver's mean over all of ``h``, of which the layer sees only a part.
        """
        _, _, rx_ant, _, _, symbols, fft_size = h.shape
        # The axes of tx and tx_ant are left out for now: TensorFlow broadcasts at most five.
        everywhere = xp.constant(np.ones((rx_ant, symbols, fft_size)), h)
        unit = mean_power(h)[:, :, :, 0, 0] * everywhere
        if gain is not None:
            unit = unit * gain[:, :, :, 0, 0]
        unit = self._by_user(unit[:, :, :, None, None], users)[..., 0]
        if self._settings.combine:
            # A user has one error variance, so it gets that of its least noisy antenna.
            unit = xp.largest(unit, -1)[..., 0]
        return unit

    def _by_user(self, h: Any, users: int) -> Any:
        """Arrange Sionna's h as ``[batch, (subbands,) users, elements, (rx_ant,) tx_ant]``."""
        if self._settings.codeword is not None:
            designs = 1
            h = self._bands.select(self._bands.whole_slot(h))
            if self._data_elements is not None:
                h = ops.take(h, self._data_elements, 4)
        else:
            designs = len(self._bands.chosen)
            h = self._bands.select(h, _padded_to_one_width(self._bands.chosen))

        _, rx, rx_ant, _, all_elements, antennas = h.shape
        if self._settings.combine:
            user_antennas = rx_ant
            if users > rx:
                h = ops.take(h, [user * rx // users for user in range(users)], 1)
        else:
            user_antennas = rx * rx_ant // users
        elements = all_elements // designs
        h = ops.reshape(h, [-1, users, user_antennas, designs, elements, antennas])
        h = ops.permute(h, [0, 3, 1, 4, 2, 5])

        batch = [-1] if self._settings.codeword is not None else [-1, designs]
        if self._settings.combine:
            return ops.reshape(h, [*batch, users, elements, user_antennas, antennas])
        return ops.reshape(h, [*batch, users, elements * user_antennas, antennas])

    def _smoothed(self, w: Any, h: Any) -> Any:
        """Rotate the phase of sub-bands that were designed apart, so that it is continuous.

        ``h`` is the layer's channel.
        """
        if not self._needs_smoothing:
            return w
        settings = self._settings

        # Each symbol and receive antenna of a sub-band's first or last subcarrier is one row.
        _, designs, users, *_, antennas = h.shape
        subcarriers = max([len(band) for band in self._bands.chosen])
        rows_per_user = int(np.prod(h.shape[3:-1])) // subcarriers
        h = ops.reshape(h, [-1, designs, users, subcarriers, rows_per_user, antennas])
        shape = [-1, designs - 1, users * rows_per_user, antennas]
        before = ops.reshape(h[:, :-1, :, -1], shape)
        after = ops.reshape(h[:, 1:, :, 0], shape)

        groups = settings.group_of_each(users)
        wants = xp.constant(np.eye(settings.streams)[np.repeat(groups, rows_per_user)], w)
        beams = w[..., None] if settings.groups is None else w
        beams = beams * smoothing_rotation(xp, beams, before, after, wants, settings.phase_bits)
        return beams[..., 0] if settings.groups is None else beams

    @contextmanager
    def _explained_errors(self) -> Iterator[None]:
        """Add to a design's error what its words mean on the grid."""
        try:
            yield
        except DesignError as error:
            if self._settings.codeword is not None:
                batch_axes = "batch example"
                subbands = "fewer subbands"
            else:
                batch_axes = "batch example, sub-band"
                subbands = "more subbands"
            message = str(error)
            if isinstance(error, TooLargeError):
                message += f"; use {subbands}, or fewer subcarriers or symbols"
            message += (
                f" (Here h is indexed [{batch_axes}], and an element is a subcarrier at an OFDM "
                "symbol.)"
            )
            error.args = (message,)
            raise


def _scaled(h: Any, gain: Any) -> Any:
    """Multiply ``|h|^2`` by ``gain``, which has the axes of ``as_noise``."""
    _, rx, rx_ant, tx, antennas, symbols, fft_size = h.shape
    # Axes are merged, since TensorFlow broadcasts at most five.
    amplitude = ops.reshape(xp.sqrt(gain), [-1, rx * rx_ant, 1, symbols * fft_size])
    rows = ops.reshape(h, [-1, rx * rx_ant, antennas, symbols * fft_size])
    scaled = xp.scaled(rows, amplitude)
    return ops.reshape(scaled, [-1, rx, rx_ant, tx, antennas, symbols, fft_size])


def _padded_to_one_width(bands: list[list[int]]) -> list[list[int]]:
    """Repeat the last subcarrier of each narrower sub-band, which adds no requirement."""
    width = max([len(band) for band in bands])
    return [band + [band[-1]] * (width - len(band)) for band in bands]
