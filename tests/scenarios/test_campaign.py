"""The runner, seen from outside: real processes, real signals and a real Dask cluster."""

import importlib
import json
import os
import shlex
import shutil
import signal
import socket
import sys
import threading
import types
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from scenarios import RunSettings
from scenarios._runner.fingerprint import fingerprint

TOY = Path(__file__).with_name("toy.py")
RESUME = "run the same command again to resume"


@pytest.fixture(scope="module")
def reference(python, tmp_path_factory):
    """The folder of an undisturbed run on one worker."""
    out = tmp_path_factory.mktemp("reference")
    assert python(TOY, "--out", out, "--jobs", 1).finish().status == 0
    return out


@pytest.fixture
def finished(reference, tmp_path):
    return shutil.copytree(reference, tmp_path / "run")


@pytest.fixture
def toy(python):
    return lambda *arguments, **environment: python(TOY, *arguments, **environment).finish()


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


def snapshot(out):
    return {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}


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


@pytest.mark.slow
@pytest.mark.parametrize("call", ["size", "result"])
def test_a_scheduler_that_dies_in_the_middle_of_a_call_is_named(dask_cluster, call):
    scheduler, address = dask_cluster()
    pool = importlib.import_module("scenarios._runner.cluster").DaskPool(address, print)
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


def test_other_settings_are_refused_by_name(toy, finished):
    before = snapshot(finished)
    run = toy("--out", finished, "--seed", 1, "--offset", 2)
    assert run.status == 1
    assert "--seed was 0, now 1; --offset was 0.0, now 2.0" in last_line(run)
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
    assert "the content of --source" in last_line(run)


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
        DaskPool(cluster.scheduler_address, print)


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
