"""The Gaussian model of a user who hears one signal: one stream, at one receive antenna.

It estimates the user's *level*: here the amplitude |z| at the outage target. If |z| is Gaussian,
that lies ``deviations = Phi^-1(1 - outage)`` standard deviations below its mean.

The signal is ``z = sum_k g_k w_k``, with independent random gains g. These are divided by
``sqrt(noise power * SNR target)``, so an amplitude of 1 is just enough. The moments of z are

    mean             A = sum_k E[g_k] w_k
    variance         C = sum_k E|g_k - E g_k|^2 |w_k|^2
    pseudo-variance  B = sum_k E[(g_k - E g_k)^2] w_k^2

With ``P = Re(B conj(A) / A)``, z has the variance ``(C + P) / 2`` along its mean, and
``(C - P) / 2`` across it. The first spreads the amplitude |z|, and the second raises it:

    level = centre - deviations * std,   centre^2 = |A|^2 + (C - P) / 2,   std^2 = (C + P) / 2

This level is an amplitude. Those of the other models are logarithms of one.

Users are taken sixteen at a time: read *lanes* as one user's numbers, and a *block* as that user
(``lanes.py``). ``levels.py`` defines the arguments of the two functions that are registered here.
``by_x`` is a derivative in x, and for a complex x it is ``d/dRe(x) + j d/dIm(x)``.
"""

from typing import NamedTuple

import numpy as np

from precoders._base.inputs import Complexes, Reals

from .lanes import abs2, as_complex, conj, maximum, sqrt, times, total
from .levels import fill_model_gradient, fill_model_levels
from .packing import aligned, complex_lanes, pack_users, real_lanes
from .views import View, filled

# One signal has no nulls to resolve, so single precision always suffices.
ONE_SIGNAL_PRECISION = np.float32

_TINY = 1e-30
# Single precision cannot resolve a smaller difference of two variances.
_RESOLUTION = 1e-6


class OneSignal(NamedTuple):
    """The moments of the gains, and the derivatives of the last levels.

    Attributes:
        mean, variance, pseudo_variance: Lanes ``[blocks, antennas]``.
        squares, powers: ``[antennas]``: ``w^2`` and ``|w|^2``.
        by_mean, by_variance, by_pseudo_variance: Lanes ``[2, blocks]``: the derivatives of the
            level in A, C and B, at ``_PLAIN``, and those times the user's share, at ``_SHARED``.
    """

    mean: View
    variance: View
    pseudo_variance: View
    squares: View
    powers: View
    by_mean: View
    by_variance: View
    by_pseudo_variance: View


_PLAIN = 0
_SHARED = 1


def pack_one_signal(mean: Complexes, variance: Reals, pseudo_variance: Complexes) -> OneSignal:
    """From the moments of the gains, each ``[users, antennas]``."""
    precision = ONE_SIGNAL_PRECISION
    packed_mean = pack_users(mean.astype(complex, copy=False), precision)
    blocks, antennas = packed_mean.shape
    by_mean, by_pseudo_variance = aligned(complex_lanes(precision), 2, 2, blocks)
    return OneSignal(
        mean=packed_mean,
        variance=pack_users(variance, precision),
        pseudo_variance=pack_users(pseudo_variance.astype(complex, copy=False), precision),
        squares=np.empty(antennas, np.complex64),
        powers=np.empty(antennas, precision),
        by_mean=by_mean,
        by_variance=aligned(real_lanes(precision), 2, blocks),
        by_pseudo_variance=by_pseudo_variance,
    )


@fill_model_levels.register(OneSignal)
def _fill_levels(signal: OneSignal, deviations: View, w: View, level: View) -> None:
    blocks, antennas = signal.mean.shape
    beam = w[0]
    for k in range(antennas):
        signal.squares[k] = times(beam[k], beam[k])
        signal.powers[k] = abs2(beam[k])
    for block in range(blocks):
        mean = filled(w, 0j)
        variance = filled(w, 0)
        pseudo_variance = filled(w, 0j)
        for k in range(antennas):
            mean += signal.mean[block, k] * beam[k]
            variance += signal.variance[block, k] * signal.powers[k]
            pseudo_variance += signal.pseudo_variance[block, k] * signal.squares[k]

        mean_power = abs2(mean) + _TINY
        per_mean_power = 1 / mean_power
        twice_the_phase = mean * mean * per_mean_power  # A / conj(A)
        rotated = pseudo_variance * conj(twice_the_phase)  # Its real part is P.
        centre = sqrt(mean_power + 0.5 * maximum(variance - rotated.real, 0))
        std = sqrt(0.5 * maximum(variance + rotated.real, _RESOLUTION * variance) + _TINY)
        level[block] = centre - deviations[block] * std

        per_centre = 1 / centre
        per_std = deviations[block] / std
        by_p = -0.25 * (per_centre + per_std)
        # The size of A moves the centre, and its phase moves P.
        by_phase = 2 * by_p * rotated.imag
        signal.by_mean[_PLAIN, block] = mean * as_complex(per_centre, by_phase * per_mean_power)
        signal.by_variance[_PLAIN, block] = 0.25 * (per_centre - per_std)
        signal.by_pseudo_variance[_PLAIN, block] = by_p * twice_the_phase


@fill_model_gradient.register(OneSignal)
def _fill_gradient(signal: OneSignal, w: View, shares: View, active: View, gradient: View) -> None:
    by_mean = signal.by_mean
    by_variance = signal.by_variance
    by_pseudo_variance = signal.by_pseudo_variance
    for i in range(len(active)):
        block = active[i]
        by_mean[_SHARED, block] = shares[block] * by_mean[_PLAIN, block]
        by_variance[_SHARED, block] = shares[block] * by_variance[_PLAIN, block]
        by_pseudo_variance[_SHARED, block] = shares[block] * by_pseudo_variance[_PLAIN, block]
    _, antennas = signal.mean.shape
    for k in range(antennas):
        by_weight = filled(w, 0j)
        by_power = filled(w, 0)
        by_square = filled(w, 0j)
        for i in range(len(active)):
            block = active[i]
            by_weight += by_mean[_SHARED, block] * conj(signal.mean[block, k])
            by_power += by_variance[_SHARED, block] * signal.variance[block, k]
            by_square += by_pseudo_variance[_SHARED, block] * conj(signal.pseudo_variance[block, k])
        weight = w[0, k]
        gradient[0, k] = total(by_weight + 2 * (by_power * weight + by_square * conj(weight)))
