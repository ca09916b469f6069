"""Error rates and outage of a link, averaged over realisations, as tables and figures."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

import linksim
from linksim import plots

from .._runner.results import LIMITS, Results
from .._statistics import mean_interval
from .beams import draw_beams

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAMES = {"ber": "BER", "bler": "BLER", "outage": "outage"}
LINES = {"ber": "theory", "bler": "theory_bler"}
_PROMISES = {"promised_db": "least promised SINR, dB", "unserved": "unserved users"}
_PARTS = ("", "_error", "_guessed")
# A line ends where its standard error passes this share (within it, the line is right to 10%),
_LINE_ERROR = 0.03
# where this share of it extrapolates the decoder's curve, and below the range of the theory.
_LINE_GUESSED, _LINE_FLOOR = 0.5, 1e-9
_BUDGET_NOTE = (
    "A user is in outage below the SINR that it was promised. One that was promised nothing counts "
    "in the mean, but not as the worst. All groups send one format, whatever their rates."
)
USERS = ("worst", "mean")
WORST = USERS.index("worst")


class LinkCurves:
    """The results of `linksim ber`, averaged: ``[methods, points, USERS]``.

    The points are the sweep of the SNR target, then the sweep of the power. Under a budget there
    is only the latter.

    Args:
        settings: Those of `linksim ber`, or of a copy of it.
        labels: The methods as they are to be named, if not as in ``settings.methods``.

    Example:
        >>> LinkCurves.blank(6, 14)["ber"].shape  # method, point, user, limit
        (6, 14, 2, 3)
    """

    def __init__(self, settings: Any, results: Results, labels: Sequence[str] = ()) -> None:
        results = results.named(
            blocks="method point", **dict.fromkeys(NAMES, "method point user limit")
        )
        self.settings, self.results, self.labels = settings, results, labels or settings.methods
        self.targets, self.powers = results["targets"][0], results["powers"][0]
        if np.ptp(results["powers"], axis=0).any():
            raise ValueError("the realisations differ in their powers; run afresh with --power-db")
        self.unit = "dB" if settings.noise_power_dbm is None else "dBm"
        self.budgeted = not len(self.targets)
        self.fixed = int(np.searchsorted(self.targets, settings.target_db))
        if self.budgeted:  # The middle one of the powers that were simulated.
            sent = np.flatnonzero(np.nansum(results["blocks"], axis=(0, 1)))
            self.fixed = sent[len(sent) // 2] if len(sent) else 0
        self.promises = {
            name: mean_interval(results[name]).mean for name in _PROMISES if self.budgeted
        }
        # Means of rates, not pooled counts: a good channel runs longer, but must not weigh more.
        names = [name for name in NAMES if name != "bler" or settings.coderate]
        self.rates = {name: results.rate(name) for name in names}
        self.lines = {name: self._line(LINES.get(name, "")) for name in names}
        self.power_db = mean_interval(results["power_db"]).mean
        self.blocks = np.nansum(results["blocks"], axis=0).astype(int)
        self.failed = results.failed("blocks", "method", "point")

    @staticmethod
    def blank(*shape: int) -> dict[str, np.ndarray]:
        """One realisation's arrays, all NaN, as they stay where a design fails."""
        axes: dict[str, tuple[int, ...]] = {"power_db": (), "blocks": ()}
        axes |= {line + part: (len(USERS),) for line in LINES.values() for part in _PARTS}
        axes |= dict.fromkeys(NAMES, (len(USERS), len(LIMITS)))
        return {name: np.full(shape + more, np.nan) for name, more in axes.items()}

    @property
    def link_in_words(self) -> str:
        """For a title, with the code rate that was really used."""
        settings, code = self.settings, "uncoded"
        if settings.coderate:
            try:
                block = linksim.BlockFormat(
                    settings.modulation, settings.coderate, settings.block_symbols
                )
                code = f"LDPC rate {block.coderate:.3g}"
            except ValueError as error:  # The first release ran some of these.
                code = f"not the code that was asked for ({error})"
        pilots = f", {settings.pilots} pilots" if settings.pilots else ""
        return f"{settings.modulation.upper()}, {code}{pilots}"

    def notes(self) -> list[str]:
        """What was averaged, and how to read the table."""
        count, held = len(self.results), self.results.arrays.get("held", [1])[0]
        over = f"{count:,} random placement{'s' * (count > 1)} of the users"
        if held > 1:
            over = f"{count:,} of the {held:,} realisations that were read from the file"
        elif self.settings.channel:
            over = f"{count:,} run{'s' * (count > 1)} on this one channel"
        at = "that power" if self.budgeted else f"a target of {self.settings.target_db:g} dB"
        return [
            str(self.results["channel"][0]),
            f"The worst user's rates at {at}, averaged over {over}. '<' marks an upper bound: "
            "nothing was counted.",
            *[_BUDGET_NOTE] * self.budgeted,
        ]

    def table(self) -> list[dict[str, Any]]:
        """A row per method: at the fixed target, and at one transmit power for all."""
        asked_db, split = self.power_db[:, self.fixed], len(self.targets)
        distance = np.abs(self.powers - mean_interval(asked_db).mean)
        equal = np.argmin(np.where(self.blocks[:, split:].any(axis=0), distance, np.inf))
        compared = "bler" if "bler" in self.rates else "ber"
        table = []
        for m, label in enumerate(self.labels):
            row = {"method": label, f"power, {self.unit}": asked_db[m]}
            if self.unit == "dBm":
                row["power, W"] = 10 ** (asked_db[m] / 10 - 3)
            for name in reversed(self.rates):
                row[NAMES[name]] = self.rates[name].at(m, self.fixed, WORST).as_rate()
            if np.isfinite(self.lines[compared]).any():
                column = "semi-analytic" + " BLER" * (compared == "bler")
                row[column] = self.lines[compared][m, self.fixed, WORST]
            row |= {_PROMISES[name]: x[m, self.fixed] for name, x in self.promises.items()}
            if not self.budgeted:
                column = f"{NAMES[compared]} at {self.powers[equal]:g} {self.unit} transmit power"
                row[column] = self.rates[compared].at(m, split + equal, WORST).as_rate()
            table.append(row | {"failed": self.failed[m, self.fixed]})
        return table

    def rows(self) -> list[dict[str, Any]]:
        """Every plotted number."""
        rows = []
        for m, point, u in np.ndindex(self.lines["ber"].shape):
            by_target = point < len(self.targets)
            row = {
                "method": self.labels[m],
                "sweep": "target" if by_target else "power",
                "snr_db": self.targets[point] if by_target else self.settings.target_db,
                f"power_{self.unit.lower()}": self.power_db[m, point]
                if by_target
                else self.powers[point - len(self.targets)],
                "user": USERS[u],
            }
            if self.budgeted:
                row["snr_db"], row["unserved"] = (x[m, point] for x in self.promises.values())
            for name, rate in self.rates.items():
                row |= rate.at(m, point, u).rate_columns(name)
            for name in filter(LINES.get, self.lines):
                row[f"{name}_semi_analytic"] = self.lines[name][m, point, u]
            rows.append(row | {"blocks": self.blocks[m, point], "failed": self.failed[m, point]})
        return rows

    def figures(self) -> dict[str, tuple["Figure", str]]:
        """Each rate of the worst user, then of the users' mean."""
        return {
            name if who == "worst" else f"{name}-{who}": self.draw(name, who)
            for who in USERS
            for name in self.rates
        }

    def draw(self, name: str, who: str) -> tuple["Figure", str]:
        """One rate against the target and against the power, and its caption."""
        settings, u, split = self.settings, USERS.index(who), len(self.targets)
        by_target = split > 1  # Of a single target, the table says all.
        figure, panels = plots.figure(1, 1 + by_target, sharey=True)
        left, right = panels[0], panels[-1]
        with_line = np.isfinite(self.lines[name]).any()
        with_outage = name == "bler" and not self.budgeted
        sweeps = (left, self.targets, slice(split)), (right, self.powers, slice(split, None))
        for m, label in enumerate(self.labels):
            for panel, x, points in sweeps[not by_target :]:
                line = self.lines[name][m, points, u] if with_line else None
                plots.rate_curve(panel, label, x, *self.rates[name].at(m, points, u), theory=line)
                if with_outage:
                    outage = self.rates["outage"].mean[m, points, u]
                    if len(x) == 1:  # A single point would not show as a line.
                        x, outage = np.add(x, [-0.5, 0.5]), outage.repeat(2)
                    seen = np.where(outage > 0, outage, np.nan)
                    plots.curve(panel, label, x, seen, linestyle=":", marker="none")
        if name != "ber":
            for panel in panels:
                plots.reference(panel, y=settings.outage)
        ratio = "SINR" if getattr(settings, "groups", None) else "SNR"
        quantity = ("Worst user's " if who == "worst" else "Users' mean ") + NAMES[name]
        ratio = "effective " * bool(getattr(settings, "codeword", None)) + ratio
        target = f"{ratio[0].upper()}{ratio[1:]} target, dB"
        left.set(title="Each at the power it asks for", xlabel=target, ylabel=quantity)
        right.set(title="All at equal power", xlabel=f"Transmit power, {self.unit}")
        failed = dict(zip(self.labels, self.failed[:, self.fixed].tolist(), strict=True))
        plots.legend(figure, failed, of=len(self.results))

        caption = f"{quantity}, with 95% intervals. "
        if with_line:
            caption += "Markers are simulated. Lines are semi-analytic, where that is accurate. "
            if settings.coderate and "SINR" in ratio:
                caption += "They take the interference for Gaussian noise. "
        if with_outage:
            caption += "Dotted curves are the outage. "
        if name != "ber":
            caption += "The grey dotted line is the outage target. "
        if self.budgeted:
            return figure, f"{caption}{_BUDGET_NOTE} {plots.BOUNDS}"
        if name != "ber" or ratio != "SNR":
            caption += f"At equal power, the {ratio} target is {settings.target_db:g} dB. "
        if np.ptp(self.failed, axis=1).any():
            caption += (
                f"The legend counts failures at {settings.target_db:g} dB. Other targets have "
                "theirs in results.csv, and average only the designs that succeeded. "
            )
        return figure, caption + plots.BOUNDS

    def beams(self) -> tuple["Figure", str]:
        """Each method's beam pattern before a line-of-sight array, and the caption."""
        return draw_beams(self.settings, self.results, self.labels)

    def _line(self, name: str) -> np.ndarray:
        """The mean of a semi-analytic rate, where it can be trusted."""
        absent = np.full_like(self.results["theory"], np.nan)  # The first release stored fewer.
        rates, errors, guessed = (self.results.arrays.get(name + part, absent) for part in _PARTS)
        line = mean_interval(rates).mean
        # Leaving out the realisations whose theory is unknown would bias the mean.
        doubtful = (np.isnan(rates) & np.isfinite(self.results["blocks"])[..., None]).any(axis=0)
        if name + "_error" in self.results.arrays:
            total = np.nansum(rates, axis=0)
            doubtful |= np.sqrt(np.nansum(errors**2, axis=0)) > _LINE_ERROR * total
            doubtful |= (np.nansum(guessed, axis=0) > _LINE_GUESSED * total) | (line < _LINE_FLOOR)
        return np.where(doubtful, np.nan, line)
