import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import linksim
import precoders

EFFECTIVE = [1, 2, 3, 5, 6, 7]


@pytest.fixture
def grid(phy):
    return phy.ofdm.ResourceGrid(2, 8, 15e3, num_guard_carriers=(1, 0), dc_null=True)


@pytest.fixture
def h(gaussian):
    """Two examples of 2 receivers, 3 antennas and 8 subcarriers, constant in time."""
    return np.repeat(gaussian(2, 2, 1, 1, 3, 1, 8), 2, axis=5)


def rows(h, subcarriers):
    """One example's constraints: each user at each of the subcarriers."""
    return h[:, 0, 0, :, 0][..., subcarriers].swapaxes(1, 2).reshape(-1, 3)


@pytest.mark.parametrize(
    ("options", "bands"),
    [
        ({}, [(EFFECTIVE, EFFECTIVE)]),
        ({"subbands": 2}, [([1, 2, 3], [1, 2, 3]), ([5, 6, 7], [5, 6, 7])]),
        ({"subbands": 2, "subcarriers": [7, 2]}, [([1, 2, 3], [2]), ([5, 6, 7], [7])]),
    ],
)
def test_each_band_gets_the_design_for_its_subcarriers(stack, grid, h, gaussian, options, bands):
    precoder = linksim.OFDMMulticastPrecoder(
        grid, method="tb", snr_db=[3, 6], precision="double", **options
    )
    x = gaussian(2, 1, 1, 2, 8)
    sent = stack.numpy(precoder(x, h))
    for example in range(2):
        for band, chosen in bands:
            targets = np.repeat([3, 6], len(chosen))
            w = precoders.design(rows(h[example], chosen), method="tb", snr_db=targets).w
            expected = w[:, None, None] * x[example, 0][..., band]
            # Each beam has a phase of its own, which continues its neighbour's.
            turn = sent[example, 0][..., band] / expected
            assert_allclose(turn, np.sign(turn[0, 0, 0]), rtol=1e-10)


def test_the_effective_channel_is_what_sionnas_channel_applies(phy, stack, grid, h, gaussian):
    precoder = linksim.OFDMMulticastPrecoder(
        grid, method="non-robust", snr_db=6, subbands=4, return_effective_channel=True
    )
    x = gaussian(2, 1, 1, 2, 8)
    sent, effective = stack.graph(lambda x, h: precoder(x, h))(stack.tensor(x), stack.tensor(h))
    y = stack.numpy(phy.channel.ApplyOFDMChannel()(sent, h))[..., EFFECTIVE]
    effective = stack.numpy(effective)
    assert effective.shape == (2, 2, 1, 1, 1, 2, 6)
    assert_allclose(y, effective[:, :, :, 0, 0] * x[..., EFFECTIVE], atol=1e-5)
    # Sub-bands of unequal width: in each, the weakest user just meets the target.
    for band in [0, 1], [2, 3], [4], [5]:
        weakest = abs(effective[..., band]).reshape(2, -1).min(axis=1)
        assert_allclose(20 * np.log10(weakest), 6, atol=1e-4)


def test_one_adapted_channel_serves_any_batch(stack, in_mode, grid, h, gaussian):
    precoder = linksim.OFDMMulticastPrecoder(grid, method="tb", subbands=2)
    precoder.adapt(h[:1])
    x = gaussian(5, 1, 1, 2, 8)
    sent = in_mode(lambda x: precoder(x))(stack.tensor(x))
    assert sent.shape == (5, 1, 3, 2, 8)
    with pytest.warns(UserWarning, match="holds a design"):
        assert_allclose(stack.numpy(sent), stack.numpy(precoder(x, h[:1])), rtol=1e-5)


def test_a_failed_design_names_receivers_not_rows(grid, gaussian):
    precoder = linksim.OFDMMulticastPrecoder(grid, method="tb", phase_std_deg=30, trials=5)
    with pytest.raises(precoders.DesignError, match="once for each of 12 elements") as failure:
        precoder.adapt(gaussian(1, 3, 1, 1, 8, 2, 8))
    assert set() < set(failure.value.users) <= {0, 1, 2}


