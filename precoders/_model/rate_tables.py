"""Rate tables: the steps of modulation and coding that a group may use.

A table is a pair of lists: each step's SINR threshold in dB, and its bits per symbol. A
standard's table also has ``steps``, which name their modulations.
"""

from typing import Any

import numpy as np

from precoders._base.errors import warn
from precoders._base.inputs import Reals, as_decibels, as_numbers, as_positive

from .information import CODEWORDS

# A threshold this far below Shannon's limit is no rounding: the columns are swapped, or not in dB.
_IMPOSSIBLE_DB = 3


def as_rate_table(name: str, value: Any) -> Reals:
    """``[2, steps]``: the thresholds in dB, and the bits per symbol."""
    table = as_numbers(name, value, "iuf")
    if table.ndim != 2 or len(table) != 2 or not table.size:
        raise ValueError(
            f"{name} must be a pair of equally long lists, (thresholds in dB, bits per symbol), "
            f"got shape {table.shape}"
        )
    thresholds_db = as_decibels(f"the thresholds of {name}", table[0])
    efficiencies = as_positive(f"the efficiencies of {name}", table[1])
    is_impossible = efficiencies > np.log2(1 + 10 ** ((thresholds_db + _IMPOSSIBLE_DB) / 10))
    if is_impossible.any():
        step = is_impossible.argmax()
        raise ValueError(
            f"{name} must be (thresholds in dB, bits per symbol), but {efficiencies[step]:g} "
            f"bits at {thresholds_db[step]:g} dB are far beyond Shannon's limit"
        )
    return np.array([thresholds_db, efficiencies])


def for_codeword(codeword: Any, table: Any) -> tuple[Any, Any]:
    """The codeword, and those steps of a standard's table that hold when they are sent.

    An effective SINR is that of one constellation. A small constellation saturates on the strong
    elements and cannot make up for the weak ones, so the same channel may have a far lower
    effective SINR under another modulation. Only the steps of the codeword's own are safe.
    """
    is_codeword = isinstance(codeword, str) and codeword in CODEWORDS
    if not is_codeword or not hasattr(table, "steps"):
        return codeword, table

    all_steps = getattr(table, "all_steps", table.steps)
    modulations = list(dict.fromkeys(step.modulation for step in all_steps))
    usable = [modulation for modulation in modulations if modulation in CODEWORDS]
    preface = ""
    if codeword == "gaussian" and len(usable) == 1:
        codeword = usable[0]
        preface = f"no step is sent as a Gaussian codeword, so the design is for {codeword!r}; "
    if codeword not in usable:
        raise ValueError(
            f"no step of rate_table is sent as {codeword!r}, and a step of another modulation can "
            f"miss its threshold over a codeword; give codeword={' or '.join(map(repr, usable))}"
        )

    others = [modulation for modulation in modulations if modulation != codeword]
    if preface or others:
        warn(
            f"{preface}rate_table keeps only its {codeword} steps. Those of other modulations "
            f"({', '.join(others) or 'none'}) are left out, because the effective SINR of a "
            f"{codeword} codeword does not hold for them"
        )
    own = [step for step in all_steps if step.modulation == codeword]
    return codeword, ([step.threshold_db for step in own], [step.efficiency for step in own])
