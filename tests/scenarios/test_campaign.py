"""The runner, seen from outside: real processes, real signals and a real Dask cluster."""

import importlib
import json
import os
import shlex
import shutil
import signal
import socket
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from scenarios import RunSettings
from scenarios._runner.handover import pack
from scenarios._runner.progress import ProgressBar
from scenarios._runner.workers import Realization

TOY = Path(__file__).with_name("toy.py")
RESUME = "run the same command again to resume"


@pytest.fixture
def stalled(python, wait_until, tmp_path):
    """A run in tmp_path that has stored four realisations, with both its workers busy."""
    run = python(TOY, "--out", tmp_path, "--jobs", 2, TOY_STALL="4")
    wait_until(lambda: len(stored(tmp_path)) == 4 and len(workers(tmp_path)) == 2)
    yield run
    run.stop()


def stored(out):
    """Each stored realisation's inode, which changes if it is written again."""
    return {path.name: path.stat().st_ino for path in out.glob("realizations/*.npz")}


def workers(out):
    return [int(path.name.removeprefix("stalled-")) for path in out.glob("stalled-*")]


def tables(out):
    return [(out / f"{name}.csv").read_bytes() for name in ("results", "summary", "failures")]


def last_line(run):
    assert "Traceback" not in run.err
    return run.err.strip().splitlines()[-1]


def assert_resumes(toy, out, reference):
    before = stored(out)
    assert f"Resuming: {len(before)} of 8" in toy("--out", out, "--jobs", 1).err
    assert before.items() <= stored(out).items()
    assert tables(out) == tables(reference)


def test_a_realisation_depends_only_on_the_seed_and_its_index(reference, read_csv):
    children = np.random.SeedSequence(0).spawn(8)
    values = [float(row["value"]) for row in read_csv(reference / "results.csv")]
    assert values == [np.random.default_rng(child).normal() for child in children]


def test_workers_have_one_thread_and_no_tensor_framework(reference, read_csv):
    rows = read_csv(reference / "results.csv")
    assert {(row["threads"], row["frameworks"]) for row in rows} == {("1", "0")}


def test_workers_never_hear_ctrl_c(reference):
    # SCS would catch it, and report a failed solve.
    assert np.load(reference / "realizations" / "000000.npz")["deaf"]


def test_two_workers_give_the_same_tables(toy, reference, tmp_path):
    assert toy("--out", tmp_path, "--jobs", 2, OMP_NUM_THREADS="2").status == 0
    assert tables(tmp_path) == tables(reference)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_tables(toy, dask_cluster, reference, tmp_path):
    _, address = dask_cluster()
    assert toy("--out", tmp_path, "--scheduler", address).status == 0
    assert tables(tmp_path) == tables(reference)


def test_sigkill_leaves_no_worker_and_the_run_resumes(stalled, toy, reference, tmp_path):
    stalled.kill()
    # The workers share its pipes, so this returns only when they have gone too.
    assert stalled.finish().status == -signal.SIGKILL
    assert_resumes(toy, tmp_path, reference)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_job_stops_it_cleanly(stalled, toy, reference, tmp_path, number):
    os.killpg(stalled.pid, number)
    run = stalled.finish()
    assert run.status == 130
    assert last_line(run).startswith("toy.py: Interrupted.")
    assert RESUME in last_line(run)
    assert "Warning" not in run.err
    assert_resumes(toy, tmp_path, reference)


@pytest.mark.slow
def test_a_dead_worker_is_named_and_loses_nothing(stalled, toy, reference, tmp_path):
    os.kill(workers(tmp_path)[0], signal.SIGKILL)
    run = stalled.finish()
    assert run.status == 1
    assert "a worker process died" in last_line(run)
    assert RESUME in last_line(run)
    assert len(stored(tmp_path)) == 4
    assert_resumes(toy, tmp_path, reference)


