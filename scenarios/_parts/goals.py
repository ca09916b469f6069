"""The flags that say what a user's SNR means on a band, and what a power budget is spent on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import linksim

from .._runner.settings import Flags

# The table of TS 38.214 that has each modulation's steps. Only the second goes up to 256-QAM.
_NR_MCS_TABLES = {"qpsk": 1, "16qam": 1, "64qam": 1, "256qam": 2}


@dataclass(frozen=True, kw_only=True)
class CodewordFlags(Flags):
    """Wide bands: a codeword that spans many subcarriers.

    Example:
        >>> CodewordFlags(codeword="16qam", subbands=4).codeword_keywords
        {'codeword': '16qam', 'subbands': 4}
    """

    codeword: Literal["gaussian", "bpsk", "qpsk", "16qam", "64qam", "256qam"] | None = None
    """Use the channel's whole band. SNRs are then the effective ones of a codeword with this
    modulation."""
    subbands: int | None = None
    """With --codeword, give each of this many parts of the band its own beamformer."""
    code_blocks: int | None = None
    """With --codeword, this many code blocks each span a run of the band. A user is in outage if
    any of them is below the target."""

    def __post_init__(self) -> None:
        super().__post_init__()
        # A scenario would pass over the sub-bands of a flat channel before the library saw them.
        if self.subbands is not None and not self.codeword:
            raise ValueError("--subbands needs --codeword")
        if self.code_blocks is not None and not self.codeword:
            raise ValueError("--code-blocks needs --codeword")

    @property
    def codeword_keywords(self) -> dict[str, Any]:
        """Those that are given, for ``precoders.design`` and all that judges a design."""
        keywords = {
            "codeword": self.codeword,
            "subbands": self.subbands,
            "code_blocks": self.code_blocks,
        }
        return {name: value for name, value in keywords.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class GoalFlags(Flags):
    """Goals: what a power budget is spent on.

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
    """For fair and sum: the least rate in bits per symbol, as one value or one per group."""
    rate_table: Literal["dvbs2", "nr"] | None = None
    """Take rates from DVB-S2's MODCODs or 5G's MCS, in place of the mutual information. With
    --codeword, only the steps of that modulation are used."""

    @cached_property
    def goal_keywords(self) -> dict[str, Any]:
        """Those that are given, for ``precoders.design_for_budget``."""
        keywords: dict[str, Any] = {}
        if self.maximize:
            keywords["maximize"] = self.maximize
        if self.rate_weights:
            keywords["rate_weights"] = _one_or_each(self.rate_weights)
        if self.min_rates:
            keywords["min_rates"] = _one_or_each(self.min_rates)
        if self.rate_table == "dvbs2":
            keywords["rate_table"] = linksim.dvbs2_rate_table()
        elif self.rate_table == "nr":
            keywords["rate_table"] = self._nr_rate_table()
        return keywords

    def _nr_rate_table(self) -> Any:
        codeword = getattr(self, "codeword", None)
        if codeword in _NR_MCS_TABLES:
            return linksim.nr_rate_table(modulation=codeword, mcs_table=_NR_MCS_TABLES[codeword])
        return linksim.nr_rate_table(mcs_table=1)


def _one_or_each(values: tuple[float, ...]) -> float | tuple[float, ...]:
    """A single value on the command line stands for all groups."""
    return values[0] if len(values) == 1 else values
