"""Weighted MMSE against closed forms, plain Monte Carlo and a general optimiser."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import precoders
from precoders._base import numpy_ops
from precoders._methods.wmmse.moments import ErrorModes

SITES = precoders.subarray_covariance([2, 3], 30, 5)


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]


def wmmse(h, **settings):
    return precoders.design_for_budget(h, method="wmmse", **settings)


def rates(h, w):
    """For ``[..., users, antennas]`` at unit noise, with a stream for each user."""
    heard = abs(h @ w) ** 2
    own = np.diagonal(heard, axis1=-2, axis2=-1)
    return np.log2(1 + own / (heard.sum(axis=-1) - own + 1))


def test_one_user_without_errors_gets_the_matched_filter():
    h = 1e-5 * gaussian(0, 1, 6)
    design = wmmse(h, total_power=3, noise_power=1e-11, phase_std_deg=0)
    assert_allclose(design.w, 3**0.5 * h[0].conj() / np.linalg.norm(h), rtol=1e-8)
    assert_allclose(10 ** (design.snr_db / 10), 3e11 * np.sum(abs(h) ** 2), rtol=1e-6)
    assert design.safety is None


def test_orthogonal_users_get_water_filling():
    h = np.diag([2, 1, 0.2])
    w = wmmse(h, groups=[0, 1, 2], total_power=2, phase_std_deg=0, maximize="sum", effort=10).w
    assert_allclose(abs(w) ** 2, np.diag([1.375, 0.625, 0]), atol=1e-4)


@pytest.mark.parametrize("maximize", ["fair", "sum"])
def test_a_general_optimiser_cannot_improve_on_it(maximize):
    h, weights = gaussian(1, 3, 5) * [[10], [1], [0.1]], np.array([1, 2, 3])
    settings = {"maximize": maximize, "rate_weights": weights, "phase_std_deg": 0, "effort": 30}
    w = wmmse(h, groups=[0, 1, 2], total_power=20, **settings).w

    def loss(parts):
        each = rates(h, 20**0.5 * parts.view(complex).reshape(5, 3) / np.linalg.norm(parts))
        return -weights @ (np.log(each) if maximize == "fair" else each)

    found = w.ravel().view(float)
    assert loss(found) < minimize(loss, found + 0.01).fun + 1e-3


@pytest.mark.parametrize(
    "errors",
    [
        {"phase_std_deg": [10, 40], "estimate_error_db": [-8, -20]},
        {"phase_covariance_deg2": SITES},
        {"phase_std_deg": 5, "gain_std_db": 2, "phase_uniform_deg": 40, "failure_probability": 0.1},
    ],
    ids=lambda errors: [*errors][-1],
)
def test_the_moments_give_the_mean_received_power(errors):
    h, w, rng, shape = gaussian(2, 2, 5), gaussian(3, 5), np.random.default_rng(0), (10**5, 2, 5)
    degrees = rng.normal(size=shape) * np.reshape(errors.get("phase_std_deg", 0), (-1, 1))
    degrees += rng.uniform(-1, 1, shape) * errors.get("phase_uniform_deg", 0)
    if "phase_covariance_deg2" in errors:
        degrees += rng.multivariate_normal(np.zeros(5), SITES, shape[:2])
    size = 10 ** (rng.normal(size=shape) * errors.get("gain_std_db", 0) / 20)
    size *= rng.random(shape) >= errors.get("failure_probability", 0)
    mean_power = np.mean(abs(h) ** 2, axis=1, keepdims=True)
    error = mean_power * 10 ** (np.reshape(errors.get("estimate_error_db", -np.inf), (-1, 1)) / 10)
    true = (h + error**0.5 * gaussian(4, *shape)) * size * np.exp(1j * np.radians(degrees))
    powers = abs(true @ w) ** 2

    modes = ErrorModes.of(precoders.Impairments(**errors).model(2, 1, 5))
    mean = modes.applied(numpy_ops, h.reshape(1, 2, 1, 1, 1, 5), mean_power.reshape(1, 2, 1, 1, 1))
    scatter = np.sum(abs(mean.diffuse) ** 2, axis=-2) + mean.estimate
    modelled = np.sum(abs(mean.coherent @ w) ** 2, axis=-1) + scatter @ abs(w) ** 2
    assert (abs(modelled.ravel() - powers.mean(0)) < 5 * powers.std(0) / len(powers) ** 0.5).all()


@pytest.mark.parametrize(
    "covariance", [15**2 * np.eye(5), SITES], ids=["independent", "two-oscillators"]
)
def test_it_holds_a_higher_fair_rate_than_rzf_at_any_regulariser(covariance):
    h = gaussian(5, 3, 5) * [[3], [1], [0.5]]
    degrees = np.random.default_rng(0).multivariate_normal(np.zeros(5), covariance, (20_000, 3))

    def held(w):
        return np.quantile(rates(h * np.exp(1j * np.radians(degrees)), w), 0.1, axis=0)

    design = wmmse(h, groups=[0, 1, 2], total_power=60, phase_covariance_deg2=covariance)
    assert_allclose(design.rates, held(design.w), rtol=0.03)
    for alpha in np.logspace(-3, 2, 11):
        w = h.conj().T @ np.linalg.inv(h @ h.conj().T + alpha * np.eye(3))
        assert held(design.w).prod() > held(20**0.5 * w / np.linalg.norm(w, axis=0)).prod()


def test_sub_bands_share_the_power_and_keep_a_smooth_phase():
    turns = np.exp(2j * np.pi * np.outer(np.arange(26), [0, 0.01, 0.025]))
    h = turns @ gaussian(6, 2, 3, 5) * np.linspace(1, 0.1, 26)[:, None]
    design = wmmse(h, groups=[0, 1], total_power=4, codeword="gaussian", subbands=8)
    w = np.repeat(design.w, [4, 4, 3, 3, 3, 3, 3, 3], axis=0)
    power = np.sum(abs(w) ** 2, axis=(1, 2))
    assert_allclose(power.mean(), 4, rtol=1e-6)
    assert power[0] > 2 * power[-1]
    gains = np.einsum("uek,eku->ue", h, w)
    assert abs(np.angle(gains[:, 1:] / gains[:, :-1])).max() < 0.2


BAND = {"codeword": "qpsk", "subbands": [3, 4], "total_power": 9, "noise_power": [1, 2, 3]}
PATHS = {"per_path": True, "antenna_power": [1, 2, 3, 4, 5], "maximize": "sum"}
SITE_LIMITS = {"subarrays": [2, 3], "subarray_power": [1, 4], "phase_covariance_deg2": SITES}
ESTIMATE = {"impairments": precoders.Impairments(estimate_error_db=[-9, -12, -20], gain_std_db=1)}


@pytest.mark.parametrize(
    ("settings", "axes"),
    [
        (BAND | ESTIMATE, [7]),
        (PATHS, [4]),
        (BAND | ESTIMATE | {"combine": True}, [7, 2]),
        (SITE_LIMITS | {"rate_weights": [1, 2, 3]}, []),
    ],
    ids=["band", "paths", "lmmse", "sites"],
)
def test_the_framework_agrees_with_numpy(stack, settings, axes):
    h, settings = gaussian(7, 2, 3, *axes, 5), settings | {"groups": [2, 0, 1]}
    for precision, tolerance in ("double", 1e-6), ("single", 1e-3):
        layer = precoders.MulticastPrecoder(method="wmmse", precision=precision, **settings)
        assert_allclose(stack.numpy(layer.beamformer(h)), wmmse(h, **settings).w, atol=tolerance)


@pytest.mark.slow
def test_the_layer_designs_in_a_compiled_function(stack):
    h, s, settings = gaussian(8, 4, 2, 3), gaussian(9, 4, 5, 2), {"groups": [0, 1], "effort": 0.3}
    layer = precoders.MulticastPrecoder(method="wmmse", total_power=2, **settings)
    # Inductor would take a minute, to generate no code for complex numbers.
    compiled = stack.native if stack.name == "tensorflow" else stack.graph
    x = compiled(lambda s, h: layer(s, h))(stack.tensor(s), stack.tensor(h))
    assert_allclose(stack.numpy(x), s @ wmmse(h, total_power=2, **settings).w.mT, atol=1e-4)


def test_a_blocked_user_gets_nothing_and_costs_the_others_nothing():
    h = gaussian(10, 3, 5) * [[1], [0], [1]]
    with pytest.warns(UserWarning, match="user 1"):
        design = wmmse(h, groups=[0, 1, 2], total_power=9)
    assert design.unserved == [1]
    assert_allclose(design.w[:, ::2], wmmse(h[::2], groups=[0, 1], total_power=9).w, atol=1e-6)
    assert not design.w[:, 1].any()


@pytest.mark.parametrize(
    ("settings", "shape", "cause"),
    [
        ({"groups": [0, 1, 0]}, (3, 5), "there are 2 for 3"),
        ({}, (3, 5), "there are 1 for 3"),
        ({"combine": True}, (2, 2, 5), "there are 1 for 2"),
    ],
)
def test_shared_streams_are_sent_to_direct(settings, shape, cause):
    h, settings = gaussian(11, *shape), settings | {"method": "wmmse", "total_power": 1}
    with pytest.raises(ValueError, match=f"{cause}.*'direct'"):
        precoders.design_for_budget(h, **settings)
    with pytest.raises(ValueError, match=f"{cause}.*'direct'"):
        precoders.MulticastPrecoder(**settings).beamformer(h)


def textbook(h, power):
    """100 rounds of plain WMMSE for the sum rate, from regularised zero-forcing."""
    users, antennas = h.shape[-2:]
    w = np.linalg.solve(h.conj().mT @ h + users / power * np.eye(antennas), h.conj().mT)
    for _ in range(100):
        w *= power**0.5 / np.linalg.norm(w, axis=(-2, -1), keepdims=True)
        own = np.diagonal(h @ w, axis1=-2, axis2=-1)
        receiver = own / (np.sum(abs(h @ w) ** 2, axis=-1) + 1)
        weight = 1 / (1 - (receiver.conj() * own).real)
        penalty = (weight * abs(receiver) ** 2)[..., None]
        loading = penalty.sum(axis=-2, keepdims=True) / power * np.eye(antennas)
        right = h.conj().mT * (weight * receiver)[..., None, :]
        w = np.linalg.solve(h.conj().mT @ (penalty * h) + loading, right)
    return w * power**0.5 / np.linalg.norm(w, axis=(-2, -1), keepdims=True)


@pytest.mark.filterwarnings("ignore:.*user")
def test_with_twice_as_many_users_as_antennas_it_keeps_up_with_the_textbook():
    h = gaussian(12, 8, 16, 8)
    w = wmmse(h, groups=range(16), total_power=1000, maximize="sum", phase_std_deg=0).w
    assert rates(h, w).sum() > 0.97 * rates(h, textbook(h, 1000)).sum()


def test_neither_a_far_site_nor_more_effort_lowers_the_rate():
    h = 10 * gaussian(13, 6, 3, 8) * np.repeat([1, 0.01], 4)
    settings = {"groups": range(3), "phase_std_deg": 0}
    best = rates(h[..., :4], wmmse(h[..., :4], total_power=1, **settings).w).prod(axis=-1)
    for effort in 1, 4, 20:
        w = wmmse(h, subarrays=[4, 4], subarray_power=1, effort=effort, **settings).w
        rate = rates(h, w).prod(axis=-1)
        assert (rate > 0.99 * best).all()
        best = np.maximum(best, rate)


def test_a_receiver_that_combines_gets_the_strongest_singular_vector():
    h = gaussian(14, 1, 3, 5)
    design = wmmse(h, combine=True, total_power=2, phase_std_deg=0)
    assert_allclose(10 ** (design.snr_db / 10), 2 * np.linalg.norm(h[0], 2) ** 2, rtol=1e-3)
