"""The ends of the link, from Sionna's blocks: bits to symbols, and received symbols to bits."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from sionna.phy import Object
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper

from precoders._inputs import to_numpy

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
    ``gain`` is that of a user's own stream, and ``interference`` the mean power of the others.
    """

    signal: Any
    noise: Any
    gain: Any
    interference: Any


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
        """Wrong bits and SINRs of the first ``blocks``, with ``gain_db`` more power."""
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
        """The true ``h`` is ``[blocks, users, rx, antennas]``, scaled to noise of unit power.

        ``own``, ``[users, 1, groups]``, is 1 at a user's own stream and 0 at the others.
        """
        users, rx, antennas = h.shape[1:]
        streams = ops.reshape(h, [-1, users * rx, antennas]) @ w
        signal = ops.reshape(streams @ symbols, [-1, users, rx, self._block.symbols])
        streams = ops.reshape(streams, [-1, users, rx, w.shape[1]])
        gain = ops.total(streams * ops.as_complex(own, self), -1)[..., None]
        if self._block.pilots:
            # Pilots are ones, and each group sends its own while the others are silent.
            pilots = ops.as_complex(np.ones(self._block.pilots), self)
            signal = ops.concat([gain * pilots, signal], -1)
        noise = self._awgn(ops.zeros_like(signal), 1.0)
        return Reception(signal, noise, gain, ops.total(power(streams) * (1 - own), -1)[..., None])

    def _receive(self, reception: Reception, gain_db: Any) -> tuple[Any, Any]:
        """Bits, or LLRs for the decoder, ``[blocks, users, channel bits]``, and the SINRs."""
        amplitude = ops.as_complex(10 ** (gain_db / 20), self)
        y, gain = amplitude * reception.signal + reception.noise, amplitude * reception.gain
        # A receiver knows how strong the interference is, and takes it for noise.
        noise = 1 + power(amplitude) * reception.interference[:, :, 0]
        sinr = (ops.total(power(gain), 2) / noise)[..., 0]
        pilots = self._block.pilots
        if pilots:
            # The least-squares estimate's own error, of power 1 / pilots, counts as noise.
            y, gain = y[..., pilots:], ops.total(y[..., :pilots], -1)[..., None] / pilots
            noise = noise + 1 / pilots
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
