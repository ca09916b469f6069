"""Yardsticks that are independent of the product, and helpers that hold a design to them."""

import json
import warnings
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from oracles import plain
from scipy.stats import binom, norm

import precoders


@pytest.fixture(autouse=True)
def _no_numerical_warning():
    """An overflow or a NaN within the library must not reach its user."""
    warnings.filterwarnings("error", category=RuntimeWarning, module="precoders")


@cache
def _cases(name):
    """Channels with unit noise, and answers from a separate implementation.

    The relaxations were solved in textbook form, and the best powers come from a long search.
    """
    cases = json.loads((Path(__file__).parent / "data" / f"{name}.json").read_text())
    for case in cases:
        for key in case.keys() & {"h", "w"}:
            case[key] = case[key] and np.array(case[key]["re"]) + 1j * np.array(case[key]["im"])
    return {case["name"]: SimpleNamespace(**case) for case in cases}


@pytest.fixture(params=_cases("reference"))
def case(request):
    """The paper's problem, at a target of 0 dB."""
    case = _cases("reference")[request.param]
    case.settings = {"outage": case.outage, "phase_std_deg": case.phase_std_deg}
    return case


@pytest.fixture(scope="session")
def extended():
    """Groups, combining receivers, other impairments and phase shifters."""
    return _cases("extended")


@pytest.fixture(params=[name for name, case in _cases("extended").items() if case.w is not None])
def feasible_case(request, extended):
    return extended[request.param]


@pytest.fixture(scope="session")
def budget_case():
    """``h``, the settings and the best known value of each goal, from a long search on draws."""

    def load(name):
        case = _cases("budgets")[name]
        antennas, own = case.h.shape[-1], case.phase_std_deg**2
        sites = np.kron(np.eye(3), np.ones((4, 4))) if case.shared_std_deg else 0
        covariance = own * np.eye(antennas) + case.shared_std_deg**2 * sites
        settings = {"groups": case.groups, "impairments": {"phase_covariance_deg2": covariance}}
        if case.blocks == 1:
            settings["total_power"] = case.power
        else:
            settings["subarrays"] = [antennas // case.blocks] * case.blocks
            settings["subarray_power"] = case.power
        if case.h.shape[1] == 1:
            return case.h[:, 0], settings, case.best_known
        settings |= {"codeword": case.modulation, "subbands": case.subbands}
        return case.h, settings, case.best_known

    return load


@pytest.fixture(params=_cases("receivers"))
def lmmse_case(request):
    """Sionna's UMi with two-antenna receivers, and the best SINR that a long search found."""
    return _cases("receivers")[request.param]


@pytest.fixture(scope="session")
def near_far():
    """Groups whose users differ widely in strength, and a power at which they hold ``snr_db``."""
    return _cases("near-far")


@pytest.fixture(scope="session")
def simulated_sinr():
    """``[draws, users]``, for the keywords of a design with ``impairments`` as a dict."""

    def simulate(h, w, impairments, groups=None, draws=100_000, **model):
        lacking = [not model.get(name) for name in ("codeword", "combine", "per_path")]
        h = np.expand_dims(h, tuple(np.flatnonzero(lacking) + 1))
        h = (h.T / np.sqrt(model.get("noise_power", 1))).T
        sizes = _sizes(h.shape[1], model.get("subbands", 1))
        w = np.reshape(w, (len(sizes), h.shape[-1], -1)).repeat(sizes, axis=0)
        groups = np.zeros(len(h), int) if groups is None else groups
        codeword, blocks = model.get("codeword"), model.get("code_blocks")
        return plain.sinr(h, w, impairments, groups, codeword, draws, blocks).T

    return simulate


def _sizes(elements, subbands):
    if np.ndim(subbands):
        return subbands
    return [len(run) for run in np.array_split(range(elements), subbands)]


@pytest.fixture(scope="session")
def safe_design(simulated_sinr, assert_safe):
    """A design that has been seen to keep its promise and any budget, and to waste little.

    Its worst served user holds under ``spare_db`` more than was promised.
    """

    def run(h, draws=20_000, spare_db=0.2, **settings):
        settings = {"method": "direct", "impairments": {"phase_std_deg": 6.75}} | settings
        budget = settings.keys() & {"total_power", "antenna_power", "subarray_power"}
        d = (precoders.design_for_budget if budget else precoders.design)(h, **settings)
        promised_db = np.broadcast_to(d.snr_db if budget else settings.get("snr_db", 0), len(h))
        outage = np.broadcast_to(settings.get("outage", 0.1), len(h))
        sinr = simulated_sinr(h, d.w, draws=draws, **settings)
        assert_safe(sinr, outage, 10 ** (promised_db / 10))
        served = np.flatnonzero(promised_db > -np.inf)
        held_db = 10 * np.log10([np.quantile(sinr[:, j], outage[j]) for j in served])
        assert np.min(held_db - promised_db[served]) < spare_db

        sizes = _sizes(h.shape[1], settings["subbands"]) if "subbands" in settings else [1]
        load = np.sum(abs(d.w.reshape(len(sizes), h.shape[-1], -1)) ** 2, axis=2)
        load = np.average(load, axis=0, weights=sizes)
        assert d.power == pytest.approx(load.sum())
        for name in budget:
            runs = {"total_power": [len(load)], "antenna_power": [1] * len(load)}
            edges = np.cumsum([0, *runs.get(name, settings.get("subarrays"))])
            assert 1 - 1e-6 < np.max(np.add.reduceat(load, edges[:-1]) / settings[name]) <= 1
        return d

    return run


@pytest.fixture(scope="session")
def gaussian():
    def draw(*shape, seed=0):
        return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)

    return draw


