"""From a file of any supported format to a checked channel."""

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from precoders._shared import Complexes, as_choice, as_integer, as_scalar, name_users

from .axes import CHANNEL_AXES, Axes, as_axes, as_axis, as_pick
from .band import band_of_paths, find_delays
from .choice import choose, described
from .formats import TABLES, opened
from .guesses import LAST_AXES, LAYOUTS, Naming
from .parts import cartesian_doubt, in_units, join_columns, without_columns
from .table import TableOptions
from .variables import Variable, printable, spell

_REAL_WARNING = (
    ", which is nearly always a mistake (--complex-columns, --imaginary, --phase or a part in "
    "--axes says where the second part of each entry is)"
)


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelFile:
    """A channel or a batch of them, and how it was read.

    Attributes:
        h: ``[users, antennas]`` with y = h @ x. In full, it is ``[realizations, users, elements,
            receive antennas, paths, antennas]``: those axes go with ``realizations``, ``band``,
            ``combine`` and ``per_path``.
        users: For each user in ``h``, that user's number in the file, from 0.
        blocked: The file's users whose channel is all zero in every realisation, left out or not.
        description: One line that states every choice made in reading.
        realizations: The numbers in the file of a batch's realisations; None for one channel.
        drop_blocked: Whether blocked users are left out.
        stored_users: How many users the file holds, if only some were picked.

    Example:
        >>> np.save("h.npy", np.full((100, 4, 8), 1j))
        >>> file = read_channel("h.npy", axes=["realization", "user", "antenna"])
        >>> file.realizations, file.realization(7).h.shape
        (range(0, 100), (4, 8))
    """

    path: Path
    h: Complexes = field(repr=False)
    per_path: bool
    users: tuple[int, ...] = field(repr=False)
    blocked: tuple[int, ...]
    description: str
    combine: bool = False
    realizations: range | None = None
    drop_blocked: bool = False
    stored_users: int | None = None
    band: bool = False

    @property
    def users_in_file(self) -> int:
        return self.stored_users or len({*self.users, *self.blocked})

    def realization(self, position: int) -> "ChannelFile":
        """``h[position]`` of a batch, with its own blocked users. One channel is its own answer."""
        if self.realizations is None:
            return self
        return _find_blocked(replace(self, h=self.h[position].copy(), realizations=None))

    def for_users(self, name: str, values: ArrayLike) -> np.ndarray:
        """A setting's one value, or of one value per user in the file, those of the users in h."""
        array = np.squeeze(values)
        if array.shape not in ((), (self.users_in_file,)):
            raise ValueError(
                f"{name} takes one value, or one per user in the file ({self.users_in_file}); "
                f"got {array.size}"
            )
        return array[list(self.users)] if array.ndim else array


def load_channel(path: str | os.PathLike[str], **options: Any) -> Complexes:
    """The channel in a file, as ``[users, antennas]`` with y = h @ x, or a batch of them.

    The options are those of :func:`read_channel`, which also tells how the file was read.

    Example:
        >>> np.save("h.npy", np.full((8, 4, 100), 1j))
        >>> load_channel("h.npy", axes=["antenna", "user", "realization"]).shape
        (100, 4, 8)
    """
    return read_channel(path, **options).h


