"""Quick models of each user's level: so many ``deviations`` below its mean. And their gradients.

Two take the disturbed signals to be Gaussian, and one looks at a few draws. Arrays hold the users
in blocks of lanes. ``w`` is ``[5, columns, antennas in whole lanes]``: Re w, Im w, Re w^2, Im w^2
and |w|^2; a gradient is like its first two rows. ``work`` is ``[blocks, rows, lanes]``: each user's
level, its share of the goal, that times its weight, its derivative by the tilt, its other
derivatives, those weighted, and scratch.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from precoders._base.inputs import Reals

from .compute import PART, inlined
from .lanes import WIDTH, filled, load, log, sqrt, store, total, upper
from .signal_kernels import Link, Scratch, add_gradient, score

LEVEL, SHARE, WEIGHTED, BY_TILT, DERIVATIVES = range(5)

_TINY = 1e-30
# Single precision cannot resolve a smaller difference of two variances.
_RESOLUTION = 1e-6


class OneSignal(NamedTuple):
    """The level is the amplitude, ``centre - deviations * deviation``.

    The signal has a mean A, a variance C and a pseudo-variance B. Its variances along and across
    the mean are ``(C +- Re(B conj(A) / A)) / 2``. The deviation is the root of the first, and the
    centre is the root of |A|^2 plus the second.
    """

    mean: Reals
    """``[blocks, antennas, 2, lanes]``: of each gain."""
    scatter: Reals
    """``[blocks, antennas, 3, lanes]``: its pseudo-variance (2) and variance."""


class SeveralSignals(NamedTuple):
    """The level is the log of the amplitude: half of ``log(S / D) - deviations * deviation``.

    S is the mean wanted power and D the mean of noise and interference. The deviation of their
    log ratio is taken to first order in the errors, plus that of what leaks through the nulls.
    The leak's mean log lies half its variance below the log of its mean.
    """

    moments: Reals
    """``[blocks, rx, antennas, 5, lanes]``: each gain's mean (2), spread (2) and variance."""
    eccentricity: Reals
    """``[blocks, antennas, lanes]``: the pseudo-variance is this times the spread squared."""
    roles: Reals
    """``[blocks, streams, 2, lanes]``: 1 for a user's own stream; its target for the others."""
    leak_variance: float
    """Of the leaked power, over its mean squared."""


class DrawnSignals(NamedTuple):
    """The level is the log of the amplitude, from the mean and lower semi-deviation of its root.

    The fourth root is as good as a logarithm here, but a single deep fade cannot outweigh the rest.
    """

    link: Link
    table: Reals
    scores: Reals
    """``[2, users, draws]``: these, and d level / d log(score)."""
    room: Scratch


def fill_levels(signals: Any, deviations: Reals, w: Reals, work: Reals) -> None:
    """In a kernel: the levels, and the derivatives that :func:`fill_gradient` needs."""


def fill_gradient(signals: Any, w: Reals, work: Reals, active: np.ndarray, gradient: Reals) -> None:
    """In a kernel: of the shared-out levels in the ``active`` blocks."""


# Chosen by type, so that only the model in use is compiled.
@overload(fill_levels, jit_options=PART, strict=False)
def _choose_levels(signals, deviations, w, work):  # type: ignore[no-untyped-def]
    return _KINDS[signals.instance_class][0]


@overload(fill_gradient, jit_options=PART, strict=False)
def _choose_gradient(signals, w, work, active, gradient):  # type: ignore[no-untyped-def]
    return _KINDS[signals.instance_class][1]


