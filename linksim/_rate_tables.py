"""The steps of rate that a standard offers, for ``rate_table=``."""

import json
from collections.abc import Iterable
from importlib import resources
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from precoders._shared import Reals, as_choice, as_integer, as_numbers, as_scalar

from ._checks import BITS_PER_SYMBOL
from ._dvbs2 import MODCODS

# The block sizes of Sionna's tables that one waterfall describes, in information bits.
_FEWEST_BITS, _MOST_BITS = 100, 2000
# A BLER nearer to 0 or 1 rests on a handful of blocks, or lies on the error floor.
_RESOLVED_BLER = 0.002
# About what the waterfall misses the tables' points by, so that a threshold errs on the safe side.
_FIT_MARGIN_DB = 0.25
_RESOURCE_BLOCK_SYMBOLS = 144


class Step(NamedTuple):
    """A modulation and a code, the SINR that they need, and their bits per symbol."""

    name: str
    modulation: str
    coderate: float
    threshold_db: float
    efficiency: float


class RateTable(tuple[Reals, Reals]):
    """The pair ``(thresholds_db, efficiencies)``, which also knows what each step is.

    Attributes:
        steps: In rising order, without those that need more than another and carry no more.
    """

    steps: tuple[Step, ...]

    def __new__(cls, steps: Iterable[Step]) -> Self:
        useful: list[Step] = []
        for step in sorted(steps, key=lambda step: (step.threshold_db, -step.efficiency)):
            if not useful or step.efficiency > useful[-1].efficiency:
                useful.append(step)
        table = super().__new__(cls, np.transpose([(s.threshold_db, s.efficiency) for s in useful]))
        table.steps = tuple(useful)
        return table

    def __getnewargs__(self) -> tuple[Any, ...]:
        return (self.steps,)

    def lookup(self, rates: ArrayLike) -> Any:
        """The step of each of a design's ``rates``, in a list; None where a group gets nothing."""
        values = as_numbers("rates", rates, "iuf")
        if values.ndim:
            return [self.lookup(each) for each in values]
        step = next((each for each in self.steps if np.isclose(each.efficiency, values)), None)
        if step is None and values != 0:
            raise ValueError(
                f"rates must be steps of this table, got {values:g}; design with it as rate_table"
            )
        return step


def dvbs2_rate_table() -> RateTable:
    """DVB-S2's MODCODs, for ``rate_table=``: normal frames without pilots, and an ideal receiver.

    Returns:
        ``(thresholds_db, efficiencies)``. Its ``lookup(design.rates)`` gives each group's step,
        with a ``name``, ``modulation``, ``coderate``, ``threshold_db`` and ``efficiency``.

    Example:
        >>> table = dvbs2_rate_table()
        >>> [step and step.name for step in table.lookup([1.779991, 0])]
        ['8PSK 3/5', None]
    """
    steps = []
    for name, (efficiency, threshold_db) in MODCODS.items():
        modulation, numerator, denominator = name.lower().replace("/", " ").split()
        coderate = int(numerator) / int(denominator)
        steps.append(Step(name, modulation, coderate, threshold_db, efficiency))
    return RateTable(steps)


def nr_rate_table(
    *,
    bler: float = 0.01,
    block_symbols: int = 256,
    mcs_table: int = 1,
    modulation: str | None = None,
) -> RateTable:
    """5G's downlink MCS, for ``rate_table=``, from the BLER tables that Sionna comes with.

    A user's blocks then fail at most as often as the design's ``outage`` and ``bler`` together.

    Args:
        bler: Of an LDPC block at its threshold, over AWGN: from 0.01 to 0.5.
        block_symbols: Data symbols per block, from 144. Sionna's tables end at 2,000 information
            bits, so a longer block gets the threshold of that size.
        mcs_table: 1 (up to 64-QAM) or 2 (256-QAM). Sionna has no MCS of a code rate below 0.2.
        modulation: Keep only its steps. Give a design's ``codeword`` here: an effective SINR is
            that of one constellation, and a step of another can miss its threshold.

    Returns:
        As :func:`dvbs2_rate_table`. A step's ``modulation`` and ``coderate`` suit the link.

    Example:
        >>> step = nr_rate_table(bler=0.1).steps[9]
        >>> step.name, step.modulation, round(step.coderate, 2), round(step.threshold_db)
        ('MCS 12', '16qam', 0.42, 6)
    """
    bler = as_scalar("bler", bler, "from 0.01 to 0.5", lambda x: (x >= 0.01) & (x <= 0.5))
    symbols = as_integer("block_symbols", block_symbols, _RESOURCE_BLOCK_SYMBOLS)
    index = as_integer("mcs_table", mcs_table, 1, 2)
    from . import _sionna  # noqa: F401  # Says what to install if Sionna is missing.

    # isort: split
    from sionna.phy.nr.utils import decode_mcs_index

    file = resources.files("sionna") / "sys" / "bler_tables" / f"PDSCH_table{index}.json"
    curves = json.loads(file.read_bytes())["category"]["1"]["index"][str(index)]["MCS"]
    modulations = {bits: name for name, bits in BITS_PER_SYMBOL.items()}
    steps = []
    for mcs, curve in curves.items():
        bits, coderate = map(float, decode_mcs_index(int(mcs), index, is_pusch=False))
        needed_db = _threshold_db(curve, min(symbols * bits * coderate, _MOST_BITS), bler)
        steps.append(
            Step(f"MCS {mcs}", modulations[int(bits)], coderate, needed_db, bits * coderate)
        )
    if modulation is not None:
        as_choice("modulation", modulation, tuple(dict.fromkeys(s.modulation for s in steps)))
    return RateTable(step for step in steps if modulation in (None, step.modulation))


def _threshold_db(curve: dict[str, Any], block_bits: float, bler: float) -> float:
    """The SNR at which blocks of one MCS reach a BLER.

    Sionna's SNRs lie up to 1.8 dB apart, and a long block's whole waterfall fits between two. So
    all sizes k are fitted together, with a width that shrinks as in the normal approximation:
    SNR = a + b / k + c Q^-1(BLER) / sqrt(k).
    """

    def terms(bits: Any, rate: Any) -> Reals:
        return np.stack([np.ones_like(bits), 1 / bits, -ndtri(rate) / np.sqrt(bits)], axis=-1)

    snr_db, bits, rates = np.transpose(
        [
            (snr_db, int(size), rate)
            for size, column in curve["CBS"].items()
            for snr_db, rate in zip(curve["SNR_db"], column["BLER"], strict=True)
            if int(size) >= _FEWEST_BITS and _RESOLVED_BLER < rate < 1 - _RESOLVED_BLER
        ]
    )
    weight = bits**0.25  # A steeper waterfall fixes the SNR better.
    fit = np.linalg.lstsq(terms(bits, rates) * weight[:, None], snr_db * weight)[0]
    return float(terms(block_bits, bler) @ fit) + _FIT_MARGIN_DB
