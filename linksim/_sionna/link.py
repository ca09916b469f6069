"""The multicast link, from bits to each user's decisions."""

import math
import numbers
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sionna.phy import Block

from precoders import Design, Impairments, MulticastPrecoder
from precoders._shared import (
    Complexes,
    Reals,
    as_integer,
    judged,
    targets_of,
)

from .._block_format import BlockFormat
from .._checks import USUAL_MODULATION, as_modulation
from . import ops
from .downlink import Downlink
from .errors import Errors
from .modem import shared_modem

# Of |h| and |w|: their products must stay within single precision.
_SMALLEST, _LARGEST = 1e-18, 1e18


class MulticastLink(Block):
    """Bit source, optional LDPC code, mapper, precoder, impairments, noise and receivers.

    Hand it to :func:`linksim.measure` for figures per user, or to Sionna's ``sim_ber`` or
    ``PlotBER``, which pool the users.

    ``link(batch_size, ebno_db)`` returns the bits sent and decided, both ``[batch_size, *batch,
    users, information bits]``. The transmit power is scaled so that the SNR target (the lowest, if
    they differ) equals that Eb/N0, with no charge for pilots. Without ``ebno_db``, w is sent as it
    is. With ``codeword``, each block is spread over the elements, and SNRs are effective ones.

    Args:
        h: ``[*batch, users, antennas]``, with more axes under ``codeword``, ``combine`` and
            ``per_path``. Or a ``Design`` or an adapted layer alone, whose settings then apply.
        w: ``[*batch, (subbands,) antennas (, groups)]``, or an adapted ``MulticastPrecoder``,
            whose later changes the link follows. The batches broadcast.
        snr_db: The target that ``w`` is meant to meet. A user below it is in outage, so one
            whose target is -inf never is.
        noise_power, impairments, phase_std_deg, phase_covariance_deg2, per_path, combine, groups,
            codeword, subbands: As in ``precoders.design``. These describe the world, and may differ
            from what ``w`` was designed for. Like ``snr_db``, those left out come from the
            design or the layer. With bare arrays, a warning names an assumed target or error.
        common_errors: All users see the same draw, as when the transmitter causes the errors.
        modulation, block_symbols, coderate, pilots: As in :class:`BlockFormat`. Unless given, the
            modulation is the codeword's. Each element has that many pilots.
        precision, device: Sionna's; ``device`` is for Sionna 2.

    Attributes:
        block: The :class:`BlockFormat`, with the code rate that is really used.

    Example:
        >>> link = MulticastLink([[1, 0], [0, 1]], [[9, 0], [0, 9]], groups=[0, 1], snr_db=0,
        ...                      phase_std_deg=5)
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
        model = judged(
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
        ).transmission
        settings = model.settings
        users, elements, rx, paths, antennas = model.h.shape[-5:]
        self._w = model.w
        band = settings.subband_of_each(elements)
        self._layout = settings.group_of_each(users), band, settings.codeword
        modulation = as_modulation(modulation, settings.codeword)
        self.block = BlockFormat(modulation, coderate, block_symbols, pilots)
        self.block.require_fits(users, antennas, paths, rx, self._w.shape[-1], elements)
        self._settings = settings
        # Dividing by the noise here, in double precision, keeps link budgets in range.
        self._h = model.h / np.sqrt(settings.noise_of_each(users))[:, None, None, None, None]
        self._snr_db = None if self._layer and snr_db is None else _require_served(model.snr_db)
        _require_range(self._h, self._w)
        self._modem = shared_modem(self.block, **ops.placement(self))
        self._errors = Errors(settings.impairments, common_errors, self._modem, self._modem.normal)

    @classmethod
    def from_design(cls, design: Design, **options: Any) -> Self:
        """The link that a design was made for; ``options`` add to its settings or replace them."""
        if not isinstance(design, Design):
            raise ValueError(f"design must be a precoders.Design, got a {type(design).__name__}")
        return cls(design.h, design, **options)

    def call(self, batch_size: Any, ebno_db: Any = None) -> tuple[Any, Any]:
        if isinstance(batch_size, numbers.Number):
            batch_size = as_integer("batch_size", batch_size, 1)
        level_db = ops.as_real(0.0 if ebno_db is None else ebno_db, self)
        if len(level_db.shape):
            raise ValueError(f"ebno_db must be a scalar, got shape {tuple(level_db.shape)}")
        bits_db = 10 * math.log10(self.block.information_bits / self.block.symbols)
        sent, decided = [], []
        for downlink in self._downlinks(self._w if self._layer is None else self._applied()):
            gain_db = level_db
            if ebno_db is not None:
                gain_db = level_db + (bits_db - downlink.lowest_db)
            bits, reception = downlink.send(batch_size)
            decided.append(self._modem.decide(reception, gain_db))
            sent.append(ops.broadcast_to(bits, [batch_size, *decided[-1].shape[1:]]))
        shape = [batch_size, *self._h.shape[:-4], self.block.information_bits]
        return ops.reshape(ops.stack(sent, 1), shape), ops.reshape(ops.stack(decided, 1), shape)

    def downlinks(self) -> np.ndarray:
        """For :func:`linksim.measure`: each channel with its present beamformer, ``[*batch]``."""
        w = self._w
        if self._layer is not None:
            w = np.broadcast_to(self._settings.beams_with_all_axes(self._layer.w), w.shape)
        return np.reshape(np.array(self._downlinks(w), object), w.shape[:-3])

    def _downlinks(self, w: Any) -> list[Downlink]:
        targets = self._snr_db
        if targets is None:
            targets = _require_served(targets_of(self._layer, self._h.shape[:-4]))
        single = self.precision == "single" or (self._layer and self._layer.dtype == "float32")
        shared = (
            float(np.finfo(np.float32 if single else np.float64).eps),
            self._errors,
            self._modem,
        )
        return [
            Downlink(self._h[index], w[index], targets[index], *self._layout, *shared)
            for index in np.ndindex(*self._h.shape[:-5])
        ]

    def _applied(self) -> Any:
        """The layer's beamformers as a tensor, which follows its weights in a compiled function."""
        assert self._layer is not None
        w = ops.as_complex(self._layer.beamformer(), self)
        return ops.broadcast_to(self._settings.beams_with_all_axes(w), self._w.shape)


def _require_served(snr_db: Reals) -> Reals:
    if np.isneginf(snr_db).all(axis=-1).any():
        raise ValueError("snr_db must be finite for at least one user, got only -inf")
    return snr_db


def _require_range(gains: Complexes, w: Complexes) -> None:
    largest = np.abs(gains).max(), np.abs(w).max()
    if not all(size == 0 or _SMALLEST < size < _LARGEST for size in largest):
        raise ValueError(
            f"|h| / sqrt(noise_power) reaches {largest[0]:g} and |w| reaches {largest[1]:g}, but "
            f"the link takes {_SMALLEST:g} to {_LARGEST:g}; check their units"
        )
