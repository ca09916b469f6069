"""Weighted MMSE on Sionna's grid: the precoder and the precoded channel."""

import copy
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import linksim
import precoders

# Every axis is above 1, and no two are alike.
BATCH, RX, RX_ANT, TX, TX_ANT, SYMBOLS, FFT, STREAMS = 5, 6, 2, 3, 7, 8, 11, 4
EFFECTIVE = [1, 2, 3, 4, 6, 7, 8, 9, 10]
SERVED = [[1, 4], [0, 5], [2, 3]]


@pytest.fixture
def cells(phy):
    association = np.zeros((RX, TX), int)
    association[SERVED, np.arange(TX)[:, None]] = 1
    guards = {"num_guard_carriers": (1, 0), "dc_null": True}
    grid = phy.ofdm.ResourceGrid(SYMBOLS, FFT, 15e3, TX, STREAMS, **guards)
    return grid, phy.mimo.StreamManagement(association, STREAMS)


@pytest.fixture
def h(gaussian):
    """Moving users, under a path loss of 90 to 110 dB."""
    loss = np.full((RX, TX), 10**-5.5)
    loss[SERVED, np.arange(TX)[:, None]] = [10**-4.5, 1e-5]
    shape = BATCH, RX, RX_ANT, TX, TX_ANT
    moving = gaussian(*shape, 1, FFT) + 0.2 * gaussian(*shape, SYMBOLS, FFT)
    return moving * loss[:, None, :, None, None, None]


def wmmse(*arguments, **options):
    return linksim.OFDMMulticastPrecoder(*arguments, method="wmmse", **options)


def lmmse_sinr(h_eff, no, streams):
    """``[batch, rx, own streams, elements]``, for each receiver's list of ``streams``."""
    batch, rx, rx_ant, tx, each = h_eff.shape[:5]
    z = np.moveaxis(h_eff.reshape(batch, rx, rx_ant, tx * each, -1).astype(complex), -1, 2)
    inverse = np.linalg.inv(z @ z.conj().mT + no * np.eye(rx_ant))
    mse = 1 - np.einsum("breas,breac,brecs->brse", z.conj(), inverse, z).real
    return 1 / mse[:, np.arange(rx)[:, None], streams] - 1


def fair_rate(h_eff, no):
    """The geometric mean over the streams, for LMMSE receivers."""
    streams = np.arange(TX * STREAMS).reshape(RX, -1)[np.argsort(np.ravel(SERVED))]
    return np.exp(np.log(np.log2(1 + lmmse_sinr(h_eff, no, streams)).mean(-1)).mean())


def fair_rate_of_antennas(h_eff, no):
    """The same, for an antenna that decodes its own stream alone."""
    heard = abs(h_eff.reshape(BATCH, RX * RX_ANT, TX * STREAMS, -1)) ** 2
    heard = heard[:, (RX_ANT * np.reshape(SERVED, (-1, 1)) + np.arange(RX_ANT)).ravel()]
    own = np.einsum("buue->bue", heard)
    return np.exp(np.log(np.log2(1 + own / (heard.sum(2) - own + no)).mean(-1)).mean())


def test_each_transmitter_sends_the_power_of_rzf_and_spares_other_cells(
    phy, stack, cells, h, gaussian
):
    x, no = gaussian(BATCH, TX, STREAMS, SYMBOLS, FFT), 1e-11
    sent, h_eff = map(stack.numpy, wmmse(*cells, True, phase_std_deg=0)(x, h, no=no))
    y = np.einsum("brmtksf,btksf->brmsf", h, sent)[..., EFFECTIVE]
    assert_allclose(y, np.einsum("brmtgsf,btgsf->brmsf", h_eff, x[..., EFFECTIVE]), atol=2e-9)

    alone = wmmse(*cells, phase_std_deg=0, coordinated=False)
    alone.adapt(h, no=no + 2 * STREAMS * 1e-11)
    each = np.eye(STREAMS).reshape(STREAMS, 1, 1, STREAMS, 1, 1) * np.ones(x.shape)
    together = wmmse(*cells, rate_weights=[1, 2, 3, 4])
    together.adapt(h, no=no)
    for precoder in alone, together:
        power = sum(abs(stack.numpy(precoder(one))[..., EFFECTIVE]) ** 2 for one in each)
        assert_allclose(power.sum(axis=2).mean(axis=(2, 3)), STREAMS, rtol=1e-5)

    rzf = phy.ofdm.RZFPrecoder(*cells, True)
    theirs = [stack.numpy(rzf(x, h, alpha=alpha)[1]) for alpha in (1e-11, 1e-10, 1e-9)]
    assert h_eff.shape == theirs[0].shape
    best = max(fair_rate(each, no) for each in theirs)
    assert (
        fair_rate(h_eff, no) / 1.1 > fair_rate(stack.numpy(alone.effective_channel(h)), no) > best
    )


