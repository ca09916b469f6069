"""Each small kernel against a plain NumPy statement of what it computes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from precoders._kernels.distinct import pick_distinct
from precoders._kernels.histograms import add_weights, bins_within
from precoders._kernels.information import TABULATED_SINRS, effective_sinr_of_rows
from precoders._kernels.phasors import phasors
from precoders._kernels.splitting import accept, propose

ANGLES = np.random.default_rng(0).uniform(-25, 25, (32, 3, 64)).astype(np.float32)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize(
    "angle", [ANGLES, ANGLES.T, ANGLES[::2].swapaxes(0, 1), ANGLES[0, :, :7], ANGLES[0, 0, :5]]
)
def test_phasors_are_as_exact_as_the_angles_in_any_layout(angle):
    real, imag = phasors(angle)
    assert real.dtype == imag.dtype == np.float32
    error = abs(real + 1j * imag - np.exp(1j * angle.astype(float)))
    assert error.max() < 2 * np.spacing(abs(angle).max())
    assert abs(np.hypot(real, imag) - 1).max() < 1e-6


def test_the_effective_sinr_of_rows(rng):
    sinr = 10 ** rng.uniform(-6, 9, (50, 1)) * rng.exponential(size=(50, 7))
    sinr[0] = 0
    sinr[1, :3] = 0
    expected = np.expm1(np.log1p(sinr).mean(axis=1))
    assert_allclose(effective_sinr_of_rows(np.log1p(TABULATED_SINRS), sinr), expected, rtol=2e-5)


def test_once_the_information_saturates_the_weakest_element_counts():
    table = np.minimum(TABULATED_SINRS, 4)
    assert_allclose(effective_sinr_of_rows(table, np.array([[9.0, 7], [1, 9]])), [7, 2.5])


def test_weighted_histograms(rng):
    scores = rng.normal(1, 1, (3, 2, 101))
    weights = rng.random(scores.shape)
    cap = np.array([0.5, 2, 9])
    histogram = np.ones((3, 2, 5))
    add_weights(histogram, scores, weights, cap)
    for user, run in np.ndindex(3, 2):
        values = scores[user, run].clip(0)
        expected, _ = np.histogram(values, 5, (0, cap[user]), weights=weights[user, run])
        assert_allclose(histogram[user, run], 1 + expected)


def test_bins_within(rng):
    histogram = rng.integers(0, 3, (5, 200), np.int32)
    allowed = np.array([-1, 0, 17, 130, 10_000])
    expected = np.sum(histogram.cumsum(axis=1) <= allowed[:, None], axis=1)
    assert_array_equal(bins_within(histogram, allowed), expected)


def test_a_markov_step_of_splitting(rng):
    state = rng.standard_normal((3, 4, 22), np.float32)
    fresh = rng.standard_normal((3, 2, 22), np.float32)
    step = rng.random(4)
    trial = np.empty_like(state)
    propose(state, fresh, step, trial)
    mixed = np.sqrt(1 - step**2)[:, None] * state + step[:, None] * np.tile(fresh, (1, 2, 1))
    assert_allclose(trial, mixed, atol=1e-6)

    tried = rng.random((4, 22), np.float32)
    tried[0] = 0.5  # These tie with their level, and the last deviate decides.
    level = np.array([0.5, 0.1, 0.7, np.inf])
    is_accepted = tried < level[:, None]
    is_accepted[0] = trial[-1, 0] < 0
    scores = np.full((4, 22), -1.0)
    expected_state = np.where(is_accepted, trial, state)
    expected_scores = np.where(is_accepted, tried, scores)
    moved = np.ones(4, int)
    accept(trial, tried, level, state, scores, moved)
    assert_array_equal(state, expected_state)
    assert_allclose(scores, expected_scores, rtol=1e-11)
    assert_array_equal(moved, 1 + is_accepted.sum(axis=1))


@pytest.mark.parametrize("most", [3, 60])
def test_picking_distinct_items(gaussian, rng, most):
    vectors = gaussian(60, 2, 2)
    vectors /= np.linalg.norm(vectors, axis=-1, keepdims=True)
    kinds = rng.integers(0, 2, (60, 1)).astype(float)
    order = rng.permutation(60)
    overlaps = abs(np.einsum("agk,bgk->abg", vectors.conj(), vectors))
    alike = (overlaps > 0.7).all(axis=-1) & (kinds == kinds.T)
    expected = []
    for item in order:
        if not alike[item, expected].any():
            expected.append(item)
    assert 3 < len(expected) < 60
    assert_array_equal(pick_distinct(vectors, order, 0.7, most, kinds), expected[:most])
