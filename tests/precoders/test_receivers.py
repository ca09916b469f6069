"""Real receivers: LMMSE combining among several groups, and codewords of several code blocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from precoders import (
    InfeasibleError,
    design,
    design_for_budget,
    held_snr_db,
    load_design,
    outage_probability,
)
from precoders._model.elements import Elements

GROUPS = [0, 0, 1, 1, 2]
LMMSE = {"groups": GROUPS, "combine": True}
ERRORS = {"phase_std_deg": 10}
HARDWARE = {"phase_std_deg": 5, "gain_std_db": 0.5, "estimate_error_db": -25}


@pytest.fixture
def h(gaussian):
    """``[users, receive antennas, antennas]``."""
    return gaussian(5, 2, 4)


@pytest.fixture
def band(gaussian):
    """``[users, 12 elements, receive antennas, antennas]``, which fades towards one end."""
    delays = np.exp(-2j * np.pi * np.outer(np.linspace(0, 0.6, 12), range(3)))
    return np.einsum(
        "ep,upra->uera", delays * np.linspace(1, 0.4, 12)[:, None], gaussian(5, 3, 2, 4)
    )


def assert_rate(found, expected, *draws):
    """For a rate whose variance adds those of counts of so many ``draws``."""
    variance = expected * (1 - expected) * sum(1 / each for each in draws)
    assert_allclose(found, expected, atol=4.5 * variance**0.5)


def matched_filters(h):
    return np.stack([h[np.equal(GROUPS, g), 0].sum(axis=0).conj() for g in range(3)], axis=1)


# ---- LMMSE receivers ----


def test_direct_comes_near_the_best_known_sinr(lmmse_case, safe_design):
    case = lmmse_case
    d = safe_design(
        case.h,
        draws=5000,
        groups=case.groups,
        combine=True,
        codeword="gaussian",
        subbands=case.subbands,
        total_power=case.power,
        impairments={"phase_std_deg": case.phase_std_deg},
    )
    assert d.snr_db > case.best_known_db - 0.15


@pytest.mark.parametrize(
    "asked",
    [
        {"snr_db": [3, 6, 0, 3, 8], "noise_power": np.array([1, 0.01, 1, 100, 1])},
        {"snr_db": 3, "minimize": "peak", "impairments": HARDWARE, "outage": 0.02},
        {"snr_db": 0, "method": "margin"},
        {"total_power": 10, "method": "margin"},
        {"antenna_power": 3, "maximize": "fair", "min_rates": 0.5},
        {"total_power": 10, "maximize": "sum"},
    ],
)
def test_every_kind_of_design_keeps_its_promise(h, safe_design, asked):
    safe_design(h, **LMMSE | {"impairments": ERRORS} | asked)


def test_a_function_s_directions_get_verified_powers(h, safe_design):
    safe_design(h, **LMMSE, method=matched_filters, snr_db=-5, impairments=ERRORS)


@pytest.mark.slow
def test_a_rare_outage(h, safe_design):
    safe_design(h, **LMMSE, draws=400_000, spare_db=0.3, outage=5e-4, impairments=ERRORS)


def test_without_errors_the_targets_are_met_exactly(h, simulated_sinr):
    d = design(h, method="direct", **LMMSE, snr_db=10, phase_std_deg=0)
    sinr = simulated_sinr(h, d.w, {}, draws=1, **LMMSE)
    assert 10 <= sinr.min() < 10.1
    assert_array_equal(d.outage, 0)


def test_receivers_separate_streams_that_the_transmitter_cannot():
    """Two users on one channel of full rank: no antenna alone can give both more than 0 dB."""
    h = np.array([np.diag([1.0, 1.0])] * 2)
    d = design(h, method="direct", groups=[0, 1], combine=True, snr_db=20, phase_std_deg=15)
    assert d.power_db == pytest.approx(10 * np.log10(200), abs=0.05)


def test_an_impossible_target_is_refused_without_a_false_proof(gaussian):
    """With one transmit antenna, all streams reach a receiver from one direction."""
    with pytest.raises(InfeasibleError, match="the search found no beamformer"):
        design(gaussian(2, 2, 1), method="direct", groups=[0, 1], combine=True, snr_db=3)


def test_one_receive_antenna_is_the_usual_design(h):
    plain = design(h[:, 0], method="direct", groups=GROUPS, snr_db=-3)
    assert_array_equal(design(h[:, :1], method="direct", **LMMSE, snr_db=-3).w, plain.w)


@pytest.mark.parametrize("errors", [ERRORS, HARDWARE])
def test_the_evaluators_agree_with_plain_simulation(h, simulated_sinr, errors):
    h = h * np.array([1, 100, 1, 0, 0.01])[:, None, None]
    w = 30 * matched_filters(h / (1e-9 + abs(h).max(axis=(1, 2), keepdims=True)))
    sinr = simulated_sinr(h, w, errors, draws=30_000, **LMMSE)
    held = held_snr_db(h, w, **LMMSE, impairments=errors, outage=0.2)
    assert held[3] == -np.inf
    heard = [0, 1, 2, 4]
    assert_rate(np.mean(sinr < 10 ** (held / 10), axis=0)[heard], 0.2, 30_000, 100_000)
    outage = outage_probability(h, w, **LMMSE, impairments=errors, snr_db=held.clip(-99))
    assert_rate(outage.probability[heard], 0.2, 100_000, 100_000)


def test_lone_terms_get_the_lmmse_sinr_and_not_its_floor():
    """Each signal has one term, so no draws would be needed for maximum-ratio combining."""
    h = np.array([np.eye(2)] * 2)
    w = 10 * np.array([[1, 1], [1, -1]])
    held = held_snr_db(h, w, groups=[0, 1], combine=True, phase_std_deg=20, outage=0.1)
    assert_allclose(held, 10 * np.log10(200), atol=1e-3)


@pytest.mark.parametrize("method", ["non-robust", "ga", "tb", "rzf"])
def test_methods_that_cannot_say_so(h, method):
    with pytest.raises(ValueError, match=f"LMMSE receivers, which needs method .* got '{method}'"):
        design(h, method=method, **LMMSE)


# ---- Code blocks ----


@pytest.mark.parametrize("code_blocks", [5, [2, 10], [0, 1, 2] * 4])
def test_the_worst_code_block_decides(band, simulated_sinr, code_blocks):
    band[:, 6:9] = band[:, 5:6]  # One element stands for four, in several code blocks.
    model = LMMSE | {"codeword": "16qam", "subbands": 2, "code_blocks": code_blocks}
    w = np.array([matched_filters(band[:, 2]), matched_filters(band[:, 9])])
    sinr = simulated_sinr(band, w, ERRORS, draws=4000, **model)
    held = held_snr_db(band, w, **model, **ERRORS, outage=0.3, draws=20_000)
    assert_rate(np.mean(sinr < 10 ** (held / 10), axis=0), 0.3, 4000, 20_000)


def test_one_code_block_changes_nothing(band):
    asked = {"method": "direct", "codeword": "qpsk", "effort": 0.1}
    assert_array_equal(
        design(band[:, :, 0], code_blocks=1, **asked).w, design(band[:, :, 0], **asked).w
    )


def test_a_saturated_constellation_counts_the_weakest_element():
    h = np.sqrt([[[4e6], [9e6], [2e6], [8e6]]])
    held = held_snr_db(h, [1], codeword="qpsk", code_blocks=2, phase_std_deg=0)
    assert_allclose(held, 10 * np.log10(2e6))


def test_the_power_goes_to_the_weak_code_block():
    """Each code block is a sub-band, and needs the target over its gain."""
    gains = np.array([1, 0.1, 0.5, 0.02])
    h = np.sqrt(gains).repeat(2)[None, :, None]
    asked = {"codeword": "16qam", "subbands": 4, "snr_db": 6, "phase_std_deg": 0}
    d = design(h, method="direct", code_blocks=4, **asked)
    assert 0 <= d.power_db - 6 - 10 * np.log10(np.mean(1 / gains)) < 0.05


@pytest.mark.parametrize(
    "asked",
    [
        LMMSE | {"snr_db": 2, "subbands": 2, "code_blocks": [0, 1, 2] * 4},
        LMMSE | {"total_power": 20, "code_blocks": 3, "maximize": "fair"},
        {"combine": True, "snr_db": 5, "code_blocks": [3, 9], "method": "margin"},
    ],
)
def test_designs_for_code_blocks_keep_their_promise(band, safe_design, asked):
    safe_design(band, draws=4000, codeword="16qam", impairments=ERRORS, effort=0.3, **asked)


def test_thinning_samples_every_code_block_in_each_sub_band_that_it_meets(gaussian):
    subcarriers, symbols, blocks = 200, 3, 7
    h = gaussian(1, subcarriers, 1).repeat(symbols, axis=1)
    in_time_order = np.arange(subcarriers * symbols).reshape(symbols, -1).T.ravel()
    block = in_time_order * blocks // len(in_time_order)
    whole = Elements.of(h, "qpsk", 4, block.tolist())
    few = whole.thinned(24)
    assert len(whole) == subcarriers
    assert len(few) <= 24 * blocks**0.5 + blocks

    def shares(elements):
        entries = elements.code_blocks
        cells = entries.block * 4 + elements.band[entries.element]
        return np.bincount(cells, entries.weight, 4 * blocks).reshape(blocks, 4)

    assert_allclose(shares(whole).sum(axis=1), 1)
    assert_allclose(shares(few), shares(whole))
    assert_allclose(np.bincount(few.band, few.weight), whole.share)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"code_blocks": 2, "codeword": None}, "code_blocks needs a codeword"),
        ({"code_blocks": 0}, "code_blocks must be"),
        ({"code_blocks": 2.5}, "code_blocks must be"),
        ({"code_blocks": 13}, "code_blocks must be at most the 12 elements"),
        ({"code_blocks": [1] * 6 + [2] * 6}, "code_blocks must add up to the 12 elements"),
        ({"code_blocks": [0, 1]}, "a code block for each of the 12 elements"),
        ({"code_blocks": [0, 2] * 6}, "without a gap"),
    ],
)
def test_bad_code_blocks_are_named(band, keywords, message):
    with pytest.raises(ValueError, match=message):
        design(band[:, :, 0], **{"method": "direct", "codeword": "qpsk"} | keywords)


@pytest.mark.parametrize("new", [{"code_blocks": [0, 1] * 6}, {"groups": GROUPS}])
def test_a_saved_design_is_judged_as_it_was_designed(band, tmp_path, new):
    """Older releases would misread either setting, so it needs the newest format."""
    asked = {"codeword": "qpsk", "combine": True} | new
    d = design_for_budget(band, method="direct", total_power=5, effort=0.1, **asked)
    d.save(tmp_path / "d.npz")
    with np.load(tmp_path / "d.npz") as stored:
        assert stored["format_version"] == 4
    again = load_design(tmp_path / "d.npz")
    stated = held_snr_db(band, d.w, **asked, phase_std_deg=6.75, outage=0.1, draws=2000)
    assert_array_equal(held_snr_db(again, draws=2000), stated)
    assert again.outage.max() < 0.11
