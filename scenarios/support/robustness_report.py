"""The tables and figures of `linksim robustness`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from linksim import plots
from scenarios import Results, mean_interval
from scenarios._parts.comparable import define

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_X_LABEL = "True standard deviation of phase, degrees"


class RobustnessReport:
    """The means over the realisations, ``[methods, standard deviations]``."""

    def __init__(self, settings: Any, results: Results) -> None:
        rate_axes = "method std limit"
        results = results.named(power_db="method std", known=rate_axes, misjudged=rate_axes)
        self.settings = settings
        self.realizations = len(results)
        self.methods = settings.methods
        self.stds_deg = np.sort(settings.phase_std_deg)
        self.power_db = mean_interval(results["power_db"])
        self.known = results.rate("known")
        self.misjudged = results.rate("misjudged")
        self.failed = results.failed("power_db", "method", "std")
        self.failed_misjudged = results.failed("misjudged", "method").tolist()

    def table(self) -> list[dict[str, Any]]:
        return [
            {
                "method": self.methods[method],
                "degrees": f"{self.stds_deg[point]:g}",
                "power, dB": self.power_db.mean[method, point],
                "outage": self.known.at(method, point).as_rate(),
                "failed": self.failed[method, point],
                "outage if misjudged": self.misjudged.at(method, point).as_rate(),
            }
            for method, point in np.ndindex(self.failed.shape)
        ]

    def rows(self) -> list[dict[str, Any]]:
        """Every plotted number."""
        return [
            {
                "method": self.methods[method],
                "phase_std_deg": self.stds_deg[point],
                "failed": self.failed[method, point],
            }
            | self.power_db.at(method, point).columns("power_db")
            | self.known.at(method, point).rate_columns("worst_outage")
            | self.misjudged.at(method, point).rate_columns("misjudged_outage")
            | {"misjudged_failed": self.failed_misjudged[method]}
            for method, point in np.ndindex(self.failed.shape)
        ]

    def definitions(self) -> dict[str, str]:
        return define(self.methods, self.methods)

    def notes(self) -> list[str]:
        return [f"Means over realisations; outage is the worst user's. Misjudged: {self._assumed}."]

    def draw_sweep(self) -> tuple["Figure", str]:
        figure, panels = plots.figure(1, 3, panel_size=(3.9, 3.9), sharex=True)
        power_panel, outage_panel, failed_panel = panels
        x = self.stds_deg
        for index, method in enumerate(self.methods):
            # A mean over the channels that were easy enough is no match for one over all of them.
            power_db = self.power_db.at(index)
            plots.curve(power_panel, method, x, *power_db.where(self.failed[index] == 0))
            some_failed = self.failed[index] > 0
            mean_db = np.where(some_failed, power_db.mean, np.nan)
            plots.curve(power_panel, method, x, mean_db, linestyle="none", fillstyle="none")
            plots.rate_curve(outage_panel, method, x, *self.known.at(index))
            plots.curve(failed_panel, method, x, 100 * self.failed[index] / self.realizations)
        power_panel.set(xlabel=_X_LABEL, ylabel="Transmit power, dB")
        self._label_outage(outage_panel)
        failed_panel.set(xlabel=_X_LABEL, ylabel="Failed designs, %", ylim=(-4, 104))
        plots.legend(figure, dict.fromkeys(self.methods, 0))
        caption = (
            "Each method designed for the true errors, with 95% intervals. A hollow marker of "
            f"power averages only the designs that succeeded. {plots.BOUNDS} An outage that "
            "cannot happen, as at 0 degrees, is not drawn."
        )
        return figure, caption

    def draw_mismatch(self) -> tuple["Figure", str]:
        figure, (panel,) = plots.figure()
        for index, method in enumerate(self.methods):
            plots.rate_curve(panel, method, self.stds_deg, *self.misjudged.at(index))
        self._label_outage(panel)
        plots.reference(panel, x=self.settings.assumed_std_deg)
        failed = dict(zip(self.methods, self.failed_misjudged, strict=True))
        plots.legend(figure, failed, of=self.realizations)
        return figure, f"Each method {self._assumed}. {plots.BOUNDS}"

    @property
    def _assumed(self) -> str:
        return f"designed for {self.settings.assumed_std_deg:g} degrees, whatever the true errors"

    def _label_outage(self, panel: "Axes") -> None:
        panel.set(xlabel=_X_LABEL, ylabel="Worst user's outage")
        plots.reference(panel, y=self.settings.outage)
