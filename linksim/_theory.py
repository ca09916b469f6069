"""Error rates without a simulated link: a curve for a fixed channel, averaged over the errors.

    rate of a user = E over the impairments [ rate in AWGN at the SINR that they leave ]

``_receiver`` gives one user's signals, ``_integrands`` the rate of each draw, and ``_average`` the
mean of those.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from precoders import Impairments
from precoders._shared import Judged, Reals, as_decibels, as_flag, as_integer, judged, unstated

from ._average import FLOOR, WORST_ERROR, average, relative_error
from ._checks import BITS_PER_SYMBOL, USUAL_MODULATION, as_modulation
from ._integrands import BitErrors, CurveRates
from ._receiver import Receiver

# More draws than this would take hours.
_MAX_DRAWS = 10**7
# Up to this many gains share their draws. Each needs an array as long as the draws.
_POINTS_AT_ONCE = 32
# Measured errors are taken in pieces of this many rows, to bound the memory.
_ROWS_AT_ONCE = 2**13
# Numbers of failed antennas that are rarer than this cannot move a rate above the floor.
_RAREST = FLOOR / 1000
# A caller's curve is checked at these linear SNRs: 0, and each decibel from -60 to 120.
_PROBED_SNRS = np.append(0, np.logspace(-6, 12, 181))

# Makes one user's integrand for some linear gains.
_MakeIntegrand = Callable[[Receiver, Reals], BitErrors | CurveRates]


def semi_analytic_ber(
    h: Any,
    w: Any = None,
    *,
    modulation: str = USUAL_MODULATION,
    noise_power: ArrayLike = unstated.NOISE_POWER,
    impairments: Impairments | None = None,
    phase_std_deg: ArrayLike | None = None,
    phase_covariance_deg2: ArrayLike | None = None,
    per_path: bool = False,
    groups: ArrayLike | None = None,
    combine: bool = False,
    codeword: str | None = None,
    subbands: ArrayLike | None = None,
    code_blocks: ArrayLike | None = None,
    gain_db: ArrayLike = 0.0,
    draws: int = 8192,
    seed: int = unstated.SEED,
    return_error: bool = False,
) -> Any:
    """Each user's uncoded BER: the exact AWGN formula, averaged over the impairments.

    The receiver knows its effective channel, and the constellation is Sionna's Gray-labelled one.
    Other groups interfere with symbols of that constellation. The result is within 10% down to
    1e-9, and NaN where that was not reached. Below 1e-9 it says only that the BER is that low.

    Args:
        h, w: A design or an adapted layer alone, whose settings then apply; or bare arrays.
        noise_power, impairments, phase_std_deg, phase_covariance_deg2, per_path, groups,
            combine, codeword, subbands, code_blocks: As in ``precoders.outage_probability``, with
            batches. On a band, the BER is the mean over all elements, whatever their code blocks.
        modulation: One of :data:`MODULATIONS`. Unless given, it is the codeword's, or QPSK.
        gain_db: Power added to that of ``w``. A vector gives a whole curve from one set of draws.
        draws: The fewest errors drawn for each user. The limit on further work grows with it.
        seed: Fixes the draws.
        return_error: Return ``(ber, standard error)``, with no NaN.

    Returns:
        ``[*batch, users]``, or ``[points, *batch, users]`` for a vector of gains.

    Example:
        >>> ber = semi_analytic_ber([[1, 1]], [1, 1], phase_std_deg=20, gain_db=[0, 10])
        >>> [f"{rate:.1e}" for rate in ber[:, 0]]
        ['2.7e-02', '1.4e-07']
    """
    case = judged(
        h,
        w,
        noise_power=noise_power,
        impairments=impairments,
        phase_std_deg=phase_std_deg,
        phase_covariance_deg2=phase_covariance_deg2,
        per_path=per_path or None,
        groups=groups,
        combine=combine or None,
        codeword=codeword,
        subbands=subbands,
        code_blocks=code_blocks,
        seed=seed,
    )
    codeword = case.transmission.settings.codeword
    bits = BITS_PER_SYMBOL[as_modulation(modulation, codeword)]
    return _mean_rates(partial(BitErrors, bits=bits), case, gain_db, draws, return_error)


def average_over_impairments(
    curve: Callable[[Reals], ArrayLike],
    h: Any,
    w: Any = None,
    *,
    noise_power: ArrayLike = unstated.NOISE_POWER,
    impairments: Impairments | None = None,
    phase_std_deg: ArrayLike | None = None,
    phase_covariance_deg2: ArrayLike | None = None,
    per_path: bool = False,
    groups: ArrayLike | None = None,
    combine: bool = False,
    codeword: str | None = None,
    subbands: ArrayLike | None = None,
    code_blocks: ArrayLike | None = None,
    gain_db: ArrayLike = 0.0,
    draws: int = 8192,
    seed: int = unstated.SEED,
    return_error: bool = False,
) -> Any:
    """Each user's mean of an error rate that depends on its SNR alone, such as a code's BLER.

    Args:
        curve: From an array of linear SNRs to rates from 0 to 1 that fall as the SNR rises.
            With several groups it gets the SINR, which treats the interference as noise.
            With ``codeword``, which must be the curve's modulation, it gets the effective SINR.
            With ``code_blocks`` it gets that of the worst one. A transport block of n code blocks
            is lost more often than that one, and at most as ``1 - (1 - bler(snr)) ** n`` says.

    The other arguments are those of :func:`semi_analytic_ber`.

    Returns:
        The mean rates, with the shape and the accuracy that :func:`semi_analytic_ber` gives.

    Example:
        >>> h, w = [[1, 1]], [1, 1]
        >>> average_over_impairments(lambda snr: snr < 3, h, w, phase_std_deg=25).round(2)
        array([0.09])
    """
    case = judged(
        h,
        w,
        noise_power=noise_power,
        impairments=impairments,
        phase_std_deg=phase_std_deg,
        phase_covariance_deg2=phase_covariance_deg2,
        per_path=per_path or None,
        groups=groups,
        combine=combine or None,
        codeword=codeword,
        subbands=subbands,
        code_blocks=code_blocks,
        seed=seed,
    )
    make_integrand = partial(CurveRates, curve=curve, highest=_highest_rate(curve))
    return _mean_rates(make_integrand, case, gain_db, draws, return_error)


def _highest_rate(curve: Callable[[Reals], ArrayLike]) -> float:
    """The highest value of ``curve``, which is refused unless it is a falling rate."""
    if not callable(curve):
        raise ValueError(f"curve must be a function of the linear SNR, got {curve!r}")
    rates = np.asarray(curve(_PROBED_SNRS.copy()), float)
    if rates.shape != _PROBED_SNRS.shape or not np.all((rates >= 0) & (rates <= 1)):
        raise ValueError("curve must give a rate from 0 to 1 for each linear SNR, 0 included")
    if rates[-1] > rates[0]:
        raise ValueError(f"curve must not rise with the SNR, as from {rates[0]} to {rates[-1]}")
    return rates.max()


def _mean_rates(
    make_integrand: _MakeIntegrand, case: Judged, gain_db: Any, draws: Any, return_error: Any
) -> Any:
    """The result of either public function, for every channel and user."""
    gains = 10 ** (as_decibels("gain_db", gain_db) / 10)
    draws = as_integer("draws", draws, 1, _MAX_DRAWS)
    return_error = as_flag("return_error", return_error)
    transmission = case.transmission

    mean = np.zeros((gains.size, *transmission.batch, transmission.users))
    error = np.zeros_like(mean)
    for channel in np.ndindex(*transmission.batch):
        link = transmission.downlink(channel)
        for user in range(transmission.users):
            receiver = Receiver.of(link[[user]], transmission.w[channel])
            curve = (slice(None), *channel, user)
            mean[curve], error[curve] = _user_curve(
                make_integrand(receiver, gains.ravel()), case, draws
            )

    shape = (*gains.shape, *transmission.batch, transmission.users)
    mean = mean.reshape(shape)
    error = error.reshape(shape)
    if return_error:
        return mean, error
    return np.where(relative_error(mean, error) > WORST_ERROR, np.nan, mean)


def _user_curve(curve: BitErrors | CurveRates, case: Judged, draws: int) -> tuple[Reals, Reals]:
    """One user's mean rate and its standard error, at each gain of ``curve``."""
    receiver = curve.receiver
    # Nothing need be drawn if no error but the measured rows is random, and no symbol either.
    only_samples = case.transmission.settings.impairments.as_dict().keys() <= {"samples"}
    draws_symbols = curve.rank > receiver.signals.rank
    is_exact = only_samples and not draws_symbols
    cases = receiver.cases(_RAREST, curve.gains.max())

    mean = np.zeros(curve.points)
    error = np.zeros(curve.points)
    step = _POINTS_AT_ONCE if curve.gains_share_draws else 1
    for start in range(0, curve.points, step):
        points = slice(start, start + step)
        part = replace(curve, gains=curve.gains[points])
        if is_exact:
            mean[points] = _mean_of_rows(part)
        else:
            strata = [(probability, replace(part, receiver=each)) for probability, each in cases]
            mean[points], error[points] = average(strata, draws, case.seed)
    return mean, error


def _mean_of_rows(curve: BitErrors | CurveRates) -> Reals:
    """The exact mean over the measured errors, or the rate without errors if there are none."""
    errors = curve.receiver.signals.errors
    rows = errors.samples
    if rows is None:
        rows = np.ones((1, errors.antennas), complex)
    nominal = replace(curve, receiver=curve.receiver.under(replace(errors, samples=None)))

    total = np.zeros(curve.points)
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        measured = rows[start : start + _ROWS_AT_ONCE]
        no_other_error = np.zeros((len(measured), nominal.rank))
        total += nominal.rates(nominal.observe(no_other_error, measured)).sum(axis=0)
    return total / len(rows)
