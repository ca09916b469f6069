"""What users of release 0.1.0 wrote and stored keeps working. `record.py` made the fixtures."""

import csv
import json
import runpy
import shlex
import shutil
import subprocess
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import precoders
from scenarios._cli import main

RELEASED = Path(__file__).with_name("released")
record = runpy.run_path(str(Path(__file__).with_name("record.py")))
INTERFACE, FLAGS, DESIGNS = (
    json.loads((RELEASED / f"{name}.json").read_text())
    for name in ("interface", "flags", "designs")
)
# One made a feed radiate more than it was given. The other means the same for one stream.
CORRECTED_DEFAULTS = {"half_power_deg", "subbands"}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A user's folder with everything that the release left in it."""
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(RELEASED.parents[2]))
    return tmp_path


def broken_calls(released, now):
    """The parameters for which a call written against ``released`` now means something else."""

    def positional(parameters):
        return [name for name, kind in parameters.items() if kind.startswith("POSITIONAL")]

    order = positional(released)
    broken = [] if positional(now)[: len(order)] == order else order
    for name, was in released.items():
        kind, _, default = was.partition(" = ")
        new_kind, _, new_default = now.get(name, "").partition(" = ")
        same_default = default in ("", new_default) or name in CORRECTED_DEFAULTS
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


@pytest.mark.parametrize("home", sorted({name.partition(":")[0] for name in INTERFACE}))
def test_every_public_name_and_argument_remains(home):
    module, broken = import_module(home), {}
    for entry, released in INTERFACE.items():
        where, _, name = entry.partition(":")
        if where != home:
            continue
        owner, _, member = name.partition(".")
        exported = hasattr(module, owner) and owner in getattr(module, "__all__", [owner])
        if not exported or (member and member not in record["members"](getattr(module, owner))):
            broken[name] = "is gone"
        elif released:
            now = record["parameters"](reduce(getattr, name.split("."), module))
            broken |= {f"{name}({each})": now.get(each) for each in broken_calls(released, now)}
    assert not broken


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_remains(command):
    assert not set(FLAGS[command]) - set(record["flags"](command))


@pytest.mark.parametrize("name", DESIGNS)
def test_a_saved_design_opens_whole_and_survives_saving_again(name, tmp_path):
    path, known = RELEASED / "designs" / f"{name}.npz", DESIGNS[name]
    precoders.load_design(path).save(tmp_path / "again.npz")
    for design in map(precoders.load_design, (path, tmp_path / "again.npz")):
        assert design.settings == known["settings"]
        assert_allclose(design.power_db, known["power_db"])
        with np.load(path) as stored:
            for field in {"w", "h", "margin_db", "relaxation_power"} & {*stored}:
                assert_array_equal(getattr(design, field), stored[field])
            for field in known["safety"] or ():
                assert_array_equal(getattr(design.safety, field), stored[f"safety_{field}"])
    # Both are counts of 100,000 draws, which need not be the same draws.
    outage = np.array(known["outage"])
    assert np.all(abs(design.outage - outage) <= 4 * np.sqrt(2 * (outage + 1e-4) / 100_000))


def test_a_saved_model_sends_the_same_signal_and_can_design_again(stack):
    design = precoders.load_design(RELEASED / "designs" / "per-user.npz")
    scope = {"MulticastPrecoder": precoders.MulticastPrecoder}
    model = stack.keras.models.load_model(RELEASED / "model.keras", scope)
    symbols = np.exp(1j * np.arange(5, dtype="float32"))[None]
    sent = symbols[..., None] * design.w / np.linalg.norm(design.w)
    assert_allclose(stack.numpy(model(symbols)), sent, atol=1e-6)
    layer = model.get_layer("precoder")
    assert layer.settings == design.settings
    layer.adapt(design.h)
    assert abs(np.vdot(layer.w, sent[0, 0])) == pytest.approx(1, abs=0.02)


def estimates(run):
    """The columns of results.csv, apart from the intervals, which later releases corrected."""
    with (run / "results.csv").open(newline="", encoding="utf-8") as file:
        columns = zip(*csv.reader(file), strict=True)
    return {name: cells for name, *cells in columns if not name.endswith(("_lower", "_upper"))}


def assert_same_estimates(name):
    now = estimates(Path("runs", name))
    for column, cells in estimates(RELEASED / "runs" / name).items():
        for was, cell in zip(cells, now[column], strict=True):
            assert cell == was or float(cell) == pytest.approx(float(was), rel=1e-9), column
    assert list(Path("runs", name).glob("figure-*.png"))


@pytest.fixture(params=["outlined", pytest.param("rendered", marks=pytest.mark.slow)])
def drawing(request, monkeypatch):
    """Rendering takes most of a report's time, so the quick tests save empty figures."""
    from matplotlib.figure import Figure

    if request.param == "outlined":
        save = Figure.savefig
        monkeypatch.setattr(Figure, "savefig", lambda _, *a, **k: save(Figure((1, 1)), *a, **k))


@pytest.mark.parametrize("name", record["RUNS"])
@pytest.mark.usefixtures("folder", "drawing")
def test_report_redraws_an_old_run_with_the_same_estimates(name):
    Path("runs", name, "results.csv").unlink()
    main(["report", f"runs/{name}"])
    assert_same_estimates(name)


@pytest.mark.parametrize("name", record["SCRIPTS"])
@pytest.mark.usefixtures("folder", "drawing")
def test_a_copied_script_redraws_its_old_run(name, monkeypatch):
    Path("runs", name, "results.csv").unlink()
    command = json.loads(Path("runs", name, "run.json").read_text())["command"]
    monkeypatch.setattr(sys, "argv", [*shlex.split(command)[1:], "--report-only"])
    runpy.run_path(f"{name}.py", run_name="__main__")
    assert_same_estimates(name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "extra"),
    [
        ("my_paper", ""),
        pytest.param("my_ber", "--channel channel.npy --coderate 0.5", marks=pytest.mark.slow),
    ],
)
@pytest.mark.usefixtures("folder")
def test_a_copied_script_runs(name, extra):
    line = record["SCRIPTS"][name]
    line = line.partition(" --antennas")[0] if extra else line
    command = [sys.executable, f"{name}.py", *line.split(), *extra.split(), "--out", "new"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    was, now = estimates(RELEASED / "runs" / name), estimates(Path("new"))
    assert was.keys() <= now.keys()
    if not extra:  # The same channels, and designs that are as good.
        assert_allclose(
            np.array(now["power_db"], float), np.array(was["power_db"], float), atol=0.1
        )


@pytest.mark.slow
def test_the_copy_of_ber_simulates_what_it_did(monkeypatch):
    monkeypatch.syspath_prepend(RELEASED)
    script = import_module("my_ber")
    blocks = {"min_blocks": 500, "max_blocks": 500}
    settings = script.Settings(methods=("direct",), snr_db=(4,), power_db=(0,), **blocks)
    result = script.realize(settings, np.random.default_rng(0))
    _, lower, upper = np.moveaxis(result["ber"], -1, 0)
    assert np.all((lower < result["theory"]) & (result["theory"] < upper))
