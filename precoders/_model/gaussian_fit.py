"""A Gaussian model in place of samples that are too few, unless those samples contradict it.

The model says that phase errors, gain errors and failures are independent of each other and
between antennas, and alike on all antennas, and that the first two are Gaussian. Outage is decided
in the tails, so a model with the right variance can still be wrong by a factor of ten. Each of its
assumptions is therefore tested. Tails that are lighter than a Gaussian's are no objection.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc, betaincinv, chdtri, ndtr, stdtr

from precoders._base.inputs import Reals

from .sample_parts import DB_PER_NEPER, SampleParts

# Each parameter that is offered is its upper confidence limit at this level.
_CONFIDENCE = 0.99
# With fewer degrees of freedom that limit is many times the estimate, and of no use.
_LEAST_FREEDOM = 4
# A smaller spread of the gains is rounding, and is left out of the model.
_LEAST_GAIN_STD_DB = 0.001
# `Impairments` takes no higher probability of a failure.
_MOST_FAILURE_PROBABILITY = 0.5

# The chance that one test objects to errors that do follow the model. There are about ten tests.
_FALSE_ALARM = 1e-3
# A statistic with no closed form is compared with its values on this many Gaussian samples,
_SIMULATIONS = 200
# and objects if its logarithm is this many standard deviations above theirs.
_SIMULATED_LIMIT = 4.5
# Those statistics see only this many entries, so that the refusal comes quickly.
_MOST_SIMULATED_ENTRIES = 2**14
# Errors that never exceed this, in radians or nepers, are rounding.
_ROUNDING = 1e-4
# Errors that never exceed this share of the other kind's spread hardly matter, whatever their law.
_MINOR_SHARE = 0.1


def gaussian_advice(parts: SampleParts) -> str:
    """Sentences that offer a Gaussian model, or say why none is offered."""
    freedom = (parts.rows - 1) * max(parts.antennas - 1, 1)
    if freedom < _LEAST_FREEDOM:
        return "So few do not determine a Gaussian model either"
    objection = contradiction(parts)
    if objection:
        return (
            f"No Gaussian model is offered in their place, because they contradict it: "
            f"{objection}. Such a model would understate the outage, so measure more rows or "
            "allow more outage"
        )

    # freedom * estimate^2 / variance is chi-squared, which gives the variance's upper limit.
    allowance = math.sqrt(freedom / chdtri(freedom, _CONFIDENCE))
    phase_std_deg = _phase_std_with_drift_deg(parts)
    model = {"phase_std_deg": _rounded_up_to_tenths(allowance * phase_std_deg)}
    if allowance * parts.gain_std_db >= _LEAST_GAIN_STD_DB:
        model["gain_std_db"] = float(f"{allowance * parts.gain_std_db:.2g}")
    if parts.failures:
        model["failure_probability"] = float(f"{_failure_limit(parts):.2g}")

    keywords = ", ".join(f"{name}={value:g}" for name, value in model.items())
    flags = " ".join(f"--{name.replace('_', '-')} {value:g}" for name, value in model.items())
    return (
        f"Or use a Gaussian model in their place: Impairments({keywords}), in a command {flags}. "
        f"That is the upper {_CONFIDENCE:.0%} limit of their spread, which is "
        f"{phase_std_deg:.1f} degrees and {parts.gain_std_db:.2f} dB. It assumes that the errors "
        "are Gaussian, independent and alike on all antennas, that they grow no larger than "
        "these, and that the channel already holds each antenna's fixed offset; the samples show "
        "no outlier, odd antenna or shared error, but so few cannot rule out a rare one"
    )


def contradiction(parts: SampleParts) -> str:
    """The first way in which the samples contradict the model, as a clause; "" if there is none."""
    return next(_objections(parts), "")


def _phase_std_with_drift_deg(parts: SampleParts) -> float:
    """Part of a drift passes for an offset, so offsets of the spread's own size count as spread."""
    offsets = parts.offsets_deg
    if len(offsets) < 2:
        return parts.phase_std_deg
    offset_std = np.std(offsets, ddof=1)
    if offset_std >= 2 * parts.phase_std_deg:
        return parts.phase_std_deg
    about_offsets = parts.phase_std_deg * math.sqrt(1 - 1 / parts.rows)
    return max(parts.phase_std_deg, math.hypot(offset_std, about_offsets))


def _rounded_up_to_tenths(value: float) -> float:
    """A value within rounding of a tenth stays there, so that no error at all gives 0."""
    return math.ceil(10 * value - 1e-3) / 10


def _failure_limit(parts: SampleParts) -> float:
    """The upper Clopper-Pearson limit of the probability of a failure."""
    working = parts.works.size - parts.failures
    return float(betaincinv(parts.failures + 1, working, _CONFIDENCE))