def test_without_coordination_each_cell_gets_the_design_of_numpy(stack, cells, h):
    std, no = np.linspace(5, 20, RX), 1e-11 * np.arange(1, 1 + BATCH * RX).reshape(BATCH, RX)
    options = {"subbands": 3, "maximize": "sum"}
    precoder = wmmse(
        *cells, phase_std_deg=std, coordinated=False, combine=False, precision="double", **options
    )
    precoder.adapt(h, no=no)
    own = h[4, SERVED[1], :, 1][..., EFFECTIVE].transpose(0, 1, 4, 3, 2)
    design = precoders.design_for_budget(
        own.reshape(STREAMS, -1, TX_ANT),
        method="wmmse",
        groups=range(STREAMS),
        total_power=STREAMS,
        codeword="gaussian",
        phase_std_deg=std[SERVED[1]].repeat(RX_ANT),
        noise_power=no[4, SERVED[1]].repeat(RX_ANT),
        **options,
    )
    assert_allclose(precoder.layer.w[4, 1, :, 0], design.w, atol=1e-5)


def test_a_moving_channel_loses_nothing_by_the_weights_that_its_symbols_share(stack, cells, h):
    no, ours = 1e-11, wmmse(*cells, phase_std_deg=0)
    ours.adapt(h, no=no)
    apart = []
    for symbol in np.split(h, SYMBOLS, axis=5):
        x = np.ones((BATCH, TX, STREAMS, 1, FFT))
        apart.append(stack.numpy(wmmse(*cells, True, phase_std_deg=0)(x, symbol, no=no)[1]))
    shared = fair_rate(stack.numpy(ours.effective_channel(h)), no)
    assert shared > 0.96 * fair_rate(np.concatenate(apart, axis=5), no)


def test_the_precoded_channel_keeps_the_powers_and_designs_on_the_estimate(
    phy, stack, cells, h, gaussian
):
    # As in Sionna SYS, whose grids count the users as transmitters.
    grid = phy.ofdm.ResourceGrid(SYMBOLS, FFT, 15e3, 2, 1, num_guard_carriers=(1, 0), dc_null=True)
    block = linksim.WMMSEPrecodedChannel(grid, cells[1], phase_std_deg=0)
    power = abs(gaussian(BATCH, TX, STREAMS, SYMBOLS, FFT)) ** 2
    power[power < 0.4] = power[1] = power[2, 1] = 0
    # A true channel that gives each transmit antenna a receive antenna shows the beams themselves.
    probe = np.eye(RX * RX_ANT, TX_ANT).reshape(RX, RX_ANT, 1, TX_ANT, 1, 1) * np.ones(h.shape)
    sent = np.sum(abs(stack.numpy(block(probe, power, h_hat=h, no=1e-11))) ** 2, axis=(1, 2))
    assert_allclose(sent, power[..., EFFECTIVE], rtol=1e-4)

    rzf = phy.ofdm.RZFPrecodedChannel(grid, cells[1])
    best = max(fair_rate(stack.numpy(rzf(h, 1.0, alpha=a)), 1e-11) for a in (1e-11, 1e-10, 1e-9))
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert fair_rate(stack.numpy(block(h, 1.0, alpha=1e-11)), 1e-11) > 1.1 * best
    with pytest.warns(UserWarning, match="none was given"):
        block(h, 1.0)


