"""Keras, and the tensor operations of the framework that it runs on.

``keras.ops`` will not do for these: it drops complex128 to complex64.
"""

import os
import sys
from importlib import import_module, metadata
from importlib.util import find_spec
from typing import Any

_OPS = {"tensorflow": "._tensorflow", "torch": "._torch"}


def _sionna_framework() -> str | None:
    """The framework of the installed Sionna, found without importing it; None if there is none."""
    for distribution in ("sionna-no-rt", "sionna"):
        try:
            version = metadata.version(distribution)
        except metadata.PackageNotFoundError:
            continue
        return "tensorflow" if version.startswith(("0.", "1.")) else "torch"
    return None


def _preferred_framework() -> str:
    installed = [name for name in _OPS if find_spec(name)]
    if not installed:
        raise ImportError(
            'the layer and the link need TensorFlow or PyTorch: pip install "multicast-linksim[tf]"'
            ' (with Sionna 1) or "multicast-linksim[torch]" (with Sionna 2)'
        )
    sionna = _sionna_framework()
    # Sionna's framework comes first, and then one that the program has already imported.
    return max(installed, key=lambda name: (name == sionna, name in sys.modules))


def _import_keras() -> Any:
    # keras.json is no sign of a choice: Keras writes "tensorflow" there on its first import.
    if "keras" in sys.modules or os.environ.get("KERAS_BACKEND"):
        return import_module("keras")
    os.environ["KERAS_BACKEND"] = _preferred_framework()
    try:
        return import_module("keras")
    finally:
        del os.environ["KERAS_BACKEND"]


def _backend_advice(framework: str) -> str:
    return f"set the environment variable KERAS_BACKEND={framework} before Keras is imported"


def require_own_tensor(name: str, value: Any) -> None:
    """Refuse another framework's tensor, which Keras would copy, cutting its gradient silently."""
    for kind in type(value).__mro__:
        framework = kind.__module__.partition(".")[0]
        if framework in _OPS and framework != FRAMEWORK:
            raise ValueError(
                f"{name} is a {framework} tensor, but Keras's backend is {FRAMEWORK}: "
                + _backend_advice(framework)
            )


keras = _import_keras()
FRAMEWORK: str = keras.backend.backend()
if FRAMEWORK not in _OPS:
    raise ImportError(
        f"the layer runs on TensorFlow or PyTorch, but Keras's backend is {FRAMEWORK}: "
        + _backend_advice(_preferred_framework())
    )
ops: Any = import_module(_OPS[FRAMEWORK], __package__)
