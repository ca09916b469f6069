"""``linksim.compare``, against arithmetic that shares no code with it."""

import csv
import runpy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import linksim
import precoders

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

ASKED = {"snr_db": 6, "phase_std_deg": 12, "progress": False}
DRAWS = 20_000


def channels(count, users=3, antennas=4):
    return linksim.los_channel(np.random.default_rng(0).uniform(-60, 60, (count, users)), antennas)


def matched(h):
    return h.conj().sum(axis=0)


def gains(h, w, std_deg, seed=1):
    """``[draws, users, ...]``: the power that each user receives of each stream."""
    phases = np.radians(std_deg) * np.random.default_rng(seed).standard_normal((DRAWS, *h.shape))
    return abs(h * np.exp(1j * phases) @ w) ** 2


def assert_agrees_with_numpy(result, h, label, blocks):
    """For 12 degrees, a 6 dB target and uncoded QPSK."""
    (row,) = (row for row in result.table if row["method"] == label)
    own_db, safe_db, outage, ber = [], [], [], []
    for seed, (channel, design) in enumerate(zip(h, result.designs[label], strict=True)):
        power = np.linalg.norm(design.w) ** 2
        unit = gains(channel, design.w, 12, seed) / power
        own_db.append(10 * np.log10(power))
        safe_db.append(6 - 10 * np.log10(np.quantile(unit, 0.1, axis=0).min()))
        outage.append(np.mean(power * unit < 10**0.6, axis=0).max())
        snr = 10 ** (result.power_db[:, None, None] / 10) * unit[:2000]
        ber.append(stats.norm.sf(np.sqrt(snr)).mean(axis=1).max(axis=1))
    assert row["power_db"] == pytest.approx(np.mean(own_db))
    assert row["safe_power_db"] == pytest.approx(np.mean(safe_db), abs=0.03)
    # The largest of the users' counts lies up to two standard errors above the truth.
    error = np.sqrt(max(row["outage"], 1e-4) / DRAWS)
    assert row["outage"] == pytest.approx(np.mean(outage), abs=error * (2 + 6 / np.sqrt(len(h))))
    expected = np.mean(ber, axis=0)
    # Binomial noise, and up to 5% for the errors that the bits of a block share.
    allowed = 4 * np.sqrt(expected / (len(h) * blocks * 128)) + 0.05 * expected
    assert np.all(abs(result.ber[label].estimate - expected) < allowed)


def test_the_table_and_the_curves_agree_with_numpy():
    h = channels(3)
    methods = {"TB": "tb", "mine": matched}
    result = linksim.compare(h, methods, power_db=[4, 0], min_blocks=2000, **ASKED)
    assert [list(row) for row in result.table] == [
        ["method", "power_db", "safe_power_db", "outage", "failed"]
    ] * 2
    assert isinstance(result.ber["mine"], linksim.Rate)
    for label in methods:
        assert_agrees_with_numpy(result, h, label, blocks=2000)
    tb, mine = result.table
    assert tb["power_db"] > tb["safe_power_db"] + 0.2
    assert 0 < mine["power_db"] - mine["safe_power_db"] < 0.1


def test_a_function_that_returns_directs_beam_gets_directs_curve():
    def copy(h):
        return 7 * precoders.design(h, method="direct", snr_db=6, phase_std_deg=12).w

    result = linksim.compare(channels(2), ["direct", copy], power_db=[-2, 1, 3], **ASKED)
    for rate in (result.ber, result.bler, result.outage):
        # The same draws, so only rounding can move a count.
        assert_allclose(rate["copy"].errors, rate["direct"].errors, atol=2)
    direct, same = result.table
    assert same["safe_power_db"] == pytest.approx(direct["safe_power_db"], abs=1e-3)
    assert same["power_db"] == pytest.approx(direct["power_db"], abs=0.05)


