"""A block format's error rates against the SNR over AWGN, simulated once.

Under one draw of the impairments, a block is an AWGN block at that draw's SNR. So

    BLER of a link = mean over the draws of BLER_AWGN(SNR of the draw)

and this mean reaches error rates far below those that the link could count.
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

# The first points, relative to the Shannon limit. Every block fails there, and the BER rises slowly
# to a half.
_BELOW_LIMIT_DB = (-40, -25, -18, -13, -9, -6, -4, -2, -1)
# A point stops at this many failed blocks, which is a standard error of 6%.
_ENOUGH_ERRORS = 300
# A point with fewer failed blocks than this is too noisy to keep.
_FEWEST_ERRORS = 10
# By default a point sends at most this many channel bits, which is a second or two of decoding,
_CHANNEL_BITS = 2**21
# but it may always send this many blocks.
_FEWEST_BLOCKS = 1000

# Two neighbouring points get one between them if the BLER falls by more than this factor,
_LARGEST_RATIO = 4.0
# or by more than this difference,
_LARGEST_DROP = 0.3
# unless they are already this close.
_FINEST_STEP_DB = 1 / 32

# This stands for an SNR of 0, whose logarithm is needed.
_LEAST_SNR = 1e-300
# required_snr_db would take hours to simulate a lower BLER.
_LEAST_BLER = 1e-5


@dataclass(frozen=True, eq=False)
class AWGNCurve:
    """What :func:`awgn_curve` measured, and the functions that interpolate its points.

    Attributes:
        snr_db: The points, as SNR per symbol.
        block_error_rates, bit_error_rates: The rates there.
    """

    snr_db: Reals
    block_error_rates: Reals
    bit_error_rates: Reals

    def bler(self, snr: ArrayLike, extrapolate: bool = True) -> Reals:
        """Interpolate the BLER.

        Args:
            snr: Linear SNRs, of any shape.
            extrapolate: Past the last point, keep the last slope. Otherwise the rate is 0 there.
                An average rests on the simulation only if this choice changes it little.

        Returns:
            The rates, in the shape of ``snr``.
        """
        return self._interpolate(self.block_error_rates, snr, extrapolate)

    def ber(self, snr: ArrayLike, extrapolate: bool = True) -> Reals:
        """Interpolate the BER of the information bits, as :meth:`bler` does the BLER."""
        return self._interpolate(self.bit_error_rates, snr, extrapolate)

    def _interpolate(self, rates: Reals, snr: ArrayLike, extrapolate: bool) -> Reals:
        """Join the logarithms of the rates by a monotone cubic in the SNR in dB."""
        snr_db = 10 * np.log10(np.maximum(snr, _LEAST_SNR))
        inside_db = np.clip(snr_db, self.snr_db[0], self.snr_db[-1])
        beyond_db = np.maximum(snr_db - inside_db, 0)
        log_rate = PchipInterpolator(self.snr_db, np.log(rates))(inside_db)
        if extrapolate:
            return np.exp(log_rate + self._last_slope(rates) * beyond_db)
        return np.exp(np.where(beyond_db > 0, -np.inf, log_rate))

    def _last_slope(self, rates: Reals) -> float:
        """The slope of log(rate) per dB over the last decade. Two points alone are too noisy."""
        a_decade_higher = np.flatnonzero(rates >= 10 * rates[-1])
        start = a_decade_higher.max(initial=0)
        return np.log(rates[-1] / rates[start]) / (self.snr_db[-1] - self.snr_db[start])


@lru_cache(maxsize=16)
def awgn_curve(block: BlockFormat, max_blocks: int | None = None, seed: int = 0) -> AWGNCurve:
    """Simulate the BLER and BER of a format at one receive antenna. The result is cached.

    Args:
        block: The modulation, code and pilots.
        max_blocks: Of one point. The curve ends at a BLER of about ``10 / max_blocks``. Unless
            given, 4,096 for a codeword of 512 bits, and fewer for a longer one.
        seed: Fixes the bits and the noise.

    Returns:
        The points (``snr_db``, ``block_error_rates``, ``bit_error_rates``), with the functions
        ``bler(snr)`` and ``ber(snr)`` of the linear SNR.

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
    sweep = _AWGNSweep(block, max_blocks, seed)

    # 1. Start below the Shannon limit of the format's bits per symbol.
    efficiency = block.information_bits / block.symbols
    limit_db = round(10 * np.log10(2**efficiency - 1))
    sweep.simulate([limit_db + offset for offset in _BELOW_LIMIT_DB])

    # 2. Go up in steps of 1 dB, until too few blocks fail.
    highest_db = max(sweep.bler)
    while sweep.has_enough_errors(highest_db):
        highest_db += 1
        sweep.simulate([highest_db])

    # 3. Halve the steps where the curve is steep.
    midpoints_db = sweep.steep_midpoints_db()
    while midpoints_db:
        sweep.simulate(midpoints_db)
        midpoints_db = sweep.steep_midpoints_db()
    return sweep.curve()


