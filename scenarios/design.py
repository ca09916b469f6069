"""`linksim design FILE`: a beamformer for the channel in a file."""

import os
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import tyro

import linksim
import precoders
from scenarios import BeamformerFlags, ChannelFlags, DesignFlags, ImpairmentFlags, flag, main
from scenarios._parts.design_report import describe, draw

Values = Annotated[float | tuple[float, ...], tyro.conf.arg(metavar="FLOAT [FLOAT ...]")]
OptionalValues = Annotated[
    float | tuple[float, ...] | None, tyro.conf.arg(metavar="FLOAT [FLOAT ...]")
]
PlotFile = Annotated[tuple[Path, ...] | None, tyro.conf.arg(metavar="[PATH]")]


@dataclass(frozen=True, kw_only=True)
class Settings(ImpairmentFlags, BeamformerFlags, DesignFlags):
    """The beamformer of least power for the channel in a file, or the best SNR for a budget."""

    file: tyro.conf.Positional[Path]
    """The channel: .npy, .npz, .mat, HDF5 or delimited text."""
    out: Path | None = None
    """Write the beamformer here, as .npz (key w), .mat or .csv."""
    plot: PlotFile = None
    """Draw the users' SNR distributions to a .png, .pdf or .svg; with no path, beside --out."""
    method: str = "direct"
    """direct, margin, tb, ga, ga-conservative or non-robust."""
    snr_db: OptionalValues = None
    """SNR target, 0 unless given. Like the next three: one value, or one per user in the file."""
    outage: Values = 0.1  # type: ignore[assignment]
    """Largest allowed probability that a user misses the target."""
    phase_std_deg: OptionalValues = None  # type: ignore[assignment]
    """Deviation of each antenna's independent phase error, 6.75 unless given."""
    noise_power_dbm: OptionalValues = None
    """Noise power at a receiver. Powers are then in watts, otherwise in units of the noise."""
    minimize: Literal["total", "peak"] | None = None  # type: ignore[assignment]
    """The total power (unless given), or that of the most loaded antenna."""
    total_power: float | None = None
    """Ask instead for the best SNR that this much power can guarantee."""
    antenna_power: OptionalValues = None
    """The same for a limit on each antenna: one value, or one per antenna."""
    subarray_std_deg: OptionalValues = None  # type: ignore[assignment]
    """Deviation of a sub-array's shared error, on top of --phase-std-deg: one, or one each."""
    solver: str = "SCS"
    """The CVXPY solver of that relaxation."""
    seed: int = 0
    """The same seed gives the same beamformer."""
    reading: ChannelFlags = field(default_factory=ChannelFlags)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, others in {
            "total_power": ("antenna_power", "snr_db", "minimize"),
            "antenna_power": ("snr_db", "minimize"),
        }.items():
            for other in others:
                if self.has(name) and self.has(other):
                    raise ValueError(f"{flag(name)} cannot go with {flag(other)}")
        if self.subarrays and not self.has("subarray_std_deg"):
            raise ValueError("--subarrays needs --subarray-std-deg")
        if self.subarrays and (not self.has("phase_std_deg") or self.values("phase_std_deg").ndim):
            raise ValueError(
                "--subarrays needs one --phase-std-deg, for each antenna's own error; it may be 0"
            )
        if self.plot and len(self.plot) > 1:
            raise ValueError(f"--plot takes one path, got {len(self.plot)}")

    def has(self, name: str) -> bool:
        value = getattr(self, name)
        return value is not None and np.size(value) > 0

    def values(self, name: str) -> np.ndarray:
        return np.squeeze(np.asarray(getattr(self, name), float))

    @property
    def plot_path(self) -> Path | None:
        if self.plot is None:
            return None
        return Path(self.plot[0]) if self.plot else Path(self.out or "design").with_suffix(".png")


def run(settings: Settings) -> precoders.Design:
    settings.require_runnable()
    channel = settings.reading.read(settings.file)
    print(channel.description, flush=True)
    inputs = settings.file, settings.phase_covariance
    check_output("--out", settings.out, (".npz", ".mat", ".csv"), inputs)
    check_output("--plot", settings.plot_path, (".png", ".pdf", ".svg"), inputs)
    design = solve(settings, channel)
    if settings.out:
        linksim.save_beamformer(settings.out, design, channel)
    in_watts = settings.has("noise_power_dbm")
    for_budget = settings.has("total_power") or settings.has("antenna_power")
    print(describe(design, channel.users, in_watts, for_budget))
    if settings.out:
        print(f"Wrote {settings.out}. Send x = w * s, with no conjugate on w.")
    else:
        print("The beamformer was not saved; --out w.npz (or .mat, .csv) saves it.")
    if settings.plot_path:
        draw(design, channel.users, in_watts).savefig(settings.plot_path, dpi=130)
        print(f"Wrote {settings.plot_path}.")
    return design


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
    keywords = {name: getattr(settings, name) for name in ("method", "trials", "solver", "seed")}
    keywords |= {"per_path": channel.per_path, "outage": for_users(settings, "outage", channel)}
    keywords |= phase_errors(settings, channel)
    if settings.has("noise_power_dbm"):
        keywords["noise_power"] = 10 ** (for_users(settings, "noise_power_dbm", channel) / 10 - 3)
    if settings.has("snr_db"):
        keywords["snr_db"] = for_users(settings, "snr_db", channel)
    try:
        for budget in filter(settings.has, ("total_power", "antenna_power")):
            keywords[budget] = settings.values(budget)
            return precoders.design_for_budget(channel.h, **keywords)
        return precoders.design(channel.h, minimize=settings.minimize or "total", **keywords)
    except precoders.DesignError as error:
        if error.users and channel.blocked:
            users = ", ".join(str(channel.users[row]) for row in error.users[:8])
            error.args = (f"{error} (with the blocked users counted, as in the file: {users})",)
        raise


def for_users(settings: Settings, name: str, channel: "linksim.ChannelFile") -> np.ndarray:
    """A flag's single value, or its values for the users that were kept."""
    return channel.for_users(flag(name), settings.values(name))


def phase_errors(settings: Settings, channel: "linksim.ChannelFile") -> dict[str, Any]:
    """The impairments, as a keyword of ``precoders.design``."""
    per_user = {n: for_users(settings, n, channel) for n in ["phase_std_deg"] if settings.has(n)}
    paths = channel.h.shape[-2] if channel.per_path else 1
    return {"impairments": settings.impairments(channel.h.shape[-1], paths, **per_user)}


def read_covariance(path: Path, settings: Settings) -> np.ndarray:
    flags = ImpairmentFlags(phase_covariance=path, covariance_variable=settings.covariance_variable)
    return flags.impairments(antennas=1).phase_covariance_deg2


if __name__ == "__main__":
    main(Settings, run)
