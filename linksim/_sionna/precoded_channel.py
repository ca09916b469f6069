"""Weighted MMSE for Sionna's system-level simulations."""

from typing import Any

from numpy.typing import ArrayLike
from sionna.phy.ofdm import PrecodedChannel

from precoders import Impairments
from precoders._shared import Settings, as_choice

from . import ops
from .cells import GridWmmse
from .grid import (
    Bands,
    as_grid,
    as_noise,
    broadcast,
    noise_of_settings,
    require_same_batch,
    warn_of_missing_noise,
)
from .users import as_management


class WMMSEPrecodedChannel(PrecodedChannel):
    """Robust weighted MMSE in place of Sionna's ``RZFPrecodedChannel``. It promises no outage.

    ``block(h, tx_power, h_hat, no=no)`` designs on ``h_hat``, or else on ``h``, and returns the
    effective channel of ``h``. Each stream is sent with its ``tx_power`` at every resource element.
    An idle user, whose power is 0, gets zeros and is not protected from the others.

    Shapes:
        h, h_hat: ``[batch, rx, rx_ant, tx, tx_ant, ofdm_symbols, fft_size]``.
        tx_power: ``[batch, tx, streams, ofdm_symbols, fft_size]``, or its leading axes.
        no: The noise power: ``[batch, rx, rx_ant, ofdm_symbols, fft_size]``, or its leading axes.
        alpha: There is no regulariser to tune, so it is ignored if a noise is given. If none is, it
            must be a scalar, and is taken for the noise, as in ``alpha=no``.
        h_eff: ``[batch, rx, rx_ant, tx, streams, ofdm_symbols, effective subcarriers]``.

    Args:
        resource_grid, stream_management: A receiver gets at most a stream for each antenna.
        noise_power: In place of ``no``: a scalar, or one value per receiver or receive antenna.
        impairments, phase_std_deg, phase_covariance_deg2: As in ``precoders.design``.
        maximize: ``"fair"``, the sum of the rates' logarithms, or ``"sum"``.
        coordinated: A transmitter knows its channels to other cells' users, and spares them. If
            not, add the other cells' interference to the noise.
        combine: True if a receiver uses its antennas together, as Sionna's equalisers do. False if
            each antenna decodes one stream alone. By default it is True, unless the impairments
            have a value for each antenna.
        effort: Scales the number of rounds.
        precision, device: Sionna's; ``device`` is for Sionna 2.

    Example:
        >>> import numpy as np
        >>> from sionna import phy
        >>> grid, streams = phy.ofdm.ResourceGrid(2, 8, 15e3), phy.mimo.StreamManagement([[1]], 1)
        >>> block = WMMSEPrecodedChannel(grid, streams, phase_std_deg=10)
        >>> h_eff = block(np.ones((5, 1, 1, 1, 4, 2, 8), complex), tx_power=9.0, no=0.1)
        >>> tuple(h_eff.shape), round(float(np.asarray(h_eff).real.mean()), 3)
        ((5, 1, 1, 1, 1, 2, 8), 6.0)
    """

    @ops.untraced
    def __init__(
        self,
        resource_grid: Any,
        stream_management: Any,
        precision: str | None = None,
        device: str | None = None,
        *,
        noise_power: ArrayLike | None = None,
        impairments: Impairments | None = None,
        phase_std_deg: ArrayLike | None = None,
        phase_covariance_deg2: ArrayLike | None = None,
        maximize: str = "fair",
        coordinated: bool = True,
        combine: bool | None = None,
        effort: float = 1.0,
    ) -> None:
        grid = as_grid(resource_grid)
        management = as_management(stream_management)
        super().__init__(grid, management, precision=precision, device=device)
        self._has_noise = noise_power is not None
        self._settings = Settings(
            method="wmmse",
            total_power=1.0,  # The method needs a budget, but each call's tx_power replaces it.
            noise_power=1.0 if noise_power is None else noise_power,
            impairments=impairments,
            phase_std_deg=phase_std_deg,
            phase_covariance_deg2=phase_covariance_deg2,
            maximize=as_choice("maximize", maximize, ("fair", "sum")),
            effort=effort,
        )
        self._bands = Bands(grid, management)
        self._wmmse = GridWmmse(management, self._bands, self._settings, coordinated, combine)

    def call(
        self, h: Any, tx_power: Any, h_hat: Any = None, alpha: Any = None, no: Any = None
    ) -> Any:
        h = self._bands.channel(h, self)
        h_hat = h if h_hat is None else self._bands.channel(h_hat, self)
        noise = self._noise(h_hat, alpha, no)

        _, _, _, tx, _, symbols, fft_size = h_hat.shape
        axes = {
            "tx": tx,
            "streams": self._bands.streams,
            "ofdm_symbols": symbols,
            "fft_size": fft_size,
        }
        powers = broadcast("tx_power", tx_power, axes, self)
        require_same_batch("tx_power", powers, h_hat, "h has")

        w = self._wmmse.beamformers(h_hat, noise, each_symbol=True, powers=powers)
        return self._bands.through(h, self._bands.on_grid(w))

    def _noise(self, h: Any, alpha: Any, no: Any) -> Any:
        """Return the noise from ``no``, ``noise_power`` or ``alpha``, the first that was given."""
        if no is not None:
            return as_noise(no, h, self)
        if self._has_noise:
            return noise_of_settings(self._settings.noise_power, h, self)
        if alpha is None:
            warn_of_missing_noise()
            return as_noise(1.0, h, self)
        # Sionna's alpha has the axes of the transmitters, so only a scalar can stand for a noise.
        if any(length != 1 for length in ops.as_tensor(alpha).shape):
            raise ValueError(
                "give the noise power as no=no in place of alpha: this precoder has no "
                "regulariser to tune, and takes only a scalar alpha for the noise"
            )
        return as_noise(alpha, h, self)
