"""`linksim sites`: how well must several sites be synchronised for joint precoding to pay?"""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

import precoders
from linksim import plots
from scenarios import ComparisonSettings, Results, Summary, main, mean_interval, run_campaign

ALONE, JOINT = "each-site-alone", "joint-rzf"
FREE_DEG = 180.0  # A phase of this deviation is uniform to within 1.5%.
# 3GPP TR 38.901's street canyon (UMi) without line of sight, as Sionna has it.
SITE_ABOVE_USER_M, NEAREST_M, SHADOWING_DB = 8.5, 10.0, 7.82
THERMAL_NOISE_DBM_PER_HZ = -174
# From zero-forcing to the matched filter, in units of the MMSE precoder's regulariser.
REGULARISERS = 10 ** np.arange(-1, 4.5, 0.5)
GOALS: dict[str, Any] = {"fair": lambda r: np.log(r).sum(), "sum": np.sum, "worst": np.min}
LEAST_OUTAGES, TUNING_OUTAGES = 20, 200
PERCENTILE, RESAMPLES = 5, 500
# Among fewer users, the lowest lies above the 5th percentile more than once in 40.
USERS_FOR_INTERVAL = 72


@dataclass(frozen=True, kw_only=True)
class Settings(ComparisonSettings):
    """The rate that users are guaranteed by several sites, each with its own oscillator."""

    out: Path = Path("results/sites")
    """Folder for the results. Running the same command again resumes."""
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
    """Deviation of each site's oscillator, in the table and the map."""
    oscillator_sweep_deg: tuple[float, ...] = (0.0, 10.0, 20.0, 45.0, 60.0)
    """Further deviations to plot against. Free-running oscillators are always added."""
    phase_std_deg: float = 5.0
    """Deviation of each antenna's own phase error, on top of its site's."""
    draws: int = 10_000
    """Errors drawn to find the SINR that each user holds."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_at_least(sites=2, site_antennas=1, users=1, radius_m=NEAREST_M)
        self.require_at_least(carrier_hz=500_000_000, bandwidth_hz=1, noise_figure_db=0)
        self.require_at_least(oscillator_std_deg=0, oscillator_sweep_deg=0, phase_std_deg=0)

    def require_runnable(self) -> None:
        super().require_runnable()
        self.require_at_most(sites=64, site_antennas=64, users=256, carrier_hz=10**11)
        self.require_at_most(oscillator_std_deg=FREE_DEG, oscillator_sweep_deg=FREE_DEG)
        if self.draws < (needed := int(np.ceil(LEAST_OUTAGES / self.outage))):
            raise ValueError(f"--outage {self.outage:g} needs --draws {needed} or more")

    @property
    def schemes(self) -> tuple[str, ...]:
        return (ALONE, JOINT, *self.methods)

    @property
    def deviations_deg(self) -> list[float]:
        return sorted({self.oscillator_std_deg, *self.oscillator_sweep_deg, FREE_DEG})

    @property
    def site_positions_m(self) -> np.ndarray:
        """Like the users' positions, these are x + iy."""
        return self.radius_m * 1j * np.exp(2j * np.pi * np.arange(self.sites) / self.sites)

    @property
    def noise_dbm(self) -> float:
        return THERMAL_NOISE_DBM_PER_HZ + 10 * np.log10(self.bandwidth_hz) + self.noise_figure_db

    def path_loss_db(self, distance_m: Any) -> Any:
        """At a distance along the ground, without shadowing."""
        direct_m = np.hypot(np.maximum(distance_m, NEAREST_M), SITE_ABOVE_USER_M)
        return 22.4 + 35.3 * np.log10(direct_m) + 21.3 * np.log10(self.carrier_hz / 1e9)

    def model(self, oscillator_std_deg: float) -> dict[str, Any]:
        """The keywords that a design and its check share."""
        covariance = precoders.subarray_covariance(
            [self.site_antennas] * self.sites, oscillator_std_deg, self.phase_std_deg
        )
        streams = np.arange(self.users)
        return {"groups": streams, "phase_covariance_deg2": covariance, "outage": self.outage}


