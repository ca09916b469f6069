"""What a link sends under one draw of the impairments. This module does not load Sionna."""

import math
from dataclasses import dataclass
from typing import Any

from precoders._shared import as_choice, as_integer, as_scalar

from ._checks import BITS_PER_SYMBOL, MODULATIONS

_MAX_SYMBOLS = 2**16
# The default lengths. Short blocks see many draws of the errors, but a code needs some length.
_UNCODED_SYMBOLS = 64
_CODED_SYMBOLS = 256

# The information bits and the rates that Sionna's 5G LDPC encoder takes.
_LEAST_INFORMATION_BITS = 12
MOST_INFORMATION_BITS = 8448
_LOWEST_RATE = 0.2
HIGHEST_RATE = 0.926  # That of the standard, 948 / 1024.
_HIGHEST_ROUNDED_RATE = 0.95  # Sionna's own limit, which leaves room for rounding k up.
# Rounding up to a whole number of information bits may raise the rate by this share: 0.2 dB.
_RATE_TOLERANCE = 0.05

# The most numbers in one block, which take up to 3 GB. A batch is never less than a block.
_MAX_VALUES = 2**26
# About how many messages the decoder keeps for each channel bit.
_MESSAGES_PER_BIT = 20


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
        # The class is frozen, so that a format can be the key of a cache.
        vars(self).update(
            bits_per_symbol=bits,
            symbols=symbols,
            pilots=as_integer("pilots", pilots, 0, _MAX_SYMBOLS),
            information_bits=_information_bits(coderate, symbols, bits),
        )

    @property
    def bits_per_axis(self) -> int:
        """The bits on the real axis of a symbol. QAM has as many on the imaginary one."""
        return max(self.bits_per_symbol // 2, 1)

    @property
    def channel_bits(self) -> int:
        """The bits that the data symbols carry: n of the code."""
        return self.bits_per_symbol * self.symbols

    @property
    def coded(self) -> bool:
        """Whether the block has an LDPC code."""
        return self.information_bits < self.channel_bits

    @property
    def coderate(self) -> float | None:
        """The rate really used, with a whole number of information bits; None if uncoded."""
        return self.information_bits / self.channel_bits if self.coded else None

    @property
    def keywords(self) -> dict[str, Any]:
        """The format as keywords of ``MulticastLink``."""
        names = {bits: name for name, bits in BITS_PER_SYMBOL.items()}
        coderate = self.coderate
        if coderate is not None:
            # The real rate may exceed the highest that can be asked for, which rounds up to it.
            coderate = min(coderate, HIGHEST_RATE)
        return {
            "modulation": names[self.bits_per_symbol],
            "coderate": coderate,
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
        codewords: int = 1,
    ) -> int:
        """Count the numbers that one block takes in memory on a link of these sizes.

        ``codewords`` are those of a transport block, which are all sent at once.

        Raises:
            ValueError: If they are too many.

        Example:
            >>> BlockFormat("qpsk").require_fits(users=2, antennas=4)
            520
        """
        length = codewords * self.symbols + self.pilots
        # The demapper keeps each symbol's distance to every level of one axis.
        per_user = length * 2**self.bits_per_axis
        if self.coded:
            per_user += _MESSAGES_PER_BIT * codewords * self.channel_bits
        # The signals at the further receive antennas, and the true channel.
        per_user += (rx_antennas - 1) * length
        per_user += elements * rx_antennas * paths * antennas
        if elements > 1:
            # Each symbol and element has a gain from every group, an estimate and a noise power.
            per_user += rx_antennas * (groups + 2) * (length + elements)
        values = users * per_user + length * max(antennas, groups)
        if values > _MAX_VALUES:
            raise ValueError(
                f"a block of {length:,} symbols of {self.bits_per_symbol} bits from {antennas:,} "
                f"antennas to {users:,} users is too large for memory: it holds {values:,} numbers "
                f"and the limit is {_MAX_VALUES:,}; lower block_symbols or take fewer users"
            )
        return values


def _information_bits(coderate: float | None, symbols: int, bits_per_symbol: int) -> int:
    """Return k, the fewest whole bits that reach ``coderate`` in the block's n channel bits."""
    n = symbols * bits_per_symbol
    if coderate is None:
        return n
    rule = f"from {_LOWEST_RATE} to {HIGHEST_RATE}, or None for no code"
    rate = as_scalar(
        "coderate", coderate, rule, lambda x: (x >= _LOWEST_RATE) & (x <= HIGHEST_RATE)
    )
    # The rounding keeps a product such as 0.28 * 100 from counting as more than 28.
    k = math.ceil(round(rate * n, 9))
    asked = f"coderate {rate:g} with block_symbols {symbols:,} is {k:,} information bits in {n:,}"
    if not _LEAST_INFORMATION_BITS <= k <= MOST_INFORMATION_BITS:
        advice = "raise" if k < _LEAST_INFORMATION_BITS else "lower"
        raise ValueError(
            f"{asked}, which is no 5G LDPC code: these carry {_LEAST_INFORMATION_BITS} to "
            f"{MOST_INFORMATION_BITS:,} bits; {advice} block_symbols"
        )
    if k / n > min(rate * (1 + _RATE_TOLERANCE), _HIGHEST_ROUNDED_RATE):
        raise ValueError(f"{asked}, a rate of {k / n:.3g}; raise block_symbols to come closer")
    return k
