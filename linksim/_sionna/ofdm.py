"""The multicast precoder on Sionna's resource grid."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sionna.phy import Block
from sionna.phy.ofdm import ResourceGrid

from precoders import DesignError, MulticastPrecoder
from precoders._inputs import as_flag, as_integer, as_numbers, as_values, to_numpy

from . import ops

_PER_USER = ("snr_db", "outage", "phase_std_deg", "noise_power")
_H_AXES = "[batch, rx, rx_ant, 1, tx_ant, ofdm_symbols, fft_size]"


class OFDMMulticastPrecoder(Block):
    """One stream to all receivers, with one beamformer for the band or one per sub-band.

    Each receive antenna is a user, and each user at each chosen subcarrier is a constraint. The
    design sees the channel of the first OFDM symbol. ``precoder(x, h)`` designs for each batch
    example, like Sionna's ``RZFPrecoder``; ``precoder(x)`` uses what :meth:`adapt` designed.

    Shapes:
        x: ``[batch, 1, 1, ofdm_symbols, fft_size]``.
        h: ``[batch, rx, rx_ant, 1, tx_ant, ofdm_symbols, fft_size]``; ``batch`` may be 1.
        precoded x: ``[batch, 1, tx_ant, ofdm_symbols, fft_size]``.
        effective channel: ``[batch, rx, rx_ant, 1, 1, ofdm_symbols, effective subcarriers]``.

    Args:
        resource_grid: With one transmitter and one stream.
        subbands: The effective subcarriers are split into this many runs of nearly equal length.
        subcarriers: The positions on the ``fft_size`` axis at which the target must hold. By
            default, all effective subcarriers.
        return_effective_channel: Return ``(precoded x, effective channel)``, which needs ``h``.
        precision, device: Sionna's; ``device`` is for Sionna 2.
        method, **settings: Those of ``precoders.MulticastPrecoder``.

    Attributes:
        layer: The ``MulticastPrecoder``. Its ``w`` is ``[batch, subbands, tx_ant]``.
    """

    def __init__(
        self,
        resource_grid: Any,
        *,
        method: str,
        subbands: int = 1,
        subcarriers: ArrayLike | None = None,
        return_effective_channel: bool = False,
        precision: str | None = None,
        device: str | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(precision=precision, device=device)
        _require_one_stream(resource_grid)
        if settings.get("per_path"):
            raise ValueError("per_path must be False: an OFDM channel has its paths summed")
        self._return_effective_channel = as_flag(
            "return_effective_channel", return_effective_channel
        )
        self._fft_size = int(resource_grid.fft_size)
        effective = to_numpy(resource_grid.effective_subcarrier_ind)
        bands = np.array_split(effective, as_integer("subbands", subbands, 1, len(effective)))
        self._effective = effective.tolist()
        self._chosen = _chosen_subcarriers(bands, subcarriers).tolist()
        starts = [band[0] for band in bands[1:]]
        self._band_of = np.searchsorted(starts, np.arange(self._fft_size), "right").tolist()

        per_user = {name: settings[name] for name in _PER_USER if name in settings}
        # Checked before they are repeated, so that a message gives the caller's own index.
        MulticastPrecoder(method=method, **per_user)
        self._lengths = {name: len(value) for name, value in per_user.items() if np.ndim(value)}
        for name in self._lengths:
            settings[name] = np.repeat(as_numbers(name, settings[name]), len(self._chosen[0]))
        self.layer = MulticastPrecoder(method=method, precision=self.precision, **settings)

    def adapt(self, h: Any) -> None:
        """Design for ``h`` and keep the beamformers. A batch of 1 serves any batch of x."""
        with self._naming_users():
            self.layer.adapt(self._constraints(ops.as_complex(h, self)))

    def call(self, x: Any, h: Any = None) -> Any:
        x = ops.as_complex(x, self)
        if len(x.shape) != 5 or (x.shape[1], x.shape[2], x.shape[4]) != (1, 1, self._fft_size):
            raise ValueError(
                f"x must have shape [batch, 1, 1, ofdm_symbols, {self._fft_size}], "
                f"got shape {tuple(x.shape)}"
            )
        if h is None and self._return_effective_channel:
            raise ValueError("return_effective_channel needs the channel: call with (x, h)")
        h = None if h is None else ops.as_complex(h, self)
        with self._naming_users():
            # What the layer makes of a unit symbol is each sub-band's beamformer.
            w = self.layer(
                ops.ones_like(x[:, 0, 0, 0, :1]), None if h is None else self._constraints(h)
            )
        w = ops.permute(ops.take(w, self._band_of, 1), [0, 2, 1])[:, None, :, None]
        if not self._return_effective_channel:
            return x * w
        effective = ops.total(h * w[:, None, None], 4)[:, :, :, :, None]
        return x * w, ops.take(effective, self._effective, 6)

    def _constraints(self, h: Any) -> Any:
        """``[batch, subbands, users * chosen subcarriers, tx_ant]``."""
        if len(h.shape) != 7 or (h.shape[3], h.shape[6]) != (1, self._fft_size):
            raise ValueError(
                f"h must have shape {_H_AXES} with an fft_size of {self._fft_size}, "
                f"got shape {tuple(h.shape)}"
            )
        users, antennas = h.shape[1] * h.shape[2], h.shape[4]
        for name, length in self._lengths.items():
            if length != users:
                raise ValueError(
                    f"{name} must be a scalar or one value per receive antenna ({users}), "
                    f"got {length} values"
                )
        bands, chosen = len(self._chosen), len(self._chosen[0])
        rows = ops.take(h[:, :, :, 0, :, 0], [f for band in self._chosen for f in band], 4)
        rows = ops.reshape(rows, [-1, users, antennas, bands, chosen])
        return ops.reshape(
            ops.permute(rows, [0, 3, 1, 4, 2]), [-1, bands, users * chosen, antennas]
        )

    @contextmanager
    def _naming_users(self) -> Iterator[None]:
        try:
            yield
        except DesignError as error:
            chosen = len(self._chosen[0])
            error.args = (
                f"{error} (Here h is indexed [batch example, sub-band], and 'user r' is receive "
                f"antenna r // {chosen} at its chosen subcarrier r % {chosen}.)",
            )
            error.users = tuple(sorted({row // chosen for row in error.users}))
            raise


def _require_one_stream(grid: Any) -> None:
    if not isinstance(grid, ResourceGrid):
        raise ValueError(f"resource_grid must be a ResourceGrid, got a {type(grid).__name__}")
    if (grid.num_tx, grid.num_streams_per_tx) != (1, 1):
        raise ValueError(
            "resource_grid must have one transmitter and one stream, which all users receive; "
            f"got num_tx={grid.num_tx} and num_streams_per_tx={grid.num_streams_per_tx}"
        )


def _chosen_subcarriers(bands: list[np.ndarray], subcarriers: Any) -> np.ndarray:
    """``[subbands, count]``. A band with fewer repeats some, which adds no requirement."""
    if subcarriers is not None:
        effective = np.concatenate(bands)
        rule = "positions of effective subcarriers (not guards or DC)"
        wanted = as_values("subcarriers", subcarriers, rule, lambda x: np.isin(x, effective))
        for index, band in enumerate(bands):
            if not np.isin(band, wanted).any():
                raise ValueError(
                    f"subcarriers has none in sub-band {index}, from {band[0]} to {band[-1]}"
                )
        bands = [band[np.isin(band, wanted)] for band in bands]
    return np.array([np.resize(band, max(map(len, bands))) for band in bands])
