"""`linksim robustness`: what a growing phase error costs, and what misjudging it does."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import linksim
from scenarios import ComparisonSettings, Results, Summary, main, run_campaign, worst_user_outage
from scenarios.support import robustness_report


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
    """True standard deviations of the phase errors."""
    assumed_std_deg: float = 10.0
    """The standard deviation that the misjudged designs are made for."""
    draws: int = 50_000
    """Phase errors drawn to measure the worst user's outage."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_distinct("phase_std_deg")
        self.require_at_least(antennas=1, users=1, phase_std_deg=0, assumed_std_deg=0, draws=1)


def realize(settings: Settings, rng: np.random.Generator) -> dict[str, Any]:
    """Arrays ``[methods, standard deviations]``. An outage has an axis for its limits too."""
    h = linksim.gaussian_channel(settings.users, settings.antennas, seed=rng)
    design_seed, simulation_seed = rng.integers(2**31, size=2).tolist()
    true_stds = sorted(settings.phase_std_deg)

    compared = {}
    failures = {}
    for std in sorted({*true_stds, settings.assumed_std_deg}):
        compared[std] = linksim.compare(
            h,
            settings.method_table,
            snr_db=settings.snr_db,
            phase_std_deg=std,
            power_db=[],  # No bits are sent.
            draws=settings.draws,
            seed=design_seed,
            simulation_seed=simulation_seed,
            progress=False,
            **settings.design_keywords,
        )
        for failure in compared[std].failures:
            failures[f"{failure.design} at {std:g} degrees"] = failure.error
    power_db = np.stack([compared[std].arrays["own_power_db"][0] for std in true_stds], axis=1)
    known = np.stack([compared[std].arrays["own_outage"][0] for std in true_stds], axis=1)

    # The designs for the assumed standard deviation, judged under each true one.
    misjudged = np.full_like(known, np.nan)
    for method, (design,) in enumerate(compared[settings.assumed_std_deg].designs.values()):
        if design is not None:
            misjudged[method] = [
                worst_user_outage(
                    design, phase_std_deg=std, draws=settings.draws, seed=simulation_seed
                )
                for std in true_stds
            ]
    return {"power_db": power_db, "known": known, "misjudged": misjudged, "failures": failures}


def summarize(settings: Settings, results: Results) -> Summary:
    report = robustness_report.RobustnessReport(settings, results)
    return Summary(
        title=f"{settings.antennas} antennas, {settings.users} users, Gaussian channels, "
        f"SNR target {settings.snr_db:g} dB, outage target {settings.outage:g}",
        table=report.table(),
        definitions=report.definitions(),
        notes=report.notes(),
        rows=report.rows(),
        figures={"sweep": report.draw_sweep(), "mismatch": report.draw_mismatch()},
    )


def run(settings: Settings) -> Summary:
    return run_campaign(settings, realize, summarize)


if __name__ == "__main__":
    main(Settings, run)
