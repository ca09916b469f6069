import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr
from scipy.stats import binomtest

import linksim
from linksim._rates import Tally, user_rates


def rates(errors, trials_per_block):
    tally = Tally(errors.shape[1], trials_per_block)
    for part in np.array_split(errors, 2):
        tally.add(part)
    return user_rates([tally], (), 0.95)


@pytest.mark.parametrize("hits", [0, 1, 7, 49, 50])
@pytest.mark.parametrize("bits", [1, 128])
def test_blocks_that_fail_whole_give_the_exact_binomial_interval(hits, bits):
    rate = rates(bits * (np.arange(50) < hits)[:, None], bits)
    assert_allclose([rate.lower[0], rate.upper[0]], binomtest(hits, 50).proportion_ci(), atol=1e-9)
    assert rate.value[0] == (hits / 50 or rate.upper[0]) > 0


def test_many_independent_errors_give_nearly_the_interval_of_independent_bits():
    errors = np.random.default_rng(0).binomial(128, 0.1, (30_000, 1))
    rate, exact = rates(errors, 128), binomtest(errors.sum(), 30_000 * 128).proportion_ci()
    assert_allclose(rate.upper - rate.lower, exact.high - exact.low, rtol=0.1)


def misses(draw_errors, bits, truth, runs=300):
    """How often the worst of the bounds is wrong, less three deviations of that share."""
    missed = np.zeros((3, 2))
    for _ in range(runs):
        rate = rates(draw_errors(), bits)
        for row, each in zip(missed, (rate, rate.worst, rate.mean), strict=True):
            row += np.mean(each.lower > truth), np.mean(each.upper < truth)
    return missed.max() / runs - 3 * np.sqrt(0.025 * 0.975 / runs)


@pytest.mark.slow
@pytest.mark.parametrize("blocks", [1000, pytest.param(30, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("chances", "bers"),
    [
        ([1], [1e-4]),
        ([1], [0.2]),
        ([0.99, 0.01], [0, 0.3]),
        ([0.9, 0.1], [1e-4, 0.05]),
        ([0.9, 0.09, 0.009, 0.001], [1e-4, 1e-3, 1e-2, 1e-1]),
        ([0.999, 0.001], [1e-3, 0.5]),
        ([0.997, 0.003], [0.05, 1]),
        ([0.1, 0.9], [0, 0.5]),
    ],
)
def test_each_bound_holds_when_errors_cluster(chances, bers, blocks):
    rng = np.random.default_rng(0)

    def draw():  # The two users share their fades, which the mean's interval must allow for.
        return rng.binomial(128, rng.choice(bers, (blocks, 1), p=chances), (blocks, 2))

    assert misses(draw, 128, np.dot(chances, bers)) < 0.025


def test_the_upper_bound_holds_for_two_antennas_that_rarely_cancel():
    rng, deviation = np.random.default_rng(0), np.sqrt(2) * np.radians(30)

    def ber(difference):
        return ndtr(-(10**0.65) * abs(np.cos(difference / 2)))

    def draw():
        return rng.binomial(2048, ber(rng.normal(0, deviation, (1000, 1))))

    grid = np.linspace(-8, 8, 4001)
    truth = np.average(ber(deviation * grid), weights=np.exp(-(grid**2) / 2))
    assert misses(draw, 2048, truth, runs=600) < 0.025


@pytest.mark.parametrize("blocks", [1, 4, 200])
def test_no_bound_falls_when_an_error_is_added(blocks):
    rng, errors, bounds = np.random.default_rng(0), np.zeros((blocks, 1), int), []
    for block in rng.integers(blocks, size=60):
        rate = rates(errors, 64)
        bounds.append((rate.lower[0], rate.upper[0]))
        errors[block] += 1
    assert (np.diff(bounds, axis=0) >= 0).all()


def test_worst_and_mean_summarise_the_users():
    rate = rates(np.array([[0, 4, 1], [0, 2, 0]]), 10)
    assert (rate.worst.value, rate.mean.value) == (6 / 20, 7 / 60)
    assert rate.is_bound.tolist() == [True, False, False]


def test_an_upper_limit_counts_without_a_lower_one():
    upper = 1 - 0.025 ** (1 / 5000)  # Clopper and Pearson's, for no error in 5,000 trials.
    _, _, together = linksim.average_rates(np.zeros(20), upper=np.full(20, upper))
    assert together == pytest.approx(1 - 0.025 ** (1 / 100_000), rel=1e-6)
