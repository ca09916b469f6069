"""Every worker computes with the caller's values, or the run stops and names one that differs."""

import importlib.util
import json
import os
import re
import shutil
import sys
import threading
import warnings
from functools import partial
from pathlib import Path

import pytest

from scenarios import RunSettings
from scenarios._runner.fingerprint import fingerprint
from scenarios._runner.handover import pack

# Each entry of the result is one way for `realize` to come by a value. All are 5 after the import.
MINE = """
import functools, importlib, threading
import helper
from scenarios import paper
from helper import scaled
STD, TABLE, LOCK = 5, {"std": 5}, threading.Lock()
class Config:
    std = 5
config = Config()
def model(): return 5
@functools.cache
def cached(): return STD
def look_up(module, name): return getattr(module, name.upper())
def realize(settings, rng):
    from late import STD as late_std
    with LOCK:
        return {
            "global": STD, "changed in place": TABLE["std"], "class": config.std,
            "function": model(), "cached function": cached(), "helper": helper.STD,
            "helper's function": scaled(), "by name": look_up(helper, "other"), "late": late_std,
            "built-in script": getattr(paper, "STD", 5),
        }
"""
HELPER = "STD = OTHER = SCALE = 5\ndef scaled(): return SCALE"
RUN = """
import json, pathlib, sys
import scenarios
def run(realize, out, realizations=4):
    def summarize(settings, results):
        print(json.dumps({name: sorted(set(x.tolist())) for name, x in results.arrays.items()}))
        return scenarios.Summary(title="", table=[], rows=[])
    where = {"scheduler": sys.argv[1]} if sys.argv[1:] else {"jobs": 1}
    settings = scenarios.RunSettings(out=pathlib.Path(out), realizations=realizations, **where)
    scenarios.run_campaign(settings, realize, summarize)
"""
SWEEP = """
import helper, late, mine
from scenarios import paper
for std in (20, 30):
    mine.STD = mine.TABLE["std"] = mine.Config.std = late.STD = std
    helper.STD = helper.SCALE = helper.OTHER = paper.STD = std
    mine.model = lambda std=std: std
    run(mine.realize, f"{sys.argv[0]}-{std}")
"""


def write(folder, **modules):
    folder.mkdir(exist_ok=True)
    for name, text in modules.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def printed(run):
    """For each campaign of a driver: the distinct values of each result."""
    assert run.status == 0, run.err
    return [json.loads(line) for line in run.out.splitlines() if line.startswith("{")]


@pytest.fixture(scope="module")
def cluster(dask_cluster, tmp_path_factory):
    """The address of a cluster, and a folder in which only its workers run and import."""
    theirs = tmp_path_factory.mktemp("theirs")
    _, address = dask_cluster(PYTHONPATH=theirs, cwd=theirs)
    return address, theirs


@pytest.mark.parametrize("where", ["local", pytest.param("dask", marks=pytest.mark.slow)])
def test_a_sweep_by_a_driver_reaches_the_workers(python, request, tmp_path, where):
    modules = {"mine": MINE, "helper": HELPER, "late": "STD = 5"}
    write(tmp_path, driver=RUN + SWEEP, **modules)
    address = []
    if where == "dask":
        *address, theirs = request.getfixturevalue("cluster")
        write(theirs, **modules)
    first, second = printed(python(tmp_path / "driver.py", *address).finish())
    assert len(first) == 10
    assert first == {way: [20] for way in first}
    assert second == {way: [30] for way in first}


