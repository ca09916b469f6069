"""Channels as ray tracers and testbeds store them, against plain NumPy and h5py."""

import json
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

import linksim
import precoders
from linksim._files import naming

DATA = Path(__file__).parent / "data"
STORED = DATA / "as_stored"
SIONNA = "user rx-antenna transmitter antenna"
SITES = "user rx-antenna site antenna path time"
BAND = {"bandwidth_hz": 20e6, "subcarriers": 48}
OFFSETS_HZ = (np.arange(48) - 24) * 20e6 / 48
MASKS = json.loads((DATA / "masks.json").read_text())


def random(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]


def band(a, tau):
    """``[users, subcarriers, antennas]`` of ``[users, antennas, paths]`` and ``[users, paths]``."""
    return np.einsum("uap,upk->uka", a, np.exp(-2j * np.pi * tau[..., None] * OFFSETS_HZ))


def assert_same(found, expected):
    assert found.shape == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("name", MASKS)
def test_entries_are_missing_where_the_netcdf4_library_masks_them(name):
    """`data/make_masks.py` wrote the file, and recorded what that library reads."""
    options = {"variable": name, "complex_columns": "none", "drop_incomplete": True}
    file = linksim.read_channel(DATA / "masks.nc", **options)
    expected = {user: value for user, value in enumerate(MASKS[name]) if value is not None}
    assert dict(zip(file.users, file.h[:, 0].real, strict=True)) == expected


@pytest.mark.parametrize(("name", "users"), [("masked.nc", (0, 2)), ("unwritten_user.nc", (0, 1))])
def test_what_netcdf_never_wrote_is_no_channel(refusal, name, users):
    assert "--drop-incomplete leaves such users out" in refusal(STORED / name)
    file = linksim.read_channel(STORED / name, drop_incomplete=True)
    assert file.users == users
    with h5py.File(STORED / "user_block.h5") as whole:
        np.testing.assert_allclose(file.h, whole["h"][list(users)], atol=1e-4)


def test_plain_hdf5_has_no_default_fill_and_a_rounded_mark_counts(tmp_path, refusal):
    with h5py.File(path := tmp_path / "h.h5", "w") as file:
        file["saturated"] = np.int16([[-32767, 1, 2]])
        file["marked"] = np.float32([[1e20, 1, 2]])
        file["marked"].attrs["missing_value"] = 1e20
    assert linksim.load_channel(path, variable="saturated").tolist() == [[-32767, 1, 2]]
    assert "antenna 0 (counted from 0) is (nan" in refusal(path, variable="marked")


def quadriga_lib_users(numbers):
    with h5py.File(STORED / "slots.h5") as file:
        groups = [file[f"channel_{number}"] for number in numbers]
        a = np.array([each["coeff_re"][()] + 1j * each["coeff_im"][()] for each in groups])
        tau = np.array([each["delay"][:, 0, 0] for each in groups])
    return a[..., 0].swapaxes(1, 2).astype(complex), tau.astype(float)


def test_quadriga_libs_users_come_in_the_order_of_their_slots(tmp_path, refusal):
    axes = "user path antenna rx-antenna"
    a, tau = quadriga_lib_users([2, 3, 1])
    assert_same(linksim.load_channel(STORED / "slots.h5", axes=axes), a.sum(axis=-1))
    assert_same(linksim.load_channel(STORED / "slots.h5", axes=axes, **BAND), band(a, tau))

    shutil.copyfile(STORED / "slots.h5", path := tmp_path / "h.h5")
    with h5py.File(path, "r+") as file:
        del file["Order"], file["ChannelDims"]
        file.update(Order=np.uint32([0, 3, 0, 1, 0, 0]), ChannelDims=np.uint32([3, 2, 1, 1]))
    file = linksim.read_channel(path, axes=axes)
    assert_same(file.h, a[1:].sum(axis=-1))
    assert "they span 2 x 2 x 1 x 1 of its layout" in file.description
    with h5py.File(path, "r+") as file:
        file["Order"][0] = 4
    assert "Order names a channel that it does not hold" in refusal(path, axes=axes)


@pytest.mark.parametrize("subcarriers", [48, 17])
def test_the_band_of_taps_is_their_fourier_transform(subcarriers):
    taps = np.load(STORED / "taps.npy").squeeze()
    spectrum = np.fft.fftshift(np.fft.fft(taps, subcarriers), axes=-1)
    h = linksim.load_channel(
        STORED / "taps.npy", axes=f"{SIONNA} time tap", subcarriers=subcarriers
    )
    assert_same(h, spectrum.swapaxes(1, 2))


