import os
import pickle
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import linksim
import precoders

EXTRAS = {"carrier": 3.5e9, "positions": np.ones((5, 3))}


def save_hdf5(path, **variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


@pytest.fixture
def forms(save_v73):
    return {
        "plain.npy": np.save,
        "fortran.npy": lambda path, h: np.save(path, np.asfortranarray(h)),
        "big-endian.npy": lambda path, h: np.save(path, h.astype(">c16")),
        "unnamed.npz": np.savez,
        "extras.npz": lambda path, h: np.savez_compressed(path, H=h, note="roof", **EXTRAS),
        "parts.npz": lambda path, h: np.savez(path, H_re=h.real, H_im=h.imag, **EXTRAS),
        "v4.mat": lambda path, h: savemat(path, {"H": h}, format="4"),
        "v6.mat": lambda path, h: savemat(path, {"note": "roof", "H": h, **EXTRAS}),
        "v7.mat": lambda path, h: savemat(path, {**EXTRAS, "H": h}, do_compression=True),
        "struct.mat": lambda path, h: savemat(path, {"s": {"link": {"H": h}, **EXTRAS}}),
        "sparse.mat": lambda path, h: savemat(path, {"H": sparse.csc_array(h)}),
        "v73.mat": lambda path, h: save_v73(path, H=h, **EXTRAS),
        "v73-struct.mat": lambda path, h: save_v73(path, **{"s/H": h}),
        "v73-parts.mat": lambda path, h: save_v73(path, Hreal=h.real, Himag=h.imag),
        "h5py.h5": lambda path, h: save_hdf5(path, **{"run/H": h, "alias": h5py.SoftLink("/run")}),
    }


def test_every_format_gives_the_same_channel_and_design(tmp_path, h, forms):
    expected = precoders.design(h, method="non-robust").w
    for name, save in forms.items():
        save(tmp_path / name, h)
        loaded = linksim.load_channel(tmp_path / name)
        np.testing.assert_array_equal(loaded, h, err_msg=name, strict=True)
        np.testing.assert_array_equal(precoders.design(loaded, method="non-robust").w, expected)


def test_the_content_tells_the_format_whatever_the_suffix(tmp_path, h):
    np.savez(tmp_path / "h.npz", H=h)
    renamed = (tmp_path / "h.npz").rename(tmp_path / "h.mat")
    np.testing.assert_array_equal(linksim.load_channel(renamed), h)
    np.savetxt(renamed, h.real[:, :3])  # As `save -ascii` does.
    np.testing.assert_array_equal(linksim.load_channel(renamed), h.real[:, :3])


def test_v73_reverses_every_axis(tmp_path, h, save_v73):
    stored = h[:, None, :, None] * np.arange(1, 4)
    save_v73(tmp_path / "h.mat", H=stored)
    loaded = linksim.load_channel(tmp_path / "h.mat", pick={"subcarrier": 2})
    np.testing.assert_array_equal(loaded, 3 * h)


def test_a_truncated_file_is_never_taken_for_a_channel(tmp_path, h, forms, refusal):
    for name, save in forms.items():
        path = tmp_path / name
        save(path, h)
        content = path.read_bytes()
        for length in (10, 30, 127, len(content) // 2, len(content) - 9):
            path.write_bytes(content[:length])
            assert "truncated" in refusal(path), (name, length)


def test_damage_inside_a_compressed_file_is_found(tmp_path, h, refusal):
    for path, save in {
        tmp_path / "h.npz": lambda path: np.savez_compressed(path, H=h),
        tmp_path / "h.mat": lambda path: savemat(path, {"H": h}, do_compression=True),
    }.items():
        save(path)
        content = bytearray(path.read_bytes())
        content[300] ^= 0xFF
        path.write_bytes(content)
        assert "damaged" in refusal(path)


@pytest.mark.parametrize("name", ["h.npz", "h.mat", "v73.mat"])
def test_several_candidates_are_named_with_the_flag(tmp_path, h, refusal, save_v73, name):
    path = tmp_path / name
    save = {"h.npz": np.savez, "h.mat": lambda p, **v: savemat(p, v), "v73.mat": save_v73}[name]
    save(path, down=h, up=h.T)
    assert "'down' (5 x 4 complex), 'up' (4 x 5 complex); choose one with --variable" in refusal(
        path
    )
    assert "no numeric variable 'H'; it has 'down'" in refusal(path, variable="H")
    np.testing.assert_array_equal(linksim.load_channel(path, variable="up"), h.T)
    save(path, H=h.real, w=h[0])
    assert "--variable" in refusal(path)


def test_the_description_names_the_variable_and_those_passed_over(tmp_path, h):
    np.savez(tmp_path / "h.npz", **{"H\nnew": h}, **EXTRAS)
    description = linksim.read_channel(tmp_path / "h.npz").description
    assert r"variable 'H\nnew' (not 'positions')" in description


class Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_is_unpickled(tmp_path, h, refusal):
    objects = np.array([Tripwire(str(tmp_path / "unpickled"))])
    np.save(tmp_path / "h.npy", objects)
    np.savez(tmp_path / "h.npz", H=objects)
    (tmp_path / "h.pkl").write_bytes(pickle.dumps(objects))
    for name in ("h.npy", "h.npz", "h.pkl"):
        assert "never loaded" in refusal(tmp_path / name)
    np.savez(tmp_path / "h.npz", H=h, settings=objects)
    np.testing.assert_array_equal(linksim.load_channel(tmp_path / "h.npz"), h)
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("shape", [(10**6, 10**4), (70_000, 2), (2, 5000)])
def test_size_is_judged_from_the_header_alone(tmp_path, refusal, shape):
    with (tmp_path / "h.npy").open("wb") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile(tmp_path / "h.npz", "w") as archive:
        archive.write(tmp_path / "h.npy", "H.npy")
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("H", shape, complex, compression="gzip")
    savemat(tmp_path / "h.mat", {"H": np.ones((3, 7))})
    content = (tmp_path / "h.mat").read_bytes()
    content = content.replace(struct.pack("<ii", 3, 7), struct.pack("<ii", *shape))
    (tmp_path / "h.mat").write_bytes(content)
    for name in ("h.npy", "h.npz", "h.h5", "h.mat"):
        assert "too large" in refusal(tmp_path / name)


def test_a_struct_or_chunk_that_expands_hugely_is_not_unpacked(tmp_path, h, refusal):
    savemat(tmp_path / "h.mat", {"s": {"H": h}})
    content = (tmp_path / "h.mat").read_bytes()
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + content[136:])
    (tmp_path / "h.mat").write_bytes(content[:128] + struct.pack("<II", 15, len(packed)) + packed)
    assert "'s' is too large: it unpacks to over" in refusal(tmp_path / "h.mat")
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("H", (2, 2), "f4", chunks=(2**14, 2**14), maxshape=(None, None))
    assert "too large: a chunk" in refusal(tmp_path / "h.h5")


def test_a_huge_variable_beside_the_channel_does_no_harm(tmp_path, h):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["H"] = h
        file.create_dataset("terrain", (10**6, 10**6), float, compression="gzip")
    np.testing.assert_array_equal(linksim.load_channel(tmp_path / "h.h5"), h)


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_hdf5_never_leads_to_another_file(tmp_path, h, refusal, kind):
    other = str(tmp_path / "other.h5")
    save_hdf5(other, H=h)
    with h5py.File(tmp_path / "h.h5", "w") as file:
        if kind == "link":
            file["H"] = h5py.ExternalLink(other, "H")
        elif kind == "storage":
            file.create_dataset("H", h.shape, complex, external=[(other, 0, h.nbytes)])
        else:
            layout = h5py.VirtualLayout(h.shape, complex)
            layout[:] = h5py.VirtualSource(other, "H", h.shape)
            file.create_virtual_dataset("H", layout)
        file["alias"] = h5py.SoftLink("/H")
    assert "'H' is a link to another file" in refusal(tmp_path / "h.h5")


def test_files_that_hold_no_channel(tmp_path, h, refusal):
    savemat(tmp_path / "cell.mat", {"H": np.array([h[0], h[1, :2]], object)})
    assert "cell2mat" in refusal(tmp_path / "cell.mat", variable="H{:}")
    savemat(tmp_path / "text.mat", {"note": "roof"})
    assert "no array of numbers" in refusal(tmp_path / "text.mat")
    np.save(tmp_path / "none.npy", np.zeros((0, 4)))
    assert "empty: its shape is 0 x 4" in refusal(tmp_path / "none.npy")
    with zipfile.ZipFile(tmp_path / "h.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    assert "save a spreadsheet as CSV" in refusal(tmp_path / "h.xlsx")
    assert "it is a folder" in refusal(tmp_path)
    with pytest.raises(FileNotFoundError, match=r"cannot read .*absent\.npy: No such file"):
        linksim.load_channel(tmp_path / "absent.npy")
