"""The search's gradients, against differences in double precision."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from precoders import subarray_covariance
from precoders._kernels import objective_kernels as kernels
from precoders._methods.direct.goal import Goal
from precoders._methods.direct.surrogate import Surrogate, _limit
from precoders._model.signals import as_lanes
from precoders._outage.quantiles import QuantileEstimator

USERS, PATHS, ANTENNAS = 5, 2, 4
HARDWARE = {"phase_uniform_deg": 20, "gain_std_db": 1, "estimate_error_db": -15}
GROUPS = {"groups": [0, 1, 2, 0, 1], "impairments": HARDWARE}
KINDS = {
    "one group": {"phase_std_deg": (0, 5, 10, 20, 40)},
    "correlated": {"phase_covariance_deg2": subarray_covariance([2, 2], 15, 5)},
    "groups": GROUPS | {"snr_db": 3},
    "combining": {"combine": True, "impairments": HARDWARE},
    "codeword": GROUPS | {"codeword": "16qam", "subbands": 2, "snr_db": 3},
    "combined codeword": {"combine": True, "codeword": "gaussian", "impairments": HARDWARE},
}
TABLE = [[-12, -8, -4], [0.05, 0.15, 0.4]]
GOALS = {
    "least power": {"snr_db": -20},
    "least peak": {"snr_db": -20, "minimize": "peak"},
    "worst": {"total_power": 3},
    "fair": {"antenna_power": 2, "maximize": "fair", "rate_weights": [1, 2, 3]},
    "sum": {"subarrays": [1, 3], "subarray_power": 2, "maximize": "sum", "min_rates": 0.02},
    "table": {"total_power": 3, "maximize": "fair", "rate_table": TABLE},
    "equal amplitudes": {"groups": None, "combine": True, "phase_only": True},
}


@pytest.fixture
def build(gaussian, make_problem, monkeypatch):
    monkeypatch.setattr("precoders._model.error_model.ErrorModel.precision", np.float64)

    def problem(keywords):
        axes = [3] * len(keywords.keys() & {"codeword", "combine"})
        usual = {"method": "direct", "per_path": True, "outage": [0.1, 0.3, 0.05, 0.1, 0.7]}
        problem = make_problem(gaussian(USERS, *axes, PATHS, ANTENNAS), **usual | keywords)
        return problem, *gaussian(2, ANTENNAS, problem.columns, seed=1)

    return problem


def difference(function, x, direction, step):
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)


def along(slope, direction):
    return np.tensordot(slope, as_lanes(direction, float), 3)


@pytest.mark.parametrize("kind", KINDS)
def test_the_sampled_quantile(build, kind):
    problem, w, direction = build(KINDS[kind])
    estimator = QuantileEstimator(problem, 0.1)
    expected = difference(lambda x: estimator(x).sinr_nepers, w, direction, 1e-8)
    assert_allclose(along(estimator(w).gradient, direction), expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        *(("gaussian", kind) for kind in KINDS if "codeword" not in kind),
        *(("drawn", kind) for kind in KINDS),
    ],
)
def test_a_matched_surrogate_has_the_true_value_and_gradient(build, model, kind):
    """Matching adds the true gradient less the model's own, so any error in that one shows."""
    problem, w, direction = build(KINDS[kind])
    surrogate, held = getattr(Surrogate, model)(problem), QuantileEstimator(problem, 0.1)(w)
    surrogate.step(Goal.of(problem), held, np.zeros(1), 0.0, 0.0)
    unit = surrogate.unit and np.exp(held.sinr_nepers.min())
    matched = replace(surrogate, model=surrogate._matched, unit=unit)
    assert_allclose(matched.levels(w), held.sinr_nepers, atol=1e-4)
    # The model of one signal is always in single precision.
    step, error = (3e-3, 2e-3) if unit else (1e-6, 1e-5)
    slope = difference(matched.levels, w, direction, step)
    assert_allclose(slope, along(held.gradient, direction), atol=error)


@numba.njit(_nrt=False)
def objective(model, pools, limit, x, space, gradient):
    return kernels.objective(model, pools, limit, 0.3, x, space, gradient)


@pytest.mark.slow
@pytest.mark.parametrize("goal", GOALS)
def test_the_objective(build, goal):
    problem, w, _ = build(GROUPS | GOALS[goal])
    surrogate, goal, rng = Surrogate.gaussian(problem), Goal.of(problem), np.random.default_rng(0)
    # A step of no length leaves the anchor, the pull and the matched model in place.
    surrogate.step(goal, QuantileEstimator(problem, 0.1)(w), np.zeros(1), 0.0, 0.5)
    space, cost = surrogate.space(), problem.budget or float(problem.proportional)
    space.streams[0] = rng.uniform(0.5, 1, problem.columns)
    x, direction = np.zeros((2, space.vectors.shape[1]))
    for vector in (x, direction):
        parts = as_lanes(w + rng.normal(0, 0.3, w.shape), float).ravel()
        vector[: len(parts)], vector[len(parts) : len(parts) + 1] = parts / 2, rng.normal()
    given, gradient = (surrogate._matched, goal.pools(float), _limit(problem, cost)), 0 * x

    def value(point):
        return objective(*given, point, space, gradient)

    expected = difference(value, x, direction, 1e-6)
    value(x)
    assert gradient @ direction == pytest.approx(expected, rel=1e-5)
