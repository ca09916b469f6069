"""The flags of `linksim design`, and the keywords of ``precoders.design`` that they stand for."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import tyro

import linksim
from precoders import _shared

from .._channel_file import ChannelFlags
from .._parts.flags import BeamformerFlags, DesignFlags
from .._parts.goals import CodewordFlags, GoalFlags
from .._parts.impairment_flags import ImpairmentFlags
from .._parts.library_messages import as_flags
from .._parts.measured import PhaseStateFlags
from .._runner.arguments import flag
from .._runner.methods import load_method
from .._runner.settings import Flags

_ONE_OR_MORE = tyro.conf.arg(metavar="FLOAT [FLOAT ...]")
Values = Annotated[float | tuple[float, ...], _ONE_OR_MORE]
OptionalValues = Annotated[float | tuple[float, ...] | None, _ONE_OR_MORE]
PlotFile = Annotated[tuple[Path, ...] | None, tyro.conf.arg(metavar="[PATH]")]

_BUDGETS = ("total_power", "antenna_power", "subarray_power")
# 300 dB either way, as for every flag in decibels.
_LEAST_POWER = 1e-30
_MOST_POWER = 1e30


@dataclass(frozen=True, kw_only=True)
class _FileFlags(Flags):
    """Files: the channel, and where the results go."""

    file: tyro.conf.Positional[Path]
    """The channel. It may be .npy, .npz, .mat, HDF5, netCDF-4, .xlsx or delimited text."""
    out: Path | None = None
    """Write the beamformer here. It may be .npz (key w), .mat or .csv."""
    plot: PlotFile = None
    """Draw the users' SNRs, or a batch's powers. Give a .png, .pdf or .svg; with no path, it goes
    beside --out."""
    reading: ChannelFlags = field(default_factory=ChannelFlags)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.plot and len(self.plot) > 1:
            raise ValueError(f"--plot takes one path, got {len(self.plot)}")

    @property
    def plot_path(self) -> Path | None:
        if self.plot is None:
            return None
        if self.plot:
            return Path(self.plot[0])
        return Path(self.out or "design").with_suffix(".png")


@dataclass(frozen=True, kw_only=True)
class _RequestFlags(Flags):
    """The request: a method, and an SNR target or a power budget."""

    method: str = "direct"
    """A design method, or yours as FILE.py:FUNCTION. Ours are direct, margin, tb, ga,
    ga-conservative, non-robust and rzf; under a budget also wmmse and gradient."""
    snr_db: OptionalValues = None
    """SNR target, 0 unless given. One value, or one per user in the file."""
    noise_power_dbm: OptionalValues = None
    """Noise power at a receiver. One value, or one per user. Powers are then in watts, otherwise in
    units of the noise."""
    total_power: float | None = None
    """Find the best SNR that this much power guarantees."""
    antenna_power: OptionalValues = None
    """The same for a limit on each antenna: one value, or one per antenna."""
    subarray_power: OptionalValues = None
    """The same for a limit on each site of the file, or each of --subarrays: one value, or one
    each."""
    solver: str = "SCS"
    """The CVXPY solver of the methods that use a relaxation."""
    seed: int = 0
    """The same seed gives the same beamformer."""


@dataclass(frozen=True, kw_only=True)
class DesignCommandFlags(
    PhaseStateFlags,
    ImpairmentFlags,
    GoalFlags,
    CodewordFlags,
    BeamformerFlags,
    DesignFlags,
    _RequestFlags,
    _FileFlags,
):
    """All flags of `linksim design`."""

    # Other commands have these too. Here they take a value per user, and None means "not given".
    outage: Values = 0.1  # type: ignore[assignment]
    """Allowed probability of missing the SNR target. One value, or one per user in the file."""
    phase_std_deg: OptionalValues = None  # type: ignore[assignment]
    """Standard deviation of the phases, 6.75 unless given. Each antenna has an error of its own.
    One value, or one per user."""
    estimate_error_db: OptionalValues = None  # type: ignore[assignment]
    """Power of the error in the channel estimate, relative to the user's mean channel gain. One
    value, or one per user."""
    subarray_std_deg: OptionalValues = None  # type: ignore[assignment]
    """Standard deviation of the error that a site or a sub-array shares, on top of --phase-std-deg.
    One value, or one each."""
    minimize: Literal["total", "peak"] | None = None  # type: ignore[assignment]
    """The total power (unless given), or that of the most loaded antenna."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for budget in filter(self.has, _BUDGETS):
            for other in filter(self.has, ("snr_db", "minimize")):
                raise ValueError(f"{flag(budget)} cannot go with {flag(other)}")
        if self.subarrays and not (self.oscillators or self.has("subarray_power")):
            raise ValueError("--subarrays needs --subarray-std-deg or --subarray-power")
        has_one_own_error = self.has("phase_std_deg") and self.values("phase_std_deg").ndim == 0
        if self.oscillators and not has_one_own_error:
            raise ValueError(
                "--subarray-std-deg needs one --phase-std-deg, for each antenna's own error; "
                "it may be 0"
            )

    def require_runnable(self) -> None:
        super().require_runnable()
        self.require_at_least(**dict.fromkeys(_BUDGETS, _LEAST_POWER))
        self.require_at_most(**dict.fromkeys(_BUDGETS, _MOST_POWER))

    def has(self, name: str) -> bool:
        """Whether the flag of that name was given."""
        value = getattr(self, name)
        return value is not None and np.size(value) > 0

    def values(self, name: str) -> np.ndarray:
        """A flag's numbers: a scalar if there is one, and otherwise a vector."""
        return np.squeeze(np.asarray(getattr(self, name), float))

    @property
    def budgeted(self) -> bool:
        return any(map(self.has, _BUDGETS))

    @property
    def for_rates(self) -> bool:
        """Whether each group gets a rate of its own, so that a blocked user stops no other."""
        return self.maximize in ("fair", "sum") or self.method == "wmmse"

    def with_sites(self, sizes: tuple[int, ...]) -> Self:
        """These flags, with a channel file's sites as the default of --subarrays."""
        if sizes and not self.subarrays and self.has("subarray_power"):
            return replace(self, subarrays=sizes)
        return super().with_sites(sizes)

    def errors_in_words(self, channel: "linksim.ChannelFile") -> str:
        """The impairments, and the assumption that sites are in phase if that was made."""
        parts = len(self.subarrays or channel.subarrays)
        if parts < 2 or self.oscillators or self.phase_covariance or self.error_samples:
            return self.impairments_in_words
        return (
            f"{self.impairments_in_words}, no further phase error between the {parts} sub-arrays "
            "(see --subarray-std-deg)"
        )

    def keywords_for(self, channel: "linksim.ChannelFile") -> dict[str, Any]:
        """The checked keywords that design for one channel, at a target or within a budget."""
        flags = self.with_sites(channel.subarrays)
        if flags is not self:
            return flags.keywords_for(channel)
        keywords = {
            "method": self._loaded_method,
            "solver": self.solver,
            "seed": self.seed,
            "per_path": channel.per_path,
            "combine": channel.combine,
            **self.design_keywords,
            **self.beamformer_keywords(channel.users_in_file),
            **self.codeword_keywords,
            **self.goal_keywords,
            **phase_errors(self, channel),
            **self._read_states(channel.h.shape[-1]),
        }
        for name in filter(self.has, ("snr_db", "outage")):
            keywords[name] = for_users(self, name, channel)
        if self.groups:
            keywords["groups"] = self.groups_in(channel)
        if self.has("noise_power_dbm"):
            noise_power_dbw = for_users(self, "noise_power_dbm", channel) - 30
            keywords["noise_power"] = 10 ** (noise_power_dbw / 10)
        for name in filter(self.has, _BUDGETS):
            keywords[name] = self.values(name)
        if self.has("subarray_power") and self.subarrays:
            keywords["subarrays"] = self.subarrays
        _check_with_the_library(keywords)
        return keywords

    @cached_property
    def _loaded_method(self) -> Any:
        return load_method(self.method)

    @cached_property
    def _states_by_antennas(self) -> dict[int, dict[str, Any]]:
        return {}

    def _read_states(self, antennas: int) -> dict[str, Any]:
        """The shifters' states are read and described once, however many parts a batch has."""
        if antennas not in self._states_by_antennas:
            self._states_by_antennas[antennas] = self.state_keywords(antennas)
        return self._states_by_antennas[antennas]


