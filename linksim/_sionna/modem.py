"""Both ends of the flat or wideband link: from bits to symbols, and from received symbols to bits.

At receive antenna r, and at p times the power of the beamformer w, a user receives

    y[r] = sqrt(p) * sum over the groups g of (h[r] @ w[:, g]) * s[g] + n[r]

where h is its true channel, s[g] is a symbol of group g, and the noise n has unit power. Let the
vector a be the amplitudes of the user's own stream, and R the covariance of all others at p = 1.
The user combines its antennas with the LMMSE weights (1 + p R)^-1 a.

The antennas are first rotated into the eigenvectors of R, which do not depend on p. The noise stays
white, and R becomes diagonal, with the interference powers I[r]. The weights are then
a[r] / (1 + p I[r]), and they give

    SINR = sum over r of p |a[r]|^2 / (1 + p I[r])

With one group this is maximum-ratio combining, and with one antenna it is the usual ratio.

A block is all that one draw of the errors applies to. With a code, it may be a transport block of
several codewords, each on its own run of the resource elements.

Sionna's own blocks draw the bits and the noise, and encode, map, demap and decode.
"""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from sionna.phy import Object
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper

from precoders._shared import to_numpy

from .._block_format import BlockFormat
from .._ldpc import CompiledDecoder
from . import ops
from .errors import power

# The equaliser divides by the signal's power, which is 0 for a blocked user. Its bits are guesses.
_LEAST_SNR = 1e-20
# The most characters of Sionna's own message that an error repeats.
_LONGEST_QUOTE = 100


class Reception(NamedTuple):
    """What reaches the users at p = 1.

    The noise is kept apart from the signal, so that one draw of it serves every power. Drawing it
    is the costliest step of a link.

    Attributes:
        signal, noise: ``[blocks, users, rx, symbols]``.
        gain: The amplitude a of the user's own stream, ``[blocks, users, rx, symbols or 1]``.
        gain_error: What the noise on the pilots adds to the user's estimate of a, in that shape.
        interference: The power I of the other streams, in that shape.
        element_power, element_interference: ``|a|^2`` and I at each resource element,
            ``[blocks, users, rx, elements]``.
    """

    signal: Any
    noise: Any
    gain: Any
    gain_error: Any
    interference: Any
    element_power: Any
    element_interference: Any