def test_methods_share_their_draws_and_channels_do_not():
    h = np.repeat(channels(1), 2, axis=0)
    result = linksim.compare(h, {"a": "non-robust", "b": "non-robust"}, power_db=[0], **ASKED)
    assert_array_equal(result.ber["a"].errors, result.ber["b"].errors)
    first, second = result.arrays["ber"][:, 0, 0, 1, 0]
    assert first != second


TEN_LINES = """\
import numpy as np
import linksim

def mine(h):
    return np.linalg.lstsq(h, np.ones(len(h)), rcond=0.1)[0]

h = linksim.los_channel(np.random.default_rng(0).uniform(-60, 60, (20, 4)), antennas=8)
result = linksim.compare(h, ["non-robust", "ga", "tb", "direct", mine], snr_db=6, phase_std_deg=12)
result.plot().savefig("ber.pdf")
"""


@pytest.mark.slow
def test_ten_lines_compare_a_function_with_four_methods(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "script.py").write_text(TEN_LINES)
    script = runpy.run_path("script.py")
    result = script["result"]
    assert (tmp_path / "ber.pdf").read_bytes().startswith(b"%PDF")
    assert "Simulating" in capsys.readouterr().err
    for row in result.table:
        assert_agrees_with_numpy(result, script["h"], row["method"], blocks=500)
        assert result.power_db[0] < row["power_db"] < result.power_db[-1]
    assert result.ber["direct"].estimate[0] > 0.03 > 1e-3 > result.ber["direct"].value[-1]


def test_a_method_gains_nothing_by_failing_on_the_hard_channel(monkeypatch):
    design = precoders.design

    def failing(h, method, **keywords):
        if method == "tb" or (method == "rzf" and abs(h).max() < 0.5):
            raise precoders.RoundingError("no candidate")
        return design(h, method=method, **keywords)

    monkeypatch.setattr(precoders, "design", failing)
    h = np.array([1, 0.01, 2, 0]).reshape(4, 1, 1)  # The last user is blocked.
    result = linksim.compare(h, ["direct", "rzf", "tb"], power_db=[0], **ASKED)
    assert [row["failed"] for row in result.table] == [1, 2, 4]
    power_db = [row["power_db"] for row in result.table]
    assert_allclose(power_db, [6 - 3.0103, 6 - 3.0103, np.nan], atol=0.01)
    assert result.ber["direct"].estimate == pytest.approx(stats.norm.sf([1, 2]).mean(), rel=0.05)
    assert np.isnan(result.ber["tb"].value).all()
    assert "the 2 of 4" in str(result)
    legend = result.plot().axes[0].get_legend()
    assert legend.texts[1].get_text() == "rzf (2 of 4 failed)"


def test_a_faulty_function_is_named_with_its_channel_and_nothing_is_lost():
    h = channels(3)

    def faulty(channel):
        return matched(channel) * (np.nan if np.array_equal(channel, h[1]) else 1)

    with pytest.warns(UserWarning, match=r"faulty is counted as failed on h\[1\]: .*NaN"):
        result = linksim.compare(h, [faulty, "rzf"], power_db=[], **ASKED)
    assert [row["failed"] for row in result.table] == [1, 0]
    assert [design is None for design in result.designs["faulty"]] == [False, True, False]


def test_tb_is_fitted_to_measured_errors_and_judged_under_them():
    degrees = np.random.default_rng(0).uniform(-17, 17, (8000, 4))
    errors = precoders.Impairments.from_samples(np.exp(1j * np.radians(degrees)))
    (h,) = channels(1)
    result = linksim.compare(h, ["non-robust", "tb", "ga"], impairments=errors, power_db=[])
    labels = ["non-robust", "tb (Gaussian fit)", "ga (Gaussian fit)"]
    assert [row["method"] for row in result.table] == labels
    for name, row in zip(["tb", "ga"], result.table[1:], strict=True):
        fitted = precoders.design(h, method=name, phase_std_deg=17 / np.sqrt(3))
        assert row["power_db"] == pytest.approx(fitted.power_db, abs=0.15)
        (design,) = result.designs[name]
        outages = np.mean(abs(errors.samples * design.w @ h.T) < 1, axis=0)
        assert row["outage"] == pytest.approx(outages.max(), abs=0.002)


