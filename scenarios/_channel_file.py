"""The flags that say how to read a channel file, for every command that takes one."""

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

import linksim

ComplexColumns = Literal["interleaved", "halves", "none"] | None

_LISTED_USERS = 12


@dataclass(frozen=True, kw_only=True)
class ChannelFlags:
    """Reading the channel: what its file cannot say for itself.

    Each flag is the keyword of ``linksim.read_channel`` that has the same name.

    Example:
        >>> axes = "realization", "user", "antenna"
        >>> flags = ChannelFlags(axes=axes, pick=("realization=0..9",))
        >>> np.save("h.npy", np.full((100, 4, 8), 1j))
        >>> flags.read(Path("h.npy")).h.shape
        (10, 4, 8)
    """

    axes: tuple[str, ...] = ()
    """A name for each stored axis. The names are realization, user, antenna, site, transmitter,
    rx-antenna, path, tap, subcarrier, time and part (real, imaginary). Several axes may be antenna;
    those, and the sites, make one array."""
    pick: tuple[str, ...] = ()
    """AXIS=INDEX or AXIS=FIRST..LAST, from 0, such as subcarrier=5 realization=0..99."""
    variable: str | None = None
    """The array or sheet to read. It is indexed as in MATLAB: s.H, 'H{2}', 'H{:}', 'c(:).coeff'."""
    imaginary: str | None = None
    """The array or sheet with the imaginary parts of --variable, or a second file with them."""
    phase: str | None = None
    """The array or sheet with the phases for the gains in --variable, or a second file."""
    polar: str | None = None
    """The entries are gain and phase in these units: linear, db, loss or power, with deg or rad,
    as in db-deg."""
    conjugate: bool = False
    """The file's channel is used as h' * w, not as h @ w."""
    per_path: bool = False
    """Give each path its own phase errors. Otherwise the paths are summed."""
    combine: bool = False
    """Each user combines its receive antennas: by maximum ratio, or with --groups as an LMMSE
    receiver."""
    bandwidth_hz: float | None = None
    """With --codeword, the width of a band that is made from paths and their delays."""
    subcarriers: int | None = None
    """How many subcarriers that band has. Alone, it makes a band of taps at the sample rate."""
    delays: str | None = None
    """The array with the paths' delays, in seconds."""
    add_carrier_hz: float | None = None
    """The paths' gains lack the carrier's phase: multiply each by exp(-2j pi f delay) at this
    frequency. Otherwise they are taken to hold it."""
    drop_blocked: bool = False
    """Leave out the users whose channel is all zero."""
    layout: Literal["users-antennas", "antennas-users"] | None = None
    """Short for --axes: a row per user (assumed), or a column per user."""
    last_axis: Literal["paths", "subcarriers", "antennas", "real-imag"] | None = None
    """Short for --axes, where users come first: Sionna RT's cir is paths, its cfr subcarriers."""
    complex_columns: ComplexColumns = None
    """For real columns with no header: re, im, re, im; or re, re, im, im; or a real channel."""
    header: bool | None = None
    """Whether a table's first row of numbers only numbers the columns."""
    index_column: bool | None = None
    """Whether a table's first column of numbers only numbers the rows."""
    skip_columns: tuple[str, ...] = ()
    """A table's columns that are not the channel, by heading or by number from 1."""
    drop_incomplete: bool = False
    """Leave out the users who lack an entry."""

    def __post_init__(self) -> None:
        # A run records the content and the full path of each setting that is a Path.
        for name in ("imaginary", "phase"):
            value = getattr(self, name)
            if value and Path(value).suffix and os.path.isfile(value):
                object.__setattr__(self, name, Path(value))

    def read(
        self,
        path: Path,
        each_realization: bool = True,
        band: bool = False,
        allow_blocked: bool = False,
    ) -> "linksim.ChannelFile":
        """The channel in a file. A blocked user that is not left out is refused.

        Args:
            path: The file.
            each_realization: Also refuse a user who is blocked in only some realisations.
            band: The caller takes a whole band, with an axis of elements after the users.
            allow_blocked: The caller can serve the other users.

        Returns:
            What ``linksim.read_channel`` gives for these flags.
        """
        if not band and (self.bandwidth_hz is not None or self.subcarriers is not None):
            raise ValueError("a whole band needs --codeword, the modulation that spans it")
        keywords: dict[str, Any] = asdict(self)
        keywords["axes"] = self.axes or None
        keywords["pick"] = self._picks()
        file = linksim.read_channel(path, band=band, **keywords)

        problem = self.blockage(file, allow_blocked)
        if problem:
            raise ValueError(f"{path}: {problem}")
        if each_realization and file.realizations is not None:
            realizations, users, *_ = file.h.shape
            is_reached = file.h.reshape(realizations, users, -1).any(axis=-1)
            for position in np.flatnonzero(~np.all(is_reached, axis=-1)).tolist():
                problem = self.blockage(file.realization(position), allow_blocked)
                if problem:
                    number = file.realizations[position]
                    raise ValueError(f"{path}, realisation {number}: {problem}")
        return file

    @staticmethod
    def blockage(file: "linksim.ChannelFile", allow_blocked: bool = False) -> str:
        """Why no beamformer can serve this channel; empty if none of its users is blocked."""
        if set(file.users) <= set(file.blocked):
            return "every user is blocked: the channel is all zeros"
        if allow_blocked or file.drop_blocked or not file.blocked:
            return ""
        users = ", ".join(map(str, file.blocked[:_LISTED_USERS]))
        if len(file.blocked) > _LISTED_USERS:
            users += ", ..."
        return (
            f"no power reaches {len(file.blocked)} of {len(file.users)} users, whose channel is "
            f"all zero: user {users} (counted from 0); --drop-blocked leaves such users out"
        )

    def _picks(self) -> dict[str, str]:
        picks = {}
        for pick in self.pick:
            axis, _, index = pick.partition("=")
            if not index or axis in picks:
                raise ValueError(f"--pick takes AXIS=INDEX once per axis, got {pick!r}")
            picks[axis] = index
        return picks
