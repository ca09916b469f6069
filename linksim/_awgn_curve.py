"""A block format's error rates against the SNR, simulated once.

A block under one draw of the impairments is an AWGN block at that draw's SNR, so the average of
this curve over the draws gives a link's coded error rate far below what the link could count.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq

from precoders._shared import Reals, as_integer, as_scalar

from ._block_format import BlockFormat
from ._measure import measure
from ._sionna.link import MulticastLink

# Below the Shannon limit every block fails, and the BER rises slowly to a half.
_BELOW_LIMIT_DB = (-40, -25, -18, -13, -9, -6, -4, -2, -1)
# A point stops at this many failed blocks, a standard error of 6%, and is dropped with too few.
_ENOUGH_ERRORS, _FEWEST_ERRORS = 300, 10
# Its limit, unless one is given: a second or two of decoding.
_CHANNEL_BITS, _FEWEST_BLOCKS = 2**21, 1000
# Points 1 dB apart are split until the BLER falls by no more than this factor, or this much.
_STEEPEST, _LONGEST_DROP, _FINEST_DB = 4.0, 0.3, 1 / 32
# Stands for a rate of zero, whose logarithm is needed.
_NEVER = 1e-300
# Of required_snr_db: a lower BLER would take hours to simulate.
_LEAST_BLER = 1e-5


@dataclass(frozen=True, eq=False)
class AWGNCurve:
    """What :func:`awgn_curve` measured, and the functions that join its points.

    Attributes:
        snr_db: The points, as SNR per symbol.
        block_error_rates, bit_error_rates: The rates there.
    """

    snr_db: Reals
    block_error_rates: Reals
    bit_error_rates: Reals

    def bler(self, snr: ArrayLike, extrapolate: bool = True) -> Reals:
        """At linear SNRs of any shape. Past the last point it keeps its last slope, or is 0.

        An average is backed by the simulation where ``extrapolate=False`` changes it little.
        """
        return self._joined(self.block_error_rates, snr, extrapolate)

    def ber(self, snr: ArrayLike, extrapolate: bool = True) -> Reals:
        """Of the information bits; otherwise as :meth:`bler`."""
        return self._joined(self.bit_error_rates, snr, extrapolate)

    def _joined(self, rates: Reals, snr: ArrayLike, extrapolate: bool) -> Reals:
        snr_db, logs = 10 * np.log10(np.maximum(snr, _NEVER)), np.log(rates)
        inside = np.clip(snr_db, self.snr_db[0], self.snr_db[-1])
        # Over the last decade, since the last two points alone are too noisy.
        start = max(np.searchsorted(-rates, -10 * rates[-1], "right") - 1, 0)
        slope = (logs[-1] - logs[start]) / (self.snr_db[-1] - self.snr_db[start])
        beyond = np.maximum(snr_db - inside, 0)
        joined = np.exp(PchipInterpolator(self.snr_db, logs)(inside) + slope * beyond)
        return joined if extrapolate else joined * (beyond == 0)


@lru_cache(maxsize=16)
def awgn_curve(block: BlockFormat, max_blocks: int | None = None, seed: int = 0) -> AWGNCurve:
    """BLER and BER of a block format at one receive antenna. A process remembers its curves.

    Args:
        block: The modulation, code and pilots.
        max_blocks: Of one point. The curve ends at a BLER of about ``10 / max_blocks``. Unless
            given, 4,096 for a codeword of 512 bits, and fewer for a longer one.
        seed: Fixes the bits and the noise.

    Example:
        >>> curve = awgn_curve(BlockFormat("qpsk", block_symbols=64), max_blocks=1000)
        >>> curve.ber([1, 2]).round(2)
        array([0.16, 0.08])
    """
    if not isinstance(block, BlockFormat):
        raise ValueError(f"block must be a linksim.BlockFormat, got a {type(block).__name__}")
    if max_blocks is None:
        max_blocks = max(_CHANNEL_BITS // block.channel_bits, _FEWEST_BLOCKS)
    max_blocks = as_integer("max_blocks", max_blocks, 10 * _FEWEST_ERRORS)
    link = MulticastLink([[1]], [1], phase_std_deg=0, **block.keywords)
    least, points = _FEWEST_ERRORS / max_blocks, {}

    def simulate(snr_db: list[float]) -> None:
        result = measure(
            link,
            snr_db=snr_db,
            target_errors=_ENOUGH_ERRORS,
            min_blocks=1,
            max_blocks=max_blocks,
            seed=seed,
        )
        for index, point in enumerate(snr_db):
            points[point] = result.bler.estimate[index, 0], result.ber.estimate[index, 0]

    def is_coarse(left: float, right: float) -> bool:
        high, low = points[left][0], max(points[right][0], least)
        return right - left > _FINEST_DB and (high > _STEEPEST * low or high - low > _LONGEST_DROP)

    limit_db = round(10 * np.log10(2 ** (block.information_bits / block.symbols) - 1))
    simulate([limit_db + step for step in _BELOW_LIMIT_DB])
    while points[max(points)][0] >= least:
        simulate([max(points) + 1])
    while middles := [(a + b) / 2 for a, b in pairwise(sorted(points)) if is_coarse(a, b)]:
        simulate(middles)
    snr_db = np.array([point for point in sorted(points) if points[point][0] >= least])
    blers, bers = np.minimum.accumulate([points[point] for point in snr_db]).T
    for array in snr_db, blers, bers:
        array.flags.writeable = False
    return AWGNCurve(snr_db, blers, bers)


def required_snr_db(block: BlockFormat, bler: float = 0.01, seed: int = 0) -> float:
    """The SNR per symbol at which a block format loses this share of its blocks over AWGN.

    With it as the ``snr_db`` of a design, a user loses at most ``outage + (1 - outage) * bler``.

    Args:
        block: The modulation, code and pilots. With pilots, the cost of the estimate is included.
        bler: From 1e-5 to 0.9. The simulation takes seconds at 0.01, and grows as ``1 / bler``.
        seed: Fixes the bits and the noise.

    Example:
        >>> round(required_snr_db(BlockFormat("qpsk", block_symbols=64), bler=0.1))
        10
    """
    bler = as_scalar(
        "bler", bler, f"from {_LEAST_BLER} to 0.9", lambda x: (x >= _LEAST_BLER) & (x <= 0.9)
    )
    # So many blocks that the curve's last point lies at this BLER or below it.
    blocks = max(round(_STEEPEST * _FEWEST_ERRORS / bler), _FEWEST_BLOCKS)
    curve = awgn_curve(block, blocks, seed)
    if curve.block_error_rates[0] < bler:
        raise ValueError(f"bler is {bler:g}, but a receiver that guesses loses fewer such blocks")
    ends = curve.snr_db[0], curve.snr_db[-1] + 10
    return float(brentq(lambda snr_db: curve.bler(10 ** (snr_db / 10)) - bler, *ends, xtol=1e-4))
