"""How safe a beamformer is under the true errors, and the power at which it would be just safe."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

import precoders
from precoders import Design, Impairments, OutageEstimate
from precoders._shared import Reals

MAX_DRAWS = 10**9

# A count of 100 has a standard error of 10%. The fewest and the most draws follow.
_OUTAGES_AT_TARGET = 100
_USUAL_DRAWS = (20_000, 1_000_000)
# Choosing the worst user needs less precision than reporting its outage.
_SHARE_FOR_CHOOSING = 0.1
# The users can be ranked once one of them has this many outages, or this outage.
_ENOUGH_OUTAGES = 20
_ENOUGH_OUTAGE = 0.05
# Factors on the standard deviation of the phase errors, tried in turn until they can be ranked.
_WIDENINGS = (1, 1.3, 1.7, 2.2, 3)
# High, because a run calls a design unsafe by this interval, among hundreds of designs.
_CONFIDENCE = 0.999
# For a quantile. Its standard error is then about 1% of the SINR's spread at an outage of 0.1.
_QUANTILE_DRAWS = 20_000
# The lowest outage that ``held_snr_db`` takes.
_RAREST_QUANTILE = 1e-8
# A beam that is not safe with this much more power is limited by interference.
_LARGEST_GAIN_DB = 64
_GAIN_TOLERANCE_DB = 0.005


def usual_draws(design: Design) -> int:
    """Enough to tell whether the outage is above its target, if that takes only moments."""
    enough = _OUTAGES_AT_TARGET / np.min(design.settings["outage"])
    return int(np.clip(enough, *_USUAL_DRAWS))


def worst_outage(
    count: Callable[..., OutageEstimate], impairments: Impairments, draws: int, seed: int
) -> Reals:
    """The true outage of the worst user, with its 99.9% limits: ``[estimate, lower, upper]``.

    The largest of several noisy estimates is too large, enough to make a safe design look unsafe.
    So one set of draws chooses the user, and a fresh one measures it.

    Args:
        count: ``outage_probability``, bound to one beamformer and its channel.
    """
    choosing_seed, measuring_seed = np.random.SeedSequence(seed).generate_state(2).tolist()
    few = math.ceil(_SHARE_FOR_CHOOSING * draws)
    # If outages are too rare to rank the users, wider errors show who is nearest to one.
    for factor in _WIDENINGS:
        wider = _widened(impairments, factor)
        rough = count(impairments=wider, draws=few, rare=False, seed=choosing_seed)
        if rough.probability.max() >= min(_ENOUGH_OUTAGES / few, _ENOUGH_OUTAGE):
            break
    user = np.argmax(rough.upper)
    fine = count(
        impairments=impairments,
        draws=draws,
        rare=False,
        confidence=_CONFIDENCE,
        seed=measuring_seed,
    )
    return np.array([fine.probability[user], fine.lower[user], fine.upper[user]])


def _widened(impairments: Impairments, factor: float) -> Impairments:
    if impairments.phase_covariance_deg2 is not None:
        covariance = factor**2 * impairments.phase_covariance_deg2
        return replace(impairments, phase_covariance_deg2=covariance)
    std_deg = np.minimum(factor * np.asarray(impairments.phase_std_deg), 360)
    return replace(impairments, phase_std_deg=std_deg)


def amplified(design: Design, gain_db: float) -> Design:
    """The same beams and targets, with the power of every stream raised by ``gain_db``."""
    return replace(design, w=design.w * 10 ** (gain_db / 20))


def targets_db(design: Design) -> Reals:
    """``[users]``: each user's SINR target, or ``-inf`` for a user who was promised nothing."""
    return np.broadcast_to(design.snr_db, len(design.h))


def lowest_target_db(design: Design) -> float:
    """Among the users who were promised something."""
    target_db = targets_db(design)
    return float(target_db[np.isfinite(target_db)].min())


def is_proportional(design: Design) -> bool:
    """Whether every SINR is proportional to the power: one stream over a flat channel."""
    return not np.any(design.settings.get("groups")) and not design.settings.get("codeword")


def safe_power_db(design: Design, impairments: Impairments, seed: int) -> float:
    """The least power at which the design's beams meet every user's outage target.

    With q_j(g) for the SINR that user j falls below at its outage target when the power is raised
    by g, all in dB, the answer is the design's power plus the root of

        margin(g) = min_j (q_j(g) - target_j)

    It is an estimate with no statistical margin. It is infinite if interference keeps a user unsafe
    at any power, and NaN if the outage is too rare to be estimated.
    """
    rarest = np.min(design.settings["outage"])
    samples = impairments.samples
    if rarest < _RAREST_QUANTILE or (samples is not None and rarest * len(samples) < 1):
        return np.nan
    target_db = targets_db(design)
    served = np.isfinite(target_db)

    @cache
    def margin_db(gain_db: float) -> float:
        quantile_db = precoders.held_snr_db(
            amplified(design, gain_db), impairments=impairments, draws=_QUANTILE_DRAWS, seed=seed
        )
        return float(np.min(quantile_db[served] - target_db[served]))

    if is_proportional(design) or np.isinf(margin_db(0)):
        return design.power_db - margin_db(0)
    return design.power_db + _root(margin_db)


def _root(margin_db: Callable[[float], float]) -> float:
    """Of a rising function, by doubling a step away from 0 until the sign changes."""
    direction = 1 if margin_db(0) < 0 else -1
    near = 0.0
    far = direction * max(2 * abs(margin_db(0)), _GAIN_TOLERANCE_DB)
    while direction * margin_db(far) < 0:
        if abs(far) > _LARGEST_GAIN_DB:
            return direction * np.inf
        near = far
        far *= 2
    return brentq(margin_db, near, far, xtol=_GAIN_TOLERANCE_DB)
