"""A rate for each group within a budget, and limits on sub-arrays."""

import itertools
import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import promises
from scipy.optimize import brentq

import precoders
from precoders import design, design_for_budget

slow = pytest.mark.slow
GAINS, BUDGET = np.array([10, 3, 1, 0.05]), 4
TABLE = np.array([[-2, 1, 4, 7, 10, 13], [0.5, 1, 1.5, 2.2, 3, 3.9]])


@pytest.fixture(params=["direct", "given directions"])
def orthogonal(gaussian, request):
    """Users with ``GAINS`` who do not hear each other, and no errors: only powers are to choose.

    The matched filters are then the best directions, so power control alone must find the optimum.
    """
    h = np.sqrt(GAINS)[:, None] * np.linalg.qr(gaussian(5, 5))[0][:4]

    def matched_filters(h):
        return h.conj().T * [1e-9, 1, 1e12, 3j]

    method = "direct" if request.param == "direct" else matched_filters
    fixed = {"method": method, "groups": range(4), "phase_std_deg": 0, "total_power": BUDGET}
    return lambda **settings: design_for_budget(h, **fixed | settings)


def water_filling(weights=1.0, floors=0.0):
    def powers(water):
        return np.maximum(water * weights - 1 / GAINS, (2**floors - 1) / GAINS)

    return np.log2(1 + GAINS * powers(brentq(lambda x: powers(x).sum() - BUDGET, 0, 99)))


@pytest.mark.parametrize(
    ("weights", "floors"),
    [([1, 1, 1, 1], [0, 0, 0, 0]), ([1, 1, 3, 30], [0, 0, 0, 0]), ([1, 1, 1, 1], [0, 0, 1.5, 0.1])],
    ids=["plain", "weights", "floors"],
)
def test_the_sum_gets_water_filling(orthogonal, weights, floors):
    d = orthogonal(maximize="sum", rate_weights=weights, min_rates=floors)
    best = water_filling(np.array(weights), np.array(floors))
    assert 0.998 * best @ weights < d.rates @ weights <= best @ weights
    assert_allclose(d.rates, best, atol=0.03)
    assert np.all(d.rates >= floors)
    assert d.unserved == np.flatnonzero(best == 0).tolist()


def test_far_below_the_noise_the_sum_serves_the_strongest_user(gaussian):
    """Rates are then linear in the power, so all of it goes to one matched filter."""
    h = 1e-5 * gaussian(4, 4)
    settings = {"groups": range(4), "total_power": 1, "maximize": "sum", "phase_std_deg": 0}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        d = design_for_budget(h, method="direct", **settings)
    best = np.max(np.sum(abs(h) ** 2, axis=1)) / np.log(2)
    assert d.rates.sum() == pytest.approx(best, rel=0.01)


def test_the_sum_says_who_gets_nothing(orthogonal):
    d = orthogonal(maximize="sum")
    assert (d.snr_db[3], d.rates[3], d.outage[3]) == (-np.inf, 0, 0)
    assert not d.w[:, 3].any()
    assert "nothing for user 3" in d.stop_reason


@pytest.mark.parametrize("weights", [[1, 1, 1, 1], [5, 1, 2, 1]])
def test_fairness_meets_its_conditions_of_optimality(orthogonal, weights):
    def powers(price):
        """At which one more watt raises each user's weighted log rate by ``price``."""

        def excess(power, gain, weight):
            return weight * gain / (1 + gain * power) / np.log1p(gain * power) - price

        return np.array(
            [brentq(excess, 1e-9, 1e9, each) for each in zip(GAINS, weights, strict=True)]
        )

    best = np.log2(1 + GAINS * powers(brentq(lambda x: powers(x).sum() - BUDGET, 0.01, 100)))
    assert_allclose(orthogonal(maximize="fair", rate_weights=weights).rates, best, rtol=0.01)


