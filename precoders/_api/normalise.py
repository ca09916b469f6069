"""From a channel in the caller's units to a ``Problem`` of about unit size.

Solvers and single precision fail on link-budget gains such as 1e-7. So the noise, the targets and
the power limits are all folded into a gain for each user j and antenna k:

    gain[j, k] = unit * limit_shape[k] / sqrt(noise[j] * target[j])

A user is then served at an SINR of 1, all power limits are equal, and ``unit`` is chosen so that
the weakest user needs a power of about 1. The caller's w is ``unit * limit_shape * w``.
"""

from dataclasses import dataclass, replace

import numpy as np

from precoders._base.errors import ChannelValueError, InfeasibleError, name_users
from precoders._base.inputs import Complexes, Reals
from precoders._methods.problem import Problem
from precoders._model.limits import Limits

# These factors on the targets keep a binding constraint on the safe side of rounding.
_SINR_HEADROOM = 1 + 1e-9
# A codeword needs more, because its mutual information is interpolated.
_CODEWORD_HEADROOM = 1 + 7e-4

# With interference, the weakest user's SNR under a budget must lie within 120 dB of 1.
_BUDGET_RANGE = 1e12
# A user 160 dB above the weakest counts as no stronger, which keeps single precision in range.
_LARGEST_GAIN = 1e8
# The users' amplitudes, and the ratio between them, must be squared in double precision.
_LARGEST_AMPLITUDE = 1e100
_LARGEST_RATIO = 1e30


@dataclass(frozen=True)
class Normalised:
    """A problem, and the way back to the caller's units.

    Attributes:
        problem: For the users who are heard.
        unit: The caller's amplitude for an amplitude of 1 in the problem.
        is_heard: ``[the caller's users]``. Only a goal in rates can leave a user out.
    """

    problem: Problem
    limits: Limits
    unit: float
    is_heard: np.ndarray

    @property
    def budget(self) -> float:
        """The power limit, in the problem's units."""
        return self.limits.power / self.unit**2

    @property
    def antenna_units(self) -> Reals:
        """``[antennas]``: the factors from the problem's w to the caller's."""
        return self.unit * self.limits.shape

    def beams_for_caller(self, beams: Complexes) -> Complexes:
        """For ``[sub-bands, antennas, streams]``."""
        return beams * self.antenna_units[:, None]


def normalise(problem: Problem, limits: Limits) -> Normalised:
    """For a problem whose gains hold only the noise and the targets."""
    settings = problem.settings
    with np.errstate(all="ignore"):
        amplitudes = problem.norms()
    is_heard = _heard_users(problem, amplitudes, limits.power)
    if not is_heard.all():
        problem = problem[is_heard]
        amplitudes = amplitudes[is_heard]
    _require_amplitudes_in_range(amplitudes)

    unit = 1 / amplitudes.min()
    if settings.for_rates and problem.streams > 1:
        # The weakest user may get nothing, so the budget sets the scale instead.
        require_budget_in_range(limits.power * amplitudes.min() ** 2)
        unit = limits.power**0.5

    headroom = _headroom(problem)
    user_units = np.minimum(unit, _LARGEST_GAIN / amplitudes)
    gain = problem.gain * user_units[:, None] * limits.shape / headroom**0.5
    problem = replace(problem, gain=gain, target=problem.target * headroom)
    if settings.phase_only and problem.elements.bands > 1:
        problem = _with_equal_shares(problem)
    return Normalised(problem, limits, unit, is_heard)


def require_budget_in_range(weakest_snr: float) -> None:
    if not 1 / _BUDGET_RANGE < weakest_snr < _BUDGET_RANGE:
        raise ChannelValueError(
            f"the budget gives the weakest user an SNR of about {10 * np.log10(weakest_snr):.0f} "
            "dB; check the units of the budget, h and noise_power"
        )


def _heard_users(problem: Problem, amplitudes: Reals, power: float) -> np.ndarray:
    """A goal in rates leaves out the blocked users. Any other design fails because of them."""
    is_heard = np.asarray(problem.h.any(axis=(1, 2, 3, 4)))
    if problem.settings.for_rates:
        is_in_range = amplitudes**2 * power > 1 / _BUDGET_RANGE
        if is_in_range.any():
            return is_in_range
        # If all are that weak, the units are wrong, which a later check says.
        if is_heard.any():
            return is_heard
    if not is_heard.all():
        blocked = np.flatnonzero(~is_heard)
        raise InfeasibleError(f"h is all zero for {name_users(blocked)}: no power arrives", blocked)
    return is_heard


def _require_amplitudes_in_range(amplitudes: Reals) -> None:
    weakest = amplitudes.min()
    strongest = amplitudes.max()
    largest = min(_LARGEST_AMPLITUDE, _LARGEST_RATIO * weakest)
    if not (weakest > 1 / _LARGEST_AMPLITUDE and strongest < largest):
        raise ChannelValueError(
            "h, noise_power and snr_db are out of range: the users' |h| / sqrt(noise x target) "
            f"run from {weakest:g} to {strongest:g}; check their units"
        )


def _headroom(problem: Problem) -> float:
    if not problem.flat:
        return _CODEWORD_HEADROOM
    if problem.streams > 1:
        return _SINR_HEADROOM
    return 1.0


def _with_equal_shares(problem: Problem) -> Problem:
    """Phase shifters send at one amplitude in all sub-bands, so the columns of w must be alike.

    A column is normally scaled by its sub-band's share of the elements. Here ``duty`` carries the
    shares instead.
    """
    bands = problem.elements.bands
    elements = replace(problem.elements, share=np.full(bands, 1 / bands))
    return replace(problem, elements=elements, duty=problem.elements.share * bands)
