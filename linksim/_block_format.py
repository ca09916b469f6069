"""What a link sends under one draw of the impairments. Checked without loading Sionna."""

import math
from dataclasses import dataclass
from typing import Any

from precoders._shared import as_choice, as_integer, as_scalar

from ._checks import BITS_PER_SYMBOL, MODULATIONS

_MAX_SYMBOLS = 2**16
_UNCODED_SYMBOLS, _CODED_SYMBOLS = 64, 256
# What Sionna's 5G LDPC encoder takes. Its highest rate is a little above that of the standard.
_LEAST_BITS, _MOST_BITS = 12, 8448
_LOWEST_RATE, _HIGHEST_RATE, _HIGHEST_ROUNDED_RATE = 0.2, 0.926, 0.95
# A whole number of information bits may move the code rate by this share: 0.2 dB of Eb/N0.
_RATE_TOLERANCE = 0.05
# A batch holds at least one block, which must therefore fit in memory: up to 3 GB at this limit.
_MAX_VALUES = 2**26


@dataclass(frozen=True, init=False)
class BlockFormat:
    """The pilots, data symbols and code of one block, as ``MulticastLink`` sends it.

    Args:
        modulation: One of :data:`MODULATIONS`.
        coderate: Of Sionna's 5G LDPC code, with one codeword per block; None for no code.
        block_symbols: Data symbols per block: 64, or 256 with a code, unless given.
        pilots: Symbols per block from which a receiver estimates its channel. With 0, it knows it.

    Example:
        >>> block = BlockFormat("16qam", coderate=2 / 3, block_symbols=50)
        >>> block.information_bits, block.channel_bits, block.coderate
        (134, 200, 0.67)
    """

    bits_per_symbol: int
    symbols: int
    pilots: int
    information_bits: int

    def __init__(
        self,
        modulation: str = "qpsk",
        coderate: float | None = None,
        block_symbols: int | None = None,
        pilots: int = 0,
    ) -> None:
        bits = BITS_PER_SYMBOL[as_choice("modulation", modulation, MODULATIONS)]
        if block_symbols is None:
            block_symbols = _UNCODED_SYMBOLS if coderate is None else _CODED_SYMBOLS
        symbols = as_integer("block_symbols", block_symbols, 1, _MAX_SYMBOLS)
        vars(self).update(
            bits_per_symbol=bits,
            symbols=symbols,
            pilots=as_integer("pilots", pilots, 0, _MAX_SYMBOLS),
            information_bits=_information_bits(coderate, symbols, bits),
        )

    @property
    def channel_bits(self) -> int:
        return self.bits_per_symbol * self.symbols

    @property
    def coded(self) -> bool:
        return self.information_bits < self.channel_bits

    @property
    def coderate(self) -> float | None:
        """The rate really used, with a whole number of information bits; None if uncoded."""
        return self.information_bits / self.channel_bits if self.coded else None

    @property
    def keywords(self) -> dict[str, Any]:
        """The format as keywords of ``MulticastLink``."""
        (modulation,) = (m for m, bits in BITS_PER_SYMBOL.items() if bits == self.bits_per_symbol)
        # The real rate may be past the highest that can be asked for, which then rounds up to it.
        rate = self.coderate and min(self.coderate, _HIGHEST_RATE)
        return {
            "modulation": modulation,
            "coderate": rate,
            "block_symbols": self.symbols,
            "pilots": self.pilots,
        }

    def require_fits(
        self,
        users: int,
        antennas: int,
        paths: int = 1,
        rx_antennas: int = 1,
        groups: int = 1,
        elements: int = 1,
    ) -> int:
        """The numbers that one block holds in memory on such a link; an error if too many."""
        length = self.symbols + self.pilots
        # The demapper holds a distance per point of one axis, the decoder its messages.
        distances = length * 2 ** max(self.bits_per_symbol // 2, 1)
        per_user = distances + 20 * self.channel_bits * self.coded
        per_user += (rx_antennas - 1) * length + elements * rx_antennas * paths * antennas
        # Over a band, each symbol has a gain of its own from every group.
        per_user += (elements > 1) * rx_antennas * (groups + 2) * (length + elements)
        values = users * per_user + length * max(antennas, groups)
        if values > _MAX_VALUES:
            raise ValueError(
                f"a block of {length:,} symbols of {self.bits_per_symbol} bits from {antennas:,} "
                f"antennas to {users:,} users is too large for memory: it holds {values:,} numbers "
                f"and the limit is {_MAX_VALUES:,}; lower block_symbols or take fewer users"
            )
        return values


def _information_bits(coderate: float | None, symbols: int, bits_per_symbol: int) -> int:
    n = symbols * bits_per_symbol
    if coderate is None:
        return n
    rule = f"from {_LOWEST_RATE} to {_HIGHEST_RATE}, or None for no code"
    rate = as_scalar(
        "coderate", coderate, rule, lambda x: (x >= _LOWEST_RATE) & (x <= _HIGHEST_RATE)
    )
    k = math.ceil(round(rate * n, 9))
    asked = f"coderate {rate:g} with block_symbols {symbols:,} is {k:,} information bits in {n:,}"
    if not _LEAST_BITS <= k <= _MOST_BITS:
        raise ValueError(
            f"{asked}, which is no 5G LDPC code: these carry {_LEAST_BITS} to {_MOST_BITS:,} bits; "
            f"{'raise' if k < _LEAST_BITS else 'lower'} block_symbols"
        )
    if k / n > min(rate * (1 + _RATE_TOLERANCE), _HIGHEST_ROUNDED_RATE):
        raise ValueError(f"{asked}, a rate of {k / n:.3g}; raise block_symbols to come closer")
    return k
