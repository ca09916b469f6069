"""The resource elements that a codeword spans, and the sub-bands that they fall in."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from precoders._base.inputs import Complexes, Reals, as_integer, as_numbers

from .information import information_table

# Its multiples fall evenly, and in step with no period of a grid.
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Elements:
    """Some elements of a channel, which stand for all.

    Attributes:
        index, band, weight: Of each: its place in ``h``, its sub-band, its share of the codeword.
        share: ``[subbands]``: of the elements, and so of the mean power.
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
            first, whole = np.zeros(1, np.intp), np.ones(1)
            return cls(first, first, whole, whole, np.empty(0))
        sizes = subband_sizes(count := h.shape[1], subbands)
        band, rows = np.repeat(np.arange(len(sizes)), sizes), h.reshape(len(h), count, -1)
        marks = np.vecdot(np.exp(1j * np.arange(rows.shape[2]) ** 2), rows)
        repeats: dict[Any, list[int]] = {}
        for element, mark in enumerate(marks.T):
            repeats.setdefault((band[element], mark.tobytes()), []).append(element)
        index, times = np.array([(each[0], len(each)) for each in repeats.values()]).T.copy()
        information = information_table(codeword) if len(index) > 1 else np.empty(0)
        return cls(index, band[index], times / count, sizes / count, information)

    def __len__(self) -> int:
        return len(self.index)

    @property
    def bands(self) -> int:
        return len(self.share)

    def thinned(self, most: int) -> Self:
        """A stratified sample of about ``most``, with at least one in each sub-band."""
        each = max(most // self.bands, 1)
        if each * self.bands >= len(self):
            return self
        band, stratum = np.divmod(np.arange(each * self.bands), each)
        share = np.bincount(self.band, self.weight)
        place = (stratum + (0.5 + stratum * _GOLDEN) % 1) / each - 1
        chosen = np.searchsorted(self.weight.cumsum(), share.cumsum()[band] + share[band] * place)
        weight = np.bincount(chosen, share[band] / each).astype(float)
        kept = np.flatnonzero(weight)
        return replace(self, index=self.index[kept], band=self.band[kept], weight=weight[kept])

    def columns(self, beams: Complexes) -> Complexes:
        """From ``[subbands, antennas, streams]`` to ``[antennas, subbands * streams]``.

        Each column is scaled by its sub-band's share, so that their powers add up to the mean.
        """
        scaled = beams * np.sqrt(self.share)[:, None, None]
        return scaled.swapaxes(0, 1).reshape(beams.shape[1], -1)

    def beams(self, columns: Complexes) -> Complexes:
        """The inverse of :meth:`columns`."""
        scaled = columns.reshape(len(columns), self.bands, -1).swapaxes(0, 1)
        return scaled / np.sqrt(self.share)[:, None, None]


def as_sizes(name: str, value: Any) -> Any:
    """A count, or a list of them."""
    if (counts := as_numbers(name, value, "iuf")).ndim == 1 and len(counts):
        return [as_integer(name, each, 1) for each in counts.tolist()]
    return as_integer(name, counts.tolist(), 1)


def subband_sizes(elements: int, subbands: Any) -> np.ndarray:
    """Those that are listed, or so many as ``np.array_split`` divides them. None is one."""
    if np.ndim(subbands):
        if sum(subbands) != elements:
            raise ValueError(
                f"subbands must add up to the {elements} elements of h, got {subbands}"
            )
        return np.array(subbands)
    if (count := subbands or 1) > elements:
        raise ValueError(f"subbands must be at most the {elements} elements of h, got {count}")
    return elements // count + (np.arange(count) < elements % count)
