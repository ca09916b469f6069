"""From a design's settings and a framework's tensors to the iteration's units, and back.

The iteration works in unit noise, with a limit of 1 on each sub-array's power. So the channel of
antenna k is multiplied by ``sqrt(limit_k / noise)``, and the beams afterwards by ``sqrt(limit_k)``.
"""

from typing import Any, NamedTuple

import numpy as np

from precoders._api.settings import Settings
from precoders._base.linear_algebra import TINY
from precoders._model.elements import subband_sizes
from precoders._model.limits import limits

from .iteration import RateObjective, wmmse
from .layout import CellLayout
from .moments import ErrorModes

# A noise of 0 counts as 100 dB below a user's signal, which single precision can still resolve.
_LEAST_NOISE = 1e-10
# It also needs a floor for a channel of 0.
_NOISE_FLOOR = 1e-30


class Links(NamedTuple):
    """The channels from each cell to the receivers that it knows of, in a ``CellLayout``'s order.

    Attributes:
        h: ``[batch, links, elements, receive antennas, paths, antennas]``.
        noise: ``[batch, links, elements, receive antennas, 1]``, or 1 on any axis but the links'.
        mean_power: The same shape: what the estimate's error is relative to.
        user_of: Each link's index into the settings that have a value per user.
        users: The length of those settings.
    """

    h: Any
    noise: Any
    mean_power: Any
    user_of: tuple[int, ...]
    users: int


def require_own_streams(users: int, streams: int) -> None:
    if users != streams:
        raise ValueError(
            f"method 'wmmse' needs a stream for each user or receive antenna, but there are "
            f"{streams} for {users}: give each its own, or use method 'direct' or 'gradient' for "
            "shared streams"
        )


def objective_of(settings: Settings, edges: np.ndarray) -> RateObjective:
    return RateObjective(
        edges=tuple(edges.tolist()),
        fair=settings.maximize != "sum",
        weights=1.0 if settings.rate_weights is None else settings.rate_weights,
        effort=settings.effort,
    )


class Wmmse:
    """Weighted MMSE on tensors, under fixed settings."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # The errors' modes take an eigendecomposition, so they are kept for each size of channel.
        self._modes: dict[tuple[Any, ...], ErrorModes] = {}
        if settings.groups is not None:
            require_own_streams(len(settings.groups), settings.streams)

    def beams(self, xp: Any, h: Any, mean_power: Any) -> Any:
        """For one transmitter, with the settings' groups and noise.

        Args:
            h: ``[batch, users, elements, receive antennas, paths, antennas]``.
            mean_power: ``[batch, users, elements or 1]``: what the estimate's error is relative to.

        Returns:
            ``[batch, sub-bands, antennas, streams]``.
        """
        _, users, elements, *_ = h.shape
        widths = tuple(subband_sizes(elements, self._settings.subbands).tolist())
        group = self._settings.group_of_each(users)
        require_own_streams(users, self._settings.streams)
        by_stream = np.argsort(group)
        noise = self._settings.noise_of_each(users)[by_stream]
        links = Links(
            h=xp.take(h, by_stream, 1),
            noise=xp.constant(noise.reshape(1, users, 1, 1, 1), h),
            mean_power=xp.take(mean_power, by_stream, 1)[..., None, None],
            user_of=tuple(by_stream.tolist()),
            users=users,
        )
        return self.for_cells(xp, links, CellLayout(1, users, widths))[:, 0]

    def for_cells(self, xp: Any, links: Links, layout: CellLayout, powers: Any = None) -> Any:
        """The beams ``[batch, cells, sub-bands, antennas, streams]``.

        ``powers``, ``[batch, cells, sub-bands, 1, streams]``, fix each beam's power, in place of
        the settings' budget.
        """
        budget = limits(self._settings, links.h.shape[-1])
        if powers is None:
            limit = xp.constant(budget.power * budget.shape.reshape(1, 1, 1, 1, -1) ** 2, links.h)
        else:
            limit = xp.total(powers, (1, 2, 4), True) / layout.bands + TINY
            powers = powers / limit

        signal = links.mean_power * xp.largest(limit, -1)
        if layout.coordinated:
            signal = _summed_over_cells(xp, signal, layout.cells)
        gain = xp.sqrt(limit) / xp.sqrt(links.noise + _LEAST_NOISE * signal + _NOISE_FLOOR)
        h = xp.scaled(links.h, gain[..., None, :])
        # In this order the product stays within single precision's range.
        channel = self._error_modes(links).applied(xp, h, links.mean_power * gain * gain)

        w = wmmse(xp, channel, layout, objective_of(self._settings, budget.edges), powers)
        return xp.scaled(w, xp.adjoint(xp.sqrt(limit)))

    def _error_modes(self, links: Links) -> ErrorModes:
        paths, antennas = links.h.shape[-2:]
        key = (links.user_of, links.users, paths, antennas)
        if key not in self._modes:
            errors = self._settings.impairments.model(links.users, paths, antennas)
            self._modes[key] = ErrorModes.of(errors[list(links.user_of)])
        return self._modes[key]


def _summed_over_cells(xp: Any, by_link: Any, cells: int) -> Any:
    """So that a receiver has one noise floor, whichever cell it hears."""
    _, links, *rest = by_link.shape
    by_receiver = xp.total(xp.reshape(by_link, [-1, cells, links // cells, *rest]), 1)
    return xp.concat([by_receiver] * cells, 1)