def test_the_safe_power_of_groups_allows_for_their_interference():
    h = linksim.los_channel([-30, 20], 4, attenuation_db=[0, 6])
    asked = {"groups": [0, 1], "power_db": [], "phase_std_deg": 12, "outage": [0.1, 0.3]}
    result = linksim.compare(h, ["rzf"], snr_db=[-3, 3], **asked)
    (row,), (design,) = result.table, result.designs["rzf"]
    heard = gains(h, design.w, 12) * 10 ** ((row["safe_power_db"] - row["power_db"]) / 10)
    wanted = heard.diagonal(axis1=1, axis2=2)
    outage = np.mean(
        wanted / (1 + heard.sum(axis=2) - wanted) < 10 ** np.array([-0.3, 0.3]), axis=0
    )
    assert np.max(outage - [0.1, 0.3]) == pytest.approx(0, abs=0.02)


def test_a_beam_that_interference_defeats_is_safe_at_no_power():
    h = linksim.los_channel([-30, 20], 4)
    asked = {"groups": [0, 1], "power_db": [], "phase_std_deg": 12}
    assert linksim.compare(h, ["rzf"], snr_db=30, **asked).table[0]["safe_power_db"] == np.inf


def test_under_a_budget_each_power_has_its_own_design():
    h, asked = np.diag([1, 0.5j]), {"groups": [0, 1], "maximize": "sum", "phase_std_deg": 0}
    powers_db = 10 * np.log10([13, 23])
    result = linksim.compare(h, ["direct", "rzf"], total_power=13, power_db=powers_db, **asked)
    assert result.table[1]["method"] == "rzf (for the worst user)"
    # Water-filling up to levels of 9 and 14; and equal SINRs.
    assert_allclose(10 ** (result.arrays["promised_db"][0] / 10), [[1.25, 2.5], [2.6, 4.6]], 0.03)
    assert result.table[0]["snr_db"] == pytest.approx(10 * np.log10(1.25), abs=0.15)
    assert_allclose(result.ber["rzf"].estimate, stats.norm.sf(np.sqrt([2.6, 4.6])), rtol=0.15)


def test_a_sweep_of_targets_keeps_the_distance_between_the_users():
    h = np.diag([1.0, 0.01])
    asked = {"groups": [0, 1], "snr_db": [3, 13], "phase_std_deg": 0, "noise_power": 1e-3}
    result = linksim.compare(h, ["rzf"], snr_sweep_db=[0, 6], power_db=[], **asked)
    expected_db = np.array([0, 6]) + 10 * np.log10(1e-3 * (1 + 10 * 1e4))
    assert_allclose(result.arrays["power_db"][0, 0], expected_db, atol=0.01)
    ber = result.rates("ber", against="snr_sweep_db")["rzf"].estimate
    assert_allclose(ber, stats.norm.sf(10 ** (np.array([0, 6]) / 20)), rtol=0.12)


def test_a_flat_method_meets_each_users_target_on_every_element_of_a_codeword():
    h = np.array([[1, 0.2j, 2, -0.5], [3, 3, 1, 3]])[..., None]
    asked = {"codeword": "qpsk", "subbands": 2, "snr_db": [0, 10], "phase_std_deg": [0, 1]}
    result = linksim.compare(h, ["non-robust", "direct"], power_db=[], **asked)
    flat, direct = result.table
    assert flat["method"] == "non-robust (per element)"
    assert flat["power_db"] == pytest.approx(10 * np.log10((25 + 10) / 2), abs=0.01)
    assert direct["safe_power_db"] == pytest.approx(direct["power_db"], abs=0.05)
    assert direct["power_db"] < flat["safe_power_db"] < flat["power_db"]


