"""The flags that say what a user's SNR means on a band, and what a power budget is spent on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import linksim

from .._runner.arguments import flag
from .._runner.settings import Flags


@dataclass(frozen=True, kw_only=True)
class CodewordFlags(Flags):
    """Design for a codeword that spans a band.

    Example:
        >>> CodewordFlags(codeword="16qam", subbands=4).codeword_keywords
        {'codeword': '16qam', 'subbands': 4}
    """

    codeword: Literal["gaussian", "bpsk", "qpsk", "16qam", "64qam", "256qam"] | None = None
    """Use the channel's whole band: SNRs are then the effective ones of a codeword with this
    modulation."""
    subbands: int | None = None
    """With --codeword, give each of this many parts of the band its own beamformer."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_at_least(subbands=1)
        if self.subbands and not self.codeword:
            raise ValueError("--subbands needs --codeword")

    @property
    def codeword_keywords(self) -> dict[str, Any]:
        """Those that are given, for ``precoders.design`` and all that judges a design."""
        return {name: x for name in ("codeword", "subbands") if (x := getattr(self, name))}


@dataclass(frozen=True, kw_only=True)
class GoalFlags(Flags):
    """What a power budget is spent on.

    Example:
        >>> GoalFlags(maximize="sum", min_rates=(1, 0.5)).goal_keywords
        {'maximize': 'sum', 'min_rates': (1, 0.5)}
    """

    maximize: Literal["worst", "fair", "sum"] | None = None
    """The worst user's SINR (unless given), the sum of the logarithms of the groups' rates, or the
    sum of the rates."""
    rate_weights: tuple[float, ...] = ()
    """For fair and sum: a weight for each group."""
    min_rates: tuple[float, ...] = ()
    """And the least rate, in bits per symbol: one value, or one per group."""
    rate_table: Literal["dvbs2", "nr"] | None = None
    """Take rates from DVB-S2's MODCODs or 5G's MCS, in place of log2(1 + SINR). With --codeword,
    only the steps of that modulation; gaussian keeps all, and is optimistic."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_at_least(rate_weights=0, min_rates=0)
        for name in ("rate_weights", "min_rates"):
            if getattr(self, name) and self.maximize == "worst":
                raise ValueError(f"{flag(name)} needs --maximize fair or sum")
        table, modulation = self.rate_table, self._modulation
        if table and modulation and (table != "nr" or modulation == "bpsk"):
            raise ValueError(
                f"--codeword {modulation} says nothing of the other constellations in "
                f"--rate-table {table}; use --rate-table nr with qpsk to 256qam"
            )

    @property
    def _modulation(self) -> str | None:
        """An effective SINR is that of one constellation, so it suits only that one's steps."""
        return None if (codeword := getattr(self, "codeword", None)) == "gaussian" else codeword

    @cached_property
    def goal_keywords(self) -> dict[str, Any]:
        """Those that are given, for ``precoders.design_for_budget``."""
        keywords: dict[str, Any] = {"maximize": self.maximize} if self.maximize else {}
        for name in ("rate_weights", "min_rates"):
            if values := getattr(self, name):
                keywords[name] = values if len(values) > 1 else values[0]
        if self.rate_table == "dvbs2":
            keywords["rate_table"] = linksim.dvbs2_rate_table()
        elif self.rate_table:
            keywords["rate_table"] = linksim.nr_rate_table(
                modulation=self._modulation, mcs_table=2 if self._modulation == "256qam" else 1
            )
        return keywords
