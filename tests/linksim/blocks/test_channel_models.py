import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import linksim
from precoders import Impairments

CARRIER = 3.5e9
AZIMUTHS = [-40, 5, 62]


def panel(phy, rows, columns, **spacing):
    return phy.channel.tr38901.PanelArray(rows, columns, "single", "V", "omni", CARRIER, **spacing)


def constant_model(phy, stack, shape):
    class Ones(phy.channel.ChannelModel):
        def __call__(self, batch_size, num_time_steps, sampling_frequency):
            return stack.tensor(np.ones((batch_size, *shape, num_time_steps), "complex64")), None

    return Ones()


@pytest.mark.parametrize(("rows", "columns"), [(1, 6), (3, 2)])
def test_line_of_sight_has_the_layout_of_sionnas_arrays(phy, stack, rows, columns):
    array = panel(phy, rows, columns, element_vertical_spacing=0.7, element_horizontal_spacing=0.4)
    zenith, azimuth = np.radians([[80, 90, 125], AZIMUTHS])
    direction = np.sin(zenith) * [np.cos(azimuth), np.sin(azimuth), 1 / np.tan(zenith)]
    cycles = stack.numpy(array.ant_pos) @ direction * CARRIER / phy.SPEED_OF_LIGHT
    h = linksim.los_channel(
        AZIMUTHS, (rows, columns), elevation_deg=[10, 0, -35], spacing_wavelengths=(0.7, 0.4)
    )
    assert_allclose(h, np.exp(2j * np.pi * cycles.T), atol=1e-5)


def test_line_of_sight_is_the_direct_path_of_sionnas_own_model(phy, stack):
    """CDL-D's direct ray leaves at azimuth 0 and zenith 98.5; turning the array moves it."""
    turned = stack.tensor(np.radians([-30, 0, 0]).astype("float32"))
    arrays = panel(phy, 1, 1), panel(phy, 2, 4)
    cdl = phy.channel.tr38901.CDL("D", 1e-7, CARRIER, *arrays, "downlink", bs_orientation=turned)
    first_tap = stack.numpy(cdl(400, 1, 1.0)[0])[:, 0, 0, 0, :, 0, 0]
    response = np.mean(first_tap * first_tap[:, :1].conj(), axis=0)
    h = linksim.los_channel(30, (2, 4), elevation_deg=-8.5)[0]
    # The same tap holds scattered rays 13 dB down, from nearly the same direction.
    assert_allclose(response / response[0], h / h[0], atol=0.03)


def test_sionnas_ofdm_channel_takes_the_models(phy, stack, in_mode, gaussian):
    model = linksim.LOSChannel(AZIMUTHS, 4, attenuation_db=[0, 3, 6])
    grid = phy.ofdm.ResourceGrid(3, 8, 15e3)
    channel = phy.channel.OFDMChannel(linksim.WithPhaseErrors(model), grid, return_channel=True)
    x = gaussian(500, 1, 4, 3, 8).astype("complex64")
    y, h = map(stack.numpy, in_mode(lambda x: channel(x))(stack.tensor(x)))
    assert_allclose(
        y[:, :, 0], np.einsum("bun,bnsf->busf", h[:, :, 0, 0, :, 0, 0], x[:, 0]), atol=1e-5
    )
    errors = h[:, :, 0, 0, :, 0, 0] / model.h
    assert_allclose(abs(errors), 1, rtol=1e-5)
    assert_allclose(np.degrees(np.angle(errors)).std(), 6.75, rtol=5 / np.sqrt(2 * errors.size))


def test_sionnas_time_channel_takes_the_models(phy, stack, gaussian):
    model = linksim.LOSChannel(AZIMUTHS, 4)
    exact = linksim.WithPhaseErrors(model, phase_std_deg=0)
    x = gaussian(2, 1, 4, 10)
    y = phy.channel.TimeChannel(exact, 1e6, 10, l_min=0, l_max=2)(x)
    assert_allclose(stack.numpy(y)[:, :, 0, :10], model.h @ x[:, 0], atol=1e-5)


