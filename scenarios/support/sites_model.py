"""The flags of `linksim sites`, its channel, its precoding schemes, and their rates."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

import precoders
from scenarios import ComparisonSettings, load_method

ALONE = "each-site-alone"
JOINT = "joint-rzf"
# A phase of this standard deviation is uniform to within 1.5%.
FREE_DEG = 180.0
# 3GPP TR 38.901's street canyon (UMi) without line of sight, as Sionna has it.
SITE_ABOVE_USER_M = 8.5
NEAREST_M = 10.0
SHADOWING_DB = 7.82
THERMAL_NOISE_DBM_PER_HZ = -174
# From zero-forcing to the matched filter, in units of the MMSE precoder's regulariser.
REGULARISERS = 10 ** np.arange(-1, 4.5, 0.5)
# What the baselines choose their regulariser by: a function of the users' rates.
GOALS: dict[str, Any] = {"fair": lambda rates: np.log(rates).sum(), "sum": np.sum, "worst": np.min}
# A quantile must rest on so many draws below it. For choosing a regulariser, the second will do.
LEAST_OUTAGES = 20
TUNING_OUTAGES = 200


@dataclass(frozen=True, kw_only=True)
class SitesFlags(ComparisonSettings):
    """The sites, their oscillators and their users."""

    realizations: int = 40
    """Independent drops of users to average. Raising it extends a stored run."""
    methods: tuple[str, ...] = ("wmmse", "direct")
    """Design methods to compare with joint zero-forcing, and with each site precoding alone."""
    maximize: Literal["fair", "sum", "worst"] = "fair"
    """The goal of the designs, and of the baselines' choice of regulariser."""
    sites: int = 3
    """They stand evenly on a circle, and the users are dropped inside it."""
    radius_m: float = 100.0
    """Of that circle."""
    site_antennas: int = 4
    """Antennas at each site."""
    users: int = 6
    """Receivers, each with a stream of its own."""
    site_power_dbm: float = 30.0
    """The most that each site can send."""
    carrier_hz: float = 3.5e9
    """Sets the path loss: 0.5 to 100 GHz."""
    bandwidth_hz: float = 20e6
    """Noise bandwidth."""
    noise_figure_db: float = 9.0
    """Of a receiver."""
    oscillator_std_deg: float = 30.0
    """Standard deviation of each site's oscillator. It is that of the table and the map."""
    oscillator_sweep_deg: tuple[float, ...] = (0.0, 10.0, 20.0, 45.0, 60.0)
    """Further standard deviations to plot against. Free-running oscillators are always added."""
    phase_std_deg: float = 5.0
    """Standard deviation of each antenna's own phase error, on top of its site's."""
    draws: int = 10_000
    """Errors drawn to find each user's SINR at the outage target."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_at_least(sites=2, site_antennas=1, users=1, radius_m=NEAREST_M)
        self.require_at_least(carrier_hz=500_000_000, bandwidth_hz=1, noise_figure_db=0)
        self.require_at_least(oscillator_std_deg=0, oscillator_sweep_deg=0, phase_std_deg=0)

    def require_runnable(self) -> None:
        super().require_runnable()
        self.require_at_most(sites=64, site_antennas=64, users=256, carrier_hz=10**11)
        self.require_at_most(oscillator_std_deg=FREE_DEG, oscillator_sweep_deg=FREE_DEG)
        needed = math.ceil(LEAST_OUTAGES / self.outage)
        if self.draws < needed:
            raise ValueError(f"--outage {self.outage:g} needs --draws {needed} or more")

    @property
    def schemes(self) -> tuple[str, ...]:
        """The two baselines, and then the methods."""
        return (ALONE, JOINT, *self.methods)

    @property
    def deviations_deg(self) -> list[float]:
        """The oscillators' standard deviations, in order. The last is free-running."""
        return sorted({self.oscillator_std_deg, *self.oscillator_sweep_deg, FREE_DEG})

    @property
    def site_positions_m(self) -> np.ndarray:
        """Like the users' positions, these are x + iy."""
        return self.radius_m * 1j * np.exp(2j * np.pi * np.arange(self.sites) / self.sites)

    @property
    def noise_dbm(self) -> float:
        """The noise power of a receiver."""
        return THERMAL_NOISE_DBM_PER_HZ + 10 * np.log10(self.bandwidth_hz) + self.noise_figure_db

    def path_loss_db(self, distance_m: Any) -> Any:
        """3GPP TR 38.901's UMi without line of sight or shadowing, at a ground distance."""
        direct_m = np.hypot(np.maximum(distance_m, NEAREST_M), SITE_ABOVE_USER_M)
        return 22.4 + 35.3 * np.log10(direct_m) + 21.3 * np.log10(self.carrier_hz / 1e9)

    def model(self, oscillator_std_deg: float) -> dict[str, Any]:
        """The keywords that a design and its check share."""
        covariance = precoders.subarray_covariance(
            [self.site_antennas] * self.sites, oscillator_std_deg, self.phase_std_deg
        )
        streams = np.arange(self.users)
        return {"groups": streams, "phase_covariance_deg2": covariance, "outage": self.outage}


