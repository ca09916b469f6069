"""`direct` and `margin` with several groups."""

import re
import warnings

import numpy as np
import pytest

import precoders
from precoders import design, design_for_budget

slow = pytest.mark.slow
PHASE = {"phase_std_deg": 6.75}
GROUPS = [0, 0, 1, 1, 2, 2]


def least_unicast_power(h, target):
    """Uplink-downlink duality: the fixed point of the uplink powers has the same sum."""
    powers = np.zeros(len(h))
    for _ in range(2000):
        inverse = np.linalg.inv(np.eye(h.shape[1]) + (h.conj().T * powers) @ h)
        powers = 1 / ((1 + 1 / target) * np.einsum("jk,kl,jl->j", h, inverse, h.conj()).real)
    return powers.sum()


@pytest.mark.parametrize(
    ("users", "antennas", "snr_db", "spread_db"),
    [(4, 8, 10, 0), (6, 6, 10, 0), (4, 4, 20, 0), (6, 4, -1, 0), (5, 8, 10, 40), (12, 16, 5, 10)],
)
def test_a_user_per_group_meets_the_known_optimum(gaussian, users, antennas, snr_db, spread_db):
    h = gaussian(users, antennas) * 10 ** np.linspace(0, spread_db / 20, users)[:, None]
    d = design(h, method="direct", groups=range(users), snr_db=snr_db, phase_std_deg=0)
    optimum_db = 10 * np.log10(least_unicast_power(h, 10 ** (snr_db / 10)))
    assert optimum_db - 1e-6 < d.power_db < optimum_db + 0.01


@pytest.mark.parametrize("method", ["direct", "margin"])
def test_one_group_costs_what_no_group_does(gaussian, method):
    h = gaussian(6, 4)
    grouped = design(h, method=method, groups=[0] * 6)
    np.testing.assert_array_equal(grouped.w, design(h, method=method).w[:, None])


def test_margin_sets_a_power_for_each_non_robust_direction(gaussian, simulated_sinr, assert_safe):
    h = gaussian(6, 8)
    scaled, nominal = (
        design(h, method=m, groups=GROUPS, snr_db=5) for m in ("margin", "non-robust")
    )
    ratio = scaled.w / nominal.w
    np.testing.assert_allclose(ratio, np.tile(ratio[0], (8, 1)))
    sinr = simulated_sinr(h, scaled.w, PHASE, GROUPS)
    assert_safe(sinr, 0.1, 10**0.5)
    # Every group's worst user is at the target, which one common factor would not achieve.
    worst_db = 10 * np.log10(np.quantile(sinr, 0.1, axis=0).reshape(3, 2).min(axis=1))
    assert np.all(worst_db < 5.1)


def test_targets_and_impairments_may_differ(gaussian, safe_design):
    targets = {"snr_db": np.array([0, 3, 6, 0, 2, 4]), "outage": [0.1, 0.02, 0.3] * 2}
    errors = {"gain_std_db": 0.5, "failure_probability": 0.002, "estimate_error_db": -25}
    safe_design(gaussian(6, 8), 100_000, groups=GROUPS, impairments=errors, **targets)


@pytest.mark.parametrize("method", ["direct", "margin"])
@pytest.mark.parametrize("budget", [{"total_power": 5}, {"antenna_power": np.linspace(0.2, 1, 8)}])
def test_a_budget_is_used_up_and_its_sinr_is_safe(gaussian, safe_design, method, budget):
    safe_design(gaussian(6, 8), 100_000, spare_db=0.06, method=method, groups=GROUPS, **budget)


def test_a_budget_inverts_the_design(gaussian):
    h = gaussian(6, 8)
    forward = design(h, method="direct", groups=GROUPS, snr_db=6)
    back = design_for_budget(h, method="direct", groups=GROUPS, total_power=forward.power)
    assert back.snr_db == pytest.approx(6, abs=0.05)


@pytest.mark.parametrize(
    "name",
    [
        "near-far-6",
        pytest.param("interleaved-los-0", marks=slow),
        *(pytest.param(x, marks=slow) for x in ("near-far-3", "near-far-17", "far-groups-2")),
    ],
)
def test_users_of_unlike_strength_cost_no_more_than_the_best_known(near_far, safe_design, name):
    """So near the limit, the sampling noise of the known SINR is worth decibels of power."""
    case = near_far[name]
    settings = {"groups": case.groups, "outage": case.outage, "snr_db": case.snr_db - 0.1}
    errors = {"phase_std_deg": case.phase_std_deg}
    d = safe_design(case.h, int(2000 / case.outage), impairments=errors, **settings)
    assert d.power_db < case.w_power_db + 0.1


