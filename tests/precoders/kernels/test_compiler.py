"""Compiling kernels, their disk cache, and the confinement of their data layout."""

import ast
import gc
import importlib.util
import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock

import precoders
from precoders._kernels import cache

ROOT = Path(precoders.__file__).parents[1]
SOURCE = """
from precoders._kernels.compiler import kernel

@kernel
def double(x):
    return 2 * x[0]
"""
ONE = np.ones(1)


def load(path):
    """The kernel, as a new process would find it."""
    cache._digest_of_sources.cache_clear()
    spec = importlib.util.spec_from_file_location("math", path)  # Numba wants an importable name.
    module = importlib.util.module_from_spec(spec)
    exec(compile(path.read_text(), path, "exec"), vars(module))
    return module.double


def hits(kernel):
    return sum(kernel.stats.cache_hits.values())


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    path = tmp_path / "kernels.py"
    path.write_text(SOURCE)
    return path


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 20])
def test_a_damaged_cache_is_reported_compiled_again_and_mended(source, suffix, kept):
    load(source)(ONE)
    (file,) = source.parent.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    with pytest.warns(UserWarning, match="cannot be read .* and is compiled again"):
        assert load(source)(ONE) == 2
    mended = load(source)
    assert (mended(ONE), hits(mended)) == (2, 1)


def test_a_cache_that_cannot_be_written_costs_a_warning(source, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", full_disk)
    with pytest.warns(UserWarning, match="No space left on device.*NUMBA_CACHE_DIR"):
        assert load(source)(ONE) == 2


def test_having_no_folder_for_the_cache_costs_a_warning(source, monkeypatch):
    def read_only(_):
        raise PermissionError

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", read_only)
    with pytest.warns(UserWarning, match="every run compiles them again"):
        assert load(source)(ONE) == 2


def test_an_unexpected_fault_in_saving_is_not_swallowed(source, monkeypatch):
    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        load(source)(ONE)
    assert gc.isenabled()


def test_the_cache_is_stale_after_an_edit_to_a_part_in_another_file(source, monkeypatch):
    far = source.with_name("far_part.py")
    far.write_text(
        "from precoders._kernels.compiler import part\n@part\ndef far(x):\n    return 1 * x[0]\n"
    )
    source.write_text("from far_part import far" + SOURCE.replace("x[0]", "far(x)"))
    monkeypatch.syspath_prepend(source.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def fresh():
        double = load(source)
        del sys.modules["far_part"]
        return double(ONE), hits(double)

    assert [fresh(), fresh()] == [(2, 0), (2, 1)]
    far.write_text(far.read_text().replace("1 *", "5 *"))
    assert fresh() == (10, 0)


def test_a_kernel_that_another_process_is_compiling_is_waited_for_and_loaded(source):
    load(source)(ONE)
    (data,) = source.parent.rglob("*.nbc")
    hidden = data.rename(data.with_suffix(".hidden"))
    double = load(source)
    with ThreadPoolExecutor(1) as pool:
        with FileLock(str(data).removesuffix(".1.nbc") + ".lock"):
            result = pool.submit(double, ONE)
            time.sleep(0.3)
            hidden.rename(data)
        assert (result.result(), hits(double)) == (2, 1)


def test_a_strided_array_is_refused_and_not_misread(source):
    with pytest.raises(TypeError, match="C-contiguous"):
        load(source)(np.arange(4.0)[::2])


def test_without_the_compiler_a_command_says_so_in_one_line(tmp_path):
    np.save(tmp_path / "h.npy", [[1, 1j, 1], [1, -1, 2]])
    program = "import sys, scenarios._cli as cli; cli.main(['design', sys.argv[1]])"
    run = subprocess.run(
        [sys.executable, "-c", program, tmp_path / "h.npy"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stderr.count("\n")) == (1, 1), run.stderr
    assert "need Numba's compiler: unset NUMBA_DISABLE_JIT" in run.stderr


# All that code outside the folder may import from it.
FRONT_DOORS = {
    "climber": {"Climb", "Climber", "PowerCells"},
    "coordinates": {"FREE_RADIUS"},
    "distinct": {"pick_distinct"},
    "draw_table": {"DrawTable"},
    "drawn_signals": {"pack_drawn_signals"},
    "goal": {"FAIR", "POWER", "SUM", "WORST", "PooledGoal"},
    "histograms": {"add_weights", "bins_within"},
    "information": {"TABULATED_SINRS", "effective_sinr_of_rows"},
    "one_signal": {"ONE_SIGNAL_PRECISION", "pack_one_signal"},
    "phasors": {"phasors"},
    "scorer": {"CodeBlocks", "Scorer"},
    "several_signals": {"pack_several_signals"},
    "splitting": {"accept", "propose"},
}


def leaks(source):
    """What a module outside the folder knows of the kernels' insides."""
    found = re.findall(r"\b[Ll]anes\b|\.packed\b", source)
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found += [each.name for each in node.names if "_kernels" in each.name]
        elif isinstance(node, ast.ImportFrom):
            _, inside, module = (node.module or "").partition("_kernels")
            allowed = FRONT_DOORS.get(module.lstrip("."), ())
            names = [each.name for each in node.names]
            found += [x for x in names if x == "_kernels" or (inside and x not in allowed)]
    return found


def test_only_the_kernels_know_of_lanes():
    packages = [ROOT / name for name in ("precoders", "linksim", "scenarios")]
    files = [file for package in packages for file in package.rglob("*.py")]
    outside = [file for file in files if file.parent.name != "_kernels"]
    assert len(outside) > 100
    assert not {file: found for file in outside if (found := leaks(file.read_text("utf-8")))}


@pytest.mark.parametrize(
    "source",
    [
        "from precoders._kernels.packing import aligned",
        "from .._kernels.scorer import WIDTH",
        "from precoders._kernels import views",
        "from precoders import _kernels",
        "import precoders._kernels.views",
        "table.packed.shape",
    ],
)
def test_a_leak_would_be_found(source):
    assert leaks(source)
