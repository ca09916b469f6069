"""The kernels of the local search, against plain NumPy statements of their modules' equations."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.special import logsumexp

from precoders._kernels.climber import Climber, PowerCells
from precoders._kernels.compiler import kernel
from precoders._kernels.drawn_signals import pack_drawn_signals
from precoders._kernels.goal import FAIR, PENALTY, POWER, SUM, WORST, PooledGoal
from precoders._kernels.lbfgs import _precondition
from precoders._kernels.objective import evaluate
from precoders._kernels.one_signal import pack_one_signal
from precoders._kernels.packing import pack_beams, real_lanes, unpack_beams, unpack_users
from precoders._kernels.several_signals import pack_several_signals
from precoders._methods.direct import preconditioner

USERS, ANTENNAS = 19, 5
DEVIATIONS = np.linspace(-0.5, 2, USERS)
GROUP = np.arange(USERS) % 3


def one_signal(w, mean, variance, pseudo_variance):
    a = mean @ w[:, 0]
    c = variance @ abs(w[:, 0]) ** 2
    p = (pseudo_variance @ w[:, 0] ** 2 * a.conj() / a).real
    return np.sqrt(abs(a) ** 2 + (c - p) / 2) - DEVIATIONS * np.sqrt((c + p) / 2)


def several_signals(w, mean, spread, eccentricity, own, other):
    a = mean @ w
    c = abs(spread) ** 2 @ abs(w) ** 2
    wanted = np.einsum("ug,urg->u", own, abs(a) ** 2 + c)
    disturbance = 1 + np.einsum("ug,urg->u", other, abs(a) ** 2 + c)
    f = (own / wanted[:, None] - other / disturbance[:, None])[:, None] * a
    s = np.einsum("urg,urk,kg->uk", f.conj(), spread, w)
    leak = np.einsum("ug,urg->u", other, c) / disturbance
    v = (1 / max(w.shape[1] - 1, 1) + 1 / ANTENNAS) * leak**2
    variance = 2 * np.sum(abs(s) ** 2 + eccentricity * (s**2).real, axis=1) + v
    return (np.log(wanted / disturbance) + v / 2 - DEVIATIONS * np.sqrt(variance)) / 2


def drawn_signals(scores):
    x = scores ** (1 / 8)
    m = x.mean(axis=1)
    spread = np.sqrt(2 * np.mean(np.maximum(m[:, None] - x, 0) ** 2, axis=1)) / m
    return 4 * (np.log(m) - DEVIATIONS * spread)


def climber_of(pack, precision, columns, cells=None, nulls=None):
    cells = cells or PowerCells(np.array([0, ANTENNAS]), columns, columns, False, True)
    nulls = np.empty((0, ANTENNAS, 0)) if nulls is None else nulls
    return Climber(pack, precision, DEVIATIONS, 1.0, cells, nulls)


def worst_user():
    return PooledGoal(WORST, np.ones((USERS, 1), bool), np.zeros(USERS), [1], [-np.inf])


@pytest.fixture
def one(gaussian):
    """How to pack a model of one signal with large errors, and its plain levels."""
    variance = 0.3 * abs(gaussian(USERS, ANTENNAS, seed=1)) ** 2
    pseudo_variance = 0.8 * variance * np.sign(gaussian(USERS, ANTENNAS, seed=2))
    moments = gaussian(USERS, ANTENNAS), variance, pseudo_variance
    return partial(pack_one_signal, *moments), lambda w: one_signal(w, *moments)


@pytest.fixture
def several(gaussian):
    def build(streams, receivers, precision):
        mean = gaussian(USERS, receivers, ANTENNAS)
        spread = 0.3 * mean * gaussian(USERS, 1, ANTENNAS, seed=1)
        eccentricity = np.random.default_rng(2).random((USERS, ANTENNAS))
        own = np.eye(streams)[GROUP % streams]
        other = (1 - own) * np.linspace(0.1, 0.5, USERS)[:, None]
        moments = mean, abs(spread) ** 2, eccentricity[:, None] * spread**2
        pack = partial(pack_several_signals, *moments, own, other, precision)
        return pack, lambda w: several_signals(w, mean, spread, eccentricity, own, other)

    return build


@pytest.fixture
def assert_model(numerical_gradient):
    """The model has these levels, and their gradients to within ``error`` of each one's norm."""

    def check(climber, levels, w, error):
        assert_allclose(climber.levels(w), levels(w), atol=1e-4)
        # Matching to the model's own levels and true gradients should find nothing to correct.
        gradient = numerical_gradient(levels, w)
        climber.match_and_climb(worst_user(), 1, w, levels(w), gradient, 1.0, np.zeros(1), 0, 0)
        model = climber.objective(worst_user(), 1, matched=True).model
        assert_allclose(unpack_users(model.scale, USERS), 1, atol=error)
        tilt = np.sqrt(np.sum(model.tilt["real"] ** 2 + model.tilt["imag"] ** 2, axis=(1, 2)))
        assert np.all(tilt.ravel()[:USERS] < error * np.linalg.norm(gradient, axis=(1, 2)))

    return check