def read_channel(
    path: str | os.PathLike[str],
    *,
    axes: Sequence[str] | None = None,
    pick: Mapping[str, int | range | slice | str] | None = None,
    variable: str | None = None,
    imaginary: str | None = None,
    conjugate: bool = False,
    per_path: bool = False,
    combine: bool = False,
    drop_blocked: bool = False,
    layout: str | None = None,
    last_axis: str | None = None,
    complex_columns: str | None = None,
    header: bool | None = None,
    index_column: bool | None = None,
    phase: str | None = None,
    polar: str | None = None,
    skip_columns: Sequence[str | int] = (),
    drop_incomplete: bool = False,
    band: bool = False,
    bandwidth_hz: float | None = None,
    subcarriers: int | None = None,
    delays: str | None = None,
) -> ChannelFile:
    """Read a channel from ``.npy``, ``.npz``, ``.mat``, HDF5, ``.xlsx`` or delimited text.

    The format is told by the content. Nothing is unpickled, and no other file is opened.

    Args:
        path: The file.
        axes: A name for each stored axis: ``realization``, ``user``, ``antenna``, ``rx-antenna``,
            ``path``, ``subcarrier``, ``time``, ``transmitter`` or ``part`` (real, imaginary).
        pick: An index or a range, from 0, for any of those axes. Only that part is read. One
            index of ``realization`` gives one channel, and a range gives a batch.
        variable: The array or sheet to take, if several could be the channel. It is indexed as
            in MATLAB, from 1: ``s.H``, ``H{2}``, ``c(3).coeff``. A colon, as in ``H{:}``, stacks
            the entries along a new first axis, as does a star for a group's number: ``ue*.H``.
        imaginary: The array or sheet with the imaginary part, if ``variable`` is the real part.
        conjugate: The file's channel is used as h^H w, so take its conjugate.
        per_path: Keep the axis of paths. Otherwise they are summed.
        combine: Keep the axis of receive antennas, for receivers that combine them.
        drop_blocked: Leave out the users whose channel is all zero.
        layout: Short for ``axes``: ``"users-antennas"`` (assumed) or ``"antennas-users"``.
        last_axis: Short for ``axes``: ``"paths"``, ``"subcarriers"``, ``"antennas"`` (after users
            and paths) or ``"real-imag"``.
        complex_columns: For real columns that no header explains: ``"interleaved"`` (re, im, re,
            im), ``"halves"`` (all real parts first) or ``"none"`` (a real channel).
        header: Whether the first row of numbers in a table only numbers the columns.
        index_column: Whether the first column of numbers in a table only numbers the rows.
        phase: The array or sheet with the phases, if ``variable`` holds the gains.
        polar: The two parts are gain and phase, in these units, such as ``"db-deg"``. A gain is
            ``linear``, ``db``, ``loss`` (in dB) or ``power``, and a phase ``deg`` or ``rad``;
            ``"deg-db"`` has the phase first. One unit reads gains alone or phases alone.
        skip_columns: Columns that are no entries, by heading or by number from 1.
        drop_incomplete: Leave out the users with an entry that is missing or not finite.
        band: Keep the subcarriers, as an axis of elements after the users.
        bandwidth_hz: Make a band of this width around the carrier, from paths and their delays.
        subcarriers: How many that band has.
        delays: The array of delays in seconds, unless it is called tau, delay or ToA.

    Raises:
        ValueError: The file is damaged, too large or ambiguous. The message names the command's
            flag that settles it; the keyword here has the same name.
        OSError: The file cannot be opened.

    Example:
        >>> _ = Path("h.csv").write_text("1+2i, 3i\\n0, 0\\n")
        >>> file = read_channel(Path("h.csv"), drop_blocked=True)
        >>> file.h.tolist(), file.blocked
        ([[(1+2j), 3j]], (1,))
    """
    for name, value, choices in (
        ("layout", layout, LAYOUTS),
        ("last_axis", last_axis, LAST_AXES),
        ("conjugate", conjugate, (False, True)),
        ("per_path", per_path, (False, True)),
        ("combine", combine, (False, True)),
        ("drop_blocked", drop_blocked, (False, True)),
        ("band", band, (False, True)),
    ):
        if value is not None:
            as_choice(name, value, choices)
    if axes is not None and (layout or last_axis):
        raise ValueError("--axes names every axis, so leave out --layout and --last-axis")
    stated = None if axes is None else as_axes(axes)
    asked = {as_axis("an axis in pick", name): each for name, each in dict(pick or {}).items()}
    picks = {name: as_pick(name, each) for name, each in asked.items()}

    if from_paths := (bandwidth_hz, subcarriers, delays) != (None, None, None):
        if bandwidth_hz is None or subcarriers is None:
            raise ValueError("a band is made from paths with both --bandwidth-hz and --subcarriers")
        grid = (
            as_scalar("bandwidth_hz", bandwidth_hz, "in Hz, at least 1000", lambda hz: hz >= 1e3),
            as_integer("subcarriers", subcarriers, 1),
        )
    band = bool(band or from_paths)

    path = Path(path)
    across = stated[-1] == "antenna" if stated else layout != "antennas-users"
    table = TableOptions.checked(
        complex_columns, header, index_column, polar, skip_columns, drop_incomplete
    )
    table = table._replace(antennas_across=across and "antenna" not in picks)
    with opened(path, table) as (kind, content):
        chosen, others = choose(content, variable, imaginary, phase, table.polar)
        if kind not in TABLES and table.skipped:
            chosen = without_columns(chosen, table.skipped)
        naming = Naming(chosen, "path" if from_paths else "subcarrier" * band)
        if stated:
            names = naming.stated(stated, from_matlab=kind.startswith("MATLAB"))
        else:
            shorthand = "subcarriers" if "subcarrier" in picks and not chosen.axes else None
            names = naming.guessed(others, layout, last_axis or shorthand)
        hint = "" if stated else naming.assumption(names, layout)
        array, stored = _named(chosen, names, table, kind in TABLES)
        # A guess that finds a single realisation stays the plain channel that it looks like.
        batch = stored.get("realization", 0) > (0 if stated else 1)
        batch = batch and not isinstance(picks.get("realization"), int)
        optional = {
            "realization": batch,
            "subcarrier": band,
            "rx-antenna": combine,
            "path": per_path,
        }
        kept = tuple(name for name in CHANNEL_AXES if optional.get(name, True))
        reading = Axes(stored, picks, kept)
        reading.check(hint if len(names) > 2 else "")
        if band:
            _check_band(reading, from_paths, hint)
        ordered = reading.ordered(array.load(reading.index), table.polar)
        joined = "part" in stored or imaginary or complex_columns in ("halves", "interleaved")
        notes = cartesian_doubt(ordered, bool(joined) and not (polar or array.is_polar))
        if from_paths:
            times = find_delays(content, delays, chosen, others)
            ordered, note = band_of_paths(ordered, times, reading, *grid)
            notes.append(note)
        h, users, incomplete = _complete(reading.arrange(ordered), reading, drop_incomplete)
        if drop_blocked and not h.any():
            raise ValueError("every user is blocked: the channel is all zeros")

    file = _find_blocked(
        ChannelFile(
            path=path,
            h=np.conjugate(h, out=h) if conjugate else h,
            per_path=bool(per_path),
            users=users,
            blocked=(),
            description="",
            combine=bool(combine),
            realizations=reading["realization"] if batch else None,
            drop_blocked=bool(drop_blocked),
            stored_users=stored.get("user"),
            band=band,
        )
    )
    facts = [
        described(kind, array, others if variable is None else []),
        f"{spell(array.shape)} taken as {reading}{hint}",
        *naming.untold(stored),
        *reading.treatment(),
        *notes,
        "conjugated (the file's h is used as h' * w)"
        if conjugate
        else "not conjugated (y = h @ x)",
    ]
    if drop_blocked and file.blocked:
        facts.append(f"blocked and left out: {name_users(file.blocked)}")
    if incomplete:
        facts.append(f"incomplete and left out: {name_users(incomplete)}")
    size = replace(reading, picks=picks | {"user": slice(len(file.users))}).counts()
    if not h.imag.any():
        size += ", purely real" + _REAL_WARNING * (complex_columns is None and not polar)
    return replace(file, description=printable(f"Read {path} as {size}: {'; '.join(facts)}."))


