"""From a beamformer and draws of the errors to signals, SINRs and a codeword's effective SINR.

``w``, like a gradient, is ``[2 or more, columns, antennas in whole lanes]``, real parts first.
``draws`` is ``[blocks, multipliers, 2, lanes]``, and a table has those for each user or for all.
A user has a signal for each stream, from its own on, at each of its receive antennas.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from precoders._base.inputs import Complexes, Reals

from .compute import inlined, inner, kernel
from .lanes import WIDTH, Lanes, filled, load, lower, store, total

# Information is tabulated at 128 points per octave, which the bits of a number index.
_LOWEST, _HIGHEST, _SHIFT = 2.0**-30, 2.0**60, 45
_FIRST, _LAST = (int(np.float64(end).view(np.int64)) >> _SHIFT for end in (_LOWEST, _HIGHEST))
TABULATED_SINRS = (np.arange(_FIRST, _LAST + 2) << _SHIFT).view(np.float64) - _LOWEST

_TINY = 1e-30


class Link(NamedTuple):
    """A ``Downlink`` and its ``Elements``. ``estimate_std`` is empty if no user has that error."""

    h: Complexes
    gain: Reals
    estimate_std: Reals
    group: np.ndarray
    target: Reals
    index: np.ndarray  # type: ignore[assignment]
    band: np.ndarray
    weight: Reals
    noise: Reals
    information: Reals


class Scratch(NamedTuple):
    """For the draws in hand, which should fit in the cache."""

    terms: Reals
    """``[signals, 2, terms]``: what the errors multiply."""
    heard: Reals
    """``[signals + 1, blocks, 2, lanes]``: the signals, and then the SINR and its weight."""
    sums: Reals
    """``[draws]``, in double precision."""


@kernel
def fill_scores(
    link: Link,
    users: np.ndarray,
    w: Reals,
    surplus: bool,
    table: Reals,
    scores: Reals,
    room: Scratch,
) -> None:
    """Each user's effective SINR over its target; with ``surplus``, signal less interference."""
    span = room.heard.shape[1]
    for first in range(0, table.shape[1], span):
        for i in range(len(users)):
            draws = table[min(i, len(table) - 1)][first : first + span]
            score(link, users[i], w, surplus, draws, scores[i][WIDTH * first :], room)


@kernel
def fill_signals(link: Link, j: int, w: Reals, draws: Reals, heard: Reals, room: Scratch) -> None:
    """User j's signals themselves, ``[elements, signals, blocks, 2, lanes]``."""
    for e in range(len(heard)):
        _form_terms(link, j, e, w, room.terms)
        for b in range(len(draws)):
            _hear(link, room.terms, draws, b, heard[e])


@kernel
def fill_effective(information: Reals, sinr: Reals, effective: Reals) -> None:
    for row in range(len(sinr)):
        mean, weakest = 0.0, np.inf
        for each in sinr[row]:
            mean, weakest = mean + _information(information, each), min(weakest, each)
        effective[row] = max(_sinr_with(information, mean / sinr.shape[1]), weakest)


