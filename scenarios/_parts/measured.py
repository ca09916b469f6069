"""Files of measured gains, the samples of the errors and the shifters' states, and their flags."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

import linksim
import precoders

from .._channel_file import ComplexColumns
from .._runner.settings import Flags
from .library_messages import as_flags, printing_warnings

RowsAre = Literal["antennas", "values"] | None

# A phase in radians lies within a turn, and a little more if it was rounded.
_LARGEST_RADIANS = 2.1 * np.pi


# A flag has the name of its field, however deeply that is nested. So each of the two files needs
# fields of its own. Less their prefixes, they are the keywords of linksim.read_multipliers.
@dataclass(frozen=True)
class SamplesReading:
    """Reading --error-samples: what that file does not say."""

    samples_imaginary: str | None = None
    """The array or the second file with the imaginary parts."""
    samples_phase: str | None = None
    """The array or the second file with the phases that go with the gains."""
    samples_polar: str | None = None
    """The units of gain and phase, such as db-deg or linear-rad."""
    samples_complex_columns: ComplexColumns = None
    """The two parts alternate, or fill a half each."""
    samples_skip_columns: tuple[str, ...] = ()
    """Columns to leave out, by heading or number from 1."""
    samples_drop_incomplete: bool = False
    """Leave out the rows that lack an entry."""
    samples_header: bool | None = None
    """Whether the first row only numbers the columns."""
    samples_index_column: bool | None = None
    """Whether the first column only numbers the rows."""
    samples_rows: RowsAre = None
    """What the rows of a square array are."""
    reference_antenna: int | None = None
    """The samples were measured against this antenna, counted from 0, which has no column."""


@dataclass(frozen=True)
class StatesReading:
    """Reading --phase-states: what that file does not say."""

    states_imaginary: str | None = None
    """The array or the second file with the imaginary parts."""
    states_phase: str | None = None
    """The array or the second file with the phases that go with the gains."""
    states_polar: str | None = None
    """The units of gain and phase, such as db-deg or linear-rad."""
    states_complex_columns: ComplexColumns = None
    """The two parts alternate, or fill a half each."""
    states_skip_columns: tuple[str, ...] = ()
    """Columns to leave out, by heading or number from 1."""
    states_drop_incomplete: bool = False
    """Leave out the rows that lack an entry."""
    states_header: bool | None = None
    """Whether the first row only numbers the columns."""
    states_index_column: bool | None = None
    """Whether the first column only numbers the rows."""
    states_rows: RowsAre = None
    """What the rows of a square array are."""


def read_samples(
    path: Path,
    antennas: int,
    variable: str | None,
    reading: SamplesReading,
    remove_mean: bool | None,
) -> tuple[precoders.Impairments, str]:
    """The errors in a file, and what a guarantee would assume. It prints what it found."""
    values = _read_and_describe("samples", path, antennas, variable, reading)
    are_real = not values.imag.any()
    with printing_warnings() as caught:
        try:
            errors = precoders.Impairments.from_samples(values, remove_mean=remove_mean)
        except ValueError as error:
            message = f"--error-samples {path}: {as_flags(error)}"
            if are_real:
                message += f". {_advice_on_units('samples', values)}"
            raise ValueError(message) from error
        print(errors.describe_samples(), flush=True)

    assumed = []
    if are_real:
        assumed.append("the array has no phase errors, as these real samples say")
    if any("remove_mean" in str(warning.message) for warning in caught):
        assumed.append("the channel does not hold the samples' offset (see --remove-mean)")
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
        path = self.phase_states
        if not path:
            return {}
        states = _read_and_describe(
            "states", path, antennas, self.states_variable, self.states_reading, shared=True
        ).T
        if not states.imag.any() and not _are_one_bit(states):
            raise ValueError(
                f"--phase-states {path} holds real numbers, as angles or decibels would be, but "
                f"needs each state's complex gain. {_advice_on_units('states', states)}"
            )
        print(_describe_states(states), flush=True)
        is_one_list = len(states) == 1
        return {"phase_states": states[0] if is_one_list else states}


def _are_one_bit(states: np.ndarray) -> bool:
    """Whether real ``[antennas, states]`` are two of opposite sign, as only one bit's can be."""
    return states.shape[1] == 2 and bool((states.real.prod(axis=1) < 0).all())


def _describe_states(states: np.ndarray) -> str:
    # The widest gap between neighbouring phases is what a shifter cannot reach.
    degrees = np.sort(np.angle(states, deg=True))
    gaps = np.diff(degrees, append=degrees[:, :1] + 360)
    gains_db = 20 * np.log10(abs(states[states != 0]))
    return (
        f"States: numbered here from 0 to {states.shape[1] - 1}; their phases span "
        f"{360 - gaps.max():.0f} degrees, and their gains {gains_db.min():.2f} to "
        f"{gains_db.max():.2f} dB."
    )


def _advice_on_units(prefix: str, values: np.ndarray) -> str:
    flags = f"--{prefix}-polar deg"
    if abs(values).max() < _LARGEST_RADIANS:
        flags = f"--{prefix}-polar rad or {flags}"
    return (
        f"Only if they are phases, give {flags}. Gains need their phases "
        f"beside them, in pairs of columns or in a second array (see --{prefix}-phase)"
    )


def _read_and_describe(
    prefix: str,
    path: Path,
    antennas: int,
    variable: str | None,
    reading: SamplesReading | StatesReading,
    shared: bool = False,
) -> np.ndarray:
    """``[draws or states, antennas]``. It prints how the file was read."""
    keywords = {name.removeprefix(f"{prefix}_"): value for name, value in asdict(reading).items()}
    file = linksim.read_multipliers(
        path, antennas, shared=shared, flag_prefix=f"{prefix}-", variable=variable, **keywords
    )
    print(file.description, flush=True)
    return file.values
