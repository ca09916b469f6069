"""`linksim design FILE`: a beamformer for each channel in a file."""

import os
import tempfile
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import tyro

import linksim
import precoders
from scenarios import (
    BeamformerFlags,
    ChannelFlags,
    CodewordFlags,
    DesignFlags,
    DesignReport,
    GoalFlags,
    ImpairmentFlags,
    PhaseStateFlags,
    flag,
    main,
)
from scenarios._parts.measured import as_flags, printing_warnings

Values = Annotated[float | tuple[float, ...], tyro.conf.arg(metavar="FLOAT [FLOAT ...]")]
OptionalValues = Annotated[
    float | tuple[float, ...] | None, tyro.conf.arg(metavar="FLOAT [FLOAT ...]")
]
PlotFile = Annotated[tuple[Path, ...] | None, tyro.conf.arg(metavar="[PATH]")]

_BUDGETS = ("total_power", "antenna_power", "subarray_power")
_MIN_POWER, _MAX_POWER = 1e-30, 1e30
_LISTED_USERS = 8
_MOST_BARS = 10


@dataclass(frozen=True, kw_only=True)
class Settings(
    PhaseStateFlags, ImpairmentFlags, GoalFlags, CodewordFlags, BeamformerFlags, DesignFlags
):
    """The beamformer of least power for the channel in a file, or the best one for a budget."""

    file: tyro.conf.Positional[Path]
    """The channel: .npy, .npz, .mat, HDF5, .xlsx or delimited text."""
    out: Path | None = None
    """Write the beamformer here, as .npz (key w), .mat or .csv."""
    plot: PlotFile = None
    """Draw the users' SNRs, or a batch's powers, to a .png, .pdf or .svg; with no path, beside
    --out."""
    method: str = "direct"
    """direct, margin, tb, ga, ga-conservative, non-robust or rzf; under a budget also wmmse."""
    snr_db: OptionalValues = None
    """SNR target, 0 unless given. Like the next four: one value, or one per user in the file."""
    outage: Values = 0.1  # type: ignore[assignment]
    """Largest allowed probability that a user misses the target."""
    phase_std_deg: OptionalValues = None  # type: ignore[assignment]
    """Deviation of each antenna's independent phase error, 6.75 unless given."""
    estimate_error_db: OptionalValues = None  # type: ignore[assignment]
    """Power of the error in the channel estimate, relative to the user's mean channel gain."""
    noise_power_dbm: OptionalValues = None
    """Noise power at a receiver. Powers are then in watts, otherwise in units of the noise."""
    minimize: Literal["total", "peak"] | None = None  # type: ignore[assignment]
    """The total power (unless given), or that of the most loaded antenna."""
    total_power: float | None = None
    """Ask instead for the best SNR that this much power can guarantee."""
    antenna_power: OptionalValues = None
    """The same for a limit on each antenna: one value, or one per antenna."""
    subarray_power: OptionalValues = None
    """The same for a limit on each of --subarrays: one value, or one each."""
    subarray_std_deg: OptionalValues = None  # type: ignore[assignment]
    """Deviation of a sub-array's shared error, on top of --phase-std-deg: one, or one each."""
    solver: str = "SCS"
    """The CVXPY solver of the methods that use a relaxation."""
    seed: int = 0
    """The same seed gives the same beamformer."""
    reading: ChannelFlags = field(default_factory=ChannelFlags)

    def __post_init__(self) -> None:
        super().__post_init__()
        asked = [*filter(self.has, (*_BUDGETS, "snr_db", "minimize"))]
        if self.budgeted and asked[1:]:
            raise ValueError(f"{flag(asked[0])} cannot go with {flag(asked[1])}")
        goals = [flag(name) for name in ("maximize", "rate_table") if self.has(name)]
        if (goals or self.method == "wmmse") and not self.budgeted:
            budgets = " or ".join(map(flag, _BUDGETS))
            raise ValueError(f"{(goals or ['wmmse'])[0]} needs a budget: {budgets}")
        for name in filter(self.has, () if self.for_rates else ("rate_weights", "min_rates")):
            raise ValueError(f"{flag(name)} needs --maximize fair or sum")
        if self.subarrays and not (self.oscillators or self.has("subarray_power")):
            raise ValueError("--subarrays needs --subarray-std-deg or --subarray-power")
        if self.has("subarray_power") and not self.subarrays:
            raise ValueError("--subarray-power needs --subarrays")
        if self.oscillators and (self.phase_std_deg is None or self.values("phase_std_deg").ndim):
            raise ValueError(
                "--subarrays needs one --phase-std-deg, for each antenna's own error; it may be 0"
            )
        if self.plot and len(self.plot) > 1:
            raise ValueError(f"--plot takes one path, got {len(self.plot)}")

    def require_runnable(self) -> None:
        super().require_runnable()
        if self.method not in (methods := precoders.ALL_METHODS):
            raise ValueError(f"--method takes {', '.join(methods)}; got {self.method!r}")
        self.require_at_least(seed=0, **dict.fromkeys(_BUDGETS, _MIN_POWER))
        self.require_at_most(**dict.fromkeys(_BUDGETS, _MAX_POWER))

    def has(self, name: str) -> bool:
        value = getattr(self, name)
        return value is not None and np.size(value) > 0

    def values(self, name: str) -> np.ndarray:
        return np.squeeze(np.asarray(getattr(self, name), float))

    @property
    def budgeted(self) -> bool:
        return any(map(self.has, _BUDGETS))

    @property
    def for_rates(self) -> bool:
        """Each group gets a rate of its own, so a blocked user need not stop the others."""
        return self.maximize in ("fair", "sum") or self.method == "wmmse"

    @property
    def plot_path(self) -> Path | None:
        if self.plot is None:
            return None
        return Path(self.plot[0]) if self.plot else Path(self.out or "design").with_suffix(".png")


