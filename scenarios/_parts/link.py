"""The flags of a simulated link, and the rates of its worst user."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

import linksim
import precoders
from linksim import _shared

from .._runner.settings import Flags

# The fewest and the most blocks of a coded point whose marker only confirms a line.
_CONFIRMING_BLOCKS = (96, 96)


class _Usual(str):
    """A default that can be told from the same word given by the user."""


@dataclass(frozen=True, kw_only=True)
class LinkFlags(Flags):
    """What the link sends, and for how long.

    Example:
        >>> LinkFlags(modulation="qpsk").usual_targets_db.tolist()
        [0.0, 2.0, 4.0, 6.0, 8.0, 10.0]
    """

    modulation: Literal["bpsk", "qpsk", "16qam", "64qam", "256qam"] = _Usual("qpsk")  # type: ignore[assignment]
    """The constellation. Gray-labelled, as in Sionna. Unless given, it follows --codeword."""
    coderate: float | None = None
    """Rate of the 5G LDPC code, such as 1/2. It adds BLER curves. None: uncoded."""
    pilots: int = 0
    """Symbols per block from which a receiver estimates its channel. 0: it knows the channel."""
    block_symbols: int | None = None
    """Data symbols per draw of the errors. None: 64, or 256 with a code."""
    target_errors: int = 100
    """In each realisation, a point stops once a user has had errors in this many blocks."""
    min_blocks: int | None = None
    """But not before this many blocks. None: 500, or about 100 with a code."""
    max_blocks: int | None = None
    """And at the latest after this many. None: 5000, or up to 200 with a code."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_fraction("coderate")
        self.require_at_least(pilots=0, target_errors=1, min_blocks=1, max_blocks=1)
        codeword = getattr(self, "codeword", None)
        if codeword in linksim.MODULATIONS and codeword != self.modulation:
            if not isinstance(self.modulation, _Usual):
                raise ValueError(f"--codeword is {codeword}, but --modulation {self.modulation}")
            object.__setattr__(self, "modulation", codeword)

    @property
    def link_keywords(self) -> dict[str, Any]:
        """For ``linksim.MulticastLink`` and ``linksim.BlockFormat``."""
        return {
            "modulation": self.modulation,
            "coderate": self.coderate,
            "pilots": self.pilots,
            "block_symbols": self.block_symbols,
        }

    @property
    def usual_targets_db(self) -> np.ndarray:
        """SNRs over which the error rate of this modulation and code falls."""
        return _shared.waterfall_snr_db(self.modulation, self.coderate)

    def stopping_keywords(self, confirming: bool = False) -> dict[str, Any]:
        """For ``linksim.measure``. Fewer coded blocks do where they are ``confirming`` a line."""
        if not self.coderate:
            fewest, most = _shared.UNCODED_BLOCKS
        elif confirming:
            fewest, most = _CONFIRMING_BLOCKS
        else:
            fewest, most = _shared.CODED_BLOCKS
        return {
            "target_errors": self.target_errors,
            "min_blocks": self.min_blocks or fewest,
            "max_blocks": self.max_blocks or max(most, self.min_blocks or 0),
        }


def expected_rates(
    design: precoders.Design,
    link: LinkFlags,
    snr_db: np.ndarray,
    power_db: np.ndarray,
    **world: Any,
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """What theory and plain counting expect of a link, without simulating it.

    Args:
        snr_db, power_db: Each point's SNR target and transmit power. Where the design's targets
            differ, this is the lowest, as in ``linksim.measure``.
        world: Keywords that ``precoders.outage_probability`` and the theory share. Those left out
            are the design's.

    Returns:
        Each user's "ber", "bler" and "outage", ``[points, users]``; and the lines of
        :class:`LinkCurves`, ``[points, (worst user, mean)]``. A user who was promised nothing has
        rates of -1 in the former, and is never the worst.

    Example:
        >>> design = precoders.design([[1.0]], method="non-robust")
        >>> rates, _ = expected_rates(design, LinkFlags(), np.zeros(1), np.array([6.0]))
        >>> rates["ber"].round(3).tolist()
        [[0.023]]
    """
    block = linksim.BlockFormat(**link.link_keywords)
    return _shared.expected_rates(design, block, snr_db, power_db, **world)


def worst_and_mean(rate: Any, *evidence: np.ndarray) -> np.ndarray:
    """A rate of ``linksim.measure`` as ``[points, (worst user, mean), (estimate, lower, upper)]``.

    The user with the most counted errors is often just unlucky, and its count is too high. So the
    worst user is the one with the highest ``evidence``, ``[points, users]``; later ones break ties.

    Example:
        >>> link = linksim.MulticastLink([[1.0], [0.5]], [1.0], snr_db=0, phase_std_deg=0)
        >>> outage = linksim.measure(link, power_db=[3], max_blocks=10).outage
        >>> worst_and_mean(outage, np.array([[0.0, 1.0]]))[0, :, 0].tolist()
        [1.0, 0.5]
    """
    return _shared.of_worst_and_mean(rate, _shared.worst_users(*evidence))
