"""The first two moments of the errors e of ``error_model.py``.

They guide the search of ``direct``, and are all that ``wmmse`` knows of the errors. No guarantee
rests on them. The factors of e are independent, so their moments multiply. A factor whose moments
have no closed form gives them by some draws.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from precoders._base.inputs import Complexes, Reals

from .error_model import ErrorModel, numpy_operations
from .pointing import ROTATION_DEVIATES

# A user's moments are estimated from this many draws, where they have no closed form.
_EXAMPLE_DRAWS = 2048


class GainMoments(NamedTuple):
    """Of each antenna's true gain g: ``E g``, ``E |g - E g|^2`` and ``E (g - E g)^2``."""

    mean: Complexes
    variance: Reals
    pseudo_variance: Complexes


class _AntennaMoments(NamedTuple):
    """``E e``, ``E |e|^2`` and ``E e^2`` of a factor that an antenna's paths share."""

    mean: Any
    power: Any
    square: Any


def gain_moments(errors: ErrorModel, gains: Complexes, estimate_std: Reals) -> GainMoments:
    """The moments of each antenna's true gain, ``[users, receive antennas, antennas]``.

    That gain is ``a * b``: the factor a that the antenna's paths share, times
    ``b = d + sum over the paths of gains * exp(j theta)``. Correlated errors count as
    independent ones of the same spread, so these moments can only guide a search.

    Args:
        gains: ``[users, receive antennas, paths, antennas]``.
        estimate_std: ``[users, antennas]``: of the estimate's error d.
    """
    a = _antenna_moments(errors)
    for examples in _examples(errors):
        # [3 moments, users or 1, 1 for the receive antennas, antennas]
        drawn = np.stack([_moments_of_rows(rows) for rows in examples], axis=1)[:, :, None]
        mean, power, square = drawn
        a = _AntennaMoments(a.mean * mean, a.power * power.real, a.square * square)

    # E exp(j theta) is the root of the coherence, and E exp(2 j theta) is its square.
    coherence = np.exp(-(_relative_std(errors) ** 2))[:, None, None]
    b_mean = np.sqrt(coherence) * gains.sum(axis=2)
    b_variance = (1 - coherence) * np.sum(abs(gains) ** 2, axis=2) + estimate_std[:, None] ** 2
    b_pseudo_variance = -coherence * (1 - coherence) * np.sum(gains**2, axis=2)

    a_variance = np.maximum(a.power - abs(a.mean) ** 2, 0)
    return GainMoments(
        mean=a.mean * b_mean,
        variance=a_variance * abs(b_mean) ** 2 + a.power * b_variance,
        pseudo_variance=(a.square - a.mean**2) * b_mean**2 + a.square * b_pseudo_variance,
    )


def second_moment(errors: ErrorModel) -> np.ndarray:
    """``E[e e^H]``, as ``[users or 1, terms, terms]``, apart from an independent theta.

    Where ``factor`` is None, user j's entries off the diagonal are still to be multiplied by
    ``exp(-scale[j]^2)``. Leaving that to the caller saves a matrix for each user.
    """
    a = _antenna_moments(errors)
    second = np.where(np.eye(errors.antennas, dtype=bool), a.power, abs(a.mean) ** 2)
    for examples in _examples(errors):
        second = second * np.array([rows.T @ rows.conj() / len(rows) for rows in examples])
    second = np.tile(second, (1, errors.paths, errors.paths))
    if errors.factor is not None:
        # E exp(j (theta_k - theta_l)) = exp(-Var(theta_k - theta_l) / 2)
        covariance = errors.scale.max() ** 2 * errors.own_factor @ errors.own_factor.mT
        variance = np.diagonal(covariance, axis1=-2, axis2=-1)
        second = second * np.exp(covariance - (variance[:, :, None] + variance[:, None]) / 2)
    return second


def _relative_std(errors: ErrorModel) -> Reals:
    """``[users]``: the size of independent phases that would spread the terms as far apart."""
    if errors.factor is None:
        return errors.scale
    factor = errors.own_factor
    centred = factor - factor.mean(axis=-2, keepdims=True)
    return errors.scale * np.sqrt(np.sum(centred**2, axis=(-2, -1)) / max(errors.terms - 1, 1))


def _antenna_moments(errors: ErrorModel) -> _AntennaMoments:
    """Of ``exp(j u) * exp(g) * alive``, which is independent from antenna to antenna.

    For a uniform u, E exp(j k u) = sin(k uniform) / (k uniform). For a Gaussian g,
    E exp(k g) = exp(k^2 gain^2 / 2).
    """
    alive = 1 - errors.failure
    power = alive * math.exp(2 * errors.gain**2)
    return _AntennaMoments(
        mean=alive * math.exp(errors.gain**2 / 2) * np.sinc(errors.uniform / np.pi),
        power=power,
        square=power * np.sinc(2 * errors.uniform / np.pi),
    )


def _examples(errors: ErrorModel) -> Iterator[Iterable[Complexes]]:
    """Draws of each factor of e whose moments have no closed form.

    Each item holds rows ``[draws, antennas]``: once for all users, or for each in turn.
    """
    if errors.samples is not None and errors.samples.ndim == 2:
        yield [errors.samples]
    elif errors.samples is not None:
        yield (errors.samples[:_EXAMPLE_DRAWS, user].astype(complex) for user in errors.user)
    if errors.pointing is not None:
        yield (_pointing_examples(errors, user) for user in errors.user)


def _pointing_examples(errors: ErrorModel, user: int) -> Complexes:
    assert errors.pointing is not None
    shape = (2, _EXAMPLE_DRAWS, 1, ROTATION_DEVIATES)
    attitude, angle = np.random.default_rng(0).standard_normal(shape, np.float32)
    xp = numpy_operations(np.float32)
    ramp, pattern = errors.pointing.effect(attitude, angle, np.array([user]), xp)
    real, imag = xp.phasors(ramp)
    e = real + 1j * imag if pattern is None else pattern * (real + 1j * imag)
    return e[:, 0].astype(complex)


def _moments_of_rows(samples: Complexes) -> _AntennaMoments:
    """Each row is first rotated to the mean row, since its common phase changes no SNR."""
    towards_first = (samples @ samples[0].conj()).conj()
    mean_row = np.mean(samples * towards_first[:, None], axis=0)
    common_phase = np.angle(samples @ mean_row.conj())
    e = samples * np.exp(-1j * common_phase)[:, None]
    return _AntennaMoments(e.mean(axis=0), np.mean(abs(e) ** 2, axis=0), np.mean(e**2, axis=0))
