"""The checks on measured or simulated errors that differ between users.

These samples are multipliers ``[rows, users, antennas]``. Each user's get the checks of
``samples.py``. A simulation makes many of them, so they are kept in single precision and checked
on a few of the antennas.
"""

import numpy as np

from precoders._base.errors import name_users, warn

from .sample_parts import SampleParts
from .samples import Samples, has_offset, require_multipliers

# Rows that repeat or drift, and offsets, show on this many antennas as well as on all.
_CHECKED_ANTENNAS = 8
# This many rows are enough to tell multipliers from angles, and to state their spread.
_SKETCHED_ROWS = 1000
# A median within 2 dB of 1 is that of multipliers, and not of angles or decibels.
_LEAST_CENTRE = 0.8
# A user who moves about within an element's pattern loses some gain on average. That is no offset.
_HARMLESS_OFFSET_DB = 1.0


def inspect_per_user(values: np.ndarray, remove_mean: bool | None, independent: bool) -> Samples:
    """As ``samples.inspect``. A row is kept for all users, or for none."""
    _, users, antennas = values.shape
    sketch = values[:_SKETCHED_ROWS].reshape(-1, antennas).astype(complex)
    # Near the null of an antenna's pattern, a small move changes a user's gain by any factor. So
    # samples that are centred on 1 pass however widely they spread.
    if not _LEAST_CENTRE < np.median(sketch.real) < 1 / _LEAST_CENTRE:
        require_multipliers(SampleParts(sketch))
    if not independent:
        values = _independent_rows(values)

    if remove_mean:
        for user in range(users):
            values[:, user] /= SampleParts(values[:, user].astype(complex)).offset
    elif remove_mean is None:
        offset = [
            user
            for user in range(users)
            if has_offset(_parts(values, user), len(values), _HARMLESS_OFFSET_DB)
        ]
        if offset:
            warn(
                f"the samples of {name_users(offset)} have a fixed offset, which is applied on top "
                "of the channel. If the channel holds that offset already, the design is wrong: "
                "give remove_mean=True. If not, say so with remove_mean=False"
            )
    return Samples(values)


def describe_per_user(values: np.ndarray) -> str:
    """A line on the samples' count, and on the range of the users' spreads."""
    rows, users, _ = values.shape
    parts = [SampleParts(values[:_SKETCHED_ROWS, user].astype(complex)) for user in range(users)]
    degrees = [each.phase_std_deg for each in parts]
    decibels = [each.gain_std_db for each in parts]
    return (
        f"Samples: {rows:,} rows for each of {users} users; spread {min(degrees):.2f} to "
        f"{max(degrees):.2f} degrees and {min(decibels):.2f} to {max(decibels):.2f} dB."
    )


def phase_covariance_deg2(values: np.ndarray) -> np.ndarray:
    """``[users, antennas, antennas]``: of the phases, without offsets and each row's common one."""
    covariances = []
    for user in range(values.shape[1]):
        phases_deg = np.degrees(SampleParts(values[:, user].astype(complex)).phase.astype(float))
        covariances.append(phases_deg.T @ phases_deg / len(values))
    return np.array(covariances)


def _parts(values: np.ndarray, user: int) -> SampleParts:
    """One user's samples, on antennas that are spread over the array."""
    antennas = values.shape[-1]
    checked = np.linspace(0, antennas - 1, min(antennas, _CHECKED_ANTENNAS)).round().astype(int)
    return SampleParts(np.ascontiguousarray(values[:, user, checked], complex))


def _independent_rows(values: np.ndarray) -> np.ndarray:
    """The rows that are independent for the user who has the fewest such rows."""
    from .independence import independent_rows  # Its parts of SciPy are slow to load.

    rows, users, _ = values.shape
    fewest = np.arange(rows)
    cause = ""
    for user in range(users):
        parts = _parts(values, user)
        # A user without any random error says nothing about the rows.
        if np.all(parts.values == parts.values[0]):
            continue
        kept, own_cause = independent_rows(parts)
        if len(kept) < len(fewest):
            fewest = kept
            cause = f"of user {user} {own_cause}"
    if not cause:
        return values
    warn(
        f"the {rows:,} rows of the samples {cause}, so in effect there are only {len(fewest):,} "
        "independent rows, and only those are used"
    )
    return values[fewest]