class _AWGNSweep:
    """The points of a curve that have been simulated so far.

    Attributes:
        bler, ber: The rates, by the SNR in dB.
    """

    def __init__(self, block: BlockFormat, max_blocks: int, seed: int) -> None:
        self._link = MulticastLink([[1]], [1], snr_db=0, phase_std_deg=0, **block.keywords)
        self._max_blocks = max_blocks
        self._seed = seed
        self._least_bler = _FEWEST_ERRORS / max_blocks
        self.bler: dict[float, float] = {}
        self.ber: dict[float, float] = {}

    def simulate(self, snr_db: list[float]) -> None:
        result = measure(
            self._link,
            snr_db=snr_db,
            target_errors=_ENOUGH_ERRORS,
            min_blocks=1,
            max_blocks=self._max_blocks,
            seed=self._seed,
        )
        self.bler.update(zip(snr_db, result.bler.estimate.ravel(), strict=True))
        self.ber.update(zip(snr_db, result.ber.estimate.ravel(), strict=True))

    def has_enough_errors(self, snr_db: float) -> bool:
        return self.bler[snr_db] >= self._least_bler

    def steep_midpoints_db(self) -> list[float]:
        """List the SNRs halfway between neighbours that are too far apart to interpolate."""
        midpoints = []
        for left_db, right_db in pairwise(sorted(self.bler)):
            high = self.bler[left_db]
            low = max(self.bler[right_db], self._least_bler)
            is_steep = high > _LARGEST_RATIO * low or high - low > _LARGEST_DROP
            if is_steep and right_db - left_db > _FINEST_STEP_DB:
                midpoints.append((left_db + right_db) / 2)
        return midpoints

    def curve(self) -> AWGNCurve:
        kept_db = [snr_db for snr_db in sorted(self.bler) if self.has_enough_errors(snr_db)]
        # A true error rate never rises with the SNR, though a counted one may.
        bler = np.minimum.accumulate([self.bler[snr_db] for snr_db in kept_db])
        ber = np.minimum.accumulate([self.ber[snr_db] for snr_db in kept_db])
        arrays = (np.array(kept_db), bler, ber)
        for array in arrays:
            array.flags.writeable = False  # The cache hands one curve to all callers.
        return AWGNCurve(*arrays)


def required_snr_db(block: BlockFormat, bler: float = 0.01, seed: int = 0) -> float:
    """Find the SNR per symbol at which a block format loses this share of its blocks over AWGN.

    With it as the ``snr_db`` of a design, a user loses at most ``outage + (1 - outage) * bler``.

    Args:
        block: The modulation, code and pilots. With pilots, the cost of the estimate is included.
        bler: From 1e-5 to 0.9. The simulation takes seconds at 0.01, and grows as ``1 / bler``.
        seed: Fixes the bits and the noise.

    Returns:
        The SNR in dB.

    Example:
        >>> round(required_snr_db(BlockFormat("qpsk", block_symbols=64), bler=0.1))
        10
    """
    bler = as_scalar(
        "bler", bler, f"from {_LEAST_BLER} to 0.9", lambda x: (x >= _LEAST_BLER) & (x <= 0.9)
    )
    # With this many blocks, the curve's last point lies at this BLER or below it.
    blocks = max(round(_LARGEST_RATIO * _FEWEST_ERRORS / bler), _FEWEST_BLOCKS)
    curve = awgn_curve(block, blocks, seed)
    if curve.block_error_rates[0] < bler:
        raise ValueError(f"bler is {bler:g}, but a receiver that guesses loses fewer such blocks")

    def excess_bler(snr_db: float) -> Reals:
        return curve.bler(10 ** (snr_db / 10)) - bler

    # The search goes 10 dB past the last point, where the curve is extrapolated.
    return float(brentq(excess_bler, curve.snr_db[0], curve.snr_db[-1] + 10, xtol=1e-4))
