"""Between Sionna's resource grid and the sub-bands that share a beamformer.

A beamformer on the grid is ``[batch, tx, subcarriers, symbols or 1, tx_ant, streams]``.
"""

import warnings
from typing import Any

import numpy as np
from sionna.phy.ofdm import ResourceGrid

from precoders._shared import as_integer, as_values, to_numpy

from . import ops, xp

_H_AXES = "[batch, rx, rx_ant, tx, tx_ant, ofdm_symbols, fft_size]"


def as_grid(grid: Any) -> Any:
    if not isinstance(grid, ResourceGrid):
        raise ValueError(f"resource_grid must be a ResourceGrid, got a {type(grid).__name__}")
    return grid


class Bands:
    """Runs of a grid's effective subcarriers; unless ``subbands`` is given, one for each.

    Attributes:
        streams: Of each transmitter. As in Sionna, a stream management overrules the grid.
        chosen: For each sub-band, the subcarriers that are designed for.
        slot: How many of the grid's OFDM symbols are.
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
        self._tx, self.streams = int(counts.num_tx), int(counts.num_streams_per_tx)
        self._fft_size, effective = int(grid.fft_size), to_numpy(grid.effective_subcarrier_ind)
        count = len(effective) if subbands is None else subbands
        bands = np.array_split(effective, as_integer("subbands", count, 1, len(effective)))
        self._effective, self._widths = effective.tolist(), [len(band) for band in bands]
        starts = [band[0] for band in bands[1:]]
        self._band_of = np.searchsorted(starts, np.arange(self._fft_size), "right").tolist()
        self.chosen = [band.tolist() for band in _chosen(bands, subcarriers)]
        self._symbols = None
        if symbols is not None:
            rule = "positions of OFDM symbols, from 0"
            values = as_values("symbols", symbols, rule, lambda x: (x >= 0) & (x % 1 == 0))
            self._symbols = np.unique(values).astype(int).tolist()
        self.slot = len(self._symbols) if self._symbols else int(grid.num_ofdm_symbols)

    def shared_widths(self) -> list[int]:
        """The subcarriers chosen of each sub-band, which weight its power if all share a budget."""
        counts = [len(band) for band in self.chosen]
        if len({count / width for count, width in zip(counts, self._widths, strict=True)}) > 1:
            raise ValueError(
                "subcarriers must hold the same share of each sub-band, since these share the "
                f"power, got {counts} of {self._widths}"
            )
        return counts

    def channel(self, h: Any, block: Any) -> Any:
        h = ops.as_complex(h, block)
        if len(h.shape) != 7 or (h.shape[3], h.shape[6]) != (self._tx, self._fft_size):
            raise ValueError(
                f"h must have shape {_H_AXES} with {self._tx} tx and an fft_size of "
                f"{self._fft_size}, got shape {tuple(h.shape)}"
            )
        return h

    def whole_slot(self, h: Any) -> Any:
        """With the symbols that a codeword spans. One stands for all, as in Sionna."""
        if self._symbols or h.shape[5] == self.slot:
            return h
        if h.shape[5] > 1:
            raise ValueError(f"h has {h.shape[5]} OFDM symbols, but resource_grid {self.slot}")
        return ops.take(h, [0] * self.slot, 5)

    def select(self, h: Any, chosen: Any = None) -> Any:
        """From the axes of h to ``[batch, rx, rx_ant, tx, elements, tx_ant]``, by subcarrier."""
        _, rx, rx_ant, tx, antennas, symbols, _ = h.shape
        if self._symbols is not None:
            if self._symbols[-1] >= symbols:
                raise ValueError(f"symbols holds {self._symbols[-1]}, but h has {symbols} symbols")
            h, symbols = ops.take(h, self._symbols, 5), len(self._symbols)
        subcarriers = [f for band in chosen or self.chosen for f in band]
        if subcarriers != list(range(self._fft_size)):
            h = ops.take(h, subcarriers, 6)
        shape = [-1, rx, rx_ant, tx, len(subcarriers) * symbols, antennas]
        return ops.reshape(ops.permute(h, [0, 1, 2, 3, 6, 5, 4]), shape)

    def on_grid(self, w: Any) -> Any:
        """From a beamformer for each sub-band to one for each subcarrier."""
        return ops.take(w, self._band_of, 2)

    def send(self, x: Any, w: Any) -> Any:
        sent = _apply("x", ops.permute(x, [0, 1, 4, 3, 2]), ops.permute(w, [0, 1, 2, 3, 5, 4]), 1)
        return ops.permute(sent[:, :, :, :, 0], [0, 1, 4, 3, 2])

    def symbols(self, x: Any, block: Any) -> Any:
        x, expected = ops.as_complex(x, block), (self._tx, self.streams, self._fft_size)
        if len(x.shape) != 5 or (x.shape[1], x.shape[2], x.shape[4]) != expected:
            raise ValueError(
                f"x must have shape [batch, {self._tx}, {self.streams}, ofdm_symbols, "
                f"{self._fft_size}], got shape {tuple(x.shape)}"
            )
        return x

    def through(self, h: Any, w: Any) -> Any:
        """The effective channel, shaped as Sionna's."""
        _, rx, rx_ant, tx, antennas, symbols, _ = h.shape
        if antennas != w.shape[4]:
            raise ValueError(f"h has {antennas} transmit antennas, but the design {w.shape[4]}")
        h = ops.reshape(h, [-1, rx * rx_ant, tx, antennas, symbols, self._fft_size])
        heard = _apply("h", ops.permute(h, [0, 2, 5, 4, 1, 3]), w, rx * rx_ant)
        heard = ops.permute(ops.take(heard, self._effective, 2), [0, 4, 1, 5, 3, 2])
        return ops.reshape(heard, [-1, rx, rx_ant, *heard.shape[2:]])


