"""The sentences that open a report: who is safe, at what power, and by how much."""

from collections.abc import Sequence

import numpy as np

from linksim._shared import on_common_channels

from .._runner.results import Results
from .._statistics import Interval, mean_interval, rate_interval

# A smaller difference of power is not offered as an explanation.
_NOTABLE_DB = 0.1


class OwnPowers:
    """Each method at the power that it asks for, over the channels that all have designs for.

    Args:
        results: With the arrays of ``linksim.compare``.

    Attributes:
        power_db, safe_power_db, rounding_db, outage: Means, ``[methods]``. The third is the power
            over that of the method's relaxation, and NaN if it has none.
        unsafe: ``[methods]``: on how many channels the worst user misses the outage target, at
            99.9% confidence. Every design counts here, also on a channel that is not averaged.
    """

    def __init__(
        self, results: Results, labels: Sequence[str], outage_target: float, unit: str
    ) -> None:
        self._labels = labels
        self._outage_target = outage_target
        self._unit = unit
        is_designed = np.isfinite(results["own_power_db"])
        self._designed = is_designed.sum(axis=0)

        def common(name: str) -> np.ndarray:
            return on_common_channels(results[name], is_designed)

        self._each_power_db = common("own_power_db")
        self._each_snr_db = common("own_snr_db")
        self.power_db = _mean(self._each_power_db)
        self.safe_power_db = _mean(common("safe_power_db"))
        self.rounding_db = _mean(self._each_power_db - common("relaxation_power_db"))
        self.outage = rate_interval(*np.moveaxis(common("own_outage"), -1, 0))
        _, lower, _ = np.moveaxis(results["own_outage"], -1, 0)
        self.unsafe = np.sum(lower > outage_target, axis=0)
        self._is_safe = (self.unsafe == 0) & (self._designed > 0)

    def columns(self, method: int, with_rounding: bool) -> dict[str, float]:
        """The cells that separate a better beam from a larger margin."""
        cells = {f"just safe at, {self._unit}": self.safe_power_db[method]}
        if with_rounding and np.isfinite(self.rounding_db).any():
            cells["rounding, dB"] = self.rounding_db[method]
        return cells

    def column_notes(self, with_rounding: bool) -> list[str]:
        notes = [
            "Just safe at: the power at which the method's beam would just meet the outage target. "
            "It ranks the beams, whatever margin a method adds."
        ]
        if np.isinf(self.safe_power_db).any():
            notes[0] += " It is inf if interference keeps some beam unsafe at any power."
        if with_rounding and np.isfinite(self.rounding_db).any():
            notes.append(
                "Rounding: how much more power the beam needs than the method's semidefinite "
                "relaxation, from which it is drawn."
            )
        return notes

    def at_target(
        self, target_db: float, name: str, rate: Interval, equal_db: float, with_rounding: bool
    ) -> list[str]:
        """The findings, given each method's ``rate`` at the transmit power ``equal_db``."""
        sentences = [
            f"At a target of {target_db:g} dB, {self._who_is_safe()}",
            self._least_power(),
            self._at_equal_power(name, rate, equal_db, with_rounding),
        ]
        return [sentence for sentence in sentences if sentence]

    def under_budget(self, budget_db: float, goal: str) -> list[str]:
        """The findings, where each method promises an SINR of its own."""
        sentences = [
            f"With a budget of {budget_db:g} {self._unit}, and judged at the SINR that each method "
            f"promises, {self._who_is_safe()}"
        ]
        promised_db = _mean(self._each_snr_db)
        safe = self._safe_methods()
        # Under a goal of rates, a method may raise this SINR by leaving its weakest user out.
        if safe and goal == "worst":
            best = max(safe, key=lambda method: promised_db[method])
            sentences.append(
                f"Of the safe methods, {self._labels[best]} promises its worst user the "
                f"most: {promised_db[best]:.1f} dB."
            )
        return sentences

    def _safe_methods(self) -> list[int]:
        return np.flatnonzero(self._is_safe & np.isfinite(self.power_db)).tolist()

    def _who_is_safe(self) -> str:
        if not self._designed.any():
            return "no method found a design."
        target = f"the outage target of {self._outage_target:g}"
        kept = [self._labels[each] for each in np.flatnonzero(self._is_safe).tolist()]
        missed = [
            f"{self._labels[method]} misses it in {self.unsafe[method]} of {self._designed[method]}"
            for method in np.flatnonzero(self.unsafe).tolist()
        ]
        if not missed:
            return f"no realisation shows any method to miss {target}."
        if not kept:
            return f"no method always keeps {target}: {_listed(missed)}."
        return f"no realisation shows {_listed(kept, 'or')} to miss {target}; {_listed(missed)}."

    def _least_power(self) -> str:
        ranked = sorted(self._safe_methods(), key=lambda method: self.power_db[method])
        if not ranked:
            return ""
        best = ranked[0]
        needs = f"{self.power_db[best]:.1f} {self._unit}"
        if len(ranked) == 1:
            return f"The safe method, {self._labels[best]}, needs {needs}."
        second = ranked[1]
        lead = mean_interval(self._each_power_db[:, second] - self._each_power_db[:, best])
        spread = f" ± {lead.upper - lead.mean:.1f}" if np.isfinite(lead.upper) else ""
        return (
            f"Of the safe methods, {self._labels[best]} needs the least power: {needs}, which is "
            f"{lead.mean:.1f}{spread} dB less than {self._labels[second]}."
        )

    def _at_equal_power(
        self, name: str, rate: Interval, equal_db: float, with_rounding: bool
    ) -> str:
        known = np.flatnonzero(np.isfinite(rate.mean))
        if len(known) < 2 or np.ptp(rate.mean[known]) == 0:
            return ""
        best = known[np.argmin(rate.mean[known])]
        worst = known[np.argmax(rate.mean[known])]
        sentence = (
            f"At an equal power of {equal_db:g} {self._unit}, {self._labels[worst]} has the "
            f"highest {name}"
        )
        safe_db = self.safe_power_db
        if not (np.isfinite(safe_db[worst]) and safe_db[worst] > safe_db[best] + _NOTABLE_DB):
            return f"{sentence}, and {self._labels[best]} the lowest."
        sentence += (
            f": its beam needs {safe_db[worst] - safe_db[best]:.1f} dB more than that of "
            f"{self._labels[best]} to be just safe"
        )
        if with_rounding:
            sentence += self._blame_rounding(worst)
        return f"{sentence}."

    def _blame_rounding(self, method: int) -> str:
        """A clause, if this method loses clearly more in rounding than the one that loses least."""
        if np.isnan(self.rounding_db[method]):
            return ""
        least = int(np.nanargmin(self.rounding_db))
        if self.rounding_db[method] < self.rounding_db[least] + _NOTABLE_DB:
            return ""
        return (
            f", and rounding its relaxation costs it {self.rounding_db[method]:.1f} dB, against "
            f"{self.rounding_db[least]:.1f} dB for {self._labels[least]}"
        )


def _mean(values: np.ndarray) -> np.ndarray:
    return mean_interval(values).mean


def _listed(items: Sequence[str], conjunction: str = "and") -> str:
    *others, last = items
    return f"{', '.join(others)} {conjunction} {last}" if others else last
