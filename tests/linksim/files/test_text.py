import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import linksim
import precoders


def table(h, cell="{0!r}{1:+}i", sep=",", end="\n"):
    return "".join(sep.join(cell.format(z.real, z.imag) for z in row) + end for row in h.tolist())


def parts(h, names=("re{}", "im{}")):
    return pd.DataFrame(h.view(float), columns=[n.format(k) for k in range(4) for n in names])


def entry_list(h):
    rows = [(j + 1, k + 1, z.real, z.imag) for (j, k), z in np.ndenumerate(h)]
    return pd.DataFrame(rows[::-1], columns=["user", "antenna", "re", "im"]).to_csv(index=False)


def two_levels(h, **options):
    frames = {"real": pd.DataFrame(h.real), "imag": pd.DataFrame(h.imag)}
    return pd.concat(frames, axis=1).to_csv(**options)


NAMES = ["ant0", "ant1", "ant2", "ant3"]
PLACES = ["Zürich Hbf", "北京", "a, b", "UE 4", "=x"]

FORMS = {
    "matlab": table,
    "matlab tabs": lambda h: table(h, sep="\t"),
    "python": lambda h: table(h, "({0!r}{1:+}j)"),
    "spaced": lambda h: table(h, "{0!r} + {1!r}i", ", ").replace("+ -", "- "),
    "spaced, no commas": lambda h: table(h, "  {0!r} + {1!r}i", " ").replace("+ -", "- "),
    "plus minus": lambda h: table(h, " ({0!r}+{1!r}j)"),
    "capital exponent": lambda h: table(h, "{0:.17E}{1:+.17E}i"),
    "quoted": lambda h: table(h, '"{0!r}{1:+}i"'),
    "typographic minus": lambda h: table(h).replace("-", "\N{MINUS SIGN}"),
    "windows": lambda h: table(h, end="\r\n"),
    "old mac": lambda h: table(h, end="\r"),
    "no final newline": lambda h: table(h).rstrip(),
    "trailing delimiter": lambda h: table(h, end=",\n"),
    "utf-8 mark": lambda h: table(h).encode("utf-8-sig"),
    "utf-16": lambda h: table(h, sep="\t", end="\r\n").encode("utf-16"),
    "utf-16 with no mark": lambda h: table(h).encode("utf-16-be"),
    "utf-32": lambda h: table(h).encode("utf-32"),
    "code page": lambda h: ("Kanäle bei 5°\n" + table(h)).encode("cp1252"),
    "decimal commas": lambda h: table(h, sep=";").replace(".", ","),
    "decimal commas, tabs": lambda h: table(h, sep="\t").replace(".", ","),
    "decimal commas, quoted": lambda h: parts(h).to_csv(decimal=","),
    "declared separator": lambda h: "sep=;\n" + table(h, sep=";"),
    "title": lambda h: "Measured on 2026-03-01, roof\n" + table(h),
    "padded title": lambda h: "Channel,,,\n,,,\n" + table(h),
    "title, spaces": lambda h: "Channel of 5 users\n" + table(h, sep=" "),
    "notes": lambda h: f"Carrier,28e9\nUsers,5\n\n{','.join(NAMES)}\n" + table(h),
    "comments": lambda h: "# 1,2,3,4\n% by hand\n" + table(h) + "# end\n",
    "empty rows": lambda h: "\n" + table(h, end="\n,,,\n\n"),
    "margin": lambda h: "Channel\n" + "".join(f",,{line}" for line in table(h).splitlines(True)),
    "pandas": lambda h: pd.DataFrame(h).to_csv(),
    "pandas, no index": lambda h: pd.DataFrame(h).to_csv(index=False),
    "pandas, no header": lambda h: pd.DataFrame(h).to_csv(header=False),
    "pandas, named index": lambda h: pd.DataFrame(h).rename_axis("user").to_csv(),
    "pandas, twice": lambda h: pd.DataFrame(h).reset_index(names="Unnamed: 0").to_csv(),
    "pandas, filtered": lambda h: pd.DataFrame(h, index=[3, 9, 4, 20, 7]).to_csv(),
    "pandas, titled": lambda h: "Roof, north, 28 GHz, dry, run A\n" + pd.DataFrame(h).to_csv(),
    "labels": lambda h: pd.DataFrame(h, PLACES, NAMES).to_csv(),
    "labels, tabs": lambda h: pd.DataFrame(h, PLACES, NAMES).to_csv(sep="\t"),
    "labels, numbered header": lambda h: pd.DataFrame(h, PLACES).rename_axis("site").to_csv(),
    "labels, no header": lambda h: pd.DataFrame(h, PLACES).to_csv(header=False),
    "shuffled columns": lambda h: pd.DataFrame(h, None, NAMES).iloc[:, [2, 0, 3, 1]].to_csv(),
    "parts, reversed": lambda h: parts(h).iloc[:, ::-1].to_csv(),
    "R": lambda h: pd.DataFrame(h, range(1, 6), NAMES).to_csv(index_label=False),
    "parts": lambda h: parts(h).to_csv(index=False),
    "parts, index": lambda h: parts(h, ("h{}_real", "h{}_imag")).to_csv(),
    "parts, brackets": lambda h: parts(h, ("Re(h{})", "Im(h{})")).to_csv(sep=";", decimal=","),
    "parts, I and Q": lambda h: parts(h, ("I{}", "Q{}")).to_csv(index=False),
    "parts, repeated": lambda h: parts(h, ("real", "imag")).to_csv(index=False),
    "parts, imaginary first": lambda h: parts(h).sort_index(axis=1).to_csv(),
    "parts, commented header": lambda h: "# " + parts(h).to_csv(index=False),
    "parts, index last": lambda h: parts(h).assign(user=range(5)).to_csv(index=False),
    "parts, remarks": lambda h: parts(h).assign(remark=["", "ok", "", "", ""]).to_csv(),
    "parts, two levels": two_levels,
    "parts, two levels, no index": lambda h: two_levels(h, index=False),
    "entry list": entry_list,
}


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "h.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_channel_to_the_last_bit(h, write, form):
    np.testing.assert_array_equal(linksim.load_channel(write(FORMS[form](h))), h, strict=True)


