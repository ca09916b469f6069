"""Channels with an axis of elements, such as subcarriers and times, that share one beamformer.

With ``per_element``, each user at each element becomes one row of a flat design, so that its target
holds at every element.

A design takes the error of a channel estimate relative to each row's own mean power. That error
does not fade with the channel, so it is restated here for each row.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from precoders._api.batch import solve_each
from precoders._api.settings import Settings
from precoders._base.errors import DesignError, InfeasibleError, TooLargeError, name_users
from precoders._base.inputs import MAX_ENTRIES, MAX_USERS, Complexes, Reals, is_too_large, per_user

# An error of 0 dB is allowed, and rounding alone must not take it above that.
_DECIMALS_DB = 5


def solve_elements(
    channels: Complexes, mean_power: Any, settings: Settings, progress: bool
) -> list[Any]:
    """As ``solve_each``, for channels ``[users, elements, ..., antennas]``.

    ``mean_power``, ``[channels, users, elements]``, is what an estimate's error is relative to. By
    default that is a user's mean over all its elements, repeats included.
    """
    if mean_power is None:
        mean_power = np.broadcast_to(_mean_power(channels)[..., None], channels.shape[:3])
    distinct = [_without_repeats(h, power) for h, power in zip(channels, mean_power, strict=True)]

    # Channels go into one batch if their rows have the same settings. That needs equally many
    # elements, and no estimate error, which depends on the channel.
    has_estimate_error = settings.impairments.estimate_error_db is not None
    batches = defaultdict(list)
    for index, (h, _) in enumerate(distinct):
        batches[index if has_estimate_error else h.shape[1]].append(index)

    results: list[Any] = [None] * len(channels)
    for indices in batches.values():
        solved = _solve_alike([distinct[index] for index in indices], settings, progress)
        for index, result in zip(indices, solved, strict=False):
            results[index] = result
        if any(isinstance(result, DesignError) for result in solved):
            break
    return results


def solve_codewords(channels: Complexes, mean_power: Reals, settings: Settings) -> list[Any]:
    """The same for codewords. A user has one estimate's error, so it gets its largest."""
    results: list[Any] = []
    for h, power in zip(channels, mean_power, strict=True):
        # The whole codeword counts as one element here.
        largest = power.max(axis=1, keepdims=True)
        try:
            error_db = _estimate_error_db(settings, h[:, None], largest)
        except DesignError as error:
            results.append(error)
        else:
            results += solve_each(h[None], _with_estimate_error(settings, error_db))
    return results


def _solve_alike(
    channels: list[tuple[Complexes, Reals]], settings: Settings, progress: bool
) -> list[Any]:
    """For pairs of a channel and its mean power, all of which suit the first one's settings."""
    first, mean_power = channels[0]
    users, elements, *row_shape = first.shape
    try:
        _require_size(users, elements, first[0, 0].size)
        by_row = settings.repeated(elements)
        if settings.impairments.estimate_error_db is not None:
            by_row = _with_estimate_error(by_row, _estimate_error_db(settings, first, mean_power))
    except DesignError as error:
        return [error]

    rows = np.stack([h.reshape(-1, *row_shape) for h, _ in channels])
    results = solve_each(rows, by_row, progress, stop_at_failure=True)
    for result in results:
        if isinstance(result, DesignError):
            _name_users_of_rows(result, elements)
    return results


def _require_size(users: int, elements: int, terms: int) -> None:
    if is_too_large(users * elements, terms):
        raise TooLargeError(
            f"{users:,} users at {elements:,} distinct elements are too many for one beamformer: "
            f"the limits are {MAX_USERS:,} pairs of the two and {MAX_ENTRIES:,} entries of h"
        )


def _estimate_error_db(settings: Settings, h: Complexes, mean_power: Reals) -> Reals:
    """``[users, elements]``: the estimate's error, relative to each element's own power."""
    given_db = settings.impairments.estimate_error_db
    with np.errstate(all="ignore"):
        fade_db = np.where(mean_power > 0, 10 * np.log10(mean_power / _mean_power(h)), 0)
    error_db = per_user("estimate_error_db", given_db, len(h))[:, None] + fade_db
    error_db = np.round(error_db, _DECIMALS_DB)

    lost = np.flatnonzero(~(error_db <= 0).all(axis=1))
    if len(lost):
        raise InfeasibleError(
            f"at some elements, the channel of {name_users(lost)} fades below the error of its "
            f"estimate (estimate_error_db is {given_db}); leave those elements out",
            lost,
        )
    return error_db


def _with_estimate_error(settings: Settings, error_db: Reals) -> Settings:
    impairments = replace(settings.impairments, estimate_error_db=error_db.ravel())
    return replace(settings, impairments=impairments)


def _mean_power(h: Complexes) -> Reals:
    """The mean of ``|h|^2`` over all axes but the first two."""
    return np.mean(abs(h.reshape(*h.shape[:2], -1)) ** 2, axis=-1)


def _without_repeats(h: Complexes, mean_power: Reals) -> tuple[Complexes, Reals]:
    """Without the elements that repeat an earlier one, as all times of a still channel do."""
    first_index: dict[bytes, int] = {}
    for index in range(h.shape[1]):
        first_index.setdefault(h[:, index].tobytes() + mean_power[:, index].tobytes(), index)
    kept = list(first_index.values())
    return h[:, kept], mean_power[:, kept]


def _name_users_of_rows(error: DesignError, elements: int) -> None:
    """Make an error about rows say which of the caller's users it concerns."""
    if error.users and elements > 1:
        error.users = tuple(sorted({row // elements for row in error.users}))
        error.args = (
            f"{error} (Each user counts there once for each of {elements:,} elements: this "
            f"concerns {name_users(error.users)}.)",
        )
