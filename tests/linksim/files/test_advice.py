"""A user who pastes what each message offers must arrive at the values that were stored."""

import itertools
import re
import shlex
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import linksim

MEASURED = Path(__file__).parent / "data" / "measured"
WORD = r"(?!or\b|for\b|to\b|leaves\b)[\w.=*+][\w.=*+-]*|'[^']+'"
OFFER = re.compile(rf"(?:--[a-z-]+(?: (?:{WORD}))* ?)+")
GAINS = {
    "linear": abs,
    "power": lambda z: abs(z) ** 2,
    "db": lambda z: 20 * np.log10(abs(z)),
    "loss": lambda z: -20 * np.log10(abs(z)),
}


def offers(message, prefix):
    for offer in OFFER.findall(message):
        keywords = {}
        for flag in re.split(f"(?:^| )--{prefix}", offer.strip())[1:]:
            name, *values = shlex.split(flag)
            if name == "pick":
                value = dict(each.split("=") for each in values)
            elif name in ("axes", "skip-columns"):
                value = values
            else:
                value = {"True": True, "False": False}.get(*values * 2) if values else True
            keywords[name.replace("-", "_")] = value
        if keywords.get("variable") is not True:  # That only names the flag.
            yield keywords


def follow(read, prefix="", **given):
    """What each piece of advice leads to. None may lead nowhere."""
    try:
        return [read(**given)]
    except ValueError as error:
        message = str(error)
    advised = [each for each in offers(message, prefix) if given | each != given]
    assert advised, f"a dead end after {given}: {message}"
    return [found for each in advised for found in follow(read, prefix, **given | each)]


def channels(path, **given):
    return follow(partial(linksim.load_channel, path), **given)


def multipliers(path, antennas, **given):
    def read(**options):
        return linksim.read_multipliers(path, antennas, flag_prefix="e-", **options).values

    return follow(read, "e-", **given)


def same(found, expected, atol=1e-12):
    return found.shape == np.shape(expected) and np.allclose(found, expected, 1e-9, atol)


def random(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize("name", ["h_polar.mat", "named.h5", "packed.h5", "group_per_user.h5"])
def test_the_first_advice_gives_the_measured_channel(name):
    assert same(channels(MEASURED / name)[0], np.load(MEASURED / "h.npy"), atol=1e-4)


def test_matlabs_habit_is_offered():
    found = channels(MEASURED / "antennas_first.mat")
    assert [h.shape for h in found].count((20, 4, 8)) == 1


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (2, 1, 0), (0, 2, 1)])
def test_counts_that_cannot_tell_the_order_are_said_to(tmp_path, refusal, order):
    h, path = random(10, 6, 6), tmp_path / "h.mat"
    savemat(path, {"H": h.transpose(order)})
    assert sum(same(each, h) for each in channels(path)) == 1
    assert re.search("the counts cannot tell (user|antenna) from (user|antenna)", refusal(path))
    axes = [("realization", "user", "antenna")[k] for k in order]
    assert "the counts cannot tell" in linksim.read_channel(path, axes=axes).description
    savemat(path, {"H": h[:, :5].transpose(order)})
    assert "cannot tell" not in refusal(path) + linksim.read_channel(path, axes=axes).description


@pytest.mark.parametrize("degrees", [False, True])
@pytest.mark.parametrize(
    ("gain", "phase", "unit"),
    [
        ("H_amp", "H_phase", "linear"),
        ("Habs", "Hangle", "linear"),
        ("gains", "phases", "db"),
        ("mag", "phi", "db"),
        ("power", "phase", "power"),
        ("loss_dB", "phase", "loss"),
    ],
)
def test_polar_data_is_never_advised_to_be_cartesian(
    tmp_path, h, refusal, gain, phase, unit, degrees
):
    parts = {gain: GAINS[unit](h), phase: np.angle(h, deg=degrees)}
    savemat(arrays := tmp_path / "h.mat", parts)
    columns = {f"{name}{k}": part[:, k] for k in range(4) for name, part in parts.items()}
    pd.DataFrame({"temperature (°C)": 21.5} | columns).to_csv(table := tmp_path / "h.csv")
    for path, given in [
        (arrays, {}),
        (arrays, {"variable": gain}),
        (table, {}),
        (table, {"complex_columns": "interleaved"}),
    ]:
        assert not re.search("imaginary|re, im", refusal(path, **given))
        assert same(channels(path, **given)[0], h)
    assert f"give it as --phase {phase}" in refusal(arrays, variable=gain, imaginary=phase)


