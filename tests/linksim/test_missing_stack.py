import subprocess
import sys

import pytest


def failure(code):
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    return run.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("absent", "name"),
    [
        ("sionna=None", "linksim.measure"),
        ("tensorflow=None, torch=None", "precoders.MulticastPrecoder"),
    ],
)
def test_a_missing_package_is_named_with_its_remedy(absent, name, monkeypatch):
    monkeypatch.delenv("KERAS_BACKEND", raising=False)
    message = failure(
        f"import sys; sys.modules.update({absent}); import linksim, precoders; {name}"
    )
    assert message.startswith("ImportError")
    assert 'pip install "multicast-linksim[tf]"' in message


def test_sionna_and_keras_on_different_frameworks_are_refused(stack, monkeypatch):
    other = "torch" if stack.name == "tensorflow" else "tensorflow"
    __import__("linksim._sionna")
    monkeypatch.setattr(stack.keras.backend, "backend", lambda: other)
    monkeypatch.delitem(sys.modules, "linksim._sionna", raising=False)
    with pytest.raises(ImportError, match=f"Sionna runs on {stack.name}.*BACKEND={stack.name}"):
        __import__("linksim._sionna")


def test_keras_imports_after_our_packages_on_either_stack(stack, monkeypatch):
    if stack.name == "tensorflow":
        pytest.skip("TensorFlow is the backend that Keras falls back on")
    monkeypatch.delenv("KERAS_BACKEND", raising=False)
    code = "import linksim, precoders; import keras; raise SystemExit(keras.backend.backend())"
    assert failure(code) == "torch"