def test_a_cache_spares_the_designs_until_the_request_changes():
    calls, cache = [], {}

    def counted(h):
        calls.append(h)
        return matched(h)

    for std_deg, total in [(5, 2), (5, 2), (6, 4)]:
        linksim.compare(channels(2), [counted], phase_std_deg=std_deg, power_db=[], cache=cache)
        assert len(calls) == total


def test_the_figure_and_the_file_mark_a_point_without_errors_as_a_bound(tmp_path):
    result = linksim.compare([[1.0]], {"=A1": "direct", "_b": "rzf"}, power_db=[30, 0], **ASKED)
    (panel,) = result.plot().axes
    assert [text.get_text() for text in panel.get_legend().texts] == ["=A1", "_b"]
    joined = [line.get_xdata().tolist() for line in panel.lines if line.get_ls() != "None"]
    assert joined == [[0], [0]]

    result.to_csv(tmp_path / "ber.csv")
    with open(tmp_path / "ber.csv", newline="") as file:
        bound, counted, *_ = csv.DictReader(file)
    assert (bound["method"], bound["power_db"], bound["ber"]) == ("'=A1", "30.0", "")
    assert float(bound["ber_upper"]) == result.ber["=A1"].value[0] > 0
    assert float(counted["ber"]) == result.ber["=A1"].estimate[1]
    assert float(counted["safe_power_db"]) == result.table[0]["safe_power_db"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"modulaton": "qpsk"}, "no keyword modulaton; did you mean modulation"),
        ({"modulation": "qpsk", "power_db": []}, "there is no link"),
        ({"h": np.ones(4)}, r"h must have shape \[realisations, users, antennas\]"),
        ({"methods": [lambda h: h, lambda h: h]}, "distinct names"),
        ({"methods": ["tbb"]}, "must be one of .* got 'tbb'"),
        ({"maximize": "sum"}, "needs a budget"),
        ({"total_power": 1, "snr_sweep_db": [0]}, "sweep power_db"),
        ({"snr_db": [0, 2, 4, 6]}, "give snr_sweep_db"),
        ({"max_blocks": 0}, "max_blocks must be"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        linksim.compare(**{"h": channels(2), "methods": ["rzf"], "progress": False} | options)


def test_errors_that_differ_between_users_pass_through():
    spread_deg = np.reshape([2, 20], (2, 1))
    degrees = spread_deg * np.random.default_rng(0).standard_normal((8000, 2, 4))
    errors = precoders.Impairments.from_samples(np.exp(1j * np.radians(degrees)), per_user=True)
    (h,) = channels(1, users=2)
    result = linksim.compare(h, ["ga", matched], impairments=errors, snr_db=3, power_db=[])
    for row in result.table:
        (design,) = result.designs[row["method"]]
        unit = abs(h * errors.samples @ design.w) ** 2 / design.power
        safe_db = 3 - 10 * np.log10(np.quantile(unit, 0.1, axis=0).min())
        assert row["safe_power_db"] == pytest.approx(safe_db, abs=0.01)
        outage = np.mean(design.power * unit < 10**0.3, axis=0).max()
        assert row["outage"] == pytest.approx(outage, abs=0.001)


def test_limits_per_antenna_add_up_to_each_power_of_the_curves():
    asked = {"antenna_power": [1, 4], "power_db": [10], "phase_std_deg": 0, "max_blocks": 10}
    result = linksim.compare([[1, 1j]], ["gradient", "rzf"], **asked)
    assert result.table[0]["power_db"] == pytest.approx(10 * np.log10(5), abs=0.1)
    # Amplitudes of sqrt(2) and sqrt(8) add in phase.
    assert_allclose(10 ** (result.arrays["promised_db"][0, 0] / 10), [18], rtol=0.03)
    assert np.all(result.arrays["power_db"] <= 10)


def test_each_realisation_may_have_errors_of_its_own_and_be_judged_under_others():
    azimuths = [[-40, 10], [0, 50]]
    h = linksim.los_channel(azimuths, 8)
    errors = [linksim.pointing_errors(each, 8, attitude_std_deg=2) for each in azimuths]
    asked = {"power_db": [0], "min_blocks": 2000, "progress": False}
    aware = linksim.compare(h, ["direct", "ga"], impairments=errors, **asked)
    unaware = linksim.compare(h, ["direct"], phase_std_deg=0, true_impairments=errors, **asked)
    assert list(aware.ber) == ["direct", "ga (Gaussian fit)"]
    assert aware.table[0]["outage"] < 0.1 < 0.5 < unaware.table[0]["outage"]
    assert "judged under errors per channel" in str(unaware)
    for design, own in zip(aware.designs["direct"], errors, strict=True):
        assert design.impairments == own
    # The link draws those errors too.
    expected = [
        linksim.semi_analytic_ber(design, impairments=own, gain_db=-design.power_db).max()
        for design, own in zip(unaware.designs["direct"], errors, strict=True)
    ]
    assert unaware.ber["direct"].estimate == pytest.approx(np.mean(expected), rel=0.08)
    with pytest.raises(ValueError, match=r"one entry per realisation \(2\), got 1"):
        linksim.compare(h, ["direct"], impairments=errors[:1], power_db=[])


def lmmse_sinr(heard):
    """From ``[..., users, receive antennas, streams]``, where user j wants stream j of two."""
    wanted = np.stack([heard[..., 0, :, 0], heard[..., 1, :, 1]], axis=-2)
    other = np.stack([heard[..., 0, :, 1], heard[..., 1, :, 0]], axis=-2)
    overlap = abs(np.sum(other.conj() * wanted, axis=-1)) ** 2
    return np.sum(abs(wanted) ** 2, axis=-1) - overlap / (1 + np.sum(abs(other) ** 2, axis=-1))


def test_groups_that_combine_are_judged_with_lmmse_receivers():
    h = linksim.gaussian_channel(4, 4, seed=3).reshape(2, 2, 4)
    asked = {"groups": [0, 1], "combine": True, "snr_db": 3, "phase_std_deg": 12}
    result = linksim.compare(h, ["non-robust", "direct"], power_db=[-2], min_blocks=2000, **asked)
    alone, direct = result.table
    assert alone["method"] == "non-robust (per receive antenna)"
    each_antenna = precoders.design(
        h.reshape(4, 4), method="non-robust", groups=[0, 0, 1, 1], snr_db=3
    )
    assert alone["power_db"] == pytest.approx(each_antenna.power_db)
    assert direct["safe_power_db"] < alone["safe_power_db"]

    errors = np.exp(1j * np.radians(np.random.default_rng(0).normal(0, 12, (DRAWS, 1, 1, 4))))
    for row in result.table:
        (design,) = result.designs[row["method"]]
        heard = h * errors @ design.w / np.sqrt(design.power)
        just_safe = lmmse_sinr(heard * 10 ** (row["safe_power_db"] / 20))
        assert np.mean(just_safe < 10**0.3, axis=0).max() == pytest.approx(0.1, abs=0.015)
        outage = np.mean(lmmse_sinr(heard * 10 ** (-2 / 20)) < 10**0.3, axis=0).max()
        assert result.outage[row["method"]].estimate == pytest.approx(outage, abs=0.045)


def test_the_worst_code_block_sets_the_safe_power_and_the_links_outage():
    h = np.array([[1, 1, 0.5, 0.5]])[..., None]
    asked = {"codeword": "qpsk", "snr_db": 0, "phase_std_deg": 0, "max_blocks": 10}
    result = linksim.compare(h, ["rzf", "direct"], code_blocks=2, power_db=[5, 7], **asked)
    for row in result.table:
        assert row["safe_power_db"] == pytest.approx(20 * np.log10(2), abs=0.02)
        assert result.outage[row["method"]].estimate.tolist() == [1, 0]
