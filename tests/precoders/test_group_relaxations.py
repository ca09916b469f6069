"""The relaxations and zero-forcing with several groups, and with combining receivers."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import precoders
from benchmarks import groups as textbook
from precoders._methods.least_powers import least_powers

# Solved in textbook form by a separate implementation, which rounded with 300 candidates.
CASES = {
    case["name"]: case
    for case in json.loads((Path(__file__).parent / "data" / "group-relaxations.json").read_text())
}


def arguments(name):
    case = CASES[name]
    h = np.array(case["h"]["re"]) + 1j * np.array(case["h"]["im"])
    keys = "groups", "snr_db", "outage", "phase_std_deg", "minimize"
    return {"h": h} | {key: case[key] for key in keys}


def sinr_db(h, w, groups, noise=1):
    power = abs(h @ w) ** 2
    own = power[np.arange(len(h)), groups]
    return 10 * np.log10(own / (power.sum(axis=1) - own + noise))


def duality_power(h, snr_db):
    """The least power for a user per group: that of the dual uplink, by its fixed point."""
    uplink, target = np.zeros(len(h)), 10 ** (np.asarray(snr_db) / 10)
    for _ in range(300):
        for j, row in enumerate(h):
            uplink[j] = 0
            disturbance = np.eye(len(row)) + h.conj().T * uplink @ h
            uplink[j] = target[j] / (row @ np.linalg.solve(disturbance, row.conj())).real
    return uplink.sum()


@pytest.mark.parametrize("method", ["non-robust", "ga", "tb"])
@pytest.mark.parametrize("name", ["three-groups-0", "near-far-0", "satellite-15-0"])
def test_the_optimum_and_its_rounding_match_the_reference(name, method):
    d = precoders.design(method=method, **arguments(name))
    bound_db = 10 * np.log10(d.relaxation_power)
    assert bound_db == pytest.approx(CASES[name]["relaxation_power_db"][method], abs=0.005)
    cost = d.peak_power if CASES[name]["minimize"] == "peak" else d.power
    assert bound_db <= 10 * np.log10(cost) + 1e-9 <= CASES[name]["rounded_power_db"][method] + 0.3


@pytest.mark.slow
def test_tb_sets_the_least_powers_for_its_directions():
    given = arguments("three-groups-0")
    d = precoders.design(method="tb", trials=100, **given)
    assert d.power == pytest.approx(
        textbook.least_power(given["h"], given["groups"], d.w), rel=2e-3
    )


@pytest.mark.parametrize(
    ("snr_db", "gain_db"), [([3, 9, 0, 6], 0), ([40] * 4, 0), ([10] * 4, [0, 20, 40, 60])]
)
def test_a_user_per_group_costs_what_duality_says(gaussian, snr_db, gain_db):
    h = gaussian(4, 6) * 10 ** (np.reshape(gain_db, (-1, 1)) / 20)
    d = precoders.design(h, method="non-robust", groups=range(4), snr_db=snr_db)
    assert d.power_db == pytest.approx(10 * np.log10(duality_power(h, snr_db)), abs=0.01)
    assert np.all(sinr_db(h, d.w, range(4)) >= np.array(snr_db) - 1e-6)


def test_the_ga_constraint_is_the_mean_less_b_deviations(gaussian):
    h, groups, draws = gaussian(4, 6), np.array([0, 0, 1, 1]), 200_000
    d = precoders.design(h, method="ga", groups=groups, snr_db=3, phase_std_deg=12)
    phases = np.radians(12) * np.random.default_rng(0).standard_normal((draws, 1, 6))
    power = abs(h * np.exp(1j * phases) @ d.w) ** 2
    excess = power[:, range(4), groups] / 10**0.3 - power[:, range(4), 1 - groups]
    deviation = excess.std(axis=0)
    credited = excess.mean(axis=0) - 1.2815516 * deviation
    assert np.all(credited > 1 - 8 * deviation / np.sqrt(draws))
    for g in (0, 1):  # No group has power to spare.
        assert credited[groups == g].min() < 1 + 8 * deviation.max() / np.sqrt(draws)


@pytest.mark.parametrize("method", ["non-robust", "ga", "tb", "ga-conservative", "rzf"])
def test_one_group_costs_the_same_however_it_is_given(gaussian, method):
    h = gaussian(6, 4)
    plain, grouped = (precoders.design(h, method=method, groups=g) for g in (None, [0] * 6))
    np.testing.assert_array_equal(grouped.w[:, 0], plain.w)


@pytest.mark.parametrize("method", ["non-robust", "ga", "tb", "rzf"])
def test_one_combining_user_without_errors_gets_the_eigenbeam(gaussian, method):
    h = gaussian(1, 3, 5)
    d = precoders.design(h, method=method, combine=True, phase_std_deg=0)
    assert d.power == pytest.approx(np.linalg.norm(h[0], 2) ** -2, rel=1e-4)


def test_least_powers_are_those_of_a_linear_program():
    rng, group = np.random.default_rng(0), np.arange(9) % 3
    slopes = np.where(group[:, None] == range(3), 1, -0.25) * rng.uniform(0.2, 1, (40, 9, 3))
    powers = least_powers(slopes, group)
    assert 0 < np.isnan(powers[:, 0]).sum() < len(powers)
    for each, found in zip(slopes, powers, strict=True):
        best = linprog(np.ones(3), -each, -np.ones(9))
        np.testing.assert_allclose(found, best.x if best.success else np.nan, rtol=1e-6)


def test_rzf_lies_between_the_optimum_and_plain_zero_forcing(gaussian):
    h = gaussian(4, 4)
    d = precoders.design(h, method="rzf", groups=range(4), snr_db=3)
    np.testing.assert_allclose(sinr_db(h, d.w, range(4)), 3, atol=1e-6)
    assert duality_power(h, [3] * 4) < d.power < 10**0.3 * np.linalg.norm(np.linalg.inv(h)) ** 2


def test_rzf_is_blind_to_each_users_own_phase(gaussian):
    h, groups = (
        np.repeat(gaussian(3, 6), 2, axis=0) + 0.1 * gaussian(6, 6, seed=1),
        [0, 0, 1, 1, 2, 2],
    )
    turned = h * np.array([1, -1, 1j, 1, -1, 1])[:, None]
    powers = [precoders.design(each, method="rzf", groups=groups).power for each in (h, turned)]
    assert powers[0] == pytest.approx(powers[1])


@pytest.mark.parametrize("method", ["non-robust", "ga", "rzf"])
def test_a_conflict_names_its_users_and_the_sinr_that_can_be_had(gaussian, method):
    h = gaussian(4, 6)
    h[3] = 1j * h[1]  # Two streams to one place: 0 dB at best.
    with pytest.raises(precoders.InfeasibleError, match="is infeasible") as error:
        precoders.design(h, method=method, groups=range(4), snr_db=6, phase_std_deg=1)
    assert error.value.users == (1, 3)
    assert -1 <= float(re.search(r"about (\S+) dB", str(error.value))[1]) <= 0


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("overloaded-0", "non-robust"),
        pytest.param("nulls-too-deep-0", "ga", marks=pytest.mark.slow),
    ],
)
def test_the_sinr_that_a_failure_offers_can_be_had(name, method):
    with pytest.raises(precoders.InfeasibleError, match="relaxation is infeasible") as error:
        precoders.design(method=method, **arguments(name))
    offered = float(re.search(r"about (\S+) dB", str(error.value))[1])
    d = precoders.design(method=method, **arguments(name) | {"snr_db": offered - 0.5})
    assert d.margin_db.min() >= 0
    with pytest.raises(precoders.DesignError):
        precoders.design(method=method, **arguments(name) | {"snr_db": offered + 2})


@pytest.mark.parametrize("budget", [0.01, 10, 1e4])
def test_a_total_budget_reaches_the_sinr_of_duality(gaussian, budget):
    h = gaussian(3, 4)
    d = precoders.design_for_budget(h, method="non-robust", groups=range(3), total_power=budget)
    assert d.power == pytest.approx(budget)
    assert sinr_db(h, d.w, range(3)).min() >= d.snr_db - 1e-9
    assert duality_power(h, [d.snr_db] * 3) <= budget < duality_power(h, [d.snr_db + 0.03] * 3)


@pytest.mark.parametrize("method", ["rzf", "ga"])
def test_a_limit_on_each_antenna_is_kept_and_used_up(gaussian, method):
    h, limits = gaussian(3, 4), np.array([4, 1, 1, 0.1])
    d = precoders.design_for_budget(h, method=method, groups=range(3), antenna_power=limits)
    assert np.max(np.sum(abs(d.w) ** 2, axis=1) / limits) == pytest.approx(1)
    higher = precoders.design(
        h * np.sqrt(limits), method=method, groups=range(3), snr_db=d.snr_db + 0.03, minimize="peak"
    )
    assert 1 < higher.peak_power < 1.05


def test_a_relaxation_with_too_many_groups_is_refused(gaussian):
    with pytest.raises(precoders.TooLargeError, match=r"64 antennas.*16 groups.*'direct'"):
        precoders.design(gaussian(64, 64), method="non-robust", groups=np.arange(64) // 4)
