"""The kernels of the model's four steps, against their plain definitions."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from precoders._kernels.draw_table import DrawTable
from precoders._model import definitions
from precoders._model.draws import Purpose
from precoders._model.signals import Signals
from precoders._outage.quantiles import QuantileEstimator

# A codeword's information is interpolated linearly between points that lie up to 1/128 apart.
TABLE_ERROR = 2e-5
TABLE_SLOPE_ERROR = 1 / 128


def test_the_definitions_by_hand():
    h = np.array([[1, 1j], [2, 0]]).reshape(1, 1, 2, 1, 2)
    heard = definitions.signals(h, np.array([[[1, -1j]]]), np.array([[[1, 1], [1, -1]]]))
    assert_allclose(heard, [[[[2, 0], [2, 2]]]])
    # The interference is at the second antenna alone, so the two antennas' SINRs add up.
    assert_allclose(definitions.sinr(heard, 0), [[4 / 1 + 4 / 5]])
    sinr = np.array([0, 15, 3, 8])
    assert_allclose(definitions.effective_sinr(sinr, np.log1p, np.expm1, np.array([0, 0, 1, 1])), 3)
    assert definitions.sinr_at_outage(np.arange(10.0)[::-1], 0.25) == 2


def test_signals(small, kind):
    case = small(kind)
    problem = case.problem
    first = problem.scorer.signals(case.w, 0, case.table)
    expected = case.signals(case.w, 0)[:, problem.elements.index].mT
    expected[:, :, 0] /= np.sqrt(problem.target[0])
    assert_allclose(first, expected, atol=1e-5 * abs(expected).max())


@pytest.mark.parametrize(("precision", "error"), [(np.float32, 1e-4), (np.float64, 1e-11)])
def test_scores(small, kind, precision, error):
    case = small(kind, precision)
    error += 0 if case.problem.flat else TABLE_ERROR
    assert_allclose(Signals.of(case.problem, case.w).scores(case.table), case.scores(case.w), error)


def test_the_surplus_and_its_histogram(small):
    case = small({"groups": np.arange(19) % 2, "snr_db": -3})
    problem = case.problem
    powers = np.array([abs(case.signals(case.w, j)[:, 0, 0]) ** 2 for j in range(problem.users)])
    wanted = powers[np.arange(problem.users), :, problem.group]
    expected = wanted / problem.target[:, None] - (powers.sum(axis=-1) - wanted)
    signals = Signals.of(problem, case.w, surplus=True)
    assert_allclose(signals.scores(case.table), expected, atol=1e-6 * abs(expected).max())

    cap = np.linspace(1, 9, problem.users)
    histogram = np.zeros((problem.users, 7), np.int32)
    signals.count(case.table, cap, histogram)
    for counts, values, end in zip(histogram, expected, cap, strict=True):
        assert_array_equal(counts, np.histogram(values.clip(0), 7, (0, end))[0])


@pytest.mark.parametrize("weighted", [False, True])
def test_the_mean_in_a_window_and_its_gradient(small, kind, numerical_gradient, weighted):
    case = small(kind)
    scores = case.scores(case.w)
    low, high = np.quantile(scores, [0.1, 0.6], axis=1)
    weights = np.random.default_rng(0).random(scores.shape) if weighted else None
    inside = (scores >= low[:, None]) & (scores <= high[:, None])
    chances = np.where(inside, weights if weighted else 1, 0)

    def log_mean(w):
        return np.log(np.average(np.sqrt(case.scores(w)), axis=1, weights=chances))

    signals = Signals.of(case.problem, case.w)
    amplitude, gradient = signals.window_means(case.table, scores, weights, low, high)
    assert_allclose(np.log(amplitude), log_mean(case.w), atol=1e-6)
    expected = numerical_gradient(log_mean, case.w)
    error = 1e-5 if case.problem.flat else TABLE_SLOPE_ERROR / 2
    assert_allclose(gradient, expected, atol=error * abs(expected).max())


@pytest.mark.parametrize("interference_db", [0, 40, 80, 120])
@pytest.mark.parametrize("streams", [2, 3, 5])
def test_lmmse_in_single_precision_under_strong_interference(
    make_problem, gaussian, streams, interference_db
):
    """The other streams are that far above both the wanted one and the noise."""
    users, receivers, antennas, draws = 5, 3, 6, 32
    h = gaussian(users, receivers, antennas)
    problem = make_problem(h, groups=np.arange(users) % streams, combine=True)
    w = gaussian(antennas, streams, seed=1)
    w[:, 1:] *= 10 ** (interference_db / 20)
    e = (1 + 0.2 * gaussian(draws, antennas, seed=2)).astype(np.complex64)
    table = DrawTable.of(e.T[:, None].real, e.T[:, None].imag)
    signals = Signals.of(problem, w)[[0]]
    scores = signals.scores(table)
    _, (gradient,) = signals.window_means(table, scores, None, np.zeros(1), np.full(1, np.inf))

    # Forming the covariance would lose even double precision. The singular vectors do not.
    channel = h[0] * e[:, None]
    heard = channel @ w
    left, singular, right = np.linalg.svd(heard[..., 1:])
    rank = singular.shape[-1]
    eigenvalues = 1 + np.pad(singular**2, [(0, 0), (0, receivers - rank)])
    along = left.conj().mT @ heard[..., :1] / eigenvalues[..., None]
    sinr = np.sum(abs(along[..., 0]) ** 2 * eigenvalues, axis=-1)
    assert_allclose(scores[0], sinr, rtol=1e-4)

    leaks = (along[:, :rank].conj().mT * singular[:, None]) @ right[:, :rank]
    by_heard = 2 * (left @ along) * np.concatenate([np.ones((draws, 1, 1)), -leaks], axis=-1)
    by_w = channel.conj().mT @ by_heard
    expected = np.sum(by_w / (2 * np.sqrt(sinr))[:, None, None], axis=0) / np.sqrt(sinr).sum()
    # A search moves each column in proportion to its size.
    sizes = np.linalg.norm(w, axis=0)
    # Two subtractions leave eps^2 of the interference, which counts against the noise.
    error = 1e-3 + float(np.finfo(np.float32).eps) ** 2 * 10 ** (interference_db / 10)
    assert_allclose(gradient * sizes, expected * sizes, atol=error * abs(expected * sizes).max())


@pytest.mark.parametrize(
    "keywords",
    [
        {"codeword": "16qam"},
        {"codeword": "gaussian"},
        {"codeword": "64qam", "combine": True, "code_blocks": 3},
    ],
)
def test_a_codeword_s_gradient_is_exactly_that_of_its_table(small, gaussian, keywords, monkeypatch):
    monkeypatch.setattr("precoders._model.error_model.ErrorModel.precision", np.float64)
    case = small({"groups": np.arange(19) % 3, "snr_db": 3, "subbands": 2} | keywords)
    estimator = QuantileEstimator(case.problem, 0.1)
    step = 1e-8 * gaussian(*case.w.shape, seed=9)
    expected = (estimator(case.w + step).sinr_nepers - estimator(case.w - step).sinr_nepers) / 2
    along = np.sum(estimator(case.w).gradient.conj() * step, axis=(1, 2)).real
    assert_allclose(along, expected, atol=1e-4 * abs(expected).max())


def test_the_soft_minimum_over_code_blocks(small, numerical_gradient):
    case = small({"codeword": "gaussian", "code_blocks": [3, 2]})
    problem = replace(case.problem, elements=case.problem.elements.softened(4))

    def scores(w):
        sinr = np.array([definitions.sinr(case.signals(w, j), 0) for j in range(problem.users)])
        blocks = [np.expm1(np.log1p(part).mean(axis=-1)) for part in np.split(sinr, [3], axis=-1)]
        return np.sum(np.power(blocks, -4), axis=0) ** (-1 / 4)

    signals = Signals.of(problem, case.w)
    found = signals.scores(case.table)
    assert_allclose(found, scores(case.w), rtol=1e-4)
    everything = np.zeros(problem.users), np.full(problem.users, np.inf)
    _, gradient = signals.window_means(case.table, found, None, *everything)
    expected = numerical_gradient(lambda w: np.log(np.sqrt(scores(w)).mean(axis=1)), case.w)
    assert_allclose(gradient, expected, atol=TABLE_SLOPE_ERROR / 2 * abs(expected).max())


def test_the_window_stands_for_the_quantile(small):
    case = small({"outage": 0.1})
    signals = Signals.of(case.problem, case.w)
    scores = signals.scores(signals.table(case.problem.draws, Purpose.ESTIMATE, slice(0, 50_000)))
    expected = np.log([definitions.sinr_at_outage(row, 0.1) for row in scores]) / 2
    found = QuantileEstimator(case.problem)(case.w)
    assert np.all(abs(found.sinr_nepers - expected) < 4.5 * found.standard_error)


@pytest.mark.parametrize("cut", [16, 21])
def test_joined_tables_keep_their_draws_in_order(small, cut):
    case = small({})
    parts = np.random.default_rng(0).standard_normal((2, 15, 1, 40), np.float32)
    joined = DrawTable.concatenate(
        [DrawTable.of(*parts[..., :cut]), DrawTable.of(*parts[..., cut:])]
    )
    signals = Signals.of(case.problem, case.w)
    assert_array_equal(signals.scores(joined), signals.scores(DrawTable.of(*parts)))
