"""Every derivative that the search relies on, against central differences."""

import numpy as np
import pytest

from precoders import subarray_covariance
from precoders._outage import Tuner
from precoders._search import Surrogate, kernels

USERS, PATHS, ANTENNAS = 5, 2, 4


@pytest.fixture
def problem_with(gaussian, make_problem):
    def build(peak=False, std_deg=(0, 5, 10, 20, 40), covariance=None):
        return make_problem(
            gaussian(USERS, PATHS, ANTENNAS),
            outage=[0.1, 0.3, 0.05, 0.1, 0.7],
            phase_std_deg=std_deg,
            phase_covariance_deg2=covariance,
            minimize="peak" if peak else "total",
        )

    return build


def difference(function, x, direction, step=1e-6):
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)


@pytest.mark.parametrize("peak", [False, True])
@pytest.mark.parametrize("matched", [False, True])
def test_the_objective(problem_with, gaussian, peak, matched):
    problem = problem_with(peak)
    surrogate = Surrogate.gaussian(problem)
    if matched:
        surrogate = surrogate.matched(Tuner(problem).tail(gaussian(ANTENNAS, seed=1)))
    x, anchor = np.random.default_rng(0).normal(size=(2, 2 * ANTENNAS))
    goal = kernels.Goal(0.5, 0.3, anchor)
    w, work, gradient = np.empty_like(x), np.empty((6, USERS)), np.empty_like(x)

    def value(point):
        return kernels.objective(surrogate.model, goal, point, w, work, gradient)

    expected = [difference(value, x, direction) for direction in np.eye(len(x))]
    value(x)
    np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-8)


def test_each_users_surrogate(problem_with, gaussian):
    surrogate = Surrogate.gaussian(problem_with())
    w, direction = gaussian(2, ANTENNAS, seed=1)
    expected = difference(surrogate.amplitude, w, direction)
    np.testing.assert_allclose((surrogate.slope(w) @ direction).real, expected, rtol=1e-6)


@pytest.mark.parametrize("covariance", [None, subarray_covariance([2, 2], 15, 5)])
def test_the_sampled_quantile(problem_with, gaussian, covariance):
    tuner = Tuner(problem_with() if covariance is None else problem_with(False, None, covariance))
    w, direction = gaussian(2, ANTENNAS, seed=1)
    expected = difference(lambda x: tuner.tail(x).amplitude, w, direction, 1e-8)
    np.testing.assert_allclose((tuner.tail(w).slope @ direction).real, expected, rtol=1e-5)


def test_a_matched_surrogate_has_the_true_value_and_gradient(problem_with, gaussian):
    problem = problem_with()
    w, direction = gaussian(2, ANTENNAS, seed=1)
    tail = Tuner(problem).tail(w)
    matched = Surrogate.gaussian(problem).matched(tail)
    np.testing.assert_allclose(matched.amplitude(w), tail.amplitude, rtol=1e-9)
    slope = difference(matched.amplitude, w, direction)
    np.testing.assert_allclose(slope, (tail.slope @ direction).real, rtol=1e-6)
