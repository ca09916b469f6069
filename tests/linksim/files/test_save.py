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
