"""Shapes, counts and lists, as messages spell them."""

from collections.abc import Iterable, Sequence

import numpy as np


def spell(shape: Sequence[int]) -> str:
    """Such as ``5 x 4``."""
    return " x ".join(map(str, shape)) or "1"


def spell_range(positions: range) -> str:
    """Such as ``0..9``, which is how ``--pick`` takes a range."""
    if len(positions) == 1:
        return str(positions[0])
    ends = f"{positions[0]}..{positions[-1]}"
    if positions.step > 1:
        return f"{ends} in steps of {positions.step}"
    return ends


def spell_extent(values: np.ndarray) -> str:
    """Such as ``from -1.5 to 2``."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return "none finite"
    return f"from {finite.min():.3g} to {finite.max():.3g}"


def counted(number: int, noun: str) -> str:
    """Such as ``1 user`` or ``4 users``."""
    if number == 1:
        return f"1 {noun}"
    return f"{number} {noun}s"


def listing(items: Iterable[object], most: int = 12) -> str:
    """The first items, and how many more there are."""
    texts = [str(item) for item in items]
    shown = ", ".join(texts[:most])
    if len(texts) > most:
        return f"{shown} and {len(texts) - most} more"
    return shown


def printable(text: str) -> str:
    """Escape control characters, so that a line stays one line whatever a file is called."""
    return "".join(each if each.isprintable() else ascii(each).strip("'") for each in text)
