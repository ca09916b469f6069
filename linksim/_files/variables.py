"""An array in a file that is known from its header, and is read only in part and on demand."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .wording import spell

# One read may take this many entries, which are 1 GiB in double precision.
MAX_READ_ENTRIES = 2**26
MAX_READ_BYTES = 16 * MAX_READ_ENTRIES
# This many entries are enough to show what kind of values an array holds.
_CORNER_ENTRIES = 2**12

# The positions to take along each axis.
Index = tuple[range, ...]


def only_listed(index: Index) -> np.ndarray:
    """The ``load`` of a variable that can be named in a message, but not read."""
    raise NotImplementedError("this variable was listed, and never opened")


@dataclass(frozen=True)
class Variable:
    """An array that has not been read yet.

    Attributes:
        name: As ``--variable`` takes it. Empty in a format that holds one array.
        load: Reads part of the array, and keeps every axis.
        problem: Why it cannot be read, if so.
        doubt: Why it cannot be read unless it is one part of a complex channel.
        notes: What was made of the file, for the line that says how it was read.
        headings: The file's own words for the axes, where it is no table.
        axes: Our names for the axes, as far as the file gives them; empty for each unknown one.
        row_labels: In a table with a row for each user, what it calls them.
        unit: The unit of the values, if the file states one.
        is_polar: Whether it was made of gains and phases.
        is_coordinate: Whether it gives the values along an axis of other arrays, as in netCDF.
        uneven: In a stack, the axes along which the entries differ in length.
    """

    name: str = ""
    shape: tuple[int, ...] = ()
    is_complex: bool = False
    load: Callable[[Index], np.ndarray] = only_listed
    problem: str = ""
    doubt: str = ""
    notes: tuple[str, ...] = ()
    headings: tuple[str, ...] = ()
    axes: tuple[str, ...] = ()
    row_labels: tuple[str, ...] = ()
    unit: str = ""
    is_polar: bool = False
    is_coordinate: bool = False
    uneven: frozenset[int] = frozenset()

    def __str__(self) -> str:
        if self.problem:
            return f"{self.name!r} ({self.problem})"
        kind = "complex" if self.is_complex else "real"
        return f"{self.name!r} ({spell(self.shape)} {kind})"

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_matrix(self) -> bool:
        """Whether at least two axes are longer than one."""
        return len(long_axes(self.shape)) > 1

    @property
    def is_real(self) -> bool:
        """Whether it can be read, and holds real numbers."""
        return not (self.is_complex or self.problem)

    def whole(self) -> np.ndarray:
        return self.load(tuple(map(range, self.shape)))

    def corner(self) -> np.ndarray:
        """Its first entries. Short axes are taken whole, and the longest is cut to fit."""
        index = [range(1)] * len(self.shape)
        room = _CORNER_ENTRIES
        for axis in np.argsort(self.shape):
            index[axis] = range(min(self.shape[axis], room))
            room //= len(index[axis])
        return self.load(tuple(index))

    def noting(self, *notes: str) -> "Variable":
        return replace(self, notes=(*self.notes, *notes))

    def reshaped(self, shape: tuple[int, ...]) -> "Variable":
        """The same array with axes of length one added or removed."""
        if shape == self.shape:
            return self

        def load(index: Index) -> np.ndarray:
            own_index = [range(1)] * len(self.shape)
            for own_axis, axis in zip(long_axes(self.shape), long_axes(shape), strict=True):
                own_index[own_axis] = index[axis]
            return self.load(tuple(own_index)).reshape(lengths(index))

        return replace(self, shape=shape, load=load)


def long_axes(shape: tuple[int, ...]) -> list[int]:
    """The axes that are longer than one."""
    return [axis for axis, length in enumerate(shape) if length > 1]


def lengths(index: Index) -> tuple[int, ...]:
    return tuple(map(len, index))


def as_slice(positions: range) -> slice:
    return slice(positions.start, positions.stop, positions.step)


def slices(index: Index) -> tuple[slice, ...]:
    return tuple(map(as_slice, index))


def as_complex(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """Unlike ``real + 1j * imag``, this keeps an infinite part from spoiling the other."""
    array = real.astype(np.complex128)
    array.imag = imag
    return array
