"""What each user hears of a beamformer under the errors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from precoders._base.errors import TooLargeError
from precoders._base.inputs import MAX_ENTRIES, Complexes, Reals
from precoders._kernels.compute import as_parts, pieces, squared_norm
from precoders._kernels.lanes import WIDTH, aligned, padded
from precoders._kernels.signal_kernels import Link, Scratch, fill_scores, fill_signals

from .downlink_settings import DownlinkSettings
from .draws import Draws, Stream, multiply
from .elements import Elements, subband_sizes
from .error_model import ErrorModel

# Lanes of multipliers that the first-level cache holds with room to spare.
_BLOCK_TERMS = 160
# Measured, in nanoseconds: a term added to a signal, a score counted, and a deviate put to use.
_TERM_NS, _SCORE_NS, _DEVIATE_NS = 0.15, 1.0, 6.0


@dataclass(frozen=True, kw_only=True)
class Downlink:
    """At element e and receive antenna r, user j hears of stream g the signal

        z = sum over paths p and antennas k of gain[j, k] * (h + d)[j, e, r, p, k] * errors * w[k]

    in unit noise. Its ``gain`` holds the root of its target too, so an SINR of 1 is just enough.
    Beamformers are ``[antennas, subbands * streams]``, as ``Elements.columns`` gives them.

    Attributes:
        h: ``[users, elements, receive antennas, paths, antennas]``.
        gain: ``[users, antennas]``.
        group, target: ``[users]``: the stream that each wants, and its linear SINR target.
        estimate_std: ``[users]``: of the estimate's error d, summed over the paths.
        settings: The caller's keywords. They describe all users, even if some were left out here.
    """

    h: Complexes
    gain: Reals
    group: np.ndarray
    target: Reals
    streams: int
    elements: Elements
    errors: ErrorModel
    estimate_std: Reals
    settings: DownlinkSettings

    @classmethod
    def of(
        cls,
        h: Complexes,
        settings: DownlinkSettings,
        errors: ErrorModel,
        target: Any = 1.0,
        **others: Any,
    ) -> Self:
        """From one checked channel with all its axes, in the caller's units."""
        users, elements, receive_antennas, _, antennas = h.shape
        bands = len(subband_sizes(elements, settings.subbands))
        require_size(h.shape, settings.streams * bands)
        target = target * np.ones(users)
        gain = 1 / np.sqrt(settings.noise_of_each(users)) / np.sqrt(target)
        estimate_std = np.zeros(users)
        if errors.estimate_error.any():
            estimate_std = errors.estimate_std(squared_norm(h, 3).mean(axis=1), receive_antennas)
        return cls(
            h=np.ascontiguousarray(h),
            gain=gain[:, None].repeat(antennas, axis=1),
            group=settings.group_of_each(users),
            target=target,
            streams=settings.streams,
            elements=Elements.of(h, settings.codeword, settings.subbands),
            errors=errors,
            estimate_std=estimate_std,
            settings=settings,
            **others,
        )

    def __getitem__(self, users: Any) -> Self:
        return replace(self, **{name: getattr(self, name)[users] for name in self._per_user()})

    @property
    def users(self) -> int:
        return len(self.h)

    @property
    def antennas(self) -> int:
        return self.h.shape[-1]

    @property
    def columns(self) -> int:
        return self.elements.bands * self.streams

    @property
    def flat(self) -> bool:
        return len(self.elements) == 1

    @cached_property
    def gains(self) -> Complexes:
        """``gain * h`` at the first element, which is all of a flat channel."""
        return self.h[:, self.elements.index[0]] * self.gain[:, None, None]

    @cached_property
    def scatter(self) -> Reals:
        """``[users]``: the variance that the errors give all of ``gains``, roughly."""
        spread = self.estimate_std[:, None] * self.gain
        return self.errors.moments(self.gains, spread).variance.sum(axis=(1, 2))

    @cached_property
    def estimates(self) -> int:
        """How many errors a user's estimate has."""
        return self.h.shape[2] * self.antennas * bool(self.estimate_std.any())

    @cached_property
    def packed(self) -> Link:
        each, std = self.elements, self.estimate_std[: None if self.estimates else 0]
        users = self.h, self.gain, std, self.group, self.target
        return Link(*users, each.index, each.band, each.weight, each.share, each.information)

    def signals(self, w: Complexes, surplus: bool = False) -> "Signals":
        return Signals(self, w, np.arange(self.users), self.errors, surplus)

    def norms(self) -> Reals:
        """The root mean square over the elements of each user's ``|gain * h|``."""
        parts = self.h.reshape(self.users, -1, self.antennas).view(float)
        power = np.einsum("uik,uik->uk", parts, parts).reshape(self.users, -1, 2).sum(axis=2)
        return np.sqrt(np.vecdot(power, self.gain**2) / self.h.shape[1])

    def nanoseconds(self, sharing: float = math.inf) -> float:
        """About what one user's score costs, when that many share each draw."""
        terms = self.streams * self.h.shape[2] * self.terms
        deviates = self.errors.rank + 2 * self.estimates
        return (
            len(self.elements) * (_TERM_NS * terms + _SCORE_NS) + _DEVIATE_NS * deviates / sharing
        )

    @property
    def terms(self) -> int:
        """Of one signal."""
        return self.errors.terms + self.estimates // self.h.shape[2]

    def scratch(self, dtype: Any, blocks: int = 0) -> Scratch:
        signals, blocks = self.streams * self.h.shape[2], blocks or -(-_BLOCK_TERMS // self.terms)
        heard = aligned((signals + 1, blocks, 2, WIDTH), dtype)
        return Scratch(np.empty((signals, 2, self.terms), dtype), heard, np.empty(blocks * WIDTH))

    def _per_user(self) -> tuple[str, ...]:
        return "h", "gain", "group", "target", "errors", "estimate_std"


@dataclass(frozen=True)
class Signals:
    """What some ``users`` of a downlink hear of ``w``, under ``errors``, which are theirs alone.

    A user's score is its effective SINR over its target. With ``surplus``, on a flat channel, it
    is the wanted power less the unwanted, which scales with the power. Either way, 1 is enough.
    """

    link: Downlink
    w: Complexes
    users: np.ndarray
    errors: ErrorModel
    surplus: bool = False

    def __len__(self) -> int:
        return len(self.users)

    def __getitem__(self, users: Any) -> Self:
        return type(self)(self.link, self.w, self.users[users], self.errors[users], self.surplus)

    @property
    def rank(self) -> int:
        """The deviates in one draw."""
        return self.errors.rank + 2 * self.link.estimates

    @cached_property
    def parts(self) -> Reals:
        """``w`` as the kernels take it."""
        return as_lanes(self.w, self.link.errors.precision)

    def table(self, draws: Draws, stream: Stream, which: slice) -> Reals:
        """Plain draws, for users of one phase deviation."""
        return draws.table(float(self.errors.scale[0]), self.link.estimates, stream, which)

    def scores(self, table: Reals, users: slice = slice(None)) -> Reals:
        """``[users, draws]``."""
        some = self.users[users]
        scores = aligned((len(some), table.shape[1] * WIDTH), table.dtype)
        room = self.link.scratch(table.dtype)
        fill_scores(self.link.packed, some, self.parts, self.surplus, table, scores, room)
        return scores

    def table_of(self, normal: Reals, measured: Complexes | None = None) -> Reals:
        """The first user's draws from ``normal``, ``[draws, rank]``, filled up to whole lanes.

        ``measured``, ``[draws, antennas]``, multiplies the errors.
        """
        rows = np.arange(padded(len(normal))) % len(normal)
        deviates = np.ascontiguousarray(normal.T[: self.rank, None, rows], self.parts.dtype)
        return multiply(self.errors[:1], deviates, None if measured is None else measured[rows])

    def heard(self, normal: Reals, measured: Complexes | None = None) -> Complexes:
        """The same user's signals ``[draws, elements, streams, receive antennas]``, own first."""
        link, count, dtype = self.link, len(normal), self.parts.dtype
        table = self.table_of(normal, measured)
        room, shape = link.scratch(dtype), (len(link.elements), link.streams, link.h.shape[2])
        heard = aligned((shape[0], shape[1] * shape[2], table.shape[1], 2, WIDTH), dtype)
        fill_signals(link.packed, self.users[0], self.parts, table[0], heard, room)
        signals = np.moveaxis(heard, (2, 4), (0, 1)).astype(float, "C").view(complex)
        share = link.elements.share[link.elements.band, None, None]
        return signals.reshape(-1, *shape)[:count] / np.sqrt(share)

    def floor(self) -> tuple[Reals, np.ndarray]:
        """The least score that any draw can leave, and whether all draws leave just that."""
        link, errors = self.link, self.errors
        floor, constant = np.full(len(self), -np.inf if self.surplus else 0.0), errors.exact
        if link.flat and errors.only_phases:
            # Phases alone cannot bring a sum below its largest term less the rest.
            beams = abs(
                self.w.T[(link.group[self.users, None] + np.arange(link.streams)) % link.streams]
            )
            size = abs(link.gains[self.users, None]) * beams[:, :, None, None]
            most, largest = size.sum(axis=(3, 4)), size.max(axis=(3, 4))
            wanted = squared_norm(np.maximum(2 * largest[:, 0] - most[:, 0], 0))
            unwanted = link.target[self.users] * squared_norm(most[:, 1:], 2)
            floor = wanted - unwanted if self.surplus else wanted / (1 + unwanted)
            constant = constant | (most == largest).all(axis=(1, 2))
        if errors.exact.any():
            exact = self[errors.exact]
            nothing = np.zeros((self.rank, 1, WIDTH), self.parts.dtype)
            floor[errors.exact] = exact.scores(multiply(exact.errors, nothing))[:, 0]
        return floor, constant


def as_lanes(w: Complexes, dtype: Any) -> Reals:
    """From ``[..., antennas, columns]`` to ``[..., 2, columns, antennas in whole lanes]``."""
    *batch, antennas, columns = w.shape
    parts = np.zeros((*batch, 2, columns, padded(antennas)), dtype)
    parts[..., :antennas] = as_parts(w).swapaxes(-1, -3)
    return parts


def from_lanes(parts: Reals, antennas: int) -> Complexes:
    return parts[..., :antennas].swapaxes(-1, -3).astype(float, "C").view(complex)[..., 0]


def require_size(shape: tuple[int, ...], columns: int) -> None:
    """For a channel ``[users, elements, ...]``, of which one element counts."""
    if (size := (entries := math.prod(shape) // shape[1]) * columns) > MAX_ENTRIES:
        raise TooLargeError(
            f"{columns:,} beams (groups x sub-bands) times {entries:,} entries of h make {size:,}, "
            f"and the limit is {MAX_ENTRIES:,}"
        )


def by_value(*columns: np.ndarray, users: np.ndarray, most: int = 256) -> Iterator[np.ndarray]:
    """``users``, in order, in groups of at most ``most`` that agree in every column."""
    values = np.array(columns)[:, users]
    while len(users):
        alike = (values == values[:, :1]).all(axis=0)
        group, users, values = users[alike], users[~alike], values[:, ~alike]
        yield from (group[piece] for piece in pieces(len(group), most))
