"""An array in a file, known from its header, and the words in which messages describe it."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

MAX_READ_ENTRIES = 2**26
MAX_READ_BYTES = 16 * MAX_READ_ENTRIES

# The positions to take along each axis.
Index = tuple[range, ...]


class Variable(NamedTuple):
    """An array that has not been read yet.

    Attributes:
        name: As ``--variable`` takes it. Empty in a format that holds one array.
        load: Reads part of it, and keeps every axis.
        problem: Why it cannot be read, if so.
        doubt: Why it cannot be read unless it is one part of a complex channel.
        notes: What was made of the file, for the line that says how it was read.
        axes: What the file itself calls the axes; an empty name where it does not say.
        headings: The file's own words for the axes, where it is no table.
        is_polar: Whether it was made of gains and phases.
        uneven: In a stack, the axes along which the entries differ in length.
    """

    name: str = ""
    shape: tuple[int, ...] = ()
    is_complex: bool = False
    load: Callable[[Index], np.ndarray] = lambda index: np.empty(0)
    problem: str = ""
    doubt: str = ""
    notes: tuple[str, ...] = ()
    axes: tuple[str, ...] = ()
    headings: tuple[str, ...] = ()
    is_polar: bool = False
    uneven: frozenset[int] = frozenset()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_matrix(self) -> bool:
        return sum(length > 1 for length in self.shape) > 1

    def whole(self) -> np.ndarray:
        return self.load(tuple(map(range, self.shape)))

    def corner(self) -> np.ndarray:
        """Its first entries, which are enough to show what kind of values it holds."""
        index, left = [range(1)] * len(self.shape), 2**12
        for axis in np.argsort(self.shape):
            index[axis] = range(min(self.shape[axis], left))
            left //= len(index[axis])
        return self.load(tuple(index))

    def reshaped(self, shape: tuple[int, ...]) -> "Variable":
        """The same array with axes of length one added or removed."""

        def load(index: Index) -> np.ndarray:
            wanted = (each for each, length in zip(index, shape, strict=True) if length != 1)
            array = self.load(tuple(range(1) if n == 1 else next(wanted) for n in self.shape))
            return array.reshape(lengths(index))

        return self if shape == self.shape else self._replace(shape=shape, load=load)

    def __str__(self) -> str:
        kind = "complex" if self.is_complex else "real"
        return f"{self.name!r} ({self.problem or f'{spell(self.shape)} {kind}'})"


def lengths(index: Index) -> tuple[int, ...]:
    return tuple(map(len, index))


def slices(index: Index) -> tuple[slice, ...]:
    return tuple(slice(each.start, each.stop, each.step) for each in index)


def as_complex(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    array = real.astype(np.complex128)
    array.imag = imag
    return array


def spell(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape)) or "1"


def printable(text: str) -> str:
    """Keep a line one line, whatever a file or a variable is called."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def listing(items: Iterable[object], most: int = 12) -> str:
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
