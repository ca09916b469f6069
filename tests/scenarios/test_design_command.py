import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

import linksim
import precoders
from scenarios import flag

H = 1e-5 * linksim.gaussian_channel(5, 4, seed=1)
FAST = "--method", "non-robust"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", H)
    np.save("blocked.npy", H * [[1], [0], [1], [1], [1]])
    savemat("h.mat", {"H": H.conj().T, "C": 25 * np.ones((4, 4)), "D": np.eye(4)})


@pytest.fixture
def design(linksim_command):
    """Run the command, and give what it printed and the design that it saved."""

    def run(*arguments):
        done = linksim_command("design", *arguments, "--out", "w.npz")
        assert done.status == 0
        # H has a path loss, of which the command warns unless it is given a noise power.
        assert re.sub(r"Warning: .* Add --noise-power-dbm .*\n", "", done.err) == ""
        return done.out, precoders.load_design("w.npz")

    return run


def user_rows(out):
    return [line.split() for line in out.splitlines() if re.match(r" *\d+  ", line)]


def test_the_default_design_is_safe_and_printed_as_simulation_finds_it(design):
    out, _ = design("h.npy", "--snr-db", 6, "--outage", 0.1, "--phase-std-deg", 5)
    assert out.startswith("Read h.npy as 5 users x 4 antennas")
    assert "Method direct" in out
    w, draws = np.load("w.npz")["w"], 100_000
    errors = np.radians(5) * np.random.default_rng(0).standard_normal((draws, 4))
    outage = np.mean(np.abs(np.exp(1j * errors) @ (H * w).T) ** 2 < 10**0.6, axis=0)
    tolerance = 4 * np.sqrt(0.09 / draws)
    assert 0.05 < outage.max() < 0.1 + tolerance
    printed = [0 if row[3] == "<" else float(row[3]) for row in user_rows(out)]
    assert printed == pytest.approx(outage, abs=np.sqrt(2) * tolerance)


def test_a_path_loss_without_a_noise_power_gets_a_warning(linksim_command):
    assert "Add --noise-power-dbm" in linksim_command("design", "h.npy").err
    assert not linksim_command("design", "h.npy", "--noise-power-dbm", -90).err


def test_a_function_of_the_users_own_keeps_its_direction_and_is_made_safe(design):
    Path("mine.py").write_text("def beam(h):\n    return 1e9 * h.conj().sum(axis=0)\n")
    flags = "--method", "mine.py:beam", "--snr-db", 6, "--phase-std-deg", 15, "--plot"
    out, found = design("h.npy", *flags)
    assert "Verified" in out
    ratio = found.w / H.conj().sum(axis=0)
    np.testing.assert_allclose(ratio, ratio[0])
    draws = 100_000
    errors = np.exp(1j * np.radians(15) * np.random.default_rng(0).standard_normal((draws, 4)))
    outage = np.mean(abs(errors @ (H * found.w).T) ** 2 < 10**0.6, axis=0)
    tolerance = 4 * np.sqrt(0.09 / draws)
    assert 0.05 < outage.max() < 0.1 + tolerance
    printed = [0 if row[3] == "<" else float(row[3]) for row in user_rows(out)]
    assert printed == pytest.approx(outage, abs=np.sqrt(2) * tolerance)


def test_dbm_and_watts_by_hand(design):
    np.save("one.npy", [[3e-6, 4e-6j]])  # A gain of 2.5e-11, and 1e-12 W of noise: 0.4 W for 10 dB.
    out, saved = design("one.npy", *FAST, "--snr-db", 10, "--noise-power-dbm", -90)
    assert "Total power: 26.02 dBm (0.4 W)" in out
    assert "Most loaded antenna (1): 24.08 dBm (0.256 W)" in out
    assert "Not safe: 1 of 1 users" in out
    assert saved.power == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("budget", "amplitude"),
    [(["--total-power", 4], 10), (["--antenna-power", 4], 14), (["--antenna-power", 1, 4], 11)],
)
def test_the_best_snr_for_a_budget_by_hand(design, budget, amplitude):
    np.save("one.npy", [[3, 4j]])
    out, _ = design("one.npy", *FAST, "--noise-power-dbm", 30, *budget)
    assert f"Best SNR for the budget: {20 * np.log10(amplitude):.2f} dB" in out


def test_least_peak_power_loads_one_users_antennas_equally(design):
    np.save("one.npy", [[3, 4j]])
    _, saved = design("one.npy", *FAST, "--minimize", "peak")
    assert np.abs(saved.w) == pytest.approx([1 / 7, 1 / 7], rel=1e-3)


