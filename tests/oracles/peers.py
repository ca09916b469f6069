"""Simple, fast designs for several groups, as yardsticks. They share no code with ``precoders``.

Each finds directions, sets a power per group on draws, and is verified as ``direct`` is: by an
exact binomial bound on other draws, at 99.9% confidence for all users at once. Noise is 1.
The draws are made once for all calls, which favours the peers.
"""

from functools import cache

import numpy as np
from scipy.stats import binom

TUNING_DRAWS, VERIFYING_DRAWS, RISK = 2000, 20_000, 1e-3


def duality(h: np.ndarray, sinr: float, std: float, rounds: int = 8) -> np.ndarray:
    """A user per group: the uplink's MMSE receivers, for the errors' expected covariance."""
    coherent = np.exp(-(std**2) / 2) * h
    scattered = -np.expm1(-(std**2)) * abs(h) ** 2
    gram, uplink = np.eye(len(h)), sinr / np.sum(abs(h) ** 2, axis=1)
    for _ in range(rounds):
        # By the inversion lemma, which leaves a matrix of users by users.
        whitened = coherent.conj().T / (1 + uplink @ scattered)[:, None]
        inverse = np.linalg.inv(gram / uplink + coherent @ whitened)
        uplink = uplink * sinr / (uplink / inverse.diagonal().real - 1)
    return whitened @ inverse


def admm(h: np.ndarray, groups: np.ndarray, sinr: float, rounds: int = 40) -> np.ndarray:
    """One start, without errors. It splits what the users hear, ``h @ w``, from the beams."""
    own = groups[:, None] == np.arange(groups.max() + 1)
    gram = h @ h.conj().T
    inverse = np.linalg.inv(gram + 0.5 * gram.diagonal().real.mean() * np.eye(len(h)))
    smoother = gram @ inverse
    wanted, dual, leak = *np.zeros((2, *own.shape), complex), np.zeros(len(h))
    for group, members in enumerate(own.T):  # From the phases that cost each group least.
        cheapest = np.linalg.eigh(inverse[members][:, members])[1][:, 0]
        wanted[members, group] = np.sqrt(sinr) * cheapest / abs(cheapest)
    for _ in range(rounds):
        heard = 1.6 * smoother @ (wanted - dual) - 0.6 * wanted + dual  # Over-relaxed.
        power = abs(heard) ** 2
        signal, others = np.sqrt(power[own]), np.sqrt(power.sum(axis=1, where=~own)) + 1e-30
        # A Newton step towards the nearest point at which signal^2 = sinr * (1 + leak^2).
        needed = np.sqrt(sinr * (1 + leak**2))
        slope = 1 + sinr * np.maximum(1 - signal / needed, 0)
        leak -= (slope * leak - others) / (slope + (sinr * leak) ** 2 * signal / needed**3)
        rise = np.maximum(np.sqrt(sinr * (1 + leak**2)) / signal, 1)
        wanted = heard * np.where(own, rise[:, None], (leak / others)[:, None])
        dual = heard - wanted
    return h.conj().T @ (inverse @ (wanted - dual))


@cache
def _phasors(antennas: int, std: float) -> np.ndarray:
    shape = antennas, TUNING_DRAWS + VERIFYING_DRAWS
    return np.exp(1j * std * np.random.default_rng(0).standard_normal(shape)).astype("complex64")


@cache
def _most_misses(users: int, outage: float) -> int:
    return int(binom.ppf(RISK / users, VERIFYING_DRAWS, outage)) - 1


def verified(
    h: np.ndarray, w: np.ndarray, groups: np.ndarray, sinr: float, std: float, outage: float
) -> np.ndarray | None:
    """The directions ``w`` at powers that are verified, or None."""
    own = groups[:, None] == np.arange(w.shape[1])
    terms = h[:, None] * w.T
    if std:
        terms, draws = terms.astype("complex64"), _phasors(h.shape[1], std)
        tuning, verifying = np.split(draws, [TUNING_DRAWS], axis=1)
        most = _most_misses(len(h), outage)
    else:
        tuning, verifying, most = *np.ones((2, h.shape[1], 1)), 0
    gains = abs(terms.reshape(-1, len(w)) @ tuning).reshape(*own.shape, -1) ** 2
    signal, powers = gains[own] / sinr, np.zeros(w.shape[1], gains.dtype)
    gains[own] = 0
    rank = -1 - most * TUNING_DRAWS // VERIFYING_DRAWS
    for _ in range(30):
        needed = np.partition((1 + powers @ gains) / signal, rank)[:, rank]
        last, powers = powers, np.max(own * needed[:, None], axis=0)
        if np.max(1 - last / powers) < 1e-3:
            break
    weights = np.where(own, powers / sinr, -powers)
    surplus = [row @ abs(u @ verifying) ** 2 for row, u in zip(weights, terms, strict=True)]
    least = np.partition(surplus, most)[:, most].min()
    return w * np.sqrt(powers / least) * (1 + 1e-9) if least > 0 else None


def design(
    h: np.ndarray,
    groups: np.ndarray,
    snr_db: float,
    phase_std_deg: float = 6.75,
    outage: float = 0.1,
) -> np.ndarray | None:
    """By duality if each user has a group of its own, and otherwise by ADMM."""
    sinr, std = 10 ** (snr_db / 10), np.radians(phase_std_deg)
    alone = np.array_equal(groups, np.arange(len(h)))
    w = duality(h, sinr, std) if alone else admm(h, groups, sinr)
    return verified(h, w, groups, sinr, std, outage)
