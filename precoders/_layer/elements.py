"""Channels with an axis of elements, such as subcarriers and times, that share one beamformer.

Each user at each element is one row of a design, so its target holds at every element.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from precoders._api.batch import solve_each
from precoders._api.result import Design
from precoders._api.settings import Settings
from precoders._base.errors import DesignError, InfeasibleError, TooLargeError, name_users
from precoders._base.inputs import MAX_ENTRIES, MAX_USERS, Complexes, Reals, is_too_large, per_user


def solve_elements(
    channels: Complexes, mean_power: Any, settings: Settings, progress: bool
) -> list[Any]:
    """As ``solve_each``, for channels ``[users, elements, ..., antennas]``.

    ``mean_power``, ``[channels, users, elements]``, is what an estimate's error is relative to. By
    default that is a user's mean over all elements, repeats included: it does not fade with them.
    """
    if mean_power is None:
        mean_power = np.broadcast_to(_mean_power(channels, 2)[..., None], channels.shape[:3])
    distinct, powers = zip(*map(_distinct, channels, mean_power), strict=True)
    # An estimate error makes the settings depend on the channel, so such channels go one by one.
    apart = settings.impairments.estimate_error_db is not None
    alike: dict[int, list[int]] = {}
    for index, h in enumerate(distinct):
        alike.setdefault(index if apart else h.shape[1], []).append(index)
    results: list[Any] = [None] * len(channels)
    for indices in alike.values():
        first = distinct[indices[0]]
        try:
            by_row = _for_rows(settings, first, powers[indices[0]])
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


def solve_codewords(channels: Complexes, mean_power: Reals, settings: Settings) -> list[Any]:
    """The same for codewords. Each user has one estimate's error, so it gets its largest."""
    results: list[Any] = []
    for h, power in zip(channels, mean_power.max(axis=2, keepdims=True), strict=True):
        try:
            results += solve_each(h[None], _with_estimate_error(settings, h[:, None], power))
        except DesignError as error:
            results.append(error)
    return results


def _with_estimate_error(settings: Settings, h: Complexes, mean_power: Reals) -> Settings:
    """For the rows of ``[users, elements, ...]``: the same error, relative to each row's power."""
    if (error_db := settings.impairments.estimate_error_db) is None:
        return settings
    with np.errstate(all="ignore"):
        fade_db = np.where(mean_power > 0, 10 * np.log10(mean_power / _mean_power(h, 2)), 0)
    # At 0 dB, rounding alone could pass for a fade.
    relative_db = np.round(per_user("estimate_error_db", error_db, len(h))[:, None] + fade_db, 5)
    if len(lost := np.flatnonzero(~(relative_db <= 0).all(axis=1))):
        raise InfeasibleError(
            f"at some elements, the channel of {name_users(lost)} fades below the error of its "
            f"estimate (estimate_error_db is {error_db}); leave those elements out",
            lost,
        )
    errors = replace(settings.impairments, estimate_error_db=relative_db.ravel())
    return replace(settings, impairments=errors)


def _mean_power(h: Complexes, leading: int) -> Reals:
    return np.mean(abs(h.reshape(*h.shape[:leading], -1)) ** 2, axis=-1)


def _distinct(h: Complexes, mean_power: Reals) -> tuple[Complexes, Reals]:
    """Without the elements that repeat an earlier one, as all times of a still channel do."""
    first: dict[bytes, int] = {}
    for index in range(h.shape[1]):
        first.setdefault(h[:, index].tobytes() + mean_power[:, index].tobytes(), index)
    return h[:, [*first.values()]], mean_power[:, [*first.values()]]


def _for_rows(settings: Settings, h: Complexes, mean_power: Reals) -> Settings:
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

    settings = _with_estimate_error(settings, h, mean_power)
    errors = repeated(settings.impairments, "phase_std_deg")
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
