"""The public calls that judge a beamformer on the exact model of the errors."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from precoders._base import unstated
from precoders._base.inputs import Reals, as_flag, as_integer, as_scalar, as_values, per_user
from precoders._model.draws import Draws
from precoders._model.impairments import Impairments
from precoders._outage.estimate import OutageEstimate, estimate_outage
from precoders._outage.held import held_scores

from .judged import judged

_MAX_OUTAGE_DRAWS = 10**9
# A quantile needs all its draws in memory at once.
_MAX_QUANTILE_DRAWS = 10**7


def outage_probability(
    h: Any,
    w: Any = None,
    *,
    snr_db: ArrayLike = unstated.SNR_DB,
    phase_std_deg: ArrayLike | None = None,
    noise_power: ArrayLike = unstated.NOISE_POWER,
    phase_covariance_deg2: ArrayLike | None = None,
    impairments: Impairments | None = None,
    groups: ArrayLike | None = None,
    combine: bool = False,
    per_path: bool = False,
    codeword: str | None = None,
    subbands: ArrayLike | None = None,
    code_blocks: ArrayLike | None = None,
    draws: int = 100_000,
    confidence: float = 0.95,
    rare: bool = True,
    seed: int = unstated.SEED,
) -> OutageEstimate:
    """The probability that each user's SINR is below its target.

    There are three ways to say what is judged:

    - ``outage_probability(design)`` takes the channel, the beamformer and all settings from a
      :class:`Design` or an adapted layer. A keyword overrides the design's value.
    - ``outage_probability(h, design)`` does the same on other channels.
    - ``outage_probability(h, w, snr_db=..., phase_std_deg=...)`` takes bare arrays. It warns if it
      has to assume the target or the errors.

    Args:
        h: A design, or channels as for :func:`design`. Users may be blocked.
        w: ``[..., antennas]``, with an axis before the antennas for ``subbands`` and one after
            them for ``groups``. Its batch axes broadcast against those of ``h``.
        snr_db: The target: a scalar, one value per user, or ``[..., users or 1]`` for a batch.
            Nobody falls below ``-inf``.
        phase_std_deg, phase_covariance_deg2, impairments: The errors. Any one of these replaces
            all of a design's impairments.
        noise_power, groups, combine, per_path, codeword, subbands, code_blocks: As for
            :func:`design`. The axes of a design's channel always stay: ``combine=False`` does not
            undo its ``combine``.
        draws: How many errors to draw; more narrow every interval. Measured samples are each used
            once instead, so that the interval is about the distribution that they came from.
        confidence: Of each user's interval.
        rare: Follow up users with under 100 outages by rare-event sampling, which resolves
            probabilities down to 1e-9. Without it, and for codewords and measured samples, all
            intervals are exact binomial ones.
        seed: The same seed gives the same estimate, from draws that no design has seen.

    Returns:
        Each user's outage with its confidence interval, all ``[..., users]``.

    Example:
        >>> from precoders import design
        >>> d = design([[1, 1]], method="direct", snr_db=6, outage=0.1, phase_std_deg=15)
        >>> bool(outage_probability(d).probability[0] <= 0.1)
        True
        >>> outage_probability(d, phase_std_deg=25).probability.round(1)
        array([0.3])
    """
    draws = as_integer("draws", draws, 1, _MAX_OUTAGE_DRAWS)
    confidence = as_scalar("confidence", confidence, "in (0, 1)", lambda x: (x > 0) & (x < 1))
    rare = as_flag("rare", rare)
    case = judged(
        h,
        w,
        needs=["snr_db"],
        snr_db=snr_db,
        phase_std_deg=phase_std_deg,
        noise_power=noise_power,
        phase_covariance_deg2=phase_covariance_deg2,
        impairments=impairments,
        groups=groups,
        combine=combine or None,
        per_path=per_path or None,
        codeword=codeword,
        subbands=subbands,
        code_blocks=code_blocks,
        seed=seed,
    )
    return estimate_outage(case.transmission, draws, case.seed, confidence=confidence, rare=rare)


def held_snr_db(
    h: Any,
    w: Any = None,
    *,
    outage: ArrayLike = unstated.OUTAGE,
    phase_std_deg: ArrayLike | None = None,
    noise_power: ArrayLike = unstated.NOISE_POWER,
    phase_covariance_deg2: ArrayLike | None = None,
    impairments: Impairments | None = None,
    groups: ArrayLike | None = None,
    combine: bool = False,
    per_path: bool = False,
    codeword: str | None = None,
    subbands: ArrayLike | None = None,
    code_blocks: ArrayLike | None = None,
    draws: int = 100_000,
    seed: int = unstated.SEED,
) -> Reals:
    """Each user's SINR at the outage target: the value that it falls below with that probability.

    A user is said to *hold* this SINR. It is a quantile, and so the inverse of
    :func:`outage_probability`. It is estimated on draws that no design has seen, with no margin.

    Args:
        h, w: A design, or channels and beamformers, as for :func:`outage_probability`.
        outage: A scalar or one value per user, from 1e-8. Unless given, it is the design's.

    The other keywords are those of :func:`outage_probability`.

    Returns:
        ``[..., users]``, in dB. A user who hears nothing holds ``-inf``.

    Example:
        >>> held_snr_db([[1, 1]], [1, 1], outage=0.1, phase_std_deg=20).round(1)
        array([5.3])
    """
    draws = as_integer("draws", draws, 1, _MAX_QUANTILE_DRAWS)
    case = judged(
        h,
        w,
        needs=["outage"],
        outage=outage,
        phase_std_deg=phase_std_deg,
        noise_power=noise_power,
        phase_covariance_deg2=phase_covariance_deg2,
        impairments=impairments,
        groups=groups,
        combine=combine or None,
        per_path=per_path or None,
        codeword=codeword,
        subbands=subbands,
        code_blocks=code_blocks,
        seed=seed,
    )
    transmission = case.transmission
    levels = as_values("outage", case.outage, "in [1e-08, 1)", lambda x: (x >= 1e-8) & (x < 1))
    levels = per_user("outage", levels, transmission.users)

    shared_draws = Draws(transmission.errors, case.seed)
    sinr = np.empty((*transmission.batch, transmission.users))
    for index in np.ndindex(*transmission.batch):
        sinr[index] = held_scores(transmission.signals(index), levels, shared_draws, draws)
    with np.errstate(divide="ignore"):
        return 10 * np.log10(sinr)
