"""What a run writes, and `linksim report`."""

import json
import shutil
from dataclasses import dataclass
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from scenarios import RunSettings, Summary, run_campaign
from scenarios._runner.report import as_csv

TOY = Path(__file__).with_name("toy.py")
SMALL = "--antennas", 2, "--users", 3, "--methods", "tb", "--draws", 100, "--jobs", 1


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def original(python, tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    run = python("-m", "scenarios.paper", *SMALL, "--realizations", 3, "--out", out).finish()
    assert run.status == 0, run.err
    return out


@pytest.fixture
def moved(original, tmp_path):
    return shutil.copytree(original, tmp_path / "moved")


def test_a_run_writes_its_figures_record_and_a_page_that_needs_nothing_else(original):
    for name in ("power", "satisfaction", "cost"):
        assert (original / f"figure-{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (original / f"figure-{name}.pdf").read_bytes().startswith(b"%PDF")
    record = json.loads((original / "run.json").read_text())
    assert (record["format_version"], record["settings"]["seed"]) == (2, 0)
    assert record["versions"][0]["numpy"] == np.__version__
    page = Page(original / "report.html")
    images = [address for address in page.addresses if address.startswith("data:image/png;")]
    links = [address for address in page.addresses if address not in images]
    assert len(images) == 3
    assert sorted(links) == sorted(path.name for path in original.glob("*.pdf"))
    assert f"linksim paper --out {original} --realizations 3 --methods tb" in page.text


@pytest.mark.slow
def test_report_redraws_a_moved_run_and_a_partial_one(linksim_command, moved, original):
    (moved / "results.csv").unlink()
    assert linksim_command("report", moved).status == 0
    assert (moved / "results.csv").read_bytes() == (original / "results.csv").read_bytes()

    (moved / "realizations" / "000000.npz").unlink()
    (moved / "realizations" / "000001.npz").write_bytes(b"damaged")
    assert linksim_command("report", moved).status == 0
    text = Page(moved / "report.html").text
    assert "Partial run: 1 of 3" in text
    assert "000001.npz is damaged" in text
    assert not (moved / "realizations" / "000000.npz").exists()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"format_version": 3}, "has format version 3"),
        ({"settings": None}, "is damaged"),
        ({"scenario": "os"}, "was written by the script os"),
        ({"run_id": "other"}, "belongs to another run"),
    ],
)
def test_report_refuses_a_record_it_cannot_use(linksim_command, moved, edit, message):
    record = moved / "run.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | edit))
    run = linksim_command("report", moved)
    assert run.status == 1
    assert message in run.err


@pytest.mark.slow
def test_a_stored_run_of_format_2_keeps_its_numbers_and_its_warning(
    linksim_command, read_csv, tmp_path
):
    run = shutil.copytree(Path(__file__).with_name("data") / "format-2", tmp_path / "run")
    before = read_csv(run / "results.csv")
    assert "results may be mixed: scs was 0.1" in linksim_command("report", run).out
    for was, now in zip(before, read_csv(run / "results.csv"), strict=True):
        assert float(now["power_db"]) == pytest.approx(float(was["power_db"]))


def test_a_pickle_among_the_results_is_never_loaded(linksim_command, moved):
    path = moved / "realizations" / "000000.npz"
    with np.load(path) as stored:
        arrays = dict(stored)
    np.savez(path, **arrays | {"power_db": arrays["power_db"].astype(object)})
    assert "000000.npz is damaged" in linksim_command("report", moved).out


def test_users_text_stays_text(python, read_csv, tmp_path):
    label = '=1+1,"<script>alert(1)</script>" {{ 7*7 }} &amp; é'
    out = tmp_path / "<b>out"
    assert python(TOY, "--out", out, "--label", label, "--jobs", 1).finish().status == 0
    page = Page(out / "report.html")
    assert not page.tags & {"script", "b"}
    assert label in page.text
    assert str(out) in page.text
    assert read_csv(out / "summary.csv")[0]["label"] == f"'{label}"
    assert read_csv(out / "failures.csv") == [
        {"realization": "2", "design": f"'{label}", "message": f"RuntimeError: {label}"}
    ]


def test_csv_guards_formulas_but_leaves_numbers_whole():
    row = dict(enumerate(["-1+A1", "@x", " +2", np.float64(-0.1), -3, np.nan, 1 / 3]))
    assert as_csv([row]).splitlines()[1] == b"'-1+A1,'@x,' +2,-0.1,-3,,0.3333333333333333"


@pytest.mark.usefixtures("no_workers")
def test_a_report_opens_with_its_findings_and_defines_its_curves(tmp_path, capsys):
    @dataclass(frozen=True, kw_only=True)
    class Settings(RunSettings):
        outage: float = 0.9

    def summarize(settings, results):
        return Summary(
            title="Title",
            table=[{"heading": 1}],
            rows=[],
            findings=[f"There were {len(results)}.", "<b>A</b> is safe."],
            definitions={"<i>A</i>": "What A is."},
        )

    run_campaign(Settings(out=tmp_path, realizations=2), lambda *_: {"x": 0}, summarize)
    page = Page(tmp_path / "report.html")
    printed, warned = capsys.readouterr()
    for text in (page.text, printed):
        assert text.index("There were 2. <b>A</b> is safe.") < text.index("heading")
    assert "<i>A</i>What A is." in page.text
    assert not page.tags & {"b", "i"}
    assert "give --outage 0.1" in warned
    assert "give --outage 0.1" in page.text
