"""The inner loops of outage sampling.

``terms`` is ``[users, signals, 2, terms]``, real parts before imaginary ones, and a user wants
the first ``own`` of its signals. A table of multipliers is ``[terms, users or 1, draws]``.
"""

import math

import numpy as np

from .._compute import kernel
from .._inputs import Reals
from .._lanes import WIDTH, filled, least, load, store


@kernel
def fill_scores(
    terms: Reals, own: int, surplus: bool, real: Reals, imag: Reals, block: Reals, scores: Reals
) -> None:
    """Each user's SINR in each draw; with ``surplus``, its signal less its interference."""
    users, signals, _, count = terms.shape
    for start in range(0, real.shape[2], WIDTH):
        for j in range(users):
            if j < real.shape[1]:
                for k in range(count):
                    store(block, (k, 0), load(real, (k, j, start)))
                    store(block, (k, 1), load(imag, (k, j, start)))
            wanted = unwanted = filled(terms, 0)
            for m in range(signals):
                # Four sums, so that no product waits for the one before it.
                rr = ii = ri = ir = filled(terms, 0)
                for k in range(count):
                    x, y = load(block, (k, 0)), load(block, (k, 1))
                    u, v = terms[j, m, 0, k], terms[j, m, 1, k]
                    rr, ii, ri, ir = rr + u * x, ii + v * y, ri + u * y, ir + v * x
                power = (rr - ii) * (rr - ii) + (ri + ir) * (ri + ir)
                if m < own:
                    wanted += power
                else:
                    unwanted += power
            if own < signals:
                wanted = wanted - unwanted if surplus else wanted / (1 + unwanted)
            store(scores, (j, start), wanted)


@kernel
def count_into(scores: Reals, draws: int, cap: Reals, below: Reals, histogram: Reals) -> None:
    """Count each user's first ``draws`` scores into equal bins from 0 to its cap."""
    bins = histogram.shape[1]
    for j in range(len(scores)):
        limit, count = cap[j], 0
        for start in range(0, draws, WIDTH):
            if least(load(scores, (j, start))) < limit:
                # Without a branch, which chance would make unpredictable.
                for i in range(start, min(start + WIDTH, draws)):
                    below[np.uintp(count)] = scores[j, np.uintp(i)]
                    count += scores[j, np.uintp(i)] < limit
        per_bin = bins / limit
        for i in range(count):
            histogram[j, np.uintp(min(max(below[i] * per_bin, 0.0), bins - 1))] += 1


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
def bins_within(histogram: Reals, allowed: Reals, bins: Reals) -> None:
    """For each user, how many of the lowest bins hold no more than ``allowed`` together."""
    for j in range(len(histogram)):
        count, mass = 0, histogram[j, 0]
        while mass <= allowed[j] and count < histogram.shape[1]:
            count += 1
            mass += histogram[j, min(count, histogram.shape[1] - 1)]
        bins[j] = count


@kernel
def window_means(
    terms: Reals,
    own: int,
    multipliers: Reals,
    scores: Reals,
    weights: Reals,
    window: Reals,
    amplitude: Reals,
    slope: Reals,
    z: Reals,
) -> None:
    """The mean root of the SINR over the draws within each user's window, and its derivative.

    ``multipliers`` is ``[users or 1, draws, 2, terms]``, and ``weights`` is empty for plain draws.
    ``slope``, zero on entry, is shaped like ``terms``: a step du adds ``Re(sum(slope * du))``.
    """
    users, signals, _, count = terms.shape
    for j in range(users):
        row, low, high = min(j, len(multipliers) - 1), window[0, j], window[1, j]
        mass = weighted = 0.0
        for i in range(scores.shape[1]):
            if not (scores[j, i] >= low) & (scores[j, i] <= high):
                continue
            wanted, disturbance = 1e-30, 1.0
            for m in range(signals):
                x = y = terms.dtype.type(0)
                for k in range(count):
                    a, b = multipliers[row, i, 0, k], multipliers[row, i, 1, k]
                    x += terms[j, m, 0, k] * a - terms[j, m, 1, k] * b
                    y += terms[j, m, 0, k] * b + terms[j, m, 1, k] * a
                z[m, 0], z[m, 1] = x, y
                if m < own:
                    wanted += x * x + y * y
                else:
                    disturbance += x * x + y * y
            weight = weights[j, i] if len(weights) else 1.0
            root = weight * math.sqrt(wanted / disturbance)
            mass, weighted = mass + weight, weighted + root
            for m in range(signals):
                factor = root / wanted if m < own else -root / disturbance
                x, y = terms.dtype.type(factor * z[m, 0]), terms.dtype.type(factor * z[m, 1])
                for k in range(count):
                    a, b = multipliers[row, i, 0, k], multipliers[row, i, 1, k]
                    slope[j, m, 0, k] += x * a + y * b
                    slope[j, m, 1, k] += x * b - y * a
        share = 1 / max(mass, 1e-30)
        amplitude[j] = weighted * share
        for m in range(signals):
            for k in range(count):
                slope[j, m, 0, k] *= share
                slope[j, m, 1, k] *= share


@kernel
def propose(state: Reals, fresh: Reals, kept: Reals, mixed: Reals, trial: Reals) -> None:
    """Mix ``fresh`` ``[rank, runs, particles]`` into ``state`` ``[rank, users, runs, particles]``."""
    rank, users, runs, particles = state.shape
    for k in range(rank):
        for j in range(users):
            for run in range(runs):
                for i in range(0, particles, WIDTH):
                    old, new = load(state, (k, j, run, i)), load(fresh, (k, run, i))
                    store(trial, (k, j, run, i), kept[j, run] * old + mixed[j, run] * new)


@kernel
def accept(state: Reals, trial: Reals, accepted: np.ndarray) -> None:
    """Copy the accepted columns of ``trial`` into ``state``, both ``[rank, particles]``."""
    for k in range(len(state)):
        for i in range(len(accepted)):
            old, new = state[k, i], trial[k, i]
            state[k, i] = new if accepted[i] else old
