"""Blocks sent over one channel. A ``MulticastLink`` has one such link for each of its batch."""

from functools import cached_property
from typing import Any

import numpy as np

from precoders._shared import Reals, Transmission, effective_sinr

from . import ops
from .errors import Errors
from .modem import Modem, Reception


class SingleLink:
    """Runs one channel of a transmission through Sionna.

    Args:
        transmission: The channel, the beamformer, the targets and the settings, with no batch.
        errors: Draws the true channel.
        modem: Sends and receives the blocks.
        epsilon: The relative rounding error of h and w.

    Attributes:
        h: The channel for noise of unit power, ``[users, elements, rx, paths, antennas]``. Its
            elements are sorted by code block.
        codewords: How many each group is sent in one block.
    """

    def __init__(
        self, transmission: Transmission, errors: Errors, modem: Modem, epsilon: float
    ) -> None:
        self.transmission = transmission
        self.epsilon = epsilon
        self._errors = errors
        self._modem = modem

        settings = transmission.settings
        users, elements, *_ = transmission.h.shape
        code_block = settings.code_block_of_each(elements)
        order = np.argsort(code_block, kind="stable")
        self._code_block_lengths = tuple(np.bincount(code_block).tolist())
        # Without a code there is nothing to split, and the symbols spread over all elements.
        self._runs = self._code_block_lengths if modem.block.coded else (elements,)
        self.codewords = len(self._runs)

        # Dividing by the noise here, in double precision, keeps a link budget in range.
        noise_amplitude = np.sqrt(settings.noise_of_each(users))
        self.h = transmission.h[:, order] / noise_amplitude[:, None, None, None, None]
        self._streams = settings.streams
        self._group = settings.group_of_each(users).tolist()
        self._is_own = np.eye(settings.streams, dtype=bool)[self._group]  # [users, groups]
        self._subband = settings.subband_of_each(elements)[order].tolist()

    def send(self, blocks: Any, w: Any = None) -> tuple[Any, Reception]:
        """Send fresh bits under fresh errors.

        Args:
            blocks: How many.
            w: A tensor ``[subbands, antennas, groups]``, in place of the transmission's own.

        Returns:
            The bits that each user wants, ``[blocks, users or 1, bits]``, and what reaches it.
        """
        modem = self._modem
        bits, symbols = modem.transmit(blocks, self._streams, self.codewords)
        if self._streams > 1:
            bits = ops.take(bits, self._group, 1)

        true_h = self._errors.true_channel(ops.as_complex(self.h, modem), blocks)
        w = ops.as_complex(self.transmission.w if w is None else w, modem)
        w_by_element = ops.take(w, self._subband, 0)
        is_own = ops.as_real(self._is_own[:, None, None], modem)
        return bits, modem.propagate(symbols, true_h, w_by_element, is_own, self._runs)

    def count(
        self, sent: tuple[Any, Reception], gain_db: float, blocks: int
    ) -> tuple[np.ndarray, Reals]:
        """Receive the first ``blocks`` of what :meth:`send` gave, at ``gain_db`` more power.

        Returns:
            The wrong bits, and the true effective SINR of the worst code block. Each is
            ``[blocks, users]``.
        """
        bits, reception = sent
        wrong_bits, element_sinr = self._modem.count(bits, reception, gain_db, blocks)
        codeword = self.transmission.settings.codeword
        if codeword is None:
            return wrong_bits, element_sinr[..., 0]
        ends = np.cumsum(self._code_block_lengths)
        code_blocks = np.split(element_sinr, ends[:-1], axis=-1)
        return wrong_bits, np.min([effective_sinr(each, codeword) for each in code_blocks], axis=0)

    def values_per_block(self) -> int:
        """Count the numbers that one block takes in memory, and raise if they are too many."""
        users, elements, rx, paths, antennas = self.h.shape
        return self._modem.block.require_fits(
            users, antennas, paths, rx, self._streams, elements, self.codewords
        )

    @property
    def is_served(self) -> np.ndarray:
        """Which users were promised an SINR."""
        return np.isfinite(self.transmission.snr_db)

    @property
    def lowest_target_db(self) -> float:
        """The lowest target of the users who are served."""
        return float(self.transmission.snr_db[self.is_served].min())

    @property
    def transmit_power(self) -> float:
        """The mean of ``||w||^2`` over the elements."""
        subband_power = np.sum(abs(self.transmission.w) ** 2, axis=(1, 2))
        return float(subband_power[self._subband].mean())

    @cached_property
    def largest_amplitudes(self) -> tuple[Reals, Reals]:
        """What each user would receive at its best element if all terms were in phase.

        Returns:
            The amplitude of its own stream, and the sum of those of the others.
        """
        in_phase = abs(self.h).sum(axis=3) @ abs(self.transmission.w)[self._subband]
        by_element = np.linalg.norm(in_phase, axis=2)  # [users, elements, groups]
        by_stream = by_element.max(axis=1)
        own = np.sum(by_stream, axis=1, where=self._is_own)
        others = np.sum(by_stream, axis=1, where=~self._is_own)
        return own, others
