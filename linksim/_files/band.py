"""The subcarriers of a channel that is stored as paths and their delays."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from .axes import AXES, Axes
from .containers import Node, select
from .variables import Variable, listing, spell

# What Sionna, QuaDRiGa and DeepMIMO call the delays. NumPy names the second unnamed array arr_1.
_NAMES = ("tau", "delay", "delays", "ToA", "toa", "path_params.ToA", "arr_1")
DELAYS = re.compile(r"tau|delay|(?<![a-z])toa|arr_1", re.IGNORECASE)
# Axes along which the delays may be left out, as they do not vary; the likeliest first.
_CONSTANT = (("time",), ("antenna", "rx-antenna"), ("realization",), ("user", "transmitter"))
_LONGEST_SPREAD_S = 1e-3


def find_delays(
    root: dict[str, Node], name: str | None, channel: Variable, others: Sequence[Variable]
) -> Variable:
    """The array of that name, or else the one beside the channel that is named for delays."""
    stem = re.sub(r"[^.]*$", "", channel.name.partition("+")[0])
    named = [each.name for each in others if DELAYS.search(each.name) and each.size > 1]
    names = [name] if name else [stem + each for each in _NAMES] + named * (len(named) == 1)
    found = next(filter(None, (select(root, each) for each in names)), None)
    if found is None or found.is_complex or found.problem:
        raise ValueError(
            "--bandwidth-hz needs the paths' delays, in seconds; name that real array with "
            f"--delays. Beside the channel it has {listing(others) or 'nothing'}"
        )
    return found


def band_of_paths(
    paths: np.ndarray, delays: Variable, axes: Axes, bandwidth_hz: float, subcarriers: int
) -> tuple[np.ndarray, str]:
    """``sum(a * exp(-2j pi f tau))`` on subcarriers around the carrier, and a note of it.

    ``paths`` and the result are ordered as ``AXES``. The sum is left out where paths are kept.
    """
    along, apart = AXES.index("path"), "path" in axes.kept
    axes.check_size(paths.size // (1 if apart else paths.shape[along]) * subcarriers)
    own = _axes_of(delays, axes)
    tau = own.ordered(delays.reshaped(tuple(own.stored.values())).load(own.index)).astype(float)
    # Absent paths are padded with a delay of -1 or NaN.
    live = paths.any(axis=tuple(np.flatnonzero(np.array(tau.shape) == 1)), keepdims=True)
    spread = np.max(
        tau.max(along, where=live, initial=-np.inf) - tau.min(along, where=live, initial=np.inf),
        initial=0,
    )
    if not spread <= _LONGEST_SPREAD_S:
        raise ValueError(f"the delays in {delays.name!r} must be seconds, but span {spread:.3g}")
    frequencies = (np.arange(subcarriers) - subcarriers // 2) * bandwidth_hz / subcarriers
    turn = -2j * np.pi * frequencies.reshape([-1 if name == "subcarrier" else 1 for name in AXES])
    tau = np.where(live, tau, 0)
    terms = (
        paths.take([k], along) * np.exp(turn * tau.take([k], along))
        for k in range(paths.shape[along])
    )
    note = (
        f"a band of {subcarriers} subcarriers over {bandwidth_hz / 1e6:g} MHz, from the delays in "
        f"{delays.name!r}, which span up to {spread * 1e9:.4g} ns"
    )
    return np.concatenate(list(terms), along) if apart else np.asarray(sum(terms)), note


def _axes_of(delays: Variable, axes: Axes) -> Axes:
    """The delays have the channel's axes in the same order, less some along which none varies."""
    long = [length for length in delays.shape if length > 1]
    for count in range(len(_CONSTANT) + 1):
        for absent in itertools.combinations(_CONSTANT, count):
            left_out = {"part"}.union(*absent)
            stored = {name: n for name, n in axes.stored.items() if n > 1 and name not in left_out}
            if [*stored.values()] == long:
                return Axes(stored, axes.picks, ())
    raise ValueError(
        f"the delays {delays} do not fit its array of {spell([*axes.stored.values()])}, read as "
        f"{axes}; check --axes, or name another array with --delays"
    )
