"""The manual's examples print what it shows, its links lead somewhere, and nothing is left out."""

import dataclasses
import doctest
import json
import re
import tomllib
import typing
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import linksim
import precoders
import scenarios
from benchmarks.direct import turned_up_db
from docs.tools import examples, reference
from linksim import plots
from scenarios._cli import main
from scenarios._runner.catalog import COMMANDS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("docs/*/*.ipynb"))]
QUICK_PAGES = {"verified", "groups", "satellite", "statistics", "throughput", "sites", "methods"}
WITHOUT_A_FRAMEWORK = {"paper", "own-array", "long-runs"}

# No example may leave an error or a target to be assumed.
pytestmark = pytest.mark.filterwarnings("error::precoders._base.errors.AssumptionWarning")


def prose(page):
    text = page.read_text("utf-8")
    if page.suffix == ".ipynb":
        cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "markdown"]
        text = "\n".join("".join(cell["source"]) for cell in cells)
    return re.sub(r"```.*?```|`[^`\n]*`", "", text, flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def pages_with_examples():
    for page in filter(examples.examples_of, PAGES):
        marks = []
        if page.stem not in QUICK_PAGES:
            marks.append(pytest.mark.slow)
        if page.stem in WITHOUT_A_FRAMEWORK:
            is_second_stack = find_spec("tensorflow") is None
            marks.append(pytest.mark.skipif(is_second_stack, reason="it runs on the other stack"))
        yield pytest.param(page, id=page.name, marks=marks)


@pytest.mark.parametrize("page", [*pages_with_examples()])
def test_the_examples_print_what_the_page_shows(page, tmp_path):
    found = examples.examples_of(page)
    outputs = list(examples.run(found, tmp_path))
    for example, printed in zip(found, outputs, strict=True):
        if example.shown is not None:
            assert examples.agree(example.shown, printed), f"{example.shown}\nis now\n{printed}"


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("tb  3.25 dB,  outage 0.011, rank 3", True),
        ("tb 3.61 dB, outage 0.010, rank 3", False),
        ("tb -3.21 dB, outage 0.010, rank 3", False),
        ("tb 3.21 dB, outage 0.020, rank 3", False),
        ("tb 3.21 dB, outage 0.010, rank 2", False),
        ("ga 3.21 dB, outage 0.010, rank 3", False),
        ("tb 3.21 dB, outage nan, rank 3", False),
        ("", False),
    ],
)
def test_an_output_may_differ_only_by_rounding_and_noise(printed, agrees):
    assert examples.agree("tb 3.21 dB, outage 0.010, rank 3", printed) == agrees


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_resolve(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    paths = [page.relative_to(ROOT).as_posix() for page in PAGES]
    assert [path for path in paths if f"({path})" not in readme] == ["README.md", "docs/index.md"]


def test_every_picture_stands_on_one_page():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    for picture in (ROOT / "docs" / "img").iterdir():
        assert text.count(f"img/{picture.name}") == 1, picture.name


def test_the_wheels_readme_has_no_link_into_the_checkout():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    text = (ROOT / "README.md").read_text("utf-8")
    for rule in project["tool"]["hatch"]["metadata"]["hooks"]["fancy-pypi-readme"]["substitutions"]:
        text = re.sub(rule["pattern"], rule["replacement"], text)
    assert not re.findall(r"\]\((?!https?:)|<img|href=", text)
    assert "docs/model.md" in text


def test_the_packages_and_the_command_give_one_version(capsys):
    main(["--version"])
    printed = capsys.readouterr().out.strip()
    assert re.fullmatch(r"\d+\.\d+\.\d+", printed)
    assert precoders.__version__ == linksim.__version__ == scenarios.__version__ == printed


def test_the_reference_has_every_public_name():
    """`make docs` checks besides that Sphinx has made an entry of each."""
    pages = reference.pages()
    for package in (precoders, linksim, plots, scenarios):
        entries = re.findall(
            r"^\.\. \S+:: (?:\w+\.)*(\w+)$", pages[f"{package.__name__}.rst"], re.M
        )
        assert set(package.__all__) <= set(entries)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_reference_has_every_flag(command):
    sections = reference.pages()["commands.rst"].split("usage: linksim ")
    (section,) = [each for each in sections if each.startswith(f"{command} ")]
    listed = set(re.findall(r"^ {5}(?:--)?([\w-]+)", section, re.MULTILINE))
    settings = import_module(f"scenarios.{command}").Settings
    for name in field_names(settings):
        assert {name.replace("_", "-"), name.upper()} & listed, name


def field_names(settings):
    for name, annotation in typing.get_type_hints(settings).items():
        if dataclasses.is_dataclass(annotation):
            yield from field_names(annotation)
        elif name in {field.name for field in dataclasses.fields(settings) if field.init}:
            yield name


@pytest.mark.slow
@pytest.mark.parametrize("std_deg", [6.75, 15, 25])
def test_the_headline_gives_the_strongest_simple_baseline(std_deg):
    text = " ".join((ROOT / "README.md").read_text("utf-8").split())
    (stated,) = re.findall(rf"([\d.]+) dB (?:behind )?at {std_deg}\b", text)
    channels = [linksim.gaussian_channel(16, 8, seed=seed) for seed in range(100, 108)]
    robust = precoders.design(channels, method="direct", phase_std_deg=std_deg).power_db
    behind = [turned_up_db(h, std_deg) for h in channels] - robust
    # The README's figure is a mean over 20 other channels, rounded to 0.1 dB.
    error = behind.std(ddof=1) * np.sqrt(1 / len(behind) + 1 / 20)
    assert abs(behind.mean() - float(stated)) < 3 * error + 0.05


def public_callables():
    for package in (precoders, linksim, plots, scenarios):
        yield from (pytest.param(package, name, id=name) for name in package.__all__)


@pytest.mark.parametrize(("package", "name"), [*public_callables()])
def test_every_public_name_has_an_example_that_runs(package, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value = getattr(package, name)
    if not callable(value) or (isinstance(value, type) and issubclass(value, Exception)):
        assert value
        return
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for docstring in doctest.DocTestFinder().find(value, name):
        runner.run(docstring)
    assert runner.tries, f"{name} has no example"
    assert not runner.failures