@pytest.mark.parametrize("no", [0.0, 1e-11])
def test_zero_channels_give_zeros(stack, cells, h, no):
    h[0] = h[1, 2] = h[2, :, :, 1] = h[3, ..., 2] = 0
    x = np.ones((BATCH, TX, STREAMS, SYMBOLS, FFT))
    precoded = linksim.WMMSEPrecodedChannel(*cells)(h, 1.0, no=no)
    for h_eff in map(stack.numpy, (precoded, wmmse(*cells, True)(x, h, no=no)[1])):
        assert np.isfinite(h_eff).all()
        assert not any(part.any() for part in (h_eff[0], h_eff[1, 2], h_eff[2, :, :, 1]))
        assert abs(h_eff[1, 3, 0, 2, 2]).mean() > 1e-6


def test_the_noise_can_be_given_once_or_in_each_call(stack, cells, h):
    x, per_rx = np.ones((BATCH, TX, STREAMS, SYMBOLS, FFT)), 1e-11 * np.arange(1, RX + 1)
    with warnings.catch_warnings(action="error", category=UserWarning):
        once = stack.numpy(wmmse(*cells, noise_power=per_rx)(x, h))
        assert_allclose(stack.numpy(wmmse(*cells)(x, h, no=per_rx[None])), once, atol=1e-4)
    with pytest.warns(UserWarning, match="a noise power of 1 is assumed"):
        assert abs(stack.numpy(wmmse(*cells)(x, h)) - once).max() > 1
    with pytest.raises(ValueError, match="no has a batch of 6, but h has one of 5"):
        wmmse(*cells)(x, h, no=per_rx)


@pytest.mark.slow
def test_both_blocks_compile_and_pass_gradients_to_the_channel(phy, stack, gaussian):
    grid = phy.ofdm.ResourceGrid(2, 3, 15e3, 2, 2)
    streams = phy.mimo.StreamManagement(np.eye(2, dtype=int).repeat(2, 0), 2)
    h, x = gaussian(5, 4, 1, 2, 3, 2, 3), stack.tensor(gaussian(5, 2, 2, 2, 3))
    h[0, 1], power = 0, np.array([[[1.0, 0], [2, 3]]])
    options = {"precision": "double", "effort": 0.3}
    precoder = wmmse(grid, streams, True, **options)

    def heard(h):
        # Sionna SYS makes its blocks inside the compiled function.
        block = linksim.WMMSEPrecodedChannel(grid, streams, **options)
        return precoder(x, h, no=0.1)[1] + block(h, stack.tensor(power), no=0.1)

    expected = stack.numpy(heard(stack.tensor(h)))
    compiled = stack.native if stack.name == "tensorflow" else stack.graph
    assert_allclose(stack.numpy(compiled(heard)(stack.tensor(h))), expected, atol=1e-9)

    step, direction = stack.keras.Variable(0.0, dtype="float64"), gaussian(*h.shape) * (h != 0)

    def loss():
        moved = stack.tensor(h) + linksim._sionna.xp.scaled(stack.tensor(direction), step.value)
        return stack.keras.ops.sum(linksim._sionna.xp.power(heard(moved)))

    ends = [np.sum(abs(stack.numpy(heard(h + e * direction))) ** 2) for e in (1e-6, -1e-6)]
    slope = stack.numpy(stack.gradients(loss, [step])[0])
    assert_allclose(slope, (ends[0] - ends[1]) / 2e-6, rtol=1e-4)


@pytest.mark.slow
def test_it_stands_in_for_rzf_in_a_whole_link(phy, stack):
    from benchmarks.ofdm_links import cdl_link

    link, channel = cdl_link()
    model = link.model(channel, wmmse(link.grid, link.management, True, phase_std_deg=1))
    # Here the batch's size is a tensor, unknown while the graph is traced.
    mode = {"graph_mode": "graph"} if stack.name == "tensorflow" else {}
    ber, _ = phy.utils.sim_ber(model, np.array([-20.0, 15]), 3, 1, verbose=False, **mode)
    assert stack.numpy(ber)[0] > 0.2
    assert stack.numpy(ber)[1] < 0.1


