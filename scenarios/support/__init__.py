"""What the experiment scripts leave out: their flags, special cases, tables and figures.

A script, or your copy of one, imports its own modules from here, such as ``support.ber``.
"""

from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import linksim


def as_realization(result: "linksim.Comparison") -> dict[str, Any]:
    """A comparison on one channel, as ``realize`` returns it: its arrays, labels and failures."""
    arrays = {name: of_channel for name, (of_channel,) in result.arrays.items()}
    failures = {failure.design: failure.error for failure in result.failures}
    return arrays | {"labels": np.array(list(result.methods.values())), "failures": failures}


def names_from(*modules: ModuleType) -> Callable[[str], Any]:
    """A ``__getattr__`` for a script, by which programs still find the names that it once held."""

    def find(name: str) -> Any:
        for module in modules:
            if not name.startswith("__") and hasattr(module, name):
                return getattr(module, name)
        raise AttributeError(f"the script has no attribute {name!r}")

    return find
