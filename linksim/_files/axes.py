"""The named axes of a stored array, the part of it that is wanted, and the channel that it makes.

Whatever its stored order, an array is first brought into the order of ``AXES``, with length one
for each axis that it lacks. The channel is that array with some axes dropped and two pairs joined:

    [realizations, users, subcarriers x times, receive antennas, paths, sites x antennas]
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from precoders._shared import MAX_ENTRIES, MAX_TERMS, MAX_USERS, as_choice, as_integer, is_too_large

from .polar import Polar, join_parts
from .refusals import Unreadable
from .variables import MAX_READ_ENTRIES, Index, Variable, as_slice, lengths
from .wording import counted, spell, spell_range

AXES = (
    "realization",
    "user",
    "subcarrier",
    "time",
    "rx-antenna",
    "path",
    "site",
    "antenna",
    "transmitter",
    "tap",
    "part",
)
_ALIASES = {"batch": "realization", "realisation": "realization"}
_INCLUSIVE_RANGE = re.compile(r"(?P<first>\d+)(?:\.\.|-)(?P<last>\d+)")
_PYTHON_RANGE = re.compile(r"(\d*):(\d*)(?::(\d+))?")

Pick = int | slice


def as_axes(names: Sequence[str] | str) -> tuple[str, ...]:
    """The names in ``axes``, which may be a list, or one text with spaces or commas."""
    text = names if isinstance(names, str) else " ".join(map(str, names))
    words = text.replace(",", " ").split()
    axes = tuple(_as_axis("a name in axes", word) for word in words)
    others = [name for name in axes if name != "antenna"]
    if "antenna" not in axes or len(set(others)) < len(others):
        raise ValueError(
            f"axes must name antenna, and no axis twice but that, got {' '.join(words)!r}"
        )
    return axes


def as_picks(pick: Mapping[str, Any] | None) -> dict[str, Pick]:
    picks = {}
    for name, value in dict(pick or {}).items():
        axis = _as_axis("an axis in pick", name)
        picks[axis] = _as_pick(f"pick {axis}", value)
    return picks


def _as_axis(what: str, name: Any) -> str:
    if isinstance(name, str):
        singular = name.lower().replace("_", "-").removesuffix("s")
        singular = _ALIASES.get(singular, singular)
        if singular in AXES:
            return singular
    return as_choice(what, name, AXES)


def _as_pick(what: str, value: Any) -> Pick:
    """An index, or a range: ``range(10)``, ``slice(10)``, ``"0:10"`` and ``"0..9"`` are one."""
    if isinstance(value, str):
        value = _parse_pick(what, value)
    if not isinstance(value, range | slice):
        return as_integer(what, value, 0)
    start = as_integer(f"the start of {what}", value.start or 0, 0)
    step = as_integer(f"the step of {what}", value.step or 1, 1)
    if value.stop is None:
        return slice(start, None, step)
    stop = as_integer(f"the end of {what}", value.stop, 0)
    if stop <= start:
        raise ValueError(f"{what} must be a rising range, got {start}..{stop - 1}")
    return slice(start, stop, step)


def _parse_pick(what: str, text: str) -> Pick:
    if text.isdecimal():
        return int(text)
    inclusive = _INCLUSIVE_RANGE.fullmatch(text)
    if inclusive:
        return slice(int(inclusive["first"]), int(inclusive["last"]) + 1)
    as_in_python = _PYTHON_RANGE.fullmatch(text)
    if as_in_python:
        return slice(*(int(each) if each else None for each in as_in_python.groups()))
    raise ValueError(f"{what} must be an index or a range such as 0..9, got {text!r}")


def _as_a_slice(pick: Pick) -> slice:
    return pick if isinstance(pick, slice) else slice(pick, pick + 1)


@dataclass(frozen=True)
class AxisPlan:
    """What is taken along each axis of a stored array, and which axes the channel keeps.

    Attributes:
        names: Those of the stored axes. Several may be ``antenna``, such as a panel's rows and
            columns. They count as one axis, along which the last of them runs fastest.
        shape: The length of each stored axis.
        picks: The index or the range that is wanted along some axes.
        batch: The channel keeps the realisations.
        band: It keeps subcarriers and times, as its elements.
        combine: It keeps the receive antennas.
        per_path: It keeps the paths, which are otherwise summed.
    """

    names: tuple[str, ...]
    shape: tuple[int, ...]
    picks: Mapping[str, Pick] = field(default_factory=dict)
    batch: bool = False
    band: bool = False
    combine: bool = False
    per_path: bool = False

    def __str__(self) -> str:
        return f"[{', '.join(self.names)}]"

    @cached_property
    def stored(self) -> dict[str, int]:
        """The stored length of each named axis."""
        return {name: math.prod(self._lengths_of(name)) for name in self.names}

    def positions(self, name: str) -> range:
        """What is wanted along an axis. One that is not stored has the single position 0."""
        everything = range(self.stored.get(name, 1))
        return everything[_as_a_slice(self.picks.get(name, slice(None)))]

    def count(self, name: str) -> int:
        return len(self.positions(name))

    @property
    def kept(self) -> list[str]:
        """The axes of which the channel is made, in the order of ``AXES``."""
        is_kept = {
            "realization": self.batch,
            "user": True,
            "subcarrier": self.band,
            "time": self.band and "time" in self.names,
            "rx-antenna": self.combine,
            "path": self.per_path,
            "site": "site" in self.names,
            "antenna": True,
        }
        return [name for name in AXES if is_kept.get(name)]

    @property
    def unsettled(self) -> list[str]:
        """The axes that hold several channels, of which one has yet to be picked."""
        settled = {*self.kept, "path", "part"}
        if self.band:
            settled.add("tap")
        return [name for name in self.stored if name not in settled and self.count(name) > 1]

    @property
    def subarrays(self) -> tuple[int, ...]:
        """The number of antennas at each site; empty unless an axis is named ``site``."""
        if "site" not in self.names:
            return ()
        return (self.count("antenna"),) * self.count("site")

    def read(self, variable: Variable, polar: Polar | None = None) -> np.ndarray:
        """The wanted part of the array, with the axes of ``AXES`` and its two parts joined."""
        array = variable.reshaped(self.shape).load(self._index)
        order = np.argsort([AXES.index(name) for name in self.names], kind="stable")
        counts = {name: self.count(name) for name in AXES}
        if self._joins_antennas:
            counts["antenna"] = self.stored["antenna"]
        array = array.transpose(order).reshape(list(counts.values()))
        if self._joins_antennas:
            array = _along("antenna", as_slice(self.positions("antenna")), array)
        if self.count("part") == 2:
            first = _along("part", slice(0, 1), array)
            second = _along("part", slice(1, 2), array)
            return join_parts(first, second, polar)
        return array

    def keep(self, array: np.ndarray) -> np.ndarray:
        """From the axes of ``AXES`` to those of :attr:`kept`, in double precision."""
        if not self.per_path and array.shape[AXES.index("path")] > 1:
            array = array.sum(axis=AXES.index("path"), dtype=np.complex128, keepdims=True)
        shape = [array.shape[AXES.index(name)] for name in self.kept]
        return np.ascontiguousarray(array.reshape(shape), np.complex128)

    def join(self, array: np.ndarray) -> np.ndarray:
        """From the axes of :attr:`kept` to those of the channel.

        Time runs fastest among the elements, so that a run of them is still a part of the band.
        """
        shape = dict(zip(self.kept, array.shape, strict=True))
        if self.band:
            shape["subcarrier"] *= shape.pop("time", 1)
        shape["antenna"] *= shape.pop("site", 1)
        return array.reshape(list(shape.values()))

    def check(self, hint: str) -> None:
        """Refuse picks that do not fit, leave a choice open, or take too much.

        Args:
            hint: What to say after the names of the axes, if they were assumed.
        """
        self._check_picks(hint)
        if self.per_path and "path" not in self.names:
            raise Unreadable(f"--per-path needs an axis of paths, but its axes are {self}{hint}")
        if self.combine and "rx-antenna" not in self.names:
            raise Unreadable(
                f"--combine needs an axis of rx-antennas, but its axes are {self}{hint}"
            )
        self._check_settled(hint)
        self._check_channel_size()
        self.check_size(math.prod(lengths(self._index)))

    def check_size(self, entries: int) -> None:
        if entries <= MAX_READ_ENTRIES:
            return
        axis = next((name for name in self.kept if self.count(name) > 1), "antenna")
        fitting = max(self.count(axis) * MAX_READ_ENTRIES // entries, 1)
        raise Unreadable(
            f"it is too large: {entries:,} entries are over the {MAX_READ_ENTRIES:,} that are "
            f"read at once; take a range of them with {self._pick_flag(axis, fitting)}"
        )

    def size_in_words(self, users: int) -> str:
        """Such as ``100 realisations of 4 users x 32 antennas``."""
        antennas = self.count("site") * self.count("antenna")
        text = f"{counted(users, 'user')} x {counted(antennas, 'antenna')}"
        if self.batch:
            return f"{counted(self.count('realization'), 'realisation')} of {text}"
        return text

    def treatment(self) -> list[str]:
        """What becomes of the other axes, in words."""
        facts = [f"{name} {spell_range(self.positions(name))}" for name in self.picks]
        if self._joins_antennas:
            shape = spell(self._lengths_of("antenna"))
            facts.append(f"{shape} antennas joined, with the last axis running fastest")
        if self.count("site") > 1:
            each = counted(self.count("antenna"), "antenna")
            facts.append(f"{self.count('site')} sites of {each} joined, one after the other")
        if self.band and "subcarrier" in self.names:
            facts.append(f"a band of {counted(self.count('subcarrier'), 'subcarrier')}")
        if self.band and self.count("time") > 1:
            facts.append(f"one codeword spans all {self.count('time')} times, which run fastest")
        if self.combine:
            facts.append(f"{counted(self.count('rx-antenna'), 'receive antenna')} combined")
        if self.per_path:
            facts.append(f"{counted(self.count('path'), 'path')} kept apart")
        elif self.count("path") > 1:
            facts.append(f"{self.count('path')} paths summed (see --per-path)")
        return facts

    def _lengths_of(self, name: str) -> list[int]:
        return [n for each, n in zip(self.names, self.shape, strict=True) if each == name]

    @property
    def _joins_antennas(self) -> bool:
        return self.names.count("antenna") > 1

    @property
    def _index(self) -> Index:
        """What to load. Axes that are joined are loaded whole, and picked from afterwards."""
        index = []
        for name, length in zip(self.names, self.shape, strict=True):
            is_joined = name == "antenna" and self._joins_antennas
            index.append(range(length) if is_joined else self.positions(name))
        return tuple(index)

    def _check_picks(self, hint: str) -> None:
        for name, pick in self.picks.items():
            part = _as_a_slice(pick)
            if part.stop is None:
                flag = f"--pick {name}={part.start}:"
                last = part.start
            else:
                flag = f"--pick {name}={spell_range(range(part.start, part.stop))}"
                last = part.stop - 1
            if name not in self.stored:
                raise Unreadable(f"{flag}: its axes are {self}{hint}")
            if last >= self.stored[name]:
                raise Unreadable(f"{flag}: that axis runs from 0 to {self.stored[name] - 1}")

    def _check_settled(self, hint: str) -> None:
        unsettled = self.unsettled
        if not unsettled:
            return
        choices = " ".join(f"{name}=0..{self.stored[name] - 1}" for name in unsettled)
        message = (
            f"its array of {spell(self.shape)}, read as {self}{hint}, holds several channels; "
            f"choose one index from each range of --pick {choices}"
        )
        if "rx-antenna" in unsettled:
            message += "; its receivers have several antennas, and --combine uses them all"
        if "transmitter" in unsettled and "site" not in self.names:
            joint = " ".join(self.names).replace("transmitter", "site")
            message += f"; --axes {joint} joins its transmitters into one array"
        if "tap" in unsettled:
            message += "; --codeword 16qam --subcarriers 48 makes a band of its taps"
        elif "subcarrier" in unsettled:
            message += "; --codeword 16qam (in Python, band=True) uses every subcarrier"
            if "time" in unsettled:
                message += " at every time"
        raise Unreadable(message)

    def _check_channel_size(self) -> None:
        """The limits of ``precoders``, checked before anything is read."""
        summed = [name for name in ("rx-antenna", "path", "site", "antenna") if name in self.kept]
        users = self.count("user")
        terms = math.prod(map(self.count, summed))
        if not is_too_large(users, terms):
            return
        if terms > MAX_TERMS:
            advice = "if the users are the longer axis, say so in --axes"
        else:
            fitting = min(MAX_USERS, MAX_ENTRIES // terms)
            advice = f"take some with {self._pick_flag('user', fitting)}"
        raise Unreadable(
            f"it is too large, with {users:,} users and {terms:,} {'s x '.join(summed)}s: the "
            f"limits are {MAX_USERS:,}, {MAX_TERMS:,} and {MAX_ENTRIES:,} entries per "
            f"channel; {advice}"
        )

    def _pick_flag(self, axis: str, count: int) -> str:
        first = self.positions(axis).start
        return f"--pick {axis}={first}..{first + count - 1}"


def _along(axis: str, part: slice, array: np.ndarray) -> np.ndarray:
    """A part of an array with the axes of ``AXES``, along one of them."""
    return array[tuple(part if name == axis else slice(None) for name in AXES)]
