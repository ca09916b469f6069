import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erfc
from scipy.stats import ncx2

import linksim
import precoders
from linksim import BITS_PER_SYMBOL

H = linksim.los_channel([-40, 5, 35], 4, attenuation_db=[0, 1, 2])


@pytest.fixture(scope="module")
def design():
    return precoders.design(H, method="non-robust", snr_db=6, phase_std_deg=15)


def measured(link, blocks=4000, **options):
    return linksim.measure(link, min_blocks=blocks, max_blocks=blocks, confidence=0.9999, **options)


def assert_agrees(rate, expected, width=0.3):
    """``expected`` is as near as the lower limit, which is near enough to mean something.

    The upper limit of a BER is too wide for that: it allows for bad blocks that were never seen.
    """
    error = rate.estimate - rate.lower
    near = (rate.lower <= expected) & (expected <= rate.upper)
    assert (near & ((expected <= rate.estimate + 1.5 * error) | (rate.errors < 100))).all(), (
        rate,
        expected,
    )
    assert np.min(2 * error / expected) < width


@pytest.mark.parametrize(
    "modulation",
    [pytest.param(m, marks=[pytest.mark.slow] * (m != "16qam")) for m in linksim.MODULATIONS],
)
def test_ber_is_the_closed_form_and_with_phase_errors_the_semi_analytic_one(design, modulation):
    bits = BITS_PER_SYMBOL[modulation]
    gains_db = 3 * bits - np.array([15, 7])
    exact = linksim.MulticastLink.from_design(design, modulation=modulation, phase_std_deg=0)
    closed_form = linksim.semi_analytic_ber(
        H, design.w, modulation=modulation, phase_std_deg=0, gain_db=gains_db
    )
    assert_agrees(measured(exact, 2000, snr_db=6 + gains_db).ber, closed_form, 0.1)

    link = linksim.MulticastLink.from_design(design, modulation=modulation)
    theory = linksim.semi_analytic_ber(
        H, design.w, modulation=modulation, phase_std_deg=15, gain_db=gains_db
    )
    assert_agrees(measured(link, 2000, snr_db=6 + gains_db).ber, theory, 0.1)


@pytest.mark.slow
def test_outage_and_ber_agree_with_brute_force_for_every_model(error_model, gaussian):
    settings, covariances = error_model
    h, w = gaussian(3, covariances.shape[1] // 4, 4), gaussian(4)
    terms = (h * w).reshape(3, -1)
    noise = abs(terms.sum(axis=1)) ** 2 / [2.0, 2.5, 2.2]
    rng = np.random.default_rng(0)
    theta = [rng.multivariate_normal(np.zeros(len(c)), c, 200_000) for c in covariances]
    snr = abs(np.einsum("udk,uk->du", np.exp(1j * np.array(theta)), terms)) ** 2 / noise

    h, settings = h if settings.get("per_path") else h[:, 0], {"noise_power": noise, **settings}
    result = measured(linksim.MulticastLink(h, w, snr_db=3, **settings))
    assert_agrees(result.outage, np.mean(snr < 10**0.3, axis=0))
    assert_agrees(
        result.outage, precoders.outage_probability(h, w, snr_db=3, **settings).probability
    )
    assert_agrees(result.ber, np.mean(erfc(np.sqrt(snr / 2)) / 2, axis=0))
    assert_agrees(result.ber, linksim.semi_analytic_ber(h, w, **settings))


@pytest.mark.parametrize("common", [False, True])
def test_twin_users_fail_together_only_under_common_errors(design, common):
    link = linksim.MulticastLink(H[[2, 2, 2]], design.w, snr_db=6, common_errors=common)
    outage = measured(link).outage
    width = outage.upper - outage.lower
    assert (len(set(outage.errors)) == 1) == common
    expected = width[0] if common else width[0] / np.sqrt(3)
    assert_allclose(outage.mean.upper - outage.mean.lower, expected, rtol=0.05)


def test_a_link_budget_gives_the_same_counts_as_unit_noise(design):
    plain = measured(linksim.MulticastLink.from_design(design))
    w = design.w * np.sqrt(1e-13) / 1e-7
    link = linksim.MulticastLink(1e-7 * H, w, snr_db=6, noise_power=1e-13, phase_std_deg=15)
    budget = measured(link)
    assert plain.ber.errors.min() > 1000
    assert_allclose(budget.ber.errors, plain.ber.errors, atol=2)
    assert_allclose(budget.outage.errors, plain.outage.errors, atol=2)


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["single", "double"])
def test_a_target_that_is_met_exactly_is_no_outage(design, precision):
    link = linksim.MulticastLink.from_design(design, phase_std_deg=0, precision=precision)
    assert not measured(link, 5, snr_db=np.linspace(-30, 60, 14)).outage.errors.any()
    assert measured(link, 5, power_db=design.power_db - 0.001).outage.worst.estimate == 1


