"""`linksim paper`: the two figures of Yue, Wu and So, with every method."""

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
    """Deviation of the phase errors. The default is the paper's variance of 5/360 rad^2."""
    draws: int = 100_000
    """Phase errors drawn to measure the worst user's outage."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_distinct("snr_db")
        self.require_at_least(antennas=1, users=1, phase_std_deg=0, draws=1)


def realize(settings: Settings, rng: np.random.Generator) -> dict[str, Any]:
    """Design for a 0 dB target. Any other target scales the power and keeps the outage."""
    h = linksim.gaussian_channel(settings.users, settings.antennas, seed=rng)
    design_seed, check_seed = rng.integers(2**31, size=2).tolist()
    designs, failures = design_each(
        h,
        settings.methods,
        phase_std_deg=settings.phase_std_deg,
        seed=design_seed,
        **settings.design_keywords,
    )
    sdr_db, power_db = np.full((2, len(settings.methods)), np.nan)
    outage = np.full((len(settings.methods), 3), np.nan)
    for method, design in designs.items():
        m = settings.methods.index(method)
        power_db[m] = design.power_db
        if design.relaxation_power is not None:
            sdr_db[m] = 10 * np.log10(design.relaxation_power)
        outage[m] = worst_user_outage(
            h, design.w, phase_std_deg=settings.phase_std_deg, draws=settings.draws, seed=check_seed
        )
    return {"sdr_db": sdr_db, "power_db": power_db, "outage": outage, "failures": failures}


def summarize(settings: Settings, results: Results) -> Summary:
    methods, targets = settings.methods, np.sort(settings.snr_db)
    results = results.named(sdr_db="method", power_db="method", outage="method limit")
    power_db, worst = results["power_db"], results.rate("outage")
    unsafe = np.sum(results.limit("outage", "lower") > settings.outage, axis=0)
    sdr, power = mean_interval(results["sdr_db"]), mean_interval(power_db)
    failed = dict(zip(methods, results.failed("power_db", "method").tolist(), strict=True))
    baseline = "tb" if "tb" in methods else methods[0]
    extra = mean_interval(power_db - power_db[:, [methods.index(baseline)]])

    table, rows = [], []
    curves, (sdr_panel, power_panel) = plots.figure(1, 2, sharey=True)
    for m, method in enumerate(methods):
        table.append(
            {
                "method": method,
                "SDR, dB": sdr.mean[m] + targets[0],
                "beamformer, dB": power.mean[m] + targets[0],
                f"over {baseline}, dB": extra.mean[m],
                "worst user's satisfaction": 1 - worst.mean[m],
                "unsafe": unsafe[m],
                "failed": failed[method],
            }
        )
        rows += [
            {"method": method, "snr_db": target, "failed": failed[method]}
            | sdr.at(m).shifted(target).columns("sdr_db")
            | power.at(m).shifted(target).columns("power_db")
            | extra.at(m).columns("over_baseline_db")
            | worst.at(m).rate_columns("worst_outage")
            for target in targets
        ]
        plots.curve(sdr_panel, method, targets, *sdr.at(m).shifted(targets), linestyle="--")
        plots.curve(power_panel, method, targets, *power.at(m).shifted(targets))
    sdr_panel.set(title="Relaxation (SDR)", xlabel="SNR target, dB", ylabel="Transmit power, dB")
    power_panel.set(title="Beamformer", xlabel="SNR target, dB")
    plots.legend(curves, failed, of=len(results))

    cost, (extra_panel, outage_panel) = plots.figure(1, 2, panel_size=(4.9, 2.2), sharey=True)
    plots.dots(extra_panel, methods, *extra)
    plots.dots(outage_panel, methods, *worst)
    plots.reference(extra_panel, x=0)
    plots.reference(outage_panel, x=settings.outage)
    extra_panel.set_xlabel(f"Power over that of {baseline}, dB")
    outage_panel.set_xlabel("Worst user's outage")

    return Summary(
        title=f"{settings.antennas} antennas, {settings.users} users, Gaussian channels, "
        f"{settings.phase_std_deg:g} degrees of phase error, outage target {settings.outage:g}",
        table=table,
        rows=rows,
        figures={
            "power": (curves, "The paper's Figure 1: mean power in dB, with 95% intervals."),
            "satisfaction": (
                draw_histograms(settings, 1 - results.limit("outage", "estimate"), failed),
                "The paper's Figure 2: the probability that the worst user meets the SNR target. "
                "The dotted line is what was asked for.",
            ),
            "cost": (cost, "Power compared channel by channel, and the outage that it buys."),
        },
        notes=[
            f"Means over realisations, at a target of {targets[0]:g} dB.",
            "Unsafe: realisations whose worst user misses the outage target, at 99.9% confidence.",
        ],
    )


def draw_histograms(settings: Settings, satisfaction: np.ndarray, failed: dict[str, int]) -> Any:
    figure, panels = plots.grid(len(settings.methods), sharex=True, sharey=True)
    edges = np.arange(101) / 100
    edges = edges[edges > np.nanmin(satisfaction, initial=1 - settings.outage) - 0.05]
    for method, panel, values in zip(settings.methods, panels, satisfaction.T, strict=True):
        counts, _ = np.histogram(values, edges)
        panel.stairs(counts, edges, fill=True, color=plots.style(method)["color"])
        panel.set_title(plots.name(method, failed[method], len(values)))
        plots.reference(panel, x=1 - settings.outage)
    figure.supxlabel("Worst user's satisfaction probability")
    figure.supylabel("Realisations")
    return figure


def run(settings: Settings) -> Summary:
    return run_campaign(settings, realize, summarize)


if __name__ == "__main__":
    main(Settings, run)
