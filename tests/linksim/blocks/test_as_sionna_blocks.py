"""What a user of Sionna expects of any block: copies, saved states, checks and quiet tracing."""

import copy
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import linksim
import precoders

ERRORS = {"phase_std_deg": 10}
BLOCKS = [
    "flat channel",
    "channel model",
    "link",
    "link with a layer",
    pytest.param("coded link", marks=pytest.mark.slow),
    "receiver",
    "precoder",
    "codeword precoder",
    "wmmse precoder",
]


@pytest.fixture
def grid(phy):
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [0]}
    return phy.ofdm.ResourceGrid(2, 4, 15e3, 1, 2, **pilots)


@pytest.fixture
def h(gaussian):
    return gaussian(1, 2, 1, 1, 3, 1, 4).repeat(2, axis=5)


def new_block(name, grid, h):
    """Return a block that has not designed yet, and the arguments of a call."""
    flat_h, x = h[0, :, 0, 0, :, 0, 0], np.ones((5, 1, 2, 2, 4), "complex64")
    budget = {"groups": [0, 1], "total_power": 2, "noise_power": 0.1, **ERRORS}
    match name:
        case "flat channel":
            return linksim.PhaseErrorChannel(**ERRORS), (np.ones((5, 6, 3)), flat_h, 0.1)
        case "channel model":
            return linksim.WithPhaseErrors(linksim.LOSChannel([10, 40], 3), **ERRORS), (5, 1)
        case "link":
            return linksim.MulticastLink(flat_h, [1, 1, 1], snr_db=0, **ERRORS), (5,)
        case "coded link":
            link = linksim.MulticastLink(flat_h, [1, 1, 1], snr_db=0, coderate=0.5, **ERRORS)
            return link, (5,)
        case "link with a layer":
            layer = precoders.MulticastPrecoder(method="non-robust", **ERRORS)
            layer.adapt(flat_h)
            return linksim.MulticastLink(flat_h, layer), (5,)
        case "receiver":
            receiver = linksim.OFDMMulticastReceiver(grid, 2, groups=[0, 1])
            return receiver, (h[:, :, 0, 0], 0.1)
        case "precoder":
            return linksim.OFDMMulticastPrecoder(grid, method="rzf", **budget), (x,)
        case "codeword precoder":
            settings = {"method": "direct", "codeword": "qpsk", "effort": 0.1, **budget}
            return linksim.OFDMMulticastPrecoder(grid, **settings), (x,)
        case "wmmse precoder":
            return linksim.OFDMMulticastPrecoder(grid, method="wmmse", **budget), (x,)


def ready_block(name, grid, h):
    block, arguments = new_block(name, grid, h)
    if "precoder" in name:
        block.adapt(h)
    return block, arguments


def seeded_output(phy, stack, block, arguments):
    phy.config.seed = 7
    outputs = block(*arguments)
    outputs = outputs if isinstance(outputs, tuple) else (outputs,)
    return np.concatenate([stack.numpy(output).ravel() for output in outputs])


@pytest.mark.parametrize("name", BLOCKS)
def test_a_block_that_has_run_can_be_copied_and_pickled(phy, stack, grid, h, name):
    block, arguments = ready_block(name, grid, h)
    expected = seeded_output(phy, stack, block, arguments)
    for twin in copy.deepcopy(block), pickle.loads(pickle.dumps(block)):
        assert_allclose(seeded_output(phy, stack, twin, arguments), expected)


@pytest.mark.parametrize("name", ["precoder", "wmmse precoder"])
def test_a_copy_designs_on_its_own(phy, stack, grid, h, name):
    block, arguments = ready_block(name, grid, h)
    before = seeded_output(phy, stack, block, arguments)
    twin = copy.deepcopy(block)
    twin.adapt(h.conj())
    assert_allclose(seeded_output(phy, stack, block, arguments), before)
    assert abs(seeded_output(phy, stack, twin, arguments) - before).max() > 0.1


@pytest.mark.parametrize("name", BLOCKS)
def test_a_new_block_takes_the_state_of_another(phy, stack, grid, h, name):
    if stack.name != "torch":
        pytest.skip("only Sionna 2's blocks have a state_dict")
    block, arguments = ready_block(name, grid, h)
    expected = seeded_output(phy, stack, block, arguments)
    fresh, _ = new_block(name, grid, h)
    fresh.load_state_dict(block.state_dict())
    assert_allclose(seeded_output(phy, stack, fresh, arguments), expected)


def calls_with_noise(phy, grid, h):
    """Each block that takes ``no``, as a function of that alone."""
    x, management = np.ones((1, 1, 2, 2, 4)), phy.mimo.StreamManagement(np.ones((2, 1)), 2)
    channel = linksim.PhaseErrorChannel(**ERRORS)
    receiver = linksim.OFDMMulticastReceiver(grid, 2, groups=[0, 1])
    rzf = linksim.OFDMMulticastPrecoder(grid, management, method="rzf", total_power=2)
    wmmse = linksim.OFDMMulticastPrecoder(grid, management, method="wmmse")
    precoded = linksim.WMMSEPrecodedChannel(grid, management)
    return {
        "flat channel": lambda no: channel(np.ones((1, 6, 3)), np.ones((2, 3)), no),
        "receiver": lambda no: receiver(h[:, :, 0, 0], no),
        "precoder": lambda no: rzf(x, h, no=no),
        "wmmse precoder": lambda no: wmmse(x, h, no=no),
        "wmmse adapt": lambda no: wmmse.adapt(h, no=no),
        "precoded channel": lambda no: precoded(h, 1.0, no=no),
    }