def _named(
    variable: Variable, names: tuple[str, ...], options: TableOptions, is_table: bool
) -> tuple[Variable, dict[str, int]]:
    """The array with exactly the axes that have a name, and the length of each."""
    lengths = itertools.zip_longest(names, variable.shape, fillvalue=1)
    stored = {str(name): int(length) for name, length in lengths if name}
    variable = variable.reshaped(tuple(stored.values()))
    if options.complex_columns in ("halves", "interleaved") and not is_table:
        columns = max(k for k, name in enumerate(stored) if name in ("user", "antenna"))
        variable = join_columns(variable, columns, options.complex_columns, options.polar)
    if "part" not in stored:
        variable = in_units(variable, options.polar)
    elif options.polar:
        variable = variable._replace(notes=(*variable.notes, str(options.polar)))
    return variable, dict(zip(stored, variable.shape, strict=True))


def _check_band(axes: Axes, from_paths: bool, hint: str) -> None:
    if from_paths and ("path" not in axes.stored or axes.stored.get("subcarrier", 1) > 1):
        raise ValueError(
            f"--bandwidth-hz makes a band from paths, but its axes are {axes}{hint}; for stored "
            "subcarriers, leave it out"
        )
    if not from_paths and len(axes["path"]) > 1 and axes.stored.get("subcarrier", 1) == 1:
        raise ValueError(
            "it holds paths, not subcarriers; say which band to make of them, as in "
            "--bandwidth-hz 20e6 --subcarriers 48"
        )


def _complete(h: Complexes, axes: Axes, drop: bool) -> tuple[Complexes, tuple[int, ...], list[int]]:
    """The channel and the numbers of the users whose entries are all finite, and the others."""
    finite, along, users = np.isfinite(h), axes.kept.index("user"), np.array(axes["user"])
    whole = finite.all(axis=tuple(k for k in range(h.ndim) if k != along))
    if not (whole.any() if drop else whole.all()):
        place = np.unravel_index(finite.argmin(), h.shape)
        named = (f"{name} {axes[name][k]}" for name, k in zip(axes.kept, place, strict=True))
        raise ValueError(
            f"the entry of {', '.join(named)} (counted from 0) is {h[place]}; NaN and infinity "
            f"are not allowed{'; --drop-incomplete leaves such users out' * bool(whole.any())}"
        )
    h = h if whole.all() else h.compress(whole, along)
    return h, tuple(users[whole].tolist()), users[~whole].tolist()


def _find_blocked(file: ChannelFile) -> ChannelFile:
    """Add the users whose channel is all zero to ``blocked``, and leave them out if so asked."""
    axis = int(file.realizations is not None)
    reached = file.h.any(axis=tuple(k for k in range(file.h.ndim) if k != axis))
    users = np.array(file.users)
    file = replace(file, blocked=tuple(sorted({*file.blocked, *users[~reached].tolist()})))
    if reached.all() or not file.drop_blocked:
        return file
    return replace(file, h=file.h.compress(reached, axis), users=tuple(users[reached].tolist()))