ORDINARY = """
import dataclasses, enum, functools, logging, re, time, typing
from random import gauss
import cvxpy, numba, numpy as np, pandas, precoders, scipy.stats
from scipy.special import erfc
log, started, token = logging.getLogger("mine"), time.time(), object()
fading, table = scipy.stats.rice(2), pandas.DataFrame({"x": [1.5], "name": ["a"]})
errors, word = precoders.Impairments(phase_std_deg=3), re.compile("a+")
x = cvxpy.Variable()
problem = cvxpy.Problem(cvxpy.Minimize(x), [x >= 2])
fast = numba.njit(lambda x: x + 1)
class Kind(enum.Enum):
    ONE = 1
class Point(typing.NamedTuple):
    x: int | None = 3
@dataclasses.dataclass
class Config:
    gains: list[float] = dataclasses.field(default_factory=lambda: [4])
    @classmethod
    def make(cls): return cls()
    @functools.cached_property
    def first(self): return self.gains[0]
def realize(settings, rng):
    unused = log, started, token, fading, errors, word, gauss, pandas.Timestamp
    small = Kind.ONE.value + Point().x + Config.make().first + erfc(0)
    return {"x": small + fast(1) + table.x[0] + round(problem.solve())}
"""


@pytest.mark.slow
def test_ordinary_values_neither_stop_a_run_nor_get_a_warning(python, tmp_path):
    call = "import mine\nrun(mine.realize, sys.argv[0] + '-run', realizations=1)"
    write(tmp_path, mine=ORDINARY, driver=RUN + call)
    run = python(tmp_path / "driver.py").finish()
    assert printed(run) == [{"x": [14.5]}]
    assert "Warning" not in run.err


FROM_JSON = """
import json, pathlib
FILE = pathlib.Path(__file__).with_name("gain.json")
def load(): return json.loads(FILE.read_text())
GAIN = load()
def from_global(settings, rng): return GAIN
def from_default(settings, rng, gain=load()): return gain
def from_file(settings, rng): return load()
"""


@pytest.fixture
def with_old_json(python, cluster, tmp_path):
    """Run a function of a helper whose JSON file says 2 here, and still 1 on the Dask workers."""
    address, theirs = cluster
    for folder, gain in ((theirs, 1), (tmp_path, 2)):
        write(folder, gains=FROM_JSON)
        (folder / "gain.json").write_text(json.dumps({"gain": gain}))

    def run(function, realizations=4, on_cluster=True):
        call = f"run(gains.{function}, {str(tmp_path / 'run')!r}, realizations={realizations})"
        write(tmp_path, driver=f"{RUN}\nimport gains\n{call}")
        return python(tmp_path / "driver.py", *([address] if on_cluster else [])).finish()

    return run


@pytest.mark.slow
@pytest.mark.parametrize("function", ["from_global", "from_file"])
def test_a_dask_worker_uses_the_callers_json_and_not_its_old_copy(with_old_json, function):
    assert printed(with_old_json(function)) == [{"gain": [2]}]
    assert printed(with_old_json(function, realizations=6, on_cluster=False)) == [{"gain": [2]}]


@pytest.mark.slow
def test_a_default_argument_that_differs_on_a_worker_is_named(with_old_json, tmp_path):
    run = with_old_json("from_default")
    assert "a worker's gains.from_default differs from yours" in run.err
    assert not list(tmp_path.glob("run/realizations/*"))


@pytest.mark.slow
def test_a_dask_worker_may_lack_a_file_but_may_not_have_another(python, cluster, tmp_path):
    address, theirs = cluster
    paths = "from pathlib import Path\nFILE = Path('gain.txt')\n"
    realize = "def realize(settings, rng, unused=Path('here.txt')): return {'x': FILE.read_text()}"
    calls = "import reader\nrun(reader.realize, sys.argv[2])"
    write(tmp_path, reader=paths + realize, driver=RUN + calls)
    (tmp_path / "here.txt").touch()
    (tmp_path / "gain.txt").write_text("2")

    def run(out, workers_text):
        (theirs / "gain.txt").write_text(workers_text)
        return python("driver.py", address, out, cwd=tmp_path).finish()

    assert printed(run("same", "2")) == [{"x": ["2"]}]
    assert "a Dask worker's gain.txt differs from yours" in run("other", "1").err


def test_a_value_that_cannot_travel_is_named(python, tmp_path):
    mine = "SOURCE = None\ndef realize(settings, rng): return {'x': SOURCE is None}"
    call = "mine.SOURCE = (x for x in 'ab')\nrun(mine.realize, sys.argv[0] + '-run')"
    write(tmp_path, mine=mine, driver=f"{RUN}\nimport mine\n{call}")
    run = python(tmp_path / "driver.py").finish()
    assert "a worker's mine.SOURCE differs from yours, and cannot be replaced" in run.err
    assert "cannot pickle 'generator'" in run.err


