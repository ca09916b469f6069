"""Draws of the errors, all from one seed.

A draw begins as a vector of standard normal *deviates*. ``ErrorModel.multipliers`` turns those into
the complex factor e on each term of a signal, and a ``DrawTable`` holds the factors of many draws.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from precoders._base.inputs import Complexes, Reals
from precoders._kernels.draw_table import DrawTable
from precoders._kernels.phasors import phasors

from .error_model import ErrorModel

Kept = TypeVar("Kept", Reals, DrawTable)

# The share of measured samples that the search may see. The rest verify.
TUNING_SHARE = 1 / 3

# Draws are kept for the next channel until they fill this much memory.
_KEPT_BYTES = 2**27
# The draws of the last design, under a key that describes its seed and errors.
_LAST: dict[tuple[Any, ...], "Draws"] = {}


class Purpose(IntEnum):
    """Each has its own random numbers, so that no check sees the draws of what it checks."""

    STARTS = 0
    TUNING = 1
    VERIFICATION = 2
    ESTIMATE = 3
    PILOT = 4
    RARE_ESTIMATE = 5
    SAMPLE_ORDER = 6


def generator(seed: int, *key: int) -> np.random.Generator:
    """A generator that is independent of those of every other ``key``, which begins a purpose."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


def standard_normal(rng: np.random.Generator, dtype: Any, *shape: int) -> Reals:
    """Standard normal deviates by Box and Muller's method, twice as fast as NumPy's ziggurat.

    For uniform u and v, the two parts of ``sqrt(-2 log(u)) exp(2 pi j v)`` are independent ones.
    """
    count = math.prod(shape)
    pairs = math.ceil(count / 2)
    # With 32 bits for u, the radius reaches 6.8 standard deviations, in single precision too.
    bits = rng.bit_generator.random_raw(pairs).view(np.uint32)
    u_bits, v_bits = bits.reshape(2, pairs).astype(np.float32)
    radius = np.sqrt(-2 * np.log((u_bits + 0.5) * 2.0**-32))
    angle: np.ndarray = v_bits * (2 * np.pi * 2.0**-32)
    deviates = np.multiply(phasors(angle), radius)
    return deviates.ravel()[:count].reshape(shape).astype(dtype, copy=False)


def multiply(errors: ErrorModel, normal: Reals, measured: Complexes | None = None) -> DrawTable:
    """The multipliers of the draws with the deviates ``normal``, ``[rank, users or 1, draws]``.

    Deviates past ``errors.rank`` are the error of the channel estimate: first the real and then the
    imaginary parts, for each receive antenna and antenna.

    Args:
        measured: ``[draws, users or 1, antennas]``: samples, which multiply the other errors.
    """
    real, imag = errors.multipliers(normal[: errors.rank].T)
    multipliers = real.T, imag.T
    if measured is not None:
        on_all_paths = np.tile(measured.T, (errors.paths, 1, 1))
        product = _product(multipliers, (on_all_paths.real, on_all_paths.imag))
        multipliers = product[0].astype(normal.dtype), product[1].astype(normal.dtype)
    if len(normal) > errors.rank:
        multipliers = _with_estimate_errors(multipliers, normal[errors.rank :], errors.antennas)
    return DrawTable.of(*multipliers)


def _product(a: tuple[Reals, Reals], b: tuple[Reals, Reals]) -> tuple[Reals, Reals]:
    """Of two complex arrays, each held as its real and its imaginary part."""
    a_real, a_imag = a
    b_real, b_imag = b
    return a_real * b_real - a_imag * b_imag, a_real * b_imag + a_imag * b_real


def _with_estimate_errors(
    multipliers: tuple[Reals, Reals], normal: Reals, antennas: int
) -> tuple[Reals, Reals]:
    """Append a path for each receive antenna, with complex Gaussian multipliers of unit variance.

    These pass through the array too, and take the errors of the first path.
    """
    real, imag = multipliers
    _, users, draws = normal.shape
    estimate_real, estimate_imag = math.sqrt(0.5) * normal.reshape(2, -1, antennas, users, draws)
    first_path = real[:antennas], imag[:antennas]
    new_real, new_imag = _product((estimate_real, estimate_imag), first_path)
    return np.concatenate([real, *new_real]), np.concatenate([imag, *new_imag])


