"""The resource elements that a codeword spans, and the sub-bands and code blocks they fall in.

Each sub-band b has its own beams w_b, and a share a_b of the elements. The mean transmit power is
``sum over b of a_b |w_b|^2``. The methods therefore work on the *columns* ``sqrt(a_b) w_b``, whose
plain squared norm is that power.

A long codeword is split into code blocks, each of which is decoded from its own elements alone.
Code blocks and sub-bands divide the elements independently of each other.
"""

import math
import reprlib
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from precoders._base.inputs import Complexes, Reals, as_integer, as_numbers
from precoders._kernels.scorer import CodeBlocks

from .information import information_table

# The fractional parts of its multiples spread evenly, and keep in step with no period of a grid.
_GOLDEN_RATIO = (5**0.5 - 1) / 2
# At this sharpness, the soft minimum of two equal code blocks is 0.012 dB low. Without errors to
# smooth the kinks of the true minimum, a search stalled about 0.2 dB short among 8 code blocks.
_SHARPNESS = 256


@dataclass(frozen=True)
class Elements:
    """Some resource elements of a channel, which stand for all.

    Attributes:
        index: ``[elements]``: each one's place in ``h``.
        band: ``[elements]``: its sub-band, in rising order.
        weight: ``[elements]``: the share of the codeword that it stands for.
        share: ``[sub-bands]``: each one's share of all elements.
        information: The codeword's ``information_table``; empty if there is only one element.
        code_blocks: The elements of each. One that repeats may be in several.
    """

    index: np.ndarray
    band: np.ndarray
    weight: Reals
    share: Reals
    information: Reals
    code_blocks: CodeBlocks

    @classmethod
    def of(cls, h: Complexes, codeword: str | None, subbands: Any, code_blocks: Any = None) -> Self:
        """For ``[users, elements, ...]``. Those that repeat within a sub-band are taken once."""
        if codeword is None:
            first = np.zeros(1, np.intp)
            whole = np.ones(1)
            return cls(first, first, whole, whole, np.empty(0), _one_code_block(whole))

        count = h.shape[1]
        sizes = subband_sizes(count, subbands)
        band = np.repeat(np.arange(len(sizes)), sizes)
        numbers: dict[tuple[int, bytes], int] = {}
        distinct = np.empty(count, np.intp)
        for element, fingerprint in enumerate(_fingerprints(h)):
            key = band[element], fingerprint.tobytes()
            distinct[element] = numbers.setdefault(key, len(numbers))
        _, index, times = np.unique(distinct, return_index=True, return_counts=True)
        weight = times / count
        block = code_block_of_each(count, code_blocks)
        if len(index) == 1:  # All code blocks are then alike too.
            return cls(
                index, band[index], weight, sizes / count, np.empty(0), _one_code_block(weight)
            )
        blocks = _merged_entries(distinct, block, 1 / np.bincount(block)[block])
        return cls(index, band[index], weight, sizes / count, information_table(codeword), blocks)

    def __len__(self) -> int:
        return len(self.index)

    @property
    def bands(self) -> int:
        return len(self.share)

    def middles(self) -> np.ndarray:
        """``[sub-bands]``: the place in ``h`` of the element in the middle of each."""
        kept, _ = _stratified_sample(self.band, self.weight, 1)
        return self.index[kept]

    def thinned(self, most: int) -> Self:
        """A stratified sample of about ``most`` elements, with at least one in each sub-band.

        Each code block is sampled on its own. The worst of them decides, so each must be known
        well: B code blocks get ``sqrt(B)`` times as many elements in all.
        """
        blocks = self.code_blocks
        if max(most * math.sqrt(blocks.number), self.bands) >= len(self):
            return self
        per_block = math.ceil(most / math.sqrt(blocks.number))
        elements = []
        labels = []
        weights = []
        for block in range(blocks.number):
            is_its = blocks.block == block
            members = blocks.element[is_its]
            kept, weight = _stratified_sample(self.band[members], blocks.weight[is_its], per_block)
            elements.append(members[kept])
            labels.append(np.full(len(kept), block))
            weights.append(weight)
        kept, renumbered = np.unique(np.concatenate(elements), return_inverse=True)
        sample = _merged_entries(renumbered, np.concatenate(labels), np.concatenate(weights))

        # Within a sub-band the code blocks count alike, and the sub-band keeps its weight.
        band = self.band[kept]
        weight = np.bincount(sample.element, sample.weight).astype(float)
        weight = weight * (np.bincount(self.band, self.weight) / np.bincount(band, weight))[band]
        return replace(self, index=self.index[kept], band=band, weight=weight, code_blocks=sample)

    def softened(self, sharpness: float = _SHARPNESS) -> Self:
        """For a search: with a soft minimum over the code blocks, which is a little lower.

        It is ``(sum of SINR^-sharpness)^(-1 / sharpness)``, and changes nothing for one code block.
        """
        return replace(self, code_blocks=self.code_blocks._replace(sharpness=sharpness))

    def columns(self, beams: Complexes) -> Complexes:
        """From beams ``[sub-bands, antennas, streams]`` to ``[antennas, sub-bands x streams]``."""
        scaled = beams * np.sqrt(self.share)[:, None, None]
        antennas = beams.shape[1]
        return scaled.swapaxes(0, 1).reshape(antennas, -1)

    def beams(self, columns: Complexes) -> Complexes:
        """The inverse of :meth:`columns`."""
        scaled = columns.reshape(len(columns), self.bands, -1).swapaxes(0, 1)
        return scaled / np.sqrt(self.share)[:, None, None]