def test_a_text_file_gives_the_design_of_its_channel(h, write):
    loaded = linksim.load_channel(write(FORMS["parts, brackets"](h)))
    ours, theirs = (precoders.design(each, method="tb").w for each in (h, loaded))
    np.testing.assert_array_equal(ours, theirs)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    h=arrays(
        complex,
        array_shapes(min_dims=2, max_dims=2, max_side=3),
        elements=st.complex_numbers(max_magnitude=1e30),
    ),
    sep=st.sampled_from(",\t; "),
)
def test_whatever_numpy_and_pandas_write_is_read_back(tmp_path_factory, h, sep):
    path = tmp_path_factory.mktemp("text") / "h.txt"
    np.savetxt(path, h, delimiter=sep)
    np.testing.assert_array_equal(linksim.load_channel(path), h)
    pd.DataFrame(h).to_csv(path, sep=sep.replace(" ", ","))
    np.testing.assert_array_equal(linksim.load_channel(path), h)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("1,2,3\n4,5,6\n", {}, [[1, 2, 3], [4, 5, 6]]),
        ("1,0,0\n2,1,0\n3,0,1\n", {}, [[1, 0, 0], [2, 1, 0], [3, 0, 1]]),
        ("1,1,1\n1,i,-i\n", {}, [[1, 1, 1], [1, 1j, -1j]]),
        ("0,0\n1+i,2\n", {}, [[0, 0], [1 + 1j, 2]]),
        ("1+2i\n3 - 4i\n", {}, [[1 + 2j], [3 - 4j]]),
        ("1,5+2,5i\n3,5-4i\n", {}, [[1.5 + 2.5j], [3.5 - 4j]]),
        ("h0,h1\n0,1+i\n1,2+i\n", {}, [[0, 1 + 1j], [1, 2 + 1j]]),
        ("ue,re0,im0\n0,0,0\n1,1,2\n", {}, [[0], [1 + 2j]]),
        ("ant0,ant1\n1.5,2\n", {}, [[1.5, 2]]),
        ("1,5,3,4\n", {"complex_columns": "interleaved"}, [[1 + 5j, 3 + 4j]]),
        ("1,5,3,4\n", {"complex_columns": "halves"}, [[1 + 3j, 5 + 4j]]),
        ("1,5,3,4\n", {"complex_columns": "none"}, [[1, 5, 3, 4]]),
        ("0,1,2\n7,4,5\n", {"header": True}, [[7, 4, 5]]),
        ("0,1,2\n7,4,5\n", {"header": False}, [[0, 1, 2], [7, 4, 5]]),
        ("17,1+i\n23,2+i\n", {"index_column": True}, [[1 + 1j], [2 + 1j]]),
        ("17,1+i\n23,2+i\n", {"index_column": False}, [[17, 1 + 1j], [23, 2 + 1j]]),
        ("antenna,user1,user2\n1,1+i,2\n", {"layout": "antennas-users"}, [[1 + 1j], [2]]),
    ],
)
def test_small_tables(write, content, options, expected):
    assert linksim.load_channel(write(content), **options).tolist() == expected