def test_errors_have_the_models_covariance(phy, stack, error_model, assert_covariance):
    settings, covariances = error_model
    model = linksim.WithPhaseErrors(constant_model(phy, stack, (3, 2, 2, 4, 2)), **settings)
    theta = np.angle(stack.numpy(model(5000, 2, 1.0)[0]))
    # One error serves all receive antennas and times, and all paths unless they have their own.
    paths = covariances.shape[1] // 4
    shared = theta[:, :, :1, :, :, :paths, :1]
    assert_allclose(theta, np.broadcast_to(shared, theta.shape), atol=1e-6)
    by_link = shared[:, :, 0, ..., 0].swapaxes(-1, -2).reshape(5000, -1)
    assert_covariance(by_link, block_diag(*np.repeat(covariances, 2, axis=0)))


def test_common_errors_reach_all_receivers(phy, stack):
    model = linksim.WithPhaseErrors(constant_model(phy, stack, (3, 1, 1, 4, 2)), common_errors=True)
    gains = stack.numpy(model(50, 1, 1.0)[0])
    assert (gains == gains[:, :1]).all()
    assert len(np.unique(gains)) == 50 * 4


def test_wraps_a_dataset_of_impulse_responses(phy, stack, gaussian):
    gains = gaussian(3, 1, 1, 4, 2, 1).astype("complex64")
    delays = np.full((3, 1, 2), 1e-7, "float32")

    def responses():
        while True:
            yield gains, delays

    dataset = phy.channel.CIRDataset(responses, 5, 3, 1, 1, 4, 2, 1)
    model = linksim.WithPhaseErrors(dataset, per_path=True, phase_covariance_deg2=25 * np.eye(4))
    run = stack.graph(lambda: model(5, 1, 1.0)) if stack.name == "tensorflow" else model
    a, tau = map(stack.numpy, run())
    assert_allclose(abs(a), [abs(gains)] * 5, rtol=1e-5)
    assert_allclose(tau, [delays] * 5)
    assert 3.5 < np.degrees(np.angle(a / gains)).std() < 6.5


@pytest.mark.slow
def test_wraps_a_system_level_model_and_passes_its_methods_on(phy, stack):
    umi = phy.channel.tr38901.UMi(CARRIER, "low", panel(phy, 1, 1), panel(phy, 1, 4), "downlink")
    model = linksim.WithPhaseErrors(umi, phase_std_deg=[0, 5, 10], per_path=True)
    model.set_topology(*phy.channel.gen_single_sector_topology(20, 3, "umi"))
    assert stack.graph(lambda: model(20, 1, 1e4))()[0].shape[:5] == (20, 3, 1, 1, 4)
    nominal = umi(20, 1, 1e4)[0]
    turn = np.angle(
        stack.numpy(model.perturb(nominal)).astype(complex) * stack.numpy(nominal).conj()
    )
    used = stack.numpy(nominal) != 0
    spread = [np.degrees(turn[:, user][used[:, user]]).std() for user in range(3)]
    assert_allclose(spread, [0, 5, 10], rtol=0.15, atol=1e-3)


