"""Seeded damage to a file gives a clear refusal, and never a wrong value behind a checksum."""

import struct

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

import linksim

H = np.random.default_rng(0).standard_normal((3, 8)).view(complex)
USERS = np.empty((1, 3), object)
USERS[0] = [{"name": "ue", "h": row} for row in H]
CROWD = np.empty((1, 258), object)
CROWD[0] = [*USERS[0]] * 86
SPARSE = sparse.csc_array(H)
TABLE = pd.DataFrame(H.view(float), columns=[f"{p}{k}" for k in range(4) for p in ("re", "im")])
# Each with whether it has a checksum.
FORMS = {
    "v7.mat": (lambda path: savemat(path, {"H": H, "d": H.real}, do_compression=True), True),
    "v7-cells.mat": (lambda path: savemat(path, {"users": USERS}, do_compression=True), True),
    "v7-sparse.mat": (lambda path: savemat(path, {"H": SPARSE}, do_compression=True), True),
    "packed.npz": (lambda path: np.savez_compressed(path, H=H), True),
    "parts.npz": (lambda path: np.savez(path, H_re=H.real, H_im=H.imag), True),
    "h.xlsx": (lambda path: TABLE.to_excel(path), True),
    "v6-cells.mat": (lambda path: savemat(path, {"users": USERS}), False),
    "v6-crowd.mat": (lambda path: savemat(path, {"users": CROWD}), False),
    "v6-sparse.mat": (lambda path: savemat(path, {"H": SPARSE}), False),
    "v4.mat": (lambda path: savemat(path, {"H": H}, format="4"), False),
    "v4-sparse.mat": (lambda path: savemat(path, {"H": SPARSE}, format="4"), False),
    "h.npy": (lambda path: np.save(path, H), False),
    "h.csv": (lambda path: TABLE.to_csv(path), False),
}


def flipped(content, bit):
    damaged = bytearray(content)
    damaged[bit // 8] ^= 1 << bit % 8
    return damaged


def mutations(content, count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        at, word = rng.integers(len(content)), rng.choice([0, 1, -1, -8, 2**31 - 1, 2**16])
        yield flipped(content, 8 * at + rng.integers(8))
        yield content[: at - at % 4] + struct.pack("<i", word) + content[at - at % 4 + 4 :]
        yield content[:at] + rng.bytes(rng.integers(4)) + content[at + rng.integers(4) :]


def refusals(path, contents, checksum):
    count = 0
    for content in contents:
        path.write_bytes(content)
        try:
            loaded = linksim.load_channel(path)
        except ValueError as error:
            count += 1
            message = str(error)
        else:
            assert not checksum or np.allclose(loaded.reshape(-1, 3, 4), H, rtol=0, atol=1e-15), (
                bytes(content)
            )
            continue
        assert message.startswith(f"cannot read {path}: ")
    return count


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("count", [20, pytest.param(300, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", FORMS)
def test_mutations(tmp_path, name, count):
    (save, checksum), path = FORMS[name], tmp_path / name
    save(path)
    content = path.read_bytes()
    assert refusals(path, [content], True) == 0
    assert refusals(path, mutations(content, count), checksum) > 0


def test_an_hdf5_file_that_is_cut_short(tmp_path, refusal, save_v73):
    save_v73(path := tmp_path / "h.mat", H=H)
    content = path.read_bytes()
    for length in (520, 600, len(content) // 2, len(content) - 1):
        path.write_bytes(content[:length])
        assert "it is truncated or damaged" in refusal(path)


def test_no_flipped_bit_of_a_packed_matrix_changes_a_value(tmp_path):
    savemat(path := tmp_path / "h.mat", {"H": H}, do_compression=True)
    content = path.read_bytes()
    bits = range(8 * 128, 8 * len(content))
    assert refusals(path, (flipped(content, bit) for bit in bits), True) > 0.95 * len(bits)


def test_a_damaged_length_cannot_hide_the_imaginary_part(tmp_path, refusal):
    savemat(path := tmp_path / "h.mat", {"H_re": H.real, "H_im": H.imag}, do_compression=True)
    content = path.read_bytes()
    path.write_bytes(content[:132] + struct.pack("<I", len(content) - 136) + content[136:])
    assert "runs into the next" in refusal(path)
    FORMS["parts.npz"][0](path := tmp_path / "h.npz")
    content = path.read_bytes()
    path.write_bytes(flipped(content, 8 * (content.index(b"PK\1\2") + 33)))
    assert "runs into the next" in refusal(path)


def test_a_negative_column_pointer(tmp_path, refusal):
    savemat(path := tmp_path / "h.mat", {"H": SPARSE})
    starts = struct.pack("<4i", 0, 3, 6, 9)
    path.write_bytes(path.read_bytes().replace(starts + b"\x0c\0\0\0", starts + b"\xff" * 4))
    assert "columns are out of order" in refusal(path)


def test_a_v4_header_that_claims_terabytes(tmp_path, refusal):
    savemat(path := tmp_path / "h.mat", {"H": H}, format="4")
    path.write_bytes(
        path.read_bytes().replace(struct.pack("<2i", 3, 4), struct.pack("<2i", 2**30, 999))
    )
    assert "bytes of a variable are missing" in refusal(path)
