"""Compiled kernels and their disk cache."""

import importlib.util

import pytest

SOURCE = (
    "from precoders._compiled.compute import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"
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


def test_an_edit_to_a_neighbouring_kernel_makes_the_cache_stale(source):
    source.with_name("other_kernels.py").write_text("# New.")
    double = load(source)
    assert double(2) == 4
    assert not double.stats.cache_hits
