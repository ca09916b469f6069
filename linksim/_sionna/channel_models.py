"""Sionna ``ChannelModel``s, for ``OFDMChannel``, ``TimeChannel`` and their generators.

A model returns gains ``[batch, rx, rx_ant, tx, tx_ant, paths, time]`` and their delays.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sionna.phy.channel import ChannelModel

from precoders import Impairments
from precoders._shared import Complexes, as_flag

from .._channels import Antennas, los_channel
from . import ops
from .errors import Errors, power

# The most that one OFDM symbol differs from the next, as a share of their power: a Doppler shift of
# a tenth of the subcarrier spacing. Between the paths of an impulse response it is about 1.
_SYMBOL_CHANGE = 0.1


class LOSChannel(ChannelModel):
    """:func:`los_channel` as a static model: one transmitter, one path of zero delay per user.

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
        self._gains = ops.as_complex(self._h[None, :, None, None, :, None, None], self)
        self._delay = ops.as_real(0.0, self)

    @property
    def h(self) -> Complexes:
        """The channel to design for, ``[users, antennas]``."""
        return np.array(self._h)

    def __call__(
        self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any = None
    ) -> tuple[Any, Any]:
        users, antennas = self._gains.shape[1], self._gains.shape[4]
        return (
            ops.broadcast_to(self._gains, [batch_size, users, 1, 1, antennas, 1, num_time_steps]),
            ops.broadcast_to(self._delay, [batch_size, users, 1, 1]),
        )


class WithPhaseErrors(ChannelModel):
    """Any ``ChannelModel``, with phase errors or other impairments on its transmit antennas.

    The errors are drawn afresh for each batch example, receiver and transmitter. They hold over
    time and, but for an error in the channel estimate, for all antennas of a receiver. Other
    attributes, such as ``set_topology``, are those of the wrapped model.

    Args:
        model: CDL, UMi, a ``CIRDataset``, :class:`LOSChannel` or any other.
        impairments, phase_std_deg, phase_covariance_deg2: As in ``precoders.design``, per receiver.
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
        impairments = Impairments.resolve(impairments, phase_std_deg, phase_covariance_deg2)
        self._errors = Errors(impairments, common_errors, self)
        self._per_path = as_flag("per_path", per_path)

    def __call__(self, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        gains, *rest = self._model(*args, **kwargs)
        return self.perturb(gains, ofdm=False), *rest

    def perturb(self, gains: Any, ofdm: bool | None = None) -> Any:
        """The true channel that goes with a nominal one: ``gains`` with fresh errors.

        Args:
            gains: ``[batch, rx, rx_ant, tx, tx_ant, paths, time]``, from the wrapped model; or an
                OFDM channel, which ends in ``[..., symbols, subcarriers]``. One draw holds for all
                of its elements, so a still channel stays still.
            ofdm: Which of the two it is. Unless given, it is an OFDM channel if it changes little
                along the last axis but one. This matters to an estimate error and to ``per_path``.
        """
        gains = ops.as_complex(gains, self)
        if len(gains.shape) != 7:
            raise ValueError(
                "gains must have shape [batch, rx, rx_ant, tx, tx_ant, paths, time], "
                f"got shape {tuple(gains.shape)}"
            )
        batch, users, rx, tx, antennas, paths = (ops.size(gains, axis) for axis in range(6))
        errors = self._errors.multipliers(
            [batch, tx], users, paths if self._per_path else 1, antennas
        )
        is_ofdm = None if ofdm is None else as_flag("ofdm", ofdm)
        if self._per_path and is_ofdm is not False:
            _require_paths(gains, is_ofdm)
        # Each transmitter's channel has its own estimate.
        by_tx = ops.permute(gains, [0, 3, 1, 2, 4, 5, 6])
        if self._errors.has_estimate_error:
            shape = [batch, tx, users, rx, antennas, 1 if is_ofdm else paths, 1]
            error = self._errors.estimate_error(by_tx, shape, 2)
            if is_ofdm is None and not self._per_path:
                error = ops.where(_looks_like_ofdm(gains), error[..., :1, :], error)
            by_tx = by_tx + error
        errors = ops.permute(errors, [0, 1, 2, 4, 3])[:, :, :, None, :, :, None]
        return ops.permute(by_tx * errors, [0, 2, 3, 1, 4, 5, 6])

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            if name.startswith("_"):
                raise
        return getattr(self._model, name)


def _looks_like_ofdm(gains: Any) -> Any:
    later, earlier = gains[..., 1:, :], gains[..., :-1, :]
    size = ops.total(power(later) + power(earlier))
    return ops.total(power(later - earlier)) < _SYMBOL_CHANGE * size


@ops.untraced
def _require_paths(gains: Any, ofdm: bool | None) -> None:
    with suppress(TypeError):  # While a graph is traced, there are no values to judge.
        ofdm = ofdm or bool(_looks_like_ofdm(gains))
    if ofdm:
        raise ValueError(
            "per_path needs the paths, and an OFDM channel has them summed: perturb the impulse "
            "response before cir_to_ofdm_channel. If these gains are one, pass ofdm=False"
        )
