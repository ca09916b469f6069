"""The Gaussian model of a user who hears several signals: several streams, or receive antennas.

It estimates the user's *level*: its SINR at the outage target, over the SINR target, in nepers of
amplitude, which is ``log(SINR / target) / 2``. It takes log(SINR) to be Gaussian, so that this
quantile lies ``deviations = Phi^-1(1 - outage)`` standard deviations below the mean. The receiver
adds up the powers at its antennas. That is exact for one antenna, and for one stream with
maximum-ratio combining. LMMSE receivers are left to ``drawn_signals.py``.

Receive antenna r hears of stream g the signal ``sum_k (mean[r, k] + spread[r, k] x_k) w[g, k]``.
These gains are divided by ``sqrt(noise power * SINR target)``. The error x_k of each transmit
antenna is shared by a user's signals. It has ``E|x_k|^2 = 1`` and ``E[x_k^2] = eccentricity[k]``.
That describes the moments exactly for one receive antenna, or for one path and an exact channel
estimate. Otherwise the receive antennas' errors differ in part, and it is an approximation.

A signal has the mean A and the variance C. Let ``own`` be 1 for the user's stream and else 0, and
``other`` be its SINR target for every other stream and else 0. Then on average

    wanted power   S = sum over signals of own * (|A|^2 + C)
    disturbance    D = 1 + sum over signals of other * (|A|^2 + C)

To first order in the errors, log(S / D) moves by ``2 Re(sum_k s_k x_k)``, where

    s_k = sum over signals of conj(F) spread[r, k] w[g, k],    F = (own / S - other / D) A

In a null, A is 0 and the first order misses the interference that leaks through. That *leak* is the
share ``L = sum(other * C) / D`` of the disturbance, and adds ``V = leak_variance * L^2`` to the
variance of log(SINR). The mean of log(D) then lies V / 2 below the logarithm of its mean. Only the
leak gets that correction: it spreads as widely as it is large, while for a signal with a mean the
correction is of second order, beside a standard deviation of first order. So

    log_variance = 2 sum_k (|s_k|^2 + eccentricity[k] Re(s_k^2)) + V
    level        = (log(S / D) + V / 2 - deviations * sqrt(log_variance)) / 2

For the gradient, let ``by_s[k]`` be that of the log variance in s_k. The *echo*
``spread[r, k] conj(by_s[k])`` carries it back from s_k to the two factors F and w.

Users are taken sixteen at a time: read *lanes* as one user's numbers, and a *block* as that user
(``lanes.py``). ``levels.py`` defines the arguments of the two functions that are registered here.
``by_x`` is a derivative in x, and for a complex x it is ``d/dRe(x) + j d/dIm(x)``.
"""

from typing import Any, NamedTuple

import numpy as np

from precoders._base.inputs import Complexes, Reals

from .compiler import inlined, vectorised
from .lanes import Lanes, abs2, conj, log, real_product, sqrt, total
from .levels import fill_model_gradient, fill_model_levels
from .packing import aligned, complex_lanes, pack_users, padded_antennas, real_lanes
from .views import View, filled, flat

_TINY = 1e-30


class SignalDerivatives(NamedTuple):
    """The level's gradient in ``w[g, k]`` is the sum over the receive antennas r of

        on_mean * conj(mean[r, k]) + on_echo * conj(echo[r, k]) + on_variance * variance[r, k] * w

    Each of these factors is lanes ``[blocks, receive antennas, streams]``.
    """

    on_mean: View
    on_echo: View
    on_variance: View


class SeveralSignals(NamedTuple):
    """The moments of the gains, and the derivatives of the last levels.

    Attributes:
        mean, spread, variance: Lanes ``[blocks, receive antennas, antennas]``. The last is
            that of a gain, ``|spread|^2``.
        eccentricity: Lanes ``[blocks, antennas]``.
        own, other: Lanes ``[blocks, streams]``.
        leak_variance: The variance of the leaked power, over its mean squared.
        powers: ``|w|^2``.
        echo: Lanes ``[blocks, receive antennas, antennas]``.
        signal_mean, sensitivity, echo_sum: Lanes ``[receive antennas, streams]``, for one block:
            A, F, and ``sum_k echo[r, k] w[g, k]``.
        derivatives, shared: Those of the level, and the same times each user's share.
    """

    mean: View
    spread: View
    variance: View
    eccentricity: View
    own: View
    other: View
    leak_variance: float
    powers: View
    echo: View
    signal_mean: View
    sensitivity: View
    echo_sum: View
    derivatives: SignalDerivatives
    shared: SignalDerivatives


