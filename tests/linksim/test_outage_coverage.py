"""The intervals of ``outage_probability`` hold the exact outage as often as they claim."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import binom, ncx2, norm

from precoders import Impairments, outage_probability


def two_phases(outage):
    """The SNR of two equal antennas falls with the difference of their errors."""
    difference = np.sqrt(2) * np.radians(15) * norm.isf(outage / 2)
    return [0.5, 0.5], np.cos(difference / 2) ** 2, Impairments(phase_std_deg=15), outage


def bounded(outage):
    """The difference of two uniform errors has a triangular law."""
    difference = 2 * np.radians(30) * (1 - np.sqrt(outage))
    return [0.5, 0.5], np.cos(difference / 2) ** 2, Impairments(phase_uniform_deg=30), outage


def estimate_error(outage):
    """Marcum's Q."""
    variance = 0.1 / 4
    snr = ncx2.ppf(outage, 2, 2 / variance, scale=variance / 2)
    return [0.25] * 4, snr, Impairments(estimate_error_db=-10), outage


def failures(chance):
    """Only some pairs of failures cause an outage. The phase errors are too small to."""
    terms = np.array([3, 3, 2, 1, 1, 1, 1, 1]) / 13
    alive = np.array(list(product([0, 1], repeat=8)))
    outage = np.where(alive, 1 - chance, chance).prod(axis=1) @ (alive @ terms < 8.5 / 13)
    return terms, (8.5 / 13) ** 2, Impairments(failure_probability=chance, phase_std_deg=1), outage


CASES = two_phases, bounded, estimate_error, failures


@pytest.mark.parametrize(
    ("case", "size", "runs"),
    [
        *((case, 0.05, 50) for case in CASES[:3]),
        *(pytest.param(case, 1e-4, 40, marks=pytest.mark.slow) for case in CASES),
    ],
)
def test_the_interval_holds_the_exact_outage(case, size, runs):
    w, snr, impairments, exact = case(size)
    options = {"snr_db": 10 * np.log10(snr), "impairments": impairments, "draws": 5000}
    found = [outage_probability([[1] * len(w)], w, seed=seed, **options) for seed in range(runs)]
    missed = sum(not each.lower[0] <= exact <= each.upper[0] for each in found)
    assert missed <= binom.isf(0.001, runs, 0.05)
    assert np.median([each.upper[0] for each in found]) < 3 * exact
