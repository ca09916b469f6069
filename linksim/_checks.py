"""The modulations that the link and its theory share."""

from typing import Any

from precoders._shared import as_choice, unstated

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
MODULATIONS = tuple(BITS_PER_SYMBOL)

# QPSK, as a default that can be told from the same word given by a caller.
USUAL_MODULATION = unstated.MODULATION


def as_modulation(modulation: Any, codeword: Any) -> str:
    """The modulation that the caller gave, or else the codeword's, or else QPSK."""
    if modulation is USUAL_MODULATION and codeword in MODULATIONS:
        modulation = codeword
    return str(as_choice("modulation", modulation, MODULATIONS))