@pytest.mark.filterwarnings("ignore:the SINR of all is held back")
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=slow)])
@pytest.mark.parametrize(("spread_db", "power_db"), [pytest.param(20, 20, marks=slow), (40, 10)])
def test_the_sinr_of_a_budget_can_be_had_for_that_power(gaussian, spread_db, power_db, seed):
    gain_db = np.random.default_rng(seed).permutation(np.linspace(0, spread_db, 12))
    h = gaussian(12, 16, seed=seed) * 10 ** (gain_db[:, None] / 20)
    settings = {"method": "direct", "groups": np.arange(12) // 4}
    reached_db = design_for_budget(h, total_power=10 ** (power_db / 10), **settings).snr_db
    assert design(h, snr_db=reached_db - 0.1, **settings).power_db < power_db + 0.1


@pytest.mark.parametrize("snr_db", [8, pytest.param(16, marks=slow)])
def test_a_target_below_the_limit_is_not_refused(near_far, safe_design, snr_db):
    case = near_far["near-far-17"]
    safe_design(case.h, groups=case.groups, snr_db=snr_db)


@pytest.mark.parametrize("seed", range(2))
def test_rare_failures_are_not_taken_for_noise(gaussian, safe_design, seed):
    errors = {"failure_probability": 0.01, "phase_std_deg": 0.5}
    h, settings = gaussian(4, 8, seed=seed), {"groups": range(4), "snr_db": 25}
    d = safe_design(h, impairments=errors, **settings)
    assert d.power_db < design(h, method="margin", impairments=errors, **settings).power_db + 0.1


@pytest.mark.parametrize(
    "name",
    [
        "sites-4",
        *(pytest.param(x, marks=slow) for x in ("sites-6", "sites-limits", "sites-groups")),
    ],
)
def test_sites_with_their_own_oscillators_are_near_the_best_known(budget_case, safe_design, name):
    h, settings, best_known = budget_case(name)
    assert safe_design(h, **settings).snr_db > best_known["worst"] - 0.3


@pytest.mark.parametrize("seed", [1, 3, pytest.param(0, marks=slow), pytest.param(2, marks=slow)])
@pytest.mark.parametrize("method", ["direct", "margin"])
@pytest.mark.parametrize("apart_db", [40, 60, 80])
def test_rounding_fails_no_strong_user_when_nothing_else_does(gaussian, apart_db, method, seed):
    """With failures alone, all is at stake in the one case that nothing fails."""
    h = gaussian(4, 8, seed=seed) * 10 ** (np.array([0, 0, apart_db, apart_db])[:, None] / 20)
    settings = {"groups": range(4), "snr_db": 20, "outage": 0.05}
    d = design(h, method=method, impairments={"failure_probability": 0.001}, **settings)
    heard = abs(h @ d.w) ** 2
    assert np.all(np.diag(heard) >= 100 * (1 + np.sum(heard, axis=1, where=~np.eye(4, dtype=bool))))
    assert d.power < least_unicast_power(h, 100) * 10**0.01


@pytest.mark.parametrize(
    ("name", "cause"),
    [("overloaded-0", "relaxation is infeasible"), ("nulls-too-deep-0", "the search found no")],
)
def test_a_failure_says_why_and_what_can_be_had(extended, safe_design, name, cause):
    case = extended[name]
    with pytest.raises(precoders.InfeasibleError, match=f"{cause}.*users 0, 1.*conflict") as error:
        design(case.h, method="direct", **case.settings)
    safe_design(case.h, **case.settings | {"snr_db": offered_db(error)})
    with pytest.raises(precoders.InfeasibleError):
        design(case.h, method="direct", **case.settings | {"snr_db": offered_db(error) + 0.5})


@slow
@pytest.mark.parametrize("snr_db", [21, 50])
def test_an_offer_is_about_the_highest_whatever_was_asked(near_far, safe_design, snr_db):
    case = near_far["near-far-6"]
    with pytest.raises(precoders.InfeasibleError) as error:
        design(case.h, method="direct", groups=case.groups, snr_db=snr_db)
    safe_design(case.h, groups=case.groups, snr_db=offered_db(error))
    ample = design_for_budget(case.h, method="direct", groups=case.groups, total_power=1e6)
    assert offered_db(error) > max(ample.snr_db, case.snr_db) - 0.3


def test_a_solver_that_would_only_word_an_error_does_not_abort_a_batch(gaussian):
    """Two users on one channel cannot both have an SINR above 0 dB."""
    h = gaussian(2, 2, 3)
    h[0, 1] = h[0, 0]
    settings = {"groups": [0, 1], "snr_db": 3, "phase_std_deg": 1, "solver": "no such solver"}
    refused, served = precoders.design_batch(h, method="direct", **settings)
    assert isinstance(refused, precoders.InfeasibleError)
    assert re.search(r"search found no.*an SINR of about -0\.[12] dB", str(refused))
    assert served.margin_db.min() >= 0


def test_a_hopeless_search_ends_without_an_overflow(gaussian):
    h, settings = gaussian(2, 3, seed=83) * [[1], [1000]], {"groups": [0, 1], "minimize": "peak"}
    errors = {"failure_probability": 0.3}
    with warnings.catch_warnings(action="error"), pytest.raises(precoders.InfeasibleError):
        design(h, method="direct", snr_db=5, outage=0.05, impairments=errors, **settings)


def offered_db(error):
    return float(re.search(r"about (\S+) dB", str(error.value))[1])


def test_too_many_groups_are_refused_at_once():
    with pytest.raises(precoders.TooLargeError, match="limit is 4,194,304"):
        design(np.ones((512, 512)), method="direct", groups=range(512))
