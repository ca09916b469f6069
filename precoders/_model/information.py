"""Mutual information per symbol, and the effective SINR of a codeword that follows from it.

A codeword that spans resource elements of different SINRs decodes about as it would at the one
SINR that carries their mean information (mutual-information effective SINR mapping, MIESM):

    effective SINR = I^-1(mean over the elements of I(SINR))

For ``"gaussian"``, I is ``log2(1 + SINR)``. For a constellation of m bits it is the capacity of
bit-interleaved coded modulation (BICM) with Gray labels, the sum of each bit's own information:

    I = m - sum over the bits b of H(b | received symbol) = m (1 - loss)

A square QAM is two independent pulse-amplitude modulations (PAM), so one of them gives the loss.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from precoders._base.inputs import Reals
from precoders._kernels.information import TABULATED_SINRS, effective_sinr_of_rows


class _Pam(NamedTuple):
    """A constellation as one PAM of so many bits, in each of its real dimensions."""

    bits: int
    dimensions: int


_CONSTELLATIONS = {
    "bpsk": _Pam(bits=1, dimensions=1),
    "qpsk": _Pam(bits=1, dimensions=2),
    "16qam": _Pam(bits=2, dimensions=2),
    "64qam": _Pam(bits=3, dimensions=2),
    "256qam": _Pam(bits=4, dimensions=2),
}
CODEWORDS = ("gaussian", *_CONSTELLATIONS)

# The loss is integrated at these half distances between amplitudes, in the noise's deviations.
_HALF_DISTANCES = np.geomspace(0.002, 7, 96)
# The points of that integral over the standard normal noise.
_NOISE = np.linspace(-11, 11, 221)
# exp(-600) is about the least loss that double precision can still interpolate.
_LARGEST_EXPONENT = 600


def effective_sinr(sinr: ArrayLike, codeword: str) -> Reals:
    """The one SINR that carries the mean information of the linear SINRs on the last axis."""
    values = np.asarray(sinr, float)
    rows = values.reshape(-1, values.shape[-1])
    effective = effective_sinr_of_rows(information_table(codeword), rows)
    return effective.reshape(values.shape[:-1])


def bits_per_symbol(codeword: str) -> float:
    """The most that a codeword's symbols can carry."""
    if codeword == "gaussian":
        return math.inf
    pam = _CONSTELLATIONS[codeword]
    return pam.bits * pam.dimensions


def information_bits(sinr: Reals, codeword: str) -> Reals:
    """I(SINR) in bits per symbol, for linear SINRs."""
    if codeword == "gaussian":
        return np.log1p(sinr) / np.log(2)
    loss = -np.interp(sinr, TABULATED_SINRS, information_table(codeword))
    return bits_per_symbol(codeword) * (1 - loss)


def sinr_for_bits(bits: Reals, codeword: str) -> Reals:
    """The inverse of :func:`information_bits`, for rates below the constellation's limit."""
    if codeword == "gaussian":
        return np.expm1(bits * np.log(2))
    loss = 1 - bits / bits_per_symbol(codeword)
    return np.interp(-loss, information_table(codeword), TABULATED_SINRS)


@cache
def information_table(codeword: str) -> Reals:
    """The information at ``TABULATED_SINRS``, up to a factor and an offset.

    Neither changes an effective SINR. A constellation's table is minus its loss, which keeps its
    precision near saturation, where ``1 - loss`` would round to 1.
    """
    if codeword == "gaussian":
        return np.log1p(TABULATED_SINRS)
    from scipy.interpolate import CubicSpline  # It is slow to load, and flat channels need none.

    # Amplitudes at +-d, +-3d, ... have the mean power d^2 (4^bits - 1) / 3. The noise in each real
    # dimension has half of the complex noise's power.
    bits, dimensions = _CONSTELLATIONS[codeword]
    half_distance = np.sqrt(TABULATED_SINRS * 6 / dimensions / (4**bits - 1))

    # The log-odds log((1 - loss) / loss) are smooth in log(d), so a spline interpolates them well.
    losses = np.array([_loss(bits, each) for each in _HALF_DISTANCES])
    spline = CubicSpline(np.log(_HALF_DISTANCES), np.log(1 / losses - 1))
    nearest = half_distance.clip(_HALF_DISTANCES[0], _HALF_DISTANCES[-1])
    log_odds = spline(np.log(nearest))

    # Above the integrated range, the loss falls as the Gaussian tail exp(-d^2 / 2). The table turns
    # flat before that would underflow; there, only the weakest element counts.
    log_odds += ((half_distance**2 - nearest**2) / 2).clip(0, _LARGEST_EXPONENT)
    # Below the range, the information is proportional to the SINR, and so to d^2.
    with np.errstate(divide="ignore"):
        log_odds += 2 * np.log(np.minimum(half_distance / nearest, 1))
    return -expit(-log_odds)


def _loss(bits: int, half_distance: float) -> float:
    """The mean entropy, in bits, that a PAM's bit keeps once its symbol is received.

    H(b | y) is the mean of log2(1 + p(y | the other value of b) / p(y | the value sent)).
    """
    amplitudes = np.arange(2**bits)
    gray_codes = amplitudes ^ (amplitudes >> 1)
    labels = (gray_codes[:, None] >> np.arange(bits)) & 1

    # [sent, other amplitude, bit]
    agrees = labels[:, None] == labels
    # [sent, other amplitude]
    separation = 2 * half_distance * (amplitudes[:, None] - amplitudes)
    # [sent, noise, other amplitude]
    likelihood = np.exp(-((separation[:, None] + _NOISE[:, None]) ** 2) / 2)
    # [sent, noise, bit]
    entropy = np.log1p((likelihood @ ~agrees) / (likelihood @ agrees)) / np.log(2)
    return float(np.average(entropy.mean(axis=(0, 2)), weights=np.exp(-(_NOISE**2) / 2)))