def test_what_it_cannot_do_is_named(phy, cells, h):
    one = phy.ofdm.ResourceGrid(SYMBOLS, FFT, 15e3)
    x, single = np.ones((BATCH, 1, 1, SYMBOLS, FFT)), h[:, :, :, :1]
    for attempt, message in [
        (lambda: wmmse(one)(x, single, no=1.0), "there are 1 for 6: .* method 'direct'"),
        (lambda: wmmse(one, combine=False)(x, single, no=1.0), "there are 1 for 12"),
        (lambda: wmmse(*cells).adapt(h[:, :, :1], no=1.0), "gets 2 streams, but has only 1"),
        (lambda: linksim.WMMSEPrecodedChannel(*cells)(h, 1.0, alpha=np.ones(5)), "no=no in place"),
        (lambda: linksim.WMMSEPrecodedChannel(*cells)(h, 1.0, no=-0.1), "no must be"),
        (lambda: wmmse(cells[0]), "several need method 'wmmse' and a stream_management"),
        (lambda: wmmse(*cells).adapt(h[:, :4], no=1.0), "has 6 receivers, but h has 4"),
        (lambda: wmmse(*cells).adapt(h, no=-1.0), "no must be finite and not negative"),
        (lambda: wmmse(*cells)(x, h, no=1.0), r"x must have shape \[batch, 3, 4"),
        (lambda: wmmse(*cells).snr_db, "promises no SINR"),
        (lambda: wmmse(*cells, normalize=True, total_power=1), "normalize or a budget"),
        (lambda: linksim.WMMSEPrecodedChannel(*cells)(h, np.ones((5, 4)), no=1.0), "tx_power must"),
    ]:
        with pytest.raises(ValueError, match=message):
            attempt()


def test_combining_beats_separate_antennas_unless_the_antennas_do_decode_alone(stack, cells, h):
    block = {
        combine: linksim.WMMSEPrecodedChannel(*cells, phase_std_deg=0, combine=combine)
        for combine in (None, False)
    }
    together, alone = (stack.numpy(each(h[:1], 1.0, no=1e-11)) for each in block.values())
    together, alone = (np.repeat(each, BATCH, axis=0) for each in (together, alone))
    assert fair_rate(together, 1e-11) > 1.03 * fair_rate(alone, 1e-11)
    assert fair_rate_of_antennas(alone, 1e-11) > 1.03 * fair_rate_of_antennas(together, 1e-11)


def test_fewer_streams_than_antennas_get_water_filling_on_the_singular_values(phy, stack, gaussian):
    grid = phy.ofdm.ResourceGrid(1, 1, 15e3, 1, 2)
    management = phy.mimo.StreamManagement(np.ones((1, 1)), 2)
    h = gaussian(6, 1, 3, 1, 5, 1, 1)
    precoder = wmmse(grid, management, phase_std_deg=0, maximize="sum")
    precoder.adapt(h, no=1.0)
    sinr = lmmse_sinr(stack.numpy(precoder.effective_channel(h)), 1.0, [[0, 1]])
    gains = np.linalg.svd(h.reshape(6, 3, 5), compute_uv=False)[:, :2] ** 2
    level = (2 + np.sum(1 / gains, axis=1, keepdims=True)) / 2
    assert_allclose(np.log(1 + sinr).sum(axis=(1, 2, 3)), np.log(level * gains).sum(1), rtol=0.01)


def test_the_precoded_channel_can_be_copied(stack, cells, h):
    block = linksim.WMMSEPrecodedChannel(*cells, phase_std_deg=5, effort=0.1)
    expected = stack.numpy(block(h[:1], 1.0, no=1e-11))
    twins = [copy.deepcopy(block), pickle.loads(pickle.dumps(block))]
    if stack.name == "torch":
        twins.append(linksim.WMMSEPrecodedChannel(*cells, phase_std_deg=5, effort=0.1))
        twins[-1].load_state_dict(block.state_dict())
    for twin in twins:
        assert_allclose(stack.numpy(twin(h[:1], 1.0, no=1e-11)), expected)
