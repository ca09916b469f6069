"""Designs for the effective SINR of a codeword that spans many resource elements."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import plain
from scipy.optimize import brentq
from scipy.stats import norm

import precoders
from precoders import design, design_for_budget, held_snr_db, outage_probability

slow = pytest.mark.slow
NO_ERRORS = {"phase_std_deg": 0}


@pytest.fixture(scope="module")
def band(gaussian):
    """``[users, elements, ...]``, from three taps: neighbouring elements are alike."""

    def draw(users, elements, *rest, seed=0):
        turns = np.outer(np.linspace(0, 0.5, elements), range(3))
        taps = gaussian(users, 3, *rest, seed=seed) / np.sqrt(3)
        return np.einsum("et,ut...->ue...", np.exp(-2j * np.pi * turns), taps)

    return draw


@pytest.mark.parametrize(
    "name",
    [
        "wideband-4",
        *(pytest.param(x, marks=slow) for x in ("wideband-8-by-4", "two-groups", "multiuser-15")),
    ],
)
def test_it_is_safe_and_near_the_best_known(budget_case, safe_design, name):
    h, settings, best_known = budget_case(name)
    assert safe_design(h, draws=10_000, **settings).snr_db > best_known["worst"] - 0.3


@pytest.mark.parametrize("elements", [1, 13])
@pytest.mark.parametrize("settings", [{}, {"groups": [0, 1, 0], "snr_db": 3}])
def test_equal_elements_give_the_flat_design(gaussian, elements, settings):
    h = gaussian(3, 4)
    wide = design(h[:, None].repeat(elements, 1), method="direct", codeword="qpsk", **settings)
    assert_allclose(wide.w, design(h, method="direct", **settings).w, rtol=1e-4)


def test_sub_bands_without_errors_get_water_filling(gaussian):
    gains, sizes = np.array([4, 1, 0.5, 0.01]), [1, 3, 2, 2]
    directions = gaussian(4, 3) / np.linalg.norm(gaussian(4, 3), axis=1, keepdims=True)
    h = (np.sqrt(gains)[:, None] * directions).repeat(sizes, axis=0)[None]
    water = brentq(lambda x: np.average(np.maximum(x - 1 / gains, 0), weights=sizes) - 2, 0, 99)
    powers = np.maximum(water - 1 / gains, 0)
    best_db = 10 * np.log10(np.expm1(np.average(np.log1p(gains * powers), weights=sizes)))
    settings = {"method": "direct", "codeword": "gaussian", "subbands": sizes} | NO_ERRORS
    d = design_for_budget(h, total_power=2, **settings)
    assert best_db - 0.01 < d.snr_db <= best_db
    assert_allclose(np.sum(abs(d.w) ** 2, axis=1), powers, atol=0.05)
    assert 2 <= design(h, snr_db=best_db, **settings).power < 2 * 10**0.003


GROUPS = {"groups": [0, 1, 0]}
SHARED = {"phase_covariance_deg2": 300 * np.kron(np.eye(2), np.ones((2, 2))) + 9 * np.eye(4)}
OPTIONS = {
    "groups": GROUPS,
    "per user": {"snr_db": [0, 6, 3], "outage": [0.02, 0.1, 0.3], "noise_power": [1, 0.1, 30]},
    "combining": {"combine": True, "impairments": {"estimate_error_db": -12}},
    "paths": {"per_path": True},
    "deviations": {"impairments": {"phase_std_deg": [0, 10, 30]}},
    "oscillators": {"impairments": SHARED} | GROUPS,
    "bounded phases": {"impairments": {"phase_uniform_deg": 30}},
    "gains": {"impairments": {"gain_std_db": 1.5}},
    "failures": {"impairments": {"failure_probability": 0.05}},
    "estimates": {"impairments": {"estimate_error_db": -15}} | GROUPS,
    "peak": {"minimize": "peak"},
    "antenna limits": {"antenna_power": [1, 2, 0.3, 1]} | GROUPS,
    "site limits": {"subarrays": [1, 3], "subarray_power": [2, 1]},
    "equal amplitudes": {"phase_only": True},
    "shifters": {"phase_bits": 2},
    "shifters with limits": {"phase_bits": 3, "antenna_power": 0.5},
    "margin": {"method": "margin"},
    "margin with groups": {"method": "margin"} | GROUPS,
    "margin with a budget": {"method": "margin", "total_power": 5} | GROUPS,
    "fair": {"maximize": "fair", "total_power": 5} | GROUPS,
}
QUICK = "per user", "combining", "estimates", "antenna limits", "equal amplitudes", "margin", "fair"


@pytest.mark.parametrize(
    "subbands", [pytest.param({}, marks=slow), {"subbands": 3}], ids=["1", "3"]
)
@pytest.mark.parametrize(
    "name", [x if x in QUICK else pytest.param(x, marks=slow) for x in OPTIONS]
)
def test_it_works_wherever_the_flat_design_does(band, safe_design, name, subbands):
    options = OPTIONS[name]
    h = band(3, 7, *[2] * len(options.keys() & {"combine", "per_path"}), 4)
    d = safe_design(h, draws=10_000, codeword="16qam", **subbands, **options)
    assert d.w.shape == (*subbands.values(), 4, *[2] * ("groups" in options))
    if options.keys() & {"phase_only", "phase_bits"}:
        assert_allclose(abs(d.w), abs(d.w).max())
    if bits := options.get("phase_bits"):
        assert_allclose(d.w / abs(d.w), np.exp(2j * np.pi * d.states / 2**bits), atol=1e-9)


def test_measured_samples_verify_a_codeword(band, simulated_sinr, assert_safe):
    h, degrees = band(3, 7, 4), np.random.default_rng(1).normal(0, 15, (3000, 4))
    errors = precoders.Impairments.from_samples(np.exp(1j * np.radians(degrees)))
    d = design(h, method="direct", codeword="qpsk", impairments=errors)
    assert_safe(simulated_sinr(h, d.w, {"phase_std_deg": 15}, codeword="qpsk", draws=10_000), 0.1)
    gaussian = design(h, method="direct", codeword="qpsk", phase_std_deg=15)
    assert d.power_db < gaussian.power_db + 0.3


@pytest.mark.parametrize("codeword", [*plain.CONSTELLATIONS, "gaussian"])
def test_the_effective_sinr_is_that_of_plain_arithmetic_at_any_level(gaussian, codeword):
    h = gaussian(9, 12, 1) * np.logspace(-2, 2, 9)[:, None, None]
    h[4, 3] = 0
    expected_db = 10 * np.log10(plain.effective(abs(h[..., 0]) ** 2, codeword))
    # Where even the weakest element has all but saturated, it may stand for the codeword.
    weakest_db = 20 * np.log10(abs(h).min(axis=(1, 2)) + 1e-99)
    least_db = np.where(expected_db - weakest_db < 0.05, weakest_db, expected_db)
    held_db = held_snr_db(h, [1], codeword=codeword, **NO_ERRORS)
    assert np.all((least_db - 0.003 < held_db) & (held_db < expected_db + 0.003))


def test_it_needs_less_than_serving_every_element_and_sub_bands_less_still(band):
    h, settings = band(4, 12, 4), {"method": "direct", "snr_db": 5}
    every = design(h.reshape(-1, 4), **settings).power_db
    whole, parts = (design(h, codeword="16qam", subbands=n, **settings).power_db for n in (1, 4))
    assert parts + 0.2 < whole < every - 1


@pytest.mark.parametrize("code_blocks", [1, 3])
@pytest.mark.parametrize("seed", range(4))
def test_two_antennas_reach_the_best_of_all_beams(seed, code_blocks):
    """The starts see only a few of these unrelated elements, which rank the optima wrongly."""
    rng = np.random.default_rng(seed)
    users = 12
    elements = 48
    h = plain.gaussian(rng, users, 1, 2) + 0.5 * plain.gaussian(rng, users, elements, 2)

    def worst_rate(beams):
        rates = np.log2(1 + abs(h @ beams) ** 2)
        return rates.reshape(users * code_blocks, -1, beams.shape[1]).mean(axis=1).min(axis=0)

    # But for its phase, a unit beam is (cos a, sin a exp(j b)).
    a, b = np.meshgrid(np.linspace(0, np.pi / 2, 60), np.linspace(0, 2 * np.pi, 120))
    grid = np.array([np.cos(a), np.sin(a) * np.exp(1j * b)]).reshape(2, -1)
    found = design_for_budget(
        h,
        method="direct",
        total_power=1,
        codeword="gaussian",
        code_blocks=code_blocks,
        phase_std_deg=0,
    )
    # The best of the grid is a lower bound, and the soft minima of the search may cost 0.02 dB.
    assert worst_rate(found.w.reshape(2, 1))[0] > 0.995 * worst_rate(grid).max()


def test_least_power_and_best_sinr_agree(band):
    h, settings = band(3, 7, 4), {"method": "direct", "codeword": "qpsk", "subbands": 2} | GROUPS
    reached = design_for_budget(h, total_power=10, **settings).snr_db
    assert design(h, snr_db=reached - 0.1, **settings).power_db < 10.1


@pytest.mark.parametrize(
    "settings", [{}, {"groups": [0, 1]}, pytest.param({"phase_bits": 4}, marks=slow)]
)
def test_users_hear_no_jump_in_phase_between_sub_bands(band, settings):
    h = band(2, 24, 6)
    d = design(h, method="direct", codeword="qpsk", subbands=12, snr_db=5, **settings)
    beams = d.w.reshape(12, 6, -1).repeat(2, axis=0)[..., settings.get("groups", [0, 0])]
    heard = np.einsum("uea,eau->ue", h, beams)
    jumps = np.angle(heard[:, 2::2] / heard[:, 1:-1:2], deg=True)
    # Arbitrary phases would jump by 104 degrees, as a root mean square.
    assert np.sqrt(np.mean(jumps**2)) < 104 / 3
    # On one and the same element, a group's users hear both beams alike, on average.
    earlier = np.einsum("uea,eau->ue", h[:, 2::2], beams[1:-1:2])
    turns = np.sign(heard[:, 2::2] / earlier)
    mean = np.angle(turns if "groups" in settings else turns.sum(axis=0), deg=True)
    assert abs(mean).max() < 1e-6 + (180 / 2**4 if "phase_bits" in settings else 0)


def test_a_batch_gives_each_channel_its_own_design_or_error(band):
    h = np.stack([band(2, 5, 3), band(2, 5, 3) * [[[1]], [[0]]], band(2, 5, 3, seed=1)])
    settings = {"method": "direct", "codeword": "qpsk", "subbands": 2}
    first, blocked, last = precoders.design_batch(h, **settings)
    assert blocked.users == (1,)
    assert_array_equal(last.w, design(h[2], **settings).w)
    assert_array_equal(design(h[::2], **settings).w, [first.w, last.w])


def test_the_rarest_outage_meets_the_closed_form():
    """With one antenna, a gain error moves all elements alike."""
    h, errors = np.array([[[1], [0.3], [2]]]), precoders.Impairments(gain_std_db=1)
    model, quantile_db = {"codeword": "gaussian", "impairments": errors}, norm.ppf(1e-3)
    enough = brentq(lambda x: np.log2(1 + x * h**2).mean() - 1, 0.1, 10)
    d = design(h, method="direct", outage=1e-3, **model)
    assert 0 < d.power_db + quantile_db - 10 * np.log10(enough) < 0.1
    w = [np.sqrt(enough) * 10 ** (-quantile_db / 20)]
    estimate = outage_probability(h, w, confidence=0.999, **model)
    assert estimate.lower[0] < 1e-3 < estimate.upper[0] < 2e-3


def test_what_is_rarer_is_refused_or_bounded(band):
    h, model = band(2, 5, 3), {"codeword": "qpsk"}
    with pytest.raises(ValueError, match=r"outage must be at least 0.001, got 0.0001"):
        design(h, method="direct", outage=1e-4, **model)
    with pytest.raises(ValueError, match="needs at least 10,000,000 draws"):
        held_snr_db(h, np.ones(3), outage=1e-6, **model)
    # One antenna, and an outage of exactly 1e-7.
    errors, snr_db = precoders.Impairments(gain_std_db=1), norm.ppf(1e-7)
    h = np.array([[[1], [1.000001]]])
    estimate = outage_probability(h, [1], snr_db=snr_db, impairments=errors, **model)
    assert estimate.lower[0] < 1e-7 < estimate.upper[0] < 1e-4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"codeword": "8psk"}, "codeword must be one of"),
        ({"codeword": None, "subbands": 2}, "subbands needs a codeword"),
        ({"subbands": 6}, "at most the 5 elements"),
        ({"subbands": [2, 2]}, "add up to the 5 elements"),
        ({"subbands": 0}, "subbands must be an integer"),
        ({"method": "tb"}, "codeword needs method .*'direct'"),
        ({"h": np.ones((2, 3))}, "users, elements, antennas"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        design(**{"h": np.ones((2, 5, 3)), "method": "direct", "codeword": "qpsk"} | arguments)
