"""Files of measured gains, the samples of the errors and the shifters' states, and their flags."""

import contextlib
import re
import sys
import warnings
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, make_dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import tyro

import linksim
import precoders

from .._channel_file import ComplexColumns
from .._runner.arguments import flag
from .._runner.settings import Flags

# The keywords of linksim.read_multipliers: the type, default and help of each.
_READING: dict[str, tuple[Any, Any, str]] = {
    "imaginary": (str | None, None, "The array with the imaginary parts."),
    "phase": (str | None, None, "The array with the phases, beside that with the gains."),
    "polar": (str | None, None, "The units of gain and phase, such as db-deg or linear-rad."),
    "complex_columns": (ComplexColumns, None, "The two parts alternate, or fill a half each."),
    "skip_columns": (tuple[str, ...], (), "Columns to leave out, by heading or number from 1."),
    "drop_incomplete": (bool, False, "Leave out the rows that lack an entry."),
    "header": (bool | None, None, "Whether the first row only numbers the columns."),
    "index_column": (bool | None, None, "Whether the first column only numbers the rows."),
    "rows": (Literal["antennas", "values"] | None, None, "What the rows of a square array are."),
}


def _reading_flags(prefix: str, file_flag: str) -> Any:
    """A flag's name is its field's, however deeply nested, so each file needs its own fields."""
    fields = [
        (f"{prefix}_{name}", Annotated[kind, tyro.conf.arg(help=text)], field(default=default))
        for name, (kind, default, text) in _READING.items()
    ]
    about = {"__doc__": f"What the file of {file_flag} does not say."}
    flags = make_dataclass(f"{prefix.title()}Reading", fields, frozen=True, namespace=about)
    flags.__module__ = __name__  # For a worker to unpickle.
    return flags


SamplesReading: Any = _reading_flags("samples", "--error-samples")
StatesReading: Any = _reading_flags("states", "--phase-states")


def read_samples(
    path: Path, antennas: int, variable: str | None, reading: Any, remove_mean: bool | None
) -> tuple[precoders.Impairments, str]:
    """The errors in a file, and what a guarantee would assume. It prints what it found."""
    values = _read("samples", path, antennas, variable, reading)
    real = not values.imag.any()
    with printing_warnings() as doubts:
        try:
            errors = precoders.Impairments.from_samples(values, remove_mean=remove_mean)
        except ValueError as error:
            advice = f". {_units('samples', values)}" * real
            raise ValueError(f"--error-samples {path}: {as_flags(error)}{advice}") from error
        print(errors.describe_samples(), flush=True)
    offset = any("remove_mean" in str(each.message) for each in doubts)
    assumed = ["the array has no phase errors, as these real samples say"] * real
    assumed += ["the channel does not hold the samples' offset (see --remove-mean)"] * offset
    return errors, " and ".join(assumed)


@dataclass(frozen=True, kw_only=True)
class PhaseStateFlags(Flags):
    """Phase shifters as they were measured.

    Example:
        >>> PhaseStateFlags().state_keywords(antennas=8)
        {}
    """

    phase_states: Path | None = None
    """A table of each shifter state's complex gain, for all antennas or for each. For `direct`
    with one group."""
    states_variable: str | None = None
    """The array to read from that file, if it holds several."""
    states_reading: StatesReading = field(default_factory=StatesReading)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.phase_states and getattr(self, "phase_bits", None):
            raise ValueError("--phase-states cannot go with --phase-bits, which is its ideal case")
        if not self.phase_states:
            if self.states_variable:
                raise ValueError("--states-variable needs --phase-states")
            self.require_default("states_reading", "there is no --phase-states to read")

    def state_keywords(self, antennas: int) -> dict[str, Any]:
        """For ``precoders.design``. It reads the file, and prints what it found."""
        if not (path := self.phase_states):
            return {}
        reading = self.states_variable, self.states_reading
        states = _read("states", path, antennas, *reading, shared=True).T
        # Only the two states of one bit are real.
        if not states.imag.any() and (states.shape[1] != 2 or states.real.prod(axis=1).max() >= 0):
            raise ValueError(
                f"--phase-states {path} holds real numbers, as angles or decibels would be, but "
                f"needs each state's complex gain. {_units('states', states)}"
            )
        # The widest gap between neighbouring phases is what a shifter cannot reach.
        degrees = np.sort(np.angle(states, deg=True))
        span = 360 - np.diff(degrees, append=degrees[:, :1] + 360).max()
        db = 20 * np.log10(abs(states[states != 0]))
        print(
            f"States: numbered here from 0 to {states.shape[1] - 1}; their phases span "
            f"{span:.0f} degrees, and their gains {db.min():.2f} to {db.max():.2f} dB.",
            flush=True,
        )
        return {"phase_states": states[0] if len(states) == 1 else states}


@contextlib.contextmanager
def printing_warnings(note: str = "") -> Iterator[list[warnings.WarningMessage]]:
    """The library's warnings, a line each and in a command's words."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", UserWarning)
        yield caught
    for each in caught:
        print(f"Warning: {as_flags(each.message)}{note}.", file=sys.stderr)


def as_flags(message: object) -> str:
    """With each keyword that the message advises as it is typed in a command."""
    text = str(message).replace("remove_mean=False", "--keep-mean")
    keyword = r"\b(remove_mean|maximize|method|phase_std_deg)=(?:True|[\"']?(\w+)[\"']?)"
    return re.sub(keyword, lambda found: f"{flag(found[1])} {found[2] or ''}".strip(), text)


def _units(prefix: str, values: np.ndarray) -> str:
    radians = f"--{prefix}-polar rad or " * bool(abs(values).max() < 2.1 * np.pi)
    return (
        f"Only if they are phases, give {radians}--{prefix}-polar deg. Gains need their phases "
        f"beside them, in pairs of columns or in a second array (see --{prefix}-phase)"
    )


def _read(
    prefix: str, path: Path, antennas: int, variable: str | None, reading: Any, **more: Any
) -> np.ndarray:
    options = {name.removeprefix(f"{prefix}_"): x for name, x in asdict(reading).items()}
    file = linksim.read_multipliers(
        path, antennas, flag_prefix=f"{prefix}-", variable=variable, **options, **more
    )
    print(file.description, flush=True)
    return file.values
