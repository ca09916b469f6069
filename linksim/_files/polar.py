"""Complex numbers that are stored as a gain and a phase, and the names that give their units.

An entry is ``magnitude * exp(j * phase)``. The magnitude is the gain itself (``linear``), its
square root (``power``), ``10^(gain / 20)`` (``db``) or ``10^(-gain / 20)`` (``loss``).
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .refusals import Unreadable
from .variables import as_complex
from .wording import spell_extent


class _GainUnit(NamedTuple):
    description: str
    to_magnitude: Callable[[np.ndarray], np.ndarray]


_GAIN_UNITS = {
    "linear": _GainUnit("magnitude linear", lambda gain: gain),
    "db": _GainUnit("magnitude in dB", lambda gain: 10 ** (gain / 20)),
    "loss": _GainUnit("loss in dB", lambda gain: 10 ** (-gain / 20)),
    "power": _GainUnit("power linear", np.sqrt),
}
_PHASE_UNITS = {"deg": "phase in degrees", "rad": "phase in radians"}
# A phase beyond this is more than a turn in radians, so it is likelier in degrees.
_FULL_TURN_RAD = 6.3
# This many entries are enough to tell gains and phases from real and imaginary parts.
SAMPLED_ENTRIES = 2**14

# One word of a name such as "h0_mag", "Phase (deg)" or "gainDB".
_WORD = re.compile(r"d[Bb](?![a-z])|[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|°")
# A word that follows another with no sign between them, as in "gaindb" or "Hamp".
_GLUED = re.compile(r"(?<=[a-z]{3})(?:d[bB]|deg|rad)(?![a-z])|(?<=\b[Hh])(?:amp|mag|abs|pha|ang)")
_MAGNITUDE = {"mag", "magnitude", "abs", "amp", "ampl", "amplitude", "modulus", "lin", "linear"}
_DEGREES = {"deg", "degree", "°"}
_RADIANS = {"rad", "radian"}
_PHASE = {"phase", "pha", "phs", "angle", "ang", "arg", "phi", *_DEGREES, *_RADIANS}
_LOSS = {"loss", "insertion", "il", "attenuation", "att"}
_GAIN = {"gain", "power", "db", *_MAGNITUDE, *_LOSS}
POLAR_WORDS = {"db", *_MAGNITUDE, *_PHASE}
UNIT_WORDS = {"db", "lin", "linear", *_DEGREES, *_RADIANS}


@dataclass(frozen=True)
class Polar:
    """The units of a gain and a phase, each empty if it is not known.

    Attributes:
        likely_gain: The unit to offer first for gains that are positive.
        phase_first: Where no name tells the two apart, the phase is stored before the gain.
    """

    gain: str = ""
    phase: str = ""
    likely_gain: str = "linear"
    phase_first: bool = False

    def __str__(self) -> str:
        known = []
        if self.gain:
            known.append(_GAIN_UNITS[self.gain].description)
        if self.phase:
            known.append(_PHASE_UNITS[self.phase])
        if self.phase_first:
            known.reverse()
        return " and ".join(known)

    @property
    def flag(self) -> str:
        if self.phase_first:
            return f"--polar {self.phase}-{self.gain}"
        return f"--polar {self.gain}-{self.phase}"

    @property
    def offer(self) -> str:
        """The flag and its meaning, for a message."""
        return f"{self.flag} ({self})"

    @property
    def lacks_a_unit(self) -> bool:
        return not (self.gain and self.phase)

    def join(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The complex numbers of two real arrays, which come in their stored order."""
        gain, phase = (second, first) if self.phase_first else (first, second)
        if self.lacks_a_unit:
            offers = " or ".join(units.offer for units in self.completions(gain, phase))
            raise Unreadable(
                f"it holds gains ({spell_extent(gain)}) and phases ({spell_extent(phase)}), but "
                f"does not give both units; give {offers}"
            )
        if self.gain in ("linear", "power") and (gain < 0).any():
            raise Unreadable(
                f"it has a magnitude of {np.nanmin(gain):g}; if they are in dB, give "
                + replace(self, gain="db").flag
            )
        # What overflows is refused later, with its place in the channel.
        with np.errstate(all="ignore"):
            magnitude = _GAIN_UNITS[self.gain].to_magnitude(gain.astype(float))
            radians = phase.astype(float)
            if self.phase == "deg":
                radians = np.radians(radians)
            return magnitude * np.exp(1j * radians)

    def alone(self, values: np.ndarray) -> np.ndarray:
        """The complex numbers of gains with no phase, or of phases at unit gain."""
        zeros = np.zeros(values.shape)
        if self.gain:
            return Polar(self.gain, "rad").join(values, zeros)
        return Polar("db", self.phase).join(zeros, values)

    def completions(self, gain: np.ndarray, phase: np.ndarray) -> list["Polar"]:
        """Each way to fill in the unknown units that the values allow, the likeliest first."""
        if self.gain:
            gain_units = [self.gain]
        elif gain.any() and not (gain < 0).any():
            gain_units = [self.likely_gain, "db"]
        else:
            gain_units = ["db"]

        if self.phase:
            phase_units = [self.phase]
        elif (abs(phase) > _FULL_TURN_RAD).any():
            phase_units = ["deg", "rad"]
        else:
            phase_units = ["rad", "deg"]

        return [
            replace(self, gain=gain_unit, phase=phase_unit)
            for gain_unit in gain_units
            for phase_unit in phase_units
        ]


