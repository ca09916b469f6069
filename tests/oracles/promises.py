"""Checks that the designs for a case keep what they promise. Each yields the faults that it finds.

Outages are judged by ``plain``, which uses none of the product's code.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.stats import binom

import precoders

from . import plain
from .cases import Case

# By how much two designs that should agree may differ.
SLACK_DB = 0.1
# A design is called unsafe only if a safe one would miss so often with less than this probability.
P_VALUE = 1e-6
MOST_DRAWS = 1_000_000
# The relative error in an SINR from rounding,
ROUNDING = 1e-8
# and from the difference between our table of a constellation's information and the product's.
TABLES = 3e-4

Faults = Iterator[str]


def by_element(case: Case, w: np.ndarray) -> np.ndarray:
    """``[elements, antennas, groups]``."""
    elements = case.h.shape[1]
    bands = case.model.get("subbands", 1)
    sizes = bands if np.ndim(bands) else [*map(len, np.array_split(range(elements), bands))]
    return w.reshape(len(sizes), case.h.shape[-1], -1).repeat(sizes, axis=0)


def loads(case: Case, w: np.ndarray, budget: dict) -> np.ndarray:
    """The power under each of a budget's limits, over that limit."""
    power = np.sum(abs(by_element(case, w)) ** 2, axis=2).mean(axis=0)
    if "subarrays" in budget:
        parts = np.split(power, np.cumsum(budget["subarrays"])[:-1])
        return np.array([part.sum() for part in parts]) / budget["subarray_power"]
    if "antenna_power" in budget:
        return power / budget["antenna_power"]
    return power.sum(keepdims=True) / budget["total_power"]


def rate(snr_db: np.ndarray, table: np.ndarray | None, codeword: str | None = None) -> np.ndarray:
    """In bits per symbol. Only the steps of a table that the constellation can carry count."""
    if table is None:
        return plain.information(10 ** (np.asarray(snr_db) / 10), codeword)
    thresholds_db, efficiencies = table
    carried = efficiencies <= plain.information(np.array(np.inf), codeword)
    return np.max(
        np.where(carried & (np.expand_dims(snr_db, -1) >= thresholds_db), efficiencies, 0), axis=-1
    )


def judge(case: Case, d: precoders.Design, quantiles: bool = False) -> Faults:
    """The limits, the shifters and the promised SINRs; with ``quantiles`` also ``held_snr_db``."""
    yield from _hardware(case, d)
    if d.method != "wmmse":  # It promises no SINR.
        yield from _outages(case, d, quantiles)


def _hardware(case: Case, d: precoders.Design) -> Faults:
    w = by_element(case, d.w)
    if d.budget and not loads(case, d.w, case.budget).max() <= 1 + ROUNDING:
        yield f"it uses {loads(case, d.w, case.budget).max():.9f} times its budget"
    if not np.isclose(d.power, loads(case, d.w, {"total_power": 1})[0], rtol=ROUNDING, atol=0):
        yield "its power is not that of w"
    if case.shifters and d.method == "direct":
        amplitude = abs(w[..., 0])
        if "phase_only" not in case.shifters:
            count = 2 ** case.shifters.get("phase_bits", 0)
            states = case.shifters.get("phase_states", 1j ** (4 * np.arange(count) / count))
            states = np.broadcast_to(states, (w.shape[1], states.shape[-1]))
            amplitude = w[..., 0] / states[range(w.shape[1]), by_element(case, d.states)[..., 0]]
        if not np.allclose(amplitude, abs(amplitude[:, :1]), rtol=1e-6, atol=0):
            yield "its phase shifters cannot set w"


def _outages(case: Case, d: precoders.Design, quantiles: bool) -> Faults:
    w = by_element(case, d.w)
    outage = case.search["outage"]
    errors = case.errors if d.safety else {}
    draws = int(min(case.misses / np.min(outage), MOST_DRAWS)) if errors else 100
    h = (case.h.T / np.sqrt(case.model.get("noise_power", 1))).T
    codeword, code_blocks = (case.model.get(name) for name in ("codeword", "code_blocks"))
    sinr = plain.sinr(h, w, errors, case.groups, codeword, draws, code_blocks)
    slack = TABLES if case.model.get("codeword") in plain.CONSTELLATIONS else ROUNDING

    def missed(snr_db, factor):
        return np.sum(factor * 10 ** (np.asarray(snr_db) / 10) > sinr.T, axis=0)

    misses = missed(d.snr_db, 1 - slack)
    if np.isnan(d.snr_db).any() or np.any(misses > binom.isf(P_VALUE, draws, outage)):
        yield f"UNSAFE: outages of {misses / draws} at {d.snr_db} dB, for a target of {outage}"
    if quantiles and "samples" not in errors:
        held_db = precoders.held_snr_db(case.channel, d.w, outage=outage, **case.keywords)
        # It is an estimate too, and gets a tenth of the outage or 0.01 dB.
        low = missed(held_db, 10**-0.001)
        high = missed(held_db, 10**0.001)
        most = binom.isf(P_VALUE, draws, 1.1 * outage)
        least = binom.ppf(P_VALUE, draws, 0.9 * outage)
        if np.any((low > most) | (high < least)):
            yield f"held_snr_db is missed at {low / draws} to {high / draws}, not at {outage}"


