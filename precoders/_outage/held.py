"""Each user's score at its outage target: the quantile q with P(score < q) = outage.

With n plain draws, q is the score of rank floor(outage x n). If few draws would fall below it,
weighted draws from rare-event sampling take their place.
"""

import math

import numpy as np

from precoders._base.inputs import Reals
from precoders._base.threads import in_threads, thread_count
from precoders._model.draws import Draws, Purpose, generator
from precoders._model.signals import Signals, by_value

from .counting import chunks
from .rare import Plan, Sampler, joined, weighted_quantiles

# Weighted draws take over where fewer plain ones would be in outage, and the outage is rare.
_FEW_OUTAGES = 100
_RARE = 0.01
# Where there are no weighted draws, fewer plain ones in outage than this are refused.
_TOO_FEW_OUTAGES = 10
_FEWEST_WEIGHTED_DRAWS = 4096
# The most scores that are in memory together.
_VALUES_AT_ONCE = 2**23


def held_scores(signals: Signals, outage: Reals, shared_draws: Draws, draws: int) -> Reals:
    """``[users]``, from so many ``draws``, or from each measured sample once."""
    quantiles, is_constant = signals.floor()
    uncertain = np.flatnonzero(~is_constant)
    if not len(uncertain):
        return quantiles

    samples = signals.errors.samples
    can_weight = signals.link.flat and samples is None
    if samples is not None:
        draws = len(samples)
        _require_outages(1, outage[uncertain].min(), draws, "samples")
    elif not can_weight:
        _require_outages(_TOO_FEW_OUTAGES, outage[uncertain].min(), draws, "draws")

    def fill(users: np.ndarray) -> None:
        level = float(outage[users[0]])
        if can_weight and level < _RARE and level * draws < _FEW_OUTAGES:
            for user in users:
                quantiles[user] = _by_weighting(signals[[user]], level, draws, shared_draws.seed)
        else:
            quantiles[users] = _by_ranking(signals[users], level, draws, shared_draws)

    most_users = min(_VALUES_AT_ONCE // draws, math.ceil(len(uncertain) / thread_count()))
    in_threads(fill, list(by_value(outage, signals.errors.kind, users=uncertain, most=most_users)))
    return quantiles


def _require_outages(fewest: int, outage: float, draws: int, what: str) -> None:
    if outage * draws < fewest:
        raise ValueError(
            f"an outage of {outage:g} needs at least {np.ceil(fewest / outage):,.0f} {what}, "
            f"got {draws:,}"
        )


def _by_ranking(signals: Signals, outage: float, draws: int, shared_draws: Draws) -> Reals:
    """For users whose errors have one distribution."""
    scores: Reals = np.empty((len(signals), draws), shared_draws.dtype)
    for chunk in chunks(signals, draws):
        scores[:, chunk] = signals.scores(signals.table(shared_draws, Purpose.ESTIMATE, chunk))
    rank = int(outage * draws)
    scores.partition(rank)
    return scores[:, rank]


def _by_weighting(signal: Signals, outage: float, draws: int, seed: int) -> float:
    """For one user. A weighted draw costs about four plain ones, and a particle four of those."""
    shifted = max(draws // 4, _FEWEST_WEIGHTED_DRAWS)
    shifted = min(shifted, _VALUES_AT_ONCE // signal.rank)
    plan = Plan(shifted, shifted // 4)
    rng = generator(seed, Purpose.RARE_ESTIMATE)
    samples = [sample for _, sample in Sampler.of(signal, outage, seed).samples(plan, 1, rng)]
    scores, weights = joined(samples)
    return weighted_quantiles(scores, weights, [outage]).item()
