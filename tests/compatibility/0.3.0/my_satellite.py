"""`linksim satellite`: a multibeam GEO broadcast with a real link budget."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

import precoders
from linksim import SatelliteLink, plots
from scenarios import (
    ComparisonSettings,
    ImpairmentFlags,
    Results,
    Summary,
    design_each,
    main,
    mean_interval,
    run_campaign,
    worst_user_outage,
)

MAP_POINTS = 81
MAP_DRAWS = 400
NEWCOMERS_PER_BEAM = 20
NEWCOMER_DRAWS = 2000
# The newcomers, at least one per beam, must fit in a channel of MOST_FEEDS ** 2 entries.
MOST_FEEDS = 2048


@dataclass(frozen=True, kw_only=True)
class Settings(ImpairmentFlags, ComparisonSettings):
    """The watts per feed with which a multibeam satellite reaches users dropped at random."""

    out: Path = Path("results/satellite")
    """Folder for the results. Running the same command again resumes."""
    realizations: int = 20
    """Independent drops of users to average. Raising it extends a stored run."""
    users: int = 70
    """Receivers, shared equally between the beams."""
    snr_db: float = 6.0
    """SNR target."""
    phase_std_deg: float = 5.0
    """Deviation of each feed's phase error."""
    minimize: Literal["total", "peak"] = "total"
    """The total power, or that of the most loaded feed."""
    draws: int = 100_000
    """Phase errors drawn to measure the worst user's outage."""
    link: SatelliteLink = field(default_factory=SatelliteLink)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_at_least(users=1, draws=1)

    def require_runnable(self) -> None:
        super().require_runnable()
        if self.link.feeds > MOST_FEEDS:
            raise ValueError(f"--feeds must be at most {MOST_FEEDS:,}, got {self.link.feeds}")
        self.link.draw_users(self.users)  # Refuses a channel that is too large.
        self.impairments(self.link.feeds)  # And errors that do not fit the feeds.

    @property
    def model(self) -> dict[str, Any]:
        """The keywords that a design and its outage share."""
        noise, errors = self.link.noise_power, self.impairments(self.link.feeds)
        return {"snr_db": self.snr_db, "impairments": errors, "noise_power": noise}


