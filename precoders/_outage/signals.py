"""What each user hears of a beamformer, and the draws of the errors that disturb it."""

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from .._compiled.compute import as_parts, pieces, squared_norm
from .._compiled.lanes import WIDTH, aligned, padded
from .._errors import TooLargeError
from .._inputs import MAX_ENTRIES, Complexes, Reals
from .._model.error_model import ErrorModel
from .._model.phasor_kernels import phasors
from .kernels import fill_scores

# The share of measured samples that the search may see. The rest verify.
TUNING_SHARE = 1 / 3

# Draws are kept for the next channel of a batch until they fill this much memory.
_KEPT_BYTES = 2**27
# Single precision resolves the effect of errors from this relative size upwards.
_COARSE_ERRORS = 0.01
# Lanes of multipliers that the first-level cache holds with room to spare.
_BLOCK_TERMS = 128
# Measured, in nanoseconds: a term added to a signal, a score counted, and a deviate put to use.
_TERM_NS, _SCORE_NS, _DEVIATE_NS = 0.15, 1.0, 6.0


class Stream(IntEnum):
    """Independent streams of one seed, so that no check sees the draws of what it checks."""

    STARTS = 0
    TUNING = 1
    VERIFICATION = 2
    ESTIMATE = 3
    PILOT = 4
    RARE_ESTIMATE = 5
    SAMPLE_ORDER = 6


class Table(NamedTuple):
    """Multipliers, ``[terms, users or 1, draws]``."""

    real: Reals
    imag: Reals

    def by_draw(self) -> Reals:
        """``[users or 1, draws, 2, terms]``."""
        terms, users, draws = self.real.shape
        parts = np.empty((users, draws, 2, terms), self.real.dtype)
        parts[:, :, 0], parts[:, :, 1] = (part.transpose(1, 2, 0) for part in self)
        return parts


