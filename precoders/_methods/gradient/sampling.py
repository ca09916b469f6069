"""The random numbers of an ascent, drawn in NumPy so that every framework gets the same.

Only each user's own distribution matters to the objective, so all users share their deviates.
"""

from typing import NamedTuple

import numpy as np

from precoders._base.inputs import Complexes, Reals
from precoders._model.error_model import ErrorModel


class ErrorDraws(NamedTuple):
    """Draws of the errors for each step.

    Attributes:
        multipliers: ``[steps, paths, antennas, users or 1, draws]``.
        estimate_errors: ``[steps, receive antennas, paths, antennas, 1, draws]``, of variance 1.
    """

    multipliers: Complexes
    estimate_errors: Complexes


class ElementSample(NamedTuple):
    """A stratified sample of the resource elements for each step, code block by code block.

    Attributes:
        element: ``[steps, strata]``: the one that stands for each stratum.
        band: ``[strata]``: its sub-band.
        weights: ``[code blocks, strata of each]``: its share of its code block.
    """

    element: np.ndarray
    band: np.ndarray
    weights: Reals


def draw_errors(
    rng: np.random.Generator, errors: ErrorModel, receive_antennas: int, steps: int, draws: int
) -> ErrorDraws:
    """Antithetic pairs of draws; or a single one, if there are no errors."""
    if errors.exact.all():
        draws = 1
    normal = _antithetic(rng, steps, draws, errors.rank)
    real, imag = errors.multipliers(normal[:, :, None, :])
    terms = (errors.paths, errors.antennas)
    multipliers = (real + 1j * imag).swapaxes(1, 3).reshape(steps, *terms, -1, draws)

    normal = _antithetic(rng, steps, draws, 2 * receive_antennas * errors.terms)
    circular = normal.view(complex).swapaxes(1, 2) / np.sqrt(2)
    return ErrorDraws(multipliers, circular.reshape(steps, receive_antennas, *terms, 1, draws))


def _antithetic(rng: np.random.Generator, steps: int, draws: int, count: int) -> Reals:
    """``[steps, draws, count]``: deviates of variance 1, whose second half negates the first.

    The draws of a step are made orthogonal, so that even a few have nearly the right covariance.
    That halves the distance at which the ascent ends from the optimum.
    """
    pairs = (draws + 1) // 2
    left, _, right = np.linalg.svd(rng.standard_normal((steps, pairs, count)), full_matrices=False)
    half = left @ right * np.sqrt(max(pairs, count))
    return np.concatenate([half, -half], axis=1)[:, :draws].copy()


def sample_elements(
    rng: np.random.Generator, band: np.ndarray, block: np.ndarray, steps: int, per_block: int
) -> ElementSample:
    """About ``per_block`` elements of each code block, with at least one from each sub-band in it.

    ``band`` and ``block`` hold the sub-band and the code block of each element.
    """
    strata_of_blocks = []
    for each_block in np.unique(block):
        elements = np.flatnonzero(block == each_block)
        strata = []
        for each_band in np.unique(band[elements]):
            shared = elements[band[elements] == each_band]
            count = round(per_block * len(shared) / len(elements))
            strata += np.array_split(shared, np.clip(count, 1, len(shared)))
        strata_of_blocks.append(strata)

    # A block with fewer strata repeats some, which then share their weight.
    width = max(len(strata) for strata in strata_of_blocks)
    index = []
    weights = []
    for strata in strata_of_blocks:
        chosen = np.arange(width) % len(strata)
        sizes = np.array([len(stratum) for stratum in strata])
        weights.append((sizes / sizes.sum() / np.bincount(chosen))[chosen])
        # The steps go through a stratum's elements in turn, in a random order.
        index += [np.resize(rng.permutation(strata[each]), steps) for each in chosen]
    by_step = np.transpose(index)
    return ElementSample(by_step, band[by_step[0]], np.array(weights))


def every_element(band: np.ndarray, block: np.ndarray) -> ElementSample:
    """The sample of one step in which each element stands for itself."""
    # Strata of one element leave nothing to chance.
    return sample_elements(np.random.default_rng(0), band, block, steps=1, per_block=len(band))
