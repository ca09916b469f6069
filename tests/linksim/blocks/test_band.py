"""The link over a band, and designs that promise each group its own SINR."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import linksim
import precoders

ERRORS = precoders.Impairments(phase_std_deg=12, estimate_error_db=-18)
GROUPS, BAND = np.array([0, 1, 0, 1, 1]), [0, 0, 1, 1, 1, 1, 2]


def plain_signals(h, w, gaussian, draws=20_000):
    """``[draws, users, elements, rx, groups]`` of ``h``, ``[users, 7, rx, paths, antennas]``."""
    users, _, rx, paths, antennas = h.shape
    variance = 10**-1.8 * np.mean(abs(h) ** 2, axis=(1, 2, 3, 4), keepdims=True)
    d = np.sqrt(variance) * gaussian(draws, users, 1, rx, paths, antennas)
    e = np.exp(1j * np.radians(12) * 2**0.5 * gaussian(draws, users, paths, antennas).real)
    return np.einsum("duerpk,dupk,ekg->duerg", h + d, e, w[BAND], optimize=True)


def shannon_db(sinr):
    return 10 * np.log10(np.expm1(np.log1p(sinr).mean(axis=-1)))


def assert_link_and_theory_agree(h, w, world, sinr, ber):
    """With the plain draws of each element's ``sinr``, and of each block's ``ber``."""
    world |= {"codeword": "gaussian", "subbands": [2, 4, 1], "impairments": ERRORS}
    target_db = np.quantile(shannon_db(sinr), 0.2, axis=0)
    # Nine symbols on seven elements: two carry more than their share of any one block.
    link = linksim.MulticastLink(h, w, snr_db=target_db, block_symbols=9, **world)
    result = linksim.measure(link, min_blocks=10_000, max_blocks=10_000)
    assert_allclose(result.power_db, 10 * np.log10(np.sum(abs(w[BAND]) ** 2) / 7))
    assert_allclose(result.outage.estimate, 0.2, atol=4 * np.sqrt(0.16 * 1.5e-4))
    expected = ber.mean(axis=0)
    error = np.sqrt(1.5e-4 * ber.var(axis=0) + 2e-4 * expected / 18)
    assert np.all(abs(result.ber.estimate - expected) < 4 * error)
    assert np.all(4 * error < 0.2 * expected)
    assert_allclose(linksim.semi_analytic_ber(h, w, **world), expected, rtol=0.08)
    median = 10 ** (np.median(shannon_db(sinr)) / 10)
    soft = linksim.average_over_impairments(lambda x: np.exp(-x / median), h, w, **world)
    assert_allclose(soft, np.exp(-(10 ** (shannon_db(sinr) / 10)) / median).mean(0), rtol=0.08)


def test_groups_on_subbands_agree_with_brute_force(gaussian):
    h, w = gaussian(5, 7, 4), gaussian(3, 4, 2) * np.reshape([1, 0.5, 2], (3, 1, 1))
    z = plain_signals(h[:, :, None, None], w, gaussian)[..., 0, :].swapaxes(1, 2)
    own, other = (z[..., range(5), g].swapaxes(1, 2) for g in (GROUPS, 1 - GROUPS))
    symbols = np.exp(0.25j * np.pi * np.reshape([1, 3, 5, 7], (4, 1, 1, 1)))
    ber = ndtr(-abs(own) - 2**0.5 * (other * symbols * own.conj() / abs(own)).real).mean((0, 3))
    sinr = abs(own) ** 2 / (1 + abs(other) ** 2)
    assert_link_and_theory_agree(h, w, {"groups": GROUPS}, sinr, ber)


@pytest.mark.slow
def test_combining_receivers_with_paths_agree_with_brute_force(gaussian):
    noise = np.array([1, 1e-4, 2, 1e4, 0.5])
    h, w = gaussian(5, 7, 2, 6, 4), gaussian(3, 4) / 4
    snr = np.sum(abs(plain_signals(h, w[..., None], gaussian, 8000)) ** 2, axis=(3, 4))
    world = {"combine": True, "per_path": True, "noise_power": noise}
    h = h * np.sqrt(noise).reshape(5, 1, 1, 1, 1)
    assert_link_and_theory_agree(h, w, world, snr, ndtr(-np.sqrt(snr)).mean(axis=2))


@pytest.mark.slow
def test_each_element_has_its_own_pilots(gaussian):
    """With one pilot, BPSK is differential detection, whose BER is exp(-snr) / 2."""
    h = gaussian(3, 7, 1)
    link = linksim.MulticastLink(h, [2], codeword="bpsk", pilots=1, block_symbols=4)
    ber = linksim.measure(link, min_blocks=20_000, max_blocks=20_000).ber.estimate
    expected = np.exp(-4 * abs(h[..., 0]) ** 2).mean(axis=1) / 2
    assert np.all(abs(ber - expected) < 4 * np.sqrt(expected / 20_000))


def test_a_batch_of_bands_runs_in_every_mode(stack, in_mode, gaussian):
    h = gaussian(6, 5, 7, 4) * (GROUPS[:, None, None] == [0, 0, 1, 1])
    w = 1e3 * gaussian(6, 3, 4, 2) * np.eye(2).repeat(2, axis=0)
    w[1, :, :, 1] = 0
    link = linksim.MulticastLink(h, w, groups=GROUPS, codeword="16qam", subbands=3, block_symbols=9)
    sent, decided = map(stack.numpy, in_mode(lambda: link(40))())
    assert sent.shape == (40, 6, 5, 36)
    expected = 0.5 * np.outer(np.arange(6) == 1, GROUPS)
    assert_allclose(np.mean(sent != decided, axis=(0, 3)), expected, atol=0.05)


def test_a_user_who_was_promised_nothing_neither_is_in_outage_nor_ends_a_point():
    w = np.diag([3, 0, 4])
    link = linksim.MulticastLink(np.eye(3), w, groups=[0, 1, 2], snr_db=[9, -np.inf, 13])
    result = linksim.measure(link, snr_db=[15], min_blocks=1, max_blocks=3000)
    assert_allclose(result.power_db, 10 * np.log10(25) + 6)
    assert result.blocks == 3000
    assert result.outage.estimate.tolist() == [[0, 0, 1]]
    assert result.bler.estimate.tolist() == [[0, 1, 0]]


@pytest.mark.slow
@pytest.mark.parametrize("maximize", ["fair", "sum"])
def test_a_design_for_rates_is_taken_like_any_other(gaussian, maximize):
    """Two channels of users 20 dB apart. In the first, the only user of a group is blocked."""
    h = gaussian(2, 4, 7, 5) * np.reshape([1, 1, 0.1, 1], (4, 1, 1))
    h[0, 3] = 0
    band = {"groups": [0, 0, 1, 2], "codeword": "16qam", "subbands": 2, "impairments": ERRORS}
    with pytest.warns(UserWarning, match="user 3"):
        d = precoders.design_for_budget(
            h, method="direct", total_power=30, maximize=maximize, effort=0.1, **band
        )
    layer, served = precoders.MulticastPrecoder.from_design(d), np.isfinite(d.snr_db)
    theory = linksim.semi_analytic_ber(d.h, d.w, **d.model_keywords)
    assert_allclose(theory[0, 3], 0.5, atol=0.01)
    for link in linksim.MulticastLink.from_design(d), linksim.MulticastLink(h, layer):
        result = linksim.measure(link, min_blocks=4000, max_blocks=4000)
        assert_allclose(result.power_db, d.power_db, atol=1e-4)
        assert_allclose(result.outage.estimate, d.outage, atol=4 * np.sqrt(0.09 / 4000))
        assert not result.outage.errors[~served].any()
        assert result.outage.worst.estimate.min() > 0.05
        assert_allclose(result.ber.estimate, theory, rtol=0.08)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"codeword": "8psk"}, "codeword must be one of"),
        ({"codeword": None}, "subbands needs a codeword"),
        ({"codeword": None, "subbands": None}, "a band needs codeword and subbands"),
        ({"subbands": 8}, "subbands must be"),
        ({"subbands": 2}, r"shape \[..., 2, 4\] to fit h and subbands"),
        ({"h": np.ones((5, 4))}, r"users, elements, antennas"),
        ({"snr_db": -np.inf}, "finite for at least one user"),
    ],
)
def test_bad_input_is_named(options, message):
    band = {"h": np.ones((5, 7, 4)), "w": np.ones((3, 4)), "codeword": "qpsk", "subbands": 3}
    with pytest.raises(ValueError, match=message):
        linksim.MulticastLink(**band | options)
