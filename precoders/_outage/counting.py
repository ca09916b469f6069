"""The distribution of each user's score, by counting plain draws, and the exact test on a count.

A *score* is a user's effective SINR over its target in one draw of the errors.
"""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.special import betaincc, ndtri

from precoders._base.inputs import Reals
from precoders._base.threads import in_threads
from precoders._model import cost
from precoders._model.draws import Draws, Purpose
from precoders._model.signals import Signals

# The probability that a verified design misses its outage target after all.
RISK = 1e-3

# Draws are made in chunks, whose lengths double from the first to the longest.
_FIRST_CHUNK = 1024
_LONGEST_CHUNK = 8192
# A chunk should stay in the processor's cache, so it has at most about this many deviates.
_DEVIATES_PER_CHUNK = 2**18


def chunk_ends(signals: Signals, draws: float) -> np.ndarray:
    """Where the chunks that cover ``draws`` end. Threads do not move them, so results repeat."""
    fitting = 2 ** int(math.log2(_DEVIATES_PER_CHUNK / signals.rank))
    longest = max(min(fitting, _LONGEST_CHUNK), _FIRST_CHUNK)
    ends = [_FIRST_CHUNK]
    while ends[-1] < draws:
        ends.append(ends[-1] + min(ends[-1], longest))
    return np.array(ends)


def chunks(signals: Signals, draws: int) -> list[slice]:
    """The chunks of the first ``draws`` draws. The last may be cut short."""
    ends = np.minimum(chunk_ends(signals, draws), draws).tolist()
    return [slice(start, stop) for start, stop in pairwise([0, *ends])]


def count(
    signals: Signals, cap: Reals, bins: int, counts: np.ndarray, draws: Draws, purpose: Purpose
) -> np.ndarray:
    """``[users, bins]``: how many of each user's scores fall in each equal bin up to its ``cap``.

    The users' errors must be of one kind.

    Args:
        counts: ``[users]``: the number of draws for each, in falling order. Any that is below the
            first must be the end of a chunk.
    """
    all_chunks = chunks(signals, counts[0])
    work_ns = counts.sum() * cost.score_ns(signals.link, len(signals))
    threads = min(cost.threads_for(work_ns), len(all_chunks))

    def tally(thread: int) -> np.ndarray:
        histogram = np.zeros((len(signals), bins), np.int32)
        for chunk in all_chunks[thread::threads]:
            taking_part = np.count_nonzero(counts > chunk.start)
            signals.count(signals.table(draws, purpose, chunk), cap, histogram[:taking_part])
        return histogram

    first, *others = in_threads(tally, range(threads))
    return sum(others, first)


@lru_cache(maxsize=4096)
def most_misses(draws: int, outage: float, risk: float) -> int:
    """The most misses among ``draws`` that rule out a true outage of ``outage``; -1 if none do.

    This is the exact binomial test, as in Clopper and Pearson's interval: the largest m for which
    ``P(Binomial(draws, outage) <= m) <= risk``.
    """

    def rules_out(misses: int) -> bool:
        return misses < draws and betaincc(misses + 1, draws - misses, outage) <= risk

    # The normal approximation is within a few of the answer.
    mean = draws * outage
    misses = max(int(mean + ndtri(risk) * math.sqrt(mean * (1 - outage))), -1)
    while rules_out(misses + 1):
        misses += 1
    while misses >= 0 and not rules_out(misses):
        misses -= 1
    return misses