def sampling_noise_db(case: Case, best: precoders.Design) -> float:
    """Measured samples are few, so an SINR verified on them may be four standard errors high."""
    if "samples" not in case.errors:
        return 0.0
    outage = np.asarray(case.search["outage"])
    count = len(case.keywords["impairments"].samples)
    rarer = outage * (1 - 4 / np.sqrt(count * outage))
    held = (
        precoders.held_snr_db(case.channel, best.w, outage=each, **case.keywords)
        for each in (outage, rarer)
    )
    return float(np.max(np.subtract(*held)))


def round_trip(case: Case, best: precoders.Design) -> Faults:
    """What a budget has bought must be had for that power when it is asked for."""
    limit = {"total_power": 1}
    sites = {}
    if all(np.ndim(x) == 0 for name, x in case.budget.items() if name != "subarrays"):
        limit = case.budget
        sites = {name: x for name, x in limit.items() if name == "subarrays"}
    minimize = "total" if "total_power" in limit else "peak"
    slack_db = SLACK_DB + sampling_noise_db(case, best)
    least = case.design(snr_db=best.snr_db - slack_db, minimize=minimize, **sites)
    yield from judge(case, least)
    more_db = 10 * np.log10(loads(case, least.w, limit).max() / loads(case, best.w, limit).max())
    if more_db > SLACK_DB and case.search.get("effort", 1) >= 1:
        yield f"{more_db:.2f} dB more power for {slack_db:.2f} dB less than {best.snr_db:.2f} dB"


def rivals(case: Case, best: precoders.Design) -> Faults:
    """The baselines keep their promises too, and ``margin`` does not beat ``direct``."""
    margin = case.design("margin", **case.budget)
    yield from (f"margin: {fault}" for fault in judge(case, margin))
    behind_db = margin.snr_db - best.snr_db
    if behind_db > SLACK_DB and not case.shifters and case.search.get("effort", 1) >= 1:
        yield f"direct is {behind_db:.2f} dB behind margin's {margin.snr_db:.2f} dB"
    if "combine" not in case.model and np.bincount(case.groups).max() == 1:
        wmmse = case.design("wmmse", **case.budget)
        yield from (f"wmmse: {fault}" for fault in judge(case, wmmse))


def high_targets(case: Case, best: precoders.Design) -> Faults:
    """A target is met; or refused with an SINR that then is."""
    method = "margin" if case.number % 5 == 0 else "direct"
    snr_db = best.snr_db + 15
    if case.number % 2:
        snr_db = snr_db - np.random.default_rng(case.number).uniform(0, 10, len(case.h))
    try:
        d = case.design(method, snr_db=snr_db)
    except precoders.DesignError as error:
        offer = re.search(r"about (-?[\d.]+) dB( lower)?", str(error))
        if not offer:
            raise
        d = case.design(method, snr_db=snr_db - float(offer[1]) if offer[2] else float(offer[1]))
    yield from judge(case, d)


def throughput(case: Case, best: precoders.Design) -> Faults:
    """Rates follow from the promised SINRs, keep their floors, and beat those of the worst user."""
    goal = dict(case.goal)
    table = goal.get("rate_table")
    codeword = case.model.get("codeword")
    groups = case.groups
    if not goal:
        return
    blocked = case.number % 4 == 0 and len(case.h) > 1
    if blocked:
        case = replace(case, h=(case.h.T * (np.arange(len(case.h)) > 0)).T)
    if "min_rates" in goal:
        # `best` shows this to be possible. A constellation only approaches its highest rate.
        possible = 0.99 * rate(best.snr_db - 1, table, codeword)
        goal["min_rates"] = goal["min_rates"] * possible
        if blocked:
            goal["min_rates"][groups[0]] = 0
    d = case.design(**case.budget, **goal)
    yield from judge(case, d)
    served = ~np.isin(range(len(groups)), d.unserved)
    each = rate(d.snr_db, table, codeword)
    agree = np.allclose(each[served], d.rates[groups][served], rtol=TABLES, atol=TABLES)
    if not agree or np.any(each[~served] > ROUNDING):
        yield f"rates of {d.rates} at {d.snr_db} dB, with {d.unserved} unserved"
    if (blocked and served[0]) or np.any(d.rates < goal.get("min_rates", 0)):
        yield f"rates of {d.rates} and {d.unserved} unserved, for floors of {goal.get('min_rates')}"
    level = rate(best.snr_db - SLACK_DB, table, codeword)
    weights = goal.get("rate_weights")
    if goal["maximize"] == "sum":
        mean = np.average(d.rates, weights=weights)
    else:
        mean = np.exp(np.average(np.log(d.rates + 1e-300), weights=weights))
    if mean < 0.98 * level and not blocked and case.search.get("effort", 1) >= 1:
        yield f"a mean rate of {mean:.3f}, where raising the worst user gives all {level:.3f}"


def faults(case: Case) -> Faults:
    """All checks, each of which starts from the design for the case's budget."""
    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", RuntimeWarning)
        best = case.design(**case.budget)
        yield from (f"budget: {fault}" for fault in judge(case, best, quantiles=True))
        for check in (round_trip, rivals, high_targets, throughput):
            try:
                yield from (f"{check.__name__}: {fault}" for fault in check(case, best))
            except precoders.DesignError as error:
                yield f"{check.__name__}: refused: {error}"
