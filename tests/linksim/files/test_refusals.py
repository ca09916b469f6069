"""What is refused by name or left out, and never read as something else."""

from pathlib import Path

import pytest
from scipy.io import netcdf_file

import linksim

MEASURED = Path(__file__).parent / "data" / "measured"


def test_users_that_are_left_out_keep_their_numbers():
    file = linksim.read_channel(MEASURED / "pattern.csv", drop_incomplete=True)
    assert (file.users, file.users_in_file) == ((0, 2, 3), 4)
    assert "('azimuth')" in file.description
    assert "incomplete and left out: user 1" in file.description


def test_foreign_formats_are_refused_by_name(tmp_path, refusal):
    assert "Touchstone" in refusal(MEASURED / "shifter.s2p")
    for options in ("# Hz S RI R 50", "#GHZ S DB R 50.0 ! VNA", "# MHz MA S"):
        (tmp_path / "h.txt").write_text(f"{options}\n1 2 3 4 5 6 7 8 9\n")
        assert "Touchstone" in refusal(tmp_path / "h.txt")
    (tmp_path / "h.txt").write_text("# GHz band, in dB\n1i 2i\n")
    assert linksim.load_channel(tmp_path / "h.txt").tolist() == [[1j, 2j]]
    netcdf_file(tmp_path / "h.nc", "w").close()
    assert "classic netCDF; make netCDF-4 of it" in refusal(tmp_path / "h.nc")
    (tmp_path / "h.mat").write_bytes(b"Octave-1-L\0\1\0\0\0H")
    assert "Octave's own binary format; save it with -v7" in refusal(tmp_path / "h.mat")


@pytest.mark.parametrize("cell", ["(5.7)", "5.7-", "about 5.7"])
def test_a_misspelt_number_is_never_dropped_as_missing(tmp_path, refusal, cell):
    """That would keep the positive phases alone."""
    (path := tmp_path / "e.csv").write_text(f"gain_db,phase_deg\n0.1,2.5\n0.2,{cell}\n0.1,1.5\n")
    assert refusal(path) == refusal(path, drop_incomplete=True)
    assert "--drop" not in refusal(path)
