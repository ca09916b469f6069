"""What users of each release wrote and stored keeps working. `record.py` made the fixtures."""

import csv
import json
import runpy
import shlex
import shutil
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import precoders
from scenarios._cli import main

HERE = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in HERE.glob("*/interface.json"))
record = runpy.run_path(str(HERE / "record.py"))
# The defaults that were changed on purpose, by the release and the names that they concern.
CHANGED_DEFAULTS = {
    # One made a feed radiate more than it was given. The other means the same for one stream.
    "0.1.0 ": {"half_power_deg", "subbands"},
    # Too few sets of frames to rank the schemes, and no scheme that aims at throughput.
    "0.2.0 scenarios.multibeam:Settings": {"realizations", "methods"},
    # The default run shows the paper's methods beside ours.
    "0.1.0 scenarios.ber:Settings": {"methods"},
    "0.2.0 scenarios.ber:Settings": {"methods"},
    "0.3.0 scenarios.ber:Settings": {"methods"},
}
# Columns of results.csv that sum the designs up, and how far each may move.
FIGURES = {
    "power_db": {"atol": 0.1},
    "worst_sinr_db": {"atol": 0.3},
    "peak_power_w": {"rtol": 0.03},
    "mean_rate": {"rtol": 0.03},
}


def listed(release, name):
    return json.loads((HERE / release / f"{name}.json").read_text())


def each(pattern):
    """Parametrise a test by every release and the name of each such file in it."""
    paths = [(release, path) for release in RELEASES for path in (HERE / release).glob(pattern)]
    return pytest.mark.parametrize(("release", "name"), sorted((r, p.stem) for r, p in paths))


@pytest.fixture
def folder(release, tmp_path, monkeypatch):
    """A user's folder with everything that the release left in it."""
    shutil.copytree(HERE / release, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(HERE.parents[1]))
    return tmp_path


def broken_calls(released, now, changed=()):
    """The parameters for which a call written against ``released`` now means something else."""

    def positional(parameters):
        return [name for name, kind in parameters.items() if kind.startswith("POSITIONAL")]

    order = positional(released)
    broken = [] if positional(now)[: len(order)] == order else order
    for name, was in released.items():
        kind, _, default = was.partition(" = ")
        new_kind, _, new_default = now.get(name, "").partition(" = ")
        same_default = default in ("", new_default) or name in changed
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or not same_default:
            broken = [*broken, name]
    required = [name for name, kind in now.items() if "=" not in kind and "VAR" not in kind]
    return broken + [name for name in required if name not in released]


@pytest.mark.parametrize(
    "changed",
    [lambda b, a, c=1: 0, lambda a, b: 0, lambda a, b, c=2: 0, lambda a, b, c=1, *, d: 0],
)
def test_the_check_catches_a_changed_signature(changed):
    released = record["parameters"](lambda a, b, *, c=1: 0)
    assert broken_calls(released, record["parameters"](changed))
    assert not broken_calls(released, record["parameters"](lambda a, b=0, c=1, *, d=2: 0))


@pytest.mark.parametrize("release", RELEASES)
def test_every_public_name_and_argument_remains(release):
    broken = {}
    for entry, released in listed(release, "interface").items():
        home, _, name = entry.partition(":")
        module = import_module(home)
        owner, _, member = name.partition(".")
        exported = hasattr(module, owner) and owner in getattr(module, "__all__", [owner])
        if not exported or (member and member not in record["members"](getattr(module, owner))):
            broken[entry] = "is gone"
        elif released:
            now = record["parameters"](reduce(getattr, name.split("."), module))
            changed = [v for k, v in CHANGED_DEFAULTS.items() if f"{release} {entry}".startswith(k)]
            for argument in broken_calls(released, now, set().union(*changed)):
                broken[f"{entry}({argument})"] = now.get(argument)
    assert not broken


@pytest.mark.parametrize("command", listed(RELEASES[-1], "flags"))
def test_every_flag_remains(command):
    released = {flag for release in RELEASES for flag in listed(release, "flags").get(command, ())}
    assert not released - set(record["flags"](command))


