"""The keywords that channels and multipliers share: which array to take, and how to read it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from precoders._shared import as_choice, as_flag

from .parts import COMPLEX_COLUMNS
from .polar import Polar, as_polar


@dataclass(frozen=True, kw_only=True)
class ArrayOptions:
    """The checked keywords of ``read_channel``, and what the caller expects of a table.

    Attributes:
        second: The array, sheet or file with the second part of each entry, if it is named.
        second_is_phase: Whether that part is a phase, and not an imaginary part.
        antennas_across: A table's columns are antennas, so a very wide one is refused early.
        lists: A table lists values for each antenna, such as draws or states, and has no users.
    """

    variable: str | None
    second: str | Path | None
    second_is_phase: bool
    polar: Polar | None
    complex_columns: str | None
    header: bool | None
    index_column: bool | None
    skipped: tuple[str, ...]
    drop_incomplete: bool
    antennas_across: bool = False
    lists: bool = False

    @classmethod
    def checked(
        cls,
        *,
        variable: str | None,
        imaginary: str | os.PathLike[str] | None,
        phase: str | os.PathLike[str] | None,
        polar: str | None,
        complex_columns: str | None,
        header: bool | None,
        index_column: bool | None,
        skip_columns: Sequence[str | int],
        drop_incomplete: bool,
    ) -> "ArrayOptions":
        if imaginary is not None and phase is not None:
            raise ValueError("--imaginary is for a real part's partner, and --phase for a gain's")
        if phase is None:
            second = _as_name_or_file("imaginary", imaginary)
        else:
            second = _as_name_or_file("phase", phase)
        if isinstance(skip_columns, str | int):
            skip_columns = [skip_columns]
        return cls(
            variable=as_name("variable", variable),
            second=second,
            second_is_phase=phase is not None,
            polar=as_polar(polar),
            complex_columns=optional_choice("complex_columns", complex_columns, COMPLEX_COLUMNS),
            header=optional_choice("header", header, (False, True)),
            index_column=optional_choice("index_column", index_column, (False, True)),
            skipped=tuple(map(str, skip_columns or ())),
            drop_incomplete=as_flag("drop_incomplete", drop_incomplete),
        )

    @property
    def second_flag(self) -> str:
        return "--phase" if self.second_is_phase else "--imaginary"

    @property
    def second_file(self) -> Path | None:
        return self.second if isinstance(self.second, Path) else None

    @property
    def pairs_columns(self) -> bool:
        """Whether the caller says that real columns hold the two parts side by side."""
        return self.complex_columns in ("interleaved", "halves")

    @property
    def joins_parts(self) -> bool:
        """Whether it is the caller, and not the file, who says what the imaginary parts are."""
        return self.pairs_columns or (self.second is not None and not self.second_is_phase)


def optional_choice(keyword: str, value: Any, choices: Sequence[Any]) -> Any:
    if value is None:
        return None
    return as_choice(keyword, value, choices)


def as_name(keyword: str, value: Any) -> str | None:
    if value is not None and not isinstance(value, str):
        raise ValueError(f"{keyword} must be the name of an array, such as 'H', got {value!r}")
    return value


def _as_name_or_file(keyword: str, value: Any) -> str | Path | None:
    """A text means a file if it has a suffix and that file exists, and otherwise an array."""
    if isinstance(value, os.PathLike):
        return Path(value)
    name = as_name(keyword, value)
    if name and Path(name).suffix and os.path.isfile(name):
        return Path(name)
    return name
