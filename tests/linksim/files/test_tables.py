"""Long tables, magnitudes and phases, and workbooks."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import linksim

KEYS = ["sample", "user", "antenna"]


@pytest.fixture
def batch():
    """Enough users for UE10 to sort before UE2 as text."""
    return np.random.default_rng(0).standard_normal((3, 11, 8)).view(complex)


def long(h, keys=KEYS):
    rows = [(*place, z.real, z.imag) for place, z in np.ndenumerate(h)]
    return pd.DataFrame(rows, columns=[*keys, "re", "im"])


def wide(h, keys=KEYS[:2]):
    index = pd.MultiIndex.from_product(map(range, h.shape[:-1]), names=keys)
    entries = [
        [f"{z.real!r}{z.imag:+}i" for z in row] for row in h.reshape(len(index), -1).tolist()
    ]
    return pd.DataFrame(entries, index).add_prefix("h").reset_index()


def polar(h, magnitude, phase):
    table, z = long(h).drop(columns=["re", "im"]), h.ravel()
    table[magnitude] = 20 * np.log10(abs(z)) if "db" in magnitude.lower() else abs(z)
    table[phase] = np.angle(z, deg="rad" not in phase)
    return table


def labelled(table):
    return table.assign(user="UE" + (table.user + 1).astype(str))


def remarked(table, *remarks):
    return table.assign(remarks=[*remarks, *[""] * (len(table) - len(remarks))])


FORMS = {
    "long": long,
    "shuffled": lambda h: long(h).sample(frac=1, random_state=0).iloc[:, ::-1],
    "other names": lambda h: long(h, ["Realisation No.", "rx_ant", "tx_ant"]),
    "feeds": lambda h: long(h, ["snapshot", "UE id", "feed"]),
    "labels sorted as text": lambda h: labelled(long(h)).sort_values("user"),
    "remark in the first row": lambda h: remarked(labelled(long(h)).iloc[:, [1, 0, 2, 3, 4]], "a"),
    "remarks of all kinds": lambda h: remarked(long(h), "3", "dry; calm, 5 C", "two\nlines"),
    "no remark": lambda h: remarked(long(h)),
    "described rows": lambda h: long(h).assign(frequency=28e9, distance=np.arange(h.size) / 7),
    "letters": lambda h: long(h).rename(columns={"re": "Hr", "im": "Hi"}),
    "dB and degrees": lambda h: polar(h, "|h| (dB)", "Phase (°)"),
    "gain in dB": lambda h: polar(h, "gainDB", "phaseDeg"),
    "no separator": lambda h: polar(h, "magdB", "phasedeg"),
    "linear and radians": lambda h: polar(h, "magnitude", "angle [rad]"),
    "a row per user": wide,
    "a row per labelled user": lambda h: remarked(
        labelled(wide(h)).iloc[:, [1, 0, 2, 3, 4, 5]], "a"
    ),
    "a row per antenna": lambda h: wide(h.swapaxes(1, 2), ["sample", "antenna"]),
    "users unnumbered": lambda h: wide(h).drop(columns="user"),
}


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_batch(tmp_path, batch, form, suffix):
    table, path = FORMS[form](batch), tmp_path / f"h.{suffix}"
    (table.to_csv if suffix == "csv" else table.to_excel)(path, index=False)
    np.testing.assert_allclose(linksim.load_channel(path), batch, atol=1e-12, strict=True)


def test_merged_labels_hold_for_the_rows_below(tmp_path, batch):
    long(batch).set_index(KEYS).to_excel(tmp_path / "h.xlsx")
    np.testing.assert_allclose(linksim.load_channel(tmp_path / "h.xlsx"), batch, strict=True)


def test_a_long_table_names_subcarriers_and_receive_antennas(tmp_path, refusal):
    h = np.arange(1, 49).reshape(3, 2, 4, 2) * (1 + 0.5j)
    long(h, ["user", "rx_ant", "tx_ant", "subcarrier"]).to_csv(path := tmp_path / "h.csv")
    assert "--pick subcarrier=0..1 rx-antenna=0..1" in refusal(path)
    loaded = linksim.load_channel(path, combine=True, pick={"subcarrier": 1})
    np.testing.assert_array_equal(loaded, h[..., 1])


@pytest.mark.parametrize(
    "write",
    [
        lambda h: wide(h).drop(columns="sample").to_csv(index=False),
        lambda h: wide(h).drop(columns="sample").to_csv(),
        lambda h: wide(h).drop(columns="sample").to_csv(index=False, header=False),
        lambda h: labelled(wide(h)).drop(columns="sample").to_csv(index=False, header=False),
        lambda h: wide(h).to_csv(index=False, header=False),
        lambda h: wide(h).drop(columns="sample").sort_values("user", kind="stable").to_csv(),
        lambda h: long(h).drop(columns="sample").to_csv(index=False),
        lambda h: long(h, ["epoch", *KEYS[1:]]).sample(frac=1, random_state=0).to_csv(),
        lambda h: pd.concat(map(pd.DataFrame, h)).to_csv(),
    ],
)
def test_labels_that_start_again_are_not_more_users(tmp_path, batch, refusal, write):
    (path := tmp_path / "h.csv").write_text(write(batch))
    assert "3 x 11 x 4 comes from rows whose labels start again" in refusal(path)
    loaded = linksim.load_channel(path, axes=["realization", "user", "antenna"])
    np.testing.assert_array_equal(loaded, batch)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("mag0,deg0,mag1,deg1\n2,90,3,180\n", [[2j, -3]]),
        ("user,antenna,mag,phase\n-,-,dB,deg\n0,0,20,90\n0,1,-inf,0\n", [[10j, 0]]),
        ("antenna,user1,user2\n1,1+i,2\n2,3i,4\n", [[1 + 1j, 3j], [2, 4]]),
        ("sample,h0,h1\n0,1+i,2\n1,3i,4\n", [[[1 + 1j, 2]], [[3j, 4]]]),
        ("user,feed,h,note\n0,0,1i,a, b\n0,1,2i\n", [[1j, 2j]]),
        ("user,feed,h,info\n0,0,1i,3\n0,1,2i\n", [[1j, 2j]]),
        ("kind,h0\nLOS,1i\nNLOS,2i\nLOS,3i\nNLOS,4i\n", [[1j], [2j], [3j], [4j]]),
    ],
)
def test_small_tables(tmp_path, content, expected):
    (tmp_path / "h.csv").write_text(content)
    np.testing.assert_allclose(linksim.load_channel(tmp_path / "h.csv"), expected, atol=1e-14)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("user,antenna,mag_db,phase\n0,0,1,2\n0,1,1,2\n", "give --polar db-rad"),
        ("user,antenna,gain,phase_deg\n0,0,1,2\n0,1,1,2\n", "give --polar linear-deg"),
        ("user,antenna,loss_db,phase_deg\n0,0,1,2\n0,1,1,2\n", "give --polar loss-deg"),
        (
            "user,antenna,mag,phase_deg\n0,0,-80,2\n0,1,-82,2\n",
            "magnitude of -82; if they are in dB",
        ),
        ("Ann,1i\nBo,2i\nAnn,3i\nBo,4i\n", "labels start again"),
        ("user,antenna,re\n0,0,1\n0,1,2\n", "no partner: 're'"),
        ("user,h0\n0,1i\n1,2i\n2,3i\n0,4i\n1,5i\n", "user '0' is on 2 rows, and '2' on 1"),
        ("1+i," * 4096 + "oops\n" + "1+i," * 4096 + "2\n", "too large, with 4,097 antennas"),
    ],
    ids=range(8),
)
def test_a_doubtful_table_gets_its_message(tmp_path, refusal, content, message):
    (tmp_path / "h.csv").write_text(content)
    assert message in refusal(tmp_path / "h.csv")


def test_axes_may_not_contradict_the_header(tmp_path, batch, refusal):
    long(batch).to_csv(tmp_path / "h.csv")
    message = refusal(tmp_path / "h.csv", axes=["user", "antenna", "realization"])
    assert "goes against its header" in message


def test_sheets_named_as_parts_are_joined(tmp_path, h):
    with pd.ExcelWriter(tmp_path / "h.xlsx") as book:
        pd.DataFrame({"about": ["roof"]}).to_excel(book, sheet_name="Notes", index=False)
        pd.DataFrame(h.imag).to_excel(book, sheet_name="Imag part", startrow=2, startcol=1)
        pd.DataFrame(h.real).to_excel(book, sheet_name="Real part")
    np.testing.assert_allclose(linksim.load_channel(tmp_path / "h.xlsx"), h)


def test_a_formula_with_no_value_is_not_an_empty_column(tmp_path, refusal):
    book = openpyxl.Workbook()
    book.active.append(["1+2i", "3i", "=COMPLEX(1,2)"])
    book.active.append(["2+2i", "4i", "=COMPLEX(3,4)"])
    book.save(path := tmp_path / "h.xlsx")
    assert "line 1, column 3: its formula was never calculated" in refusal(path)
    path.write_bytes(path.read_bytes()[:-50])
    assert "truncated" in refusal(path)


@pytest.mark.parametrize(("calculated", "value"), [(False, 0), (False, 2), (True, 0)])
def test_a_placeholder_of_zero_is_no_formulas_value(tmp_path, refusal, calculated, value):
    """XlsxWriter stores 0 for each formula, and marks the workbook as still to be calculated."""
    book = openpyxl.Workbook()
    for row in (["re0", "im0"], [1.5, "=A2*B9"]):
        book.active.append(row)
    book.calculation.fullCalcOnLoad = not calculated
    book.save(tmp_path / "bare.xlsx")
    path = tmp_path / "h.xlsx"
    with zipfile.ZipFile(tmp_path / "bare.xlsx") as bare, zipfile.ZipFile(path, "w") as filled:
        for name in bare.namelist():
            filled.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % value, bare.read(name)))
    if calculated or value:
        assert linksim.load_channel(path).tolist() == [[1.5 + value * 1j]]
    else:
        assert "never calculated" in refusal(path)
        assert "never calculated" in refusal(path, drop_incomplete=True)