def test_a_matlab_file_in_and_out(linksim_command):
    flags = "--layout", "antennas-users", "--conjugate", "--out", "new/w.mat"
    assert linksim_command("design", "h.mat", *FAST, *flags).status == 0
    snr = np.abs(loadmat("h.mat")["H"].conj().T @ loadmat("new/w.mat")["w"]) ** 2
    assert snr.min() == pytest.approx(1)


def test_users_keep_their_numbers_and_values_when_some_are_left_out(design):
    out, saved = design("blocked.npy", *FAST, "--drop-blocked", "--snr-db", 0, 1, 2, 3, 4)
    assert [row[0] for row in user_rows(out)] == ["0", "2", "3", "4"]
    assert saved.snr_db == [0, 2, 3, 4]


def test_paths_are_summed_unless_kept_apart(design):
    a = np.stack([H, 0.3 * H[::-1]], axis=-1).reshape(5, 1, 1, 4, 2, 1)
    np.savez("cir.npz", a=a, tau=np.zeros((5, 1, 2)))
    assert design("cir.npz", *FAST)[1].h.shape == (5, 4)
    assert design("cir.npz", *FAST, "--per-path")[1].h.shape == (5, 2, 4)


def test_a_common_phase_costs_nothing_however_it_is_given(design):
    _, exact = design("h.npy", "--method", "tb", "--phase-std-deg", 0)
    for flags in (
        ["--phase-covariance", "h.mat", "--covariance-variable", "C"],
        ["--subarrays", 4, "--subarray-std-deg", 5, "--phase-std-deg", 0],
    ):
        _, common = design("h.npy", "--method", "tb", *flags)
        assert common.settings["phase_covariance_deg2"] == [[25] * 4] * 4
        assert common.power_db == pytest.approx(exact.power_db, abs=1e-6)


def test_one_oscillator_turns_all_paths_alike(design):
    np.save("paths.npy", np.stack([H, 0.5 * H[::-1]], axis=1))
    reading = "paths.npy", "--last-axis", "antennas", "--per-path", "--phase-std-deg", 0
    _, exact = design(*reading)
    _, common = design(*reading, "--subarrays", 4, "--subarray-std-deg", 30)
    assert common.power_db == pytest.approx(exact.power_db, abs=1e-6)


def test_the_plot_goes_beside_out_or_where_it_is_told(design, tmp_path):
    design("h.npy", *FAST, "--plot")
    assert (tmp_path / "w.png").read_bytes().startswith(b"\x89PNG")
    design("h.npy", *FAST, "--plot", "snr.svg")
    assert ElementTree.parse("snr.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.npy", "cannot read absent.npy: No such file"),
        ("blocked.npy", "user 1 (counted from 0); --drop-blocked"),
        ("h.mat --out ./h.mat", "is an input, and would be overwritten"),
        ("h.mat --out link.mat", "is an input, and would be overwritten"),
        ("h.npy --phase-covariance h.mat --out h.mat", "is an input"),
        ("h.npy --out w.txt", "--out must end in one of .npz, .mat, .csv"),
        ("h.npy --out h.mat/w.npz", "cannot write --out h.mat/w.npz"),
        ("h.npy --plot h.npy", "--plot must end in"),
        ("h.npy --snr-db 1 2", "one per user in the file (5); got 2"),
        ("h.npy --noise-power-dbm nan", "--noise-power-dbm must be finite, got nan"),
        ("h.npy --total-power 1 --snr-db 0", "--total-power cannot go with --snr-db"),
        ("h.npy --subarrays 2 2", "--subarrays needs --subarray-std-deg"),
        ("h.npy --subarrays 2 2 --subarray-std-deg 5", "needs one --phase-std-deg"),
        ("h.npy --subarrays 2 --subarray-std-deg 5 --phase-std-deg 0", "add up to the 4 antennas"),
        ("h.npy --phase-covariance h.mat", "must be real"),
        ("h.npy --total-power 1e300", "--total-power must be at most 1e+30, got 1e+300"),
        ("h.npy --antenna-power 1 0 1 1", "--antenna-power must be at least 1e-30, got 0"),
        ("h.npy --snr-db 1e300", "--snr-db must be within 300 of 0, got 1e+300"),
        ("h.npy --trials 100000000000", "got 100000000000"),
        ("h.npy --groups 6", "up to the 5 users, or a group for each of them; got 6"),
        ("blocked.npy --drop-blocked --groups 0 1 0 0 0", "2 groups, from 0, but only 1 have"),
        ("h.npy --groups 0 0 2 2 2", "3 groups, from 0, but only 2 have"),
        ("h.npy --error-samples h.mat --out h.mat", "is an input"),
        ("h.npy --maximize fair", "--maximize needs a budget: one of --total-power,"),
        ("h.npy --method wmmse", "give it a budget (such as --total-power)"),
        ("h.npy --rate-table nr", "--rate-table needs a budget"),
        ("h.npy --total-power 1 --antenna-power 1", "give exactly one of --total-power"),
        ("h.npy --method drect", "'drect'"),
        ("h.npy --seed -1", "--seed must be"),
        ("h.npy --subarray-std-deg 5", "--subarray-std-deg needs --subarrays"),
        ("h.npy --total-power 1 --min-rates 1", "--min-rates needs --maximize fair or sum"),
        ("h.npy --subarray-power 1", "--subarray-power needs --subarrays"),
        ("blocked.npy --total-power 1", "as does --maximize fair"),
        ("h.npy --total-power 1 --codeword 16qam --rate-table dvbs2", "give --codeword qpsk"),
        ("h.npy --subbands 2", "--subbands needs --codeword"),
        ("h.npy --bandwidth-hz 1e6 --subcarriers 4", "a whole band needs --codeword"),
        ("h.npy --phase-states h.mat --phase-bits 2", "cannot go with --phase-bits"),
        ("h.npy --phase-states h.mat --out h.mat", "is an input"),
        ("h.npy --samples-polar deg", "there is no --error-samples"),
        ("h.npy --pick 3", "--pick takes AXIS=INDEX"),
    ],
)
def test_a_mistake_gets_one_line_before_any_computing(
    linksim_command, tmp_path, monkeypatch, arguments, message
):
    (tmp_path / "link.mat").symlink_to("h.mat")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr(precoders, "design", lambda *_, **__: pytest.fail("computed"))
    done = linksim_command("design", *arguments.split())
    assert done.status != 0
    assert message in done.err
    assert done.err.count("\n") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
