"""The distribution of each user's score, by counting plain draws."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import betaincc, ndtri

from precoders._base.inputs import Reals
from precoders._kernels.compute import in_threads
from precoders._kernels.outage_kernels import count_into
from precoders._model import cost
from precoders._model.draws import Draws, Stream
from precoders._model.signals import Signals

# That a verified design misses its outage target after all.
RISK = 1e-3

# Chunks of draws double in length from the first to the longest, which stays in the cache.
_FIRST_CHUNK, _LONGEST_CHUNK, _VALUES_AT_ONCE = 1024, 8192, 2**18


def chunk_ends(signals: Signals, draws: float) -> np.ndarray:
    """Where the chunks that cover ``draws`` end. Threads do not move them, so results repeat."""
    longest = min(_LONGEST_CHUNK, 2 ** int(math.log2(_VALUES_AT_ONCE / signals.rank)))
    ends = [_FIRST_CHUNK]
    while ends[-1] < draws:
        ends.append(ends[-1] + min(ends[-1], max(longest, _FIRST_CHUNK)))
    return np.array(ends)


def chunks(signals: Signals, draws: int) -> list[slice]:
    ends = np.minimum(chunk_ends(signals, draws), draws).tolist()
    return [*map(slice, [0, *ends[:-1]], ends)]


def count(
    signals: Signals, cap: Reals, bins: int, counts: np.ndarray, draws: Draws, stream: Stream
) -> np.ndarray:
    """``[users, bins]``: how many of a user's first ``counts`` draws fall in each bin to ``cap``.

    The users share a phase deviation. ``counts`` falls, and all but its first are chunk ends.
    """
    parts = chunks(signals, counts[0])
    work_ns = counts.sum() * cost.score_ns(signals.link, len(signals))
    threads = min(cost.threads_for(work_ns), len(parts))

    def tally(thread: int) -> np.ndarray:
        histogram = np.zeros((len(signals), bins), np.int32)
        for chunk in parts[thread::threads]:
            taking_part = slice(np.count_nonzero(counts > chunk.start))
            scores = signals.scores(signals.table(draws, stream, chunk), taking_part)
            count_into(scores, chunk.stop - chunk.start, cap, histogram)
        return histogram

    first, *others = in_threads(tally, range(threads))
    return sum(others, first)


@lru_cache(maxsize=4096)
def most_misses(draws: int, outage: float, risk: float) -> int:
    """The most misses at which an exact binomial test rules out ``outage``; -1 if none do."""

    def passes(misses: int) -> bool:
        return misses < draws and betaincc(misses + 1, draws - misses, outage) <= risk

    misses = max(int(draws * outage + ndtri(risk) * (draws * outage * (1 - outage)) ** 0.5), -1)
    while passes(misses + 1):
        misses += 1
    while misses >= 0 and not passes(misses):
        misses -= 1
    return misses