def test_one_signal(one, gaussian, assert_model):
    pack, levels = one
    assert_model(climber_of(pack, np.float32, 1), levels, gaussian(ANTENNAS, 1, seed=3), 2e-5)


@pytest.mark.parametrize(("streams", "receivers"), [(3, 1), (1, 2), (3, 2)])
@pytest.mark.parametrize(("precision", "error"), [(np.float32, 1e-4), (np.float64, 1e-7)])
def test_several_signals(several, gaussian, assert_model, streams, receivers, precision, error):
    pack, levels = several(streams, receivers, precision)
    w = gaussian(ANTENNAS, streams, seed=3)
    assert_model(climber_of(pack, precision, streams), levels, w, error)


def test_drawn_signals(small, kind, assert_model):
    case = small(kind)
    pack = partial(pack_drawn_signals, case.problem.scorer, case.table)
    climber = climber_of(pack, np.float32, case.problem.columns)
    # The slope of a codeword's table of information is constant over up to 1/128 of an SINR.
    error = 1e-4 if case.problem.flat else 1 / 128
    assert_model(climber, lambda w: drawn_signals(case.scores(w)), case.w, error)


def goal_value(goal, levels, temperature):
    exponents = np.where(goal.members, -(levels - goal.backoff)[:, None] / temperature, -np.inf)
    m = -temperature * logsumexp(exponents, axis=0)
    short = (np.array(goal.floors) - m) / temperature - np.log(PENALTY)
    penalty = PENALTY * temperature * np.logaddexp(0, short).sum()
    if goal.kind in (WORST, POWER):
        return (m[0] if goal.kind == WORST else 0) - penalty
    capped = m - np.logaddexp(0, 8 * (m - goal.top)) / 8
    rates = np.logaddexp(0, 2 * (capped - goal.gap))
    mean = rates @ goal.weights if goal.kind == SUM else np.exp(np.log(rates) @ goal.weights)
    return np.log(np.expm1(mean)) / 2 - penalty


def beamformer(y, cells, radius):
    power = abs(y) ** 2 if cells.per_column else np.sum(abs(y) ** 2, axis=1, keepdims=True)
    s = np.add.reduceat(power, cells.edges[:-1]).repeat(np.diff(cells.edges), axis=0)
    return radius * y * (1 / np.sqrt(s) if cells.is_full else 2 / (1 + s))


@kernel
def evaluate_objective(objective, temperature, x, by_x):
    return evaluate(objective, temperature, x, by_x)


BACKOFF = np.linspace(0, 0.2, USERS)
EVERYBODY = np.ones((USERS, 1), bool)
BY_GROUP = np.eye(3, dtype=bool)[GROUP]
WEIGHTS = np.array([1, 2, 3]) / 6
TOTAL = PowerCells(np.array([0, ANTENNAS]), 3, 3, per_column=False, is_full=True)
SUBARRAYS = PowerCells(np.array([0, 2, ANTENNAS]), 3, 3, per_column=False, is_full=False)
AMPLITUDES = PowerCells(np.arange(ANTENNAS + 1), 3, 1, per_column=True, is_full=True)
OBJECTIVES = {
    "least power": (PooledGoal(POWER, EVERYBODY, BACKOFF, [1], [-1]), TOTAL, 0),
    "least peak": (PooledGoal(POWER, EVERYBODY, BACKOFF, [1], [-1]), SUBARRAYS, 0),
    "worst": (worst_user(), AMPLITUDES, 0.7),
    "fair": (PooledGoal(FAIR, BY_GROUP, BACKOFF, WEIGHTS, [-np.inf] * 3, 0.2, -1), SUBARRAYS, 2),
    "sum": (PooledGoal(SUM, BY_GROUP, BACKOFF, WEIGHTS, [-2, -np.inf, -1], 0, 1e3), TOTAL, 2),
}


