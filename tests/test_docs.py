"""The manual's Python runs, and its links lead somewhere."""

import doctest
import re
from pathlib import Path

import numpy as np
import pytest

import linksim
import precoders
import scenarios
from benchmarks.direct import turned_up_db
from linksim import plots

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

# No example may leave an error or a target to be assumed.
pytestmark = pytest.mark.filterwarnings("error::precoders._base.errors.AssumptionWarning")


def snippets(page):
    """Blocks marked ``python``. Those marked ``py`` need what the tests lack, such as Sionna RT."""
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def pages_with_snippets():
    for page in filter(snippets, PAGES):
        slow = page.stem in ("sionna", "ofdm", "scenarios", "compare", "training")
        yield pytest.param(page, id=page.name, marks=[pytest.mark.slow] * slow)


@pytest.mark.parametrize("page", [*pages_with_snippets()])
def test_the_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # From a real file, because the frameworks' compilers read a function's source.
    script = tmp_path / "snippets.py"
    script.write_text("\n".join(snippets(page)), "utf-8")
    exec(compile(script.read_text("utf-8"), script, "exec"), {"__name__": "snippets"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_resolve(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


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
    for examples in doctest.DocTestFinder().find(value, name):
        runner.run(examples)
    assert runner.tries, f"{name} has no example"
    assert not runner.failures
