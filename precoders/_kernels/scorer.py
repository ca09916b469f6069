"""The front door to the kernels that follow a beamformer to signals, scores and quantiles.

A *score* is a user's effective SINR over its target, under one draw of the errors. Beamformers are
``[antennas, sub-bands * streams]``, and ``users`` lists the rows of the downlink that are wanted.
"""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from precoders._base.inputs import Complexes, Reals

from .codeword import PackedCodeword
from .compiler import kernel
from .draw_table import DrawTable
from .histograms import add_counts
from .lanes import WIDTH, minimum
from .packing import aligned, complex_lanes, complex_number, real_lanes
from .scores import ScoreScratch, fill_scores
from .signals import PackedLink, fill_signals
from .sinr import Decorrelation, ReceiverState
from .views import View, section
from .window import WindowSample, WindowScratch, fill_window_means

# So many lanes of multipliers fit into the first-level cache with room to spare.
_MULTIPLIERS_AT_ONCE = 160
# The draws of a window are gathered into so many blocks at a time.
_WINDOW_BLOCKS = 16


class CodeBlocks(NamedTuple):
    """Which elements each code block spans. An *entry* is one element's part in one code block.

    Attributes:
        element: ``[entries]``, in rising order. An element may have several entries.
        block: ``[entries]``.
        weight: ``[entries]``: the share of its code block that the element stands for.
        sharpness: Of the minimum over the code blocks, as in ``codeword.py``.
    """

    element: np.ndarray
    block: np.ndarray
    weight: Reals
    sharpness: float = math.inf

    @property
    def number(self) -> int:
        """How many code blocks there are."""
        return int(self.block.max()) + 1


