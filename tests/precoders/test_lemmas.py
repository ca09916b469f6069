"""The mathematics under the relaxations, against the trigonometric model."""

import numpy as np
import pytest
from scipy.stats import binom

import precoders
from precoders._methods.relaxations import ga, tb


def taylor_snr(u, errors):
    """Lemma 1, for errors ``[draws, terms]``. The paper's x is the conjugate of our phasors."""
    m = np.outer(u, u.conj()).ravel()
    curvature, slope = tb.taylor_maps(len(u))
    q = (curvature @ m.real).reshape(len(u), -1)
    return m.real.sum() + np.sum(errors @ q * errors, axis=1) - errors @ (slope @ m.imag)


def test_lemma_1_errs_in_the_third_order(gaussian):
    u, direction = gaussian(6), gaussian(6, seed=1).real
    errors = np.outer([0.02, 0.01, 0.005], direction)
    residual = abs(abs(np.exp(1j * errors) @ u) ** 2 - taylor_snr(u, errors))
    np.testing.assert_allclose(np.log2(residual[:-1] / residual[1:]), 3, atol=0.1)


@pytest.mark.parametrize(("outage", "std_deg"), [(0.5, 15), (0.1, 6.75), (0.01, 5)])
def test_lemma_2_bounds_the_outage_of_the_taylor_model(gaussian, outage, std_deg):
    h, draws = gaussian(6, 5), 100_000
    d = precoders.design(h, method="tb", outage=outage, phase_std_deg=std_deg)
    errors = np.random.default_rng(0).normal(0, np.radians(std_deg), (draws, 5))
    for u, margin_db in zip(h * d.w, d.margin_db, strict=True):
        misses = np.sum(taylor_snr(u, errors) < 10 ** (margin_db / 10))
        assert misses <= binom.isf(1e-5, draws, outage)


@pytest.mark.parametrize("paths", [1, 2])
def test_the_ga_moments_match_simulation(gaussian, simulated_snr, make_problem, paths):
    h, w, std_deg = gaussian(3, paths, 4), gaussian(4, seed=1), [3, 20, 70]

    def credited(outage):
        problem = make_problem(h, per_path=True, outage=outage, phase_std_deg=std_deg)
        return ga.constraint(problem).snr(w[None, :, None])[0]

    mean = credited(0.5)
    deviation = mean - credited(0.15865525393)  # One deviation of a Gaussian.
    snr = simulated_snr(h, w, std_deg)
    for sample, expected in ((snr, mean), ((snr - mean) ** 2, deviation**2)):
        error = sample.std(axis=0) / np.sqrt(len(sample))
        assert np.all(abs(sample.mean(axis=0) - expected) < 4 * error)
