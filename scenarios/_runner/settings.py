"""The settings that every campaign has, and the checks that all flags can use."""

import math
import os
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .arguments import as_arguments, as_json, as_typed, defaults_as_json, each_value, flag, leaves
from .errors import did_you_mean
from .methods import is_user_method, load_method

# Scenarios turn decibels into powers before the library sees them, and those must not overflow.
MAX_DECIBELS = 300
MAX_REALIZATIONS = 10**7
# More workers than cores gain nothing, and each takes some hundred megabytes.
MAX_JOBS = max(32, 2 * (os.cpu_count() or 1))

_DECIBEL_UNITS = ("_db", "_dbm", "_dbi")
# The endings of the settings that give the size of a phase error.
_PHASE_ERRORS = ("phase_std_deg", "phase_uniform_deg", "_sweep_deg")
_OSCILLATOR_ERRORS = ("subarray_std_deg", "oscillator_std_deg", "assumed_std_deg")
# A phase error below one degree has hardly any effect, while one below a radian is usual.
_LEAST_USUAL_PHASE_ERROR_DEG = 1.0
_DIRECTIONS = ("azimuth_deg", "elevation_deg")
# Directions in radians are within pi of 0, which a user may round up to 3.15.
_LEAST_USUAL_SECTOR_DEG = 3.2
# The settings that give a channel its real path loss.
_PHYSICAL_CHANNELS = ("distance_m", "path_loss")


@dataclass(frozen=True, kw_only=True)
class Flags:
    """Base of a group of flags. A settings class may derive from several groups.

    A group extends ``__post_init__`` to refuse flags that contradict each other, and
    ``require_runnable`` to refuse values that cannot be computed. It leaves to the library
    what the library checks: the command puts the flag's name into the library's message.
    """

    def __post_init__(self) -> None:
        for name, value in leaves(self):
            for each in each_value(value):
                if isinstance(each, float) and not math.isfinite(each):
                    raise ValueError(f"{flag(name)} must be finite, got {value}")

    def require_runnable(self) -> None:
        """Refuse what cannot be computed. A stored run is redrawn without this check."""
        for name, value in leaves(self):
            if not name.endswith(_DECIBEL_UNITS):
                continue
            for each in _numbers(value):
                if abs(each) > MAX_DECIBELS:
                    raise ValueError(f"{flag(name)} must be within {MAX_DECIBELS} of 0, got {each}")
        for method in getattr(self, "_methods_to_load", ()):
            load_method(method)

    def doubts(self) -> list[str]:
        """A sentence on each value that is allowed, but is probably not what the user meant."""
        values = dict(leaves(self))
        doubts = [_doubt_of_angle(name, value) for name, value in values.items()]
        doubts += [_doubt_of_outage(values), _doubt_of_noise(values)]
        return [doubt for doubt in doubts if doubt]

    def require_at_least(self, **least: float) -> None:
        """Refuse a named setting, or an entry of one, that is below its least value."""
        for name, bound in least.items():
            self._require(name, f"at least {bound}", lambda value: value >= bound)  # noqa: B023

    def require_at_most(self, **most: float) -> None:
        """Refuse a named setting, or an entry of one, that is above its greatest value."""
        for name, bound in most.items():
            self._require(name, f"at most {bound:,}", lambda value: value <= bound)  # noqa: B023

    def require_fraction(self, *names: str) -> None:
        """Refuse a named setting that is given and is not strictly between 0 and 1."""
        for name in names:
            self._require(name, "between 0 and 1", lambda value: 0 < value < 1)

    def require_distinct(self, *names: str) -> None:
        """Refuse a named list of values that is empty or repeats itself."""
        for name in names:
            values = getattr(self, name)
            if values is None:
                continue
            if len(values) == 0 or len(set(values)) < len(values):
                raise ValueError(f"{flag(name)} needs one or more distinct values, got {values}")

    def require_among(self, **choices: Sequence[str]) -> None:
        """Refuse a named list that is not one or more of its choices, each at most once."""
        self.require_distinct(*choices)
        for name, allowed in choices.items():
            for each in getattr(self, name):
                if each not in allowed:
                    raise ValueError(f"{flag(name)} takes {', '.join(allowed)}; got {each!r}")

    def require_methods(self, known: Sequence[str]) -> None:
        """Refuse ``methods`` unless each is one of the ``known`` names or a user's function.

        The functions are loaded by ``require_runnable``, so that redrawing a run executes none.
        """
        self.require_distinct("methods")
        methods = vars(self)["methods"]
        for method in methods:
            if method not in known and not is_user_method(method):
                raise ValueError(
                    f"--methods takes {', '.join(known)}, or a function as FILE.py:FUNCTION; "
                    f"got {method!r}{did_you_mean(str(method), known)}"
                )
        object.__setattr__(self, "_methods_to_load", tuple(methods))

    def require_default(self, group: str, because: str) -> None:
        """Refuse any flag of a nested dataclass that would have no effect."""
        nested = getattr(self, group)
        given = as_arguments(as_json(nested), defaults_as_json(type(nested)))
        if given:
            raise ValueError(f"{shlex.join(given)} would have no effect: {because}")

    def _require(self, name: str, rule: str, is_met: Callable[[Any], bool]) -> None:
        for each in each_value(getattr(self, name)):
            if each is not None and not is_met(each):
                raise ValueError(f"{flag(name)} must be {rule}, got {each}")


