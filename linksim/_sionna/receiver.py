"""The receiving side of an OFDM downlink in which receivers share a stream.

Sionna's receiver blocks give each stream to one receiver. Here every receiver becomes a batch
example of its own, with a downlink to itself.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sionna.phy import Block
from sionna.phy.mapping import Demapper
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import LMMSEEqualizer, LSChannelEstimator

from precoders._shared import as_choice, to_numpy

from .._checks import BITS_PER_SYMBOL
from . import ops
from .phase_errors import fits
from .users import as_stream_groups, count_streams

# An LLR this small says nothing, yet outweighs the rounding in a decoder.
_GUESS = 1e-5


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
    if not inputs or len(getattr(inputs[0], "shape", ())) < 2:
        raise ValueError("the block's first input must be a tensor of shape [batch, rx, ...]")
    first = ops.as_tensor(inputs[0])
    batch, rx = ops.size(first, 0), ops.size(first, 1)

    def folded(value: Any) -> Any:
        if not isinstance(value, list) and not len(getattr(value, "shape", ())):
            return value
        tensor = ops.as_tensor(value)
        tensor = tensor[:, None] if len(tensor.shape) == 1 else tensor
        if not fits(tensor.shape[:2], first.shape[:2]):
            raise ValueError(
                f"an input of shape {tuple(np.shape(value))} does not line up with [batch, rx], "
                f"{tuple(first.shape[:2])}; one value per receiver has shape [1, rx]"
            )
        rest = [ops.size(tensor, axis) for axis in range(2, len(tensor.shape))]
        return ops.reshape(ops.broadcast_to(tensor, [batch, rx, *rest]), [batch * rx, 1, *rest])

    def unfolded(tensor: Any) -> Any:
        rest = [ops.size(tensor, axis) for axis in range(1, len(tensor.shape))]
        if tensor.shape[0] == 1:  # Sionna leaves some outputs, such as err_var, to broadcast.
            tensor = ops.broadcast_to(tensor, [batch * rx, *rest])
        return ops.reshape(tensor, [batch, rx, *rest])

    outputs = block(*map(folded, inputs), **{name: folded(x) for name, x in keywords.items()})
    return tuple(map(unfolded, outputs)) if isinstance(outputs, tuple | list) else unfolded(outputs)


class OFDMMulticastReceiver(Block):
    """Sionna's LS estimator, LMMSE equaliser and demapper, at every receiver.

    ``receiver(y, no)`` estimates the channel from the pilots. ``receiver(y, no, h_eff)`` knows it.
    A receiver combines all of its antennas. One that hears nothing of its stream guesses, so its
    blocks fail their CRC.

    Shapes:
        y: ``[batch, rx, rx_ant, ofdm_symbols, fft_size]``.
        no: The noise power: a scalar, ``[batch]`` or ``[batch, rx]``; ``batch`` may be 1.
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
        streams, placement = count_streams(resource_grid), ops.placement(self)
        if groups is None and streams > 1:
            raise ValueError(f"resource_grid has {streams} streams: give groups, one per receiver")
        self._groups = None if groups is None else as_stream_groups(streams, groups).tolist()
        bits = as_choice("num_bits_per_symbol", num_bits_per_symbol, [*BITS_PER_SYMBOL.values()])
        as_choice("interpolation_type", interpolation_type, ("nn", "lin", "lin_time_avg"))
        self._estimator = None
        if int(to_numpy(resource_grid.num_pilot_symbols)):
            self._estimator = LSChannelEstimator(resource_grid, interpolation_type, **placement)
        # Each receiver estimates all streams and keeps its own: the others are its interference.
        alone = StreamManagement(np.ones((1, 1), int), streams)
        self._equalizer = LMMSEEqualizer(resource_grid, alone, **placement)
        self._demapper = Demapper("app", "pam" if bits == 1 else "qam", bits, **placement)
        count = int(to_numpy(resource_grid.num_data_symbols)) * bits
        self._guesses = np.random.default_rng(0).choice([-_GUESS, _GUESS], count)

    def call(self, y: Any, no: Any, h_eff: Any = None) -> Any:
        y, no = ops.as_complex(y, self), ops.as_real(no, self)
        if len(y.shape) != 5:
            raise ValueError(
                "y must have shape [batch, rx, rx_ant, ofdm_symbols, fft_size], "
                f"got shape {tuple(y.shape)}"
            )
        if self._groups and y.shape[1] not in (len(self._groups), None):
            raise ValueError(f"groups has {len(self._groups)} receivers, but y has {y.shape[1]}")
        if h_eff is None and self._estimator is None:
            raise ValueError("resource_grid has no pilots: pass h_eff, from effective_channel(h)")
        known = [] if h_eff is None else [ops.as_complex(h_eff, self)]
        symbols, noise = for_each_receiver(self._equalize, y, no, *known)
        llrs = self._demapper(self._own(symbols), self._own(noise))
        # Without a signal they are NaN or 0. Either decodes to all zeros, which pass any CRC.
        return ops.where(abs(llrs) > _GUESS, llrs, ops.as_real(self._guesses, self))

    def expected(self, bits: Any, decided: Any) -> Any:
        """The bits sent, ``[batch, 1, streams, k]``, as each receiver should have ``decided`` them.

        ``sim_ber`` and ``PlotBER`` need the two in one shape, or they miscount.
        """
        bits = ops.as_real(bits, self)[:, 0]
        if self._groups:
            return ops.take(bits, self._groups, 1)
        return ops.broadcast_to(bits, [ops.size(decided, axis) for axis in range(3)])

    def _equalize(self, y: Any, no: Any, h_eff: Any = None) -> tuple[Any, Any]:
        estimator: Any = self._estimator
        h_eff, error = estimator(y, no) if h_eff is None else (h_eff, ops.as_real(0.0, self))
        symbols, noise = self._equalizer(y, h_eff, error, no)
        return symbols[:, 0], noise[:, 0]

    def _own(self, streams: Any) -> Any:
        """From ``[batch, rx, streams, symbols]`` to ``[batch, rx, symbols]``."""
        if not self._groups:
            return streams[:, :, 0]
        return ops.stack([streams[:, rx, group] for rx, group in enumerate(self._groups)], 1)
