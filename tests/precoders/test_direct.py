"""`direct` and `margin`: safe, cheap and repeatable."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import binom

import precoders
from precoders._methods.direct import verify
from precoders._model import cost
from precoders._outage import verification
from precoders._outage.quantiles import QuantileEstimator


def test_it_is_safe_and_near_the_best_known_power(case, simulated_snr, assert_safe):
    d = precoders.design(case.h, method="direct", **case.settings)
    assert_safe(simulated_snr(case.h, d.w, case.phase_std_deg), case.outage)
    assert d.power_db < case.best_known_power_db + 0.1


def test_beyond_the_paper_it_is_safe_and_near_the_best_known_power(
    feasible_case, simulated_sinr, assert_safe
):
    case, settings = feasible_case, feasible_case.settings
    d = precoders.design(case.h, method="direct", **settings)
    target = 10 ** (settings["snr_db"] / 10)
    assert_safe(simulated_sinr(case.h, d.w, **settings), settings["outage"], target)
    power_db = d.peak_power_db if settings.get("minimize") == "peak" else d.power_db
    assert power_db < case.best_known_power_db + (0.1 if "combine" in settings else 0.15)


def test_one_combining_user_gets_the_eigenbeam(gaussian):
    h = gaussian(1, 3, 6)
    d = precoders.design(h, method="direct", combine=True, phase_std_deg=0)
    assert d.power == pytest.approx(np.linalg.norm(h[0], 2) ** -2, rel=1e-5)


def test_many_users_that_are_alike_are_all_served(gaussian, simulated_snr, assert_safe):
    taps, turns = gaussian(3, 6, 4), np.outer(np.arange(4), np.linspace(0, 0.1, 100))
    h = (taps @ np.exp(2j * np.pi * turns)).transpose(0, 2, 1).reshape(-1, 6)
    d = precoders.design(h, method="direct")
    assert_safe(simulated_snr(h, d.w, draws=20_000), 0.1)
    assert d.power_db == pytest.approx(precoders.design(h[::9], method="direct").power_db, abs=0.1)


def test_more_effort_saves_power_in_a_crowd(gaussian):
    h = np.stack([gaussian(200, 12, seed=seed) for seed in range(3)])
    hasty, usual = (precoders.design(h, method="direct", effort=each) for each in (0.1, 1))
    assert hasty.iterations < usual.iterations / 3
    assert usual.power_db.mean() < hasty.power_db.mean()


@pytest.mark.parametrize(("users", "antennas"), [(4, 4), (8, 8), (16, 8), (32, 16)])
def test_it_finds_the_global_optimum_where_that_is_known(users, antennas):
    """For a linear array without errors the relaxation's value is the optimum."""
    for seed in range(4):
        sines = np.sin(np.random.default_rng(seed).uniform(-1, 1, users))
        h = np.exp(1j * np.pi * np.outer(sines, np.arange(antennas)))
        optimum = precoders.design(h, method="non-robust").relaxation_power
        d = precoders.design(h, method="direct", phase_std_deg=0)
        assert d.power_db == pytest.approx(10 * np.log10(optimum), abs=0.01)
        assert np.all(abs(h @ d.w) >= 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("antennas", "users", "std_deg", "outage"),
    [
        (1, 64, 40, 1e-4),
        (2, 8, 30, 1e-4),
        (4, 2, 30, 0.01),
        (4, 3, 40, 0.3),
        (32, 1, 40, 0.1),
        (3, 64, 10, 0.3),
        (16, 4, 0, 0.1),
        (32, 64, 40, 1e-4),
    ],
)
def test_corners_are_safe_and_no_dearer_than_the_rivals(
    gaussian, simulated_snr, assert_safe, antennas, users, std_deg, outage
):
    h = gaussian(users, antennas)
    settings = {"phase_std_deg": std_deg, "outage": outage}
    d, scaled = (precoders.design(h, method=name, **settings) for name in ("direct", "margin"))
    for each in (d, scaled):
        assert_safe(simulated_snr(h, each.w, std_deg), outage)
    assert d.power_db <= scaled.power_db + 0.05
    one_antenna = 1 / np.max(np.min(abs(h) ** 2, axis=0))
    assert d.power <= one_antenna * 1.001


@pytest.mark.parametrize("outage", [0.9, 0.1, 1e-3, 1e-6, 1e-8])
def test_two_antennas_meet_the_closed_form(two_term_outage, outage):
    h = np.array([[1, 1j]])
    d = precoders.design(h, method="direct", outage=outage, phase_std_deg=5)
    assert two_term_outage(h[0] * d.w, 5) <= outage
    least = brentq(lambda x: two_term_outage([x, x], 5) - outage, 0.5, 1)
    assert d.power_db <= 10 * np.log10(2 * least**2) + 0.03