@inner
def score(
    link: Link, j: int, w: Reals, surplus: bool, draws: Reals, scores: Reals, room: Scratch
) -> None:
    """One user's part of :func:`fill_scores`, for as many draws as there is ``room`` for."""
    sums, table, target = room.sums, link.information, link.target[j]
    pooled, weakest = WIDTH * len(draws) if len(table) else 0, room.heard[-1]
    for n in range(pooled):
        sums[n] = 0
    for e in range(len(link.index)):
        _form_terms(link, j, e, w, room.terms)
        noise, weight = link.noise[link.band[e]], link.weight[e]
        for b in range(len(draws)):
            wanted, unwanted = _hear(link, room.terms, draws, b, room.heard)
            found = wanted - unwanted if surplus else wanted / (unwanted + noise)
            store(scores, (WIDTH * b,), found)
            store(weakest, (b,), lower(found, load(weakest, (b,))) if e else found)
        for n in range(pooled):
            sums[n] += weight * _information(table, target * scores[n])
    for n in range(pooled):
        scores[n] = max(_sinr_with(table, sums[n]) / target, weakest[n // WIDTH, 0, n % WIDTH])


@inner
def add_gradient(
    link: Link, j: int, w: Reals, draws: Reals, scores: Reals, gradient: Reals, room: Scratch
) -> None:
    """Add that of ``sum(room.sums * log(scores))``, by the chain rule back through the steps."""
    sums, heard, table, target = room.sums, room.heard, link.information, link.target[j]
    _, _, receivers, paths, antennas = link.h.shape
    signals = len(room.terms)
    for n in range(WIDTH * len(draws) if len(table) else 0):
        sums[n] /= _log_slope(table, target * scores[n]) or 1.0
    for e in range(len(link.index)):
        _form_terms(link, j, e, w, room.terms)
        for b in range(len(draws)):
            wanted, unwanted = _hear(link, room.terms, draws, b, heard)
            unwanted += link.noise[link.band[e]]
            store(heard, (signals, b, 0), wanted / unwanted)
            for lane in range(WIDTH):
                weight = sums[WIDTH * b + lane]
                if len(table):
                    found = heard[signals, b, 0, lane]
                    rise = link.weight[e] * _log_slope(table, target * found)
                    weight *= rise or 1.0 * (found < 1.00001 * scores[WIDTH * b + lane])
                heard[signals, b, 1, lane] = weight
            on_wanted = 2 * load(heard, (signals, b, 1)) / (wanted + _TINY)
            on_others = -2 * load(heard, (signals, b, 1)) / unwanted
            for m in range(signals):
                factor = on_wanted if m < receivers else on_others
                store(heard, (m, b, 0), factor * load(heard, (m, b, 0)))
                store(heard, (m, b, 1), factor * load(heard, (m, b, 1)))
        for m in range(signals):
            r, (column, strength) = m % receivers, _stream(link, j, e, m // receivers, w)
            for p in range(paths + (len(link.estimate_std) > 0)):
                first = (p + r * (p == paths)) * antennas
                for k in range(antennas):
                    real = imag = filled(w, 0)
                    for b in range(len(draws)):
                        x, y = load(heard, (m, b, 0)), load(heard, (m, b, 1))
                        u, v = load(draws, (b, first + k, 0)), load(draws, (b, first + k, 1))
                        real, imag = real + (x * u + y * v), imag + (x * v - y * u)
                    h = link.h[j, link.index[e], r, p, k] if p < paths else link.estimate_std[j]
                    slope = complex(total(real), total(imag)) * h
                    gradient[0, column, k] += strength * link.gain[j, k] * slope.real
                    gradient[1, column, k] -= strength * link.gain[j, k] * slope.imag


@inlined
def _stream(link: Link, j: int, e: int, rank: int, w: Reals) -> tuple[int, float]:
    """The column of w behind a user's signal, and the factor on it."""
    streams = w.shape[1] // len(link.noise)
    column = link.band[e] * streams + (link.group[j] + rank) % streams
    return column, math.sqrt(link.target[j]) if rank else 1.0


@inner
def _form_terms(link: Link, j: int, e: int, w: Reals, terms: Reals) -> None:
    """The estimate's error is one more path, for which each receive antenna has its own draws."""
    _, _, receivers, paths, antennas = link.h.shape
    gain = link.gain[j]
    for rank in range(len(terms) // receivers):
        column, strength = _stream(link, j, e, rank, w)
        x, y = w[0][column], w[1][column]
        for r in range(receivers):
            real, imag = terms[rank * receivers + r][0], terms[rank * receivers + r][1]
            for p in range(paths):
                h, first = link.h[j][link.index[e]][r][p], np.uintp(p * antennas)
                for k in range(np.uintp(antennas)):
                    factor = strength * gain[k]
                    real[first + k] = factor * (h[k].real * x[k] - h[k].imag * y[k])
                    imag[first + k] = factor * (h[k].real * y[k] + h[k].imag * x[k])
            for k in range(antennas if len(link.estimate_std) else 0):
                factor = strength * gain[k] * link.estimate_std[j]
                real[paths * antennas + k] = factor * x[k]
                imag[paths * antennas + k] = factor * y[k]


@inlined
def _hear(link: Link, terms: Reals, draws: Reals, b: int, heard: Reals) -> tuple[Lanes, Lanes]:
    """Each signal is the sum of its terms times the errors. Returns wanted and unwanted power."""
    _, _, receivers, paths, antennas = link.h.shape
    wanted = unwanted = filled(terms, 0)
    nominal, r = paths * antennas, 0
    for m in range(len(terms)):
        # Four sums, so that no product waits for the one before it.
        rr = ii = ri = ir = filled(terms, 0)
        for k in range(np.uintp(terms.shape[2])):
            at = k + np.uintp(r * antennas if k >= nominal else 0)
            x, y = load(draws, (b, at, 0)), load(draws, (b, at, 1))
            u, v = terms[m, 0, k], terms[m, 1, k]
            rr, ii, ri, ir = rr + u * x, ii + v * y, ri + u * y, ir + v * x
        x, y, r = rr - ii, ri + ir, r + 1 if r + 1 < receivers else 0
        store(heard, (m, b, 0), x)
        store(heard, (m, b, 1), y)
        if m < receivers:
            wanted += x * x + y * y
        else:
            unwanted += x * x + y * y
    return wanted, unwanted


@inlined
def _cell(sinr: float) -> tuple[Any, Any]:
    """Where an SINR lies in the table: its cell, and the bits of its place within."""
    bits = np.float64(sinr + _LOWEST if sinr < _HIGHEST else _HIGHEST).view(np.int64)
    return (bits >> _SHIFT) - _FIRST, bits & (2**_SHIFT - 1)


@inlined
def _information(table: Reals, sinr: float) -> float:
    cell, place = _cell(sinr)
    low, high = table[np.uintp(cell)], table[np.uintp(cell + 1)]
    return low + (high - low) * (place * 2.0**-_SHIFT)


@inlined
def _log_slope(table: Reals, sinr: float) -> float:
    """d information / d log(SINR)."""
    cell = _cell(sinr)[0]
    rise = table[np.uintp(cell + 1)] - table[np.uintp(cell)]
    return rise * sinr / (_edge(cell + 1) - _edge(cell))


@inlined
def _edge(cell: int) -> float:
    return np.int64((cell + _FIRST) << _SHIFT).view(np.float64)


@inlined
def _sinr_with(table: Reals, information: float) -> float:
    """The inverse of :func:`_information`, by bisection. Of equals, it gives the least."""
    cell, left, information = 0, len(table) - 1, min(information, table[-1])
    while left > 1:
        cell += (left // 2) * (table[np.uintp(cell + left // 2)] < information)
        left -= left // 2
    place = (information - table[cell]) / (table[cell + 1] - table[cell] + 1e-300)
    # No information at all is left a hair above the table's start by rounding.
    place = min(place, 1.0) if place > 1e-3 * (cell == 0) else 0.0
    return _edge(cell) - _LOWEST + (_edge(cell + 1) - _edge(cell)) * place