class Draws:
    """The plain draws of one seed. All users share them, and so do the channels of a batch."""

    def __init__(self, errors: ErrorModel, seed: int) -> None:
        self.seed = seed
        self.dtype = errors.precision
        self._errors = errors
        self._kept: dict[tuple[Any, ...], Any] = {}
        self._free_bytes = _KEPT_BYTES
        self._lock = threading.Lock()

    @classmethod
    def shared(cls, errors: ErrorModel, seed: int) -> "Draws":
        """The last call's, if they are the same: drawing is half the work of a small design."""
        if errors.samples is not None or errors.pointing is not None:
            return cls(errors, seed)
        key = seed, *(np.asarray(getattr(errors, each.name)).tobytes() for each in fields(errors))
        draws = _LAST.get(key)
        if draws is None:
            draws = cls(errors, seed)
            _LAST.clear()
            _LAST[key] = draws
        return draws

    def samples(self, purpose: Purpose) -> Complexes | None:
        """The measured samples that a purpose may use, or None if the errors have none."""
        if self._errors.samples is None:
            return None
        return self._errors.samples[self._rows(purpose)]

    def available(self, purpose: Purpose) -> float:
        """How many independent draws there are for a purpose: infinitely many, unless measured."""
        if self._errors.samples is None:
            return math.inf
        return len(self._rows(purpose))

    def table(self, kind: float, estimates: int, purpose: Purpose, draws: slice) -> DrawTable:
        """Some of a purpose's draws. Slices that begin at different places are independent.

        Args:
            kind: The users' ``ErrorModel.kind``, which they must share.
            estimates: The number of errors in a user's channel estimate.
        """
        count = draws.stop - draws.start
        key = purpose, draws.start, count, estimates

        def deviates() -> Reals:
            rng = generator(self.seed, purpose, draws.start)
            return standard_normal(rng, self.dtype, self._rank + 2 * estimates, 1, count)

        def table() -> DrawTable:
            # The deviates are worth their memory only if another kind of user will need them.
            normal = self._keep(key, deviates) if self._errors.kinds > 1 else deviates()
            return self._multiplied(np.array([kind]), normal, purpose, draws.start)

        return self._keep((*key, kind), table)

    def moment_matched(self, kinds: Reals, estimates: int, count: int) -> DrawTable:
        """An even ``count`` of draws whose deviates have exactly the right first three moments.

        Each comes with its negative, which cancels the odd moments, and all are whitened.
        """

        def table() -> DrawTable:
            shape = self._rank + 2 * estimates, count // 2
            normal = generator(self.seed, Purpose.STARTS, count).standard_normal(shape)
            left, _, right = np.linalg.svd(normal, full_matrices=False)
            white = (left @ right * math.sqrt(max(shape))).astype(self.dtype)
            pairs = np.hstack([white, -white])
            return self._multiplied(kinds, pairs[:, None], Purpose.TUNING, 0)

        return self._keep((kinds.tobytes(), estimates, count), table)

    @cached_property
    def _rank(self) -> int:
        return replace(self._errors, samples=None).rank

    def _multiplied(self, kinds: Reals, normal: Reals, purpose: Purpose, start: int) -> DrawTable:
        """For a user of each kind. Measured samples are taken in order, each once."""
        errors = self._errors[np.argmax(kinds[:, None] == self._errors.kind, axis=1)]
        if errors.samples is None:
            return multiply(errors, normal)
        places = range(start, start + normal.shape[-1])
        measured = errors.measured(self._rows(purpose).take(places, mode="wrap"))
        return multiply(replace(errors, samples=None), normal, measured)

    def _keep(self, key: tuple[Any, ...], make: Callable[[], Kept]) -> Kept:
        """``make()``, remembered while there is memory for it."""
        value = self._kept.get(key)
        if value is not None:
            return value
        value = make()
        with self._lock:
            # A search reads its draws again in every round, so they displace the oldest. Other
            # draws are read in one long pass, which would displace its own beginning.
            if key[0] is Purpose.TUNING and value.nbytes <= _KEPT_BYTES / 2:
                while value.nbytes > self._free_bytes:
                    self._free_bytes += self._kept.pop(next(iter(self._kept))).nbytes
            if value.nbytes <= self._free_bytes and key not in self._kept:
                self._kept[key] = value
                self._free_bytes -= value.nbytes
        return value

    def _rows(self, purpose: Purpose) -> np.ndarray:
        """The rows of the measured samples that a purpose may use."""
        if purpose == Purpose.ESTIMATE:
            return np.arange(len(self._shuffled_rows))
        for_tuning = int(len(self._shuffled_rows) * TUNING_SHARE)
        if purpose == Purpose.TUNING:
            return self._shuffled_rows[:for_tuning]
        return self._shuffled_rows[for_tuning:]

    @cached_property
    def _shuffled_rows(self) -> np.ndarray:
        assert self._errors.samples is not None
        return generator(self.seed, Purpose.SAMPLE_ORDER).permutation(len(self._errors.samples))
