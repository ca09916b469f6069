"""Receivers of several antennas among several groups, against Sionna's equaliser and NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import linksim
import precoders

GROUPS = [0, 1, 2, 1]


def sionnas_sinr(phy, stack, h_eff, no):
    """From ``[batch, rx, elements, rx_ant, streams]`` to the same without ``rx_ant``."""
    *_, elements, _, streams = h_eff.shape
    grid = phy.ofdm.ResourceGrid(1, elements, 15e3, 1, streams)
    one_receiver = phy.mimo.StreamManagement(np.ones((1, 1), int), streams)
    block = phy.ofdm.LMMSEPostEqualizationSINR(grid, one_receiver, precision="double")
    sionnas_axes = h_eff.transpose(0, 1, 3, 4, 2)[:, :, :, None, :, None]
    sinr = linksim.for_each_receiver(block, sionnas_axes.astype(complex), no)
    return stack.numpy(sinr)[:, :, 0, :, 0]


def shannon(sinr, axis=-1):
    return np.expm1(np.log1p(sinr).mean(axis=axis))


@pytest.mark.parametrize("rx_ant", [2, pytest.param(4, marks=pytest.mark.slow)])
def test_the_sinr_of_the_link_and_the_evaluators_is_sionnas(phy, stack, gaussian, rx_ant):
    """The users lie 40 dB apart under path loss, and the streams 30 dB."""
    h = 1e-5 * gaussian(4, 5, rx_ant, 6) * np.reshape([1, 10, 0.1, 1], (4, 1, 1, 1))
    w, noise = gaussian(6, 3) * [1, 5, 0.15], 1e-10 * np.array([1, 2, 0.5, 0.1])
    by_stream = sionnas_sinr(phy, stack, (h @ w)[None], noise[None])[0]
    expected_db = 10 * np.log10(shannon(by_stream[range(4), :, GROUPS]))

    world = {"groups": GROUPS, "combine": True, "codeword": "gaussian"}
    world |= {"noise_power": noise, "phase_std_deg": 0}
    assert_allclose(precoders.held_snr_db(h, w, **world), expected_db, atol=0.005)
    for offset_db, outage in (-0.02, 0), (0.02, 1):
        link = linksim.MulticastLink(h, w, snr_db=expected_db + offset_db, block_symbols=5, **world)
        assert (linksim.measure(link, max_blocks=2).outage.estimate == outage).all()


@pytest.mark.slow
def test_outage_and_ber_agree_with_brute_force_at_each_power(gaussian):
    h, w, gains_db = gaussian(4, 2, 5), gaussian(5, 3), np.array([-6.0, 3.0])
    rng = np.random.default_rng(1)
    errors = np.exp(1j * np.radians(rng.normal(0, 15, (40_000, 4, 1, 5))))
    symbols = np.exp(0.25j * np.pi * rng.choice([1, 3, 5, 7], (40_000, 4, 1, 3)))
    is_own = np.eye(3)[GROUPS][:, None]
    sinr, ber = [], []
    for gain_db in gains_db:
        z = (h * errors) @ w * 10 ** (gain_db / 20)
        own, others = np.sum(z * is_own, axis=-1), z * (1 - is_own)
        u = np.linalg.solve(np.eye(2) + others @ others.conj().mT, own[..., None])[..., 0]
        signal = np.vecdot(u, own).real
        leak = np.vecdot(u, np.sum(others * symbols, axis=-1)).real
        sinr.append(signal)
        ber.append(ndtr(-(signal + 2**0.5 * leak) / np.linalg.norm(u, axis=-1)))
    target = np.quantile(sinr[0], 0.5, axis=0)

    world = {"groups": GROUPS, "combine": True, "phase_std_deg": 15}
    link = linksim.MulticastLink(h, w, snr_db=10 * np.log10(target), **world)
    power_db = 20 * np.log10(np.linalg.norm(w)) + gains_db
    result = linksim.measure(link, power_db=power_db, min_blocks=8000, max_blocks=8000)
    outage = np.mean(np.array(sinr) < target, axis=1)
    assert_allclose(result.outage.estimate, outage, atol=4 * np.sqrt(0.25 * 1.5e-4))
    expected = np.mean(ber, axis=1)
    error = np.sqrt(1.5e-4 * np.var(ber, axis=1) + expected / (8000 * 128))
    assert np.all(abs(result.ber.estimate - expected) < 4 * error)
    assert np.median(4 * error / expected) < 0.15
    theory = linksim.semi_analytic_ber(h, w, gain_db=gains_db, **world)
    assert np.all(abs(theory - expected) < 0.1 * expected + 4 * error)


def test_a_receiver_nulls_a_strong_group_in_every_mode(stack, in_mode, gaussian):
    """The other group is 40 dB stronger. The last user is blocked."""
    h = gaussian(3, 2, 4) * np.reshape([1, 1, 0], (3, 1, 1))
    world = {"groups": [0, 1, 0], "combine": True, "snr_db": 0, "phase_std_deg": 5}
    link = linksim.MulticastLink(h, gaussian(4, 2) * [30, 3000], **world)
    sent, decided = map(stack.numpy, in_mode(lambda: link(40))())
    assert_allclose(np.mean(sent != decided, axis=(0, 2)), [0, 0, 0.5], atol=0.03)


@pytest.mark.slow
def test_a_coded_link_keeps_the_promise_of_a_design_for_combining(gaussian):
    block, blocks = linksim.BlockFormat("qpsk", 0.5, 64), 1000
    target_db = linksim.required_snr_db(block, bler=0.1)
    settings = {"groups": GROUPS, "combine": True, "codeword": "qpsk", "phase_std_deg": 15}
    design = precoders.design(gaussian(4, 4, 2, 5), method="direct", snr_db=target_db, **settings)
    link = linksim.MulticastLink(design, **block.keywords)
    result = linksim.measure(link, min_blocks=blocks, max_blocks=blocks)
    assert_allclose(result.outage.worst.estimate, 0.1, atol=4 * np.sqrt(0.09 / blocks))
    assert 0.01 < result.bler.worst.estimate < 0.1 + 0.9 * 0.1
    # The curve takes the interference that is left for Gaussian noise.
    curve = linksim.awgn_curve(block, max_blocks=1000)
    theory = linksim.average_over_impairments(curve.bler, design)
    assert_allclose(result.bler.estimate, theory, rtol=0.3, atol=0.015)


@pytest.mark.parametrize(
    ("rx", "options"),
    [
        (3, {"groups": [0, 1, 0], "codeword": "gaussian"}),
        (1, {"codeword": "gaussian"}),
        (2, {"subbands": 2}),
    ],
    ids=["groups", "two streams to one receiver", "per element"],
)
def test_the_precoder_keeps_its_promise_under_sionnas_equaliser(phy, stack, gaussian, rx, options):
    grid, draws = phy.ofdm.ResourceGrid(1, 4, 15e3, 1, 2), 2000
    management = None if "groups" in options else phy.mimo.StreamManagement(np.ones((rx, 1)), 2)
    h, no = 1e-4 * gaussian(1, rx, 3, 1, 5, 1, 4), 1e-9
    precoder = linksim.OFDMMulticastPrecoder(
        grid, management, method="direct", combine=True, snr_db=6, phase_std_deg=15, **options
    )
    precoder.adapt(h, no=no)

    errors = linksim.WithPhaseErrors(linksim.LOSChannel([0], 1), phase_std_deg=15)
    h_eff = stack.numpy(precoder.effective_channel(errors.perturb(h.repeat(draws, axis=0))))
    by_element = h_eff[:, :, :, 0, :, 0].transpose(0, 1, 4, 2, 3)
    sinr = sionnas_sinr(phy, stack, by_element, np.full((1, rx), no))
    streams = options.get("groups", [0, 1])
    wanted = np.stack([sinr[:, user % rx, :, stream] for user, stream in enumerate(streams)])
    if "codeword" in options:
        wanted = shannon(wanted)
    outage = np.mean(wanted < 10**0.6, axis=1)
    assert 0.06 < outage.max() < 0.1 + 4 * np.sqrt(0.09 / draws)