def broadcast(name: str, value: Any, axes: dict[str, int], block: Any) -> Any:
    """``value`` as ``[batch or 1, *axes]``. As in Sionna, its own axes are the leading ones."""
    if isinstance(value, int | float) and not 0 <= value < np.inf:
        raise ValueError(f"{name} must be finite and not negative, got {value}")
    value, sizes = ops.as_real(value, block), list(axes.values())
    shape = list(value.shape) + [1] * (1 + len(sizes) - len(value.shape))
    fits = [a in (1, None, b) for a, b in zip(shape[1:], sizes, strict=False)]
    if len(shape) > 1 + len(sizes) or not all(fits):
        raise ValueError(
            f"{name} must line up with the leading axes of [batch, {', '.join(axes)}], here "
            f"[batch, {str(sizes)[1:]}, got shape {tuple(value.shape)}"
        )
    value = value[(..., *[None] * (len(shape) - len(value.shape)))]
    return ops.broadcast_to(value, [ops.size(value, 0), *sizes])


def as_noise(no: Any, h: Any, block: Any) -> Any:
    """Sionna's ``no`` with the axes of ``h``, and 1 for tx and tx_ant."""
    _, rx, rx_ant, _, _, symbols, fft_size = h.shape
    axes = {"rx": rx, "rx_ant": rx_ant, "ofdm_symbols": symbols, "fft_size": fft_size}
    no = broadcast("no", no, axes, block)
    require_same_batch("no", no, h, "h has")
    return no[:, :, :, None, None]


def noise_of_settings(noise_power: Any, h: Any, block: Any) -> Any:
    """The same for ``noise_power``: a scalar, or a value per receiver or per receive antenna."""
    (_, rx, rx_ant, *_), count = h.shape, np.size(noise_power)
    if count not in (1, rx, rx * rx_ant):
        raise ValueError(
            f"noise_power must be a scalar or one value per receiver ({rx}) or receive antenna "
            f"({rx * rx_ant}), got {count} values"
        )
    return as_noise(np.reshape(noise_power, (1, min(count, rx), -1)), h, block)


def mean_power(h: Any) -> Any:
    """Of each link between a receiver and a transmitter: the unit of an estimate's error."""
    _, _, rx_ant, _, antennas, symbols, fft_size = h.shape
    return xp.total(xp.power(h), (2, 4, 5, 6), True) / (rx_ant * antennas * symbols * fft_size)


def require_same_batch(name: str, value: Any, other: Any, whose: str) -> None:
    if value.shape[0] not in (1, None) and other.shape[0] not in (1, None, value.shape[0]):
        raise ValueError(
            f"{name} has a batch of {value.shape[0]}, but {whose} one of {other.shape[0]}"
        )


def warn_of_missing_noise() -> None:
    warnings.warn(
        "the noise shapes these beams, and none was given, so a noise power of 1 is assumed. "
        "With path loss that is far too high. Pass no=no in the call, or give noise_power.",
        stacklevel=2,
    )


def _apply(name: str, rows: Any, w: Any, count: int) -> Any:
    """``rows @ w``, as ``[batch, tx, subcarriers, symbols, count, columns of w]``."""
    require_same_batch(name, rows, w, "the design")
    (_, tx, subcarriers, beams, inner, columns), symbols = w.shape, ops.size(rows, 3)
    if beams > 1 and rows.shape[3] not in (beams, None):
        raise ValueError(f"{name} has {rows.shape[3]} OFDM symbols, but the design {beams}")
    rows = ops.reshape(rows, [-1, tx, subcarriers, beams, symbols * count // beams, inner])
    return ops.reshape(rows @ w, [-1, tx, subcarriers, symbols, count, columns])


def _chosen(bands: list[np.ndarray], subcarriers: Any) -> list[np.ndarray]:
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
