"""Complex numbers that are stored as a gain and a phase, and the names that give their units."""

import itertools
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .variables import as_complex

_GAINS: dict[str, tuple[str, Callable[[np.ndarray], np.ndarray]]] = {
    "linear": ("magnitude linear", lambda gain: gain),
    "db": ("magnitude in dB", lambda gain: 10 ** (gain / 20)),
    "loss": ("loss in dB", lambda gain: 10 ** (-gain / 20)),
    "power": ("power linear", np.sqrt),
}
_SAMPLED = 2**14
_PHASES = {"deg": "phase in degrees", "rad": "phase in radians"}

# The words of a name such as "h0_mag", "Phase (deg)" or "gainDB".
_WORD = re.compile(r"d[Bb](?![a-z])|[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|°")
_GLUED = re.compile(r"(?<=[a-z]{3})(?:d[bB]|deg|rad)(?![a-z])|(?<=\b[Hh])(?:amp|mag|abs|pha|ang)")
_MAGNITUDE = {"mag", "magnitude", "abs", "amp", "ampl", "amplitude", "modulus", "lin", "linear"}
_DEGREES, _RADIANS = {"deg", "degree", "°"}, {"rad", "radian"}
_PHASE = {"phase", "pha", "phs", "angle", "ang", "arg", "phi", *_DEGREES, *_RADIANS}
_LOSS = {"loss", "insertion", "il", "attenuation", "att"}
_GAIN = {"gain", "power", "db", *_MAGNITUDE, *_LOSS}
POLAR_WORDS = {"db", *_MAGNITUDE, *_PHASE}
UNIT_WORDS = {"db", "lin", "linear", *_DEGREES, *_RADIANS}


class Polar(NamedTuple):
    """The units of a gain and a phase, each empty if it is not known.

    Attributes:
        likely: The unit to offer first for gains that are positive.
        phase_first: Where no name tells the two apart, the phase is stored before the gain.
    """

    gain: str = ""
    phase: str = ""
    likely: str = "linear"
    phase_first: bool = False

    def __str__(self) -> str:
        parts = self.gain and _GAINS[self.gain][0], _PHASES.get(self.phase)
        return " and ".join(filter(None, parts[:: -1 if self.phase_first else 1]))

    @property
    def flag(self) -> str:
        return "--polar " + "-".join((self.gain, self.phase)[:: -1 if self.phase_first else 1])

    @property
    def is_single(self) -> bool:
        return not (self.gain and self.phase)

    def join(self, gain: np.ndarray, phase: np.ndarray) -> np.ndarray:
        if self.phase_first:
            gain, phase = phase, gain
        if self.is_single:
            raise ValueError(
                f"it holds gains ({span(gain)}) and phases ({span(phase)}), but does not give "
                f"both units; give {' or '.join(self.offers(gain, phase))}"
            )
        if self.gain in ("linear", "power") and (gain < 0).any():
            raise ValueError(
                f"it has a magnitude of {np.nanmin(gain):g}; if they are in dB, give "
                + self._replace(gain="db").flag
            )
        turn = np.pi / 180 if self.phase == "deg" else 1
        with np.errstate(all="ignore"):  # What overflows is refused later, by its place.
            return _GAINS[self.gain][1](gain.astype(float)) * np.exp(
                1j * turn * phase.astype(float)
            )

    def alone(self, values: np.ndarray) -> np.ndarray:
        """Gains with no phase, or phases at unit gain."""
        both = Polar(self.gain or "db", self.phase or "rad")
        zeros = np.zeros(values.shape)
        return both.join(values, zeros) if self.gain else both.join(zeros, values)

    def offers(self, gain: np.ndarray, phase: np.ndarray) -> list[str]:
        """The flags that these values allow, the likeliest first."""
        gains = [self.likely, "db"] if gain.any() and not (gain < 0).any() else ["db"]
        phases = ["deg", "rad"] if (abs(phase) > 6.3).any() else ["rad", "deg"]
        units = itertools.product(
            [self.gain] if self.gain else gains, [self.phase] if self.phase else phases
        )
        each = (self._replace(gain=first, phase=second) for first, second in units)
        return [f"{polar.flag} ({polar})" for polar in each]


