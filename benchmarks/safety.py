"""Random combinations of all options: does every design keep what it promises?

    python benchmarks/safety.py [--first 0] [--cases 300]

A case is known by its number. `plain.py` judges it, with none of the product's code, and
tests/precoders/test_properties.py runs a few of them.
"""

import re
import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import plain
import tyro
from scipy.stats import binom

import precoders

SLACK_DB, P_VALUE, MOST_DRAWS = 0.1, 1e-6, 1_000_000
# Rounding; and for a constellation, that two tables of its information differ.
ROUNDING, TABLES = 1e-8, 3e-4
STEPS = np.array([[-30, -12, -3, 1, 4, 9, 14, 22], [0.001, 0.06, 0.4, 1, 1.5, 2.6, 4, 6]])

Faults = Iterator[str]


@dataclass(frozen=True)
class Case:
    """``h`` has all five axes of ``plain.sinr``. The dicts after ``errors`` hold keywords."""

    number: int
    h: np.ndarray
    errors: dict
    model: dict
    search: dict
    shifters: dict
    budget: dict
    goal: dict
    misses: int

    @property
    def groups(self) -> np.ndarray:
        return self.model.get("groups", np.zeros(len(self.h), int))

    @property
    def channel(self) -> np.ndarray:
        """As the product takes it."""
        axes = enumerate(("codeword", "combine", "per_path"), 1)
        return self.h.squeeze(tuple(axis for axis, name in axes if name not in self.model))

    @property
    def keywords(self) -> dict:
        errors = dict(self.errors)
        if "samples" in errors:
            errors["samples"] = calibration(np.random.default_rng(0), 9000, self.h.shape[-1])
        return self.model | {"impairments": precoders.Impairments(**errors)}

    @property
    def options(self) -> set[str]:
        return {*self.errors, *self.model, *self.search, *self.shifters, *self.budget, *self.goal}

    def design(self, method: str = "direct", **more: object) -> precoders.Design:
        solve = precoders.design if "snr_db" in more else precoders.design_for_budget
        shifters = self.shifters if method == "direct" else {}
        return solve(
            self.channel, method=method, **self.keywords, **self.search, **shifters, **more
        )


def calibration(rng: np.random.Generator, draws: int, antennas: int) -> np.ndarray:
    """Errors with outliers, and with a gain that all antennas share."""
    degrees = 3 * rng.standard_t(4, (draws, antennas))
    return np.exp(1j * np.radians(degrees) + 0.03 * rng.standard_normal((draws, 1)))


