"""Between Sionna's resource grid and the sub-bands that share a beamformer.

The tensors have these axes. The first three are Sionna's.

    h       [batch, rx, rx_ant, tx, tx_ant, ofdm_symbols, fft_size]
    x       [batch, tx, streams, ofdm_symbols, fft_size]
    h_eff   [batch, rx, rx_ant, tx, streams, ofdm_symbols, effective subcarriers]
    w       [batch, tx, fft_size, ofdm_symbols or 1, tx_ant, streams]

The effective subcarriers are those that are neither guards nor the DC carrier.
"""

from typing import Any

import numpy as np
from sionna.phy.ofdm import ResourceGrid

from precoders._shared import as_integer, as_values, to_numpy, warn

from . import ops, xp
from .checks import as_power, broadcasts_to
from .errors import with_new_axes

_H_AXES = "[batch, rx, rx_ant, tx, tx_ant, ofdm_symbols, fft_size]"
_SYMBOL_AXIS = 5
_SUBCARRIER_AXIS = 6


def as_grid(grid: Any) -> Any:
    if not isinstance(grid, ResourceGrid):
        raise ValueError(f"resource_grid must be a ResourceGrid, got a {type(grid).__name__}")
    return grid


class Bands:
    """A grid's effective subcarriers, divided into runs that each share a beamformer.

    Args:
        grid, management: Sionna's ``ResourceGrid``, and its ``StreamManagement`` or None.
        subbands: How many runs. Unless given, each subcarrier is one.
        subcarriers, symbols: The positions to design for. Unless given, all are.

    Attributes:
        streams: Of each transmitter. As in Sionna, a stream management overrules the grid.
        chosen: For each sub-band, the subcarriers that are designed for.
        slot: The number of OFDM symbols that are designed for.
    """

    def __init__(
        self,
        grid: Any,
        management: Any,
        subbands: Any = None,
        subcarriers: Any = None,
        symbols: Any = None,
    ) -> None:
        counts = grid if management is None else management
        self._tx = int(counts.num_tx)
        self.streams = int(counts.num_streams_per_tx)
        self._fft_size = int(grid.fft_size)

        effective = to_numpy(grid.effective_subcarrier_ind)
        if subbands is None:
            subbands = len(effective)
        bands = np.array_split(effective, as_integer("subbands", subbands, 1, len(effective)))
        self._effective = effective.tolist()
        self._widths = [len(band) for band in bands]
        # A guard or DC carrier sends nothing, and takes the beamformer of a neighbour.
        later_starts = [band[0] for band in bands[1:]]
        all_subcarriers = np.arange(self._fft_size)
        self._band_of_subcarrier = np.searchsorted(later_starts, all_subcarriers, "right").tolist()
        self.chosen = [band.tolist() for band in _chosen_subcarriers(bands, subcarriers)]

        self._symbols = None
        self.slot = int(grid.num_ofdm_symbols)
        if symbols is not None:
            self._symbols = _as_symbols(symbols)
            self.slot = len(self._symbols)

    def shared_widths(self) -> list[int]:
        """Count the chosen subcarriers of each sub-band, for a design whose sub-bands share power.

        Such a design weights each sub-band's power by this count, which must therefore be in
        proportion to its true width.
        """
        counts = [len(band) for band in self.chosen]
        shares = {count / width for count, width in zip(counts, self._widths, strict=True)}
        if len(shares) > 1:
            raise ValueError(
                "subcarriers must hold the same share of each sub-band, since these share the "
                f"power, got {counts} of {self._widths}"
            )
        return counts

    def channel(self, h: Any, block: Any) -> Any:
        """Check the caller's h against the grid, and return it in the precision of ``block``."""
        h = ops.as_complex(h, block)
        if len(h.shape) == 7:
            _, _, _, tx, _, _, fft_size = h.shape
            if tx == self._tx and fft_size == self._fft_size:
                return h
        raise ValueError(
            f"h must have shape {_H_AXES} with {self._tx} tx and an fft_size of "
            f"{self._fft_size}, got shape {tuple(h.shape)}"
        )

    def symbols(self, x: Any, block: Any) -> Any:
        """Check the caller's x against the grid, and return it in the precision of ``block``."""
        x = ops.as_complex(x, block)
        if len(x.shape) == 5:
            _, tx, streams, _, fft_size = x.shape
            if (tx, streams, fft_size) == (self._tx, self.streams, self._fft_size):
                return x
        raise ValueError(
            f"x must have shape [batch, {self._tx}, {self.streams}, ofdm_symbols, "
            f"{self._fft_size}], got shape {tuple(x.shape)}"
        )

    def whole_slot(self, h: Any) -> Any:
        """Return h with all symbols that a codeword spans. As in Sionna, one may stand for all."""
        symbols = h.shape[_SYMBOL_AXIS]
        if self._symbols is not None or symbols == self.slot:
            return h
        if symbols > 1:
            raise ValueError(f"h has {symbols} OFDM symbols, but resource_grid {self.slot}")
        return ops.take(h, [0] * self.slot, _SYMBOL_AXIS)

    def select(self, h: Any, chosen: list[list[int]] | None = None) -> Any:
        """Pick the resource elements that are designed for, from a tensor with the axes of h.

        Args:
            chosen: The subcarriers of each sub-band, in place of ``self.chosen``.

        Returns:
            ``[batch, rx, rx_ant, tx, elements, tx_ant]``. The elements run through all symbols of
            one subcarrier before the next, so each sub-band's are consecutive.
        """
        _, rx, rx_ant, tx, antennas, symbols, _ = h.shape
        if self._symbols is not None:
            self._require_symbols(symbols, "h")
            h = ops.take(h, self._symbols, _SYMBOL_AXIS)
            symbols = len(self._symbols)
        subcarriers = [subcarrier for band in chosen or self.chosen for subcarrier in band]
        if subcarriers != list(range(self._fft_size)):
            h = ops.take(h, subcarriers, _SUBCARRIER_AXIS)
        by_subcarrier = ops.permute(h, [0, 1, 2, 3, 6, 5, 4])
        elements = len(subcarriers) * symbols
        return ops.reshape(by_subcarrier, [-1, rx, rx_ant, tx, elements, antennas])

    def at_chosen_elements(self, values: np.ndarray) -> list[np.ndarray]:
        """Pick from ``[ofdm_symbols, fft_size]`` as :meth:`select` does, for each sub-band."""
        if self._symbols is not None:
            self._require_symbols(len(values), "resource_grid")
            values = values[self._symbols]
        return [values[:, band].T.ravel() for band in self.chosen]

    def on_grid(self, w: Any) -> Any:
        """Turn beamformers with an axis of sub-bands into those with one of ``fft_size``."""
        return ops.take(w, self._band_of_subcarrier, 2)

    def send(self, x: Any, w: Any) -> Any:
        """Compute ``w @ x`` at each element, as ``[batch, tx, tx_ant, ofdm_symbols, fft_size]``."""
        # x @ w^T, with x as one row for each element: [batch, tx, fft_size, symbols, 1, streams].
        rows = ops.permute(x, [0, 1, 4, 3, 2])[:, :, :, :, None]
        sent = _multiply("x", rows, ops.permute(w, [0, 1, 2, 3, 5, 4]))
        return ops.permute(sent[:, :, :, :, 0], [0, 1, 4, 3, 2])

    def through(self, h: Any, w: Any) -> Any:
        """Compute the effective channel, ``h @ w`` at each element."""
        _, rx, rx_ant, tx, antennas, symbols, _ = h.shape
        *_, designed_antennas, streams = w.shape
        if antennas != designed_antennas:
            raise ValueError(
                f"h has {antennas} transmit antennas, but the design {designed_antennas}"
            )
        # Each receive antenna is a row: [batch, tx, fft_size, symbols, rx * rx_ant, tx_ant].
        h = ops.reshape(h, [-1, rx * rx_ant, tx, antennas, symbols, self._fft_size])
        rows = ops.permute(h, [0, 2, 5, 4, 1, 3])
        h_eff = ops.take(_multiply("h", rows, w), self._effective, 2)
        h_eff = ops.permute(h_eff, [0, 4, 1, 5, 3, 2])
        return ops.reshape(h_eff, [-1, rx, rx_ant, tx, streams, symbols, len(self._effective)])

    def _require_symbols(self, count: int, owner: str) -> None:
        last = max(self._symbols or [0])
        if last >= count:
            raise ValueError(f"symbols holds {last}, but {owner} has {count} symbols")


