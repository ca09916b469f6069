"""Channels with an axis of elements, such as subcarriers and times, that share one beamformer.

Each user at each element is one row of a design, so its target holds at every element.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import DesignError, InfeasibleError, TooLargeError, name_users
from .._inputs import MAX_ENTRIES, MAX_USERS, Complexes, is_too_large, per_user
from .._result import Design
from .._settings import Settings
from .._solve import solve_each


def solve_elements(channels: list[Complexes], settings: Settings, progress: bool) -> list[Any]:
    """As ``solve_each``, for channels ``[users, elements, ..., antennas]``."""
    distinct = [_distinct(h) for h in channels]
    # An estimate error makes the settings depend on the channel, so such channels go one by one.
    apart = settings.impairments.estimate_error_db is not None
    alike: dict[int, list[int]] = {}
    for index, h in enumerate(distinct):
        alike.setdefault(index if apart else h.shape[1], []).append(index)
    results: list[Any] = [None] * len(channels)
    for indices in alike.values():
        first = distinct[indices[0]]
        try:
            by_row = _for_rows(settings, first)
        except DesignError as error:
            results[indices[0]] = error
            break
        rows = np.stack([distinct[index].reshape(-1, *first.shape[2:]) for index in indices])
        solved = solve_each(rows, by_row, progress, stop_at_failure=True)
        for index, result in zip(indices, solved, strict=True):
            if isinstance(result, DesignError):
                results[index] = _naming_users(result, first.shape[1])
            elif result is not None:
                results[index] = _aligned(result, by_row) if settings.streams > 1 else result
        if any(isinstance(result, DesignError) for result in solved):
            break
    return results


def _distinct(h: Complexes) -> Complexes:
    """Without the elements that repeat an earlier one, as all times of a still channel do."""
    first: dict[bytes, int] = {}
    for index in range(h.shape[1]):
        first.setdefault(h[:, index].tobytes(), index)
    return h[:, list(first.values())]


def _for_rows(settings: Settings, h: Complexes) -> Settings:
    users, elements = h.shape[:2]
    if is_too_large(users * elements, h[0, 0].size):
        raise TooLargeError(
            f"{users:,} users at {elements:,} distinct elements are too many for one beamformer: "
            f"the limits are {MAX_USERS:,} pairs of the two and {MAX_ENTRIES:,} entries of h"
        )

    def repeated(owner: Any, *names: str) -> dict[str, Any]:
        values = {name: getattr(owner, name) for name in names}
        return {
            name: np.repeat(per_user(name, value, users), elements)
            for name, value in values.items()
            if np.ndim(value)
        }

    errors = repeated(settings.impairments, "phase_std_deg")
    if (error_db := settings.impairments.estimate_error_db) is not None:
        # The error is relative to the user's mean over all elements: it does not fade with them.
        power = np.mean(abs(h.reshape(users, elements, -1)) ** 2, axis=2)
        with np.errstate(all="ignore"):
            fade_db = 10 * np.log10(power.mean(axis=1, keepdims=True) / power)
        relative_db = per_user("estimate_error_db", error_db, users)[:, None] + fade_db
        if len(lost := np.flatnonzero(~(relative_db <= 0).all(axis=1))):
            raise InfeasibleError(
                f"at some elements, the channel of {name_users(lost)} fades below the error of its "
                f"estimate (estimate_error_db is {error_db}); leave those elements out",
                lost,
            )
        errors["estimate_error_db"] = relative_db.ravel()
    return replace(
        settings,
        impairments=replace(settings.impairments, **errors),
        **repeated(settings, "snr_db", "outage", "noise_power", "groups"),
    )


def _naming_users(error: DesignError, elements: int) -> DesignError:
    if error.users and elements > 1:
        error.users = tuple(sorted({row // elements for row in error.users}))
        error.args = (
            f"{error} (Each user counts there once for each of {elements:,} elements: this "
            f"concerns {name_users(error.users)}.)",
        )
    return error


def _aligned(design: Design, settings: Settings) -> Design:
    """Each stream turned so that it reaches its first user with no phase, as zero-forcing does.

    A stream's phase is free. Left so, it would jump between neighbouring subcarriers, across which
    a receiver interpolates its pilots.
    """
    rows = np.unique(settings.groups, return_index=True)[1]
    gains = design.h[rows].reshape(len(rows), -1, design.h.shape[-1]).sum(axis=1)
    return replace(design, w=design.w * np.exp(-1j * np.angle(np.sum(gains.T * design.w, axis=0))))
