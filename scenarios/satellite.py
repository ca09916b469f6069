"""`linksim satellite`: a multibeam GEO broadcast with a real link budget."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import linksim
from scenarios import Results, Summary, main, run_campaign
from scenarios.support import as_realization, names_from, satellite_model, satellite_report


@dataclass(frozen=True, kw_only=True)
class Settings(satellite_model.SatelliteFlags):
    """The watts per feed with which a multibeam satellite reaches users dropped at random."""

    out: Path = Path("results/satellite")
    """Folder for the results. Running the same command again resumes."""


def realize(settings: Settings, rng: np.random.Generator) -> dict[str, Any]:
    """Drop the users, compare the methods, and see how much of the area each beam covers."""
    link = settings.link
    positions_deg = link.draw_users(settings.users, seed=rng)
    newcomers_deg = satellite_model.draw_newcomers(link, rng)
    design_seed, simulation_seed = rng.integers(2**31, size=2).tolist()
    # Pointing errors are simulated. The designs see some, and are judged on fresh ones.
    model = settings.model_at(positions_deg, settings.design_samples(settings.outage), design_seed)
    fresh = settings.model_at(positions_deg, settings.draws, simulation_seed)

    result = linksim.compare(
        link.channel(positions_deg),
        settings.method_table,
        minimize=settings.minimize,
        power_db=[],  # No bits are sent.
        draws=settings.draws,
        seed=design_seed,
        simulation_seed=simulation_seed,
        progress=False,
        true_impairments=fresh["impairments"],
        **model,  # The SNR target, the errors and the noise.
        **settings.design_keywords,
    )

    w = np.full((len(settings.methods), link.feeds), np.nan, complex)
    for method, (design,) in enumerate(result.designs.values()):
        if design is not None:
            w[method] = design.w
    found = as_realization(result)
    return {
        "positions_deg": positions_deg,
        "w": w,
        "covered": satellite_model.covered_shares(settings, newcomers_deg, w, simulation_seed),
        "outage": found["own_outage"],
        "labels": found["labels"],
        "failures": found["failures"],
    }


def summarize(settings: Settings, results: Results) -> Summary:
    report = satellite_report.SatelliteReport(settings, results)
    return Summary(
        title=f"{settings.link.feeds} feeds, {settings.users} users, {settings.snr_db:g} dB SNR "
        f"target, {settings.impairments_in_words}, outage target {settings.outage:g}, "
        f"least {settings.minimize} power",
        table=report.table(),
        definitions=report.definitions(),
        notes=report.notes(),
        rows=report.rows(),
        figures={"coverage": report.draw_first_drop(), "power": report.draw_power()},
    )


def run(settings: Settings) -> Summary:
    return run_campaign(settings, realize, summarize)


__getattr__ = names_from(satellite_model, satellite_report)

if __name__ == "__main__":
    main(Settings, run)
