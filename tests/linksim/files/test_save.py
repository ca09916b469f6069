import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

import linksim
import precoders


@pytest.fixture
def source(tmp_path, h):
    h[1] = 0
    savemat(tmp_path / "Kanäle.mat", {"H": h.conj().T})
    options = {"layout": "antennas-users", "conjugate": True, "drop_blocked": True}
    return linksim.read_channel(tmp_path / "Kanäle.mat", **options)


@pytest.fixture
def design(source):
    return precoders.design(source.h, method="non-robust", snr_db=10)


def test_every_format_holds_w_and_its_convention(tmp_path, source, design):
    for suffix in ("npz", "mat", "csv"):
        linksim.save_beamformer(tmp_path / f"w.{suffix}", design, source)
    npz, mat = dict(np.load(tmp_path / "w.npz")), loadmat(tmp_path / "w.mat")
    csv = pd.read_csv(tmp_path / "w.csv", converters={"real": float, "imag": float})
    for w in (npz["w"], mat["w"][:, 0], csv["real"] + 1j * csv["imag"]):
        np.testing.assert_array_equal(w, design.w)
    for note in (str(npz["convention"]), mat["convention"][0], csv["note"][0]):
        assert source.description in note
        assert "Users not served, counted from 0: [1]" in note
    assert npz["served"].tolist() == mat["served"][:, 0].tolist() == [1, 0, 1, 1, 1]
    assert precoders.load_design(tmp_path / "w.npz").power == design.power


def test_the_matlab_users_own_formula_meets_the_target(tmp_path, source, design):
    linksim.save_beamformer(tmp_path / "w.mat", design, source)
    saved, H = loadmat(tmp_path / "w.mat"), loadmat(source.path)["H"]
    snr = np.abs(H.conj().T @ saved["w"]) ** 2
    assert snr[saved["served"] == 1].min() == pytest.approx(10)


def test_refusals_leave_files_as_they_were(tmp_path, source, design):
    before = source.path.read_bytes()
    with pytest.raises(ValueError, match="is the channel file"):
        linksim.save_beamformer(source.path, design, source)
    with pytest.raises(ValueError, match=r"must end in \.npz, \.mat or \.csv"):
        linksim.save_beamformer(tmp_path / "w.txt", design)
    with pytest.raises(FileNotFoundError, match="cannot write"):
        linksim.save_beamformer(tmp_path / "absent" / "w.csv", design)
    batch = precoders.design([source.h, source.h], method="non-robust")
    with pytest.raises(ValueError, match=r"does not fit source\.h"):
        linksim.save_beamformer(tmp_path / "w.csv", batch, source)
    assert list(tmp_path.iterdir()) == [source.path]
    assert source.path.read_bytes() == before


def written(tmp_path, design, source=None):
    for suffix in ("npz", "mat", "csv"):
        linksim.save_beamformer(tmp_path / f"w.{suffix}", design, source)
    csv = pd.read_csv(tmp_path / "w.csv", converters=dict.fromkeys(("real", "imag", "rate"), float))
    return dict(np.load(tmp_path / "w.npz")), loadmat(tmp_path / "w.mat", squeeze_me=True), csv


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.filterwarnings("ignore:no power reaches")
def test_subbands_and_the_rate_of_each_group(tmp_path, batch):
    """User 1 is left out in reading, and user 3 is blocked but kept."""
    h = np.random.default_rng(0).standard_normal((2, 6, 7, 10)).view(complex)
    h[:, 3], h[:, 1, 0, 0] = 0, np.nan
    np.save(tmp_path / "h.npy", h)
    reading = {"axes": "realization user subcarrier antenna", "band": True, "drop_incomplete": True}
    source = linksim.read_channel(tmp_path / "h.npy", **reading)
    goal = {"groups": [0, 1, 2, 0, 3], "total_power": 10, "maximize": "fair"}
    design = precoders.design_for_budget(
        source.h[1], method="direct", codeword="gaussian", subbands=[3, 4], **goal
    )
    saved = [precoders.DesignError("too hard"), design] if batch else design
    npz, mat, csv = written(tmp_path, saved, source if batch else source.realization(1))
    for arrays in (npz, mat):
        w, snr_db, rates, served = (
            arrays[name][1] if batch else arrays[name]
            for name in ("w", "snr_db", "rates", "served")
        )
        np.testing.assert_array_equal(w, design.w)
        np.testing.assert_array_equal(snr_db, np.insert(design.snr_db, 1, -np.inf))
        np.testing.assert_allclose(rates, np.log2(1 + 10 ** (snr_db[[0, 2, 3, 5]] / 10)))
        assert served.tolist() == [1, 0, 1, 0, 1, 1]
        assert arrays["groups"].tolist() == [0, -1, 1, 2, 0, 3]
        assert arrays["subband_elements"].tolist() == [3, 4]
        assert arrays["format_version"] == 3
        assert not batch or np.isnan([*arrays["snr_db"][0], *arrays["rates"][0]]).all()
    assert csv["note"][0].startswith("Format 3.")
    assert ("No design: too hard" in csv["note"][0]) == batch
    rows = csv.tail(design.w.size)
    entries = design.w[rows["subband"], rows["antenna"], rows["group"]]
    np.testing.assert_array_equal(rows["real"] + 1j * rows["imag"], entries)
    np.testing.assert_array_equal(rows["rate"], design.rates[rows["group"]])
    assert f"SINR in dB: {snr_db.tolist()}" in rows["note"].iloc[0]
    loaded = precoders.load_design(tmp_path / "w.npz")
    np.testing.assert_array_equal(np.squeeze(loaded.snr_db), design.snr_db)


@pytest.mark.parametrize("batch", [False, True])
def test_the_saved_states_rebuild_the_beamformer(tmp_path, h, batch):
    rng = np.random.default_rng(0)
    states = rng.uniform(0.6, 0.9, (4, 6)) * np.exp(1j * (0.9 * np.arange(6) + rng.random((4, 1))))
    design = precoders.design(
        [h, h[::-1].conj()] if batch else h, method="direct", phase_states=states
    )
    npz, mat, csv = written(tmp_path, design)
    for state in (npz["state"], mat["state"], csv["state"].to_numpy().reshape(design.w.shape)):
        amplitude = design.w / states[np.arange(4), state]
        np.testing.assert_allclose(amplitude / abs(amplitude[..., :1]), 1)
