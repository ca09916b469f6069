"""Files of measured gains, the samples of the errors and the shifters' states, and their flags."""

import sys
import warnings
from dataclasses import asdict, field, make_dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import tyro

import linksim
import precoders

from .._channel_file import ComplexColumns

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
_UNITS = (
    "Or name their unit: --{0}-polar deg or rad for phases, db, loss or linear for gains. For both "
    "in pairs of columns, give --{0}-complex-columns interleaved --{0}-polar db-deg, or the like"
)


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
) -> tuple[precoders.Impairments, bool]:
    """The errors in a file, and whether their offset is in doubt. It prints what it found."""
    values = _read("samples", path, antennas, variable, reading)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            errors = precoders.Impairments.from_samples(values, remove_mean=remove_mean)
        except ValueError as error:
            advice = "" if values.imag.any() else ". " + _UNITS.format("samples")
            raise ValueError(f"--error-samples {path}: {_as_flags(error)}{advice}") from error
    print(errors.describe_samples(), flush=True)
    doubts = "".join(f"Warning: {_as_flags(each.message)}.\n" for each in caught)
    sys.stderr.write(doubts)
    return errors, "--remove-mean" in doubts


def read_states(path: Path, antennas: int, variable: str | None, reading: Any) -> np.ndarray:
    """``[states]`` or ``[antennas, states]``. It prints what they were taken to be."""
    states = _read("states", path, antennas, variable, reading, shared=True).T
    # Only the two states of one bit are real.
    if not states.imag.any() and (states.shape[1] != 2 or np.any(states.real.prod(axis=1) >= 0)):
        raise ValueError(
            f"--phase-states {path} holds real numbers, as angles or decibels would be, but needs "
            "each state's complex gain: 10 ** (gain_db / 20) * exp(1j * phase). "
            + _UNITS.format("states")
        )
    # The widest gap between neighbouring phases is what a shifter cannot reach.
    degrees = np.sort(np.angle(states, deg=True))
    span = 360 - np.diff(degrees, append=degrees[:, :1] + 360).max()
    db = 20 * np.log10(abs(states[states != 0]))
    print(
        f"States: {states.shape[1]} for {'each antenna' if len(states) > 1 else 'all antennas'}; "
        f"their phases span {span:.0f} degrees, their gains {db.min():.2f} to {db.max():.2f} dB.",
        flush=True,
    )
    return states[0] if len(states) == 1 else states


def _as_flags(message: object) -> str:
    text = str(message).replace("phase_std_deg=", "--phase-std-deg ")
    return text.replace("remove_mean=True", "--remove-mean").replace(
        "remove_mean=False", "--keep-mean"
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
