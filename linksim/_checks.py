"""The modulations that the link and its theory share."""

from typing import Any

from precoders._shared import as_choice

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
MODULATIONS = tuple(BITS_PER_SYMBOL)


class _Unstated(str):
    """A default that can be told from the same word given by a caller."""


USUAL_MODULATION = _Unstated("qpsk")


def as_modulation(modulation: Any, codeword: Any) -> str:
    """The one that was given; or else the codeword's, if it has one."""
    follows = modulation is USUAL_MODULATION and codeword in MODULATIONS
    return str(as_choice("modulation", codeword if follows else modulation, MODULATIONS))
