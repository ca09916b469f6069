"""The flags that say how to read a channel file, for every command that takes one."""

import re
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

import linksim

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
    conjugate: bool = False
    """The file's channel is used as h' * w, not as h @ w."""
    per_path: bool = False
    """Give each path its own phase errors. Otherwise the paths are summed."""
    combine: bool = False
    """Each user combines its receive antennas (maximum-ratio combining)."""
    drop_blocked: bool = False
    """Leave out the users whose channel is all zero."""
    layout: Literal["users-antennas", "antennas-users"] | None = None
    """Short for --axes: a row per user (assumed), or a column per user."""
    last_axis: Literal["paths", "subcarriers", "antennas", "real-imag"] | None = None
    """Short for --axes, where users come first: Sionna RT's cir is paths, its cfr subcarriers."""
    complex_columns: Literal["interleaved", "halves", "none"] | None = None
    """For real columns with no header: re, im, re, im; or re, re, im, im; or a real channel."""
    header: bool | None = None
    """Whether a table's first row of numbers only numbers the columns."""
    index_column: bool | None = None
    """Whether a table's first column of numbers only numbers the rows."""

    def read(self, path: Path, each_realization: bool = True) -> "linksim.ChannelFile":
        """The channel in ``path``. A blocked user that is not left out is refused.

        Args:
            each_realization: Also refuse a user who is blocked in only some realisations.
        """
        picks = {}
        for pick in self.pick:
            axis, _, index = pick.partition("=")
            if not index or axis in picks:
                raise ValueError(f"--pick takes AXIS=INDEX once per axis, got {pick!r}")
            picks[axis] = index
        options: dict[str, Any] = asdict(self) | {"pick": picks, "axes": self.axes or None}
        file = linksim.read_channel(path, **options)
        if problem := self.blockage(file):
            raise ValueError(f"{path}: {problem}")
        if each_realization and file.realizations is not None:
            reached = file.h.reshape(*file.h.shape[:2], -1).any(axis=2)
            for position in np.flatnonzero(~np.all(reached, axis=1)).tolist():
                if problem := self.blockage(file.realization(position)):
                    number = file.realizations[position]
                    raise ValueError(f"{path}, realisation {number}: {problem}")
        return file

    @staticmethod
    def blockage(file: "linksim.ChannelFile") -> str:
        """Why no beamformer can serve this channel; empty if none of its users is blocked."""
        if not file.users:
            return "every user is blocked: the channel is all zeros"
        if file.drop_blocked or not file.blocked:
            return ""
        users = ", ".join(map(str, file.blocked[:_LISTED_USERS]))
        users += ", ..." * (len(file.blocked) > _LISTED_USERS)
        return (
            f"no power reaches {len(file.blocked)} of {len(file.users)} users, whose channel is "
            f"all zero: user {users} (counted from 0); --drop-blocked leaves such users out"
        )


def read_samples(path: Path, antennas: int, variable: str | None = None) -> np.ndarray:
    """Measured complex multipliers as ``[draws, antennas]``, from a row or a column per draw."""
    widths, faults = [], []
    for axes in (("realization", "antenna"), ("antenna", "realization")):
        read = partial(linksim.load_channel, path, variable=variable, axes=axes)
        try:
            widths.append(read(pick={"realization": 0}).shape[-1])
        except ValueError as error:  # The wrong way round, there may be too many antennas.
            faults.append(re.sub("give --complex-columns.*", "head them re0, im0, ...", str(error)))
        if antennas in widths:
            break
    if not widths:
        raise ValueError(faults[0])
    if antennas not in widths:
        raise ValueError(
            f"{path} has {min(widths)} values per draw, but needs one for each of the "
            f"{antennas} antennas"
        )
    samples = read()[:, 0]
    if not samples.imag.any() and samples.real.min() < 0:
        raise ValueError(
            f"{path} holds real numbers down to {samples.real.min():g}, as angles or dB would be, "
            "but needs complex multipliers: 10 ** (gain_db / 20) * exp(1j * phase)"
        )
    return samples
