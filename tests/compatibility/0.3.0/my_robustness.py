"""`linksim robustness`: what a growing phase error costs, and what misjudging it does."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import linksim
from linksim import plots
from scenarios import (
    ComparisonSettings,
    Results,
    Summary,
    design_each,
    main,
    mean_interval,
    run_campaign,
    worst_user_outage,
)


@dataclass(frozen=True, kw_only=True)
class Settings(ComparisonSettings):
    """Power, true outage and failed designs against the phase error, on Gaussian channels."""

    out: Path = Path("results/robustness")
    """Folder for the results. Running the same command again resumes."""
    realizations: int = 30
    """Independent realisations to average. Raising it extends a stored run."""
    antennas: int = 8
    """Transmit antennas."""
    users: int = 16
    """Receivers of the common signal."""
    snr_db: float = 0.0
    """SNR target, over unit noise."""
    phase_std_deg: tuple[float, ...] = (0.0, 5.0, 10.0, 15.0, 20.0, 25.0, 30.0)
    """Real deviations of the phase errors."""
    assumed_std_deg: float = 10.0
    """The deviation that the misjudged designs are made for."""
    draws: int = 50_000
    """Phase errors drawn to measure the worst user's outage."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_distinct("phase_std_deg")
        self.require_at_least(antennas=1, users=1, phase_std_deg=0, assumed_std_deg=0, draws=1)


def realize(settings: Settings, rng: np.random.Generator) -> dict[str, Any]:
    h = linksim.gaussian_channel(settings.users, settings.antennas, seed=rng)
    design_seed, check_seed = rng.integers(2**31, size=2).tolist()
    designs = {}
    failures: dict[str, Exception] = {}
    for std in sorted({*settings.phase_std_deg, settings.assumed_std_deg}):
        designs[std], failed = design_each(
            h,
            settings.methods,
            snr_db=settings.snr_db,
            phase_std_deg=std,
            seed=design_seed,
            **settings.design_keywords,
        )
        failures |= {f"{method} at {std:g} degrees": why for method, why in failed.items()}

    shape = len(settings.methods), len(settings.phase_std_deg)
    power_db = np.full(shape, np.nan)
    known, misjudged = np.full((2, *shape, 3), np.nan)
    for s, std in enumerate(sorted(settings.phase_std_deg)):
        real: dict[str, Any] = {"snr_db": settings.snr_db, "phase_std_deg": std, "seed": check_seed}
        for m, method in enumerate(settings.methods):
            if design := designs[std].get(method):
                power_db[m, s] = design.power_db
                known[m, s] = worst_user_outage(h, design.w, draws=settings.draws, **real)
            if design := designs[settings.assumed_std_deg].get(method):
                misjudged[m, s] = worst_user_outage(h, design.w, draws=settings.draws, **real)
    return {"power_db": power_db, "known": known, "misjudged": misjudged, "failures": failures}


def summarize(settings: Settings, results: Results) -> Summary:
    deviations = np.sort(settings.phase_std_deg)
    rates = "method deviation limit"
    results = results.named(power_db="method deviation", known=rates, misjudged=rates)
    power = mean_interval(results["power_db"])
    known, misjudged = results.rate("known"), results.rate("misjudged")
    failed = results.failed("power_db", "method", "deviation")
    failed_misjudged = results.failed("misjudged", "method").tolist()

    table, rows = [], []
    sweep, (power_panel, outage_panel, failed_panel) = plots.figure(
        1, 3, panel_size=(3.9, 3.9), sharex=True
    )
    mismatch, (mismatch_panel,) = plots.figure()
    for m, method in enumerate(settings.methods):
        for s, std in enumerate(deviations):
            table.append(
                {
                    "method": method,
                    "degrees": f"{std:g}",
                    "power, dB": power.mean[m, s],
                    "outage": known.at(m, s).as_rate(),
                    "failed": failed[m, s],
                    "outage if misjudged": misjudged.at(m, s).as_rate(),
                }
            )
            rows.append(
                {"method": method, "phase_std_deg": std, "failed": failed[m, s]}
                | power.at(m, s).columns("power_db")
                | known.at(m, s).rate_columns("worst_outage")
                | misjudged.at(m, s).rate_columns("misjudged_outage")
                | {"misjudged_failed": failed_misjudged[m]}
            )
        # A mean over the channels that were easy enough is no match for one over all of them.
        plots.curve(power_panel, method, deviations, *power.at(m).where(failed[m] == 0))
        plots.curve(power_panel, method, deviations, power.mean[m], ls=":", fillstyle="none")
        plots.rate_curve(outage_panel, method, deviations, *known.at(m))
        plots.curve(failed_panel, method, deviations, 100 * failed[m] / len(results))
        plots.rate_curve(mismatch_panel, method, deviations, *misjudged.at(m))
    power_panel.set(ylabel="Transmit power, dB")
    failed_panel.set(ylabel="Failed designs, %", ylim=(-4, 104))
    for panel in (power_panel, outage_panel, failed_panel, mismatch_panel):
        panel.set_xlabel("Real phase deviation, degrees")
    for panel in (outage_panel, mismatch_panel):
        panel.set_ylabel("Worst user's outage")
        plots.reference(panel, y=settings.outage)
    plots.reference(mismatch_panel, x=settings.assumed_std_deg)
    plots.legend(sweep, dict.fromkeys(settings.methods, 0))
    plots.legend(
        mismatch, dict(zip(settings.methods, failed_misjudged, strict=True)), of=len(results)
    )

    assumed = f"designed for {settings.assumed_std_deg:g} degrees, whatever the real deviation"
    return Summary(
        title=f"{settings.antennas} antennas, {settings.users} users, Gaussian channels, "
        f"SNR target {settings.snr_db:g} dB, outage target {settings.outage:g}",
        table=table,
        rows=rows,
        figures={
            "sweep": (
                sweep,
                "Each method designed for the real deviation, with 95% intervals. A hollow marker "
                f"on a dotted line averages only the designs that succeeded. {plots.BOUNDS} "
                "An outage that cannot happen, as at 0 degrees, is not drawn.",
            ),
            "mismatch": (mismatch, f"Each method {assumed}. {plots.BOUNDS}"),
        },
        notes=[f"Means over realisations; outage is the worst user's. Misjudged: {assumed}."],
    )


def run(settings: Settings) -> Summary:
    return run_campaign(settings, realize, summarize)


if __name__ == "__main__":
    main(Settings, run)