def test_a_blocked_user_guesses(design):
    result = measured(linksim.MulticastLink(H * [[1], [0], [1]], design.w))
    assert result.ber.lower[1] < 0.5 < result.ber.upper[1] < 0.51
    assert result.outage.estimate[1] == 1


@pytest.mark.slow
def test_receivers_that_estimate_their_channel_lose_what_theory_says(design):
    """With one pilot, BPSK is differential detection, whose BER is exp(-snr) / 2."""
    link = linksim.MulticastLink.from_design(design, modulation="bpsk", pilots=1, phase_std_deg=0)
    snr = abs(H @ design.w) ** 2 / 10**0.3
    assert_agrees(measured(link, 20_000, snr_db=3).ber, np.exp(-snr) / 2)


@pytest.mark.slow
def test_estimated_qam_agrees_with_a_link_in_numpy(gaussian):
    levels, labels = np.array([-3, -1, 1, 3]) / np.sqrt(10), np.array([0, 1, 3, 2])
    sent = np.random.default_rng(1).integers(4, size=(2, 10**6))
    gain = 10 ** (12 / 20)
    y = gain * (levels[sent[0]] + 1j * levels[sent[1]]) + gaussian(10**6)
    equalised = y / (gain + gaussian(10**6) / np.sqrt(4))
    wrong = labels[abs(equalised.real[:, None] - levels).argmin(axis=1)] ^ labels[sent[0]]
    link = linksim.MulticastLink([[1j]], [gain], modulation="16qam", pilots=4)
    assert_agrees(measured(link).ber, np.mean(wrong % 2 + wrong // 2) / 2)


def test_soft_bits_are_those_of_sionnas_qam_demapper(phy, stack, gaussian):
    link = linksim.MulticastLink([[1]], [1], modulation="64qam", coderate=0.5, block_symbols=16)
    y, gain = 3 * gaussian(2, 3, 16).astype("complex64"), 3 * gaussian(2, 3, 1).astype("complex64")
    llrs = link._modem._demap(stack.tensor(y), stack.tensor(gain), 1.5)
    expected = phy.mapping.Demapper("app", "qam", 6)(y / gain, 1.5 / abs(gain) ** 2)
    assert_allclose(stack.numpy(llrs), stack.numpy(expected), rtol=1e-3, atol=1e-3)


@pytest.mark.slow
def test_a_coded_link_has_the_bler_of_a_plain_sionna_link(phy, stack):
    encoder = phy.fec.ldpc.LDPC5GEncoder(32, 64, 2)
    bits = phy.mapping.BinarySource()([1500, 32])
    y = phy.channel.AWGN()(phy.mapping.Mapper("qam", 2)(encoder(bits)), np.array(10**-0.2))
    llrs = phy.mapping.Demapper("app", "qam", 2)(y, np.array(10**-0.2))
    decoder = phy.fec.ldpc.LDPC5GDecoder(encoder)
    decided = (stack.graph(decoder) if stack.name == "tensorflow" else decoder)(llrs)
    plain = (stack.numpy(decided) != stack.numpy(bits)).any(axis=1)
    link = linksim.MulticastLink([[1j]], [1], coderate=0.5, block_symbols=32)
    result = measured(link, 1000, snr_db=[2, 9])
    error = np.sqrt(plain.var() * (1 / 1500 + 1 / 1000))
    assert abs(result.bler.estimate[0, 0] - plain.mean()) < 4 * error < plain.mean() / 2
    assert result.ber.trials[0, 0] == 1000 * 32
    assert result.bler.is_bound[1, 0]


@pytest.mark.parametrize("symbols", [2000, pytest.param(9600, marks=pytest.mark.slow)])
def test_a_code_with_no_punctured_parity_is_refused_only_if_sionna_fails_on_it(phy, stack, symbols):
    """Some versions of Sionna prune such a code's whole parity-check matrix."""
    k = 2 * symbols // 5
    try:
        encoder = phy.fec.ldpc.LDPC5GEncoder(k, 2 * symbols, 2)
        phy.fec.ldpc.LDPC5GDecoder(encoder, num_iter=1)(encoder(np.zeros((1, k), "float32")))
        sionna_has_the_code = True
    except Exception:
        sionna_has_the_code = False

    options = {"snr_db": 0, "phase_std_deg": 0, "coderate": 0.2, "block_symbols": symbols}
    if sionna_has_the_code:
        # The Shannon limit of 0.4 bit per symbol is -5 dB.
        link = linksim.MulticastLink([[1]], [1], **options)
        bler = linksim.measure(link, snr_db=[-6, 0], max_blocks=4).bler.estimate
        assert bler.ravel().tolist() == [1, 0]
    else:
        one_line = rf"\A[^\n]*rate 0.2 for block_symbols {symbols:,}[^\n]*\Z"
        with pytest.raises(ValueError, match=one_line):
            linksim.MulticastLink([[1]], [1], **options)


@pytest.mark.parametrize(
    "mode", [None, "graph", pytest.param("xla", marks=pytest.mark.slow)], ids=str
)
def test_sim_ber_takes_the_link_and_its_axis_is_eb_n0(phy, stack, mode):
    if stack.name == "torch" and mode == "graph":
        pytest.skip("Sionna 2 has one compiled mode, which the slow case runs")
    option = (
        {"graph_mode": mode} if stack.name == "tensorflow" else {"compile_mode": mode and "default"}
    )
    link = linksim.MulticastLink(
        [[2, 0], [0, 2j], [1, 1]], [1, 1], snr_db=10 * np.log10(4), phase_std_deg=0
    )
    ebno_db = np.array([0.0, 3.0])
    ber, _ = phy.utils.sim_ber(link, ebno_db, 500, 2, verbose=False, **option)
    expected = erfc(np.sqrt(10 ** (ebno_db / 10))) / 2
    assert_allclose(stack.numpy(ber), expected, rtol=4 / np.sqrt(expected[1] * 1000 * 3 * 128))


def test_plot_ber_takes_the_link(phy, design):
    plot = phy.utils.PlotBER()
    link = linksim.MulticastLink.from_design(design)
    plot.simulate(link, np.array([3.0]), 500, 4, show_fig=False, verbose=False)
    theory = linksim.semi_analytic_ber(H, design.w, phase_std_deg=15, gain_db=0.01).mean()
    assert_allclose(float(plot.ber[0][0]), theory, rtol=0.05)


@pytest.mark.parametrize("method", ["direct", "non-robust"])
def test_several_groups_have_the_outage_and_ber_of_theory(method):
    groups = [0, 1, 0]
    design = precoders.design(H, method=method, groups=groups, snr_db=5, phase_std_deg=10)
    result = measured(linksim.MulticastLink.from_design(design))
    theta = np.random.default_rng(0).normal(0, np.radians(10), (100_000, 3, 4))
    streams = H * np.exp(1j * theta) @ design.w
    own, other = streams[:, range(3), groups], streams[:, range(3), 1 - np.array(groups)]
    world = {"groups": groups, "phase_std_deg": 10}
    outage = precoders.outage_probability(H, design.w, snr_db=5, **world).probability
    assert_agrees(result.outage, outage, 0.5)
    assert_agrees(result.outage, np.mean(abs(own) ** 2 < 10**0.5 * (1 + abs(other) ** 2), 0), 0.5)
    # QPSK along one axis: the own symbol, plus each symbol that the other group may send.
    symbols = np.exp(0.25j * np.pi * np.array([1, 3, 5, 7]))[:, None, None]
    distance = abs(own) / np.sqrt(2) + (other * symbols * own.conj() / abs(own)).real
    assert_agrees(result.ber, np.mean(erfc(distance) / 2, axis=(0, 1)))
    assert_agrees(result.ber, linksim.semi_analytic_ber(H, design.w, **world))


def test_interference_is_symbols_and_not_noise(stack):
    """At half the amplitude, QPSK never crosses a boundary. Noise as strong would."""
    w = 1000 * np.array([[1, 0.5j], [0.5, 1], [1, 0.5], [0, 0]])
    link = linksim.MulticastLink(np.eye(3, 4), w, groups=[0, 1, 0], phase_std_deg=0, snr_db=7)
    result = measured(link, 100)
    assert not result.ber.errors.any()
    assert (result.outage.estimate == 1).all()
    sent, decided = map(stack.numpy, link(20))
    assert (sent == decided).all()
    assert (sent[:, 0] == sent[:, 2]).all()
    assert_allclose(np.mean(sent[:, 0] == sent[:, 1]), 0.5, atol=0.05)


def test_groups_that_meet_their_target_exactly_have_no_outage():
    design = precoders.design(H, method="non-robust", groups=[0, 1, 0], snr_db=9, phase_std_deg=0)
    assert not measured(linksim.MulticastLink.from_design(design), 5).outage.errors.any()


def test_a_combining_receiver_has_the_snr_of_all_its_antennas(gaussian):
    h, w = gaussian(3, 2, 4), gaussian(4)
    theta = np.random.default_rng(0).normal(0, np.radians(20), (100_000, 3, 1, 4))
    noise = np.sum(abs(h @ w) ** 2, axis=1) / 2
    snr = np.sum(abs(h * np.exp(1j * theta) @ w) ** 2, axis=-1) / noise
    link = linksim.MulticastLink(h, w, combine=True, phase_std_deg=20, snr_db=3, noise_power=noise)
    result = measured(link)
    assert_agrees(result.outage, np.mean(snr < 10**0.3, axis=0))
    assert_agrees(result.ber, np.mean(erfc(np.sqrt(snr / 2)) / 2, axis=0))


def test_each_beamformer_of_a_batch_gets_what_it_would_alone(stack, gaussian):
    w, points = gaussian(2, 4), {"blocks": 500, "power_db": [0, 3, 6]}
    together = measured(linksim.MulticastLink(H, w), **points)
    assert together.ber.errors.shape == (3, 2, 3)
    assert together.power_db.shape == together.ber.worst.upper.shape == (3, 2)
    for index in range(2):
        alone = measured(linksim.MulticastLink(H, w[index]), **points)
        assert (alone.ber.errors == together.ber.errors[:, index]).all()
        assert (alone.outage.errors == together.outage.errors[:, index]).all()
    sent, decided = map(stack.numpy, linksim.MulticastLink(H, w * [[1e4], [1e-4]])(20))
    assert_allclose(np.mean(sent != decided, axis=(0, 2, 3)), [0, 0.5], atol=0.03)


def test_under_a_budget_each_channel_is_judged_at_the_snr_that_it_was_promised():
    h = np.stack([H, H / 10])
    design = precoders.design_for_budget(h, method="direct", total_power=2, phase_std_deg=15)
    layer = precoders.MulticastPrecoder.from_design(design)
    for link in linksim.MulticastLink.from_design(design), linksim.MulticastLink(h, layer):
        result = measured(link)
        assert_allclose(result.snr_db, design.snr_db, atol=1e-5)
        assert_allclose(result.outage.worst.estimate, 0.1, atol=0.025)


@pytest.mark.slow
def test_every_impairment_has_the_outage_of_brute_force(impaired):
    impairments, draw = impaired
    w = H.conj().sum(axis=0)
    snr = abs(draw(H[:, None]).sum(axis=-2) @ w) ** 2
    targets_db = 10 * np.log10(0.9 * abs(H @ w) ** 2)
    result = measured(linksim.MulticastLink(H, w, snr_db=targets_db, impairments=impairments))
    assert_agrees(result.outage, np.mean(snr < 10 ** (targets_db / 10), axis=0), 0.5)
    theory = precoders.outage_probability(H, w, snr_db=targets_db, impairments=impairments)
    assert_agrees(result.outage, theory.probability, 0.5)


def test_an_estimate_error_has_the_outage_of_marcums_q():
    w, error_db = H.conj().sum(axis=0) / 4, np.array([-10, -8, -6])
    impairments = precoders.Impairments(estimate_error_db=error_db)
    half = 10 ** (error_db / 10) * np.mean(abs(H) ** 2, axis=1) * np.sum(abs(w) ** 2) / 2
    expected = ncx2.cdf(10**-0.3 / half, 2, abs(H @ w) ** 2 / half)
    link = linksim.MulticastLink(H, w, snr_db=-3, impairments=impairments)
    assert_agrees(measured(link).outage, expected)


def test_the_link_takes_its_world_from_a_layer_and_follows_its_weights(design):
    layer = precoders.MulticastPrecoder.from_design(design, return_effective_channel=True)
    link = linksim.MulticastLink(H, layer)
    same = measured(linksim.MulticastLink.from_design(design))
    assert (measured(link).outage.errors == same.outage.errors).all()
    layer.adapt(H / 10)
    assert_allclose(measured(link).power_db, design.power_db + 20, atol=0.01)
    assert measured(link).ber.mean.estimate < same.ber.mean.estimate / 100
    with pytest.raises(ValueError, match="snr_db is needed with a normalised layer"):
        linksim.MulticastLink(H, precoders.MulticastPrecoder.from_design(design, normalize=True))


def test_in_a_graph_eb_n0_follows_what_a_layer_reaches_under_its_budget(stack):
    layer = precoders.MulticastPrecoder(method="non-robust", total_power=1, phase_std_deg=0)
    layer.adapt(H[:1])
    link = linksim.MulticastLink(H[:1], layer)
    run = stack.graph(lambda: link(500, 0.0))

    def assert_ber_at(ebno):
        sent, decided = map(stack.numpy, run())
        expected = erfc(np.sqrt(ebno)) / 2
        assert_allclose(np.mean(sent != decided), expected, atol=4 * np.sqrt(expected / sent.size))

    assert_ber_at(1)
    # The layer now promises 6 dB more than this link's channel gives, so the link sends 6 dB less.
    layer.adapt(2 * H[:1])
    assert_ber_at(1 / 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"w": [1, 1]}, "w must have shape"),
        ({"w": [1, 1, np.nan, 1]}, "w must be finite"),
        ({"h": np.stack([H, H]), "w": np.ones((3, 4))}, "batch axes of w.* do not fit"),
        ({"w": np.ones((4, 2))}, "for a column per group, pass groups"),
        ({"groups": [0, 1, 1]}, r"shape \[..., 4, 2\] to fit h and groups"),
        ({"h": 1e-30 * H}, "check their units"),
        ({"noise_power": 0}, "noise_power must be positive"),
        ({"snr_db": [1, 2]}, "snr_db must be a scalar or one value per user"),
        ({"modulation": "8psk"}, "modulation must be one of"),
        ({"coderate": 1}, "coderate must be"),
        ({"coderate": 0.5, "block_symbols": 4}, "no 5G LDPC code"),
        ({"coderate": 0.9, "block_symbols": 4}, "no 5G LDPC code"),
        ({"coderate": 0.2, "block_symbols": 10_000}, "this Sionna has no 5G LDPC code"),
        ({"h": np.ones((4096, 4)), "block_symbols": 65536}, "too large for memory"),
        ({"pilots": -1}, "pilots must be"),
        ({}, "batch_size must be"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        linksim.MulticastLink(**{"h": H, "w": np.ones(4)} | options)(batch_size=0)