@pytest.mark.parametrize("unit", ["linear", "db"])
@pytest.mark.parametrize("columns", ["interleaved", "halves"])
def test_unnamed_columns_of_gain_and_degrees(tmp_path, refusal, unit, columns):
    e = np.exp(0.09j * random(40, 4).real) * 0.06 * (1 + 0.02 * random(40, 4).imag)
    parts = np.stack([GAINS[unit](e), np.angle(e, deg=True)], axis=1 + (columns == "interleaved"))
    np.savetxt(text := tmp_path / "e.csv", parts.reshape(40, 8), delimiter=",")
    np.save(binary := tmp_path / "e.npy", parts.reshape(40, 8))
    assert "re, im" not in refusal(text)
    for found in (channels(text), multipliers(text, 4), multipliers(binary, 4)):
        assert same(found[0], e)


def test_every_place_for_two_parts_takes_polar_units(tmp_path):
    paths = random(5, 4, 3)
    parts = np.stack([GAINS["db"](paths), np.angle(paths, deg=True)], axis=-1)
    np.savez(path := tmp_path / "h.npz", both=parts, A=parts[..., 0], B=parts[..., 1])
    read, axes = partial(linksim.load_channel, path, polar="db-deg"), ["user", "antenna", "path"]
    assert same(read(variable="both", axes=[*axes, "part"]), paths.sum(axis=-1))
    assert same(read(variable="A", phase="B", axes=axes), paths.sum(axis=-1))
    with pytest.raises(ValueError, match="two units, but it is one real array"):
        read(variable="A", axes=axes)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            (MEASURED / "pattern.csv").read_text(),
            [[1 + 2j, 3 + 4j], [4 + 3j, 2 + 1j], [1 + 1j, 2 + 2j]],
        ),
        ("Angle (deg),re0,im0\n-5,1,2\n0,3,NaN\n5,4,5\n", [[1 + 2j], [4 + 5j]]),
        ("-7.5,1i,2\n-2.5,3i,4\n2.5,5i,6\n7.5,7i,8\n", [[1j, 2], [3j, 4], [5j, 6], [7j, 8]]),
        ("h0,h1,spare\n1i,2i,\n3i,4i,\n", [[1j, 2j], [3j, 4j]]),
        ("h0,h1,h2\n1i,,2i\n3i,,4i\n", [[1j, 2j], [3j, 4j]]),
        ("re0,im0,re1,im1,re2,im2\n1,2,,,3,4\n5,6,,,7,8\n", [[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]]),
        ("range m,h0,h1\n12.5,1i,2i\n9.5,3i,n/a\n", [[1j, 2j]]),
        ("\uff081+2j\uff09,\uff082j\uff09\n(3j),(4j)\n", [[1 + 2j, 2j], [3j, 4j]]),
        ("1i,2i,checked\n3i,4i,checked\n", [[1j, 2j], [3j, 4j]]),
        ("t,temp,h0\n0.5,,1i\n1.5,21.5,2i\n", [[1j], [2j]]),
        ("mag0_db,mag1_db\n-20,0\n", [[0.1, 1]]),
        ("ph0_deg,ph1_deg\n90,180\n", [[1j, -1]]),
        ("user,antenna,mag,phase_deg\n0,0,-20,90\n0,1,0,0\n", [[0.1j, 1]]),
    ],
)
def test_each_remedy_for_a_table(tmp_path, content, expected):
    (path := tmp_path / "h.csv").write_text(content)
    assert same(channels(path)[0], expected)


def test_too_many_users_or_entries_are_offered_a_pick(tmp_path, monkeypatch):
    np.save(path := tmp_path / "h.npy", h := random(100_000, 2))
    assert same(*channels(path), h[:65_536])
    monkeypatch.setattr("linksim._files.axes.MAX_READ_ENTRIES", 1000)
    np.save(path, h := random(200, 3, 4))
    assert same(
        *channels(path, axes="realization user antenna", pick={"realization": "9:"}), h[9:92]
    )


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (2, 0, 1), (1, 0, 2)])
def test_each_usual_order_of_a_band_is_offered(tmp_path, order):
    np.save(path := tmp_path / "h.npy", (h := random(3, 5, 4)).transpose(order))
    assert sum(same(each, h) for each in channels(path, band=True)) == 1


@pytest.mark.parametrize("order", [*itertools.permutations(range(3))])
def test_hdf5_names_its_axes_and_scales_its_integers(tmp_path, refusal, order):
    stored = np.random.default_rng(0).integers(-999, 999, (2, 3, 4, 4), np.int16)
    stored[1, 2, 1, 0] = -9999
    names = [("snapshot", "num_ue", "tx_ant")[k] for k in order]
    with h5py.File(path := tmp_path / "h.nc", "w") as file:
        for name, part in zip(("H_re", "H_im"), stored, strict=True):
            file[name] = part.transpose(order)
            file[name].attrs.update(scale_factor=[0.5], add_offset=3.0, _FillValue=np.int16(-9999))
            for axis, label in zip(file[name].dims, names, strict=True):
                axis.label = label
    h = (stored[0] / 2 + 3) + 1j * (stored[1] / 2 + 3)
    assert same(*channels(path), h[:, [0, 2, 3]])
    swapped = [("realization", "antenna", "user")[k] for k in order]
    assert "goes against its header" in refusal(path, axes=swapped)