def drop(settings: SitesFlags, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The users' positions, and ``[users, antennas]`` for noise of 1 and a limit of 1 per site."""
    area_share, turns = rng.random((2, settings.users))
    positions_m = settings.radius_m * np.sqrt(area_share) * np.exp(2j * np.pi * turns)
    distance_m = abs(positions_m[:, None] - settings.site_positions_m)
    loss_db = rng.normal(settings.path_loss_db(distance_m), SHADOWING_DB)
    snr_db = settings.site_power_dbm - settings.noise_dbm - loss_db

    parts = rng.standard_normal((settings.users, settings.sites, settings.site_antennas, 2))
    rayleigh = (parts[..., 0] + 1j * parts[..., 1]) / np.sqrt(2)
    h = 10 ** (snr_db[..., None] / 20) * rayleigh
    return positions_m, h.reshape(settings.users, -1)


def zero_forcing(h: np.ndarray, regulariser: float) -> np.ndarray:
    """W = H^H (H H^H + regulariser I)^-1, with a power of 1 in each beam as in Sionna."""
    w = np.linalg.solve(h @ h.conj().T + regulariser * np.eye(len(h)), h).conj().T
    return w / np.linalg.norm(w, axis=0)


def joint_candidates(h: np.ndarray, sites: int) -> np.ndarray:
    """``[candidates, antennas, users]``: zero-forcing with all sites as one array.

    Each is scaled until the busiest site is at its limit, or until every site is.
    """
    users, antennas = h.shape
    beams = [zero_forcing(h, each * users / sites) for each in REGULARISERS]
    by_site = np.reshape(beams, (len(beams), sites, -1))
    site_norms = np.linalg.norm(by_site, axis=-1, keepdims=True)
    busiest_at_limit = by_site / site_norms.max(axis=1, keepdims=True)
    all_at_limit = by_site / site_norms
    return np.reshape([busiest_at_limit, all_at_limit], (-1, antennas, users))


def alone_candidates(h: np.ndarray, sites: int) -> np.ndarray:
    """``[candidates, antennas, users]``: each site serves the users who hear it best.

    Its zero-forcing spares the other sites' users too, or ignores them.
    """
    users, antennas = h.shape
    by_site = h.reshape(users, sites, -1)
    serving_site = np.linalg.norm(by_site, axis=-1).argmax(axis=1)
    candidates = []
    for regulariser in REGULARISERS:
        sparing = np.zeros((sites, antennas // sites, users), complex)
        ignoring = np.zeros_like(sparing)
        for site in np.unique(serving_site):
            own = serving_site == site
            count = own.sum()
            to_all = zero_forcing(by_site[:, site], regulariser * count)
            to_own = zero_forcing(by_site[own, site], regulariser * count)
            sparing[site][:, own] = to_all[:, own] / np.sqrt(count)
            ignoring[site][:, own] = to_own / np.sqrt(count)
        candidates += [sparing, ignoring]
    return np.reshape(candidates, (-1, antennas, users))


def held_rates(h: np.ndarray, w: np.ndarray, **model: Any) -> np.ndarray:
    """The bit/s/Hz that each user falls below no more often than the outage target."""
    return np.log2(1 + 10 ** (precoders.held_snr_db(h, w, **model) / 10))


def precode(
    settings: SitesFlags, scheme: str, h: np.ndarray, std_deg: float, seed: int
) -> np.ndarray:
    """Beamformers ``[antennas, users]`` within the sites' limits."""
    model: dict[str, Any] = settings.model(std_deg) | {"seed": seed}
    if scheme == ALONE:
        return _best_of(alone_candidates(h, settings.sites), settings, h, model)
    if scheme == JOINT:
        return _best_of(joint_candidates(h, settings.sites), settings, h, model)
    return precoders.design_for_budget(
        h,
        method=load_method(scheme),
        maximize=settings.maximize,
        subarrays=[settings.site_antennas] * settings.sites,
        subarray_power=1,
        **(model | settings.design_keywords),
    ).w


def _best_of(
    candidates: np.ndarray, settings: SitesFlags, h: np.ndarray, model: dict[str, Any]
) -> np.ndarray:
    """A baseline is tuned under the true errors and for the same goal, to be a fair one."""
    draws = min(int(TUNING_OUTAGES / settings.outage), settings.draws)
    rates = held_rates(h, candidates, draws=draws, **model)
    objective = GOALS[settings.maximize]
    return candidates[np.argmax([objective(each) for each in rates])]