def broadcast(name: str, value: Any, axes: dict[str, int], block: Any) -> Any:
    """Check a power, and spread it to ``[batch or 1, *axes]``.

    As in Sionna, the axes that ``value`` has are the leading ones.

    Args:
        axes: The name and the length of each axis after the batch.
    """
    given = as_power(name, value, block)
    lengths = list(axes.values())
    missing_axes = 1 + len(lengths) - len(given.shape)
    power = with_new_axes(given, missing_axes)
    if not broadcasts_to(power.shape, [None, *lengths]):
        raise ValueError(
            f"{name} must line up with the leading axes of [batch, {', '.join(axes)}], here "
            f"[batch, {', '.join(map(str, lengths))}], got shape {tuple(given.shape)}"
        )
    return ops.broadcast_to(power, [ops.size(power, 0), *lengths])


def as_noise(no: Any, h: Any, block: Any) -> Any:
    """Give Sionna's ``no`` the axes of h, with a length of 1 for tx and tx_ant."""
    _, rx, rx_ant, _, _, symbols, fft_size = h.shape
    axes = {"rx": rx, "rx_ant": rx_ant, "ofdm_symbols": symbols, "fft_size": fft_size}
    no = broadcast("no", no, axes, block)
    require_same_batch("no", no, h, "h has")
    return no[:, :, :, None, None]