class Modem(Object):
    """Sends and receives blocks of one format. Get one from :func:`shared_modem`.

    It keeps no channel, beamformer or noise power, so all links of one format share its compiled
    code. ``transmit``, ``propagate`` and ``decide`` are the compiled forms of the private methods
    of those names.
    """

    def __init__(self, block: BlockFormat, **placement: Any) -> None:
        super().__init__(**placement)
        self.block = block
        self._placement = placement
        bits = block.bits_per_symbol
        self._source = BinarySource(**placement)
        self._mapper = Mapper("pam" if bits == 1 else "qam", bits, **placement)
        self._awgn = AWGN(**placement)

        # Square QAM is one PAM signal on each axis. Demapping the axes one by one gives the same
        # LLRs from 2 sqrt(M) distances in place of M.
        bits_per_axis = block.bits_per_axis
        if block.coded:
            self._demapper = Demapper("app", "pam", bits_per_axis, **placement)
            self._encoder, self._decoder = _ldpc_code(block, placement)
            self._compiled_decoder = CompiledDecoder(self._decoder)
        else:
            # "maxlog" decides for the nearest point, as the closed forms of the BER assume.
            self._demapper = Demapper("maxlog", "pam", bits_per_axis, hard_out=True, **placement)

        self._compiled_normal = ops.compiled(self._normal)
        self._compiled_receive = ops.compiled(self._receive)
        self._compiled_count = ops.compiled(self._count_uncoded)
        self.transmit = ops.compiled(self._transmit)
        self.propagate = ops.compiled(self._propagate)
        self.decide = ops.compiled(self._decide)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of a link shares the modem too. Compiled functions could not be copied."""
        return partial(shared_modem, **self._placement), (self.block,)

    def normal(self, shape: list[Any]) -> Any:
        """Draw standard normal numbers in compiled code, which is faster."""
        return self._compiled_normal(shape)

    def count(
        self, bits: Any, reception: Reception, gain_db: float, blocks: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Receive the first ``blocks`` at ``gain_db`` more power, and count their errors.

        Returns:
            The wrong bits, ``[blocks, users]``, and the SINRs, ``[blocks, users, elements]``.
        """
        gain = ops.as_real(gain_db, self)
        if self.block.coded:
            llrs, sinr = self._compiled_receive(reception, gain)
            llrs = to_numpy(llrs)[:blocks]
            decided = self._compiled_decoder(llrs.reshape(-1, self.block.channel_bits))
            decided = decided.reshape(*llrs.shape[:-1], -1)
            errors = np.count_nonzero(decided != to_numpy(bits)[:blocks], axis=-1)
        else:
            errors, sinr = self._compiled_count(bits, reception, gain)
        return to_numpy(errors)[:blocks], to_numpy(sinr)[:blocks]

    def _normal(self, shape: list[Any]) -> Any:
        return ops.normal(shape, self)

    def _transmit(self, blocks: Any, groups: int, codewords: int) -> tuple[Any, Any]:
        """Draw the bits ``[blocks, groups, bits]``, and map them: ``[blocks, groups, symbols]``."""
        block = self.block
        bits = self._source([blocks, groups, codewords, block.information_bits])
        symbols = self._mapper(self._encoder(bits) if block.coded else bits)
        return (
            ops.reshape(bits, [-1, groups, codewords * block.information_bits]),
            ops.reshape(symbols, [-1, groups, codewords * block.symbols]),
        )

    def _propagate(
        self, symbols: Any, h: Any, w: Any, is_own: Any, runs: tuple[int, ...]
    ) -> Reception:
        """Send the symbols through the beamformer and the true channel, and draw the noise.

        Args:
            symbols: ``[blocks, groups, symbols]``.
            h: ``[blocks, users, elements, rx, antennas]``, for noise of unit power.
            w: ``[elements, antennas, groups]``.
            is_own: ``[users, 1, 1, groups]``: 1 at a user's own stream and 0 at the others.
            runs: How many consecutive elements each codeword covers.
        """
        _, users, elements, rx, _ = h.shape
        streams = _effective_channel(h, w)
        if rx > 1 and w.shape[-1] > 1:
            streams = _decorrelated(streams, ops.as_complex(1 - is_own, self))
        gain = ops.total(streams * ops.as_complex(is_own, self), -1)
        element_power = power(gain)
        element_interference = ops.total(power(streams) * (1 - is_own), -1)

        gain_error = ops.zeros_like(gain)
        if self.block.pilots:
            # A least-squares estimate from n pilots has 1 / n of the noise power. Each element has
            # its own pilots, and a group sends them while the other groups are silent.
            gain_error = self._awgn(gain_error, 1 / self.block.pilots)

        if elements == 1:
            interference = element_interference
            signal = ops.reshape(streams, [-1, users * rx, w.shape[-1]]) @ symbols
            signal = ops.reshape(signal, [-1, users, rx, symbols.shape[-1]])
        else:
            element = self._element_of_each_symbol(ops.size(h, 0), runs)
            gain = _at_symbols(gain, element)
            gain_error = _at_symbols(gain_error, element)
            interference = _at_symbols(element_interference, element)
            groups_last = ops.permute(symbols, [0, 2, 1])[:, None, None]
            signal = ops.total(_at_symbols(streams, element) * groups_last, -1)

        noise = self._awgn(ops.zeros_like(signal), 1.0)
        return Reception(
            signal, noise, gain, gain_error, interference, element_power, element_interference
        )

    def _element_of_each_symbol(self, blocks: Any, runs: tuple[int, ...]) -> Any:
        """Spread each codeword evenly over its run, in interleaved order: ``[blocks, symbols]``.

        Each is shifted cyclically by a uniform offset of its own, so that all elements of its run
        count alike in the long term.
        """
        symbols = self.block.symbols
        lengths = np.array(runs)[:, None]
        position = ops.as_real(_interleaver(symbols) * lengths / symbols, self)
        start = ops.as_real(np.cumsum(lengths, axis=0) - lengths, self)
        length = ops.as_real(lengths, self)

        # The normal distribution function maps a standard normal number to a uniform one.
        uniform = (1 + ops.erf(self._normal([blocks, len(runs), 1]) * 0.5**0.5)) / 2
        within_run = ((position + uniform * length) % length) // 1
        return ops.reshape(start + within_run, [-1, len(runs) * symbols])

    def _receive(self, reception: Reception, gain_db: Any) -> tuple[Any, Any]:
        """Combine and demap at ``gain_db`` more power.

        Returns:
            Bits, or LLRs if there is a code, ``[blocks, users, channel bits]``; and the true SINRs,
            ``[blocks, users, elements]``.
        """
        p = 10 ** (gain_db / 10)
        amplitude = ops.as_complex(p**0.5, self)
        y = amplitude * reception.signal + reception.noise
        estimated_gain = amplitude * reception.gain + reception.gain_error
        # A receiver knows the power of the interference. It counts that as noise, and likewise the
        # error of its own estimate.
        noise_power = 1 + p * reception.interference
        if self.block.pilots:
            noise_power = noise_power + 1 / self.block.pilots

        received = self._demap(*self._combine(y, estimated_gain, noise_power))
        antenna_sinr = p * reception.element_power / (1 + p * reception.element_interference)
        return received, ops.total(antenna_sinr, 2)

    def _combine(self, y: Any, gain: Any, noise_power: Any) -> tuple[Any, Any, Any]:
        """Reduce the receive antennas, on axis 2, to one: its signal, gain and noise power."""
        if y.shape[2] == 1:
            return y[:, :, 0], gain[:, :, 0], noise_power[:, :, 0]
        weights = ops.conj(gain) * ops.as_complex(1 / noise_power, self)
        sinr = ops.total(power(gain) / noise_power, 2)
        # The weighted sum is sinr * s plus noise of power sinr. It is scaled to unit noise.
        root = ops.as_complex(ops.at_least(sinr, _LEAST_SNR) ** 0.5, self)
        return ops.total(weights * y, 2) / root, root, 1.0

    def _demap(self, y: Any, gain: Any, noise_power: Any) -> Any:
        """Demap ``y = gain * s + noise``, ``[blocks, users, symbols]``, one axis at a time."""
        parts = [ops.real] if self.block.bits_per_symbol == 1 else [ops.real, ops.imag]
        # Sionna's PAM has unit power, where each of the two axes of its QAM has half.
        axes = len(parts)
        signal_power = ops.at_least(power(gain), _LEAST_SNR)
        equalised = y * (ops.conj(gain) * ops.as_complex(axes**0.5 / signal_power, self))
        no = axes * noise_power / signal_power

        _, users, symbols = y.shape
        by_axis = []
        for part in parts:
            bits = self._demapper(ops.as_complex(part(equalised), self), no)
            by_axis.append(ops.reshape(bits, [-1, users, symbols, self.block.bits_per_axis]))
        # A QAM label takes its bits from the two axes in turn.
        labels = ops.stack(by_axis, -1)
        return ops.reshape(labels, [-1, users, symbols * self.block.bits_per_symbol])

    def _decide(self, reception: Reception, gain_db: Any) -> Any:
        """Decide ``[blocks, users, information bits]`` in tensor operations alone."""
        received, _ = self._receive(reception, gain_db)
        if not self.block.coded:
            return received
        _, users, channel_bits = received.shape
        codewords = channel_bits // self.block.channel_bits
        decided = self._decoder(ops.reshape(received, [-1, self.block.channel_bits]))
        return ops.reshape(decided, [-1, users, codewords * self.block.information_bits])

    def _count_uncoded(self, bits: Any, reception: Reception, gain_db: Any) -> tuple[Any, Any]:
        decided, sinr = self._receive(reception, gain_db)
        return ops.total(abs(decided - bits), -1), sinr