def true_snr(stack, precoder, h, draws=4000, **errors):
    """``[draws, rx, symbols, subcarriers, streams]``, summed over a receiver's antennas."""
    model = linksim.WithPhaseErrors(linksim.LOSChannel([0], 1), **errors)
    effective = precoder.effective_channel(model.perturb(np.repeat(h, draws, axis=0)))
    return np.moveaxis(np.sum(abs(stack.numpy(effective)) ** 2, axis=(2, 3)), 2, -1)


def test_the_effective_channel_judges_the_kept_design_and_a_new_one_warns(stack, grid, h):
    precoder = linksim.OFDMMulticastPrecoder(grid, method="non-robust")
    precoder.adapt(h[:1])
    outage = np.mean(true_snr(stack, precoder, h[:1], phase_std_deg=15) < 1, axis=0)[:, 0]
    expected = precoders.outage_probability(
        rows(h[0], EFFECTIVE), precoder.layer.w[0, 0], phase_std_deg=15
    ).probability
    assert_allclose(outage.ravel(), expected, atol=0.035)
    assert expected.max() > 0.45
    with pytest.warns(UserWarning, match=r"designs again .* effective_channel\(h\)") as warned:
        [precoder(np.ones((2, 1, 1, 2, 8)), h) for _ in range(2)]
    assert len(warned) == 1


def test_a_receiver_that_combines_is_not_designed_for_its_weakest_antenna(grid):
    h = np.ones((1, 1, 2, 1, 2, 2, 8)) * np.array([1, 10**-1.5]).reshape(2, 1, 1, 1, 1)

    def power_db(**options):
        precoder = linksim.OFDMMulticastPrecoder(grid, method="direct", phase_std_deg=0, **options)
        precoder.adapt(h)
        return 20 * np.log10(np.linalg.norm(precoder.layer.w))

    with pytest.warns(UserWarning, match="has 2 antennas.*combine=True"):
        assert_allclose(power_db(), 30 - 10 * np.log10(2), atol=1e-3)
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert_allclose(power_db(combine=False), 30 - 10 * np.log10(2), atol=1e-3)
        assert_allclose(power_db(combine=False, snr_db=[30, 0]), 30 - 10 * np.log10(2), atol=1e-3)
        assert_allclose(power_db(combine=False, snr_db=[3]), 33 - 10 * np.log10(2), atol=1e-3)
        assert_allclose(power_db(combine=True), -10 * np.log10(2.002), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["direct", "tb"])
def test_the_guarantee_holds_to_the_end_of_a_moving_slot(phy, stack, method):
    grid = phy.ofdm.ResourceGrid(14, 12, 15e3)
    arrays = (phy.channel.tr38901.PanelArray(1, n, "single", "V", "omni", 3.5e9) for n in (2, 8))
    cdl = phy.channel.tr38901.CDL("C", 300e-9, 3.5e9, *arrays, "downlink", min_speed=10.0)
    h = stack.numpy(phy.channel.GenerateOFDMChannel(cdl, grid)(1))
    # Time runs the way in which the channel fades.
    h = h if np.linalg.norm(h[..., 0, :]) > np.linalg.norm(h[..., -1, :]) else h[..., ::-1, :]

    def worst_outage(**options):
        precoder = linksim.OFDMMulticastPrecoder(grid, method=method, combine=True, **options)
        precoder.adapt(h)
        return np.mean(true_snr(stack, precoder, h, 2000) < 1, axis=0).max(axis=(0, 2, 3))

    error = 4 * np.sqrt(0.1 * 0.9 / 2000)
    assert 0 < worst_outage().max() < 0.1 + error
    narrowed = worst_outage(symbols=[0])
    assert narrowed[0] < 0.1 + error < narrowed.max()