def _one_code_block(weight: Reals) -> CodeBlocks:
    return CodeBlocks(np.arange(len(weight)), np.zeros(len(weight), np.intp), weight)


def _merged_entries(element: np.ndarray, block: np.ndarray, weight: Reals) -> CodeBlocks:
    """The entries in the order of their elements, with those that repeat added up."""
    blocks = block.max() + 1
    pairs, pair_of_entry = np.unique(element * blocks + block, return_inverse=True)
    summed = np.bincount(pair_of_entry, weight).astype(float)
    return CodeBlocks(pairs // blocks, pairs % blocks, summed)


def _stratified_sample(band: np.ndarray, weight: Reals, most: int) -> tuple[np.ndarray, Reals]:
    """The places and new weights of about ``most`` elements, as many in each rising ``band``."""
    _, band = np.unique(band, return_inverse=True)
    band_weight = np.bincount(band, weight)
    bands = len(band_weight)
    strata = max(most // bands, 1)
    if strata * bands >= len(weight):
        return np.arange(len(weight)), weight

    # Lay the elements along [0, 1] by their weights, and cut each sub-band into equal strata.
    band_of_stratum, stratum = np.divmod(np.arange(strata * bands), strata)
    band_start = band_weight.cumsum() - band_weight
    stratum_weight = band_weight[band_of_stratum] / strata

    # Take one point in each stratum. An element that is hit twice gets both weights.
    offset = (0.5 + stratum * _GOLDEN_RATIO) % 1
    points = band_start[band_of_stratum] + (stratum + offset) * stratum_weight
    chosen = np.searchsorted(weight.cumsum(), points)
    new_weight = np.bincount(chosen, stratum_weight).astype(float)
    kept = np.flatnonzero(new_weight)
    return kept, new_weight[kept]


def _fingerprints(h: Complexes) -> Complexes:
    """``[elements, users]``: a fixed projection of each channel, far shorter than the channel."""
    rows = h.reshape(*h.shape[:2], -1)
    chirp = np.exp(1j * np.arange(rows.shape[-1]) ** 2)
    return np.vecdot(chirp, rows).T


def as_sizes(name: str, value: Any) -> Any:
    """A count of runs, or a list of their lengths."""
    counts = as_numbers(name, value, "iuf")
    if counts.ndim == 1 and len(counts):
        return [as_integer(name, each, 1) for each in counts.tolist()]
    return as_integer(name, counts.tolist(), 1)


def as_code_blocks(name: str, value: Any) -> Any:
    """A count of runs, a list of their lengths, or a list of each element's code block from 0."""
    numbers = as_numbers(name, value, "iuf")
    if numbers.ndim != 1 or numbers.all():
        return as_sizes(name, value)
    used = np.unique(numbers)
    if not np.array_equal(used, np.arange(len(used))):
        raise ValueError(
            f"{name} holds a 0, and so gives each element's code block. Those must be numbered "
            f"0, 1, 2, ... without a gap, got {np.array2string(used, threshold=12)}"
        )
    return numbers.astype(int).tolist()


def code_block_of_each(elements: int, code_blocks: Any) -> np.ndarray:
    """``[elements]``: each one's code block, for a checked setting. None means one code block."""
    if not np.ndim(code_blocks) or 0 not in code_blocks:
        sizes = _run_lengths("code_blocks", elements, code_blocks)
        return np.repeat(np.arange(len(sizes)), sizes)
    if len(code_blocks) != elements:
        raise ValueError(
            f"code_blocks holds a 0, and so must give a code block for each of the {elements} "
            f"elements of h, got {len(code_blocks)} values"
        )
    return np.array(code_blocks)


def subband_sizes(elements: int, subbands: Any) -> np.ndarray:
    """The number of elements in each sub-band, for a checked setting. None means one sub-band."""
    return _run_lengths("subbands", elements, subbands)


def _run_lengths(name: str, elements: int, runs: Any) -> np.ndarray:
    """The lengths that are listed, or those that ``np.array_split`` gives. None means one run."""
    if runs is None:
        return np.array([elements])
    if np.ndim(runs):
        if sum(runs) != elements:
            raise ValueError(
                f"{name} must add up to the {elements} elements of h, got {reprlib.repr(runs)}"
            )
        return np.array(runs)
    if runs > elements:
        raise ValueError(f"{name} must be at most the {elements} elements of h, got {runs}")
    sizes = np.full(runs, elements // runs)
    sizes[: elements % runs] += 1
    return sizes
