"""Which rows of a measurement can stand as independent draws.

Verification counts outages as binomial trials, so rows that repeat or drift would prove more than
they know. Three faults are looked for in turn:

1. Exact copies of a row. One is kept.
2. Clusters, as from a few calibrations that were each read many times. One row of each is kept.
3. Correlation in time. One row is kept per integrated autocorrelation time.
"""

import math

import numpy as np
from scipy import fft
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist, squareform

from precoders._base.inputs import Complexes, Reals

from .sample_parts import SampleParts

# A smaller share of repeated rows hardly moves a bound.
_HARMLESS_SHARE = 0.1
# Nor does a shorter correlation time, in rows.
_HARMLESS_TIME = 1.5
# Less variation than this, in radians or nepers, is rounding.
_ROUNDING = 1e-4

# Frequencies and quantiles are estimated from about this many rows, to save time.
_ESTIMATING_ROWS = 10_000
# The search for clusters compares all pairs of rows, so it takes only this many.
_MOST_COMPARED_ROWS = 600
# In no more rows than this, clusters cannot be told from chance.
_FEWEST_COMPARED_ROWS = 20
# The sizes of cluster that are tried, relative to the RMS distance between rows.
_CLUSTER_RADII = np.geomspace(0.01, 0.5, 12)

# An autocorrelation counts only above this many standard errors, as every lag is tested,
_STANDARD_ERRORS = 5.5
# and only above this value.
_WEAK_CORRELATION = 0.05
# Wider series are projected at random onto this many columns, which keeps their autocorrelation.
_MOST_COLUMNS = 16
# The numbers of batches whose means are compared, for drifts of different speeds.
_BATCH_COUNTS = (4, 16, 64)
_FEWEST_ROWS_PER_BATCH = 4


def independent_rows(parts: SampleParts) -> tuple[np.ndarray, str]:
    """The indices of the rows to keep, and what is wrong with the others; "" if all are kept."""
    rng = np.random.default_rng(0)
    distinct = _without_copies(parts.values, rng)
    distinct = _without_clusters(parts, distinct, rng)
    kept = _without_correlation(parts, distinct, rng)

    causes = []
    if len(distinct) < parts.rows:
        causes.append("repeat")
    if len(kept) < len(distinct):
        causes.append("drift or are correlated in time")
    return kept, " and ".join(causes)


def _without_copies(values: Complexes, rng: np.random.Generator) -> np.ndarray:
    """Each row once, unless the entries take so few values that rows coincide by chance."""
    all_rows = np.arange(len(values))
    # A random weighted sum tells rows apart, and sorts much faster than the rows themselves.
    components = values.view(float)
    keys = np.sum(components * rng.random(components.shape[1]), axis=1)
    _, first_rows, counts = np.unique(keys, return_index=True, return_counts=True)
    if len(first_rows) > (1 - _HARMLESS_SHARE) * len(values):
        return all_rows
    if np.all(values == values[0, 0]):  # An array without errors.
        return all_rows
    if len(first_rows) == 1:
        return first_rows

    # Coarse readings may be independent as they stand, or relative to the first antenna.
    some = values[rng.permutation(len(values))[:_ESTIMATING_ROWS]]
    relative = np.column_stack([some[:, 0], some[:, 1:] * some[:, :1].conj()]).round(12)
    chance = max(_chance_of_equal_rows(some), _chance_of_equal_rows(relative))
    more_than_chance = _chance_of_a_match(counts) > 2 * chance
    # Dropping copies would distort a distribution whose rows often coincide by chance.
    seldom_by_chance = chance * (len(first_rows) - 1) < 0.25
    if more_than_chance and seldom_by_chance:
        return np.sort(first_rows)
    return all_rows


def _chance_of_equal_rows(values: Complexes) -> float:
    """The chance that two rows are equal, if the distinct columns are independent."""
    distinct_columns = {column.tobytes(): column for column in values.T}
    chance = 1.0
    for column in distinct_columns.values():
        _, counts = np.unique(column, return_counts=True)
        chance *= _chance_of_a_match(counts)
    return chance


def _chance_of_a_match(counts: np.ndarray) -> float:
    """The chance that two items are of one kind, given how many there are of each kind."""
    total = counts.sum()
    return np.sum(counts * (counts - 1.0)) / (total * (total - 1.0))


