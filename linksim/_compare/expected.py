"""The rates that theory and plain counting expect of a link, without simulating it.

They serve twice. They are the lines of a figure, and they say which user is the worst. The user
with the most simulated errors is often just unlucky, so its count would be too high.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import precoders
from precoders import Design
from precoders._shared import Reals

from .._block_format import BlockFormat
from .._theory import average_over_impairments, semi_analytic_ber
from .layout import LINES
from .safety import amplified, is_proportional, lowest_target_db, targets_db

# Few draws for the theory, since its errors average out over the channels.
_THEORY_DRAWS = 32
_OUTAGE_DRAWS = 20_000
# A coded line ends about here, three decades below what its markers can count.
_CODED_FLOOR = 1e-6
# Subtracting that floor leaves an error of about this share of it.
_FLOOR_ERROR = 0.03
# Below any true rate, so that a user who was promised nothing is never the worst.
_UNSERVED = -1


def expected_rates(
    design: Design, block: BlockFormat, snr_db: Reals, power_db: Reals, **overrides: Any
) -> tuple[dict[str, Reals], dict[str, Reals]]:
    """Each user's expected rates at each point, and the lines that sum them up.

    Args:
        snr_db, power_db: ``[points]``: the lowest SINR target, and the transmit power.
        overrides: A seed, and the true errors if the design was made for others.

    Returns:
        "ber", "bler" and "outage", ``[points, users]``; and the lines of ``blank_curves``.
    """
    gain_db = power_db - design.power_db
    served = np.isfinite(targets_db(design))
    modulation = block.keywords["modulation"]
    theory: dict[str, Any] = dict(
        overrides, gain_db=gain_db, draws=_THEORY_DRAWS, return_error=True
    )
    if design.settings.get("codeword"):
        # A design may be for Gaussian symbols, but a link sends its own.
        theory["codeword"] = modulation

    if block.coded:
        ber, bler, lines = _coded_rates(design, block, served, theory)
    else:
        ber, error = semi_analytic_ber(design, modulation=modulation, **theory)
        bler = ber  # Only the users' order matters, and that is the same.
        lines = _line(LINES["ber"], served, ber, error, guessed=np.zeros_like(ber))

    rates = {"ber": ber, "bler": bler, "outage": _outages(design, snr_db, gain_db, overrides)}
    return {name: np.where(served, rate, _UNSERVED) for name, rate in rates.items()}, lines


def _coded_rates(
    design: Design, block: BlockFormat, served: np.ndarray, theory: dict[str, Any]
) -> tuple[Reals, Reals, dict[str, Reals]]:
    """The BER, the BLER and their lines: the decoder's curve over AWGN, averaged over errors."""
    from .._awgn_curve import awgn_curve  # It loads Sionna.

    def average(rate_at: Callable[[Reals], Reals]) -> tuple[Reals, Reals]:
        # Raising the curve to a floor spares the sampling of rates far below it.
        mean, error = average_over_impairments(
            lambda snr: _CODED_FLOOR + (1 - _CODED_FLOOR) * rate_at(snr), design, **theory
        )
        return np.maximum(mean - _CODED_FLOOR, 0), error + _FLOOR_ERROR * _CODED_FLOOR

    curve = awgn_curve(block)
    ber, ber_error = average(curve.ber)
    bler, bler_error = average(curve.bler)
    simulated_part, _ = average(partial(curve.bler, extrapolate=False))
    guessed_share = 1 - simulated_part / np.maximum(bler, np.finfo(float).tiny)

    lines = _line(LINES["ber"], served, ber, ber_error, ber * guessed_share)
    lines |= _line(LINES["bler"], served, bler, bler_error, bler * guessed_share)
    return ber, bler, lines


def _line(
    name: str, served: np.ndarray, rate: Reals, error: Reals, guessed: Reals
) -> dict[str, Reals]:
    """From ``[points, users]`` to ``[points, (worst user, mean)]``."""

    def worst_and_mean(values: Reals) -> Reals:
        return np.column_stack([values[:, served].max(axis=1), values.mean(axis=1)])

    line = worst_and_mean(rate)
    return {
        name: line,
        f"{name}_error": worst_and_mean(rate + error) - line,
        f"{name}_guessed": worst_and_mean(guessed),
    }


def _outages(design: Design, snr_db: Reals, gain_db: Reals, overrides: dict[str, Any]) -> Reals:
    """``[points, users]``, by counting."""
    above_lowest_db = targets_db(design) - lowest_target_db(design)

    counted: dict[Any, Reals] = {}
    outages = []
    for lowest_db, gain in zip(snr_db, gain_db, strict=True):
        # Where the SNR follows the power, points with one margin have one outage.
        case = round(lowest_db - gain, 9) if is_proportional(design) else (lowest_db, gain)
        if case not in counted:
            counted[case] = precoders.outage_probability(
                amplified(design, gain),
                snr_db=lowest_db + above_lowest_db,
                draws=_OUTAGE_DRAWS,
                rare=False,
                **overrides,
            ).probability
        outages.append(counted[case])
    return np.array(outages)
