"""Measured multipliers: whether they are any, what they hold, and how many are independent."""

import math
import warnings
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, stdtrit

from precoders._base.inputs import Complexes, Reals

_DB = 20 / math.log(10)
# An antenna this far below its median amplitude has failed, and its phase means nothing.
_FAILED = 0.25
# An offset is large if sampling cannot explain it and it exceeds half the spread, within these.
_LARGE_DEG, _SMALL_DB, _FALSE_ALARM = (0.5, 10), 0.1, 1e-5
# With fewer degrees of freedom the limit of a fit is many times the fit, and of no use.
_FIT_CONFIDENCE, _LEAST_FREEDOM = 0.99, 4
# So many phases are not all of one sign by chance.
_ENOUGH_SIGNS = 40


class Samples(NamedTuple):
    """Independent multipliers ``[draws, antennas]``, and a line on what they were taken to be."""

    values: Complexes
    description: str = ""


def inspect(values: Complexes, remove_mean: bool | None, independent: bool = False) -> Samples:
    """Refuse what are no multipliers, and keep the independent rows, warning of any doubt."""
    parts = _Parts(values)
    _require_multipliers(parts)
    count, kept = f"{len(values):,} rows", np.arange(len(values))
    if not independent:
        from .independence import independent_rows  # Its parts of SciPy are slow to load.

        kept, cause = independent_rows(values, parts.phase, parts.gain, parts.works)
        if cause:
            count += f", {len(kept):,} of them independent in effect"
            warnings.warn(
                f"the {len(values):,} rows of the samples {cause}, so in effect there are only "
                f"{len(kept):,} independent rows, and only those are used",
                stacklevel=3,
            )
    if remove_mean is None and parts.has_offset(len(kept)):
        warnings.warn(
            f"the samples have a fixed offset ({parts.offsets}), which is applied on top of the "
            "channel. If the channel was sounded through the same array it holds that offset "
            "already, and the design is wrong: give remove_mean=True. If not, say so with "
            "remove_mean=False",
            stacklevel=3,
        )
    description = parts.describe(count, removed=bool(remove_mean))
    return Samples(values[kept] / parts.mean if remove_mean else values[kept], description)


def describe(values: Complexes) -> str:
    return _Parts(values).describe(f"{len(values):,} rows")


def phase_spread_deg(samples: Complexes) -> float:
    """The standard deviation of independent Gaussian phase errors that vary as much as these."""
    return _Parts(samples).spread[0]


def too_few_samples(samples: Complexes, needed: int, outage: float, users: int) -> ValueError:
    """The refusal, with the Gaussian model that the samples fit as the way out."""
    (count, antennas), parts = samples.shape, _Parts(samples)
    message = (
        f"{count:,} samples are too few to verify an outage of {outage:g} for {users} users (rows "
        f"that repeat or drift count once): at least {needed:,} are needed, and with about "
        f"{math.ceil(1000 / outage):,} the statistical margin costs little power"
    )
    if (freedom := (count - 1) * max(antennas - 1, 1)) < _LEAST_FREEDOM:
        return ValueError(message)
    (degrees, db), room = parts.spread, math.sqrt(freedom / chdtri(freedom, _FIT_CONFIDENCE))
    # Part of a drift passes for an offset, so an offset of the spread's own size counts as spread.
    if (offset := np.std(parts.offsets_deg, ddof=min(antennas - 1, 1))) < 2 * degrees:
        degrees = max(degrees, math.hypot(offset, degrees * math.sqrt(1 - 1 / count)))
    fit = {"phase_std_deg": math.ceil(10 * room * degrees - 1e-3) / 10}
    others = {"gain_std_db": room * db, "failure_probability": float(np.mean(~parts.works))}
    fit |= {name: float(f"{x:.2g}") for name, x in others.items() if x >= 0.001}
    keywords = ", ".join(f"{name}={x:g}" for name, x in fit.items())
    flags = " ".join(f"--{name.replace('_', '-')} {x:g}" for name, x in fit.items())
    return ValueError(
        f"{message}. Or use a Gaussian model in their place: Impairments({keywords}), in a command "
        f"{flags}. That is the upper {_FIT_CONFIDENCE:.0%} limit of their spread, which is "
        f"{degrees:.1f} degrees and {db:.2f} dB. It assumes that the errors are Gaussian, "
        "independent and alike on all antennas, that they grow no larger than these, and that the "
        "channel already holds each antenna's fixed offset; so few samples can show none of that"
    )


