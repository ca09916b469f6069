"""Error rates without a simulated link: a curve for a fixed channel, averaged over the errors."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from precoders import Impairments
from precoders._inputs import Complexes, Reals, as_choice, as_decibels, as_flag, as_integer

from ._average import FLOOR, WORST_ERROR, average, relative_error
from ._checks import as_beamformed, as_noise
from ._integrands import BitErrors, CurveRates
from ._integrands import awgn_ber as awgn_ber
from ._receiver import Receiver

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
MODULATIONS = tuple(BITS_PER_SYMBOL)

_MAX_DRAWS = 10**7
_POINTS_AT_ONCE = 32
_ROWS_AT_ONCE = 2**13
# Numbers of failed antennas that are rarer than this cannot move a rate above the floor.
_RAREST = FLOOR / 1000


def semi_analytic_ber(
    h: ArrayLike,
    w: ArrayLike,
    *,
    modulation: str = "qpsk",
    noise_power: ArrayLike = 1.0,
    impairments: Impairments | None = None,
    phase_std_deg: ArrayLike | None = None,
    phase_covariance_deg2: ArrayLike | None = None,
    per_path: bool = False,
    groups: ArrayLike | None = None,
    combine: bool = False,
    gain_db: ArrayLike = 0.0,
    draws: int = 8192,
    seed: int = 0,
    return_error: bool = False,
) -> Any:
    """Each user's uncoded BER: the exact AWGN formula, averaged over the impairments.

    The receiver knows its effective channel, and the constellation is Sionna's Gray-labelled one.
    Other groups interfere with symbols of that constellation. The result is within 10% down to
    1e-9, and NaN where that was not reached. Below 1e-9 it says only that the BER is that low.

    Args:
        h, w, noise_power, impairments, phase_std_deg, phase_covariance_deg2, per_path, groups,
            combine: As in ``precoders.outage_probability``, with batches.
        modulation: One of :data:`MODULATIONS`.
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
    bits = BITS_PER_SYMBOL[as_choice("modulation", modulation, MODULATIONS)]
    errors = Impairments.resolve(impairments, phase_std_deg, phase_covariance_deg2)
    link = as_beamformed(h, w, per_path=per_path, combine=combine, groups=groups, codeword=None, subbands=None)
    link = link.h[..., 0, :, :, :], link.w[..., 0, :, :], link.group
    rates = partial(BitErrors, bits=bits)
    return _for_each_user(rates, link, noise_power, errors, gain_db, draws, seed, return_error)


def average_over_impairments(
    curve: Callable[[Reals], ArrayLike],
    h: ArrayLike,
    w: ArrayLike,
    *,
    noise_power: ArrayLike = 1.0,
    impairments: Impairments | None = None,
    phase_std_deg: ArrayLike | None = None,
    phase_covariance_deg2: ArrayLike | None = None,
    per_path: bool = False,
    groups: ArrayLike | None = None,
    combine: bool = False,
    gain_db: ArrayLike = 0.0,
    draws: int = 8192,
    seed: int = 0,
    return_error: bool = False,
) -> Any:
    """Each user's mean of an error rate that depends on its SNR alone, such as a code's BLER.

    Args:
        curve: From an array of linear SNRs to rates from 0 to 1 that fall as the SNR rises.
            With several groups it gets the SINR, which treats the interference as noise.

    The other arguments, the result and its accuracy are those of :func:`semi_analytic_ber`.

    Example:
        >>> h, w = [[1, 1]], [1, 1]
        >>> average_over_impairments(lambda snr: snr < 3, h, w, phase_std_deg=25).round(2)
        array([0.09])
    """
    if not callable(curve):
        raise ValueError(f"curve must be a function of the linear SNR, got {curve!r}")
    probe = np.append(0, np.logspace(-6, 12, 181))
    values = np.asarray(curve(probe), float)
    if values.shape != probe.shape or not np.all((values >= 0) & (values <= 1)):
        raise ValueError("curve must give a rate from 0 to 1 for each linear SNR, 0 included")
    if values[-1] > values[0]:
        raise ValueError(f"curve must not rise with the SNR, as from {values[0]} to {values[-1]}")
    errors = Impairments.resolve(impairments, phase_std_deg, phase_covariance_deg2)
    link = as_beamformed(h, w, per_path=per_path, combine=combine, groups=groups, codeword=None, subbands=None)
    link = link.h[..., 0, :, :, :], link.w[..., 0, :, :], link.group
    rates = partial(CurveRates, curve=curve, highest=values.max())
    # The errors that harm most change with the power once there is interference.
    together = 1 if link[1].shape[-1] > 1 else _POINTS_AT_ONCE
    return _for_each_user(
        rates, link, noise_power, errors, gain_db, draws, seed, return_error, together
    )


def _for_each_user(
    rates: Callable[..., BitErrors | CurveRates],
    link: tuple[Complexes, Complexes, np.ndarray],
    noise_power: Any,
    impairments: Impairments,
    gain_db: Any,
    draws: Any,
    seed: Any,
    return_error: Any,
    together: int = _POINTS_AT_ONCE,
) -> Any:
    h, w, groups = link
    *batch, users, _, paths, antennas = h.shape
    h = h / np.sqrt(as_noise(noise_power, users))[:, None, None, None]
    errors = impairments.model(users, paths, antennas)
    gains = 10 ** (as_decibels("gain_db", gain_db) / 10)
    draws, seed = as_integer("draws", draws, 1, _MAX_DRAWS), as_integer("seed", seed, 0)
    return_error = as_flag("return_error", return_error)
    samples = impairments.samples
    outcomes = np.ones((1, antennas), complex) if samples is None else samples
    can_be_listed = impairments.as_dict().keys() <= {"samples"}

    found: Any = np.zeros((2, gains.size, *batch, users))
    for *channel, user in np.ndindex(*batch, users):
        own_first = np.roll(w[*channel], -groups[user], axis=-1)
        receiver = Receiver.build(h[*channel, user], own_first, errors[[user]])
        cases = receiver.cases(_RAREST, gains.max())
        for start in range(0, gains.size, together):
            points = slice(start, start + together)
            strata = [(chance, rates(case, gains.ravel()[points])) for chance, case in cases]
            if can_be_listed and strata[0][1].rank == receiver.rank:
                found[0, points, *channel, user] = _mean_of_rows(strata[0][1], outcomes, paths)
            else:
                found[:, points, *channel, user] = average(strata, draws, seed)
    mean, error = found.reshape(2, *gains.shape, *batch, users)
    if return_error:
        return mean, error
    return np.where(relative_error(mean, error) > WORST_ERROR, np.nan, mean)


def _mean_of_rows(rates: BitErrors | CurveRates, multipliers: Complexes, paths: int) -> Reals:
    """Exact, where the errors can be listed and nothing else is random."""
    total = np.zeros(1)
    for start in range(0, len(multipliers), _ROWS_AT_ONCE):
        signals = np.tile(multipliers[start : start + _ROWS_AT_ONCE], paths) @ rates.receiver.terms
        total = total + rates.rates(rates.features(signals, np.empty((0, 0)))).sum(axis=0)
    return total / len(multipliers)
