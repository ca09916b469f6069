"""From a file of any supported format to a checked channel."""

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from precoders._shared import Complexes, name_users

from .axes import AxisPlan, Pick, as_axes, as_picks
from .band import BandOptions, frequency_response
from .channel_file import ChannelFile, with_blocked_users_found
from .layouts import LAST_AXES, LAYOUTS, MATRIX, Names
from .naming import AxisNaming
from .options import ArrayOptions, optional_choice
from .parts import in_units, join_columns, warn_if_polar
from .refusals import Unreadable
from .source import ChosenArray, opened_array
from .variables import Variable
from .wording import printable, spell


def load_channel(path: str | os.PathLike[str], **options: Any) -> Complexes:
    """The channel in a file.

    Args:
        path: The file.
        options: The keywords of :func:`read_channel`, which also tells how the file was read.

    Returns:
        ``[users, antennas]`` with y = h @ x, or with the further axes of :class:`ChannelFile`.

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
    imaginary: str | os.PathLike[str] | None = None,
    conjugate: bool = False,
    per_path: bool = False,
    combine: bool = False,
    drop_blocked: bool = False,
    layout: str | None = None,
    last_axis: str | None = None,
    complex_columns: str | None = None,
    header: bool | None = None,
    index_column: bool | None = None,
    phase: str | os.PathLike[str] | None = None,
    polar: str | None = None,
    skip_columns: Sequence[str | int] = (),
    drop_incomplete: bool = False,
    band: bool = False,
    bandwidth_hz: float | None = None,
    subcarriers: int | None = None,
    delays: str | None = None,
    add_carrier_hz: float | None = None,
) -> ChannelFile:
    """Read a channel from ``.npy``, ``.npz``, ``.mat``, HDF5, netCDF-4, ``.xlsx`` or text.

    The format is told by the content. Nothing is unpickled, and no link to a file is followed.

    Args:
        path: The file.
        axes: A name for each stored axis: ``realization``, ``user``, ``antenna``, ``site``,
            ``transmitter``, ``rx-antenna``, ``path``, ``tap``, ``subcarrier``, ``time`` or ``part``
            (real, imaginary). Several may be ``antenna``; those, and the sites, make one array.
        pick: An index or a range, from 0, for any of those axes. Only that part is read. One
            index of ``realization`` gives one channel, and a range gives a batch.
        variable: The array or sheet to take, if several could be the channel. It is indexed as
            in MATLAB, from 1: ``s.H``, ``H{2}``, ``c(3).coeff``. A colon, as in ``H{:}``, stacks
            the entries along a new first axis, as does a star for a group's number: ``ue*.H``.
        imaginary: The array or sheet with the imaginary parts, if ``variable`` has the real parts;
            or a second file with them.
        conjugate: The file's channel is used as h^H w, so take the conjugate of what is stored,
            before any band is made of it.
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
        phase: Like ``imaginary``, for the phases that go with gains.
        polar: The two parts are gain and phase, in these units, such as ``"db-deg"``. A gain is
            ``linear``, ``db``, ``loss`` (in dB) or ``power``, and a phase ``deg`` or ``rad``;
            ``"deg-db"`` has the phase first. One unit reads gains alone or phases alone.
        skip_columns: Columns that are no entries, by heading or by number from 1.
        drop_incomplete: Leave out the users with an entry that is missing or not finite.
        band: Keep the subcarriers, each at all its times, as an axis of elements after the users.
        bandwidth_hz: Make a band of this width around the carrier, from paths and their delays.
        subcarriers: How many that band has. Alone, it makes a band of taps at the sample rate.
        delays: The array of delays in seconds, unless it is called tau, delay or ToA.
        add_carrier_hz: The paths' gains lack the carrier's phase, so multiply each by
            ``exp(-2j * pi * add_carrier_hz * delay)``. Otherwise they are taken to hold it.

    Returns:
        The channel, the file's numbers for its users, and a line that says how it was read.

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
    if axes is not None and (layout or last_axis):
        raise ValueError("--axes names every axis, so leave out --layout and --last-axis")
    request = _ChannelRequest(
        axes=None if axes is None else as_axes(axes),
        layout=optional_choice("layout", layout, LAYOUTS),
        last_axis=optional_choice("last_axis", last_axis, LAST_AXES),
        picks=as_picks(pick),
        conjugate=_as_switch("conjugate", conjugate),
        per_path=_as_switch("per_path", per_path),
        combine=_as_switch("combine", combine),
        drop_blocked=_as_switch("drop_blocked", drop_blocked),
        frequencies=BandOptions.checked(
            band=band,
            bandwidth_hz=bandwidth_hz,
            subcarriers=subcarriers,
            add_carrier_hz=add_carrier_hz,
            delays=delays,
        ),
    )
    options = ArrayOptions.checked(
        variable=variable,
        imaginary=imaginary,
        phase=phase,
        polar=polar,
        complex_columns=complex_columns,
        header=header,
        index_column=index_column,
        skip_columns=skip_columns,
        drop_incomplete=drop_incomplete,
    )
    options = replace(options, antennas_across=request.reads_all_antennas_last)
    with opened_array(Path(path), options) as source:
        return _read(source, request, options)