def drop(settings: Settings, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The users' positions, and ``[users, antennas]`` for noise of 1 and a limit of 1 per site."""
    area, turn = rng.random((2, settings.users))
    positions = settings.radius_m * np.sqrt(area) * np.exp(2j * np.pi * turn)
    loss_db = settings.path_loss_db(abs(positions[:, None] - settings.site_positions_m))
    snr_db = settings.site_power_dbm - settings.noise_dbm - rng.normal(loss_db, SHADOWING_DB)
    fading = rng.standard_normal((*snr_db.shape, settings.site_antennas, 2)) @ [1, 1j] / np.sqrt(2)
    return positions, (10 ** (snr_db[..., None] / 20) * fading).reshape(settings.users, -1)


def zero_forcing(h: np.ndarray, regulariser: float) -> np.ndarray:
    """Regularised, with a power of 1 in each beam as in Sionna."""
    w = np.linalg.solve(h @ h.conj().T + regulariser * np.eye(len(h)), h).conj().T
    return w / np.linalg.norm(w, axis=0)


def joint_candidates(h: np.ndarray, sites: int) -> np.ndarray:
    """All sites as one array, turned up until the busiest is at its limit, or until each is."""
    beams = [zero_forcing(h, each * len(h) / sites) for each in REGULARISERS]
    w = np.reshape(beams, (len(beams), sites, -1))
    sizes = np.linalg.norm(w, axis=-1, keepdims=True)
    return np.reshape([w / sizes.max(axis=1, keepdims=True), w / sizes], (-1, *h.T.shape))


def alone_candidates(h: np.ndarray, sites: int) -> np.ndarray:
    """Each site serves those who hear it best. It spares the other sites' users too, or not."""
    local = h.reshape(len(h), sites, -1)
    nearest = np.linalg.norm(local, axis=-1).argmax(axis=1)
    w = np.zeros((len(REGULARISERS), 2, *local.shape[1:], len(h)), complex)
    for site in np.unique(nearest):
        own = nearest == site
        for r, regulariser in enumerate(REGULARISERS * own.sum()):
            w[r, 0, site][:, own] = zero_forcing(local[:, site], regulariser)[:, own]
            w[r, 1, site][:, own] = zero_forcing(local[own, site], regulariser)
        w[:, :, site] /= np.sqrt(own.sum())
    return w.reshape(-1, *h.T.shape)


def held_rates(h: np.ndarray, w: np.ndarray, **model: Any) -> np.ndarray:
    """The bit/s/Hz that each user falls below no more often than the outage target."""
    return np.log2(1 + 10 ** (precoders.held_snr_db(h, w, **model) / 10))


def precode(
    settings: Settings, scheme: str, h: np.ndarray, std_deg: float, seed: int
) -> np.ndarray:
    """Beamformers ``[antennas, users]`` within the sites' limits."""
    model: dict[str, Any] = settings.model(std_deg) | {"seed": seed}
    if scheme in (ALONE, JOINT):
        candidates = (alone_candidates if scheme == ALONE else joint_candidates)(h, settings.sites)
        draws = min(int(TUNING_OUTAGES / settings.outage), settings.draws)
        rates = held_rates(h, candidates, draws=draws, **model)
        return candidates[np.argmax([GOALS[settings.maximize](each) for each in rates])]
    return precoders.design_for_budget(
        h,
        method=scheme,
        maximize=settings.maximize,
        subarrays=[settings.site_antennas] * settings.sites,
        subarray_power=1,
        **(model | settings.design_keywords),
    ).w


def realize(settings: Settings, rng: np.random.Generator) -> dict[str, Any]:
    positions, h = drop(settings, rng)
    design_seed, check_seed = rng.integers(2**31, size=2).tolist()
    stds, failures = settings.deviations_deg, {}
    rates = np.full((len(stds), len(settings.schemes), settings.users), np.nan)
    shown = np.full((len(settings.schemes), *h.T.shape), np.nan, complex)
    for s, scheme in enumerate(settings.schemes):
        for d, std in enumerate(stds):
            try:
                if scheme != ALONE or d == 0:  # Beams from one site each ignore the oscillators.
                    w = precode(settings, scheme, h, std, design_seed)
            except precoders.DesignError as error:
                failures[f"{scheme}, {std:g} degrees"] = error
                continue
            model = settings.model(0 if scheme == ALONE else std)
            rates[d, s] = held_rates(h, w, draws=settings.draws, seed=check_seed, **model)
            if std == settings.oscillator_std_deg:
                shown[s] = w
    return {"rates": rates, "w": shown, "h": h, "positions_m": positions, "failures": failures}


def summarize(settings: Settings, results: Results) -> Summary:
    rates, stds, schemes = results["rates"], settings.deviations_deg, settings.schemes
    means, failed = rates.mean(axis=-1), np.isnan(rates).any(axis=-1).sum(axis=0)
    mean = mean_interval(means)
    low = type(mean)(*low_percentile(rates))
    over_alone = mean_interval(means - means[..., :1])
    unsynchronised = int(np.nanargmax(mean.mean[-1]))
    over_free = mean_interval(means - means[:, -1:, [unsynchronised]])
    at = stds.index(settings.oscillator_std_deg)
    table = [
        {
            "scheme": scheme,
            "mean, bit/s/Hz": mean.mean[at, s],
            "95% within": (mean.upper - mean.mean)[at, s],
            "5th percentile": low.mean[at, s],
            "beats sites alone": describe_lead(stds, over_alone.lower[:, s]) if s else None,
            "synchronising pays": describe_lead(stds, over_free.lower[:, s]) if s else None,
            "failed": failed[at, s],
        }
        for s, scheme in enumerate(schemes)
    ]
    rows = [
        {"scheme": scheme, "oscillator_std_deg": std, "failed": failed[d, s]}
        | mean.at(d, s).columns("mean_rate")
        | low.at(d, s).columns("percentile_5_rate")
        | over_alone.at(d, s).columns("over_sites_alone")
        | over_free.at(d, s).columns("over_best_unsynchronised")
        for s, scheme in enumerate(schemes)
        for d, std in enumerate(stds)
    ]
    sweep = draw_sweep(settings, mean, low)
    plots.legend(sweep, dict(zip(schemes, failed.max(0).tolist(), strict=True)), of=len(results))
    return Summary(
        title=f"{settings.sites} sites of {settings.site_antennas} antennas and "
        f"{settings.site_power_dbm:g} dBm, {settings.users} users, {stds[at]:g} degrees per "
        f"oscillator, outage target {settings.outage:g}, goal {settings.maximize}",
        table=table,
        rows=rows,
        figures={
            "rates": (sweep, "The rate that a user holds, over all drops, with 95% intervals."),
            "map": (
                draw_map(settings, results, at),
                f"Sites (squares) and users with their bit/s/Hz, in realisation "
                f"{results.indices[0]}. A line's width is the share of the user's own signal power "
                "that comes from that site.",
            ),
        },
        notes=[
            f"Link budget: path loss {settings.path_loss_db(settings.radius_m):.1f} dB from a site "
            f"to the middle, {SHADOWING_DB} dB of shadowing, noise {settings.noise_dbm:.1f} dBm.",
            "A rate is log2(1 + SINR), at the SINR that the user holds under the true errors.",
            "Beats sites alone: the deviations at which the mean rate is above that of "
            f"{ALONE}, by the 95% interval of their difference over the same drops.",
            "Synchronising pays: the same against the best scheme with free-running oscillators, "
            f"{schemes[unsynchronised]} at {mean.mean[-1, unsynchronised]:.2f} bit/s/Hz.",
        ],
    )


def low_percentile(rates: np.ndarray) -> tuple[np.ndarray, ...]:
    """Over the users of all drops, and its 95% limits from resampling whole drops."""
    picks = np.random.default_rng(0).integers(len(rates), size=(RESAMPLES, len(rates)))
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # All designs failed.
        estimate = np.nanpercentile(rates, PERCENTILE, axis=(0, -1))
        resampled = [np.nanpercentile(rates[each], PERCENTILE, axis=(0, -1)) for each in picks]
        limits = np.nanpercentile(resampled, [2.5, 97.5], axis=0)
    enough = np.isfinite(rates).sum(axis=(0, -1)) >= USERS_FOR_INTERVAL
    return estimate, *np.where(enough, limits, np.nan)


def describe_lead(stds: list[float], lower: np.ndarray) -> str:
    """How far into the sweep the lower limit of a lead stays above zero."""
    ahead = int(np.cumprod(lower > 0).sum())
    if ahead == len(stds):
        return "even free-running"
    return f"up to {stds[ahead - 1]:g} degrees" if ahead else "not shown"


def draw_sweep(settings: Settings, mean: Any, low: Any) -> Any:
    *stds, _ = settings.deviations_deg
    free = 1.25 * max([*stds, 10])  # Set apart, at the right.
    figure, panels = plots.figure(1, 2)
    for panel, values, name in zip(panels, (mean, low), ("Mean", "5th-percentile"), strict=True):
        for s, scheme in enumerate(settings.schemes):
            plots.curve(panel, scheme, [*stds, free], *values.at(slice(None), s))
        panel.set_xticks([*stds, free], [*(f"{std:g}" for std in stds), "free"])
        panel.set(xlabel="Deviation of each site's oscillator, degrees", ylim=(0, None))
        panel.set_ylabel(f"{name} guaranteed rate, bit/s/Hz")
    return figure


def draw_map(settings: Settings, results: Results, at: int) -> Any:
    sites, users, h = settings.site_positions_m, results["positions_m"][0], results["h"][0]
    figure, panels = plots.grid(len(settings.schemes), sharex=True, sharey=True)
    figure.set_figheight(1.25 * figure.get_figheight())
    # A label stands on the side away from its user's nearest neighbour.
    apart = users[:, None] - np.r_[users, sites]
    away = apart[np.arange(len(users)), abs(apart).argsort()[:, 1]]
    labels = users + 0.14 * settings.radius_m * away / abs(away)
    for s, (scheme, panel) in enumerate(zip(settings.schemes, panels, strict=True)):
        rates, color = results["rates"][0, at, s], plots.style(scheme)["color"]
        heard = abs((h * results["w"][0, s].T).reshape(len(h), len(sites), -1).sum(axis=-1)) ** 2
        for user, label, rate, power in zip(users, labels, rates, heard, strict=True):
            for site, part in zip(sites[power > 0], power[power > 0] / power.sum(), strict=True):
                ends = np.array([site, user])
                panel.plot(ends.real, ends.imag, color=color, linewidth=3 * part, alpha=0.5)
            if not np.isnan(rate):
                panel.text(label.real, label.imag, f"{rate:.1f}", ha="center", va="center")
        panel.plot(sites.real, sites.imag, "ks", users.real, users.imag, "k.")
        panel.set(aspect="equal", title=f"{scheme}: failed" if np.isnan(rates).any() else scheme)
        panel.margins(0.15)
    figure.supxlabel("Metres")
    figure.supylabel("Metres")
    return figure


def run(settings: Settings) -> Summary:
    return run_campaign(settings, realize, summarize)


if __name__ == "__main__":
    main(Settings, run)
