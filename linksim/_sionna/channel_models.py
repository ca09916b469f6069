"""Sionna ``ChannelModel``s, for ``OFDMChannel``, ``TimeChannel`` and their generators.

A model returns an impulse response: the gains ``[batch, rx, rx_ant, tx, tx_ant, paths, time]``, and
the delays ``[batch, rx, tx, paths]``.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sionna.phy.channel import ChannelModel

from precoders import Impairments
from precoders._shared import Complexes, as_flag, stated_impairments

from .._channels import Antennas, los_channel
from . import ops
from .errors import Errors, power

# The most that a channel changes from one OFDM symbol to the next, as a share of its power. This is
# a Doppler shift of a tenth of the subcarrier spacing. From one path to the next it is about 1.
_LARGEST_SYMBOL_CHANGE = 0.1


class LOSChannel(ChannelModel):
    """:func:`los_channel` as a static model: one transmitter, one path of zero delay per user.

    It has no errors. :class:`WithPhaseErrors` adds them.

    Args:
        azimuth_deg, antennas, **geometry: As in :func:`los_channel`.
        precision, device: Sionna's; ``device`` is for Sionna 2.

    Example:
        >>> LOSChannel([-20, 30], antennas=4).h.shape
        (2, 4)
    """

    def __init__(
        self,
        azimuth_deg: ArrayLike,
        antennas: Antennas,
        *,
        precision: str | None = None,
        device: str | None = None,
        **geometry: Any,
    ) -> None:
        super().__init__(precision=precision, device=device)
        self._h = los_channel(azimuth_deg, antennas, **geometry)
        if self._h.ndim != 2:
            raise ValueError(
                "a channel model takes one angle per user and no batch of them, but these give "
                f"channels of shape {self._h.shape}"
            )
        users, antenna_count = self._h.shape
        self._gains = ops.as_complex(self._h.reshape(1, users, 1, 1, antenna_count, 1, 1), self)
        self._delay = ops.as_real(0.0, self)

    @property
    def h(self) -> Complexes:
        """The channel to design for, ``[users, antennas]``."""
        return np.array(self._h)

    def __call__(
        self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any = None
    ) -> tuple[Any, Any]:
        users, antennas = self._h.shape
        shape = [batch_size, users, 1, 1, antennas, 1, num_time_steps]
        gains = ops.broadcast_to(self._gains, shape)
        delays = ops.broadcast_to(self._delay, [batch_size, users, 1, 1])
        return gains, delays


class WithPhaseErrors(ChannelModel):
    """Any ``ChannelModel``, with phase errors or other impairments on its transmit antennas.

    The errors are drawn afresh for each batch example, receiver and transmitter. They are
    constant in time. All antennas of a receiver share them, except for the error of the channel
    estimate. Other attributes, such as ``set_topology``, are those of the wrapped model.

    Args:
        model: CDL, UMi, a ``CIRDataset``, :class:`LOSChannel` or any other.
        impairments, phase_std_deg, phase_covariance_deg2: As in ``precoders.design``, per receiver.
            If no errors are given, the model warns and assumes 6.75 degrees.
        per_path: Each path has its own Gaussian phase errors. Otherwise they share one.
        common_errors: All receivers see the same draw, as when the transmitter causes the errors.

    Example:
        >>> model = WithPhaseErrors(LOSChannel([-20, 30], 4), phase_std_deg=10)
        >>> gains, delays = model(100, 1)
        >>> tuple(gains.shape)
        (100, 2, 1, 1, 4, 1, 1)
    """

    def __init__(
        self,
        model: Any,
        *,
        phase_std_deg: ArrayLike | None = None,
        phase_covariance_deg2: ArrayLike | None = None,
        impairments: Impairments | None = None,
        per_path: bool = False,
        common_errors: bool = False,
    ) -> None:
        if not isinstance(model, ChannelModel):
            raise ValueError(f"model must be a Sionna ChannelModel, got a {type(model).__name__}")
        super().__init__(**ops.placement(model))
        self._model = model
        impairments = stated_impairments(impairments, phase_std_deg, phase_covariance_deg2)
        self._errors = Errors(impairments, common_errors, self)
        self._per_path = as_flag("per_path", per_path)

    def __call__(self, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        gains, *rest = self._model(*args, **kwargs)
        return self.perturb(gains, ofdm=False), *rest

    def perturb(self, gains: Any, ofdm: bool | None = None) -> Any:
        """Draw the true channel that goes with a nominal one.

        Args:
            gains: ``[batch, rx, rx_ant, tx, tx_ant, paths, time]``, from the wrapped model; or an
                OFDM channel, which ends in ``[..., symbols, subcarriers]``. One draw serves all
                of its elements, so a static channel stays static.
            ofdm: Which of the two it is. Unless given, it is an OFDM channel if it changes little
                along the last axis but one. This matters to an estimate error and to ``per_path``.

        Returns:
            ``gains`` with fresh errors, in the same shape.

        Example:
            >>> model = WithPhaseErrors(LOSChannel([0], 4), phase_std_deg=10)
            >>> tuple(model.perturb(np.ones((5, 3, 1, 1, 4, 14, 72))).shape)
            (5, 3, 1, 1, 4, 14, 72)
        """
        gains = ops.as_complex(gains, self)
        if len(gains.shape) != 7:
            raise ValueError(
                "gains must have shape [batch, rx, rx_ant, tx, tx_ant, paths, time], "
                f"got shape {tuple(gains.shape)}"
            )
        if ofdm is not None:
            ofdm = as_flag("ofdm", ofdm)
        if self._per_path and ofdm is not False:
            _require_paths(gains, ofdm)

        # Each transmitter has its own errors, so it counts as part of the batch here.
        by_tx = ops.permute(gains, [0, 3, 1, 2, 4, 5, 6])
        multipliers = self._multipliers(by_tx)
        if self._errors.has_estimate_error:
            by_tx = by_tx + self._estimate_error(by_tx, ofdm)
        return ops.permute(by_tx * multipliers, [0, 2, 3, 1, 4, 5, 6])

    def _multipliers(self, gains: Any) -> Any:
        """Draw e for gains ``[batch, tx, rx, rx_ant, tx_ant, paths, time]``, with their axes."""
        batch, tx, rx, _, antennas, paths = (ops.size(gains, axis) for axis in range(6))
        independent_paths = paths if self._per_path else 1
        multipliers = self._errors.multipliers([batch, tx], rx, independent_paths, antennas)
        paths_last = ops.permute(multipliers, [0, 1, 2, 4, 3])
        return paths_last[:, :, :, None, :, :, None]

    def _estimate_error(self, gains: Any, ofdm: bool | None) -> Any:
        """Draw d for the same gains: one for each path, or one for all OFDM symbols."""
        batch, tx, rx, rx_ant, antennas, paths = (ops.size(gains, axis) for axis in range(6))
        independent_paths = 1 if ofdm else paths
        shape = [batch, tx, rx, rx_ant, antennas, independent_paths, 1]
        error = self._errors.estimate_error(gains, shape, user_axis=2)
        if ofdm is None and not self._per_path:
            # A graph sees the values only when it runs, so it must have both forms at hand.
            return ops.where(_looks_like_ofdm(gains), error[..., :1, :], error)
        return error

    def __getattr__(self, name: str) -> Any:
        try:
            # PyTorch keeps a block's submodules, the wrapped model among them, behind this call.
            return super().__getattr__(name)
        except AttributeError:
            if name.startswith("_"):
                raise
        return getattr(self._model, name)


def _looks_like_ofdm(gains: Any) -> Any:
    """Tell, as a Boolean tensor, whether the last axis but one is one of OFDM symbols."""
    later = gains[..., 1:, :]
    earlier = gains[..., :-1, :]
    change = ops.total(power(later - earlier))
    total_power = ops.total(power(later) + power(earlier))
    return change < _LARGEST_SYMBOL_CHANGE * total_power


def _require_paths(gains: Any, ofdm: bool | None) -> None:
    message = (
        "per_path needs the paths, and an OFDM channel has them summed: perturb the impulse "
        "response before cir_to_ofdm_channel. If these gains are one, pass ofdm=False"
    )
    if ofdm:
        raise ValueError(message)
    ops.require(~_looks_like_ofdm(gains), message)
