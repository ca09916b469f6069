"""One channel and its beamformer, ready to send blocks. A link has one for each of its batch."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from precoders._shared import Complexes, Reals, effective_sinr

from . import ops
from .errors import Errors
from .modem import Modem, Reception


@dataclass(frozen=True, eq=False)
class Downlink:
    """What a link and ``measure`` run.

    Attributes:
        h: ``[users, elements, rx, paths, antennas]``, scaled so that the noise has unit power.
        w: ``[subbands, antennas, groups]``, an array or a layer's output.
        snr_db, group: Each user's target, which is -inf if it was promised nothing, and group.
        band: Each element's sub-band.
        epsilon: The relative rounding error of h and w.
    """

    h: Complexes
    w: Any
    snr_db: Reals
    group: np.ndarray
    band: np.ndarray
    codeword: str | None
    epsilon: float
    errors: Errors
    modem: Modem

    def send(self, blocks: Any) -> tuple[Any, Reception]:
        """Fresh bits for each user, ``[blocks, users or 1, bits]``, and what reaches it."""
        groups, modem = self._own.shape[1], self.modem
        bits, symbols = modem.transmit(blocks, groups)
        h = self.errors.true_channel(ops.as_complex(self.h, modem), blocks)
        w = ops.take(ops.as_complex(self.w, modem), self.band.tolist(), 0)
        wanted = bits if groups == 1 else ops.take(bits, self.group.tolist(), 1)
        return wanted, modem.propagate(symbols, h, w, ops.as_real(self._own[:, None, None], modem))

    def count(self, sent: Any, gain_db: float, blocks: int) -> tuple[np.ndarray, np.ndarray]:
        """Wrong bits and effective SINRs of the first ``blocks``, ``[blocks, users]``."""
        bits, reception = sent
        errors, sinr = self.modem.count(bits, reception, ops.as_real(gain_db, self.modem), blocks)
        if self.codeword is None:
            return errors, sinr[..., 0]
        return errors, effective_sinr(sinr, self.codeword)

    @property
    def served(self) -> np.ndarray:
        return np.isfinite(self.snr_db)

    @property
    def lowest_db(self) -> float:
        """Of the targets of the users who are served."""
        return float(self.snr_db[self.served].min())

    @property
    def power(self) -> float:
        """The mean over the elements."""
        return float(np.sum(abs(self.w) ** 2, axis=(1, 2))[self.band].mean())

    @cached_property
    def reach(self) -> tuple[Reals, Reals]:
        """Each user's top amplitude if all terms were in phase: of its stream, and the others'."""
        streams = np.linalg.norm(abs(self.h).sum(axis=3) @ abs(self.w)[self.band], axis=2).max(1)
        return np.sum(streams * self._own, axis=1), np.sum(streams * ~self._own, axis=1)

    @property
    def _own(self) -> np.ndarray:
        return self.group[:, None] == np.arange(self.w.shape[-1])
