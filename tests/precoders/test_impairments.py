"""Each kind of impairment against a closed form or brute force."""

import itertools
import json
import re

import numpy as np
import pytest
from scipy import stats

from precoders import Impairments, design, outage_probability


def covers(exact, h, w, within=1.7, **keywords):
    estimate = outage_probability(h, w, confidence=0.999, **keywords)
    return estimate.lower[0] <= exact <= estimate.upper[0] < within * estimate.lower[0]


def test_it_is_an_immutable_value():
    samples = np.ones((3, 2), complex)
    first = Impairments(phase_std_deg=[1, 2], gain_std_db=1, samples=samples)
    samples[0] = 2
    copy = Impairments.resolve(json.loads(json.dumps(first.as_dict())))
    assert (copy, hash(copy), copy.samples[0, 0]) == (first, hash(first), 1)
    assert first.gaussian_part() == Impairments(phase_std_deg=[1, 2]) != first
    with pytest.raises(AttributeError):
        first.gain_std_db = 2
    with pytest.raises(ValueError, match="read-only"):
        first.phase_std_deg[0] = 3


def test_nothing_given_is_no_error_but_no_keyword_is_the_papers(gaussian):
    h = gaussian(3, 4)
    ideal, usual = design(h, method="direct", impairments=Impairments()), design(h, method="direct")
    np.testing.assert_array_equal(ideal.w, design(h, method="direct", phase_std_deg=0).w)
    assert usual.impairments == Impairments(phase_std_deg=6.75)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"gain_std_db": -1}, "gain_std_db must be from 0 to 20, got -1"),
        ({"gain_std_db": [1, 2]}, "single number"),
        ({"failure_probability": 1}, "failure_probability must be from 0 to 0.5"),
        ({"phase_uniform_deg": np.nan}, "phase_uniform_deg must be"),
        ({"estimate_error_db": 20}, "must be at most 0"),
        ({"samples": np.ones(5)}, r"\[draws, antennas\]"),
        ({"samples": [[1, np.nan]]}, "finite"),
        ({"samples": [[0.05, -0.1], [0.02, 0.1]]}, "look like angles"),
        ({"samples": [[2, -3], [-1, 2]]}, "look like angles"),
    ],
)
def test_bad_fields_are_named(fields, message):
    with pytest.raises(ValueError, match=message):
        Impairments(**fields)


@pytest.mark.parametrize("outage", [0.1, 1e-4, 1e-7])
@pytest.mark.parametrize("receivers", [1, 3])
def test_an_estimate_error_follows_marcums_q(gaussian, outage, receivers):
    h, w = 5 * gaussian(1, receivers, 6), gaussian(6, seed=1)
    variance = 0.001 * np.mean(abs(h) ** 2) * np.sum(abs(w) ** 2)
    law = stats.ncx2(2 * receivers, 2 * np.sum(abs(h @ w) ** 2) / variance, scale=variance / 2)
    model = {"impairments": Impairments(estimate_error_db=-30), "combine": True}
    assert covers(outage, h, w, snr_db=10 * np.log10(law.ppf(outage)), **model)


@pytest.mark.parametrize("outage", [0.1, 1e-6])
def test_a_design_for_an_estimate_error_meets_the_closed_form(gaussian, outage):
    h = gaussian(1, 4)
    d = design(h, method="direct", outage=outage, impairments=Impairments(estimate_error_db=-15))
    variance = 10**-1.5 * np.mean(abs(h) ** 2)
    quantile = stats.ncx2.ppf(outage, 2, 2 * np.sum(abs(h) ** 2) / variance, scale=variance / 2)
    assert 0 < d.power_db + 10 * np.log10(quantile) < 0.06


@pytest.mark.parametrize("outage", [0.1, 1e-6])
def test_a_gain_error_is_gaussian_in_decibels(outage):
    model = {"impairments": Impairments(gain_std_db=2), "snr_db": 2 * stats.norm.ppf(outage)}
    assert covers(outage, [[1]], [1], **model)


@pytest.mark.parametrize("outage", [0.1, 1e-4, 1e-6])
def test_bounded_phase_errors_have_a_triangular_difference(outage):
    difference = np.radians(60) * (1 - np.sqrt(outage))
    w = np.full(2, 0.5 / np.cos(difference / 2))
    assert covers(outage, [[1, 1]], w, within=2, impairments=Impairments(phase_uniform_deg=30))


