"""The settings that every campaign has, and the checks that all flags can use."""

import math
import operator
import os
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from .arguments import as_arguments, as_json, defaults_as_json, flag, leaves

MAX_DECIBELS = 300
MAX_REALIZATIONS = 10**7
# More workers than cores gain nothing, and each takes some hundred megabytes.
MAX_JOBS = max(32, 2 * (os.cpu_count() or 1))


@dataclass(frozen=True, kw_only=True)
class Flags:
    """Base of a group of flags. A settings class may derive from several groups."""

    def __post_init__(self) -> None:
        for name, value in leaves(self):
            if any(isinstance(each, float) and not math.isfinite(each) for each in _each(value)):
                raise ValueError(f"{flag(name)} must be finite, got {value}")

    def require_runnable(self) -> None:
        """Refuse what cannot be computed. A stored run is redrawn without this check."""
        for name, value in leaves(self):
            for each in _each(value) if name.endswith(("_db", "_dbm", "_dbi")) else ():
                if isinstance(each, int | float) and abs(each) > MAX_DECIBELS:
                    raise ValueError(f"{flag(name)} must be within {MAX_DECIBELS} of 0, got {each}")

    def require_at_least(self, **least: float) -> None:
        """Refuse a named setting, or an entry of one, that is below its least value."""
        for name, bound in least.items():
            self._require(name, f"at least {bound}", partial(operator.le, bound))

    def require_at_most(self, **most: float) -> None:
        """Refuse a named setting, or an entry of one, that is above its greatest value."""
        for name, bound in most.items():
            self._require(name, f"at most {bound:,}", partial(operator.ge, bound))

    def require_fraction(self, *names: str) -> None:
        """Refuse a named setting that is given and is not strictly between 0 and 1."""
        for name in names:
            self._require(name, "between 0 and 1", lambda value: 0 < value < 1)

    def require_distinct(self, *names: str) -> None:
        """Refuse a named list of values that is empty or repeats itself."""
        for name in names:
            values = getattr(self, name)
            if values is not None and not 0 < len(set(values)) == len(values):
                raise ValueError(f"{flag(name)} needs one or more distinct values, got {values}")

    def require_among(self, **choices: Sequence[str]) -> None:
        """Refuse a named list that is not one or more of its choices, each at most once."""
        self.require_distinct(*choices)
        for name, allowed in choices.items():
            for each in getattr(self, name):
                if each not in allowed:
                    raise ValueError(f"{flag(name)} takes {', '.join(allowed)}; got {each!r}")

    def require_default(self, group: str, because: str) -> None:
        """Refuse any flag of a nested dataclass that would have no effect."""
        values = getattr(self, group)
        if given := as_arguments(as_json(values), defaults_as_json(type(values))):
            raise ValueError(f"{shlex.join(given)} would have no effect: {because}")

    def _require(self, name: str, rule: str, holds: Callable[[Any], bool]) -> None:
        for each in _each(getattr(self, name)):
            if each is not None and not holds(each):
                raise ValueError(f"{flag(name)} must be {rule}, got {each}")


def _each(value: Any) -> Sequence[Any]:
    return value if isinstance(value, tuple | list) else (value,)


@dataclass(frozen=True, kw_only=True)
class RunSettings(Flags):
    """Base of the settings of a scenario that averages over realisations.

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
    """With its index, this fixes all that is random in a realisation."""
    jobs: int | None = None
    """Worker processes, each on one thread. None: one per core."""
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
