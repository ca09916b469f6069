"""The ends of the link, from Sionna's blocks: bits to symbols, and received symbols to bits."""

from functools import lru_cache
from typing import Any, NamedTuple

from sionna.phy import Object
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper

from .._block_format import BlockFormat
from . import ops
from .phase_errors import propagate

# Keeps a blocked user's equaliser finite. Its bits are then guesses.
_LEAST_SNR = 1e-20
_LONGEST_QUOTE = 100


class Reception(NamedTuple):
    """What reaches the users, each ``[blocks, users, symbols or 1]``.

    The noise is kept apart, so that one draw, the dearest step of a link, serves every power.
    """

    signal: Any
    noise: Any
    gain: Any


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
        self.transmit = ops.compiled(self._transmit)
        self.propagate = ops.compiled(self._propagate)
        self.decide = ops.compiled(self._decide)
        self.count = ops.compiled(self._count)

    def _transmit(self, blocks: Any) -> tuple[Any, Any]:
        """Bits ``[blocks, information bits]`` and symbols ``[blocks, 1 + pilots + symbols]``.

        The first symbol is a 1 that is never sent: precoded, it shows the beamformer.
        """
        bits = self._source([blocks, self._block.information_bits])
        symbols = self._mapper(self._encoder(bits) if self._block.coded else bits)
        ones = ops.broadcast_to(ops.ones_like(symbols[:, :1]), [blocks, 1 + self._block.pilots])
        return bits, ops.concat([ones, symbols], 1)

    def _propagate(self, x: Any, h: Any, scale: Any, factor: Any, common: bool) -> Reception:
        """``h`` is ``[users, paths, antennas]``, scaled so that the noise has unit power."""
        signal, actual = propagate(x[:, 1:], h, scale, factor, common, self)
        noise = self._awgn(ops.zeros_like(signal), 1.0)
        return Reception(signal, noise, ops.total(actual * x[:, :1], -1)[..., None])

    def _decide(self, reception: Reception, gain_db: Any) -> tuple[Any, Any]:
        """Decisions ``[blocks, users, information bits]`` and SNRs, with ``gain_db`` more power."""
        amplitude = ops.as_complex(10 ** (gain_db / 20), self)
        y, gain = amplitude * reception.signal + reception.noise, amplitude * reception.gain
        if pilots := self._block.pilots:
            # The least-squares estimate's own error, of power 1 / pilots, counts as noise.
            estimate = ops.total(y[..., :pilots], -1)[..., None] / pilots
            bits = self._demap(y[..., pilots:], estimate, 1 + 1 / pilots)
        else:
            bits = self._demap(y, gain, 1.0)
        return self._decoder(bits) if self._block.coded else bits, _power(gain[..., 0])

    def _count(self, bits: Any, reception: Reception, gain_db: Any) -> tuple[Any, Any]:
        """Wrong bits and SNRs, both ``[blocks, users]``."""
        decided, snr = self._decide(reception, gain_db)
        return ops.total(abs(decided - bits[:, None]), -1), snr

    def _demap(self, y: Any, gain: Any, noise: float) -> Any:
        bits = self._block.bits_per_symbol
        axes = min(bits, 2)
        power = ops.at_least(_power(gain), _LEAST_SNR)
        # Sionna's PAM has unit power, where one axis of its QAM has half.
        equalised = y * (ops.conj(gain) * ops.as_complex(axes**0.5 / power, self))
        no = axes * noise / power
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


def _power(z: Any) -> Any:
    return ops.real(z) ** 2 + ops.imag(z) ** 2