def test_an_estimate_error_does_not_fade_with_the_subcarrier(stack, grid, h):
    faded = h[:1] * np.array([1, 1, 1, 0.3, 1, 1, 1, 1])
    impairments = precoders.Impairments(estimate_error_db=-22)
    precoder = linksim.OFDMMulticastPrecoder(grid, method="direct", impairments=impairments)
    precoder.adapt(faded)
    faded[..., [0, 4]] = np.sqrt(np.mean(abs(faded[..., EFFECTIVE]) ** 2, (4, 5, 6), keepdims=True))
    outage = np.mean(true_snr(stack, precoder, faded, impairments=impairments) < 1, axis=0)
    assert 0.07 < outage.max() < 0.12


@pytest.mark.parametrize("streams", [1, 2])
def test_normalised_or_under_a_budget_it_sends_the_power_of_rzf(phy, stack, gaussian, streams):
    grid = phy.ofdm.ResourceGrid(1, 2, 15e3, num_streams_per_tx=streams)
    management = phy.mimo.StreamManagement(np.ones((streams, 1)), streams)
    h = 0.3 * gaussian(1, streams, 1, 1, 4, 1, 2)
    each_stream = np.eye(streams)[:, None, :, None, None] * np.ones((1, 2), complex)

    def power(precoder):
        return sum(np.sum(abs(stack.numpy(precoder(x[None], h))) ** 2, axis=2) for x in each_stream)

    expected = power(phy.ofdm.RZFPrecoder(grid, management))
    for option in {"normalize": True, "snr_db": 0}, {"total_power": streams, "noise_power": 1}:
        ours = linksim.OFDMMulticastPrecoder(grid, management, method="direct", **option)
        assert_allclose(power(ours), expected, rtol=1e-4)


@pytest.mark.parametrize(("rx", "rx_ant"), [(2, 1), (1, 2)])
def test_stream_management_gives_each_stream_to_the_user_that_rzf_does(
    phy, stack, gaussian, rx, rx_ant
):
    grid = phy.ofdm.ResourceGrid(1, 3, 15e3, num_streams_per_tx=2)
    management = phy.mimo.StreamManagement(np.ones((rx, 1)), 2)
    x, h = gaussian(1, 1, 2, 1, 3), gaussian(1, rx, rx_ant, 1, 4, 1, 3)
    options = {"method": "direct", "total_power": 2, "noise_power": 1e-4, "phase_std_deg": 0}
    ours = linksim.OFDMMulticastPrecoder(grid, management, True, **options)
    with warnings.catch_warnings(action="error", category=UserWarning):
        sent, effective = map(stack.numpy, ours(x, h))
    theirs = stack.numpy(phy.ofdm.RZFPrecoder(grid, management, True)(x, h)[1])
    assert effective.shape == theirs.shape
    y = stack.numpy(phy.channel.ApplyOFDMChannel()(sent, h))
    assert_allclose(y, np.sum(effective * x[:, None, None], axis=(3, 4)), atol=1e-5)
    # With little noise and no errors, the best precoder forces zeros too, at other powers.
    shapes = [each / np.linalg.norm(each, axis=4, keepdims=True) for each in (effective, theirs)]
    assert_allclose(*shapes, atol=0.02)


def test_a_power_gives_the_sinr_that_it_guarantees(phy, stack, gaussian):
    grid = phy.ofdm.ResourceGrid(1, 2, 15e3, num_streams_per_tx=2)
    h, groups = gaussian(1, 3, 1, 1, 6, 1, 2), [1, 0, 1]
    precoder = linksim.OFDMMulticastPrecoder(
        grid, method="direct", groups=groups, total_power=2, noise_power=0.01
    )
    precoder.adapt(h)
    heard = true_snr(stack, precoder, h)[:, :, 0]
    own = np.stack([heard[:, user, :, group] for user, group in enumerate(groups)], axis=1)
    sinr_db = 10 * np.log10(own / (heard.sum(axis=-1) - own + 0.01))
    assert_allclose(np.mean(sinr_db < precoder.snr_db, axis=0).max(axis=0), 0.1, atol=0.025)