@pytest.mark.parametrize("common", [False, True])
def test_an_ofdm_channel_gets_one_draw_and_each_path_its_own(stack, in_mode, gaussian, common):
    errors = Impairments(estimate_error_db=[-10, -20, -15], phase_std_deg=0)
    model = linksim.WithPhaseErrors(
        linksim.LOSChannel([0], 5), impairments=errors, common_errors=common
    )
    perturb = in_mode(lambda h: model.perturb(h))
    strength = np.reshape([1, 1e-2, 1e-4], (3, 1, 1, 1, 1, 1))
    moving = strength * gaussian(50, 3, 4, 2, 5, 1, 7) * np.exp(0.1j * np.arange(6))[:, None]
    paths = strength * gaussian(50, 3, 4, 2, 5, 6, 1) * np.exp(0.1j * np.arange(7))
    for h, is_ofdm in (moving, True), (paths, False):
        size = np.mean(abs(h) ** 2, axis=(2, 4, 5, 6), keepdims=True) ** 0.5
        d = (stack.numpy(perturb(stack.tensor(h))) - h) / size
        assert np.allclose(d, d[..., :1], atol=1e-5)
        assert np.allclose(d, d[..., :1, :], atol=1e-5) == is_ofdm
        power = np.mean(abs(d) ** 2, axis=(0, 2, 3, 4, 5, 6))
        assert_allclose(power, 10 ** (errors.estimate_error_db / 10), rtol=4 / np.sqrt(2000))
        told = (stack.numpy(model.perturb(h, ofdm=not is_ofdm)) - h) / size
        assert np.allclose(told, told[..., :1, :], atol=1e-5) != is_ofdm


def test_a_still_channel_stays_still_and_has_no_paths_to_tell_apart(stack, gaussian):
    still = gaussian(8, 3, 4, 2, 5, 1, 7).repeat(6, axis=5)
    errors = Impairments(estimate_error_db=-10, phase_std_deg=20, gain_std_db=1)
    los = linksim.LOSChannel([0], 5)
    true = stack.numpy(linksim.WithPhaseErrors(los, impairments=errors).perturb(still))
    assert_allclose(true, true[..., :1, :].repeat(6, axis=5), atol=1e-6)
    per_path = linksim.WithPhaseErrors(los, per_path=True)
    with pytest.raises(ValueError, match="an OFDM channel has them summed"):
        per_path.perturb(still)
    turn = np.angle(stack.numpy(per_path.perturb(still, ofdm=False)) / still, deg=True)
    assert_allclose(turn.var(axis=5, ddof=1).mean(), 6.75**2, rtol=0.1)


@pytest.mark.slow
def test_a_3gpp_drop_is_sionnas_own_frequency_response(phy, stack):
    from linksim._sionna import ops

    h = linksim.tr38901_channel("umi", 3, (2, 4), elements=5, bandwidth_hz=5e6, seed=7)
    effects = {"enable_pathloss": False, "enable_shadow_fading": False}
    arrays = panel(phy, 1, 1), panel(phy, 2, 4)
    umi = phy.channel.tr38901.UMi(CARRIER, "low", *arrays, "downlink", **effects)
    with ops.seeded(np.random.SeedSequence(7), umi):
        umi.set_topology(*phy.channel.gen_single_sector_topology(1, 3, "umi"))
        theirs = phy.channel.cir_to_ofdm_channel(
            phy.channel.subcarrier_frequencies(5, 1e6), *umi(1, 1.0)
        )
    assert_allclose(h, stack.numpy(theirs)[0, :, 0, 0, :, 0].swapaxes(1, 2), atol=1e-4)
    assert abs(linksim.tr38901_channel("rma", 3, 2, path_loss=True)).max() < 1e-3
    with pytest.raises(ValueError, match="carrier_hz must be from 5e"):
        linksim.tr38901_channel("uma", 3, 2, carrier_hz=3.5)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="model must be a Sionna ChannelModel, got a ndarray"):
        linksim.WithPhaseErrors(np.ones((3, 4)))
    model = linksim.WithPhaseErrors(linksim.LOSChannel(AZIMUTHS, 4))
    with pytest.raises(ValueError, match="gains must have shape"):
        model.perturb(model.h)
    with pytest.raises(ValueError, match="no batch"):
        linksim.LOSChannel([AZIMUTHS, AZIMUTHS], 4)
    with pytest.raises(TypeError, match="spacing"):
        linksim.LOSChannel(AZIMUTHS, 4, spacing=1)