def test_the_description_tells_what_was_skipped_and_assumed(h, write):
    description = linksim.read_channel(write(FORMS["parts, brackets"](h))).description
    assert description.endswith(
        "as 5 users x 4 antennas: text, separated by semicolons, decimal commas, 1 line of title "
        "or header, 1 column of labels, named real and imaginary columns; 5 x 4 taken as "
        "[user, antenna] (assumed; see --layout); not conjugated (y = h @ x)."
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("\n \n", "no table of numbers"),
        ("re,im\n", "no table of numbers: line 1 starts with 're"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "none of .npy"),
        ("1+i,2+i\n3+i", "line 2 has 1 cell, but line 1 has 2; the file may be truncated"),
        ("1+i,2+i\n3+i,4.2", "seems truncated"),
        ("(1+1j),(2+1j)\n(3+1j),(4+1", "line 2, column 2: '(4+1' is not a number"),
        ("1+i,2+i\n".encode("utf-16")[:-1], "truncated"),
        ("1+i\n3+i,4+i\n5+i,6+i\n", "line 1 has 1 cell, but line 2 has 2"),
        ("a,1+i\nb,3+i,4+i\nc,5+i,6+i\n", "line 1 has 2 cells, but line 2 has 3"),
        ("oops,2+i\n3+i,4+i\n", "line 1, column 1: 'oops' is not a number"),
        ("1+k,2+k\n3+i,4+i\n", "line 1, column 1: '1+k' is not a number"),
        ("N/A,N/A\n3+i,4+i\n", "line 1, column 1: 'N/A' is not a number"),
        ("1+i,2+i\n#DIV/0!,4+i\n", "line 2, column 1: '#DIV/0!' is not a number"),
        ("1+i,2+i\n#WERT!,4+i\n", "line 2, column 1: '#WERT!' is not a number"),
        ("1+i,,2+i\n3+i,4+i,5\n", "line 1, column 2: the entry is missing"),
        (",1.5,2+i\n3+i,4+i,5\n", "line 1, column 1: the entry is missing"),
        ("1+i,2+i\n3+i,NaN\n", "user 1, antenna 1 (counted from 0) is (nan+0j)"),
        ("1.5,(2.5),3\n", "'(2.5)' is not a number"),
        ("1.5,2.5\n3.5,4.5\n", "give --complex-columns interleaved (re, im, re, im), halves"),
        ("Var1,Var2\n3.5,4.5\n", "--complex-columns"),
        ("0,1,2\n7,4,5\n", "line 1 (0, 1, 2) may be numbering or part of the channel; give --head"),
        ("17,1+i\n23,2+i\n", "give --index-column True or --index-column False"),
        ("1,1+i\n2,2+i\n", "--index-column"),
        ("0.0,1.5,2.5\n1.0,2.5,3.5\n2.0,1.5,1.5\n", "--index-column"),
        (",0.5,1.5\na,1+i,2+i\nb,1+i,3+i\n", "line 1 has no label"),
        ("re0,im0,re1\n1,2,3\n", "no partner: 're1'"),
        ("re0,im0,re1,im1\n1,5\n", "line 1 names 4 columns, but there are 2"),
        ("mag0,phase0\n1.5,30\n", "gains (from 1.5 to 1.5) and phases (from 30 to 30)"),
        ("distance,h0,h1\n12.5,1+i,2+i\n", "column 'distance' does not seem to be part"),
        ("h0,h1,noise\n1.5,2.5,0.1\n", "column 'noise' does not seem to be part"),
        ("a,1+i\nb,2+i\nTotal,3+2i\n", "line 3 is a 'Total' row"),
        ("user,h0\n0,1+i\n1,2+i\nTotal,3+2i\n", "line 4 is a 'Total' row"),
        ("user,antenna,re,im\n0,0,1,2\n0,1,1,2\n1,0,1,2\n", "not exactly one for each"),
        ("1,234\t2,500\t7\n", "may mark decimals or thousands"),
        ("1.234;2,5;7\n", "mixes decimal commas and points"),
        ("1.5 +2j 3.5 -4j\n", "'1.5 +2j' may be one entry or two"),
        ("H =\n\n  1.0e-03 *\n\n  1 + 2i  3 + 4i\n", "line 3 is a scale factor"),
        ("# Created by Octave 9\n# name: H\n (1,2) (3,4)\n", "save it with -v7"),
    ],
)
def test_a_bad_or_ambiguous_file_gets_its_message(write, refusal, content, message):
    assert message in refusal(write(content))


def test_oversized_text_is_refused_unread(write, refusal):
    path = write("1+i,2+i\n")
    with path.open("r+b") as file:
        file.truncate(2**30)
    assert "too large" in refusal(path)
    assert "limited to 2,097,152 cells" in refusal(write(("1," * 2000 + "1\n") * 1100))


def test_options_that_do_not_fit_are_refused(write, refusal):
    assert "even count, not 3" in refusal(write("1,5,3\n"), complex_columns="halves")
    assert "these are complex" in refusal(write("1+i,2\n"), complex_columns="interleaved")
    assert "no row below its header" in refusal(write("1+i,2\n"), header=True)
    assert "leave out --variable H" in refusal(write("1+i,2\n"), variable="H")
