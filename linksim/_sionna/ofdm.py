"""The multicast precoder on Sionna's resource grid."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sionna.phy import Block

from precoders import MulticastPrecoder
from precoders._shared import as_flag, to_numpy, warn

from . import ops
from .cells import GridWmmse
from .checks import as_positive_power
from .code_blocks import CodewordLayout, warn_if_grid_may_be_split
from .grid import Bands, as_grid, as_noise, noise_of_settings, warn_of_missing_noise
from .grid_layer import GridLayer
from .users import as_management, stream_groups

_BUDGETS = ("total_power", "antenna_power", "subarray_power")
_SUBCARRIERS_PER_RESOURCE_BLOCK = 12


class OFDMMulticastPrecoder(Block):
    """A robust precoder in place of Sionna's ``RZFPrecoder``, for one stream or several.

    ``precoder(x, h, no=no)`` designs for each batch example, as ``RZFPrecoder`` does.
    ``precoder(x)`` uses what :meth:`adapt` designed, and :meth:`effective_channel` shows what a
    channel makes of that.

    ``method="wmmse"`` runs in tensor operations, under XLA too, for any number of transmitters. It
    sends a mean power of 1 per stream from each, and promises no outage.

    ``method="gradient"`` runs in tensor operations too, for shared streams from one transmitter. It
    needs a budget, and verifies nothing.

    The other methods meet their target for each user's ``codeword``, or else at every resource
    element. They send the power that it needs. To send that of ``RZFPrecoder``, so that an Eb/N0
    axis keeps its meaning, give ``total_power`` or ``normalize=True``.

    Shapes:
        x: ``[batch, tx, streams, ofdm_symbols, fft_size]``.
        h: ``[batch, rx, rx_ant, tx, tx_ant, ofdm_symbols, fft_size]``; ``batch`` may be 1.
        no: In place of ``noise_power``: ``[batch, rx, rx_ant, ofdm_symbols, fft_size]``, or its
            leading axes. It also takes the place of ``RZFPrecoder``'s ``alpha``.
        precoded x: ``[batch, tx, tx_ant, ofdm_symbols, fft_size]``.
        h_eff: ``[batch, rx, rx_ant, tx, streams, ofdm_symbols, effective subcarriers]``.

    Args:
        resource_grid: With one transmitter, except for ``"wmmse"``.
        stream_management: Says who wants each of several streams. One stream goes to all.
        return_effective_channel: ``precoder(x, h)`` returns ``(precoded x, h_eff)``.
        groups: The stream of each receiver, where several share one.
        combine: True if a receiver combines its antennas by LMMSE, as Sionna's equalisers do. False
            if each antenna must meet the target alone. Unless given, ``"wmmse"`` combines, and the
            other methods warn and do not.
        subbands: Runs of effective subcarriers that share a beamformer. Unless given, ``"wmmse"``
            has one per resource element. The others have one for one stream, and for several one
            per subcarrier or, with ``codeword``, per 12 subcarriers.
        code_blocks: With ``codeword``: how many code blocks a transport block has (``num_cbs`` of
            Sionna's ``TBEncoder``), or their lengths in symbols. They fill the data elements in
            the order of ``ResourceGridMapper``, and each must meet the target. Unless given there
            is one, with a warning if the grid could carry more.
        subcarriers, symbols: The positions on the last two axes of ``h`` to design for. By
            default, all but the guard and DC carriers and, with ``codeword``, the pilots.
        coordinated: With ``"wmmse"``, a transmitter knows its channels to other cells' users, and
            spares them. If not, add the other cells' interference to ``no``.
        precision, device: Sionna's; ``device`` is for Sionna 2.
        method, **settings: Those of ``precoders.MulticastPrecoder``. A budget is per subcarrier:
            on average with ``codeword`` or ``"wmmse"``, and otherwise at each. All vectors have a
            value per receiver or, without ``combine``, all per receive antenna. So has ``groups``.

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
        code_blocks: ArrayLike | None = None,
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
        if combine is not None:
            combine = as_flag("combine", combine)
        codeword = settings.get("codeword")
        if code_blocks is not None and (codeword is None or method == "wmmse"):
            raise ValueError(
                "code_blocks needs a codeword, and a method other than 'wmmse', which promises "
                "nothing for any block"
            )
        settings.update(method=method, precision=self.precision)

        # Exactly one of these two designs: "wmmse" works on the grid itself, for all transmitters.
        self._wmmse: Any = None
        self._grid_layer: Any = None
        if method == "wmmse":
            if management is None or groups is not None:
                groups = stream_groups(grid, management, groups)
                management = None
            else:
                groups = np.arange(int(management.num_streams_per_tx))
            self._bands = Bands(grid, management, subbands, subcarriers, symbols)
            self.layer = _layer_for_wmmse(groups, self._bands, settings)
            self._wmmse = GridWmmse(
                management, self._bands, self.layer._settings, coordinated, combine
            )
        else:
            user_groups = stream_groups(grid, management, groups)
            if groups is not None or user_groups is None:
                management = None  # It does not say who wants which stream.
            if subbands is None:
                subbands = _default_subbands(grid, codeword)
            self._bands = Bands(grid, None, subbands, subcarriers, symbols)
            element_keywords, data_elements = _elements(grid, self._bands, codeword, code_blocks)
            self.layer = MulticastPrecoder(
                groups=user_groups, combine=bool(combine), **element_keywords, **settings
            )
            _warn_if_normalized_without_goal(self.layer, settings)
            self._grid_layer = GridLayer(
                self.layer, self._bands, management, combine, data_elements
            )

        self._designs_each_symbol = subbands is None and subcarriers is None and symbols is None
        self._lacks_noise = "noise_power" not in settings and _noise_shapes_beams(self.layer)

    @property
    def snr_db(self) -> Any:
        """The target. Under a budget, what :meth:`adapt` reached: ``[batch, subbands]``.

        With ``codeword`` it has no axis of sub-bands. Under a goal of rates, the users come last.
        """
        if self._wmmse is not None:
            raise ValueError("method 'wmmse' promises no SINR: precoders.held_snr_db tells it")
        return self.layer.snr_db

    def adapt(self, h: Any, no: Any = None) -> None:
        """Design for a channel, and keep the beamformers for ``precoder(x)``.

        Args:
            h: The nominal channel. A batch of 1 serves any batch of x.
            no: The noise power, in place of ``noise_power``.
        """
        h = self._bands.channel(h, self)
        if self._wmmse is None:
            self._grid_layer.adapt(h, self._gain(h, no))
            return
        w = to_numpy(self._wmmse.beamformers(h, self._noise(h, no), self._designs_each_symbol))
        promised_snr_db = np.nan
        self.layer.set_weights([w.real, w.imag, promised_snr_db])

    def effective_channel(self, h: Any) -> Any:
        """Apply a channel to the beamformers of :meth:`adapt`. This never designs.

        Args:
            h: A true or a nominal channel.

        Returns:
            ``h_eff``, shaped as Sionna's.
        """
        h = self._bands.channel(h, self)
        return self._bands.through(h, self._on_grid(self.layer.beamformer()))

    def call(self, x: Any, h: Any = None, no: Any = None, alpha: Any = None) -> Any:
        if alpha is not None:
            raise ValueError(
                "give the noise power as no=no in place of alpha: this precoder has no "
                "regulariser to tune, and shapes its beams for the noise and the errors"
            )
        x = self._bands.symbols(x, self)
        if h is None:
            return self._send_as_adapted(x, no)
        h = self._bands.channel(h, self)
        w = self._on_grid(self._design(h, no))
        sent = self._bands.send(x, w)
        if self._return_effective_channel:
            return sent, self._bands.through(h, w)
        return sent

    def _send_as_adapted(self, x: Any, no: Any) -> Any:
        if self._return_effective_channel:
            raise ValueError(
                "return_effective_channel needs the channel in the call, which then designs for "
                "it. After adapt(h), leave that option out and use effective_channel(true h)"
            )
        if no is not None:
            raise ValueError("no shapes a design, so give it with h: in this call, or to adapt")
        return self._bands.send(x, self._on_grid(self.layer.beamformer()))

    def _design(self, h: Any, no: Any) -> Any:
        """Return beamformers for ``h``, shaped as the layer's ``w``."""
        if self._wmmse is None:
            return self._grid_layer.beamformers(h, self._gain(h, no))
        self.layer._warn_if_adapted()
        return self._wmmse.beamformers(h, self._noise(h, no), self._designs_each_symbol)

    def _on_grid(self, w: Any) -> Any:
        """Spread beamformers that are shaped as the layer's ``w`` over the subcarriers."""
        if self._wmmse is None:
            if self.layer._settings.groups is None:
                w = w[..., None]
            # There is one transmitter, and one beamformer for all OFDM symbols.
            w = w[:, None, :, None]
        return self._bands.on_grid(w)

    def _noise(self, h: Any, no: Any) -> Any:
        """Return the noise of this call, or else that of the settings, with the axes of ``h``."""
        if no is not None:
            return as_noise(no, h, self)
        self._warn_if_noise_is_lacking()
        return noise_of_settings(self.layer._settings.noise_power, h, self)

    def _gain(self, h: Any, no: Any) -> Any:
        """Return the factor on ``|h|^2`` that gives the SNRs of ``no`` under the layer's noise.

        The layer's own noise power is fixed when it is made. Without ``no``, the factor is None.
        """
        layer_noise = noise_of_settings(self.layer._settings.noise_power, h, self)
        if no is None:
            self._warn_if_noise_is_lacking()
            return None
        return layer_noise / as_noise(as_positive_power("no", no, self), h, self)

    def _warn_if_noise_is_lacking(self) -> None:
        if self._lacks_noise:
            self._lacks_noise = False  # One warning is enough.
            warn_of_missing_noise()


def _default_subbands(grid: Any, codeword: str | None) -> int:
    """One beam can serve a whole band, but the nulls between streams must follow the channel."""
    subcarriers = int(grid.num_effective_subcarriers)
    if grid.num_streams_per_tx == 1:
        return 1
    if codeword is None:
        return subcarriers
    return math.ceil(subcarriers / _SUBCARRIERS_PER_RESOURCE_BLOCK)


def _layer_for_wmmse(groups: Any, bands: Bands, settings: dict[str, Any]) -> MulticastPrecoder:
    """Make the layer that checks the settings of ``"wmmse"`` and keeps its beamformers."""
    settings = dict(settings)
    normalize = as_flag("normalize", settings.pop("normalize", False))
    if not _has_budget(settings):
        settings["total_power"] = bands.streams
    elif normalize:
        raise ValueError("give normalize or a budget: 'wmmse' sends either exactly")
    return MulticastPrecoder(groups=groups, **settings)


def _elements(
    grid: Any, bands: Bands, codeword: str | None, code_blocks: Any
) -> tuple[dict[str, Any], list[int] | None]:
    """Return the layer's keywords for the axis of elements, and ``GridLayer``'s data elements."""
    if codeword is None:
        return {"per_element": True}, None
    if code_blocks is None:
        warn_if_grid_may_be_split(grid, codeword)
    layout = CodewordLayout(grid, bands, code_blocks)
    return {"subbands": layout.subbands, "code_blocks": layout.code_blocks}, layout.kept


def _warn_if_normalized_without_goal(layer: MulticastPrecoder, settings: dict[str, Any]) -> None:
    has_goal = _has_budget(settings) or "snr_db" in settings
    if settings.get("normalize") and not has_goal and _snr_shapes_beams(layer):
        warn(
            "these beams are shaped for an SINR of 0 dB, whatever the noise. For the highest "
            f"SINR, give total_power={layer._settings.streams} and no=no in place of normalize."
        )


def _has_budget(settings: dict[str, Any]) -> bool:
    return any(settings.get(name) is not None for name in _BUDGETS)


def _snr_shapes_beams(layer: MulticastPrecoder) -> bool:
    """For one stream without a codeword, the best beam has the same shape at every SNR."""
    settings = layer._settings
    return settings.method == "wmmse" or settings.streams > 1 or settings.codeword is not None


def _noise_shapes_beams(layer: MulticastPrecoder) -> bool:
    """Under a budget the noise decides the SNR. Under a target it only scales the beams."""
    return bool(layer.budget) and _snr_shapes_beams(layer)