class _Parts:
    """Samples as each antenna's fixed offset, and what varies about it.

    The phase that a row has in common changes no SNR, so it is neither offset nor spread.
    """

    def __init__(self, values: Complexes) -> None:
        self.values, self.size = values, abs(values)
        self.works = self.size > _FAILED * np.median(self.size, axis=0)
        size = np.where(self.works, self.size, 1)
        self.unit = (values * (self.works / size)).astype(np.complex64)
        self.level = np.log(size).sum(axis=0) / self.works.sum(axis=0).clip(1)
        self.gain = (np.log(size) - self.level).astype(np.float32) * self.works

    @cached_property
    def direction(self) -> Complexes:
        """The phases of the dominant eigenvector, by power iteration."""
        common = self.unit[:, self.works.sum(axis=0).argmax()]
        for _ in range(4):
            direction = np.exp(1j * np.angle(common.conj() @ self.unit))
            common = self.unit @ direction.conj()
        return np.exp(1j * np.angle(direction * common.sum()).astype(float))

    @property
    def mean(self) -> Complexes:
        """Not the plain mean, which phase errors shrink: dividing by that would add gain."""
        return np.exp(self.level) * self.direction

    @cached_property
    def phase(self) -> Reals:
        turned = self.unit * self.direction.conj().astype(np.complex64)
        return np.angle(turned * turned.sum(axis=1, keepdims=True).conj()) * self.works

    @cached_property
    def spread(self) -> tuple[float, float]:
        """The deviations, in degrees and dB, of independent errors that would vary as much."""
        antennas = len(self.level)
        freedom = max(self.works.sum() - antennas, 1)
        phase, gain = (np.sum(x**2, dtype=float) / freedom for x in (self.phase, self.gain))
        return math.degrees((phase * antennas / max(antennas - 1, 1)) ** 0.5), _DB * gain**0.5

    @property
    def offsets_deg(self) -> Reals:
        direction = self.direction[self.works.any(axis=0)]
        return np.angle(direction * direction.sum().conj(), deg=True)

    @property
    def offsets(self) -> str:
        db = _DB * self.level[self.works.any(axis=0)]
        return (
            f"mean gain {round(db.mean(), 2) + 0:.2f} dB; largest offset from the array's mean "
            f"{abs(self.offsets_deg).max():.1f} degrees and {abs(db - db.mean()).max():.2f} dB"
        )

    def describe(self, count: str, removed: bool = False) -> str:
        (degrees, db), failed = self.spread, np.mean(~self.works)
        failures = f"; {failed:.2%} of the entries are failures" if failed else ""
        return (
            f"Samples: {count}; {self.offsets}{', all removed' * removed}; spread {degrees:.2f} "
            f"degrees and {db:.2f} dB{failures}."
        )

    def has_offset(self, rows: int) -> bool:
        """Whether an offset is large, and more than so many independent rows show by chance."""
        (degrees, db), antennas = self.spread, len(self.level)
        errors = -stdtrit(max(rows - 1, 1) * max(antennas - 1, 1), _FALSE_ALARM / antennas)

        def by_chance(x: np.ndarray) -> Reals:
            variance = x.var(axis=0)
            return errors * np.sqrt(np.maximum(variance, variance.mean()) / max(rows - 1, 1))

        if np.any(abs(self.level) > by_chance(self.gain).clip(max(_SMALL_DB, db / 2) / _DB)):
            return True
        if abs(self.offsets_deg).max() < np.clip(degrees / 2, *_LARGE_DEG):
            return False
        # Free oscillators have no offset, so ask whether two antennas keep a phase difference.
        for other in self.unit[:, :1], np.roll(self.unit, 1, axis=1):
            pairs = self.unit * other.conj()
            mean = pairs.mean(axis=0, dtype=complex)
            if np.any(np.minimum(abs(mean - abs(mean)), abs(mean)) > by_chance(pairs) + 1e-6):
                return True
        return False


def _require_multipliers(parts: _Parts) -> None:
    """Complex samples may have a common loss. Real ones have only their size to go by."""
    real, sizes = not parts.values.imag.any(), parts.size[parts.size > 0]
    typical = np.median(sizes) if sizes.size else 0.0
    if real:
        values = parts.values.real[parts.size > 0]
        fits: Any = 0.8 <= typical <= 1.25 and np.mean((values > 0.5) & (values < 2)) > 0.75
    else:
        steady = parts.works & (abs(parts.gain) < math.log(2))
        fits = 0.5 <= typical <= 2 or steady.sum() > 0.85 * sizes.size
    if not fits:
        what = "real numbers that are not all near 1" if real else "of widely differing sizes"
        raise ValueError(
            f"samples must be complex multipliers, but these are {what} (their median size is "
            f"{typical:.3g}): they look like angles, decibels or differences. A multiplier is "
            "10 ** (gain_db / 20) * exp(1j * phase in radians), where a loss is a negative gain "
            "and each phase keeps its sign"
        )
    phase = np.angle(parts.unit[parts.unit.imag != 0])
    if len(phase) > _ENOUGH_SIGNS and 0 < phase.min() < 0.2 * phase.std():
        # A one-sided uniform error, as from rounding down, has no such tail.
        low, middle, high = np.quantile(phase, [0.05, 0.5, 0.95])
        if high - middle > 1.4 * (middle - low):
            raise ValueError(
                "the samples' phases are all positive and pile up at 0, as absolute values do. "
                "Without their signs they hide much of the error: measure those, or use a Gaussian "
                f"model with their RMS, phase_std_deg={math.degrees(np.mean(phase**2) ** 0.5):.1f}"
            )
