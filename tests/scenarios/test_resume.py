"""A run goes on only with the settings, inputs, code and values that it began with."""

import importlib
import json
import sys
import types
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from scenarios import RunSettings, Summary, per_worker, run_campaign
from scenarios._runner.fingerprint import fingerprint

TOY = Path(__file__).with_name("toy.py")


def snapshot(out):
    return {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}


def test_other_settings_are_refused_by_name(toy, finished):
    before = snapshot(finished)
    run = toy("--out", finished, "--seed", 1, "--offset", 2)
    assert run.status == 1
    assert "--seed was 0, now 1; --offset was 0.0, now 2.0" in run.err
    assert snapshot(finished) == before


@pytest.mark.slow
def test_a_file_is_known_by_its_content(toy, tmp_path):
    source, moved, out = tmp_path / "h.csv", tmp_path / "moved.csv", tmp_path / "run"
    source.write_text("1,2")
    toy("--out", out, "--source", source, "--realizations", 1)
    source.rename(moved)
    assert toy("--out", out, "--source", moved, "--realizations", 1).status == 0
    moved.write_text("1,3")
    run = toy("--out", out, "--source", moved)
    assert run.status == 1
    assert "the content of --source" in run.err


@pytest.fixture
def edited(tmp_path):
    """Import toy.py afresh with some text replaced, as a user's edited copy."""

    def load(old="", new=""):
        script = tmp_path / TOY.name
        assert old in TOY.read_text()
        script.write_text(TOY.read_text().replace(old, new))
        sys.modules["toy"] = module = types.ModuleType("toy")
        module.__file__ = str(script)
        exec(compile(script.read_text(), script, "exec"), vars(module))
        return module

    yield load
    sys.modules.pop("toy", None)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("SPREAD = 1.0", "SPREAD = 2.0"),
        ("return self.offset", "return 100 * self.offset"),
        ("import numpy as np", "import numpy.ma as np"),
        ("realize, summarize)", "lambda *a: realize(*a) | {'value': 0}, summarize)"),
    ],
)
def test_any_edit_of_the_script_stops_a_resume(edited, finished, old, new):
    toy, before = edited(old, new), snapshot(finished)
    with pytest.raises(ValueError, match=r"toy\.py changed.*--resume-anyway"):
        toy.run(toy.Settings(out=finished, realizations=9))
    assert snapshot(finished) == before
    toy.run(toy.Settings(out=finished, report_only=True))


def test_a_comment_is_no_edit_but_a_constant_set_from_outside_is(edited, finished):
    toy = edited("SPREAD = 1.0", "SPREAD = 1.0  # A comment.")
    toy.run(toy.Settings(out=finished))
    toy.SPREAD = 2.0
    with pytest.raises(ValueError, match="the values given to realize changed"):
        toy.run(toy.Settings(out=finished))


def test_a_module_that_only_a_worker_would_import_counts_too(edited, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my_model.py").write_text("from my_units import NOISE")
    toy = edited("    (index,) =", "    import my_model\n    (index,) =")
    prints = []
    for noise in (1, 1, 100):
        (tmp_path / "my_units.py").write_text(f"NOISE = {noise}")
        importlib.invalidate_caches()
        prints.append(fingerprint(toy.Settings(), toy.realize))
    assert prints[0] == prints[1]
    assert [part for part in prints[0] if prints[0][part] != prints[2][part]] == ["my_units.py"]


def test_bound_arguments_and_code_without_a_file_count_too():
    session = {"__name__": "notebook"}
    exec("noise = 1\ndef realize(settings, rng, h): return {'x': noise * h}", session)

    def taken(h):
        return fingerprint(RunSettings(), partial(session["realize"], h=np.array(h)))

    first = taken([1, 2])
    assert taken([1, 2]) == first != taken([1, 3])
    session["noise"] = 100
    assert taken([1, 2]) != first


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (
            lambda r: r["code_sha256"].update({"multicast-linksim": "0"}),
            "multicast-linksim changed",
        ),
        (lambda r: r["versions"][0].update(scs="0.1"), "scs was 0.1, now"),
        (lambda r: r.pop("digest_version"), "its values cannot be compared"),
        (lambda r: r.update(format_version=1, code_sha256="0"), "an earlier release"),
    ],
)
def test_another_release_resumes_only_on_request_and_is_remembered(
    edited, finished, capsys, edit, cause
):
    record = json.loads((finished / "run.json").read_text())
    edit(record)
    (finished / "run.json").write_text(json.dumps(record))
    toy = edited()
    with pytest.raises(ValueError, match=cause):
        toy.run(toy.Settings(out=finished))
    with pytest.raises(ValueError, match="--seed was 0"):
        toy.run(toy.Settings(out=finished, resume_anyway=True, seed=1))
    for anyway in (True, False):
        toy.run(toy.Settings(out=finished, resume_anyway=anyway))
        assert f"results may be mixed: {cause}" in capsys.readouterr().out