@pytest.fixture(scope="session")
def simulated_snr():
    """``[draws, users]``, with unit noise. ``h`` may have a path axis."""

    def simulate(h, w, phase_std_deg=6.75, phase_covariance_deg2=None, draws=200_000):
        terms = (h * w).reshape(len(h), -1)
        rng = np.random.default_rng(2024)
        if phase_covariance_deg2 is not None:
            errors = rng.multivariate_normal(np.zeros(terms.shape[1]), phase_covariance_deg2, draws)
            return abs(np.exp(1j * np.radians(errors)) @ terms.T) ** 2
        normal = rng.standard_normal((draws, terms.shape[1]))
        std = np.broadcast_to(np.radians(phase_std_deg), len(h))
        phasors = {each: np.exp(1j * each * normal) for each in set(std)}
        return np.transpose(
            [abs(phasors[each] @ u) ** 2 for each, u in zip(std, terms, strict=True)]
        )

    return simulate


@pytest.fixture(scope="session")
def assert_safe():
    """No user misses its target more often than chance explains, at a p-value of 1e-5."""

    def check(snr, outage, target=1.0):
        misses = np.sum(snr < target, axis=0)
        assert np.all(misses <= binom.isf(1e-5, len(snr), outage)), misses / len(snr)

    return check


@pytest.fixture(scope="session")
def two_term_outage():
    """The exact P(|u[0] exp(i a) + u[1] exp(i b)| < 1), for independent errors a and b."""

    def outage(u, std_deg):
        first, second = np.abs(u)
        half_width = np.arccos(np.clip((1 - first**2 - second**2) / (2 * first * second), -1, 1))
        difference = norm(np.angle(u[0] / u[1]), np.radians(std_deg) * np.sqrt(2))
        turns = 2 * np.pi * np.arange(-5, 5)
        low, high = turns + half_width, turns + 2 * np.pi - half_width
        above = difference.sf(low) - difference.sf(high)
        return np.where(low > 0, above, difference.cdf(high) - difference.cdf(low)).sum()

    return outage


@pytest.fixture(scope="session")
def make_problem():
    """What a method is given for ``h``, which has the axes that ``keywords`` name, unnormalised."""
    from precoders._api.settings import Settings
    from precoders._methods.problem import Problem
    from precoders._model.draws import Draws
    from precoders._model.limits import limits

    def build(h, **keywords):
        settings = Settings(**{"method": "margin"} | keywords)
        h = settings.with_all_axes(h)
        users, _, _, paths, antennas = h.shape
        errors = settings.impairments.model(users, paths, antennas)
        return Problem.of(
            h,
            settings,
            errors,
            target=10 ** (settings.snr_db / 10),
            outage=np.broadcast_to(settings.outage, users),
            draws=Draws(errors, settings.seed),
            edges=limits(settings, antennas).edges,
            budget=settings.budget and float(settings.budget),
        )

    return build