@pytest.mark.slow
def test_a_second_run_is_refused_but_a_partial_report_is_not(stalled, toy, tmp_path, read_csv):
    second = toy("--out", tmp_path)
    assert second.status == 1
    assert "another run is writing" in last_line(second)
    assert "Partial run: 4 of 8" in toy("--out", tmp_path, "--report-only").out
    assert len(read_csv(tmp_path / "results.csv")) == 4
    assert stalled.poll() is None


@pytest.mark.slow
def test_a_dask_cluster_outlives_a_dead_worker(python, dask_cluster, wait_until, toy, tmp_path):
    scheduler, address = dask_cluster(TOY_STALL="7")
    run = python(TOY, "--out", tmp_path, "--scheduler", address)
    wait_until(lambda: len(workers(tmp_path)) == 1)
    os.kill(workers(tmp_path)[0], signal.SIGKILL)
    wait_until(lambda: len(workers(tmp_path)) == 2)  # The other took the realisation over.
    scheduler.kill()
    lost = run.finish()
    assert lost.status == 1
    assert f"lost the Dask scheduler at {address}" in last_line(lost)
    assert RESUME in last_line(lost)
    assert "Resuming" in toy("--out", tmp_path).err


EDITED = """
import importlib, scenarios, my_helper
def build(): return {}
def realize(settings, rng):
    late = importlib.import_module("my_late")
    return dict(x=[scenarios.per_worker(build) * my_helper.ONE, my_helper.X, late.X])
def summarize(settings, results):
    print(sorted(set(map(tuple, results["x"].tolist()))))
    return scenarios.Summary(title="", table=[dict(x=0)], rows=[])
scenarios.main(scenarios.RunSettings, lambda s: scenarios.run_campaign(s, realize, summarize))
"""


@pytest.mark.slow
def test_dask_workers_that_stay_up_never_answer_with_old_code(python, dask_cluster, tmp_path):
    ours, theirs, installed = (tmp_path / name for name in ("ours", "theirs", "site-packages"))
    for folder in (ours, theirs, installed):
        folder.mkdir()
    (installed / "my_package.py").write_text("ONE = 1")
    path = os.pathsep.join(map(str, (TOY.parents[2], theirs, installed)))
    _, address = dask_cluster(PYTHONPATH=path)

    def run(out, factor, folders=(ours, theirs)):
        (ours / "mine.py").write_text(EDITED.format(10 * factor))
        for file in (folder / f"my_{name}.py" for folder in folders for name in ("helper", "late")):
            file.write_text(f"from my_package import ONE\nX = {3 * factor}")
            os.utime(file, (0, 0))  # As for two edits within a second.
        flags = "--out", tmp_path / out, "--realizations", 6, "--scheduler", address
        return python(ours / "mine.py", *flags, PYTHONPATH=path).finish()

    assert "[(10, 3, 3)]" in run("first", 1).out
    assert "[(20, 6, 6)]" in run("edited", 2).out
    assert "another release of my_helper.py" in last_line(run("not copied", 3, [ours]))
    (installed / "my_package.py").write_text("ONE = 1.5")
    assert "my_package.py has changed since a Dask worker" in last_line(run("upgraded", 2))


@pytest.mark.slow
@pytest.mark.parametrize("call", ["size", "result"])
def test_a_scheduler_that_dies_in_the_middle_of_a_call_is_named(dask_cluster, call):
    scheduler, address = dask_cluster()
    cluster = importlib.import_module("scenarios._runner.cluster")
    pool = cluster.DaskPool(address, print, pack(RunSettings(), abs))
    try:
        future = pool.submit(abs, -1)
        assert pool.result(future) == 1
        with pytest.raises(FileNotFoundError):  # A task's own OSError stays what it is.
            pool.result(_done(pool, pool.submit(os.stat, "")))
        scheduler.send_signal(signal.SIGSTOP)  # So that the call is under way when it dies.
        threading.Timer(0.5, scheduler.kill).start()
        with pytest.raises(ConnectionError, match=f"^lost the Dask scheduler at {address}$"):
            pool.size() if call == "size" else pool.result(future)
    finally:
        pool.close()