def _check_with_the_library(keywords: dict[str, Any]) -> None:
    """Refuse keywords that do not go together, in the words of the command line."""
    try:
        with warnings.catch_warnings(action="ignore"):  # The design will give them.
            checked = _shared.Settings(**keywords)
    except ValueError as error:
        raise ValueError(as_flags(error)) from error
    if "rate_table" in keywords and checked.budget is None:
        raise ValueError(f"--rate-table needs a budget: {' or '.join(map(flag, _BUDGETS))}")


def for_users(
    settings: DesignCommandFlags, name: str, channel: "linksim.ChannelFile"
) -> np.ndarray:
    """A flag's single value, or its values for the users that were kept."""
    return channel.for_users(flag(name), settings.values(name))


def phase_errors(settings: DesignCommandFlags, channel: "linksim.ChannelFile") -> dict[str, Any]:
    """The impairments, as a keyword of ``precoders.design``."""
    given = filter(settings.has, ("phase_std_deg", "estimate_error_db"))
    per_user = {name: for_users(settings, name, channel) for name in given}
    antennas = channel.h.shape[-1]
    paths = channel.h.shape[-2] if channel.per_path else 1
    return {"impairments": settings.impairments(antennas, paths, **per_user)}


def read_covariance(path: Path, settings: DesignCommandFlags) -> np.ndarray:
    """For programs written against release 0.1.0; ``Settings.impairments`` reads it now."""
    flags = ImpairmentFlags(phase_covariance=path, covariance_variable=settings.covariance_variable)
    return flags.impairments(antennas=1).phase_covariance_deg2
