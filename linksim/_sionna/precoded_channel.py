"""Weighted MMSE for Sionna's system-level simulations."""

from typing import Any

from numpy.typing import ArrayLike
from sionna.phy.ofdm import PrecodedChannel

from precoders import Impairments
from precoders._shared import as_choice, as_positive, as_scalar

from . import ops
from .cells import Cells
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
        alpha: Is not needed. If no noise is given, a scalar is taken for it, as in ``alpha=no``.
        h_eff: ``[batch, rx, rx_ant, tx, streams, ofdm_symbols, effective subcarriers]``.

    Args:
        resource_grid, stream_management: With a stream for each receive antenna.
        noise_power: In place of ``no``: a scalar, or one value per receiver or receive antenna.
        impairments, phase_std_deg, phase_covariance_deg2: As in ``precoders.design``.
        maximize: ``"fair"``, the sum of the rates' logarithms, or ``"sum"``.
        coordinated: A transmitter knows its channels to other cells' users, and spares them. If
            not, add the other cells' interference to the noise.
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
        effort: float = 1.0,
    ) -> None:
        grid, management = as_grid(resource_grid), as_management(stream_management)
        super().__init__(grid, management, precision=precision, device=device)
        self._noise = None if noise_power is None else as_positive("noise_power", noise_power)
        settings = {
            "impairments": Impairments.resolve(impairments, phase_std_deg, phase_covariance_deg2),
            "maximize": as_choice("maximize", maximize, ("fair", "sum")),
            "effort": as_scalar("effort", effort, "from 0.1 to 100", lambda x: 0.1 <= x <= 100),
        }
        self._bands = Bands(grid, management)
        self._cells = Cells(management, self._bands, settings, coordinated)

    def call(
        self, h: Any, tx_power: Any, h_hat: Any = None, alpha: Any = None, no: Any = None
    ) -> Any:
        h = self._bands.channel(h, self)
        h_hat = h if h_hat is None else self._bands.channel(h_hat, self)
        if no is not None:
            noise = as_noise(no, h_hat, self)
        elif self._noise is not None:
            noise = noise_of_settings(self._noise, h_hat, self)
        elif alpha is not None and set(ops.as_tensor(alpha).shape) <= {1}:
            noise = as_noise(alpha, h_hat, self)
        else:
            warn_of_missing_noise()
            noise = as_noise(1.0, h_hat, self)
        axes = {"tx": h.shape[3], "streams": self._bands.streams}
        axes |= {"ofdm_symbols": h_hat.shape[5], "fft_size": h.shape[6]}
        powers = broadcast("tx_power", tx_power, axes, self)
        require_same_batch("tx_power", powers, h_hat, "h has")
        w = self._cells.beamformers(h_hat, noise, True, powers)
        return self._bands.through(h, self._bands.on_grid(w))
