"""One design's curves: bits sent through the Sionna link at each target and power."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from precoders import Design
from precoders._shared import Reals

from .._block_format import BlockFormat
from .._rates import UserRates
from .expected import expected_rates
from .layout import LIMITS, RATES, USERS, blank_curves

# The fewest and the most blocks of a point, on each channel. Decoding is slow.
UNCODED_BLOCKS = (500, 5000)
CODED_BLOCKS = (100, 200)
TARGET_ERRORS = 100
# Outage needs no decoder, so beside a coded link it is counted on this many one-symbol blocks.
OUTAGE_BLOCKS = 2000

_COUNT_FIELDS = ("errors", "trials")


@dataclass(frozen=True, kw_only=True)
class LinkSimulation:
    """What all designs are sent through.

    Attributes:
        world: Keywords that override a design's own, such as the true ``impairments``.
        block: The modulation, code and pilots.
        options: Further keywords of ``MulticastLink``.
        stopping: The keywords of ``measure`` that end a point.
    """

    world: dict[str, Any]
    block: BlockFormat
    options: dict[str, Any]
    stopping: dict[str, Any]

    def curves(
        self,
        design: Design,
        snr_db: Reals,
        power_db: Reals,
        simulated: np.ndarray,
        seeds: dict[str, int],
    ) -> dict[str, np.ndarray]:
        """The arrays of ``blank_curves``, and each rate's counts, with the points first.

        Args:
            snr_db, power_db: ``[points]``: the lowest SINR target, and the transmit power.
            simulated: ``[points]``: where bits are sent. Other points get only their theory, and
                on a coded link their outage.
            seeds: For the "theory" and the "link". With the same ones, every design sees the same
                bits, errors and noise.
        """
        points = len(snr_db)
        link_seed = seeds["link"]
        expected, lines = expected_rates(
            design, self.block, snr_db, power_db, seed=seeds["theory"], **self.world
        )
        curves = blank_curves(points) | blank_counts(points)
        curves |= {"power_db": power_db, "blocks": np.zeros(points)}
        if has_theory(self.block, design.settings):
            curves |= lines

        def keep(name: str, rate: UserRates, at: np.ndarray, tie_breaker: str) -> None:
            worst = worst_users(expected[name][at], expected[tie_breaker][at])
            curves[name][at] = of_worst_and_mean(rate, worst)
            curves[f"{name}_counts"][at] = of_worst_and_mean(rate, worst, _COUNT_FIELDS)

        if simulated.any():
            sweep = {"snr_db": snr_db[simulated], "power_db": power_db[simulated]}
            measured = self._measure(design, self.block.keywords, sweep | self.stopping, link_seed)
            curves["blocks"][simulated] = measured.blocks
            keep("ber", measured.ber, simulated, tie_breaker="outage")
            keep("bler", measured.bler, simulated, tie_breaker="outage")
            keep("outage", measured.outage, simulated, tie_breaker="ber")
        if self.block.coded:
            sweep = {"snr_db": snr_db, "power_db": power_db}
            length = {"min_blocks": OUTAGE_BLOCKS, "max_blocks": OUTAGE_BLOCKS}
            measured = self._measure(design, {"block_symbols": 1}, sweep | length, link_seed)
            keep("outage", measured.outage, np.full(points, True), tie_breaker="ber")
        else:
            longest = _longest_with_same_margin(power_db - snr_db, curves["blocks"])
            for name in ("outage", "outage_counts"):
                curves[name] = curves[name][longest]
        return curves

    def _measure(
        self, design: Design, block: dict[str, Any], points: dict[str, Any], seed: int
    ) -> Any:
        # These load Sionna, which a comparison without curves does not need.
        from .._measure import measure
        from .._sionna.link import MulticastLink

        link = MulticastLink.from_design(design, **self.world, **block, **self.options)
        return measure(link, seed=seed, **points)


def blank_counts(*shape: int) -> dict[str, np.ndarray]:
    """Each rate's errors and trials, for the worst user and for all users."""
    axes = (*shape, len(USERS), len(_COUNT_FIELDS))
    return {f"{name}_counts": np.full(axes, np.nan) for name in RATES}


def has_theory(block: BlockFormat, settings: dict[str, Any]) -> bool:
    """Whether the semi-analytic rates are those of the link."""
    # Theory follows the worst code block, but a transport block is lost with any of them.
    if block.coded and settings.get("code_blocks") not in (None, 1):
        return False
    # With pilots, only the decoder's curve for one flat receive antenna is known.
    if not block.pilots:
        return True
    return block.coded and not settings.get("combine") and not settings.get("codeword")


def worst_users(*evidence: Reals) -> np.ndarray:
    """At each point, the user with the highest ``evidence``, of which later ones break ties."""
    from_best_to_worst = np.lexsort(evidence[::-1])
    return from_best_to_worst[:, -1]


def of_worst_and_mean(
    rate: UserRates, worst: np.ndarray, fields: tuple[str, ...] = LIMITS
) -> Reals:
    """``[points, (worst user, mean), fields]``, where ``worst`` is each point's worst user."""
    points = np.arange(len(worst))
    of_worst = np.column_stack([getattr(rate, field)[points, worst] for field in fields])
    of_mean = np.column_stack([getattr(rate.mean, field) for field in fields])
    return np.stack([of_worst, of_mean], axis=1)


def _longest_with_same_margin(margin_db: Reals, blocks: Reals) -> np.ndarray:
    """Points with one margin count the same outages in the same blocks. The longest says most."""
    same = np.isclose(margin_db, margin_db[:, None], rtol=0, atol=1e-9)
    return np.argmax(np.where(same, blocks, -1), axis=1)
