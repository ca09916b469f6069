"""Mutual information per symbol, and the effective SINR of a codeword that follows from it."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from precoders._base.inputs import Reals
from precoders._kernels.signal_kernels import TABULATED_SINRS, fill_effective

# Each constellation as Gray-labelled amplitudes: their bits, and the real dimensions of a symbol.
_AMPLITUDES = {"bpsk": (1, 1), "qpsk": (1, 2), "16qam": (2, 2), "64qam": (3, 2), "256qam": (4, 2)}
CODEWORDS = ("gaussian", *_AMPLITUDES)

# Half the distance between amplitudes, and the noise, in deviations of the noise.
_DISTANCES, _NOISE = np.geomspace(0.002, 7, 96), np.linspace(-11, 11, 221)


def effective_sinr(sinr: ArrayLike, codeword: str) -> Reals:
    """The one SINR that carries the mean information of the linear SINRs on the last axis."""
    rows = np.asarray(sinr, float)
    result = np.empty(rows.shape[:-1])
    table: Any = np.ascontiguousarray(rows.reshape(-1, rows.shape[-1]))
    fill_effective(information_table(codeword), table, result.reshape(-1))
    return result


@cache
def information_table(codeword: str) -> Reals:
    """The information at ``TABULATED_SINRS``, in any unit and from any origin.

    A constellation's is that of BICM, counted back from its limit so that it keeps its precision.
    """
    if codeword == "gaussian":
        return np.log1p(TABULATED_SINRS)
    from scipy.interpolate import CubicSpline

    bits, dimensions = _AMPLITUDES[codeword]
    lost = np.array([_share_lost(bits, distance) for distance in _DISTANCES])
    distance = np.sqrt(TABULATED_SINRS * 6 / dimensions / (4**bits - 1))
    within = distance.clip(_DISTANCES[0], _DISTANCES[-1])
    odds = CubicSpline(np.log(_DISTANCES), np.log(1 / lost - 1))(np.log(within))
    # Below, information grows as the SINR. Above, the loss falls as a Gaussian tail. Before that
    # would underflow the table turns flat, and there the weakest element is all that counts.
    odds += ((distance**2 - within**2) / 2).clip(0, 600)
    with np.errstate(divide="ignore"):
        return -expit(-odds - 2 * np.log(np.minimum(distance / within, 1)))


def _share_lost(bits: int, distance: float) -> float:
    """Of each bit's information, on average: the entropy that it keeps once it is received."""
    order = np.arange(2**bits)
    labels = ((order ^ order >> 1)[:, None] >> np.arange(bits)) & 1
    apart = 2 * distance * (order[:, None] - order)
    likelihood = np.exp(-((apart[:, None] + _NOISE[:, None]) ** 2) / 2)
    agrees = labels[:, None] == labels
    entropy = np.log1p((likelihood @ ~agrees) / (likelihood @ agrees)).mean(axis=(0, 2))
    return float(np.average(entropy, weights=np.exp(-(_NOISE**2) / 2)) / np.log(2))