@dataclass(frozen=True, kw_only=True)
class RunSettings(Flags):
    """The run: how many realisations, where they are computed, and where they are stored.

    This is the base of the settings of a scenario that averages over realisations.

    Example:
        >>> RunSettings(realizations=0)
        Traceback (most recent call last):
        ValueError: --realizations must be at least 1, got 0
    """

    out: Path = Path("results")
    """Folder for the results. Running the same command again resumes."""
    realizations: int = 100
    """Independent realisations to average. Raising it extends a stored run."""
    seed: int = 0
    """Fixes all that is random."""
    jobs: int | None = None
    """Worker processes. Each has one thread. None: one per core."""
    scheduler: str | None = None
    """Address of a Dask scheduler whose workers compute instead, such as tcp://HOST:8786."""
    report_only: bool = False
    """Compute nothing: redraw from the realisations that are stored."""
    resume_anyway: bool = False
    """Resume although the code or a package has changed. The report will say so."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_at_least(realizations=1, seed=0, jobs=1)
        if self.jobs is not None and self.scheduler is not None:
            raise ValueError("--jobs is for local workers and cannot go with --scheduler")

    def require_runnable(self) -> None:
        super().require_runnable()
        self.require_at_most(jobs=MAX_JOBS, realizations=MAX_REALIZATIONS)


def _numbers(value: Any) -> list[float]:
    return [each for each in each_value(value) if isinstance(each, int | float)]


def _doubt_of_angle(name: str, value: Any) -> str:
    if name.endswith(_PHASE_ERRORS + _OSCILLATOR_ERRORS):
        least_usual = _LEAST_USUAL_PHASE_ERROR_DEG
    elif name in _DIRECTIONS:
        least_usual = _LEAST_USUAL_SECTOR_DEG
    else:
        return ""
    angles = _numbers(value)
    if not 0 < max(map(abs, angles), default=0) < least_usual:
        return ""
    converted = [f"{math.degrees(angle):.3g}" for angle in angles]
    return (
        f"{flag(name)} {as_typed(value)} is in degrees. "
        f"If you meant radians, give {as_typed(converted)}."
    )


def _doubt_of_outage(values: dict[str, Any]) -> str:
    outage = max(_numbers(values.get("outage")), default=0)
    if not 0.5 < outage < 1:
        return ""
    return (
        f"--outage {outage:g} lets a user miss its target more often than not. "
        f"To meet the target with probability {outage:g}, give --outage {1 - outage:g}."
    )


def _doubt_of_noise(values: dict[str, Any]) -> str:
    if "noise_power_dbm" not in values or values["noise_power_dbm"] is not None:
        return ""
    for name in _PHYSICAL_CHANNELS:
        if values.get(name):
            return (
                f"{flag(name)} gives the channel a real path loss, but the noise power is 1, so "
                "powers are in dB over the noise. Add --noise-power-dbm to get them in dBm."
            )
    return ""