@dataclass(frozen=True, kw_only=True)
class WithInputs(RunSettings):
    files: tuple[Path, ...] = ()
    folder: Path | None = None


def run_with(settings):
    summary = Summary(title="", table=[{"x": 0}], rows=[])
    run_campaign(settings, lambda *_: {"x": 0}, lambda *_: summary)


@pytest.mark.parametrize(
    ("setting", "change"),
    [
        ("files", lambda data: (data / "b").write_text("3")),
        ("files", lambda data: (data / "b").unlink()),
        ("folder", lambda data: (data / "deep" / "c").write_text("3")),
        ("folder", lambda data: (data / "b").rename(data / "d")),
        ("folder", lambda data: (data / "new").touch()),
        ("folder", lambda data: data.rename(data.with_name("gone"))),
    ],
)
@pytest.mark.usefixtures("no_workers")
def test_files_in_a_tuple_or_a_folder_are_known_by_their_content(tmp_path, setting, change):
    data = tmp_path / "data"
    (data / "deep").mkdir(parents=True)
    for name in ("a", "b", "deep/c"):
        (data / name).write_text("1")
    value = {"files": (data / "a", data / "b"), "folder": data}[setting]
    settings = WithInputs(out=tmp_path / "run", realizations=1, **{setting: value})
    run_with(settings)
    (data / ".DS_Store").touch()
    run_with(replace(settings, realizations=2))
    change(data)
    with pytest.raises(ValueError, match=f"--{setting}"):
        run_with(replace(settings, realizations=3))


@pytest.mark.usefixtures("no_workers")
def test_a_folder_may_move_and_may_hold_the_results(tmp_path, capsys):
    (tmp_path / "a").mkdir()
    (tmp_path / "a" / "h.csv").write_text("1")
    run_with(WithInputs(out=tmp_path / "a" / "run", realizations=1, folder=tmp_path / "a"))
    moved = (tmp_path / "a").rename(tmp_path / "b")
    run_with(WithInputs(out=moved / "run", realizations=2, folder=moved))
    assert "Resuming: 1 of 2" in capsys.readouterr().err


@pytest.mark.parametrize("where", ["", "channels"])
@pytest.mark.usefixtures("no_workers")
def test_inputs_that_lie_among_the_results_count_too(tmp_path, where):
    settings = WithInputs(out=tmp_path, realizations=1, folder=tmp_path / where)
    settings.folder.mkdir(exist_ok=True)
    (settings.folder / "h.csv").write_text("1")
    run_with(settings)
    run_with(replace(settings, realizations=2))
    (settings.folder / "h.csv").write_text("2")
    with pytest.raises(ValueError, match="the content of --folder"):
        run_with(replace(settings, realizations=3))


LOAD = """
import collections, functools, json, pathlib, types
import numpy as np
import scenarios
FILE = pathlib.Path(__file__).with_name("gain.json")
def load(): return json.loads(FILE.read_text())
Settings, inputs = scenarios.RunSettings, None
"""
USE = "\ndef realize(settings, rng): return "
WAYS_IN = {
    "dict": f"GAIN = load(){USE}GAIN",
    "lower case, in a comprehension": f"gain = [load()]{USE}[gain for _ in 'a']",
    "text": f"MODE = str(load()){USE}MODE",
    "read-only dict": f"GAIN = types.MappingProxyType(load()){USE}GAIN",
    "object": f"config = types.SimpleNamespace(**load()){USE}config.x",
    "queue": f"GAIN = collections.deque([load()]){USE}GAIN",
    "long chain": f"G = functools.reduce(lambda *a: a, range(2000), load()){USE}G",
    "path": f"{USE}load()",
    "closure": "realize = (lambda gain: lambda settings, rng: gain)(load())",
    "default": "def realize(settings, rng, gain=load()): return gain",
    "bound function": "realize = functools.partial(print, (lambda g: lambda: g)(load()))",
    "cached function": f"G = load()\n@functools.cache\ndef gain(): return G{USE}gain()",
    "method": "class A:\n  def f(self, *_): return self.g\na = A()\na.g = load()\nrealize = a.f",
    "class attribute": f"class Settings(Settings):\n  gain = load(){USE}settings.gain",
    "property": f"G = load()\nclass Settings(Settings):\n  g = property(lambda _: G){USE}0",
    "module": f"import my_helper{USE}my_helper.GAIN",
    "module's function": f"from my_helper import gain{USE}gain()",
    "inputs": f"data = np.full(3, load()['x'])\ninputs = lambda i: dict(h=data[i]){USE}0",
}