@each("designs/*.npz")
def test_a_saved_design_opens_whole_and_survives_saving_again(release, name, tmp_path):
    path, known = HERE / release / "designs" / f"{name}.npz", listed(release, "designs")[name]
    precoders.load_design(path).save(tmp_path / "again.npz")
    for design in map(precoders.load_design, (path, tmp_path / "again.npz")):
        assert design.settings == known["settings"]
        assert design.budget == known.get("budget", design.budget)
        assert_allclose(design.snr_db, known.get("snr_db", known["settings"].get("snr_db")))
        assert_allclose(design.power_db, known["power_db"])
        with np.load(path) as stored:
            for field in {"w", "h", "margin_db", "relaxation_power"} & {*stored}:
                assert_array_equal(getattr(design, field), stored[field])
            for field in known["safety"] or ():
                assert_array_equal(getattr(design.safety, field), stored[f"safety_{field}"])
    # That release must be able to open it again.
    with np.load(path) as stored, np.load(tmp_path / "again.npz") as again:
        assert again["format_version"] <= max(stored["format_version"], 2)
        assert {*stored} <= {*again}
    # Both are counts of 100,000 draws, which need not be the same draws.
    outage = np.array(known["outage"])
    assert np.all(abs(design.outage - outage) <= 4 * np.sqrt(2 * (outage + 1e-4) / 100_000))


@pytest.mark.parametrize("release", RELEASES)
def test_a_saved_model_sends_the_same_signal_and_can_design_again(release, stack):
    design = precoders.load_design(HERE / release / "designs" / "per-user.npz")
    scope = {"MulticastPrecoder": precoders.MulticastPrecoder}
    model = stack.keras.models.load_model(HERE / release / "model.keras", scope)
    symbols = np.exp(1j * np.arange(5, dtype="float32"))[None]
    sent = symbols[..., None] * design.w / np.linalg.norm(design.w)
    assert_allclose(stack.numpy(model(symbols)), sent, atol=1e-6)
    layer = model.get_layer("precoder")
    assert layer.settings == design.settings
    layer.adapt(design.h)
    assert abs(np.vdot(layer.w, sent[0, 0])) == pytest.approx(1, abs=0.02)


@each("groups.keras")
def test_a_saved_model_keeps_its_groups_and_its_budget(release, name, stack):
    scope = {"MulticastPrecoder": precoders.MulticastPrecoder}
    model = stack.keras.models.load_model(HERE / release / f"{name}.keras", scope)
    layer, known = model.get_layer("precoder"), np.load(HERE / release / f"{name}.npz")
    symbols = np.exp(1j * np.arange(10, dtype="float32")).reshape(1, 5, 2)
    assert_allclose(stack.numpy(model(symbols)), symbols @ known["w"].T, atol=1e-5)
    assert layer.snr_db == pytest.approx(known["snr_db"])
    h = np.load(HERE / release / "channel.npy")
    layer.adapt(np.stack([h, 0.8 * h], 1))
    assert np.linalg.norm(layer.w) ** 2 == pytest.approx(10, rel=1e-4)
    assert layer.snr_db == pytest.approx(known["snr_db"], abs=0.1)


def columns(path):
    """What `linksim design` wrote, by the names under which a user's program reads it."""
    if path.suffix == ".csv":
        return estimates(path)
    return dict(np.load(path)) if path.suffix == ".npz" else scipy.io.loadmat(path)


@pytest.mark.parametrize("release", RELEASES[1:])
@pytest.mark.parametrize("suffix", [".npz", ".mat", ".csv"])
def test_the_design_command_writes_what_programs_read(folder, suffix):
    main(["design", *record["DESIGN"].split(), "--out", f"new{suffix}"])
    was, now = (columns(folder / f"{name}{suffix}") for name in ("w", "new"))
    assert {k: np.shape(v) for k, v in was.items()} == {k: np.shape(now.get(k)) for k in was}
    assert_allclose(np.array(now["snr_db"], float), np.array(was["snr_db"], float), atol=0.1)
    assert now.get("format_version") == was.get("format_version")
    if suffix == ".npz":
        assert_array_equal(precoders.load_design("w.npz").w, was["w"])


