"""One channel and its beamformer, ready to send blocks. A link has one for each of its batch."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from precoders._inputs import Complexes, Reals

from . import ops
from .errors import Errors
from .modem import Modem, Reception


@dataclass(frozen=True, eq=False)
class Downlink:
    """What a link and ``measure`` run.

    Attributes:
        h: ``[users, rx, paths, antennas]``, scaled so that the noise has unit power.
        w: ``[antennas, groups]``, an array or a layer's output.
        group, snr_db: Each user's group and target.
        epsilon: The relative rounding error of h and w.
    """

    h: Complexes
    w: Any
    group: np.ndarray
    snr_db: Reals
    epsilon: float
    errors: Errors
    modem: Modem

    def send(self, blocks: Any) -> tuple[Any, Reception]:
        """Fresh bits for each user, ``[blocks, users or 1, bits]``, and what reaches it."""
        groups, modem = self._own.shape[1], self.modem
        bits, symbols = modem.transmit(blocks, groups)
        h = self.errors.true_channel(ops.as_complex(self.h[:, None], modem), blocks)[:, :, 0]
        w, own = ops.as_complex(self.w, modem), ops.as_real(self._own[:, None], modem)
        wanted = bits if groups == 1 else ops.take(bits, self.group.tolist(), 1)
        return wanted, modem.propagate(symbols, h, w, own)

    def count(self, sent: Any, gain_db: float, blocks: int) -> tuple[np.ndarray, np.ndarray]:
        """Wrong bits and SINRs of the first ``blocks``, ``[blocks, users]``, at more power."""
        bits, reception = sent
        return self.modem.count(bits, reception, ops.as_real(gain_db, self.modem), blocks)

    @cached_property
    def reach(self) -> tuple[Reals, Reals]:
        """Each user's amplitude if all terms were in phase: of its stream, and of the others."""
        streams = np.linalg.norm(abs(self.h).sum(axis=2) @ abs(self.w), axis=1)
        return np.sum(streams * self._own, axis=1), np.sum(streams * ~self._own, axis=1)

    @property
    def _own(self) -> np.ndarray:
        return self.group[:, None] == np.arange(self.w.shape[1])
