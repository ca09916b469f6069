"""Linear receivers, which turn a receiver with several antennas into one user for each stream.

Under the errors, a receiver's antennas hear the beams W with the mean covariance

    C = I + sum over cells of (sum_m G_m W W^H G_m^H + sum_p F_p D F_p^H + diag(estimate @ d))

``G_m`` and ``F_p`` are the coherent and the diffuse channels of ``moments.py``. The vector d holds
the power of each transmit antenna, and ``D = diag(d)``. The LMMSE combiner for the beam w is
``u = C^-1 G_1 w``. At a norm of 1 it keeps the noise at 1, and leaves the channel ``u^H H``.

A real receiver knows the errors that it meets, so it does at least as well as these combiners.
"""

from typing import Any, NamedTuple

import numpy as np

from precoders._base.linear_algebra import solve_loaded, unit_columns

from .layout import CELLS, CellLayout
from .moments import MeanChannel


class UserChannels(NamedTuple):
    """A row hears the beam w with the mean power ``sum over modes |g w|^2 + scatter @ |w|^2``.

    Attributes:
        g: ``[batch, cells, sub-bands, rows * modes, antennas]``.
        scatter: ``[batch, cells, sub-bands, rows, antennas]``.
    """

    g: Any
    scatter: Any


class LinearReceivers:
    """The receivers of a ``MeanChannel``, arranged by sub-band."""

    def __init__(self, xp: Any, channel: MeanChannel, layout: CellLayout) -> None:
        self._xp = xp
        self._layout = layout
        self.antennas, self._modes, self._tx_antennas = channel.coherent.shape[3:]
        self._paths = channel.diffuse.shape[4]
        # The three parts are [batch, cells, sub-bands, elements * receivers, receive antennas, :].
        self._coherent = layout.in_bands(xp, _last_two_merged(xp, channel.coherent))
        self._diffuse = layout.in_bands(xp, _last_two_merged(xp, channel.diffuse))
        self._estimate = layout.in_bands(xp, channel.estimate)
        self.first_channels = self._before_any_beams()

    def channels(self, w: Any) -> UserChannels:
        """What the users hear, with combiners that suit the beams ``w``."""
        if self.antennas == 1:
            return self.first_channels
        return self._combined(self._lmmse_combiners(w))

    def at_element(self, element: np.ndarray) -> tuple[Any, Any]:
        """The strongest mode at one element of each sub-band, and the streams wanted there.

        Returns:
            ``[batch, cells, sub-bands, all receive antennas, transmit antennas]``, and the mask
            ``[cells or 1, 1, all receive antennas, streams]``.
        """
        xp = self._xp
        layout = self._layout
        all_antennas = layout.receivers * self.antennas
        strongest = self._coherent[..., : self._tx_antennas]
        shape = [-1, layout.cells, layout.bands * layout.elements, all_antennas, self._tx_antennas]
        place = np.arange(layout.bands) * layout.elements + element
        h = xp.take(xp.reshape(strongest, shape), place, 2)
        shape = [-1, 1, layout.receivers, layout.streams_per_receiver, layout.streams]
        wants = np.repeat(layout.wants().reshape(shape).sum(axis=3), self.antennas, axis=2)
        return h, xp.constant(wants, h)

    def _before_any_beams(self) -> UserChannels:
        if self.antennas == 1:
            return self._as_rows(self._coherent, self._diffuse, self._estimate)
        # Orthogonal combiners that use all antennas. The chirp keeps a plane wave from falling
        # exactly into a combiner's null, which would leave that user without a first beam.
        antenna = np.arange(self.antennas)[:, None]
        stream = np.arange(self._layout.streams_per_receiver)
        phase = 2 * np.pi * stream * antenna / self.antennas + antenna**2
        return self._combined(self._xp.constant(np.exp(1j * phase), self._coherent))

    def _lmmse_combiners(self, w: Any) -> Any:
        xp = self._xp
        layout = self._layout
        streams = layout.streams
        by_receiver = [-1, *self._coherent.shape[1:5]]
        rows = layout.elements * layout.receivers * self.antennas

        gains = self._as_matrix(self._coherent, rows * self._modes) @ w
        gains = xp.reshape(gains, [*by_receiver, self._modes * streams])
        antenna_power = xp.adjoint(xp.total(xp.power(w), -1, True))
        diffuse = xp.scaled(self._as_matrix(self._diffuse, rows * self._paths), antenna_power)
        diffuse = xp.reshape(diffuse, [*by_receiver, self._paths * self._tx_antennas])
        covariance = gains @ xp.adjoint(gains) + diffuse @ xp.adjoint(self._diffuse)
        estimate = xp.total(self._as_matrix(self._estimate, rows) * antenna_power, -1, True)
        estimate = xp.reshape(estimate, [*by_receiver, 1])

        # ``pick`` takes a receiver's own streams from all those of a cell.
        wants = layout.wants().reshape(
            -1, 1, layout.receivers, layout.streams_per_receiver, streams
        )
        pick = np.tile(wants.swapaxes(-1, -2), (1, 1, layout.elements, 1, 1))
        wanted = gains[..., :streams] @ xp.constant(pick + 0j, gains)
        if layout.coordinated:
            covariance = xp.total(covariance, CELLS, True)
            estimate = xp.total(estimate, CELLS, True)
            wanted = xp.total(wanted, CELLS, True)
        return solve_loaded(xp, covariance, 1 + estimate, wanted)

    def _combined(self, combiners: Any) -> UserChannels:
        """Through ``combiners`` of any norm, ``[..., receive antennas, streams per receiver]``."""
        xp = self._xp
        adjoints = xp.adjoint(unit_columns(xp, combiners))
        estimate = xp.power(adjoints) @ self._estimate
        return self._as_rows(adjoints @ self._coherent, adjoints @ self._diffuse, estimate)

    def _as_rows(self, coherent: Any, diffuse: Any, estimate: Any) -> UserChannels:
        xp = self._xp
        layout = self._layout
        rows = layout.elements * layout.users
        by_path = [-1, layout.cells, layout.bands, rows, self._paths, self._tx_antennas]
        scatter = xp.total(xp.reshape(xp.power(diffuse), by_path), -2)
        scatter = scatter + self._as_matrix(estimate, rows)
        return UserChannels(self._as_matrix(coherent, rows * self._modes), scatter)

    def _as_matrix(self, x: Any, rows: int) -> Any:
        layout = self._layout
        return self._xp.reshape(x, [-1, layout.cells, layout.bands, rows, self._tx_antennas])


def _last_two_merged(xp: Any, x: Any) -> Any:
    return xp.reshape(x, [-1, *x.shape[1:-2], x.shape[-2] * x.shape[-1]])
