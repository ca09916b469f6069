"""The search's gradients, against differences."""

import numba
import numpy as np
import pytest

from precoders import Impairments, subarray_covariance
from precoders._outage.signals import Draws
from precoders._outage.tail import Tuner
from precoders._search import objective_kernels as kernels
from precoders._search.surrogate import Surrogate

USERS, PATHS, ANTENNAS = 5, 2, 4
HARDWARE = Impairments(phase_uniform_deg=20, gain_std_db=1, estimate_error_db=-15)
KINDS = {
    "one group": {"phase_std_deg": (0, 5, 10, 20, 40)},
    "correlated": {"phase_covariance_deg2": subarray_covariance([2, 2], 15, 5)},
    "groups": {"groups": [0, 1, 2, 0, 1], "snr_db": 3, "impairments": HARDWARE},
    "combining": {"combine": True, "impairments": HARDWARE},
}


@pytest.fixture(params=KINDS)
def problem(request, gaussian, make_problem):
    keywords = KINDS[request.param]
    gains = gaussian(USERS, 3 if "combine" in keywords else 1, PATHS, ANTENNAS)
    return make_problem(gains, outage=[0.1, 0.3, 0.05, 0.1, 0.7], **keywords)


def difference(function, x, direction, step):
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)


def along(slope, direction):
    return (slope * direction).real.sum(axis=(1, 2))


def test_each_users_surrogate(problem, gaussian):
    surrogate = Surrogate.gaussian(problem)
    w, direction = gaussian(2, ANTENNAS, problem.streams, seed=1)
    expected = difference(lambda x: surrogate.levels(x)[0], w, direction, 3e-3)
    np.testing.assert_allclose(along(surrogate.levels(w, True)[1], direction), expected, atol=2e-3)


@pytest.mark.slow
def test_the_sampled_quantile(problem, gaussian):
    object.__setattr__(problem, "draws", Draws(problem.errors, 0, np.float64))
    tuner = Tuner(problem)
    w, direction = gaussian(2, ANTENNAS, problem.streams, seed=1)
    expected = difference(lambda x: tuner.tail(x).amplitude, w, direction, 1e-8)
    np.testing.assert_allclose(along(tuner.tail(w).slope, direction), expected, rtol=1e-4)


def test_the_sampled_quantile_is_the_true_one(make_problem, gaussian, simulated_sinr):
    h, w, groups = gaussian(4, 6), gaussian(6, 2, seed=1), [0, 1, 1, 0]
    problem = make_problem(h[:, None], groups=groups, impairments=HARDWARE, outage=0.05)
    tail = Tuner(problem, 4).tail(w)
    outage = np.mean(simulated_sinr(h, w, HARDWARE.as_dict(), groups) < tail.amplitude**2, axis=0)
    assert np.all(abs(outage / 0.05 - 1) < 4 * np.hypot(tail.error, np.sqrt(19 / 1e5)))


def test_a_matched_surrogate_has_the_true_value_and_gradient(problem, gaussian):
    w, direction = gaussian(2, ANTENNAS, problem.streams, seed=1)
    tail = Tuner(problem).tail(w)
    matched = Surrogate.gaussian(problem).matched(tail)
    np.testing.assert_allclose(matched.amplitude(w), tail.amplitude, rtol=1e-4)
    slope = difference(matched.amplitude, w, direction, 3e-3)
    np.testing.assert_allclose(slope, along(tail.slope, direction), atol=2e-3)


@numba.njit(_nrt=False)
def objective(*arguments):
    return kernels.objective(arguments[0], arguments[1], arguments[2], arguments[3], arguments[4])


@pytest.mark.slow
@pytest.mark.parametrize("form", [kernels.SPHERE, kernels.DISCS, kernels.RIMS])
def test_the_objective(gaussian, make_problem, form):
    problem = make_problem(gaussian(USERS, PATHS, ANTENNAS), **KINDS["groups"])
    w = gaussian(3, ANTENNAS, problem.streams, seed=1)
    surrogate = Surrogate.gaussian(problem).matched(Tuner(problem).tail(w[0]))
    anchor, x, direction = surrogate._points(w)
    model, goal = surrogate.model._replace(form=form), kernels.Goal(0.5, 2.0, 0.3, anchor)
    gradient = np.zeros_like(x)

    def value(point):
        return objective(model, goal, point, surrogate.space(), gradient)

    expected = difference(value, x, direction, 1e-6)
    value(x)
    assert np.vdot(gradient, direction) == pytest.approx(expected, rel=1e-5)
