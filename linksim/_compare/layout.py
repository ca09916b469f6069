"""The arrays in which a comparison keeps each channel's results, and how they are averaged.

A run folder stores the same arrays, so their names and axes are a stored format.
"""

import numpy as np

RATES = {"ber": "BER", "bler": "BLER", "outage": "outage"}
# The arrays that hold the semi-analytic value of a rate.
LINES = {"ber": "theory", "bler": "theory_bler"}

# The axis of users, and the axis of limits that follows it.
USERS = ("worst", "mean")
WORST = USERS.index("worst")
LIMITS = ("estimate", "lower", "upper")


def blank_curves(*shape: int) -> dict[str, np.ndarray]:
    """The arrays of curves, all NaN, as they stay where a design fails. ``shape`` leads."""
    further_axes: dict[str, tuple[int, ...]] = {"power_db": (), "blocks": ()}
    for line in LINES.values():
        # With its standard error, and the part of it that extrapolates the decoder's curve.
        for name in (line, f"{line}_error", f"{line}_guessed"):
            further_axes[name] = (len(USERS),)
    for name in RATES:
        further_axes[name] = (len(USERS), len(LIMITS))
    return {name: np.full(shape + axes, np.nan) for name, axes in further_axes.items()}


def on_common_channels(values: np.ndarray, designed: np.ndarray) -> np.ndarray:
    """``values`` with NaN at each channel that some method could not design for.

    A method fails on the hardest channels, so a mean over its own successes would flatter it.
    Instead all methods are averaged over the same channels. One that fails on every channel has no
    mean, and takes no channel from the others.

    Args:
        values: ``[channels, methods, ...]``.
        designed: Where a design was found. Its axes are the leading ones of ``values``.
    """
    always_fails = ~designed.any(axis=0)
    common = (designed | always_fails).all(axis=1, keepdims=True)
    further_axes = tuple(range(designed.ndim, values.ndim))
    return np.where(np.expand_dims(common, further_axes), values, np.nan)


def mean_over_channels(values: np.ndarray) -> np.ndarray:
    """Over the first axis, leaving NaN out; NaN, with no warning, if nothing else is there."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=0) / np.sum(~np.isnan(values), axis=0)