@pytest.fixture
def script(tmp_path, monkeypatch):
    """Import a script afresh, beside a helper and a JSON file that holds a number."""
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "my_helper.py").write_text(f"{LOAD}GAIN = load()\ndef gain(): return GAIN")

    def forget():
        for name in ("my_script", "my_helper"):
            sys.modules.pop(name, None)

    def load(text, number):
        forget()
        (tmp_path / "my_script.py").write_text(LOAD + text)
        (tmp_path / "gain.json").write_text(json.dumps({"x": number}))
        importlib.invalidate_caches()
        return importlib.import_module("my_script")

    yield load
    forget()


@pytest.mark.parametrize("way", WAYS_IN)
@pytest.mark.usefixtures("no_workers")
def test_a_value_stops_a_resume_however_realize_comes_by_it(script, tmp_path, way):
    def run(number, realizations):
        mine = script(WAYS_IN[way], number)
        settings = mine.Settings(out=tmp_path / "run", realizations=realizations)
        summary = Summary(title="", table=[{"x": 0}], rows=[])
        realize = partial(lambda mine, *_, **__: {"x": 0}, mine.realize)
        run_campaign(settings, realize, lambda *_: summary, mine.inputs)

    run(1, realizations=1)
    run(1, realizations=2)
    with pytest.raises(ValueError, match="the values given to realize changed"):
        run(2, realizations=3)


def test_the_variable_that_changed_is_named_and_one_that_is_not_used_is_free(script):
    text = f"GAIN, SHOWN = load(), [object(), np.random.rand()]{USE}GAIN"
    was, same, now = (fingerprint(RunSettings(), script(text, x).realize) for x in (1, 1, 2))
    assert was == same
    assert was["the value of GAIN"] != now["the value of GAIN"]


ORDINARY = """
import logging, sys, threading
from os import environ
import numba, pandas, precoders, scipy.stats
from scenarios._runner.fingerprint import fingerprint
log, lock, names = logging.getLogger("mine"), threading.Lock(), {"a", "b", "c", ("d", 1)}
fading, table = scipy.stats.rice(2), pandas.DataFrame({"x": [1.5], "name": ["a"]})
design, rng = precoders.design([[1, 1j]], method="rzf"), np.random.default_rng(0)
fast = numba.njit(lambda x: x)
def run(settings):
    def realize(*_): return log, lock, names, fading, table, design, rng, fast, environ, settings
    return fingerprint(settings, realize)
print(run(Settings(realizations=int(sys.argv[1]))))
"""


@pytest.mark.slow
def test_ordinary_values_are_the_same_in_the_next_process(python, tmp_path):
    (tmp_path / "mine.py").write_text(LOAD + ORDINARY)
    one, two = (python(tmp_path / "mine.py", n, PYTHONHASHSEED=n).finish() for n in "12")
    assert "the value of table" in one.out, one.err
    assert one.out == two.out


def test_per_worker_tells_two_functions_of_one_name_apart():
    assert [per_worker(build) for build in (lambda: 10, lambda: 20)] == [10, 20]


@pytest.mark.slow
def test_a_command_resumes_what_its_module_began(python, tmp_path):
    flags = "--methods", "rzf", "--users", 2, "--draws", 100, "--jobs", 1, "--out", tmp_path
    assert python("-m", "scenarios.paper", *flags, "--realizations", 1).finish().status == 0
    command = "-c", "from scenarios._cli import main; main()", "paper"
    assert "Resuming: 1 of 1" in python(*command, *flags, "--realizations", 1).finish().err