def test_floors_beyond_the_budget_are_refused(orthogonal):
    with pytest.raises(precoders.InfeasibleError, match=r"min_rates to group .*3") as error:
        orthogonal(maximize="fair", min_rates=[0, 0, 0, 1])
    assert 3 in error.value.users


@pytest.mark.parametrize("budget", [4, 9, 20, 50])
@pytest.mark.parametrize("goal", ["sum", "fair"])
def test_a_table_gets_nearly_the_best_choice_of_steps(orthogonal, goal, budget):
    steps = np.array([*itertools.product(range(7), repeat=4)])
    affordable = np.append(0, 10 ** (TABLE[0] / 10))[steps] @ (1 / GAINS) <= budget
    choices = np.append(0, TABLE[1])[steps[affordable]]
    d = orthogonal(maximize=goal, rate_table=TABLE, total_power=budget)
    assert (d.rates == choices).all(axis=1).any()
    if goal == "sum":
        assert d.rates.sum() >= 0.96 * choices.sum(axis=1).max()
    else:  # As many are served as can be.
        served = np.count_nonzero(choices, axis=1).max()
        means = np.prod(np.sort(choices)[:, -served:], axis=1) ** (1 / served)
        assert np.prod(np.sort(d.rates)[-served:]) ** (1 / served) >= 0.96 * means.max()


@pytest.mark.parametrize("goal", ["sum", "fair"])
def test_under_errors_groups_land_on_steps_and_carry_more_for_it(gaussian, safe_design, goal):
    h = gaussian(6, 6) * np.array([3, 3, 1, 1, 0.5, 0.5])[:, None]
    settings = {"groups": [0, 0, 1, 1, 2, 2], "total_power": 10, "maximize": goal}
    d = safe_design(h, rate_table=TABLE, **settings)

    def steps(snr_db):
        return np.sum(snr_db[::2, None] >= TABLE[0], axis=1)

    rates, served = np.append(0, TABLE[1]), steps(d.snr_db) > 0
    assert d.rates.tolist() == rates[steps(d.snr_db)].tolist()
    # What is left over is shared out evenly, and would buy no served group its next step.
    assert np.ptp((d.snr_db[::2] - TABLE[0, steps(d.snr_db) - 1])[served]) < 0.3
    kept = steps(d.snr_db)[served]
    for raised in kept + np.eye(len(kept), dtype=int)[kept < 6]:
        wish = {"groups": np.arange(len(kept)).repeat(2), "snr_db": TABLE[0, raised - 1].repeat(2)}
        assert design(h[served.repeat(2)], method="direct", **wish).power > 10 * 0.98
    smooth, merit = design_for_budget(h, method="direct", **settings), {"sum": sum, "fair": np.prod}
    assert merit[goal](d.rates) >= merit[goal](rates[steps(smooth.snr_db)])


@pytest.mark.parametrize("table", [None, TABLE], ids=["shannon", "table"])
@pytest.mark.parametrize("goal", ["sum", "fair"])
def test_given_directions_get_about_the_best_powers_under_errors(
    gaussian, safe_design, goal, table
):
    """Two interfering beams, against a search over all splits of the power on simulated draws."""
    h = gaussian(2, 4) * [[3], [1]]
    w = np.linalg.solve(h.conj().T @ h + np.eye(4), h.conj().T)
    w /= np.linalg.norm(w, axis=0)
    settings = {"groups": [0, 1], "total_power": 6, "maximize": goal, "rate_table": table}
    d = safe_design(h, method=lambda h: w, spare_db=0.3, **settings)
    assert_allclose(abs(np.vecdot(w.T, d.w.T)), np.linalg.norm(d.w, axis=0))

    errors = np.exp(1j * np.random.default_rng(1).normal(0, np.radians(6.75), (20_000, 1, 4)))
    gains = abs((h * errors) @ w) ** 2
    merit = np.sum if goal == "sum" else np.prod
    best = 0
    for first in np.linspace(0, 6, 61):
        heard = gains * [first, 6 - first]
        own = np.diagonal(heard, axis1=1, axis2=2)
        sinr = np.quantile(own / (1 + heard.sum(axis=2) - own), 0.1, axis=0)
        # Verification may give a tenth of a decibel away.
        rates = promises.rate(10 * np.log10(sinr + 1e-30) - 0.1, table)
        best = max(best, merit(rates))
    assert merit(d.rates) >= best


