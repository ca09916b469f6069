"""The multicast precoder on Sionna's resource grid."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sionna.phy import Block

from precoders import MulticastPrecoder
from precoders._shared import as_flag, to_numpy

from . import ops
from .cells import GridWmmse
from .grid import Bands, as_grid, as_noise, noise_of_settings, warn_of_missing_noise
from .rows import Rows
from .users import as_management, stream_groups

_BUDGETS = "total_power", "antenna_power", "subarray_power"
_RESOURCE_BLOCK = 12


class OFDMMulticastPrecoder(Block):
    """A robust precoder in place of Sionna's ``RZFPrecoder``, for one stream or several.

    ``precoder(x, h, no=no)`` designs for each batch example, as ``RZFPrecoder`` does.
    ``precoder(x)`` uses what :meth:`adapt` designed, and :meth:`effective_channel` shows what a
    channel makes of that.

    ``method="wmmse"`` runs in tensor operations, under XLA too, for any number of transmitters. It
    sends a mean power of 1 per stream from each, and promises no outage.

    The other methods hold their target for each user's ``codeword``, or else at every resource
    element. They send the power that it needs. To send that of ``RZFPrecoder``, so that an Eb/N0
    axis keeps its meaning, give ``total_power`` or ``normalize=True``.

    Shapes:
        x: ``[batch, tx, streams, ofdm_symbols, fft_size]``.
        h: ``[batch, rx, rx_ant, tx, tx_ant, ofdm_symbols, fft_size]``; ``batch`` may be 1.
        no: In place of ``noise_power``: ``[batch, rx, rx_ant, ofdm_symbols, fft_size]``, or its
            leading axes.
        precoded x: ``[batch, tx, tx_ant, ofdm_symbols, fft_size]``.
        h_eff: ``[batch, rx, rx_ant, tx, streams, ofdm_symbols, effective subcarriers]``.

    Args:
        resource_grid: With one transmitter, except for ``"wmmse"``.
        stream_management: Says who wants each of several streams. One stream goes to all.
        return_effective_channel: ``precoder(x, h)`` returns ``(precoded x, h_eff)``.
        groups: The stream of each receiver, where several share one.
        combine: True if a receiver combines its antennas, as Sionna's equalisers do; for one
            stream. False if each antenna must meet the target alone, as it must by default.
        subbands: Runs of effective subcarriers that share a beamformer. Unless given, ``"wmmse"``
            has one per resource element. The others have one for one stream, and for several one
            per subcarrier or, with ``codeword``, per 12 subcarriers.
        subcarriers, symbols: The positions on the last two axes of ``h`` to design for. By
            default, all but the guard and DC carriers.
        coordinated: With ``"wmmse"``, a transmitter knows its channels to other cells' users, and
            spares them. If not, add the other cells' interference to ``no``.
        precision, device: Sionna's; ``device`` is for Sionna 2.
        method, **settings: Those of ``precoders.MulticastPrecoder``. A budget is per subcarrier:
            on average with ``codeword`` or ``"wmmse"``, and otherwise at each. A vector has a value
            per receiver or, without ``combine``, per receive antenna.

    Attributes:
        layer: The ``MulticastPrecoder``. Its ``w`` is ``[batch, subbands, tx_ant (, streams)]``;
            with ``"wmmse"``, ``[batch, tx, subbands, ofdm_symbols or 1, tx_ant, streams]``.

    Example:
        >>> from sionna.phy.ofdm import ResourceGrid
        >>> grid = ResourceGrid(num_ofdm_symbols=2, fft_size=8, subcarrier_spacing=15e3)
        >>> precoder = OFDMMulticastPrecoder(grid, method="non-robust", total_power=1)
        >>> precoder.adapt(np.ones((1, 3, 1, 1, 4, 2, 8)))
        >>> precoder.snr_db.round(1), tuple(precoder(np.ones((5, 1, 1, 2, 8))).shape)
        (array([[6.]]), (5, 1, 4, 2, 8))
    """

    @ops.untraced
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
        coordinated: bool = True,
        precision: str | None = None,
        device: str | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(precision=precision, device=device)
        grid = as_grid(resource_grid)
        management = None if stream_management is None else as_management(stream_management)
        if settings.get("per_path"):
            raise ValueError("per_path must be False: an OFDM channel has its paths summed")
        self._return_effective_channel = as_flag(
            "return_effective_channel", return_effective_channel
        )
        wmmse, codeword = method == "wmmse", settings.get("codeword") is not None
        if wmmse and management is not None and groups is None:
            groups, receivers = np.arange(int(management.num_streams_per_tx)), None
        else:
            (groups, receivers), management = stream_groups(grid, management, groups), None
        streams = 1 if groups is None else int(np.max(groups)) + 1
        if subbands is None and not wmmse and (streams == 1 or codeword):
            blocks = -(-int(grid.num_effective_subcarriers) // _RESOURCE_BLOCK)
            subbands = 1 if streams == 1 else blocks
        self._bands = Bands(grid, management, subbands, subcarriers, symbols)
        self._needs_noise = _settle_power(settings, wmmse, streams)
        if codeword and not wmmse:
            settings["subbands"] = [n * self._bands.slot for n in self._bands.shared_widths()]
        self.layer = MulticastPrecoder(
            method=method,
            groups=groups,
            combine=combine is not None and combine and not wmmse,
            per_element=not (wmmse or codeword),
            precision=self.precision,
            **settings,
        )
        self._noise_power = self.layer.settings["noise_power"]
        self._each_symbol = all(each is None for each in (subbands, subcarriers, symbols))
        self._rows = Rows(self.layer, self._bands, receivers, combine)
        self._cells = None
        if wmmse:
            self._cells = GridWmmse(
                management, self._bands, self.layer._settings, coordinated, combine
            )

    @property
    def snr_db(self) -> Any:
        """The target. Under a budget, what :meth:`adapt` reached: ``[batch, subbands]``.

        With ``codeword`` it has no axis of sub-bands. Under a goal of rates, the users come last.
        """
        if self._cells:
            raise ValueError("method 'wmmse' promises no SINR: precoders.held_snr_db tells it")
        return self.layer.snr_db

    def adapt(self, h: Any, no: Any = None) -> None:
        """Design for ``h`` and keep the beamformers. A batch of 1 serves any batch of x."""
        h = self._bands.channel(h, self)
        if self._cells:
            w = to_numpy(self._cells.beamformers(h, self._noise(h, no), self._each_symbol))
            self.layer.set_weights([w.real, w.imag, np.nan])
        else:
            self._rows.adapt(h, self._gain(h, no))

    def effective_channel(self, h: Any) -> Any:
        """What ``h``, true or nominal, makes of :meth:`adapt`'s beamformers. It never designs."""
        h = self._bands.channel(h, self)
        return self._bands.through(h, self._on_grid(self.layer.beamformer()))

    def call(self, x: Any, h: Any = None, no: Any = None) -> Any:
        x = self._bands.symbols(x, self)
        if h is None and self._return_effective_channel:
            raise ValueError(
                "return_effective_channel needs the channel in the call, which then designs for "
                "it. After adapt(h), leave that option out and use effective_channel(true h)"
            )
        if h is None and no is not None:
            raise ValueError("no shapes a design, so give it with h: in this call, or to adapt")
        h = None if h is None else self._bands.channel(h, self)
        w = self._on_grid(self.layer.beamformer() if h is None else self._designed(h, no))
        sent = self._bands.send(x, w)
        return (sent, self._bands.through(h, w)) if self._return_effective_channel else sent

    def _designed(self, h: Any, no: Any) -> Any:
        if not self._cells:
            return self._rows.beamformers(h, self._gain(h, no))
        self.layer._warn_if_adapted()
        return self._cells.beamformers(h, self._noise(h, no), self._each_symbol)

    def _on_grid(self, w: Any) -> Any:
        if not self._cells:
            w = (w if len(w.shape) == 4 else w[..., None])[:, None, :, None]
        return self._bands.on_grid(w)

    def _noise(self, h: Any, no: Any) -> Any:
        if no is not None:
            return as_noise(no, h, self)
        if self._needs_noise:
            warn_of_missing_noise()
            self._needs_noise = False
        return noise_of_settings(self._noise_power, h, self)

    def _gain(self, h: Any, no: Any) -> Any:
        """The layer keeps its noise, and sees a channel that then has the SNRs of ``no``."""
        noise = self._noise(h, no)
        return None if no is None else noise_of_settings(self._noise_power, h, self) / noise


def _settle_power(settings: dict[str, Any], wmmse: bool, streams: int) -> bool:
    """Gives ``"wmmse"`` its budget. Returns whether the beams depend on a noise not yet given."""
    budgeted = any(settings.get(name) is not None for name in _BUDGETS)
    # Otherwise the best beams have one shape at every SNR.
    shaped = wmmse or streams > 1 or settings.get("codeword") is not None
    if wmmse:
        if as_flag("normalize", settings.pop("normalize", False)) and budgeted:
            raise ValueError("give normalize or a budget: 'wmmse' sends either exactly")
        settings |= {} if budgeted else {"total_power": streams}
    elif shaped and settings.get("normalize") and not (budgeted or "snr_db" in settings):
        warnings.warn(
            "these beams are shaped for an SINR of 0 dB, whatever the noise. For the highest "
            f"SINR, give total_power={streams} and no=no in place of normalize.",
            stacklevel=3,
        )
    return shaped and (wmmse or budgeted) and "noise_power" not in settings