def _done(pool, future):
    while not pool.wait([future]):
        pass
    return future


@pytest.mark.slow
def test_an_absent_scheduler_is_one_line(toy, tmp_path):
    pytest.importorskip("distributed")
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # Held, and not listening.
        run = toy("--out", tmp_path, "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert run.status == 1
    assert "no Dask scheduler answers" in last_line(run)


def test_raising_realizations_extends_and_lowering_keeps(toy, finished, reference, read_csv):
    before = stored(finished)
    toy("--out", finished, "--realizations", 10, "--jobs", 1)
    assert before.items() < stored(finished).items()
    assert len(read_csv(finished / "results.csv")) == 10
    assert "2 further realisations" in toy("--out", finished).out
    assert tables(finished) == tables(reference)
    assert len(stored(finished)) == 10


def test_damaged_results_alone_are_computed_again(toy, finished, reference):
    paths = sorted(finished.glob("realizations/*.npz"))
    whole = paths[1].read_bytes()
    value = np.load(paths[3])["value"].tobytes()
    paths[0].write_bytes(b"")
    paths[1].write_bytes(whole[: len(whole) // 2])
    paths[3].write_bytes(paths[3].read_bytes().replace(value, bytes(8)))
    before = stored(finished)
    run = toy("--out", finished, "--jobs", 1)
    damaged = [path for path in paths if f"{path} is damaged" in run.err]
    assert damaged == [paths[0], paths[1], paths[3]]
    assert len(before.items() & stored(finished).items()) == 5
    assert tables(finished) == tables(reference)


@pytest.mark.slow
def test_a_damaged_record_loses_no_realisation(toy, finished, reference):
    (finished / "run.json").write_text('{"format_ver')
    assert toy("--out", finished, "--offset", 1).status == 1
    assert_resumes(toy, finished, reference)


@pytest.mark.parametrize("fails", [False, True])
def test_a_scheduler_of_another_version_is_one_line(monkeypatch, fails):
    distributed = pytest.importorskip("distributed")
    from scenarios._runner.cluster import DaskPool

    def identity(self):  # As in distributed 2025.1, which takes no n_workers.
        return {}

    if fails:
        pytest.importorskip("distributed", minversion="2025.5")  # A client that sends it.
        monkeypatch.setattr(distributed.Scheduler, "identity", identity)
    else:
        old = {"packages": {"distributed": "2024.1.0"}}
        monkeypatch.setattr(distributed.Scheduler, "versions", lambda self: old)
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, **local) as cluster,
        pytest.raises(ConnectionError, match=r"version.*install distributed"),
    ):
        DaskPool(cluster.scheduler_address, print, pack(RunSettings(), abs))


@pytest.mark.slow
def test_an_unwritable_out_is_one_line(toy, tmp_path):
    (tmp_path / "file").write_text("mine")
    for out in (tmp_path / "file", tmp_path / "file" / "below"):
        run = toy("--out", out)
        assert run.status == 1
        assert run.err.count("\n") == 1
        assert f"cannot write to --out {out}" in run.err
    assert (tmp_path / "file").read_text() == "mine"


@pytest.mark.slow
def test_a_failed_write_in_mid_run_loses_nothing(toy, finished, reference):
    obstacle = finished / "realizations" / "000005.npz"
    obstacle.unlink()
    obstacle.mkdir()  # Unlike a permission, this stops root too.
    run = toy("--out", finished, "--jobs", 1)
    assert run.status == 1
    assert f"cannot write {obstacle}" in last_line(run)
    obstacle.rmdir()
    assert_resumes(toy, finished, reference)


def test_files_that_no_run_wrote_are_not_overwritten(toy, tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    assert "would be overwritten" in last_line(toy("--out", tmp_path))
    assert (tmp_path / "results.csv").read_text() == "mine"


@pytest.mark.slow
def test_the_recorded_command_repeats_the_run(python, toy, tmp_path):
    out = tmp_path / "it's a run"
    toy("--out", out, "--label=-a $b; c", "--offset", -1e-7, "--realizations", 3, "--seed", 5)
    before = tables(out)
    program, *arguments = shlex.split(json.loads((out / "run.json").read_text())["command"])
    shutil.rmtree(out)
    assert program == "python"
    assert python(*arguments).finish().status == 0
    assert tables(out) == before


COMPILING = """
import numba
from scenarios import RunSettings, Summary, main, run_campaign

@numba.njit(cache=True)
def kernel(x):
    return x + 1

def realize(settings, rng):
    return {"x": kernel(1) + kernel(1.0) + numba.njit(lambda: 0)()}

def summarize(settings, results):
    return Summary(title="Sum", table=[{"x": results["x"].sum()}], rows=[])

def run(settings):
    if settings.seed == 0:  # In the caller, which leaves one signature for the workers.
        kernel(1)
    if settings.jobs:
        run_campaign(settings, realize, summarize)
"""


@pytest.mark.parametrize(
    "flags",
    [
        (),
        pytest.param(("--jobs", 2), marks=pytest.mark.slow),
        pytest.param(("--jobs", 2, "--seed", 1), marks=pytest.mark.slow),
    ],
)
def test_a_command_says_once_that_it_compiles_and_not_the_next_time(python, tmp_path, flags):
    (tmp_path / "mine.py").write_text(COMPILING)
    (script := tmp_path / "go.py").write_text("from mine import *\nmain(RunSettings, run)")
    for notices in (1, 0):
        out = tmp_path / str(notices)
        done = python(script, "--out", out, "--realizations", 2, *flags).finish()
        assert (done.status, done.notices) == (0, notices), done.err


GROWING = """
import os, time
import numpy as np
from scenarios import RunSettings, Summary, main, run_campaign

def realize(settings, rng):
    (index,) = rng.bit_generator.seed_seq.spawn_key
    if index == 1:
        np.kept = np.ones(50_000_000)
        time.sleep(1.1)  # The executor looks at a worker's memory once a second.
    return {"worker": os.getpid()}

def summarize(settings, results):
    return Summary(title="growing", table=[{"workers": len(set(results["worker"]))}], rows=[])

if __name__ == "__main__":
    main(RunSettings, lambda settings: run_campaign(settings, realize, summarize))
"""


def test_a_worker_that_grows_by_400_mb_is_kept(python, tmp_path, read_csv):
    script, out = tmp_path / "growing.py", tmp_path / "out"
    script.write_text(GROWING)
    run = python(script, "--out", out, "--realizations", 3, "--jobs", 1).finish()
    assert "leak" not in run.err
    assert read_csv(out / "summary.csv") == [{"workers": "1"}]


def test_the_estimate_leaves_out_compiling_and_a_workers_first_realisation(capsys):
    bar = ProgressBar("toy", total=13, done=0)
    time.sleep(0.01)  # In a log, the bar stays hidden for its first millisecond.
    bar.count(Realization(0, {}, seconds=32.0, compiled=False, was_first=True), workers=2)
    bar.count(Realization(1, {}, seconds=20.0, compiled=True, was_first=False), workers=2)
    assert "left" not in capsys.readouterr().err
    bar.count(Realization(2, {}, seconds=3.0, compiled=False, was_first=False), workers=2)
    bar.close()
    assert "about 00:15 left" in capsys.readouterr().err  # Ten are left, in five rounds.


@pytest.mark.slow
def test_what_a_worker_refuses_is_one_line_and_does_not_block_the_folder(toy, tmp_path):
    refused = toy("--out", tmp_path, "--jobs", 1, "--offset", 1000)
    assert refused.status == 1
    assert refused.err == "toy.py: --offset must be below 1000\n"
    assert toy("--out", tmp_path, "--jobs", 1).status == 0
