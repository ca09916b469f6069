"""Uncoded bit error rates without a simulated link."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from precoders import Impairments
from precoders._inputs import Complexes, Reals, as_choice, as_integer, as_values

from ._checks import as_beamformer, as_noise, as_paths

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
MODULATIONS = tuple(BITS_PER_SYMBOL)

_MAX_DRAWS = 10**7
_CHUNK = 2**20
# How many times wider than its own Gaussian the most harmful direction is sampled.
_WIDENING = 2.5


def semi_analytic_ber(
    h: ArrayLike,
    w: ArrayLike,
    *,
    modulation: str = "qpsk",
    noise_power: ArrayLike = 1.0,
    phase_std_deg: ArrayLike | None = None,
    phase_covariance_deg2: ArrayLike | None = None,
    per_path: bool = False,
    gain_db: ArrayLike = 0.0,
    draws: int = 8192,
    seed: int = 0,
) -> Reals:
    """Each user's uncoded BER: the exact AWGN formula, averaged over the phase errors.

    The receiver knows its effective channel, and the constellation is Sionna's Gray-labelled one.
    The average is sampled, with extra weight on the errors that lower the SNR most, since these
    set a small BER. It is the same whether or not the users share their errors.

    Args:
        h: ``[users, antennas]``, or ``[users, paths, antennas]`` with ``per_path``.
        w: The beamformer, ``[antennas]``.
        modulation: One of :data:`MODULATIONS`.
        noise_power, phase_std_deg, phase_covariance_deg2, per_path: As in ``precoders.design``.
        gain_db: Power added to that of ``w``. A vector gives a whole curve from one set of draws.
        draws: Phase errors drawn for each user.
        seed: Fixes the draws.

    Returns:
        ``[users]``, or ``[points, users]`` for a vector of gains.
    """
    bits = BITS_PER_SYMBOL[as_choice("modulation", modulation, MODULATIONS)]
    channel = as_paths(h, per_path)
    users, _, antennas = channel.shape
    terms = (channel * as_beamformer(w, antennas)).reshape(users, -1)
    terms /= np.sqrt(as_noise(noise_power, users))[:, None]
    phase = Impairments.resolve(None, phase_std_deg, phase_covariance_deg2).model(*channel.shape)
    gains = 10 ** (as_values("gain_db", gain_db, "from -300 to 300", lambda x: abs(x) <= 300) / 10)
    draws = as_integer("draws", draws, 1, _MAX_DRAWS)
    rng = np.random.default_rng(as_integer("seed", seed, 0))

    depths = _WIDENING * ndtri((np.arange(draws) + 0.5) / draws)
    weights = np.exp(-(depths**2) / 2 * (1 - _WIDENING**-2))
    weights /= weights.sum()
    rank = phase.terms if phase.factor is None else phase.factor.shape[1]
    harmful = _harmful_directions(terms, phase, rng.standard_normal(rank))
    ber = np.zeros((gains.size, users))
    step = _CHUNK // max(phase.terms, gains.size) + 1
    for start in range(0, draws, step):
        depth, weight = depths[start : start + step], weights[start : start + step]
        normal = rng.standard_normal((len(depth), rank))
        for user, direction in enumerate(harmful):
            moved = normal + np.outer(depth - normal @ direction, direction)
            snr = np.abs(_phasors(moved, phase.scale[user], phase) @ terms[user]) ** 2
            ber[:, user] += awgn_ber(np.outer(gains, snr), bits) @ weight
    return ber.reshape(*gains.shape, users)


def _phasors(normal: Reals, scale: Any, phase: Any) -> Complexes:
    return np.exp(1j * scale * (normal if phase.factor is None else normal @ phase.factor.T))


def _harmful_directions(terms: Complexes, phase: Any, start: Reals) -> Reals:
    """Per user, a unit vector of standard errors along which the SNR falls fast.

    Steepest descent from ever further out: at the origin, a user at the peak of the beam has no
    slope to follow. Any direction gives an unbiased average; a good one, a precise average.
    """
    directions = np.tile(_unit(start), (len(terms), 1))
    for depth in np.linspace(0.1, 2, 8):
        turned = terms * _phasors(depth * directions, phase.scale[:, None], phase)
        descent = (turned.sum(axis=1, keepdims=True).conj() * turned).imag
        descent = descent if phase.factor is None else descent @ phase.factor
        directions = _unit(_unit(descent) + 0.1 * directions)
    return directions


def _unit(vectors: Reals) -> Reals:
    norms = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(norms > 0, norms, 1)


def awgn_ber(snr: Reals, bits_per_symbol: int) -> Reals:
    """Exact BER of Gray-labelled BPSK or square QAM at a linear SNR per symbol."""
    if bits_per_symbol == 1:
        return ndtr(-np.sqrt(2 * snr))
    half_gap = np.sqrt(3 * snr / (2**bits_per_symbol - 1))
    weights = _boundary_weights(bits_per_symbol // 2)
    return np.sum([c * ndtr(-(2 * i + 1) * half_gap) for i, c in enumerate(weights) if c], axis=0)


@cache
def _boundary_weights(bits: int) -> Reals:
    """Mean share of one axis's bits that turn wrong when noise crosses its (i+1)-th boundary."""
    levels = 2**bits
    labels = [level ^ (level >> 1) for level in range(levels)]
    weights = np.zeros(levels - 1)
    for sent, label in enumerate(labels):
        wrong = [(label ^ other).bit_count() for other in labels[sent:]]
        weights[: len(wrong) - 1] += np.diff(wrong)
    # Noise of the other sign does the same, by symmetry.
    return 2 * weights / (levels * bits)