def run(settings: Settings) -> precoders.Design | list[precoders.Design | precoders.DesignError]:
    """The design; for a file of many realisations, a design or a failure for each."""
    settings.require_runnable()
    channel = settings.reading.read(
        settings.file, each_realization=False, band=bool(settings.codeword), allow_blocked=True
    )
    print(channel.description, flush=True)
    inputs = settings.file, settings.phase_covariance, settings.error_samples, settings.phase_states
    check_output("--out", settings.out, (".npz", ".mat", ".csv"), inputs)
    check_output("--plot", settings.plot_path, (".png", ".pdf", ".svg"), inputs)
    renumbered = settings.reading.drop_blocked or len(channel.users) < channel.users_in_file
    with printing_warnings(" (users are counted without those left out)" * renumbered):
        found = (solve if channel.realizations is None else solve_batch)(settings, channel)
    if settings.out:
        linksim.save_beamformer(settings.out, found, channel)
    in_watts, errors = settings.has("noise_power_dbm"), settings.impairments_in_words
    table = settings.goal_keywords.get("rate_table")
    report = DesignReport(found, channel, in_watts, errors, settings.proviso, table)
    print(report.describe())
    if settings.out:
        sent = "w @ s (a symbol per group)" if settings.groups else "w * s"
        where = " in each sub-band" * bool(settings.subbands)
        print(f"Wrote {settings.out}. Send x = {sent}{where}, with no conjugate on w.")
    else:
        print("The beamformer was not saved; --out w.npz (or .mat, .csv) saves it.")
    if settings.plot_path:
        report.draw().savefig(settings.plot_path, dpi=130)
        print(f"Wrote {settings.plot_path}.")
    return found


def check_output(
    name: str, path: Path | None, suffixes: tuple[str, ...], inputs: tuple[Path | None, ...]
) -> None:
    """Find out before the computation that its result can be written, and spoils no input."""
    if path is None:
        return
    path = Path(path)
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{name} must end in one of {', '.join(suffixes)}, got {path}")
    if path.is_dir():
        raise ValueError(f"{name} {path} is a folder")
    if path.exists() and any(
        each and Path(each).exists() and path.samefile(each) for each in inputs
    ):
        raise ValueError(f"{name} {path} is an input, and would be overwritten; choose another")
    if path.exists() and not os.access(path, os.W_OK):
        raise OSError(f"cannot write {name} {path}: it is read-only")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise OSError(f"cannot write {name} {path} in {path.parent}: {error.strerror}") from error


def solve(settings: Settings, channel: "linksim.ChannelFile") -> precoders.Design:
    if problem := _unservable(settings, channel):
        raise ValueError(problem)
    design = precoders.design_for_budget if settings.budgeted else precoders.design
    states = settings.state_keywords(channel.h.shape[-1])
    try:
        return design(channel.h, **_keywords(settings, channel), **states)
    except precoders.DesignError as error:
        _reword(error, channel)
        raise