@pytest.mark.parametrize("table", [None, TABLE], ids=["shannon", "table"])
@pytest.mark.parametrize("goal", ["sum", "fair"])
def test_under_errors_a_floor_is_kept_and_not_overshot(gaussian, safe_design, goal, table):
    h = gaussian(3, 4) * np.array([10, 10, 0.5])[:, None]
    settings = {"groups": range(3), "total_power": 10, "maximize": goal, "rate_table": table}
    free = design_for_budget(h, method="direct", rate_weights=[5, 5, 1], **settings)
    d = safe_design(h, rate_weights=[5, 5, 1], min_rates=[0, 0, 1.5], **settings)
    assert d.rates[2] >= 1.5
    if table is None:
        assert free.rates[2] < 1.5
        assert d.rates[2] < 1.55


@pytest.mark.parametrize(
    ("name", "goal"),
    [
        ("sites-limits", "fair"),
        ("satellite-10", "sum"),
        *(pytest.param(x, "fair", marks=slow) for x in ("sites-6", "satellite-10", "multiuser-15")),
        pytest.param("multiuser-15", "sum", marks=slow),
    ],
)
def test_rates_are_safe_and_near_the_best_known(budget_case, safe_design, name, goal):
    h, settings, best_known = budget_case(name)
    d = safe_design(h, draws=10_000, spare_db=0.4, maximize=goal, **settings)
    group_db = [d.snr_db[np.equal(settings["groups"], g)].min() for g in range(len(d.rates))]
    assert_allclose(d.rates, np.log2(1 + 10 ** (np.array(group_db) / 10)))
    reached = d.rates.sum() if goal == "sum" else np.exp(np.log(d.rates).mean())
    assert reached > 0.96 * best_known[goal]


@pytest.mark.parametrize("goal", ["fair", "sum"])
@pytest.mark.parametrize("groups", [[0, 1, 2], [0, 1, 1], [0, 0, 0]])
def test_a_blocked_user_is_left_out_and_named(gaussian, safe_design, goal, groups):
    h, settings = gaussian(3, 4) * [[1], [1], [0]], {"maximize": goal, "total_power": 10}
    with pytest.warns(UserWarning, match="no power reaches user 2") as caught:
        d = safe_design(h, groups=groups, **settings)
    assert len(caught) == 1
    assert (d.unserved, d.snr_db[2]) == ([2], -np.inf)
    without = design_for_budget(h[:2], method="direct", groups=groups[:2], **settings)
    assert d.rates.sum() == pytest.approx(without.rates.sum(), rel=0.01)


def test_under_the_worst_goal_a_weak_user_is_named_with_the_way_out(gaussian, safe_design):
    h, settings = gaussian(3, 4), {"method": "direct", "groups": range(3), "total_power": 30}
    weak = h * [[1], [0.01], [1]]
    with pytest.warns(UserWarning, match=r"held back by user 1, \d+ dB weaker.*maximize='fair'"):
        worst = design_for_budget(weak, **settings)
    with warnings.catch_warnings(action="error"):
        design_for_budget(h, **settings)
        fair = safe_design(weak, maximize="fair", **settings)
    assert worst.snr_db < -10 < 5 < fair.snr_db[[0, 2]].min()
    with pytest.raises(ValueError, match=r"all zero for user 1.*maximize='fair'"):
        design_for_budget(h * [[1], [0], [1]], **settings)