def pack_several_signals(
    mean: Complexes,
    variance: Reals,
    pseudo_variance: Complexes,
    own: Reals,
    other: Reals,
    precision: Any,
) -> SeveralSignals:
    """The moments are ``[users, receive antennas, antennas]``, the rest ``[users, streams]``."""
    _, receivers, antennas = mean.shape
    streams = own.shape[1]
    # A user's receive antennas share their errors, so their spreads keep their relative phases.
    # One more phase for each transmit antenna makes the pseudo-variance of its error real.
    phase = np.exp(1j * np.angle(mean))
    relative = np.sum(pseudo_variance / phase**2, axis=1)
    spread = np.sqrt(variance) * phase * np.exp(0.5j * np.angle(relative))[:, None]
    eccentricity = np.minimum(abs(relative) / np.maximum(variance.sum(axis=1), 1e-300), 1)
    # The leak is |G x|^2, for a matrix G with a row for each other stream and a column for each
    # antenna. If G is like a random matrix, the relative variance of that is the sum of the
    # reciprocals of its two sizes.
    leak_variance = 1 / max(streams - 1, 1) + 1 / antennas

    packed_mean = pack_users(mean.astype(complex, copy=False), precision)
    per_signal = len(packed_mean), receivers, streams
    signal_mean, sensitivity, echo_sum = aligned(complex_lanes(precision), 3, receivers, streams)

    def derivatives() -> SignalDerivatives:
        on_mean, on_echo = aligned(complex_lanes(precision), 2, *per_signal)
        return SignalDerivatives(on_mean, on_echo, aligned(real_lanes(precision), *per_signal))

    return SeveralSignals(
        mean=packed_mean,
        spread=pack_users(spread, precision),
        variance=pack_users(variance, precision),
        eccentricity=pack_users(eccentricity, precision),
        own=pack_users(own, precision),
        other=pack_users(other, precision),
        leak_variance=leak_variance,
        powers=np.empty((streams, padded_antennas(antennas)), precision),
        echo=aligned(complex_lanes(precision), *packed_mean.shape),
        signal_mean=signal_mean,
        sensitivity=sensitivity,
        echo_sum=echo_sum,
        derivatives=derivatives(),
        shared=derivatives(),
    )


@fill_model_levels.register(SeveralSignals)
def _fill_levels(signals: SeveralSignals, deviations: View, w: View, level: View) -> None:
    _fill_powers(flat(w), flat(signals.powers))
    for block in range(len(level)):
        wanted, disturbance, leaked = _mean_powers(signals, block, w)
        per_wanted = 1 / wanted
        per_disturbance = 1 / disturbance
        leak = leaked * per_disturbance
        of_leak = signals.leak_variance * leak * leak + _TINY
        first_order = _first_order_variance(signals, block, w, per_wanted, per_disturbance)
        std = sqrt(first_order + of_leak)
        mean_log = log(wanted * per_disturbance) + 0.5 * of_leak
        level[block] = 0.5 * (mean_log - deviations[block] * std)
        by_log_variance = -0.25 * deviations[block] / std
        _fill_derivatives(signals, block, w, per_wanted, per_disturbance, leak, by_log_variance)


@vectorised
def _fill_powers(w: View, powers: View) -> None:
    for i in range(len(w)):
        powers[i] = abs2(w[i])


@inlined
def _mean_powers(signals: SeveralSignals, block: int, w: View) -> tuple[Lanes, Lanes, Lanes]:
    """S, D and ``sum(other * C)``. Fills in each signal's mean A."""
    _, receivers, antennas = signals.mean.shape
    wanted = filled(w, _TINY)
    disturbance = filled(w, 1)
    leaked = filled(w, 0)
    for r in range(receivers):
        for g in range(len(w)):
            mean = filled(w, 0j)
            variance = filled(w, 0)
            for k in range(antennas):
                mean += signals.mean[block, r, k] * w[g, k]
                variance += signals.variance[block, r, k] * signals.powers[g, k]
            signals.signal_mean[r, g] = mean
            power = abs2(mean) + variance
            wanted += signals.own[block, g] * power
            disturbance += signals.other[block, g] * power
            leaked += signals.other[block, g] * variance
    return wanted, disturbance, leaked


