"""From beams to each user's SINR at the outage target, on the tensor operations ``xp``.

1. Signals. At each resource element and receive antenna, a user hears of stream g
   ``z_g = sum over paths and antennas k of (h_k + d_k) e_k w_kg``, in unit noise. d is the error of
   the channel estimate, and e holds the errors of gain and phase. One draw of both lasts for all
   the elements of a codeword.
2. SINR. With the wanted signal s and the interfering ones i as vectors over the receive antennas,
   an LMMSE receiver has ``SINR = s^H u``, where ``u = (identity + sum of i i^H)^-1 s``.
3. Effective SINR. ``I^-1(mean over a code block's elements of I(SINR))``, for the mutual
   information I, and then the least over the code blocks.
4. SINR at the outage target: a quantile of that over the draws of the errors.

NumPy cannot differentiate, so steps 2 and 3 also give their derivatives.

The batch holds independent channels, and several candidate beamformers are judged for each. A
*sample* is a user at one draw of the errors, counted user by user. The samples are the last axis,
since a long last axis is the fastest. What differs between receive antennas is a list, since
TensorFlow broadcasts at most five axes.

Of the operations in ``_base/numpy_ops.py``, ``power`` is ``|z|^2``, ``scaled`` is a complex tensor
times a real one, ``total`` is a sum, and ``largest`` is a maximum that keeps its axis.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from precoders._base.linear_algebra import TINY
from precoders._model.information import TABULATED_SINRS, information_table

ELEMENTS = 1
STREAMS = 2

# With this many points, the tests find the effective SINR right to 0.1%.
_TABLE_POINTS = 2048
# The tables are densest around this value, and span all values from 0 up.
_TABLE_MIDDLE = 30.0
# From here on, the information's own table is flat.
_LARGEST_SATURATION = 500.0


def true_channels(xp: Any, h: Any, multipliers: Any, estimate_errors: Any = None) -> list[Any]:
    """``(h + d) e``, summed over the paths: ``[batch, elements, antennas, samples]`` for each.

    Args:
        h: ``[batch, elements, receive antennas, paths, antennas, users]``.
        multipliers: e, ``[batch or 1, paths, antennas, users or 1, draws]``.
        estimate_errors: d, ``[batch, receive antennas, paths, antennas, users, draws]``, if any.
    """
    _, elements, receive_antennas, paths, antennas, users = h.shape
    shape = [-1, elements, antennas, users * multipliers.shape[-1]]
    channels = []
    for antenna in range(receive_antennas):
        terms = []
        for path in range(paths):
            term = h[:, :, antenna, path, :, :, None]
            if estimate_errors is not None:
                term = term + estimate_errors[:, None, antenna, path]
            terms.append(term * multipliers[:, None, path])
        channels.append(xp.reshape(sum(terms[1:], terms[0]), shape))
    return channels


def signals(xp: Any, channels: list[Any], beams: Any) -> list[Any]:
    """Step 1: ``[batch, elements, streams, candidates, samples]`` for each receive antenna.

    ``beams`` is ``[batch, elements or 1, streams, candidates, antennas]``.
    """
    _, own_elements, streams, candidates, antennas = beams.shape
    _, elements, _, samples = channels[0].shape
    rows = xp.reshape(beams, [-1, own_elements, streams * candidates, antennas])
    return [xp.reshape(rows @ h, [-1, elements, streams, candidates, samples]) for h in channels]


def lmmse_sinr(xp: Any, z: list[Any], wants: Any) -> tuple[Any, list[Any]]:
    """Step 2: ``[batch, elements, 1, candidates, samples]``, and its derivative in ``conj(z)``.

    That derivative is u for the wanted signal, and ``-u (u^H i)`` for an interfering one.
    ``wants``, ``[streams, 1, samples]``, is 1 for a user's own stream and 0 for the others.
    """
    if wants.shape[0] == 1:
        return sum(xp.power(each) for each in z), z
    wanted = [xp.total(xp.scaled(each, wants), STREAMS, True) for each in z]
    unwanted = [xp.scaled(each, 1 - wants) for each in z]
    sinr, combiner = _solve_covariance(xp, unwanted, wanted)
    leaks = [xp.conj(u) * i for u, i in zip(combiner, unwanted, strict=True)]
    factor = xp.from_parts(wants, 0 * wants) - sum(leaks[1:], leaks[0])
    return sinr, [u * factor for u in combiner]


def _solve_covariance(xp: Any, unwanted: list[Any], wanted: list[Any]) -> tuple[Any, list[Any]]:
    """``s^H u`` and u, by Gram-Schmidt orthogonalisation of the antennas' interference and noise.

    Each antenna in turn loses what the earlier ones predict of its interference and noise. What is
    left is uncorrelated, so the antennas' SINRs add up. Unlike the inverse of a covariance matrix,
    this stays accurate in single precision when the interference is far above the noise.
    """
    count = len(wanted)
    unwanted = list(unwanted)
    wanted = list(wanted)
    # What is left at antenna a is its own input plus mix[a][b] times that of each antenna b < a.
    mix: list[list[Any]] = [[] for _ in range(count)]
    sinr = 0
    combiner: list[Any] = []
    for a in range(count):
        noise = 1 + sum(xp.power(weight) for weight in mix[a])
        inverse_variance = 1 / (noise + xp.total(xp.power(unwanted[a]), STREAMS, True))
        sinr = sinr + xp.power(wanted[a]) * inverse_variance
        gain = xp.scaled(wanted[a], inverse_variance)
        combiner = [u + gain * xp.conj(weight) for u, weight in zip(combiner, mix[a], strict=True)]
        combiner.append(gain)

        for later in range(a + 1, count):
            correlation = xp.total(unwanted[later] * xp.conj(unwanted[a]), STREAMS, True)
            for theirs, ours in zip(mix[later], mix[a], strict=True):
                correlation = correlation + theirs * xp.conj(ours)
            share = xp.scaled(correlation, inverse_variance)
            unwanted[later] = unwanted[later] - share * unwanted[a]
            wanted[later] = wanted[later] - share * wanted[a]
            pairs = zip(mix[later], mix[a], strict=True)
            mix[later] = [*[theirs - share * ours for theirs, ours in pairs], -share]
    return sinr, combiner


def effective_sinr(xp: Any, sinr: Any, weights: np.ndarray, codeword: str) -> tuple[Any, Any]:
    """Step 3: ``[batch, 1, 1, candidates, samples]``, and its derivative in each of ``sinr``.

    Args:
        sinr: From step 2, with the elements ordered block by block, and equally many in each.
        weights: ``[code blocks, elements of each]``: the elements' shares of their block.
        codeword: ``"gaussian"`` for ``I = log(1 + SINR)``, or a constellation such as ``"16qam"``.
    """
    if weights.size == 1:
        return sinr, 1.0
    by_block = xp.reshape(sinr, [-1, *weights.shape, *sinr.shape[-2:]])
    shares = xp.constant(weights[:, :, None, None], sinr)
    if codeword == "gaussian":
        effective = xp.expm1(xp.total(shares * xp.log1p(by_block), 2, True))
        slope = shares * (1 + effective) / (1 + by_block)
    else:
        effective, slope = _effective_for_constellation(xp, by_block, shares, codeword)

    if len(weights) > 1:
        least = -xp.largest(-effective, 1)
        # Blocks that tie for the least share its derivative.
        is_least = xp.where(effective > least, 0 * effective, 0 * effective + 1)
        slope = slope * (is_least / xp.total(is_least, 1, True))
        effective = least
    return effective, xp.reshape(slope, [-1, *sinr.shape[1:]])


class _Saturation(NamedTuple):
    """Tables of ``L = -log(1 - I / bits per symbol)``, which stays precise where I saturates.

    L is nearly proportional to the SINR, so each table holds a ratio that changes slowly. Its
    point n is at the value v with ``n / _TABLE_POINTS = sqrt(v / (v + _TABLE_MIDDLE))``.

    Attributes:
        per_sinr, slope: ``L / SINR`` and ``dL / dSINR``, at the SINR v.
        sinr_per_unit: ``SINR / L``, at L = v.
    """

    per_sinr: np.ndarray
    slope: np.ndarray
    sinr_per_unit: np.ndarray


def _effective_for_constellation(xp: Any, sinr: Any, shares: Any, codeword: str) -> tuple[Any, Any]:
    """The mean information has ``L = -log(mean of exp(-L))``, and I' goes as ``L' exp(-L)``."""
    tables = _saturation_tables(codeword)
    saturation = sinr * _interpolated(xp, tables.per_sinr, sinr)
    # Counted from the weakest element, no term underflows. expm1 keeps a low SINR precise.
    weakest = -xp.largest(-saturation, 2)
    excess = xp.expm1(weakest - saturation)
    mean_excess = xp.total(shares * excess, 2, True)
    mean = weakest - xp.log1p(mean_excess)
    effective = mean * _interpolated(xp, tables.sinr_per_unit, mean)

    own_slope = _interpolated(xp, tables.slope, sinr) * (1 + excess)
    mean_slope = _interpolated(xp, tables.slope, effective) * (1 + mean_excess)
    return effective, shares * own_slope / mean_slope


@cache
def _saturation_tables(codeword: str) -> _Saturation:
    # The information's own table holds I / bits per symbol - 1.
    with np.errstate(divide="ignore"):
        saturation = -np.log(-information_table(codeword))
    known = (TABULATED_SINRS > 1e-6) & (saturation < _LARGEST_SATURATION)
    sinr = TABULATED_SINRS[known]
    saturation = saturation[known]
    # The last point stands for infinity, and one more follows it for the interpolation.
    place = np.minimum(np.arange(_TABLE_POINTS + 2) / _TABLE_POINTS, 1 - 1e-9)
    values = _TABLE_MIDDLE * place**2 / (1 - place**2)
    return _Saturation(
        per_sinr=np.interp(values, sinr, saturation / sinr),
        slope=np.interp(values, sinr, np.gradient(saturation, sinr)),
        sinr_per_unit=np.interp(values, saturation, sinr / saturation),
    )


def _interpolated(xp: Any, table: np.ndarray, values: Any) -> Any:
    position = _TABLE_POINTS * xp.sqrt(values / (values + _TABLE_MIDDLE) + TINY)
    below = xp.floor(position)
    start = xp.gather(xp.constant(table[:-1], values), below, 0)
    rise = xp.gather(xp.constant(np.diff(table), values), below, 0)
    return start + rise * (position - below)


def quantile(xp: Any, values: Any, outage: np.ndarray) -> Any:
    """Step 4: from ``[..., users, draws]`` to ``[..., users]``, with an ``outage`` for each user.

    On average, the share k / (draws + 1) of a distribution lies below the k-th least of its draws.
    Callers must bring at least 1 / outage draws, since the least of fewer would be too high.
    """
    draws = values.shape[-1]
    rank = np.clip(outage * (draws + 1), 1, draws)[:, None]
    needed = int(np.ceil(rank.max()))
    interpolation = np.maximum(1 - abs(np.arange(1, needed + 1) - rank), 0)
    return xp.total(xp.sorted_lowest(values, needed) * xp.constant(interpolation, values), -1)
