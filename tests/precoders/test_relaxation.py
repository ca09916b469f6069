import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import textbook

import precoders
from precoders._methods.relaxations import ga, non_robust, sdp, tb

CONSTRAINTS = {
    "non-robust": non_robust.constraint,
    "ga": ga.constraint,
    "tb": tb.constraint,
    "ga-conservative": ga.conservative_constraint,
}
methods = st.sampled_from(list(CONSTRAINTS))
seeds = st.integers(0, 2**16)
quick = settings(max_examples=8, deadline=None, derandomize=True, database=None)


def relaxation_db(h, method, **arguments):
    return 10 * np.log10(precoders.design(h, method=method, **arguments).relaxation_power)


def test_optimum_matches_the_reference(case, make_problem):
    weakest = np.linalg.norm(case.h, axis=1).min()
    problem = make_problem(case.h / weakest, **case.settings)
    for method, expected in case.relaxation_power_db.items():
        cost = (
            sdp.relax(problem, CONSTRAINTS[method](problem), np.arange(problem.users)).cost
            / weakest**2
        )
        assert 10 * np.log10(cost) == pytest.approx(expected, abs=0.01), method


def test_the_matrices_are_the_textbook_optimum_and_have_its_rank(gaussian, make_problem):
    h = gaussian(12, 4)
    problem = make_problem(h, outage=0.05, phase_std_deg=9)
    expected = textbook.relax(h, 0.05, 9)
    (matrix,) = tb.solve(problem).relaxation_matrices
    np.testing.assert_allclose(matrix, expected, atol=0.01 * np.linalg.norm(expected))
    eigenvalues = np.linalg.eigvalsh(expected)
    relaxation = sdp.relax(problem, tb.constraint(problem), np.arange(12))
    assert relaxation.rank.tolist() == [np.sum(eigenvalues > 0.005 * eigenvalues.max())]


def test_three_users_without_errors_have_a_relaxation_of_rank_one(gaussian, make_problem):
    for seed in range(5):  # With m constraints, a complex SDP has an optimum of rank^2 <= m.
        problem = make_problem(gaussian(3, 8, seed=seed))
        assert sdp.relax(problem, non_robust.constraint(problem), np.arange(3)).rank == [1]


def test_constraint_values_match_the_reference(case, make_problem):
    problem = make_problem(case.h, **case.settings)
    for method, expected in case.w_margin.items():
        snr = CONSTRAINTS[method](problem).snr(case.w[None, :, None])[0]
        np.testing.assert_allclose(snr, expected, rtol=1e-9, atol=1e-9, err_msg=method)


def test_tb_matches_the_textbook_form_and_keeps_its_constraint(gaussian):
    h = gaussian(6, 4)
    d = precoders.design(h, method="tb", outage=0.05, phase_std_deg=9)
    assert d.relaxation_power == pytest.approx(np.trace(textbook.relax(h, 0.05, 9)).real, rel=2e-3)
    snr = textbook.credited_snr(h, d.w, 0.05, 9)
    assert 1 <= snr.min() < 1 + 1e-8
    np.testing.assert_allclose(d.margin_db, 10 * np.log10(snr), atol=1e-8)


def test_every_setting_may_differ_per_user(gaussian):
    h = gaussian(3, 4)
    snr_db, noise = np.array([0, 6, -3]), np.array([2, 0.5, 1])
    outage, std = [0.2, 0.01, 0.1], [0, 5, 10]
    d = precoders.design(
        h, method="tb", snr_db=snr_db, noise_power=noise, outage=outage, phase_std_deg=std
    )
    snr = np.ravel([textbook.credited_snr(h[[j]], d.w, outage[j], std[j]) for j in range(3)])
    np.testing.assert_allclose(10 * np.log10(snr / noise) - snr_db, d.margin_db, atol=1e-8)
    assert 0 <= d.margin_db.min() < 1e-8


@quick
@given(methods, seeds, st.floats(-160, 60))
def test_scaling_the_channel_scales_the_power(gaussian, method, seed, gain_db):
    h = gaussian(5, 3, seed=seed)
    scaled = relaxation_db(h * 10 ** (gain_db / 20), method)
    assert scaled + gain_db == pytest.approx(relaxation_db(h, method), abs=0.002)