class Guess(NamedTuple):
    shown: str
    flags: list[str]
    phase_first: bool


def as_polar(text: str | None) -> Polar | None:
    if text is None:
        return None
    units = str(text).lower().split("-")
    gains, phases = ([unit for unit in units if unit in known] for known in (_GAINS, _PHASES))
    if len(units) != bool(gains) + bool(phases):
        raise ValueError(
            f"polar must be a gain's unit ({', '.join(_GAINS)}), a phase's (deg, rad) or both, "
            f"as in db-deg; got {text!r}"
        )
    return Polar("".join(gains), "".join(phases), phase_first=units[1:] == gains != [])


def seems_polar(first: np.ndarray, second: np.ndarray) -> Guess | None:
    """Whether two real arrays are unlike the real and imaginary parts of anything.

    It only ever words a question or a warning.
    """
    finite = np.isfinite(first) & np.isfinite(second)
    first, second = (each[finite][:_SAMPLED].astype(float) for each in (first, second))
    for gain, phase in ((first, second), (second, first)) if len(first) > 3 else ():
        one_sign = len(gain) > 11 and gain.min() * gain.max() > 0
        # Real and imaginary parts vary alike about 0, unless they stay near one point of a circle.
        unlike = phase.std() > (3 + 40 / len(gain)) * gain.std() or one_sign
        in_range = 1.5 < abs(phase).max() < 1000 and phase.min() < phase.max() / 2
        if unlike and in_range and np.hypot(gain, phase).std() > 1.1 * gain.std():
            flags = Polar(phase_first=gain is second).offers(gain, phase)
            return Guess(f"gains ({span(gain)}) and phases ({span(phase)})", flags, gain is second)
    return None


def joiner(polar: Polar | None) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    return as_complex if polar is None else polar.join


def words(name: str) -> set[str]:
    name = re.sub(r"(?i)(?<![a-z])in[ _-]?phase", "inphase", name)  # That is the real part.
    found = {word.lower() for word in _WORD.findall(_GLUED.sub(r"_\g<0>", name))}
    return {
        word[:-1] if word[-1] == "s" and word[:-1] in _GAIN | _PHASE else word for word in found
    }


def split_polar(name: str) -> tuple[str, str]:
    """``("phase", "2")`` for ``h2_deg``: which of the two a name marks, if any, and the rest."""
    found = words(name)
    rest = " ".join(sorted(found - _GAIN - _PHASE - {"channel", "h", "in", "of"}))
    return "phase" if found & _PHASE else "gain" if found & _GAIN else "", rest


def named_units(gain: str, phase: str, stated: Polar | None) -> Polar:
    """The units that the caller states, or else those that the two names leave in no doubt."""
    marks = split_polar(gain)[0], split_polar(phase)[0]
    stated = stated or Polar()
    swapped = (
        stated.phase_first if marks[0] == marks[1] else marks[0] == "phase" or marks[1] == "gain"
    )
    first, second = (words(gain), words(phase))[:: -1 if swapped else 1]
    # A loss is written with either sign, and a bare gain may be one of amplitude or of power.
    likely = "loss" if first & _LOSS else "power" if "power" in first else "linear"
    plain = first & _MAGNITUDE and likely == "linear"
    scale = "db" if "db" in first and likely != "loss" else "linear" if plain else ""
    angle = "deg" if second & _DEGREES else "rad" if second & _RADIANS else ""
    return Polar(stated.gain or scale, stated.phase or angle, likely, swapped)


def span(values: np.ndarray) -> str:
    finite = values[np.isfinite(values)]
    return f"from {finite.min():.3g} to {finite.max():.3g}" if finite.size else "none finite"
