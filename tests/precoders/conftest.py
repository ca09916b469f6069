"""Independent yardsticks: none of this uses the product's code."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import binom, norm


def _reference_cases():
    """Channels with unit noise and a 0 dB target, and answers from a separate implementation.

    The relaxations were solved in textbook form, and the best powers come from a long search.
    """
    cases = json.loads((Path(__file__).parent / "data" / "reference.json").read_text())
    for case in cases:
        for key in ("h", "w"):
            case[key] = np.array(case[key]["re"]) + 1j * np.array(case[key]["im"])
        case["settings"] = {key: case[key] for key in ("outage", "phase_std_deg")}
    return [SimpleNamespace(**case) for case in cases]


@pytest.fixture(params=_reference_cases(), ids=lambda case: case.name)
def case(request):
    return request.param


def _extended_cases():
    """The same for groups, combining receivers, other impairments and phase shifters."""
    cases = json.loads((Path(__file__).parent / "data" / "extended.json").read_text())
    for case in cases:
        for key in ("h", "w"):
            case[key] = case[key] and np.array(case[key]["re"]) + 1j * np.array(case[key]["im"])
    return {case["name"]: SimpleNamespace(**case) for case in cases}


@pytest.fixture(scope="session")
def extended():
    return _extended_cases()


@pytest.fixture(params=[name for name, case in _extended_cases().items() if case.w is not None])
def feasible_case(request, extended):
    return extended[request.param]


@pytest.fixture(scope="session")
def simulated_sinr():
    """``[draws, users]``, with unit noise, for ``impairments`` given as a dict of its fields."""

    def simulate(h, w, impairments, groups=None, combine=False, draws=100_000, **_):
        rng, size = np.random.default_rng(2025), (draws, 1, h.shape[-1])
        each = dict.fromkeys(("phase_std_deg", "phase_uniform_deg", "gain_std_db"), 0) | impairments
        degrees = rng.normal(0, each["phase_std_deg"], size)
        degrees += rng.uniform(-1, 1, size) * each["phase_uniform_deg"]
        e = np.exp(1j * np.radians(degrees)) * 10 ** (rng.normal(0, each["gain_std_db"], size) / 20)
        e *= rng.random(size) >= each.get("failure_probability", 0)
        beams, sinr = w.reshape(h.shape[-1], -1), []
        for j, rows in enumerate(h if combine else h[:, None]):
            if "estimate_error_db" in each:
                variance = 10 ** (each["estimate_error_db"] / 10) * np.mean(abs(rows) ** 2)
                rows = rows + rng.normal(0, np.sqrt(variance / 2), (draws, *rows.shape, 2)) @ [
                    1,
                    1j,
                ]
            true = (rows * e).reshape(-1, len(beams))
            power = np.sum(abs(true @ beams).reshape(draws, -1, beams.shape[1]) ** 2, axis=1)
            own = power[:, 0 if groups is None else groups[j]]
            sinr.append(own / (1 + power.sum(axis=1) - own))
        return np.transpose(sinr)

    return simulate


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
    """What a method is given for ``gains`` ``[users, (rx,) paths, antennas]``, unnormalised."""
    from precoders._outage.signals import Draws, estimate_blur
    from precoders._problem import Problem
    from precoders._settings import Settings

    def build(gains, **keywords):
        settings = Settings(**{"method": "margin"} | keywords)
        gains = gains if gains.ndim == 4 else gains[:, None]
        users, _, paths, antennas = gains.shape
        errors = settings.impairments.model(users, paths, antennas)
        target = np.broadcast_to(10 ** (settings.snr_db / 10), users)
        gains = gains / np.sqrt(target)[:, None, None, None]
        return Problem(
            gains=gains,
            blur=estimate_blur(gains, errors),
            group=np.zeros(users, int) if settings.groups is None else settings.groups,
            target=target,
            outage=np.broadcast_to(settings.outage, users),
            errors=errors,
            draws=Draws(errors, settings.seed),
            settings=settings,
        )

    return build
