"""The multicast link, from bits to each user's decisions."""

import math
import numbers
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sionna.phy import Block

from precoders import Design, Impairments, MulticastPrecoder
from precoders._shared import Complexes, Reals, Transmission, as_integer, judged, targets_of

from .._block_format import BlockFormat
from .._checks import USUAL_MODULATION, as_modulation
from . import ops, xp
from .errors import Errors
from .modem import shared_modem
from .single_link import SingleLink

# The range of |h| and of |w| within which their products fit in single precision.
_SMALLEST = 1e-18
_LARGEST = 1e18


class MulticastLink(Block):
    """Bit source, optional LDPC code, mapper, precoder, impairments, noise and receivers.

    Hand it to :func:`linksim.measure` for figures per user, or to Sionna's ``sim_ber`` or
    ``PlotBER``, which pool the users.

    ``link(batch_size, ebno_db)`` returns the bits sent and decided, both ``[batch_size, *batch,
    users, information bits]``. The transmit power is scaled so that the SNR target (the lowest, if
    they differ) equals that Eb/N0, with no charge for pilots. Without ``ebno_db``, w is sent as it
    is. With ``codeword``, each block is spread over the elements, and SNRs are effective ones.
    With ``code_blocks`` and a code, a block is a transport block: it has one codeword of
    ``block_symbols`` on the elements of each code block, and is lost if any of them is.

    With ``combine``, a user has an LMMSE receiver that knows the covariance of its interference.

    Args:
        h: ``[*batch, users, antennas]``, with more axes under ``codeword``, ``combine`` and
            ``per_path``. Or a ``Design`` or an adapted layer alone, whose settings then apply.
        w: ``[*batch, (subbands,) antennas (, groups)]``, or an adapted ``MulticastPrecoder``,
            whose later changes the link follows. The batches broadcast.
        snr_db: The target that ``w`` is meant to meet. A user below it is in outage, so one
            whose target is -inf never is.
        noise_power, impairments, phase_std_deg, phase_covariance_deg2, per_path, combine, groups,
            codeword, subbands, code_blocks: As in ``precoders.design``. These describe what is
            simulated, and may differ from what ``w`` was designed for. Like ``snr_db``, those left
            out come from the design or the layer. With bare arrays, a warning names an assumed
            target or error.
        common_errors: All users see the same draw, as when the transmitter causes the errors.
        modulation, block_symbols, coderate, pilots: As in :class:`BlockFormat`. Unless given, the
            modulation is the codeword's. Each element has that many pilots.
        precision, device: Sionna's; ``device`` is for Sionna 2.

    Attributes:
        block: The :class:`BlockFormat`, with the code rate that is really used.

    Example:
        >>> h, w = [[1, 0], [0, 1]], [[9, 0], [0, 9]]
        >>> link = MulticastLink(h, w, groups=[0, 1], snr_db=0, phase_std_deg=5)
        >>> sent, decided = link(batch_size=10)
        >>> tuple(sent.shape), bool(np.all(np.asarray(sent == decided)))
        ((10, 2, 128), True)
    """

    def __init__(
        self,
        h: Any,
        w: Any = None,
        *,
        snr_db: ArrayLike | None = None,
        noise_power: ArrayLike | None = None,
        phase_std_deg: ArrayLike | None = None,
        phase_covariance_deg2: ArrayLike | None = None,
        impairments: Impairments | None = None,
        per_path: bool | None = None,
        combine: bool | None = None,
        groups: ArrayLike | None = None,
        codeword: str | None = None,
        subbands: ArrayLike | None = None,
        code_blocks: ArrayLike | None = None,
        common_errors: bool = False,
        modulation: str = USUAL_MODULATION,
        block_symbols: int | None = None,
        coderate: float | None = None,
        pilots: int = 0,
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(precision=precision, device=device)
        source = h if w is None else w
        self._layer = source if isinstance(source, MulticastPrecoder) else None
        self._transmission = judged(
            h,
            w,
            needs=["snr_db"],
            snr_db=snr_db,
            noise_power=noise_power,
            phase_std_deg=phase_std_deg,
            phase_covariance_deg2=phase_covariance_deg2,
            impairments=impairments,
            per_path=per_path,
            combine=combine,
            groups=groups,
            codeword=codeword,
            subbands=subbands,
            code_blocks=code_blocks,
        ).transmission
        self._takes_targets_from_layer = self._layer is not None and snr_db is None
        settings = self._transmission.settings

        modulation = as_modulation(modulation, settings.codeword)
        self.block = BlockFormat(modulation, coderate, block_symbols, pilots)
        self._modem = shared_modem(self.block, **ops.placement(self))
        self._errors = Errors(settings.impairments, common_errors, self._modem, self._modem.normal)

        self._links = self._single_links(self._transmission)
        self._links[0].values_per_block()  # This raises if a block is too large for memory.
        _require_range([link.h for link in self._links], self._transmission.w)

    @classmethod
    def from_design(cls, design: Design, **options: Any) -> Self:
        """Make the link that a design was made for, as ``MulticastLink(design)`` does.

        Args:
            design: From ``precoders.design`` or its relatives.
            **options: Keywords of the link. They add to the design's settings, or replace them.

        Example:
            >>> import precoders
            >>> design = precoders.design([[1, 1j]], method="non-robust", snr_db=6)
            >>> MulticastLink.from_design(design, modulation="16qam").block.channel_bits
            256
        """
        if not isinstance(design, Design):
            raise ValueError(f"design must be a precoders.Design, got a {type(design).__name__}")
        return cls(design.h, design, **options)

    def call(self, batch_size: Any, ebno_db: Any = None) -> tuple[Any, Any]:
        if isinstance(batch_size, numbers.Number):
            batch_size = as_integer("batch_size", batch_size, 1)
        gains_db = self._gains_db(ebno_db)
        beamformers = self._beamformers_of_layer()

        sent = []
        decided = []
        for index, link in enumerate(self._links):
            w = None if beamformers is None else beamformers[index]
            bits, reception = link.send(batch_size, w)
            decisions = self._modem.decide(reception, gains_db[index])
            decided.append(decisions)
            sent.append(ops.broadcast_to(bits, [batch_size, *decisions.shape[1:]]))
        shape = [batch_size, *self._transmission.snr_db.shape, decided[0].shape[-1]]
        return ops.reshape(ops.stack(sent, 1), shape), ops.reshape(ops.stack(decided, 1), shape)

    def downlinks(self) -> np.ndarray:
        """Give :func:`linksim.measure` each channel with its present beamformer, ``[*batch]``."""
        links = self._links
        if self._layer is not None:
            present = self._transmission
            w = present.settings.beams_with_all_axes(self._layer.w)
            present = replace(present, w=np.broadcast_to(w, present.w.shape))
            if self._takes_targets_from_layer:
                present = replace(present, snr_db=targets_of(self._layer, present.snr_db.shape))
            links = self._single_links(present)
        return np.array(links, object).reshape(self._transmission.batch)

    def _single_links(self, transmission: Transmission) -> list[SingleLink]:
        """Split a transmission into one link for each channel of its batch, in a flat list."""
        _require_served(transmission.snr_db)
        has_single_weights = self._layer is not None and self._layer.dtype == "float32"
        dtype = np.float32 if self.precision == "single" or has_single_weights else np.float64
        epsilon = float(np.finfo(dtype).eps)

        links = []
        for index in np.ndindex(*transmission.batch):
            one_channel = replace(
                transmission,
                h=transmission.h[index],
                w=transmission.w[index],
                snr_db=transmission.snr_db[index],
            )
            links.append(SingleLink(one_channel, self._errors, self._modem, epsilon))
        return links

    def _beamformers_of_layer(self) -> Any:
        """Return ``[channels, subbands, antennas, groups]``, or None if there is no layer.

        It is a tensor, so that a compiled function follows the layer's weights.
        """
        if self._layer is None:
            return None
        shape = self._transmission.w.shape
        w = ops.as_complex(self._layer.beamformer(), self)
        w = ops.broadcast_to(self._transmission.settings.beams_with_all_axes(w), shape)
        return ops.reshape(w, [-1, *shape[-3:]])

    def _gains_db(self, ebno_db: Any) -> Any:
        """Find the gain on each channel's power at which its lowest target equals ``ebno_db``."""
        if ebno_db is None:
            return ops.as_real(np.zeros(len(self._links)), self)
        ebno_db = ops.as_real(ebno_db, self)
        if len(ebno_db.shape) > 0:
            raise ValueError(f"ebno_db must be a scalar, got shape {tuple(ebno_db.shape)}")
        ops.require(abs(ebno_db) < math.inf, "ebno_db must be finite")
        bits_per_symbol = self.block.information_bits / self.block.symbols
        snr_db = ebno_db + 10 * math.log10(bits_per_symbol)
        return snr_db - self._lowest_targets_db()

    def _lowest_targets_db(self) -> Any:
        """Return each channel's lowest target among the users who are served, as a tensor."""
        layer: Any = self._layer
        if not self._takes_targets_from_layer or not layer.budget:
            return ops.as_real([link.lowest_target_db for link in self._links], self)

        # Under a budget the targets are among the layer's weights, and change with each design.
        targets_db = ops.as_real(layer._value("reached_db"), self)
        if layer._settings.for_rates:
            # A target of -inf becomes +inf, so that it is never the lowest.
            served_db = ops.where(targets_db > -math.inf, targets_db, -targets_db)
            targets_db = -xp.largest(-served_db, -1)[..., 0]
        return ops.reshape(ops.broadcast_to(targets_db, self._transmission.batch), [-1])


def _require_served(snr_db: Reals) -> None:
    if np.isneginf(snr_db).all(axis=-1).any():
        raise ValueError("snr_db must be finite for at least one user, got only -inf")


def _require_range(channels: list[Complexes], w: Complexes) -> None:
    largest_h = max(abs(h).max() for h in channels)
    largest_w = abs(w).max()
    for size in (largest_h, largest_w):
        if size != 0 and not _SMALLEST < size < _LARGEST:
            raise ValueError(
                f"|h| / sqrt(noise_power) reaches {largest_h:g} and |w| reaches {largest_w:g}, but "
                f"the link takes {_SMALLEST:g} to {_LARGEST:g}; check their units"
            )
