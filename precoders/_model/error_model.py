"""The impairments at one channel's size, as a function of standard normal deviates.

A *term* is one (path, antenna) pair, counted path by path. Each term is multiplied by

    e = exp(j theta) * exp(j u) * exp(g) * alive * measured * pointing

- theta is a Gaussian phase, which may differ from path to path and may be correlated.
- u is a phase that is uniform on [-uniform, uniform].
- g is a Gaussian gain in nepers.
- alive is 0 for an antenna that has failed, and otherwise 1.
- measured is a row of measured multipliers, chosen at random.
- pointing is the effect of a tilted array, or of a user's uncertain direction (``pointing.py``).

Every factor is a fixed function of independent standard normal deviates. So any framework's
generator can draw the errors, and any rare-event method can steer them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from scipy.special import erf, gammaln, ndtri

from precoders._base.inputs import Complexes, Reals
from precoders._kernels.phasors import phasors

from .phase import NEGLIGIBLE
from .pointing import ROTATION_DEVIATES, Pointing

# With this many antennas down on average, one more is no rare event.
_COMMON_FAILURES = 2
# From this relative size upwards, errors fill every null far above single precision's rounding.
_COARSE_ERRORS = 0.01


@dataclass(frozen=True, kw_only=True)
class ErrorModel:
    """How to draw the errors of some users.

    Attributes:
        scale, factor: User j's Gaussian phases are ``scale[j] * factor @ standard normal``, in
            radians. ``factor`` is ``[(all users,) terms, rank]``, or None for the identity.
        estimate_error: ``[users]``: the variance of the error of the channel's estimate, relative
            to that user's mean ``|h|^2``. It adds to the channel, so it is no part of e.
        uniform: The half width of u, in radians.
        gain: The standard deviation of g, in nepers.
        failure: The probability that an antenna fails.
        failed: In place of ``failure``: exactly this many antennas fail, chosen at random.
        samples: ``[draws, (all users,) antennas]``: the measured multipliers.
        pointing: The geometry of all users.
        user: ``[users]``: each one's place among all users, if any of the three fields above has an
            entry for each. Those stay whole when some users are taken, since they can be large.
    """

    scale: Reals
    factor: Reals | None
    paths: int
    antennas: int
    estimate_error: Reals
    uniform: float = 0.0
    gain: float = 0.0
    failure: float = 0.0
    failed: int = 0
    samples: Complexes | None = None
    pointing: Pointing | None = None
    user: Any = None

    def __getitem__(self, users: Any) -> Self:
        return replace(
            self,
            scale=self.scale[users],
            estimate_error=self.estimate_error[users],
            user=None if self.user is None else self.user[users],
        )

    @property
    def terms(self) -> int:
        return self.paths * self.antennas

    @property
    def kind(self) -> Reals:
        """``[users]``: a number that is equal for users who can share their draws of e."""
        return self.scale if self.user is None else self.user

    @cached_property
    def kinds(self) -> int:
        """How many different values ``kind`` has."""
        return len(set(self.kind.tolist()))

    @cached_property
    def rank(self) -> int:
        """The number of deviates in one draw."""
        return sum(self._deviates.values())

    @cached_property
    def only_gaussian(self) -> bool:
        """Whether there is no error but theta."""
        return self._deviates.keys() == {"phase"} and not self.estimate_error.any()

    @property
    def only_phases(self) -> bool:
        """Whether every term keeps its amplitude."""
        return self._deviates.keys() <= {"phase", "uniform"} and not self.estimate_error.any()

    @property
    def exact(self) -> np.ndarray:
        """``[users]``: True for those who have no errors at all."""
        has_other_errors = self._deviates.keys() != {"phase"}
        return (self.scale == 0) & (self.estimate_error == 0) & (not has_other_errors)

    @cached_property
    def precision(self) -> type:
        """Single, unless some beam is disturbed so little that rounding would count."""
        least_phase = self.scale * self._least_gain_of_factor()
        sizes = least_phase + self.uniform + self.gain + np.sqrt(self.estimate_error)
        return np.float32 if sizes.min() > _COARSE_ERRORS else np.float64

    @property
    def least_chance(self) -> float:
        """The probability of each outcome if only the choice of failed antennas is random, or 0."""
        has_other_errors = self.scale.any() or not replace(self, failed=0).only_gaussian
        if has_other_errors:
            return 0.0
        return 1 / math.comb(self.antennas, self.failed)

    @property
    def own_factor(self) -> Reals:
        """``[users or 1, terms, rank]``: these users' part of ``factor``, which is not None."""
        assert self.factor is not None
        if self.factor.ndim == 2:
            return self.factor[None]
        return self.factor[self.user]

    def alone(self) -> Self:
        """For a single user: the same errors, with only its own samples, ``[draws, antennas]``."""
        if self.samples is None or self.samples.ndim == 2:
            return self
        return replace(self, samples=self.samples[:, self.user.item()].astype(complex))

    def measured(self, rows: np.ndarray) -> Complexes:
        """``[rows, users or 1, antennas]``: these users' part of some rows of the samples."""
        assert self.samples is not None
        if self.samples.ndim == 2:
            return self.samples[rows, None]
        return self.samples[rows[:, None], self.user]

    def shared_deviates(self, common: bool) -> np.ndarray:
        """``[rank]``: which deviates all users of a link should see alike.

        The array's attitude is always shared, and a user's own direction never is. The others are
        shared if the errors are ``common``. No user's own outage depends on this.
        """
        fixed = {"attitude": True, "angle": False}
        is_shared = [fixed.get(name, common) for name in self._deviates]
        return np.repeat(is_shared, list(self._deviates.values()))

    def estimate_std(self, power: Reals, receivers: int) -> Reals:
        """``[users]``: the standard deviation of the estimate's error, summed over the paths.

        ``power`` is each user's ``|h|^2`` at one resource element, summed over all its entries.
        """
        return np.sqrt(self.estimate_error * power / (receivers * self.antennas))

    def multipliers(self, normal: Any, xp: Any = None) -> tuple[Any, Any]:
        """The real and the imaginary part of e, each ``[..., users or 1, terms]``.

        Args:
            normal: Standard normal deviates ``[..., users or 1, rank]``.
            xp: A framework's versions of the operations in :func:`numpy_operations`.
        """
        xp = xp or numpy_operations(normal.dtype)
        deviates = self._split(normal)

        angle = self._gaussian_phase(deviates["phase"], xp)
        if self.uniform:
            # erf(x / sqrt(2)) is uniform on [-1, 1] for a standard normal x.
            uniform = self.uniform * xp.erf(deviates["uniform"] * 0.5**0.5)
            angle = angle + self._on_all_paths(uniform, xp)
        amplitudes = []
        if self.pointing is not None:
            ramp, pattern = self.pointing.effect(
                deviates["attitude"], deviates["angle"], self.user, xp
            )
            angle = angle + ramp
            if pattern is not None:
                amplitudes.append(pattern)
        real, imag = xp.phasors(angle)

        if self.gain:
            amplitudes.append(xp.exp(self.gain * deviates["gain"]))
        if self.failure or self.failed:
            amplitudes.append(self._alive(deviates["failure"], xp))
        for amplitude in amplitudes:
            real = real * self._on_all_paths(amplitude, xp)
            imag = imag * self._on_all_paths(amplitude, xp)

        if self.samples is not None:
            x, y = self._measured(deviates["sample"], xp)
            # The complex product (real + j imag) (x + j y).
            real, imag = real * x - imag * y, real * y + imag * x
        return real, imag

    def strata(self, rarest: float) -> list[tuple[float, Self]]:
        """A probability and a model for each number of failed antennas, down to ``rarest``.

        A search for rare outage moves by small steps, and would never come upon a rare failure.
        """
        if not 0 < self.failure * self.antennas < _COMMON_FAILURES:
            return [(1.0, self)]
        # The binomial probability of k failures among n antennas.
        n = self.antennas
        k = np.arange(n + 1)
        log_ways = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
        log_each = k * math.log(self.failure) + (n - k) * math.log1p(-self.failure)
        return [
            (float(probability), replace(self, failure=0.0, failed=count))
            for count, probability in enumerate(np.exp(log_ways + log_each))
            if probability >= rarest
        ]

    def simplified(self) -> Self:
        """The independent model that gives the same SNRs, if there is one; otherwise this one.

        A phase common to all terms never changes an SNR, so it does not count as correlation.
        """
        if self.factor is None or self.factor.ndim == 3:
            return self
        centred = self.factor - self.factor.mean(axis=0)
        covariance = centred @ centred.T
        variance = np.trace(covariance) / max(self.terms - 1, 1)
        if_independent = variance * (np.eye(self.terms) - 1 / self.terms)
        tolerance = NEGLIGIBLE * np.sum(self.factor**2)
        if np.abs(covariance - if_independent).max() > tolerance:
            return self
        std = np.sqrt(variance) if variance > tolerance else 0.0
        return replace(self, scale=self.scale * std, factor=None)

    @cached_property
    def _deviates(self) -> dict[str, int]:
        """How many deviates each factor of e takes, in their order within a draw."""
        counts = {"phase": self.terms if self.factor is None else self.factor.shape[-1]}
        if self.uniform:
            counts["uniform"] = self.antennas
        if self.gain:
            counts["gain"] = self.antennas
        if self.failure or self.failed:
            counts["failure"] = self.antennas
        if self.samples is not None:
            counts["sample"] = 1
        if self.pointing is not None:
            counts["attitude"] = ROTATION_DEVIATES
            counts["angle"] = ROTATION_DEVIATES
        return counts

    def _split(self, normal: Any) -> dict[str, Any]:
        parts = {}
        start = 0
        for name, count in self._deviates.items():
            parts[name] = normal[..., start : start + count]
            start += count
        return parts

    def _on_all_paths(self, values: Any, xp: Any) -> Any:
        """From ``[..., antennas]`` to ``[..., terms]``."""
        if self.paths == 1:
            return values
        return xp.concat([values] * self.paths, -1)

    def _gaussian_phase(self, normal: Any, xp: Any) -> Any:
        if self.factor is not None:
            transposed = self.own_factor.mT
            if len(transposed) == 1:
                normal = normal @ xp.constant(transposed[0])
            else:
                normal = (normal[..., None, :] @ xp.constant(transposed))[..., 0, :]
        # Users of one kind keep a single row, and so share the work that follows.
        scale = self.scale if self.kinds > 1 else self.scale[:1]
        return normal * xp.constant(scale[:, None])

    def _alive(self, normal: Any, xp: Any) -> Any:
        """An antenna fails if its deviate is low: below a quantile, or among the lowest few."""
        if not self.failed:
            return xp.step(normal - float(ndtri(self.failure)))
        # Taking the minimum again and again is far faster than a partition of each short row.
        highest_failed: Any = -np.inf
        for _ in range(self.failed):
            others = np.where(normal > highest_failed, normal, np.inf)
            highest_failed = others.min(-1, keepdims=True)
        return xp.step(normal - highest_failed)

    def _measured(self, normal: Any, xp: Any) -> tuple[Any, Any]:
        """The parts of the row of samples that each deviate picks, with equal probability."""
        assert self.samples is not None
        rows = len(self.samples)
        place = (xp.erf(normal[..., 0] * 0.5**0.5) + 1) * (rows / 2)
        if self.samples.ndim == 3:
            # The table below has all users of the first row, then all of the second, and so on.
            row = place - place % 1
            # Rounding can carry a far deviate just past the last row.
            row = row - xp.step(row - (rows - 0.5))
            place = row * self.samples.shape[1] + xp.constant(self.user)
        table = self.samples.reshape(-1, self.antennas)
        real = xp.rows(table.real, place)
        imag = xp.rows(table.imag, place)
        return self._on_all_paths(real, xp), self._on_all_paths(imag, xp)

    def _least_gain_of_factor(self) -> float:
        """The least that ``factor`` disturbs any beam. A phase common to all terms is no error."""
        if self.factor is None:
            return 1.0
        if self.factor.shape[-1] < self.terms - 1:
            return 0.0
        # The columns are orthogonal, so their norms are the singular values.
        return float(np.linalg.norm(self.factor, axis=-2).min())


def numpy_operations(dtype: Any) -> SimpleNamespace:
    def rows(table: Reals, position: Reals) -> Reals:
        """The rows of ``table`` at the whole parts of ``position``."""
        return table[np.clip(position.astype(int), 0, len(table) - 1)].astype(dtype)

    return SimpleNamespace(
        constant=lambda values: values.astype(dtype),
        step=lambda values: (values > 0).astype(dtype),
        concat=np.concatenate,
        phasors=phasors,
        exp=np.exp,
        erf=erf,
        rows=rows,
    )
