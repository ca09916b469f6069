"""The inner loops of outage sampling. Their arrays are as in ``signal_kernels.py``."""

import numpy as np

from precoders._base.inputs import Reals

from .compute import kernel
from .lanes import WIDTH, least, load, store
from .signal_kernels import Link, Scratch, add_gradient

# Bins that are summed at once, on the way to the one that is sought.
_STRIDE = 64


@kernel
def count_into(scores: Reals, draws: int, cap: Reals, histogram: np.ndarray) -> None:
    """Count each user's first ``draws`` scores, which it spoils, into equal bins up to its cap."""
    bins = histogram.shape[1]
    for j in range(len(scores)):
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
def window_means(
    link: Link,
    users: np.ndarray,
    w: Reals,
    table: Reals,
    scores: Reals,
    weights: Reals,
    window: Reals,
    amplitude: Reals,
    slope: Reals,
    chosen: np.ndarray,
    draws: Reals,
    in_hand: Reals,
    room: Scratch,
) -> None:
    """The mean root of the score over the draws within each user's window, and its log's gradient.

    ``weights`` may be empty, and ``slope`` starts at zero. The rest is scratch: for the indices
    of a window's draws, and for some of those draws and their scores.
    """
    size = len(in_hand)
    for i in range(len(users)):
        row, low, high, found = min(i, len(table) - 1), window[0, i], window[1, i], 0
        for n in range(scores.shape[1]):
            chosen[np.uintp(found)] = n
            found += (scores[i, n] >= low) & (scores[i, n] <= high)
        mass = roots = 1e-300
        for n in chosen[:found]:
            weight = weights[i, n] if len(weights) else 1.0
            mass, roots = mass + weight, roots + weight * np.sqrt(scores[i, n])
        amplitude[i] = roots / mass
        for first in range(0, found, size):
            blocks = -(-min(size, found - first) // WIDTH)
            for at in range(blocks * WIDTH):
                n = chosen[min(first + at, found - 1)]
                source, target = table[row][n // WIDTH], draws[at // WIDTH]
                for k in range(len(source)):
                    target[k, 0, at % WIDTH] = source[k, 0, n % WIDTH]
                    target[k, 1, at % WIDTH] = source[k, 1, n % WIDTH]
                weight = (weights[i, n] if len(weights) else 1.0) * (first + at < found)
                in_hand[at], room.sums[at] = (
                    scores[i, n],
                    weight * np.sqrt(scores[i, n]) / roots / 2,
                )
            add_gradient(link, users[i], w, draws[:blocks], in_hand, slope[i], room)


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