@dataclass(frozen=True, kw_only=True)
class _ChannelRequest:
    """The checked keywords of :func:`read_channel` that concern the axes."""

    axes: Names | None
    layout: str | None
    last_axis: str | None
    picks: dict[str, Pick]
    conjugate: bool
    per_path: bool
    combine: bool
    drop_blocked: bool
    frequencies: BandOptions

    @property
    def reads_all_antennas_last(self) -> bool:
        if "antenna" in self.picks:
            return False
        if self.axes:
            return self.axes[-1] == "antenna"
        return self.layout != "antennas-users"


def _as_switch(keyword: str, value: bool | None) -> bool:
    return bool(optional_choice(keyword, value, (False, True)))


def _read(source: ChosenArray, request: _ChannelRequest, options: ArrayOptions) -> ChannelFile:
    # 1. Name the axes, and check the plan before any entry is read.
    frequencies = request.frequencies
    naming = AxisNaming(source.variable, source.others, frequencies.band, frequencies.wanted_axis)
    names, hint = _name_axes(naming, request, source.file.is_from_matlab)
    names, array = _with_named_axes(source, names, options)
    plan = _plan(names, array.shape, request)
    plan.check(hint if len(names) > 2 else "")
    frequencies.check(plan, hint)

    # 2. Read the wanted part. It is conjugated first: conjugating a band would mirror it.
    values = plan.read(array, options.polar)
    warnings = []
    if (options.joins_parts or "part" in names) and not (options.polar or array.is_polar):
        warnings = warn_if_polar(values)
    if request.conjugate:
        np.conjugate(values, out=values)

    # 3. Make the channel of it, and leave out the users that the caller does not want.
    with np.errstate(invalid="ignore"):  # What is not finite is refused next, with its place.
        values, assumptions = frequency_response(values, plan, source, frequencies)
        h = plan.keep(values)
    h, users = _complete_users(h, plan, options.drop_incomplete)
    if request.drop_blocked and not h.any():
        raise Unreadable("every user is blocked: the channel is all zeros")
    file = ChannelFile(
        path=source.file.path,
        second_path=options.second_file,
        h=plan.join(h),
        users=users,
        blocked=(),
        description="",
        realizations=plan.positions("realization") if plan.batch else None,
        stored_users=plan.stored.get("user"),
        subarrays=plan.subarrays,
        band=plan.band,
        combine=plan.combine,
        per_path=plan.per_path,
        drop_blocked=request.drop_blocked,
    )
    file = with_blocked_users_found(file)

    # 4. State every choice.
    facts = [
        replace(source, variable=array).describe(options),
        f"{spell(array.shape)} taken as {plan}{hint}",
        *naming.warn_of_equal_counts(plan),
        *plan.treatment(),
        *warnings,
        *assumptions,
        _convention(request.conjugate),
        *_left_out(file, plan),
    ]
    line = f"Read {file.path} as {_size(file, plan, options)}: {'; '.join(facts)}."
    return replace(file, description=printable(line))


