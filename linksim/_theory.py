"""Error rates without a simulated link: a curve for a fixed channel, averaged over the errors."""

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

_MAX_DRAWS = 10**7
_POINTS_AT_ONCE = 32
_ROWS_AT_ONCE = 2**13
# Numbers of failed antennas that are rarer than this cannot move a rate above the floor.
_RAREST = FLOOR / 1000


def semi_analytic_ber(
    h: Any,
    w: Any = None,
    *,
    modulation: str = USUAL_MODULATION,
    noise_power: ArrayLike = unstated.NOISE_POWER,
    impairments: Impairments | None = None,
    phase_std_deg: ArrayLike | None = None,
    phase_covariance_deg2: ArrayLike | None = None,
    per_path: bool = unstated.FALSE,
    groups: ArrayLike | None = None,
    combine: bool = unstated.FALSE,
    codeword: str | None = None,
    subbands: ArrayLike | None = None,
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
            combine, codeword, subbands: As in ``precoders.outage_probability``, with batches.
            On a band, the BER is the mean over the elements.
        modulation: One of :data:`MODULATIONS`. Unless given, it is the codeword's.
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
        per_path=per_path,
        groups=groups,
        combine=combine,
        codeword=codeword,
        subbands=subbands,
        seed=seed,
    )
    codeword = case.transmission.settings.codeword
    rates = partial(BitErrors, bits=BITS_PER_SYMBOL[as_modulation(modulation, codeword)])
    return _for_each_user(rates, case, gain_db, draws, return_error, together=True)


def average_over_impairments(
    curve: Callable[[Reals], ArrayLike],
    h: Any,
    w: Any = None,
    *,
    noise_power: ArrayLike = unstated.NOISE_POWER,
    impairments: Impairments | None = None,
    phase_std_deg: ArrayLike | None = None,
    phase_covariance_deg2: ArrayLike | None = None,
    per_path: bool = unstated.FALSE,
    groups: ArrayLike | None = None,
    combine: bool = unstated.FALSE,
    codeword: str | None = None,
    subbands: ArrayLike | None = None,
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

    The other arguments, the result and its accuracy are those of :func:`semi_analytic_ber`.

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
        per_path=per_path,
        groups=groups,
        combine=combine,
        codeword=codeword,
        subbands=subbands,
        seed=seed,
    )
    if not callable(curve):
        raise ValueError(f"curve must be a function of the linear SNR, got {curve!r}")
    probe = np.append(0, np.logspace(-6, 12, 181))
    values = np.asarray(curve(probe), float)
    if values.shape != probe.shape or not np.all((values >= 0) & (values <= 1)):
        raise ValueError("curve must give a rate from 0 to 1 for each linear SNR, 0 included")
    if values[-1] > values[0]:
        raise ValueError(f"curve must not rise with the SNR, as from {values[0]} to {values[-1]}")
    rates = partial(CurveRates, curve=curve, highest=values.max())
    return _for_each_user(rates, case, gain_db, draws, return_error, together=False)


def _for_each_user(
    rates: Callable[[Receiver, Reals], BitErrors | CurveRates],
    case: Judged,
    gain_db: Any,
    draws: Any,
    return_error: Any,
    together: bool,
) -> Any:
    """Points share their draws if ``together``, or wherever the SINR follows the power."""
    gains = 10 ** (as_decibels("gain_db", gain_db) / 10)
    draws = as_integer("draws", draws, 1, _MAX_DRAWS)
    return_error = as_flag("return_error", return_error)
    given = case.transmission
    can_be_listed = given.settings.impairments.as_dict().keys() <= {"samples"}

    found: Any = np.zeros((2, gains.size, *given.batch, given.users))
    for channel in np.ndindex(*given.batch):
        link = given.downlink(channel)
        for user in range(given.users):
            receiver = Receiver.of(link[[user]], given.w[channel])
            cases = receiver.cases(_RAREST, gains.max())
            step = _POINTS_AT_ONCE if together or receiver.is_proportional else 1
            for points in (slice(start, start + step) for start in range(0, gains.size, step)):
                whole = rates(receiver, gains.ravel()[points])
                if can_be_listed and whole.rank == receiver.signals.rank:
                    found[0, points, *channel, user] = _mean_of_rows(whole)
                else:
                    strata = [(chance, replace(whole, receiver=case)) for chance, case in cases]
                    found[:, points, *channel, user] = average(strata, draws, case.seed)
    mean, error = found.reshape(2, *gains.shape, *given.batch, given.users)
    if return_error:
        return mean, error
    return np.where(relative_error(mean, error) > WORST_ERROR, np.nan, mean)


def _mean_of_rows(rates: BitErrors | CurveRates) -> Reals:
    """Exact, where the errors can be listed and nothing else is random."""
    errors = rates.receiver.signals.errors
    rows = np.ones((1, errors.antennas), complex) if errors.samples is None else errors.samples
    plain = replace(rates, receiver=rates.receiver.under(replace(errors, samples=None)))
    total = np.zeros(1)
    for some in np.array_split(rows, -(-len(rows) // _ROWS_AT_ONCE)):
        features = plain.observe(np.zeros((len(some), plain.rank)), some)
        total = total + plain.rates(features).sum(axis=0)
    return total / len(rows)