def join_parts(first: np.ndarray, second: np.ndarray, polar: Polar | None) -> np.ndarray:
    """Complex numbers of real and imaginary parts, or with ``polar`` of gains and phases."""
    if polar is None:
        return as_complex(first, second)
    return polar.join(first, second)


def as_polar(text: str | None) -> Polar | None:
    """The units that ``--polar`` states, such as ``db-deg``, ``deg-db`` or ``deg``."""
    if text is None:
        return None
    match str(text).lower().split("-"):
        case [gain] if gain in _GAIN_UNITS:
            return Polar(gain=gain)
        case [phase] if phase in _PHASE_UNITS:
            return Polar(phase=phase)
        case [gain, phase] if gain in _GAIN_UNITS and phase in _PHASE_UNITS:
            return Polar(gain, phase)
        case [phase, gain] if gain in _GAIN_UNITS and phase in _PHASE_UNITS:
            return Polar(gain, phase, phase_first=True)
    raise ValueError(
        f"polar must be a gain's unit ({', '.join(_GAIN_UNITS)}), a phase's (deg, rad) or both, "
        f"as in db-deg; got {text!r}"
    )


class PolarSuspicion(NamedTuple):
    """Two arrays that look like gains and phases: their extents, and the units that they allow."""

    description: str
    units: list[Polar]

    @property
    def likeliest(self) -> Polar:
        return self.units[0]


def seems_polar(first: np.ndarray, second: np.ndarray) -> PolarSuspicion | None:
    """Whether two real arrays are unlike the real and imaginary parts of anything.

    The answer only ever words a question or a warning. It never decides how a file is read.
    """
    finite = np.isfinite(first) & np.isfinite(second)
    first = first[finite][:SAMPLED_ENTRIES].astype(float)
    second = second[finite][:SAMPLED_ENTRIES].astype(float)
    for gain, phase, phase_first in ((first, second, False), (second, first, True)):
        if _look_like_gain_and_phase(gain, phase):
            description = f"gains ({spell_extent(gain)}) and phases ({spell_extent(phase)})"
            units = Polar(phase_first=phase_first).completions(gain, phase)
            return PolarSuspicion(description, units)
    return None


def _look_like_gain_and_phase(gain: np.ndarray, phase: np.ndarray) -> bool:
    """Real and imaginary parts vary alike about 0, or else stay near one point of a circle."""
    count = len(gain)
    if count < 4:
        return False
    # Twelve values are of one sign by chance once in 2,000 times.
    gain_keeps_its_sign = count >= 12 and gain.min() * gain.max() > 0
    # The fewer the values, the more two standard deviations differ by chance.
    phase_varies_more = phase.std() > (3 + 40 / count) * gain.std()
    # Phases reach a quarter turn in radians, or a few turns in degrees, and are not all alike.
    is_in_range = 1.5 < abs(phase).max() < 1000 and phase.min() < phase.max() / 2
    is_off_a_circle = np.hypot(gain, phase).std() > 1.1 * gain.std()
    return bool((gain_keeps_its_sign or phase_varies_more) and is_in_range and is_off_a_circle)


def words(name: str) -> set[str]:
    """The words of a name, in lower case, with those for gain and phase in the singular."""
    name = re.sub(r"(?i)(?<![a-z])in[ _-]?phase", "inphase", name)  # That is the real part.
    name = _GLUED.sub(r"_\g<0>", name)
    found = set()
    for word in map(str.lower, _WORD.findall(name)):
        singular = word.removesuffix("s")
        if singular in _GAIN or singular in _PHASE:
            word = singular
        found.add(word)
    return found


def polar_mark(name: str) -> str:
    """``"gain"`` or ``"phase"``, whichever the name says that it holds; otherwise empty."""
    found = words(name)
    if found & _PHASE:
        return "phase"
    if found & _GAIN:
        return "gain"
    return ""


def split_polar(name: str) -> tuple[str, str]:
    """``("phase", "2")`` for ``h2_deg``: its mark, and the rest, which its partner shares."""
    rest = words(name) - _GAIN - _PHASE - {"channel", "h", "in", "of"}
    return polar_mark(name), " ".join(sorted(rest))


def named_units(first: str, second: str, stated: Polar | None) -> Polar:
    """The units that the caller states, or else those that the two names leave in no doubt."""
    stated = stated or Polar()
    if polar_mark(first) == polar_mark(second):
        phase_first = stated.phase_first
    else:
        phase_first = polar_mark(first) == "phase" or polar_mark(second) == "gain"
    gain_name, phase_name = (second, first) if phase_first else (first, second)
    return Polar(
        gain=stated.gain or _certain_gain_unit(gain_name),
        phase=stated.phase or _certain_phase_unit(phase_name),
        likely_gain=_likely_gain_unit(gain_name),
        phase_first=phase_first,
    )


def _likely_gain_unit(name: str) -> str:
    if words(name) & _LOSS:
        return "loss"
    if "power" in words(name):
        return "power"
    return "linear"


def _certain_gain_unit(name: str) -> str:
    """A loss is written with either sign, and a bare "gain" may be one of amplitude or of power."""
    likely = _likely_gain_unit(name)
    if "db" in words(name) and likely != "loss":
        return "db"
    if words(name) & _MAGNITUDE and likely == "linear":
        return "linear"
    return ""


def _certain_phase_unit(name: str) -> str:
    if words(name) & _DEGREES:
        return "deg"
    if words(name) & _RADIANS:
        return "rad"
    return ""