def _name_axes(naming: AxisNaming, request: _ChannelRequest, is_matlab: bool) -> tuple[Names, str]:
    """A name for each axis, and what to say after those names if they were assumed."""
    if request.axes:
        return naming.stated(request.axes, is_matlab), ""
    last_axis = request.last_axis
    if last_axis is None and "subcarrier" in request.picks and not naming.variable.axes:
        last_axis = "subcarriers"
    names = naming.unstated(request.layout, last_axis)
    return names, naming.assumption(names, request.layout)


def _with_named_axes(
    source: ChosenArray, names: Names, options: ArrayOptions
) -> tuple[Names, Variable]:
    """The array with exactly the axes that have a name, and those names."""
    axes = itertools.zip_longest(names, source.variable.shape, fillvalue=1)
    array = source.variable.reshaped(tuple(int(length) for name, length in axes if name))
    names = tuple(filter(None, names))
    if options.pairs_columns and not source.file.is_table:  # A table's reader pairs them itself.
        across = max(axis for axis, name in enumerate(names) if name in MATRIX)
        array = join_columns(array, across, str(options.complex_columns), options.polar)
    if "part" not in names:
        array = in_units(array, options.polar)
    elif options.polar:
        array = array.noting(str(options.polar))
    return names, array


def _plan(names: Names, shape: tuple[int, ...], request: _ChannelRequest) -> AxisPlan:
    realizations = dict(zip(names, shape, strict=True)).get("realization", 0)
    # Unless the caller names that axis, a single realisation stays the channel that it looks like.
    is_batch = realizations > 1 or (realizations == 1 and request.axes is not None)
    picks_one = isinstance(request.picks.get("realization"), int)
    return AxisPlan(
        names,
        shape,
        request.picks,
        batch=is_batch and not picks_one,
        band=request.frequencies.band,
        combine=request.combine,
        per_path=request.per_path,
    )


def _complete_users(h: Complexes, plan: AxisPlan, drop: bool) -> tuple[Complexes, tuple[int, ...]]:
    """The channel and the numbers of the users whose entries are all finite."""
    user_axis = plan.kept.index("user")
    is_finite = np.isfinite(h)
    is_complete = is_finite.all(axis=tuple(axis for axis in range(h.ndim) if axis != user_axis))
    users = tuple(np.array(plan.positions("user"))[is_complete].tolist())
    if is_complete.all():
        return h, users
    if drop and users:
        return h.compress(is_complete, user_axis), users

    place = np.unravel_index(is_finite.argmin(), h.shape)
    where = []
    for name, position in zip(plan.kept, place, strict=True):
        # Subcarriers that were made here have no positions in the file.
        stored = plan.positions(name) if plan.stored.get(name, 1) > 1 else range(position + 1)
        where.append(f"{name} {stored[position]}")
    message = (
        f"the entry of {', '.join(where)} (counted from 0) is {h[place]}; NaN and infinity are "
        "not allowed, and a missing entry reads as NaN"
    )
    if users:
        message += "; --drop-incomplete leaves such users out"
    raise Unreadable(message)


def _size(file: ChannelFile, plan: AxisPlan, options: ArrayOptions) -> str:
    size = plan.size_in_words(len(file.users))
    if file.h.imag.any():
        return size
    if options.complex_columns or options.polar:
        return f"{size}, purely real"
    return (
        f"{size}, purely real, which is nearly always a mistake (--complex-columns, --imaginary, "
        "--phase or a part in --axes says where the second part of each entry is)"
    )


def _convention(conjugate: bool) -> str:
    if conjugate:
        return "conjugated (the file's h is used as h' * w)"
    return "not conjugated (y = h @ x)"


def _left_out(file: ChannelFile, plan: AxisPlan) -> list[str]:
    facts = []
    if file.drop_blocked and file.blocked:
        facts.append(f"blocked and left out: {name_users(file.blocked)}")
    incomplete = sorted(set(plan.positions("user")) - {*file.users, *file.blocked})
    if incomplete:
        facts.append(f"incomplete and left out: {name_users(incomplete)}")
    return facts
