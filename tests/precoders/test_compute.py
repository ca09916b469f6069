"""Compiled kernels and their disk cache."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import precoders

SOURCE = (
    "from precoders._kernels.compute import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"
)


def load(path):
    spec = importlib.util.spec_from_file_location("math", path)  # Numba wants an importable name.
    module = importlib.util.module_from_spec(spec)
    exec(compile(path.read_text(), path, "exec"), vars(module))
    return module.double


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    path = tmp_path / "kernels.py"
    path.write_text(SOURCE)
    assert load(path)(1) == 2
    return path


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 20])
def test_a_damaged_cache_is_compiled_again_and_mended(source, suffix, kept):
    (file,) = source.parent.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    for hits in (0, 1):
        double = load(source)
        assert double(2) == 4
        assert sum(double.stats.cache_hits.values()) == hits


@pytest.mark.parametrize(("edited", "stale"), [("far", True), ("near", True), ("other", False)])
def test_the_cache_is_stale_after_an_edit_to_what_a_kernel_draws_on(
    source, monkeypatch, edited, stale
):
    part = "from precoders._kernels.compute import inner\n{}\n@inner\ndef {}(x):\n    return {}\n"
    files = {name: source.with_name(f"{name}_kernels.py") for name in ("near", "far", "other")}
    files["near"].write_text(part.format("from far_kernels import far", "near", "1 * far(x)"))
    for name in ("far", "other"):
        files[name].write_text(part.format("", name, "1 * x"))
    source.write_text("from near_kernels import near\n" + SOURCE.replace("2 * x", "2 * near(x)"))
    monkeypatch.syspath_prepend(source.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def fresh():
        double = load(source)
        result = double(1), sum(double.stats.cache_hits.values())
        del sys.modules["near_kernels"], sys.modules["far_kernels"]
        return result

    assert fresh() == (2, 0)
    files[edited].write_text(files[edited].read_text().replace("1 *", "5 *"))
    assert fresh() == ((10, 0) if stale else (2, 1))


def test_without_the_compiler_a_command_says_so_in_one_line(tmp_path):
    np.save(tmp_path / "h.npy", [[1, 1j, 1], [1, -1, 2]])
    program = "import sys, scenarios._cli as cli; cli.main(['design', sys.argv[1]])"
    run = subprocess.run(
        [sys.executable, "-c", program, tmp_path / "h.npy"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        cwd=Path(precoders.__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stderr.count("\n")) == (1, 1), run.stderr
    assert "need Numba's compiler: unset NUMBA_DISABLE_JIT" in run.stderr