@inlined
def _first_order_variance(
    signals: SeveralSignals, block: int, w: View, per_wanted: Lanes, per_disturbance: Lanes
) -> Lanes:
    """The log variance without V. Fills in each signal's sensitivity F, and the echo."""
    _, receivers, antennas = signals.mean.shape
    for g in range(len(w)):
        by_power = signals.own[block, g] * per_wanted - signals.other[block, g] * per_disturbance
        for r in range(receivers):
            signals.sensitivity[r, g] = by_power * signals.signal_mean[r, g]
    log_variance = filled(w, 0)
    for k in range(antennas):
        s = filled(w, 0j)
        for r in range(receivers):
            over_streams = filled(w, 0j)
            for g in range(len(w)):
                over_streams += conj(signals.sensitivity[r, g]) * w[g, k]
            s += signals.spread[block, r, k] * over_streams
        by_s = 4 * (s + signals.eccentricity[block, k] * conj(s))
        log_variance += 0.5 * real_product(s, by_s)
        for r in range(receivers):
            signals.echo[block, r, k] = signals.spread[block, r, k] * conj(by_s)
    return log_variance


@inlined
def _fill_derivatives(
    signals: SeveralSignals,
    block: int,
    w: View,
    per_wanted: Lanes,
    per_disturbance: Lanes,
    leak: Lanes,
    by_log_variance: Lanes,
) -> None:
    """The chain rule, back from the level to each signal's A and C."""
    _, receivers, antennas = signals.mean.shape
    # The echo sum is the log variance's gradient in F, and F depends on A, on 1 / S and on 1 / D.
    log_variance_by_per_wanted = filled(w, 0)
    log_variance_by_per_disturbance = filled(w, 0)
    for r in range(receivers):
        for g in range(len(w)):
            echo_sum = filled(w, 0j)
            for k in range(antennas):
                echo_sum += signals.echo[block, r, k] * w[g, k]
            signals.echo_sum[r, g] = echo_sum
            along_mean = real_product(signals.signal_mean[r, g], echo_sum)
            log_variance_by_per_wanted += signals.own[block, g] * along_mean
            log_variance_by_per_disturbance -= signals.other[block, g] * along_mean

    # V counts in the mean of the logarithm, for a quarter, and in the log variance.
    by_leaked = 2 * signals.leak_variance * (0.25 + by_log_variance) * leak * per_disturbance
    by_wanted = per_wanted * (0.5 - by_log_variance * log_variance_by_per_wanted * per_wanted)
    through_f = by_log_variance * log_variance_by_per_disturbance * per_disturbance
    by_disturbance = per_disturbance * (-0.5 - through_f) - by_leaked * leak
    derivatives = signals.derivatives
    for g in range(len(w)):
        own = signals.own[block, g]
        other = signals.other[block, g]
        by_power = own * by_wanted + other * by_disturbance
        on_echo_sum = by_log_variance * (own * per_wanted - other * per_disturbance)
        for r in range(receivers):
            through_power = 2 * by_power * signals.signal_mean[r, g]
            derivatives.on_mean[block, r, g] = through_power + on_echo_sum * signals.echo_sum[r, g]
            derivatives.on_echo[block, r, g] = by_log_variance * signals.sensitivity[r, g]
            derivatives.on_variance[block, r, g] = 2 * (by_power + other * by_leaked)


@fill_model_gradient.register(SeveralSignals)
def _fill_gradient(
    signals: SeveralSignals, w: View, shares: View, active: View, gradient: View
) -> None:
    _, receivers, antennas = signals.mean.shape
    plain = signals.derivatives
    shared = signals.shared
    for i in range(len(active)):
        block = active[i]
        for r in range(receivers):
            for g in range(len(w)):
                at = block, r, g
                shared.on_mean[at] = shares[block] * plain.on_mean[at]
                shared.on_echo[at] = shares[block] * plain.on_echo[at]
                shared.on_variance[at] = shares[block] * plain.on_variance[at]
    for k in range(antennas):
        for g in range(len(w)):
            by_weight = filled(w, 0j)
            on_weight = filled(w, 0)
            for i in range(len(active)):
                block = active[i]
                for r in range(receivers):
                    by_weight += shared.on_mean[block, r, g] * conj(signals.mean[block, r, k])
                    by_weight += shared.on_echo[block, r, g] * conj(signals.echo[block, r, k])
                    on_weight += shared.on_variance[block, r, g] * signals.variance[block, r, k]
            gradient[g, k] = total(by_weight + on_weight * w[g, k])