def estimates(path):
    """The columns of a CSV file, apart from the intervals, which later releases corrected."""
    with path.open(newline="", encoding="utf-8") as file:
        columns = zip(*csv.reader(file), strict=True)
    return {name: cells for name, *cells in columns if not name.endswith(("_lower", "_upper"))}


def assert_same_estimates(release, name):
    now = estimates(Path("runs", name, "results.csv"))
    for column, cells in estimates(HERE / release / "runs" / name / "results.csv").items():
        for was, cell in zip(cells, now[column], strict=True):
            assert cell == was or float(cell) == pytest.approx(float(was), rel=1e-9), column
    assert list(Path("runs", name).glob("figure-*.png"))


@pytest.fixture
def undrawn(monkeypatch):
    """Rendering takes most of a report's time, so these tests save empty figures."""
    from matplotlib.figure import Figure

    save = Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda _, *a, **k: save(Figure((1, 1)), *a, **k))


def recorded_command(name):
    return shlex.split(json.loads(Path("runs", name, "run.json").read_text())["command"])[1:]


@each("runs/*")
@pytest.mark.usefixtures("folder", "undrawn")
def test_an_old_run_is_redrawn_with_the_same_estimates(release, name, monkeypatch):
    Path("runs", name, "results.csv").unlink()
    if name.startswith("my_"):
        monkeypatch.setattr(sys, "argv", [*recorded_command(name), "--report-only"])
        runpy.run_path(f"{name}.py", run_name="__main__")
    else:
        main(["report", f"runs/{name}"])
    assert_same_estimates(release, name)


@pytest.mark.slow
@each("runs/my_*")
@pytest.mark.usefixtures("folder", "undrawn", "no_workers")
def test_a_copied_script_runs(release, name, monkeypatch):
    monkeypatch.setattr(sys, "argv", recorded_command(name))
    Path("runs", name).rename("old")
    runpy.run_path(f"{name}.py", run_name="__main__")
    was, now = estimates(Path("old/results.csv")), estimates(Path("runs", name, "results.csv"))
    assert was.keys() <= now.keys()
    # The same channels, and designs that are as good.
    figures = was.keys() & FIGURES.keys()
    assert figures
    for column in figures:
        before, after = (np.array([x or "nan" for x in t[column]], float) for t in (was, now))
        assert_allclose(after, before, **FIGURES[column])


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES[1:])
@pytest.mark.usefixtures("folder")
def test_the_copy_of_the_design_command_runs(monkeypatch):
    line = f"my_design.py {record['DESIGN']} --out new.npz"
    monkeypatch.setattr(sys, "argv", line.split())
    runpy.run_path("my_design.py", run_name="__main__")
    assert_allclose(np.load("new.npz")["snr_db"], np.load("w.npz")["snr_db"], atol=0.1)


@pytest.mark.slow
@each("my_ber.py")
@pytest.mark.usefixtures("folder", "undrawn", "no_workers")
def test_the_copy_of_ber_simulates_what_it_did(name, monkeypatch):
    script = runpy.run_path(f"{name}.py")
    blocks = {"min_blocks": 500, "max_blocks": 500}
    settings = script["Settings"](methods=("direct",), snr_db=(4,), power_db=(0,), **blocks)
    result = script["realize"](settings, np.random.default_rng(0))
    _, lower, upper = np.moveaxis(result["ber"], -1, 0)
    assert np.all((lower < result["theory"]) & (result["theory"] < upper))

    line = f"{name}.py {record['SHORT']} --channel channel.npy --coderate 0.5 --out coded"
    monkeypatch.setattr(sys, "argv", line.split())
    runpy.run_path(f"{name}.py", run_name="__main__")
    was = estimates(Path("runs", name, "results.csv"))
    assert was.keys() <= estimates(Path("coded/results.csv")).keys()
