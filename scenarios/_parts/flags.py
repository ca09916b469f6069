"""The groups of flags that several commands share. A settings class derives from those it wants."""

from dataclasses import dataclass
from typing import Any

import precoders

from .._runner.settings import Flags, RunSettings


@dataclass(frozen=True, kw_only=True)
class DesignFlags(Flags):
    """What every design is asked for."""

    outage: float = 0.1
    """Largest allowed probability that a user misses the target."""
    trials: int = 1000
    """Candidates drawn to round a relaxation."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_fraction("outage")
        self.require_at_least(trials=1)

    @property
    def design_keywords(self) -> dict[str, Any]:
        """These flags, for ``precoders.design``."""
        return {"outage": self.outage, "trials": self.trials}


@dataclass(frozen=True, kw_only=True)
class ComparisonSettings(DesignFlags, RunSettings):
    """Base of the settings of a scenario that compares design methods."""

    methods: tuple[str, ...] = ("non-robust", "ga", "tb", "ga-conservative", "margin", "direct")
    """Design methods to compare."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_among(methods=precoders.METHODS)


@dataclass(frozen=True, kw_only=True)
class ImpairmentFlags(Flags):
    """What goes wrong between the nominal channel and the true one."""

    phase_std_deg: float = 6.75
    """Deviation of each antenna's own phase error."""
    subarrays: tuple[int, ...] = ()
    """Sizes of the sub-arrays that share an oscillator, in the order of the antennas."""
    subarray_std_deg: float = 5.0
    """Deviation of each such oscillator, on top of the antennas' own errors."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_at_least(phase_std_deg=0, subarrays=1, subarray_std_deg=0)
