"""A beam must hardly move towards the users whom it disturbs, and may move far in other ways."""

from typing import Any

import numpy as np

from precoders._base.inputs import Reals
from precoders._kernels.compute import squared_norm
from precoders._methods.problem import Problem
from precoders._model.signals import as_lanes


def nulls(problem: Problem, dtype: Any) -> Reals:
    """``Model.nulls``: the inverse of a beam's power plus its interference, as a quadratic form."""
    if problem.streams == 1 or problem.settings.phase_only:
        return np.empty((0, 0, 2, 0), dtype)
    elements, users = problem.elements, np.arange(problem.users)
    gains = problem.h[:, elements.index].sum(axis=3) * problem.gain[:, None, None]
    strength = squared_norm(gains, 2) @ elements.weight + 1e-30
    power = 1 / problem.least_of_group(strength) ** (not problem.settings.for_rates)
    power *= problem.budget / power.sum() if problem.budget else 1
    # Errors fill a null, and so make it broad.
    scatter = problem.scatter * power.sum() / problem.antennas
    weight = problem.target / (1 + problem.target * scatter) * problem.streams / problem.users
    weight = power[:, None] * weight
    weight[problem.group, users] = 0

    counts = np.bincount(elements.band)
    rows: Any = np.zeros((elements.bands, problem.users, counts.max(), *gains.shape[2:]), complex)
    place = np.arange(len(elements)) - np.searchsorted(elements.band, elements.band)
    share = elements.weight / elements.share[elements.band]
    rows[elements.band, :, place] = gains.swapaxes(0, 1) * np.sqrt(share)[:, None, None, None]
    rows = rows[:, None] * np.sqrt(weight)[..., None, None, None]
    rows = rows.reshape(problem.columns, -1, problem.antennas)
    if rows.shape[1] > problem.antennas:
        rows = np.linalg.qr(rows, "r")
    gram = rows @ rows.conj().mT
    # The excess keeps the preconditioner positive through rounding.
    gram = (1 + 100 * np.finfo(dtype).eps) * gram + np.eye(rows.shape[1])
    rows = np.linalg.inv(np.linalg.cholesky(gram)) @ rows
    return as_lanes(rows[..., None], dtype)[:, :, :, 0]