def test_headings_that_leave_a_doubt_are_shown(tmp_path, h, refusal):
    with h5py.File(path := tmp_path / "h.h5", "w") as file:
        file["H"] = h
        file["H"].dims[0].label, file["H"].dims[1].label = "beam", "feed"
    assert "has the axes ['beam', 'feed']" in refusal(path)
    assert sum(same(each, h) for each in channels(path)) == 1
    with h5py.File(path, "r+") as file:
        file["H"].dims[0].label, file["H"].dims[1].label = "element", "azimuth"
    assert same(channels(path)[0], h.T)


@pytest.mark.parametrize("shape", [(3, 4, 5), (3, 2, 4, 5), (3, 2, 4, 5, 6)])
def test_quadrigas_paths_are_never_offered_as_subcarriers(tmp_path, refusal, shape):
    savemat(path := tmp_path / "h.mat", {"coeff": random(*shape)})
    offered = [each for each in offers(refusal(path, band=True), "") if "axes" in each]
    assert offered
    for flags in offered:
        assert "--bandwidth-hz 20e6" in refusal(path, band=True, **flags)


def test_one_group_of_quadriga_lib_is_one_user():
    path, h = MEASURED / "group_per_user.h5", np.load(MEASURED / "h.npy")
    loaded = linksim.load_channel(
        path, variable="channel_2.coeff_re", imaginary="channel_2.coeff_im"
    )
    assert same(loaded, h[[1]])


def test_numbered_groups_are_stacked_by_number(tmp_path):
    h = random(12, 4)
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.update({f"ue{k + 1}/h": row for k, row in enumerate(h)})
    assert same(linksim.load_channel(tmp_path / "h.h5"), h)


def by_state(values, order):
    rows = [(k, s, GAINS["db"](z), np.angle(z, deg=True)) for (s, k), z in np.ndenumerate(values)]
    return pd.DataFrame(rows, columns=["antenna", "state", "gain_db", "phase_deg"]).iloc[order]


def test_states_in_each_kind_of_table(tmp_path):
    states, path = random(4, 4), tmp_path / "s.csv"
    long = by_state(states, np.random.default_rng(0).permutation(16))
    long.to_csv(path, index=False)
    assert same(*multipliers(path, 4, shared=True), states)
    one = long[long.antenna == 2].drop(columns="antenna")
    one.assign(voltage=[0.5, 0.1, 2.5, 0.7]).to_csv(path, index=False)
    assert same(*multipliers(path, 4, shared=True), states[:, [2]])
    one.drop(columns="gain_db").to_csv(path, index=False)
    assert same(*multipliers(path, 4, shared=True), np.exp(1j * np.angle(states[:, [2]])))
    pd.DataFrame(states.T).add_prefix("s").rename_axis("antenna").iloc[::-1].to_csv(path)
    assert same(*multipliers(path, 4, shared=True), states)
    pd.DataFrame(states).add_prefix("ant").to_csv(path, index=False)
    assert same(*multipliers(path, 4, shared=True), states)
    np.save(tmp_path / "s.npy", states)
    by_column, by_row = multipliers(tmp_path / "s.npy", 4, shared=True)
    assert same(by_column, states)
    assert same(by_row, states.T)
    np.save(tmp_path / "s.npy", np.c_[abs(states[:, 0]), np.angle(states[:, 0], deg=True)])
    assert same(multipliers(tmp_path / "s.npy", 4, shared=True)[0], states[:, :1])


def test_samples_either_way_round_and_beside_a_time(tmp_path):
    e, path = 1 + 0.1 * random(70_000, 4), tmp_path / "e.npy"
    for stored in (e, e.T):
        np.save(path, stored)
        assert same(*multipliers(path, 4), e)
        with pytest.raises(ValueError, match="one row or column for each of the 8 antennas"):
            linksim.read_multipliers(path, 8)
    e, time = e[:30], np.arange(30) * 0.25
    np.save(path, np.c_[time, e])
    assert same(*multipliers(path, 4, skip_columns=[1]), e)
    assert same(*channels(path, skip_columns=[1]), e)
    np.save(path, np.angle(e, deg=True))
    assert same(*multipliers(path, 4, polar="deg"), e / abs(e))
    table = pd.DataFrame(e).add_prefix("e").assign(time=time, Temp_C=20 + time, humidity=0.4)
    table.loc[7, "e2"] = np.nan
    np.save(path, table.iloc[:, :4])
    assert same(*multipliers(path, 4), np.delete(e, 7, axis=0))
    table.to_csv(tmp_path / "e.csv", index=False)
    assert same(*multipliers(tmp_path / "e.csv", 4), np.delete(e, 7, axis=0))


