"""Everything that needs Sionna. What differs between its generations is in ``ops``.

``xp`` holds the complex arithmetic of the same framework, which the Keras layer uses too.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from precoders._shared import tensor_operations

if find_spec("sionna") is None or find_spec("sionna.phy") is None:
    raise ImportError(
        'the link needs Sionna 1.2 or later: pip install "multicast-linksim[tf]" '
        '(Sionna 1, TensorFlow) or "multicast-linksim[torch]" (Sionna 2, PyTorch)'
    )

# First, so that Keras's backend is chosen before TensorFlow can import Keras.
xp = tensor_operations()

import keras  # noqa: E402
from sionna.phy import config  # noqa: E402

FRAMEWORK = "tensorflow" if hasattr(type(config), "tf_rng") else "torch"
if keras.backend.backend() != FRAMEWORK:
    raise ImportError(
        f"this Sionna runs on {FRAMEWORK}, but Keras's backend is {keras.backend.backend()}: "
        f"set the environment variable KERAS_BACKEND={FRAMEWORK} before Keras is imported"
    )
ops: Any = import_module(f"._{FRAMEWORK}", __name__)
