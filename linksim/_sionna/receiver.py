"""The receiving side of an OFDM downlink in which receivers share a stream.

Sionna's receiver blocks give each stream to exactly one receiver. So the axis of receivers is
folded into the batch here: each receiver becomes a batch example in which it is the only one.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sionna.phy import Block
from sionna.phy.mapping import Demapper
from sionna.phy.mimo import StreamManagement, lmmse_equalizer
from sionna.phy.ofdm import LSChannelEstimator, OFDMEqualizer

from precoders._shared import as_choice, to_numpy

from .._checks import BITS_PER_SYMBOL
from . import ops
from .checks import as_positive_power, broadcasts_to
from .users import as_stream_groups, count_streams

# The size of a guessed bit's LLR. It carries no information, yet outweighs a decoder's rounding.
_GUESSED_LLR = 1e-5


def for_each_receiver(block: Callable[..., Any], *inputs: Any, **keywords: Any) -> Any:
    """Run a Sionna receiver block, or a function of several, for every receiver on its own.

    Args:
        block: Made for one receiver, with ``StreamManagement([[1]], streams)``.
        *inputs: Its arguments. The first is ``[batch, rx, ...]``. The others are scalars, or line
            up with its leading axes, as Sionna's ``no`` does.
        **keywords: Its keyword arguments, which line up in the same way.

    Returns:
        The block's output or outputs, each with an axis of receivers after the batch.

    Example:
        >>> from sionna.phy.ofdm import LMMSEPostEqualizationSINR, ResourceGrid
        >>> sinr = LMMSEPostEqualizationSINR(ResourceGrid(2, 8, 15e3), StreamManagement([[1]], 1))
        >>> h_eff = np.ones((5, 3, 4, 1, 1, 2, 8), complex)  # 3 receivers of 4 antennas
        >>> result = np.asarray(for_each_receiver(sinr, h_eff, 0.1))
        >>> result.shape, round(float(result.mean()))
        ((5, 3, 2, 8, 1, 1), 40)
    """
    if not inputs or _rank(inputs[0]) < 2:
        raise ValueError("the block's first input must be a tensor of shape [batch, rx, ...]")
    first = ops.as_tensor(inputs[0])
    folded_inputs = [_fold_receivers(value, first) for value in inputs]
    folded_keywords = {name: _fold_receivers(value, first) for name, value in keywords.items()}
    outputs = block(*folded_inputs, **folded_keywords)
    if isinstance(outputs, tuple | list):
        return tuple([_unfold_receivers(output, first) for output in outputs])
    return _unfold_receivers(outputs, first)


def _fold_receivers(value: Any, first: Any) -> Any:
    """Reshape ``[batch, rx, ...]`` to ``[batch * rx, 1, ...]``. ``first`` gives those two lengths.

    A scalar stays as it is.
    """
    if not isinstance(value, list) and _rank(value) == 0:
        return value
    tensor = ops.as_tensor(value)
    if len(tensor.shape) == 1:
        tensor = tensor[:, None]
    if not broadcasts_to(tensor.shape[:2], first.shape[:2]):
        raise ValueError(
            f"an input of shape {tuple(np.shape(value))} does not line up with [batch, rx], "
            f"{tuple(first.shape[:2])}; one value per receiver has shape [1, rx]"
        )
    batch, rx, *_ = _shape(first)
    later_axes = _shape(tensor)[2:]
    tensor = ops.broadcast_to(tensor, [batch, rx, *later_axes])
    return ops.reshape(tensor, [batch * rx, 1, *later_axes])


def _unfold_receivers(tensor: Any, first: Any) -> Any:
    """Reshape ``[batch * rx, ...]`` to ``[batch, rx, ...]``."""
    batch, rx, *_ = _shape(first)
    later_axes = _shape(tensor)[1:]
    if tensor.shape[0] == 1:  # Sionna leaves some outputs, such as err_var, to broadcast.
        tensor = ops.broadcast_to(tensor, [batch * rx, *later_axes])
    return ops.reshape(tensor, [batch, rx, *later_axes])


def _rank(value: Any) -> int:
    """Count the axes of an array or a tensor. Anything else has none."""
    return len(getattr(value, "shape", ()))


def _shape(tensor: Any) -> list[Any]:
    return [ops.size(tensor, axis) for axis in range(len(tensor.shape))]


class OFDMMulticastReceiver(Block):
    """Sionna's LS estimator, LMMSE equaliser and demapper, at every receiver.

    ``receiver(y, no)`` estimates the channel from the pilots. ``receiver(y, no, h_eff)`` knows it.
    A receiver combines all of its antennas, and with them suppresses the other streams. One that
    gets no signal guesses its bits, so its blocks fail their CRC.

    Shapes:
        y: ``[batch, rx, rx_ant, ofdm_symbols, fft_size]``.
        no: The noise power, above 0: a scalar, ``[batch]`` or ``[batch, rx]``; ``batch`` may be 1.
        h_eff: From ``OFDMMulticastPrecoder.effective_channel``.
        LLRs: ``[batch, rx, data symbols * num_bits_per_symbol]``, of each receiver's own stream.

    Args:
        resource_grid: The precoder's.
        num_bits_per_symbol: Of Sionna's QAM, or 1 for BPSK.
        groups: With several streams, that of each receiver.
        interpolation_type: Of ``LSChannelEstimator``.
        precision, device: Sionna's; ``device`` is for Sionna 2.

    Example:
        >>> from sionna.phy.ofdm import ResourceGrid
        >>> pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [0]}
        >>> grid = ResourceGrid(3, 8, 15e3, **pilots)
        >>> llrs = OFDMMulticastReceiver(grid, 2)(np.ones((5, 3, 4, 3, 8)), 0.1)
        >>> tuple(llrs.shape)
        (5, 3, 32)
    """

    def __init__(
        self,
        resource_grid: Any,
        num_bits_per_symbol: int,
        *,
        groups: ArrayLike | None = None,
        interpolation_type: str = "nn",
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(precision=precision, device=device)
        placement = ops.placement(self)
        streams = count_streams(resource_grid)
        if groups is None and streams > 1:
            raise ValueError(f"resource_grid has {streams} streams: give groups, one per receiver")
        self._groups = None if groups is None else as_stream_groups(streams, groups).tolist()
        bits = as_choice("num_bits_per_symbol", num_bits_per_symbol, [*BITS_PER_SYMBOL.values()])
        as_choice("interpolation_type", interpolation_type, ("nn", "lin", "lin_time_avg"))

        self._estimator: Any = None
        if int(to_numpy(resource_grid.num_pilot_symbols)) > 0:
            self._estimator = LSChannelEstimator(resource_grid, interpolation_type, **placement)
        # Each receiver equalises all streams and keeps its own. The others are its interference.
        one_receiver = StreamManagement(np.ones((1, 1), int), streams)
        # This is Sionna's LMMSEEqualizer, without the local function that bars it from pickling.
        lmmse = partial(lmmse_equalizer, precision=self.precision)
        self._equalizer = OFDMEqualizer(lmmse, resource_grid, one_receiver, **placement)
        self._demapper = Demapper("app", "pam" if bits == 1 else "qam", bits, **placement)

        llr_count = int(to_numpy(resource_grid.num_data_symbols)) * bits
        self._guesses = np.random.default_rng(0).choice([-_GUESSED_LLR, _GUESSED_LLR], llr_count)

    def call(self, y: Any, no: Any, h_eff: Any = None) -> Any:
        y = ops.as_complex(y, self)
        no = as_positive_power("no", no, self)
        if len(y.shape) != 5:
            raise ValueError(
                "y must have shape [batch, rx, rx_ant, ofdm_symbols, fft_size], "
                f"got shape {tuple(y.shape)}"
            )
        if self._groups is not None and y.shape[1] not in (len(self._groups), None):
            raise ValueError(f"groups has {len(self._groups)} receivers, but y has {y.shape[1]}")
        if h_eff is not None:
            h_eff = ops.as_complex(h_eff, self)
        elif self._estimator is None:
            raise ValueError("resource_grid has no pilots: pass h_eff, from effective_channel(h)")

        symbols, noise = for_each_receiver(self._equalize, y, no, h_eff)
        llrs = self._demapper(self._own_stream(symbols), self._own_stream(noise))
        # Without a signal the LLRs are NaN or 0. Both decode to all zeros, which pass any CRC.
        is_informative = abs(llrs) > _GUESSED_LLR
        return ops.where(is_informative, llrs, ops.as_real(self._guesses, self))

    def expected(self, bits: Any, decided: Any) -> Any:
        """Give each receiver the bits of its own stream, to compare with those that it decided.

        ``sim_ber`` and ``PlotBER`` need the two in one shape, or they miscount.

        Args:
            bits: Those that were sent, ``[batch, 1, streams, k]``.
            decided: ``[batch, rx, k]``. Only its shape is used.

        Returns:
            ``[batch, rx, k]``.
        """
        bits = ops.as_real(bits, self)[:, 0]
        if self._groups is None:
            return ops.broadcast_to(bits, _shape(decided))
        return ops.take(bits, self._groups, 1)

    def _equalize(self, y: Any, no: Any, h_eff: Any) -> tuple[Any, Any]:
        """Estimate all streams' symbols and their noise powers, ``[batch, streams, symbols]``."""
        if h_eff is None:
            h_eff, error_variance = self._estimator(y, no)
        else:
            error_variance = ops.as_real(0.0, self)
        symbols, noise = self._equalizer(y, h_eff, error_variance, no)
        # There is one transmitter.
        return symbols[:, 0], noise[:, 0]

    def _own_stream(self, streams: Any) -> Any:
        """Reduce ``[batch, rx, streams, symbols]`` to ``[batch, rx, symbols]``."""
        if self._groups is None:
            return streams[:, :, 0]
        return ops.stack([streams[:, rx, group] for rx, group in enumerate(self._groups)], 1)