def test_at_equal_power_the_worst_user_holds_more_than_under_rzf(phy, stack, gaussian):
    grid = phy.ofdm.ResourceGrid(1, 1, 15e3, num_streams_per_tx=4)
    management = phy.mimo.StreamManagement(np.ones((4, 1)), 4)
    h, x = gaussian(1, 4, 1, 1, 8, 1, 1), np.eye(4, dtype=complex).reshape(4, 1, 4, 1, 1)
    true = h.reshape(4, 8) * np.exp(1j * np.random.default_rng(0).normal(0, 0.25, (20_000, 4, 8)))

    def held_db(precoder, **options):
        w = stack.numpy(precoder(x, np.repeat(h, 4, axis=0), **options)).reshape(4, 8).T
        heard = abs(true @ w) ** 2
        own = np.diagonal(heard, axis1=1, axis2=2)
        return 10 * np.log10(np.quantile(own / (heard.sum(-1) - own + 0.1), 0.1, axis=0).min())

    options = {"total_power": 4, "noise_power": 0.1, "phase_std_deg": np.degrees(0.25)}
    ours = held_db(linksim.OFDMMulticastPrecoder(grid, management, method="direct", **options))
    rzf = phy.ofdm.RZFPrecoder(grid, management)
    assert ours > max(held_db(rzf, alpha=alpha) for alpha in (0.0, 0.1, 0.4, 1.0)) + 0.3


@pytest.mark.parametrize(
    ("streams", "options"),
    [
        (6, {"method": "rzf", "total_power": 6, "subbands": 4}),
        (6, {"method": "wmmse", "subbands": 4}),
        (6, {"method": "direct", "total_power": 6, "codeword": "qpsk", "effort": 0.1}),
        (1, {"method": "direct", "combine": True, "codeword": "qpsk", "subbands": 4}),
    ],
    ids=["per-element", "wmmse", "codeword", "combine"],
)
def test_every_axis_may_be_longer_than_1(phy, stack, gaussian, streams, options):
    grid = phy.ofdm.ResourceGrid(5, 11, 15e3, 1, streams, num_guard_carriers=(1, 1))
    management = phy.mimo.StreamManagement(np.ones((3, 1)), 6) if streams > 1 else None
    h = gaussian(4, 3, 2, 1, 7, 1, 1) + 0.01 * gaussian(4, 3, 2, 1, 7, 5, 11)
    x = gaussian(4, 1, streams, 5, 11)
    precoder = linksim.OFDMMulticastPrecoder(grid, management, True, phase_std_deg=0, **options)
    sent, h_eff = map(stack.numpy, precoder(x, h, no=0.1))
    y = np.einsum("brmtksf,btksf->brmsf", h, sent)[..., 1:-1]
    assert_allclose(y, np.einsum("brmtgsf,btgsf->brmsf", h_eff, x[..., 1:-1]), atol=1e-4)
    precoder.adapt(h, no=0.1)
    assert_allclose(stack.numpy(precoder.effective_channel(h)), h_eff, atol=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"codeword": "qpsk"}, {"phase_bits": 4}], ids=["apart", "codeword", "bits"]
)
def test_pilots_can_be_interpolated_across_sub_bands(phy, stack, gaussian, options):
    grid = phy.ofdm.ResourceGrid(2, 24, 15e3)
    h = gaussian(4, 3) @ np.exp(2j * np.pi * np.outer([0, 0.01, 0.02], np.arange(24)))
    h = h.reshape(1, 1, 1, 1, 4, 1, 24)
    precoder = linksim.OFDMMulticastPrecoder(grid, method="direct", subbands=24, **options)
    precoder.adapt(h)
    gain = stack.numpy(precoder.effective_channel(h))[0, 0, 0, 0, 0, 0]
    assert np.median(abs((gain[2:] + gain[:-2]) / 2 / gain[1:-1] - 1)) < 0.1
    assert abs(np.angle(gain[1:] / gain[:-1])).max() < 0.1 + np.pi / 8 * ("phase_bits" in options)
    if "phase_bits" in options:
        assert_allclose(np.sign(precoder.layer.w) ** 16, 1, atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"codeword": "16qam"}], ids=["per-element", "codeword"])
