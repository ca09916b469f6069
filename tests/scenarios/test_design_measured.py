"""`linksim design` on measurements: a message's advice, pasted, must lead to the true design."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

MEASURED = Path(__file__).parents[1] / "linksim" / "files" / "data" / "measured"
H = np.load(MEASURED / "h.npy")
RNG = np.random.default_rng(0)
DEGREES, OFFSET = RNG.normal(0, 5, (600, 8)), np.exp(1j * RNG.uniform(0, 2.5, 8))
E, TRUE = (np.exp(1j * np.radians(x)) for x in (DEGREES, RNG.normal(0, 5, (20_000, 8))))
STATES = 10 ** (np.linspace(-4, -7, 8) / 20) * np.exp(1j * np.radians(np.linspace(0, 264, 8)))


@pytest.fixture
def design(linksim_command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", H)
    return lambda *words: linksim_command("design", *words, "--out", "w.npz")


def advice(done, pattern):
    assert done.status
    assert "Verified" not in done.out
    return re.search(pattern, done.err)[0].split()


def assert_right(done, h=H, least=0.02):
    """Safe under the true errors, with little to spare."""
    assert (done.status, done.err) == (0, "")
    assert "Verified" in done.out
    w = np.load("w.npz")["w"]
    heard = np.einsum("dk,...uk->...du", TRUE[:, : w.shape[-1]], h * w[..., None, :])
    outage = np.mean(abs(heard) < 1, axis=-2)
    assert np.all(outage.max(axis=-1) >= least)
    assert outage.max() < 0.1 + 3.3 * np.sqrt(0.09 / len(TRUE))


def test_samples_in_each_form_give_one_design(design):
    np.save("plain.npy", E)
    np.save("turned.npy", E.T)
    np.save("radians.npy", np.radians(DEGREES) % (2 * np.pi))
    savemat("polar.mat", {"gain_db": 0 * DEGREES, "phase_deg": DEGREES})
    np.savetxt("pairs.csv", np.stack([abs(E), DEGREES], axis=-1).reshape(600, 16), delimiter=",")
    table = pd.DataFrame(E).add_prefix("e").assign(time=np.arange(600) / 4, temperature=21.5)
    table.to_csv("timed.csv", index=False)
    asks = {
        "radians.npy": "--samples-polar rad",
        "pairs.csv": r"--samples-complex-columns \w+ --samples-polar [\w-]+",
    }
    for name in ("plain.npy", "turned.npy", "polar.mat", "timed.csv", *asks):
        words = ["h.npy", "--error-samples", name]
        done = design(*words, *(advice(design(*words), asks[name]) if name in asks else ()))
        assert_right(done)
        assert re.search(r"Samples: 600 rows; mean gain 0.00 dB.* spread (5.0|4.9)", done.out)


def test_losses_and_unsigned_angles_are_no_samples(design):
    np.save("e.npy", 3 + DEGREES / 10)
    for unit in ([], ["--samples-polar", "loss"]):
        advice(design("h.npy", "--error-samples", "e.npy", *unit), "Gains need their phases")
    np.save("e.npy", 1 + DEGREES / 100)
    assert "Only if the array has no phase e" in design("h.npy", "--error-samples", "e.npy").out
    np.save("e.npy", abs(DEGREES))
    words = "h.npy", "--error-samples", "e.npy"
    unsigned = design(*words, *advice(design(*words), "--samples-polar deg"))
    assert_right(design("h.npy", *advice(unsigned, r"--phase-std-deg [\d.]*\d")))


@pytest.mark.parametrize("offset", [OFFSET, 0.06])
def test_an_offset_verifies_nothing_until_the_user_has_chosen(design, offset):
    np.save("e.npy", E * offset)
    np.save("sounded.npy", H * offset)
    done = design("sounded.npy", "--error-samples", "e.npy")
    assert "Verified" not in done.out
    assert "Only if the channel does not hold the samples' offset" in done.out
    medians = re.findall(r"(?m)^ +\d +(-?[\d.]+) ", done.out.partition("median SNR")[2])
    heard = np.median(abs(E * offset @ (H * offset * np.load("w.npz")["w"]).T), axis=0)
    assert [*map(float, medians)] == pytest.approx(20 * np.log10(heard), abs=0.02)
    for channel, choice in zip(("sounded", "h"), re.findall(r"--\w+-mean", done.err), strict=True):
        assert_right(design(f"{channel}.npy", "--error-samples", "e.npy", choice), H * offset)


@pytest.mark.parametrize("rows", [5, 600])
def test_five_calibrations_lead_to_a_gaussian_model(design, rows):
    np.save("e.npy", np.resize(E[:5], (rows, 8)))
    done = design("h.npy", "--error-samples", "e.npy")
    assert ("only 5 independent rows" in done.err) == (rows > 5)
    assert_right(design("h.npy", *advice(done, r"--phase-std-deg [\d.]*\d")), least=0.001)


def test_a_drift_is_named(design):
    np.save("e.npy", np.exp(1j * np.radians(DEGREES.cumsum(axis=0) / 20)))
    advice(design("h.npy", "--error-samples", "e.npy"), r"(?s)drift.* only \d+ indep.*too few")


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("named.h5", None),
        ("packed.h5", None),
        ("h_polar.mat", r"--polar [\w-]+"),
        ("group_per_user.h5", r"--axes [\w -]+"),
    ],
)
def test_a_measured_channel_gives_the_true_design(design, name, pattern):
    words = [MEASURED / name, "--phase-std-deg", 5]
    assert_right(design(*words, *(advice(design(*words), pattern) if pattern else ())))


def test_matlabs_order_gives_a_true_design_for_each_realisation(design):
    words = MEASURED / "antennas_first.mat", "--phase-std-deg", 5, "--pick", "realization=0..2"
    done = design(*words, *advice(design(*words), "--axes antenna user realization"))
    done.err = ""  # The progress bar.
    assert_right(done, loadmat(words[0])["H"].T[:3])


def test_a_pattern_is_served_at_its_complete_rows_and_a_touchstone_file_is_named(design):
    words = MEASURED / "pattern.csv", "--phase-std-deg", 5
    done = design(*words, *advice(design(*words), r"--drop-\w+"))
    rows = np.genfromtxt(words[0], delimiter=",", skip_header=1)[[0, 2, 3], 1:]
    assert_right(done, rows[:, ::2] + 1j * rows[:, 1::2])
    assert np.load("w.npz")["served"].tolist() == [True, False, True, True]
    for before in ([], ["h.npy", "--phase-states"], ["h.npy", "--error-samples"]):
        advice(design(*before, MEASURED / "shifter.s2p"), "Touchstone")


@pytest.mark.parametrize("each_its_own", [False, True])
def test_the_printed_and_the_written_states_rebuild_w(design, each_its_own):
    states = STATES * (OFFSET[:, None] * np.linspace(1, 0.8, 8)[:, None] if each_its_own else 1)
    rows = [(*at, 20 * np.log10(abs(z)), np.angle(z, deg=True)) for at, z in np.ndenumerate(states)]
    columns = ["antenna"] * each_its_own + ["state", "gain_db", "phase_deg"]
    pd.DataFrame(rows[::-1], columns=columns).to_csv("states.csv", index=False)
    done = design("h.npy", "--phase-states", "states.csv", "--phase-std-deg", 5, "--plot")
    assert_right(done)
    assert "States: numbered here from 0 to 7; their phases span 264 degrees" in done.out
    table = done.out.partition("degrees  state\n")[2].splitlines()
    chosen, saved = [int(line.split()[2]) for line in table[:8]], np.load("w.npz")
    assert saved["state"].tolist() == chosen
    drive = float(re.search(r"Into each shifter: .*\((\S+)", done.out)[1])
    rebuilt = drive**0.5 * np.broadcast_to(states, (8, 8))[range(8), chosen]
    np.testing.assert_allclose(saved["w"], rebuilt, rtol=1e-3)


def test_states_in_degrees_are_asked_about(design):
    np.savetxt("states.txt", np.linspace(0, 264, 8))
    words = "h.npy", "--phase-states", "states.txt", "--phase-std-deg", 5
    assert_right(design(*words, *advice(design(*words), "--states-polar deg")))
