"""The named axes of a stored array, the part of it that is wanted, and the channel it makes."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from precoders._shared import MAX_ENTRIES, MAX_TERMS, MAX_USERS, as_choice, as_integer, is_too_large

from .polar import Polar, joiner
from .variables import MAX_READ_ENTRIES, Index, counted, lengths, spell

CHANNEL_AXES = ("realization", "user", "subcarrier", "rx-antenna", "path", "antenna")
AXES = (*CHANNEL_AXES, "time", "transmitter", "part")
_ALIASES = {"batch": "realization", "realisation": "realization"}
_RANGE = re.compile(r"(\d+)(?:\.\.|-)(\d+)|(\d*):(\d*)(?::(\d+))?")

Pick = int | slice


def as_axis(what: str, name: Any) -> str:
    if isinstance(name, str):
        spelt = name.lower().replace("_", "-").removesuffix("s")
        name = _ALIASES.get(spelt, spelt if spelt in AXES else name)
    return as_choice(what, name, AXES)


def as_axes(names: Sequence[str] | str) -> tuple[str, ...]:
    words = [names] if isinstance(names, str) else names
    words = " ".join(map(str, words)).replace(",", " ").split()
    axes = tuple(as_axis("a name in axes", word) for word in words)
    if "antenna" not in axes or len(set(axes)) < len(axes):
        raise ValueError(f"axes must name antenna, and no axis twice, got {' '.join(words)!r}")
    return axes


def as_pick(axis: str, value: Any) -> Pick:
    """An index, or a range: ``range(10)``, ``slice(10)``, ``"0:10"`` and ``"0..9"`` are one."""
    what = f"pick {axis}"
    if isinstance(value, str) and value.isdecimal():
        return int(value)
    if isinstance(value, str):
        if not (match := _RANGE.fullmatch(value)):
            raise ValueError(f"{what} must be an index or a range such as 0..9, got {value!r}")
        first, last, *python = (int(each) if each else None for each in match.groups())
        value = slice(*python) if last is None else slice(first, last + 1)
    if not isinstance(value, range | slice):
        return as_integer(what, value, 0)
    start = as_integer(f"the start of {what}", value.start or 0, 0)
    if value.stop is not None and as_integer(f"the end of {what}", value.stop, 0) <= start:
        raise ValueError(f"{what} must be a rising range, got {start}..{value.stop - 1}")
    return slice(start, value.stop, as_integer(f"the step of {what}", value.step or 1, 1))


def spell_range(positions: range) -> str:
    if len(positions) == 1:
        return str(positions[0])
    steps = f" in steps of {positions.step}" * (positions.step > 1)
    return f"{positions[0]}..{positions[-1]}{steps}"


@dataclass(frozen=True)
class Axes:
    """What is taken along each axis of a stored array, and which axes the channel keeps.

    Attributes:
        stored: The length of each axis, in the order of the file.
    """

    stored: Mapping[str, int]
    picks: Mapping[str, Pick]
    kept: tuple[str, ...]

    def __getitem__(self, name: str) -> range:
        pick = self.picks.get(name, slice(None))
        everything = range(self.stored.get(name, 1))
        return everything[pick if isinstance(pick, slice) else slice(pick, pick + 1)]

    def __str__(self) -> str:
        return f"[{', '.join(self.stored)}]"

    @property
    def index(self) -> Index:
        return tuple(self[name] for name in self.stored)

    @property
    def unsettled(self) -> list[str]:
        """The axes that hold several channels, of which one has yet to be picked."""
        merged = ("path", "part", *self.kept)
        return [name for name in self.stored if name not in merged and len(self[name]) > 1]

    def check(self, hint: str) -> None:
        """Refuse picks that do not fit, leave a choice open, or take too much."""
        for name, pick in self.picks.items():
            start, stop = (pick.start, pick.stop) if isinstance(pick, slice) else (pick, pick + 1)
            shown = f"{start}:" if stop is None else spell_range(range(start, stop))
            if name not in self.stored:
                raise ValueError(f"--pick {name}={shown}: its axes are {self}{hint}")
            if max(start + 1, stop or 0) > self.stored[name]:
                last = self.stored[name] - 1
                raise ValueError(f"--pick {name}={shown}: that axis runs from 0 to {last}")
        for name, flag in {"path": "--per-path", "rx-antenna": "--combine"}.items():
            if name in self.kept and name not in self.stored:
                raise ValueError(f"{flag} needs an axis of {name}s, but its axes are {self}{hint}")
        if unsettled := self.unsettled:
            choices = " ".join(f"{name}=0..{self.stored[name] - 1}" for name in unsettled)
            combine = "; its receivers have several antennas, and --combine uses them all"
            band = "; --codeword 16qam (in Python, band=True) uses every subcarrier"
            raise ValueError(
                f"its array of {spell([*self.stored.values()])}, read as {self}{hint}, holds "
                f"several channels; choose one index from each range of --pick {choices}"
                f"{combine * ('rx-antenna' in unsettled)}{band * ('subcarrier' in unsettled)}"
            )
        inner = [name for name in self.kept if name in CHANNEL_AXES[3:]]
        users, terms = len(self["user"]), math.prod(len(self[name]) for name in inner)
        if is_too_large(users, terms):
            advice = f"take some with {self._fewer('user', min(MAX_USERS, MAX_ENTRIES // terms))}"
            if terms > MAX_TERMS:
                advice = "if the users are the longer axis, say so in --axes"
            raise ValueError(
                f"it is too large, with {users:,} users and {terms:,} {'s x '.join(inner)}s: the "
                f"limits are {MAX_USERS:,}, {MAX_TERMS:,} and {MAX_ENTRIES:,} entries per "
                f"channel; {advice}"
            )
        self.check_size(math.prod(lengths(self.index)))

    def check_size(self, size: int) -> None:
        if size > MAX_READ_ENTRIES:
            axis = next((name for name in self.kept if len(self[name]) > 1), "antenna")
            raise ValueError(
                f"it is too large: {size:,} entries are over the {MAX_READ_ENTRIES:,} that are "
                "read at once; take a range of them with "
                + self._fewer(axis, max(len(self[axis]) * MAX_READ_ENTRIES // size, 1))
            )

    def _fewer(self, axis: str, count: int) -> str:
        return f"--pick {axis}={self[axis][0]}..{self[axis][0] + count - 1}"

    def ordered(self, array: np.ndarray, polar: Polar | None = None) -> np.ndarray:
        """The part of the stored array that :attr:`index` names, with every axis of ``AXES``."""
        names = [*self.stored, *(name for name in AXES if name not in self.stored)]
        array = np.expand_dims(array, tuple(range(array.ndim, len(AXES))))
        array = array.transpose([names.index(name) for name in AXES])
        return joiner(polar)(array[..., :1], array[..., 1:]) if array.shape[-1] == 2 else array

    def arrange(self, array: np.ndarray) -> np.ndarray:
        """The channel, from an :meth:`ordered` array."""
        if "path" not in self.kept and array.shape[AXES.index("path")] > 1:
            array = array.sum(axis=AXES.index("path"), dtype=np.complex128, keepdims=True)
        shape = [array.shape[AXES.index(name)] for name in self.kept]
        return np.ascontiguousarray(array.reshape(shape), np.complex128)

    def counts(self) -> str:
        """Such as ``100 realisations of 4 users x 32 antennas``."""
        text = f"{counted(len(self['user']), 'user')} x {counted(len(self['antenna']), 'antenna')}"
        if "realization" in self.kept:
            return f"{counted(len(self['realization']), 'realisation')} of {text}"
        return text

    def treatment(self) -> list[str]:
        """What becomes of the other axes."""
        facts = [f"{name} {spell_range(self[name])}" for name in self.picks]
        if "subcarrier" in self.kept and "subcarrier" in self.stored:
            facts.append(f"a band of {counted(len(self['subcarrier']), 'subcarrier')}")
        if "rx-antenna" in self.kept:
            facts.append(f"{counted(len(self['rx-antenna']), 'receive antenna')} combined")
        if "path" in self.kept:
            facts.append(f"{counted(len(self['path']), 'path')} kept apart")
        elif len(self["path"]) > 1:
            facts.append(f"{len(self['path'])} paths summed (see --per-path)")
        return facts
