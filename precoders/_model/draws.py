"""Draws of the errors, from independent streams of one seed."""

import math
import threading
from collections.abc import Callable
from dataclasses import fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from precoders._base.inputs import Complexes, Reals
from precoders._kernels.lanes import WIDTH, aligned, padded
from precoders._kernels.phasor_kernels import phasors

from .error_model import ErrorModel

# The share of measured samples that the search may see. The rest verify.
TUNING_SHARE = 1 / 3

# Draws are kept for the next channel until they fill this much memory.
_KEPT_BYTES = 2**27
_LAST: dict[tuple[Any, ...], "Draws"] = {}


class Purpose(IntEnum):
    """Independent streams of one seed, so that no check sees the draws of what it checks."""

    STARTS = 0
    TUNING = 1
    VERIFICATION = 2
    ESTIMATE = 3
    PILOT = 4
    RARE_ESTIMATE = 5
    SAMPLE_ORDER = 6


Stream = Purpose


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


def multiply(errors: ErrorModel, normal: Reals, measured: Complexes | None = None) -> Reals:
    """From deviates ``[rank, users or 1, draws in whole lanes]`` to a table for the kernels.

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
    terms, users, draws = real.shape
    table = aligned((users, draws // WIDTH, terms, 2, WIDTH), normal.dtype)
    for index, part in enumerate((real, imag)):
        table[:, :, :, index] = part.reshape(terms, users, -1, WIDTH).transpose(1, 2, 0, 3)
    return table


class Draws:
    """The plain draws of one seed. All users share them, and so do the channels of a batch."""

    def __init__(self, errors: ErrorModel, seed: int) -> None:
        self.seed, self.dtype = seed, errors.precision
        self._errors, self._samples = replace(errors, samples=None), errors.samples
        self._kept: dict[tuple[Any, ...], Reals] = {}
        self._room, self._lock = _KEPT_BYTES, threading.Lock()

    @classmethod
    def shared(cls, errors: ErrorModel, seed: int) -> "Draws":
        """The last call's, if they are the same: drawing is half the work of a small design."""
        if errors.samples is not None:
            return cls(errors, seed)
        key = seed, *(np.asarray(getattr(errors, each.name)).tobytes() for each in fields(errors))
        if (draws := _LAST.get(key)) is None:
            _LAST.clear()
            draws = _LAST[key] = cls(errors, seed)
        return draws

    def samples(self, stream: Purpose) -> Complexes | None:
        """The measured samples that a stream may use, each once."""
        if self._samples is None or stream == Purpose.ESTIMATE:
            return self._samples
        seen = int(len(self._samples) * TUNING_SHARE)
        return self._shuffled[:seen] if stream == Purpose.TUNING else self._shuffled[seen:]

    def available(self, stream: Purpose) -> float:
        return math.inf if (samples := self.samples(stream)) is None else len(samples)

    def table(self, scale: float, estimates: int, stream: Purpose, draws: slice) -> Reals:
        """For users of one phase deviation, with that many errors in their estimate.

        The draws are filled up to whole lanes.
        """
        count = padded(draws.stop - draws.start)
        key = stream, draws.start, count, estimates

        def normal() -> Reals:
            rng = generator(self.seed, stream, draws.start)
            return standard_normal(rng, self.dtype, self._errors.rank + 2 * estimates, 1, count)

        def table() -> Reals:
            deviates = self._keep(key, normal) if self._errors.scales > 1 else normal()
            errors = replace(self._errors, scale=np.array([scale]))
            return multiply(errors, deviates, self._measured(stream, draws.start, count))

        return self._keep((*key, scale), table)

    def moment_matched(self, scale: Reals, estimates: int, count: int) -> Reals:
        """A few antithetic pairs, whitened so that their first three moments are exact."""

        def table() -> Reals:
            shape = self._errors.rank + 2 * estimates, count // 2
            normal = generator(self.seed, Purpose.STARTS, count).standard_normal(shape)
            left, _, right = np.linalg.svd(normal, full_matrices=False)
            white = (left @ right * max(shape) ** 0.5).astype(self.dtype)
            errors, pairs = replace(self._errors, scale=scale), np.hstack([white, -white])
            return multiply(errors, pairs[:, None], self._measured(Purpose.TUNING, 0, count))

        return self._keep((scale.tobytes(), estimates, count), table)

    def _measured(self, stream: Purpose, start: int, count: int) -> Complexes | None:
        if (samples := self.samples(stream)) is None:
            return None
        return samples.take(range(start, start + count), 0, mode="wrap")

    def _keep(self, key: tuple[Any, ...], make: Callable[[], Reals]) -> Reals:
        """``make()``, remembered while there is room."""
        if (value := self._kept.get(key)) is None:
            value = make()
            with self._lock:
                if value.nbytes <= self._room and key not in self._kept:
                    self._kept[key], self._room = value, self._room - value.nbytes
        return value

    @cached_property
    def _shuffled(self) -> Complexes:
        assert self._samples is not None
        return generator(self.seed, Purpose.SAMPLE_ORDER).permutation(self._samples)