def test_no_tensor_framework_is_loaded(python):
    script = "import sys, scenarios._cli as c; c.main(['design', 'h.npy']); print(*sys.modules)"
    done = python("-c", script).finish()
    loaded = set(done.out.splitlines()[-1].split())
    assert "precoders" in loaded
    assert not loaded & {"tensorflow", "torch", "keras", "sionna", "matplotlib", "h5py"}


BATCH = "--axes", "realization", "user", "antenna"


def batch(count, users=5):
    return np.array([linksim.gaussian_channel(users, 4, seed=seed) for seed in range(count)])


def saved(path):
    """The arrays in any of the three formats."""
    if path.endswith("npz"):
        return dict(np.load(path))
    if path.endswith("mat"):
        return loadmat(path, squeeze_me=True)
    table = pd.read_csv(path)
    axes = [name for name in ("realization", "antenna", "group") if name in table]
    arrays = {
        name: np.reshape(column.to_numpy(), table[axes].nunique()) for name, column in table.items()
    }
    return arrays | {"w": arrays["real"] + 1j * arrays["imag"]}


@pytest.mark.parametrize("out", ["w.npz", "w.mat", "w.csv"])
def test_a_failed_realisation_keeps_its_place_and_loses_no_other(linksim_command, out):
    h, groups = batch(6, users=2), [0, 1]
    h[2, 1], h[4, 0] = h[2, 0], 0
    np.save("many.npy", h)
    flags = *BATCH, "--pick", "realization=1..5", "--groups", 2, "--snr-db", 3, "--out", out
    done = linksim_command("design", "many.npy", *flags)
    assert done.status == 0
    assert "Designed 3 of 5 realisations" in done.out
    assert re.findall(r"realisation (\d):", done.out) == ["2", "4"]
    assert "100%" in done.err
    arrays, alone = (
        saved(out),
        precoders.design(h[[1, 3, 5]], method="direct", groups=groups, snr_db=3),
    )
    assert np.unique(arrays["realization"]).tolist() == [1, 2, 3, 4, 5]
    assert np.isnan(arrays["w"][[1, 3]]).all()
    np.testing.assert_allclose(arrays["w"][[0, 2, 4]], alone.w, strict=True)
    mean = re.search(r"Total power, dB over the noise +(\S+)", done.out)[1]
    assert float(mean) == pytest.approx(10 * np.log10(alone.power.mean()), abs=0.006)
    if out == "w.npz":
        np.testing.assert_array_equal(precoders.load_design(out).h, h[[1, 3, 5]])


def test_a_batch_with_no_design_at_all_is_an_error(linksim_command, tmp_path):
    np.save("many.npy", batch(2)[:, [0, 0]])
    done = linksim_command(
        "design", "many.npy", *BATCH, "--groups", 2, "--snr-db", 3, "--out", "w.npz"
    )
    assert done.status
    assert "all 2 realisations failed" in done.err
    assert not (tmp_path / "w.npz").exists()


