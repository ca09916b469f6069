"""The SNR that each user of a given beamformer holds at an outage."""

import numpy as np
from numpy.typing import ArrayLike

from precoders._base.inputs import Reals, as_integer, as_values, per_user
from precoders._kernels.compute import in_threads, thread_count
from precoders._kernels.lanes import padded
from precoders._model.draws import Draws, Stream, generator
from precoders._model.impairments import Impairments
from precoders._model.signals import Signals, by_value

from .counting import chunks
from .given import Given
from .rare import Plan, Sampler, joined, weighted_quantiles

MAX_DRAWS = 10**7

# With fewer draws in outage than the first, weighted ones take over. The second is the limit.
_FEW_MISSES, _TOO_FEW_MISSES = 100, 10
_VALUES_AT_ONCE = 2**23


def held_snr_db(
    h: ArrayLike,
    w: ArrayLike,
    *,
    outage: ArrayLike = 0.1,
    phase_std_deg: ArrayLike | None = None,
    noise_power: ArrayLike = 1.0,
    phase_covariance_deg2: ArrayLike | None = None,
    impairments: Impairments | None = None,
    groups: ArrayLike | None = None,
    combine: bool = False,
    per_path: bool = False,
    codeword: str | None = None,
    subbands: ArrayLike | None = None,
    draws: int = 100_000,
    seed: int = 0,
) -> Reals:
    """``[..., users]``: the SNR or SINR that each user falls below with probability ``outage``.

    It is the inverse of :func:`outage_probability`, whose keywords it takes: an estimate on draws
    that no design has seen, with no margin. A user who hears nothing holds ``-inf``.

    Example:
        >>> held_snr_db([[1, 1]], [1, 1], outage=0.1, phase_std_deg=20).round(1)
        array([5.3])
    """
    given = Given(**locals())
    outage = as_values("outage", outage, "in [1e-08, 1)", lambda x: (x >= 1e-8) & (x < 1))
    outage, draws = (
        per_user("outage", outage, given.users),
        as_integer("draws", draws, 1, MAX_DRAWS),
    )
    held = np.empty((*given.batch, given.users))
    for index, signals in given.signals(np.ones(given.users)):
        held[index] = held_scores(signals, outage, given.draws, draws)
    with np.errstate(divide="ignore"):
        return 10 * np.log10(held)


def held_scores(signals: Signals, outage: Reals, shared: Draws, draws: int) -> Reals:
    """Each user's quantile, from so many ``draws`` or from each measured sample once."""
    held, constant = signals.floor()
    samples, random = signals.errors.samples, np.flatnonzero(~constant)
    draws = draws if samples is None else len(samples)
    weighted = signals.link.flat and samples is None
    fewest = _TOO_FEW_MISSES if samples is None else 1
    if not weighted and outage[random].min(initial=np.inf) * draws < fewest:
        raise ValueError(
            f"an outage of {outage.min():g} needs at least {np.ceil(fewest / outage.min()):,.0f} "
            f"{'draws' if samples is None else 'samples'}, got {draws:,}"
        )

    def fill(users: np.ndarray) -> None:
        some, level = signals[users], float(outage[users[0]])
        if weighted and level * draws < _FEW_MISSES and level < 0.01:
            held[users] = [
                _by_weighting(some[[j]], level, draws, shared.seed) for j in range(len(users))
            ]
            return
        scores: Reals = np.empty((len(users), draws), shared.dtype)
        for chunk in chunks(some, draws):
            found = some.scores(some.table(shared, Stream.ESTIMATE, chunk))
            scores[:, chunk] = found[:, : chunk.stop - chunk.start]
        scores.partition(rank := int(level * draws))
        held[users] = scores[:, rank]

    most = min(_VALUES_AT_ONCE // draws, -(-len(random) // thread_count()))
    in_threads(fill, [*by_value(outage, signals.errors.scale, users=random, most=most)])
    return held


def _by_weighting(signal: Signals, outage: float, draws: int, seed: int) -> float:
    count = padded(min(max(draws // 4, 4096), _VALUES_AT_ONCE // signal.rank))
    plan, rng = Plan(count, padded(count // 4)), generator(seed, Stream.RARE_ESTIMATE)
    samples = [each for _, each in Sampler.of(signal, outage, seed).samples(plan, 1, rng)]
    return float(weighted_quantiles(*joined(samples), [outage])[0, 0])
