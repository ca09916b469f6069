"""The multicast link, from bits to each user's decisions."""

import math
import numbers
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sionna.phy import Block

from precoders import Design, Impairments, MulticastPrecoder
from precoders._inputs import Complexes, as_decibels, as_integer, per_user

from .._block_format import BlockFormat
from .._checks import as_beamformer, as_noise, as_paths
from . import ops
from .modem import Reception, shared_modem
from .phase_errors import PhaseErrors

_ERRORS = ("impairments", "phase_std_deg", "phase_covariance_deg2")
_FROM_DESIGN = ("snr_db", "noise_power", "per_path", *_ERRORS)
# Of |h| and |w|: their products must stay within single precision.
_SMALLEST, _LARGEST = 1e-18, 1e18


class MulticastLink(Block):
    """Bit source, optional LDPC code, mapper, precoder, phase errors, noise and receivers.

    Hand it to :func:`linksim.measure` for figures per user, or to Sionna's ``sim_ber`` or
    ``PlotBER``, which pool the users.

    ``link(batch_size, ebno_db)`` returns the bits sent and decided, both ``[batch_size, users,
    information bits]``. The transmit power is scaled so that the SNR target (the lowest, if they
    differ) equals that Eb/N0, with no charge for pilots. Without ``ebno_db``, w is sent as it is.

    Args:
        h: ``[users, antennas]``, or ``[users, paths, antennas]`` with ``per_path``.
        w: The beamformer ``[antennas]``, or an adapted ``MulticastPrecoder``, whose later changes
            the link follows.
        snr_db: The target that ``w`` is meant to meet. A user below it is in outage.
        noise_power, impairments, phase_std_deg, phase_covariance_deg2, per_path: As in
            ``precoders.design``. These describe the world, and may differ from what ``w`` was
            designed for. Like ``snr_db``, those left out come from ``w`` if it is a layer.
        common_errors: All users see the same draw, as when the transmitter causes the errors.
        modulation: One of :data:`MODULATIONS`.
        block_symbols: Data symbols per draw of the errors: 64, or 256 with a code, unless given.
        coderate: Of Sionna's 5G LDPC code, with one codeword per block; None for no code.
        pilots: Symbols per block from which each receiver estimates its effective channel. With
            0, the receivers know it.
        precision, device: Sionna's; ``device`` is for Sionna 2.
    """

    def __init__(
        self,
        h: ArrayLike,
        w: Any,
        *,
        snr_db: ArrayLike | None = None,
        noise_power: ArrayLike | None = None,
        phase_std_deg: ArrayLike | None = None,
        phase_covariance_deg2: ArrayLike | None = None,
        impairments: Impairments | None = None,
        per_path: bool | None = None,
        common_errors: bool = False,
        modulation: str = "qpsk",
        block_symbols: int | None = None,
        coderate: float | None = None,
        pilots: int = 0,
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(precision=precision, device=device)
        if isinstance(w, Design):
            raise ValueError("w is a Design: use MulticastLink.from_design(design), or its w")
        given = (snr_db, noise_power, per_path, impairments, phase_std_deg, phase_covariance_deg2)
        layer = w if isinstance(w, MulticastPrecoder) else None
        if layer and layer.get_config()["normalize"] and snr_db is None:
            raise ValueError(
                "snr_db is needed with a normalised layer, which no longer meets its own target; "
                "snr_db=0 makes ebno_db the transmitted Eb/N0"
            )
        world = _overridden(
            layer.settings if layer else {"snr_db": 0, "noise_power": 1, "per_path": False},
            dict(zip(_FROM_DESIGN, given, strict=True)),
        )
        channel = as_paths(h, world["per_path"])
        users, paths, antennas = channel.shape
        beamformer = as_beamformer(layer.w if layer else w, antennas)
        self.block = BlockFormat(modulation, coderate, block_symbols, pilots)
        self.block.require_fits(users, antennas, paths)
        self.snr_db = per_user("snr_db", as_decibels("snr_db", world["snr_db"]), users)
        # Dividing by the noise here, in double precision, keeps link budgets in range.
        self.gains = channel / np.sqrt(as_noise(world["noise_power"], users))[:, None, None]
        _require_range(self.gains, beamformer)
        self._h = ops.as_complex(self.gains, self)
        impairments = Impairments.resolve(*(world[name] for name in _ERRORS))
        errors = PhaseErrors(impairments, world["per_path"], common_errors)
        self._errors = *errors.tensors(*channel.shape, self), errors.common
        self.modem = shared_modem(self.block, **ops.placement(self))
        self.layer = layer or _holding(beamformer, self.precision)

    @classmethod
    def from_design(cls, design: Design, **options: Any) -> Self:
        """The link that a design was made for; ``options`` add to its settings or replace them."""
        if not isinstance(design, Design):
            raise ValueError(f"design must be a precoders.Design, got a {type(design).__name__}")
        return cls(design.h, design.w, **_overridden(design.settings, options))

    def call(self, batch_size: Any, ebno_db: Any = None) -> tuple[Any, Any]:
        if isinstance(batch_size, numbers.Number):
            batch_size = as_integer("batch_size", batch_size, 1)
        gain_db = 0.0
        if ebno_db is not None:
            bits_db = 10 * math.log10(self.block.information_bits / self.block.symbols)
            gain_db = ops.as_real(ebno_db, self) + (bits_db - float(self.snr_db.min()))
        gain_db = ops.as_real(gain_db, self)
        if len(gain_db.shape):
            raise ValueError(f"ebno_db must be a scalar, got shape {tuple(gain_db.shape)}")
        bits, reception = self.send(batch_size)
        decided, _ = self.modem.decide(reception, gain_db)
        return ops.broadcast_to(bits[:, None], [batch_size, *decided.shape[1:]]), decided

    def send(self, blocks: Any) -> tuple[Any, Reception]:
        """Fresh bits, and what reaches the users of them."""
        bits, symbols = self.modem.transmit(blocks)
        precoded = self.layer(symbols)
        x = ops.as_complex(precoded[0] if isinstance(precoded, tuple) else precoded, self)
        return bits, self.modem.propagate(x, self._h, *self._errors)


def _overridden(settings: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """A design's view of the world, and over it whatever is ``given`` as other than None."""
    given = {name: value for name, value in given.items() if value is not None}
    world = {name: settings.get(name) for name in _FROM_DESIGN}
    if given.keys() & set(_ERRORS):
        world |= dict.fromkeys(_ERRORS)
    return world | given


def _require_range(gains: Complexes, w: Complexes) -> None:
    largest = np.abs(gains).max(), np.abs(w).max()
    if not all(size == 0 or _SMALLEST < size < _LARGEST for size in largest):
        raise ValueError(
            f"|h| / sqrt(noise_power) reaches {largest[0]:g} and |w| reaches {largest[1]:g}, but "
            f"the link takes {_SMALLEST:g} to {_LARGEST:g}; check their units"
        )


def _holding(w: Complexes, precision: str) -> MulticastPrecoder:
    """A layer that applies ``w``. It never designs, so its method is of no account."""
    layer = MulticastPrecoder(method="non-robust", precision=precision)
    layer.set_weights([w.real, w.imag])
    return layer
