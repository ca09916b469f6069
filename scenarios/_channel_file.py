"""The flags that say how to read a channel file, for every command that takes one."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

import linksim

ComplexColumns = Literal["interleaved", "halves", "none"] | None

_LISTED_USERS = 12


@dataclass(frozen=True, kw_only=True)
class ChannelFlags:
    """What a channel file cannot say for itself.

    Example:
        >>> axes = "realization", "user", "antenna"
        >>> flags = ChannelFlags(axes=axes, pick=("realization=0..9",))
        >>> np.save("h.npy", np.full((100, 4, 8), 1j))
        >>> flags.read(Path("h.npy")).h.shape
        (10, 4, 8)
    """

    axes: tuple[str, ...] = ()
    """A name for each stored axis: realization, user, antenna, rx-antenna, path, subcarrier, time,
    transmitter or part (real, imaginary)."""
    pick: tuple[str, ...] = ()
    """AXIS=INDEX or AXIS=FIRST..LAST, from 0, such as subcarrier=5 realization=0..99."""
    variable: str | None = None
    """The array or sheet to read, indexed as in MATLAB: s.H, 'H{2}', 'H{:}' or 'c(:).coeff'."""
    imaginary: str | None = None
    """The array or sheet with the imaginary part, if --variable is the real part."""
    phase: str | None = None
    """The array or sheet with the phase, if --variable is the gain."""
    polar: str | None = None
    """The entries are gain and phase in these units: linear, db, loss or power, with deg or rad,
    as in db-deg."""
    conjugate: bool = False
    """The file's channel is used as h' * w, not as h @ w."""
    per_path: bool = False
    """Give each path its own phase errors. Otherwise the paths are summed."""
    combine: bool = False
    """Each user combines its receive antennas (maximum-ratio combining)."""
    bandwidth_hz: float | None = None
    """With --codeword, the width of a band that is made from paths and their delays."""
    subcarriers: int | None = None
    """And how many subcarriers it has."""
    delays: str | None = None
    """The array with the paths' delays, in seconds."""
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
    """Leave out a table's rows that lack an entry."""

    def read(
        self,
        path: Path,
        each_realization: bool = True,
        band: bool = False,
        allow_blocked: bool = False,
    ) -> "linksim.ChannelFile":
        """The channel in ``path``. A blocked user that is not left out is refused.

        Args:
            each_realization: Also refuse a user who is blocked in only some realisations.
            band: The caller takes a whole band, with an axis of elements after the users.
            allow_blocked: The caller can serve the other users.
        """
        if not band and (self.bandwidth_hz or self.subcarriers or self.delays):
            raise ValueError("a whole band needs --codeword, the modulation that spans it")
        picks = {}
        for pick in self.pick:
            axis, _, index = pick.partition("=")
            if not index or axis in picks:
                raise ValueError(f"--pick takes AXIS=INDEX once per axis, got {pick!r}")
            picks[axis] = index
        options: dict[str, Any] = asdict(self) | {"pick": picks, "axes": self.axes or None}
        file = linksim.read_channel(path, band=band, **options)
        if problem := self.blockage(file, allow_blocked):
            raise ValueError(f"{path}: {problem}")
        if each_realization and file.realizations is not None:
            reached = file.h.reshape(*file.h.shape[:2], -1).any(axis=2)
            for position in np.flatnonzero(~np.all(reached, axis=1)).tolist():
                if problem := self.blockage(file.realization(position), allow_blocked):
                    number = file.realizations[position]
                    raise ValueError(f"{path}, realisation {number}: {problem}")
        return file

    @staticmethod
    def blockage(file: "linksim.ChannelFile", allow_blocked: bool = False) -> str:
        """Why no beamformer can serve this channel; empty if none of its users is blocked."""
        if not {*file.users} - {*file.blocked}:
            return "every user is blocked: the channel is all zeros"
        if allow_blocked or file.drop_blocked or not file.blocked:
            return ""
        users = ", ".join(map(str, file.blocked[:_LISTED_USERS]))
        users += ", ..." * (len(file.blocked) > _LISTED_USERS)
        return (
            f"no power reaches {len(file.blocked)} of {len(file.users)} users, whose channel is "
            f"all zero: user {users} (counted from 0); --drop-blocked leaves such users out"
        )