class Scorer:
    """One downlink, packed for the kernels. ``PackedLink`` describes the arguments.

    ``information`` is the table of a codeword's mutual information.
    """

    def __init__(
        self,
        h: Complexes,
        gain: Reals,
        estimate_std: Reals,
        group: np.ndarray,
        target: Reals,
        streams: int,
        index: np.ndarray,
        band: np.ndarray,
        noise: Reals,
        code_blocks: CodeBlocks,
        information: Reals,
    ) -> None:
        _, _, self._receivers, paths, antennas = h.shape
        self._terms = paths * antennas
        if estimate_std.any():
            self._terms += antennas
        else:
            estimate_std = np.empty(0)
        codeword = None
        if len(index) > 1:
            codeword = PackedCodeword(
                first_entry=np.searchsorted(code_blocks.element, np.arange(len(index) + 1)),
                code_block=code_blocks.block,
                weight=code_blocks.weight,
                sharpness=float(code_blocks.sharpness),
                table=information,
            )
        self._code_blocks = code_blocks.number
        self.link = PackedLink(
            h=np.ascontiguousarray(h, complex),
            gain=np.ascontiguousarray(gain, float),
            estimate_std=np.ascontiguousarray(estimate_std, float),
            group=np.ascontiguousarray(group, np.intp),
            target=np.ascontiguousarray(target, float),
            streams=int(streams),
            index=index,
            band=band,
            noise=noise,
            codeword=codeword,
        )
        self._scratches: dict[tuple[Any, ...], ScoreScratch] = {}

    def signals(self, w: Complexes, user: int, table: DrawTable) -> Complexes:
        """One user's signals in unit noise, ``[draws, elements, streams, receive antennas]``.

        Its own stream comes first. ``signals.py`` says how its target scales the streams.
        """
        link = self.link
        draws = table.packed[0]
        shape = len(link.index), self._receivers, link.streams
        packed = aligned(complex_lanes(table.precision), *shape, len(draws))
        terms = self.scratch(table.precision, 1).terms
        _fill_all_signals(link, int(user), _columns(w, table.precision), draws, terms, packed)
        signals = np.empty((table.count, len(link.index), link.streams, self._receivers), complex)
        signals.real = packed["real"].reshape(*shape, -1).transpose(3, 0, 2, 1)[: table.count]
        signals.imag = packed["imag"].reshape(*shape, -1).transpose(3, 0, 2, 1)[: table.count]
        return signals / np.sqrt(link.noise[link.band, None, None])

    def scores(
        self, w: Complexes, users: np.ndarray, table: DrawTable, surplus: bool = False
    ) -> Reals:
        """``[users, draws]``, in the precision of the table.

        With ``surplus``, the result is the wanted power less the interference. That needs a flat
        channel, and one receive antenna or one stream.
        """
        packed = self._packed_scores(w, users, table, surplus)
        return packed.view(table.precision)[:, : table.count]

    def count(
        self,
        w: Complexes,
        users: np.ndarray,
        table: DrawTable,
        surplus: bool,
        cap: Reals,
        histogram: np.ndarray,
    ) -> None:
        """Count those scores into ``histogram``, ``[users, bins]``, in equal bins up to ``cap``."""
        packed = self._packed_scores(w, users, table, surplus)
        add_counts(histogram, packed, table.count, np.ascontiguousarray(cap))

    def window_means(
        self,
        w: Complexes,
        users: np.ndarray,
        table: DrawTable,
        scores: Reals,
        weights: Reals | None,
        low: Reals,
        high: Reals,
    ) -> tuple[Reals, Complexes]:
        """Each user's mean of ``sqrt(scores)`` over the draws from ``low`` to ``high``.

        Args:
            scores, weights: ``[users, draws]``, for the draws of ``table``. None weighs all alike.

        Returns:
            The means, and the gradients of their logarithms, ``[users, antennas, columns]``.
        """
        precision = table.precision
        sample = WindowSample(
            table=table.packed,
            scores=np.ascontiguousarray(scores, precision),
            weights=np.empty((0, 0)) if weights is None else np.ascontiguousarray(weights, float),
            # The ends are rounded as the scores are, so that a score at an end stays inside.
            low=np.ascontiguousarray(low, precision),
            high=np.ascontiguousarray(high, precision),
        )
        gathered_scores, by_log_score = aligned(real_lanes(precision), 2, _WINDOW_BLOCKS)
        scratch = WindowScratch(
            chosen=np.empty(table.count + 1, np.int32),
            draws=aligned(complex_lanes(precision), _WINDOW_BLOCKS, table.packed.shape[-1]),
            scores=gathered_scores,
            by_log_score=by_log_score,
        )
        columns = _columns(w, precision)
        amplitude = np.empty(len(users))
        gradient = np.zeros((len(users), *columns.shape), columns.dtype)
        score_scratch = self._kept_scratch(precision, _WINDOW_BLOCKS)
        users = np.ascontiguousarray(users)
        fill_window_means(
            self.link, users, columns, sample, scratch, score_scratch, amplitude, gradient
        )
        return amplitude, gradient.mT

    def scratch(self, precision: Any, blocks: int) -> ScoreScratch:
        """For kernels: the memory that they need to score so many blocks of draws at once."""
        receivers = self._receivers
        shape = receivers, self.link.streams
        decorrelation = None
        if receivers > 1 and self.link.streams > 1:
            matrix = aligned(complex_lanes(precision), blocks, receivers, receivers)
            decorrelation = Decorrelation(matrix)
        receiver = ReceiverState(
            decorrelation=decorrelation,
            per_disturbance=aligned(real_lanes(precision), blocks, receivers),
            combiner=np.empty(receivers, complex_lanes(precision)),
        )
        rows = aligned(real_lanes(precision), 2 + self._code_blocks, blocks)
        sinr, weights = rows[:2]
        return ScoreScratch(
            terms=np.empty((*shape, self._terms), complex_number(precision)),
            signals=aligned(complex_lanes(precision), *shape, blocks),
            receiver=receiver,
            sinr=sinr,
            weights=weights,
            code_block_scores=rows[2:],
            per_code_block=np.empty((self._code_blocks, blocks * WIDTH)),
        )

    def _kept_scratch(self, precision: Any, blocks: int) -> ScoreScratch:
        """This thread's. For few draws, allocating it would take longer than the kernel does."""
        key = threading.get_ident(), precision, blocks
        if key not in self._scratches:
            self._scratches[key] = self.scratch(precision, blocks)
        return self._scratches[key]

    def _packed_scores(
        self, w: Complexes, users: np.ndarray, table: DrawTable, surplus: bool
    ) -> np.ndarray:
        precision = table.precision
        _, blocks, _ = table.packed.shape
        scores = aligned(real_lanes(precision), len(users), blocks)
        scratch = self._kept_scratch(precision, math.ceil(_MULTIPLIERS_AT_ONCE / self._terms))
        # Without interference, in unit noise, the surplus is the SINR.
        surplus = bool(surplus) and self.link.streams > 1
        if surplus and (self._receivers > 1 or self.link.codeword is not None):
            raise ValueError("an LMMSE receiver or a codeword has no surplus")
        users = np.ascontiguousarray(users)
        columns = _columns(w, precision)
        _fill_all_scores(self.link, users, columns, table.packed, surplus, scratch, scores)
        return scores


def _columns(w: Complexes, precision: Any) -> Complexes:
    return np.ascontiguousarray(w.T, complex_number(precision))


@kernel
def _fill_all_signals(
    link: PackedLink, user: int, w: View, draws: View, terms: View, signals: View
) -> None:
    for element in range(len(signals)):
        fill_signals(link, user, element, w, draws, terms, signals[element])


@kernel
def _fill_all_scores(
    link: PackedLink,
    users: View,
    w: View,
    table: View,
    surplus: bool,
    scratch: ScoreScratch,
    scores: View,
) -> None:
    tables, blocks, _ = table.shape
    at_once = len(scratch.sinr)
    # All users take their turn on some draws while those are still in the processor's cache.
    for first in range(0, blocks, at_once):
        count = minimum(at_once, blocks - first)
        for row in range(len(users)):
            draws = section(table[minimum(row, tables - 1)], first, count)
            found = section(scores[row], first, count)
            fill_scores(link.codeword, link, users[row], w, draws, scratch, found)
            if surplus:
                for block in range(count):
                    disturbance = 1 / scratch.receiver.per_disturbance[block, 0]
                    found[block] = 1 + (found[block] - 1) * disturbance