def _one_levels(signals: OneSignal, deviations: Reals, w: Reals, work: Reals) -> None:
    mean, scatter = signals.mean, signals.scatter
    for b in range(len(mean)):
        x = y = br = bi = c = filled(w, 0)
        for k in range(mean.shape[1]):
            u, v = load(mean, (b, k, 0)), load(mean, (b, k, 1))
            x, y = x + (u * w[0, 0, k] - v * w[1, 0, k]), y + (u * w[1, 0, k] + v * w[0, 0, k])
            u, v = load(scatter, (b, k, 0)), load(scatter, (b, k, 1))
            br, bi = br + (u * w[2, 0, k] - v * w[3, 0, k]), bi + (u * w[3, 0, k] + v * w[2, 0, k])
            c += load(scatter, (b, k, 2)) * w[4, 0, k]
        power = x * x + y * y + _TINY
        inverse = 1 / power
        turn_r, turn_i = (x * x - y * y) * inverse, -2 * x * y * inverse
        along, across = br * turn_r - bi * turn_i, br * turn_i + bi * turn_r
        centre = sqrt(power + 0.5 * upper(c - along, 0))
        deviation = sqrt(0.5 * upper(c + along, _RESOLUTION * c) + _TINY)
        store(work, (b, LEVEL), centre - load(deviations, (b,)) * deviation)

        by_centre, by_deviation = 1 / centre, load(deviations, (b,)) / deviation
        by_along = -0.25 * (by_centre + by_deviation)
        angular = 2 * by_along * across
        store(work, (b, DERIVATIVES), by_centre * x - angular * (inverse * y))
        store(work, (b, DERIVATIVES + 1), -1 * by_centre * y - angular * (inverse * x))
        store(work, (b, DERIVATIVES + 2), by_along * turn_r)
        store(work, (b, DERIVATIVES + 3), by_along * turn_i)
        store(work, (b, DERIVATIVES + 4), 0.25 * (by_centre - by_deviation))


def _one_gradient(
    signals: OneSignal, w: Reals, work: Reals, active: np.ndarray, gradient: Reals
) -> None:
    mean, scatter, shared = signals.mean, signals.scatter, DERIVATIVES + 5
    for k in range(mean.shape[1]):
        ar = ai = br = bi = c = filled(w, 0)
        for i in range(len(active)):
            b = active[i]
            u, v = load(mean, (b, k, 0)), load(mean, (b, k, 1))
            x, y = load(work, (b, shared)), load(work, (b, shared + 1))
            ar, ai = ar + (x * u - y * v), ai + (x * v + y * u)
            u, v = load(scatter, (b, k, 0)), load(scatter, (b, k, 1))
            x, y = load(work, (b, shared + 2)), load(work, (b, shared + 3))
            br, bi = br + (x * u - y * v), bi + (x * v + y * u)
            c += load(work, (b, shared + 4)) * load(scatter, (b, k, 2))
        gradient[0, 0, k] = total(ar + 2 * ((c + br) * w[0, 0, k] - bi * w[1, 0, k]))
        gradient[1, 0, k] = total(2 * ((c - br) * w[1, 0, k] - bi * w[0, 0, k]) - ai)


