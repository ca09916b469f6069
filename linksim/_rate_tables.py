"""The steps of rate that a standard offers, for ``rate_table=``."""

import json
import math
from collections.abc import Iterable
from importlib import resources
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from precoders._shared import Reals, as_choice, as_integer, as_numbers, as_scalar

from ._checks import BITS_PER_SYMBOL
from ._dvbs2 import MODCODS

# One waterfall describes Sionna's tables from this block size, in information bits,
_FEWEST_BITS = 100
# up to this one, where they end.
_MOST_BITS = 2000
# A BLER nearer to 0 or 1 rests on a handful of blocks, or lies on the error floor.
_RESOLVED_BLER = 0.002
# About what the waterfall misses the tables' points by, so that a threshold errs on the safe side.
_FIT_MARGIN_DB = 0.25
# The data symbols of one resource block: 12 subcarriers by 12 OFDM symbols.
_RESOURCE_BLOCK_SYMBOLS = 144
# 5G never splits a transport block of up to this many bits.
_MOST_UNSPLIT_BITS = 3824


class Step(NamedTuple):
    """A modulation and a code, the SINR that they need, and their bits per symbol."""

    name: str
    modulation: str
    coderate: float
    threshold_db: float
    efficiency: float


class RateTable(tuple[Reals, Reals]):
    """The pair ``(thresholds_db, efficiencies)`` of ``steps``, which also knows what each step is.

    A step is dominated if another needs no more SINR and carries at least as much.

    Attributes:
        steps: The steps that are not dominated, by rising threshold.
        all_steps: The dominated ones too. A design for a codeword can use only the steps of that
            codeword's modulation, among which such a step may be the best.
    """

    steps: tuple[Step, ...]
    all_steps: tuple[Step, ...]

    def __new__(cls, steps: Iterable[Step]) -> Self:
        all_steps = sorted(steps, key=lambda step: (step.threshold_db, -step.efficiency))
        useful: list[Step] = []
        for step in all_steps:
            if not useful or step.efficiency > useful[-1].efficiency:
                useful.append(step)
        thresholds_db = np.array([step.threshold_db for step in useful])
        efficiencies = np.array([step.efficiency for step in useful])
        table = super().__new__(cls, (thresholds_db, efficiencies))
        table.steps = tuple(useful)
        table.all_steps = tuple(all_steps)
        return table

    def __getnewargs__(self) -> tuple[Any, ...]:
        return (self.all_steps,)

    def lookup(self, rates: ArrayLike) -> Any:
        """The step that each of a design's rates stands for.

        In the standards' tables no two steps have the same efficiency, so a rate names its step.

        Args:
            rates: In bits per symbol, such as ``design.rates``.

        Returns:
            Steps, in lists nested as ``rates`` is. A rate of 0 gives None.

        Example:
            >>> dvbs2_rate_table().lookup(0.988858).name
            'QPSK 1/2'
        """
        values = as_numbers("rates", rates, "iuf")
        if values.ndim:
            return [self.lookup(each) for each in values]
        if values == 0:
            return None
        for step in self.all_steps:
            if np.isclose(step.efficiency, values):
                return step
        raise ValueError(
            f"rates must be steps of this table, got {values:g}; design with it as rate_table"
        )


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
        bler: Of a transport block at its threshold, over AWGN: from 0.01 to 0.5. Where 5G splits it
            into code blocks, they share this rate. Give the design their number as
            ``code_blocks``, for the highest MCS that it may choose.
        block_symbols: Data symbols per transport block, from 144. Sionna's tables end at 2,000
            information bits, so a longer code block gets the threshold of that size. Up to 3,824
            bits, a block's CRC counts among its information bits, as in ``MulticastLink``.
        mcs_table: 1 (up to 64-QAM) or 2 (256-QAM). Sionna has no MCS of a code rate below 0.2.
        modulation: Keep only its steps. A design for a ``codeword`` does that by itself, because
            an effective SINR is that of one constellation.

    Returns:
        As :func:`dvbs2_rate_table`. A step's ``modulation`` and ``coderate`` suit the link.

    Example:
        >>> step = nr_rate_table(bler=0.1).steps[9]
        >>> step.name, step.modulation, round(step.coderate, 2), round(step.threshold_db)
        ('MCS 12', '16qam', 0.42, 6)
    """
    bler = as_scalar("bler", bler, "from 0.01 to 0.5", lambda x: (x >= 0.01) & (x <= 0.5))
    block_symbols = as_integer("block_symbols", block_symbols, _RESOURCE_BLOCK_SYMBOLS)
    mcs_table = as_integer("mcs_table", mcs_table, 1, 2)
    from . import _sionna  # noqa: F401  # Says what to install if Sionna is missing.

    # isort: split
    from sionna.phy.nr.utils import decode_mcs_index

    modulation_of_bits = {bits: name for name, bits in BITS_PER_SYMBOL.items()}
    steps = []
    for mcs, curves in _downlink_bler_curves(mcs_table).items():
        bits, coderate = map(float, decode_mcs_index(int(mcs), mcs_table, is_pusch=False))
        step = Step(
            name=f"MCS {mcs}",
            modulation=modulation_of_bits[int(bits)],
            coderate=coderate,
            threshold_db=_transport_block_threshold_db(curves, block_symbols, bits, coderate, bler),
            efficiency=bits * coderate,
        )
        steps.append(step)

    if modulation is not None:
        offered = tuple(dict.fromkeys(step.modulation for step in steps))
        as_choice("modulation", modulation, offered)
        steps = [step for step in steps if step.modulation == modulation]
    return RateTable(steps)


def _downlink_bler_curves(mcs_table: int) -> dict[str, Any]:
    """For each MCS, its "SNR_db", and under "CBS" the "BLER" of each code block size."""
    file = resources.files("sionna") / "sys" / "bler_tables" / f"PDSCH_table{mcs_table}.json"
    downlink = json.loads(file.read_bytes())["category"]["1"]
    return downlink["index"][str(mcs_table)]["MCS"]


def _transport_block_threshold_db(
    curves: dict[str, Any], symbols: int, bits_per_symbol: float, coderate: float, bler: float
) -> float:
    """The SNR at which a transport block of one MCS reaches ``bler``."""
    from sionna.phy.nr.utils import calculate_tb_size

    nominal_bits = symbols * bits_per_symbol * coderate
    if nominal_bits <= _MOST_UNSPLIT_BITS:
        return _threshold_db(curves, min(nominal_bits, _MOST_BITS), bler)

    _, bits_per_block, code_blocks, *_ = calculate_tb_size(
        modulation_order=int(bits_per_symbol),
        target_coderate=coderate,
        target_tb_size=nominal_bits,
        num_coded_bits=symbols * int(bits_per_symbol),
    )
    # The code blocks fail independently: 1 - bler = (1 - code block's BLER)^code_blocks.
    code_block_bler = 1 - (1 - bler) ** (1 / int(code_blocks))
    threshold_db = _threshold_db(curves, _MOST_BITS, code_block_bler)

    # The CRCs and the rounding of the size can raise the rate above the nominal one. The SNR then
    # rises as Shannon's limit does, 2^(bits per symbol) - 1.
    carried_bits = max(int(bits_per_block) * int(code_blocks), nominal_bits)
    rise = (2 ** (carried_bits / symbols) - 1) / (2 ** (nominal_bits / symbols) - 1)
    return threshold_db + 10 * math.log10(rise)


def _threshold_db(curves: dict[str, Any], block_bits: float, bler: float) -> float:
    """The SNR at which blocks of one MCS, with ``block_bits`` of information, reach ``bler``.

    Sionna's SNRs lie up to 1.8 dB apart, and a long block's whole waterfall fits between two. So
    all block sizes k are fitted together by least squares, with a width that shrinks as in the
    normal approximation for finite blocks:

        SNR in dB = a + b / k + c Q^-1(BLER) / sqrt(k)
    """
    points = []
    for size, curve in curves["CBS"].items():
        for point_db, point_bler in zip(curves["SNR_db"], curve["BLER"], strict=True):
            if int(size) >= _FEWEST_BITS and _RESOLVED_BLER < point_bler < 1 - _RESOLVED_BLER:
                points.append((point_db, int(size), point_bler))
    snr_db, sizes, blers = np.transpose(points)

    weight = sizes**0.25  # A steeper waterfall fixes the SNR better.
    terms = _waterfall_terms(sizes, blers)
    coefficients, *_ = np.linalg.lstsq(terms * weight[:, None], snr_db * weight)
    return float(_waterfall_terms(block_bits, bler) @ coefficients) + _FIT_MARGIN_DB


def _waterfall_terms(k: Any, bler: Any) -> Reals:
    """``[..., 3]``: the factors of a, b and c."""
    return np.stack([np.ones_like(k), 1 / k, -ndtri(bler) / np.sqrt(k)], axis=-1)
