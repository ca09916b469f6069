"""The checks on measured errors: whether they are multipliers, and which rows can be used.

Samples are complex multipliers ``[rows, antennas]``, 1 where nothing is wrong. ``sample_parts``
takes them apart, ``independence`` thins rows that repeat or drift, and ``gaussian_fit`` offers a
model in place of samples that are too few.
"""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from precoders._base.inputs import Complexes, Reals

from .gaussian_fit import contradiction, gaussian_advice
from .sample_parts import DB_PER_NEPER, SampleParts

# An offset matters if it exceeds half the spread, but a phase offset below this never does,
_HARMLESS_OFFSET_DEG = 0.5
# one above this always does,
_HARMFUL_OFFSET_DEG = 10
# and a gain offset below this never does.
_HARMLESS_OFFSET_DB = 0.1
# The chance that samples without any offset are taken to have one.
_FALSE_ALARM = 1e-5
# A mean of single-precision phasors is only this exact.
_PHASOR_ROUNDING = 1e-6
# So many phases are not all of one sign by chance.
_ENOUGH_SIGNS = 40
# With this many rows in outage, the statistical margin costs little power.
_AMPLE_OUTAGES = 1000


class Samples(NamedTuple):
    """Independent multipliers ``[draws, antennas]``, and a line on what they were taken to be."""

    values: Complexes
    description: str = ""


def inspect(values: Complexes, remove_mean: bool | None, independent: bool = False) -> Samples:
    """Refuse what are no multipliers, and keep the independent rows, warning of any doubt.

    The arguments are those of ``Impairments.from_samples``.
    """
    parts = SampleParts(values)
    require_multipliers(parts)
    _require_signed_phases(parts)

    count = f"{len(values):,} rows"
    if not independent:
        from .independence import independent_rows  # Its parts of SciPy are slow to load.

        kept, cause = independent_rows(parts)
        if cause:
            count += f", {len(kept):,} of them independent in effect"
            warnings.warn(
                f"the {len(values):,} rows of the samples {cause}, so in effect there are only "
                f"{len(kept):,} independent rows, and only those are used",
                stacklevel=3,
            )
        values = values[kept]

    if remove_mean:
        return Samples(values / parts.offset, _description(parts, count, offsets_removed=True))
    if remove_mean is None and has_offset(parts, independent_rows=len(values)):
        warnings.warn(
            f"the samples have a fixed offset ({_describe_offsets(parts)}), which is applied on "
            "top of the channel. If the channel was sounded through the same array it holds that "
            "offset already, and the design is wrong: give remove_mean=True. If not, say so with "
            "remove_mean=False",
            stacklevel=3,
        )
    return Samples(values, _description(parts, count))


def describe(values: Complexes) -> str:
    """A line on the samples' count, offsets, spread and failures."""
    return _description(SampleParts(values), f"{len(values):,} rows")


def phase_spread_deg(samples: Complexes) -> float:
    """The standard deviation of independent Gaussian phase errors that vary as much as these."""
    return SampleParts(samples).phase_std_deg


def too_few_samples(samples: Complexes, needed: int, outage: float, users: int) -> ValueError:
    """The refusal of samples that cannot verify ``outage``, with advice on a Gaussian model."""
    message = (
        f"{len(samples):,} samples are too few to verify an outage of {outage:g} for {users} users "
        f"(rows that repeat or drift count once): at least {needed:,} are needed, and with about "
        f"{math.ceil(_AMPLE_OUTAGES / outage):,} the statistical margin costs little power"
    )
    # No one Gaussian model stands for samples that differ between users.
    if samples.ndim == 3:
        return ValueError(message)
    return ValueError(f"{message}. {gaussian_advice(SampleParts(samples))}")


def _description(parts: SampleParts, count: str, offsets_removed: bool = False) -> str:
    offsets = _describe_offsets(parts)
    if offsets_removed:
        offsets += ", all removed"
    spread = f"spread {parts.phase_std_deg:.2f} degrees and {parts.gain_std_db:.2f} dB"
    clauses = [count, offsets, spread]
    if parts.failures:
        clauses.append(f"{parts.failures / parts.values.size:.2%} of the entries are failures")
    return f"Samples: {'; '.join(clauses)}."


def _describe_offsets(parts: SampleParts) -> str:
    gains_db = DB_PER_NEPER * parts.mean_log_gain[parts.works.any(axis=0)]
    mean_db = round(gains_db.mean(), 2) + 0.0  # Adding zero turns "-0.00" into "0.00".
    largest_db = abs(gains_db - gains_db.mean()).max()
    largest_deg = abs(parts.offsets_deg).max()
    return (
        f"mean gain {mean_db:.2f} dB; largest offset from the array's mean "
        f"{largest_deg:.1f} degrees and {largest_db:.2f} dB"
    )


