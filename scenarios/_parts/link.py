"""The flags of a simulated link, and the rates of its worst user."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

import linksim
import precoders

from .._runner.settings import Flags
from .curves import LINES

# The fewest and the most blocks of a point, in each realisation.
_UNCODED_BLOCKS, _CODED_BLOCKS = (500, 5000), (100, 200)
# Markers that only confirm a line need fewer.
_CONFIRMING_BLOCKS = (96, 96)
# Few draws for the theory, since its errors average out over the realisations.
_THEORY_DRAWS = 32
_DRAWS_TO_CHOOSE = 20_000
# A coded line ends about here, three decades below what its markers can count.
_CODED_FLOOR = 1e-6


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
    """Gray-labelled, as in Sionna. Unless given, it follows --codeword."""
    coderate: float | None = None
    """Rate of the 5G LDPC code, such as 0.5; adds BLER curves. None: uncoded."""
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
        return {n: getattr(self, n) for n in ("modulation", "coderate", "pilots", "block_symbols")}

    @property
    def usual_targets_db(self) -> np.ndarray:
        """SNRs over which the error rate of this modulation and code falls."""
        bits = linksim.BITS_PER_SYMBOL[self.modulation]
        axes = min(bits, 2)
        if self.coderate:  # From the Shannon limit upwards.
            snr, steps = (4 ** (self.coderate * bits / axes) - 1) * axes / 2, np.arange(5.0)
        else:  # From where neighbouring symbols are as far apart as QPSK's at 0 dB.
            snr, steps = (4 ** (bits / axes) - 1) * axes / 6, np.arange(0.0, 11, 2)
        return np.round(10 * np.log10(snr)) + steps

    def stopping_keywords(self, confirming: bool = False) -> dict[str, Any]:
        """For ``linksim.measure``. Fewer coded blocks do where they are ``confirming`` a line."""
        coded = _CONFIRMING_BLOCKS if confirming else _CODED_BLOCKS
        fewest, most = coded if self.coderate else _UNCODED_BLOCKS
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
        world: Keywords that ``precoders.outage_probability`` and the theory share.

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
    h, w, gain_db = design.h, design.w, power_db - design.power_db
    theory = {
        "h": h,
        "w": w,
        "gain_db": gain_db,
        "draws": _THEORY_DRAWS,
        "return_error": True,
    } | world
    if world.get("codeword"):  # A design may be for Gaussian symbols, but a link sends its own.
        theory["codeword"] = link.modulation
    promised_db = np.broadcast_to(design.snr_db, len(h))
    served = np.isfinite(promised_db)
    line = partial(_line, served)
    if link.coderate:
        curve = linksim.awgn_curve(linksim.BlockFormat(**link.link_keywords))
        ber, ber_error = _coded_average(curve.ber, theory)
        bler, bler_error = _coded_average(curve.bler, theory)
        known = _coded_average(partial(curve.bler, extrapolate=False), theory)[0]
        guessed = 1 - known / np.maximum(bler, np.finfo(float).tiny)
        lines = line("ber", ber, ber_error, guessed) | line("bler", bler, bler_error, guessed)
    else:
        ber, ber_error = linksim.semi_analytic_ber(modulation=link.modulation, **theory)
        bler, lines = ber, line("ber", ber, ber_error)
    count = partial(precoders.outage_probability, h, rare=False, draws=_DRAWS_TO_CHOOSE, **world)
    # Where the SNR follows the power, points of one margin have one outage.
    scales = world.get("groups") is None and not world.get("codeword")
    cases = np.round(snr_db - gain_db, 9) if scales else np.arange(len(snr_db))
    _, first, alike = np.unique(cases, return_index=True, return_inverse=True)
    above_db = np.where(served, promised_db - promised_db[served].min(), 0)
    outage = [count(w=w * 10 ** (gain_db[i] / 20), snr_db=snr_db[i] + above_db) for i in first]
    rates = {"ber": ber, "bler": bler, "outage": [outage[i].probability for i in alike]}
    return {name: np.where(served, rate, -1) for name, rate in rates.items()}, lines


def _coded_average(curve: Callable[[Any], Any], theory: dict[str, Any]) -> tuple[Any, Any]:
    """With its standard error. The curve is raised to the floor, which spares deeper sampling."""
    mean, error = linksim.average_over_impairments(
        lambda snr: _CODED_FLOOR + (1 - _CODED_FLOOR) * curve(snr), **theory
    )
    return np.maximum(mean - _CODED_FLOOR, 0), error + 0.03 * _CODED_FLOOR


def _line(
    served: np.ndarray, name: str, rate: Any, error: Any, guessed: Any = 0.0
) -> dict[str, np.ndarray]:
    """``guessed`` is the share of a rate from beyond the decoder curve's last simulated point."""

    def of_users(values: np.ndarray) -> np.ndarray:
        return np.c_[values[:, served].max(axis=1), values.mean(axis=1)]

    line, stored = of_users(rate), LINES[name]
    return {
        stored: line,
        f"{stored}_error": of_users(rate + error) - line,
        f"{stored}_guessed": of_users(rate * guessed),
    }


def worst_and_mean(rate: Any, *evidence: np.ndarray) -> np.ndarray:
    """A rate of ``linksim.measure`` as ``[points, (worst user, mean), (estimate, lower, upper)]``.

    The user with the most counted errors is often just unlucky, and its count is too high. So the
    worst user is the one with the highest ``evidence``, ``[points, users]``; later ones break ties.

    Example:
        >>> link = linksim.MulticastLink([[1.0], [0.5]], [1.0])
        >>> outage = linksim.measure(link, power_db=[3], max_blocks=10).outage
        >>> worst_and_mean(outage, np.array([[0.0, 1.0]]))[0, :, 0].tolist()
        [1.0, 0.5]
    """
    ranks = np.lexsort(evidence[::-1])
    worst = np.arange(len(ranks)), ranks[:, -1]
    of_worst = np.c_[rate.estimate[worst], rate.lower[worst], rate.upper[worst]]
    of_mean = np.c_[rate.mean.estimate, rate.mean.lower, rate.mean.upper]
    return np.stack([of_worst, of_mean], axis=1)