def errors(rows):
    return np.exp(0.09j * random(rows, 4).real) * (1 + 0.03 * random(rows, 4).imag)


@pytest.mark.parametrize("phase_first", [False, True])
@pytest.mark.parametrize("place", ["arrays", "first axis", "last axis", "rows", "columns"])
def test_nameless_gains_and_degrees_wherever_they_lie(tmp_path, place, phase_first):
    e, path = errors(30), tmp_path / "e.mat"
    parts = np.stack([GAINS["db"](e), np.angle(e, deg=True)][:: -1 if phase_first else 1])
    columns = parts.transpose(1, 2, 0).reshape(30, 8)
    stored = {"first axis": parts, "last axis": columns.reshape(30, 4, 2)}
    stored |= {"columns": columns, "rows": columns.T}
    savemat(path, {"X": stored[place]} if place in stored else dict(zip("XY", parts, strict=True)))
    assert same(multipliers(path, 4)[0], e)
    if place not in ("rows", "columns"):
        assert same(channels(path)[0], e)


def test_polar_values_that_are_joined_as_cartesian_are_shown(tmp_path):
    e, path = errors(30), tmp_path / "e.mat"
    flags = {"variable": "X", "imaginary": "Y"}
    savemat(path, {"X": abs(e), "Y": np.angle(e, deg=True)})
    for file in (linksim.read_channel(path, **flags), linksim.read_multipliers(path, 4, **flags)):
        assert re.search("WARNING: .* look like gains .* --polar linear-deg", file.description)
    assert same(linksim.load_channel(path, **flags, polar="linear-deg"), e)
    for cartesian in (e, 2000 * e, 9 * random(30, 4), 9 * random(2, 2)):
        savemat(path, {"in_phase": cartesian.real, "quadrature": cartesian.imag})
        assert same(channels(path)[0], cartesian)
        file = linksim.read_channel(path, variable="in_phase", imaginary="quadrature")
        assert "WARNING" not in file.description


def test_a_polar_channel_is_not_passed_over_for_a_precoder(tmp_path, h, refusal):
    savemat(path := tmp_path / "h.mat", {"H_amp": abs(h), "H_rad": np.angle(h), "W": h.T})
    assert "could be meant: 'H_amp+H_rad'" in refusal(path)
    assert same(*channels(path, variable="H_rad"), h)


def test_a_time_and_a_temperature_do_not_pass_for_a_pair(tmp_path):
    e, path = errors(30), tmp_path / "e.csv"
    pairs = np.stack([GAINS["db"](e), np.angle(e, deg=True)], axis=-1).reshape(30, 8)
    np.savetxt(path, np.c_[np.arange(30) / 4, 21 + random(30).real, pairs], delimiter=",")
    with pytest.raises(ValueError, match=r"column 1 \(.*\) may be a time"):
        linksim.load_channel(path, complex_columns="interleaved", polar="db-deg")
    with pytest.raises(ValueError, match=r"its first row starts 21\.13, .* --skip-columns"):
        linksim.read_multipliers(path, 4, index_column=True)
    assert same(multipliers(path, 4, skip_columns=[1, 2])[0], e)


def test_what_a_table_of_states_leaves_open(tmp_path):
    states, path = random(4, 4), tmp_path / "s.csv"
    read, long = (
        partial(linksim.read_multipliers, path, 4, shared=True),
        by_state(states, slice(16)),
    )
    long.assign(state=2 * long.state + 1).rename(columns={"antenna": "ch"}).to_csv(path)
    assert same(read().values, states)
    assert "those that it calls 1, 3, 5, 7" in read().description
    for column, message in [("freq_ghz", "several frequencies"), ("temp", "are the antennas")]:
        long.rename(columns={"antenna": column}).to_csv(path, index=False)
        with pytest.raises(ValueError, match=message):
            read()
    path.write_text("gain_db,phase_deg\n,0\n-1.5,90\n-2.5,180\n")
    with pytest.raises(ValueError, match="line 2, column 1: the entry is missing"):
        read()
    path.write_text("state,phase_set,measured_deg,gain_db\n0,0,90,-20\n1,180,180,0\n")
    with pytest.raises(ValueError, match="--skip-columns for those of 'phase_set', 'measured"):
        read()
    assert same(multipliers(path, 4, shared=True, skip_columns=["phase_set"])[0], [[0.1j], [-1]])
