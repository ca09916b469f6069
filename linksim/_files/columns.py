"""From the columns of a table to complex entries, by what their names say."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .parts import match_names, part_columns, part_pairs, split_part
from .variables import as_complex, listing

# The words of a name such as "h0_mag", "Phase (deg)" or "gainDB".
_WORD = re.compile(r"d[Bb](?![a-z])|[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|°")
_GLUED_UNIT = re.compile(r"(?<=[a-z]{3})(?:d[bB]|deg|rad)(?![a-z])")
_MAGNITUDE = {"mag", "magnitude", "abs", "amp", "ampl", "amplitude", "modulus", "lin", "linear"}
_PHASE = {"phase", "angle", "ang", "arg", "phi"}
_DEGREES = {"deg", "degree", "degrees", "°"}
_RADIANS = {"rad", "radian", "radians"}
_FILLERS = {"gain", "power", "channel", "h", "in", "of"}
_POLAR = {*_MAGNITUDE, *_PHASE, *_DEGREES, *_RADIANS, "db"}
# Names that a program made up, and that say nothing of what a column holds.
_MEANINGLESS = ("", "v", "x", "var", "col", "column", "field")


@dataclass(frozen=True)
class Entries:
    """How a table's columns make its entries.

    Attributes:
        columns: For each entry its column, or those of its two parts.
        join: Makes entries of the values in the first, and any second, of those columns.
        doubt: Why else the columns may be there, if that is not known.
    """

    columns: Sequence[tuple[int, ...]]
    note: str
    is_complex: bool = True
    join: Callable[..., np.ndarray] = lambda values: values
    doubt: str = ""

    def of(self, values: np.ndarray) -> np.ndarray:
        parts = [values[:, part] for part in zip(*self.columns, strict=True)]
        return self.join(*parts) if self.is_complex else parts[0].real


def find_entries(
    names: list[str], written_complex: list[bool], stated: str | None, one_per_row: bool
) -> Entries:
    """The entries in columns with these names, if any. In a long table other columns may remain."""
    width, any_complex = len(written_complex), any(written_complex)
    each = [(column,) for column in range(width)]
    if stated not in (None, "none"):
        pairs = list(zip(*part_columns(stated, width, any_complex), strict=True))
        return Entries(pairs, f"real and imaginary columns ({stated})", join=_cartesian)
    if any_complex and one_per_row:
        entries = Entries([each[k] for k in np.flatnonzero(written_complex)], "complex entries")
    elif any_complex:
        _refuse_strangers(names, written_complex)
        entries = Entries(each, "complex entries")
    elif stated is None and (paired := _cartesian_pairs(names) or _polar_pairs(names)):
        entries = paired
    else:
        entries = Entries(each, "real entries", is_complex=False)
        if stated is None:
            _refuse_strangers(names, written_complex)
            entries = replace(entries, doubt=_doubt(names, width))
    if unused := [repr(names[k]) for k in sorted({*range(width)}.difference(*entries.columns))]:
        if not one_per_row or len(entries.columns) != 1:
            raise ValueError(
                f"its header names pairs of columns, but these have no partner: {listing(unused)}"
            )
        entries = replace(entries, note=f"{entries.note} (not {listing(unused, 4)})")
    return _in_named_order(entries, names)


def names_an_entry(name: str, neighbour: str) -> bool:
    """Whether a column is called like ``re0`` or ``mag_db``, or like the one beside it."""
    marked = split_part(name)[0] or _words(name) & _POLAR
    return bool(marked) or stem(name) == stem(neighbour) not in _MEANINGLESS


def is_unit(cell: str) -> bool:
    """Whether a cell is a unit of magnitude or phase, or a mere sign for none."""
    units = {"db", "lin", "linear", *_DEGREES, *_RADIANS}
    return _words(cell) <= units and not re.search(r"[#?]|[^\W_a-zA-Z]", cell)


def stem(name: str) -> str:
    return re.sub(r"[\d\W_]+", "", name).lower()


def _cartesian(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    return as_complex(real.real, imag.real)


def _cartesian_pairs(names: list[str]) -> Entries | None:
    pairs = part_pairs(names)
    if not (pairs or any(split_part(name)[0] for name in names)):
        return None
    return Entries(pairs, "named real and imaginary columns", join=_cartesian)


def _words(name: str) -> set[str]:
    return {word.lower() for word in _WORD.findall(_GLUED_UNIT.sub(r"_\g<0>", name))}


def _polar_pairs(names: list[str]) -> Entries | None:
    """Magnitudes, linear unless their name says dB, and phases, whose name must give the unit."""
    words = [_words(name) for name in names]
    if not any(each & _POLAR for each in words):
        return None

    def split(each: set[str]) -> tuple[str, str]:
        rest = " ".join(sorted(each - _POLAR - _FILLERS))
        if each & (_DEGREES | _RADIANS):
            return "phase", rest
        # Without dB, a gain may be one of amplitude or of power.
        known = "db" in each or (each & _MAGNITUDE and "power" not in each)
        return "magnitude" if known else "", rest

    pairs = match_names([split(each) for each in words], "magnitude", "phase")
    if not pairs:
        polar = next(name for name, each in zip(names, words, strict=True) if each & _POLAR)
        raise ValueError(
            f"column {polar!r} seems to be a magnitude or phase; name such columns in pairs that "
            "give the unit: mag or mag_db, with phase_deg or phase_rad"
        )
    units = {("db" in words[first], bool(words[second] & _DEGREES)) for first, second in pairs}
    if len(units) > 1:
        raise ValueError("its columns of magnitude and phase mix units; give all in the same")
    ((in_db, in_degrees),) = units

    def join(magnitude: np.ndarray, phase: np.ndarray) -> np.ndarray:
        magnitude, phase = magnitude.real, phase.real
        if not in_db and magnitude.min() < 0:
            raise ValueError(
                f"it has a magnitude of {magnitude.min():g}; if they are in dB, say so in the "
                f"header, as in '{names[pairs[0][0]]}_db'"
            )
        with np.errstate(all="ignore"):  # What overflows is refused later, by its place.
            linear = 10 ** (magnitude / 20) if in_db else magnitude
            return linear * np.exp(1j * (np.radians(phase) if in_degrees else phase))

    scale, angle = "in dB" if in_db else "linear", "degrees" if in_degrees else "radians"
    return Entries(pairs, f"magnitude {scale} and phase in {angle}", join=join)


def _doubt(names: list[str], width: int) -> str:
    stems = {stem(name) for name in names}
    if width % 2 or (len(stems) == 1 and stems.isdisjoint(_MEANINGLESS) and len({*names}) == width):
        return ""
    return (
        f"its {width} real columns may be real and imaginary parts; give --complex-columns "
        "interleaved (re, im, re, im), halves (re, re, im, im) or none (a real channel)"
    )


def _in_named_order(entries: Entries, names: list[str]) -> Entries:
    """Columns sorted as text run h1, h10, h2; w must follow the antennas' own numbers."""
    names = [names[columns[0]] for columns in entries.columns] if names else []
    numbers = [re.fullmatch(r"\D*(\d{1,9})\D*", name) for name in names]
    if len(set(map(stem, names))) == 1 and all(numbers):
        order = np.argsort([int(number[1]) for number in numbers if number], kind="stable")
        if np.any(np.diff(order) < 0):
            note = f"{entries.note}, sorted by the numbers in their names"
            return replace(entries, columns=[entries.columns[k] for k in order], note=note)
    return entries


def _refuse_strangers(names: list[str], written_complex: list[bool]) -> None:
    """A real column named unlike the rest, such as a distance, must not pass for an antenna."""
    stems = [stem(name) for name in names]
    usual = {each for each, flag in zip(stems, written_complex, strict=False) if flag}
    usual = usual or {each for each, count in Counter(stems).items() if count > 1}
    for name, each in zip(names, stems, strict=True):
        if usual and each not in usual:
            raise ValueError(f"column {name!r} does not seem to be part of the channel; delete it")