def test_taps_are_offered_and_never_pass_for_paths(refusal):
    path, axes = STORED / "taps.npy", f"{SIONNA} time tap"
    assert f"--axes {axes} --subcarriers 48 (" in refusal(path, band=True)
    assert f"give --axes {axes} (" in refusal(path, subcarriers=48)
    assert "tap is an impulse response" in refusal(path)
    assert "--subcarriers 48 makes a band of its taps" in refusal(path, axes=axes)
    assert "--subcarriers 48" in refusal(path, axes=axes, band=True)
    assert "are for paths" in refusal(path, axes=axes, subcarriers=48, add_carrier_hz=3.5e9)
    assert "50 ns apart" in linksim.read_channel(path, axes=axes, **BAND).description
    paths = STORED / "nan_padded_paths.npz"
    assert "both --bandwidth-hz" in refusal(paths, axes="user antenna path", subcarriers=48)
    assert " tap (" not in refusal(paths, subcarriers=48)


def test_the_carriers_phase_is_added_or_said_to_be_assumed():
    path, axes = STORED / "no_carrier_phase.npz", f"{SIONNA} path"
    a, tau = np.load(path)["a"].squeeze(), np.load(path)["tau"].squeeze()
    baseband = a * np.exp(-2j * np.pi * 3.5e9 * tau[:, None])
    file = linksim.read_channel(path, axes=axes, add_carrier_hz=3.5e9, **BAND)
    assert_same(file.h, band(baseband, tau))
    assert "carrier's phase at 3.5 GHz added" in file.description
    assert_same(linksim.load_channel(path, axes=axes, add_carrier_hz=3.5e9), baseband.sum(axis=-1))
    for options in ({}, BAND):
        description = linksim.read_channel(path, axes=axes, **options).description
        assert "assumed to hold the carrier's phase (if not, see --add-carrier-hz)" in description
    with pytest.raises(ValueError, match="add_carrier_hz must be in Hz"):
        linksim.load_channel(path, axes=axes, add_carrier_hz=3500)


def test_the_conjugate_acts_on_paths_and_taps_and_mirrors_no_band(tmp_path):
    a, tau = random(3, 4, 5), np.arange(15).reshape(3, 5) * 17e-9
    for options in (
        {"axes": "user antenna path", "add_carrier_hz": 3.5e9, **BAND},
        {"axes": "user antenna path", **BAND},
        {"axes": "user antenna tap", "subcarriers": 48},
    ):
        np.savez(path := tmp_path / "h.npz", a=a, tau=tau)
        expected = linksim.load_channel(path, **options)
        np.savez(path, a=a.conj(), tau=tau)
        assert_same(linksim.load_channel(path, conjugate=True, **options), expected)


def test_a_path_of_nan_is_absent_but_one_entry_of_nan_is_missing(tmp_path, refusal):
    path, axes = STORED / "nan_padded_paths.npz", "user antenna path"
    a, tau = np.load(path)["a"], np.load(path)["delay"]
    assert_same(linksim.load_channel(path, axes=axes), np.nansum(a, axis=-1))
    expected = band(np.nan_to_num(a), np.nan_to_num(tau))
    assert_same(linksim.load_channel(path, axes=axes, **BAND), expected)
    a[1, 2, 0], a[3] = np.nan, np.nan
    np.savez(path := tmp_path / "h.npz", a=a, delay=tau)
    assert "user 1, antenna 2 (counted from 0)" in refusal(path, axes=axes)
    file = linksim.read_channel(path, axes=axes, drop_incomplete=True, **BAND)
    assert (file.users, file.blocked) == ((0, 2, 3), (3,))


def test_sites_make_one_array(refusal):
    path = STORED / "three_sites.npz"
    a, tau = np.load(path)["a"].squeeze(), np.load(path)["tau"]
    assert f"--axes {SITES} joins its transmitters" in refusal(path)
    file = linksim.read_channel(path, axes=SITES)
    assert file.subarrays == (4, 4, 4)
    assert_same(file.h, np.hstack([a[:, site].sum(axis=-1) for site in range(3)]))
    assert "WARNING" not in file.description
    file = linksim.read_channel(path, axes=SITES, pick={"site": "1:", "antenna": ":3"}, **BAND)
    assert file.subarrays == (3, 3)
    assert_same(file.h, np.dstack([band(a[:, site, :3], tau[:, site]) for site in (1, 2)]))