def noise_of_settings(noise_power: Any, h: Any, block: Any) -> Any:
    """Do the same for ``noise_power``: a scalar, or a value per receiver or per receive antenna."""
    _, rx, rx_ant, *_ = h.shape
    count = np.size(noise_power)
    if count not in (1, rx, rx * rx_ant):
        raise ValueError(
            f"noise_power must be a scalar or one value per receiver ({rx}) or receive antenna "
            f"({rx * rx_ant}), got {count} values"
        )
    receivers = min(count, rx)
    return as_noise(np.reshape(noise_power, (1, receivers, -1)), h, block)


def mean_power(h: Any) -> Any:
    """Average ``|h|^2`` over each pair of a receiver and a transmitter, and keep the axes of h.

    The error of a channel estimate is relative to this power.
    """
    _, _, rx_ant, _, antennas, symbols, fft_size = h.shape
    total = xp.total(xp.power(h), (2, 4, _SYMBOL_AXIS, _SUBCARRIER_AXIS), True)
    return total / (rx_ant * antennas * symbols * fft_size)


def require_same_batch(name: str, value: Any, other: Any, whose: str) -> None:
    """Refuse two batch sizes that do not broadcast. ``whose`` names ``other`` in the message."""
    size = value.shape[0]
    other_size = other.shape[0]
    if size not in (1, None) and other_size not in (1, None, size):
        raise ValueError(f"{name} has a batch of {size}, but {whose} one of {other_size}")


def warn_of_missing_noise() -> None:
    warn(
        "the noise shapes these beams, and none was given, so a noise power of 1 is assumed. "
        "With path loss that is far too high. Pass no=no in the call, or give noise_power."
    )


def _multiply(name: str, rows: Any, w: Any) -> Any:
    """Compute ``rows @ w`` at each element. ``name`` is that of ``rows`` in a message.

    Args:
        rows: ``[batch, tx, fft_size, ofdm_symbols, m, n]``.
        w: ``[batch, tx, fft_size, ofdm_symbols or 1, n, columns]``.
    """
    require_same_batch(name, rows, w, "the design")
    _, tx, subcarriers, designed_symbols, n, columns = w.shape
    _, _, _, known_symbols, m, _ = rows.shape
    if designed_symbols > 1 and known_symbols not in (designed_symbols, None):
        raise ValueError(
            f"{name} has {known_symbols} OFDM symbols, but the design {designed_symbols}"
        )
    # The symbols that share a beamformer are stacked, which gives fewer and larger products.
    symbols = ops.size(rows, 3)
    stacked_rows = symbols * m // designed_symbols
    stacked = ops.reshape(rows, [-1, tx, subcarriers, designed_symbols, stacked_rows, n])
    return ops.reshape(stacked @ w, [-1, tx, subcarriers, symbols, m, columns])


def _as_symbols(symbols: Any) -> list[int]:
    rule = "positions of OFDM symbols, from 0"
    positions = as_values("symbols", symbols, rule, lambda x: (x >= 0) & (x % 1 == 0))
    return np.unique(positions).astype(int).tolist()


def _chosen_subcarriers(bands: list[np.ndarray], subcarriers: Any) -> list[np.ndarray]:
    """Keep only the caller's ``subcarriers`` in each sub-band."""
    if subcarriers is None:
        return bands
    effective = np.concatenate(bands)
    rule = "positions of effective subcarriers (not guards or DC)"
    wanted = as_values("subcarriers", subcarriers, rule, lambda x: np.isin(x, effective))
    for index, band in enumerate(bands):
        if not np.isin(band, wanted).any():
            raise ValueError(
                f"subcarriers has none in sub-band {index}, from {band[0]} to {band[-1]}; "
                "add one, or give fewer subbands"
            )
    return [band[np.isin(band, wanted)] for band in bands]
