"""The resource elements that a codeword spans, and the sub-bands that they fall in.

Each sub-band b has its own beams w_b, and a share a_b of the elements. The mean transmit power is
``sum over b of a_b |w_b|^2``. The methods therefore work on the *columns* ``sqrt(a_b) w_b``, whose
plain squared norm is that power.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from precoders._base.inputs import Complexes, Reals, as_integer, as_numbers

from .information import information_table

# The fractional parts of its multiples spread evenly, and keep in step with no period of a grid.
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Elements:
    """Some resource elements of a channel, which stand for all.

    Attributes:
        index: ``[elements]``: each one's place in ``h``.
        band: ``[elements]``: its sub-band, in rising order.
        weight: ``[elements]``: the share of the codeword that it stands for.
        share: ``[sub-bands]``: each one's share of all elements.
        information: The codeword's ``information_table``; empty if there is only one element.
    """

    index: np.ndarray
    band: np.ndarray
    weight: Reals
    share: Reals
    information: Reals

    @classmethod
    def of(cls, h: Complexes, codeword: str | None, subbands: Any) -> Self:
        """For ``[users, elements, ...]``. Those that repeat within a sub-band are taken once."""
        if codeword is None:
            first = np.zeros(1, np.intp)
            whole = np.ones(1)
            return cls(first, first, whole, whole, np.empty(0))

        count = h.shape[1]
        sizes = subband_sizes(count, subbands)
        band = np.repeat(np.arange(len(sizes)), sizes)
        copies: dict[tuple[int, bytes], list[int]] = {}
        for element, fingerprint in enumerate(_fingerprints(h)):
            copies.setdefault((band[element], fingerprint.tobytes()), []).append(element)
        index = np.array([each[0] for each in copies.values()])
        times = np.array([len(each) for each in copies.values()])
        information = information_table(codeword) if len(index) > 1 else np.empty(0)
        return cls(index, band[index], times / count, sizes / count, information)

    def __len__(self) -> int:
        return len(self.index)

    @property
    def bands(self) -> int:
        return len(self.share)

    def thinned(self, most: int) -> Self:
        """A stratified sample of about ``most`` elements, with at least one in each sub-band."""
        strata = max(most // self.bands, 1)
        if strata * self.bands >= len(self):
            return self

        # Lay the elements along [0, 1] by their weights, and cut each sub-band into equal strata.
        band, stratum = np.divmod(np.arange(strata * self.bands), strata)
        band_weight = np.bincount(self.band, self.weight)
        band_start = band_weight.cumsum() - band_weight
        stratum_weight = band_weight[band] / strata

        # Take one point in each stratum. An element that is hit twice gets both weights.
        offset = (0.5 + stratum * _GOLDEN_RATIO) % 1
        points = band_start[band] + (stratum + offset) * stratum_weight
        chosen = np.searchsorted(self.weight.cumsum(), points)
        weight = np.bincount(chosen, stratum_weight).astype(float)
        kept = np.flatnonzero(weight)
        return replace(self, index=self.index[kept], band=self.band[kept], weight=weight[kept])

    def columns(self, beams: Complexes) -> Complexes:
        """From beams ``[sub-bands, antennas, streams]`` to ``[antennas, sub-bands x streams]``."""
        scaled = beams * np.sqrt(self.share)[:, None, None]
        antennas = beams.shape[1]
        return scaled.swapaxes(0, 1).reshape(antennas, -1)

    def beams(self, columns: Complexes) -> Complexes:
        """The inverse of :meth:`columns`."""
        scaled = columns.reshape(len(columns), self.bands, -1).swapaxes(0, 1)
        return scaled / np.sqrt(self.share)[:, None, None]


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


def subband_sizes(elements: int, subbands: Any) -> np.ndarray:
    """The lengths that are listed, or those that ``np.array_split`` gives. None means one run."""
    if subbands is None:
        return np.array([elements])
    if np.ndim(subbands):
        if sum(subbands) != elements:
            raise ValueError(
                f"subbands must add up to the {elements} elements of h, got {subbands}"
            )
        return np.array(subbands)
    if subbands > elements:
        raise ValueError(f"subbands must be at most the {elements} elements of h, got {subbands}")
    sizes = np.full(subbands, elements // subbands)
    sizes[: elements % subbands] += 1
    return sizes
