"""Error rates and outage of a link, averaged over realisations, as tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

import linksim
from linksim._shared import LINES, RATES, USERS, WORST, blank_curves, on_common_channels

from .._runner.report import Summary
from .._runner.results import Results
from .._statistics import mean_interval
from .beams import draw_beams
from .comparable import define, stored_labels
from .curve_figures import BUDGET_NOTE, draw_column, draw_rate
from .findings import OwnPowers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A line ends where its standard error passes this share. Within it, the line is right to 10%.
_LINE_ERROR = 0.03
# It also ends where this share of it extrapolates the decoder's curve,
_LINE_GUESSED = 0.5
# and below the range in which the theory is accurate.
_LINE_FLOOR = 1e-9

_COMMON_CHANNELS = (
    "All methods are averaged over the same realisations: those in which none of them failed. A "
    "method that always fails is left out of that rule."
)


class LinkCurves:
    """The results of `linksim ber`, averaged: ``[methods, points, (worst user, mean)]``.

    The points are the sweep of the SNR target, then the sweep of the power. Under a budget there
    is only the latter.

    Args:
        settings: Those of `linksim ber`, or of a copy of it.
        labels: The methods as they are to be named, if not as the run stored them.

    Attributes:
        fixed: The point of the table: the fixed target, or the middle budget.
        own: The methods at their own powers, if the results come from ``linksim.compare``.

    Example:
        >>> LinkCurves.blank(6, 14)["ber"].shape  # method, point, user, limit
        (6, 14, 2, 3)
    """

    def __init__(self, settings: Any, results: Results, labels: Sequence[str] = ()) -> None:
        if np.ptp(results["powers"], axis=0).any():
            raise ValueError("the realisations differ in their powers; run afresh with --power-db")
        rate_axes = dict.fromkeys(RATES, "method point user limit")
        results = results.named(blocks="method point", **rate_axes)
        self.settings = settings
        self.results = results
        self.labels = labels or stored_labels(settings, results, settings.methods)
        self.targets = results["targets"][0]
        self.powers = results["powers"][0]
        self.unit = "dB" if settings.noise_power_dbm is None else "dBm"
        self.budgeted = not len(self.targets)
        self.failed = results.failed("blocks", "method", "point")
        self.fixed = self._point_of_table()

        self.own = None
        self._averaged = results
        if "own_power_db" in results.arrays:
            self.own = OwnPowers(results, self.labels, settings.outage, self.unit)
            self._averaged = _with_common_channels(results)

        # Means of rates, not pooled counts: a good channel runs longer, but must not weigh more.
        names = [name for name in RATES if name != "bler" or settings.coderate]
        self.rates = {name: self._averaged.rate(name) for name in names}
        self.lines = {name: self._line(LINES.get(name, "")) for name in names}
        self.power_db = self._mean("power_db")
        self.blocks = np.nansum(self._averaged["blocks"], axis=0).astype(int)
        self.promises = {}
        if self.budgeted:
            self.promises = {name: self._mean(name) for name in ("promised_db", "unserved")}

    @staticmethod
    def blank(*shape: int) -> dict[str, np.ndarray]:
        """One realisation's arrays, all NaN, as they stay where a design fails."""
        return blank_curves(*shape)

    @property
    def link_in_words(self) -> str:
        """For a title, with the code rate that was really used."""
        settings = self.settings
        parts = [settings.modulation.upper(), self._code_in_words()]
        if settings.pilots:
            parts.append(f"{settings.pilots} pilots")
        return ", ".join(parts)

    @property
    def averaging(self) -> str:
        """How the means treat failed designs."""
        return _COMMON_CHANNELS if self.own else Summary.averaging

    def findings(self) -> list[str]:
        """Who is safe, at what power, and who does worst at equal power."""
        if self.own is None:
            return []
        if self.budgeted:
            return self.own.under_budget(self.powers[self.fixed], self.settings.maximize)
        name = self._compared_rate
        equal = self._equal_power()
        rate = self.rates[name].at(slice(None), len(self.targets) + equal, WORST)
        return self.own.at_target(
            self.settings.target_db, RATES[name], rate, self.powers[equal], self._shows_rounding
        )

    def definitions(self) -> dict[str, str]:
        """What each method is, by its label."""
        return define(self.settings.methods, self.labels)

    def notes(self) -> list[str]:
        """What was averaged, and how to read the table."""
        at = "that power" if self.budgeted else f"a target of {self.settings.target_db:g} dB"
        over = self._realizations_in_words()
        used = np.isfinite(self._averaged["blocks"][:, :, self.fixed]).any(axis=1).sum()
        if self.own and used < len(self.results):
            over = f"the {used:,} without a failed design among {over}"
        notes = [
            str(self.results["channel"][0]),
            f"The worst user's rates at {at}, averaged over {over}. '<' marks "
            "an upper bound: nothing was counted.",
        ]
        if self.budgeted:
            notes.append(BUDGET_NOTE)
        elif self.own:
            notes += self.own.column_notes(self._shows_rounding)
        return notes

    def table(self) -> list[dict[str, Any]]:
        """A row per method: at the fixed target, and at one transmit power for all."""
        return [self._table_row(method) for method in range(len(self.labels))]

    def _table_row(self, method: int) -> dict[str, Any]:
        point = (method, self.fixed)
        row = {"method": self.labels[method], f"power, {self.unit}": self.power_db[point]}
        if self.unit == "dBm":
            row["power, W"] = 10 ** ((self.power_db[point] - 30) / 10)
        if self.own and not self.budgeted:
            row |= self.own.columns(method, self._shows_rounding)
        for name in reversed(self.rates):
            row[RATES[name]] = self.rates[name].at(*point, WORST).as_rate()
        if self.own:  # The same outage, counted on far more draws than the link has blocks.
            row["outage"] = self.own.outage.at(method).as_rate()

        compared = self._compared_rate
        if np.isfinite(self.lines[compared]).any():
            column = "semi-analytic BLER" if compared == "bler" else "semi-analytic"
            row[column] = self.lines[compared][*point, WORST]
        if self.budgeted:
            row["least promised SINR, dB"] = self.promises["promised_db"][point]
            row["unserved users"] = self.promises["unserved"][point]
        else:
            equal = self._equal_power()
            column = f"{RATES[compared]} at {self.powers[equal]:g} {self.unit} transmit power"
            row[column] = (
                self.rates[compared].at(method, len(self.targets) + equal, WORST).as_rate()
            )
        return row | {"failed": self.failed[point]}

    def rows(self) -> list[dict[str, Any]]:
        """Every plotted number."""
        return [self._row(*index) for index in np.ndindex(self.lines["ber"].shape)]

    def _row(self, method: int, point: int, user: int) -> dict[str, Any]:
        if point < len(self.targets):
            sweep = "target"
            snr_db = self.targets[point]
            power_db = self.power_db[method, point]
        else:
            sweep = "power"
            snr_db = self.settings.target_db
            power_db = self.powers[point - len(self.targets)]
        row = {
            "method": self.labels[method],
            "sweep": sweep,
            "snr_db": snr_db,
            f"power_{self.unit.lower()}": power_db,
            "user": USERS[user],
        }
        if self.budgeted:
            row["snr_db"] = self.promises["promised_db"][method, point]
            row["unserved"] = self.promises["unserved"][method, point]
        for name, rate in self.rates.items():
            row |= rate.at(method, point, user).rate_columns(name)
        for name, line in self.lines.items():
            if name in LINES:
                row[f"{name}_semi_analytic"] = line[method, point, user]
        return row | {"blocks": self.blocks[method, point], "failed": self.failed[method, point]}

    def figures(self) -> dict[str, tuple["Figure", str]]:
        """Each rate of the worst user, then of the users' mean."""
        of_worst = {name: self.draw(name, "worst") for name in self.rates}
        return of_worst | {f"{name}-mean": self.draw(name, "mean") for name in self.rates}

    def draw(self, name: str, who: str) -> tuple["Figure", str]:
        """One rate against the target and against the power, and its caption."""
        return draw_rate(self, name, who)

    def column(self) -> tuple["Figure", str]:
        """The worst user's error rate at equal power, one column of a paper wide."""
        return draw_column(self, self._compared_rate)

    def beams(self) -> tuple["Figure", str]:
        """Each method's beam pattern before a line-of-sight array, and the caption."""
        return draw_beams(self.settings, self.results, self.labels)

    @property
    def _compared_rate(self) -> str:
        return "bler" if "bler" in self.rates else "ber"

    @property
    def _shows_rounding(self) -> bool:
        """A relaxation of the peak power is no bound on the total power of the table."""
        return getattr(self.settings, "minimize", "total") == "total"

    def _point_of_table(self) -> int:
        if not self.budgeted:
            return int(np.searchsorted(self.targets, self.settings.target_db))
        simulated = np.flatnonzero(np.nansum(self.results["blocks"], axis=(0, 1)))
        return simulated[len(simulated) // 2] if len(simulated) else 0

    def _equal_power(self) -> int:
        """The index of the simulated power that is nearest to what the methods ask for."""
        asked_db = mean_interval(self.power_db[:, self.fixed]).mean
        is_simulated = self.blocks[:, len(self.targets) :].any(axis=0)
        return int(np.argmin(np.where(is_simulated, abs(self.powers - asked_db), np.inf)))

    def _mean(self, name: str) -> np.ndarray:
        return mean_interval(self._averaged[name]).mean

    def _line(self, name: str) -> np.ndarray:
        """The mean of a semi-analytic rate, where it can be trusted."""
        arrays = self._averaged.arrays
        if name not in arrays:  # Outage has no line, and some stored runs have none for the BLER.
            return np.full(arrays["theory"].shape[1:], np.nan)
        rates = arrays[name]
        line = self._mean(name)
        # Leaving out the realisations whose theory is unknown would bias the mean.
        is_designed = np.isfinite(arrays["blocks"])[..., None]
        doubtful = (np.isnan(rates) & is_designed).any(axis=0)
        if f"{name}_error" in arrays:
            total = np.nansum(rates, axis=0)
            total_error = np.sqrt(np.nansum(arrays[f"{name}_error"] ** 2, axis=0))
            total_guessed = np.nansum(arrays[f"{name}_guessed"], axis=0)
            doubtful |= total_error > _LINE_ERROR * total
            doubtful |= total_guessed > _LINE_GUESSED * total
            doubtful |= line < _LINE_FLOOR
        return np.where(doubtful, np.nan, line)

    def _code_in_words(self) -> str:
        settings = self.settings
        if not settings.coderate:
            return "uncoded"
        try:
            block = linksim.BlockFormat(
                settings.modulation, settings.coderate, settings.block_symbols
            )
        except ValueError as error:  # A stored run may hold a code that is refused today.
            return f"not the code that was asked for ({error})"
        return f"LDPC rate {block.coderate:.3g}"

    def _realizations_in_words(self) -> str:
        count = len(self.results)
        in_file = self.results.arrays.get("held", [1])[0]
        if in_file > 1:
            return f"{count:,} of the {in_file:,} realisations that were read from the file"
        plural = "s" if count > 1 else ""
        if self.settings.channel:
            return f"{count:,} run{plural} on this one channel"
        if getattr(self.settings, "model", None) == "gaussian":
            return f"{count:,} random channel{plural}"
        return f"{count:,} random placement{plural} of the users"


def _with_common_channels(results: Results) -> Results:
    """At each point, only the realisations that every method has a design for."""
    designed = np.isfinite(results["blocks"])
    names = {*blank_curves(), "promised_db", "unserved"}
    common = {name: on_common_channels(results[name], designed) for name in names}
    return replace(results, arrays=results.arrays | common)
