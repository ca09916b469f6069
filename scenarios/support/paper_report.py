"""The tables and figures of `linksim paper`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from linksim import plots
from scenarios import Results, mean_interval
from scenarios._parts.comparable import define

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PaperReport:
    """The means over the realisations, which were designed for a target of 0 dB."""

    def __init__(self, settings: Any, results: Results) -> None:
        results = results.named(sdr_db="method", power_db="method", outage="method limit")
        self.settings = settings
        self.results = results
        self.methods = settings.methods
        self.targets_db = np.sort(settings.snr_db)
        self.sdr_db = mean_interval(results["sdr_db"])
        self.power_db = mean_interval(results["power_db"])
        self.outage = results.rate("outage")
        self.unsafe = np.sum(results.limit("outage", "lower") > settings.outage, axis=0)
        counts = results.failed("power_db", "method").tolist()
        self.failed = dict(zip(self.methods, counts, strict=True))

        # Differences are taken channel by channel, which narrows their intervals.
        self.baseline = "tb" if "tb" in self.methods else self.methods[0]
        baseline_db = results["power_db"][:, self.methods.index(self.baseline)]
        self.over_baseline_db = mean_interval(results["power_db"] - baseline_db[:, None])

    def table(self) -> list[dict[str, Any]]:
        """A row per method, at the lowest target."""
        target_db = self.targets_db[0]
        rows = []
        for index, method in enumerate(self.methods):
            row = {
                "method": method,
                "SDR, dB": self.sdr_db.mean[index] + target_db,
                "beamformer, dB": self.power_db.mean[index] + target_db,
            }
            if "safe_power_db" in self.results.arrays:
                safe_db = mean_interval(self.results["safe_power_db"][:, index]).mean
                row["just safe at, dB"] = float(safe_db) + target_db
            row[f"over {self.baseline}, dB"] = self.over_baseline_db.mean[index]
            row["worst user's satisfaction"] = 1 - self.outage.mean[index]
            rows.append(row | {"unsafe": self.unsafe[index], "failed": self.failed[method]})
        return rows

    def rows(self) -> list[dict[str, Any]]:
        """Every plotted number."""
        return [
            {"method": method, "snr_db": target_db, "failed": self.failed[method]}
            | self.sdr_db.at(index).shifted(target_db).columns("sdr_db")
            | self.power_db.at(index).shifted(target_db).columns("power_db")
            | self.over_baseline_db.at(index).columns("over_baseline_db")
            | self.outage.at(index).rate_columns("worst_outage")
            for index, method in enumerate(self.methods)
            for target_db in self.targets_db
        ]

    def definitions(self) -> dict[str, str]:
        return define(self.methods, self.methods)

    def notes(self) -> list[str]:
        notes = [
            f"Means over realisations, at a target of {self.targets_db[0]:g} dB.",
            "Unsafe: realisations whose worst user misses the outage target, at 99.9% confidence.",
        ]
        if "safe_power_db" in self.results.arrays:
            notes.append("Just safe at: the power at which the beam would just meet that target.")
        return notes

    def draw_power(self) -> tuple["Figure", str]:
        figure, (sdr_panel, beam_panel) = plots.figure(1, 2, sharey=True)
        targets_db = self.targets_db
        for index, method in enumerate(self.methods):
            plots.curve(sdr_panel, method, targets_db, *self.sdr_db.at(index).shifted(targets_db))
            plots.curve(
                beam_panel, method, targets_db, *self.power_db.at(index).shifted(targets_db)
            )
        sdr_panel.set(
            title="Relaxation (SDR)", xlabel="SNR target, dB", ylabel="Transmit power, dB"
        )
        beam_panel.set(title="Beamformer", xlabel="SNR target, dB")
        plots.legend(figure, self.failed, of=len(self.results))
        return figure, "The paper's Figure 1: mean power in dB, with 95% intervals."

    def draw_satisfaction(self) -> tuple["Figure", str]:
        satisfaction = 1 - self.results.limit("outage", "estimate")
        caption = (
            "The paper's Figure 2: the probability that the worst user meets the SNR target. "
            "The dotted line is what was asked for."
        )
        return draw_histograms(self.settings, satisfaction, self.failed), caption

    def draw_cost(self) -> tuple["Figure", str]:
        figure, (power_panel, outage_panel) = plots.figure(1, 2, panel_size=(4.9, 2.2), sharey=True)
        plots.dots(power_panel, self.methods, *self.over_baseline_db)
        plots.reference(power_panel, x=0)
        power_panel.set_xlabel(f"Power over that of {plots.literal(self.baseline)}, dB")
        plots.dots(outage_panel, self.methods, *self.outage)
        plots.reference(outage_panel, x=self.settings.outage)
        outage_panel.set_xlabel("Worst user's outage")
        return figure, "Power compared channel by channel, and the outage that it buys."


def draw_histograms(settings: Any, satisfaction: np.ndarray, failed: dict[str, int]) -> "Figure":
    """A panel per method, of ``satisfaction``, ``[realisations, methods]``, in bins of 1%."""
    figure, panels = plots.grid(len(settings.methods), sharex=True, sharey=True)
    asked = 1 - settings.outage
    edges = np.arange(101) / 100
    edges = edges[edges > np.nanmin(satisfaction, initial=asked) - 0.05]
    for method, panel, values in zip(settings.methods, panels, satisfaction.T, strict=True):
        counts, _ = np.histogram(values, edges)
        panel.stairs(counts, edges, fill=True, color=plots.style(method, figure)["color"])
        panel.set_title(plots.name(method, failed[method], len(values)))
        plots.reference(panel, x=asked)
    figure.supxlabel("Worst user's satisfaction probability")
    figure.supylabel("Realisations")
    return figure
