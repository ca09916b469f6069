"""The settings that every campaign has, and the checks that all flags can use."""

import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .arguments import as_arguments, as_json, defaults_as_json, flag, leaves


@dataclass(frozen=True, kw_only=True)
class Flags:
    """Base of a group of flags. A settings class may derive from several groups."""

    def __post_init__(self) -> None:
        for name, value in leaves(self):
            values = value if isinstance(value, tuple | list) else (value,)
            if any(isinstance(each, float) and not math.isfinite(each) for each in values):
                raise ValueError(f"{flag(name)} must be finite, got {value}")

    def require_at_least(self, **least: float) -> None:
        """Refuse a named setting, or an entry of one, that is below its least value."""
        for name, bound in least.items():
            value = getattr(self, name)
            for each in value if isinstance(value, tuple | list) else (value,):
                if each is not None and each < bound:
                    raise ValueError(f"{flag(name)} must be at least {bound}, got {each}")

    def require_fraction(self, *names: str) -> None:
        """Refuse a named setting that is given and is not strictly between 0 and 1."""
        for name in names:
            if (value := getattr(self, name)) is not None and not 0 < value < 1:
                raise ValueError(f"{flag(name)} must be between 0 and 1, got {value:g}")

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


@dataclass(frozen=True, kw_only=True)
class RunSettings(Flags):
    """Base of the settings of a scenario that averages over realisations."""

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

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_at_least(realizations=1, seed=0, jobs=1)
        if self.jobs is not None and self.scheduler is not None:
            raise ValueError("--jobs is for local workers and cannot go with --scheduler")
