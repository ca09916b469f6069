"""The inner loops of outage sampling.

``terms`` is ``[users, signals, 2, terms]``, real parts before imaginary ones, and a user wants
the first ``own`` of its signals. A table of multipliers is ``[terms, users or 1, draws]``.
"""

import numpy as np

from .._compiled.compute import inlined, kernel
from .._compiled.lanes import WIDTH, Lanes, filled, is_below, least, load, lower, sqrt, store, total
from .._inputs import Reals

# Bins that are summed at once, on the way to the one that is sought.
_STRIDE = 64


@kernel
def fill_scores(
    terms: Reals, own: int, surplus: bool, real: Reals, imag: Reals, block: Reals, scores: Reals
) -> None:
    """Each user's SINR in each draw; with ``surplus``, its signal less its interference.

    ``block``, ``[span, terms, 2, lanes]``, holds the draws in hand, and should fit in the cache.
    """
    users, signals, _, count = terms.shape
    for first in range(0, real.shape[2], WIDTH * len(block)):
        span = min(len(block), (real.shape[2] - first) // WIDTH)
        for j in range(users):
            for k in range(count if j < real.shape[1] else 0):
                for s in range(span):
                    store(block, (s, k, 0), load(real, (k, j, first + WIDTH * s)))
                    store(block, (s, k, 1), load(imag, (k, j, first + WIDTH * s)))
            for s in range(span):
                wanted = unwanted = filled(terms, 0)
                for m in range(signals):
                    x, y = _signal(terms, j, m, block, s)
                    if m < own:
                        wanted += x * x + y * y
                    else:
                        unwanted += x * x + y * y
                if own < signals:
                    wanted = wanted - unwanted if surplus else wanted / (1 + unwanted)
                store(scores, (j, first + WIDTH * s), wanted)


@inlined
def _signal(terms: Reals, j: int, m: int, block: Reals, s: int) -> tuple[Lanes, Lanes]:
    # Four sums, so that no product waits for the one before it.
    rr = ii = ri = ir = filled(terms, 0)
    for k in range(terms.shape[3]):
        x, y = load(block, (s, k, 0)), load(block, (s, k, 1))
        u, v = terms[j, m, 0, k], terms[j, m, 1, k]
        rr, ii, ri, ir = rr + u * x, ii + v * y, ri + u * y, ir + v * x
    return rr - ii, ri + ir


@kernel
def count_into(
    terms: Reals,
    own: int,
    surplus: bool,
    real: Reals,
    imag: Reals,
    draws: int,
    cap: Reals,
    histogram: np.ndarray,
    block: Reals,
    scores: Reals,
) -> None:
    """Count each user's first ``draws`` scores into equal bins from 0 to its cap."""
    fill_scores(terms, own, surplus, real, imag, block, scores)
    bins = histogram.shape[1]
    for j in range(len(terms)):
        limit, count = cap[j], 0
        for start in range(0, draws, WIDTH):
            if least(load(scores, (j, start))) < limit:
                # Moved to the front without a branch, which chance would make unpredictable.
                for i in range(start, min(start + WIDTH, draws)):
                    score = scores[j, np.uintp(count)] = scores[j, np.uintp(i)]
                    count += score < limit
        per_bin = bins / limit
        for i in range(count):
            histogram[j, np.uintp(min(max(scores[j, i] * per_bin, 0.0), bins - 1))] += 1


@kernel
def weigh_into(scores: Reals, weights: Reals, cap: Reals, histogram: Reals) -> None:
    """The same for weighted draws, ``[users, runs, draws]``, with a histogram for each run."""
    users, runs, bins = histogram.shape
    for j in range(users):
        for run in range(runs):
            for i in range(scores.shape[2]):
                if scores[j, run, i] < cap[j]:
                    position = max(scores[j, run, i] * bins / cap[j], 0.0)
                    histogram[j, run, int(min(position, bins - 1))] += weights[j, run, i]


@kernel
def bins_within(histogram: np.ndarray, allowed: np.ndarray, bins: Reals) -> None:
    """For each user, how many of the lowest bins hold no more than ``allowed`` together."""
    for j in range(len(histogram)):
        count, mass = 0, 0
        for stride in (_STRIDE, 1):
            while count + stride <= histogram.shape[1]:
                more = mass
                for i in range(stride):
                    more += histogram[j, np.uintp(count + i)]
                if more > allowed[j]:
                    break
                count, mass = count + stride, more
        bins[j] = count


@kernel
def keep_lowest(scores: Reals, run: int, lowest: Reals, draws: Reals) -> None:
    """Of each ``run`` of draws that share a lane, the lowest score and the index of its draw."""
    for j in range(len(scores)):
        for start in range(0, lowest.shape[1], WIDTH):
            best, where = load(scores, (j, start * run)), filled(scores, start * run)
            for i in range(start * run + WIDTH, (start + WIDTH) * run, WIDTH):
                where += is_below(load(scores, (j, i)), best) * (i - where)
                best = lower(best, load(scores, (j, i)))
            store(lowest, (j, start), best)
            store(draws, (j, start), where)


@kernel
def window_means(
    terms: Reals,
    own: int,
    multipliers: Reals,
    scores: Reals,
    draws: Reals,
    weights: Reals,
    window: Reals,
    amplitude: Reals,
    slope: Reals,
    chosen: np.ndarray,
    block: Reals,
    sums: Reals,
) -> None:
    """The mean root of the SINR over the draws within each user's window, and its derivative.

    ``multipliers`` is ``[users or 1, draws, 2, terms]``. ``draws``, from :func:`keep_lowest`,
    and ``weights`` may be empty.
    ``slope`` is shaped like ``terms``: a step du adds ``Re(sum(slope * du))``. The rest is scratch:
    ``block`` and ``sums`` are ``[1 or signals, terms + 1, 2, lanes]``.
    """
    users, signals, _, count = terms.shape
    for j in range(users):
        row, low, high, found = min(j, len(multipliers) - 1), window[0, j], window[1, j], 0
        for i in range(scores.shape[1]):
            chosen[np.uintp(found)] = i
            found += (scores[j, i] >= low) & (scores[j, i] <= high)
        for m in range(signals):
            for k in range(count):
                store(sums, (m, k, 0), 0)
                store(sums, (m, k, 1), 0)
        mass = weighted = filled(terms, 0)
        for first in range(0, found, WIDTH):
            for lane in range(WIDTH):
                draw = np.uintp(chosen[min(first + lane, found - 1)])
                weight = weights[j, draw] if len(weights) else 1.0
                if len(draws):
                    draw = np.uintp(draws[j, draw]) + draw % np.uintp(WIDTH)
                for k in range(count):
                    block[0, k, 0, lane] = multipliers[row, draw, 0, k]
                    block[0, k, 1, lane] = multipliers[row, draw, 1, k]
                block[0, count, 0, lane] = weight * (first + lane < found)
            mass += load(block, (0, count, 0))
            weighted += _add_derivative(terms, j, own, block, sums)
        share = 1 / max(total(mass), 1e-30)
        amplitude[j] = total(weighted) * share
        for m in range(signals):
            for k in range(count):
                slope[j, m, 0, k] = total(load(sums, (m, k, 0))) * share
                slope[j, m, 1, k] = total(load(sums, (m, k, 1))) * share


@inlined
def _add_derivative(terms: Reals, j: int, own: int, block: Reals, sums: Reals) -> Lanes:
    """For the draws in ``block``, whose last row is their weight. Returns the weighted roots."""
    signals, count = terms.shape[1], terms.shape[3]
    wanted, disturbance = filled(terms, 1e-30), filled(terms, 1)
    for m in range(signals):
        x, y = _signal(terms, j, m, block, 0)
        store(sums, (m, count, 0), x)
        store(sums, (m, count, 1), y)
        if m < own:
            wanted += x * x + y * y
        else:
            disturbance += x * x + y * y
    root = load(block, (0, count, 0)) * sqrt(wanted / disturbance)
    on_wanted, on_others = root / wanted, -1 * root / disturbance
    for m in range(signals):
        factor = on_wanted if m < own else on_others
        x, y = factor * load(sums, (m, count, 0)), factor * load(sums, (m, count, 1))
        for k in range(count):
            a, b = load(block, (0, k, 0)), load(block, (0, k, 1))
            store(sums, (m, k, 0), load(sums, (m, k, 0)) + x * a + y * b)
            store(sums, (m, k, 1), load(sums, (m, k, 1)) + x * b - y * a)
    return root


@kernel
def propose(state: Reals, fresh: Reals, step: Reals, trial: Reals) -> None:
    """Mix ``fresh``, repeated for each user, into ``state``, ``[rank, runs, particles]``."""
    rank, runs, particles = state.shape
    for run in range(runs):
        kept, shared = np.sqrt(1 - step[run] ** 2), run % fresh.shape[1]
        for k in range(rank):
            for i in range(0, particles, WIDTH):
                old, new = load(state, (k, run, i)), load(fresh, (k, shared, i))
                store(trial, (k, run, i), kept * old + step[run] * new)


@kernel
def accept(
    trial: Reals, tried: Reals, level: Reals, state: Reals, scores: Reals, moved: np.ndarray
) -> None:
    """Move each particle to its ``trial`` if its score there, ``tried``, is below its run's level.

    Deviates are ``[rank, runs, particles]`` and the rest lacks the first axis. The last deviate
    breaks the ties of discrete errors, far below any rounding.
    """
    rank, runs, particles = state.shape
    for run in range(runs):
        for i in range(particles):
            score = np.float64(tried[run, i])
            score += (abs(score) + 1e-30) * 1e-13 * trial[rank - 1, run, i]
            accepted = score < level[run]
            scores[run, i] = score if accepted else scores[run, i]
            tried[run, i] = accepted
            moved[run] += accepted
        for k in range(rank):
            for i in range(0, particles, WIDTH):
                taken = load(tried, (run, i))
                new, old = load(trial, (k, run, i)), load(state, (k, run, i))
                store(state, (k, run, i), taken * new + (1 - taken) * old)