def has_offset(
    parts: SampleParts, independent_rows: int, harmless_db: float = _HARMLESS_OFFSET_DB
) -> bool:
    """Whether some antenna's offset is large enough to matter, and too large to be chance."""
    mattering_db = max(harmless_db, parts.gain_std_db / 2)
    gain_limit = np.maximum(_chance_mean(parts.gain, independent_rows), mattering_db / DB_PER_NEPER)
    if np.any(abs(parts.mean_log_gain) > gain_limit):
        return True

    mattering_deg = np.clip(parts.phase_std_deg / 2, _HARMLESS_OFFSET_DEG, _HARMFUL_OFFSET_DEG)
    if abs(parts.offsets_deg).max() < mattering_deg:
        return False
    # Free oscillators give large estimates and yet have no offset. So ask whether an antenna
    # keeps a phase difference from the first antenna, or from its neighbour.
    first = parts.phasor[:, :1]
    neighbour = np.roll(parts.phasor, 1, axis=1)
    for reference in (first, neighbour):
        difference = parts.phasor * reference.conj()
        mean = difference.mean(axis=0, dtype=complex)
        # Without an offset the mean is real and positive, or 0 if the oscillators are free.
        distance = np.minimum(abs(mean - abs(mean)), abs(mean))
        if np.any(distance > _chance_mean(difference, independent_rows) + _PHASOR_ROUNDING):
            return True
    return False


def _chance_mean(values: np.ndarray, independent_rows: int) -> Reals:
    """``[antennas]``: how far chance may move the mean of each column, by Student's t."""
    antennas = values.shape[1]
    rows = max(independent_rows - 1, 1)
    standard_errors = -stdtrit(rows * max(antennas - 1, 1), _FALSE_ALARM / antennas)
    # In few rows a column can be quiet by luck, so none counts as quieter than the average.
    variance = values.var(axis=0)
    variance = np.maximum(variance, variance.mean())
    return standard_errors * np.sqrt(variance / rows)


def require_multipliers(parts: SampleParts) -> None:
    """Refuse numbers whose sizes are those of angles, decibels or differences."""
    nonzero = parts.amplitude > 0
    median = 0.0
    if nonzero.any():
        median = float(np.median(parts.amplitude[nonzero]))

    if parts.values.imag.any():
        # Complex samples may share any loss, if nearly all stay within 6 dB of their antenna's.
        steady = parts.works & (abs(parts.gain) < math.log(2))
        if 0.5 <= median <= 2 or steady.sum() > 0.85 * nonzero.sum():
            return
        found = "of widely differing sizes"
    else:
        # Real samples have only their size to go by: 2 dB from 1, and mostly within 6 dB.
        real = parts.values.real[nonzero]
        if 0.8 <= median <= 1.25 and np.mean((real > 0.5) & (real < 2)) > 0.75:
            return
        found = "real numbers that are not all near 1"
    raise ValueError(
        f"samples must be complex multipliers, but these are {found} (their median size is "
        f"{median:.3g}): they look like angles, decibels or differences. A multiplier is "
        "10 ** (gain_db / 20) * exp(1j * phase in radians), where a loss is a negative gain "
        "and each phase keeps its sign"
    )


def _require_signed_phases(parts: SampleParts) -> None:
    """Refuse phases that are absolute values: all positive, piled up at 0, with a long tail."""
    phase = np.angle(parts.phasor[parts.phasor.imag != 0])
    if len(phase) <= _ENOUGH_SIGNS:
        return
    begins_at_zero = 0 < phase.min() < 0.2 * phase.std()
    if not begins_at_zero:
        return
    # The ratio of these two spans is 2.1 for a Gaussian's absolute value. It is 1 for a one-sided
    # uniform error, as from rounding down, which is a true error.
    low, median, high = np.quantile(phase, [0.05, 0.5, 0.95])
    if high - median <= 1.4 * (median - low):
        return

    # With signs drawn at random, outliers and odd antennas still show.
    flipped = np.random.default_rng(0).random(parts.values.shape) < 0.5
    objection = contradiction(SampleParts(np.where(flipped, parts.values.conj(), parts.values)))
    if objection:
        advice = f". They contradict a Gaussian model: {objection}"
    else:
        rms_deg = math.degrees(math.sqrt(np.mean(phase**2)))
        advice = f", or use a Gaussian model with their RMS, phase_std_deg={rms_deg:.1f}"
    raise ValueError(
        "the samples' phases are all positive and pile up at 0, as absolute values do. "
        f"Without their signs they hide much of the error: measure those{advice}"
    )