def _several_levels(signals: SeveralSignals, deviations: Reals, w: Reals, work: Reals) -> None:
    """Signal m = (r, g) has five rows of derivatives; until the end they hold A, E and C."""
    moments, roles = signals.moments, signals.roles
    blocks, receivers, n = moments.shape[:3]
    streams = roles.shape[1]
    scratch = DERIVATIVES + 10 * receivers * streams
    for b in range(blocks):
        wanted, disturbance, leak = filled(w, _TINY), filled(w, 1), filled(w, 0)
        for r in range(receivers):
            for g in range(streams):
                x = y = c = filled(w, 0)
                for k in range(n):
                    u, v = load(moments, (b, r, k, 0)), load(moments, (b, r, k, 1))
                    x, y = (
                        x + (u * w[0, g, k] - v * w[1, g, k]),
                        y + (u * w[1, g, k] + v * w[0, g, k]),
                    )
                    c += load(moments, (b, r, k, 4)) * w[4, g, k]
                row = DERIVATIVES + 5 * (r * streams + g)
                store(work, (b, row), x)
                store(work, (b, row + 1), y)
                wanted += load(roles, (b, g, 0)) * (x * x + y * y + c)
                disturbance += load(roles, (b, g, 1)) * (x * x + y * y + c)
                leak += load(roles, (b, g, 1)) * c
        by_wanted, by_disturbance = 1 / wanted, 1 / disturbance

        # The log ratio moves by 2 Re(sum over antennas of sensitivity * the antenna's error).
        for m in range(receivers * streams):
            row, g = DERIVATIVES + 5 * m, m % streams
            sign = load(roles, (b, g, 0)) * by_wanted - load(roles, (b, g, 1)) * by_disturbance
            store(work, (b, row + 2), sign * load(work, (b, row)))
            store(work, (b, row + 3), -1 * sign * load(work, (b, row + 1)))
        leak *= by_disturbance
        variance = of_leak = signals.leak_variance * leak * leak + _TINY
        for k in range(n):
            sr = si = filled(w, 0)
            for r in range(receivers):
                x = y = filled(w, 0)
                for g in range(streams):
                    row = DERIVATIVES + 5 * (r * streams + g)
                    u, v = load(work, (b, row + 2)), load(work, (b, row + 3))
                    x, y = (
                        x + (u * w[0, g, k] - v * w[1, g, k]),
                        y + (u * w[1, g, k] + v * w[0, g, k]),
                    )
                u, v = load(moments, (b, r, k, 2)), load(moments, (b, r, k, 3))
                sr, si = sr + (u * x - v * y), si + (u * y + v * x)
            eccentricity = load(signals.eccentricity, (b, k))
            x, y = 4 * (eccentricity + 1) * sr, 4 * (eccentricity - 1) * si
            variance += 0.5 * (x * sr - y * si)
            for r in range(receivers):
                u, v = load(moments, (b, r, k, 2)), load(moments, (b, r, k, 3))
                store(work, (b, scratch + 2 * (r * n + k)), u * x - v * y)
                store(work, (b, scratch + 2 * (r * n + k) + 1), u * y + v * x)
        deviation = sqrt(variance)
        centre = log(wanted * by_disturbance) + 0.5 * of_leak
        store(work, (b, LEVEL), 0.5 * (centre - load(deviations, (b,)) * deviation))
        _several_derivatives(
            signals,
            b,
            w,
            work,
            by_wanted,
            by_disturbance,
            leak,
            -0.25 * load(deviations, (b,)) / deviation,
        )


@inlined
def _several_derivatives(
    signals: SeveralSignals,
    b: int,
    w: Reals,
    work: Reals,
    by_wanted: Any,
    by_disturbance: Any,
    leak: Any,
    by_variance: Any,
) -> None:
    """A signal's rows become the factors on each gain's mean (2), scratch (2) and variance."""
    roles, (receivers, n) = signals.roles, signals.moments.shape[1:3]
    streams = roles.shape[1]
    signal_rows = 5 * receivers * streams
    scratch = DERIVATIVES + 2 * signal_rows
    own = other = filled(w, 0)
    for m in range(receivers * streams):
        r, g, row = m // streams, m % streams, DERIVATIVES + 5 * m
        x = y = filled(w, 0)
        for k in range(n):
            at = scratch + 2 * (r * n + k)
            u, v = load(work, (b, at)), load(work, (b, at + 1))
            x, y = x + (u * w[0, g, k] - v * w[1, g, k]), y + (u * w[1, g, k] + v * w[0, g, k])
        store(work, (b, row + signal_rows), x)
        store(work, (b, row + signal_rows + 1), y)
        aligned = load(work, (b, row)) * x + load(work, (b, row + 1)) * y
        own, other = (
            own + load(roles, (b, g, 0)) * aligned,
            other + load(roles, (b, g, 1)) * aligned,
        )
    by_leak = 2 * signals.leak_variance * (by_variance + 0.25) * leak * by_disturbance
    on_wanted = by_wanted * (0.5 - by_variance * own * by_wanted)
    on_others = by_disturbance * (by_variance * other * by_disturbance - 0.5) - by_leak * leak
    for m in range(receivers * streams):
        row = DERIVATIVES + 5 * m
        is_own, target = load(roles, (b, m % streams, 0)), load(roles, (b, m % streams, 1))
        on_power = 2 * (is_own * on_wanted + target * on_others)
        sign = by_variance * (is_own * by_wanted - target * by_disturbance)
        x = on_power * load(work, (b, row)) + sign * load(work, (b, row + signal_rows))
        y = on_power * load(work, (b, row + 1)) + sign * load(work, (b, row + signal_rows + 1))
        store(work, (b, row), x)
        store(work, (b, row + 1), -1 * y)
        store(work, (b, row + 2), by_variance * load(work, (b, row + 2)))
        store(work, (b, row + 3), by_variance * load(work, (b, row + 3)))
        store(work, (b, row + 4), on_power + 2 * target * by_leak)