@pytest.mark.parametrize("name", OBJECTIVES)
def test_the_objective_on_a_matched_model(several, gaussian, numerical_gradient, name):
    goal, cells, radius = OBJECTIVES[name]
    pack, model_levels = several(3, 1, np.float64)
    climber = climber_of(pack, np.float64, 3, cells)
    anchor, x, turn = 0.4 * gaussian(3, ANTENNAS, 3, seed=4)
    temperature, pull, log_radius = 0.6, 0.5, 0.3

    # The true levels are the model's, and their gradients are smaller and point elsewhere.
    model_gradient = numerical_gradient(model_levels, anchor)
    true_gradient = 0.5 * model_gradient * np.sign(2 + turn)
    truth = model_levels(anchor), true_gradient, 1.0
    climber.match_and_climb(goal, radius, anchor, *truth, np.zeros(1), 0, pull)
    objective = climber.objective(goal, radius, matched=True)
    objective.coordinates.size[:] = size = [0.5, 1, 0.8]

    def plain(x, log_radius):
        w = beamformer(size * x, cells, radius or np.exp(log_radius))
        tilt = true_gradient - 0.5 * model_gradient
        t = np.sum(tilt.conj() * (w - anchor), axis=(1, 2)).real
        levels = (model_levels(w) + model_levels(anchor)) / 2 + t / (1 + np.maximum(t, 0) / 0.1)
        moved, power = (np.sum(abs(each) ** 2, axis=0) for each in (w - anchor, anchor))
        distance = np.mean(moved / power) if cells.streams > 1 else moved.sum() / power.sum()
        return (
            goal_value(goal, levels, temperature) - pull * distance - (0 if radius else log_radius)
        )

    numbers = np.concatenate([pack_beams(x, float).view(float).ravel(), [log_radius], np.zeros(15)])
    by_numbers = np.empty_like(numbers)
    lanes = real_lanes(np.float64)
    value, _ = evaluate_objective(
        objective, temperature, numbers.view(lanes), by_numbers.view(lanes)
    )
    # The kernel's exponential is a short series.
    assert value == pytest.approx(plain(x, log_radius), rel=1e-5)
    by_x = unpack_beams(by_numbers[:-16].view(complex).reshape(3, -1), ANTENNAS)
    expected = numerical_gradient(lambda x: plain(x, log_radius), x)
    assert_allclose(by_x, expected, atol=1e-5 * abs(expected).max())
    by_log_radius = (plain(x, log_radius + 1e-6) - plain(x, log_radius - 1e-6)) / 2e-6
    assert by_numbers[-16] == pytest.approx(by_log_radius, rel=1e-5)


@pytest.mark.parametrize("name", ["least peak", "worst", "sum"])
def test_a_climb_ends_where_scipy_cannot_gain(several, gaussian, name):
    goal, cells, radius = OBJECTIVES[name]
    if goal.kind == POWER:
        goal = PooledGoal(POWER, EVERYBODY, BACKOFF, [1], [-2])
    pack, levels = several(3, 1, np.float64)
    nulls = 0.2 * gaussian(3, ANTENNAS, 2, seed=5)
    climber = climber_of(pack, np.float64, 3, cells, nulls)
    climb = climber.climb(
        goal, radius, gaussian(1, ANTENNAS, 3, seed=6), np.full((1, 3), 0.3), 1e-9
    )

    def value(w, log_radius):
        return goal_value(goal, levels(w), 0.3) - (0 if radius else log_radius)

    def loss(numbers):
        y = numbers[1:].view(complex).reshape(ANTENNAS, 3)
        return -value(beamformer(y, cells, radius or np.exp(numbers[0])), numbers[0])

    (w,) = climb.w
    fullest = np.add.reduceat(np.sum(abs(w) ** 2, axis=1), cells.edges[:-1]).max()
    log_radius = np.log(radius or fullest**0.5)
    assert climb.value[0] == pytest.approx(value(w, log_radius), abs=1e-4)
    start = np.append(log_radius, w.ravel().view(float) / np.exp(log_radius))
    assert -minimize(loss, start).fun == pytest.approx(climb.value[0], abs=1e-4)


@kernel
def precondition(nulls, vector, result):
    _precondition(nulls, vector, result)


def test_the_preconditioner_inverts_power_plus_interference(small, gaussian):
    problem = small({"groups": GROUP, "codeword": "gaussian", "subbands": 2}).problem
    rows = preconditioner._weighted_channels(problem)
    x = gaussian(ANTENNAS, problem.columns)
    expected = np.linalg.solve(np.eye(ANTENNAS) + rows.conj().mT @ rows, x.T[..., None])[..., 0].T
    result = pack_beams(0 * x, float)
    vectors = [each.ravel().view(real_lanes(np.float64)) for each in (pack_beams(x, float), result)]
    precondition(pack_beams(preconditioner.nulls(problem, float), float), *vectors)
    assert_allclose(unpack_beams(result, ANTENNAS), expected, atol=1e-10)


@pytest.mark.parametrize("count", [2, 4])
def test_a_tabu_walk(one, gaussian, count):
    """With five shifters, every move is among those that the kernel evaluates."""
    pack, levels = one
    states = np.exp(2j * np.pi * np.arange(count) / count) * (1 + 0.2 * gaussian(ANTENNAS, count))
    tenures = np.random.default_rng(0).integers(1, 4, 30)
    setting = np.zeros(ANTENNAS, int)
    codes, worst = climber_of(pack, np.float32, 1).walk(
        worst_user(), states, setting[:, None], 0.3, tenures
    )

    def levels_at(setting):
        return levels(states[np.arange(ANTENNAS), setting, None])

    frozen_until = np.zeros(ANTENNAS)
    for step, tenure in enumerate(tenures):
        assert_array_equal(codes[step, :, 0], setting)
        assert worst[step] == pytest.approx(levels_at(setting).min(), abs=1e-5)
        free = np.eye(ANTENNAS, dtype=int)[frozen_until <= step]
        neighbours = (setting + np.concatenate([free, -free])) % count
        best = max(neighbours, key=lambda each: goal_value(worst_user(), levels_at(each), 0.3))
        frozen_until[best != setting] = step + 1 + tenure
        setting = best