def _without_clusters(parts: SampleParts, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One of ``rows`` from each cluster if they form clusters, and otherwise all of them.

    Rows form clusters if, at some radius, nearly every row has a neighbour, a gap separates the
    neighbours from the other rows, and shuffling each column leaves far fewer neighbours.
    """
    compared = rng.permutation(rows)[:_MOST_COMPARED_ROWS]
    phase = parts.phase[compared]
    points = np.hstack([phase - phase[:, :1], parts.gain[compared]])
    distances = pdist(points)
    shuffled_distances = pdist(rng.permuted(points, axis=0))
    if len(points) <= _FEWEST_COMPARED_ROWS:
        return rows
    rms_distance = math.sqrt(np.mean(distances**2))
    if rms_distance <= _ROUNDING:
        return rows

    for radius in rms_distance * _CLUSTER_RADII:
        is_near = distances < radius
        near_pairs = is_near.sum()
        neighbours = squareform(is_near)
        nearly_all_have_one = neighbours.any(axis=1).mean() > 1 - _HARMLESS_SHARE
        has_gap = np.sum(distances < 1.5 * radius) < 1.15 * near_pairs
        beyond_chance = near_pairs > 5 * np.sum(shuffled_distances < radius)
        if nearly_all_have_one and has_gap and beyond_chance:
            _, cluster = connected_components(neighbours)
            _, first_of_each = np.unique(cluster, return_index=True)
            return np.sort(compared[first_of_each])
    return rows


def _without_correlation(
    parts: SampleParts, rows: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Thin ``rows`` until neither their errors nor their failures are correlated in time."""
    # A gain that all antennas share moves the SNR as much as all their own errors do.
    shared_gain = parts.gain.sum(axis=1, keepdims=True)
    errors = np.hstack([parts.phase, parts.gain, shared_gain])
    failures = (~parts.works).astype(np.float32)
    while True:
        time = max(_correlation_time(errors[rows], rng), _correlation_time(failures[rows], rng))
        if time <= _HARMLESS_TIME:
            return rows
        # One row at random from each stretch: a fixed step might keep pace with a cycle.
        stretches = math.ceil(len(rows) / time)
        edges = np.linspace(0, len(rows), stretches + 1).astype(int)
        rows = rows[rng.integers(edges[:-1], edges[1:])]


def _correlation_time(series: Reals, rng: np.random.Generator) -> float:
    """How many rows of ``[rows, columns]`` tell as much as one independent row.

    This is the larger of two standard estimates. The sum of the autocorrelations finds short
    memory and cycles, and batch means find a slow drift beneath the noise.
    """
    x = _standardised(series, rng)
    if x is None:
        return 1.0
    # The eigenvalues of the columns' covariance add up to 1, and set the size of chance effects.
    eigenvalues: np.ndarray = np.linalg.eigvalsh(x.T @ x / len(x))
    return max(_time_by_autocorrelation(x, eigenvalues), _time_by_batch_means(x, eigenvalues))


def _standardised(series: Reals, rng: np.random.Generator) -> Reals | None:
    """The columns that vary, with zero means and a total variance of 1; None if none varies."""
    rows = len(series)
    # The tails are clipped, or two outliers would make a correlation at the lag between them.
    some = series[:: 1 + rows // _ESTIMATING_ROWS]
    low, high = np.quantile(some, [0.05, 0.95], axis=0).astype(np.float32)
    varies = high - low > _ROUNDING
    if not varies.any():
        return None
    x = series[:, varies].clip(low[varies], high[varies])
    x -= x.mean(axis=0, dtype=float)
    if x.shape[1] > _MOST_COLUMNS:
        x = x @ rng.standard_normal((x.shape[1], _MOST_COLUMNS), np.float32)
    x /= np.sqrt(np.sum(x**2, dtype=float) / rows)
    return x


def _time_by_autocorrelation(x: Reals, eigenvalues: Reals) -> float:
    """``1 + 2 * sum of the autocorrelations``, over the lags that stand out from chance."""
    rows = len(x)
    length = fft.next_fast_len(2 * rows, real=True)  # The padding keeps lags from wrapping round.
    spectrum = sum(abs(fft.rfft(column, length)) ** 2 for column in x.T)
    correlation = fft.irfft(spectrum, length)[1:rows] / rows
    standard_error = np.linalg.norm(eigenvalues) / math.sqrt(rows)
    stands_out = correlation > max(_STANDARD_ERRORS * standard_error, _WEAK_CORRELATION)
    return float(1 + 2 * correlation[stands_out].sum())


def _time_by_batch_means(x: Reals, eigenvalues: Reals) -> float:
    """``batch size * variance of the batches' means``, where that stands out from chance.

    For independent rows this is a weighted sum of chi-squares with a mean of 1. It exceeds
    ``1 + 2 |eigenvalues| sqrt(t) + 2 max(eigenvalues) t`` with a probability below
    ``exp(-t (batches - 1))``, which is set to that of ``_STANDARD_ERRORS``.
    """
    time = 1.0
    for batches in _BATCH_COUNTS:
        size = len(x) // batches
        if size < _FEWEST_ROWS_PER_BATCH:
            break
        means = x[: size * batches].reshape(batches, size, -1).mean(axis=1)
        estimate = size * means.var(axis=0, ddof=1).sum()
        t = _STANDARD_ERRORS**2 / 2 / (batches - 1)
        by_chance = 2 * np.linalg.norm(eigenvalues) * math.sqrt(t) + 2 * eigenvalues.max() * t
        if estimate > 1 + max(by_chance, _WEAK_CORRELATION * size):
            time = max(time, float(estimate))
    return time
