"""`direct` and `margin` with several groups."""

import re

import numpy as np
import pytest

import precoders
from precoders import design, design_for_budget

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


def test_targets_and_impairments_may_differ(gaussian, simulated_sinr, assert_safe):
    h, snr_db, outage = gaussian(6, 8), np.array([0, 3, 6, 0, 2, 4]), [0.1, 0.02, 0.3] * 2
    errors = {"gain_std_db": 0.5, "failure_probability": 0.002, "estimate_error_db": -25}
    d = design(h, method="direct", groups=GROUPS, snr_db=snr_db, outage=outage, impairments=errors)
    assert_safe(simulated_sinr(h, d.w, errors, GROUPS), outage, 10 ** (snr_db / 10))


@pytest.mark.parametrize("method", ["direct", "margin"])
@pytest.mark.parametrize("budget", [{"total_power": 5}, {"antenna_power": np.linspace(0.2, 1, 8)}])
def test_a_budget_is_used_up_and_its_sinr_is_safe(
    gaussian, simulated_sinr, assert_safe, method, budget
):
    h = gaussian(6, 8)
    d = design_for_budget(h, method=method, groups=GROUPS, **budget)
    used = d.power if "total_power" in budget else np.sum(abs(d.w) ** 2, axis=1)
    assert 1 - 1e-6 < np.max(used / next(iter(budget.values()))) <= 1
    sinr = simulated_sinr(h, d.w, PHASE, GROUPS)
    assert_safe(sinr, 0.1, 10 ** (d.snr_db / 10))
    assert 10 * np.log10(np.quantile(sinr, 0.1, axis=0).min()) < d.snr_db + 0.06


def test_a_budget_inverts_the_design(gaussian):
    h = gaussian(6, 8)
    forward = design(h, method="direct", groups=GROUPS, snr_db=6)
    back = design_for_budget(h, method="direct", groups=GROUPS, total_power=forward.power)
    assert back.snr_db == pytest.approx(6, abs=0.05)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("overloaded-0", "relaxation is infeasible"), ("nulls-too-deep-0", "the search found no")],
)
def test_a_failure_says_why_and_what_can_be_had(extended, name, cause):
    case = extended[name]
    with pytest.raises(precoders.InfeasibleError, match=f"{cause}.*users 0, 1.*conflict") as error:
        design(case.h, method="direct", **case.settings)
    reach_db = float(re.search(r"about (\S+) dB", str(error.value))[1])
    design(case.h, method="direct", **case.settings | {"snr_db": reach_db - 0.3})
    with pytest.raises(precoders.InfeasibleError):
        design(case.h, method="direct", **case.settings | {"snr_db": reach_db + 0.5})


def test_too_many_groups_are_refused_at_once():
    with pytest.raises(precoders.TooLargeError, match="limit is 4,194,304"):
        design(np.ones((512, 512)), method="direct", groups=range(512))
