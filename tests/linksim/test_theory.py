from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import ndtr
from scipy.stats import binom, ncx2, norm

import linksim
from linksim._integrands import _lmmse_combined
from precoders import Impairments


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "64qam", "256qam"])
def test_the_qam_formula_is_the_sum_over_all_decisions(modulation):
    bits = linksim.BITS_PER_SYMBOL[modulation]
    count = 2 ** (bits // 2)
    levels = np.arange(1.0 - count, count, 2)
    edges = np.concatenate([[-np.inf], levels[1:] - 1, [np.inf]])
    for snr in 0.1, 3.0, 30.0:
        deviation, wrong = np.sqrt(np.mean(levels**2) / snr), 0
        for sent, got in product(range(count), repeat=2):
            chance = np.diff(norm.cdf(edges[got : got + 2], levels[sent], deviation))[0]
            wrong += chance * (sent ^ sent >> 1 ^ got ^ got >> 1).bit_count()
        ber = linksim.semi_analytic_ber([[1]], [snr**0.5], modulation=modulation, phase_std_deg=0)
        assert_allclose(ber, wrong / count / (bits // 2), rtol=1e-7)


def test_bpsk_has_its_textbook_value():
    ber = linksim.semi_analytic_ber([[1]], [1], modulation="bpsk", gain_db=9.5879)
    assert_allclose(ber, 1e-5, rtol=1e-3)


@pytest.mark.parametrize("offset", [0.0, 0.3, 1.5])
@pytest.mark.parametrize("gain_db", [0, 8, 14])
def test_two_antennas_agree_with_quadrature_down_to_tiny_rates(offset, gain_db):
    def weighted_ber(difference):
        snr = 10 ** (gain_db / 10) * abs(1 + np.exp(1j * (offset + difference))) ** 2
        return norm.sf(np.sqrt(snr)) * norm.pdf(difference, scale=np.sqrt(2) * np.radians(10))

    exact = quad(weighted_ber, -4, 4, epsabs=0, points=np.linspace(-3, 3, 13))[0]
    h = [[1, np.exp(1j * offset)]]
    ber = linksim.semi_analytic_ber(h, [1, 1], phase_std_deg=10, gain_db=gain_db)
    assert_allclose(ber, exact, rtol=0.02)


def test_a_blocked_user_guesses_and_a_curve_has_a_row_per_point():
    ber = linksim.semi_analytic_ber([[1, 1], [0, 0]], [1, 1], modulation="64qam", gain_db=[0, 5, 9])
    assert_allclose(ber[:, 1], [0.5] * 3)


def qpsk_ber(snr):
    return ndtr(-np.sqrt(snr))


def equal_antennas(count, **options):
    """The BER of one user at the peak of a beam, with an SNR of 1 before ``gain_db``."""
    return linksim.semi_analytic_ber(np.ones((1, count)), np.ones(count) / count, **options)[..., 0]


@pytest.mark.parametrize(
    "seed", [3, *(pytest.param(s, marks=pytest.mark.slow) for s in range(4, 14))]
)
def test_deep_fades_with_six_separate_causes_agree_with_quadrature(seed):
    # Four antennas cancel in pairs. Only three combinations of their errors matter.
    axis = np.linspace(-7.5, 7.5, 100)
    normal = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    angles = np.radians(30) * normal @ [[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]] / 2
    snr = 100 * abs(np.exp(1j * angles).mean(axis=1)) ** 2
    exact = np.average(qpsk_ber(snr), weights=np.exp(-np.sum(normal**2, axis=1) / 2))
    assert_allclose(equal_antennas(4, phase_std_deg=30, gain_db=20, seed=seed), exact, rtol=0.1)


def rician(estimate_error_db, antennas, receivers=1):
    """The law of the SNR of equal antennas with that error in the channel estimate."""
    variance = 10 ** (estimate_error_db / 10) / antennas
    return ncx2(2 * receivers, 2 * receivers / variance, scale=variance / 2)


@pytest.mark.parametrize(("receivers", "gain_db"), [(1, [5, 23]), (3, [0, 12])])
def test_an_error_in_the_estimate_gives_the_ber_of_rician_fading(receivers, gain_db):
    snr = np.geomspace(1e-8, 20, 4000)
    density = rician(-6, 4, receivers).pdf(snr)
    exact = np.trapezoid(qpsk_ber(np.outer(10 ** (np.array(gain_db) / 10), snr)) * density, snr)
    options = {"impairments": Impairments(estimate_error_db=-6), "gain_db": gain_db}
    ber = linksim.semi_analytic_ber(
        7e-9 * np.ones((1, receivers, 4)),
        np.ones(4) / 4,
        combine=True,
        noise_power=49e-18,
        **options,
    )
    assert 1e-9 < exact.min() < 1e-5
    assert_allclose(ber[:, 0], exact, rtol=0.1)


@pytest.mark.parametrize(("chance", "gain_db"), [(1e-7, 20), (1e-3, 25), (0.3, 25)])
def test_failures_agree_with_the_sum_over_every_set_of_antennas(chance, gain_db):
    terms = np.array([5, 1, 1j, -1j, 0.5, -0.5, 0.3, 0.2]) / 6.5
    alive = np.array(list(product([0, 1], repeat=8)))
    chances = np.where(alive, 1 - chance, chance).prod(axis=1)
    exact = chances @ qpsk_ber(10 ** (gain_db / 10) * abs(alive @ terms) ** 2)
    errors = Impairments(failure_probability=chance)
    ber = linksim.semi_analytic_ber([terms], np.ones(8), impairments=errors, gain_db=gain_db)
    assert exact > 5e-10
    assert_allclose(ber, exact, rtol=0.1)


def test_bounded_phase_errors_and_gain_errors_agree_with_quadrature():
    difference = np.linspace(-2, 2, 4001)
    snr = 10**2.05 * np.cos(np.radians(60) * difference / 2) ** 2
    exact = np.average(qpsk_ber(snr), weights=2 - abs(difference))
    bounded = Impairments(phase_uniform_deg=60)
    assert_allclose(equal_antennas(2, impairments=bounded, gain_db=20.5), exact, rtol=0.1)
    normal = np.linspace(-9, 9, 4001)
    exact = np.average(qpsk_ber(10 ** (2 + 0.2 * normal)), weights=norm.pdf(normal))
    lognormal = Impairments(gain_std_db=2)
    assert_allclose(equal_antennas(1, impairments=lognormal, gain_db=20), exact, rtol=0.1)


@pytest.mark.parametrize(("phase_std_deg", "rtol"), [(0, 1e-12), (1e-3, 0.1)])
def test_one_outlier_among_measured_errors_sets_the_floor(phase_std_deg, rtol):
    samples = np.exp(0.05j * np.random.default_rng(0).normal(size=(2000, 4)))
    samples[1234] = 1, 1, -1, -0.9
    exact = qpsk_ber(100 * abs(samples.mean(axis=1)) ** 2).mean()
    errors = Impairments(samples=samples, phase_std_deg=phase_std_deg)
    assert_allclose(equal_antennas(4, impairments=errors, gain_db=20), exact, rtol=rtol)


@pytest.mark.parametrize(("modulation", "bits"), [("bpsk", 1), ("qpsk", 2), ("16qam", 4)])
def test_groups_agree_with_plainly_sent_bits(modulation, bits):
    rng, draws, groups = np.random.default_rng(0), 40_000, np.array([2, 0, 1])
    h = linksim.gaussian_channel(3, 4)
    w = 2 ** (bits / 2) * np.linalg.pinv(
        h[groups.argsort()] + 0.15 * linksim.gaussian_channel(3, 4, seed=1)
    )
    levels, axes = 2 ** max(bits // 2, 1), [1, 1j][:bits]
    step = np.sqrt(3 / (levels**2 - 1) / len(axes))

    def noise(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)

    true = h + noise(draws, 3, 4) * np.sqrt(0.01 * np.mean(abs(h) ** 2, axis=1, keepdims=True))
    z = true * np.exp(1j * np.radians(8) * rng.normal(size=(draws, 3, 4))) @ w
    sent = rng.integers(levels, size=(draws, 3, len(axes)))
    y = np.sum(z * (step * (2 * sent + 1 - levels) @ axes)[:, None], axis=-1) + noise(draws, 3)
    equalised = ((y / z[:, range(3), groups])[..., None] * np.conj(axes)).real
    got = np.clip(np.floor(equalised / step / 2 + levels / 2), 0, levels - 1).astype(int)
    flips = got ^ sent[:, groups]
    shares = np.bitwise_count(flips ^ flips >> 1).sum(axis=-1) / bits

    errors = Impairments(phase_std_deg=8, estimate_error_db=-20)
    options = {"modulation": modulation, "impairments": errors, "return_error": True}
    ber, error = linksim.semi_analytic_ber(h, w, groups=groups, **options)
    deviation = np.hypot(error, shares.std(axis=0) / np.sqrt(draws))
    assert np.all(abs(ber - shares.mean(axis=0)) < 4 * deviation)
    assert np.all(deviation < 0.15 * ber)


@pytest.mark.parametrize("others", [8, pytest.param(15, marks=pytest.mark.slow)])
def test_the_rare_worst_symbols_of_many_groups_are_found(others):
    leak = 1.05 / others
    h = np.full((others + 1, others + 1), leak) + (1 - leak) * np.eye(others + 1)
    against = np.arange(others + 1)
    margin = 1 - leak * (2 * against - others)
    exact = binom.pmf(against, others, 0.5) @ ndtr(-margin * np.sqrt(2e3))
    h[1:] = 0  # Only the first user is of interest, and a blocked one is quick.
    options = {"modulation": "bpsk", "phase_std_deg": 0, "gain_db": 30}
    ber = linksim.semi_analytic_ber(h, np.eye(others + 1), groups=against, **options)
    assert_allclose(ber, [exact] + [0.5] * others, rtol=0.1)


def test_a_channel_has_the_same_ber_alone_and_in_a_batch():
    h = np.stack([linksim.gaussian_channel(2, 3, seed=seed) for seed in range(2)])
    w = h[:, :1].conj()
    ber = linksim.semi_analytic_ber(h, w, gain_db=[-5, -2, 0])
    assert ber.shape == (3, 2, 2, 2)
    assert_allclose(ber[:, 0, 1], linksim.semi_analytic_ber(h[1], w[0, 0], gain_db=[-5, -2, 0]))


def test_a_rate_that_is_not_accurate_is_nan_and_one_below_the_floor_is_not():
    hurried = {"phase_std_deg": 30, "gain_db": [5, 20, 60], "draws": 1}
    assert np.isnan(equal_antennas(4, **hurried)).tolist() == [False, True, False]
    ber, error = linksim.semi_analytic_ber([[1] * 4], [0.25] * 4, return_error=True, **hurried)
    assert 0.03 < error[1, 0] / ber[1, 0] < 0.3


@pytest.mark.parametrize("floor", [0, 1e-7])
def test_a_waterfall_averages_to_marcums_q_even_behind_a_floor(floor):
    errors = Impairments(estimate_error_db=-10)
    exact = floor + rician(-10, 4).cdf([0.5, 10**-0.6 / 2])
    found = linksim.average_over_impairments(
        lambda snr: np.where(snr < 0.5, 1, floor),
        *(np.ones((1, 4)), np.ones(4) / 4),
        impairments=errors,
        gain_db=[0, 6],
    )
    assert 1e-9 < exact[1] < 1e-7 + floor
    assert_allclose(found[:, 0], exact, rtol=0.1)


def test_a_curve_gets_the_sinr_if_there_are_groups():
    found = linksim.average_over_impairments(
        lambda sinr: 1 / (1 + sinr), [[2, 1], [0, 3]], np.eye(2), groups=[0, 1], phase_std_deg=0
    )
    assert_allclose(found, [1 / 3, 1 / 10])


@pytest.mark.parametrize(
    ("curve", "message"),
    [(0.5, "a function"), (np.log1p, "from 0 to 1"), (lambda snr: snr > 1, "must not rise")],
)
def test_a_curve_that_is_no_error_rate_is_refused(curve, message):
    with pytest.raises(ValueError, match=message):
        linksim.average_over_impairments(curve, [[1]], [1])


@pytest.mark.parametrize("interferers", [1, 2, 4])
def test_lmmse_combining_reaches_the_textbook_sinr(interferers):
    rng, power = np.random.default_rng(0), 30.0
    heard = rng.normal(size=(5, 2, 1 + interferers, 3, 2)) @ [1, 1j]
    own, others = heard[..., 0, :], heard[..., 1:, :]
    covariance = np.eye(3) + power * others.mT @ others.conj()
    expected = power * np.vecdot(own, np.linalg.solve(covariance, own[..., None])[..., 0]).real
    received = power * abs(_lmmse_combined(heard, power)[..., 0]) ** 2
    assert_allclose(received[..., 0] / (1 + received[..., 1:].sum(axis=-1)), expected, rtol=1e-9)