def _several_gradient(
    signals: SeveralSignals, w: Reals, work: Reals, active: np.ndarray, gradient: Reals
) -> None:
    moments, streams = signals.moments, signals.roles.shape[1]
    receivers, n = moments.shape[1:3]
    shared = DERIVATIVES + 5 * receivers * streams
    scratch = shared + 5 * receivers * streams
    for k in range(n):
        for g in range(streams):
            real = imag = c = filled(w, 0)
            for b in active:
                for r in range(receivers):
                    row, at = shared + 5 * (r * streams + g), scratch + 2 * (r * n + k)
                    u, v = load(moments, (b, r, k, 0)), load(moments, (b, r, k, 1))
                    x, y = load(work, (b, row)), load(work, (b, row + 1))
                    p, q = load(work, (b, at)), load(work, (b, at + 1))
                    s, t = load(work, (b, row + 2)), load(work, (b, row + 3))
                    real += x * u - y * v + s * p - t * q
                    imag += x * v + y * u + s * q + t * p
                    c += load(work, (b, row + 4)) * load(moments, (b, r, k, 4))
            gradient[0, g, k] = total(real + c * w[0, g, k])
            gradient[1, g, k] = total(c * w[1, g, k] - imag)


def _drawn_levels(signals: DrawnSignals, deviations: Reals, w: Reals, work: Reals) -> None:
    table, (_, users, count) = signals.table, signals.scores.shape
    for j in range(users):
        scores, roots = signals.scores[0][j], signals.scores[1][j]
        surplus: Any = np.bool_(False)  # For a plain False, Numba would compile it once more.
        score(signals.link, j, w, surplus, table[min(j, len(table) - 1)], scores, signals.room)
        sums = below = squares = filled(w, 0)
        for n in range(0, count, WIDTH):
            store(roots, (n,), sqrt(sqrt(sqrt(load(scores, (n,)) + _TINY))))
            sums += load(roots, (n,))
        mean = total(sums) / count
        for n in range(0, count, WIDTH):
            short = upper(mean - load(roots, (n,)), 0)
            below, squares = below + short, squares + short * short
        spread = math.sqrt(2 * total(squares) / count / mean**2 + _RESOLUTION**2)
        drop = deviations[j // WIDTH, j % WIDTH] * spread
        work[j // WIDTH, LEVEL, j % WIDTH] = 4 * (math.log(mean) - drop)
        by_short = 2 * drop / (spread * mean) ** 2
        common = (1 + drop) / mean - by_short * total(below) / count
        for n in range(0, count, WIDTH):
            root = load(roots, (n,))
            store(roots, (n,), (common + by_short * upper(mean - root, 0)) * root * (0.5 / count))


def _drawn_gradient(
    signals: DrawnSignals, w: Reals, work: Reals, active: np.ndarray, gradient: Reals
) -> None:
    table, room, (_, users, count) = signals.table, signals.room, signals.scores.shape
    for i in range(0, gradient.size, WIDTH):
        store(gradient, (0, 0, i), 0)
    for j in range(users):
        share = work[j // WIDTH, WEIGHTED, j % WIDTH]
        if share > 0:
            for n in range(count):
                room.sums[n] = share * signals.scores[1, j, n]
            draws = table[min(j, len(table) - 1)]
            add_gradient(signals.link, j, w, draws, signals.scores[0][j], gradient, room)


_KINDS: dict[type, Any] = {
    OneSignal: (_one_levels, _one_gradient),
    SeveralSignals: (_several_levels, _several_gradient),
    DrawnSignals: (_drawn_levels, _drawn_gradient),
}