def generator(seed: int, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def standard_normal(rng: np.random.Generator, dtype: Any, *shape: int) -> Reals:
    """Box and Muller's method, which on vectors is twice as fast as NumPy's ziggurat."""
    count = math.prod(shape)
    half = padded(-(-count // 2))
    # Thirty-two bits of radius reach 6.8 deviations, in single precision too.
    bits = rng.bit_generator.random_raw(half).view(np.uint32)
    radius, angle = bits.reshape(2, half).astype(np.float32)
    radius = np.sqrt(-2 * np.log((radius + 0.5) * 2.0**-32))
    pairs = np.multiply(phasors(angle * (2 * np.pi * 2.0**-32)), radius)
    return pairs.ravel()[:count].reshape(shape).astype(dtype, copy=False)


def precision(errors: ErrorModel) -> type:
    sizes = errors.relative_std + errors.uniform + errors.gain + np.sqrt(errors.estimate_error)
    return np.float32 if sizes.min() > _COARSE_ERRORS else np.float64


def require_size(shape: tuple[int, ...], streams: int) -> None:
    if (size := math.prod(shape) * streams) > MAX_ENTRIES:
        raise TooLargeError(
            f"{streams:,} groups times {math.prod(shape):,} entries of h make {size:,}, and the "
            f"limit is {MAX_ENTRIES:,}"
        )


def estimate_blur(gains: Complexes, errors: ErrorModel) -> Reals:
    """``[users, antennas]``: the deviation of the estimate's error, summed over the paths."""
    variance = errors.estimate_error * squared_norm(gains, 3) / (gains.shape[1] * errors.antennas)
    return np.sqrt(variance)[:, None].repeat(errors.antennas, axis=1)


def multiply(errors: ErrorModel, normal: Reals, measured: Complexes | None = None) -> Table:
    """The multipliers for ``normal``, ``[rank, users or 1, draws]``.

    Deviates past the model's own are the estimate's error: a further path for each receive antenna.
    """
    real, imag = (part.T for part in errors.multipliers(normal[: errors.rank].T))
    if measured is not None:
        rows = np.tile(measured.T, (errors.paths, 1))[:, None]
        real, imag = real * rows.real - imag * rows.imag, real * rows.imag + imag * rows.real
    if len(normal) > errors.rank:
        x, y = normal[errors.rank :].reshape(2, -1, errors.antennas, *normal.shape[1:]) * 0.5**0.5
        a, b = real[: errors.antennas], imag[: errors.antennas]
        real, imag = (
            np.concatenate([real, *(x * a - y * b)]),
            np.concatenate([imag, *(x * b + y * a)]),
        )
    return Table(*(np.ascontiguousarray(part, normal.dtype) for part in (real, imag)))


@dataclass(frozen=True)
class Signals:
    """User j hears ``z[m] = sum(terms[j, m] * multipliers)``, and wants the first ``own`` of them.

    Its score is the SINR over its target. With ``surplus`` it is the wanted power less the
    unwanted, which scales with the beamformer's power. Either way, 1 is just enough.

    Attributes:
        gains: ``[users, receive antennas, terms]``.
        streams, strength: ``[users, streams]``: the column of w behind each of a user's signals,
            its own first, and the factor on it.
    """

    terms: Complexes
    gains: Complexes
    streams: np.ndarray
    strength: Reals
    errors: ErrorModel
    surplus: bool = False

    @classmethod
    def of(
        cls,
        gains: Complexes,
        blur: Reals,
        w: Complexes,
        group: np.ndarray,
        target: Reals,
        errors: ErrorModel,
    ) -> Self:
        """The arguments are as in a ``Problem``."""
        users, receivers, _, antennas = gains.shape
        if blur.any():
            own_path = np.eye(receivers)[:, :, None] * blur[:, None, None]
            gains = np.concatenate([gains, own_path], axis=2)
        streams = (group[:, None] + np.arange(w.shape[1])) % w.shape[1]
        strength = np.ones(streams.shape)
        strength[:, 1:] = np.sqrt(target)[:, None]
        heard = w.T[streams] * strength[..., None]
        terms = gains[:, None] * heard[:, :, None, None]
        flat = terms.reshape(users, -1, gains.shape[2] * antennas)
        return cls(flat, gains.reshape(users, receivers, -1), streams, strength, errors)

    def __len__(self) -> int:
        return len(self.terms)

    def __getitem__(self, users: Any) -> Self:
        fields = self.terms, self.gains, self.streams, self.strength, self.errors
        return type(self)(*(field[users] for field in fields), surplus=self.surplus)  # type: ignore[arg-type, misc]

    @property
    def own(self) -> int:
        return self.gains.shape[1]

    @property
    def rank(self) -> int:
        """The deviates in one draw."""
        return self.errors.rank + 2 * (self.terms.shape[2] - self.errors.terms)

    def nanoseconds(self, sharing: float) -> float:
        """About what one score costs, when that many users share each draw."""
        return _TERM_NS * self.terms[0].size + _SCORE_NS + _DEVIATE_NS * self.rank / sharing

    def parts(self, dtype: Any) -> Reals:
        """The terms as the kernels take them."""
        return self._double if dtype == np.float64 else self._single

    def scores(self, table: Table) -> Reals:
        """``[users, draws]``."""
        terms = self.parts(table.real.dtype)
        scores = aligned((len(terms), table.real.shape[2]), terms.dtype)
        fill_scores(terms, self.own, self.surplus, *table, self.block(terms.dtype), scores)
        return scores

    def block(self, dtype: Any) -> Reals:
        """Room for the draws that a kernel has in hand."""
        terms = self.terms.shape[2]
        return aligned((-(-_BLOCK_TERMS // terms), terms, 2, WIDTH), dtype)

    def slope(self, by_term: Reals) -> Complexes:
        """From a derivative by the terms to one by w, ``[users, antennas, streams]``."""
        users, streams = self.streams.shape
        by_term = (by_term[:, :, 0] + 1j * by_term[:, :, 1]).reshape(users, streams, self.own, -1)
        by_antenna = (by_term * self.gains[:, None]).reshape(
            users, streams, -1, self.errors.antennas
        )
        ordered = np.empty((users, streams, self.errors.antennas), complex)
        ordered[np.arange(users)[:, None], self.streams] = (
            by_antenna.sum(axis=2) * self.strength[..., None]
        )
        return ordered.transpose(0, 2, 1)

    def floor(self) -> tuple[Reals, np.ndarray]:
        """The least score that any draw can leave, and whether all draws leave just that."""
        errors, size = self.errors, abs(self.terms)
        if not (errors.only_gaussian or replace(errors, uniform=0.0).only_gaussian):
            return np.full(len(self), -np.inf if self.surplus else 0.0), np.zeros(len(self), bool)
        exact = (errors.scale == 0) & (errors.uniform == 0)
        most = size.sum(axis=2)
        least = np.maximum(2 * size.max(axis=2) - most, 0)
        least[exact] = most[exact] = abs(self.terms[exact].sum(axis=2))
        wanted, unwanted = squared_norm(least[:, : self.own]), squared_norm(most[:, self.own :])
        floor = wanted - unwanted if self.surplus else wanted / (1 + unwanted)
        return floor, exact | ((size > 0).sum(axis=2).max(axis=1) <= 1)

    @cached_property
    def _double(self) -> Reals:
        return as_parts(self.terms).swapaxes(2, 3).copy()

    @cached_property
    def _single(self) -> Reals:
        return self._double.astype(np.float32)


class Draws:
    """The plain draws of one seed. All users share them, and so do the channels of a batch."""

    def __init__(self, errors: ErrorModel, seed: int, dtype: Any = np.float32) -> None:
        self.seed, self.dtype = seed, dtype
        self._errors, self._samples = replace(errors, samples=None), errors.samples
        self._kept: dict[tuple[Any, ...], Any] = {}
        self._room, self._lock = _KEPT_BYTES, threading.Lock()

    def samples(self, stream: Stream) -> Complexes | None:
        """The measured samples that a stream may use, each once."""
        if self._samples is None or stream == Stream.ESTIMATE:
            return self._samples
        seen = int(len(self._samples) * TUNING_SHARE)
        return self._shuffled[:seen] if stream == Stream.TUNING else self._shuffled[seen:]

    def available(self, stream: Stream) -> float:
        return math.inf if (samples := self.samples(stream)) is None else len(samples)

    def table(self, signals: Signals, stream: Stream, draws: slice) -> Table:
        """For users of one phase deviation. The draws are filled up to whole lanes."""
        count, scale = padded(draws.stop - draws.start), signals.errors.scale[:1]
        rank = self._errors.rank + 2 * (signals.terms.shape[2] - signals.errors.terms)
        key = stream, draws.start, count, rank

        def normal() -> Reals:
            rng = generator(self.seed, stream, draws.start)
            return standard_normal(rng, self.dtype, rank, 1, count)

        def table() -> Table:
            measured = self.samples(stream)
            if measured is not None:
                measured = measured.take(range(draws.start, draws.start + count), 0, mode="wrap")
            deviates = self.keep(key, normal) if self._errors.scales > 1 else normal()
            return multiply(replace(self._errors, scale=scale), deviates, measured)

        return self.keep((*key, scale[0]), table)

    def keep(self, key: tuple[Any, ...], make: Callable[[], Any]) -> Any:
        """``make()``, remembered while there is room."""
        if (value := self._kept.get(key)) is None:
            value = make()
            size = sum(part.nbytes for part in value) if isinstance(value, Table) else value.nbytes
            with self._lock:
                if size <= self._room and key not in self._kept:
                    self._kept[key], self._room = value, self._room - size
        return value

    @cached_property
    def _shuffled(self) -> Complexes:
        assert self._samples is not None
        return generator(self.seed, Stream.SAMPLE_ORDER).permutation(self._samples)


def by_value(*columns: np.ndarray, users: np.ndarray, most: int = 256) -> Iterator[np.ndarray]:
    """``users``, in order, in groups of at most ``most`` that agree in every column."""
    values = np.array(columns)[:, users]
    while len(users):
        alike = (values == values[:, :1]).all(axis=0)
        group, users, values = users[alike], users[~alike], values[:, ~alike]
        yield from (group[piece] for piece in pieces(len(group), most))
