"""`linksim paper`: the two figures of Yue, Wu and So, with every method."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import linksim
from scenarios import ComparisonSettings, Results, Summary, main, run_campaign
from scenarios.support import as_realization, names_from, paper_report


@dataclass(frozen=True, kw_only=True)
class Settings(ComparisonSettings):
    """Power and satisfaction probability on i.i.d. Gaussian channels with unit noise."""

    out: Path = Path("results/paper")
    """Folder for the results. Running the same command again resumes."""
    antennas: int = 8
    """Transmit antennas."""
    users: int = 16
    """Receivers of the common signal."""
    snr_db: tuple[float, ...] = (0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0)
    """SNR targets. The table is for the lowest."""
    phase_std_deg: float = 6.75
    """Standard deviation of the phase errors. The default is the paper's variance of 5/360
    rad^2."""
    draws: int = 100_000
    """Phase errors drawn to measure the worst user's outage."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_distinct("snr_db")
        self.require_at_least(antennas=1, users=1, phase_std_deg=0, draws=1)


def realize(settings: Settings, rng: np.random.Generator) -> dict[str, Any]:
    """Design for a 0 dB target. Any other target scales the power and keeps the outage."""
    h = linksim.gaussian_channel(settings.users, settings.antennas, seed=rng)
    design_seed, simulation_seed = rng.integers(2**31, size=2).tolist()
    result = linksim.compare(
        h,
        settings.method_table,
        snr_db=0,
        phase_std_deg=settings.phase_std_deg,
        power_db=[],  # No bits are sent.
        draws=settings.draws,
        seed=design_seed,
        simulation_seed=simulation_seed,
        progress=False,
        **settings.design_keywords,
    )
    found = as_realization(result)
    return {
        "sdr_db": found["relaxation_power_db"],
        "power_db": found["own_power_db"],
        "safe_power_db": found["safe_power_db"],
        "outage": found["own_outage"],
        "failures": found["failures"],
    }


def summarize(settings: Settings, results: Results) -> Summary:
    report = paper_report.PaperReport(settings, results)
    return Summary(
        title=f"{settings.antennas} antennas, {settings.users} users, Gaussian channels, "
        f"{settings.phase_std_deg:g} degrees of phase error, outage target {settings.outage:g}",
        table=report.table(),
        definitions=report.definitions(),
        notes=report.notes(),
        rows=report.rows(),
        figures={
            "power": report.draw_power(),
            "satisfaction": report.draw_satisfaction(),
            "cost": report.draw_cost(),
        },
    )


def run(settings: Settings) -> Summary:
    return run_campaign(settings, realize, summarize)


__getattr__ = names_from(paper_report)

if __name__ == "__main__":
    main(Settings, run)
