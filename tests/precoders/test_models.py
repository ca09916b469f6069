"""Reflected paths, correlated errors, amplifier limits and budgets."""

import numpy as np
import pytest
from oracles import textbook
from scipy.linalg import block_diag, toeplitz

import precoders
from precoders import design, design_for_budget, outage_probability, subarray_covariance
from precoders._methods.relaxations import ga

GENERAL = ["direct", "margin", "tb", "non-robust"]
SUBARRAYS = subarray_covariance([2, 2], 8, 2)
MODELS = {
    "paths": ((5, 3, 4), {"per_path": True}, None),
    "correlated": ((5, 4), {"phase_covariance_deg2": SUBARRAYS}, SUBARRAYS),
    "each path correlated": (
        (5, 2, 4),
        {"per_path": True, "phase_covariance_deg2": SUBARRAYS},
        block_diag(SUBARRAYS, SUBARRAYS),
    ),
    "correlated across paths": (
        (5, 2, 4),
        {"per_path": True, "phase_covariance_deg2": 50 * toeplitz(0.7 ** np.arange(8))},
        50 * toeplitz(0.7 ** np.arange(8)),
    ),
    "peak": ((5, 4), {"minimize": "peak"}, None),
}


@pytest.mark.parametrize("method", GENERAL)
@pytest.mark.parametrize("model", MODELS)
def test_each_model_against_brute_force(gaussian, simulated_snr, assert_safe, model, method):
    shape, settings, covariance = MODELS[model]
    h = gaussian(*shape)
    d = design(h, method=method, **settings)
    snr = simulated_snr(h, d.w, phase_covariance_deg2=covariance, draws=100_000)
    if method == "non-robust":
        assert abs((h * d.w).reshape(5, -1).sum(axis=1)).min() == pytest.approx(1)
    else:
        assert_safe(snr, 0.1)
    if d.safety:
        assert 10 * np.log10(np.quantile(snr, 0.1, axis=0).min()) < 0.06
    errors = {name: value for name, value in settings.items() if name != "minimize"}
    estimate = outage_probability(h, d.w, rare=False, **errors).probability
    simulated = np.mean(snr < 1, axis=0)
    assert np.all(abs(estimate - simulated) <= 4.5 * np.sqrt((estimate + simulated) / len(snr)))


@pytest.mark.parametrize("method", precoders.METHODS)
def test_the_special_cases_are_the_papers_model(gaussian, method):
    h = gaussian(5, 4)
    plain = design(h, method=method, phase_std_deg=8)
    one_path = design(h[:, None], method=method, phase_std_deg=8, per_path=True)
    np.testing.assert_array_equal(one_path.w, plain.w)
    for common in (0, 900):
        diagonal = design(h, method=method, phase_covariance_deg2=64 * np.eye(4) + common)
        assert diagonal.power_db == pytest.approx(plain.power_db, abs=0.01)


@pytest.mark.parametrize("method", precoders.METHODS)
def test_a_common_phase_costs_no_power(gaussian, method):
    h = gaussian(5, 4)
    common = design(h, method=method, phase_covariance_deg2=subarray_covariance([4], 40))
    assert common.power == pytest.approx(design(h, method=method, phase_std_deg=0).power, rel=1e-9)
    assert not common.outage.any()


def test_tb_sees_a_rigid_subarray_as_one_antenna(gaussian):
    h = gaussian(3, 4)
    d = design(h, method="tb", phase_covariance_deg2=subarray_covariance([1, 3], 7))
    merged = np.add.reduceat(h * d.w, [0, 1], axis=1)
    expected = textbook.credited_snr(merged, np.ones(2), 0.1, 7)
    np.testing.assert_allclose(10 ** (d.margin_db / 10), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("method", "constraint"),
    [("ga", ga.constraint), ("ga-conservative", ga.conservative_constraint)],
)
def test_ga_sees_a_rigid_subarray_as_one_antenna(gaussian, make_problem, constraint, method):
    h = gaussian(3, 4)
    d = design(h, method=method, phase_covariance_deg2=subarray_covariance([1, 3], 7))
    merged = np.add.reduceat(h * d.w, [0, 1], axis=1)
    expected = constraint(make_problem(merged, phase_std_deg=7)).snr(np.ones((1, 2, 1)))[0]
    np.testing.assert_allclose(10 ** (d.margin_db / 10), expected, rtol=1e-8)


def test_subarray_covariance():
    expected = [[10, 9, 0], [9, 10, 0], [0, 0, 17]]
    assert subarray_covariance([2, 1], [3, 4], 1).tolist() == expected
    two_paths = [[10, 0, 9, 0], [0, 20, 0, 16], [9, 0, 10, 0], [0, 16, 0, 20]]
    assert subarray_covariance([1, 1], [3, 4], [1, 2], paths=2).tolist() == two_paths


@pytest.mark.parametrize("method", GENERAL)
def test_least_peak_for_one_user_is_equal_gain(gaussian, method):
    h = gaussian(1, 6)
    d = design(h, method=method, minimize="peak", phase_std_deg=0)
    assert d.peak_power == pytest.approx(np.sum(abs(h)) ** -2, rel=1e-3)
    assert d.peak_power_db == pytest.approx(-20 * np.log10(np.sum(abs(h))), abs=0.005)


def test_each_objective_wins_at_its_own_measure(gaussian):
    h = gaussian(8, 6)
    total, peak = (design(h, method="direct", minimize=goal) for goal in ("total", "peak"))
    assert total.power < peak.power
    assert peak.peak_power < total.peak_power


@pytest.mark.parametrize("method", GENERAL)
def test_a_total_budget_inverts_the_design(gaussian, method):
    h = gaussian(5, 4)
    forward = design(h, method=method, snr_db=7, noise_power=0.2)
    back = design_for_budget(h, method=method, total_power=forward.power, noise_power=0.2)
    assert back.snr_db == pytest.approx(7, abs=0.01)
    assert back.power == pytest.approx(forward.power)


def test_limits_may_differ_per_antenna(gaussian, simulated_snr, assert_safe):
    h, limits = gaussian(1, 4), np.array([1, 2, 3, 4.0])
    ideal = design_for_budget(h, method="direct", antenna_power=limits, phase_std_deg=0)
    assert ideal.snr_db == pytest.approx(20 * np.log10(abs(h[0]) @ np.sqrt(limits)), abs=0.002)
    d = design_for_budget(h, method="direct", antenna_power=limits)
    assert np.all(abs(d.w) ** 2 <= limits)
    assert_safe(simulated_snr(h, d.w), 0.1, 10 ** (d.snr_db / 10))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one of"),
        ({"total_power": 1, "antenna_power": 1}, "exactly one of"),
        ({"total_power": -1}, "total_power must be positive"),
        ({"antenna_power": [1, 2, 3]}, r"one value per antenna \(2\)"),
        ({"total_power": 1, "snr_db": 3}, "snr_db follows from the budget"),
    ],
)
def test_a_bad_budget_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        design_for_budget(np.ones((1, 2)), method="direct", **arguments)
