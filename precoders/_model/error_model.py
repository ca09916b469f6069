"""Impairments at one channel's size, as a function of standard normal deviates.

Any generator can therefore draw them, and any rare-event method can steer them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import erf, gammaln, ndtri

from precoders._base.inputs import Complexes, Reals
from precoders._kernels.phasor_kernels import phasors

from .phase import NEGLIGIBLE

# With this many antennas down on average, one more is no rare event.
_COMMON_FAILURES = 2
# From this relative size upwards, errors fill every null far above single precision's rounding.
_COARSE_ERRORS = 0.01


class Moments(NamedTuple):
    """Of each antenna's true gain g: E g, E |g - E g|^2 and E (g - E g)^2."""

    mean: Complexes
    variance: Reals
    pseudo_variance: Complexes


@dataclass(frozen=True, kw_only=True)
class ErrorModel:
    """A term is one (path, antenna) pair, path-major.

    Attributes:
        scale, factor: User j's Gaussian phase errors are ``scale[j] * factor @ standard normal``.
            ``factor`` is ``[terms, rank]``, or None for the identity.
        estimate_error: ``[users]``, relative to each one's mean ``|h|^2``.
        uniform, gain: In radians and in nepers.
        failure, failed: Each antenna's chance to fail; or else how many have, chosen at random.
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

    def __getitem__(self, users: Any) -> Self:
        return replace(self, scale=self.scale[users], estimate_error=self.estimate_error[users])

    @property
    def terms(self) -> int:
        return self.paths * self.antennas

    @cached_property
    def scales(self) -> int:
        """How many different phase deviations the users have."""
        return len(set(self.scale.tolist()))

    @cached_property
    def rank(self) -> int:
        """The deviates in one draw."""
        return sum(self._deviates.values())

    @cached_property
    def only_gaussian(self) -> bool:
        return self._deviates.keys() == {"phase"} and not self.estimate_error.any()

    @property
    def only_phases(self) -> bool:
        return self._deviates.keys() <= {"phase", "uniform"} and not self.estimate_error.any()

    @property
    def exact(self) -> np.ndarray:
        """Which users have no errors at all."""
        return (self._deviates.keys() == {"phase"}) & (self.scale + self.estimate_error == 0)

    @cached_property
    def precision(self) -> type:
        """Single, unless some beam is disturbed so little that rounding would count."""
        least = 1.0
        if self.factor is not None:  # Its columns are orthogonal, and a common phase is no error.
            spans = self.factor.shape[1] >= self.terms - 1
            least = np.linalg.norm(self.factor, axis=0).min() * spans
        sizes = self.scale * least + self.uniform + self.gain + np.sqrt(self.estimate_error)
        return np.float32 if sizes.min() > _COARSE_ERRORS else np.float64

    def estimate_std(self, power: Reals, receivers: int) -> Reals:
        """Of the estimate's error, summed over paths, for users of that mean power per element."""
        return np.sqrt(self.estimate_error * power / (receivers * self.antennas))

    @property
    def least_chance(self) -> float:
        """Of any one outcome, if only a given number of failures is random; otherwise 0."""
        if self.scale.any() or self.failure or not replace(self, failed=0).only_gaussian:
            return 0.0
        return 1 / math.comb(self.antennas, self.failed)

    def multipliers(self, normal: Any, xp: Any = None) -> tuple[Any, Any]:
        """From ``[..., users or 1, rank]`` to real and imaginary ``[..., users or 1, terms]``.

        ``xp`` holds a framework's versions of the operations in :func:`_numpy`.
        """
        xp, part, start = xp or _numpy(normal.dtype), {}, 0
        for kind, count in self._deviates.items():
            part[kind], start = normal[..., start : start + count], start + count

        def on_all_paths(values: Any) -> Any:
            return xp.concat([values] * self.paths, -1) if self.paths > 1 else values

        angle = part["phase"]
        if self.factor is not None:
            angle = angle @ xp.constant(self.factor.T)
        angle = angle * xp.constant(self.scale[: None if self.scales > 1 else 1, None])
        if self.uniform:
            angle = angle + on_all_paths(self.uniform * xp.erf(part["uniform"] * 0.5**0.5))
        real, imag = xp.phasors(angle)
        sizes = [xp.exp(self.gain * part["gain"])] if self.gain else []
        if self.failed:
            last: Any = -np.inf
            for _ in range(self.failed):  # Far faster than a partition of each short row.
                last = np.where(part["failure"] > last, part["failure"], np.inf).min(
                    -1, keepdims=True
                )
            sizes.append(xp.step(part["failure"] - last))
        elif self.failure:
            sizes.append(xp.step(part["failure"] - float(ndtri(self.failure))))
        for size in map(on_all_paths, sizes):
            real, imag = real * size, imag * size
        if self.samples is not None:
            row = (xp.erf(part["sample"][..., 0] * 0.5**0.5) + 1) * (len(self.samples) / 2)
            x, y = (on_all_paths(xp.rows(t, row)) for t in (self.samples.real, self.samples.imag))
            real, imag = real * x - imag * y, real * y + imag * x
        return real, imag

    def strata(self, floor: float) -> list[tuple[float, Self]]:
        """Probabilities and models, by the number of failed antennas; none rarer than ``floor``.

        A search for rare outage moves by small steps, and would never come upon a rare failure.
        """
        if not 0 < self.failure * self.antennas < _COMMON_FAILURES:
            return [(1.0, self)]
        n, k = self.antennas, np.arange(self.antennas + 1)
        ways = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
        chances = np.exp(ways + k * math.log(self.failure) + (n - k) * math.log1p(-self.failure))
        return [
            (float(chance), replace(self, failure=0.0, failed=count))
            for count, chance in enumerate(chances)
            if chance >= floor
        ]

    def moments(self, gains: Complexes, estimate_std: Reals) -> Moments:
        """``[users, rx, antennas]``, of ``[users, rx, paths, antennas]`` and ``[users, antennas]``

        Correlated errors count as independent ones of the same spread.
        """
        # E e, E |e|^2 and E e^2 of an antenna's own multiplier.
        alive, spread = 1 - self.failure, math.exp(self.gain**2)
        first: Any = alive * spread**0.5 * np.sinc(self.uniform / np.pi)
        power: Any = alive * spread**2
        second: Any = power * np.sinc(2 * self.uniform / np.pi)
        if self.samples is not None:
            e = (
                self.samples
                * np.exp(-1j * np.angle(self.samples @ self._sample_mean().conj()))[:, None]
            )
            first, second = first * e.mean(axis=0), second * np.mean(e**2, axis=0)
            power = power * np.mean(abs(e) ** 2, axis=0)
        coherence = np.exp(-(self.relative_std**2))[:, None, None]
        summed, loss = np.sqrt(coherence) * gains.sum(axis=2), 1 - coherence
        scattered = loss * np.sum(abs(gains) ** 2, axis=2) + estimate_std[:, None] ** 2
        return Moments(
            first * summed,
            np.maximum(power - abs(first) ** 2, 0) * abs(summed) ** 2 + power * scattered,
            (second - first**2) * summed**2 - second * coherence * loss * np.sum(gains**2, axis=2),
        )

    def _sample_mean(self) -> Complexes:
        """Up to the phase that each draw has in common, which changes no SNR."""
        assert self.samples is not None
        return np.mean(
            self.samples * (self.samples @ self.samples[0].conj()).conj()[:, None], axis=0
        )

    @cached_property
    def _deviates(self) -> dict[str, int]:
        counts = {
            "phase": self.terms if self.factor is None else self.factor.shape[1],
            "uniform": self.antennas * bool(self.uniform),
            "gain": self.antennas * bool(self.gain),
            "failure": self.antennas * bool(self.failure or self.failed),
            "sample": int(self.samples is not None),
        }
        return {kind: count for kind, count in counts.items() if count}

    @property
    def relative_std(self) -> Reals:
        """Per user, the independent deviation that spreads the terms as far apart on average."""
        if self.factor is None:
            return self.scale
        centred = self.factor - self.factor.mean(axis=0)
        return self.scale * np.sqrt(np.sum(centred**2) / max(self.terms - 1, 1))

    def simplified(self) -> Self:
        """The independent model that gives the same SNRs, if there is one; otherwise this one.

        A phase common to all terms never changes an SNR, so it does not count as correlation.
        """
        if self.factor is None:
            return self
        centred = self.factor - self.factor.mean(axis=0)
        covariance = centred @ centred.T
        variance = np.trace(covariance) / max(self.terms - 1, 1)
        independent = variance * (np.eye(self.terms) - 1 / self.terms)
        tolerance = NEGLIGIBLE * np.sum(self.factor**2)
        if np.abs(covariance - independent).max() > tolerance:
            return self
        std = np.sqrt(variance) if variance > tolerance else 0.0
        return replace(self, scale=self.scale * std, factor=None)


def _numpy(dtype: Any) -> SimpleNamespace:
    def rows(table: Reals, position: Reals) -> Reals:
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
