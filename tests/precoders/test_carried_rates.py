"""A rate is promised only if what is sent can carry it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import linksim
from precoders import design_for_budget, load_design

pytestmark = pytest.mark.filterwarnings("error")

TWO_GROUPS = {"method": "direct", "groups": [0, 1], "maximize": "fair", "phase_std_deg": 3}


@pytest.fixture(scope="module")
def band():
    """Two users on six elements, which fade in turn, at a fixed direction each."""
    directions = linksim.los_channel([-30, 30], antennas=4)
    fades = np.array([[1, 0.1, 1, 0.5, 1, 0.05], [0.2, 1, 0.05, 1, 1, 0.7]])
    return directions[:, None] * fades[..., None]


def qpsk_bits(sinr):
    """By Gauss-Hermite quadrature over a bit's log-likelihood ratio, N(2 SINR, 4 SINR)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    ratio = 2 * sinr[..., None] + 2 * np.sqrt(sinr[..., None]) * nodes
    return 2 - 2 * np.logaddexp(0, -ratio) @ weights / weights.sum() / np.log(2)


@pytest.mark.parametrize("power", [3, 1e4])
def test_a_rate_is_what_the_constellation_carries(band, power):
    d = design_for_budget(band, total_power=power, codeword="qpsk", **TWO_GROUPS)
    assert_allclose(d.rates, qpsk_bits(10 ** (d.snr_db / 10)), atol=2e-3)
    assert d.rates.max() <= 2


def test_a_floor_is_in_bits_that_the_constellation_carries(band):
    settings = TWO_GROUPS | {"total_power": 12, "codeword": "qpsk", "maximize": "sum"}
    free = design_for_budget(band, rate_weights=[1, 10], **settings)
    floor = free.rates[0] + 0.1
    d = design_for_budget(band, rate_weights=[1, 10], min_rates=[floor, 0], **settings)
    assert qpsk_bits(10 ** (d.snr_db / 10))[0] > floor - 2e-3
    with pytest.raises(ValueError, match="qpsk codeword carries at most 2 bits"):
        design_for_budget(band, min_rates=4, **settings)


@pytest.mark.parametrize("codeword", ["qpsk", "gaussian"])
@pytest.mark.parametrize("power", [3, 1e4])
def test_a_step_holds_under_its_own_modulation(band, codeword, power, tmp_path):
    table = linksim.dvbs2_rate_table()
    with pytest.warns(UserWarning, match="keeps only its qpsk steps.*8psk, 16apsk, 32apsk"):
        d = design_for_budget(
            band, total_power=power, codeword=codeword, rate_table=table, **TWO_GROUPS
        )
    d.save(tmp_path / "d.npz")
    steps = table.lookup(load_design(tmp_path / "d.npz").rates)
    assert [step.modulation for step in steps] == ["qpsk", "qpsk"]

    draws = 2000
    errors = np.exp(1j * np.random.default_rng(1).normal(0, np.radians(3), (draws, 4)))
    heard = abs(np.einsum("uek,dk,kg->dueg", band, errors, d.w)) ** 2
    for user, step in enumerate(steps):
        sinr = heard[:, user, :, user] / (1 + heard[:, user, :, 1 - user])
        needed = qpsk_bits(np.array(10 ** (step.threshold_db / 10)))
        outage = np.mean(qpsk_bits(sinr).mean(axis=1) < needed)
        assert outage < 0.1 + 4 * np.sqrt(0.09 / draws)


def test_a_table_without_the_codewords_modulation_is_refused(band):
    table = linksim.dvbs2_rate_table()
    with pytest.raises(ValueError, match=r"no step of rate_table is sent as '64qam'.*'qpsk'"):
        design_for_budget(band, total_power=9, codeword="64qam", rate_table=table, **TWO_GROUPS)


def test_a_plain_tables_steps_above_the_constellation_are_left_out(band):
    table = ([0, 5, 12], [0.8, 1.6, 3.5])
    with pytest.warns(UserWarning, match="at most 2 bits.*left out"):
        d = design_for_budget(
            band, total_power=1e4, codeword="qpsk", rate_table=table, **TWO_GROUPS
        )
    assert d.rates.tolist() == [1.6, 1.6]


@pytest.mark.parametrize("seed", range(3))
def test_users_whom_wmmse_gives_up_are_unserved(seed):
    h = linksim.gaussian_channel(6, 2, seed=seed)
    d = design_for_budget(h, method="wmmse", groups=range(6), total_power=100, maximize="sum")
    heard = abs(h @ d.w) ** 2
    sinr_db = 10 * np.log10(np.diag(heard) / (heard.sum(axis=1) - np.diag(heard) + 1))
    assert (sinr_db < -30).any()
    assert (
        set(np.flatnonzero(sinr_db < -30)) <= set(d.unserved) <= set(np.flatnonzero(sinr_db < -10))
    )
    assert not d.rates[d.unserved].any()


@pytest.mark.parametrize("goal", ["worst", "fair", "sum"])
def test_a_channel_far_below_the_noise_gets_one_warning_that_says_so(goal):
    h = 1e-5 * linksim.gaussian_channel(4, 4, seed=0)
    settings = {"groups": [0, 0, 1, 1], "maximize": goal, "rate_table": linksim.dvbs2_rate_table()}
    with pytest.warns(UserWarning, match="all rates are 0.*noise_power") as caught:
        d = design_for_budget(h, method="direct", total_power=1, **settings)
    assert len(caught) == 1
    assert d.unserved == [0, 1, 2, 3]
