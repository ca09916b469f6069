"""`linksim sites`: how well must several sites be synchronised for joint precoding to pay?"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import precoders
from scenarios import Results, Summary, main, run_campaign
from scenarios.support import names_from, sites_model, sites_report
from scenarios.support.sites_model import ALONE, drop, held_rates, precode


@dataclass(frozen=True, kw_only=True)
class Settings(sites_model.SitesFlags):
    """The rate that users are guaranteed by several sites, each with its own oscillator."""

    out: Path = Path("results/sites")
    """Folder for the results. Running the same command again resumes."""


def realize(settings: Settings, rng: np.random.Generator) -> dict[str, Any]:
    """Drop the users, and find their rates with each scheme at each quality of the oscillators."""
    positions_m, h = drop(settings, rng)
    design_seed, check_seed = rng.integers(2**31, size=2).tolist()
    users, antennas = h.shape
    rates = np.full((len(settings.deviations_deg), len(settings.schemes), users), np.nan)
    w_of_table = np.full((len(settings.schemes), antennas, users), np.nan, complex)

    failures = {}
    for index, scheme in enumerate(settings.schemes):
        for point, std in enumerate(settings.deviations_deg):
            # A beam from one site does not depend on the oscillators, and nor do its rates.
            try:
                if scheme != ALONE or point == 0:
                    w = precode(settings, scheme, h, std, design_seed)
            except precoders.DesignError as error:
                failures[f"{scheme}, {std:g} degrees"] = error
                continue
            model = settings.model(0 if scheme == ALONE else std)
            rates[point, index] = held_rates(h, w, draws=settings.draws, seed=check_seed, **model)
            if std == settings.oscillator_std_deg:
                w_of_table[index] = w
    return {
        "rates": rates,
        "w": w_of_table,
        "h": h,
        "positions_m": positions_m,
        "failures": failures,
    }


def summarize(settings: Settings, results: Results) -> Summary:
    report = sites_report.SitesReport(settings, results)
    return Summary(
        title=f"{settings.sites} sites of {settings.site_antennas} antennas and "
        f"{settings.site_power_dbm:g} dBm, {settings.users} users, {settings.oscillator_std_deg:g} "
        f"degrees per oscillator, outage target {settings.outage:g}, goal {settings.maximize}",
        table=report.table(),
        definitions=report.definitions(),
        notes=report.notes(),
        rows=report.rows(),
        figures={"rates": report.draw_rates(), "map": report.draw_first_drop()},
    )


def run(settings: Settings) -> Summary:
    return run_campaign(settings, realize, summarize)


__getattr__ = names_from(sites_model, sites_report)

if __name__ == "__main__":
    main(Settings, run)
