"""Error rates and outage of a link, averaged over realisations, as tables and figures."""

from typing import TYPE_CHECKING, Any

import numpy as np

from linksim import plots

from .._runner.results import Results
from .._statistics import mean_interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAMES = {"ber": "BER", "bler": "BLER", "outage": "outage"}
USERS = ("worst", "mean")


class LinkCurves:
    """Averages over realisations, ``[methods, points, USERS]``.

    The points are the sweep of the SNR target, then the sweep of the power.
    """

    def __init__(self, settings: Any, results: Results) -> None:
        rates = dict.fromkeys(NAMES, "method point user limit")
        results = results.named(blocks="method point", **rates)
        self.settings, self.realizations = settings, len(results)
        self.targets, self.powers = results["targets"][0], results["powers"][0]
        if np.ptp(results["powers"], axis=0).any():
            raise ValueError("the realisations differ in their powers; run afresh with --power-db")
        self.unit = "dB" if settings.noise_power_dbm is None else "dBm"
        # Means of rates, not pooled counts: a good channel runs longer, but must not weigh more.
        self.rates = {
            name: results.rate(name) for name in NAMES if name != "bler" or settings.coderate
        }
        self.theory = mean_interval(results["theory"]).mean
        self.power_db = mean_interval(results["power_db"]).mean
        self.blocks = np.nansum(results["blocks"], axis=0).astype(int)
        self.failed = results.failed("blocks", "method").tolist()

    def table(self) -> list[dict[str, Any]]:
        point = np.searchsorted(self.targets, self.settings.target_db)
        asked_db = self.power_db[:, point]
        equal = np.argmin(np.abs(self.powers - mean_interval(asked_db).mean))
        compared = "bler" if "bler" in self.rates else "ber"
        table = []
        for m, method in enumerate(self.settings.methods):
            row = {"method": method, f"power, {self.unit}": asked_db[m]}
            if self.unit == "dBm":
                row["power, W"] = 10 ** (asked_db[m] / 10 - 3)
            for name in reversed(self.rates):
                row[NAMES[name]] = self.rates[name].at(m, point, 0).as_rate()
            if np.isfinite(self.theory).any():
                row["semi-analytic"] = self.theory[m, point, 0]
            at_equal = self.rates[compared].at(m, len(self.targets) + equal, 0).as_rate()
            row[f"{NAMES[compared]} at {self.powers[equal]:g} {self.unit}"] = at_equal
            table.append(row | {"failed": self.failed[m]})
        return table

    def rows(self) -> list[dict[str, Any]]:
        rows = []
        for m, point, u in np.ndindex(self.theory.shape):
            by_target = point < len(self.targets)
            row = {
                "method": self.settings.methods[m],
                "sweep": "target" if by_target else "power",
                "snr_db": self.targets[point] if by_target else self.settings.target_db,
                f"power_{self.unit.lower()}": self.power_db[m, point]
                if by_target
                else self.powers[point - len(self.targets)],
                "user": USERS[u],
            }
            for name, rate in self.rates.items():
                row |= rate.at(m, point, u).rate_columns(name)
            row["ber_semi_analytic"] = self.theory[m, point, u]
            rows.append(row | {"blocks": self.blocks[m, point], "failed": self.failed[m]})
        return rows

    def draw(self, name: str, who: str) -> tuple["Figure", str]:
        settings, u, split = self.settings, USERS.index(who), len(self.targets)
        widths = (1 if split == 1 else 2, 2)
        figure, (left, right) = plots.figure(1, 2, sharey=True, width_ratios=widths)
        if split == 1:
            left.set_xticks(self.targets)
        with_theory = name == "ber" and np.isfinite(self.theory).any()
        sweeps = (left, self.targets, slice(split)), (right, self.powers, slice(split, None))
        for m, method in enumerate(settings.methods):
            for panel, x, points in sweeps:
                theory = self.theory[m, points, u] if with_theory else None
                plots.rate_curve(
                    panel, method, x, *self.rates[name].at(m, points, u), theory=theory
                )
            if name == "bler":
                outage = self.rates["outage"].mean[m, :, u]
                seen = np.where(outage > 0, outage, np.nan)
                left.axhline(seen[0], color=plots.style(method)["color"], ls="--", linewidth=1.3)
                plots.curve(right, method, self.powers, seen[split:], ls="--", marker="none")
        if name != "ber":
            for panel in (left, right):
                plots.reference(panel, y=settings.outage)
        quantity = ("Worst user's " if who == "worst" else "Users' mean ") + NAMES[name]
        left.set(title="Each at the power it asks for", xlabel="SNR target, dB", ylabel=quantity)
        right.set(title="All at equal power", xlabel=f"Transmit power, {self.unit}")
        failed = dict(zip(settings.methods, self.failed, strict=True))
        plots.legend(figure, failed, of=self.realizations)

        caption = f"{quantity}, with 95% intervals. "
        if with_theory:
            caption += "Markers are simulated and lines are semi-analytic. "
        if name == "bler":
            caption += "Dashed lines are the outage. "
        if name != "ber":
            caption += "The dotted line is the outage target. "
            caption += f"On the right, the SNR target is {settings.target_db:g} dB. "
        return figure, caption + plots.BOUNDS
