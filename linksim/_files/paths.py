"""A channel that is stored as paths: which of them are absent, and their delays.

All arrays here have the axes of ``AXES``.
"""

import itertools
import re

import numpy as np

from .axes import AXES, AxisPlan
from .containers import select
from .refusals import Unreadable
from .source import ChosenArray
from .variables import Variable
from .wording import listing, spell

# What Sionna, QuaDRiGa and DeepMIMO call the delays. NumPy names the second unnamed array arr_1.
_USUAL_NAMES = ("tau", "delay", "delays", "ToA", "toa", "path_params.ToA", "arr_1")
_ANY_NAME = re.compile(r"tau|delay|(?<![a-z])toa|arr_1", re.IGNORECASE)
# Axes along which the delays may be left out, as they do not vary; the likeliest first.
_CONSTANT_AXES = (
    ("time",),
    ("antenna", "rx-antenna"),
    ("realization",),
    ("user", "transmitter", "site"),
)
# A path is there or not for a whole link, and so for all positions along these axes.
_WITHIN_A_LINK = ("subcarrier", "time", "rx-antenna", "antenna", "tap")
_SECONDS_PER_UNIT = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9, "ps": 1e-12}
# No radio channel has a longer delay spread than this, so larger numbers are in another unit.
_LONGEST_SPREAD_S = 1e-3


def is_named_for_delays(variable: Variable) -> bool:
    return bool(_ANY_NAME.search(variable.name))


def zero_absent_paths(gains: np.ndarray) -> int:
    """Put 0 in place of each path that is NaN on all antennas of its link, and count those.

    Tools pad with NaN where users have different numbers of paths. A path that is NaN on only some
    antennas is left as it is, to be refused as incomplete.
    """
    within_a_link = tuple(AXES.index(name) for name in _WITHIN_A_LINK)
    is_absent = np.isnan(gains).all(axis=within_a_link, keepdims=True)
    np.copyto(gains, 0, where=is_absent)
    return int(is_absent.sum())


def find_delays(source: ChosenArray, name: str | None) -> Variable:
    """The array of that name, or else the one beside the channel that is named for delays."""
    if name:
        names = [name]
    else:
        first_part = source.variable.name.partition("+")[0]
        parent = re.sub(r"[^.]*$", "", first_part)
        names = [parent + each for each in _USUAL_NAMES]
        alike = [each for each in source.others if is_named_for_delays(each) and each.size > 1]
        if len(alike) == 1:
            names.append(alike[0].name)

    found = next(filter(None, (select(source.file.content, each) for each in names)), None)
    if found is None or not found.is_real or not found.size:
        raise Unreadable(
            "--bandwidth-hz and --add-carrier-hz need the paths' delays, in seconds; name that "
            f"real array with --delays. Beside the channel it has "
            f"{listing(source.others) or 'nothing'}"
        )
    return found


def read_delays(delays: Variable, plan: AxisPlan, gains: np.ndarray) -> np.ma.MaskedArray:
    """The delays in seconds, which broadcast with the gains. Those of absent paths are masked."""
    seconds = _plan_for(delays, plan).read(delays).astype(float)
    seconds *= _SECONDS_PER_UNIT.get(delays.unit, 1)

    # An absent path has no gain, and its delay is padding, such as -1 or NaN.
    constant_axes = tuple(axis for axis, length in enumerate(seconds.shape) if length == 1)
    is_present = gains.any(axis=constant_axes, keepdims=True)
    if not np.isfinite(seconds[is_present]).all():
        raise Unreadable(
            f"the delays in {delays.name!r} must be seconds, but a path with a gain has none"
        )
    masked = np.ma.masked_array(np.where(is_present, seconds, 0), mask=~is_present)
    spread = delay_spread(masked)
    if spread > _LONGEST_SPREAD_S:
        raise Unreadable(f"the delays in {delays.name!r} must be seconds, but span {spread:.3g}")
    return masked


def delay_spread(delays: np.ma.MaskedArray) -> float:
    """The longest time between the first and the last path of any link."""
    return float(delays.ptp(axis=AXES.index("path")).filled(0).max())


def warn_if_sites_are_aligned(delays: np.ma.MaskedArray) -> list[str]:
    """A warning if every link starts at a delay of 0, as Sionna RT makes it by default.

    That takes a phase out of each link. With one transmitter no SNR depends on it, but the signals
    of several sites add up by just these phases.
    """
    across_the_link = tuple(AXES.index(name) for name in ("rx-antenna", "path", "antenna"))
    first_arrivals = delays.min(axis=across_the_link, keepdims=True)
    has_several_sites = first_arrivals.shape[AXES.index("site")] > 1
    if not has_several_sites or first_arrivals.filled(0).any():
        return []
    return [
        "WARNING: every site's first path to every user has a delay of 0, so the phases between "
        "the sites may not be the true ones (in Sionna RT, give normalize_delays=False)"
    ]


def _plan_for(delays: Variable, plan: AxisPlan) -> AxisPlan:
    """The delays have the channel's axes in the same order, less some along which none varies."""
    stored_lengths = tuple(length for length in delays.shape if length > 1)
    for count in range(len(_CONSTANT_AXES) + 1):
        for groups in itertools.combinations(_CONSTANT_AXES, count):
            left_out = {"part"}.union(*groups)
            axes = [
                (name, length)
                for name, length in zip(plan.names, plan.shape, strict=True)
                if length > 1 and name not in left_out
            ]
            names = tuple(name for name, _ in axes)
            if tuple(length for _, length in axes) == stored_lengths:
                picks = {name: pick for name, pick in plan.picks.items() if name in names}
                return AxisPlan(names, stored_lengths, picks)
    raise Unreadable(
        f"the delays {delays} do not fit its array of {spell(plan.shape)}, read as {plan}; "
        "check --axes, or name another array with --delays"
    )
