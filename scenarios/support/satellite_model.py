"""The flags of `linksim satellite`, and the share of the area that a beamformer covers."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

import precoders
from linksim import SatelliteLink
from scenarios import ComparisonSettings

from .feed_pointing import FeedPointingFlags

# Further users, who are not designed for, measure the covered area. Each gets so many draws.
NEWCOMERS_PER_BEAM = 20
NEWCOMER_DRAWS = 2000
# The newcomers, at least one per beam, must fit in a channel of MOST_FEEDS ** 2 entries.
MOST_FEEDS = 2048
# With fewer outages than this at the target, plain counting is too coarse.
_FEW_OUTAGES = 100


@dataclass(frozen=True, kw_only=True)
class SatelliteFlags(FeedPointingFlags, ComparisonSettings):
    """The broadcast and its users."""

    realizations: int = 20
    """Independent drops of users to average. Raising it extends a stored run."""
    users: int = 70
    """Receivers, shared equally between the beams."""
    snr_db: float = 6.0
    """SNR target."""
    phase_std_deg: float = 5.0
    """Standard deviation of each feed's phase error."""
    minimize: Literal["total", "peak"] = "total"
    """The total power, or that of the most loaded feed."""
    draws: int = 100_000
    """Phase errors drawn to measure the worst user's outage."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_at_least(users=1, draws=1)

    def require_runnable(self) -> None:
        super().require_runnable()
        if self.link.feeds > MOST_FEEDS:
            raise ValueError(f"--feeds must be at most {MOST_FEEDS:,}, got {self.link.feeds}")
        self.link.draw_users(self.users)  # Refuses a channel that is too large.
        self.impairments(self.link.feeds)  # And errors that do not fit the feeds.
        self.require_pointing_fits(self.users, self.outage)

    @property
    def model(self) -> dict[str, Any]:
        """The keywords that a design and its outage share, apart from pointing errors."""
        return {
            "snr_db": self.snr_db,
            "impairments": self.impairments(self.link.feeds),
            "noise_power": self.link.noise_power,
        }

    def model_at(self, positions_deg: np.ndarray, draws: int, seed: int) -> dict[str, Any]:
        """The same for users at these positions, with up to ``draws`` of their pointing errors."""
        model = self.model
        errors = self.with_pointing(model["impairments"], positions_deg, draws, seed)
        return model | {"impairments": errors}


def draw_newcomers(link: SatelliteLink, rng: np.random.Generator) -> np.ndarray:
    """The positions of further users, placed like the others."""
    per_beam = min(NEWCOMERS_PER_BEAM, MOST_FEEDS**2 // link.feeds**2)
    return link.draw_users(per_beam * link.feeds, seed=rng)


def covered_shares(
    settings: SatelliteFlags, newcomers_deg: np.ndarray, beamformers: np.ndarray, seed: int
) -> np.ndarray:
    """For each method's beamformer, the share of the newcomers who meet the outage target."""
    h = settings.link.channel(newcomers_deg)
    is_rare = settings.outage * NEWCOMER_DRAWS < _FEW_OUTAGES
    # Samples of pointing errors cannot be weighted towards rare outages, so there are more of them.
    samples = max(NEWCOMER_DRAWS, math.ceil(_FEW_OUTAGES / settings.outage))
    model = settings.model_at(newcomers_deg, samples, seed)
    shares = np.full(len(beamformers), np.nan)
    for method, w in enumerate(beamformers):
        if not np.isnan(w).any():
            outage = precoders.outage_probability(
                h, w, draws=NEWCOMER_DRAWS, rare=is_rare, seed=seed, **model
            )
            shares[method] = np.mean(outage.probability <= settings.outage)
    return shares