def test_sites_whose_delays_were_normalised_get_a_warning(tmp_path):
    stored = dict(np.load(STORED / "three_sites.npz"))
    stored["tau"] -= stored["tau"].min(axis=-1, keepdims=True)
    np.savez(path := tmp_path / "h.npz", **stored)
    for options in ({}, BAND):
        file = linksim.read_channel(path, axes=SITES, **options)
        assert "normalize_delays=False" in file.description
    assert "WARNING" not in linksim.read_channel(path, axes=SITES, pick={"site": 0}).description


def test_a_table_may_name_its_sites(tmp_path):
    h = random(3, 2, 4)
    rows = [(*place, z.real, z.imag) for place, z in np.ndenumerate(h)]
    table = pd.DataFrame(rows[::-1], columns=["user", "site", "antenna", "re", "im"])
    table.to_csv(path := tmp_path / "h.csv", index=False)
    assert_same(linksim.load_channel(path), h.reshape(3, 8))
    assert linksim.read_channel(path).subarrays == (4, 4)
    table[table.user == 0].iloc[::-1].drop(columns="user").to_csv(path, index=False)
    assert_same(linksim.load_channel(path), h[0])  # With no other users, the sites are those.


def test_every_new_axis_at_once_in_any_order(tmp_path):
    names = "realization user time rx-antenna site antenna antenna path".split()  # noqa: SIM905
    a = random(2, 3, 4, 5, 6, 2, 7, 3)
    tau = np.random.default_rng(1).random((2, 3, 1, 5, 6, 2, 7, 3)) * 1e-6
    offsets_hz = np.reshape([-1e6, 0, 1e6], (3, 1, 1, 1, 1, 1, 1, 1, 1))
    h = np.sum(a * np.exp(-2j * np.pi * (2e9 + offsets_hz) * tau), axis=-1)
    h = np.moveaxis(h, 0, 2).reshape(2, 3, 12, 5, 6, 14)[..., 3:9].reshape(2, 3, 12, 5, 36)
    options = {"bandwidth_hz": 3e6, "subcarriers": 3, "add_carrier_hz": 2e9, "combine": True}
    for order in (range(8), (7, 5, 2, 1, 6, 3, 0, 4)):
        np.savez(path := tmp_path / "h.npz", a=a.transpose(order), tau=tau.transpose(order))
        axes = [names[axis] for axis in order]
        assert_same(linksim.load_channel(path, axes=axes, pick={"antenna": "3:9"}, **options), h)


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_delays_may_be_a_coordinate(tmp_path, unit):
    shutil.copyfile(STORED / "delay_coordinate.nc", path := tmp_path / "h.nc")
    with h5py.File(path, "r+") as file:
        a, tau = file["a"][()], np.tile(file["delay"][()], (3, 1))
        if unit == "ns":
            file["delay"][:] = file["delay"][()] * 1e9
            file["delay"].attrs["units"] = "ns"
    assert_same(linksim.load_channel(path), a.sum(axis=-1))
    assert_same(linksim.load_channel(path, **BAND), band(a, tau))


@pytest.mark.parametrize("size", [512, 1024, 2**16])
def test_hdf5_may_follow_a_user_block(tmp_path, h, size):
    with h5py.File(path := tmp_path / "h.dat", "w", userblock_size=size) as file:
        file["h"] = h
    with path.open("r+b") as file:
        file.write(b"1,2\n3,4\n")
    assert_same(linksim.load_channel(path), h)


@pytest.mark.parametrize("suffixes", [("csv", "csv"), ("npy", "csv"), ("mat", "mat")])
def test_the_second_part_may_lie_in_a_second_file(tmp_path, h, suffixes):
    def save(values, name, suffix):
        path = tmp_path / f"{name}.{suffix}"
        if suffix == "csv":
            pd.DataFrame(values).add_prefix(name).to_csv(path)
        elif suffix == "npy":
            np.save(path, values)
        else:
            savemat(path, {"X": values, "carrier": 3.5e9})
        return path

    real, imag = map(save, (h.real, h.imag), ("re", "im"), suffixes)
    assert_same(linksim.load_channel(real, imaginary=str(imag)), h)
    assert_same(linksim.read_multipliers(real, 4, imaginary=imag).values, h)
    gain, phase = map(save, (abs(h), np.angle(h, deg=True)), ("mag", "phase"), suffixes)
    assert_same(linksim.load_channel(gain, phase=phase, polar="linear-deg"), h)
    with pytest.raises(ValueError, match="give --polar linear-deg"):
        linksim.load_channel(gain, phase=phase)