@pytest.mark.parametrize("outage", [0.1, 1e-4])
@pytest.mark.slow
def test_the_confidence_is_what_it_says(monkeypatch, make_problem, two_term_outage, outage):
    """At 99.9% a failure is too rare to see, so ask for 70% and count."""
    monkeypatch.setattr(verification, "RISK", 0.3)
    w, runs = np.array([1, 0.8j]), 80
    unsafe = 0
    for seed in range(runs):
        problem = make_problem(np.ones((1, 2), complex), outage=outage, phase_std_deg=8, seed=seed)
        held = QuantileEstimator(problem, 0.1)(w[:, None])
        check = verification.Verification(problem, held, np.zeros(1), cost.USUAL_LOSS)
        snr, _ = check.noise_rise_bounds(held.w)
        unsafe += two_term_outage(w / np.sqrt(snr[0]), 8) > outage
    assert 5 <= unsafe <= binom.isf(1e-3, runs, 0.3)


def test_no_more_attempts_are_verified_than_share_the_risk(gaussian, monkeypatch):
    """Every bound fails here, and the search is willing to try for ever."""
    verified = []

    def failing(self, w):
        verified.append(self._risk)
        return np.zeros(2), None

    monkeypatch.setattr(verification.Verification, "noise_rise_bounds", failing)
    monkeypatch.setattr(verify, "_BACKOFFS", [(2.0, 0.0)] * 100)
    monkeypatch.setattr("precoders._api.designer.offer", lambda *_: "")
    with pytest.raises(precoders.InfeasibleError):
        precoders.design(gaussian(2, 4), method="direct", groups=[0, 1], phase_std_deg=5)
    assert len(verified) > 1
    assert 2 * sum(verified) == pytest.approx(verification.RISK)


def test_a_search_that_is_wrong_costs_power_but_not_safety(
    gaussian, simulated_snr, assert_safe, monkeypatch
):
    honest = QuantileEstimator.__call__
    monkeypatch.setattr(QuantileEstimator, "__call__", lambda self, w: _flattered(honest(self, w)))
    h = gaussian(8, 4)
    assert_safe(simulated_snr(h, precoders.design(h, method="direct").w), 0.1)


def _flattered(held):
    return replace(held, sinr_nepers=held.sinr_nepers + 0.4, outage_slope=held.outage_slope / 10)


def test_margin_is_the_non_robust_beamformer_turned_up(gaussian, simulated_snr, assert_safe):
    h = gaussian(16, 8)
    scaled, nominal = (precoders.design(h, method=name) for name in ("margin", "non-robust"))
    np.testing.assert_allclose(scaled.w, nominal.w * np.sqrt(scaled.power / nominal.power))
    snr = simulated_snr(h, scaled.w)
    assert_safe(snr, 0.1)
    assert 10 * np.log10(np.quantile(snr, 0.1, axis=0).min()) < 0.05
    assert scaled.relaxation_power is None


def test_the_result_states_its_guarantee(gaussian, simulated_snr, assert_safe):
    h, outage, std_deg = gaussian(4, 6), [0.2, 0.05, 5e-4, 0.1], [10, 5, 3, 0]
    d = precoders.design(h, method="direct", outage=outage, phase_std_deg=std_deg, snr_db=3)
    assert d.safety.confidence == 0.999
    assert d.safety.outage_bound.tolist() == outage
    assert (d.safety.draws > 0).tolist() == [True, True, True, False]
    assert d.iterations > 0
    assert d.seconds > 0
    assert d.stop_reason.startswith("converged")
    assert d.relaxation_power is None
    assert_safe(simulated_snr(h, d.w, std_deg), outage, 10 ** ((3 + d.margin_db - 1e-9) / 10))


def test_a_user_who_cannot_be_verified_is_named():
    h = np.array([[[1, 1], [0, 0]], [[1, 1], [-1, -1]]])  # The second user's paths cancel.
    with pytest.raises(precoders.VerificationError, match="user 1,") as error:
        precoders.design(h, method="direct", per_path=True, phase_std_deg=0)
    assert error.value.users == (1,)


@pytest.mark.parametrize(
    "settings",
    [{}, {"outage": 1e-4, "phase_std_deg": 3}, {"groups": [0, 1] * 3}, {"phase_bits": 2}],
)
def test_the_seed_alone_decides_the_result(gaussian, monkeypatch, settings):
    def run(seed):
        return precoders.design(gaussian(6, 8), method="direct", seed=seed, **settings).w

    monkeypatch.setattr(
        "precoders._base.threads.os.sched_getaffinity", lambda _: range(3), raising=False
    )
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    first = run(1)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    np.testing.assert_array_equal(run(1), first)
    assert not np.array_equal(run(2), first)
