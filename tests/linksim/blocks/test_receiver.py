import numpy as np
import pytest
from numpy.testing import assert_allclose

import linksim


def make_grid(phy, streams=1):
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [1]}
    return phy.ofdm.ResourceGrid(4, 11, 15e3, 1, streams, num_guard_carriers=(1, 2), **pilots)


def send(phy, grid, h_eff, no, batch=100):
    """Bits, and what arrives of their QPSK symbols over ``h_eff`` with all subcarriers."""
    bits = phy.mapping.BinarySource()([batch, 1, grid.num_streams_per_tx, 48])
    x = phy.ofdm.ResourceGridMapper(grid)(phy.mapping.Mapper("qam", 2)(bits))
    return bits, phy.channel.ApplyOFDMChannel()(x, h_eff, np.float32(no))


def flat(gains):
    """From ``[rx, rx_ant, streams]`` to an OFDM channel of one example."""
    return np.asarray(gains, "complex64")[None, :, :, None, :, None, None] * np.ones((4, 11), "f")


def test_every_receiver_is_decoded_and_one_that_hears_noise_shows(phy, stack, in_mode):
    grid = make_grid(phy)
    bits, y = send(phy, grid, flat([[[1], [1j]], [[0], [0]], [[-1], [0]]]), 0.01)
    receiver = linksim.OFDMMulticastReceiver(grid, 2)
    llrs = in_mode(lambda y: receiver(y, 0.01))(y)
    wrong = (stack.numpy(llrs) > 0) != stack.numpy(receiver.expected(bits, llrs))
    assert_allclose(wrong.mean(axis=(0, 2)), [0, 0.5, 0], atol=0.03)


def test_with_a_known_channel_the_llrs_are_those_of_maximum_ratio_combining(phy, stack, gaussian):
    grid, gains, no = make_grid(phy), gaussian(3, 2), np.array([[0.5, 1, 2]])
    h = flat(gains[..., None])
    y = stack.numpy(send(phy, grid, h, 1, batch=3)[1])
    llrs = linksim.OFDMMulticastReceiver(grid, 2)(y, no, h[..., 1:9])
    data = y[:, :, :, [0, 2, 3], 1:9].reshape(3, 3, 2, -1)
    combined = np.einsum("ra,bras->brs", gains.conj(), data) / no[..., None]
    expected = -np.sqrt(8) * np.stack([combined.real, combined.imag], -1).reshape(3, 3, -1)
    assert_allclose(stack.numpy(llrs), expected, rtol=1e-3, atol=1e-3)


def test_each_receiver_keeps_the_lmmse_llrs_of_its_own_stream(phy, stack, in_mode, gaussian):
    """5 examples, 6 receivers of 3 antennas, 2 streams, 4 symbols and 8 of 11 subcarriers."""
    grid, groups = make_grid(phy, 2), [1, 0, 1, 1, 0, 0]
    h, no = gaussian(5, 6, 3, 1, 2, 4, 11).astype("F"), np.linspace(1, 4, 30).reshape(5, 6)
    bits, y = send(phy, grid, h, 1, batch=5)
    receiver = linksim.OFDMMulticastReceiver(grid, 2, groups=groups)
    known = stack.tensor(h[..., 1:9].copy())
    llrs = in_mode(lambda y, no, h: receiver(y, no, h))(y, stack.tensor(no), known)
    y, h = (x[..., [0, 2, 3], 1:9].reshape(*x.shape[:-2], 24) for x in (stack.numpy(y), h))
    own, other = (
        np.moveaxis(h[:, range(6), :, 0, g], 0, 1) for g in (groups, 1 - np.array(groups))
    )
    unwanted = np.einsum("brms,brns->brsmn", other, other.conj())
    inverse = np.linalg.inv(unwanted + no[..., None, None, None] * np.eye(3))
    z = np.einsum("brms,brsmn,brns->brs", own.conj(), inverse, y)
    expected = -np.sqrt(8) * np.stack([z.real, z.imag], -1).reshape(5, 6, -1)
    assert_allclose(stack.numpy(llrs), expected, rtol=1e-3, atol=1e-3)
    assert (stack.numpy(receiver.expected(bits, llrs)) == stack.numpy(bits)[:, 0, groups]).all()


@pytest.mark.parametrize("streams", [1, 2])
def test_a_block_that_nobody_could_hear_fails_its_crc(phy, stack, in_mode, gaussian, streams):
    """Receivers: served, blocked, all but blocked; and with two streams, one of no power."""
    grid, groups = make_grid(phy, streams), [0, 0, 0, streams - 1]
    gains = gaussian(4, 3, streams) * np.reshape([1, 0, 1e-12, 1], (4, 1, 1)) * [1, 0][:streams]
    encoder = phy.nr.TBEncoder(32, 96, 0.5, 4)
    bits = phy.mapping.BinarySource()([5, 1, streams, encoder.k])
    x = phy.ofdm.ResourceGridMapper(grid)(phy.mapping.Mapper("qam", 4)(encoder(bits)))
    h = flat(gains)
    y = phy.channel.ApplyOFDMChannel()(x, h, np.float32(1e-3))
    receiver = linksim.OFDMMulticastReceiver(grid, 4, groups=groups)
    llrs = in_mode(lambda y, h: receiver(y, 1e-3, h))(y, stack.tensor(h[..., 1:9].copy()))
    assert np.isfinite(stack.numpy(llrs)).all()
    _, passed = phy.nr.TBDecoder(encoder)(llrs)
    assert (stack.numpy(passed) == [True, False, False, streams == 1]).all()


def test_any_block_runs_for_each_receiver(phy, stack, gaussian):
    grid, alone = make_grid(phy), phy.mimo.StreamManagement(np.ones((1, 1)), 1)
    # As many examples as receivers, so that a mix-up cannot be caught by its shape alone.
    h_eff, no = gaussian(3, 3, 2, 1, 1, 4, 8), np.array([0.5, 1, 2])
    block = phy.ofdm.LMMSEPostEqualizationSINR(grid, alone)
    power = np.sum(abs(h_eff) ** 2, axis=(2, 3, 4))
    for noise, spread in (no, no[:, None]), (no[None], no[None]):
        sinr = stack.numpy(linksim.for_each_receiver(block, h_eff, no=noise))
        assert_allclose(sinr[..., 0, 0], power / spread[..., None, None], rtol=1e-4)
    estimator = phy.ofdm.LSChannelEstimator(grid)
    y = gaussian(3, 3, 2, 4, 11)
    ours = linksim.for_each_receiver(estimator, y, 0.1)
    for got, expected in zip(ours, estimator(y, np.float32(0.1)), strict=True):
        got, expected = np.broadcast_arrays(stack.numpy(got)[:, :, 0], stack.numpy(expected))
        assert_allclose(got, expected, rtol=1e-5)


def test_bad_input_is_named(phy):
    y = np.ones((5, 3, 1, 4, 11))
    with pytest.raises(ValueError, match="has 2 streams: give groups"):
        linksim.OFDMMulticastReceiver(make_grid(phy, 2), 2)
    with pytest.raises(ValueError, match=r"one value per receiver has shape \[1, rx\]"):
        linksim.OFDMMulticastReceiver(make_grid(phy), 2)(y, np.ones(3))
    with pytest.raises(ValueError, match="no pilots: pass h_eff"):
        linksim.OFDMMulticastReceiver(phy.ofdm.ResourceGrid(4, 11, 15e3), 2)(y, 1)
