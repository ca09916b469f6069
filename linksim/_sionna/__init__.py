"""Everything that needs Sionna.

Sionna 1 runs on TensorFlow and Sionna 2 on PyTorch. The modules here serve both, through two sets
of operations that are chosen when this package is imported:

- ``ops`` is ``_tensorflow.py`` or ``_torch.py``: casts, random numbers and compilation, in the
  precision and on the device of a Sionna block.
- ``xp`` is the complex arithmetic that ``precoders`` uses for its Keras layer.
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

# This comes first, so that Keras's backend is chosen before TensorFlow can import Keras.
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
