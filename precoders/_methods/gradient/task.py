"""What an ascent is given: the problem apart from its channel, and a batch of channels."""

from typing import Any, NamedTuple, Self

import numpy as np

from precoders._api.settings import Settings
from precoders._model.error_model import ErrorModel
from precoders._model.rates import Rates


class AscentTask(NamedTuple):
    """All that the channels of a batch share.

    Attributes:
        maximize: ``"worst"``, ``"fair"`` or ``"sum"``.
        rates: The groups' weights and rates, for ``"fair"`` and ``"sum"``.
        group, outage: ``[users]``: each one's stream, and its outage target.
        band, block: ``[elements]``: each one's sub-band and code block.
        codeword: The constellation whose information joins the elements.
        edges: The first antenna of each sub-array, and then the end of the last. Each sub-array may
            send a power of 1, on average over the elements.
    """

    maximize: str
    rates: Rates
    streams: int
    group: np.ndarray
    outage: np.ndarray
    errors: ErrorModel
    band: np.ndarray
    block: np.ndarray
    codeword: str
    edges: np.ndarray
    effort: float
    seed: int

    @classmethod
    def of(
        cls,
        settings: Settings,
        group: np.ndarray,
        outage: np.ndarray,
        errors: ErrorModel,
        edges: np.ndarray,
        elements: int,
    ) -> Self:
        band = block = np.zeros(1, int)
        if elements > 1:
            band = settings.subband_of_each(elements)
            block = settings.code_block_of_each(elements)
        return cls(
            maximize=settings.maximize or "worst",
            rates=settings.rates,
            streams=settings.streams,
            group=group,
            outage=outage,
            errors=errors,
            band=band,
            block=block,
            codeword=settings.codeword or "gaussian",
            edges=edges,
            effort=settings.effort,
            seed=settings.seed,
        )

    @property
    def bands(self) -> int:
        return int(self.band.max()) + 1

    @property
    def wants(self) -> np.ndarray:
        """``[streams, users]``: 1 for a user's own stream, and otherwise 0."""
        return np.eye(self.streams)[:, self.group]


class UnitChannels(NamedTuple):
    """Channels in unit noise, for limits of 1 on the power.

    Attributes:
        h: ``[batch, elements, receive antennas, paths, antennas, users]``.
        estimate_std: ``[batch, antennas, users]``: that of the error of each entry of ``h``.
    """

    h: Any
    estimate_std: Any

    def power(self, xp: Any) -> Any:
        """``[batch, users]``: each one's mean ``|h|^2``, summed over the paths."""
        _, elements, receive_antennas, _, antennas, _ = self.h.shape
        return xp.total(xp.power(self.h), (1, 2, 3, 4)) / (elements * receive_antennas * antennas)

    def is_heard(self, xp: Any) -> Any:
        """``[batch, users]``: 0 for a blocked user, and otherwise 1."""
        power = self.power(xp)
        return xp.where(power > 0, 0 * power + 1, 0 * power)