@pytest.mark.slow
def test_modules_that_a_dask_worker_lacks_travel_to_it(python, cluster, tmp_path):
    realize = "from . import units\ndef realize(settings, rng): return {'x': units.GAIN}"
    write(tmp_path / "only_here", __init__="", model=realize, units="GAIN = 1")
    call = "units.GAIN = 7\nrun(model.realize, sys.argv[0] + '-run')"
    write(tmp_path, driver=f"{RUN}\nfrom only_here import model, units\n{call}")
    address, _ = cluster
    assert printed(python(tmp_path / "driver.py", address).finish()) == [{"x": [7]}]


@pytest.mark.slow
def test_a_checkout_that_installed_code_builds_on_is_not_imported_twice(
    python, dask_cluster, tmp_path
):
    write(tmp_path / "checkout", grids="class Grid: pass")
    write(tmp_path / "site-packages", blocks="from grids import Grid")
    realize = "import blocks, grids\n  return {'same': isinstance(grids.Grid(), blocks.Grid)}"
    calls = "for out in 'ab': run(realize, sys.argv[0] + out)"
    write(tmp_path, driver=f"{RUN}\ndef realize(settings, rng):\n  {realize}\n{calls}")
    path = os.pathsep.join(str(tmp_path / name) for name in ("checkout", "site-packages"))
    _, address = dask_cluster(PYTHONPATH=path)
    run = python(tmp_path / "driver.py", address, PYTHONPATH=path).finish()
    assert printed(run) == [{"same": [True]}] * 2


ON_A_GRID = """
def realize(settings, rng):
    import linksim
    from sionna.phy.ofdm import ResourceGrid
    linksim.OFDMMulticastPrecoder(ResourceGrid(1, 12, 15e3), method="rzf", phase_std_deg=5)
    return {"x": 1}
for out in "ab": run(realize, sys.argv[0] + out, realizations=1)
"""


@pytest.mark.slow
def test_sionna_from_a_checkout_survives_a_workers_second_run(python, dask_cluster, tmp_path):
    spec = importlib.util.find_spec("sionna")
    if spec is None:
        pytest.skip("needs Sionna")
    checkout = tmp_path / "checkout"
    shutil.copytree(Path(spec.origin).parent, checkout / "sionna")
    write(tmp_path, driver=RUN + ON_A_GRID)
    _, address = dask_cluster(workers=1, PYTHONPATH=checkout)
    run = python(tmp_path / "driver.py", address, PYTHONPATH=checkout).finish()
    assert printed(run) == [{"x": [1]}] * 2


class Unpicklable:
    def __init__(self, gain):
        self.gain = gain

    def __getstate__(self):
        raise RuntimeError("not to be copied")


def bound(value):
    return fingerprint(RunSettings(), partial(print, value))


@pytest.mark.parametrize("make", [Unpicklable, re.compile])
@pytest.mark.filterwarnings("error")
def test_a_value_that_does_not_pickle_itself_is_still_fingerprinted(make):
    assert bound(make("1")) == bound(make("1")) != bound(make("2"))


def test_a_value_that_cannot_be_read_is_named_but_a_lock_is_not():
    session = {"__name__": "notebook", "LOCK": threading.Lock(), "LOG": sys.stderr}
    exec("CHANNELS = (h for h in [1])\ndef realize(*_): return CHANNELS, LOCK, LOG", session)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fingerprint(RunSettings(), session["realize"])
    (warning,) = caught
    assert "CHANNELS holds a generator" in str(warning.message)


def test_a_shared_random_generator_gets_a_warning():
    session = {"__name__": "notebook"}
    exec("import numpy\nRNG = numpy.random.default_rng()\ndef realize(*_): RNG.normal()", session)
    with pytest.warns(UserWarning, match="RNG is a random generator"):
        pack(RunSettings(), session["realize"])