@quick
@given(methods, seeds, st.lists(st.floats(-np.pi, np.pi), min_size=5, max_size=5))
def test_rotating_users_changes_nothing(gaussian, method, seed, angles):
    h = gaussian(5, 3, seed=seed)
    rotated = h * np.exp(1j * np.array(angles))[:, None]
    assert relaxation_db(rotated, method) == pytest.approx(relaxation_db(h, method), abs=0.002)


@quick
@given(methods, seeds, st.permutations(range(5)))
def test_reordering_users_changes_nothing(gaussian, method, seed, order):
    h, snr_db = gaussian(5, 3, seed=seed), np.arange(5.0)
    reordered = relaxation_db(h[order], method, snr_db=snr_db[order])
    assert reordered == pytest.approx(relaxation_db(h, method, snr_db=snr_db), abs=0.002)


def test_one_user_gets_the_matched_filter_without_rounding(gaussian):
    h = gaussian(1, 6)
    d = precoders.design(h, method="non-robust", snr_db=10, noise_power=2)
    assert d.power == pytest.approx(20 / np.sum(abs(h) ** 2), rel=1e-6)
    assert "rank one" in d.stop_reason


def test_the_cone_form_costs_2_5_db_without_any_phase_error(gaussian):
    h = gaussian(4, 3)
    cone, nominal = (relaxation_db(h, m, phase_std_deg=0) for m in ("ga-conservative", "ga"))
    b = 1.2815516
    assert cone - nominal == pytest.approx(-10 * np.log10(1 + b**2 - b * np.hypot(1, b)), abs=0.002)


def test_rounding_finds_the_best_of_its_trials(gaussian):
    h = gaussian(16, 8)
    powers = [precoders.design(h, method="tb", trials=n).power for n in (10, 100, 1000)]
    assert powers[0] >= powers[1] >= powers[2]  # Each set of trials begins with the smaller one.
    assert powers[0] > powers[2]


def test_another_solver_agrees(gaussian):
    h = gaussian(4, 3)
    other = relaxation_db(h, "tb", solver="clarabel")
    assert other == pytest.approx(relaxation_db(h, "tb"), abs=0.002)


def test_failed_rounding_is_its_own_error(gaussian):
    with pytest.raises(precoders.RoundingError, match=r"none of 1000 .* user.*'direct'") as error:
        precoders.design(gaussian(16, 8), method="tb", phase_std_deg=25)
    assert error.value.users


def test_an_infeasible_relaxation_names_the_user():
    h = np.array([[[1, 1], [0.1, 0]], [[1, 1], [-1, -1]]])  # The second user's paths cancel.
    with pytest.raises(precoders.InfeasibleError, match="user 1;") as error:
        precoders.design(h, method="tb", per_path=True)
    assert error.value.users == (1,)


def test_a_solver_that_stops_early_is_its_own_error(gaussian, monkeypatch):
    monkeypatch.setitem(sdp._OPTIONS, "SCS", {"max_iters": 2})
    with pytest.raises(precoders.SolverError, match="SCS"):
        precoders.design(gaussian(16, 8), method="tb")


@pytest.mark.parametrize("method", [*CONSTRAINTS, "margin"])
def test_a_relaxation_that_would_not_finish_is_refused(method):
    with pytest.raises(precoders.TooLargeError, match=r"256 antennas.*'direct'"):
        precoders.design(np.ones((1024, 256)), method=method)


@pytest.mark.parametrize("method", ["non-robust", "ga"])
def test_an_active_set_finds_the_optimum_of_a_crowd(gaussian, monkeypatch, method):
    h = gaussian(600, 3) + 2
    active = precoders.design(h, method=method, trials=100)
    assert active.margin_db.min() >= 0
    monkeypatch.setattr("precoders._methods.relaxations.pipeline.MOST_USERS_AT_ONCE", 600)
    whole = precoders.design(h, method=method, trials=100)
    assert active.relaxation_power == pytest.approx(whole.relaxation_power, rel=1e-3)


def test_an_active_set_names_a_user_by_its_row(gaussian):
    h = gaussian(600, 2, 2)
    h[555, 1] = -h[555, 0]  # Its paths cancel.
    with pytest.raises(precoders.InfeasibleError, match="user 555;"):
        precoders.design(h, method="non-robust", per_path=True)
