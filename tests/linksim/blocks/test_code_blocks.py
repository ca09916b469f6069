"""Transport blocks of several code blocks, in the link and on Sionna's grid."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr
from scipy.stats import binom

import linksim

PILOTS = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [1]}


def shannon(sinr):
    return np.expm1(np.log1p(sinr).mean(axis=-1))


@pytest.mark.parametrize(
    ("code_blocks", "members"),
    [
        (3, [[0, 1, 2], [3, 4], [5, 6]]),
        ([1, 6], [[0], [1, 2, 3, 4, 5, 6]]),
        ([1, 0, 1, 0, 2, 1, 2], [[1, 3], [0, 2, 5], [4, 6]]),
    ],
    ids=["count", "lengths", "labels"],
)
def test_a_user_is_in_outage_if_any_code_block_is(gaussian, code_blocks, members):
    h, w = gaussian(3, 7, 4), gaussian(2, 4) / 2
    errors = np.exp(1j * np.radians(np.random.default_rng(1).normal(0, 20, (20_000, 3, 1, 4))))
    snr = abs(np.sum(h * errors * w.repeat([4, 3], axis=0), axis=-1)) ** 2
    worst = np.min([shannon(snr[..., each]) for each in members], axis=0)
    target = np.quantile(worst, 0.3, axis=0)
    assert np.mean(shannon(snr) < target) < 0.15

    world = {"codeword": "gaussian", "subbands": 2, "code_blocks": code_blocks, "phase_std_deg": 20}
    link = linksim.MulticastLink(h, w, snr_db=10 * np.log10(target), block_symbols=14, **world)
    result = linksim.measure(link, min_blocks=4000, max_blocks=4000)
    assert_allclose(result.outage.estimate, 0.3, atol=4 * np.sqrt(0.21 * 3e-4))
    soft = linksim.average_over_impairments(lambda snr: np.exp(-snr), h, w, **world)
    assert_allclose(soft, np.exp(-worst).mean(axis=0), rtol=0.08)
    # Without a code, every element counts alike in the BER.
    ber = ndtr(-np.sqrt(snr)).mean(axis=(0, 2))
    assert_allclose(result.ber.estimate, ber, rtol=0.05)
    assert_allclose(linksim.semi_analytic_ber(h, w, **world), ber, rtol=0.08)


@pytest.mark.slow
def test_each_codeword_of_the_link_sees_only_its_own_elements(stack):
    """Users 1 and 2 lack one element each, which a codeword over all five would make up for."""
    h = 30 * np.array([[1, 1, 1, 1, 1], [1, 1, 1, 0, 1], [0, 1, 1, 1, 1]])[..., None]
    options = {"codeword": "qpsk", "snr_db": 3, "coderate": 0.4, "block_symbols": 100}
    whole = linksim.MulticastLink(h, [1], **options)
    assert not linksim.measure(whole, max_blocks=20).bler.errors.any()

    split = linksim.MulticastLink(h, [1], code_blocks=[0, 0, 0, 1, 0], **options)
    result = linksim.measure(split, max_blocks=20)
    assert result.bler.estimate.tolist() == result.outage.estimate.tolist() == [0, 1, 0]
    assert result.ber.trials.tolist() == [20 * 2 * 80] * 3
    sent, decided = map(stack.numpy, split(20))
    by_codeword = np.mean((sent != decided).reshape(20, 3, 2, 80), axis=(0, 3))
    assert_allclose(by_codeword, [[0, 0], [0, 0.5], [0, 0]], atol=0.05)


def code_block_by_sionna(phy, stack, grid, lengths):
    """Send each code block's number through Sionna's mapper: ``[symbols, effective]``."""
    numbers = np.repeat(np.arange(len(lengths)), lengths) + 10
    on_grid = phy.ofdm.ResourceGridMapper(grid)(numbers.astype("complex64").reshape(1, 1, 1, -1))
    effective = stack.numpy(grid.effective_subcarrier_ind)
    return np.round(stack.numpy(on_grid)[0, 0, 0][:, effective].real) - 10


@pytest.mark.parametrize(
    ("code_blocks", "lengths"), [(None, [27]), (4, [6, 7, 7, 7]), ([20, 2, 5], [20, 2, 5])]
)
def test_the_worst_code_block_on_the_grid_just_meets_the_target(
    phy, stack, gaussian, code_blocks, lengths
):
    """The channel moves, and it is strongest on the pilots, guards and DC, which must not count."""
    grid = phy.ofdm.ResourceGrid(4, 13, 15e3, num_guard_carriers=(1, 2), dc_null=True, **PILOTS)
    h = gaussian(1, 2, 1, 1, 3, 4, 13)
    h[..., 1, :] *= 30
    h[..., [0, 6, 11, 12]] *= 30
    settings = {"codeword": "gaussian", "snr_db": 5, "phase_std_deg": 0, "subbands": 2}
    precoder = linksim.OFDMMulticastPrecoder(
        grid, method="direct", code_blocks=code_blocks, **settings
    )
    precoder.adapt(h)
    snr = abs(stack.numpy(precoder.effective_channel(h))[0, :, 0, 0, 0]) ** 2
    block = code_block_by_sionna(phy, stack, grid, lengths)
    reached = [shannon(snr[:, block == each]) for each in range(len(lengths))]
    # A codeword's design stops 0.01 to 0.02 dB above its target, with or without a grid.
    assert 5 <= 10 * np.log10(np.min(reached)) < 5.03


def test_a_grid_that_could_carry_several_code_blocks_is_warned_of(phy):
    def make(subcarriers, **options):
        grid = phy.ofdm.ResourceGrid(3, subcarriers, 30e3, **PILOTS)
        return linksim.OFDMMulticastPrecoder(grid, method="direct", **options)

    with pytest.warns(UserWarning, match=r"6,552 data symbols may carry up to 5 code blocks"):
        make(3276, codeword="64qam")
    with warnings.catch_warnings(action="error", category=UserWarning):
        make(3276, codeword="64qam", code_blocks=1)
        make(3276)
        make(720, codeword="64qam")


@pytest.mark.slow
def test_transport_blocks_are_lost_no_more_often_than_promised(phy, stack, gaussian):
    """Through TBEncoder, the grid and TBDecoder. The channel falls by 10 dB across the band."""
    subcarriers, blocks, outage, bler = 1920, 12, 0.01, 0.01
    grid = phy.ofdm.ResourceGrid(2, subcarriers + 8, 30e3, num_guard_carriers=(3, 5), **PILOTS)
    table = linksim.nr_rate_table(bler=bler, block_symbols=subcarriers)
    (step,) = (each for each in table.all_steps if each.name == "MCS 24")
    encoder = phy.nr.TBEncoder(
        int(subcarriers * step.efficiency), subcarriers * 6, step.coderate, 6
    )
    assert encoder.num_cbs == 2
    decoder, receiver = phy.nr.TBDecoder(encoder), linksim.OFDMMulticastReceiver(grid, 6)
    h = gaussian(1, 1, 1, 1, 4, 1, 1) * np.linspace([1, 1], [0.3, 0.3], subcarriers + 8).T
    errors = linksim.WithPhaseErrors(linksim.LOSChannel([0], 4), phase_std_deg=10)

    def lost(code_blocks):
        settings = {"snr_db": step.threshold_db, "outage": outage, "phase_std_deg": 10}
        precoder = linksim.OFDMMulticastPrecoder(
            grid, method="direct", codeword="64qam", code_blocks=code_blocks, **settings
        )
        precoder.adapt(h)
        bits = phy.mapping.BinarySource()([blocks, 1, 1, encoder.k])
        x = phy.ofdm.ResourceGridMapper(grid)(phy.mapping.Mapper("qam", 6)(encoder(bits)))
        true_h = errors.perturb(h.repeat(blocks, axis=0))
        y = phy.channel.ApplyOFDMChannel()(precoder(x), true_h, np.float32(1))
        _, passed = decoder(receiver(y, 1.0, precoder.effective_channel(true_h)))
        return np.sum(~stack.numpy(passed))

    assert lost(encoder.num_cbs) <= binom.ppf(0.999, blocks, outage + bler)
    assert lost(1) == blocks


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"code_blocks": [10, 10]}, "must add up to the grid's 16 data symbols, got 20"),
        ({"code_blocks": 17}, "at most the grid's 16 data symbols"),
        ({"code_blocks": 0}, "code_blocks must be an integer"),
        ({"code_blocks": 2, "symbols": [0]}, "no element of code block 1"),
        ({"code_blocks": 2, "symbols": [3]}, "symbols holds 3, but resource_grid has 3"),
        ({"code_blocks": 2, "codeword": None}, "code_blocks needs a codeword"),
        ({"code_blocks": 2, "method": "wmmse"}, "other than 'wmmse'"),
    ],
)
def test_bad_code_blocks_are_named(phy, options, message):
    grid = phy.ofdm.ResourceGrid(3, 8, 15e3, **PILOTS)
    with pytest.raises(ValueError, match=message):
        linksim.OFDMMulticastPrecoder(grid, **{"method": "direct", "codeword": "qpsk"} | options)


@pytest.mark.slow
def test_gradient_designs_for_code_blocks_and_combining_in_compiled_code(phy, stack, gaussian):
    grid = phy.ofdm.ResourceGrid(3, 4, 15e3, 1, 2, **PILOTS)
    settings = {"groups": [0, 1, 0], "combine": True, "codeword": "qpsk", "code_blocks": 3}
    settings |= {"total_power": 2, "phase_std_deg": 10, "effort": 0.1, "precision": "double"}
    precoder = linksim.OFDMMulticastPrecoder(grid, method="gradient", **settings)
    x, h = stack.tensor(gaussian(2, 1, 2, 3, 4)), stack.tensor(gaussian(2, 3, 2, 1, 5, 3, 4))
    compiled = stack.native if stack.name == "tensorflow" else stack.graph
    sent = compiled(lambda x, h: precoder(x, h, no=0.1))(x, h)
    precoder.adapt(h, no=0.1)
    assert_allclose(stack.numpy(sent), stack.numpy(precoder(x)), atol=1e-3)