@lru_cache(maxsize=16)
def shared_modem(block: BlockFormat, **placement: Any) -> Modem:
    """Return the one modem of this format, precision and device."""
    return Modem(block, **placement)


def _effective_channel(h: Any, w: Any) -> Any:
    """Compute ``h @ w`` at each element, as ``[blocks, users, rx, elements, groups]``."""
    _, users, elements, rx, antennas = h.shape
    # With the elements first, each takes one large matrix product in place of many small ones.
    by_element = ops.reshape(ops.permute(h, [2, 0, 1, 3, 4]), [elements, -1, antennas])
    streams = ops.reshape(by_element @ w, [elements, -1, users, rx, w.shape[-1]])
    return ops.permute(streams, [1, 2, 3, 0, 4])


def _decorrelated(streams: Any, is_other: Any) -> Any:
    """Rotate each user's antennas so that the interference at them is uncorrelated.

    Args:
        streams: ``[blocks, users, rx, elements, groups]``.
        is_other: ``[users, 1, 1, groups]``: 1 at the streams that interfere, and 0 at its own.
    """
    swap_rx_and_elements = [0, 1, 3, 2, 4]
    by_element = ops.permute(streams, swap_rx_and_elements)
    rotated = ops.principal_axes(by_element * is_other) @ by_element
    return ops.permute(rotated, swap_rx_and_elements)


@ops.untraced
def _interleaver(symbols: int) -> np.ndarray:
    """Return a random permutation, which is the same in every block and every run."""
    return np.random.default_rng(0).permutation(symbols)


def _at_symbols(values: Any, element: Any) -> Any:
    """Look up ``[blocks, users, rx, elements, ...]`` at each symbol's element."""
    swap_users_and_elements = [0, 3, 2, 1, *range(4, len(values.shape))]
    by_element = ops.permute(values, swap_users_and_elements)
    return ops.permute(ops.rows_of_each(by_element, element), swap_users_and_elements)


def _ldpc_code(block: BlockFormat, placement: dict[str, Any]) -> tuple[Any, Any]:
    """Make Sionna's encoder and decoder, and try them once.

    Which sizes fail, and with which exception, depends on Sionna's version.
    """
    k = block.information_bits
    n = block.channel_bits
    try:
        encoder = LDPC5GEncoder(k, n, block.bits_per_symbol, **placement)
        decoder = LDPC5GDecoder(encoder, **placement)
        decoder(encoder(ops.as_real(np.zeros((1, k)), encoder)), num_iter=1)
    except Exception as error:
        cause = " ".join(str(error).split())[:_LONGEST_QUOTE]
        raise ValueError(
            f"this Sionna has no 5G LDPC code of rate {block.coderate:.4g} for block_symbols "
            f"{block.symbols:,} ({k:,} information bits in {n:,}): raise coderate or change "
            f"block_symbols (Sionna says: {cause})"
        ) from error
    return encoder, decoder