def draw_case(number: int, misses: int = 2000) -> Case:
    """The judge draws until it expects that many ``misses``."""
    rng = np.random.default_rng(number)

    def pick(*values):
        return values[rng.integers(len(values))]

    def maybe(chance, **keywords):
        return keywords if rng.random() < chance else {}

    def each(count, *values):
        return pick(pick(*values), pick(*values), rng.choice(values, count))

    antennas, users = pick(4, 6, 8, 12), pick(1, 2, 3, 4, 4, 5, 7)
    streams = min(pick(1, 1, 2, 3, 4), users)
    sites = [1, antennas // 2 - 1, antennas // 2]
    model = maybe(0.25, per_path=True) | maybe(0.3 * (streams == 1), combine=True)
    model |= maybe(0.4, codeword=pick("gaussian", *plain.CONSTELLATIONS))
    model |= maybe(0.6 * ("codeword" in model), subbands=pick(1, 2, 3, [1, 4]))
    model |= maybe(streams > 1, groups=rng.permutation(users) % streams)
    shape = [n if name in model else 1 for name, n in (("codeword", 5), ("combine", 2))]
    paths = 3 if "per_path" in model else 1
    h = plain.gaussian(rng, users, *shape, paths, antennas)
    h += pick(0, 0, 2) * h[:, :1]  # Elements that are alike,
    h += pick(0, 0, 0, 1.5) * h[:1]  # and users.
    h *= 10 ** (pick(0, 0, 20, 40, 60, 80) * rng.choice([0, rng.random(), 1], users) / 20).reshape(
        -1, 1, 1, 1, 1
    )
    if rng.random() < 0.4:
        model["noise_power"] = each(users, 1e-12, 3e-12)
        h *= 1e-6

    site = np.tile(np.repeat(range(3), sites), pick(1, paths))
    shared = pick(3, 15, 30) ** 2 * (site[:, None] == site) + pick(0, 4) * np.eye(len(site))
    own = each(users, 0.01, 0.5, 5, 10, 25)
    errors = pick({}, {"phase_covariance_deg2": shared}, *[{"phase_std_deg": own}] * 2)
    errors |= maybe(0.2, phase_uniform_deg=pick(0.1, 11.25, 30))
    errors |= maybe(0.2, gain_std_db=pick(0.01, 0.5, 2))
    errors |= maybe(0.25, failure_probability=pick(0.001, 0.01, 0.04))
    errors |= maybe(0.2, estimate_error_db=each(users, -60, -25, -12))
    errors |= maybe(0.1, samples=calibration)
    outage = each(users, 0.3, 0.1, 0.1, 0.05, 0.01)
    if "samples" not in errors and "codeword" not in model and rng.random() < 0.1:
        outage = pick(2e-3, 5e-4)
    search = {"outage": outage, "seed": number} | maybe(0.15, effort=pick(0.1, 2.0))

    states = np.exp(1j * np.linspace(0, 4.6, 6)) * rng.uniform(0.7, 1, pick(6, (antennas, 6)))
    shifters = pick({"phase_only": True}, {"phase_bits": pick(1, 3)}, {"phase_states": states})
    power = 10 ** rng.uniform(-1, 2.5)
    budget = pick(
        {"total_power": power},
        {"total_power": power},
        {"antenna_power": power / antennas * each(antennas, 0.5, 1, 2)},
        {"subarray_power": power / 3 * each(3, 0.5, 1, 2), "subarrays": sites},
    )
    goal = {"maximize": pick("fair", "sum")} | maybe(0.4, rate_table=STEPS)
    goal |= maybe(0.4, rate_weights=rng.uniform(0.3, 3, streams))
    goal |= maybe(0.4, min_rates=rng.random(streams) < 0.7)  # Who has one.
    goal = maybe(0.8 if streams > 1 else 0.2, **goal)
    shifters = maybe(0.4 * (streams == 1), **shifters)
    return Case(number, h, errors, model, search, shifters, budget, goal, misses)


def by_element(case: Case, w: np.ndarray) -> np.ndarray:
    """``[elements, antennas, groups]``."""
    elements, bands = case.h.shape[1], case.model.get("subbands", 1)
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


def rate(snr_db: np.ndarray, table: np.ndarray | None) -> np.ndarray:
    if table is None:
        return np.log2(1 + 10 ** (snr_db / 10))
    return np.max(table[1] * (np.expand_dims(snr_db, -1) >= table[0]), axis=-1)


def judge(case: Case, d: precoders.Design, quantiles: bool = False) -> Faults:
    """The promised SINRs, the limits and the shifters; with ``quantiles`` also ``held_snr_db``."""
    w, outage = by_element(case, d.w), case.search["outage"]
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
    if d.method == "wmmse":  # It promises nothing more.
        return
    errors = case.errors if d.safety else {}
    draws = int(min(case.misses / np.min(outage), MOST_DRAWS)) if errors else 100
    h = (case.h.T / np.sqrt(case.model.get("noise_power", 1))).T
    sinr = plain.sinr(h, w, errors, case.groups, case.model.get("codeword"), draws)
    slack = TABLES if case.model.get("codeword") in plain.CONSTELLATIONS else ROUNDING

    def missed(snr_db, factor):
        return np.sum(factor * 10 ** (np.asarray(snr_db) / 10) > sinr.T, axis=0)

    misses = missed(d.snr_db, 1 - slack)
    if np.isnan(d.snr_db).any() or np.any(misses > binom.isf(P_VALUE, draws, outage)):
        yield f"UNSAFE: outages of {misses / draws} at {d.snr_db} dB, for a target of {outage}"
    if quantiles and "samples" not in errors:
        held_db = precoders.held_snr_db(case.channel, d.w, outage=outage, **case.keywords)
        # It is an estimate too, and gets a tenth of the outage or 0.01 dB.
        low, high = missed(held_db, 0.9977), missed(held_db, 1.0023)
        most, least = (
            binom.isf(P_VALUE, draws, 1.1 * outage),
            binom.ppf(P_VALUE, draws, 0.9 * outage),
        )
        if np.any((low > most) | (high < least)):
            yield f"held_snr_db is missed at {low / draws} to {high / draws}, not at {outage}"


def sampling_noise_db(case: Case, best: precoders.Design) -> float:
    """Measured samples are few, so an SINR verified on them may be four standard errors high."""
    if "samples" not in case.errors:
        return 0.0
    outage, count = np.asarray(case.search["outage"]), len(case.keywords["impairments"].samples)
    rarer = outage * (1 - 4 / np.sqrt(count * outage))
    held = (
        precoders.held_snr_db(case.channel, best.w, outage=each, **case.keywords)
        for each in (outage, rarer)
    )
    return float(np.max(np.subtract(*held)))


def round_trip(case: Case, best: precoders.Design) -> Faults:
    """What a budget has bought must be had for that power when it is asked for."""
    limit, sites = {"total_power": 1}, {}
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
    goal, table, groups = dict(case.goal), case.goal.get("rate_table"), case.groups
    if not goal:
        return
    blocked = case.number % 4 == 0 and len(case.h) > 1
    if blocked:
        case = replace(case, h=(case.h.T * (np.arange(len(case.h)) > 0)).T)
    if "min_rates" in goal:  # What `best` shows to be possible.
        goal["min_rates"] = goal["min_rates"] * rate(best.snr_db - 1, table)
        goal["min_rates"][groups[0]] *= not blocked
    d = case.design(**case.budget, **goal)
    yield from judge(case, d)
    served = ~np.isin(range(len(groups)), d.unserved)
    each = rate(d.snr_db, table)
    if not np.allclose(each[served], d.rates[groups][served]) or np.any(each[~served] > 0):
        yield f"rates of {d.rates} at {d.snr_db} dB, with {d.unserved} unserved"
    if (blocked and served[0]) or np.any(d.rates < goal.get("min_rates", 0)):
        yield f"rates of {d.rates} and {d.unserved} unserved, for floors of {goal.get('min_rates')}"
    level, weights = rate(best.snr_db - SLACK_DB, table), goal.get("rate_weights")
    if goal["maximize"] == "sum":
        mean = np.average(d.rates, weights=weights)
    else:
        mean = np.exp(np.average(np.log(d.rates + 1e-300), weights=weights))
    if mean < 0.98 * level and not blocked and case.search.get("effort", 1) >= 1:
        yield f"a mean rate of {mean:.3f}, where raising the worst user gives all {level:.3f}"


def faults(case: Case) -> Faults:
    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", RuntimeWarning)
        best = case.design(**case.budget)
        yield from (f"budget: {fault}" for fault in judge(case, best, quantiles=True))
        for check in (round_trip, rivals, high_targets, throughput):
            try:
                yield from (f"{check.__name__}: {fault}" for fault in check(case, best))
            except precoders.DesignError as error:
                yield f"{check.__name__}: refused: {error}"


def main(first: int = 0, cases: int = 300) -> None:
    faulty = 0
    for number in range(first, first + cases):
        case, started, found = draw_case(number), time.process_time(), []
        try:
            found.extend(faults(case))
        except Exception as error:
            found.append(repr(error))
        faulty += bool(found)
        options = " ".join(sorted(case.options - {"outage", "seed"}))
        print(f"{number:4} {time.process_time() - started:5.1f} s {case.channel.shape} {options}")
        print("".join(f"       FAULT {fault}\n" for fault in found), end="", flush=True)
    print(f"{faulty} of {cases} cases have a fault.")
    sys.exit(int(faulty > 0))


if __name__ == "__main__":
    tyro.cli(main)
