import re
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import linksim
import precoders
from scenarios._parts.design_report import PLOT_DRAWS, sample_snr_db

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
        assert (done.status, done.err) == (0, "")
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


@pytest.mark.parametrize(
    "model",
    [
        {"phase_std_deg": [3, 6, 9, 12, 15], "noise_power": [1, 2, 3, 4, 5]},
        {"phase_covariance_deg2": precoders.subarray_covariance([1, 3], 15, 3)},
    ],
)
def test_the_plotted_snrs_follow_the_designs_model(model):
    h = np.stack([H, 0.5 * H[::-1]], axis=1)
    design = precoders.design(h, method="non-robust", per_path=True, **model)
    lower_quartile_db = np.quantile(sample_snr_db(design), 0.25, axis=1)
    outage = precoders.outage_probability(
        h, design.w, snr_db=lower_quartile_db, per_path=True, **model
    )
    assert outage.probability == pytest.approx(0.25, abs=4.2 * np.sqrt(0.25 * 0.75 / PLOT_DRAWS))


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


def test_no_tensor_framework_is_loaded(python):
    script = "import sys, scenarios._cli as c; c.main(['design', 'h.npy']); print(*sys.modules)"
    done = python("-c", script).finish()
    loaded = set(done.out.splitlines()[-1].split())
    assert "precoders" in loaded
    assert not loaded & {"tensorflow", "torch", "keras", "sionna", "matplotlib", "h5py"}
