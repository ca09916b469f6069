"""`linksim design` on a whole band and under a goal of rates, against plain simulation."""

import re

import numpy as np
import pytest

import linksim
import precoders
from scenarios import DesignReport, ImpairmentFlags, design_each
from scenarios.design import Settings

RNG = np.random.default_rng(0)
BAND = RNG.standard_normal((3, 7, 4, 2)).view(complex)[..., 0]
AXES = "--axes", "user", "subcarrier", "antenna"
ERRORS = np.exp(1j * np.radians(RNG.normal(0, 6.75, (20_000, 4))))


@pytest.fixture
def design(linksim_command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(h, *words):
        np.save("h.npy", h)
        done = linksim_command("design", "h.npy", *words, "--out", "w.npz", "--plot")
        assert done.status == 0, done.err
        return done, precoders.load_design("w.npz")

    return run


def held_db(h, w, groups, errors=ERRORS, outage=0.1):
    """Of a Gaussian codeword, for w as ``[subbands, antennas, groups]``."""
    w = np.repeat(w, [len(x) for x in np.array_split(h[0], len(w))], axis=0)
    heard = abs(np.tensordot(errors, h[..., None] * w, (1, 2))) ** 2
    own = np.sum(heard * np.eye(w.shape[-1])[groups][:, None], axis=-1)
    effective = np.expm1(np.log1p(own / (heard.sum(axis=-1) - own + 1)).mean(axis=-1))
    return 10 * np.log10(np.quantile(effective, outage, axis=0) + 1e-30)


def numbers(out, heading, rows):
    lines = out.partition(heading)[2].splitlines()[1 : 1 + rows]
    return [[float(x) for x in re.findall(r"(?<= )-?[\d.]+(?= |$)", line)] for line in lines]


def test_a_band_is_designed_reported_and_drawn_as_simulation_finds_it(design):
    done, d = design(BAND, *AXES, "--codeword", "gaussian", "--subbands", 2, "--snr-db", 5)
    assert "a gaussian codeword over 7 elements, 2 sub-bands" in done.out
    model = BAND, d.w[..., None], [0, 0, 0]
    assert 4.99 < held_db(*model).min() < 5.1
    nominal = [row[1] for row in numbers(done.out, "nominal effective SNR", 3)]
    assert nominal == pytest.approx(held_db(*model, np.ones((1, 4))), abs=0.011)
    power = np.sum(abs(d.w) ** 2, axis=1) @ [4 / 7, 3 / 7]
    assert f"Total power: {10 * np.log10(power):.2f} dB" in done.out
    channel = linksim.read_channel("h.npy", axes=AXES[1:], band=True)
    quartiles = DesignReport(d, channel, False, "").draw().axes[0].collections[1].get_segments()
    expected = held_db(*model, outage=[0.25, 0.75]).T - 5
    np.testing.assert_allclose(np.array(quartiles)[..., 1], expected, atol=0.03)


def test_a_band_of_paths_is_that_of_its_subcarriers(design, linksim_command):
    delays = np.arange(7) * 90e-9
    a = np.moveaxis(BAND, 1, 2).reshape(3, 1, 1, 4, 7, 1)
    np.savez("cir.npz", a=a, tau=np.tile(delays, (3, 1, 1)))
    words = "design", "cir.npz", "--codeword", "qpsk", "--method", "margin", "--out", "w.npz"
    band = re.search(r"--bandwidth-hz \S+ --subcarriers \d+", linksim_command(*words).err)[0]
    assert linksim_command(*words, *band.split()).status == 0
    turns = np.exp(-2j * np.pi * np.outer((np.arange(48) - 24) * 20e6 / 48, delays))
    np.testing.assert_allclose(precoders.load_design("w.npz").h, turns @ BAND, atol=1e-9)


@pytest.mark.parametrize("goal", [("--maximize", "fair"), ("--method", "wmmse")])
def test_a_blocked_user_is_named_and_the_others_get_the_printed_rates(design, goal):
    h = np.concatenate([BAND[:1], BAND * [[[1]], [[0]], [[0.1]]]])
    words = *AXES, "--pick", "user=1..3", "--codeword", "gaussian", "--subbands", 2, "--groups", 3
    done, d = design(h, *words, *goal, "--subarrays", 1, 3, "--subarray-power", 10, 20)
    assert "Not served: user 2 (counted from 0)" in done.out
    assert ("Verified" in done.out) == ("fair" in goal)
    assert "Not safe" not in done.out
    rates = np.log2(1 + 10 ** (held_db(h[1:], d.w, [0, 1, 2]) / 10))
    assert [row[-1] for row in numbers(done.out, "bits per", 3)] == pytest.approx(rates, abs=0.06)
    load = np.einsum("s,skg->k", [4 / 7, 3 / 7], abs(d.w) ** 2)
    printed = [float(x) for x in re.findall(r"Sub-array \d: .*\((\S+)", done.out)]
    assert printed == pytest.approx([load[0], load[1:].sum()], rel=1e-3)
    assert max(load[0] / 10, load[1:].sum() / 20) == pytest.approx(1)


def test_weights_floors_and_a_table_by_hand(design):
    words = np.diag([1j, 1j]), "--groups", 2, "--total-power", 10, "--maximize", "sum"
    _, d = design(*words, "--rate-weights", 3, 1)  # Water-filling: 1 + p is as 3 to 1.
    assert d.antenna_power == pytest.approx([8, 2], abs=0.1)
    _, d = design(*words, "--rate-weights", 3, 1, "--min-rates", 0, 2)
    assert d.antenna_power == pytest.approx([7, 3], abs=0.1)
    done, _ = design([[1j]], "--total-power", 10, "--rate-table", "dvbs2")
    assert re.search(r"2\.637 +16APSK 2/3", done.out)  # It needs 8.97 dB, and the next 10.21.


@pytest.mark.parametrize(("codeword", "bits"), [("16qam", 4), ("256qam", 8)])
def test_a_codeword_gets_only_the_steps_of_its_own_modulation(codeword, bits):
    flags = Settings(file="h.npy", total_power=1, codeword=codeword, rate_table="nr")
    steps = flags.goal_keywords["rate_table"].steps
    assert {round(step.efficiency / step.coderate) for step in steps} == {bits}


def qpsk_bits(sinr):
    """The mutual information of Gray QPSK, which is that of two BPSK symbols."""
    noise, weights = np.polynomial.hermite_e.hermegauss(24)
    llr = 2 * sinr[..., None] + 2 * np.sqrt(sinr[..., None]) * noise
    return 2 * (1 - np.logaddexp(0, -llr) @ weights / weights.sum() / np.log(2))


@pytest.mark.parametrize("codeword", ["gaussian", "qpsk"])
def test_a_printed_step_holds_when_it_is_sent_in_its_own_modulation(design, codeword):
    """Half of the band is faded. Gaussian symbols would make up for it, but QPSK saturates."""
    h = np.array([[1, 1j], [1, 0.5j]])[:, None] * np.repeat([10, 0.1], 4)[:, None]
    done, d = design(h, *AXES, "--codeword", codeword, "--rate-table", "dvbs2", "--total-power", 2)
    assert "Warning: " in done.err
    assert "--rate-table keeps only its qpsk steps" in done.err
    assert "a qpsk codeword over 8 elements" in done.out
    assert "Verified" in done.out
    name = re.search(r"\w+PSK \d+/\d+", done.out)[0]
    assert name.startswith("QPSK")
    (step,) = (each for each in linksim.dvbs2_rate_table().steps if each.name == name)
    sinr = abs(np.tensordot(ERRORS[:2000, :2], h * d.w, (1, 2))) ** 2
    needed = qpsk_bits(np.array(10 ** (step.threshold_db / 10)))
    outage = np.mean(qpsk_bits(sinr).mean(axis=-1) < needed, axis=0)
    assert outage.max() < 0.1 + 4 * np.sqrt(0.09 / 2000)


def test_a_printed_rate_is_what_the_constellation_carries(design):
    words = "--groups", 2, "--total-power", 200, "--maximize", "sum", "--codeword", "qpsk"
    done, _ = design(np.diag([1j, 0.1j]), *words)
    _, held_db, rates = np.transpose(numbers(done.out, "bits per", 2))
    assert rates == pytest.approx(qpsk_bits(10 ** (held_db / 10)), abs=0.005)
    assert "each what qpsk carries" in done.out


def test_a_weak_user_leads_to_the_fair_goal(design):
    words = BAND[:, 0] * [[1], [0.01], [1]], "--groups", 3, "--total-power", 100
    done, worst = design(*words)
    assert "held back by user 1" in done.err
    done, fair = design(*words, *re.search(r"--maximize \w+", done.err)[0].split())
    assert not done.err
    assert fair.snr_db[[0, 2]].min() > worst.snr_db + 10


def test_a_batch_gives_the_spread_of_its_rates(design):
    h = BAND.swapaxes(0, 1)[:3].copy()
    h[1, 2] = 0
    words = "--axes", "realization", "user", "antenna", "--groups", 3, "--total-power", 10
    done, d = design(h, *words, "--maximize", "fair")
    sums = np.log2(1 + 10 ** (d.snr_db / 10)).sum(axis=1)
    printed = re.search("Sum of the rates, bits per symbol(.*)", done.out)[1].split()
    assert [*map(float, printed)] == pytest.approx([sums.mean(), *np.sort(sums)], abs=0.006)
    assert re.search(r"Users who get nothing +0.33 +0.00 +0.00 +1.00", done.out)


def test_an_older_method_serves_every_element_and_is_labelled_so():
    keywords = {"codeword": "gaussian", "subbands": 2, "total_power": 5, "maximize": "fair"}
    designs, _ = design_each(BAND, ["non-robust"], **keywords)
    d = designs["non-robust"]
    snr = abs(np.sum(BAND * np.repeat(d.w, [4, 3], axis=0), axis=-1)) ** 2
    assert (d.power, 10 * np.log10(snr.min())) == pytest.approx((5, d.snr_db))
    labels = ImpairmentFlags(gain_std_db=1).labels(["ga", "direct"], **keywords)
    assert labels == ["ga (Gaussian fit, per element, for the worst user)", "direct"]