def test_bounded_errors_cause_no_outage_beyond_their_bound():
    w = np.full(2, 0.501 / np.cos(np.radians(30)))
    estimate = outage_probability([[1, 1]], w, impairments=Impairments(phase_uniform_deg=30))
    assert (estimate.probability[0], estimate.upper[0]) == (0, 1e-9)


def enumerated_outage(terms, chance):
    alive = np.array([*itertools.product((0, 1), repeat=len(terms))])
    chances = np.prod(np.where(alive, 1 - chance, chance), axis=1)
    return chances[abs(alive @ terms) < 1].sum()


@pytest.mark.parametrize(("chance", "size"), [(0.05, 1.2), (1e-6, 1.1), (1e-3, 1.51), (0.01, 2.6)])
def test_failures_match_an_enumeration(chance, size):
    terms = size * np.linspace(1, 2, 8) / 12
    exact = enumerated_outage(terms, chance)
    assert covers(exact, [terms], np.ones(8), impairments=Impairments(failure_probability=chance))


def test_a_rare_failure_is_not_hidden_by_small_phase_errors():
    """The phases alone never cause an outage here, and lead a search for one away from it."""
    terms, errors = np.full(4, 0.3), Impairments(phase_std_deg=2, failure_probability=1e-6)
    assert covers(enumerated_outage(terms, 1e-6), [terms], np.ones(4), impairments=errors)


@pytest.mark.parametrize(("chance", "outage"), [(0.03, 0.1), (1e-4, 1e-5)])
def test_a_design_for_failures_is_safe_by_enumeration(gaussian, chance, outage):
    h, errors = gaussian(3, 6), Impairments(failure_probability=chance)
    for method in ("direct", "margin"):
        d = design(h, method=method, outage=outage, impairments=errors)
        assert max(enumerated_outage(row * d.w, chance) for row in h) <= outage
        assert max(enumerated_outage(row * d.w * 0.97, chance) for row in h) > outage / 2


def test_an_antennas_paths_fail_together():
    errors = Impairments(failure_probability=0.2)
    assert covers(0.2, [[[1], [1]]], [1], per_path=True, impairments=errors)


def test_gaussian_samples_give_about_the_gaussian_design(gaussian, simulated_snr, assert_safe):
    h, rng = gaussian(8, 6), np.random.default_rng(1)
    # With a common phase in each draw, as a measurement has, which must change nothing.
    degrees = rng.normal(0, 6.75, (60_000, 6)) + rng.uniform(0, 360, (60_000, 1))
    d = design(
        h, method="direct", impairments=Impairments.from_samples(np.exp(1j * np.radians(degrees)))
    )
    assert_safe(simulated_snr(h, d.w), 0.1)
    assert d.power_db == pytest.approx(design(h, method="direct").power_db, abs=0.06)


def test_samples_that_the_search_saw_do_not_verify(gaussian, simulated_snr, assert_safe):
    """With many weights and few samples, a fit to the samples would be far from safe."""
    h, rng = gaussian(12, 24), np.random.default_rng(1)
    errors = Impairments.from_samples(np.exp(1j * np.radians(rng.normal(0, 20, (999, 24)))))
    d = design(h, method="direct", impairments=errors)
    assert d.safety.draws.max() == 666
    assert_safe(simulated_snr(h, d.w, 20, draws=50_000), 0.1)


def test_too_few_samples_are_refused_with_the_number_that_will_do(gaussian):
    h, samples = gaussian(4, 3), np.exp(0.1j * gaussian(9000, 3, seed=1).real)

    def run(count):
        errors = Impairments.from_samples(samples[:count])
        return design(h, method="direct", outage=0.01, impairments=errors)

    with pytest.raises(ValueError, match="100 samples are too few") as error:
        run(100)
    needed = int(re.search(r"at least (\S+) are", str(error.value))[1].replace(",", ""))
    assert run(needed).outage.max() < 0.01


def test_samples_give_an_interval_as_wide_as_their_number_asks():
    errors = Impairments.from_samples([[1, 1]] * 97 + [[1, -1]] * 3)
    estimate = outage_probability([[1, 1], [0.5, 5]], [1, 1], impairments=errors)
    assert estimate.probability.tolist() == [0.03, 0]
    exact = [stats.binomtest(k, 100).proportion_ci().high for k in (3, 0)]
    np.testing.assert_allclose(estimate.upper, exact)
