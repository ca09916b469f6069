"""Which rows of a measurement can stand as independent draws. Verification counts on that."""

import math

import numpy as np
from scipy import fft
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist, squareform

from precoders._base.inputs import Complexes, Reals

# Fewer repeated rows than this share, or a shorter correlation time in rows, hardly move a bound.
_FEW, _SHORT = 0.1, 1.5
# An autocorrelation counts if it exceeds both this many standard errors and this value.
_STANDARD_ERRORS, _WEAK = 5.5, 0.05
# In radians or nepers: less variation than this is rounding.
_ROUNDING = 1e-4
_COMPARED_ROWS, _DIMENSIONS = 600, 16


def independent_rows(
    values: Complexes, phase: Reals, gain: Reals, works: np.ndarray
) -> tuple[np.ndarray, str]:
    """The rows to keep, and what is wrong with the others, if there are any.

    Args:
        phase, gain: Of each entry, in radians and nepers, without its antenna's offset.
        works: False where an antenna has failed.
    """
    rng, causes = np.random.default_rng(0), []
    kept = _without_copies(values, rng)
    some = rng.permutation(kept)[:_COMPARED_ROWS]
    if (found := _one_of_each(np.hstack([phase[some] - phase[some, :1], gain[some]]), rng)).size:
        kept = np.sort(some[found])
    if len(kept) < len(values):
        causes.append("repeat")
    # A gain that all antennas share moves the SNR as much as all their own errors do.
    series = np.hstack([phase, gain, gain.sum(axis=1, keepdims=True)]), (~works).astype(np.float32)
    while (time := max(_correlation_time(x[kept], rng) for x in series)) > _SHORT:
        # One row at random from each stretch: a fixed step might keep pace with a cycle.
        edges = np.linspace(0, len(kept), math.ceil(len(kept) / time) + 1).astype(int)
        kept = kept[rng.integers(edges[:-1], edges[1:])]
        causes.append("drift or are correlated in time")
    return kept, " and ".join(dict.fromkeys(causes))


def _without_copies(values: Complexes, rng: np.random.Generator) -> np.ndarray:
    """Each row once, unless the entries take so few values that rows coincide by chance."""
    rows, parts = len(values), values.view(float)
    keys = np.sum(parts * rng.random(parts.shape[1]), axis=1)
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    if len(first) > (1 - _FEW) * rows or np.all(values == values[0, 0]):
        return np.arange(rows)
    some = values[rng.permutation(rows)[:10_000]]
    relative = np.column_stack([some[:, 0], some[:, 1:] * some[:, :1].conj()]).round(12)
    chance = max(_coincidence_if_unrelated(some), _coincidence_if_unrelated(relative))
    copied = _coincidence(counts) > 2 * chance and chance * (len(first) - 1) < 0.25
    return np.sort(first) if copied or len(first) == 1 else np.arange(rows)


def _coincidence_if_unrelated(values: Complexes) -> float:
    columns = {column.tobytes(): column for column in values.T}.values()
    return math.prod(_coincidence(np.unique(each, return_counts=True)[1]) for each in columns)


def _coincidence(counts: np.ndarray) -> float:
    """The chance that two items are of one kind, given how many there are of each."""
    return np.sum(counts * (counts - 1.0)) / (counts.sum() * (counts.sum() - 1.0))


def _one_of_each(points: Reals, rng: np.random.Generator) -> np.ndarray:
    """A row from each cluster, if the rows are a few calibrations read many times with noise.

    Then nearly every row has a twin, a gap parts the twins from the rest, and columns shuffled
    one by one make far fewer twins. Otherwise it returns no row.
    """
    apart, shuffled = pdist(points), pdist(rng.permuted(points, axis=0))
    typical = math.sqrt(np.mean(apart**2)) if len(points) > 20 else 0
    for radius in typical * np.geomspace(0.01, 0.5, 12) if typical > _ROUNDING else ():
        twins = squareform(near := apart < radius)
        gap = np.sum(apart < 1.5 * radius) < 1.15 * near.sum()
        if (
            twins.any(axis=1).mean() > 1 - _FEW
            and gap
            and near.sum() > 5 * np.sum(shuffled < radius)
        ):
            return np.unique(connected_components(twins)[1], return_index=True)[1]
    return np.zeros(0, int)


def _correlation_time(series: Reals, rng: np.random.Generator) -> float:
    """How many rows are worth one independent row, by the larger of two standard estimates.

    The sum of the autocorrelations finds short memory and cycles. Batch means find a slow drift
    beneath the noise. Each counts only what stands out from chance.
    """
    rows = len(series)
    # Two outliers would otherwise make a correlation at the lag between them.
    low, high = np.quantile(series[:: 1 + rows // 10_000], [0.05, 0.95], axis=0).astype("f")
    if not (varies := high - low > _ROUNDING).any():
        return 1.0
    x = series[:, varies].clip(low[varies], high[varies])
    x -= x.mean(axis=0, dtype=float)
    if x.shape[1] > _DIMENSIONS:
        x = x @ rng.standard_normal((x.shape[1], _DIMENSIONS), np.float32)
    x /= np.sqrt(np.sum(x**2, dtype=float) / rows)
    shares = np.linalg.eigvalsh(x.T @ x / rows)
    error = np.linalg.norm(shares)

    length = fft.next_fast_len(2 * rows, real=True)
    spectrum = sum(abs(fft.rfft(column, length)) ** 2 for column in x.T)
    correlation = fft.irfft(spectrum, length)[1:rows] / rows
    counted = correlation > max(_STANDARD_ERRORS * error / math.sqrt(rows), _WEAK)
    time = 1 + 2 * correlation[counted].sum()
    for batches in (count for count in (4, 16, 64) if 4 * count <= rows):
        size, tail = rows // batches, _STANDARD_ERRORS**2 / 2 / (batches - 1)
        means = x[: size * batches].reshape(batches, size, -1).mean(axis=1)
        ratio = size * means.var(axis=0, ddof=1).sum()
        # The bound on the tail of a weighted sum of chi-squares.
        if ratio > 1 + max(2 * error * math.sqrt(tail) + 2 * shares[-1] * tail, _WEAK * size):
            time = max(time, ratio)
    return float(time)
