"""`linksim ber`: error rates and outage of every method, through a Sionna link."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import linksim
import precoders
from scenarios import LinkCurves, Results, Summary, main, run_campaign
from scenarios.support import as_realization, ber_flags, ber_inputs, names_from


@dataclass(frozen=True, kw_only=True)
class Settings(ber_flags.BerFlags):
    """BER and outage against the SNR target and against the transmit power.

    With --maximize, each power is a budget with a design of its own, and there is no target.
    """

    out: Path = Path("results/ber")
    """Folder for the results. Running the same command again resumes."""
    methods: tuple[str, ...] = ("non-robust", "ga", "tb", "direct")
    """Methods, or your function as FILE.py:NAME. There are also ga-conservative, margin, rzf and
    wmmse."""


def realize(
    settings: Settings,
    rng: np.random.Generator,
    file: linksim.ChannelFile | None = None,
    impairments: precoders.Impairments | None = None,
    powers: np.ndarray | None = None,
    held: int = 1,
) -> dict[str, Any]:
    """Compare the methods on one channel: that of ``file``, which holds ``held``, or a new one."""
    h, angles_deg = (file.h, None) if file else settings.place(rng)
    world = ber_inputs.describe_world(settings, h, file, impairments)
    world["impairments"] = settings.with_pointing(world["impairments"], angles_deg)
    if powers is None:
        powers = ber_inputs.usual_powers(settings, file, world)
    design_seed, simulation_seed = rng.integers(2**31, size=2).tolist()

    result = linksim.compare(
        h,
        settings.method_table,
        power_db=powers,
        # A file's channel gets the designs that `linksim design` gives it for this seed.
        seed=settings.seed if file else design_seed,
        simulation_seed=simulation_seed,
        cache=ber_inputs.designs_for(h),
        progress=False,
        **world,  # The noise, the errors, the groups and the receivers.
        **settings.sweep_keywords(powers),  # The targets or the budget.
        **settings.link_keywords,  # The modulation and the code.
        **settings.stopping_keywords(settings.only_confirms),
    )
    about_channel = ber_inputs.describe_channel(settings, result, h, angles_deg, file, held)
    points = {"targets": result.snr_sweep_db, "powers": result.power_db}
    return as_realization(result) | points | about_channel


def summarize(settings: Settings, results: Results) -> Summary:
    curves = LinkCurves(settings, results)
    figures = curves.figures() | {"column": curves.column()}
    if "w" in results.arrays and not settings.array.reflections:
        figures["beams"] = curves.beams()
    return Summary(
        title=f"{curves.link_in_words}; {settings.request_in_words}",
        findings=curves.findings(),
        table=curves.table(),
        definitions=curves.definitions(),
        notes=curves.notes() + settings.provisos,
        averaging=curves.averaging,
        rows=curves.rows(),
        figures=figures,
    )


def run(settings: Settings) -> Summary:
    if settings.report_only:
        return run_campaign(settings, realize, summarize)
    # Files are read here, once. A worker may not see them, and is sent only its own channel.
    settings, shared, inputs = ber_inputs.prepare(settings)
    return run_campaign(settings, partial(realize, **shared), summarize, inputs)


__getattr__ = names_from(ber_flags, ber_inputs)

if __name__ == "__main__":
    main(Settings, run)