def solve_batch(
    settings: Settings, batch: "linksim.ChannelFile"
) -> list[precoders.Design | precoders.DesignError]:
    """A design for each realisation, or why it has none. It raises only if all of them fail."""
    results: dict[int, precoders.Design | precoders.DesignError] = {}
    # With --drop-blocked, realisations may serve different users.
    by_users: dict[tuple[int, ...], dict[int, linksim.ChannelFile]] = defaultdict(dict)
    for position in range(len(batch.h)):
        channel = batch.realization(position)
        if problem := _unservable(settings, channel):
            results[position] = precoders.InfeasibleError(problem)
        else:
            by_users[channel.users][position] = channel
    states = settings.state_keywords(batch.h.shape[-1])
    for alike in sorted(by_users.values(), key=len, reverse=True):
        channels = list(alike.values())
        found = precoders.design_batch(
            [each.h for each in channels],
            progress=len(alike) > len(batch.h) / _MOST_BARS,
            **_keywords(settings, channels[0]) | states,
        )
        results |= zip(alike, found, strict=True)
        for result in found:
            if isinstance(result, precoders.DesignError):
                _reword(result, channels[0])
    if all(isinstance(each, precoders.DesignError) for each in results.values()):
        raise precoders.DesignError(
            f"all {len(results)} realisations failed; the first: {results[0]}"
        )
    return [results[position] for position in range(len(batch.h))]


def _unservable(settings: Settings, channel: "linksim.ChannelFile") -> str:
    if blockage := ChannelFlags.blockage(channel, settings.for_rates):
        others = settings.budgeted and bool(channel.h.any())
        return blockage + ", as does --maximize fair" * others
    if not settings.groups:
        return ""
    # Column g of w must stay that of group g.
    wanted = settings.groups[0] if len(settings.groups) == 1 else max(settings.groups) + 1
    if (left := settings.groups_in(channel).max() + 1) < wanted:
        return f"--groups makes {wanted} groups, from 0, but only {left} have a user to serve"
    return ""


def _keywords(settings: Settings, channel: "linksim.ChannelFile") -> dict[str, Any]:
    keywords = settings.design_keywords | settings.beamformer_keywords(channel.users_in_file)
    keywords |= {name: getattr(settings, name) for name in ("method", "solver", "seed")}
    keywords |= phase_errors(settings, channel) | settings.codeword_keywords
    keywords |= settings.goal_keywords
    if settings.has("subarray_power"):
        keywords["subarrays"] = settings.subarrays
    keywords |= {"per_path": channel.per_path, "combine": channel.combine}
    for name in filter(settings.has, ("snr_db", "outage")):
        keywords[name] = for_users(settings, name, channel)
    if settings.groups:
        keywords["groups"] = settings.groups_in(channel)
    if settings.has("noise_power_dbm"):
        keywords["noise_power"] = 10 ** (for_users(settings, "noise_power_dbm", channel) / 10 - 3)
    return keywords | {name: settings.values(name) for name in _BUDGETS if settings.has(name)}


def _reword(error: precoders.DesignError, channel: "linksim.ChannelFile") -> None:
    error.args = (as_flags(error),)
    if error.users and len(channel.users) < channel.users_in_file:
        users = ", ".join(str(channel.users[row]) for row in error.users[:_LISTED_USERS])
        error.args = (f"{error} (with those left out counted, as in the file: {users})",)


def for_users(settings: Settings, name: str, channel: "linksim.ChannelFile") -> np.ndarray:
    """A flag's single value, or its values for the users that were kept."""
    return channel.for_users(flag(name), settings.values(name))


def phase_errors(settings: Settings, channel: "linksim.ChannelFile") -> dict[str, Any]:
    """The impairments, as a keyword of ``precoders.design``."""
    given = filter(settings.has, ("phase_std_deg", "estimate_error_db"))
    per_user = {name: for_users(settings, name, channel) for name in given}
    paths = channel.h.shape[-2] if channel.per_path else 1
    return {"impairments": settings.impairments(channel.h.shape[-1], paths, **per_user)}


def read_covariance(path: Path, settings: Settings) -> np.ndarray:
    """For programs written against release 0.1.0; ``Settings.impairments`` reads it now."""
    flags = ImpairmentFlags(phase_covariance=path, covariance_variable=settings.covariance_variable)
    return flags.impairments(antennas=1).phase_covariance_deg2


if __name__ == "__main__":
    main(Settings, run)
