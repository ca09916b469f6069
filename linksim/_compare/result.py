"""What ``compare`` returns: each channel's results, and their means as a table and as curves."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from precoders import Design, Impairments
from precoders._shared import Reals, as_choice

from .. import plots
from .._block_format import BlockFormat
from .._intervals import average_rates
from .._rates import Rate
from .designs import BUDGETS
from .layout import RATES, USERS, mean_over_channels, on_common_channels
from .stock import FailedDesign
from .text import aligned, write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SWEEPS = ("power_db", "snr_sweep_db")


@dataclass(frozen=True, eq=False)
class MeanRate(Rate):
    """A rate averaged over channels, with 95% limits. ``errors`` and ``trials`` are totals.

    Its estimate is the mean of the channels' rates, and not ``errors / trials``: a good channel is
    simulated for longer, but must not weigh more.
    """

    mean: Reals

    @property
    def estimate(self) -> Reals:
        return self.mean

    @property
    def is_bound(self) -> np.ndarray:
        return self.mean == 0


class ByLabel(dict[str, Any]):
    """A value per method, by its label. ``"tb"`` also finds ``"tb (Gaussian fit)"``."""

    def __init__(self, labels: dict[str, str], values: Any) -> None:
        super().__init__(zip(labels.values(), values, strict=True))
        self._labels = labels

    def __missing__(self, name: str) -> Any:
        if name not in self._labels:
            raise KeyError(f"{name!r} is none of {list(self)}")
        return self[self._labels[name]]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Comparison:
    """The result of :func:`compare`. Printing it shows the table.

    Every mean is over the channels for which all methods found a design, so that a method gains
    nothing by failing on the hard ones. A method that failed on every channel has NaN, and takes
    no channel from the others. Powers are means of decibels.

    Attributes:
        methods: Each method's label, by the name that it was given.
        power_db, snr_sweep_db: The points of the curves.
        designs: By label, each channel's ``precoders.Design``, or None where it failed.
        failures: A ``(channel, design, error)`` for each design that failed.
        arrays: Each channel's own results, ``[channels, methods, ...]``, with NaN where a design
            failed. The manual's page on comparing lists them.
        keywords: What the designs were asked for.
        impairments, true_impairments: Each channel's errors, as designed for and as judged.
        block: What the link sent; None if there are no curves.

    Example:
        >>> from linksim import compare
        >>> result = compare([[2.0]], ["direct"], snr_db=6, phase_std_deg=0, power_db=[])
        >>> round(result.table[0]["safe_power_db"], 2)
        -0.02
    """

    methods: dict[str, str]
    power_db: Reals
    snr_sweep_db: Reals
    designs: dict[str, list[Design | None]]
    failures: list[FailedDesign]
    arrays: dict[str, np.ndarray]
    keywords: dict[str, Any]
    impairments: list[Impairments]
    true_impairments: list[Impairments]
    block: BlockFormat | None

    @cached_property
    def table(self) -> list[dict[str, Any]]:
        """A row per method, in their order.

        - ``"method"``: its label.
        - ``"power_db"``: the power that it asks for.
        - ``"safe_power_db"``: the power at which its beams would just meet every user's outage
          target; infinite if interference prevents that on some channel.
        - ``"outage"``: the worst user's true outage at ``"power_db"``.
        - ``"failed"``: the number of channels for which it found no design.
        - ``"snr_db"``, under a budget only: the lowest SINR that it promises.
        """
        power_db = mean_over_channels(self._common("own_power_db"))
        safe_power_db = mean_over_channels(self._common("safe_power_db"))
        snr_db = mean_over_channels(self._common("own_snr_db"))
        outage, _, _ = self._own_outage
        rows = []
        for index, label in enumerate(self.methods.values()):
            row = {
                "method": label,
                "power_db": float(power_db[index]),
                "safe_power_db": float(safe_power_db[index]),
                "outage": float(outage[index]),
                "failed": int(np.sum(~self._designed[:, index])),
            }
            if self._is_budgeted:
                row["snr_db"] = float(snr_db[index])
            rows.append(row)
        return rows

    @property
    def ber(self) -> dict[str, Rate]:
        """By method, the worst user's BER over ``power_db``, averaged over the channels."""
        return self.rates("ber")

    @property
    def bler(self) -> dict[str, Rate]:
        """Likewise the share of blocks with an error."""
        return self.rates("bler")

    @property
    def outage(self) -> dict[str, Rate]:
        """Likewise the share of blocks in which the SINR is below its target."""
        return self.rates("outage")

    def rates(
        self, rate: str, *, against: str = "power_db", user: str = "worst"
    ) -> dict[str, Rate]:
        """By method, a ``Rate`` over the points of one sweep, with 95% limits.

        Args:
            rate: ``"ber"``, ``"bler"`` or ``"outage"``.
            against: ``"power_db"`` or ``"snr_sweep_db"``.
            user: The ``"worst"`` user of each channel, or the users' ``"mean"``.
        """
        as_choice("rate", rate, RATES)
        points = self._points(against)
        who = USERS.index(as_choice("user", user, USERS))
        designed = np.isfinite(self.arrays["blocks"][:, :, points])
        limits = on_common_channels(self.arrays[rate][:, :, points, who], designed)
        counts = on_common_channels(self.arrays[f"{rate}_counts"][:, :, points, who], designed)

        mean, lower, upper = average_rates(*np.moveaxis(limits, -1, 0))
        errors, trials = np.moveaxis(np.nansum(counts, axis=0).astype(int), -1, 0)
        return ByLabel(self.methods, map(MeanRate, errors, trials, lower, upper, mean))

    def plot(
        self, rate: str = "ber", *, against: str = "power_db", user: str = "worst"
    ) -> "Figure":
        """The curves of :meth:`rates` as a Matplotlib figure, one column of a paper wide.

        Save it with ``.savefig("ber.pdf")``. A hollow marker with an arrow is an upper bound.
        """
        curves = self.rates(rate, against=against, user=user)
        x = getattr(self, against)
        if not len(x):
            raise ValueError(f"there are no curves against {against}: give it to compare")
        figure, panel = plots.column()
        order = np.argsort(x)
        for label, curve in curves.items():
            limits = (curve.estimate[order], curve.lower[order], curve.upper[order])
            plots.rate_curve(panel, label, x[order], *limits)
        if rate == "outage":
            plots.reference(panel, y=self._outage_target)

        whose = "Worst user's" if user == "worst" else "Users' mean"
        panel.set_ylabel(f"{whose} {RATES[rate]}")
        panel.set_xlabel("Transmit power, dB" if against == "power_db" else "SNR target, dB")
        lines = {line.get_label(): line for line in panel.lines}
        handles = [lines[plots.literal(label)] for label in curves]
        names = [plots.name(row["method"], row["failed"], self._channels) for row in self.table]
        panel.legend(handles, names)
        return figure

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write a row per method and point, with the method's entries of the table beside them.

        A rate's cell is empty where no error was counted. Its ``_upper`` is then the bound.
        """
        rows = []
        for against in _SWEEPS:
            curves = {rate: self.rates(rate, against=against) for rate in RATES}
            for of_table in self.table:
                for point, x in enumerate(getattr(self, against)):
                    row = {"method": of_table["method"], against: x}
                    for rate, by_label in curves.items():
                        row |= _cells(rate, by_label[of_table["method"]], point)
                    rows.append(row | _beside_curves(of_table))
        write_csv(path, rows or self.table)

    def __repr__(self) -> str:
        _, _, upper = self._own_outage
        rows = [dict(row) for row in self.table]
        for row, bound in zip(rows, upper, strict=True):
            if row["outage"] == 0 < bound:
                row["outage"] = f"< {bound:.1g}"
        return "\n".join([self._request_in_words, aligned(rows), self._averaging_in_words])

    @property
    def _request_in_words(self) -> str:
        """All that was assumed, so that no default goes unseen."""
        parts = []
        if not self._is_budgeted:
            snr_db = self.keywords.get("snr_db", 0)
            subject = "users' own SNR targets" if np.ndim(snr_db) else "SNR target"
            parts.append(f"{subject} {_span(snr_db)} dB")
        parts.append(f"outage target {_span(self.keywords.get('outage', 0.1))}")
        parts.append(f"noise power {_span(self.keywords.get('noise_power', 1))}")
        parts.append(_errors_in_words(self.impairments))
        if self.true_impairments is not self.impairments:
            parts.append(f"judged under {_errors_in_words(self.true_impairments)}")
        if self.block is not None:
            code = f"LDPC rate {self.block.coderate:.3g}" if self.block.coded else "uncoded"
            parts.append(f"{code} {self.block.keywords['modulation'].upper()}")
        return ", ".join(parts)

    @property
    def _averaging_in_words(self) -> str:
        used = np.isfinite(self._common("own_power_db")).any(axis=1).sum()
        if not self.failures:
            return f"Channels averaged: {used}."
        return (
            f"Channels averaged: the {used} of {self._channels} that the methods have designs "
            f"for in common. The first failure, of {self.failures[0].design} on "
            f"h[{self.failures[0].channel}]: {self.failures[0].error}"
        )

    @property
    def _channels(self) -> int:
        return len(self._designed)

    @property
    def _designed(self) -> np.ndarray:
        return np.isfinite(self.arrays["own_power_db"])

    @property
    def _is_budgeted(self) -> bool:
        return any(self.keywords.get(name) is not None for name in BUDGETS)

    @property
    def _outage_target(self) -> float:
        return float(np.max(self.keywords.get("outage", 0.1)))

    @property
    def _own_outage(self) -> tuple[Reals, Reals, Reals]:
        return average_rates(*np.moveaxis(self._common("own_outage"), -1, 0))

    def _common(self, name: str) -> np.ndarray:
        return on_common_channels(self.arrays[name], self._designed)

    def _points(self, against: str) -> slice:
        targets = len(self.snr_sweep_db)
        if as_choice("against", against, _SWEEPS) == "power_db":
            return slice(targets, None)
        return slice(targets)


def _cells(name: str, rate: Rate, point: int) -> dict[str, Any]:
    return {
        name: np.nan if rate.is_bound[point] else rate.estimate[point],
        f"{name}_lower": rate.lower[point],
        f"{name}_upper": rate.upper[point],
    }


def _beside_curves(row: dict[str, Any]) -> dict[str, Any]:
    """A row of the table, under names that the curves do not use."""
    renamed = {"power_db": "own_power_db", "outage": "own_outage", "snr_db": "own_snr_db"}
    return {renamed.get(name, name): value for name, value in row.items()}


def _errors_in_words(of_channels: list[Impairments]) -> str:
    first = of_channels[0]
    if all(errors is first for errors in of_channels):
        return repr(first)
    return f"errors per channel, such as {first!r}"


def _span(values: Any) -> str:
    least = np.min(values)
    most = np.max(values)
    return f"{least:g}" if least == most else f"{least:g} to {most:g}"
