"""Which elements of Sionna's resource grid each code block of a transport block covers.

``TBEncoder`` splits a long transport block into code blocks, and joins their symbols end to end.
``ResourceGridMapper`` then fills the data elements of one OFDM symbol after another, from the
lowest subcarrier up, and skips pilots, guards and the DC carrier. It does not interleave. For 3
code blocks on 3 symbols of 10 subcarriers, with a guard at each end and a symbol of pilots:

    symbol 0    . 0 0 0 0 0 1 1 1 .
    symbol 1    . p p p p p p p p .
    symbol 2    . 1 1 2 2 2 2 2 2 .

So each code block sees its own part of the channel, and the transport block is lost if any fails.
"""

import math
from typing import Any

import numpy as np

from precoders._shared import as_sizes, to_numpy, warn

from .._block_format import HIGHEST_RATE, MOST_INFORMATION_BITS
from .._checks import BITS_PER_SYMBOL
from .grid import Bands

# How Sionna's ``build_type_grid`` marks an element that carries data.
_DATA = 0
_NO_DATA = -1


class CodewordLayout:
    """The elements that a design for a codeword averages over, in the order of ``Bands.select``.

    Args:
        grid: Sionna's ``ResourceGrid``, with one transmitter.
        bands: The sub-bands, and the subcarriers and symbols that are designed for.
        code_blocks: Their number, their lengths in symbols, or None for one.

    Attributes:
        kept: Which of the selected elements carry data. None if all do.
        subbands: How many of those each sub-band has.
        code_blocks: The code block of each, in the form that ``precoders`` takes. None for one.
    """

    def __init__(self, grid: Any, bands: Bands, code_blocks: Any) -> None:
        bands.shared_widths()  # This raises unless the sub-bands can share a budget.
        on_grid = _code_block_of_each_element(grid, code_blocks)
        has_several = on_grid.max() > 0
        by_band = bands.at_chosen_elements(on_grid)
        if not has_several and any(band.max() == _NO_DATA for band in by_band):
            # The caller chose only pilots, whose channel stands for that of the data around them.
            by_band = [np.zeros_like(band) for band in by_band]

        block = np.concatenate(by_band)
        has_data = block != _NO_DATA
        self.kept = None if has_data.all() else np.flatnonzero(has_data).tolist()
        self.subbands = [int(np.sum(band != _NO_DATA)) for band in by_band]
        self.code_blocks = block[has_data].tolist() if has_several else None

        missing = np.setdiff1d(np.arange(on_grid.max() + 1), block)
        if len(missing) > 0:
            raise ValueError(
                f"subcarriers and symbols hold no element of code block {missing[0]}, so nothing "
                "could be promised for it; design for all symbols, and thin only the subcarriers"
            )
        if 0 in self.subbands:
            raise ValueError(
                f"sub-band {self.subbands.index(0)} has only pilots among the elements that are "
                "designed for; give fewer subbands, or other subcarriers and symbols"
            )


def warn_if_grid_may_be_split(grid: Any, codeword: str) -> None:
    """Warn if the grid holds more than one code block can, at the highest rate of 5G's code."""
    # A "gaussian" codeword could be sent with any constellation.
    bits_per_symbol = BITS_PER_SYMBOL.get(codeword, max(BITS_PER_SYMBOL.values()))
    symbols = int(to_numpy(grid.num_data_symbols))
    most_blocks = math.ceil(symbols * bits_per_symbol * HIGHEST_RATE / MOST_INFORMATION_BITS)
    if most_blocks > 1:
        warn(
            f"the grid's {symbols:,} data symbols may carry up to {most_blocks} code blocks, each "
            "on its own part of the band, but this design averages over all of them as one. A "
            "transport block is lost if any code block is: pass code_blocks=encoder.num_cbs of "
            "your TBEncoder, or code_blocks=1 if one codeword spans the grid."
        )


def _code_block_of_each_element(grid: Any, code_blocks: Any) -> np.ndarray:
    """Number the code blocks over ``[ofdm_symbols, fft_size]``, with -1 where there is no data."""
    (element_types,) = to_numpy(grid.build_type_grid())  # [streams, ofdm_symbols, fft_size]
    by_stream = element_types == _DATA
    is_data = by_stream.any(axis=0)
    lengths = _lengths(code_blocks, int(is_data.sum()))
    if len(lengths) > 1 and not (by_stream == is_data).all():
        raise ValueError(
            "code_blocks needs a grid whose streams all have their data on the same elements, as "
            "under a Kronecker pilot pattern"
        )
    block = np.full(is_data.shape, _NO_DATA)
    # A Boolean index runs through the last axis first, as Sionna's mapper does.
    block[is_data] = np.repeat(np.arange(len(lengths)), lengths)
    return block


def _lengths(code_blocks: Any, symbols: int) -> list[int]:
    """Return the data symbols of each code block."""
    if code_blocks is None:
        return [symbols]
    given = as_sizes("code_blocks", code_blocks)
    if isinstance(given, list):
        if sum(given) != symbols:
            raise ValueError(
                f"code_blocks must add up to the grid's {symbols:,} data symbols, got "
                f"{sum(given):,}. Give their number, or TBEncoder's cw_lengths divided by the bits "
                "per symbol"
            )
        return given
    if given > symbols:
        raise ValueError(
            f"code_blocks must be at most the grid's {symbols:,} data symbols, got {given:,}"
        )
    # As in TBEncoder, the last code blocks take one more symbol each.
    length, longer_blocks = divmod(symbols, given)
    return [length] * (given - longer_blocks) + [length + 1] * longer_blocks