def test_each_realisation_drops_its_own_blocked_users_and_gets_its_own_snr(linksim_command):
    np.save("many.npy", [[[3, 4j], [0, 0]], [[0, 0], [1j, 0]], [[0, 0], [0, 0]]])
    flags = *BATCH, *FAST, "--drop-blocked", "--total-power", 4, "--out", "w.npz", "--plot"
    done = linksim_command("design", "many.npy", *flags)
    assert "realisation 2: every user is blocked" in done.out
    assert "Not safe: in 1 or more" in done.out
    arrays = saved("w.npz")
    assert arrays["served"].tolist() == [[True, False], [False, True], [False, False]]
    np.testing.assert_allclose(arrays["snr_db"], 10 * np.log10([100, 4, np.nan]), atol=1e-3)


@pytest.mark.parametrize("out", ["w.npz", "w.mat", "w.csv"])
def test_each_group_gets_a_column_and_the_printed_sinr_is_its_own(linksim_command, out):
    flags = "--drop-blocked", "--groups", 1, 0, 0, 1, 1, "--snr-db", 3, "--out", out
    done = linksim_command("design", "blocked.npy", *flags)
    heard = np.abs(H[[0, 2, 3, 4]] @ saved(out)["w"]) ** 2
    own = heard[range(4), [1, 0, 1, 1]]
    rows = np.array([row[:3] for row in user_rows(done.out)], float)
    assert rows[:, :2].tolist() == [[0, 1], [2, 0], [3, 1], [4, 1]]
    assert rows[:, 2] == pytest.approx(10 * np.log10(own / (heard.sum(1) - own + 1)), abs=0.006)
    assert rows[:, 2].min() > 3


def test_a_combining_user_gets_the_eigenbeam(design, linksim_command):
    np.save("mimo.npy", H[None, :3])
    flags = "mimo.npy", "--axes", "user", "rx-antenna", "antenna", "--phase-std-deg", 0
    assert "--combine" in linksim_command("design", *flags).err
    out, found = design(*flags, "--combine", "--plot")
    assert found.power == pytest.approx(np.linalg.norm(H[:3], 2) ** -2, rel=1e-3)
    assert float(user_rows(out)[0][1]) == pytest.approx(0, abs=0.006)


@pytest.mark.parametrize("out", ["w.npz", "w.mat", "w.csv"])
def test_the_shifter_codes_rebuild_w(linksim_command, out):
    done = linksim_command("design", "h.npy", "--phase-bits", 3, "--effort", 0.5, "--out", out)
    arrays = saved(out)
    assert set(arrays["code"].tolist()) <= set(range(8))
    np.testing.assert_array_equal(arrays["phase_deg"], 45 * arrays["code"])
    rebuilt = abs(arrays["w"][0]) * np.exp(2j * np.pi * arrays["code"] / 8)
    np.testing.assert_allclose(arrays["w"], rebuilt)
    assert [int(row[2]) for row in user_rows(done.out)[5:]] == arrays["code"].tolist()


def test_the_impairment_flags_reach_the_design(design):
    flags = "--gain-std-db", 0.5, "--phase-uniform-deg", 5, "--failure-probability", 0.001
    errors_db = "--estimate-error-db", -30, -31, -32, -33, -34
    out, found = design("blocked.npy", "--drop-blocked", *flags, *errors_db, "--effort", 2)
    assert found.impairments == precoders.Impairments(
        phase_std_deg=6.75,
        gain_std_db=0.5,
        phase_uniform_deg=5,
        failure_probability=0.001,
        estimate_error_db=[-30, -32, -33, -34],
    )
    assert "0.5 dB of gain error" in out
    assert found.settings["effort"] == 2
    samples = np.exp(0.1j * np.random.default_rng(0).standard_normal((49, 4)))
    savemat("errors.mat", {"e": samples.T})
    _, found = design("h.npy", *FAST, "--error-samples", "errors.mat", "--plot")
    np.testing.assert_array_equal(found.impairments.samples, samples)


SAMPLES = Path(__file__).parents[1] / "linksim" / "files" / "data"


@pytest.mark.slow
def test_every_sample_file_goes_through_the_command(linksim_command):
    for name, case in json.loads((SAMPLES / "expected.json").read_text()).items():
        keywords = {"axes": list(BATCH[1:])} if case["keywords"] is None else case["keywords"]
        flags = [word for key, value in keywords.items() for word in (flag(key), *np.ravel(value))]
        assert linksim_command("design", SAMPLES / name, *flags, "--out", "w.npz").status == 0
        h = np.array(case["h"]["re"]) + 1j * np.array(case["h"]["im"])
        np.testing.assert_allclose(saved("w.npz")["h"], h, atol=1e-12, err_msg=name, strict=True)
