"""The preconditioner of the climbs with several streams.

A beam must hardly move towards the users whom it disturbs, and may move far in other directions.
Without help, a gradient method crawls along such a narrow valley. The curvature of a beam's cost is
about that of its power plus its interference,

    I + R^H R

where R has a row for each disturbed user, element and receive antenna: its channel, weighted by how
much a leak would cost. The preconditioner is the inverse of that matrix. By Woodbury's identity it
is ``I - B B^H``, with ``B^H = L^-1 R`` and ``L L^H = I + R R^H``, which is cheap to apply when
there are few rows. A rough R only slows a climb, and does not change where it ends.
So a receiver that cancels interference counts here as if it did not.
"""

from typing import Any

import numpy as np

from precoders._base.arrays import squared_norm
from precoders._base.inputs import Complexes, Reals
from precoders._methods.problem import Problem

# R R^H is enlarged by so many rounding errors, which keeps the preconditioner positive definite.
_ROUNDING_ERRORS = 100


def nulls(problem: Problem, precision: Any) -> Complexes:
    """B for each column of w, ``[columns, antennas, rows]``; or no columns, for the identity.

    ``precision`` is the one in which it will be applied.
    """
    if problem.streams == 1 or problem.settings.phase_only:
        return np.empty((0, problem.antennas, 0), complex)
    rows: Any = _weighted_channels(problem)
    _, count, _ = rows.shape
    if count > problem.antennas:  # The triangular factor has the same R^H R in fewer rows.
        rows = np.linalg.qr(rows, "r")
    gram = (1 + _ROUNDING_ERRORS * np.finfo(precision).eps) * (rows @ rows.conj().mT)
    cholesky = np.linalg.cholesky(gram + np.eye(gram.shape[-1]))
    return (np.linalg.inv(cholesky) @ rows).conj().mT


def _weighted_channels(problem: Problem) -> Complexes:
    """R for each column of w, ``[columns, rows, antennas]``."""
    elements = problem.elements
    # [users, elements, receive antennas, antennas]
    gains = problem.h[:, elements.index].sum(axis=3) * problem.gain[:, None, None]
    strength = squared_norm(gains, axes=2) @ elements.weight

    # Sort the elements into their sub-bands, and fill the shorter ones up with zeros.
    longest = np.bincount(elements.band).max()
    place_in_band = np.arange(len(elements)) - np.searchsorted(elements.band, elements.band)
    share_of_band = elements.weight / elements.share[elements.band]
    weighted = gains.swapaxes(0, 1) * np.sqrt(share_of_band)[:, None, None, None]
    by_band = np.zeros((elements.bands, problem.users, longest, *gains.shape[2:]), complex)
    by_band[elements.band, :, place_in_band] = weighted

    # [sub-bands, streams, users, elements, receive antennas, antennas]
    rows = by_band[:, None] * np.sqrt(_leak_costs(problem, strength))[..., None, None, None]
    return rows.reshape(problem.columns, -1, problem.antennas)


def _leak_costs(problem: Problem, strength: Reals) -> Reals:
    """``[streams, users]``: what a leak costs, against the same change of the stream's own beam.

    ``strength`` is each user's mean channel power.
    """
    # Guess each stream's power: what its weakest user needs, or for rates an equal share.
    power = np.ones(problem.streams)
    if not problem.settings.for_rates:
        power = 1 / problem.least_of_group(strength + 1e-30)
    if problem.budget:
        power *= problem.budget / power.sum()
    # The errors fill a null with scattered power, and so make it broad.
    scattered = problem.scatter * power.sum() / problem.antennas
    sensitivity = problem.target / (1 + problem.target * scattered)
    users_per_stream = problem.users / problem.streams
    costs = power[:, None] * sensitivity / users_per_stream
    costs[problem.group, np.arange(problem.users)] = 0
    return costs