def test_a_second_file_that_does_not_fit(tmp_path, refusal):
    real, imag = tmp_path / "re.csv", tmp_path / "im.csv"
    real.write_text("user,a0,a1\nnorth,1.5,2.5\nsouth,3.5,4.5\n")
    assert "there is none of that name" in refusal(real, imaginary=str(imag))
    assert "names the same file" in refusal(real, imaginary=real)
    imag.write_text("user,a0,a1\nsouth,1.5,2.5\nnorth,3.5,4.5\n")
    assert "label their rows differently" in refusal(real, imaginary=imag)
    imag.write_text("1.5,2.5\n")
    assert "two real arrays of one shape" in refusal(real, imaginary=imag)
    imag.write_text("1.5,2.5\n3.5,4.5.1\n")
    with pytest.raises(ValueError, match=f"^cannot read {re.escape(str(imag))}: line 2, column 2"):
        linksim.load_channel(real, imaginary=imag)
    imag.write_text("1.5,2.5\n3.5,4.5\n")
    source = linksim.read_channel(real, imaginary=imag)
    design = precoders.design(source.h, method="rzf", phase_std_deg=0)
    with pytest.raises(ValueError, match="is not overwritten"):
        linksim.save_beamformer(imag, design, source)


@pytest.mark.parametrize("reference", [0, 2, 3])
def test_the_reference_antenna_has_no_column(reference):
    path = STORED / "relative_phases.csv"
    degrees = np.loadtxt(path, delimiter=",", skiprows=1)
    values = linksim.read_multipliers(path, 4, polar="deg", reference_antenna=reference).values
    assert (values[:, reference] == 1).all()
    assert_same(np.delete(values, reference, axis=1), np.exp(1j * np.radians(degrees)))


@pytest.mark.parametrize(
    ("antennas", "reference", "message"),
    [
        (4, None, "its number from 0 with --reference-antenna"),
        (3, 0, "leave out --reference-antenna"),
        (4, 4, "reference_antenna must be an integer from 0 to 3"),
    ],
)
def test_a_missing_column_leads_to_the_reference_antenna(antennas, reference, message):
    with pytest.raises(ValueError, match=message):
        linksim.read_multipliers(
            STORED / "relative_phases.csv", antennas, polar="deg", reference_antenna=reference
        )


def test_seventeen_cells_get_the_advice_of_sixteen(tmp_path, refusal):
    runs = loadmat(STORED / "seventeen_cells.mat")["runs"]
    savemat(tmp_path / "h.mat", {"runs": runs[:, :16]})
    advice = refusal(STORED / "seventeen_cells.mat")
    assert advice == refusal(tmp_path / "h.mat").replace("16 x", "17 x")
    parts = {"variable": "runs{:}.first", "imaginary": "runs{:}.second"}
    assert "--variable '{variable}' --imaginary '{imaginary}'".format(**parts) in advice
    expected = [run["first"][0, 0][0] + 1j * run["second"][0, 0][0] for run in runs[0]]
    assert_same(linksim.load_channel(STORED / "seventeen_cells.mat", **parts), expected)


@pytest.mark.parametrize("keyword", ["variable", "imaginary", "phase"])
def test_a_name_that_is_no_text_is_not_blamed_on_the_file(keyword):
    with pytest.raises(ValueError, match=f"^{keyword} must be the name of an array.*got 3"):
        linksim.load_channel(STORED / "three_sites.npz", **{keyword: 3})


@pytest.mark.parametrize("fault", [KeyError, TypeError, ValueError, IndexError])
def test_a_fault_of_ours_is_not_blamed_on_the_file(monkeypatch, fault):
    def fail(*_):
        raise fault("ours")

    monkeypatch.setattr(naming, "_check_even", fail)
    with pytest.raises(fault, match=r"^'?ours'?$"):
        linksim.load_channel(STORED / "user_block.h5")
