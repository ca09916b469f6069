import contextlib
import csv
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from scenarios._cli import main
from scenarios._runner.compiling import NOTICE

ROOT = Path(__file__).parents[2]
TOY = Path(__file__).with_name("toy.py")
PATIENCE_SECONDS = 400


def outcome(status, out, err):
    """Whether a command had to compile depends on the tests before it, so that is kept apart."""
    notices = err.count(NOTICE)
    return SimpleNamespace(status=status, out=out, err=err.replace(NOTICE, ""), notices=notices)


@pytest.fixture(scope="session")
def read_csv():
    def read(path):
        with open(path, newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))

    return read


@pytest.fixture(scope="session")
def wait_until():
    def wait(condition):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            assert time.monotonic() < deadline, "gave up waiting"
            time.sleep(0.02)

    return wait


@pytest.fixture
def linksim_command(capsys):
    """Run `linksim ...` in this process."""

    def run(*arguments):
        status = 0
        try:
            main([str(each) for each in arguments])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return outcome(status, out, err)

    return run


class Python(subprocess.Popen):
    """A Python process that leads its own process group, as a shell's job does."""

    def __init__(self, *arguments, cwd=None, **environment):
        path = [environment.get("PYTHONPATH"), ROOT, os.environ.get("PYTHONPATH")]
        environment["PYTHONPATH"] = os.pathsep.join(str(each) for each in path if each)
        super().__init__(
            [sys.executable, *map(str, arguments)],
            env=os.environ | environment,
            cwd=cwd,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            # A test run in the background ignores Ctrl-C, and would pass that on.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def finish(self):
        out, err = self.communicate(timeout=PATIENCE_SECONDS)
        return outcome(self.returncode, out, err)

    def stop(self):
        if not self.stdout.closed:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self.communicate()


@pytest.fixture(scope="module")
def python():
    """Start Python with these arguments; whatever is left running is stopped afterwards."""
    with contextlib.ExitStack() as cleanup:

        def start(*arguments, **environment):
            process = Python(*arguments, **environment)
            cleanup.callback(process.stop)
            return process

        yield start


@pytest.fixture(scope="module")
def dask_cluster(python, wait_until, tmp_path_factory):
    """Start a real scheduler and its workers on loopback; gives the scheduler and its address."""
    distributed = pytest.importorskip("distributed")

    def start(workers=2, **environment):
        folder = tmp_path_factory.mktemp("dask")
        found = folder / "scheduler.json"
        shared = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        shared += "--scheduler-file", found
        environment["DASK_LOGGING__DISTRIBUTED"] = "error"  # Nobody reads their pipes.
        scheduler = python("-m", "dask", "scheduler", "--port", 0, *shared, **environment)
        for _ in range(workers):
            own = "--nthreads", 1, "--no-nanny", "--local-directory", folder
            python("-m", "dask", "worker", *own, *shared, **environment)
        wait_until(found.exists)
        with distributed.Client(scheduler_file=str(found), set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=PATIENCE_SECONDS)
            return scheduler, client.scheduler.address

    return start


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The folder of an undisturbed run of toy.py on one worker."""
    out = tmp_path_factory.mktemp("reference")
    assert Python(TOY, "--out", out, "--jobs", 1).finish().status == 0
    return out


@pytest.fixture
def finished(reference, tmp_path):
    return shutil.copytree(reference, tmp_path / "run")


@pytest.fixture
def toy(python):
    return lambda *arguments, **environment: python(TOY, *arguments, **environment).finish()