@pytest.mark.parametrize("no", [-0.1, np.nan, np.inf, np.array([[0.1, -0.1]])], ids=str)
def test_an_impossible_noise_power_is_refused(phy, grid, h, no):
    for call in calls_with_noise(phy, grid, h).values():
        with pytest.raises(ValueError, match=r"no must be (positive and )?finite"):
            call(no)


def test_an_impossible_noise_power_stops_a_graph_too(phy, stack, grid, h):
    run = stack.graph(calls_with_noise(phy, grid, h)["flat channel"])
    assert np.isfinite(stack.numpy(run(stack.tensor(np.float32(0.1))))).all()
    with pytest.raises(Exception, match="no must be finite and not negative"):
        run(stack.tensor(np.float32(-0.1)))


def test_a_receiver_without_noise_is_refused_and_does_not_guess(phy, grid, h):
    with pytest.raises(ValueError, match="no must be positive"):
        calls_with_noise(phy, grid, h)["receiver"](0.0)


def test_a_link_refuses_an_eb_n0_that_is_no_number(grid, h):
    link, _ = new_block("link", grid, h)
    with pytest.raises(ValueError, match="ebno_db must be finite"):
        link(5, np.nan)


@pytest.mark.parametrize("name", ["precoder", "wmmse precoder"])
def test_alpha_gets_the_advice_to_give_the_noise(grid, h, name):
    precoder, (x,) = new_block(name, grid, h)
    with pytest.raises(ValueError, match="no=no in place of alpha"):
        precoder(x, h, alpha=0.1)


def test_a_later_association_is_followed(phy, stack, gaussian):
    grid = phy.ofdm.ResourceGrid(1, 2, 15e3, 2, 1)
    x, h = gaussian(3, 2, 1, 1, 2), gaussian(3, 2, 1, 2, 4, 1, 2)
    crossed = np.array([[0, 1], [1, 0]])

    def precoder(management):
        return linksim.OFDMMulticastPrecoder(grid, management, method="wmmse", noise_power=0.1)

    management = phy.mimo.StreamManagement(np.eye(2), 1)
    changed = precoder(management)
    changed(x, h)
    management.rx_tx_association = crossed
    expected = precoder(phy.mimo.StreamManagement(crossed, 1))(x, h)
    assert_allclose(stack.numpy(changed(x, h)), stack.numpy(expected))


def test_a_later_number_of_receivers_is_followed(phy, stack, grid, h):
    management = phy.mimo.StreamManagement(np.ones((2, 1)), 2)
    precoder = linksim.OFDMMulticastPrecoder(grid, management, method="rzf", snr_db=3)
    x = np.ones((1, 1, 2, 2, 4))
    expected = stack.numpy(precoder(x, h))
    # The same two antennas now belong to one receiver.
    management.rx_tx_association = np.ones((1, 1))
    assert_allclose(stack.numpy(precoder(x, h.swapaxes(1, 2))), expected)


def test_errors_that_were_not_given_are_assumed_aloud():
    los = linksim.LOSChannel([0], 2)
    for make in linksim.PhaseErrorChannel, lambda **errors: linksim.WithPhaseErrors(los, **errors):
        with pytest.warns(UserWarning, match=r"6\.75"):
            make()
        with warnings.catch_warnings(action="error", category=UserWarning):
            make(phase_std_deg=6.75)
            make(impairments=precoders.Impairments())


@pytest.mark.slow
def test_autograph_can_read_all_that_it_traces(phy, stack, grid, h, monkeypatch):
    """Where AutoGraph would print "please report this", its strict mode raises."""
    if stack.name != "tensorflow":
        pytest.skip("AutoGraph is TensorFlow's")
    from tensorflow.python.autograph.impl import conversion

    monkeypatch.setenv("AUTOGRAPH_STRICT_CONVERSION", "1")
    # It remembers what it has failed on in earlier tests, and would not try those again.
    monkeypatch.setattr(conversion, "_ALLOWLIST_CACHE", type(conversion._ALLOWLIST_CACHE)())

    def trace(function, *arguments):
        stack.graph(lambda: function(*arguments)).get_concrete_function()

    for name in BLOCKS:
        name = name if isinstance(name, str) else name.values[0]
        block, arguments = ready_block(name, grid, h)
        trace(block, *arguments)
        if "precoder" in name:
            trace(block.effective_channel, h)
            trace(new_block(name, grid, h)[0], *arguments, h, 0.1)

    errors = precoders.Impairments(estimate_error_db=-20, gain_std_db=1)
    trace(linksim.WithPhaseErrors(linksim.LOSChannel([0], 3), impairments=errors).perturb, h)
    band = {"codeword": "qpsk", "subbands": 2, "snr_db": 0, "impairments": errors}
    trace(linksim.MulticastLink(np.ones((2, 4, 3)), np.ones((2, 3)), pilots=2, **band), 5, 3.0)
    two_antennas = linksim.OFDMMulticastPrecoder(
        grid, method="direct", groups=[0, 1], combine=False, **band
    )
    trace(two_antennas, np.ones((1, 1, 2, 2, 4)), h.repeat(2, axis=2), 0.1)