def test_under_path_loss_the_noise_comes_in_the_call_or_is_missed_aloud(
    phy, stack, gaussian, options
):
    grid, h = phy.ofdm.ResourceGrid(1, 2, 15e3, 1, 2), 10**-3.5 * gaussian(3, 2, 1, 1, 4, 1, 2)
    options |= {"method": "direct", "groups": [0, 1], "total_power": 2, "phase_std_deg": 0}
    no = np.array([[1e-10, 3e-10], [1e-9, 1e-9], [2e-10, 1e-11]])
    called = linksim.OFDMMulticastPrecoder(grid, **options)
    given = linksim.OFDMMulticastPrecoder(grid, noise_power=no[2], **options)
    with warnings.catch_warnings(action="error", category=UserWarning):
        called.adapt(h, no=no)
        given.adapt(h[2:])
    assert_allclose(called.snr_db[2], given.snr_db[0], atol=0.05)
    with pytest.warns(UserWarning, match="noise power of 1 is assumed"):
        called.adapt(h)
    with pytest.raises(ValueError, match="no must be positive"):
        called.adapt(h, no=0.0)


@pytest.mark.parametrize(
    "options",
    [
        {"snr_db": 5, "subbands": 2, "subarrays": [1, 2], "minimize": "peak"},
        {"total_power": 2, "phase_states": [1, 0.9j, -0.8, 0.3 - 0.7j], "subbands": 2},
        {"total_power": 2, "groups": [0, 1], "maximize": "fair", "subbands": 3},
    ],
    ids=["target", "states", "fair"],
)
def test_a_codeword_holds_its_sinr_in_sionnas_channel(phy, stack, h, options):
    group = options.get("groups", [0, 0])
    grid = phy.ofdm.ResourceGrid(2, 8, 15e3, 1, max(group) + 1, 0, (1, 0), True)
    errors = precoders.Impairments(phase_std_deg=10, estimate_error_db=-15)
    precoder = linksim.OFDMMulticastPrecoder(
        grid, method="direct", codeword="gaussian", impairments=errors, **options
    )
    # The estimate's error is relative to all of h, and here the unused carriers are the strongest.
    h, no = h[:1] * np.array([3, 1, 1, 1, 3, 1, 1, 1]), np.array([[0.1, 0.03]])
    precoder.adapt(h, no=no)
    heard = true_snr(stack, precoder, h, impairments=errors)
    own = np.stack([heard[:, user, ..., group[user]] for user in range(2)], axis=1)
    information = np.log1p(own / (heard.sum(axis=-1) - own + no[..., None, None])).mean((2, 3))
    outage = np.mean(np.expm1(information) < 10 ** (np.ravel(precoder.snr_db) / 10), axis=0)
    assert 0.07 < outage.max() < 0.1 + 4 * np.sqrt(0.09 / len(heard))