def test_each_channel_of_a_batch_has_its_own_rates_and_blocked_users(gaussian):
    h = gaussian(2, 3, 4)
    h[1, 0] = 0
    settings = {"method": "direct", "groups": range(3), "total_power": 10, "maximize": "fair"}
    with pytest.warns(UserWarning, match="1 of 2 channels, such as number 1: .* user 0"):
        batch = design_for_budget(h, **settings)
    assert batch.unserved == [[], [0]]
    assert batch.rates[0].tolist() == design_for_budget(h[0], **settings).rates.tolist()


@pytest.mark.parametrize("method", ["direct", "non-robust"])
def test_each_site_sends_its_matched_filter_at_its_limit(gaussian, method):
    h, sizes, limits = gaussian(1, 6), [1, 3, 2], np.array([4, 1, 0.2])
    settings = {"method": method, "subarrays": sizes, "phase_std_deg": 0}
    norms = np.sqrt(np.add.reduceat(abs(h[0]) ** 2, [0, 1, 4]))
    d = design_for_budget(h, subarray_power=limits, **settings)
    assert d.snr_db == pytest.approx(20 * np.log10(norms @ np.sqrt(limits)), abs=0.005)
    least = design(h, minimize="peak", **settings)
    assert_allclose(np.add.reduceat(abs(least.w) ** 2, [0, 1, 4]), norms.sum() ** -2, rtol=0.01)


@pytest.mark.parametrize("goal", ["worst", "fair"])
@pytest.mark.parametrize(
    ("sizes", "limit", "name"), [([4], 6, "total_power"), ([1] * 4, [3, 1, 1, 2], "antenna_power")]
)
def test_the_total_and_each_antenna_are_the_two_ends(gaussian, goal, sizes, limit, name):
    h, settings = gaussian(4, 4), {"method": "direct", "groups": [0, 1, 0, 1], "maximize": goal}
    sites = design_for_budget(h, subarrays=sizes, subarray_power=limit, **settings)
    assert_allclose(sites.w, design_for_budget(h, **{name: limit}, **settings).w)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"maximize": "mean"}, "maximize must be one of"),
        ({"maximize": "worst", "min_rates": 1}, "min_rates needs maximize='fair' or 'sum'"),
        ({"maximize": None, "rate_weights": 1}, "rate_weights needs maximize="),
        ({"rate_weights": [1, 2, 3]}, r"rate_weights .* one value per group \(2\)"),
        ({"rate_weights": [1, 0]}, "rate_weights must be positive"),
        ({"min_rates": -1}, "min_rates must be from 0"),
        ({"rate_table": TABLE.T}, "a pair of equally long lists"),
        ({"rate_table": TABLE[::-1, 1:]}, "beyond Shannon's limit"),
        ({"rate_table": TABLE, "min_rates": 5}, "rate_table ends at 3.9"),
        ({"method": "tb"}, "takes maximize='worst', got 'fair'"),
        ({"total_power": None, "subarray_power": 1}, "subarray_power needs subarrays"),
        ({"subarrays": [1, 1]}, "subarrays needs subarray_power"),
        ({"total_power": None, "subarray_power": 1, "subarrays": [1, 2]}, "up to the 2 antennas"),
        ({"total_power": None, "subarray_power": [1, 2], "subarrays": [2]}, r"sub-array \(1\)"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    usual = {"method": "direct", "groups": [0, 1], "total_power": 1, "maximize": "fair"}
    with pytest.raises(ValueError, match=message):
        design_for_budget(np.eye(2), **usual | arguments)


def test_a_table_for_many_groups_needs_little_memory(gaussian):
    """All exchanges among 160 groups would take 33 MB for each array that describes them."""
    settings = {"maximize": "sum", "rate_table": TABLE, "phase_std_deg": 0, "effort": 0.1}
    settings |= {"method": "direct", "total_power": 10}
    design_for_budget(gaussian(2, 2), groups=[0, 1], **settings)  # Compiling takes memory too.
    tracemalloc.start()
    try:
        d = design_for_budget(gaussian(160, 2), groups=range(160), **settings)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < 3 * 8 * 160**3
    assert d.rates.sum() >= TABLE[1, -1]
