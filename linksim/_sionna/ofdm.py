"""The multicast precoder on Sionna's resource grid."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sionna.phy import Block
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

from precoders import DesignError, Impairments, MulticastPrecoder, TooLargeError
from precoders._inputs import as_flag, as_groups, as_integer, as_values, to_numpy

from . import ops
from .errors import PER_USER

_H_AXES = "[batch, rx, rx_ant, 1, tx_ant, ofdm_symbols, fft_size]"


class OFDMMulticastPrecoder(Block):
    """A robust precoder in place of Sionna's ``RZFPrecoder``, for one stream or several.

    The target holds for every user at every resource element of the ``h`` that it designs for.
    ``precoder(x, h)`` designs for each batch example, as ``RZFPrecoder`` does. ``precoder(x)`` uses
    what :meth:`adapt` designed, and :meth:`effective_channel` shows what a channel makes of that.

    It sends the power that the target needs. To send that of ``RZFPrecoder``, 1 per stream, so that
    an Eb/N0 axis keeps its meaning, give ``normalize=True`` or ``total_power``.

    Shapes:
        x: ``[batch, 1, streams, ofdm_symbols, fft_size]``.
        h: ``[batch, rx, rx_ant, 1, tx_ant, ofdm_symbols, fft_size]``; ``batch`` may be 1.
        precoded x: ``[batch, 1, tx_ant, ofdm_symbols, fft_size]``.
        effective channel: ``[batch, rx, rx_ant, 1, streams, ofdm_symbols, effective subcarriers]``.

    Args:
        resource_grid: With one transmitter.
        stream_management: Says who wants each of several streams. One stream goes to all.
        return_effective_channel: ``precoder(x, h)`` returns ``(precoded x, effective channel)``.
        groups: The stream of each receiver, where several share one.
        combine: True if a receiver combines its antennas, as Sionna's equalisers do; for one
            stream. False if each antenna must meet the target alone, as it must by default.
        subbands: Runs of effective subcarriers that share a beamformer. Unless given, one for one
            stream, and one per subcarrier for several.
        subcarriers, symbols: The positions on the last two axes of ``h`` at which the target must
            hold. By default, all but the guard and DC carriers.
        precision, device: Sionna's; ``device`` is for Sionna 2.
        method, **settings: Those of ``precoders.MulticastPrecoder``. A budget is per subcarrier. A
            vector has a value per receiver or, without ``combine``, per receive antenna.

    Attributes:
        layer: The ``MulticastPrecoder``. Its ``w`` is ``[batch, subbands, tx_ant (, streams)]``.

    Example:
        >>> grid = ResourceGrid(num_ofdm_symbols=2, fft_size=8, subcarrier_spacing=15e3)
        >>> precoder = OFDMMulticastPrecoder(grid, method="non-robust", total_power=1)
        >>> precoder.adapt(np.ones((1, 3, 1, 1, 4, 2, 8)))
        >>> precoder.snr_db.round(1), tuple(precoder(np.ones((5, 1, 1, 2, 8))).shape)
        (array([[6.]]), (5, 1, 4, 2, 8))
    """

    def __init__(
        self,
        resource_grid: Any,
        stream_management: Any = None,
        return_effective_channel: bool = False,
        *,
        method: str,
        groups: ArrayLike | None = None,
        combine: bool | None = None,
        subbands: int | None = None,
        subcarriers: ArrayLike | None = None,
        symbols: ArrayLike | None = None,
        precision: str | None = None,
        device: str | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(precision=precision, device=device)
        self._streams = count_streams(resource_grid)
        groups, self._receivers = _groups(self._streams, stream_management, groups)
        if settings.get("per_path"):
            raise ValueError("per_path must be False: an OFDM channel has its paths summed")
        self._return_effective_channel = as_flag(
            "return_effective_channel", return_effective_channel
        )
        self._fft_size = int(resource_grid.fft_size)
        effective = to_numpy(resource_grid.effective_subcarrier_ind)
        if subbands is None:
            subbands = 1 if self._streams == 1 else len(effective)
        bands = np.array_split(effective, as_integer("subbands", subbands, 1, len(effective)))
        self._effective = effective.tolist()
        self._chosen = _chosen_subcarriers(bands, subcarriers).tolist()
        starts = [band[0] for band in bands[1:]]
        self._band_of = np.searchsorted(starts, np.arange(self._fft_size), "right").tolist()
        self._symbols = None if symbols is None else _as_symbols(symbols)

        self._undecided = combine is None
        self._combine = combine is not None and as_flag("combine", combine)
        self.layer = MulticastPrecoder(
            method=method,
            groups=groups,
            combine=self._combine,
            per_element=True,
            precision=self.precision,
            **settings,
        )
        self._lengths = _vector_lengths(self.layer.settings)

    @property
    def snr_db(self) -> Any:
        """The target. Under a budget, what :meth:`adapt` reached: ``[batch, subbands]``."""
        return self.layer.snr_db

    def adapt(self, h: Any) -> None:
        """Design for ``h`` and keep the beamformers. A batch of 1 serves any batch of x."""
        with _explained():
            self.layer.adapt(self._elements(self._as_channel(h)))

    def effective_channel(self, h: Any) -> Any:
        """What ``h``, true or nominal, makes of :meth:`adapt`'s beamformers. It never designs."""
        h = self._as_channel(h)
        return self._through(h, self._on_grid(self.layer.beamformer(), "h", h))

    def call(self, x: Any, h: Any = None) -> Any:
        x = ops.as_complex(x, self)
        expected = 1, self._streams, self._fft_size
        if len(x.shape) != 5 or (x.shape[1], x.shape[2], x.shape[4]) != expected:
            raise ValueError(
                f"x must have shape [batch, 1, {self._streams}, ofdm_symbols, {self._fft_size}], "
                f"got shape {tuple(x.shape)}"
            )
        if h is None and self._return_effective_channel:
            raise ValueError(
                "return_effective_channel needs the channel in the call, which then designs for "
                "it. After adapt(h), leave that option out and use effective_channel(true h)"
            )
        h = None if h is None else self._as_channel(h)
        with _explained():
            w = self.layer.beamformer(None if h is None else self._elements(h))
        w = self._on_grid(w, "x", x)
        sent = ops.total(w * x, 2)[:, None]
        return (sent, self._through(h, w)) if self._return_effective_channel else sent

    def _on_grid(self, w: Any, name: str, other: Any) -> Any:
        """``[batch, tx_ant, streams, 1, fft_size]``, checked against the batch of ``other``."""
        if len({1, None, w.shape[0], other.shape[0]}) > 3:
            raise ValueError(
                f"{name} has a batch of {other.shape[0]}, but the design one of {w.shape[0]}"
            )
        w = w if len(w.shape) == 4 else w[..., None]
        return ops.permute(ops.take(w, self._band_of, 1), [0, 2, 3, 1])[:, :, :, None]

    def _through(self, h: Any, w: Any) -> Any:
        if h.shape[4] not in (w.shape[1], None):
            raise ValueError(f"h has {h.shape[4]} transmit antennas, but the design {w.shape[1]}")
        effective = ops.total(h[:, :, :, :, :, None] * w[:, None, None, None], 4)
        return ops.take(effective, self._effective, 6)

    def _as_channel(self, h: Any) -> Any:
        h = ops.as_complex(h, self)
        if len(h.shape) != 7 or (h.shape[3], h.shape[6]) != (1, self._fft_size):
            raise ValueError(
                f"h must have shape {_H_AXES} with an fft_size of {self._fft_size}, "
                f"got shape {tuple(h.shape)}"
            )
        return h

    def _elements(self, h: Any) -> Any:
        """``[batch, subbands, users, elements, (rx_ant,) tx_ant]``."""
        _, rx, rx_ant, _, antennas, symbols, _ = h.shape
        users, h = self._count_users(rx, rx_ant), h[:, :, :, 0]
        if self._symbols is not None:
            if self._symbols[-1] >= symbols:
                raise ValueError(f"symbols holds {self._symbols[-1]}, but h has {symbols} symbols")
            h, symbols = ops.take(h, self._symbols, 4), len(self._symbols)
        bands, chosen = len(self._chosen), len(self._chosen[0])
        h = ops.take(h, [f for band in self._chosen for f in band], 5)
        h = ops.reshape(h, [-1, rx, rx_ant, antennas, symbols, bands, chosen])
        if self._combine:
            shape = [-1, bands, rx, chosen * symbols, rx_ant, antennas]
            return ops.reshape(ops.permute(h, [0, 5, 1, 6, 4, 2, 3]), shape)
        shape = [-1, bands, users, rx * rx_ant // users * chosen * symbols, antennas]
        return ops.reshape(ops.permute(h, [0, 5, 1, 2, 6, 4, 3]), shape)

    @ops.untraced
    def _count_users(self, rx: int, rx_ant: int) -> int:
        """The receivers or their antennas, whichever the settings have a value for."""
        if self._receivers not in (None, rx):
            raise ValueError(f"stream_management has {self._receivers} receivers, but h has {rx}")
        allowed = {rx} if self._combine else {rx, rx * rx_ant}
        for name, length in self._lengths.items():
            if length not in allowed:
                each = f"receiver ({rx})" if self._combine else f"receive antenna ({rx * rx_ant})"
                other = (
                    ""
                    if self._combine or rx_ant == 1
                    else f", or all settings one per receiver ({rx})"
                )
                if name == "groups" and self._receivers:
                    name = "the streams of stream_management"
                raise ValueError(
                    f"{name} must be a scalar or one value per {each}{other}, got {length} values"
                )
            allowed = {length}
        if self._undecided and rx_ant > 1 and self._lengths.get("groups") != rx * rx_ant:
            self._undecided = False
            warnings.warn(
                f"each receiver has {rx_ant} antennas, and the design makes the weakest meet the "
                "target alone. Pass combine=True if receivers combine them (one stream only), "
                "which needs far less power, or combine=False to keep this without the warning.",
                stacklevel=2,
            )
        return max(allowed)


def count_streams(grid: Any) -> int:
    if not isinstance(grid, ResourceGrid):
        raise ValueError(f"resource_grid must be a ResourceGrid, got a {type(grid).__name__}")
    if grid.num_tx != 1:
        raise ValueError(
            "resource_grid must have one transmitter and one stream or more, "
            f"got num_tx={grid.num_tx}"
        )
    return int(grid.num_streams_per_tx)


def as_stream_groups(streams: int, groups: Any) -> np.ndarray:
    checked = as_groups("groups", groups)
    if checked.max() + 1 != streams:
        raise ValueError(
            f"groups names {checked.max() + 1} streams, but resource_grid has "
            f"num_streams_per_tx={streams}"
        )
    return checked


def _groups(streams: int, management: Any, groups: Any) -> tuple[Any, int | None]:
    """Each user's stream, and the number of receivers if ``management`` fixes it."""
    if management is not None:
        if not isinstance(management, StreamManagement):
            got = type(management).__name__
            raise ValueError(f"stream_management must be a StreamManagement, got a {got}")
        if (management.num_tx, management.num_streams_per_tx) != (1, streams):
            raise ValueError(
                f"stream_management must have one transmitter with the {streams} streams of "
                f"resource_grid, got {management.num_tx} with {management.num_streams_per_tx} each"
            )
    if groups is not None:
        return as_stream_groups(streams, groups), None
    if streams == 1:
        return None, None
    if management is None or streams % management.num_rx:
        raise ValueError(
            f"resource_grid has {streams} streams: give a stream_management that shares them out "
            "evenly, or groups, the stream of each receiver"
        )
    # As in RZFPrecoder, a receiver with several streams takes one on each antenna.
    return to_numpy(management.rx_stream_ids).ravel(), int(management.num_rx)


def _vector_lengths(settings: dict[str, Any]) -> dict[str, int]:
    """Of the settings that have a value per user."""
    errors = ("impairments", "phase_std_deg", "phase_covariance_deg2")
    impairments = Impairments.resolve(*map(settings.get, errors))
    values = {name: settings.get(name, 0) for name in ("groups", "snr_db", "outage", "noise_power")}
    values |= {name: getattr(impairments, name) for name in PER_USER}
    return {name: np.size(value) for name, value in values.items() if np.ndim(value)}


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except DesignError as error:
        advice = "; use more subbands, or fewer subcarriers or symbols"
        error.args = (
            f"{error}{advice * isinstance(error, TooLargeError)} (Here h is indexed [batch "
            "example, sub-band], and an element is a subcarrier at an OFDM symbol.)",
        )
        raise


def _as_symbols(symbols: Any) -> list[int]:
    rule = "positions of OFDM symbols, from 0"
    values = as_values("symbols", symbols, rule, lambda x: (x >= 0) & (x % 1 == 0))
    return [int(value) for value in np.unique(values)]


def _chosen_subcarriers(bands: list[np.ndarray], subcarriers: Any) -> np.ndarray:
    """``[subbands, count]``. A band with fewer repeats some, which adds no requirement."""
    if subcarriers is not None:
        effective = np.concatenate(bands)
        rule = "positions of effective subcarriers (not guards or DC)"
        wanted = as_values("subcarriers", subcarriers, rule, lambda x: np.isin(x, effective))
        for index, band in enumerate(bands):
            if not np.isin(band, wanted).any():
                raise ValueError(
                    f"subcarriers has none in sub-band {index}, from {band[0]} to {band[-1]}; "
                    "add one, or give fewer subbands"
                )
        bands = [band[np.isin(band, wanted)] for band in bands]
    return np.array([np.resize(band, max(map(len, bands))) for band in bands])