def realize(settings: Settings, rng: np.random.Generator) -> dict[str, Any]:
    link, methods = settings.link, settings.methods
    positions = link.draw_users(settings.users, seed=rng)
    per_beam = min(NEWCOMERS_PER_BEAM, MOST_FEEDS**2 // link.feeds**2)
    newcomers = link.channel(link.draw_users(per_beam * link.feeds, seed=rng))
    design_seed, check_seed = rng.integers(2**31, size=2).tolist()
    h = link.channel(positions)
    keywords = settings.model | settings.design_keywords | {"minimize": settings.minimize}
    designs, failures = design_each(
        h, methods, seed=design_seed, gaussian_only=settings.gaussian_only, **keywords
    )
    w = np.full((len(methods), link.feeds), np.nan, complex)
    outage, covered = np.full((len(methods), 3), np.nan), np.full(len(methods), np.nan)
    rare = settings.outage * NEWCOMER_DRAWS < 100  # Too few events for plain counting.
    for method, design in designs.items():
        m = methods.index(method)
        w[m] = design.w
        outage[m] = worst_user_outage(
            h, design.w, draws=settings.draws, seed=check_seed, **settings.model
        )
        elsewhere = precoders.outage_probability(
            newcomers, design.w, draws=NEWCOMER_DRAWS, rare=rare, seed=check_seed, **settings.model
        )
        covered[m] = np.mean(elsewhere.probability <= settings.outage)
    arrays = {"positions_deg": positions, "w": w, "outage": outage, "covered": covered}
    return arrays | {"failures": failures}


def summarize(settings: Settings, results: Results) -> Summary:
    link, methods = settings.link, settings.labels(settings.methods)
    watts = np.abs(results["w"]) ** 2
    per_feed, total, peak = map(mean_interval, (watts, watts.sum(axis=-1), watts.max(axis=-1)))
    results = results.named(outage="method limit")
    worst, outage_lower = results.rate("outage"), results.limit("outage", "lower")
    covered = mean_interval(results["covered"])
    failed = dict(zip(methods, results.failed("outage", "method").tolist(), strict=True))

    table, rows = [], []
    power, (panel,) = plots.figure()
    for m, method in enumerate(methods):
        table.append(
            {
                "method": method,
                "total, W": total.mean[m],
                "total, dBm": 10 * np.log10(total.mean[m]) + 30,
                "per feed, W": total.mean[m] / link.feeds,
                "busiest feed, W": peak.mean[m],
                "worst user's outage": worst.at(m).as_rate(),
                "area covered": covered.mean[m],
                "unsafe": np.sum(outage_lower[:, m] > settings.outage),
                "failed": failed[method],
            }
        )
        rows += [
            {"method": method, "feed": feed, "failed": failed[method]}
            | per_feed.at(m, feed).columns("feed_power_w")
            | total.at(m).columns("total_power_w")
            | peak.at(m).columns("peak_power_w")
            | worst.at(m).rate_columns("worst_outage")
            for feed in range(link.feeds)
        ]
        # Side by side, since several methods need nearly the same power.
        x = np.arange(link.feeds) + 0.7 * ((m + 0.5) / len(methods) - 0.5)
        mean, lower, upper = per_feed.at(m)
        plots.curve(panel, method, x, mean, linestyle="none")
        panel.vlines(x, lower, upper, color=plots.style(method)["color"], linewidth=1)
    panel.set(xlabel="Feed (0 is the middle beam)", ylabel="Power, W", ylim=(0, None))
    panel.locator_params(axis="x", integer=True, min_n_ticks=1)
    plots.legend(power, failed, of=len(results))

    return Summary(
        title=f"{link.feeds} feeds, {settings.users} users, {settings.snr_db:g} dB SNR target, "
        f"{settings.impairments_in_words}, outage target {settings.outage:g}, "
        f"least {settings.minimize} power",
        table=table,
        rows=rows,
        figures={
            "coverage": (
                draw_coverage(settings, results["positions_deg"][0], results["w"][0]),
                f"Outage across the beams in realisation {results.indices[0]}. Circles are "
                "half-power contours, dots are users, and a cross is a user who misses the outage "
                "target.",
            ),
            "power": (power, "Mean power of each feed, with 95% intervals."),
        },
        notes=[
            describe_budget(link),
            *_describe_overlap(link, results["w"][0]),
            "Means over realisations. Area covered: the share of further users, placed like the "
            "others but not designed for, who meet the outage target.",
            "Unsafe: realisations whose worst user misses the outage target, at 99.9% confidence.",
        ],
    )


def describe_budget(link: SatelliteLink) -> str:
    return link.describe()


def _describe_overlap(link: SatelliteLink, beamformers: np.ndarray) -> list[str]:
    """The model adds the feeds' fields, which can put more power in the beams than went in."""
    w = beamformers[~np.isnan(beamformers).any(axis=1)].T
    reach = np.abs(link.beam_centers_deg).max() + 3 * link.half_power_deg
    axis, step = np.linspace(-reach, reach, MAP_POINTS, retstep=True)
    received = sum(
        np.sum(abs(link.channel(np.c_[axis, np.full_like(axis, y)]) @ w) ** 2, axis=0) for y in axis
    )
    gain = received * 10 ** ((link.path_loss_db - link.receiver_gain_dbi) / 10)
    share = gain * np.radians(step) ** 2 / (4 * np.pi) / np.sum(abs(w) ** 2, axis=0)
    if link.feeds == 1 or not len(share) or share.min() <= 1:
        return []
    return [
        "The feeds are taken as uncoupled. Behind one passive reflector, beams that overlap like "
        f"these would need at least {10 * np.log10(share.min()):.1f} dB more than the table says."
    ]


def draw_coverage(settings: Settings, positions: np.ndarray, beamformers: np.ndarray) -> Any:
    link, model = settings.link, settings.model
    centers, radius = link.beam_centers_deg, link.half_power_deg
    axis = np.linspace(-1, 1, MAP_POINTS) * (np.abs(centers).max() + 1.4 * radius)
    lines = [link.channel(np.c_[axis, np.full_like(axis, y)]) for y in axis]
    circle = radius * np.exp(2j * np.pi * np.linspace(0, 1, 61))[:, None]
    figure, panels = plots.grid(len(settings.methods), sharex=True, sharey=True)
    figure.set_figheight(1.25 * figure.get_figheight())
    shading = None
    for method, panel, w in zip(
        settings.labels(settings.methods), panels, beamformers, strict=True
    ):
        panel.set(aspect="equal", title=f"{method}: failed", xlim=axis[[0, -1]], ylim=axis[[0, -1]])
        panel.grid(False)
        if np.isnan(w).any():
            continue
        outage = [
            precoders.outage_probability(line, w, draws=MAP_DRAWS, rare=False, **model).probability
            for line in lines
        ]
        shading = panel.pcolormesh(
            axis, axis, outage, cmap="Blues", vmin=0, vmax=1, rasterized=True
        )
        panel.plot(centers[:, 0] + circle.real, centers[:, 1] + circle.imag, color="0.6", lw=0.7)
        own = precoders.outage_probability(
            link.channel(positions), w, confidence=0.999, rare=False, **model
        )
        missed = own.lower > settings.outage
        panel.plot(*positions[~missed].T, "ko", markersize=3.5, markeredgecolor="white", mew=0.5)
        panel.plot(*positions[missed].T, "X", color="#E69F00", markeredgecolor="black")
        panel.set_title(f"{method}: {np.sum(np.abs(w) ** 2):.4g} W")
    if shading is not None:
        figure.colorbar(shading, ax=panels, label="Outage probability", shrink=0.8)
    figure.supxlabel("Angle from the middle beam, degrees")
    figure.supylabel("Angle, degrees")
    return figure


def run(settings: Settings) -> Summary:
    return run_campaign(settings, realize, summarize)


if __name__ == "__main__":
    main(Settings, run)
