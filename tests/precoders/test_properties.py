"""Where options meet: some random cases, and checks of its judge and the peers."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import peers, plain, promises
from oracles.cases import draw_case

import precoders

QUICK = 0, 2, 3, 4, 5, 11, 21, 23, 44, 103, 1000, 1036
SLOW = 1, 6, 14, 25, 30, 31, 35, 38, 43, 1003, 1016, 1021


@pytest.mark.parametrize(
    "number", [*QUICK, *(pytest.param(number, marks=pytest.mark.slow) for number in SLOW)]
)
def test_a_random_combination_of_options_keeps_every_promise(number):
    assert not list(promises.faults(draw_case(number, misses=500)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the SINR of all is held back")
@pytest.mark.parametrize("number", [22, 37, 45, 79, 193, 213])
def test_a_budgets_sinr_can_be_had_for_that_power_near_the_interference_limit(number):
    """Antenna failures, measured samples, or nulls of 40 dB and more on a band."""
    case = draw_case(number, misses=500)
    assert not list(promises.round_trip(case, case.design(**case.budget)))


@pytest.mark.parametrize("number", [0, 4])
def test_errors_that_differ_between_users_keep_every_promise(number):
    """Each user sees an oscillator that a different set of antennas shares."""
    case = draw_case(number, misses=500)
    users, *_, paths, antennas = case.h.shape
    shares = np.random.default_rng(number).random((users, antennas * paths)) < 0.5
    sizes_deg = np.linspace(2, 12, users)[:, None, None]
    covariance = sizes_deg**2 * (shares[:, :, None] & shares[:, None]) + np.eye(antennas * paths)
    assert not list(promises.faults(replace(case, errors={"phase_covariance_deg2": covariance})))


def test_the_quick_cases_use_every_option():
    def options(numbers):
        return set().union(*(draw_case(number).options for number in numbers))

    assert options(QUICK) == options([*range(300), *range(1000, 1100)])


def test_the_judge_notices_a_twentieth_of_a_decibel(gaussian):
    plain_case = {"model": {}, "search": {"outage": 0.1}, "shifters": {}}
    h, errors = gaussian(3, 1, 1, 1, 8), {"phase_std_deg": 3}
    case = replace(draw_case(0), h=h, errors=errors, **plain_case)
    d = precoders.design(case.channel, method="direct", **errors)
    assert not list(promises.judge(case, d))
    (fault,) = promises.judge(case, replace(d, w=d.w * 10 ** (-0.05 / 20)))
    assert fault.startswith("UNSAFE")


@pytest.mark.parametrize("codeword", plain.CONSTELLATIONS)
def test_the_judges_effective_sinr_carries_the_mean_information(codeword):
    bits, dimensions = plain.CONSTELLATIONS[codeword]
    labels = np.array([[0], [1]])
    while labels.shape[1] < bits:  # Gray's code, by reflection.
        labels = np.c_[np.repeat([0, 1], len(labels)), np.r_[labels, labels[::-1]]]
    points = np.linspace(-1, 1, 2**bits)
    points /= np.sqrt(dimensions * np.mean(points**2))
    noise, weights = np.polynomial.hermite.hermgauss(120)

    def information(sinr):
        y = np.sqrt(sinr) * points[:, None] + noise
        likely = np.exp(-((y[..., None] - np.sqrt(sinr) * points) ** 2))
        agreeing = np.einsum("snt,stb->snb", likely, labels[:, None] == labels)
        lost = np.log2(likely.sum(axis=-1, keepdims=True) / agreeing).sum(axis=-1).mean(axis=0)
        return bits - np.average(lost, weights=weights)

    sinrs = np.array([0.01, 0.3, 1, 5]) * 3 ** (bits - 1)
    effective = plain.effective(sinrs, codeword)
    assert_allclose(information(effective), np.mean([*map(information, sinrs)]), rtol=1e-4)
    equal = np.logspace(-12, 12, 9)
    assert_allclose(plain.effective(np.c_[equal, equal], codeword), equal, rtol=1e-6)


@pytest.mark.parametrize(("each", "std_deg"), [(1, 6.75), (3, 6.75), (3, 0)])
def test_the_peers_are_safe_and_close_to_direct(each, std_deg, gaussian, assert_safe):
    h, groups, errors = (
        gaussian(3 * each, 32),
        np.arange(3).repeat(each),
        {"phase_std_deg": std_deg},
    )
    w = peers.design(h, groups, 5, **errors)
    assert_safe(plain.sinr(h[:, None, None, None], w[None], errors, groups).T, 0.1, 10**0.5)
    direct = precoders.design(h, method="direct", groups=groups, snr_db=5, **errors)
    assert -0.03 < 20 * np.log10(np.linalg.norm(w)) - direct.power_db < 0.3
