import numpy as np
import pytest
from scipy import stats

from scenarios import mean_interval, rate_interval, worst_user_outage


def test_the_mean_has_students_interval_and_leaves_nan_out():
    values = np.random.default_rng(0).normal(size=9)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_interval([np.nan, *values]) == pytest.approx((values.mean(), *expected))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("interval", [mean_interval, rate_interval])
def test_too_few_values_give_nan_quietly(interval):
    found = interval([[np.nan, 0.25], [np.nan, np.nan]])
    np.testing.assert_equal(tuple(found), ([np.nan, 0.25], [np.nan] * 2, [np.nan] * 2))


def test_rates_of_zero_or_one_give_nearly_the_binomial_interval():
    exact = stats.binomtest(30, 1000).proportion_ci()
    assert rate_interval(np.arange(1000) < 30) == pytest.approx((0.03, *exact), rel=2e-3)


RUNS = 1000
ALLOWED_MISSES = 0.025 + 3 * np.sqrt(0.025 * 0.975 / RUNS)


def counted(errors, trials):
    """Rates with their exact binomial limits."""
    lower = np.nan_to_num(stats.beta.ppf(0.025, errors, trials - errors + 1))
    upper = np.nan_to_num(stats.beta.isf(0.025, errors + 1, trials - errors), nan=1)
    return errors / trials, lower, upper


def misses(found, truth):
    return max(np.mean(found.lower > truth), np.mean(found.upper < truth))


@pytest.mark.parametrize("realizations", [2, 5, 20, 100])
def test_the_interval_of_a_mean_power_holds(realizations):
    # The power in dB that serves the weakest of some Rayleigh users has this skewed law.
    law = stats.gumbel_r(scale=10 / np.log(10))
    found = mean_interval(law.rvs((realizations, RUNS), random_state=0))
    assert np.mean((found.lower > law.mean()) | (found.upper < law.mean())) < 2 * ALLOWED_MISSES


@pytest.mark.parametrize(
    ("realizations", "law"),
    [
        (2, stats.gamma(10, scale=1e-3)),
        (3, stats.uniform()),
        (5, stats.beta(8, 1)),
        (10, stats.gamma(1, scale=1e-3)),
        (20, stats.lognorm(1, scale=1e-4)),
        (20, stats.bernoulli(0.05)),
        (100, stats.gamma(0.2, scale=1e-3)),
    ],
)
def test_the_interval_of_rates_holds_for_channels_that_differ(realizations, law):
    found = rate_interval(law.rvs((realizations, RUNS), random_state=0))
    assert misses(found, law.mean()) < ALLOWED_MISSES


@pytest.mark.parametrize("realizations", [1, 3, 20])
@pytest.mark.parametrize("rate", [1e-4, 3e-3, 0.999])
def test_the_interval_of_rates_holds_for_few_errors_in_runs_of_unequal_length(realizations, rate):
    rng = np.random.default_rng(0)
    trials = rng.choice([200, 2000], (realizations, RUNS))
    found = rate_interval(*counted(rng.binomial(trials, rate), trials))
    assert misses(found, rate) < ALLOWED_MISSES


@pytest.mark.parametrize("realizations", [2, 3, 5, 8, 20])
@pytest.mark.parametrize("start", [0, 50])
def test_an_added_error_lowers_no_limit_and_the_counting_noise_remains(realizations, start):
    rng, trials = np.random.default_rng(0), 500
    added = rng.multinomial(1, rng.dirichlet(np.ones(realizations)), size=80)
    errors = (rng.integers(start + 1, size=realizations) + added.cumsum(axis=0) - added[0]).T
    found = rate_interval(*counted(errors, trials))
    assert np.diff([found.lower, found.upper]).min() > -1e-9
    _, lower, upper = counted(errors.sum(axis=0), realizations * trials)
    assert np.all((found.lower <= lower + 1e-9) & (found.upper >= upper - 1e-9))


def test_runs_that_agree_by_chance_keep_their_noise_and_gain_from_each_other():
    found = rate_interval([0.1] * 3, [0.05] * 3, [0.2] * 3)
    assert 0.05 < found.lower < 0.1 - 0.05 / np.sqrt(3)
    assert 0.1 + 0.1 / np.sqrt(3) < found.upper < 0.2


def test_a_value_that_is_no_rate_is_refused():
    with pytest.raises(ValueError, match="from 0 to 1"):
        rate_interval([0.5, 3])


def test_no_event_in_ten_runs_bounds_the_rate_as_one_long_run_would():
    def upper(trials):
        return stats.binomtest(0, trials).proportion_ci().high

    found = rate_interval([0] * 10 + [np.nan], [0] * 10 + [np.nan], [upper(100)] * 10 + [np.nan])
    assert found == pytest.approx((0, 0, upper(1000)))
    assert found.as_rate() == "< 0.0037"
    assert np.isnan(found.rate_columns("ber")["ber"])


def test_a_single_run_keeps_its_own_limits():
    assert rate_interval([0.2], [0.1], [0.3]) == (0.2, 0.1, 0.3)


def test_choosing_the_worst_user_does_not_inflate_its_outage():
    # Two antennas: the SNR is 2 + 2 cos(difference of the errors), so the outage is known.
    threshold = 2 + 2 * np.cos(np.radians(10) * np.sqrt(2) * stats.norm.isf(0.05))
    model = {"snr_db": 10 * np.log10(threshold), "phase_std_deg": 10}
    h = np.exp(1j * np.arange(20))[:, None] * np.ones(2)
    h[:5] *= 2
    found = [worst_user_outage(h, np.ones(2), draws=500, seed=s, **model)[0] for s in range(100)]
    assert np.mean(found) == pytest.approx(0.1, abs=3.3 * np.sqrt(0.09 / (500 * 100)))


@pytest.mark.parametrize(
    "errors", [{"phase_std_deg": 10}, {"phase_covariance_deg2": 100 * np.eye(2)}]
)
def test_the_worst_user_is_found_when_its_outage_is_too_rare_to_count_at_first(errors):
    threshold = 2 + 2 * np.cos(np.radians(10) * np.sqrt(2) * stats.norm.isf(0.5e-5))
    h = np.array([[3, 0], [1.2, 1.2], [1, 1], [1.1, 1.1]])  # The third has an outage of 1e-5.
    model = errors | {"snr_db": 10 * np.log10(threshold), "draws": 50_000}
    found = [worst_user_outage(h, np.ones(2), seed=seed, **model)[0] for seed in range(40)]
    assert np.sum(found) * 50_000 == pytest.approx(20, abs=3.3 * np.sqrt(20))
