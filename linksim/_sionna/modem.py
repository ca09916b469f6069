"""The ends of the link, from Sionna's blocks: bits to symbols, and received symbols to bits."""

from functools import lru_cache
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

# Keeps a blocked user's equaliser finite. Its bits are then guesses.
_LEAST_SNR = 1e-20
_LONGEST_QUOTE = 100


class Reception(NamedTuple):
    """What reaches the users, each ``[blocks, users, rx, symbols or 1]``.

    The noise is kept apart, so that one draw, the dearest step of a link, serves every power.

    Attributes:
        gain, error: Of a user's own stream, and what the noise on the pilots adds to its estimate.
        interference: The mean power of the other streams.
        powers: Of the own stream and of the others, each ``[blocks, users, elements]``.
    """

    signal: Any
    noise: Any
    gain: Any
    error: Any
    interference: Any
    powers: tuple[Any, Any]


class Modem(Object):
    """Holds no channel, beamformer or noise power, so all links of one format share its code."""

    def __init__(self, block: BlockFormat, **placement: Any) -> None:
        super().__init__(**placement)
        self._block = block
        bits = block.bits_per_symbol
        self._source = BinarySource(**placement)
        self._mapper = Mapper("pam" if bits == 1 else "qam", bits, **placement)
        self._awgn = AWGN(**placement)
        # Square QAM is one PAM signal per axis: the same LLRs from 2 sqrt(M) distances, not M.
        # For hard decisions, "maxlog" picks the nearest point, as the closed forms assume.
        self._demapper = Demapper(
            "app" if block.coded else "maxlog",
            "pam",
            max(bits // 2, 1),
            hard_out=not block.coded,
            **placement,
        )
        if block.coded:
            self._encoder, self._decoder = _ldpc_code(block, placement)
            self._compiled_decoder = CompiledDecoder(self._decoder)
        self.normal = ops.compiled(self._normal)
        self.transmit = ops.compiled(self._transmit)
        self.propagate = ops.compiled(self._propagate)
        self.decide = ops.compiled(self._decide)
        self._receive_alone = ops.compiled(self._receive)
        self._count_uncoded = ops.compiled(self._count)

    def count(
        self, bits: Any, reception: Reception, gain_db: Any, blocks: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Wrong bits and each element's SINR in the first ``blocks``, at ``gain_db`` more power."""
        if self._block.coded:
            llrs, sinr = self._receive_alone(reception, gain_db)
            decided = self._compiled_decoder(to_numpy(llrs)[:blocks])
            errors = np.count_nonzero(decided != to_numpy(bits)[:blocks], axis=-1)
        else:
            errors, sinr = self._count_uncoded(bits, reception, gain_db)
        return to_numpy(errors)[:blocks], to_numpy(sinr)[:blocks]

    def _normal(self, shape: list[Any]) -> Any:
        return ops.normal(shape, self)

    def _transmit(self, blocks: Any, groups: int) -> tuple[Any, Any]:
        """Bits ``[blocks, groups, information bits]`` and symbols ``[blocks, groups, symbols]``."""
        bits = self._source([blocks, groups, self._block.information_bits])
        return bits, self._mapper(self._encoder(bits) if self._block.coded else bits)

    def _propagate(self, symbols: Any, h: Any, w: Any, own: Any) -> Reception:
        """The true ``h`` is ``[blocks, users, elements, rx, antennas]``, in noise of unit power.

        ``w`` is ``[elements, antennas, groups]``. ``own``, ``[users, 1, 1, groups]``, is 1 at a
        user's own stream and 0 at the others.
        """
        (users, elements, rx, antennas), groups = h.shape[1:], w.shape[2]
        streams = ops.reshape(ops.permute(h, [2, 0, 1, 3, 4]), [elements, -1, antennas]) @ w
        streams = ops.reshape(streams, [elements, -1, users, rx, groups])
        streams = ops.permute(streams, [1, 2, 3, 0, 4])
        gain = ops.total(streams * ops.as_complex(own, self), -1)
        interference = ops.total(power(streams) * (1 - own), -1)
        powers = ops.total(power(gain), 2), interference[:, :, 0]
        error = ops.zeros_like(gain)
        if self._block.pilots:
            # Least squares at each element. A group sends its pilots while the others are silent.
            error = self._awgn(error, 1 / self._block.pilots)
        if elements == 1:
            signal = ops.reshape(streams, [-1, users * rx, groups]) @ symbols
            signal = ops.reshape(signal, [-1, users, rx, self._block.symbols])
        else:
            place = self._places(ops.size(h, 0), elements)
            streams, gain, error, interference = (
                _at_symbols(each, place) for each in (streams, gain, error, interference)
            )
            signal = ops.total(streams * ops.permute(symbols, [0, 2, 1])[:, None, None], -1)
        noise = self._awgn(ops.zeros_like(signal), 1.0)
        return Reception(signal, noise, gain, error, interference, powers)

    def _places(self, blocks: Any, elements: int) -> Any:
        """Each symbol's element, ``[blocks, symbols]``: evenly spread, and interleaved.

        Each block has an offset of its own, so that all elements count alike in the long run.
        """
        symbols = self._block.symbols
        order = ops.as_real(_interleaver(symbols) * elements / symbols, self)
        offset = (1 + ops.erf(self._normal([blocks, 1]) * 0.5**0.5)) * (elements / 2)
        return (order + offset) % elements

    def _receive(self, reception: Reception, gain_db: Any) -> tuple[Any, Any]:
        """Bits, or LLRs for the decoder, ``[blocks, users, channel bits]``, and the SINRs."""
        scale = 10 ** (gain_db / 10)
        amplitude = ops.as_complex(scale**0.5, self)
        y = amplitude * reception.signal + reception.noise
        gain = amplitude * reception.gain + reception.error
        # A receiver knows how strong the interference is. That and its own error count as noise.
        pilots = self._block.pilots
        noise = 1 + scale * reception.interference[:, :, 0] + (pilots and 1 / pilots)
        sinr = scale * reception.powers[0] / (1 + scale * reception.powers[1])
        if y.shape[2] == 1:
            return self._demap(y[:, :, 0], gain[:, :, 0], noise), sinr
        # Maximum-ratio combining, scaled to leave the noise as it was.
        norm = ops.as_complex(ops.at_least(ops.total(power(gain), 2), _LEAST_SNR) ** 0.5, self)
        return self._demap(ops.total(ops.conj(gain) * y, 2) / norm, norm, noise), sinr

    def _decide(self, reception: Reception, gain_db: Any) -> Any:
        """``[blocks, users, information bits]``, all within the framework."""
        received, _ = self._receive(reception, gain_db)
        return self._decoder(received) if self._block.coded else received

    def _count(self, bits: Any, reception: Reception, gain_db: Any) -> tuple[Any, Any]:
        decided, sinr = self._receive(reception, gain_db)
        return ops.total(abs(decided - bits), -1), sinr

    def _demap(self, y: Any, gain: Any, noise: Any) -> Any:
        bits = self._block.bits_per_symbol
        axes = min(bits, 2)
        snr = ops.at_least(power(gain), _LEAST_SNR)
        # Sionna's PAM has unit power, where one axis of its QAM has half.
        equalised = y * (ops.conj(gain) * ops.as_complex(axes**0.5 / snr, self))
        no = axes * noise / snr
        shape = [-1, y.shape[1], self._block.symbols, bits // axes]
        by_axis = [
            ops.reshape(self._demapper(ops.as_complex(part(equalised), self), no), shape)
            for part in (ops.real, ops.imag)[:axes]
        ]
        # A QAM label takes its bits from the two axes in turn.
        return ops.reshape(ops.stack(by_axis, -1), [-1, y.shape[1], self._block.channel_bits])


@ops.untraced
def _interleaver(symbols: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(symbols)


def _at_symbols(values: Any, place: Any) -> Any:
    """From ``[blocks, users, rx, elements, ...]`` to the same with symbols for the elements."""
    swap = [0, 3, 2, 1, *range(4, len(values.shape))]
    return ops.permute(ops.rows_of_each(ops.permute(values, swap), place), swap)


@lru_cache(maxsize=16)
def shared_modem(block: BlockFormat, **placement: Any) -> Modem:
    return Modem(block, **placement)


def _ldpc_code(block: BlockFormat, placement: dict[str, Any]) -> tuple[Any, Any]:
    """Encoder and decoder, tried once: which sizes fail, and how, depends on Sionna's version."""
    k, n = block.information_bits, block.channel_bits
    try:
        encoder = LDPC5GEncoder(k, n, block.bits_per_symbol, **placement)
        decoder = LDPC5GDecoder(encoder, **placement)
        decoder(encoder(ops.as_real([[0] * k], encoder)), num_iter=1)
    except Exception as error:
        cause = " ".join(str(error).split())[:_LONGEST_QUOTE]
        raise ValueError(
            f"this Sionna has no 5G LDPC code of rate {block.coderate:.4g} for block_symbols "
            f"{block.symbols:,} ({k:,} information bits in {n:,}): raise coderate or change "
            f"block_symbols (Sionna says: {cause})"
        ) from error
    return encoder, decoder
