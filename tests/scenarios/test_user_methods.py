"""`--methods FILE.py:FUNCTION`: loaded, sent to the workers, fingerprinted, killed and resumed."""

import json
import signal
import sys

import numpy as np
import pytest

from scenarios import ComparisonSettings, load_method
from scenarios._runner.fingerprint import fingerprint

LINKSIM = "-c", "from scenarios._cli import main; main()"
# Once a realisation is stored it stalls, if STALL names a file to create.
MINE = """
import os, pathlib, time
import numpy as np
from weights import EXPONENT

def beam(h):
    if "STALL" in os.environ and len(list(pathlib.Path().glob("*/realizations/*.npz"))) >= 1:
        pathlib.Path(os.environ["STALL"]).touch()
        time.sleep(300)
    return (h.conj() / np.linalg.norm(h, axis=1, keepdims=True) ** EXPONENT).sum(axis=0)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A user's folder, with the method in a folder below it. What is imported is forgotten."""
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "mine.py").write_text(MINE)
    (tmp_path / "code" / "weights.py").write_text("EXPONENT = 2")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    for name, module in list(sys.modules.items()):
        if str(tmp_path) in (vars(module).get("__file__") or ""):
            del sys.modules[name]


def test_a_file_or_a_module_gives_its_function_and_other_names_stay(folder):
    from_file = load_method("code/mine.py:beam")
    assert from_file(np.array([[2j, 0]])).tolist() == [-0.5j, 0]
    assert load_method("mine:beam") is from_file
    assert [load_method(each) for each in ("tb", "direct:sum", abs)] == ["tb", "direct:sum", abs]
    with pytest.raises(ValueError, match="has no function bean; it defines beam"):
        load_method("code/mine.py:bean")


@pytest.mark.parametrize("name", ["signal.py", "mine.py", "v1.2.py"])
def test_a_file_may_have_the_name_of_another_module(folder, name):
    first = load_method("code/mine.py:beam")
    (folder / name).write_text("def beam(h): return 'second'")
    assert load_method(f"{name}:beam")(None) == "second"
    assert load_method("code/mine.py:beam") is first
    assert sys.modules["signal"] is signal


@pytest.mark.parametrize("place", ["code", "site-packages"])
def test_the_fingerprint_covers_the_function_and_what_it_uses(folder, place):
    if place == "code":
        settings = ComparisonSettings(methods=("code/mine.py:beam",))
    else:
        (folder / place).mkdir()
        (folder / place / "mine.py").write_text("EXPONENT = 2\ndef beam(h): return h**EXPONENT")
        sys.path.append(str(folder / place))
        settings = ComparisonSettings(methods=("mine:beam",))
    settings.require_runnable()
    before = fingerprint(settings, print)
    sys.modules["mine"].EXPONENT = 1
    with (folder / place / "mine.py").open("a") as file:
        file.write("\nEDITED = True")
    after = fingerprint(settings, print)
    assert {"mine.py", "the value of EXPONENT"} <= {x for x in before if before[x] != after[x]}


def tables(out):
    return [(out / f"{name}.csv").read_bytes() for name in ("results", "summary", "failures")]


@pytest.mark.slow
def test_a_comparison_with_a_users_function_is_killed_and_resumes(
    python, wait_until, folder, read_csv
):
    methods = ["non-robust", "ga", "tb", "direct", "code/mine.py:beam"]
    flags = "ber", "--methods", *methods, "--antennas", 4, "--users", 3, "--realizations", 3
    flags += "--snr-db", "0:4:8", "--power-db", 0, 4, "--min-blocks", 50, "--max-blocks", 50

    killed = python(*LINKSIM, *flags, "--out", "run", "--jobs", 1, STALL="stalled")
    wait_until(lambda: (folder / "stalled").exists() or killed.poll() is not None)
    killed.kill()
    assert killed.finish().status == -signal.SIGKILL
    kept = len(list(folder.glob("run/realizations/*.npz")))
    assert 1 <= kept < 3

    (folder / "code" / "weights.py").write_text("EXPONENT = 1.5")
    refused = python(*LINKSIM, *flags, "--out", "run").finish()
    assert "the value of EXPONENT changed; weights.py changed" in refused.err
    (folder / "code" / "weights.py").write_text("EXPONENT = 2")

    resumed = python(*LINKSIM, *flags, "--out", "run", "--jobs", 1).finish()
    assert f"Resuming: {kept} of 3" in resumed.err
    assert resumed.status == 0, resumed.err
    assert python(*LINKSIM, *flags, "--out", "whole", "--jobs", 2).finish().status == 0
    assert tables(folder / "run") == tables(folder / "whole")
    assert [row["method"] for row in read_csv(folder / "run" / "summary.csv")] == methods


@pytest.mark.slow
def test_a_function_runs_on_dask_workers_that_lack_its_file(
    python, dask_cluster, linksim_command, folder, read_csv
):
    _, address = dask_cluster(cwd=folder.parent)
    flags = "paper", "--methods", "rzf", "code/mine.py:beam", "--antennas", 4, "--users", 3
    flags += "--draws", 2000, "--realizations", 3
    for out, where in {"dask": ("--scheduler", address), "local": ("--jobs", 1)}.items():
        run = python(*LINKSIM, *flags, "--out", out, *where).finish()
        assert run.status == 0, run.err
    assert tables(folder / "dask") == tables(folder / "local")
    assert read_csv(folder / "dask" / "summary.csv")[1]["failed"] == "0"
    command = json.loads((folder / "dask" / "run.json").read_text())["command"]
    assert command.startswith(f"cd {folder} && linksim paper")

    # A folder may come from anyone, so redrawing it must run none of the code that it names.
    (folder / "code" / "mine.py").write_text("raise SystemExit('was run')")
    assert linksim_command("report", "dask").status == 0
    assert tables(folder / "dask") == tables(folder / "local")
