"""Files in other tools' layouts give their known powers, from the command and from Python alike."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import linksim
import precoders
from scenarios import flag

STORED = Path(__file__).parents[1] / "linksim" / "files" / "data" / "as_stored"
SIONNA = "user rx-antenna transmitter antenna"
SITES = "user rx-antenna site antenna path time"
BAND = {"bandwidth_hz": 20e6, "subcarriers": 48}
CODEWORD = {"codeword": "16qam", "snr_db": 9}
FLAT = {"snr_db": 6}
# The powers below come from channels that were arranged by hand, and hold to this.
TOLERANCE_DB = 0.1


@pytest.fixture
def design(linksim_command, tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(name, **keywords):
        words = []
        for keyword, value in keywords.items():
            words += [flag(keyword)] if value is True else [flag(keyword), *str(value).split()]
        return linksim_command("design", name, *words, "--out", "w.npz")

    return run


@pytest.mark.parametrize(
    ("name", "reading", "request_", "shape", "power_db"),
    [
        ("taps.npy", {"axes": f"{SIONNA} time tap", "subcarriers": 48}, CODEWORD, (3, 48, 4), 4.30),
        (
            "no_carrier_phase.npz",
            {"axes": f"{SIONNA} path", "add_carrier_hz": 3.5e9, **BAND},
            CODEWORD,
            (4, 48, 8),
            2.21,
        ),
        ("nan_padded_paths.npz", {"axes": "user antenna path", **BAND}, CODEWORD, (4, 48, 6), 7.63),
        ("three_sites.npz", {"axes": SITES}, FLAT, (5, 12), 0.32),
        (
            "panels.npy",
            {"axes": "user antenna antenna antenna subcarrier"},
            CODEWORD,
            (3, 12, 16),
            6.85,
        ),
        ("moving.npy", {"axes": f"{SIONNA} time subcarrier"}, CODEWORD, (3, 72, 4), 10.78),
        ("parts_real.csv", {"imaginary": "parts_imag.csv"}, FLAT, (3, 4), 2.42),
    ],
)
def test_the_known_power(design, name, reading, request_, shape, power_db):
    done = design(name, **reading, **request_)
    assert (done.status, done.err) == (0, "")
    assert "Verified" in done.out
    saved = precoders.load_design("w.npz")
    assert saved.power_db == pytest.approx(power_db, abs=TOLERANCE_DB)
    h = linksim.load_channel(name, band="codeword" in request_, **reading)
    assert h.shape == shape
    in_python = precoders.design(h, method="direct", phase_std_deg=6.75, **request_)
    np.testing.assert_allclose(in_python.w, saved.w)


@pytest.mark.parametrize(
    ("name", "reading"),
    [
        ("masked.nc", {"drop_incomplete": True}),
        ("unwritten_user.nc", {"drop_incomplete": True}),
        ("slots.h5", {"axes": "user path antenna rx-antenna"}),
        ("delay_coordinate.nc", {}),
        ("user_block.h5", {}),
        ("seventeen_cells.mat", {"variable": "runs{:}.first", "imaginary": "runs{:}.second"}),
    ],
)
def test_the_refusal_names_the_flags_that_give_pythons_channel(design, name, reading):
    if reading:
        refused = design(name)
        assert refused.status
        assert all(flag(keyword) in refused.err for keyword in reading)
    assert design(name, **reading, method="margin").status == 0
    np.testing.assert_array_equal(np.load("w.npz")["h"], linksim.load_channel(name, **reading))


def test_phases_against_a_reference_antenna(design):
    flags = {"error_samples": "relative_phases.csv", "samples_polar": "deg", "remove_mean": True}
    assert "--reference-antenna" in design("h_2x4.npy", **flags, **FLAT).err
    assert design("h_2x4.npy", **flags, **FLAT, reference_antenna=0).status == 0
    saved = precoders.load_design("w.npz")
    assert saved.power_db == pytest.approx(3.76, abs=TOLERANCE_DB)
    log = linksim.read_multipliers("relative_phases.csv", 4, polar="deg", reference_antenna=0)
    errors = precoders.Impairments.from_samples(log.values, remove_mean=True)
    in_python = precoders.design(saved.h, method="direct", impairments=errors, **FLAT)
    np.testing.assert_allclose(in_python.w, saved.w)


def test_samples_with_slips_get_no_gaussian_offer(design):
    done = design("h_1x4.npy", error_samples="few_slips.npy", outage=0.01)
    assert "too few" in done.err
    assert "--phase-std-deg" not in done.err
    errors = precoders.Impairments.from_samples(linksim.read_multipliers("few_slips.npy", 4).values)
    with pytest.raises(ValueError, match="too few") as caught:
        precoders.design(np.load("h_1x4.npy"), method="direct", impairments=errors, outage=0.01)
    assert "phase_std_deg" not in str(caught.value)


def test_sites_are_the_default_subarrays(design):
    done = design("three_sites.npz", axes=SITES, subarray_power="1 0.5 2")
    assert "no further phase error between the 3 sub-arrays" in done.out
    loads = precoders.load_design("w.npz").antenna_power.reshape(3, 4).sum(axis=1)
    assert max(loads / [1, 0.5, 2]) == pytest.approx(1)
    printed = [float(each) for each in re.findall(r"Sub-array \d: .*\((\S+)", done.out)]
    assert printed == pytest.approx(loads, rel=1e-3)

    done = design("three_sites.npz", axes=SITES, subarray_std_deg=10, phase_std_deg=3)
    assert "no further" not in done.out
    covariance = precoders.load_design("w.npz").impairments.phase_covariance_deg2
    np.testing.assert_allclose(
        covariance, np.kron(np.eye(3), np.full((4, 4), 100)) + 9 * np.eye(12)
    )

    assert design("three_sites.npz", axes=SITES, subarrays="8 4", subarray_power=1).status == 0
    assert list(precoders.load_design("w.npz").settings["subarrays"]) == [8, 4]


def test_a_second_file_is_never_overwritten(design, linksim_command):
    words = "parts_real.csv", "--imaginary", "parts_imag.csv", "--out", "parts_imag.csv"
    assert "is an input" in linksim_command("design", *words).err


@pytest.mark.slow
def test_a_ber_run_reads_sites_and_notices_a_changed_second_file(design, linksim_command):
    h = linksim.load_channel("three_sites.npz", axes=SITES).reshape(5, 3, 4)
    np.save("re.npy", h.real)
    np.save("im.npy", h.imag)
    command = (
        "ber --channel re.npy --imaginary im.npy --axes user site antenna --subarray-std-deg 5 "
        "--methods direct --realizations 1 --jobs 1 --snr-db 6 --power-db 0 --min-blocks 100 "
        "--max-blocks 100 --out run"
    )
    done = linksim_command(*command.split())
    assert done.status == 0, done.err
    assert "5 per sub-array" in Path("run/report.html").read_text("utf-8")
    np.save("im.npy", -h.imag)
    assert "imaginary" in linksim_command(*command.split()).err