@pytest.mark.parametrize(
    "goal", [{"snr_db": [3, 0, 2]}, {"total_power": 2, "maximize": "fair"}], ids=["target", "fair"]
)
def test_under_a_codeword_a_receivers_settings_apply_to_each_of_its_antennas(
    phy, stack, gaussian, goal
):
    grid = phy.ofdm.ResourceGrid(2, 3, 15e3, 1, 2)
    h = gaussian(2, 3, 2, 1, 8, 1, 3)
    per_receiver = {"groups": [0, 0, 1], "phase_std_deg": [3, 9, 6], "noise_power": [1, 2, 3]}

    def new_precoder(**settings):
        common = {"method": "direct", "codeword": "qpsk", "combine": False, "effort": 0.1}
        return linksim.OFDMMulticastPrecoder(grid, **common, **settings)

    settings = per_receiver | goal
    ours = new_precoder(**settings)
    ours.adapt(h)
    per_antenna = {k: np.repeat(v, 2) if np.ndim(v) else v for k, v in settings.items()}
    spelled_out = new_precoder(**per_antenna)
    spelled_out.adapt(h)
    assert_allclose(ours.layer.w, spelled_out.layer.w)
    antenna_db = np.array(spelled_out.snr_db)
    assert_allclose(ours.snr_db, np.minimum(antenna_db[..., ::2], antenna_db[..., 1::2]))
    x = gaussian(2, 1, 2, 2, 3)
    assert_allclose(stack.numpy(new_precoder(**settings)(x, h)), stack.numpy(ours(x)), atol=1e-5)


def test_only_distinct_elements_count_towards_the_size_limit(phy, gaussian):
    grid = phy.ofdm.ResourceGrid(14, 1024, 15e3)
    precoder = linksim.OFDMMulticastPrecoder(grid, method="direct", phase_std_deg=0)
    precoder.adapt(np.ones((1, 5, 1, 1, 2, 14, 1024)))
    assert_allclose(np.linalg.norm(precoder.layer.w) ** 2, 0.5, rtol=1e-4)
    with pytest.raises(precoders.TooLargeError, match=r"5 users at 14,336 .* use more subbands"):
        precoder.adapt(gaussian(1, 5, 1, 1, 2, 14, 1024))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subbands": 7}, "subbands must be an integer from 1 to 6"),
        ({"subcarriers": [1, 4]}, "subcarriers must be positions of effective .* got 4"),
        ({"subbands": 2, "subcarriers": [1]}, "none in sub-band 1"),
        ({"symbols": [2]}, "symbols holds 2, but h has 2"),
        ({"groups": [0, 1]}, "groups names 2 streams"),
        ({"stream_management": [[1]]}, "must be a StreamManagement"),
        ({"per_path": True}, "per_path must be False"),
        ({"snr_db": [1, 2, 3]}, r"one value per receive antenna \(2\), got 3"),
        ({"outage": [0.1, 2]}, "outage must be .* at index 1"),
    ],
)
def test_bad_settings_are_named(grid, h, options, message):
    with pytest.raises(ValueError, match=message):
        linksim.OFDMMulticastPrecoder(grid, method="tb", **options).adapt(h)


def test_bad_shapes_are_named(phy, grid, h):
    with pytest.raises(ValueError, match="one transmitter and one stream"):
        linksim.OFDMMulticastPrecoder(phy.ofdm.ResourceGrid(2, 8, 15e3, num_tx=2), method="tb")
    two = phy.ofdm.ResourceGrid(2, 8, 15e3, num_streams_per_tx=2)
    with pytest.raises(ValueError, match="has 2 streams: give a stream_management"):
        linksim.OFDMMulticastPrecoder(two, method="tb")
    one_receiver = phy.mimo.StreamManagement(np.ones((1, 1)), 2)
    with pytest.raises(ValueError, match="stream_management has 1 receivers, but h has 2"):
        linksim.OFDMMulticastPrecoder(two, one_receiver, method="tb").adapt(h)
    precoder = linksim.OFDMMulticastPrecoder(grid, method="tb", return_effective_channel=True)
    with pytest.raises(ValueError, match="h must have shape"):
        precoder.adapt(h[0])
    with pytest.raises(ValueError, match="x must have shape"):
        precoder(np.ones((2, 1, 2, 2, 8)), h)
    with pytest.raises(ValueError, match=r"needs the channel.*effective_channel\(true h\)"):
        precoder(np.ones((2, 1, 1, 2, 8)))
