"""Lets a plain ``import keras`` work where PyTorch is installed and TensorFlow is not."""

import json
import os
import sys
from importlib.util import find_spec
from pathlib import Path


def spare_keras_a_missing_backend() -> None:
    """Choose PyTorch as Keras's backend, unless the user has chosen one or TensorFlow is there.

    Keras would otherwise fall back on TensorFlow, and fail to import.
    """
    if "keras" in sys.modules or os.environ.get("KERAS_BACKEND"):
        return
    if find_spec("tensorflow") or not find_spec("torch"):
        return
    try:
        folder = Path(os.environ.get("KERAS_HOME") or Path.home() / ".keras")
        configured = json.loads((folder / "keras.json").read_text("utf-8"))["backend"]
    except (OSError, RuntimeError, ValueError, KeyError, TypeError):
        configured = "tensorflow"
    # Keras itself writes "tensorflow" there on its first import, so that is no sign of a choice.
    if configured == "tensorflow":
        os.environ["KERAS_BACKEND"] = "torch"