def _objections(parts: SampleParts) -> Iterator[str]:
    """A clause for each test that the samples fail."""
    if parts.failures:
        yield from _objections_to_failures(parts)

    phase = _residuals(parts.phase, parts.works, without_common=True)
    gain = _residuals(parts.gain, parts.works, without_common=False)
    phase_matters = abs(phase).max() > max(_ROUNDING, _MINOR_SHARE * gain.std())
    gain_matters = abs(gain).max() > max(_ROUNDING, _MINOR_SHARE * phase.std())

    if phase_matters:
        if _has_outlier(phase, parts.works, without_common=True):
            largest_deg = math.degrees(abs(parts.phase).max())
            yield f"a phase error of {largest_deg:.3g} degrees is far beyond the others"
        yield from _objections_to_shape("phase", phase, parts.works, without_common=True)
    if gain_matters:
        if _has_outlier(gain, parts.works, without_common=False):
            largest_db = DB_PER_NEPER * abs(parts.gain).max()
            yield f"a gain error of {largest_db:.3g} dB is far beyond the others"
        yield from _objections_to_shape("gain", gain, parts.works, without_common=False)
    if phase_matters and gain_matters:
        # Between independent errors, this is standard normal.
        score = np.sum(phase * gain) / (np.linalg.norm(phase) * parts.gain_std_db / DB_PER_NEPER)
        if 2 * ndtr(-abs(score)) < _FALSE_ALARM:
            yield "an antenna's gain and phase errors are correlated"


def _objections_to_failures(parts: SampleParts) -> Iterator[str]:
    """Independent failures give each antenna, and each row, a binomial count."""
    failed = ~parts.works
    probability = failed.mean()
    per_antenna = failed.sum(axis=0)
    per_row = failed.sum(axis=1)
    # bdtrc(k - 1, n, p) is the chance of at least k failures in n trials.
    if parts.antennas * bdtrc(per_antenna.max() - 1, parts.rows, probability) < _FALSE_ALARM:
        yield f"antenna {per_antenna.argmax()} fails more often than the others"
    if parts.rows * bdtrc(per_row.max() - 1, parts.antennas, probability) < _FALSE_ALARM:
        yield f"{per_row.max()} antennas fail together"
    if _failure_limit(parts) > _MOST_FAILURE_PROBABILITY:
        yield f"{probability:.0%} of the entries are failures"


def _residuals(errors: Reals, works: np.ndarray, *, without_common: bool) -> Reals:
    """``[..., rows, antennas]``, less each antenna's mean and, if asked, each row's."""

    def centred(values: Reals, axis: int) -> Reals:
        count = np.maximum(works.sum(axis=axis, keepdims=True), 1)
        mean = values.sum(axis=axis, keepdims=True) / count
        return np.where(works, values - mean, 0)

    residuals = centred(np.where(works, errors, 0).astype(float), axis=-2)
    if without_common:
        residuals = centred(residuals, axis=-1)
    return residuals


def _has_outlier(residuals: Reals, works: np.ndarray, *, without_common: bool) -> bool:
    """Grubbs's test: the largest residual, against the spread of the rest, follows Student's t."""
    rows, antennas = residuals.shape
    entries = np.count_nonzero(works)
    freedom = entries - antennas
    if without_common:
        freedom -= rows - 1
    if freedom < 2:
        return False
    # Centring leaves each residual the share `freedom / entries` of its error's variance.
    largest = np.max(residuals**2) * entries / freedom
    rest = (np.sum(residuals**2) - largest) / (freedom - 1)
    if rest <= 0:
        return True
    chance = 2 * stdtr(freedom - 1, -math.sqrt(largest / rest))
    return entries * chance < _FALSE_ALARM


def _objections_to_shape(
    kind: str, residuals: Reals, works: np.ndarray, *, without_common: bool
) -> Iterator[str]:
    """Monte Carlo tests, against Gaussian samples of the same shape and the same failures."""
    rows = max(_MOST_SIMULATED_ENTRIES // works.shape[1], 4)
    works = works[:rows]
    observed = _residuals(residuals[:rows], works, without_common=without_common)
    if not observed.any():
        return
    gaussian = np.random.default_rng(0).standard_normal((_SIMULATIONS, *works.shape))
    simulated = _residuals(gaussian, works, without_common=without_common)

    worst_antenna = np.sum(observed**2, axis=0).argmax()
    tests = [
        (_largest_antenna_share, f"antenna {worst_antenna} has larger {kind} errors than the rest"),
        (_largest_shared_share, f"antennas share part of their {kind} errors"),
        (_kurtosis, f"the {kind} errors have heavier tails than a Gaussian"),
        (_peakedness, f"the {kind} errors are a mixture of small and large ones"),
    ]
    for statistic, objection in tests:
        expected = np.log(statistic(simulated))
        # With two antennas or two rows some statistics are constant, but for rounding.
        limit = expected.mean() + _SIMULATED_LIMIT * expected.std() + _ROUNDING
        if np.log(statistic(observed)) > limit:
            yield objection


# The statistics take residuals [..., rows, antennas], and do not depend on their scale.


def _largest_antenna_share(residuals: Reals) -> Reals:
    """The share of the variance that the noisiest antenna has (Cochran's C)."""
    per_antenna = np.sum(residuals**2, axis=-2)
    return per_antenna.max(axis=-1) / per_antenna.sum(axis=-1)


def _largest_shared_share(residuals: Reals) -> Reals:
    """The share of the variance that the first principal component has."""
    variances = np.linalg.svd(residuals, compute_uv=False) ** 2
    return variances.max(axis=-1) / variances.sum(axis=-1)


def _kurtosis(residuals: Reals) -> Reals:
    """The fourth moment over the squared variance, which a few large errors raise."""
    squares = residuals**2
    return np.mean(squares**2, axis=(-2, -1)) / np.mean(squares, axis=(-2, -1)) ** 2


def _peakedness(residuals: Reals) -> Reals:
    """The RMS over the mean absolute value (Geary's test), which many large errors raise."""
    rms = np.sqrt(np.mean(residuals**2, axis=(-2, -1)))
    return rms / np.mean(abs(residuals), axis=(-2, -1))
