"""Small files of the kinds that users save. `data/expected.json` holds the channel in each."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import linksim

DATA = Path(__file__).parent / "data"
EXPECTED = json.loads((DATA / "expected.json").read_text())


def channel(name):
    return np.array(EXPECTED[name]["h"]["re"]) + 1j * np.array(EXPECTED[name]["h"]["im"])


@pytest.mark.parametrize("name", [name for name in EXPECTED if EXPECTED[name]["keywords"]])
def test_its_keywords_give_the_channel(name):
    loaded = linksim.load_channel(DATA / name, **EXPECTED[name]["keywords"])
    np.testing.assert_allclose(loaded, channel(name), atol=1e-12, strict=True)


@pytest.mark.parametrize(
    "name",
    [name for name in EXPECTED if EXPECTED[name]["without_keywords"] == "this h"]
    + ["cell_per_user.mat", "deepmimo_matlab.mat"],
)
def test_a_file_that_says_enough_needs_no_keyword(name):
    loaded = linksim.load_channel(DATA / name)
    np.testing.assert_allclose(loaded, channel(name), atol=1e-12, strict=True)


@pytest.mark.parametrize(
    ("name", "doubt"),
    [
        ("cell_of_sizes.mat", "'H{1}' (2 x 3 complex), 'H{2}' (4 x 3 complex)"),
        ("cell_beside_precoder.mat", "'H{:}' (3 x 4 x 1 complex), 'W' (4 x 2 complex)"),
        ("two_sheets.xlsx", "--variable Sheet1 --imaginary Sheet2"),
        ("workspace.mat", "meant: 'h1' (3 x 4 complex), 'w' (4 x 3 complex), 'A0'"),
        ("repeated_users.csv", "labels start again"),
    ],
)
def test_a_doubt_is_named(refusal, name, doubt):
    assert doubt in refusal(DATA / name)


@pytest.mark.parametrize(
    "name",
    [
        *("realisations_first.mat", "realisations_last.mat", "parts_first.npy"),
        *("repeated_users.csv", "single_user_samples.mat", "rx_tx_users.mat", "quadriga_coeff.mat"),
    ],
)
def test_the_right_axes_are_among_those_offered(name):
    try:
        said = linksim.read_channel(DATA / name).description
    except ValueError as error:
        said = str(error)
    assert "--last-axis" not in said
    offered = [
        linksim.load_channel(DATA / name, axes=a)
        for a in re.findall(r"--axes ([\w -]+) \(", said)
        if "--pick" not in a
    ]
    assert any(h.shape == channel(name).shape and np.allclose(h, channel(name)) for h in offered)


def test_a_real_channel_is_called_a_likely_mistake():
    file = linksim.read_channel(DATA / "halves.npy")
    assert (
        "8 antennas, purely real, which is nearly always a mistake (--complex-columns"
        in file.description
    )
    assert "real," not in linksim.read_channel(DATA / "Hr_Hi.mat").description


@pytest.mark.parametrize("name", ["octave_cells.h5", "octave_cells.mat"])
def test_what_octave_wrote(name):
    """G = {H, 2*H, 3*H; 4*H, 5*H, 6*H}; c(k).coeff = k*H; s.link.H = H."""
    h = (np.arange(1, 13) + 1j * np.arange(13, 25)).reshape(4, 3).T
    for variable, factors in {
        "G{2,1}": 4,
        "G{3}": 2,
        "G{end}": 6,
        "G{:}": [1, 4, 2, 5, 3, 6],
        "G{2, :}": [4, 5, 6],
        "G{2:3}": [4, 2],
        "c(2).coeff": 2,
        "c(:).coeff": [1, 2],
        "s.link.H": 1,
    }.items():
        axes = ["realization", "user", "antenna"][1 - np.ndim(factors) :]
        loaded = linksim.load_channel(DATA / name, variable=variable, axes=axes)
        np.testing.assert_array_equal(loaded, np.multiply.outer(factors, h), variable, strict=True)
