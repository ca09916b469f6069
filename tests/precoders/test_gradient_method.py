"""The method "gradient" against closed forms, finite differences, plain draws and ``direct``."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import linksim
import precoders
from precoders._api.settings import Settings
from precoders._base import numpy_ops
from precoders._methods.gradient import model, objective
from precoders._methods.gradient.sampling import sample_elements
from precoders._methods.gradient.task import AscentTask
from precoders._model.information import effective_sinr


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]


def gradient(h, **settings):
    return precoders.design_for_budget(h, method="gradient", **settings)


def task_of(users, antennas, **keywords):
    settings = Settings(method="gradient", total_power=1, **keywords)
    errors = settings.impairments.model(users, 1, antennas)
    group, outage = settings.group_of_each(users), np.full(users, 0.1)
    return AscentTask.of(settings, group, outage, errors, np.array([0, antennas]), elements=1)


def assert_slope(function, x, direction, slope):
    """``function`` changes along ``direction`` as ``slope`` says."""
    change = (function(x + 1e-6 * direction) - function(x - 1e-6 * direction)) / 2e-6
    assert_allclose(slope, change, rtol=2e-3, atol=1e-6)


@pytest.mark.parametrize("receive_antennas", [1, 2, 4])
def test_the_sinr_is_that_of_an_lmmse_receiver(receive_antennas):
    z, step = 3 * gaussian(0, 2, receive_antennas, 1, 1, 3, 1, 5)
    group = np.array([0, 1, 2, 0, 1])
    wants = np.eye(3)[:, None, group]
    sinr, slopes = model.lmmse_sinr(numpy_ops, list(z), wants)
    for user, heard in enumerate(np.moveaxis(z[:, 0, 0, :, 0], -1, 0)):
        s, i = heard[:, group[user]], np.delete(heard, group[user], 1)
        expected = s.conj() @ np.linalg.solve(np.eye(receive_antennas) + i @ i.conj().T, s)
        assert_allclose(sinr[..., user], expected.real)
    slope = 2 * np.sum(np.conj(slopes) * step, axis=(0, 3))[:, :, None].real
    assert_slope(lambda z: model.lmmse_sinr(numpy_ops, list(z), wants)[0], z, step, slope)


def test_single_precision_resolves_the_noise_under_interference_80_db_above_it():
    z = gaussian(1, 2, 1, 1, 2, 1, 50) * np.array([1, 1e4])[:, None, None]
    wants = np.array([1, 0], np.float32)[:, None, None]
    single, _ = model.lmmse_sinr(numpy_ops, list(z.astype(np.complex64)), wants)
    assert single.dtype == np.float32
    assert_allclose(single, model.lmmse_sinr(numpy_ops, list(z), wants)[0], rtol=1e-3)


@pytest.mark.parametrize("codeword", ["gaussian", "bpsk", "qpsk", "16qam", "256qam"])
def test_the_effective_sinr_is_the_least_of_the_code_blocks(codeword):
    sinr = abs(gaussian(2, 1, 12, 1, 1, 8)) ** 2 * np.logspace(-4, 3, 8)
    step = sinr * gaussian(3, *sinr.shape).real

    def effective(sinr):
        return model.effective_sinr(numpy_ops, sinr, np.full((2, 6), 1 / 6), codeword)

    expected = effective_sinr(sinr.squeeze().T.reshape(8, 2, 6), codeword).min(axis=1)
    value, slope = effective(sinr)
    assert_allclose(value.squeeze(), expected, rtol=1e-3)
    change = (effective(sinr + 1e-4 * step)[0] - value) / 1e-4
    assert_allclose(np.sum(slope * step, axis=1) / expected, change[:, 0] / expected, atol=0.01)


@pytest.mark.parametrize("maximize", ["worst", "fair", "sum"])
def test_the_objective_has_the_slope_that_it_reports(maximize):
    task = task_of(4, 1, groups=[0, 1, 0, 1], maximize=maximize, codeword="16qam")
    # The last user's spread is so large that its quantile is continued along a tangent.
    sinr = 5 * np.exp(gaussian(4, 1, 2, 4, 16).real * np.array([[0.2], [0.5], [1], [9]]))
    step, is_heard = sinr * gaussian(5, *sinr.shape).real, np.ones((1, 1, 4, 1))

    def value_and_slope(sinr):
        log_sinr, inner = objective.log_quantiles(numpy_ops, sinr, np.full(4, 0.05))
        value, outer = objective.joined(numpy_ops, log_sinr, is_heard, task, 2.0)
        return value, np.sum(outer * inner * step, axis=(2, 3), keepdims=True)

    assert_slope(lambda sinr: value_and_slope(sinr)[0], sinr, step, value_and_slope(sinr)[1])


def test_the_sampled_elements_stand_for_each_code_block():
    band, block = np.repeat([0, 1, 2], [10, 10, 4]), np.tile([0, 0, 1], 8)
    values = np.random.default_rng(0).random(24)
    sample = sample_elements(np.random.default_rng(1), band, block, steps=840, per_block=4)
    assert (band[sample.element] == sample.band).all()
    means = np.sum(values[sample.element].mean(axis=0).reshape(2, -1) * sample.weights, axis=1)
    assert_allclose(means, [values[block == each].mean() for each in (0, 1)])


def test_one_user_without_errors_gets_the_matched_filter_or_equal_gain():
    h = 1e-7 * gaussian(6, 1, 6)
    total = gradient(h, total_power=3, phase_std_deg=0)
    assert_allclose(10 ** (total.snr_db / 10), 3 * np.sum(abs(h) ** 2), rtol=2e-3)
    assert total.safety is None
    each = gradient(h, antenna_power=3, phase_std_deg=0)
    assert_allclose(10 ** (each.snr_db / 10), 3 * np.sum(abs(h)) ** 2, rtol=0.05)


def test_orthogonal_users_get_water_filling():
    w = gradient(np.diag([2, 1]), groups=[0, 1], total_power=2, phase_std_deg=0, maximize="sum").w
    assert_allclose(abs(w) ** 2, np.diag([1.375, 0.625]), atol=0.02)


def test_a_target_is_met_about_as_often_as_asked():
    h, target_db = gaussian(7, 8, 4), np.arange(8) / 2
    w = precoders.design(h, method="gradient", snr_db=target_db, phase_std_deg=15).w
    errors = np.exp(1j * np.radians(15) * np.random.default_rng(0).normal(size=(40_000, 1, 4)))
    outage = np.mean(abs((h * errors) @ w) ** 2 < 10 ** (target_db / 10), axis=0)
    # The power was set on 2,048 draws.
    assert abs(outage.max() - 0.1) < 3 * np.sqrt(0.09 / 2048)


ALL_ERRORS = precoders.Impairments(
    phase_std_deg=[3, 6, 9, 12],
    gain_std_db=0.5,
    failure_probability=0.01,
    estimate_error_db=[-15, -20, -25, -30],
)
# User 0 has errors of 25 degrees, and the others of 3.
SAMPLES = np.exp(1j * gaussian(11, 6000, 4, 6).real * np.radians([[35], [4], [4], [4]]))
CASES = {
    "samples": ([], {"impairments": precoders.Impairments.from_samples(SAMPLES, per_user=True)}),
    "near-far": (
        [],
        {"groups": [0, 1, 0, 1], "total_power": 30, "noise_power": [1, 1, 1e-4, 1e-3]},
    ),
    "paths": ([2, 3], {"combine": True, "per_path": True, "impairments": ALL_ERRORS}),
    "sites": ([], {"subarrays": [2, 4], "subarray_power": [1, 9], "groups": [0, 1, 2, 2]}),
    "lmmse": (
        [5, 2],
        {"combine": True, "groups": [0, 1, 2, 0], "codeword": "16qam", "code_blocks": 2},
    ),
    "band": ([7], {"codeword": "qpsk", "subbands": [3, 4], "groups": [1, 1, 0, 0]}),
}


def case(name):
    axes, settings = CASES[name]
    budget = {} if "subarrays" in settings else {"total_power": 3}
    return gaussian(8, 2, 4, *axes, 6), budget | settings


@pytest.mark.filterwarnings("ignore:.*held back by")
@pytest.mark.parametrize("name", CASES)
def test_it_comes_close_to_direct(name):
    h, settings = case(name)
    ours, best = (
        gradient(h, **settings),
        precoders.design_for_budget(h, method="direct", **settings),
    )
    assert (np.asarray(ours.snr_db) > np.asarray(best.snr_db) - 0.55).all()
    assert_allclose(precoders.held_snr_db(ours).min(axis=-1), ours.snr_db, atol=0.15)
    assert_array_equal(gradient(h[1], **settings).w, ours.w[1])
    assert abs(gradient(h[1], seed=1, **settings).w - ours.w[1]).max() > 1e-3


@pytest.mark.filterwarnings("ignore:.*held back by")
@pytest.mark.parametrize("name", CASES)
def test_the_framework_agrees_with_numpy(stack, name):
    h, settings = case(name)
    layer = precoders.MulticastPrecoder(
        method="gradient", precision="double", effort=0.1, **settings
    )
    assert_allclose(
        stack.numpy(layer.beamformer(h)), gradient(h, effort=0.1, **settings).w, atol=1e-5
    )


def test_per_element_the_framework_agrees_with_numpy(stack):
    h = gaussian(9, 2, 3, 2, 4)
    settings = {"snr_db": [0, 2, 4], "per_element": True, "precision": "double", "effort": 0.1}
    errors = precoders.Impairments(estimate_error_db=-20)
    layer = precoders.MulticastPrecoder(method="gradient", impairments=errors, **settings)
    w = stack.numpy(layer.beamformer(h))
    layer.adapt(h)
    assert_allclose(w, layer.w, atol=1e-4)
    assert layer.get_config()["format_version"] == 4


@pytest.mark.parametrize(
    "settings",
    [{"snr_db": 3}, {"groups": [0, 1, 0, 2], "total_power": 9, "maximize": "fair"}],
    ids=["target", "groups"],
)
def test_blocked_users_and_zero_channels_harm_nobody(stack, settings):
    h = np.stack([gaussian(10, 4, 5)] * 3) * 1e-6
    h[1, 3] = h[2] = 0
    layer = precoders.MulticastPrecoder(
        method="gradient", noise_power=1e-12, effort=0.2, **settings
    )
    w = stack.numpy(layer.beamformer(h))
    assert not w[2].any()
    assert_allclose(w[0], stack.numpy(layer.beamformer(h[0])), atol=0.01)
    judged = {"noise_power": 1e-12, "phase_std_deg": 6.75, "outage": 0.1}
    if "groups" in settings:
        held_db = precoders.held_snr_db(h[1, :3], w[1, :, :2], groups=[0, 1, 0], **judged)
    else:
        held_db = precoders.held_snr_db(h[1, :3], w[1], **judged)
    assert held_db.min() > 2.9


@pytest.mark.slow
def test_the_layer_designs_in_a_compiled_function(stack):
    h, settings = case("band")
    layer = precoders.MulticastPrecoder(
        method="gradient", precision="double", effort=0.1, **settings
    )
    w = stack.native(lambda h: layer.beamformer(h))(stack.tensor(h))
    assert_allclose(stack.numpy(w), gradient(h, effort=0.1, **settings).w, atol=1e-5)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"groups": [0, 1]}, "only for one group and no codeword: give it a budget"),
        ({"codeword": "qpsk"}, "only for one group and no codeword"),
        ({"outage": 1e-5}, "outage of at least 0.001"),
        ({"phase_bits": 2}, "need method 'direct'"),
    ],
)
def test_what_it_cannot_do_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        precoders.design(gaussian(0, 2, 3), method="gradient", **settings)


def test_pointing_errors_shape_the_beams():
    angles = [-30, -24, 10, 16]
    h = linksim.los_channel(angles, 16)
    errors = linksim.pointing_errors(angles, 16, attitude_std_deg=1, angle_std_deg=[0, 0, 0, 1])
    settings = {"groups": [0, 0, 1, 1], "total_power": 100}
    ours = gradient(h, impairments=errors, **settings)
    best = precoders.design_for_budget(h, method="direct", impairments=errors, **settings)
    blind = gradient(h, phase_std_deg=0, **settings)
    assert ours.snr_db > best.snr_db - 1
    assert ours.snr_db > precoders.held_snr_db(blind, impairments=errors).min() + 2
